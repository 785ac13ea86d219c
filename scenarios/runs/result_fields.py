"""The fields of a run's result, and the records that they hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from netsim.labels import LabelCost
from netsim.ledger import Cost, Delay, Receptions

FORMAT = 1


def points(by_id: dict[str, list[float] | None], dimensions: int) -> np.ndarray:
    """Stack the points of a result into an array with one row per node. An absent point becomes a row of NaN."""
    return np.array([point or [np.nan] * dimensions for point in by_id.values()], float)


@dataclass(frozen=True)
class Recovery:
    """A fault, its time in seconds, and the cost of recovering from it, which is None if the run did not recover."""

    at: float
    fault: str
    to_recover: Cost | None


@dataclass(frozen=True)
class Silence(Cost):
    """The costs up to when the network fell silent, with the RMSE in metres and the share of nodes localized then."""

    rmse: float | None = None
    placed: float = 0.0


@dataclass(frozen=True)
class Load:
    """The messages, frames and bytes that one node sent, and the number of frames that it received."""

    id: str
    messages: int
    frames: int
    bytes: int
    received: int


@dataclass(frozen=True)
class Lifetime:
    """The shortest and the median battery life in days, and the id of the node whose battery runs out first."""

    first: float
    median: float
    first_id: str


@dataclass(frozen=True)
class Rates:
    """The whole network's costs per second, and each moving node's measurements (`readings`) per second."""

    messages: float
    frames: float
    bytes: float
    airtime: float
    energy: float
    readings: float


@dataclass(frozen=True)
class Paths:
    """The time of each sample in seconds, and each node's estimated and true pose at those times.

    A pose is x, y and any heading. In a 3-D network, `heights` and `true_heights` hold the z that goes with it.
    """

    time: list[float]
    estimates: dict[str, list[list[float] | None]]
    truth: dict[str, list[list[float] | None]]
    heights: dict[str, list[float | None]] | None = None
    true_heights: dict[str, list[float | None]] | None = None
    origin: float = 0.0  # the time on a recording's own clock from which `time` counts

    def in_space(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimated and the true x, y, z and heading, each in the shape (nodes, samples, 4).

        What is absent is NaN, as z is in a 2-D network.
        """

        def joined(poses: dict[str, Any], heights: dict[str, Any] | None) -> np.ndarray:
            z = np.array(list(heights.values()), float) if heights else np.nan
            return np.insert(tracks(poses, 3), 2, z, axis=2)

        return joined(self.estimates, self.heights), joined(self.truth, self.true_heights)

    def heights_change(self) -> bool:
        """Tell whether the estimated or the true height of some node changes."""
        heights = [*(self.heights or {}).values(), *(self.true_heights or {}).values()]
        return any(len(set(path) - {None}) > 1 for path in heights)


class Findings(BaseModel):
    """The fields are the keys of result.json."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, defer_build=True)

    format: int = FORMAT
    """The version of the result format."""
    rmse: float | None
    """The root mean square error in metres, over the non-anchors that have an estimate and a true position."""
    placed: float
    """The share of the non-anchors that have an estimate, from 0 to 1. In a source problem, it is the share of the
    sensors. Read it together with `rmse`, which leaves out the nodes that have no estimate."""
    solved_centrally: float | None = None
    """The share of the non-anchors whose final estimate was computed by another node, from 0 to 1. In a source problem,
    it is the share of the sensors. It is 1 for a centralized solver, and null in a result from before version 0.4.0."""
    misfit: float | None = None
    """The RMS residual, which is the difference between the measurements and what the estimates predict. It is in
    metres for ranges, in watts for light, and in standard deviations for other measurements."""
    reference_rmse: float | None
    """The RMSE of the centralized reference, in metres. For static nodes, that is least squares started at the true
    positions, on the nodes that are up at the end."""
    robust_rmse: float | None = None
    """The RMSE of the robust reference, which discounts outliers, in metres. It is computed if the ranges may have
    outliers, or if `stop.reference` asks for it."""
    crlb: float | None
    """The Cramér-Rao bound on the RMSE, in metres. It is null if it is infinite or the noise model is not Gaussian."""
    spread: float | None
    """In a source problem, the root mean square distance of the sensors' estimates from their mean, in metres."""
    converged: bool
    """Whether the run reached its target or, if it has no target, whether its estimates settled."""
    diverged: bool
    """Whether the estimates grew without limit, which ends the run."""
    target: float | None
    """The RMSE that counted as converged, in metres."""
    target_p95: float | None = None
    """For moving nodes, the limit on `p95_all_time` that counted as holding the target, in metres."""
    tolerance: float | None
    """In a run with no target, how close the estimates had to stay to their final values, in metres."""
    total: Cost
    """The costs of the whole run: `time` (seconds), `rounds`, `messages`, `frames`, `bytes`, `airtime` (seconds) and
    `energy` (joules)."""
    cost_by_label: dict[str, LabelCost] = Field(default={}, repr=False)
    """The `messages`, `frames`, `bytes` and `airtime` (seconds) for each label, which add up to those in `total`.
    Ranging, acknowledgements and the like have labels of their own. It is empty in results before version 0.4.0."""
    to_converge: Cost | None
    """The same costs as in `total`, up to the sample at which the run converged. It is null if the run did not
    converge."""
    rmse_to_converge: float | None = None
    """The RMSE at the sample at which the run converged, in metres."""
    held_briefly: bool = False
    """Whether the target was met so late, or the RMSE is rising so fast, that a longer run may not keep the target."""
    to_silence: Silence | None = None
    """The costs up to the time when the network fell silent, with the `rmse` and `placed` at that time. It is null if
    the network never fell silent."""
    receptions: Receptions
    """What happened to each frame at each addressee: `offered` = `delivered` + `dropped` (by cause) + `in_flight`.
    `outdated` counts the delivered messages that arrived after a newer one."""
    unsent: dict[str, int]
    """The number of messages and signals that a shared medium did not carry to the end, by cause: `replaced`,
    `queue_full`, `channel_busy`, `radio_busy`, `no_ack`, `node_down` and `still_queued`."""
    suggested_period: float | None
    """If `schedule.period` is too short, a period that would be long enough, in seconds."""
    ranging: Cost | None
    """The part of the costs that was spent on ranging on the air."""
    energy: dict[str, float] | None
    """The total energy in joules, by radio state: `sending`, `listening`, `idle`, `sleeping` and `waking`. It is null
    on the ideal link."""
    lifetime: Lifetime | None = None
    """The battery life in days, if each node went on drawing its mean power of this run. `first` is the shortest life,
    which is that of the node `first_id`, and `median` is the median life. The cost of starting is counted once. It is
    null without batteries."""
    busiest: Load | None = None
    """The node that sent the most bytes. It gives the node's `id`, the `messages`, `frames` and `bytes` that it sent,
    and the frames that it `received`."""
    delay: Delay | None = None
    """The `mean`, `median`, `p95` and `longest` time from sending to arrival in seconds, over the messages that
    arrived."""
    p95: float | None = None
    """For moving nodes, the error in metres that 95 % of the estimates did not exceed. For moving nodes, this and
    `rmse` are taken over time as well as over nodes."""
    p95_all_time: float | None = None
    """For moving nodes, the error in metres that they were within for 95 % of their time up. Unlike in `p95`, a moment
    without an estimate counts as an infinite error, except while a node waits for its first one in the first two
    periods. It is null if that makes it infinite."""
    horizontal_rmse: float | None = None
    """For moving nodes whose `rmse` includes an error in height, the RMSE in x and y alone, in metres."""
    aligned: bool = False
    """Whether moving nodes were tracked in a relative frame, so that the estimates of each sample were rotated,
    reflected and shifted onto the truth before they were scored and stored."""
    availability: float | None = None
    """For moving nodes, the share of their time up during which they held an estimate, from 0 to 1. Time that is
    `unmeasured` does not count as such."""
    unmeasured: float | None = None
    """For a recording, the share of the nodes' time that lies in gaps with no measurement, from 0 to 1."""
    age: float | None = None
    """For moving nodes, the mean time since the newest measurement in an estimate was taken, in seconds."""
    nees: float | None = None
    """For moving nodes, the normalized estimation error squared (NEES). This is the mean squared error in units of the
    covariance that the node reported."""
    expected_nees: float | None = None
    """The NEES of a consistent filter. It is 2, plus 1 each if the heading and the height are estimated."""
    overconfident: bool = False
    """Whether `nees` is more than twice `expected_nees`."""
    per_second: Rates | None = None
    """For moving nodes, the whole network's `messages`, `frames`, `bytes`, `airtime` (seconds) and `energy` (joules)
    per second. `readings` is the number of measurements per second for each moving node."""
    scheduled: bool = Field(default=True, repr=False)
    """False if the protocol keeps its own timetable, so that `schedule.mode` does not affect it."""
    recovery: list[Recovery]
    """For each `fault`, the time in seconds `at` which it happened, and the costs `to_recover` from it. Those costs are
    null if the run did not recover before the next fault."""
    warnings: list[str]
    """Sentences about anything that limits how far the result can be trusted."""
    dimensions: int = Field(repr=False)
    """The number of coordinates of a position, which is 2 or 3."""
    estimates: dict[str, list[float] | None] = Field(repr=False)
    """Each node's last estimate in metres, or null if it has none. An anchor's estimate is its own position."""
    unplaced: list[str] = Field(repr=False)
    """The ids of the nodes that have no estimate."""
    doubtful: list[str] = Field(default=[], repr=False)
    """The ids of the nodes that a warning about the fit or the data names, the worst first."""
    central_estimates: dict[str, list[float] | None] | None = Field(default=None, repr=False)
    """The positions that `central-fit` gives, in metres. They are present if the ranges were measured and `estimates`
    fit them clearly worse."""
    anchors: list[str] = Field(repr=False)
    """The ids of the nodes that had nothing to estimate."""
    truth: dict[str, list[float] | None] = Field(repr=False)
    """The position that each node should estimate, in metres, or null if it is unknown."""
    errors: dict[str, float | None] = Field(repr=False)
    """The distance from each node's estimate to its `truth`, in metres."""
    bounds: dict[str, float | None] = Field(repr=False)
    """Each node's Cramér-Rao bound, in metres."""
    walls: list[list[float]] = Field(default=[], repr=False)
    """The ends of each wall, as x1, y1, x2 and y2 in metres."""
    paths: Paths | None = Field(default=None, repr=False)
    """For moving nodes, the `time` of each sample in seconds, and by id the `estimates` and the `truth` at that time.
    Each is x and y in metres, followed by the heading in radians if there is one. In a 3-D network, `heights` and
    `true_heights` give the z. `origin` is the time on a recording's own clock from which `time` counts."""
    node_energy: dict[str, dict[str, float]] | None = Field(repr=False)
    """The same as `energy`, for each node."""
    history: dict[str, list[int | float | None]] = Field(repr=False)
    """Columns with one entry per sample: the costs so far, `rmse`, `placed` and `step`. `step` is ‖xₖ − xₖ₋₁‖ / n in
    metres, over the n nodes that are localized in both samples."""
    logged: dict[str, list[float | None]] = Field(default={}, repr=False)
    """For each number that the protocol passed to `self.log`, one entry per sample of `history`: the mean of the latest
    values of the nodes that are up and have logged it. It is null if there are none, or the mean is not finite."""
    scenario: dict[str, Any] = Field(repr=False)
    """Every setting that was in force, so that `netsim run result.json` repeats the run."""
    inputs: dict[str, str] = Field(repr=False)
    """The SHA-256 digest of each input file, including a user's code, and of each class that was passed in memory."""
    versions: dict[str, str] = Field(repr=False)
    """The versions of netsim, Python and the numerical libraries."""

    @model_validator(mode="before")
    @classmethod
    def _with_placed(cls, stored: Any) -> Any:
        """Compute `placed` for a stored result that lacks it, as early files of format 1 do."""
        if isinstance(stored, dict) and "placed" not in stored:
            estimating = stored["estimates"].keys() - set(stored["anchors"])
            return stored | {"placed": len(estimating - set(stored["unplaced"])) / max(1, len(estimating))}
        return stored


def tracks(by_id: dict[str, list[list[float] | None]], size: int = 2) -> np.ndarray:
    """Stack the paths of a result into an array of shape (nodes, samples, size), with NaN for what is absent."""
    padding = [np.nan] * size

    def padded(pose: list[float] | None) -> list[float]:
        return ((pose or []) + padding)[:size]

    return np.array([[padded(pose) for pose in path] for path in by_id.values()], float)

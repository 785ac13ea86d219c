"""What a run found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from netsim.ledger import Cost, Delay, Receptions

FORMAT = 1


def points(by_id: dict[str, list[float] | None], dimensions: int) -> np.ndarray:
    return np.array([point or [np.nan] * dimensions for point in by_id.values()], float)


@dataclass(frozen=True)
class Recovery:
    at: float
    fault: str
    to_recover: Cost | None


@dataclass(frozen=True)
class Silence(Cost):
    rmse: float | None = None
    placed: float = 0.0


@dataclass(frozen=True)
class Load:
    id: str
    messages: int
    frames: int
    bytes: int
    received: int


@dataclass(frozen=True)
class Lifetime:
    first: float
    median: float
    first_id: str


@dataclass(frozen=True)
class Rates:
    messages: float
    frames: float
    bytes: float
    airtime: float
    energy: float
    readings: float


@dataclass(frozen=True)
class Paths:
    time: list[float]
    estimates: dict[str, list[list[float] | None]]
    truth: dict[str, list[list[float] | None]]


class Findings(BaseModel):
    """The fields are the keys of result.json."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, defer_build=True)

    format: int = FORMAT
    """The version of the result format."""
    rmse: float | None
    """Root mean square error in metres, over the non-anchors that have an estimate and a true position."""
    placed: float
    """The share of non-anchors that have an estimate; in a source problem, of the sensors. Read `rmse` beside it."""
    misfit: float | None = None
    """The RMS difference between the measurements and what the estimates predict, in metres or, for light, watts."""
    reference_rmse: float | None
    """The RMSE of centralized least squares started at the truth, on the nodes that are up at the end."""
    robust_rmse: float | None = None
    """The same for the robust reference. It is found where ranges may have outliers, or `stop.reference` asks for
    it."""
    crlb: float | None
    """The Cramér-Rao bound on that RMSE, in metres. Null where it is infinite or there is no Gaussian noise model."""
    spread: float | None
    """In a source problem, the root mean square distance of the sensors' estimates from their mean."""
    converged: bool
    """Whether the run reached its target or, with none, settled."""
    diverged: bool
    """Whether the estimates blew up, which ends the run."""
    target: float | None
    """The RMSE that counted as converged."""
    tolerance: float | None
    """With no target, how close to their ends the estimates had to stay."""
    total: Cost
    """`time`, `rounds`, `messages`, `frames`, `bytes`, `airtime` and `energy` of the whole run."""
    to_converge: Cost | None
    """The same up to the sample at which the run converged; null if it did not."""
    rmse_to_converge: float | None = None
    """The RMSE at that sample: the error that those costs bought."""
    held_briefly: bool = False
    """Whether the target was met so late, or is being left so fast, that a longer run may not keep it."""
    to_silence: Silence | None = None
    """The costs up to when the network fell quiet, with the `rmse` and `placed` at that point; null if it never did."""
    receptions: Receptions
    """`offered` = `delivered` + `dropped` (by cause) + `in_flight`. `outdated` counts the delivered messages
    that came after a newer one."""
    unsent: dict[str, int]
    """Messages and signals that a shared medium did not carry to the end, by cause: `replaced`, `queue_full`,
    `channel_busy`, `no_ack`, `node_down`, `still_queued`."""
    suggested_period: float | None
    """A period that would do, where the one given is too short."""
    ranging: Cost | None
    """The part of the costs that ranging on the air took."""
    energy: dict[str, float] | None
    """The total's joules by radio state: `sending`, `listening`, `idle`, `sleeping` and `waking`. Null on the ideal
    link."""
    lifetime: Lifetime | None = None
    """The days until the `first` battery runs out, which is `first_id`'s, and the `median` one, if each node went on
    drawing its mean power of this run. The cost of starting is counted once. Null without batteries."""
    busiest: Load | None = None
    """The node that sent the most bytes: its `id`, `messages`, `frames` and `bytes`, and the frames it `received`."""
    delay: Delay | None = None
    """The `mean`, `median`, `p95` and `longest` seconds from sending to arrival, of the messages that arrived."""
    p95: float | None = None
    """For nodes that move, the error that 95 % of the estimates were within. For them `rmse` is over time too."""
    availability: float | None = None
    """The share of the time that they were up for which they held an estimate."""
    age: float | None = None
    """The mean seconds since the newest reading in an estimate was taken."""
    nees: float | None = None
    """The mean squared error, in units of the covariance that the node gave for it."""
    expected_nees: float | None = None
    """What that is for a consistent filter: 2, or 3 with the heading."""
    overconfident: bool = False
    """Whether it is over twice that."""
    per_second: Rates | None = None
    """The whole network's `messages`, `frames`, `bytes`, `airtime` and `energy` a second, and the `readings` that each
    moving node got."""
    recovery: list[Recovery]
    """For each `fault`, when it happened (`at`), and the costs `to_recover`; null if it did not before the next."""
    warnings: list[str]
    """Sentences on whatever qualifies the result."""
    dimensions: int = Field(repr=False)
    """2 or 3."""
    estimates: dict[str, list[float] | None] = Field(repr=False)
    """Each node's last estimate, or null where it has none. An anchor's is its own position."""
    unplaced: list[str] = Field(repr=False)
    """The ids that have no estimate."""
    doubtful: list[str] = Field(default=[], repr=False)
    """The ids that a warning about the fit or the data names, the worst first."""
    central_estimates: dict[str, list[float] | None] | None = Field(default=None, repr=False)
    """The positions that `central-fit` gives, where the ranges were measured and `estimates` fit them clearly worse."""
    anchors: list[str] = Field(repr=False)
    """The ids that had nothing to estimate."""
    truth: dict[str, list[float] | None] = Field(repr=False)
    """What each estimate should be, where that is known."""
    errors: dict[str, float | None] = Field(repr=False)
    """Each node's distance from that."""
    bounds: dict[str, float | None] = Field(repr=False)
    """Each node's Cramér-Rao bound, in metres."""
    walls: list[list[float]] = Field(default=[], repr=False)
    """The x1, y1, x2 and y2 of each."""
    paths: Paths | None = Field(default=None, repr=False)
    """For nodes that move: the `time` of each sample, and by id the `estimates` and the `truth` then, as x, y and any
    heading."""
    node_energy: dict[str, dict[str, float]] | None = Field(repr=False)
    """`energy` for each node."""
    history: dict[str, list[int | float | None]] = Field(repr=False)
    """Columns with one entry a sample: the costs so far, `rmse`, `placed`, and `step`, which is ‖xₖ − xₖ₋₁‖ / n over
    the n nodes placed in both samples."""
    scenario: dict[str, Any] = Field(repr=False)
    """Every setting in force. `netsim run result.json` repeats the run."""
    inputs: dict[str, str] = Field(repr=False)
    """The SHA-256 of each input file, a user's code included, and of each class that was given in memory."""
    versions: dict[str, str] = Field(repr=False)
    """Of netsim, Python and the numerical libraries."""

    @model_validator(mode="before")
    @classmethod
    def _with_placed(cls, stored: Any) -> Any:
        """Format 1 did not always have it."""
        if isinstance(stored, dict) and "placed" not in stored:
            estimating = stored["estimates"].keys() - set(stored["anchors"])
            return stored | {"placed": len(estimating - set(stored["unplaced"])) / max(1, len(estimating))}
        return stored


def tracks(by_id: dict[str, list[list[float] | None]], size: int = 2) -> np.ndarray:
    """Of shape (nodes, samples, size), with NaN for what is absent."""
    blank = [np.nan] * size
    return np.array([[((pose or []) + blank)[:size] for pose in path] for path in by_id.values()], float)

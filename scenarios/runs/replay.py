"""The samples from which a run's report plays it back."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.runs.beliefs import Z
from scenarios.runs.outcome import Outcome
from scenarios.runs.result_fields import Findings
from scenarios.runs.time_sampling import TrackRecord
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance
from scenarios.world.tracks import Tracked

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
MOST_FRAMES = 150
MOST_POINTS = 300_000
MOST_TRACKING_FRAMES = 600
MOST_TRACKING_POINTS = 60_000
MOST_EVENTS = 20_000
LONGEST_TEXT = 80  # characters in one cell of the table of events


def _replay(outcome: Outcome, findings: Findings, kept: list[int], frames: dict[str, Any]) -> dict[str, Any]:
    """Adds to `frames` what every replay has. `kept` lists the samples that are shown."""
    instance = outcome.instance
    record = outcome.record
    history = findings.history
    judged = instance.scored.any()
    return frames | {
        "format": FORMAT,
        "ids": instance.layout.ids,
        "anchors": instance.layout.is_anchor.tolist(),
        "walls": instance.walls.ends.tolist() if instance.walls else [],
        "ranges": instance.ranges.tolist() if isinstance(instance, RangeInstance) else None,
        "dropped": np.diff([record.dropped[k] for k in kept], axis=0, prepend=0).tolist(),
        "spoke": [
            np.flatnonzero(np.any(record.spoke[j + 1 : k + 1], axis=0)).tolist() for j, k in pairwise([-1, *kept])
        ],
        "rounds": [history["rounds"][k] for k in kept],
        "frames": [history["frames"][k] for k in kept],
        "time": [history["time"][k] for k in kept],
        "messages": [history["messages"][k] for k in kept],
        "placed": [history["placed"][k] for k in kept],
        "curve": [history["rmse" if judged else "step"][k] for k in kept],
        "curve_label": "RMSE (m)" if judged else "movement (m)",
        "reference": findings.reference_rmse,
    }


def converging_replay(outcome: Outcome, findings: Findings) -> dict[str, Any]:
    """The estimates at some samples. Those lie denser at the start, where most of the change is."""
    instance = outcome.instance
    samples = outcome.samples
    count = max(2, min(MOST_FRAMES, MOST_POINTS // samples.shape[1]))
    kept = np.unique(np.round(np.linspace(0, 1, count) ** 1.5 * (len(samples) - 1)).astype(int)).tolist()
    estimates = [_points(instance, samples[k], instance.estimating) for k in kept]
    frames = {"pairs": instance.pairs.tolist(), "estimates": estimates}
    return _replay(outcome, findings, kept, frames | _places(instance, instance.truth_beside(samples[-1])))


def tracking_replay(outcome: Outcome, findings: Findings) -> dict[str, Any]:
    """At evenly spread samples: the estimates, the truth, the covariances, and who measured whom."""
    instance = outcome.instance
    record = outcome.record
    assert isinstance(instance, Tracked) and isinstance(record, TrackRecord)
    beliefs = record.beliefs
    nodes = len(instance.layout.ids)
    count = min(MOST_TRACKING_FRAMES, MOST_TRACKING_POINTS // nodes)
    kept = np.unique(np.linspace(0, len(beliefs.times) - 1, count).round().astype(int)).tolist()

    def by_node(values: np.ndarray) -> list[list[list[float] | None]]:
        whole = np.full((len(values), nodes, values.shape[-1]), np.nan)
        whole[:, beliefs.nodes] = values
        rows = zip(whole.tolist(), np.isfinite(whole).all(axis=-1).tolist(), strict=True)
        return [[row if is_there else None for row, is_there in zip(*frame, strict=True)] for frame in rows]

    frames = {
        "estimates": by_node(beliefs.poses[kept, :, :2].round(3)),
        "paths": by_node(instance.true_poses(beliefs.times[kept])[..., :2].round(3)),
        "doubt": by_node(beliefs.covariances[kept][..., [0, 0, 1], [0, 1, 1]].round(6)),  # xx, xy and yy
        "met": [[list(pair) for pair in record.observed[k]] for k in kept],
        "pairs": [],
    }
    if findings.paths and findings.paths.heights_change():
        frames["side"] = {  # x and z
            "estimates": by_node(beliefs.positions[kept][..., [0, 2]].round(3)),
            "paths": by_node(instance.true_poses(beliefs.times[kept])[..., [0, 2]].round(3)),
            "doubt": by_node(beliefs.covariances[kept][..., [0, 0, 2], [0, 2, 2]].round(6))
            if Z in beliefs.judged
            else None,
            "places": _points(instance, instance.fixed[:, [0, 2]]),
        }
    return _replay(outcome, findings, kept, frames | _places(instance, np.full(instance.goal.shape, np.nan)))


def replayed_events(events: "pd.DataFrame", ids: list[str]) -> dict[str, Any]:
    """The first `MOST_EVENTS` of an event log, as rows for each node. A row is a time in seconds, and then texts."""
    events = events[events["node"].notna()]
    kept = events.head(MOST_EVENTS)
    columns = [name for name in events.columns if name not in ("time", "node")]
    cells = kept[columns].astype(object).where(kept[columns].notna(), None)
    by_node: dict[str, list[list[Any]]] = {name: [] for name in ids}
    for time, node, row in zip(kept["time"], kept["node"], cells.to_numpy(), strict=True):
        by_node[node].append([round(time, 9), *(_shortened(_as_text(cell)) for cell in row)])
    return {
        "columns": columns,
        "by_node": list(by_node.values()),
        "kept": len(kept),
        "total": len(events),
        "until": float(kept["time"].iloc[-1]) if len(kept) else 0.0,
    }


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_as_text(item)}" for name, item in value.items())
    if isinstance(value, list):
        return f"[{', '.join(_as_text(item) for item in value[:LONGEST_TEXT])}]"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else str(value)


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…"


def _places(instance: Instance, truth: np.ndarray) -> dict[str, Any]:
    """Seen from above. `places` are where the nodes stand, and `truth` what they should estimate."""
    places = np.where(instance.layout.is_anchor[:, None], instance.layout.positions, truth)
    return {"places": _points(instance, places), "truth": _points(instance, truth, instance.estimating)}


def _points(instance: Instance, points: np.ndarray, shown: np.ndarray | bool = True) -> list[list[float] | None]:
    """The x and y of each, rounded to what a picture can show."""
    decimals = 3 - int(np.floor(np.log10(instance.scale)))
    present = ~np.isnan(points[:, 0]) & shown
    rounded = points[:, :2].round(decimals).tolist()
    return [point if there else None for point, there in zip(rounded, present, strict=True)]

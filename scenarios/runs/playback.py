"""The samples from which a run's report plays it back."""

from itertools import pairwise
from typing import Any

import numpy as np

from scenarios.runs.outcome import Outcome
from scenarios.runs.tracking.playback import moving_frames
from scenarios.world.ranges import RangeInstance

FORMAT = 1
MOST_FRAMES = 150
MOST_POINTS = 300_000


def replay_of(outcome: Outcome, history: dict[str, Any], reference: float | None) -> dict[str, Any]:
    """Seen from above. `places` are where the nodes stand, and `truth` what they should estimate."""
    instance, record, samples = outcome.instance, outcome.record, outcome.samples
    count = max(2, min(MOST_FRAMES, MOST_POINTS // samples.shape[1]))
    # Denser at the start, where most of the movement is.
    kept = np.unique(np.round(np.linspace(0, 1, count) ** 1.5 * (len(samples) - 1)).astype(int)).tolist()
    decimals = 3 - int(np.floor(np.log10(instance.scale)))

    def flat(points: np.ndarray, shown: np.ndarray | bool = True) -> list[list[float] | None]:
        present = ~np.isnan(points[:, 0]) & shown
        return [
            point if there else None
            for point, there in zip(points[:, :2].round(decimals).tolist(), present, strict=True)
        ]

    truth, judged = instance.truth_beside(samples[-1]), instance.scored.any()
    if instance.problem == "tracks":
        (kept, frames), truth = moving_frames(outcome), truth * np.nan
    else:
        frames = {"pairs": instance.pairs.tolist(), "estimates": [flat(samples[k], instance.estimating) for k in kept]}
    return frames | {
        "format": FORMAT,
        "ids": instance.layout.ids,
        "anchors": instance.layout.is_anchor.tolist(),
        "places": flat(np.where(instance.layout.is_anchor[:, None], instance.layout.positions, truth)),
        "truth": flat(truth, instance.estimating),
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
        "reference": reference,
    }

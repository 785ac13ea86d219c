"""The samples from which the report of nodes that move plays them back."""

from typing import Any

import numpy as np

from scenarios.runs.outcome import Outcome
from scenarios.runs.tracking.watch import TrackRecord
from scenarios.world.tracks import TrackInstance

MOST_FRAMES, MOST_POINTS = 600, 60_000


def moving_frames(outcome: Outcome) -> tuple[list[int], dict[str, Any]]:
    """Which samples are kept; and at each the estimates, the truth, who read whom, and the covariances of x and y."""
    instance, record = outcome.instance, outcome.record
    assert isinstance(instance, TrackInstance) and isinstance(record, TrackRecord)
    beliefs, nodes = record.beliefs, len(instance.layout.ids)
    kept = np.unique(np.linspace(0, len(beliefs.times) - 1, min(MOST_FRAMES, MOST_POINTS // nodes)).round().astype(int))

    def by_node(values: np.ndarray) -> list[list[list[float] | None]]:
        whole = np.full((len(values), nodes, values.shape[-1]), np.nan)
        whole[:, instance.estimating] = values
        return [
            [[float(f"{value:.7g}") for value in row] if np.isfinite(row).all() else None for row in frame]
            for frame in whole
        ]

    return kept.tolist(), {
        "estimates": by_node(beliefs.poses[kept, :, :2].round(3)),
        "paths": by_node(instance.whereabouts.truth(beliefs.times[kept])[..., :2].round(3)),
        "doubt": by_node(beliefs.covariances[kept][..., [0, 0, 1], [0, 1, 1]].round(6)),
        "met": [[list(pair) for pair in record.met[k]] for k in kept],
        "pairs": [],
    }

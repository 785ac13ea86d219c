"""Finds the stretches of a recording in which a node has no measurement."""

from dataclasses import dataclass

import numpy as np

from netsim.errors import counted, some

SHORTEST_GAP = 2.0  # seconds
USUAL_INTERVALS = 5  # a gap is also longer than so many of the intervals at which the node usually measures


@dataclass(frozen=True)
class Gaps:
    """By address, a row of the start and the end of each gap, in seconds. A node that has none is left out."""

    by_node: dict[int, np.ndarray]

    @classmethod
    def of(cls, times: np.ndarray, ends: np.ndarray, nodes: list[int], duration: float) -> "Gaps":
        """Find the gaps of some `nodes`. A measurement counts for both of its ends.

        Args:
            times: The time of each measurement, in seconds.
            ends: The addresses of the two nodes of each.
            nodes: The addresses of the nodes to look at.
            duration: The length of the replay, in seconds.
        """
        owners = ends.ravel()
        others = ends[:, ::-1].ravel()
        moments = np.repeat(times, 2)
        order = np.lexsort((moments, others, owners))
        firsts = owners[order].searchsorted(nodes)
        lasts = owners[order].searchsorted(nodes, side="right")
        by_node = {}
        for node, first, last in zip(nodes, firsts, lasts, strict=True):
            rows = order[first:last]
            if not len(rows):  # it never has an estimate, and gets a warning for that
                continue
            # The interval of one pair is the node's period, however the measurements of a period are bunched.
            intervals = np.diff(moments[rows])[np.diff(others[rows]) == 0]
            intervals = intervals[intervals > 0]
            usual = float(np.median(intervals)) if len(intervals) else 0.0
            edges = np.append(np.sort(moments[rows]), duration)
            is_gap = np.diff(edges) > max(SHORTEST_GAP, USUAL_INTERVALS * usual)
            if is_gap.any():
                by_node[node] = np.column_stack([edges[:-1][is_gap], edges[1:][is_gap]])
        return cls(by_node)

    def at(self, times: np.ndarray, nodes: list[int]) -> np.ndarray:
        """Return whether each node is in a gap, with a row for each time and a column for each node."""
        in_gap = np.zeros((len(times), len(nodes)), bool)
        for column, node in enumerate(nodes):
            if node in self.by_node:
                in_gap[:, column] = self.by_node[node].ravel().searchsorted(times) % 2
        return in_gap

    def warnings(self, ids: list[str]) -> list[str]:
        """Return a warning that names the nodes and the longest gap, if there are gaps."""
        if not self.by_node:
            return []
        gaps = np.concatenate(list(self.by_node.values()))
        start, end = gaps[np.diff(gaps).argmax()]
        return [
            f"The recording has {counted(len(gaps), 'gap')} with no measurements of "
            f"{some([ids[node] for node in self.by_node])}, the longest from {start:.0f} to {end:.0f} s. "
            "The estimates there are only extrapolated, so that time does not count as tracked."
        ]

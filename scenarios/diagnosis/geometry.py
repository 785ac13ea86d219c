"""Which nodes the ranges cannot fix, however exact they are."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from netsim.streams import stream
from netsim.topology import Topology
from protocols.bounds import range_bounds
from scenarios.world.ranges import RangeInstance

THIN = 0.02  # points this thin, relative to their extent, lie in a line or a plane
MOST_FLOW_WORK = 3_000_000  # links × searches for disjoint paths


def is_flat(points: np.ndarray) -> bool:
    if len(points) <= points.shape[1]:
        return True
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spreads[-1] <= THIN * spreads[0])


def flat_anchors(dimensions: int, who: str) -> str:
    if dimensions == 2:
        return (
            f"The anchors lie on one line, so there is a mirror solution across it for {who}. "
            "Add an anchor off the line, or give guesses as x0,y0."
        )
    return (
        f"The anchors lie in one plane, so the height has a mirror solution across it for {who}. "
        "Give guesses as x0,y0,z0, or give the heights as z0 and set network.known_heights."
    )


def ambiguities(instance: RangeInstance, places: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The loose nodes, the mirrored ones, and sentences on them. A node with a guess is taken to know its side."""
    names, size = instance.layout.names, instance.layout.dimensions - instance.known_heights
    anchors = ~np.isnan(instance.fixed[:, 0])
    unknown = instance.solvable & ~anchors
    loose = _loose(instance, unknown, size)
    undecided = unknown & ~loose & np.isnan(instance.starts[:, 0])
    parts = instance.topology.parts()
    flat = np.isin(
        parts, [part for part in set(parts[anchors]) if is_flat(instance.fixed[anchors & (parts == part), :size])]
    )
    hinged = _hinged(instance.topology, anchors, unknown & ~flat, size + 1)
    if places is not None:
        hinged |= _beside_flat_neighbours(instance.topology, places[:, :size], undecided & ~flat)
    warnings = []
    if loose.any():
        warnings.append(
            f"Too few ranges to fix these nodes, so their estimates are arbitrary: {names(loose)}. Add some."
        )
    if (undecided & flat).any():
        warnings.append(flat_anchors(size, names(undecided & flat)))
    if (undecided & hinged).any():
        warnings.append(
            f"These nodes have a mirror solution, as all that ties them to the anchors lies in one "
            f"{'line' if size == 2 else 'plane'}: {names(undecided & hinged)}. Add a range, or give guesses."
        )
    return loose, undecided & (flat | hinged), warnings


def _loose(instance: RangeInstance, unknown: np.ndarray, size: int) -> np.ndarray:
    """Rigidity belongs to the graph, so it is tested at random positions, where nothing lines up by chance."""
    anywhere = stream(0, "rigidity").random((len(unknown), size))
    free = np.repeat(unknown[:, None], size, axis=1)
    return np.isinf(range_bounds(anywhere, free, instance.pairs, np.ones(len(instance.pairs))))


def _hinged(topology: Topology, anchors: np.ndarray, unknown: np.ndarray, needed: int) -> np.ndarray:
    """Nodes with fewer than `needed` disjoint paths to anchors can be folded over those that cut them off."""
    count, neighbours = topology.nodes, topology.matrix()
    # Node k is entered at k and left at count + k, so that one path at most passes it. Anchors lead to the sink.
    tails = np.r_[np.arange(count), count + topology.owner, count + np.flatnonzero(anchors)]
    heads = np.r_[count + np.arange(count), topology.peer, np.full(anchors.sum(), 2 * count)]
    network = sparse.csr_array((np.ones(len(tails), np.int32), (tails, heads)), shape=(2 * count + 1,) * 2)
    sound, hinged = anchors.copy(), unknown & (topology.degree < needed)
    for _ in range(max(20, MOST_FLOW_WORK // len(tails))):
        while (more := unknown & ~sound & (neighbours @ sound >= needed)).any():  # by Menger's theorem
            sound |= more
        if not (doubtful := unknown & ~sound & ~hinged).any():
            break
        node = int(np.argmax(doubtful * (1 + neighbours @ sound)))
        (sound if maximum_flow(network, count + node, 2 * count).flow_value >= needed else hinged)[node] = True
    return hinged


def _beside_flat_neighbours(topology: Topology, places: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    found = np.zeros(len(candidates), bool)
    for node in np.flatnonzero(candidates).tolist():
        around = places[topology.peer[topology.of(node)]]
        found[node] = not np.isnan(around).any() and is_flat(around) and not is_flat(np.vstack([around, places[node]]))
    return found

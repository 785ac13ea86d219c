"""Finds the nodes whose positions the ranges cannot determine, however exact the ranges are."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from netsim.streams import stream
from netsim.topology import Topology
from protocols.bounds import unbounded_nodes
from protocols.least_squares import directions, pair_jacobian
from scenarios.world.ranges import RangeInstance

THIN = 0.02  # points this thin, relative to their extent, lie in a line or a plane
MOST_FLOW_WORK = 3_000_000  # links × searches for disjoint paths


def is_flat(points: np.ndarray) -> bool:
    """Tell whether 2-D points lie nearly on one line, or 3-D points nearly in one plane."""
    if len(points) <= points.shape[1]:
        return True
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spreads[-1] <= THIN * spreads[0])


def flat_anchors_warning(dimensions: int, node_names: str) -> str:
    """Return the warning that the anchors lie on a line (in 2-D) or in a plane (in 3-D)."""
    if dimensions == 2:
        return (
            f"The anchors lie on one line, so there is a mirror solution across it for {node_names}. "
            "Add an anchor off the line, or give guesses as x0,y0."
        )
    return (
        f"The anchors lie in one plane, so the height has a mirror solution across it for {node_names}. "
        "Give guesses as x0,y0,z0, or give the heights as z0 and set network.known_heights."
    )


def ambiguities(instance: RangeInstance, positions: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Find the nodes that can move freely, and those that have a mirror solution.

    A node with an initial guess is assumed to know on which side it is.

    Args:
        instance: The problem.
        positions: The true or fitted positions in metres, or None if there are neither.

    Returns:
        A mask of the nodes that can move freely, a mask of those with a mirror solution, and warnings about both.
    """
    names = instance.layout.names
    dimensions = instance.layout.dimensions - instance.known_heights
    anchors = ~np.isnan(instance.fixed[:, 0])
    unknown = instance.solvable & ~anchors
    loose = _loose(instance, unknown, dimensions)
    undecided = unknown & ~loose & np.isnan(instance.starts[:, 0])
    flat = _in_flat_component(instance, anchors, dimensions)
    hinged = _hinged(instance.topology, anchors, unknown & ~flat, dimensions + 1)
    if positions is not None:
        hinged |= _beside_flat_neighbours(instance.topology, positions[:, :dimensions], undecided & ~flat)

    warnings = []
    if loose.any():
        warnings.append(
            f"Too few ranges determine these nodes, so their estimates are arbitrary: {names(loose)}. Add more ranges."
        )
    if (undecided & flat).any():
        warnings.append(flat_anchors_warning(dimensions, names(undecided & flat)))
    if (undecided & hinged).any():
        shape = "line" if dimensions == 2 else "plane"
        warnings.append(
            "These nodes have a mirror solution, because the nodes that connect them to the anchors lie in one "
            f"{shape}: {names(undecided & hinged)}. Add a range, or give initial guesses."
        )
    return loose, undecided & (flat | hinged), warnings


def _in_flat_component(instance: RangeInstance, anchors: np.ndarray, dimensions: int) -> np.ndarray:
    """Mark the nodes of each connected component whose anchors lie on a line or in a plane."""
    components = instance.topology.parts()
    flat_components = []
    for component in set(components[anchors]):
        anchor_positions = instance.fixed[anchors & (components == component), :dimensions]
        if is_flat(anchor_positions):
            flat_components.append(component)
    return np.isin(components, flat_components)


def _loose(instance: RangeInstance, unknown: np.ndarray, dimensions: int) -> np.ndarray:
    """Mark the nodes that can move without changing any range.

    Rigidity is a property of the graph, so it is tested at random positions, where nothing lines up by chance.
    """
    random_positions = stream(0, "rigidity").random((len(unknown), dimensions))
    free = np.repeat(unknown[:, None], dimensions, axis=1)
    pairs = instance.ends
    _, unit_vectors = directions(random_positions, pairs)
    return unbounded_nodes(pair_jacobian(pairs, unit_vectors, free), free)


def _hinged(topology: Topology, anchors: np.ndarray, unknown: np.ndarray, needed: int) -> np.ndarray:
    """Mark the nodes with fewer than `needed` disjoint paths to anchors.

    Such a node can be flipped over the few nodes that separate it from the anchors.
    """
    count = topology.nodes
    adjacency = topology.matrix()
    # Node k is entered at k and left at count + k, so that at most one path passes it. Anchors lead to the sink.
    sink = 2 * count
    tails = np.r_[np.arange(count), count + topology.owner, count + np.flatnonzero(anchors)]
    heads = np.r_[count + np.arange(count), topology.peer, np.full(anchors.sum(), sink)]
    capacities = sparse.csr_array((np.ones(len(tails), np.int32), (tails, heads)), shape=(sink + 1, sink + 1))
    well_connected = anchors.copy()
    hinged = unknown & (topology.degree < needed)
    for _ in range(max(20, MOST_FLOW_WORK // len(tails))):
        # By Menger's theorem, a node with enough well-connected neighbours is well connected itself.
        while True:
            newly_connected = unknown & ~well_connected & (adjacency @ well_connected >= needed)
            if not newly_connected.any():
                break
            well_connected |= newly_connected
        undecided = unknown & ~well_connected & ~hinged
        if not undecided.any():
            break
        node = int(np.argmax(undecided * (1 + adjacency @ well_connected)))
        if maximum_flow(capacities, count + node, sink).flow_value >= needed:
            well_connected[node] = True
        else:
            hinged[node] = True
    return hinged


def _beside_flat_neighbours(topology: Topology, positions: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Mark the candidates whose neighbours lie on a line or in a plane that does not contain the candidate."""
    beside = np.zeros(len(candidates), bool)
    for node in np.flatnonzero(candidates).tolist():
        neighbours = positions[topology.peer[topology.of(node)]]
        if not np.isnan(neighbours).any() and is_flat(neighbours):
            beside[node] = not is_flat(np.vstack([neighbours, positions[node]]))
    return beside

"""Orders the unknowns of a sparse least-squares problem by nested dissection, and predicts the cost of solving it.

A *separator* is a set of unknowns that cuts the network in two. Each side is cut again in the same way, and is
eliminated before its separator. In a flat network of n nodes, the Cholesky factor then has about n log n entries.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

LARGEST_UNCUT = 160  # unknowns; a part of this size is faster as one dense block


@dataclass(frozen=True)
class Front:
    """Unknowns that are eliminated together, as one dense block. They are numbered by their place in the order.

    Attributes:
        own: The unknowns that are eliminated.
        border: The later unknowns that they are coupled to by then, in rising order.
        children: The numbers of the fronts that this one separates.
    """

    own: slice
    border: np.ndarray
    children: list[int]

    @property
    def size(self) -> int:
        """The number of unknowns that are eliminated."""
        return int(self.own.stop - self.own.start)

    def rows_of(self, unknowns: np.ndarray) -> np.ndarray:
        """Return where these unknowns stand in the front's dense matrix: its own first, and then the border."""
        is_own = unknowns < self.own.stop
        return np.where(is_own, unknowns - self.own.start, self.size + np.searchsorted(self.border, unknowns))


class Dissection:
    """An order of elimination for all symmetric matrices with one pattern.

    Args:
        pattern: A symmetric matrix that has an entry wherever those matrices may have one.

    Attributes:
        order: The unknowns, in the order of their elimination.
        fronts: The blocks of that order. Each comes after its children.
        matrix_entries: How many entries the pattern has.
        factor_entries: How many numbers the Cholesky factor holds.
        operations: How many floating-point operations the factorization takes.
    """

    def __init__(self, pattern: sparse.csr_array) -> None:
        blocks: list[tuple[np.ndarray, list[int]]] = []
        _dissect(pattern, np.arange(pattern.shape[0]), blocks)
        self.order = np.concatenate([unknowns for unknowns, _ in blocks])
        self.fronts: list[Front] = []
        ordered = self.reordered(pattern)
        start = 0
        for unknowns, children in blocks:
            stop = start + len(unknowns)
            neighbours = ordered.indices[ordered.indptr[start] : ordered.indptr[stop]]
            coupled = np.concatenate([neighbours, *(self.fronts[child].border for child in children)])
            self.fronts.append(Front(slice(start, stop), np.unique(coupled[coupled >= stop]), children))
            start = stop

        sizes = np.array([front.size for front in self.fronts], float)
        borders = np.array([len(front.border) for front in self.fronts], float)
        self.matrix_entries = int(pattern.nnz)
        self.factor_entries = float(np.sum(sizes * (sizes + borders)))
        self.operations = float(np.sum(sizes**3 / 3 + sizes**2 * borders + sizes * borders**2))

    def reordered(self, matrix: sparse.sparray) -> sparse.csr_array:
        """Return a matrix with its rows and columns in the order of elimination."""
        return sparse.csr_array(matrix)[self.order][:, self.order]


_latest: dict[bytes, Dissection] = {}


def dissection_of(jacobian: sparse.csr_array) -> Dissection:
    """Return the order of elimination for JᵀJ. It depends on where the Jacobian J has entries, and not on their values.

    The latest one is kept, because the reference, the bound and the diagnosis all ask about the same network.
    """
    digest = hashlib.sha256(repr(jacobian.shape).encode())
    digest.update(jacobian.indptr.astype(np.int64))
    digest.update(jacobian.indices.astype(np.int64))
    key = digest.digest()
    dissection = _latest.get(key)
    if dissection is None:
        structure = sparse.csr_array((np.ones(jacobian.nnz), jacobian.indices, jacobian.indptr), shape=jacobian.shape)
        dissection = Dissection(sparse.csr_array(structure.T @ structure))
        _latest.clear()
        _latest[key] = dissection
    return dissection


def _dissect(graph: sparse.csr_array, unknowns: np.ndarray, blocks: list[tuple[np.ndarray, list[int]]]) -> list[int]:
    """Append the blocks of one part of the network to `blocks`, each as its unknowns and the numbers of its children.

    Args:
        graph: The couplings within the part.
        unknowns: The unknown that each row of `graph` stands for.
        blocks: The blocks so far.

    Returns:
        The numbers of those new blocks that have no parent yet.
    """
    if len(unknowns) <= LARGEST_UNCUT:
        blocks.append((unknowns, []))
        return [len(blocks) - 1]
    in_first_half = _first_half(graph)
    in_separator = _separator(graph, in_first_half)
    children = []
    for in_half in (in_first_half, ~in_first_half):
        side = np.flatnonzero(in_half & ~in_separator)
        if len(side):
            children += _dissect(graph[side][:, side], unknowns[side], blocks)
    if not in_separator.any():
        return children
    blocks.append((unknowns[in_separator], children))
    return [len(blocks) - 1]


def _first_half(graph: sparse.csr_array) -> np.ndarray:
    """Return a mask of about half the vertices, which have few edges to the others."""
    count = graph.shape[0]
    outwards = breadth_first_order(graph, 0, return_predecessors=False)
    if len(outwards) < count:  # the graph is in pieces, so it is cut between two of them
        _, pieces = connected_components(graph, directed=False)
        vertices_up_to = np.cumsum(np.bincount(pieces))[:-1]
        return pieces <= np.abs(vertices_up_to - count / 2).argmin()
    # A search from a far end crosses the graph the long way, so its wavefront is a short cut.
    for _ in range(2):
        outwards = breadth_first_order(graph, outwards[-1], return_predecessors=False)
    in_first_half = np.zeros(count, bool)
    in_first_half[outwards[: count // 2]] = True
    return in_first_half


def _separator(graph: sparse.csr_array, in_first_half: np.ndarray) -> np.ndarray:
    """Return a mask of the vertices of one half that touch the other half. It takes the half that has fewer."""
    first_rim = in_first_half & (graph @ ~in_first_half > 0)
    second_rim = ~in_first_half & (graph @ in_first_half > 0)
    return min(first_rim, second_rim, key=np.count_nonzero)

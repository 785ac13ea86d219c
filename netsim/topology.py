"""Who can hear whom, as a compressed list of directed links."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components


class Topology:
    """Each pair gives two links. Node i owns links `first[i]` to `first[i + 1]`, in order of `peer`.

    A link's number also names the row in which its owner keeps what it heard from that peer, so
    what is sent on link k lands in row `mirror[k]`.
    """

    def __init__(self, nodes: int, pairs: np.ndarray) -> None:
        owner = np.concatenate([pairs[:, 0], pairs[:, 1]]).astype(np.int64)
        peer = np.concatenate([pairs[:, 1], pairs[:, 0]]).astype(np.int64)
        order = np.lexsort((peer, owner))
        self.nodes = nodes
        self.links = len(order)
        self.owner = owner[order]
        self.peer = peer[order]
        self.pair = order % max(len(pairs), 1)
        self.first = np.searchsorted(self.owner, np.arange(nodes + 1))
        self.degree = np.diff(self.first)
        self.mirror = self.find(self.peer, self.owner)

    def of(self, node: int) -> slice:
        """Return the numbers of the links that a node owns."""
        return slice(self.first[node], self.first[node + 1])

    def find(self, owners: np.ndarray, peers: np.ndarray) -> np.ndarray:
        """The link from each owner to its peer, or -1 where there is none."""
        keys = np.append(self.owner * self.nodes + self.peer, self.nodes**2)
        wanted = np.asarray(owners) * self.nodes + peers
        links = np.searchsorted(keys, wanted)
        return np.where(keys[links] == wanted, links, -1)

    def matrix(self, weights: np.ndarray | None = None) -> csr_array:
        """Return the sparse adjacency matrix, with a weight for each link or else with ones."""
        values = np.ones(self.links) if weights is None else weights
        return csr_array((values, self.peer, self.first), shape=(self.nodes, self.nodes))

    def parts(self) -> np.ndarray:
        """For each node, the number of its connected part."""
        return connected_components(self.matrix(), directed=False)[1]

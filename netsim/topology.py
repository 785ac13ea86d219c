"""Who can hear whom, as a compressed list of directed links."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from netsim.streams import words_at


class Topology:
    """Each pair gives two links. Node i owns links `first[i]` to `first[i + 1]`, in order of `peer`.

    A link's number also names the row in which its owner keeps what it heard from that peer, so
    what is sent on link k lands in row `mirror[k]`.

    Args:
        nodes: The number of nodes.
        pairs: A row of two addresses for each pair.
        of_all_pairs: Whether the links stand for those of a complete graph, whose other links are never used. That is
            so where nodes move.
    """

    def __init__(self, nodes: int, pairs: np.ndarray, of_all_pairs: bool = False) -> None:
        self.of_all_pairs = of_all_pairs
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
        self._keys = np.append(self.owner * nodes + self.peer, nodes**2)
        self.mirror = self.find(self.peer, self.owner)

    def of(self, node: int) -> slice:
        """Return the numbers of the links that a node owns."""
        return slice(self.first[node], self.first[node + 1])

    def find(self, owners: np.ndarray, peers: np.ndarray) -> np.ndarray:
        """The link from each owner to its peer, or -1 where there is none."""
        wanted = np.asarray(owners) * self.nodes + peers
        links = np.searchsorted(self._keys, wanted)
        return np.where(self._keys[links] == wanted, links, -1)

    def link(self, owner: int, peer: int) -> int:
        """Return the link from one node to another, which must be its neighbour."""
        links = self.of(owner)
        return int(links.start + self.peer[links].searchsorted(peer))

    def random_words(self, rng: np.random.Generator) -> np.ndarray:
        """Draw 64 random bits for each link. With `of_all_pairs`, they do not depend on which other links there are."""
        if not self.of_all_pairs:
            return rng.bit_generator.random_raw(self.links)
        places = self.owner * (self.nodes - 1) + self.peer - (self.peer > self.owner)
        return words_at(rng, places, self.nodes * (self.nodes - 1))

    def matrix(self, weights: np.ndarray | None = None) -> csr_array:
        """Return the sparse adjacency matrix, with a weight for each link or else with ones."""
        values = np.ones(self.links) if weights is None else weights
        return csr_array((values, self.peer, self.first), shape=(self.nodes, self.nodes))

    def parts(self) -> np.ndarray:
        """For each node, the number of its connected part."""
        return connected_components(self.matrix(), directed=False)[1]

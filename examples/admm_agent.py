"""ADMM as an Agent. It minimizes half the sum, over pairs, of the squared excess of distance over range.

Each link has a copy z of both ends' positions, with scaled duals λ. Each end keeps the z and λ of its own position.
netsim run sensors-los --set protocol.name=examples/admm_agent.py:AdmmAgent --set network.start_error=20
"""

import numpy as np

import netsim

X, Z = 0, 1  # the kinds of message


class AdmmAgent(netsim.Agent):
    """Each period has two exchanges with every neighbour: first of positions, and then of their copies."""

    class Parameters(netsim.Parameters):
        penalty: float = 0.06
        """ADMM's ρ."""

    def run(self):
        """Repeat the x, z and λ steps for ever."""
        neighbours = self.node.neighbours.tolist()
        if self.estimate is None:
            self.estimate = self.node.rng.normal(size=self.node.dimensions)
        self.latest = {X: {}, Z: {}}  # by kind and sender; an older message stands in for a lost one
        duals = {neighbour: np.zeros(self.node.dimensions) for neighbour in neighbours}
        while True:
            # The x exchange: tell each neighbour this end of the link, x − λ.
            for neighbour in neighbours:
                self.send([X, *(self.estimate - duals[neighbour])], to=neighbour, integers=1)
            yield from self.listen()
            # The z step, and its exchange: the neighbour gets the link's copy of its own position.
            for neighbour, distance in zip(neighbours, self.node.ranges, strict=True):
                if neighbour in self.latest[X]:
                    far_end = self.latest[X][neighbour]
                    offset = self.estimate - duals[neighbour] - far_end
                    excess = max(0.0, 1 - distance / (np.linalg.norm(offset) or 1))
                    copy = far_end + excess * offset / (2 + self.parameters.penalty)
                    self.send([Z, *copy], to=neighbour, integers=1)
            yield from self.listen()
            # The x step averages the copies, and the λ step adds up what they still disagree by.
            copies = self.latest[Z]
            if copies and not self.node.is_anchor:
                self.estimate = np.mean([copy + duals[sender] for sender, copy in copies.items()], axis=0)
            for sender, copy in copies.items():
                duals[sender] += copy - self.estimate
            copies.clear()

    def listen(self):
        """Collect messages for half a period."""
        deadline = self.now + self.period / 2
        while message := (yield self.receive(timeout=max(0, deadline - self.now))):
            kind = message.values[0]
            self.latest[kind][message.sender] = message.values[1:]

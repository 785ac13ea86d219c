"""The experimenter's own SimPy processes, which see the truth and may inject faults."""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias

import numpy as np
import simpy

from netsim.errors import InputError, RunError, nearest, own_line
from nodes.faults import Fault, Injector
from nodes.node import Node
from scenarios.world.instance import Instance
from scenarios.world.source import SourceInstance


class Experiment:
    """The `sim` that each function in `netsim.run(…, processes=[…])` is called with.

    Attributes:
        env: The SimPy environment of the protocol. Its time is the true one, in seconds, and includes any ranging.
        ids: The id of each node, in order of address.
    """

    def __init__(self, instance: Instance, injector: Injector) -> None:
        self.env = injector.network.env
        self.ids = list(instance.layout.ids)
        self._instance = instance
        self._trajectories = instance.trajectories
        self._injector = injector
        self._addresses = {name: address for address, name in enumerate(self.ids)}

    def position(self, id: str) -> np.ndarray | None:
        """The true position of a node or of the source now, in metres, or None where that is not known."""
        instance = self._instance
        if isinstance(instance, SourceInstance) and id == instance.source_id:
            position = instance.source_at(self.env.now).copy()
        else:
            position = self._trajectories.true_position(self._node(id).address, self.env.now)
        position = position[: instance.layout.dimensions]
        return None if np.isnan(position).any() else position

    def estimate(self, id: str) -> np.ndarray | None:
        """The position that the node holds now, in metres, or None if it holds none or is down."""
        node = self._node(id)
        briefing = node.program.briefing
        if not (node.up and self._instance.estimating[node.address]):
            return briefing.position.copy() if node.up and briefing.position is not None else None
        belief = node.belief()
        state = node.program.protocol.estimate if belief is None else belief.state
        if state is None:
            return None
        position = np.array(state[: briefing.free_dimensions], float)
        return position if briefing.height is None else np.append(position, briefing.height)

    def crash(self, id: str) -> None:
        """Stop the node now, as a fault of the kind `crash` does."""
        node = self._active(id)
        if node.up:
            self._injector.apply(Fault(self._elapsed(), f"crash of {id}", stops=[node.address]))

    def restart(self, id: str) -> None:
        """Start the node anew, with none of its state, whether it is down or up."""
        node = self._active(id)
        stops = [node.address] if node.up else []
        self._injector.apply(Fault(self._elapsed(), f"restart of {id}", stops=stops, starts=[node.address]))

    def _elapsed(self) -> float:
        return self.env.now - self._injector.schedule.began

    def _node(self, name: str) -> Node:
        if name not in self._addresses:
            raise InputError(f"{name!r} is not a node of the network.{nearest(str(name), self.ids, 0.0)}")
        return self._injector.nodes[self._addresses[name]]

    def _active(self, name: str) -> Node:
        node = self._node(name)
        if self._instance.passive[node.address]:
            raise InputError(f"{name!r} is a ceiling LED, which runs no protocol. Name a unit.")
        return node


Experimenter: TypeAlias = Callable[[Experiment], Generator[simpy.Event, Any, Any]]


def start(function: Experimenter, experiment: Experiment) -> None:
    """Make `function(experiment)` a SimPy process. An exception in it names the function and the time."""
    name = getattr(function, "__name__", repr(function))
    steps = function(experiment) if callable(function) else None
    if not isinstance(steps, Generator):
        raise InputError(f"processes: {name} is not a generator function. Give a function of `sim` that has a yield.")

    def blamed() -> Generator[simpy.Event, Any, None]:
        try:
            yield from steps
        except MemoryError:
            raise
        except Exception as error:
            when = f"at {experiment.env.now:.6g} s of simulated time"
            raise RunError(
                f"The process {name} failed {when}: {type(error).__name__}: {error}{own_line(error)}"
            ) from error

    experiment.env.process(blamed())

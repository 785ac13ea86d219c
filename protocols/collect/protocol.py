"""`collect` runs any centralized solver, and counts the cost of carrying its data and its answers."""

from functools import cache
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, create_model

import nodes
from nodes import Reactive, Search
from protocols.central import Solver
from protocols.central_fit import CentralFit
from protocols.collect.messages import NO_TREE, Item
from protocols.collect.records import Records, pack_record, solve_records, unpack_answer
from protocols.collect.tree import Tree

FIRST_ASK = 10  # periods before a node that is in no tree asks for one
MOST_ASKS = 10  # after which it starts a tree of its own


class Collect(Reactive, name="collect"):
    """Gathers the measurements at one node, runs a centralized solver there, and sends the positions back."""

    solver: ClassVar[type[Solver]] = CentralFit
    USUAL_SOLVERS: ClassVar[dict[str, str]] = {"ranges": "central-fit", "source": "source-ls", "light": "light-ml"}

    class Parameters(nodes.Parameters):
        solver: str | None = None
        """The centralized solver. Its own parameters go beside this key. The default is `central-fit`, `source-ls` or
        `light-ml`, whichever fits the problem."""
        sink: int = Field(default=0, ge=0)
        """The row, counted from 0, of the node that starts as the sink. If the others do not hear from it, one of them
        takes over."""
        patience: Annotated[float, Search(values=[5.0, 10.0, 20.0, 40.0])] = Field(default=20.0, gt=0, le=1e6)
        """After this many periods without a new record, the sink solves with the records that it has."""

    @classmethod
    @cache
    def running(cls, solver: type[Solver]) -> type["Collect"]:
        """Return a subclass that runs this solver, and so has the solver's problem and parameters."""
        members = {
            "__module__": cls.__module__,
            "solver": solver,
            "problem": solver.problem,
            "divergence_hint": solver.divergence_hint,
            "revision": cls.revision + solver.revision - 1,
            "Parameters": create_model("Parameters", __base__=(cls.Parameters, solver.Parameters)),
        }
        return type(cls.__name__, (cls,), members)

    def setup(self) -> None:
        """Prepare the node's part in the tree. A sensor has no estimate of a source until the sink answers."""
        self.tree = SolvingTree(self, self.wait, self.parameters.patience)
        if self.problem == "source":
            self.estimate = None

    def wait(self, periods: float, *call: Any) -> None:
        """Set a timer in periods. `call` is the action, followed by its arguments."""
        self.after(periods * self.period, *call)

    def on_start(self) -> None:
        """Start the tree at the sink. Any other node waits to hear of a tree, unless it has no neighbours."""
        first_start = self.now < self.period  # after a restart there may be a tree already
        is_sink = first_start and self.node.address == self.parameters.sink
        if is_sink or not len(self.node.neighbours):
            self.tree.become_root()
            return
        jitter = self.node.rng.uniform(1, 1.5)
        delay = FIRST_ASK * jitter if first_start else 0.0
        self.wait(delay, self.look_for_a_tree, 0)

    def look_for_a_tree(self, asked: int) -> None:
        """Ask the neighbours for a tree, or start one. `asked` is how many times the node has asked so far."""
        if self.tree.id != NO_TREE:
            return
        if asked < MOST_ASKS:
            self.tree.ask()
            self.wait(self.node.rng.uniform(2, 6), self.look_for_a_tree, asked + 1)
        else:
            self.tree.become_root()

    def on_message(self, sender: int, values: np.ndarray) -> None:
        """Pass the message to the tree."""
        self.tree.on_message(sender, values)


class SolvingTree(Tree):
    """A tree whose root runs the solver of `collect`."""

    radio: Collect

    def record(self) -> Item:
        """Return the node's measurements, and what it knows of its position."""
        return pack_record(self.node)

    def solve(self, records: Records) -> list[Item]:
        """Run the solver, and pass its warnings on to the user."""
        solver = self.radio.solver(self.radio.parameters)
        answers = solve_records(self.node, records, solver.solve)
        self.radio.warnings += solver.warnings
        return answers

    def accept(self, answer: Item) -> None:
        """Take the position in the answer, if it has one, as the node's estimate."""
        position = unpack_answer(answer)
        if position is not None:
            self.radio.estimate = position
            self.radio._solved_elsewhere = self.depth > 0

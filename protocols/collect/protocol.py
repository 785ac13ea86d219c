"""`collect`: any centralized solver, at its true cost."""

from functools import cache
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, create_model

import nodes
from nodes import Reactive
from protocols.central import Solver
from protocols.central_fit import CentralFit
from protocols.collect import records
from protocols.collect.courier import Item
from protocols.collect.tree import NO_TREE, Tree

FIRST_ASK, ASKS = 10, 10  # periods before a node asks for a tree, and how often it does before it founds one


class Collect(Reactive, name="collect"):
    """Gathers the measurements at one node, runs a centralized solver there, and sends the positions back."""

    solver: ClassVar[type[Solver]] = CentralFit
    USUAL_SOLVERS: ClassVar[dict[str, str]] = {"ranges": "central-fit", "source": "source-ls", "light": "light-ml"}

    class Parameters(nodes.Parameters):
        solver: str | None = None
        """The centralized solver, its parameters beside it. By default `central-fit`, `source-ls` or `light-ml`."""
        sink: int = Field(default=0, ge=0)
        """The row, from 0, of the node that starts as the sink. If that one is not heard of, another takes over."""
        patience: float = Field(default=20.0, gt=0, le=1e6)
        """Periods without a new record, after which the sink solves with those that it has."""

    @classmethod
    @cache
    def running(cls, solver: type[Solver]) -> type["Collect"]:
        """The protocol that runs this solver, and so has its problem and its parameters."""
        members = {
            "solver": solver, "problem": solver.problem, "divergence_hint": solver.divergence_hint,
            "revision": cls.revision + solver.revision - 1, "__module__": cls.__module__,
            "Parameters": create_model("Parameters", __base__=(cls.Parameters, solver.Parameters)),
        }  # fmt: skip
        return type(cls.__name__, (cls,), members)

    def setup(self) -> None:
        self.tree = SolvingTree(self, self.wait, self.parameters.patience)
        if self.problem == "source":
            self.estimate = None

    def wait(self, periods: float, *call: Any) -> None:
        self.after(periods * self.period, *call)

    def on_start(self) -> None:
        first_life = self.now < self.period  # after a restart there may be a tree already
        if (self.node.address == self.parameters.sink and first_life) or not len(self.node.neighbours):
            self.tree.found()
        else:
            self.wait(first_life * FIRST_ASK * self.node.rng.uniform(1, 1.5), self.look_for_a_tree, 0)

    def look_for_a_tree(self, asked: int) -> None:
        if self.tree.name == NO_TREE and asked < ASKS:
            self.tree.ask()
            self.wait(self.node.rng.uniform(2, 6), self.look_for_a_tree, asked + 1)
        elif self.tree.name == NO_TREE:
            self.tree.found()

    def on_message(self, sender: int, values: np.ndarray) -> None:
        self.tree.on_message(sender, values)


class SolvingTree(Tree):
    radio: Collect

    def record(self) -> Item:
        return records.record_of(self.node)

    def solve(self, held: records.Records) -> list[Item]:
        solver = self.radio.solver(self.radio.parameters)
        found = records.answers(self.node, held, solver.solve)
        self.radio.warnings += solver.warnings
        return found

    def take(self, answer: Item) -> None:
        if answer.reals:
            self.radio.estimate = np.array(answer.reals)

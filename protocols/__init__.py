"""The algorithms. Scenarios choose one by its name in `BUILT_IN`."""

from netsim.model import built_in
from nodes import Protocol
from protocols.central import Solver

BUILT_IN: dict[str, type[Protocol] | type[Solver]] = built_in(__name__)

__all__ = ["BUILT_IN"]

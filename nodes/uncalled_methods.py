"""Warns about a method that belongs to another kind of protocol, such as `update` in an `Agent`."""

from collections.abc import Iterator
from functools import lru_cache
from inspect import isfunction, unwrap
from types import CodeType

from nodes.agent import Agent
from nodes.reactive import Reactive
from nodes.tracker import Tracker

# The base class in which netsim calls each method.
CALLED_IN = {"update": "Protocol", "on_start": "Reactive", "on_message": "Reactive", "run": "Agent"}


@lru_cache(maxsize=32)  # every node asks
def uncalled_method_warnings(kind: type) -> tuple[str, ...]:
    """Return a warning for each method of a protocol that netsim calls only in another kind of protocol.

    A method that the protocol's own code refers to is taken to be a helper, and gets no warning.
    """
    own_classes = [base for base in kind.__mro__ if not base.__module__.startswith("nodes.")]
    methods = [(name, member) for base in own_classes for name, member in vars(base).items() if isfunction(member)]
    defined = {name for name, _ in methods}
    used = {name for _, method in methods for name in _names_in(unwrap(method).__code__)}
    base_name, called = _called_methods(kind)
    return tuple(
        f"netsim never calls {kind.__name__}.{name}(), because the class is a netsim.{base_name}. "
        f"Call it from your own code, or subclass netsim.{CALLED_IN[name]} instead."
        for name in CALLED_IN
        if name in defined - used - called
    )


def _called_methods(kind: type) -> tuple[str, set[str]]:
    """Return the name of a protocol's base class, and the methods of `CALLED_IN` that netsim calls in it."""
    if issubclass(kind, Agent):
        return "Agent", {"run"}
    if issubclass(kind, Tracker):
        return "Tracker", {"on_start", "on_message"}
    if issubclass(kind, Reactive):
        return "Reactive", {"on_start", "on_message", "update"}
    return "Protocol", {"update"}


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the attributes and global names that some code refers to, including those in its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)

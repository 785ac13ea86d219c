"""Holds the protocol that one node runs, and reports where it failed."""

import sys
from collections.abc import Callable
from inspect import signature
from typing import Any

from netsim.errors import SettingError, own_line
from nodes.protocol import Briefing, Protocol, ProtocolError
from nodes.uncalled_methods import uncalled_method_warnings


class Program:
    """Builds one node's protocol, builds it anew at a restart, and says where it failed.

    `publish_logged` is called with the values of each `self.log`, if the run has subscribers.
    """

    def __init__(
        self,
        name: str,
        kind: type[Protocol],
        parameters: Any,
        briefing: Briefing,
        publish_logged: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        self.publish_logged = publish_logged
        self.name = name
        self.kind = kind
        self.parameters = parameters
        self.briefing = briefing
        self.reset(0.0)

    def reset(self, now: float) -> None:
        """Replace the protocol by a new one, which knows only its briefing."""
        self.protocol: Protocol = self.guarded(now, self._new_protocol)

    def guarded(self, now: float, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call some of the protocol's code. An exception in it names this node and the time `now`."""
        try:
            return function(*arguments)
        except Exception as error:
            raise self.failure(now, error) from error

    def failure(self, now: float, error: Exception) -> Exception:
        """The exception to raise in place of one that the protocol raised."""
        if isinstance(error, MemoryError):  # whoever asks last is not to blame
            return MemoryError()
        if isinstance(error, SettingError):
            return error
        where = own_line(error, getattr(sys.modules.get(self.kind.__module__), "__file__", None))
        problem = error if isinstance(error, ProtocolError) else f"{type(error).__name__}: {error}"
        return ProtocolError(
            f"{self.kind.__name__} failed on node {self.name} at {now:.6g} s of simulated time: {problem}{where}"
        )

    def _new_protocol(self) -> Protocol:
        try:
            protocol = self.kind(self.briefing, self.parameters)
        except TypeError:
            if not self._accepts_arguments():
                raise ProtocolError(
                    "its __init__() does not take a node and parameters. Rename it to setup(), which takes only self."
                ) from None
            raise
        for warning in uncalled_method_warnings(self.kind):
            protocol.warnings.append(warning)
        if self.publish_logged:
            protocol._publish_logged = self.publish_logged
            self.publish_logged(protocol._latest_logged or {})  # what setup() logged
        return protocol

    def _accepts_arguments(self) -> bool:
        try:
            signature(self.kind).bind(self.briefing, self.parameters)
        except TypeError:
            return False
        return True

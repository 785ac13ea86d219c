"""Streams every frame to a file in the Trace Event JSON format, which Perfetto opens."""

import json
from collections.abc import Sequence
from typing import TextIO


class Trace:
    """Writes a trace with one track per node. The methods take seconds, and the file holds microseconds."""

    def __init__(self, file: TextIO, names: Sequence[str]) -> None:
        self.write = file.write
        self.write('{"traceEvents":[\n{"ph":"M","pid":1,"name":"process_name","args":{"name":"nodes"}}')
        for node, name in enumerate(names):
            label = json.dumps({"name": name})
            self.write(f',\n{{"ph":"M","pid":1,"tid":{node + 1},"name":"thread_name","args":{label}}}')

    def frame(self, sender: int, kind: str, time: float, airtime: float, size: int, addressees: int) -> None:
        """Record a frame of `size` bytes that goes on the air at `time`."""
        self.write(
            f',\n{{"ph":"X","pid":1,"tid":{sender + 1},"name":"{kind}","ts":{1e6 * time:.3f},"dur":{1e6 * airtime:.3f},'
            f'"args":{{"bytes":{size},"addressees":{addressees}}}}}'
        )

    def loss(self, sender: int, time: float, receptions: int) -> None:
        """Record that so many of a frame's addressees lost it."""
        self.write(
            f',\n{{"ph":"i","s":"t","pid":1,"tid":{sender + 1},"name":"lost","ts":{1e6 * time:.3f},'
            f'"args":{{"receptions":{receptions}}}}}'
        )

    def close(self) -> None:
        """End the JSON document. The file itself stays open."""
        self.write("\n]}\n")

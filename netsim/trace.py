"""Streams every frame to a file in the Trace Event JSON format, which Perfetto opens."""

import json
from collections.abc import Sequence
from typing import TextIO

from netsim.events import Frame, Loss, Subscriber


class Trace(Subscriber):
    """Writes a trace with one track per node. The methods take seconds, and the file holds microseconds."""

    def __init__(self, file: TextIO, names: Sequence[str]) -> None:
        self.write = file.write
        self.write('{"traceEvents":[\n{"ph":"M","pid":1,"name":"process_name","args":{"name":"nodes"}}')
        for node, name in enumerate(names):
            label = json.dumps({"name": name})
            self.write(f',\n{{"ph":"M","pid":1,"tid":{node + 1},"name":"thread_name","args":{label}}}')

    def sent(self, frame: Frame) -> None:
        self.write(
            f',\n{{"ph":"X","pid":1,"tid":{frame.sender + 1},"name":"{frame.kind}","ts":{1e6 * frame.time:.3f},'
            f'"dur":{1e6 * frame.airtime:.3f},"args":{{"bytes":{frame.size},"addressees":{frame.addressees}}}}}'
        )

    def lost(self, time: float, losses: Sequence[Loss]) -> None:
        self.write(
            f',\n{{"ph":"i","s":"t","pid":1,"tid":{losses[0].frame.sender + 1},"name":"lost","ts":{1e6 * time:.3f},'
            f'"args":{{"receptions":{len(losses)}}}}}'
        )

    def close(self) -> None:
        """End the JSON document. The file itself stays open."""
        self.write("\n]}\n")

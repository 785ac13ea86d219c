"""Group polls, as in the DWM1001's PANS firmware and in Decawave's `twr_nranges_tdma`."""

from collections.abc import Generator
from typing import Any

from pydantic import Field

import nodes
from nodes import TICK_METRES, RangingScheme, Received, leaving_stamp, ticks_between
from nodes.schemes.timing import GUARD, LEAD, Stamped, double_sided_range, in_ticks, payload

POLL, RESPONSE, FINAL, REPORT = range(4)  # the first integer of each frame
REPORT_UNIT = 1e-4  # metres

Steps = Generator[Any, Any, None]


class GroupPoll(RangingScheme, name="group"):
    """A node names several anchors in one poll, and they answer in turn.

    A double-sided exchange with n anchors takes a poll, n responses, a final and n reports. A single-sided one takes
    only the poll and the responses, and removes the clock drift that the carrier shows.
    """

    class Parameters(nodes.Parameters):
        double_sided: bool = True
        """Whether the exchange is double-sided. Four ranges then take 10 frames, and otherwise 5."""
        gap: float = Field(default=0.2e-3, ge=3e-5, le=1)
        """The silence between the answers of two anchors, in seconds."""

    def setup(self) -> None:
        """Work out the timing of an exchange, which all nodes share."""
        node = self.node
        if node.moving and not node.anchors:
            self.refuse("ranging.method", 'a group poll needs anchors. Add some, or choose "broadcast".')
        self.group = node.nearest or self.USUAL_TARGETS
        if node.moving:
            self.group = min(self.group, len(node.anchors))
        self.answer_time = node.airtime(payload(1, 1))
        self.spacing = self.answer_time + self.parameters.gap
        self.responded: dict[int, tuple[int, int]] = {}  # by poller: the stamps of its poll and of the response here

        stamps = self.group + 2 if self.parameters.double_sided else 0
        longest = payload(1 + self.group, stamps)
        if longest > node.frame_payload:
            self.refuse(
                "measure.nearest",
                f"a group of {self.group} needs {longest} bytes, and a frame holds {node.frame_payload}. Lower it, or "
                "raise radio.largest_frame.",
            )
        least_reply = (node.airtime(longest) + node.delay + 3 * GUARD) * (1 + 2 * node.drift)
        if node.reply < least_reply:
            self.refuse(
                "ranging.reply",
                f"an answer after {node.reply:g} s would be too late to send, as the frame before it takes longer to "
                f"arrive. Raise it to {1.06 * least_reply:.2g} or more.",
            )

    def turn_length(self) -> float:
        """The time from the poll to the end of the last answer."""
        if self.node.moving and self.node.is_anchor:
            return 0.0
        half = self._answer_delay(self.group - 1)
        whole = 2 * half + self.node.reply if self.parameters.double_sided else half
        return LEAD + whole + self.answer_time + self.node.delay + 2 * GUARD

    def run(self) -> Steps:
        """Answer the polls of others, and poll in each turn."""
        while self.node.moving and self.node.is_anchor:
            self._answer((yield self.receive()))
        while True:
            turn = self.now + self.until_turn()
            if self.node.may_sleep:
                self.sleep()
            else:
                self.listen()
            while (message := (yield self.receive_until(turn))) is not None:
                self._answer(message)
            if targets := self.targets():
                yield from self._poll(targets)

    def _answer_delay(self, place: int) -> float:
        """The seconds from the start of a poll or a final to the answer of the node that it names in this place."""
        return self.node.reply + place * self.spacing

    def _poll(self, targets: list[int]) -> Steps:
        began = self.now + LEAD
        poll = self.send([POLL, *targets], integers=1 + len(targets), at=self.ticks + in_ticks(LEAD))
        responses = yield from self._answers(RESPONSE, targets, began)
        if not self.parameters.double_sided:
            for response in responses:
                round_trip = ticks_between(poll, response.rx_ticks)
                reply = response.values[1] / response.rate_ratio
                self.report_range(response.sender, TICK_METRES * (round_trip - reply) / 2, self.now - began)
            return
        if not responses:
            return

        final_delay = self._answer_delay(len(targets) - 1) + self.node.reply
        final = leaving_stamp(poll + in_ticks(final_delay))
        answered = [response.sender for response in responses]
        stamps = [poll, final, *(response.rx_ticks for response in responses)]
        self.send([FINAL, *answered, *stamps], integers=1 + len(answered), stamps=len(stamps), at=final)
        for report in (yield from self._answers(REPORT, answered, began + final_delay)):
            self.report_range(report.sender, REPORT_UNIT * report.values[1], self.now - began)

    def _answers(self, kind: int, senders: list[int], asked_at: float) -> Generator[Any, Any, list[Received]]:
        """Listen for the answers to a frame that leaves at `asked_at`, by the node's own clock."""
        answers = []
        for place in range(len(senders)):
            delay = self._answer_delay(place)
            guard = GUARD + 2 * self.node.drift * delay
            due = asked_at + delay
            if self.node.delayed_receive and due - guard > self.now:
                self.idle()
                yield self.wait(due - guard - self.now)
            self.listen()
            over = due + self.answer_time + self.node.delay + guard
            while (message := (yield self.receive_until(over))) is not None:
                if message.values[0] == kind and message.sender in senders:
                    answers.append(message)
        return answers

    def _answer(self, message: Received) -> None:
        kind, *contents = (int(value) for value in message.values.tolist())
        if kind == POLL and self.node.address in contents:
            self._respond(message, contents.index(self.node.address))
        if kind == FINAL and message.sender in self.responded:
            count = len(contents) // 2 - 1  # it holds an address and a stamp for each node, and two stamps of its own
            answered = contents[:count]
            if self.node.address in answered:
                self._report(message, answered.index(self.node.address), contents[count:])

    def _respond(self, poll: Received, place: int) -> None:
        response = leaving_stamp(poll.rx_ticks + in_ticks(self._answer_delay(place)))
        if self.parameters.double_sided:
            self.responded[poll.sender] = poll.rx_ticks, response
            self.send([RESPONSE], to=poll.sender, integers=1, at=response)
        else:
            reply = ticks_between(poll.rx_ticks, response)
            self.send([RESPONSE, reply], to=poll.sender, integers=1, stamps=1, at=response)

    def _report(self, final: Received, place: int, stamps: list[int]) -> None:
        poll_sent, final_sent, *responses_received = stamps
        poll_received, response_sent = self.responded.pop(final.sender)
        metres = double_sided_range(
            Stamped(poll_sent, poll_received),
            Stamped(response_sent, responses_received[place]),
            Stamped(final_sent, final.rx_ticks),
        )
        units = round(max(0.0, metres) / REPORT_UNIT)
        at = final.rx_ticks + in_ticks(self._answer_delay(place))
        self.send([REPORT, units], to=final.sender, integers=1, stamps=1, at=at)
        if not self.node.moving:
            self.report_range(final.sender, REPORT_UNIT * units)

"""How `frugal` nodes find their positions where paths to the anchors mislead, as they do around a hole.

Each node draws a map of its neighbours. Two neighbours' maps overlap, so one can be laid onto the other. In that way
each anchor's position is carried from map to map, until every node has the anchors in its own frame. Laying those onto
their true positions then places the node. No node computes another's position.
"""

import math
from collections.abc import Callable

import numpy as np

from nodes import Reactive
from protocols.frugal.map_geometry import Alignment, local_map
from protocols.frugal.map_messages import RANGE_LIST, Landmark, MapMessage, RangeList
from protocols.frugal.message import positions
from protocols.frugal.neighbourhood import Neighbourhood

MOST_ON_MAP = 24  # neighbours, the nearest first
WORTH_TELLING = 0.5  # an anchor's variance must shrink to this share to count as news
LEAST_VARIANCE = 1e-5  # rad², so that an anchor next door does not outweigh all the others
SOUND_MAP = 2.0  # standard deviations; a map with a larger RMS residual has NLOS ranges or a flip in it
USUAL_NOISE = 0.01  # of the median range
# In wake-ups:
SEND_GAP = 3
LIST_PATIENCE = 10  # for the neighbours' lists, beyond their repeats
QUIET = 8  # without news, after which a node that has all its anchors places itself
LONG_QUIET = 40  # the same for one that lacks some
LONGEST_STAGE = 150


class Stitching:
    """One node's part in the stage, which it goes through at most once. Any node can start it, and it spreads.

    Args:
        radio: The protocol that sends the messages.
        around: What that protocol knows of its neighbours and of the loss.
        place_at: Is called at the end with the estimated coordinates, in metres, if a sound map gave any.
    """

    def __init__(self, radio: Reactive, around: Neighbourhood, place_at: Callable[[np.ndarray], None]) -> None:
        self.radio = radio
        self.node = radio.node
        self.around = around
        self.place_at = place_at
        self.started = False
        self.active = False  # whether the node still expects a position from this stage
        self.now = 0  # wake-ups since the stage started
        self.broadcasts = np.empty((0, 0))
        self.news_at = 0
        self.next_send = 0.0
        self.list_sends = 0  # how many more times each is to be sent
        self.map_sends = 0
        self.landmark_sends = 0
        self.lists: dict[int, RangeList] = {}  # by address
        self.members = np.zeros(0, int)  # the addresses on the map, with the node's own first
        self.points: np.ndarray | None = None
        self.map_residual = 0.0
        self.unread: list[tuple[int, MapMessage]] = []
        self.alignments: dict[int, tuple[Alignment, float]] = {}  # from each neighbour's map, with the variance added
        self.landmarks: dict[int, Landmark] = {}

    def start(self) -> None:
        """Begin by telling the neighbours this node's ranges."""
        self.started = True
        self.active = True
        self.list_sends = 1 + self.around.repeats_needed()

    def on_message(self, row: int, values: np.ndarray) -> None:
        """Take a message of this stage from the neighbour in that row."""
        if not self.started:
            self.start()
        sender = int(self.node.neighbours[row])
        if values[0] == RANGE_LIST:
            self.lists[sender] = RangeList.unpack(values)
        else:
            self.unread.append((sender, MapMessage.unpack(values, self.node.free_dimensions)))

    def wake(self, broadcasts: np.ndarray) -> None:
        """Do what is due at this wake-up, given the neighbours' latest `broadcasts`."""
        self.broadcasts = broadcasts
        self.now += 1
        if not (self.active or self.unread or self.landmark_sends):
            return
        if self.points is None and self._has_its_lists():
            self._draw_map()
        if self.points is not None:
            for sender, message in self.unread:
                self._read_map(sender, message)
            self.unread.clear()
        if self.now >= self.next_send:
            self._send()
        if self.active and self._is_over():
            self.active = False
            self._place()

    def _own_list(self) -> RangeList:
        """Where heights are known, the ranges are those in the horizontal plane."""
        node = self.node
        ranges = node.ranges
        if node.height is not None:
            rises = np.nan_to_num(positions(self.broadcasts, node.dimensions)[:, 2] - node.height)
            ranges = np.sqrt(np.maximum(ranges**2 - rises**2, 0))
        nearest = np.argsort(ranges, kind="stable")[:MOST_ON_MAP]
        return RangeList(node.neighbours[nearest], ranges[nearest])

    def _has_its_lists(self) -> bool:
        if self.list_sends:
            return False
        patience = LIST_PATIENCE + SEND_GAP * self.around.repeats_needed()
        return len(self.lists) == len(self.node.neighbours) or self.now > patience

    def _draw_map(self) -> None:
        node = self.node
        own = self._own_list()
        self.members = np.append(node.address, own.addresses)
        rows = {address: row for row, address in enumerate(self.members.tolist())}
        ranges = np.full((len(rows), len(rows)), np.nan)
        for address, listed in (self.lists | {node.address: own}).items():
            if address in rows:
                for other, metres in zip(listed.addresses.tolist(), listed.ranges.tolist(), strict=True):
                    if other in rows:
                        ranges[rows[address], rows[other]] = metres
        self.lists.clear()
        if len(rows) <= node.free_dimensions:  # too few to overlap with any other map
            self.points = np.zeros((len(rows), node.free_dimensions))
            return
        self.points, self.map_residual = local_map(np.fmin(ranges, ranges.T), node.free_dimensions)
        self.map_sends = 1 + self.around.repeats_needed()
        self.news_at = self.now
        if node.position is not None:
            self._note(Landmark(node.address, 0.0, node.position[: node.free_dimensions], self.points[0]))

    def _read_map(self, sender: int, message: MapMessage) -> None:
        assert self.points is not None
        if len(message.addresses) and sender not in self.alignments:
            _, theirs, ours = np.intersect1d(message.addresses, self.members, return_indices=True)
            if len(ours) > self.node.free_dimensions:
                alignment = Alignment.between(message.points[theirs], self.points[ours])
                error = alignment.residual + max(self.map_residual, self.node.sigma)
                self.alignments[sender] = alignment, (error / max(alignment.thickness, 1e-12)) ** 2
        if sender in self.alignments:
            alignment, variance = self.alignments[sender]
            for landmark in message.landmarks:
                self._note(
                    landmark._replace(variance=landmark.variance + variance, on_map=alignment.apply(landmark.on_map))
                )

    def _note(self, landmark: Landmark) -> None:
        """Keep the anchors that came through the best-fitting maps, as many as the node keeps paths to."""
        is_new = landmark.address not in self.landmarks
        variance_so_far = math.inf if is_new else self.landmarks[landmark.address].variance
        if is_new and len(self.landmarks) == len(self.around.table):
            worst = max(self.landmarks.values(), key=lambda held: held.variance)
            variance_so_far = worst.variance
            if landmark.variance < worst.variance:
                del self.landmarks[worst.address]
        if landmark.variance < variance_so_far:
            self.landmarks[landmark.address] = landmark
        if landmark.variance < WORTH_TELLING * variance_so_far:
            self.news_at = self.now
            self.landmark_sends = 1 + self.around.repeats_needed() // 2

    def _send(self) -> None:
        if self.list_sends:
            self.list_sends -= 1
            values, integers = self._own_list().pack()
        elif self.landmark_sends and self.points is not None:
            self.landmark_sends -= 1
            rows = slice(None) if self.map_sends else slice(0)
            self.map_sends = max(0, self.map_sends - 1)
            values, integers = MapMessage(self.members[rows], self.points[rows], list(self.landmarks.values())).pack()
        else:
            return
        self.radio.send(values, integers=integers)
        self.next_send = self.now + SEND_GAP * (0.5 + self.node.rng.random())

    def _is_over(self) -> bool:
        if self.now > LONGEST_STAGE:
            return True
        has_all = len(self.landmarks) >= len(self.around.known_paths())
        return self.points is not None and self.now - self.news_at > (QUIET if has_all else LONG_QUIET)

    def _place(self) -> None:
        if self.points is None or self.node.is_anchor or len(self.landmarks) <= self.node.free_dimensions:
            return
        landmarks = self.landmarks.values()
        alignment = Alignment.between(
            np.array([landmark.on_map for landmark in landmarks]),
            np.array([landmark.position for landmark in landmarks]),
            np.array([1 / math.sqrt(landmark.variance + LEAST_VARIANCE) for landmark in landmarks]),
        )
        if self.map_residual <= SOUND_MAP * max(self.node.sigma, USUAL_NOISE * self.around.median_range):
            self.place_at(alignment.apply(self.points[0]))

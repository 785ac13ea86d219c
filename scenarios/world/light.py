"""Visible light: VLC units find themselves from the power that they receive from ceiling LEDs and each other."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from netsim.errors import InputError, SettingError, counted, some
from netsim.paths import Paths
from nodes.measurements.light import Light, LightBriefing, Sightlines, physical_sigma, with_noise
from nodes.measurements.model import Measurement
from protocols.light.likelihood import LightData, fit_light, fixable, light_bounds, weighting
from scenarios.inputs.light_file import read_light
from scenarios.inputs.room import Room
from scenarios.schema import limits
from scenarios.schema.light import PAPER_SIGMA, LightSettings
from scenarios.schema.setup import Setup
from scenarios.world.groups import with_groups
from scenarios.world.static import EXACT, StaticInstance
from scenarios.world.walls import floor_plan


@dataclass(eq=False)
class LightInstance(StaticInstance):
    """Ceiling LEDs are anchors without links. Two units are a pair where either has a reading of the other."""

    problem, unit = "light", "W"
    room: Room
    lines: Sightlines  # in order of the receiving unit
    readings: np.ndarray  # of each line, in watts
    light: LightSettings
    seed: int

    @property
    def passive(self) -> np.ndarray:
        return self.layout.is_anchor

    @cached_property
    def solvable(self) -> np.ndarray:
        return fixable(self.layout.is_anchor, self.lines) & self.estimating

    @cached_property
    def useful(self) -> np.ndarray:
        """The lines whose two ends can be placed."""
        return (self.solvable | self.layout.is_anchor)[self.lines.leds.node]

    @property
    def scale(self) -> float:
        """The room's height."""
        return self.light.room[2]

    def briefing(self, node: int, seed: int) -> LightBriefing:
        own = slice(*np.searchsorted(self.lines.photodiodes.node, [node, node + 1]))
        told, lines = self.common_briefing(node, seed), self.lines[np.arange(own.start, own.stop)]
        return LightBriefing(
            ranges=np.full(len(told["neighbours"]), np.nan),
            sigma=0.0,
            lines=lines,
            readings=self.readings[own].copy(),
            ceiling=self.fixed[lines.leds.node],
            sigmas=light_sigmas(self.light, lines, self.readings[own]),
            box=self.room.box,
            **told,
        )

    def gathered(self) -> LightData:
        given, lines, readings = self.at_known_heights(self.fixed), self.lines[self.useful], self.readings[self.useful]
        sigmas = weighting(light_sigmas(self.light, lines, readings), readings)
        return LightData(given, self.free, lines, readings, sigmas, self.room.box, self.seed)

    def link_light(self) -> tuple[np.ndarray, np.ndarray]:
        """For each link of `topology`, the watts that its peer receives from its owner, and that photodiode's area.

        The best LED and photodiode count, whatever `sees` lists. Where either unit has no true position, the
        measured readings stand in. Out of view the power is 0, and the area that of the peer's first photodiode.
        """
        topology = self.topology
        located = self.layout.has_position
        modelled = self.room.lines_between(topology.owner, topology.peer)
        modelled = modelled[located[modelled.ends].all(axis=1)]
        measured = ~located[self.lines.ends].all(axis=1) & self.estimating[self.lines.leds.node]
        links = Paths(topology.owner, topology.peer, self.lengths[topology.pair])
        return self.room.strongest(
            links,
            [(modelled, modelled.received(self.layout.positions)), (self.lines[measured], self.readings[measured])],
        )

    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        return fit_light(start, self.gathered())

    @property
    def ends(self) -> np.ndarray:
        return self.lines.ends[self.useful]

    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        """In watts."""
        predicted = self.lines[self.useful].model(np.nan_to_num(estimates))[0]
        return np.where(np.isnan(estimates[self.ends, 0]).any(axis=1), np.nan, predicted - self.readings[self.useful])

    @property
    def stated_noise(self) -> np.ndarray | None:
        if self.light.readings is not None and self.light.sigma is None:
            return None
        return np.maximum(
            light_sigmas(self.light, self.lines[self.useful], self.readings[self.useful]), self.least_noise
        )

    @property
    def least_noise(self) -> float:
        return EXACT * float(np.abs(self.readings).max(initial=1e-30))

    def _keeping(self, pairs: np.ndarray, gone: np.ndarray) -> Self:
        kept = ~gone[self.lines.ends].any(axis=1)
        return replace(super()._keeping(pairs, gone), lines=self.lines[kept], readings=self.readings[kept])

    def _bounds(self) -> np.ndarray:
        if self.light.noise != "gaussian":
            return np.full(len(self.layout.ids), np.nan)
        lines = self.lines[self.useful]
        power = lines.model(self.goal)[0]
        # That shot noise grows with the power says something of it too, but far too little to show.
        sigmas = light_sigmas(self.light, lines, power)
        if self.light.readings is not None and self.light.sigma is None:
            sigmas[:] = np.sqrt(np.mean((self.readings[self.useful] - power) ** 2))
        return light_bounds(self.goal, self.free, lines, np.maximum(sigmas, 1e-14 * (power.max() or 1.0)))


def light_instance(setup: Setup, light: LightSettings) -> LightInstance:
    room = Room(light)
    notes: list[str] = []
    listed, walls = listed_leds(light, room), floor_plan(setup, notes)
    if light.readings is None:
        lines = room.lines(*_in_view(room, listed, notes).T)
        power = lines.received(room.layout.positions)
        readings = with_noise(power, light_sigmas(light, lines, power), light.noise, setup.settings.seed)
        if walls is not None:  # after the noise is drawn, so that the other readings stay the same
            clear = ~walls.blocks_light(*room.layout.positions[lines.ends.T])
            lines, readings = lines[clear], readings[clear]
    else:
        ends, readings = read_light(setup.files[light.readings], room, notes)
        kept = np.array([diode not in listed or led in listed[diode] for diode, led in ends.tolist()])
        if not kept.all():
            notes.append(f"Left out {counted(int((~kept).sum()), 'reading')} of LEDs that `sees` does not list.")
        lines, readings = room.lines(*ends[kept].T), readings[kept]
    fixed = room.layout.is_anchor[lines.leds.node]
    if not fixed.any():
        raise SettingError(
            "light.units" if light.readings is None else "light.readings",
            "no photodiode reads a ceiling LED. Check orientations, `field_of_view`, `sees`, walls and any readings.",
        )
    pairs = np.unique(np.sort(lines.ends[~fixed & light.cooperate], axis=1), axis=0)
    lengths = np.nan_to_num(room.layout.distances(pairs), nan=light.room[2])
    used = fixed | light.cooperate  # chosen after the noise is drawn, so that the ceiling's readings stay the same
    layout = with_groups(room.layout, setup.settings.groups)
    instance = LightInstance(
        layout, pairs, lengths, light.known_heights, notes, light.readings is None,
        room, lines[used], readings[used], light, setup.settings.seed, walls=walls,
    )  # fmt: skip
    counts = np.bincount(instance.lines.ends[instance.useful].ravel(), minlength=len(room.layout.ids))
    if (loose := counts < instance.free.sum(axis=1)).any():
        notes.append(f"Fewer readings than unknown coordinates, so not fixed to a point: {room.layout.names(loose)}.")
    return instance


def light_sigmas(light: LightSettings, lines: Sightlines, power: np.ndarray) -> np.ndarray:
    if light.sigma == "physical":
        return physical_sigma(power, light.bandwidth, lines.photodiodes.area)
    return np.full(len(lines), PAPER_SIGMA if light.sigma is None else light.sigma, float)


def listed_leds(light: LightSettings, room: Room) -> dict[int, set[int]]:
    """The LEDs of each photodiode that has `sees`."""
    listed = {}
    for node, unit in enumerate(light.units):
        for number, (row, diode) in enumerate(zip(room.photodiode_names.of(node), unit.photodiodes, strict=True), 1):
            if diode.sees is not None:
                key = f"light.units[{node + 1}].photodiodes[{number}].sees"
                try:
                    listed[row] = {led for name in diode.sees for led in room.led_names.find(name)}
                except InputError as error:
                    raise SettingError(key, str(error)) from None
                if listed[row].intersection(room.led_names.of(node)):
                    raise SettingError(key, f"names {unit.id} itself. Remove that entry.")
    return listed


def _in_view(room: Room, listed: dict[int, set[int]], notes: list[str]) -> np.ndarray:
    """Rows of (photodiode, LED). They depend on the geometry alone."""
    found, dark, count = [], [], 0
    for diode, node in enumerate(room.photodiodes.node):
        leds = np.array(sorted(listed[diode]), np.int64) if diode in listed else np.flatnonzero(room.leds.node != node)
        ends = np.column_stack([np.full(len(leds), diode), leds])
        lit = room.lines(*ends.T).received(room.layout.positions) > 0
        if diode in listed:
            dark += [f"{room.layout.ids[sender]} from {room.layout.ids[node]}" for sender in room.leds.node[leds[~lit]]]
        found.append(ends[lit])
        if (count := count + int(lit.sum())) > limits.PAIRS:
            raise SettingError(
                "light.units", f"have more than {limits.PAIRS:,} LEDs in view. Narrow `field_of_view`, or give `sees`."
            )
    if dark:
        notes.append(f"Listed in `sees` but out of view, and so not read: {some(dark)}.")
    return np.concatenate(found)


def light_models(light: LightSettings, room: Room) -> tuple[list[Measurement], np.ndarray]:
    """One for each line of sight, with its observer and its source."""
    listed = listed_leds(light, room)
    ends = [
        (diode, led)
        for diode, node in enumerate(room.photodiodes.node)
        for led in sorted(listed.get(diode, np.flatnonzero(room.leds.node != node)))
    ]
    lines = room.lines(*np.array(ends, np.int64).reshape(-1, 2).T)
    each = [lines[[k]] for k in range(len(lines))]
    return [Light(line, partial(light_sigmas, light, line)) for line in each], lines.ends

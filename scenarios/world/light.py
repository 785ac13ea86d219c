"""Visible light: VLC units find themselves from the power that they receive from ceiling LEDs and each other."""

from dataclasses import dataclass, fields, replace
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
from scenarios.world.corrections import with_corrections
from scenarios.world.groups import with_groups
from scenarios.world.static import EXACT, StaticInstance
from scenarios.world.streams import NOBODY, MeasuredData, Streams, Values, places_of
from scenarios.world.walls import floor_plan


@dataclass(eq=False)
class LightInstance(StaticInstance):
    """Static VLC units that measure received light.

    Ceiling LEDs are anchors without links. Two units are a pair if either one measures the other.
    """

    problem = "light"
    unit = "W"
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
        """A mask of the lines of sight whose two ends can be localized."""
        return (self.solvable | self.layout.is_anchor)[self.lines.leds.node]

    @property
    def scale(self) -> float:
        """The room's height, in metres."""
        return self.light.room[2]

    def briefing(self, node: int, seed: int) -> LightBriefing:
        rows = slice(*np.searchsorted(self.lines.photodiodes.node, [node, node + 1]))
        lines = self.lines[np.arange(rows.start, rows.stop)]
        common = self.common_briefing(node, seed)
        return LightBriefing(
            ranges=np.full(len(common["neighbours"]), np.nan),
            sigma=0.0,
            lines=lines,
            readings=self.readings[rows].copy(),
            ceiling=self.fixed[lines.leds.node],
            sigmas=light_sigmas(self.light, lines, self.readings[rows]),
            box=self.room.box,
            **common,
        )

    def gathered(self) -> LightData:
        lines = self.lines[self.useful]
        readings = self.readings[self.useful]
        return LightData(
            positions=self.at_known_heights(self.fixed),
            free=self.free,
            lines=lines,
            readings=readings,
            sigmas=weighting(light_sigmas(self.light, lines, readings), readings),
            box=self.room.box,
            seed=self.seed,
        )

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
        """Return the predicted minus the measured power of each useful line, in watts."""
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
        # Shot noise grows with the power, and so carries information too. That is negligible, and is left out.
        sigmas = light_sigmas(self.light, lines, power)
        if self.light.readings is not None and self.light.sigma is None:
            sigmas[:] = np.sqrt(np.mean((self.readings[self.useful] - power) ** 2))
        return light_bounds(self.goal, self.free, lines, np.maximum(sigmas, 1e-14 * (power.max() or 1.0)))


def light_instance(setup: Setup, light: LightSettings) -> LightInstance:
    """Build the problem of a room with static VLC units, from simulated or measured powers."""
    seed = setup.settings.seed
    room = Room(light, seed)
    notes: list[str] = []
    listed = listed_leds(light, room)
    walls = floor_plan(setup, notes)
    if light.readings is None:
        lines = room.lines(*_in_view(room, listed, notes).T)
        power = lines.received(room.layout.positions)
        readings = with_noise(power, light_sigmas(light, lines, power), light.noise, seed)
        if walls is not None:  # after the noise is drawn, so that the other measurements stay the same
            clear = ~walls.blocks_light(*room.layout.positions[lines.ends.T])
            lines = lines[clear]
            readings = readings[clear]
    else:
        ends, readings = read_light(setup.files[light.readings], room, notes)
        kept = np.array([diode not in listed or led in listed[diode] for diode, led in ends.tolist()])
        if not kept.all():
            left_out = counted(int((~kept).sum()), "measurement")
            notes.append(f"The run leaves out {left_out} of LEDs that `sees` does not list.")
        lines = room.lines(*ends[kept].T)
        readings = readings[kept]
        lines, readings = _corrected(setup, room, lines, readings)

    from_ceiling = room.layout.is_anchor[lines.leds.node]
    if light.hall and not from_ceiling.any():
        raise SettingError("light.hall", "no unit sees a ceiling LED. Lower its spacing, or widen its field_of_view.")
    if not from_ceiling.any():
        raise SettingError(
            "light.units" if light.readings is None else "light.readings",
            "no photodiode reads a ceiling LED. Check orientations, `field_of_view`, `sees`, walls and any readings.",
        )
    pairs = np.unique(np.sort(lines.ends[~from_ceiling & light.cooperate], axis=1), axis=0)
    # The lines are chosen after the noise is drawn, so that the ceiling's measurements stay the same.
    used = from_ceiling | light.cooperate
    instance = LightInstance(
        layout=with_groups(room.layout, setup.settings.groups),
        pairs=pairs,
        lengths=np.nan_to_num(room.layout.distances(pairs), nan=light.room[2]),
        known_heights=light.known_heights,
        notes=notes,
        simulated=light.readings is None,
        room=room,
        lines=lines[used],
        readings=readings[used],
        light=light,
        seed=seed,
        walls=walls,
    )
    if light.readings is not None:
        instance.measured = MeasuredData(_streams(room, instance.lines, instance.readings), [], setup.settings)
    measurement_counts = np.bincount(instance.lines.ends[instance.useful].ravel(), minlength=len(room.layout.ids))
    underdetermined = measurement_counts < instance.free.sum(axis=1)
    if underdetermined.any():
        notes.append(
            "These units have fewer measurements than unknown coordinates, so they are not fixed to a point: "
            f"{room.layout.names(underdetermined)}."
        )
    return instance


def _streams(room: Room, lines: Sightlines, powers: np.ndarray) -> Streams:
    layout = room.layout
    values = Values.of(0.0, lines.photodiodes.node, lines.leds.node, NOBODY, 0, powers)
    return Streams(layout.ids, layout.is_anchor, places_of(layout), ("power",), values)


def _corrected(setup: Setup, room: Room, lines: Sightlines, powers: np.ndarray) -> tuple[Sightlines, np.ndarray]:
    """Apply the scenario's corrections to the measured powers, which are in watts."""
    corrections = setup.settings.corrections
    units = {room.layout.ids[node] for node in np.flatnonzero(~room.layout.is_anchor)}
    for number, correction in enumerate(corrections, 1):
        if not correction.is_of_measurements or (correction.swap and units.intersection(map(str, correction.nodes))):
            raise SettingError(
                f"corrections[{number}]",
                "for light, it can change powers and swap ceiling LEDs. Correct anything else under [light].",
            )
    values = with_corrections(_streams(room, lines, powers), corrections, nodes_move=False).values
    values = values[~np.isnan(values.value)]
    return lines_of(room, lines, values), values.value


def lines_of(room: Room, lines: Sightlines, values: Values) -> Sightlines:
    """Return the line of sight of each value. The values came from these `lines`, but ceiling LEDs may be swapped."""
    lines = lines[values.source]
    is_swapped = values.other != lines.leds.node
    if not is_swapped.any():
        return lines
    new_leds = room.leds[room.leds.node.searchsorted(values.other)]
    for column in fields(new_leds):
        getattr(lines.leds, column.name)[is_swapped] = getattr(new_leds, column.name)[is_swapped]
    return lines


def light_sigmas(light: LightSettings, lines: Sightlines, power: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each line's measurement in watts, given its received `power` in watts."""
    if light.sigma == "physical":
        return physical_sigma(power, light.bandwidth, lines.photodiodes.area)
    return np.full(len(lines), PAPER_SIGMA if light.sigma is None else light.sigma, float)


def listed_leds(light: LightSettings, room: Room) -> dict[int, set[int]]:
    """Map each photodiode that has a `sees` list to the LEDs on that list. Both are rows of the room's tables."""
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
    """Return a row of (photodiode, LED) for each LED that a photodiode sees. This depends on the geometry alone."""
    ids = room.layout.ids
    visible = []
    listed_but_unseen = []
    count = 0
    for diode, node in enumerate(room.photodiodes.node):
        leds = np.array(sorted(listed[diode]), np.int64) if diode in listed else np.flatnonzero(room.leds.node != node)
        ends = np.column_stack([np.full(len(leds), diode), leds])
        lit = room.lines(*ends.T).received(room.layout.positions) > 0
        if diode in listed:
            listed_but_unseen += [f"{ids[sender]} from {ids[node]}" for sender in room.leds.node[leds[~lit]]]
        visible.append(ends[lit])
        count += int(lit.sum())
        if count > limits.PAIRS:
            raise SettingError(
                "light.units", f"have more than {limits.PAIRS:,} LEDs in view. Narrow `field_of_view`, or give `sees`."
            )
    if listed_but_unseen:
        notes.append(
            f"These LEDs are listed in `sees` but are out of view, so they are not measured: {some(listed_but_unseen)}."
        )
    return np.concatenate(visible)


def light_models(light: LightSettings, room: Room) -> tuple[list[Measurement], np.ndarray]:
    """Return a measurement model for each line of sight, and a row with the observer and the source of each."""
    listed = listed_leds(light, room)
    ends = [
        (diode, led)
        for diode, node in enumerate(room.photodiodes.node)
        for led in sorted(listed.get(diode, np.flatnonzero(room.leds.node != node)))
    ]
    lines = room.lines(*np.array(ends, np.int64).reshape(-1, 2).T)
    single_lines = [lines[[row]] for row in range(len(lines))]
    return [Light(line, partial(light_sigmas, light, line)) for line in single_lines], lines.ends

"""From a scenario to an instance, for each kind of problem."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from netsim.errors import InputError, SettingError
from nodes.protocol import ANY_PROBLEM
from protocols import BUILT_IN
from protocols.collect.protocol import Collect
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs.advice import question_about_times
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.light import light_instance
from scenarios.world.mixed_measurements import readings_instance
from scenarios.world.moving import track_instance
from scenarios.world.moving_source import moving_source_instance
from scenarios.world.ranges import RangeInstance, layout_of, range_instance
from scenarios.world.relative import RelativeInstance
from scenarios.world.source import source_instance
from scenarios.world.static_tdoa import tdoa_instance

DESCRIPTIONS = {
    "ranges": "cooperative ranging",
    "source": "a source problem",
    "light": "visible light",
    "readings": "localization from other readings than ranges",
    "tdoa": "localization of static tags by TDoA",
    "tracks": "tracking",
}
BUILDERS: dict[str, Callable[[Setup], Instance]] = {
    "tracks": track_instance,
    "readings": readings_instance,
    "tdoa": tdoa_instance,
}


def build_instance(setup: Setup) -> Instance:
    """Build the problem that a scenario poses.

    With one non-anchor and no `network.source`, ranges may pose a cooperative problem or a source problem. The
    protocol then decides.
    """
    if setup.posed in BUILDERS:
        _require(setup, setup.posed)
        return BUILDERS[setup.posed](setup)
    light = setup.settings.light
    if light is not None:
        _require(setup, "light")
        return light_instance(setup, light)
    wanted = setup.protocol.kind.problem
    layout = layout_of(setup)
    if setup.settings.network.source is not None or (wanted == "source" and (~layout.is_anchor).sum() == 1):
        _require(setup, "source")
        if setup.motion:
            return moving_source_instance(setup, layout)
        return source_instance(setup, layout)
    _require(setup, "ranges")
    if not layout.is_anchor.any():
        return _relative(setup, layout)
    if layout.is_anchor.sum() == 1:
        relative = _about_one_anchor(setup, layout)
        if relative is not None:
            return relative
    return range_instance(setup, layout, RangeInstance)


def _relative(setup: Setup, layout: Layout) -> Instance:
    if layout.datum is not None and not layout.has_position.all():  # what sets the frame is no truth to be judged by
        layout = replace(layout, positions=np.where(np.arange(layout.dimensions) < 2, np.nan, layout.positions))
    instance = range_instance(setup, layout, RelativeInstance)
    assert isinstance(instance, RelativeInstance)
    if not np.isnan(instance.fixed[:, 0]).all():
        instance.notes.append(instance.frame_note())
    return instance


def _about_one_anchor(setup: Setup, layout: Layout) -> Instance | None:
    """Treat a single anchor as the datum of a relative frame, if the ranges are measured and there are no guesses.

    Otherwise all nodes would start from the anchor's position, and would stay on one line.
    """
    network = setup.settings.network
    if not (network.ranges and network.cooperate and np.isnan(layout.starts[~layout.is_anchor, 0]).all()):
        return None
    datum = np.where(layout.is_anchor[:, None], layout.positions, np.nan)
    with suppress(InputError):  # no three nodes range to each other
        return _relative(setup, replace(layout, is_anchor=layout.is_anchor & False, datum=datum))
    return None


def instance_key(setup: Setup) -> str:
    """Return a text that is equal for scenarios that share an instance, and so also share a reference."""
    sections = {"seed", "network", "columns", "ranging", "light", "groups", "motion", "measure", "recording"}
    shaping = setup.settings.model_dump(include=sections | {"corrections"})
    model_parameters = [model.parameters.model_dump() for model in (setup.motion, *setup.measurements) if model]
    return json.dumps([shaping, model_parameters, setup.protocol.kind.problem])


def _require(setup: Setup, posed: str) -> None:
    """Raise a `SettingError` unless the protocol solves the kind of problem that is posed."""
    wanted = setup.protocol.kind.problem
    if wanted in (posed, ANY_PROBLEM):
        return
    suitable = []
    for name, kind in BUILT_IN.items():
        solves_it = posed == kind.problem or posed in getattr(kind, "_variants", ())
        if solves_it or (name == "collect" and posed in Collect.USUAL_SOLVERS):
            suitable.append(name)
    message = (
        f"{setup.protocol.name} is for {DESCRIPTIONS.get(wanted, wanted)}, but this scenario is "
        f"{DESCRIPTIONS[posed]}. These fit: {', '.join(sorted(suitable))}."
    )
    if wanted == "tracks" and setup.settings.recording:
        message += f" {question_about_times(setup.files[setup.settings.recording.path])}"
    if wanted == "source" and not setup.settings.light:
        message += " Or name the node to find as network.source."
    raise SettingError("protocol.name", message)

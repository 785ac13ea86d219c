"""Reads the recording that a scenario names, as it is written. Corrections are applied later."""

from dataclasses import replace

from netsim.errors import SettingError
from scenarios.inputs.logs.bags import Topic
from scenarios.inputs.logs.mrclam import read_mrclam
from scenarios.inputs.logs.nodes import at_height, lacks_height
from scenarios.inputs.logs.reader import Source, read_logs
from scenarios.inputs.recording import Recording
from scenarios.schema import moving
from scenarios.schema.files import is_mrclam
from scenarios.schema.setup import Setup


def read_recording(setup: Setup) -> Recording:
    """Returns a scenario's recording, with a column for each of its kinds of measurement."""
    settings = setup.settings
    assert settings.recording is not None
    file = setup.files[settings.recording.path]
    kinds = tuple(choice.kind.column or choice.kind.__name__.lower() for choice in setup.measurements)
    if is_mrclam(file):
        return read_mrclam(file, kinds)
    source = Source(
        file=file,
        kinds=kinds,
        timed=setup.posed != "readings",
        nodes=setup.files.get(settings.network.nodes or ""),
        truth=setup.files.get(settings.recording.truth or ""),
        topics=tuple(map(_hashable, settings.recording.topics)),
        unit=settings.ranging.unit,
        time_unit=settings.recording.time_unit,
    )
    recording = read_logs(source)
    height = settings.recording.height
    if height is None or not source.timed:
        return recording
    if not lacks_height(recording.layout).any():
        raise SettingError("recording.height", "has no effect, as the nodes file gives every height. Remove one.")
    return replace(recording, layout=at_height(recording.layout, height))


def _hashable(topic: moving.Topic) -> Topic:
    sources = [source if isinstance(source, str) else tuple(map(str, source)) for source in topic.fields.values()]
    return Topic(topic.name, tuple(zip(topic.fields, sources, strict=True)))

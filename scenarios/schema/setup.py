"""A scenario's raw data, validated: the settings, the models that they choose, and the bytes of their files."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

from pydantic import ValidationError

from netsim.errors import InputError, SettingError
from netsim.phy.layer import Radio
from nodes.measurements.two_way import PAIRWISE_METHODS
from protocols.central import Solver
from protocols.collect.protocol import Collect
from scenarios.schema import hardware, moving
from scenarios.schema.catalogue import (
    CHANNEL,
    IDEAL,
    MAC,
    MEASUREMENT,
    MOTION,
    PHY,
    PROTOCOL,
    ROLES,
    SCHEME,
    SOLVER,
    Role,
)
from scenarios.schema.files import InputFile, is_mrclam, is_timed
from scenarios.schema.keys import explain, get_key, keys, put_key
from scenarios.schema.own_classes import OwnClass
from scenarios.schema.scheme_checks import refuse_unsuitable_scheme
from scenarios.schema.settings import RANGING_KEYS, Settings

Attached: TypeAlias = dict[str, InputFile | OwnClass]  # by the value of the setting that names each
DEFAULTS = {key: field.default for key, field in keys(Settings)}


class NamedModel(NamedTuple):
    """A model that a scenario uses, before its parameters are validated. `kind` is its class."""

    role: Role
    name: str
    kind: Any


@dataclass(frozen=True)
class Choice:
    """A chosen model: its name, its class and its validated parameters. Calling it makes an instance."""

    name: str
    kind: Any
    parameters: Any

    def __call__(self, *surroundings: Any) -> Any:
        return self.kind(self.parameters, *surroundings)


@dataclass(frozen=True)
class Setup:
    """Everything that a run needs from a scenario.

    Attributes:
        settings: The validated keys.
        protocol: The protocol or centralized solver.
        phy: The physical layer, or None on the ideal link.
        mac: The arbitration scheme.
        channel: The channel models in force, whether they were named or implied.
        posed: The kind of problem, as the function `posed` gives it.
        motion: The motion model, or None without [motion].
        measurements: The kinds of measurement.
        scheme: The ranging scheme, or None if `ranging.method` is pairwise or not set.
        own_keys: By section, the parameters of the protocol and of users' models, which `settings` lacks.
        files: The input files, by the value of the setting that names each.
    """

    settings: Settings
    protocol: Choice
    phy: Choice | None
    mac: Choice
    channel: list[Choice]
    posed: str
    motion: Choice | None
    measurements: list[Choice]
    scheme: Choice | None
    own_keys: dict[str, Any]
    files: Mapping[str, InputFile]


def named(data: dict[str, Any], attached: Attached) -> Iterator[NamedModel]:
    """Yields the models that the data names. A value of the wrong type is left to validation."""
    for role in ROLES:
        for name in _names_for(role, data):
            if not isinstance(name, str) or (role is PHY and name == IDEAL):
                continue
            if role is SCHEME and name in PAIRWISE_METHODS:
                continue
            kind = _class_of(role, name, attached)
            if role is PROTOCOL and name in role.built_in:
                variants = getattr(kind, "_variants", {})  # one name may stand for a class per kind of problem
                kind = variants.get(posed(data, attached), kind)
            if kind is Collect:
                kind = kind.running(_solver(data, attached))
            yield NamedModel(role, name, kind)


def _names_for(role: Role, data: dict[str, Any]) -> list[Any]:
    if role is MOTION and "motion" not in data:
        return []
    value = get_key(data, role.key) or DEFAULTS[role.key]
    if not isinstance(value, list):
        return [value]
    if role is MEASUREMENT and "recording" in data:  # its columns say which kinds it has, so all are looked for
        built_in = ["range", *(name for name in role.built_in if name not in ("range", "tdoa"))]
        return built_in + [name for name in value if name not in role.built_in]  # TDoA has a table of its own
    return value


def posed(data: dict[str, Any], attached: Attached) -> str:
    """Returns the kind of problem that the scenario poses: ranges, readings, tdoa, source, light or tracks."""
    recording = _recording(data, attached)
    if recording:
        return "tracks" if get_key(data, "columns.time") or is_timed(recording) else "readings"
    has_source = bool(get_key(data, "network.source"))
    if "motion" in data and ("light" in data or not has_source):
        return "tracks"
    if "light" in data:
        return "light"
    kinds = get_key(data, "measure.kinds")
    if isinstance(kinds, list) and "tdoa" in kinds:
        return "tdoa"
    if kinds not in (None, ["range"]):
        return "readings"
    return "source" if has_source else "ranges"


def _recording(data: dict[str, Any], attached: Attached) -> InputFile | None:
    recording = attached.get(str(get_key(data, "recording.path")))
    return recording if isinstance(recording, InputFile) else None


def _class_of(role: Role, name: str, attached: Attached) -> Any:
    own = attached.get(name)
    try:
        return role.find(name, None if isinstance(own, InputFile) else own)
    except InputError as error:
        raise SettingError(role.key, str(error)) from None


def _solver(data: dict[str, Any], attached: Attached) -> Any:
    """Returns the class of the centralized solver that `collect` runs."""
    name = get_key(data, SOLVER.key) or Collect.USUAL_SOLVERS.get(posed(data, attached), "central-fit")
    kind = _class_of(SOLVER, str(name), attached)
    if not issubclass(kind, Solver) or kind.problem not in Collect.USUAL_SOLVERS:
        static = [
            key for key, solver in SOLVER.built_in.items() if issubclass(solver, Solver) and solver.problem != "tracks"
        ]
        solvers = ", ".join(sorted(static))
        raise SettingError(
            SOLVER.key, f"{name} is not a centralized solver for static nodes. Choose one of {solvers}, or your own."
        )
    return kind


def declared(role: Role, kind: Any) -> list[str]:
    """Returns the dotted keys of a model's parameters."""
    return [f"{role.section_of(kind)}.{key}" for key in kind.Parameters.model_fields]


def validated(data: dict[str, Any], attached: Attached) -> Setup:
    """Validates a scenario's raw data, and chooses its models. Raises a `SettingError` for the first key at fault."""
    data = _with_recordings_defaults(data, attached)
    models = list(named(data, attached))
    users_keys = []
    for model in models:
        if model.role is not PROTOCOL and _is_outside_schema(model):
            _refuse_taken_keys(model)
            users_keys += declared(model.role, model.kind)
    settings = _settings(data, users_keys)
    changed = _changed_link_keys(settings)
    phy = next((model.kind for model in models if model.role is PHY), None)
    models += _implied_channels(models, changed, phy)

    choices: dict[Role, list[Choice]] = {role: [] for role in ROLES}
    own_keys: dict[str, Any] = {}
    for model in models:
        parameters = _parameters(data, model)
        choices[model.role].append(Choice(model.name, model.kind, parameters))
        if _is_outside_schema(model):
            own_keys.setdefault(model.role.section_of(model.kind), []).append(parameters)

    # A key that would do nothing is refused, or a sweep over it would show a flat line.
    _refuse_unsuitable_channels(settings, models, changed, phy)
    _refuse_unused_keys(settings, models, changed, phy)
    _refuse_unused_group_keys(settings, phy)
    _refuse_unsuitable_phy(settings, phy)
    for scheme in choices[SCHEME]:
        refuse_unsuitable_scheme(settings, scheme.name, scheme.kind)
    return Setup(
        settings=settings,
        protocol=choices[PROTOCOL][0],
        phy=next(iter(choices[PHY]), None),
        mac=choices[MAC][0],
        channel=choices[CHANNEL],
        posed=posed(data, attached),
        motion=next(iter(choices[MOTION]), None),
        measurements=choices[MEASUREMENT],
        scheme=next(iter(choices[SCHEME]), None),
        own_keys=own_keys,
        files=_files_with_columns(settings, attached),
    )


def _is_outside_schema(model: NamedModel) -> bool:
    """Whether `Settings` lacks the model's parameters, as it does for every protocol and for users' models."""
    return model.role is PROTOCOL or model.name not in model.role.built_in


def _changed_link_keys(settings: Settings) -> set[str]:
    """Returns the keys that bear on the channel and differ from their defaults."""
    changed = set()
    for section in ("link", "radio", "channel"):
        for key in getattr(settings, section).model_dump(exclude_defaults=True):
            changed.add(f"{section}.{key}")
    if settings.network.walls:
        changed.add("network.walls")
    return changed


def _files_with_columns(settings: Settings, attached: Attached) -> dict[str, InputFile]:
    """Returns the input files, each with the scenario's [columns] in a form that can be hashed."""
    columns = []
    for key, value in settings.columns:
        if value is not None:
            columns.append((key, tuple(value) if isinstance(value, list) else value))
    return {
        path: replace(file, columns=tuple(columns)) for path, file in attached.items() if isinstance(file, InputFile)
    }


def _with_recordings_defaults(data: dict[str, Any], attached: Attached) -> dict[str, Any]:
    recording = _recording(data, attached)
    if recording and is_mrclam(recording):
        data = deepcopy(data)
        for key, value in moving.MRCLAM.items():
            if get_key(data, key) is None:
                put_key(data, key, value)
    return data


def _refuse_taken_keys(model: NamedModel) -> None:
    """A user's model may share a key with a built-in model, but not with the section itself."""
    role, name, kind = model
    section = role.section_of(kind)
    schema_module = moving if role in (MOTION, MEASUREMENT) else hardware
    schema = RANGING_KEYS if role is SCHEME else getattr(schema_module, f"{section.title()}Settings").model_fields
    taken = set(schema)
    if role is MAC:
        taken |= {"loss", "burst", "burst_time"}
    for key in kind.Parameters.model_fields:
        if key in taken:
            raise SettingError(role.key, f"{name} declares {key}, which is a key of [{section}] already. Rename it.")


def _settings(data: dict[str, Any], users_keys: list[str]) -> Settings:
    """Validates all but the parameters of the protocol and of users' models."""
    in_schema = dict(data)
    for section, table in data.items():
        if not isinstance(table, dict):
            continue
        if section == PROTOCOL.section:
            in_schema[section] = {key: value for key, value in table.items() if key == "name"}
        else:
            in_schema[section] = {key: value for key, value in table.items() if f"{section}.{key}" not in users_keys}
    try:
        return Settings.model_validate(in_schema)
    except ValidationError as error:
        raise SettingError(*explain(error, Settings, others=users_keys)) from None


def _implied_channels(models: list[NamedModel], changed: set[str], phy: Any) -> list[NamedModel]:
    """Returns the channel models that are in force without being named."""
    named_kinds = [model.kind for model in models if model.role is CHANNEL]
    unnamed = {name: kind for name, kind in CHANNEL.built_in.items() if kind not in named_kinds}
    implied = {}
    # Some have a key of their own in another section, such as link.loss.
    for name, kind in unnamed.items():
        if kind._section != CHANNEL.section and not kind._always and changed.intersection(declared(CHANNEL, kind)):
            implied[name] = kind
    # Some follow from another key, such as network.walls.
    for name, kind in unnamed.items():
        if kind._implied_by in changed and kind.suits(phy):
            implied[name] = kind
    # A radio needs a path loss, unless another model gives it.
    if not any(kind.replaces_path_loss for kind in [*named_kinds, *implied.values()]):
        implied |= {name: kind for name, kind in unnamed.items() if kind._always and kind.suits(phy)}
    return [NamedModel(CHANNEL, name, kind) for name, kind in implied.items()]


def _parameters(data: dict[str, Any], model: NamedModel) -> Any:
    """Validates a model's parameters. The protocol has its section to itself, and other models share theirs."""
    section = model.role.section_of(model.kind)
    schema = model.kind.Parameters
    values = {key: value for key, value in data.get(section, {}).items() if value is not None}
    if model.role is PROTOCOL:
        values.pop("name", None)
    else:
        values = {key: value for key, value in values.items() if key in schema.model_fields}
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        key, problem = explain(error, schema, f"{section}.")
        raise SettingError(key, problem.replace("is not a key.", f"is not a parameter of {model.name}.")) from None


def _not_on_this_link(settings: Settings) -> str:
    return f'means nothing with link.phy = "{settings.link.phy}". Remove it, or change link.phy.'


def _refuse_unsuitable_channels(settings: Settings, models: list[NamedModel], changed: set[str], phy: Any) -> None:
    path_loss_models = []
    for role, name, kind in models:
        if role is not CHANNEL:
            continue
        cause = min(changed.intersection(declared(role, kind)), default=role.key)  # the key that put it in force
        if not kind.suits(phy):
            problem = _not_on_this_link(settings)
            raise SettingError(cause, f"{name} {problem}" if cause == role.key else problem)
        if kind._implied_by and kind._implied_by not in changed:
            raise SettingError(role.key, f"{name} needs {kind._implied_by}. Set that key.")
        excluded = changed.intersection(kind._excludes)
        if excluded:
            raise SettingError(min(excluded), f"means nothing with {cause}. Remove one of them.")
        if kind.replaces_path_loss:
            path_loss_models.append(name)
    if len(path_loss_models) > 1:
        raise SettingError(CHANNEL.key, f"{' and '.join(path_loss_models)} each give the path loss. Keep one of them.")


def _refuse_unused_keys(settings: Settings, models: list[NamedModel], changed: set[str], phy: Any) -> None:
    used = {key for model in models for key in declared(model.role, model.kind)}
    used |= {CHANNEL.key, "radio.stamp_noise"}  # the ideal link has time stamps too
    if phy:
        used |= {f"radio.{key}" for key in hardware.RadioSettings.model_fields}
    unused = [key for key in changed - used if not key.startswith(("link.", "network."))]
    if not unused:
        return
    key = min(unused)
    owners = [name for name, kind in CHANNEL.built_in.items() if key in declared(CHANNEL, kind) and kind.suits(phy)]
    if owners:
        raise SettingError(
            key, f"belongs to the channel model {' or '.join(owners)}, which is not in force. Remove it."
        )
    raise SettingError(key, _not_on_this_link(settings))


def _refuse_unused_group_keys(settings: Settings, phy: Any) -> None:
    has_radio = phy and issubclass(phy, Radio)
    for number, group in enumerate(settings.groups, 1):
        if group.battery is not None and not phy:
            raise SettingError(f"groups[{number}].battery", _not_on_this_link(settings))
        if group.power is not None and not has_radio:
            raise SettingError(f"groups[{number}].power", _not_on_this_link(settings))
        if group.sigma is not None and settings.light is not None:
            raise SettingError(f"groups[{number}].sigma", "is for ranges, but this scenario has [light]. Remove it.")


def _refuse_unsuitable_phy(settings: Settings, phy: Any) -> None:
    if phy and phy.needs_light and settings.light is None:
        raise SettingError(PHY.key, "light needs LEDs and photodiodes, which only [light] describes. Choose a radio.")
    if phy and not phy.fine_timestamps and settings.ranging.method is not None:
        raise SettingError("ranging.method", f'{settings.link.phy} has no fine timestamps. Set link.phy = "uwb".')

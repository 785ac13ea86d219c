"""A scenario's raw data, validated: the settings, the models that they choose, and the bytes of their files."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from pydantic import ValidationError

from netsim.errors import InputError, SettingError
from netsim.phy.layer import Radio
from protocols.central import Solver
from protocols.collect.protocol import Collect
from scenarios.schema import hardware, moving
from scenarios.schema.catalogue import CHANNEL, IDEAL, MAC, MEASUREMENT, MOTION, PHY, PROTOCOL, ROLES, SOLVER, Role
from scenarios.schema.files import InputFile, is_mrclam, is_timed
from scenarios.schema.keys import explain, get_key, keys, put_key
from scenarios.schema.own_classes import OwnClass
from scenarios.schema.settings import Settings

Attached: TypeAlias = dict[str, InputFile | OwnClass]  # by the value of the setting that names each
DEFAULTS = {key: field.default for key, field in keys(Settings)}


@dataclass(frozen=True)
class Choice:
    name: str
    kind: Any  # the class
    parameters: Any

    def __call__(self, *surroundings: Any) -> Any:
        return self.kind(self.parameters, *surroundings)


@dataclass(frozen=True)
class Setup:
    settings: Settings
    protocol: Choice
    phy: Choice | None
    mac: Choice
    channel: list[Choice]
    posed: str
    motion: Choice | None
    measurements: list[Choice]
    own_keys: dict[str, Any]  # the parameters of the protocol and of users' models, which `settings` lacks
    files: Mapping[str, InputFile]


def named(data: dict[str, Any], attached: Attached) -> Iterator[tuple[Role, str, Any]]:
    """The models that the data names, with their classes. A value of the wrong type is left to validation."""
    for role in ROLES:
        value = get_key(data, role.key) or DEFAULTS[role.key]
        if role is MOTION and "motion" not in data:
            continue
        if role is MEASUREMENT and "recording" in data and isinstance(value, list):  # its columns say which it has
            value = [
                "range",
                *(name for name in role.built_in if name != "range"),
                *(name for name in value if name not in list(role.built_in)),
            ]
        for name in value if isinstance(value, list) else [value]:
            if isinstance(name, str) and (role, name) != (PHY, IDEAL):
                kind = _found(role, name, attached)
                if role is PROTOCOL and name in role.built_in:
                    kind = getattr(kind, "_variants", {}).get(posed(data, attached), kind)
                yield role, name, kind.running(_solver(data, attached)) if kind is Collect else kind


def posed(data: dict[str, Any], attached: Attached) -> str:
    """The kind of problem, as far as the scenario says."""
    if isinstance(recording := attached.get(str(get_key(data, "recording.path"))), InputFile):
        return "tracks" if get_key(data, "columns.time") or is_timed(recording) else "readings"
    if "light" in data or ("motion" in data and not get_key(data, "network.source")):
        return "tracks" if "motion" in data else "light"
    if get_key(data, "measure.kinds") not in (None, ["range"]):
        return "readings"
    return "source" if get_key(data, "network.source") else "ranges"


def _found(role: Role, name: str, attached: Attached) -> Any:
    own = attached.get(name)
    try:
        return role.find(name, None if isinstance(own, InputFile) else own)
    except InputError as error:
        raise SettingError(role.key, str(error)) from None


def _solver(data: dict[str, Any], attached: Attached) -> Any:
    name = get_key(data, SOLVER.key) or Collect.USUAL_SOLVERS.get(posed(data, attached), "central-fit")
    kind = _found(SOLVER, str(name), attached)
    if not issubclass(kind, Solver) or kind.problem not in Collect.USUAL_SOLVERS:
        solvers = ", ".join(
            sorted(
                key for key, each in SOLVER.built_in.items() if issubclass(each, Solver) and each.problem != "tracks"
            )
        )
        raise SettingError(
            SOLVER.key, f"{name} is not a centralized solver for still nodes. Choose one of {solvers}, or your own."
        )
    return kind


def declared(role: Role, kind: Any) -> list[str]:
    return [f"{role.section_of(kind)}.{key}" for key in kind.Parameters.model_fields]


def validated(data: dict[str, Any], attached: Attached) -> Setup:
    data = _with_recordings_defaults(data, attached)
    models = list(named(data, attached))
    own = [model for model in models if model[0] is PROTOCOL or model[1] not in model[0].built_in]
    settings = _settings(
        data, [key for role, name, kind in own if role is not PROTOCOL for key in _free(role, name, kind)]
    )
    changed = {
        f"{section}.{key}"
        for section in ("link", "radio", "channel")
        for key in getattr(settings, section).model_dump(exclude_defaults=True)
    }
    changed |= {"network.walls"} if settings.network.walls else set()
    phy = next((kind for role, _, kind in models if role is PHY), None)
    models += _implied_channels(models, changed, phy)
    chosen = [(role, Choice(name, kind, _parameters(data, role, name, kind))) for role, name, kind in models]
    _refuse_misfits(settings, models, changed, phy)
    of = {role: [choice for each, choice in chosen if each is role] for role in ROLES}
    own_keys: dict[str, Any] = {}
    for model, (role, choice) in zip(models, chosen, strict=True):
        if model in own:
            own_keys.setdefault(role.section_of(choice.kind), []).append(choice.parameters)
    columns = tuple(
        (key, tuple(value) if isinstance(value, list) else value)
        for key, value in settings.columns
        if value is not None
    )
    files = {path: replace(file, columns=columns) for path, file in attached.items() if isinstance(file, InputFile)}
    return Setup(
        settings,
        of[PROTOCOL][0],
        next(iter(of[PHY]), None),
        of[MAC][0],
        of[CHANNEL],
        posed(data, attached),
        next(iter(of[MOTION]), None),
        of[MEASUREMENT],
        own_keys,
        files,
    )


def _with_recordings_defaults(data: dict[str, Any], attached: Attached) -> dict[str, Any]:
    recording = attached.get(str(get_key(data, "recording.path")))
    if isinstance(recording, InputFile) and is_mrclam(recording):
        data = deepcopy(data)
        for key, value in moving.MRCLAM.items():
            if get_key(data, key) is None:
                put_key(data, key, value)
    return data


def _free(role: Role, name: str, kind: Any) -> list[str]:
    """A user's model may share a key with a built-in one, but not with the section itself."""
    section = role.section_of(kind)
    taken = {
        *getattr(moving if role in (MOTION, MEASUREMENT) else hardware, f"{section.title()}Settings").model_fields,
        *(["loss", "burst", "burst_time"] if role is MAC else []),
    }
    for key in taken & kind.Parameters.model_fields.keys():
        raise SettingError(role.key, f"{name} declares {key}, which is a key of [{section}] already. Rename it.")
    return declared(role, kind)


def _settings(data: dict[str, Any], own_keys: list[str]) -> Settings:
    rest = dict(data)
    for section, table in data.items():
        if isinstance(table, dict):
            rest[section] = {
                key: value
                for key, value in table.items()
                if (key == "name" if section == PROTOCOL.section else f"{section}.{key}" not in own_keys)
            }
    try:
        return Settings.model_validate(rest)
    except ValidationError as error:
        raise SettingError(*explain(error, Settings, others=own_keys)) from None


def _implied_channels(models: list[tuple[Role, str, Any]], changed: set[str], phy: Any) -> list[tuple[Role, str, Any]]:
    """Those that are in force without being named: by a key of their own, or because a radio needs a path loss."""
    kinds = [kind for role, _, kind in models if role is CHANNEL]
    unnamed = {name: kind for name, kind in CHANNEL.built_in.items() if kind not in kinds}
    found = {
        name: kind
        for name, kind in unnamed.items()
        if kind._section != CHANNEL.section and not kind._always and changed.intersection(declared(CHANNEL, kind))
    }
    found |= {name: kind for name, kind in unnamed.items() if kind._implied_by in changed and kind.suits(phy)}
    if not any(kind.replaces_path_loss for kind in [*kinds, *found.values()]):
        found |= {name: kind for name, kind in unnamed.items() if kind._always and kind.suits(phy)}
    return [(CHANNEL, name, kind) for name, kind in found.items()]


def _parameters(data: dict[str, Any], role: Role, name: str, kind: Any) -> Any:
    section, model = role.section_of(kind), kind.Parameters
    given = {
        key: value
        for key, value in data.get(section, {}).items()
        if value is not None and (key != "name" if role is PROTOCOL else key in model.model_fields)
    }
    try:
        return model.model_validate(given)
    except ValidationError as error:
        key, problem = explain(error, model, f"{section}.")
        raise SettingError(key, problem.replace("is not a key.", f"is not a parameter of {name}.")) from None


def _refuse_misfits(settings: Settings, models: list[tuple[Role, str, Any]], changed: set[str], phy: Any) -> None:
    """A key that would do nothing is refused, or a sweep over it would show a flat line."""
    on_this_link = f'means nothing with link.phy = "{settings.link.phy}". Remove it, or change link.phy.'
    used = {key for role, _, kind in models for key in declared(role, kind)}
    whole_path = []
    for role, name, kind in models:
        if role is CHANNEL:
            cause = min(changed.intersection(declared(role, kind)), default=role.key)
            if not kind.suits(phy):
                raise SettingError(cause, f"{name} {on_this_link}" if cause == role.key else on_this_link)
            if kind._implied_by and kind._implied_by not in changed:
                raise SettingError(role.key, f"{name} needs {kind._implied_by}. Set that key.")
            for key in sorted(changed.intersection(kind._excludes)):
                raise SettingError(key, f"means nothing with {cause}. Remove one of them.")
            whole_path += [name] if kind.replaces_path_loss else []
    if len(whole_path) > 1:
        raise SettingError(CHANNEL.key, f"{' and '.join(whole_path)} each give the path loss. Keep one of them.")
    used |= {CHANNEL.key, *(f"radio.{key}" for key in hardware.RadioSettings.model_fields if phy)}
    for key in sorted(key for key in changed - used if not key.startswith(("link.", "network."))):
        owners = [name for name, kind in CHANNEL.built_in.items() if key in declared(CHANNEL, kind) and kind.suits(phy)]
        unused = f"belongs to the channel model {' or '.join(owners)}, which is not in force. Remove it."
        raise SettingError(key, unused if owners else on_this_link)
    idle = {"battery": not phy, "power": not (phy and issubclass(phy, Radio)), "sigma": settings.light is not None}
    for number, group in enumerate(settings.groups, 1):
        for key in (key for key, unused in idle.items() if unused and getattr(group, key) is not None):
            problem = "is for ranges, but this scenario has [light]. Remove it." if key == "sigma" else on_this_link
            raise SettingError(f"groups[{number}].{key}", problem)
    if phy and phy.needs_light and settings.light is None:
        raise SettingError(PHY.key, "light needs LEDs and photodiodes, which only [light] describes. Choose a radio.")
    if phy and not phy.fine_timestamps and settings.ranging.method is not None:
        raise SettingError("ranging.method", f'{settings.link.phy} has no fine timestamps. Set link.phy = "uwb".')

"""Finds the settings that the user did not choose and that can act in a run, with the other values to try."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from netsim.alternatives import Alternatives
from netsim.errors import InputError
from scenarios.runs.runner import preflight
from scenarios.runs.unused_keys import unused_keys
from scenarios.schema.catalogue import PROTOCOL, ROLES
from scenarios.schema.keys import keys
from scenarios.schema.scenario import Scenario, chosen_keys, setup_of
from scenarios.schema.settings import Settings
from scenarios.schema.setup import declared
from scenarios.world.instance import Instance

# With none of these, the period of a static run on the ideal link only sets the unit of time.
TIMED_KEYS = (
    "link.latency", "link.jitter", "link.burst_time", "link.trace", "clock.offset", "clock.compute", "ranging.method",
    "schedule.retry_timeout", "channel.name", "motion", "recording", "faults", "groups", "corrections",
)  # fmt: skip


class Change(NamedTuple):
    """One declared alternative: `key` takes `amount` or, with `times`, that multiple of another setting."""

    key: str
    amount: Any
    times: str | None


class Declaration(NamedTuple):
    """The alternatives of one key. `own_model` names the user's model that declares them, if one does."""

    key: str
    alternatives: Alternatives
    own_model: str | None = None


def unchosen_settings(scenario: Scenario, instance: Instance) -> dict[Change, Any]:
    """The changes that a sensitivity check makes to one configuration, each with the key's new value.

    Raises:
        InputError: If a user's model declares an alternative that is not valid.
    """
    skipped = chosen_keys(scenario) | _without_effect(scenario, instance)
    changes = {}
    for key, alternatives, own_model in _declarations(scenario):
        if key in skipped or key.partition(".")[0] in skipped:
            continue
        for amount in alternatives.values:
            change = Change(key, amount, alternatives.times)
            try:
                value = _value_of(change, scenario)
                if value != value_in_force(scenario, key):
                    preflight(scenario.replace({key: value}), instance)
                    changes[change] = value
            except InputError as error:
                # A built-in alternative need not suit every scenario, but a user's mistake must not pass unseen.
                if own_model:
                    raise InputError(f"{own_model}: the Alternatives of {key} are not valid. {error}") from None
    return changes


def value_in_force(scenario: Scenario, key: str) -> Any:
    """The value of a key. Where models share the key, it is the chosen model's own default."""
    section, _, name = key.partition(".")
    for model_section, choice in _models(scenario):
        if model_section == section and name in choice.kind.Parameters.model_fields:
            return getattr(choice.parameters, name)
    return scenario[key]


def _value_of(change: Change, scenario: Scenario) -> Any:
    if change.times is None:
        return change.amount
    try:
        unit = value_in_force(scenario, change.times)
    except (KeyError, TypeError):
        unit = None
    if not isinstance(unit, int | float):
        raise InputError(f"times={change.times!r} must name a setting that has a number, such as schedule.period.")
    if type(value_in_force(scenario, change.key)) is int:
        return round(change.amount * unit)
    return float(f"{change.amount * unit:.6g}")


def _models(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    """Yields each model of the run, after the section that holds its keys."""
    setup = setup_of(scenario)
    chosen = [setup.protocol, setup.mac, setup.phy, *setup.channel, setup.motion, *setup.measurements, setup.scheme]
    for choice in filter(None, chosen):
        role = next(role for role in ROLES if issubclass(choice.kind, role.bases))
        yield role.section_of(choice.kind), choice


def _declarations(scenario: Scenario) -> Iterator[Declaration]:
    """Yields what the run's models declare, and then what the schema's own sections do."""
    for section, choice in _models(scenario):
        own_model = choice.name if ":" in choice.name else None
        for name, field in choice.kind.Parameters.model_fields.items():
            for item in field.metadata:
                if isinstance(item, Alternatives):
                    yield Declaration(f"{section}.{name}", item, own_model)
    # The schema also has the keys of every built-in model, whether or not that model is in the run.
    model_keys = {key for role in ROLES for kind in role.built_in.values() for key in declared(role, kind)}
    for key, field in keys(Settings):
        for item in field.metadata:
            if isinstance(item, Alternatives) and key not in model_keys:
                yield Declaration(key, item)


def _without_effect(scenario: Scenario, instance: Instance) -> set[str]:
    """The keys and sections that cannot act in this run."""
    setup = setup_of(scenario)
    idle = unused_keys(scenario, instance)
    if instance.problem != "ranges" or setup.settings.network.start_error is not None:
        idle.add("network.start_from")  # there is no such phase, or the scenario has its own start values
    takes_time = setup.phy is not None or any(scenario[key] for key in TIMED_KEYS)
    if not takes_time and setup.protocol.name in PROTOCOL.built_in:
        idle.add("schedule.period")
    return idle

"""Every key that the user sets either takes effect or is named in a warning, and never both.

By default each key is tried in two kinds of run. NETSIM_ALL_KEYS=1 tries it in all of them.
"""

import copy
import json
import os
import pickle
import re
from functools import cache

import numpy as np
import pytest

import netsim
from netsim.errors import InputError
from scenarios.runs.runner import findings_of, instance_of, outcome_of, preflight
from scenarios.runs.unused_keys import unused_key_warnings
from scenarios.schema.catalogue import presets
from scenarios.schema.keys import keys
from scenarios.schema.overrides import with_overrides
from scenarios.schema.settings import Settings
from tests.scenarios.runs.key_matrix import CHANGES, EXCEPTIONS, KINDS, ON_THE_AIR, RADIO, write_files

STRIDE = 1 if os.environ.get("NETSIM_ALL_KEYS") else len(KINDS) // 2
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
SECTIONS_OF_A_KIND = ("motion", "light", "recording")  # adding one makes another kind of run
LISTS_OF_TABLES = ("groups", "faults", "corrections", "light.ceiling", "light.units", "recording.topics")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("keys")
    write_files(path)
    return path


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def scenario_of(settings):
    return netsim.load(with_overrides({}, settings))


def named_keys(warnings):
    """The keys that the warnings call unused."""
    subjects = [match[1] for warning in warnings if (match := re.match(r"(.*) ha(?:s|ve) no effect, as ", warning))]
    return {key for subject in subjects for key in re.split(", | and ", subject)}


@cache
def _simulated(text):
    try:
        scenario = scenario_of(json.loads(text))
        instance = instance_of(scenario)
        preflight(scenario, instance)
        findings = findings_of(scenario, outcome_of(scenario, instance))
    except InputError:
        return None
    figures = findings.model_dump_json(exclude={"warnings", "scenario", "inputs"})
    return figures, {re.sub(r"\[\d+\]", "", key) for key in named_keys(findings.warnings)}


def simulated(settings):
    """A run's figures and the keys that it calls unused, or None if it is refused."""
    return _simulated(json.dumps(settings, sort_keys=True))


def differ(first, second):
    """Whether two results, as JSON, differ by more than rounding."""
    if NUMBER.sub("", first) != NUMBER.sub("", second):
        return True
    numbers = [np.array(NUMBER.findall(text), float) for text in (first, second)]
    return not np.allclose(*numbers, rtol=1e-7, atol=1e-12)


def changed(settings, key, value):
    """The settings with one key changed, or None if they lack the list of tables that holds it."""
    holder = next((name for name in LISTS_OF_TABLES if key.startswith(f"{name}.")), None)
    if holder is None:
        return settings | {key: value}
    if holder not in settings:
        return None
    settings = copy.deepcopy(settings)
    table = settings[holder][0]
    *inner_lists, name = key.removeprefix(f"{holder}.").split(".")
    for inner in inner_lists:
        table = table[inner][0]
    table[name] = value
    return settings


def violations(kind, key):
    section = key.partition(".")[0]
    if section in SECTIONS_OF_A_KIND and section not in with_overrides({}, KINDS[kind]):
        return
    if any(re.search(kinds, kind) and re.fullmatch(names, key) for kinds, names, _ in EXCEPTIONS):
        return
    change = CHANGES[key]
    plain = KINDS[kind] | change.given
    for settings in [plain] if change.needs is None else [plain, plain | change.needs]:
        other = changed(settings, key, change.value)
        if other in (None, settings) or not (after := simulated(other)) or not (before := simulated(settings)):
            continue
        acts = differ(before[0], after[0])
        is_named = key in after[1]
        if acts == is_named:
            where = "" if settings is plain else f" beside {change.needs}"
            yield f"{key}{where} " + ("acts, but is called unused" if acts else "is silently ignored")


def test_every_key_of_the_schema_has_a_value_to_try():
    assert set(CHANGES) == {key for key, _ in keys(Settings)}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_key_either_acts_or_is_named(kind):
    assert simulated(KINDS[kind]), "the run itself is refused"
    share = list(CHANGES)[list(KINDS).index(kind) % STRIDE :: STRIDE]
    assert [violation for key in share for violation in violations(kind, key)] == []


def warnings_of(scenario, overrides=None):
    """Those about unused keys, without a simulation."""
    scenario = netsim.load(scenario, overrides)
    return unused_key_warnings(scenario, instance_of(scenario), None)


@pytest.mark.parametrize("preset", presets())
def test_a_preset_has_no_unused_key_and_neither_has_its_stored_form(preset):
    assert warnings_of(preset) == []
    assert warnings_of(netsim.load(preset).to_dict()) == []


def test_only_the_users_own_changes_to_a_preset_are_named():
    centralized = {"protocol.name": "central-fit"}
    assert warnings_of("warehouse", centralized) == []
    assert named_keys(warnings_of("warehouse", centralized | {"link.mac": "csma", "link.loss": 0.0})) == {"link.mac"}


def test_the_defaults_of_a_stored_scenario_are_not_named_when_the_protocol_changes():
    stored = netsim.load("sensors-los", {"protocol.name": "admm"}).to_dict()
    assert warnings_of(stored, {"protocol.name": "central-fit"}) == []


def test_keys_with_one_reason_share_a_sentence():
    overrides = ON_THE_AIR | RADIO | {"ranging.repeats": 2, "ranging.attempts": 2}
    assert warnings_of(scenario_of(KINDS["motion"] | overrides)) == [
        "ranging.repeats and ranging.attempts have no effect, as a moving node tries each ranging exchange once."
    ]


def test_a_barrier_acts_as_sync_where_nodes_move():
    figures, _ = simulated(KINDS["motion"] | {"schedule.mode": "sync"})
    assert simulated(KINDS["motion"] | {"schedule.mode": "barrier"}) == (figures, {"schedule.mode"})


def test_low_power_listening_never_sleeps_where_moving_nodes_range():
    result = netsim.run(scenario_of(KINDS["motion"] | RADIO | ON_THE_AIR | {"link.mac": "lpl"}))
    assert result.energy["sleeping"] == 0
    assert named_keys(result.warnings) == {"link.mac"}


def test_a_key_that_goes_with_a_swapped_model_is_named_in_every_copy(tmp_path):
    scenario = netsim.load("sensors-los", {"protocol.name": "gbp", "protocol.banana.x": 1})
    travelled = pickle.loads(pickle.dumps(scenario.replace({"seed": 2})))
    assert named_keys(warnings_of(travelled)) == {"protocol.banana.x"}

    file = tmp_path / "own.toml"
    file.write_text('[network]\nlayout = "random"\nunknowns = 3\n[protocol]\nname = "admm"\npenalty = 0.37\n')
    assert warnings_of(file) == []
    assert named_keys(warnings_of(file, {"protocol.name": "gbp"})) == {"protocol.penalty"}


class Patient(netsim.Arbiter):
    class Parameters(netsim.Parameters):
        guard: float = 1.0
        manners: int = 1


def test_the_keys_of_a_users_model_follow_the_same_rules():
    own = {"link.mac": Patient, "link.guard": 2.0, "link.manners": 2, "link.cycle": 1.0}
    assert named_keys(warnings_of("warehouse", own)) == {"link.cycle"}
    assert named_keys(warnings_of("warehouse", own | {"protocol.name": "central-fit"})) == set(own)


def test_run_check_and_studies_all_warn():
    scenario = scenario_of(KINDS["ranges, scheduled, radio"] | {"link.guard": 1e-3})
    warning = "link.guard has no effect, as link.mac is csma, which has no such parameter."
    assert warning in netsim.run(scenario).warnings
    assert warning in netsim.check(scenario).warnings
    study = netsim.sweep(scenario, {"link.loss": [0.0, 0.1]}, trials=1, jobs=1)
    assert all(warning in warnings for warnings in study.trials["warnings"])

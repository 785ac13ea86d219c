"""The diagnosis of recordings and of measured light names a planted fault, and its advice repairs it."""

import re

import numpy as np
import pytest

import netsim
from benchmarks.recording_faults import advised, trial
from benchmarks.recordings import generate
from scenarios.diagnosis.data_checks import diagnose
from scenarios.runs.runner import instance_of

SHORT = {"duration": 16.0, "period": 0.4}


def warnings_of(log, folder, overrides=None):
    return diagnose(instance_of(netsim.load(log.write(folder), overrides))).warnings


@pytest.mark.parametrize(
    "name",
    ["one_anchor_late", "tags_swap_ids", "one_beacon_weaker", "bearings_offset", "speed_unsigned", "truth_rotated"],
)
def test_a_planted_fault_is_named(name):
    outcome, warnings = trial(1, name, repairs=False)
    assert "named" in outcome, warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lever_arm", "anchor_moved_midway"])
def test_the_advice_restores_the_error_of_the_sound_recording(name):
    outcome, warnings = trial(2, name)
    assert {"named", "repaired"} <= outcome, warnings


def test_sound_recordings_get_no_warning():
    assert [trial(seed)[1] for seed in range(5)] == [[]] * 5


@pytest.mark.parametrize("truth", [True, False])
def test_stray_outliers_and_lost_rows_are_no_fault(tmp_path, truth):
    log = generate(3, truth=truth, odometry=True)
    rng = np.random.default_rng(3)
    readings = log.tables["readings"]
    readings["range"] += (rng.random(len(readings)) < 0.1) * rng.exponential(1, len(readings))
    log.tables["readings"] = readings[rng.random(len(readings)) < 0.6]
    assert warnings_of(log, tmp_path) == []


def test_run_and_check_name_the_lag_and_do_not_blame_the_filter(tmp_path):
    log = generate(4, **SHORT)
    log.tables["truth"]["time"] += 0.6
    scenario = log.write(tmp_path)
    (warning,) = netsim.run(scenario).warnings
    assert advised([warning]) == {"corrections": [{"stream": "path", "shift": pytest.approx(-0.6, abs=0.03)}]}
    assert warning in netsim.check(scenario).warnings


def test_the_filter_does_not_guess_at_a_cause_that_is_known(tmp_path):
    log = generate(4, odometry=True, **SHORT)
    log.tables["odometry"]["turn"] *= 180 / np.pi
    (warning,) = netsim.run(log.write(tmp_path)).warnings
    assert "rates of turn are in degrees per second" in warning


def test_two_faults_are_both_named_with_their_sizes(tmp_path):
    log = generate(5, truth=False, odometry=True, **SHORT)
    log.tables["readings"]["range"] -= 0.3
    log.tables["odometry"]["turn"] *= -180 / np.pi
    assert advised(warnings_of(log, tmp_path)) == {
        "ranging.offset": pytest.approx(-0.3, abs=0.03),
        "corrections": [{"stream": "turn", "multiply": pytest.approx(-np.pi / 180, rel=0.04)}],
    }


def test_an_unknown_fault_is_put_between_the_right_streams(tmp_path):
    log = generate(6, **SHORT)
    log.tables["truth"]["x"] += np.sin(2 * log.tables["truth"]["time"])
    (warning,) = warnings_of(log, tmp_path)
    assert warning.startswith("The ranges agree with each other, but disagree with the true path")


def test_a_frozen_anchor_is_not_taken_for_noise(tmp_path):
    log = generate(7, truth=False, **SHORT)
    del log.settings["ranging.sigma"]
    readings = log.tables["readings"]
    frozen = (readings["to"] == "C") & (readings["time"] > 5)
    readings.loc[frozen, "range"] = readings["range"][frozen].iloc[0]
    noise, fault = netsim.check(log.write(tmp_path)).warnings
    assert float(re.search(r"the filters take ([\d.]+) m", noise)[1]) < 0.2
    assert float(re.search(r"the ranges of C freeze from ([\d.]+) s on", fault)[1]) == pytest.approx(5.5, abs=0.5)


def test_noise_far_above_the_stated_one_is_reported(tmp_path):
    (warning,) = warnings_of(generate(8, truth=False, sigma=0.3, **SHORT), tmp_path, {"ranging.sigma": 0.03})
    assert "but ranging.sigma says 0.03 m" in warning


def test_the_reference_strength_of_static_beacons_is_named(tmp_path):
    log = generate(9, ("rss",), anchors=8, tags=7, truth=False, duration=0.2)
    del log.tables["readings"]["time"]
    log.settings["protocol.name"] = "gbp"
    assert warnings_of(log, tmp_path) == []
    log.tables["readings"]["rss"] += 12
    assert advised(warnings_of(log, tmp_path))["measure.rss_at_1m"] == pytest.approx(-43.9 + 12, abs=1.5)


def lit_room(folder, change):
    """A unit at (2, 2.6) under six LEDs, whose powers follow the Lambertian law and are then changed."""
    leds = {"A": (1, 1), "B": (5, 1), "C": (5, 5), "D": (1, 5), "E": (3, 0.5), "F": (3, 4)}
    squares = {name: (x - 2) ** 2 + (y - 2.6) ** 2 + 2.2**2 for name, (x, y) in leds.items()}
    powers = change({name: 1e-4 / np.pi * 2.2**2 / square**2 for name, square in squares.items()})
    (folder / "powers.csv").write_text("from,to,power\n" + "".join(f"{n},unit,{p:.4e}\n" for n, p in powers.items()))
    light = {
        "room": [6, 6, 3],
        "known_heights": True,
        "readings": str(folder / "powers.csv"),
        "ceiling": [{"id": name, "position": [x, y, 3]} for name, (x, y) in leds.items()],
        "units": [{"id": "unit", "height": 0.8, "photodiodes": [{"field_of_view": 85}]}],
    }
    return {"light": light, "protocol": {"name": "light-ml", "starts": 5}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda powers: {name: power + 1e-6 for name, power in powers.items()}, "ambient light"),
        (lambda powers: {name: power * 0.6 for name, power in powers.items()}, "are 0.6 times"),
        (lambda powers: powers | {"A": powers["C"], "C": powers["A"]}, "ids A and C are swapped"),
    ],
)
def test_a_fault_in_measured_light_is_named_and_repaired(tmp_path, change, words):
    scenario = lit_room(tmp_path, change)
    (warning,) = diagnose(instance_of(netsim.load(scenario))).warnings
    assert words in warning
    repaired = netsim.run(scenario, advised([warning]))
    assert repaired.estimates["unit"][:2] == pytest.approx([2, 2.6], abs=0.02)
    assert not any("powers" in warning for warning in repaired.warnings)


@pytest.mark.parametrize(
    ("name", "sigma"), [("util-tdoa", 0.25), ("miluv-drones", 0.25), ("isas-walk", 0.15), ("cuhksz-trolley", 0.1)]
)
def test_real_recordings_get_no_false_diagnosis(field_data, name, sigma):
    scenario = {"recording": {"path": field_data / name}, "ranging": {"sigma": sigma}, "protocol": {"name": "ekf"}}
    warnings = diagnose(instance_of(netsim.load(scenario))).warnings
    if name == "cuhksz-trolley":  # its ranges do read 0.21 m long
        assert advised(warnings) == {"ranging.offset": pytest.approx(0.21, abs=0.02), "corrections": []}
    else:
        assert warnings == []

"""Plants faults in generated recordings, and counts how often the diagnosis names them and its advice repairs them."""

import re
import tempfile
import time
import tomllib
from collections import Counter

import numpy as np

import netsim
from benchmarks.planted_faults import FAULTS, Plan
from benchmarks.recordings import generate
from scenarios.diagnosis.data_checks import diagnose
from scenarios.runs.runner import instance_of

COUNTED = ("sets", "right or warned", "named", "replayed with the advice", "repaired")
RIGHT = 1.5  # times the error of the same recording without the fault


def planned(seed, name=None):
    """Return the plan of a trial. What a fault does not need is random."""
    rng = np.random.default_rng([seed, *(name or "").encode()])
    _, _, midway, needs = FAULTS.get(name, (None, None, False, {}))
    kinds = [("range",), ("range",), ("range", "bearing"), ("range", "rss"), ("tdoa",), ("rss",)]
    options = {
        "kinds": kinds[rng.integers(len(kinds) - bool(name))],  # signal strength alone is too coarse to show geometry
        "tags": int(rng.choice([1, 1, 2, 3])),
        "dimensions": int(rng.choice([2, 2, 3])),
        "odometry": rng.random() < 0.4,
        "truth": rng.random() < 0.5,
        "period": rng.choice([0.2, 0.25, 0.5]),
        "sigma": rng.uniform(0.03, 0.1),
    } | needs
    if options["kinds"] == ("rss",):
        options["dimensions"] = 2
    options["anchors"] = int(rng.integers(4, 7)) + 2 * (options["dimensions"] == 3) + ("tdoa" in options["kinds"])
    options["cooperate"] = options["tags"] > 1 and name != "lever_arm" and rng.random() < 0.3
    if options.get("reverses"):
        start = rng.uniform(6, 14)
        options["reverses"] = (start, start + rng.uniform(4, 10))
    since = rng.uniform(8, 20) if midway and rng.random() < 0.4 else -np.inf
    return Plan(rng, options, since, list(rng.permutation(list("ABCDEFGHI"[: options["anchors"]]))))


def advised(warnings):
    """Return the overrides that the warnings advise."""
    text = " ".join(warning.partition("nearly as well")[0] for warning in warnings)
    overrides = {
        key: float(value) for key, value in re.findall(r"(?:Set|set|and) (\w+\.\w+) = (-?\d+(?:\.\d+)?)", text)
    }
    tables = re.findall(r"add (\{.*?\}) to corrections", text)
    return overrides | {"corrections": [tomllib.loads(f"table = {table}")["table"] for table in tables]}


def trial(seed, name=None, repairs=True):
    """Diagnose one recording, and return which of "warned", "named", "right" and "repaired" hold, and the warnings.

    A result is right if its error is near that of the same recording without the fault.
    It is repaired if that holds once the advice is followed, which is tried only if `repairs` is set.
    """
    log, pattern = planted(seed, name)
    with tempfile.TemporaryDirectory() as folder:
        scenario = log.write(f"{folder}/log")
        instance = instance_of(netsim.load(scenario))
        warnings = [note for note in instance.notes if not note.startswith("No ranging.sigma")]
        warnings += diagnose(instance).warnings
        outcome = {"warned"} if warnings else set()
        if name and any(re.search(pattern, warning.partition("nearly as well")[0]) for warning in warnings):
            outcome.add("named")
        if name and (repairs or not warnings):
            sound = planted(seed, name, is_planted=False)[0].write(f"{folder}/sound")
            error = _error(log, netsim.run(scenario, advised(warnings)))
            if error < RIGHT * _error(log, netsim.run(sound)) + 0.01:
                outcome.add("repaired" if warnings else "right")
    return outcome, warnings


def planted(seed, name, is_planted=True):
    """Return a random log with the fault of this name, if any, and the pattern of the words that name it."""
    plan = planned(seed, name)
    log = generate(seed, **plan.options)
    if plan.rng.random() < 0.3:
        log.settings.pop("ranging.sigma", None)
    return log, FAULTS[name][0](log, plan) if name and is_planted else None


def _error(log, result):
    """The error against the true path as it was given or, without one, against the real routes."""
    return log.rmse(result) if result.rmse is None else result.rmse


def time_of_diagnosis(seed, **options):
    """Return the CPU time of a sound replay with the diagnosis, divided by that without it."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = netsim.load(generate(seed, **options).write(folder))
        netsim.run(scenario)
        whole = []
        diagnosis = []
        for _ in range(5):
            start = time.process_time()
            netsim.run(scenario)
            whole.append(time.process_time() - start)
            instance = instance_of(scenario)
            start = time.process_time()
            diagnose(instance)
            diagnosis.append(time.process_time() - start)
    return min(whole) / (min(whole) - min(diagnosis))


def main(sets=500, first_seed=200_000):
    sound = sum("warned" in trial(first_seed + number)[0] for number in range(sets))
    print(f"  of {sets} sound recordings, {sound} are warned of (target: at most 1 %)")
    counts = {}
    names = list(FAULTS)
    for number in range(sets):
        name = names[number % len(names)]
        repairs = number < 2 * len(names)  # replays take longer than the diagnosis
        outcome, _ = trial(first_seed + number, name, repairs)
        tally = Counter(outcome)
        tally.update({"sets": 1, "right or warned": bool(outcome & {"right", "warned"})})
        tally.update({"replayed with the advice": repairs and "warned" in outcome})
        for key in ("All", FAULTS[name][1]):
            counts[key] = counts.get(key, Counter()) + tally
    print("  of the faulty ones (targets: 95 % right or warned of, 85 % named):")
    for key, tally in counts.items():
        print(f"    {key}: " + ", ".join(f"{tally[what]} {what}" for what in COUNTED))
    for label, options in {"with": {}, "without": {"truth": False}}.items():
        ratio = time_of_diagnosis(first_seed, odometry=True, **options)
        print(f"  {label} a true path, diagnosis makes a sound replay {ratio:.2f} times as long (target: at most 2)")

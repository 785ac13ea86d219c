"""Node updates a second for each protocol, messages and observer included."""

from functools import partial

from benchmarks.common import rates, standard
from benchmarks.speed import bare_simpy
from netsim import load
from nodes import Protocol
from nodes.reactive import only_reacts
from protocols import BUILT_IN
from scenarios.runs.runner import instance_of, outcome_of

ROUNDS = 100
# Shrunk to links of 10 m or so, on which the survey's fixed step is stable. The graph stays the same.
SHORT_LINKS = {"network": {"size": [40, 40], "radius": 9.84, "start_error": 1}, "ranging.sigma": 0.1}


def updates(scenario, instance):
    """A node's whole round is one update, however many exchanges it has."""
    return outcome_of(scenario, instance).record.costs[-1].rounds * instance.estimating.sum()


def load_for(name):
    problem = BUILT_IN[name].problem
    if problem == "ranges":
        return standard(100, ROUNDS, protocol={"name": name}, **SHORT_LINKS)
    if problem == "source":
        sensors = {"network": {"unknowns": 1, "anchors": 100}, "protocol.name": name}
        scenario = standard(100, ROUNDS)[0].replace(sensors | ({"protocol.mixing": 0.03} if name == "dsrl" else {}))
    else:
        scenario = load("light-room", {"protocol.name": name, "stop.rounds": 10 * ROUNDS})
    return scenario, instance_of(scenario)


def main():
    loads = {
        name: load_for(name) for name, kind in BUILT_IN.items() if issubclass(kind, Protocol) and not only_reacts(kind)
    }
    found = dict(zip(loads, rates(*(partial(updates, *work) for work in loads.values()), repeats=4), strict=True))
    for name, rate in found.items():
        topology = loads[name][1].topology
        degree = topology.degree[topology.degree > 0].mean()
        print(f"  {name:14} degree {degree:4.1f} {rate:9,.0f} a second   {found['ppm'] / rate:4.1f} times ppm's time")


def silent():
    """What a wake-up costs in a network that has fallen silent. A short run is subtracted from a long one."""
    short, long = 500, 2500  # rounds; the networks are silent well before the first
    variants = {
        "ppm, which is never silent": {},
        "ppm under stop.quiet": {"stop.quiet": 0.05},
        "frugal": {"protocol.name": "frugal"},
    }
    instance = standard()[1]
    works = [lambda: bare_simpy(instance, long) / instance.topology.degree.mean()]
    for overrides in variants.values():
        works += [partial(updates, *standard(100, rounds, **overrides)) for rounds in (short, long)]
    events_per_second, *update_rates = rates(*works)
    for name, short_rate, long_rate in zip(variants, update_rates[::2], update_rates[1::2], strict=True):
        seconds = (long / long_rate - short / short_rate) / (long - short)
        print(f"  {name:27} a wake-up costs as much as {seconds * events_per_second:.1f} bare SimPy events")

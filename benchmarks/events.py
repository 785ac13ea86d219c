"""What keeping the event log costs, on a radio and on the ideal link."""

from benchmarks.common import rates, receptions, standard
from scenarios.runs.event_log import EventFilter, EventLog
from scenarios.runs.runner import outcome_of


def logged_receptions(scenario, instance):
    """A whole simulation that keeps every event, and makes the table of them."""
    ids = instance.layout.ids
    log = EventLog(ids, EventFilter.of(True, ids))
    offered = outcome_of(scenario, instance, [log]).receptions.offered
    log.table()
    return offered


def slowdown(**overrides):
    scenario, instance = standard(rounds=100, **overrides)
    off, on = rates(lambda: receptions(scenario, instance), lambda: logged_receptions(scenario, instance))
    return off / on


def main():
    radio = slowdown(link={"phy": "ieee802154", "mac": "csma"})
    print(f"  With events, a run on ieee802154 with csma takes {radio:.1f} times as long (target: at most 3).")
    print(f"  With events, a run on the ideal link takes {slowdown():.1f} times as long.")

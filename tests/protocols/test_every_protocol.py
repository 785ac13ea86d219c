import pytest

from netsim import check_protocol
from protocols import BUILT_IN

# The squared-range cost is steep, so its fixed step suits the survey's short links and not a 100 m square.
SURVEY = ("survey-grid", {"network.unknowns": 13, "stop.rounds": 30})


def scenario_for(name):
    return SURVEY if "survey" in BUILT_IN[name].__module__ else (None, None)


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_protocol_under_every_schedule_and_loss(name):
    assert check_protocol(name, *scenario_for(name)) is None

"""The files that a scenario was read from, which no output may replace."""

import os

from scenarios.schema.packing import Packing
from scenarios.schema.scenario import Scenario, attachments


def input_paths(scenario: Scenario) -> list[str]:
    """Return the absolute paths of the scenario's own file, its tables and the user's code."""
    paths = Packing.of(attachments(scenario)).originals
    if os.path.isfile(scenario.name):
        paths.append(os.path.abspath(scenario.name))
    return paths

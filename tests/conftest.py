import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from scenarios.reports import printing

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def field_data():
    folder = os.environ.get("NETSIM_FIELD_DATA")
    if not folder:
        pytest.skip("NETSIM_FIELD_DATA is not set, and the measured data sets are not part of the repository")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def whole_figures_only():
    """Saving each panel apart doubles the time that a folder takes, so only the tests that ask for `panels` do it."""
    save = printing.save
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(printing, "save", lambda figure, stem, labels, apart: save(figure, stem, labels, False))
        yield save


@pytest.fixture
def panels(whole_figures_only, monkeypatch):
    monkeypatch.setattr(printing, "save", whole_figures_only)

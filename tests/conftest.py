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
def pages_only():
    """Figures for papers take most of the time that a folder does, so only tests that ask `for_papers` get them."""
    save, write = printing.save, printing._write
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(printing, "save", lambda figure, stem, labels, apart: save(figure, stem, labels, False))
        patch.setattr(printing, "_write", lambda figure, stem, suffixes: write(figure, stem, (".png",)))
        yield {"save": save, "_write": write}


@pytest.fixture
def for_papers(pages_only, monkeypatch):
    for name, original in pages_only.items():
        monkeypatch.setattr(printing, name, original)

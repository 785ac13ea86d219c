import gc
import io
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


def pytest_collection_finish():
    """The modules that are now imported last to the end, so the garbage collector need not scan them again."""
    gc.freeze()
    gc.set_threshold(50_000, 20)  # as the command line does


def sketch(figure, stem, suffixes):
    """Draws everything in a figure once, but coarsely, and without the layout that takes a second drawing."""
    figure.set_layout_engine(None)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=50)
    return {f"{stem.as_posix()}.png": drawn.getvalue()}


@pytest.fixture(scope="session", autouse=True)
def pages_only():
    """Figures take most of the time that a folder does, so tests get sketches of them.

    A test can ask for `real_pictures`, as all in tests/scenarios/reports do, or for every file with `for_papers`.
    """
    save, write = printing.save, printing._write
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(printing, "save", lambda figure, stem, labels, apart: save(figure, stem, labels, False))
        patch.setattr(printing, "_write", sketch)
        yield {"save": save, "_write": write}


@pytest.fixture(scope="module")
def real_pictures(pages_only):
    write = pages_only["_write"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(printing, "_write", lambda figure, stem, suffixes: write(figure, stem, (".png",)))
        yield


@pytest.fixture
def for_papers(pages_only, monkeypatch):
    for name, original in pages_only.items():
        monkeypatch.setattr(printing, name, original)

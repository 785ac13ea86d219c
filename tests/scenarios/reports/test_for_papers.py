import re

import nbformat
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

from netsim import InputError, Sweep, compare
from scenarios.reports.latex import escaped
from tests.support import ROOT, SMALL


@pytest.fixture(scope="module")
def study():
    return compare("sensors-los", {"protocol.name": ["ppb", "ppm"]}, trials=3, overrides=SMALL, jobs=1)


@pytest.mark.slow
def test_a_saved_study_has_each_panel_at_column_width_with_our_labels(study, tmp_path, for_papers):
    study.save(tmp_path, {"ppb": "Ours & $best_1"})
    assert Sweep.load(tmp_path).answers == study.answers
    for name in ("curves-error-against-cost", "curves-cdf"):
        pdf, svg = ((tmp_path / "figures" / f"{name}.{kind}").read_bytes() for kind in ("pdf", "svg"))
        assert b"/Type3" not in pdf and b"/CIDFontType2" in pdf
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == 3.5 * 72
        assert b"Ours &amp; $best_1" in svg
    assert (tmp_path / "compare.pdf").stat().st_size > 1000
    assert r"\begin{tabular}" in (tmp_path / "summary.tex").read_text("utf-8")
    with pytest.raises(InputError, match="exists already"):
        study.save(tmp_path)


def test_latex_keeps_users_text_as_text():
    assert not re.search(r"(?<!\\)[%&$#_]|\\input", escaped(r"50% a&b $x_1$ #2 \input{secret}"))


def test_plot_draws_on_the_axes_that_it_is_given(study):
    ax = Figure().add_subplot()
    assert study.plot("cdf", ax) is ax and [line.get_label() for line in ax.lines] == ["ppb", "ppm"]
    with pytest.raises(InputError, match="Choose one of"):
        study.plot("cfd", ax)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_tables_and_pictures(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "notebook.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [{kind for output in cell.outputs for kind in output.get("data", {})} for cell in notebook.cells[1:]]
    assert ["text/html" in kinds for kinds in shown] == [True, False, True, False, True]
    assert "image/png" in shown[1] & shown[3]

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from netsim import InputError, Sweep, run, sweep
from scenarios.reports.curves import _error_caption
from scenarios.reports.logged import add_logged
from scenarios.reports.page import Page
from scenarios.reports.printing import relabel
from scenarios.runs.run_curve import COSTS, RunCurve
from scenarios.studies.curves import error_curve, label_table, logged_table
from scenarios.studies.study import Study
from tests.support import command

TINY = {"network.unknowns": 6, "stop.rounds": 12, "protocol.name": "ppb"}


@pytest.fixture(scope="module")
def study():
    return sweep("first-run", {"protocol.name": ["admm", "ppb"]}, trials=3, overrides=TINY, jobs=1)


def curve_text(spent, rmse):
    costs = dict.fromkeys(COSTS, np.array(spent, float))
    return RunCurve(costs, np.array(rmse, float), np.ones(len(rmse))).to_json()


def with_runs(study, **columns):
    """The study with other values in the three runs of its first configuration, and no other runs."""
    return Study(study._study.header, study._study.of(0).assign(**columns))


@pytest.mark.parametrize("against", ["rounds", "bytes"])
def test_a_median_is_taken_at_equal_cost_in_runs_made_one_by_one(study, against):
    histories = [
        pd.DataFrame(run("first-run", TINY | {"seed": int(seed)}).history) for seed in study._study.of(1)["seed"]
    ]
    curve = error_curve(study._study, 1, against)

    def error_after(history, amount):
        last = history[history[against] <= amount].tail(1)
        return last["rmse"].item() if (last["placed"] == 1).any() else np.inf

    amounts = curve["round" if against == "rounds" else against]
    expected = [np.median([error_after(history, amount) for history in histories]) for amount in amounts]
    assert np.isfinite(expected).sum() > 3
    assert curve["rmse"].tolist() == pytest.approx(expected, rel=1e-3)


def test_no_run_is_dropped_when_it_ends_diverges_or_fails(study):
    ends_early = curve_text([1, 2], [5, 1])
    diverges = curve_text([1, 2, 3, 4], [np.inf, 2, 3, np.inf])
    changed = with_runs(study, curve=[ends_early, diverges, None], error=[None, None, "ValueError"])
    curve = error_curve(changed, 0, "bytes")
    assert curve["rmse"].tolist() == [np.inf, 2, 3, np.inf]
    assert curve["runs"].tolist() == [3, 3, 3, 3]
    assert curve["ended"].tolist() == [0, 0, 1, 1]
    assert curve["infinite"].tolist() == [2, 1, 1, 2]
    assert "1 raised an error" in _error_caption(changed, "bytes")


def test_a_run_of_format_2_has_frames_only_and_the_caption_says_so(study):
    old = json.dumps([[10, 4.0], [20, 2.0]])
    mixed = with_runs(study, curve=[old, old, curve_text([10, 20], [9, 9])])
    assert error_curve(mixed, 0, "frames")["rmse"].tolist() == [4, 2]
    assert error_curve(mixed, 0, "bytes")["runs"].tolist() == [1, 1]
    assert "leave out 2 runs" in _error_caption(mixed, "bytes")


def test_a_plot_names_its_conditions_and_takes_labels(study):
    ax = study.plot(against="bytes", ax=Figure().add_subplot(), labels={"ppb": "Ours"})
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["admm", "Ours", "centralized reference"]
    assert ax.get_xlabel() == "bytes sent"
    title = ax.get_title("left").replace("\n", " ")
    assert "6 unknown nodes" in title and "3 trials" in title


def test_a_label_reaches_a_legend_entry_that_says_more():
    ax = Figure().add_subplot()
    for name in ("ppb, loss 0.2", "ppb (nodes localized: 90 %)", "ppb-fast", "async, ppb"):
        ax.plot([], [], label=name)
    relabel(ax, {"ppb": "Ours"})
    renamed = ["Ours, loss 0.2", "Ours (nodes localized: 90 %)", "ppb-fast", "async, Ours"]
    assert [line.get_label() for line in ax.lines] == renamed


def test_a_curve_that_cannot_be_drawn_is_refused(study):
    with pytest.raises(InputError, match="spent none"):
        study.plot(against="energy")
    with pytest.raises(InputError, match="Choose one of rounds"):
        sweep("first-run", against="bites")
    with pytest.raises(InputError, match="Add --out"):
        sweep("first-run", against="bytes")


@pytest.mark.slow
def test_moving_nodes_have_curves_and_a_store_without_them_still_reports(tmp_path):
    arguments = ["sweep", "robots", "--set", "motion.duration=5", "--trials", "2", "--jobs", "1", "--out", tmp_path]
    assert command(*arguments, "--against", "time").status == 0
    curve = pd.read_csv(tmp_path / "curves.csv")
    assert curve["time"].is_monotonic_increasing and curve["time"].iloc[-1] > 4
    assert (curve["runs"] == 2).all() and np.isfinite(curve["rmse"].iloc[-1])
    assert (tmp_path / "error-against-time.png").is_file()

    with closing(sqlite3.connect(tmp_path / "sweep.sqlite")) as store, store:
        store.execute("UPDATE runs SET curve = NULL")
    assert command("report", tmp_path, "--against", "time").status == 0
    assert "no stored run has such a curve" in (tmp_path / "report.html").read_text("utf-8")
    assert len(Sweep.load(tmp_path).trials) == 2


def test_logged_numbers_and_labelled_costs_are_medians_of_the_runs(study):
    results = [
        run("first-run", TINY | {"protocol.name": "admm", "seed": int(seed)}) for seed in study._study.of(0)["seed"]
    ]
    last = logged_table(study._study).query("name == 'primal_residual'").iloc[-1]
    expected = np.median([result.logged["primal_residual"][-1] for result in results])
    assert last["value"] == pytest.approx(expected, rel=1e-3)
    assert last["protocol.name"] == "admm" and last["runs"] == 3

    copies = label_table(study._study).query("label == 'copies'")
    assert copies["bytes"].item() == np.median([result.cost_by_label["copies"].bytes for result in results])
    assert [line.get_label() for line in study.plot("dual_residual", Figure().add_subplot()).lines] == ["admm"]


def test_a_runs_logged_numbers_are_drawn_under_safe_file_names():
    result = run("first-run", TINY | {"protocol.name": "admm"})
    values = result.logged["dual_residual"]
    page = Page("")
    add_logged(page, result.model_copy(update={"logged": {"gap": values, "../$x$": values}}))
    assert list(page.panels) == ["gap", "2"]
    ax = Figure().add_subplot()
    page.panels["gap"](ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), np.array(values, float))

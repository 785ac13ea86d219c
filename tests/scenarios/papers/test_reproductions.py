"""The claims that once had a wrong verdict, judged in full.

Their trials take minutes, so `recorded.json` keeps each one's RMSE, and a setting's first is simulated again.
"""

import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from netsim import load, run
from scenarios.papers import chen, gholami, keskin, krska, mirzaeifard
from scenarios.papers.lab import Lab
from scenarios.papers.reproduction import PAPERS
from scenarios.papers.runs import Runs, Trial, measure
from scenarios.papers.starts import started
from scenarios.runs.runner import instance_of
from scenarios.schema.scenario import identity
from tests.support import SMALL, command

RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_text())


class Recorded(Lab):
    def __init__(self, trials):
        super().__init__(trials, 1)
        self.served = []

    def runs(self, preset, overrides, papers_start=False):
        wanted = identity(load(preset, overrides)), papers_start
        (found,) = [
            each["rmse"][: self.trials]
            for each in RECORDED
            if (identity(load(each["preset"], each["overrides"])), each["papers_start"]) == wanted
        ]
        self.served.append(found)
        return Runs([Trial(np.array([rmse]), rmse, 1.0, np.array([rmse]), np.zeros(1)) for rmse in found])


@pytest.mark.slow
@pytest.mark.parametrize("each", RECORDED[2:], ids=lambda each: each["preset"])  # one of the three slow surveys will do
def test_the_record_is_what_the_simulator_gives(each):
    found = measure(load(each["preset"], each["overrides"]), each["papers_start"])
    assert found.rmse == pytest.approx(each["rmse"][0], rel=0.01)


def test_krskas_middle_is_not_the_worst_and_four_trials_cannot_say():
    lab = Recorded(40)
    verdict = krska.placement_order(lab, "grid")
    assert np.median(lab.served, axis=1) == pytest.approx([0.28, 0.37, 0.29], abs=0.005)
    assert verdict.figures.startswith("opposite 0.312 m, corner 0.401 m, middle 0.321 m;")
    assert verdict.outcome == "no"
    assert krska.placement_order(Recorded(4), "grid").outcome == "not shown"


def test_dsrl_wins_under_cauchy_noise_by_the_papers_means_though_not_by_medians():
    lab = Recorded(30)
    verdict = mirzaeifard.beats_el_admm(lab, "cauchy", 1.0)
    assert np.median(lab.served, axis=1) == pytest.approx([3.4, 3.0], abs=0.05)
    assert verdict.figures.startswith("dsrl 4.08 m, el-admm 6.62 m; el-admm − dsrl = 2.54 m")
    assert verdict.outcome == "not shown"  # a few wild runs make the gap, and 30 trials hold too few of them
    assert mirzaeifard.beats_el_admm(Recorded(200), "cauchy", 1.0).outcome == "yes"


def test_admm_leads_only_while_it_alone_is_told_sigma():
    lab = Recorded(30)
    assert chen.admm_beats(lab, "disk-nesterov", "perimeter").outcome == "yes"
    verdict = chen.admm_beats(lab, chen.SHORTENED, "perimeter")
    assert np.median(lab.served[-1]) == pytest.approx(3.48, abs=0.005)
    assert verdict.figures.startswith("admm 4.45 m, shortened disk-nesterov 4.39 m;")
    assert verdict.outcome == "not shown"


def test_loss_harms_ppm_mostly_through_our_start_rule():
    assert gholami.start_rule(Recorded(30)).outcome == "yes"


def test_the_papers_start_is_the_nearest_anchor_or_else_the_nearest_started_node():
    instance = instance_of(load("sensors-los", {"network.unknowns": 30, "network.radius": 30}))
    ranges = {tuple(pair): r for pair, r in zip(instance.pairs.tolist(), instance.ranges, strict=True)}
    ranges |= {pair[::-1]: r for pair, r in ranges.items()}
    places = {node: instance.layout.positions[node] for node in range(30, 34)}
    for _ in range(30):
        offers = sorted((r, i, j) for (i, j), r in ranges.items() if i not in places and j in places)
        places |= {i: places[j] for _, i, j in reversed(offers)}
    starts = started(instance).starts
    assert len(places) > 25
    assert all((starts[node] == place).all() for node, place in places.items())


def test_a_run_that_diverges_or_leaves_a_node_out_is_infinitely_wrong():
    diverged = measure(load("sensors-los", SMALL | {"protocol.name": "ncsg", "protocol.step": 1.0}))
    assert (diverged.rmse, Runs([diverged]).placed) == (np.inf, 0)
    partial = measure(load("sensors-los", {"stop.rounds": 1}))
    assert partial.rmse == np.inf
    assert 0 < Runs([partial]).placed < 1


@pytest.mark.parametrize("name", ["ppm", "ppb", "pocs", "disk-nesterov", "admm", "ncsg-tbls"])
def test_shortening_is_the_same_as_being_given_shorter_ranges(name, tmp_path):
    (tmp_path / "nodes.csv").write_text("id,x,y,anchor,x0,y0\na,0,0,1,,\nb,10,0,1,,\nc,0,10,1,,\nn,4,4,0,20,15\n")

    def estimate(less, shorten):
        rows = [f"n,{anchor},{r - less}" for anchor, r in zip("abc", (7, 9, 8), strict=True)]
        (tmp_path / f"{less}.csv").write_text("\n".join(["from,to,range", *rows]))
        network = {"nodes": tmp_path / "nodes.csv", "ranges": tmp_path / f"{less}.csv"}
        protocol = {"name": name, "shorten": shorten}
        scenario = {"network": network, "ranging": {"sigma": 0.5}, "protocol": protocol, "stop": {"rounds": 10}}
        return run(scenario).estimates["n"]

    assert estimate(0, 2.0) == estimate(1, 0.0) != estimate(0, 0.0)


def test_frugal_gains_from_shortening_where_every_range_is_too_long():
    settings = SMALL | {"protocol.name": "frugal", "stop.rounds": 60, "ranging": {"nlos": 1.0, "nlos_mean": 4.0}}
    plain, shortened = (run("sensors-los", settings | {"protocol.shorten": by}).rmse for by in (0.0, 4.0))
    assert shortened < plain


@pytest.mark.parametrize("paper", PAPERS)
def test_the_default_is_enough_trials(paper):
    assert import_module(f"scenarios.papers.{paper}").TRIALS >= 30


@pytest.mark.slow
def test_one_trial_draws_a_report_and_shows_only_what_needs_no_trials(tmp_path, monkeypatch):
    monkeypatch.setattr(keskin, "ROUNDS", 10)
    monkeypatch.setattr(keskin, "POWERS", (keskin.LOW, keskin.HIGH))
    for figure in ("_draw_bounds", "_draw_residuals"):  # drawing is most of the time
        monkeypatch.setattr(keskin, figure, lambda *_: None)
    done = command("reproduce", "keskin", "--trials", 1, "--jobs", 1, "--out", tmp_path)
    assert "Of 13 claims tested, the verdict is yes for 3, no for 1, not shown for 9." in done.out
    assert (tmp_path / "error-against-power.png").is_file()

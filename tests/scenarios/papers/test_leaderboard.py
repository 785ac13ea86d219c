import numpy as np
import pandas as pd
import pytest

from netsim import load
from scenarios.papers import leaderboard, standings
from scenarios.studies import tuning
from scenarios.studies.study import Study
from tests.support import command

TINY = leaderboard.Board("sensors-los", {"unknowns": 8, "radius": 70, "start_error": 20}, {"target_rmse": 6.0})
STILL = """
import netsim

class Still(netsim.Protocol):
    def update(self, heard):
        return None
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leaderboard")
    (folder / "mine.py").write_text(STILL)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(leaderboard, "BOARDS", {"tiny": TINY})
        patch.setattr(leaderboard, "ROUNDS", 25)
        patch.setattr(leaderboard, "BUDGET", tuning.Budget(points=4, trials=2, conditions=1))
        patch.setattr(leaderboard, "SHAPES", ["corridor"])
        patch.setattr(leaderboard, "SHAPE_ROUNDS", 3)
        done = command("leaderboard", f"{folder / 'mine.py'}:Still", "--trials", 2, "--jobs", 1, "--out", folder)
    assert done.status == 0, done.err
    return folder


@pytest.mark.slow
def test_it_ranks_every_cooperative_protocol_and_your_own(folder):
    text = (folder / "leaderboard.md").read_text(encoding="utf-8")
    table = [line.split(" | ") for line in text.splitlines() if " % | " in line]
    assert len(table) == 2 * (18 + 9)
    distributed, centralized = text.split("## corridor")[0].split(f"{standings.CENTRALIZED}:\n")
    assert distributed.strip().splitlines()[-1].startswith("| mine.py:Still |  | 60 %")
    assert "| frugal(patch=0) |" in distributed
    assert "| collect |" in centralized
    assert str(folder) not in text


@pytest.mark.slow
def test_the_papers_step_diverges_at_this_scale_and_the_chosen_one_does_not(folder):
    tried, reported = Study.load(folder / "tuning/tiny"), Study.load(folder / "tiny")
    for name in ("csg", "ncsg"):
        defaults = [cell["protocol.name"] for cell in tried.cells].index(name)
        assert tried.cells[defaults]["protocol.step"] == 0.001
        assert tried.of(defaults)["diverged"].any()
    assert not reported.runs["diverged"].any()
    assert not set(tried.runs["seed"]) & set(reported.runs["seed"])


@pytest.mark.slow
@pytest.mark.parametrize("board", ["tiny", "corridor"])
def test_every_built_in_is_ranked_with_parameters_that_tuning_tried(folder, board):
    tried, reported = Study.load(folder / "tuning" / board), Study.load(folder / board)
    points = [
        {key.removeprefix("protocol."): value for key, value in cell.items() if key.startswith("protocol.")}
        for cell in tried.cells
    ]
    *built_in, own = [cell["protocol"] for cell in reported.cells[::2]]
    for point in points:
        if point["name"] == standings.WITHOUT_PATCH:
            point |= {"name": "frugal", "patch": 0}
    assert all(protocol in points for protocol in built_in)
    assert list(own) == ["name"]


def test_every_board_gives_all_the_same_start_values():
    for preset, network, _ in leaderboard.BOARDS.values():
        assert load(preset, {"network": network})["network.start_error"]


def study(**contenders):
    """Ten made-up trials of each, which differ in the columns given."""
    usual = {"rmse": 1.0, "rmse_to_converge": 2.0, "placed": 1.0, "converged": True, "diverged": False}
    usual |= dict.fromkeys(["frames_to_converge", "messages_to_converge", "bytes_to_converge"], 500.0)
    usual |= {"trial": range(10), "error": None, "reference_rmse": 1.0, "unplaced": 0, "nodes": 9, "availability": None}
    usual |= {"solved_centrally": 0.0}
    runs = [pd.DataFrame(usual | columns | {"cell": cell}) for cell, columns in enumerate(contenders.values())]
    cells = [{"protocol": {"name": name}, "link.loss": 0.0} for name in contenders]
    return Study({"cells": cells, "scenario": {}}, pd.concat(runs, ignore_index=True))


def test_cost_goes_by_frames_beside_the_error_that_they_bought():
    found = study(
        retrying={"messages_to_converge": 10.0, "rmse": 0.5},
        terse={"frames_to_converge": 100.0, "rmse_to_converge": 3.0},
    )
    assert standings.leaders(found, [0, 1]) == [
        "At 0 % loss, retrying has the lowest RMSE (0.5 m), and is ahead of all others. In communication cost, "
        "terse needs the fewest frames (100 frames to reach an RMSE of 3 m), and is ahead of all others."
    ]
    assert [row[0] for row in standings.table(found, [0, 1])[1:]] == ["terse", "retrying"]


def test_no_one_leads_by_leaving_nodes_out_or_by_chance():
    found = study(
        partial={"rmse": 0.1, "placed": 0.25}, lucky={"rmse": np.tile([0.5, 1.3], 5)}, steady={}, poor={"rmse": 9.0}
    )
    assert standings.leaders(found, [0, 1, 2, 3])[0].startswith(
        "At 0 % loss, lucky has the lowest RMSE (0.9 m), but is not shown to beat steady."
    )
    assert standings.table(found, [0, 1, 2, 3])[1][:4] == ["partial", "", "0 %", "25 %"]


def test_one_run_that_was_partly_solved_centrally_ranks_a_protocol_apart():
    found = study(local={}, patched={"solved_centrally": [0.02] + [0.0] * 9}, collect={})
    assert standings.groups(found) == {standings.DISTRIBUTED: [0], standings.CENTRALIZED: [1, 2]}
    assert standings.table(found, [1])[1][4] == "under 1 %"


def test_a_step_that_diverged_once_is_not_chosen():
    found = study(fast={"rmse": [np.nan] + [0.1] * 9}, slow={"rmse": 2.0}, safe={})
    assert tuning.best_point(found, [[0], [1], [2]]) == 2


def test_tuning_goes_by_successes_and_then_frames_and_never_rewards_leaving_nodes_out():
    found = study(
        partial={"placed": 0.5, "frames_to_converge": 1.0},
        unreliable={"converged": [False] + [True] * 9, "frames_to_converge": 2.0},
        accurate={"rmse": 0.1},
        cheap={"frames_to_converge": 400.0},
        equal={"frames_to_converge": 400.0},
    )
    assert tuning.best_point(found, [[0], [1], [2], [3], [4]]) == 3

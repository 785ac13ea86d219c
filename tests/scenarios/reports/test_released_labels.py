from matplotlib.figure import Figure

from netsim import Sweep
from scenarios.reports.printing import with_reworded
from tests.scenarios.studies.synthetic import duel, runs


def test_a_label_of_the_last_release_still_renames_its_text():
    panel = Sweep(duel(runs(), runs())).plot("rmse", Figure().subplots(), labels={"reference": "LS"})
    assert "LS" in [text.get_text() for text in panel.get_legend().get_texts()]


def test_todays_wording_wins_and_texts_with_figures_match():
    labels = with_reworded({"frames per node": "new", "frames a node": "old", "90 % placed": "most"})
    assert labels["frames per node"] == "new"
    assert labels["90 % localized"] == "most"

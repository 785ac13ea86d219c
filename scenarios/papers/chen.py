"""Chen et al.: ADMM for networks in which nearly every range is NLOS."""

from importlib.util import find_spec

from scenarios.papers import verdicts, wording
from scenarios.papers.drawing import draw_cdfs, draw_histories, draw_means
from scenarios.papers.lab import Lab
from scenarios.papers.paired import Statistic
from scenarios.papers.runs import Runs
from scenarios.papers.verdicts import Claims, Verdict
from scenarios.reports import figures
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import add_figure

TRIALS = 30
STATISTIC = "The paper gives an RMSE and a CDF, and no number of trials. We average the first and pool the second."
PRESET = "harsh-nlos"
SHORTENED = "shortened disk-nesterov"
CENTRAL = ["sdp-midpoint", "sdp-bias", "edm"]  # the first stands for the paper's SDPH
PLACEMENTS = ("perimeter", "random")
SIGMAS, BIASES = [1.0, 2.0, 3.0], [3.0, 4.0, 5.0]
QUOTED_ERROR = 2.5  # metres: where the paper reads its CDFs


def reproduce(lab: Lab) -> Page:
    page = Page('Chen et al., "Efficient Distributed Method for NLOS Cooperative Localization in WSNs"')
    central = CENTRAL if find_spec("cvxpy") else []
    if not central:
        page.notes.append('The centralized methods and their claims are left out. For them, run: pip install ".[sdp]"')
    verdicts.report(page, lab.trials, STATISTIC, claims(lab, central), own_checks(lab))
    _illustrate(page, lab.few(), ["admm", "disk-nesterov", SHORTENED, *central])
    lab.few(16).on_a_real_network(page, PRESET, {"stop.target_rmse": 5.0}, {"protocol.exchange": ["dual", "printed"]})
    return page


def claims(lab: Lab, central: list[str]) -> Claims:
    close = {name: _runs(lab, name, "random").within(QUOTED_ERROR) for name in ("admm", "disk-nesterov")}
    places = {place: _rmse(lab, "admm", place) for place in PLACEMENTS}
    counts = {"10 anchors": places["perimeter"], "15 anchors": _runs(lab, "admm", network={"anchors": 15}).mean_rmse}
    rivals = [*((name, "random") for name in ("disk-nesterov", *central)), *((n, "perimeter") for n in central[:1])]
    return {
        **{f"admm beats {rival} with {place} anchors": admm_beats(lab, rival, place) for rival, place in rivals},
        f"More nodes are within {QUOTED_ERROR} m than with disk-nesterov (random anchors)": verdicts.greatest(
            close, "admm", "%"
        ),
        "Anchors on the perimeter help": verdicts.least(places, "perimeter"),
        "More anchors help": verdicts.least(counts, "15 anchors"),
    }


def own_checks(lab: Lab) -> Claims:
    """Only admm is told σ in the paper, so its lead may be that of the knowledge and not of the method."""
    return {
        "admm beats disk-nesterov with perimeter anchors": admm_beats(lab, "disk-nesterov", "perimeter"),
        "It still does when both shorten their ranges by σ": admm_beats(lab, SHORTENED, "perimeter"),
    }


def admm_beats(lab: Lab, rival: str, placement: str) -> Verdict:
    return verdicts.least({name: _rmse(lab, name, placement) for name in ("admm", rival)}, "admm")


def _runs(lab: Lab, name: str, placement: str = "perimeter", **settings: dict[str, float]) -> Runs:
    protocol = {"name": "disk-nesterov", "shorten": 1.0} if name == SHORTENED else {"name": name}
    return lab.runs(PRESET, {"schedule.mode": "sync", "protocol": protocol, "network.placement": placement, **settings})


def _rmse(lab: Lab, name: str, placement: str) -> Statistic:
    return _runs(lab, name, placement).mean_rmse


def _illustrate(page: Page, lab: Lab, names: list[str]) -> None:
    noisy = {name: [_runs(lab, name, ranging={"sigma": value}) for value in SIGMAS] for name in names}
    biased = {name: [_runs(lab, name, ranging={"nlos_mean": value}) for value in BIASES] for name in names}
    figure, panels = figures.panels(4, columns=2, size=(4.6, 3.2))
    for panel, place in zip(panels, PLACEMENTS, strict=False):
        draw_cdfs(panel, f"{place} anchors", {name: _runs(lab, name, place) for name in names})
    draw_means(panels[2], "noise σ (m)", SIGMAS, noisy)
    draw_means(panels[3], "mean NLOS bias (m)", BIASES, biased)
    caption = f"Node errors, and the mean RMSE with perimeter anchors and 95 % intervals, over {lab}."
    add_figure(page, "accuracy", figure, caption)

    figure, (panel,) = figures.panels(size=(6, 4.4))
    histories = {
        "σ 1 m, bias 3 m": _runs(lab, "admm"),
        "σ 3 m": noisy["admm"][-1],
        "bias 5 m": biased["admm"][-1],
        "random anchors": _runs(lab, "admm", "random"),
        "15 anchors": _runs(lab, "admm", network={"anchors": 15}),
    }
    draw_histories(panel, "admm", histories)
    add_figure(page, "convergence", figure, f"Over {lab}. Each curve but the first changes one setting.")

    page.tables[f"Mean RMSE in metres over {lab}, with 95 % intervals"] = [
        ["method", *(f"{place} anchors" for place in PLACEMENTS)],
        *([name, *(wording.interval(_rmse(lab, name, place)) for place in PLACEMENTS)] for name in names),
    ]

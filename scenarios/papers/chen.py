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
SIGMAS = [1.0, 2.0, 3.0]  # metres
BIASES = [3.0, 4.0, 5.0]  # metres
QUOTED_ERROR = 2.5  # metres: where the paper reads its CDFs


def reproduce(lab: Lab) -> Page:
    """Run the paper's experiments and return the report."""
    page = Page('Chen et al., "Efficient Distributed Method for NLOS Cooperative Localization in WSNs"')
    central = CENTRAL if find_spec("cvxpy") else []
    if not central:
        page.notes.append('The centralized methods and their claims are left out. For them, run: pip install ".[sdp]"')
    verdicts.report(page, lab.trials, STATISTIC, claims(lab, central), own_checks(lab))
    _illustrate(page, lab.few(), ["admm", "disk-nesterov", SHORTENED, *central])
    lab.few(16).on_a_real_network(page, PRESET, {"stop.target_rmse": 5.0}, {"protocol.exchange": ["dual", "printed"]})
    return page


def claims(lab: Lab, central: list[str]) -> Claims:
    """Judge the paper's claims. `central` names the centralized methods that can be run."""
    judged = {}
    for other in ("disk-nesterov", *central):
        judged[f"admm beats {other} with random anchors"] = admm_beats(lab, other, "random")
    if central:
        judged[f"admm beats {central[0]} with perimeter anchors"] = admm_beats(lab, central[0], "perimeter")

    accurate_nodes = {name: _runs(lab, name, "random").within(QUOTED_ERROR) for name in ("admm", "disk-nesterov")}
    claim = f"More nodes are within {QUOTED_ERROR} m than with disk-nesterov (random anchors)"
    judged[claim] = verdicts.greatest(accurate_nodes, "admm", "%")

    by_placement = {placement: _rmse(lab, "admm", placement) for placement in PLACEMENTS}
    judged["Anchors on the perimeter help"] = verdicts.least(by_placement, "perimeter")

    by_anchors = {
        "10 anchors": by_placement["perimeter"],
        "15 anchors": _runs(lab, "admm", network={"anchors": 15}).mean_rmse,
    }
    judged["More anchors help"] = verdicts.least(by_anchors, "15 anchors")
    return judged


def own_checks(lab: Lab) -> Claims:
    """Check where admm's lead comes from. In the paper only admm knows σ, so the lead may not be the method's."""
    return {
        "admm beats disk-nesterov with perimeter anchors": admm_beats(lab, "disk-nesterov", "perimeter"),
        "It still does when both shorten their ranges by σ": admm_beats(lab, SHORTENED, "perimeter"),
    }


def admm_beats(lab: Lab, other: str, placement: str) -> Verdict:
    """Judge whether admm has a lower mean RMSE than the method `other`, with this placement of the anchors."""
    return verdicts.least({name: _rmse(lab, name, placement) for name in ("admm", other)}, "admm")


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

    rows = [["method", *(f"{placement} anchors" for placement in PLACEMENTS)]]
    for name in names:
        errors = [wording.interval(_rmse(lab, name, placement)) for placement in PLACEMENTS]
        rows.append([name, *errors])
    page.tables[f"Mean RMSE in metres over {lab}, with 95 % intervals"] = rows

"""Gholami et al.: projections onto balls and spheres."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scenarios.papers import verdicts, wording
from scenarios.papers.drawing import draw_cdfs, draw_histories
from scenarios.papers.lab import Lab
from scenarios.papers.paired import Statistic
from scenarios.papers.runs import Runs
from scenarios.papers.verdicts import Claims, Outcome, Verdict
from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import add_figure

TRIALS = 30
STATISTIC = (
    "The paper pools the node errors of all trials into one CDF. "
    "One method beats another if its median and its 90th percentile are both lower."
)
QUANTILES = {"median": 0.5, "90th percentile": 0.9}
ROUNDS = {"ppm": 300, "ppb": 300, "pocs": 30}
SIZES = (20, 30, 60, 100)
HEAVY_LOSS = 0.6


class Network(NamedTuple):
    """One of the networks that the paper simulates."""

    sight: str  # "los" or "nlos"
    anchors: int
    unknowns: int

    @property
    def title(self) -> str:
        """The network in words, for a panel or a table."""
        return f"{self.unknowns} unknowns, {self.anchors} anchors, {self.sight.upper()}"


# The networks in each figure, by the figure's name.
GROUPS = {
    "cdf-four-anchors": [Network("los", anchors=4, unknowns=size) for size in SIZES],
    "cdf-five-anchors": [Network("los", anchors=5, unknowns=size) for size in SIZES],
    "cdf-nlos": [Network("nlos", anchors=4, unknowns=size) for size in (30, 60)],
}


def reproduce(lab: Lab) -> Page:
    """Run the paper's experiments and return the report."""
    page = Page('Gholami et al., "Cooperative Wireless Sensor Network Positioning via Implicit Convex Feasibility"')
    own_checks = {f"The harm of {100 * HEAVY_LOSS:.0f} % loss to ppm comes mostly from our start rule": start_rule(lab)}
    verdicts.report(page, lab.trials, STATISTIC, claims(lab), own_checks)
    _illustrate(page, lab.few())
    lab.few().on_a_real_network(page, "sensors-los", {"stop.target_rmse": 7.5}, {"protocol.name": ["ppm", "ppb"]})
    return page


def claims(lab: Lab) -> Claims:
    """Judge the paper's claims."""
    sparse = _runs(lab, Network("los", anchors=4, unknowns=20))
    dense = _runs(lab, Network("los", anchors=4, unknowns=60))
    nlos = _runs(lab, Network("nlos", anchors=4, unknowns=60))
    growth = {name: nlos[name].quantile(0.5) / dense[name].quantile(0.5) for name in ROUNDS}
    steps = {name: runs.mean(runs.step_history[:, ROUNDS["pocs"]]) * 1000 for name, runs in dense.items()}
    return {
        "ppm is the most accurate with 20 unknowns": _beats(sparse, "ppm", "ppb", "pocs"),
        "ppm is the most accurate with 60 unknowns": _beats(dense, "ppm", "ppb", "pocs"),
        "pocs beats ppb with 60 unknowns": _beats(dense, "pocs", "ppb"),
        "ppm beats ppb with NLOS ranges (60 unknowns)": _beats(nlos, "ppm", "ppb"),
        "pocs beats ppb with NLOS ranges (60 unknowns)": _beats(nlos, "pocs", "ppb"),
        "NLOS ranges raise the median error of ppm and pocs by less than ppb's": verdicts.greatest(growth, "ppb", "×"),
        f"pocs converges fastest (mean residual in round {ROUNDS['pocs']})": verdicts.least(steps, "pocs", "mm"),
    }


def start_rule(lab: Lab) -> Verdict:
    """Judge whether loss raises ppm's mean RMSE by less than half as much with the paper's start values.

    Those are set before the first round, whereas ours spread by messages, which can be lost.
    """

    def rise_under_loss(papers_start: bool) -> tuple[Statistic, str]:
        lossless = lab.runs("sensors-los", {"protocol.name": "ppm", "link.loss": 0.0}, papers_start).mean_rmse
        lossy = lab.runs("sensors-los", {"protocol.name": "ppm", "link.loss": HEAVY_LOSS}, papers_start).mean_rmse
        return lossy - lossless, f"from {wording.figure(lossless, 'm')} to {wording.figure(lossy, 'm')}"

    our_rise, our_figures = rise_under_loss(papers_start=False)
    papers_rise, papers_figures = rise_under_loss(papers_start=True)
    share = verdicts.over((our_rise - papers_rise) / our_rise, 0.5, unit="")
    text = (
        f"The RMSE goes {our_figures} with our start values, and {papers_figures} with the paper's. "
        f"Our rule's share of the rise is {share.figures}."
    )
    if verdicts.over(our_rise, 0).outcome != Outcome.YES:
        return Verdict(text, Outcome.NOT_SHOWN)
    return Verdict(text, share.outcome)


def _beats(runs: Mapping[str, Runs], winner: str, *others: str) -> Verdict:
    """Judge whether `winner` has a lower error than the others at each of QUANTILES."""
    parts = {}
    for label, share in QUANTILES.items():
        errors = {name: runs[name].quantile(share) for name in (winner, *others)}
        parts[label] = verdicts.least(errors, winner)
    return verdicts.each(parts)


def _runs(lab: Lab, network: Network) -> dict[str, Runs]:
    shared = {"network.anchors": network.anchors, "network.unknowns": network.unknowns, "schedule.mode": "sequential"}
    return {
        name: lab.runs(f"sensors-{network.sight}", shared | {"protocol.name": name, "stop.rounds": rounds})
        for name, rounds in ROUNDS.items()
    }


def _illustrate(page: Page, lab: Lab) -> None:
    runs: dict[Network, dict[str, Runs]] = {}
    for name, group in GROUPS.items():
        figure, panels = figures.panels(len(group), columns=2, size=(4.6, 3.2))
        for panel, network in zip(panels, group, strict=True):
            runs[network] = _runs(lab, network)
            draw_cdfs(panel, network.title, runs[network])
        add_figure(page, name, figure, f"The node errors of {lab}, under the sequential schedule.")

    figure, panels = figures.panels(len(SIZES), columns=2, size=(4.6, 3.2))
    for panel, network in zip(panels, GROUPS["cdf-five-anchors"], strict=True):
        draw_histories(panel, network.title, runs[network], residuals=True)
    add_figure(page, "residuals", figure, f"The mean of ‖xₖ − xₖ₋₁‖ / n over {lab}.")

    rows = [["network", *ROUNDS, "median RMSE of the centralized reference"]]
    for network, methods in runs.items():
        medians = [wording.interval(method.quantile(0.5)) for method in methods.values()]
        reference = words.number(np.median(methods["ppm"].reference_rmse))
        rows.append([network.title, *medians, reference])
    page.tables[f"Median error of a node in metres, over {lab}, with 95 % intervals"] = rows

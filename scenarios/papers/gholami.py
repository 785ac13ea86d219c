"""Gholami et al.: projections onto balls and spheres."""

from collections.abc import Mapping

import numpy as np

from scenarios.papers import verdicts, wording
from scenarios.papers.drawing import draw_cdfs, draw_histories
from scenarios.papers.lab import Lab
from scenarios.papers.runs import Runs
from scenarios.papers.verdicts import Claims, Verdict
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
Setting = tuple[str, int, int]  # line of sight or not, anchors, unknowns
GROUPS: dict[str, list[Setting]] = {
    "cdf-four-anchors": [("los", 4, size) for size in SIZES],
    "cdf-five-anchors": [("los", 5, size) for size in SIZES],
    "cdf-nlos": [("nlos", 4, 30), ("nlos", 4, 60)],
}
HEAVY_LOSS = 0.6


def reproduce(lab: Lab) -> Page:
    page = Page('Gholami et al., "Cooperative Wireless Sensor Network Positioning via Implicit Convex Feasibility"')
    own = {f"The harm of {100 * HEAVY_LOSS:.0f} % loss to ppm is mostly our start rule's": start_rule(lab)}
    verdicts.report(page, lab.trials, STATISTIC, claims(lab), own)
    _illustrate(page, lab.few())
    lab.few().on_a_real_network(page, "sensors-los", {"stop.target_rmse": 7.5}, {"protocol.name": ["ppm", "ppb"]})
    return page


def claims(lab: Lab) -> Claims:
    sparse, dense, nlos = (_runs(lab, *setting) for setting in (("los", 4, 20), ("los", 4, 60), ("nlos", 4, 60)))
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
    """That loss raises ppm's mean RMSE by under half as much once the starts are set before the first round."""
    errors = {
        given: [
            lab.runs("sensors-los", {"protocol.name": "ppm", "link.loss": loss}, given).mean_rmse
            for loss in (0.0, HEAVY_LOSS)
        ]
        for given in (False, True)
    }
    ours, papers = (lossy - lossless for lossless, lossy in errors.values())
    rises = [" to ".join(wording.figure(error, "m") for error in pair) for pair in errors.values()]
    share = verdicts.over((ours - papers) / ours, 0.5, "")
    text = f"our starts {rises[0]}, the paper's {rises[1]}; the rule's share of the rise is {share.figures}"
    return Verdict(text, share.outcome if verdicts.over(ours, 0).outcome == "yes" else verdicts.Outcome.NOT_SHOWN)


def _beats(runs: Mapping[str, Runs], name: str, *rivals: str) -> Verdict:
    return verdicts.each(
        {
            label: verdicts.least({each: runs[each].quantile(share) for each in (name, *rivals)}, name)
            for label, share in QUANTILES.items()
        }
    )


def _runs(lab: Lab, sight: str, anchors: int, unknowns: int) -> dict[str, Runs]:
    shared = {"network.anchors": anchors, "network.unknowns": unknowns, "schedule.mode": "sequential"}
    return {
        name: lab.runs(f"sensors-{sight}", shared | {"protocol.name": name, "stop.rounds": rounds})
        for name, rounds in ROUNDS.items()
    }


def _title(setting: Setting) -> str:
    return f"{setting[2]} unknowns, {setting[1]} anchors, {setting[0].upper()}"


def _illustrate(page: Page, lab: Lab) -> None:
    found = {setting: _runs(lab, *setting) for group in GROUPS.values() for setting in group}
    for name, group in GROUPS.items():
        figure, panels = figures.panels(len(group), columns=2, size=(4.6, 3.2))
        for panel, setting in zip(panels, group, strict=True):
            draw_cdfs(panel, _title(setting), found[setting])
        add_figure(page, name, figure, f"The node errors of {lab}, under the sequential schedule.")
    figure, panels = figures.panels(len(SIZES), columns=2, size=(4.6, 3.2))
    for panel, setting in zip(panels, GROUPS["cdf-five-anchors"], strict=True):
        draw_histories(panel, _title(setting), found[setting], residuals=True)
    add_figure(page, "residuals", figure, f"The mean of ‖xₖ − xₖ₋₁‖ / n over {lab}.")
    page.tables[f"Median error of a node in metres, over {lab}, with 95 % intervals"] = [
        ["network", *ROUNDS, "reference's median RMSE"],
        *(
            [
                _title(setting),
                *(wording.interval(each.quantile(0.5)) for each in runs.values()),
                words.number(np.median(runs["ppm"].reference_rmse)),
            ]
            for setting, runs in found.items()
        ),
    ]

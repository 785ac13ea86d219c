"""Krška and Navrátil, "Distributed Nonlinear Least-Squares Solver for Practical Network Determination"."""

from itertools import pairwise

import numpy as np

from scenarios.api.single import run
from scenarios.papers import verdicts, wording
from scenarios.papers.drawing import draw_histories, draw_means
from scenarios.papers.lab import Lab
from scenarios.papers.paired import Statistic
from scenarios.papers.runs import Runs
from scenarios.papers.verdicts import Claims, Verdict
from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import add_figure

TRIALS = 40
CHOSEN = "ncsg-tbls"  # the solver that the paper recommends
STATISTIC = f"Errors are means of the trials' RMSEs, as in the paper, and those of {CHOSEN} unless another is named."
PLACEMENTS = ("opposite", "corner", "middle")
LAYOUTS = {"grid": PLACEMENTS, "ladder": PLACEMENTS, "random": ("corner", "middle")}
PROBLEMS = [(layout, placement) for layout, placements in LAYOUTS.items() for placement in placements]
DISTRIBUTED = ("csg", "ncsg", "ncsg-bls", "ncsg-tbls", "nclm")
ALGORITHMS = (*DISTRIBUTED, "survey-lm")
HEIGHT_ERRORS = (0.0, 1.0, 5.0)  # metres
CLAIMED_ERROR = 0.6  # metres
FRAME = 127  # bytes, in IEEE 802.15.4
EARLY = 50  # the round at which speeds are compared
SYNC = {"schedule.mode": "sync"}


def reproduce(lab: Lab) -> Page:
    """Run the paper's experiments and return the report."""
    page = Page("Krška and Navrátil: surveying UWB anchors by consensus")
    verdicts.report(page, lab.trials, STATISTIC, claims(lab))
    _table(page, lab.few())
    _histories(page, lab.few())
    _heights(page, lab.few())
    _message_sizes(page)
    page.notes += [
        "Guesses are off by up to 5 m in x and y. Their heights are exact, except where a height error is stated. "
        "The centralized reference is least squares on plain ranges, started at the truth.",
        "The two line searches nearly always choose the same step, so their curves coincide. nclm's drift on "
        "random layouts comes from its diagonal scaling: protocol.floor = 1 removes most of it.",
    ]
    lab.few().on_a_real_network(page, "survey-grid", {"stop.target_rmse": 1.0}, {"protocol.name": ["ncsg", CHOSEN]})
    return page


def claims(lab: Lab) -> Claims:
    """Judge the paper's claims."""
    return _accuracy_claims(lab) | _method_claims(lab) | _placement_claims(lab) | _message_claims()


def _accuracy_claims(lab: Lab) -> Claims:
    judged = {}
    judged["Errors generally stay under 60 cm (exact heights)"] = verdicts.most(
        {f"{layout}, {place}": verdicts.under(_rmse(lab, layout, place), CLAIMED_ERROR) for layout, place in PROBLEMS}
    )
    with_wrong_heights = _runs(lab, "grid", "corner", CHOSEN, HEIGHT_ERRORS[-1]).mean_rmse
    judged["The same on the grid, with heights 5 m off"] = verdicts.under(with_wrong_heights, CLAIMED_ERROR)
    for layout, placements in LAYOUTS.items():
        judged[f"Global LM ends further from the truth ({layout})"] = verdicts.each(
            {placement: _beats(lab, CHOSEN, "survey-lm", layout, placement) for placement in placements}
        )
    by_layout = {layout: _rmse(lab, layout, "corner") for layout in LAYOUTS}
    judged["The ladder has the highest errors (corner)"] = verdicts.greatest(by_layout, "ladder")
    return judged


def _method_claims(lab: Lab) -> Claims:
    early_rmse = {}
    for name in ("csg", "ncsg"):
        runs = _runs(lab, "grid", "corner", name)
        early_rounds = runs.rmse_history[:, : EARLY + 1]  # fewer if every run diverged before then
        early_rmse[name] = runs.mean(early_rounds[:, -1])
    judged = {f"CSG is slower than N-CSG (grid, corner, round {EARLY})": verdicts.greatest(early_rmse, "csg")}
    for label, name in (("A line search", CHOSEN), ("N-CLM", "nclm")):
        for layout in ("grid", "random"):
            claim = f"{label} ends closer than plain N-CSG ({layout}, corner)"
            judged[claim] = _beats(lab, name, "ncsg", layout, "corner")
    return judged


def _placement_claims(lab: Lab) -> Claims:
    return {
        "Opposite corners are best, the middle worst (grid)": placement_order(lab, "grid"),
        "Opposite corners are best, the middle worst (ladder)": placement_order(lab, "ladder"),
        "A corner is better than the middle (random)": placement_order(lab, "random"),
    }


def _message_claims() -> Claims:
    sizes = {name: _bytes_per_message("grid", name, known_heights=False) for name in ("csg", "ncsg")}
    text = ", ".join(f"{name} {words.number(size, 'bytes')}" for name, size in sizes.items())
    verdict = verdicts.exactly(text, holds=sizes["ncsg"] < sizes["csg"] / 2)
    return {"An N-CSG message is under half of CSG's (grid)": verdict}


def _beats(lab: Lab, winner: str, other: str, layout: str, placement: str) -> Verdict:
    errors = {name: _rmse(lab, layout, placement, name) for name in (winner, other)}
    return verdicts.least(errors, winner)


def placement_order(lab: Lab, layout: str) -> Verdict:
    """Judge whether the errors on a layout rise in the order of PLACEMENTS."""
    errors = {placement: _rmse(lab, layout, placement) for placement in LAYOUTS[layout]}
    return verdicts.ordered(errors, list(pairwise(errors)))


def _runs(lab: Lab, layout: str, placement: str, name: str, height_error: float = 0.0) -> Runs:
    network = {"placement": placement, "height_error": height_error}
    return lab.runs(f"survey-{layout}", {**SYNC, "network": network, "protocol.name": name})


def _rmse(lab: Lab, layout: str, placement: str, name: str = CHOSEN) -> Statistic:
    return _runs(lab, layout, placement, name).mean_rmse


def _table(page: Page, lab: Lab) -> None:
    rows = [["layout", "fixed anchors", *ALGORITHMS, "centralized reference"]]
    for layout, placement in PROBLEMS:
        errors = [wording.figure(_rmse(lab, layout, placement, name)) for name in ALGORITHMS]
        reference = _runs(lab, layout, placement, CHOSEN).reference_rmse.mean()
        rows.append([layout, placement, *errors, words.number(reference)])
    page.tables[f"Mean RMSE in metres after 500 rounds, over {lab}"] = rows


def _histories(page: Page, lab: Lab) -> None:
    figure, panels = figures.panels(len(LAYOUTS))
    for panel, layout in zip(panels, LAYOUTS, strict=True):
        central = _rmse(lab, layout, "corner", "survey-lm").value
        if np.isfinite(central):
            panel.axhline(central, color=figures.GREY, linewidth=1, label="survey-lm, final")
        draw_histories(panel, layout, {name: _runs(lab, layout, "corner", name) for name in DISTRIBUTED})
    caption = f"RMSE against round over {lab}, with the fixed anchors in a corner. A curve ends where a run diverged."
    add_figure(page, "rmse-by-round", figure, caption)


def _heights(page: Page, lab: Lab) -> None:
    names = ("ncsg", "ncsg-tbls", "nclm", "survey-lm")
    curves = {name: [_runs(lab, "grid", "corner", name, error) for error in HEIGHT_ERRORS] for name in names}
    figure, (panel,) = figures.panels(size=(5.5, 3.6))
    draw_means(panel, "largest error of a guessed height (m)", HEIGHT_ERRORS, curves)
    caption = f"Ranges among level anchors say little of height. Grid, fixed in a corner, over {lab}."
    add_figure(page, "height-error", figure, caption)

    rows = [["height error", *names]]
    for index, height_error in enumerate(HEIGHT_ERRORS):
        errors = [wording.figure(curves[name][index].mean_rmse) for name in names]
        rows.append([f"{height_error:g} m", *errors])
    page.tables[f"Mean RMSE in metres on the grid over {lab}, by the largest error of a guessed height"] = rows


def _bytes_per_message(layout: str, name: str, known_heights: bool) -> float:
    """Return the mean size of a message in round 60, by when `csg` has heard of every node."""
    short_step = 1e-4  # so that no run diverges
    settings = {"protocol.name": name, "protocol.step": short_step, "network.known_heights": known_heights}
    history = run(f"survey-{layout}", SYNC | settings | {"stop.rounds": 60}).history
    bytes_per_round = np.diff(np.array(history["bytes"], float))
    messages_per_round = np.diff(np.array(history["messages"], float))
    return float(bytes_per_round[-1] / messages_per_round[-1])


def _message_sizes(page: Page) -> None:
    rows = [["layout", "csg", "ncsg", "csg, known heights", "ncsg, known heights"]]
    for layout in LAYOUTS:
        row = [layout]
        for known_heights in (False, True):
            row += [words.number(_bytes_per_message(layout, name, known_heights)) for name in ("csg", "ncsg")]
        rows.append(row)
    caption = f"Mean bytes per message, with headers and 8-byte numbers. An IEEE 802.15.4 frame holds {FRAME} bytes"
    page.tables[caption] = rows

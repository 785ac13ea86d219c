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
    page = Page("Krška and Navrátil: surveying UWB anchors by consensus")
    verdicts.report(page, lab.trials, STATISTIC, claims(lab))
    _table(page, lab.few())
    _histories(page, lab.few())
    _heights(page, lab.few())
    _message_sizes(page)
    page.notes += [
        "Guesses are off by up to 5 m in x and y. Their heights are exact, except where a height error is stated. "
        "The reference is least squares on plain ranges, started at the truth.",
        "The two line searches nearly always choose the same step, so their curves coincide. nclm's drift on "
        "random layouts comes from its diagonal scaling: protocol.floor = 1 removes most of it.",
    ]
    lab.few().on_a_real_network(page, "survey-grid", {"stop.target_rmse": 1.0}, {"protocol.name": ["ncsg", CHOSEN]})
    return page


def claims(lab: Lab) -> Claims:
    def beats(name: str, rival: str, layout: str, placement: str = "corner") -> Verdict:
        return verdicts.least({each: _rmse(lab, layout, placement, each) for each in (name, rival)}, name)

    tilted = _runs(lab, "grid", "corner", CHOSEN, HEIGHT_ERRORS[-1]).mean_rmse
    grid = {name: _runs(lab, "grid", "corner", name) for name in ("csg", "ncsg")}
    early = {name: runs.mean(runs.rmse_history[:, : EARLY + 1][:, -1]) for name, runs in grid.items()}
    sizes = {name: _bytes_a_message("grid", name, False) for name in grid}
    return {
        "Errors generally stay under 60 cm (exact heights)": verdicts.most(
            {", ".join(problem): verdicts.under(_rmse(lab, *problem), CLAIMED_ERROR) for problem in PROBLEMS}
        ),
        "The same on the grid, with heights 5 m off": verdicts.under(tilted, CLAIMED_ERROR),
        **{
            f"Global LM ends further from the truth ({layout})": verdicts.each(
                {place: beats(CHOSEN, "survey-lm", layout, place) for place in places}
            )
            for layout, places in LAYOUTS.items()
        },
        "The ladder has the highest errors (corner)": verdicts.greatest(
            {layout: _rmse(lab, layout, "corner") for layout in LAYOUTS}, "ladder"
        ),
        f"CSG is slower than N-CSG (grid, corner, round {EARLY})": verdicts.greatest(early, "csg"),
        **{
            f"{label} ends closer than plain N-CSG ({layout}, corner)": beats(name, "ncsg", layout)
            for label, name in (("A line search", CHOSEN), ("N-CLM", "nclm"))
            for layout in ("grid", "random")
        },
        "Opposite corners are best, the middle worst (grid)": placement_order(lab, "grid"),
        "Opposite corners are best, the middle worst (ladder)": placement_order(lab, "ladder"),
        "A corner is better than the middle (random)": placement_order(lab, "random"),
        "An N-CSG message is under half of CSG's (grid)": verdicts.exactly(
            ", ".join(f"{name} {words.number(size, 'bytes')}" for name, size in sizes.items()),
            sizes["ncsg"] < sizes["csg"] / 2,
        ),
    }


def placement_order(lab: Lab, layout: str) -> Verdict:
    """That errors rise in the order of PLACEMENTS."""
    errors = {placement: _rmse(lab, layout, placement) for placement in LAYOUTS[layout]}
    return verdicts.ordered(errors, list(pairwise(errors)))


def _runs(lab: Lab, layout: str, placement: str, name: str, height_error: float = 0.0) -> Runs:
    network = {"placement": placement, "height_error": height_error}
    return lab.runs(f"survey-{layout}", {**SYNC, "network": network, "protocol.name": name})


def _rmse(lab: Lab, layout: str, placement: str, name: str = CHOSEN) -> Statistic:
    return _runs(lab, layout, placement, name).mean_rmse


def _table(page: Page, lab: Lab) -> None:
    page.tables[f"Mean RMSE in metres after 500 rounds, over {lab}"] = [
        ["layout", "fixed anchors", *ALGORITHMS, "reference"],
        *(
            [
                *problem,
                *(wording.figure(_rmse(lab, *problem, name)) for name in ALGORITHMS),
                words.number(_runs(lab, *problem, CHOSEN).reference_rmse.mean()),
            ]
            for problem in PROBLEMS
        ),
    ]


def _histories(page: Page, lab: Lab) -> None:
    figure, panels = figures.panels(len(LAYOUTS))
    for panel, layout in zip(panels, LAYOUTS, strict=True):
        if np.isfinite(central := _rmse(lab, layout, "corner", "survey-lm").value):
            panel.axhline(central, color=figures.GREY, linewidth=1, label="survey-lm, final")
        draw_histories(panel, layout, {name: _runs(lab, layout, "corner", name) for name in DISTRIBUTED})
    caption = f"RMSE against round over {lab}, with the fixed anchors in a corner. A curve ends where a run diverged."
    add_figure(page, "rmse-by-round", figure, caption)


def _heights(page: Page, lab: Lab) -> None:
    names = ("ncsg", "ncsg-tbls", "nclm", "survey-lm")
    along = {name: [_runs(lab, "grid", "corner", name, error) for error in HEIGHT_ERRORS] for name in names}
    figure, (panel,) = figures.panels(size=(5.5, 3.6))
    draw_means(panel, "largest error of a guessed height (m)", HEIGHT_ERRORS, along)
    caption = f"Ranges among level anchors say little of height. Grid, fixed in a corner, over {lab}."
    add_figure(page, "height-error", figure, caption)
    page.tables[f"Mean RMSE in metres on the grid over {lab}, by the largest error of a guessed height"] = [
        ["height error", *names],
        *(
            [f"{error:g} m", *(wording.figure(along[name][k].mean_rmse) for name in names)]
            for k, error in enumerate(HEIGHT_ERRORS)
        ),
    ]


def _bytes_a_message(layout: str, name: str, known_heights: bool) -> float:
    """In the last of 60 rounds, when `csg` has heard of everyone. The short step keeps every run going."""
    settings = {"protocol.name": name, "protocol.step": 1e-4, "network.known_heights": known_heights}
    history = run(f"survey-{layout}", SYNC | settings | {"stop.rounds": 60}).history
    sent, messages = (np.diff(np.array(history[key], float))[-1] for key in ("bytes", "messages"))
    return float(sent / messages)


def _message_sizes(page: Page) -> None:
    columns = [(name, known) for known in (False, True) for name in ("csg", "ncsg")]
    page.tables[f"Mean bytes a message, with headers and 8-byte numbers. An IEEE 802.15.4 frame holds {FRAME}"] = [
        ["layout", *(name + ", known heights" * known for name, known in columns)],
        *([layout, *(words.number(_bytes_a_message(layout, *column)) for column in columns)] for layout in LAYOUTS),
    ]

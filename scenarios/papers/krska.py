"""Krška and Navrátil, "Distributed Nonlinear Least-Squares Solver for Practical Network Determination"."""

from typing import Any

import numpy as np

from scenarios.api.single import run
from scenarios.papers.lab import Lab, Runs, claims, draw_histories, draw_medians, metres
from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import add_figure

TRIALS = 4
PLACEMENTS = ("corner", "opposite", "middle")
PROBLEMS = {"grid": PLACEMENTS, "ladder": PLACEMENTS, "random": ("corner", "middle")}
NEIGHBOURHOOD = ("ncsg", "ncsg-bls", "ncsg-tbls", "nclm")
DISTRIBUTED = ("csg", *NEIGHBOURHOOD)
ALGORITHMS = (*DISTRIBUTED, "survey-lm")
HEIGHT_ERRORS = (0.0, 1.0, 5.0)  # metres
FRAME = 127  # bytes, in IEEE 802.15.4
EARLY = 50  # the round at which speeds are compared
SYNC = {"schedule.mode": "sync"}

Survey = dict[tuple[str, str], dict[str, Runs]]  # by layout and placement, then by algorithm


def reproduce(lab: Lab) -> Page:
    page = Page("Krška and Navrátil: surveying UWB anchors by consensus")
    survey = {
        (layout, placement): _each(lab, layout, ALGORITHMS, {"network.placement": placement})
        for layout, placements in PROBLEMS.items()
        for placement in placements
    }
    _table(page, survey, lab.trials)
    _histories(page, survey)
    heights = _heights(page, lab, survey["grid", "corner"])
    sizes = _message_sizes(page)
    claims(page, *_accuracy_claims(survey, heights), *_design_claims(survey, sizes))
    page.notes.append(
        "Guesses are off by up to 5 m in x and y. Their heights are exact, except where a height error is stated. "
        "The reference is least squares on plain ranges, started at the truth."
    )
    page.notes.append(
        "The two line searches nearly always choose the same step, so their curves coincide. nclm's drift on "
        "random layouts comes from its diagonal scaling: protocol.floor = 1 removes most of it."
    )
    lab.on_a_real_network(page, "survey-grid", {"stop.target_rmse": 1.0}, {"protocol.name": ["ncsg", "ncsg-tbls"]})
    return page


def _each(lab: Lab, layout: str, names: tuple[str, ...], overrides: dict[str, Any]) -> dict[str, Runs]:
    return {name: lab.runs(f"survey-{layout}", SYNC | overrides | {"protocol.name": name}) for name in names}


def _medians(found: dict[str, Runs], names: tuple[str, ...]) -> dict[str, float]:
    return {name: found[name].median_rmse.value for name in names}


def _cell(runs: Runs) -> str:
    diverged = int(np.isnan(runs.rmse).sum())
    return words.number(runs.median_rmse.value, infinite="none") + (f" ({diverged} diverged)" if diverged else "")


def _table(page: Page, survey: Survey, trials: int) -> None:
    page.tables[f"Median RMSE in metres after 500 rounds, over {trials} trials"] = [
        ["layout", "fixed anchors", *ALGORITHMS, "reference"],
        *(
            [*problem, *map(_cell, found.values()), words.number(float(np.median(found["ncsg"].reference_rmse)))]
            for problem, found in survey.items()
        ),
    ]


def _history(runs: Runs) -> np.ndarray:
    """A run that diverged stays in the median, as infinitely wrong."""
    return np.where(np.isnan(runs.rmse_history), np.inf, runs.rmse_history)


def _histories(page: Page, survey: Survey) -> None:
    figure, panels = figures.panels(len(PROBLEMS))
    for panel, layout in zip(panels, PROBLEMS, strict=True):
        found = survey[layout, "corner"]
        panel.axhline(found["survey-lm"].median_rmse.value, color=figures.GREY, linewidth=1, label="survey-lm, final")
        draw_histories(panel, layout, "median RMSE (m)", {name: _history(found[name]) for name in DISTRIBUTED})
    add_figure(page, "rmse-by-round", figure, "RMSE against round, with the fixed anchors in a corner.")


def _heights(page: Page, lab: Lab, exact: dict[str, Runs]) -> dict[str, Runs]:
    """Returns the runs with the largest height error."""
    names = ("ncsg", "ncsg-tbls", "nclm", "survey-lm")
    found = [exact] + [_each(lab, "grid", names, {"network.height_error": error}) for error in HEIGHT_ERRORS[1:]]
    figure, (panel,) = figures.panels(size=(5.5, 3.6))
    along = {name: [runs[name] for runs in found] for name in names}
    draw_medians(panel, "largest error of a guessed height (m)", HEIGHT_ERRORS, along)
    add_figure(
        page, "height-error", figure, "Ranges among level anchors say little of height. Grid, fixed in a corner."
    )
    page.tables["Median RMSE in metres on the grid, by the largest error of a guessed height"] = [
        ["height error", *names],
        *([f"{error:g} m", *(_cell(along[name][k]) for name in names)] for k, error in enumerate(HEIGHT_ERRORS)),
    ]
    return found[-1]


def _bytes_a_message(layout: str, name: str, known_heights: bool) -> float:
    """In the last of 60 rounds, when `csg` has heard of everyone. The short step keeps every run going."""
    settings = {"protocol.name": name, "protocol.step": 1e-4, "network.known_heights": known_heights}
    history = run(f"survey-{layout}", SYNC | settings | {"stop.rounds": 60}).history
    sent, messages = (np.diff(np.array(history[key], float))[-1] for key in ("bytes", "messages"))
    return float(sent / messages)


def _message_sizes(page: Page) -> dict[str, float]:
    """Returns those on the grid."""
    columns = [(name, known) for known in (False, True) for name in ("csg", "ncsg")]
    sizes = {layout: [_bytes_a_message(layout, *column) for column in columns] for layout in PROBLEMS}
    page.tables[f"Mean bytes a message, with headers and 8-byte numbers. An IEEE 802.15.4 frame holds {FRAME}"] = [
        ["layout", *(name + ", known heights" * known for name, known in columns)],
        *([layout, *map(words.number, row)] for layout, row in sizes.items()),
    ]
    return {"csg": sizes["grid"][0], "ncsg": sizes["grid"][1]}


def _accuracy_claims(survey: Survey, heights: dict[str, Runs]) -> list[tuple[str, str, bool]]:
    ends = np.array([list(_medians(found, NEIGHBOURHOOD).values()) for found in survey.values()])
    central = np.array([found["survey-lm"].median_rmse.value for found in survey.values()])
    under, ahead = int((ends < 0.6).sum()), int((ends < central[:, None]).sum())
    tilted = _medians(heights, ("ncsg", "ncsg-tbls", "nclm"))
    layouts = {layout: survey[layout, "corner"]["ncsg-tbls"].median_rmse.value for layout in PROBLEMS}
    cells = f"of {ends.size} pairs of problem and neighbourhood solver"
    return [
        ("Errors are mostly under 60 cm (exact heights)", f"{under} {cells}", under > ends.size / 2),
        ("The same on the grid, with heights 5 m off", metres(tilted), max(tilted.values()) < 0.6),
        ("Global LM ends further from the truth", f"{ahead} {cells}", ahead == ends.size),
        ("The ladder is hardest (ncsg-tbls, corner)", metres(layouts), layouts["ladder"] == max(layouts.values())),
    ]


def _design_claims(survey: Survey, sizes: dict[str, float]) -> list[tuple[str, str, bool]]:
    grid = survey["grid", "corner"]
    early = {name: float(np.median(_history(grid[name])[:, EARLY])) for name in DISTRIBUTED}
    slow, searched = ({name: early[name] for name in names} for names in (("csg", "ncsg"), NEIGHBOURHOOD))
    placed = {placement: survey["grid", placement]["ncsg-tbls"].median_rmse.value for placement in PLACEMENTS}
    return [
        (f"CSG is slower than N-CSG (grid, round {EARLY})", metres(slow), early["csg"] > early["ncsg"]),
        (
            f"Line searches and N-CLM are faster (grid, round {EARLY})",
            metres(searched),
            all(early[name] < early["ncsg"] for name in NEIGHBOURHOOD[1:]),
        ),
        (
            "Opposite corners are best, the middle worst (grid, ncsg-tbls)",
            metres(placed),
            placed["opposite"] <= placed["corner"] <= placed["middle"],
        ),
        (
            "N-CSG sends far less than CSG (grid)",
            ", ".join(f"{name} {words.number(size, 'bytes')}" for name, size in sizes.items()),
            sizes["ncsg"] < sizes["csg"] / 2,
        ),
    ]

"""Keskin, Erdem and Gezici, "Cooperative Localization in Visible Light Networks": its Figures 4 to 9."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from scenarios.papers import verdicts, wording
from scenarios.papers.drawing import note_coverage
from scenarios.papers.lab import Lab
from scenarios.papers.paired import Statistic
from scenarios.papers.runs import Runs
from scenarios.papers.verdicts import Claims, Verdict
from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import add_figure
from scenarios.runs.runner import instance_of
from scenarios.schema.scenario import load
from scenarios.world.static import StaticInstance

TRIALS = 60
STATISTIC = "Errors are RMSEs over all units and trials, since the paper draws its average error beside the bound."
PRESET = "light-room"
ROUNDS = 500  # the paper states none; by then csgp moves less than 0.1 mm a round
POWERS = (0.1, 0.3, 1.0, 3.0, 10.0)
LOW, HIGH = POWERS[0], POWERS[-1]
NOISES = {"gaussian": "Gaussian", "exponential": "exponential"}
MODES = {False: "alone", True: "cooperating"}
PROJECTIONS = ("csgp", "ccgp")
METHODS = (*PROJECTIONS, "light-ml")
SAME_RATE = 1.25  # the most by which error ÷ bound may grow over a tenfold power
AT_REST = 1.0  # millimetres a round


def reproduce(lab: Lab) -> Page:
    page = Page("Keskin, Erdem and Gezici: cooperative localization by visible light")
    verdicts.report(page, lab.trials, STATISTIC, claims(lab))
    _draw_bounds(page)
    _draw_errors(page, lab.few(20))
    _draw_residuals(page, lab.few(20))
    page.notes += [
        "The paper does not state its noise; σ = 2.5e-8 W gives its gain of about 81 cm in the first unit's bound.",
        "A unit starts under the ceiling LED of its strongest reading. The paper starts it under the closest one, "
        "which takes the truth, and which lowers the error at 0.1 W.",
    ]
    lab.on_a_real_network(page, PRESET, {"stop.target_rmse": 0.5}, {"protocol.name": PROJECTIONS})
    return page


def claims(lab: Lab) -> Claims:
    rates = {f"Errors fall with power as fast as the bound, {mode}": _rate(lab, c) for c, mode in MODES.items()}
    cycle = {"ccgp ends in a cycle under Gaussian noise, but not exponential (1 W)": _cycle(lab)}
    return _bound_claims() | _error_claims(lab) | rates | cycle


def _runs(lab: Lab, noise: str, cooperate: bool, method: str, power: float) -> Runs:
    light = {"noise": noise, "cooperate": cooperate, "ceiling_power": power}
    settings = {"light": light, "protocol.name": method, "schedule.mode": "sequential", "stop.rounds": ROUNDS}
    return lab.runs(PRESET, settings)


def _bounds(cooperate: bool, known_heights: bool = False, **powers: float) -> np.ndarray:
    light = {"cooperate": cooperate, "known_heights": known_heights, **powers}
    instance = instance_of(load(PRESET, {"light": light}))
    assert isinstance(instance, StaticInstance)
    return instance.bounds[instance.solvable]


def _plane_bound(cooperate: bool, power: float) -> float:
    return float(np.sqrt(np.mean(_bounds(cooperate, True, ceiling_power=power) ** 2)))


def _look(series: int, cooperate: bool) -> dict[str, Any]:
    return {"color": figures.COLOURS[series], "linewidth": 1.5, "linestyle": "-" if cooperate else "--"}


def _log_log(panel: Axes) -> None:
    figures.log_scale(panel, "x")
    figures.log_scale(panel)


def _draw_bounds(page: Page) -> None:
    figure, panels = figures.panels(2)
    sweeps = {
        "ceiling_power": ("power of a ceiling LED (W)", "Units at 1 W", np.geomspace(0.1, 100, 19)),
        "unit_power": ("power of a unit's LED (W)", "Ceiling at 1 W", np.geomspace(0.01, 100, 25)),
    }
    for panel, (key, (label, title, powers)) in zip(panels, sweeps.items(), strict=True):
        for cooperate, mode in MODES.items():
            bounds = np.array([_bounds(cooperate, **{key: power}) for power in powers])
            for unit, curve in enumerate(bounds.T):
                panel.plot(powers, curve, label=f"unit {unit + 1}, {mode}", **_look(unit, cooperate))
        panel.set(title=title, xlabel=label, ylabel="bound on the error (m)")
        _log_log(panel)
    add_figure(page, "bounds", figure, "Each unit's Cramér-Rao bound in 3-D (the paper's Figures 4 and 5).")


def _draw_errors(page: Page, lab: Lab) -> None:
    figure, panels = figures.panels(4, columns=2)
    rows = [["noise", "units", "method", *(f"{power:g} W" for power in POWERS)]]
    for panel, (noise, cooperate) in zip(panels, product(NOISES, MODES), strict=True):
        runs = {method: [_runs(lab, noise, cooperate, method, power) for power in POWERS] for method in METHODS}
        for series, (method, along) in enumerate(runs.items()):
            errors = [found.pooled_rmse for found in along]
            figures.with_intervals(panel, POWERS, [error.estimate for error in errors], series, method)
            rows.append([noise, MODES[cooperate], method, *map(wording.figure, errors)])
        if noise == "gaussian":
            bounds = [_plane_bound(cooperate, power) for power in POWERS]
            panel.plot(POWERS, bounds, ":", color="black", label="Cramér-Rao bound")
            rows.append([noise, MODES[cooperate], "bound", *map(words.number, bounds)])
        title = f"{NOISES[noise].capitalize()} noise, {MODES[cooperate]}"
        panel.set(title=title, xlabel="power of a ceiling LED (W)", ylabel="RMSE (m)")
        note_coverage(panel, runs)
        _log_log(panel)
    for panel in panels[1:]:
        panel.sharey(panels[0])
    panels[0].autoscale()
    caption = f"RMSE in metres after {ROUNDS} rounds over {lab}, with heights known and units at 1 W"
    add_figure(
        page, "error-against-power", figure, f"{caption} (Figures 6 and 8). The bound is for Gaussian noise only."
    )
    page.tables[f"{caption}, by ceiling power"] = rows


def _draw_residuals(page: Page, lab: Lab) -> None:
    figure, panels = figures.panels(4, columns=2)
    for panel, (noise, power) in zip(panels, product(NOISES, (LOW, 1.0)), strict=True):
        for series, (method, cooperate) in enumerate(product(PROJECTIONS, MODES)):
            curve = _runs(lab, noise, cooperate, method, power).step_history.mean(axis=0)
            label = f"{method}, {MODES[cooperate]}"
            panel.plot(np.where(curve > 1e-7, curve, np.nan), label=label, color=figures.COLOURS[series], linewidth=1)
        title = f"{NOISES[noise].capitalize()} noise, ceiling at {power:g} W"
        panel.set(title=title, xlabel="round", ylabel="mean residual (m)", xlim=(0, ROUNDS))
        figures.log_scale(panel)
    caption = f"How far the estimates move in a round, over {lab} (Figures 7 and 9). A curve ends below 1e-7 m."
    add_figure(page, "residuals", figure, caption)


def _bound_claims() -> Claims:
    gains = _bounds(False, ceiling_power=0.3) - _bounds(True, ceiling_power=0.3)
    dim, bright = (np.max(1 - _bounds(True, ceiling_power=p) / _bounds(False, ceiling_power=p)) for p in (0.1, 100))
    strong, stronger = (_bounds(True, unit_power=power)[0] for power in (10, 100))
    return {
        **{
            f"At 0.3 W, cooperation lowers unit {unit + 1}'s bound by about {claimed} cm": verdicts.exactly(
                f"{100 * gains[unit]:.0f} cm", abs(100 * gains[unit] / claimed - 1) < 0.15
            )
            for unit, claimed in enumerate((81, 37))
        },
        "That gain vanishes under a bright ceiling": verdicts.exactly(
            f"{dim:.0%} at 0.1 W, {bright:.1%} at 100 W", bright < dim / 10
        ),
        "The bound levels off as the units brighten": verdicts.exactly(
            f"unit 1: {strong:.3f} m at 10 W, {stronger:.3f} m at 100 W", stronger > 0.95 * strong
        ),
    }


def _error_claims(lab: Lab) -> Claims:
    def at(method: str, cooperate: bool, noise: str = "gaussian") -> Statistic:
        return _runs(lab, noise, cooperate, method, LOW).pooled_rmse

    def by_noise(method: str, cooperate: bool) -> dict[str, Statistic]:
        return {name: at(method, cooperate, noise) for noise, name in NOISES.items()}

    each, least = verdicts.each, verdicts.least
    found = {
        "cooperation lowers the error": each(
            {m: least({mode: at(m, c) for c, mode in MODES.items()}, "cooperating") for m in PROJECTIONS}
        ),
        **{
            f"the projections beat ML, {mode}": verdicts.greatest({m: at(m, c) for m in METHODS}, "light-ml")
            for c, mode in MODES.items()
        },
        "csgp beats ccgp": each({mode: least({m: at(m, c) for m in PROJECTIONS}, "csgp") for c, mode in MODES.items()}),
        "exponential noise suits cooperating projections better": each(
            {m: least(by_noise(m, True), "exponential") for m in PROJECTIONS}
        ),
        "exponential noise suits ML worse": each(
            {mode: least(by_noise("light-ml", c), "Gaussian") for c, mode in MODES.items()}
        ),
    }
    return {f"At {LOW:g} W, {claim}": verdict for claim, verdict in found.items()}


def _rate(lab: Lab, cooperate: bool) -> Verdict:
    def excess(method: str, power: float) -> Statistic:
        return _runs(lab, "gaussian", cooperate, method, power).pooled_rmse * (1 / _plane_bound(cooperate, power))

    growth = {f"{m}, error ÷ bound at {HIGH:g} W against 1 W": excess(m, HIGH) / excess(m, 1.0) for m in PROJECTIONS}
    return verdicts.each({name: verdicts.under(factor, SAME_RATE, "×") for name, factor in growth.items()})


def _cycle(lab: Lab) -> Verdict:
    def last_moves(noise: str) -> Statistic:
        runs = _runs(lab, noise, True, "ccgp", 1.0)
        return runs.mean(runs.step_history[:, -ROUNDS // 10 :].mean(axis=1)) * 1000

    return verdicts.each(
        {
            "last residuals, Gaussian": verdicts.over(last_moves("gaussian"), AT_REST, "mm"),
            "exponential": verdicts.under(last_moves("exponential"), AT_REST, "mm"),
        }
    )

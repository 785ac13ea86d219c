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
ROUNDS = 500  # the paper states none; by then csgp moves less than 0.1 mm per round
POWERS = (0.1, 0.3, 1.0, 3.0, 10.0)  # of a ceiling LED, in watts
LOW = POWERS[0]
HIGH = POWERS[-1]
NOISES = {"gaussian": "Gaussian", "exponential": "exponential"}
MODES = {False: "alone", True: "cooperating"}
PROJECTIONS = ("csgp", "ccgp")
METHODS = (*PROJECTIONS, "light-ml")
SAME_RATE = 1.25  # the most by which error ÷ bound may grow over a tenfold power
AT_REST = 1.0  # millimetres per round


def reproduce(lab: Lab) -> Page:
    """Run the paper's experiments and return the report."""
    page = Page("Keskin, Erdem and Gezici: cooperative localization by visible light")
    verdicts.report(page, lab.trials, STATISTIC, claims(lab))
    _draw_bounds(page)
    _draw_errors(page, lab.few(20))
    _draw_residuals(page, lab.few(20))
    page.notes += [
        "The paper does not state its noise; σ = 2.5e-8 W gives its gain of about 81 cm in the first unit's "
        "Cramér-Rao bound, which is the lowest error that an unbiased estimator can have.",
        "A unit starts under the ceiling LED of its strongest measurement. The paper starts it under the closest "
        "one, which needs the true position and lowers the error at 0.1 W.",
    ]
    lab.on_a_real_network(page, PRESET, {"stop.target_rmse": 0.5}, {"protocol.name": PROJECTIONS})
    return page


def claims(lab: Lab) -> Claims:
    """Judge the paper's claims."""
    judged = _bound_claims() | _error_claims(lab)
    for cooperate, mode in MODES.items():
        judged[f"Errors fall with power as fast as the Cramér-Rao bound, {mode}"] = _rate(lab, cooperate)
    judged["ccgp ends in a cycle under Gaussian noise, but not exponential (1 W)"] = _cycle(lab)
    return judged


def _runs(lab: Lab, noise: str, cooperate: bool, method: str, power: float) -> Runs:
    light = {"noise": noise, "cooperate": cooperate, "ceiling_power": power}
    settings = {"light": light, "protocol.name": method, "schedule.mode": "sequential", "stop.rounds": ROUNDS}
    return lab.runs(PRESET, settings)


def _bounds(cooperate: bool, known_heights: bool = False, **powers: float) -> np.ndarray:
    """Return each unit's Cramér-Rao bound, in metres."""
    light = {"cooperate": cooperate, "known_heights": known_heights, **powers}
    instance = instance_of(load(PRESET, {"light": light}))
    assert isinstance(instance, StaticInstance)
    return instance.bounds[instance.solvable]


def _plane_bound(cooperate: bool, power: float) -> float:
    """Return the Cramér-Rao bound on the RMSE of all units, with known heights, in metres."""
    bounds = _bounds(cooperate, known_heights=True, ceiling_power=power)
    return float(np.sqrt(np.mean(bounds**2)))


def _line_style(series: int, cooperate: bool) -> dict[str, Any]:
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
                panel.plot(powers, curve, label=f"unit {unit + 1}, {mode}", **_line_style(unit, cooperate))
        panel.set(title=title, xlabel=label, ylabel="bound on the error (m)")
        _log_log(panel)
    add_figure(page, "bounds", figure, "Each unit's Cramér-Rao bound in 3-D (the paper's Figures 4 and 5).")


def _draw_errors(page: Page, lab: Lab) -> None:
    figure, panels = figures.panels(4, columns=2)
    rows = [["noise", "units", "method", *(f"{power:g} W" for power in POWERS)]]
    for panel, (noise, cooperate) in zip(panels, product(NOISES, MODES), strict=True):
        runs = {method: [_runs(lab, noise, cooperate, method, power) for power in POWERS] for method in METHODS}
        for series, (method, curve) in enumerate(runs.items()):
            errors = [point.pooled_rmse for point in curve]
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
    judged = {}
    gains = _bounds(cooperate=False, ceiling_power=0.3) - _bounds(cooperate=True, ceiling_power=0.3)
    for unit, claimed_cm in enumerate((81, 37)):
        gain_cm = 100 * gains[unit]
        claim = f"At 0.3 W, cooperation lowers unit {unit + 1}'s bound by about {claimed_cm} cm"
        judged[claim] = verdicts.exactly(f"{gain_cm:.0f} cm", holds=abs(gain_cm / claimed_cm - 1) < 0.15)

    dim_gain = _largest_relative_gain(ceiling_power=0.1)
    bright_gain = _largest_relative_gain(ceiling_power=100)
    judged["That gain vanishes under a bright ceiling"] = verdicts.exactly(
        f"{dim_gain:.0%} at 0.1 W, {bright_gain:.1%} at 100 W", holds=bright_gain < dim_gain / 10
    )

    at_10_watts = _bounds(cooperate=True, unit_power=10)[0]
    at_100_watts = _bounds(cooperate=True, unit_power=100)[0]
    judged["The bound levels off as the units brighten"] = verdicts.exactly(
        f"unit 1: {at_10_watts:.3f} m at 10 W, {at_100_watts:.3f} m at 100 W", holds=at_100_watts > 0.95 * at_10_watts
    )
    return judged


def _largest_relative_gain(ceiling_power: float) -> float:
    """Return the largest share by which cooperation lowers a unit's bound."""
    cooperating = _bounds(cooperate=True, ceiling_power=ceiling_power)
    alone = _bounds(cooperate=False, ceiling_power=ceiling_power)
    return float(np.max(1 - cooperating / alone))


def _error_claims(lab: Lab) -> Claims:
    """Judge the claims about the errors at the lowest power."""

    def rmse(method: str, cooperate: bool, noise: str = "gaussian") -> Statistic:
        return _runs(lab, noise, cooperate, method, LOW).pooled_rmse

    def by_mode(method: str) -> dict[str, Statistic]:
        return {mode: rmse(method, cooperate) for cooperate, mode in MODES.items()}

    def by_method(methods: tuple[str, ...], cooperate: bool) -> dict[str, Statistic]:
        return {method: rmse(method, cooperate) for method in methods}

    def by_noise(method: str, cooperate: bool) -> dict[str, Statistic]:
        return {name: rmse(method, cooperate, noise) for noise, name in NOISES.items()}

    judged = {}
    judged["cooperation lowers the error"] = verdicts.each(
        {method: verdicts.least(by_mode(method), "cooperating") for method in PROJECTIONS}
    )
    for cooperate, mode in MODES.items():
        judged[f"the projections beat ML, {mode}"] = verdicts.greatest(by_method(METHODS, cooperate), "light-ml")
    judged["csgp beats ccgp"] = verdicts.each(
        {mode: verdicts.least(by_method(PROJECTIONS, cooperate), "csgp") for cooperate, mode in MODES.items()}
    )
    judged["exponential noise suits cooperating projections better"] = verdicts.each(
        {method: verdicts.least(by_noise(method, cooperate=True), "exponential") for method in PROJECTIONS}
    )
    judged["exponential noise suits ML worse"] = verdicts.each(
        {mode: verdicts.least(by_noise("light-ml", cooperate), "Gaussian") for cooperate, mode in MODES.items()}
    )
    return {f"At {LOW:g} W, {claim}": verdict for claim, verdict in judged.items()}


def _rate(lab: Lab, cooperate: bool) -> Verdict:
    """Judge whether the projections' errors fall as fast as the bound, from 1 W to the highest power."""

    def error_over_bound(method: str, power: float) -> Statistic:
        rmse = _runs(lab, "gaussian", cooperate, method, power).pooled_rmse
        return rmse * (1 / _plane_bound(cooperate, power))

    parts = {}
    for method in PROJECTIONS:
        growth = error_over_bound(method, HIGH) / error_over_bound(method, 1.0)
        parts[f"{method}, error ÷ bound at {HIGH:g} W against 1 W"] = verdicts.under(growth, SAME_RATE, "×")
    return verdicts.each(parts)


def _cycle(lab: Lab) -> Verdict:
    """Judge whether ccgp still moves in the last tenth of the rounds under Gaussian noise, and rests otherwise."""

    def last_moves(noise: str) -> Statistic:
        runs = _runs(lab, noise, cooperate=True, method="ccgp", power=1.0)
        last_steps = runs.step_history[:, -ROUNDS // 10 :]
        return runs.mean(last_steps.mean(axis=1)) * 1000  # millimetres

    return verdicts.each(
        {
            "last residuals, Gaussian": verdicts.over(last_moves("gaussian"), AT_REST, "mm"),
            "exponential": verdicts.under(last_moves("exponential"), AT_REST, "mm"),
        }
    )

"""Keskin, Erdem and Gezici, "Cooperative Localization in Visible Light Networks": its Figures 4 to 9."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from scenarios.papers.lab import Lab, Runs, claims
from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import add_figure
from scenarios.runs.runner import instance_of
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import load
from scenarios.studies.statistics import FEWEST_FOR_MEDIAN, RESAMPLES, Estimate

TRIALS = 60
PRESET = "light-room"
ROUNDS = 500  # the paper states none; by then csgp moves less than 0.1 mm a round
POWERS = (0.1, 0.3, 1.0, 3.0, 10.0)
LOW, HIGH = POWERS[0], POWERS[-1]
NOISES = {"gaussian": "Gaussian", "exponential": "exponential"}
MODES = {False: "alone", True: "cooperating"}
PROJECTIONS = ("csgp", "ccgp")
METHODS = (*PROJECTIONS, "light-ml")
Found = dict[tuple[str, bool, str, float], Runs]  # by noise, cooperation, method and ceiling power
Claim = tuple[str, str, bool]


def reproduce(lab: Lab) -> Page:
    page = Page("Keskin, Erdem and Gezici: cooperative localization by visible light")
    found = {key: lab.runs(PRESET, _settings(*key)) for key in product(NOISES, MODES, METHODS, POWERS)}
    _draw_bounds(page)
    _draw_errors(page, found)
    _draw_residuals(page, found)
    rates = [_rate_claim(found, cooperate) for cooperate in MODES]
    claims(page, *_bound_claims(), *_error_claims(found), *rates, _cycle_claim(found))
    page.notes += [
        "The paper does not state its noise; σ = 2.5e-8 W gives its gain of about 81 cm in the first unit's bound.",
        "A unit starts under the ceiling LED of its strongest reading. The paper starts it under the closest one, "
        "which takes the truth, and which lowers the error at 0.1 W.",
        "Brackets hold 95 % bootstrap intervals. One error counts as below another only if the interval of their "
        "paired difference excludes 0, so a claim may fail for want of trials.",
    ]
    lab.on_a_real_network(page, PRESET, {"stop.target_rmse": 0.5}, {"protocol.name": PROJECTIONS})
    return page


def _settings(noise: str, cooperate: bool, method: str, power: float) -> Overrides:
    light = {"noise": noise, "cooperate": cooperate, "ceiling_power": power}
    return {"light": light, "protocol.name": method, "schedule.mode": "sequential", "stop.rounds": ROUNDS}


def _bounds(cooperate: bool, known_heights: bool = False, **powers: float) -> np.ndarray:
    light = {"cooperate": cooperate, "known_heights": known_heights, **powers}
    instance = instance_of(load(PRESET, {"light": light}))
    return instance.bounds[instance.solvable]


def _plane_bound(cooperate: bool, power: float) -> float:
    return float(np.sqrt(np.mean(_bounds(cooperate, True, ceiling_power=power) ** 2)))


def _rmse(runs: Runs, less: Runs | None = None) -> Estimate:
    """Over all units and trials, as the bound is; or its paired difference from that of `less`."""
    trials = len(runs.rmse)
    picks = np.vstack([np.arange(trials), np.random.default_rng(0).integers(trials, size=(RESAMPLES, trials))])
    values = np.sqrt(np.mean(runs.rmse[picks] ** 2, axis=1))
    if less is not None:
        values -= np.sqrt(np.mean(less.rmse[picks] ** 2, axis=1))
    low, high = np.quantile(values[1:], [0.025, 0.975]) if trials >= FEWEST_FOR_MEDIAN else (np.nan, np.nan)
    return Estimate(float(values[0]), float(low), float(high))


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


def _draw_errors(page: Page, found: Found) -> None:
    figure, panels = figures.panels(4, columns=2)
    rows = [["noise", "units", "method", *(f"{power:g} W" for power in POWERS)]]
    for panel, (noise, cooperate) in zip(panels, product(NOISES, MODES), strict=True):
        for series, method in enumerate(METHODS):
            errors = [_rmse(found[noise, cooperate, method, power]) for power in POWERS]
            figures.with_intervals(panel, POWERS, errors, series, method)
            rows.append([noise, MODES[cooperate], method, *(words.number(error.value) for error in errors)])
        if noise == "gaussian":
            bounds = [_plane_bound(cooperate, power) for power in POWERS]
            panel.plot(POWERS, bounds, ":", color="black", label="Cramér-Rao bound")
            rows.append([noise, MODES[cooperate], "bound", *map(words.number, bounds)])
        title = f"{NOISES[noise].capitalize()} noise, {MODES[cooperate]}"
        panel.set(title=title, xlabel="power of a ceiling LED (W)", ylabel="RMSE (m)")
        _log_log(panel)
    for panel in panels[1:]:
        panel.sharey(panels[0])
    panels[0].autoscale()
    caption = f"RMSE in metres after {ROUNDS} rounds, with heights known and units at 1 W"
    add_figure(
        page, "error-against-power", figure, f"{caption} (Figures 6 and 8). The bound is for Gaussian noise only."
    )
    page.tables[f"{caption}, by ceiling power"] = rows


def _draw_residuals(page: Page, found: Found) -> None:
    figure, panels = figures.panels(4, columns=2)
    for panel, (noise, power) in zip(panels, product(NOISES, (LOW, 1.0)), strict=True):
        for series, (method, cooperate) in enumerate(product(PROJECTIONS, MODES)):
            curve = found[noise, cooperate, method, power].step_history.mean(axis=0)
            label = f"{method}, {MODES[cooperate]}"
            panel.plot(np.where(curve > 1e-7, curve, np.nan), label=label, color=figures.COLOURS[series], linewidth=1)
        title = f"{NOISES[noise].capitalize()} noise, ceiling at {power:g} W"
        panel.set(title=title, xlabel="round", ylabel="mean residual (m)", xlim=(0, ROUNDS))
        figures.log_scale(panel)
    caption = "How far the estimates move in a round (Figures 7 and 9). A curve ends where it falls below 1e-7 m."
    add_figure(page, "residuals", figure, caption)


def _bound_claims() -> list[Claim]:
    gains = _bounds(False, ceiling_power=0.3) - _bounds(True, ceiling_power=0.3)
    dim, bright = (np.max(1 - _bounds(True, ceiling_power=p) / _bounds(False, ceiling_power=p)) for p in (0.1, 100))
    strong, stronger = (_bounds(True, unit_power=power)[0] for power in (10, 100))
    return [
        *(
            (
                f"At 0.3 W, cooperation lowers unit {unit + 1}'s bound by about {claimed} cm",
                f"{100 * gains[unit]:.0f} cm",
                abs(100 * gains[unit] / claimed - 1) < 0.15,
            )
            for unit, claimed in enumerate((81, 37))
        ),
        ("That gain vanishes under a bright ceiling", f"{dim:.0%} at 0.1 W, {bright:.1%} at 100 W", bright < dim / 10),
        (
            "The bound levels off as the units brighten",
            f"unit 1: {strong:.3f} m at 10 W, {stronger:.3f} m at 100 W",
            stronger > 0.95 * strong,
        ),
    ]


def _below(claim: str, pairs: dict[str, tuple[Runs, Runs]]) -> Claim:
    """That in each pair the first has the smaller RMSE."""
    gains = {name: _rmse(worse, better) for name, (better, worse) in pairs.items()}
    ours = "; ".join(f"{name}: gain {words.interval(gain, 'm')}" for name, gain in gains.items())
    return f"At {LOW:g} W, {claim}", ours, all(gain.low > 0 for gain in gains.values())


def _error_claims(found: Found) -> list[Claim]:
    def at(method: str, cooperate: bool, noise: str = "gaussian") -> Runs:
        return found[noise, cooperate, method, LOW]

    return [
        _below(
            "cooperation lowers the error (by 0.6 and 0.7 m)", {m: (at(m, True), at(m, False)) for m in PROJECTIONS}
        ),
        *(
            _below(
                f"the projections beat ML, {mode}",
                {m: (at(m, together), at("light-ml", together)) for m in PROJECTIONS},
            )
            for together, mode in MODES.items()
        ),
        _below("csgp beats ccgp", {mode: (at("csgp", c), at("ccgp", c)) for c, mode in MODES.items()}),
        _below(
            "exponential noise suits cooperating projections better",
            {m: (at(m, True, "exponential"), at(m, True)) for m in PROJECTIONS},
        ),
        _below(
            "exponential noise suits ML worse",
            {mode: (at("light-ml", c), at("light-ml", c, "exponential")) for c, mode in MODES.items()},
        ),
    ]


def _rate_claim(found: Found, cooperate: bool) -> Claim:
    excess = {
        method: [_rmse(found["gaussian", cooperate, method, p]).value / _plane_bound(cooperate, p) for p in (1, HIGH)]
        for method in PROJECTIONS
    }
    return (
        f"Errors fall with power as fast as the bound, {MODES[cooperate]}",
        "; ".join(f"{m} {a:.1f} times it at 1 W, {b:.1f} at {HIGH:g} W" for m, (a, b) in excess.items()),
        all(bright < 1.25 * dim for dim, bright in excess.values()),
    )


def _cycle_claim(found: Found) -> Claim:
    last = {noise: found[noise, True, "ccgp", 1.0].step_history[:, -ROUNDS // 10 :].mean() for noise in NOISES}
    return (
        "ccgp ends in a cycle under Gaussian noise, but not exponential",
        f"last residuals at 1 W: {last['gaussian']:.2g} m and {last['exponential']:.2g} m",
        last["gaussian"] > 1e-3 > last["exponential"],
    )

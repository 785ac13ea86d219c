"""The plots that several reproductions share. Each says so if some of its nodes were not localized."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from scenarios.papers.runs import Runs
from scenarios.reports import figures, words


def draw_cdfs(panel: Axes, title: str, runs: Mapping[str, Runs]) -> None:
    """Draw the CDF of the node errors for each method. Nodes with no estimate count, so a curve may end under 1."""
    finite_errors = [method.errors[np.isfinite(method.errors)] for method in runs.values()]
    x_limit = max((np.quantile(errors, 0.9) for errors in finite_errors if len(errors)), default=1.0)
    x = np.linspace(0, x_limit, 201)
    for series, (name, method) in enumerate(runs.items()):
        sorted_errors = np.sort(method.errors, axis=None)
        shares = np.searchsorted(sorted_errors, x, side="right") / method.errors.size
        panel.plot(x, shares, label=name, **figures.style(series, marked=False))
    panel.set(title=title, xlabel="error of a node (m)", ylabel="share of nodes", xlim=(0, x_limit), ylim=(0, 1))
    note_coverage(panel, {name: [method] for name, method in runs.items()})


def draw_histories(panel: Axes, title: str, runs: Mapping[str, Runs], residuals: bool = False) -> None:
    """Draw each method's mean RMSE against the round, or with `residuals` how far its estimates move per round.

    A mean RMSE is drawn only for rounds in which every run has localized all the nodes that it can.
    """
    for series, (name, method) in enumerate(runs.items()):
        histories = method.step_history if residuals else method.rmse_history
        curve = histories.mean(axis=0)
        shown = np.where(np.isfinite(curve) & (curve > 1e-9), curve, np.nan)
        panel.plot(shown, label=name, **figures.style(series, marked=False))
    panel.set(title=title, xlabel="round", ylabel="mean residual (m)" if residuals else "mean RMSE (m)")
    figures.log_scale(panel)
    note_coverage(panel, {name: [method] for name, method in runs.items()})


def draw_means(panel: Axes, xlabel: str, x: Sequence[float], runs: Mapping[str, Sequence[Runs]]) -> None:
    """Draw each method's mean RMSE with its intervals. `runs` holds each method's trials at each value of `x`."""
    for series, (name, curve) in enumerate(runs.items()):
        shift = (series - (len(runs) - 1) / 2) * 0.012 * np.ptp(x)  # so that the intervals do not hide each other
        means = [point.mean_rmse.estimate for point in curve]
        figures.with_intervals(panel, list(np.add(x, shift)), means, series, name)
    panel.set(xlabel=xlabel, ylabel="mean RMSE (m)")
    panel.set_ylim(bottom=0)
    note_coverage(panel, runs)


def note_coverage(panel: Axes, runs: Mapping[str, Sequence[Runs]]) -> None:
    """Write each curve's lowest share of localized nodes, unless it is 100 %, under the axis where it hides no data."""
    lowest = {name: min(point.placed for point in curve) for name, curve in runs.items()}
    notes = [f"[{name}: {words.share(share)} localized]" for name, share in lowest.items() if share < 1]
    same_for_all = len(set(lowest.values())) == 1
    if notes and same_for_all:
        notes = [f"[{words.share(min(lowest.values()))} localized]"]
    panel.set_xlabel("\n".join([panel.get_xlabel(), *notes]))

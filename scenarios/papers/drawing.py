"""The figures that recur. A curve's coverage, where it is not whole, is written on its panel."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from scenarios.papers.runs import Runs
from scenarios.reports import figures, words


def draw_cdfs(panel: Axes, title: str, runs: Mapping[str, Runs]) -> None:
    """Nodes with no estimate count, so a curve may end under 1."""
    placed = [found.errors[np.isfinite(found.errors)] for found in runs.values()]
    widest = max((np.quantile(errors, 0.9) for errors in placed if len(errors)), default=1.0)
    along = np.linspace(0, widest, 201)
    for series, (name, found) in enumerate(runs.items()):
        shares = np.searchsorted(np.sort(found.errors, axis=None), along, side="right") / found.errors.size
        panel.plot(along, shares, label=name, **figures.style(series, marked=False))
    panel.set(title=title, xlabel="error of a node (m)", ylabel="share of nodes", xlim=(0, widest), ylim=(0, 1))
    note_coverage(panel, {name: [found] for name, found in runs.items()})


def draw_histories(panel: Axes, title: str, runs: Mapping[str, Runs], residuals: bool = False) -> None:
    """A mean RMSE is drawn only for rounds in which every run has placed all the nodes that it can."""
    for series, (name, found) in enumerate(runs.items()):
        curve = (found.step_history if residuals else found.rmse_history).mean(axis=0)
        shown = np.where(np.isfinite(curve) & (curve > 1e-9), curve, np.nan)
        panel.plot(shown, label=name, **figures.style(series, marked=False))
    panel.set(title=title, xlabel="round", ylabel="mean residual (m)" if residuals else "mean RMSE (m)")
    figures.log_scale(panel)
    note_coverage(panel, {name: [found] for name, found in runs.items()})


def draw_means(panel: Axes, xlabel: str, x: Sequence[float], runs: Mapping[str, Sequence[Runs]]) -> None:
    for series, (name, along) in enumerate(runs.items()):
        apart = np.add(x, (series - (len(runs) - 1) / 2) * 0.012 * np.ptp(x))  # so that the intervals can be seen
        figures.with_intervals(panel, list(apart), [found.mean_rmse.estimate for found in along], series, name)
    panel.set(xlabel=xlabel, ylabel="mean RMSE (m)")
    panel.set_ylim(bottom=0)
    note_coverage(panel, runs)


def note_coverage(panel: Axes, runs: Mapping[str, Sequence[Runs]]) -> None:
    """Gives each curve's least, under the axis, where it hides no data."""
    least = {name: min(found.placed for found in along) for name, along in runs.items()}
    lines = [f"{name}: {words.share(placed)} placed" for name, placed in least.items() if placed < 1]
    if lines and len(set(least.values())) == 1:
        lines = [f"{words.share(min(least.values()))} placed"]
    panel.set_xlabel("\n".join([panel.get_xlabel(), *(f"[{line}]" for line in lines)]))

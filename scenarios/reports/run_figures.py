"""The two pictures of one run: its map, and its error as it went on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.reports import figures, words
from scenarios.reports.figures import COLOURS, GREY
from scenarios.runs.objective import objective_of_result
from scenarios.runs.result_fields import Findings, Paths, points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELS = 30


def draw_walls(view: Axes, walls: list[list[float]] | np.ndarray) -> None:
    """Draws walls, each given by its two ends in metres."""
    if len(walls):
        _segments(view, np.reshape(walls, (-1, 2, 2)), color="#444444", linewidth=1.5, label="wall")


def dots(view: Axes, places: np.ndarray, **look: Any) -> None:
    """Draws a marker at the first two coordinates of each place. `look` goes to Matplotlib's `scatter`."""
    view.scatter(places[:, 0], places[:, 1], **look)


def _segments(view: Axes, paths: np.ndarray, **look: Any) -> None:
    """As one line with gaps."""
    view.plot(*np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T, **look)


def draw_map(view: Axes, result: Findings, up: int = 1) -> None:
    """Draws the estimates, the truth, the anchors and the walls.

    Args:
        view: The axes to draw on.
        result: The run.
        up: The coordinate on the vertical axis: 1 for a view from above, and 2 for a view from the side.
    """
    estimates = points(result.estimates, result.dimensions)[:, [0, up]]
    truth = points(result.truth, result.dimensions)[:, [0, up]]
    ids = list(result.estimates)
    anchor = np.isin(ids, result.anchors)
    doubtful = np.isin(ids, result.doubtful)
    size = float(np.clip(3000 / len(ids), 2, 36))
    if result.diverged:
        estimates[anchor] = truth[anchor]
    draw_walls(view, result.walls if up == 1 else [])
    estimated_paths, true_paths = objective_of_result(result).positions(result)
    if true_paths.shape[1] > 1:  # one sample makes no line
        estimated_paths = estimated_paths[..., [0, up]]
        true_paths = true_paths[..., [0, up]]
        if np.isfinite(true_paths).any():
            _segments(view, true_paths, color="#c4c4c4", linewidth=2.2, label="true path")
        _segments(view, estimated_paths, color=COLOURS[0], linewidth=0.7)
    _segments(view, np.stack([estimates, truth], 1)[~anchor], color="#aaaaaa", linewidth=0.8)
    if not np.isnan(truth[~anchor]).all():
        dots(view, truth[~anchor], s=size * 1.6, facecolor="none", edgecolor=GREY, label="truth")
    dots(view, estimates[~anchor & ~doubtful], s=size / 2, c=COLOURS[0], label="estimate", zorder=3)
    if (doubtful & ~anchor).any():
        dots(view, estimates[doubtful & ~anchor], s=size, c="#c00000", marker="x", label="doubtful estimate", zorder=3)
    if result.central_estimates:
        central = points(result.central_estimates, result.dimensions)[~anchor][:, [0, up]]
        dots(view, central, s=size, c=COLOURS[2], marker="+", label="central-fit, which fits better")
    if anchor.any():
        dots(view, estimates[anchor], s=60, c=COLOURS[1], marker="^", label="anchor", zorder=2)
    if (doubtful & anchor).any():
        dots(view, estimates[doubtful & anchor], s=260, facecolor="none", edgecolor="#c00000", label="doubtful anchor")
    for name, point in zip(ids, estimates, strict=True):
        if len(ids) <= MOST_LABELS and not np.isnan(point[0]):
            view.annotate(figures.literal(name[:24]), point, (5, 5), textcoords="offset points", fontsize=8)
    view.set(xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)")
    view.margins(0.08)
    view.set_aspect("equal", "datalim")


def draw_heights(panel: Axes, paths: Paths) -> None:
    """Draws the estimated and the true height of the first few moving nodes against time."""
    estimates, truth = paths.in_space()
    shown = list(paths.estimates)[: len(COLOURS)]
    for node, name in enumerate(shown):
        label = "true height" if node == 0 and np.isfinite(truth[..., 2]).any() else None
        panel.plot(paths.time, truth[node, :, 2], color="#c4c4c4", linewidth=2.2, label=label, zorder=1)
        panel.plot(
            paths.time, estimates[node, :, 2], color=COLOURS[node], linewidth=0.8, label=figures.literal(name[:24])
        )
    if len(shown) < len(paths.estimates):
        panel.set_title(f"the first {len(shown)} of {len(paths.estimates):,} nodes", fontsize=9)
    panel.set(xlabel="time (s)", ylabel="z (m)")


def draw_progress(panel: Axes, result: Findings) -> None:
    """Draws the error as the run went on. Without the truth, it draws how far the estimates moved."""
    history = {key: np.array(values, float) for key, values in result.history.items()}
    has_errors = not np.isnan(history["rmse"]).all()
    objective = objective_of_result(result)
    column, axis_label = objective.progress
    progress = history[column]
    curve = history["rmse" if has_errors else "step"]
    if np.isnan(curve).all():
        why = "the run diverged at once" if result.diverged else "there is no error to follow over time"
        panel.text(0.5, 0.5, f"Nothing to draw: {why}.", ha="center", color=GREY, transform=panel.transAxes)
        panel.set_axis_off()
        return
    name = figures.literal(result.scenario["protocol"]["name"])
    is_one_point = np.count_nonzero(~np.isnan(curve)) == 1
    panel.plot(progress, curve, color=COLOURS[0], linewidth=1.2, marker="o" if is_one_point else "", label=name)
    incomplete = history.get("placed", np.full(len(curve), result.placed)) < 1
    if (incomplete & ~np.isnan(curve)).any():
        share = f"; {words.share(result.placed)} at the end" if incomplete[-1] else ""
        panel.fill_between(
            progress, 0, 1, incomplete.tolist(), color="#eeeeee", linewidth=0, transform=panel.get_xaxis_transform(),
            label=f"not all nodes localized{share}",
        )  # fmt: skip
    if not progress.any():
        panel.set_xticks([0])
    for name, level, dashes in (
        ("centralized reference", result.reference_rmse, "--"),
        ("Cramér-Rao bound", result.crlb, ":"),
        ("target", result.target, "-."),
    ):
        if level and has_errors:
            panel.axhline(
                level, color=COLOURS[2] if name == "target" else GREY, linestyle=dashes, linewidth=1, label=name
            )
            panel.update_datalim([(0, level)])
    if result.to_converge and result.total.messages and objective.has_budget:
        panel.axvline(
            result.to_converge.messages,
            color=COLOURS[1],
            linewidth=1,
            label="settled" if result.target is None else "converged",
        )
    panel.set(
        xlabel=axis_label,
        ylabel="RMSE (m)" if has_errors else "movement of the estimates (m per sample)",
    )
    figures.log_scale(panel)

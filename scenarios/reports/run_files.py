"""The files that one run leaves: its tables, figures and page."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from scenarios.reports import figures, run_summary, words
from scenarios.reports.figures import COLOURS, GREY
from scenarios.reports.page import Page
from scenarios.reports.words import number
from scenarios.runs.findings import Findings, points
from scenarios.runs.folder import write_csv

MOST_LABELS = 30
MOST_ROWS = 20


def node_table(result: Findings) -> pd.DataFrame:
    axes = list("xyz"[: result.dimensions])
    table = pd.DataFrame(points(result.estimates, result.dimensions), columns=axes)
    table.insert(0, "id", list(result.estimates))
    table["anchor"] = table["id"].isin(result.anchors).astype(int)
    table[[f"truth_{axis}" for axis in axes]] = points(result.truth, result.dimensions)
    if result.central_estimates:
        table[[f"central_{axis}" for axis in axes]] = points(result.central_estimates, result.dimensions)
    return table.assign(
        error=np.array([*result.errors.values()], float), bound=np.array([*result.bounds.values()], float)
    )


def draw_run(result: Findings, replay: dict[str, Any] | None, folder: Path) -> None:
    write_csv(folder / "estimates.csv", node_table(result))
    write_csv(folder / "history.csv", pd.DataFrame(result.history))
    page = Page(run_summary.title(result), [run_summary.answer(result)], notes=result.warnings)
    page.figures["map"] = (_map(result), "The last estimates, each joined to its true position where that is known.")
    page.figures["convergence"] = (_convergence(result), "Progress against the messages sent.")
    page.tables["Summary"] = [["", ""], *run_summary.facts(result)]
    page.tables[f"Nodes, largest error first (up to {MOST_ROWS})"] = _node_rows(result)
    page.repeat = {
        "Command": "netsim run result.json",
        "Every setting": tomlkit.dumps(result.scenario),
        "Versions and input files": "\n".join(
            f"{key} {value}" for key, value in (result.versions | result.inputs).items()
        ),
    }
    page.write(folder, replay)


def _node_rows(result: Findings) -> list[list[str]]:
    names = sorted(result.estimates.keys() - set(result.anchors), key=lambda name: (-(result.errors[name] or 0), name))
    rows = [["id", "estimate (m)", "error (m)", "bound (m)", *["central-fit (m)"] * bool(result.central_estimates)]]
    for name in names[:MOST_ROWS]:
        rows.append(
            [name, run_summary.point(result.estimates[name]), *map(number, (result.errors[name], result.bounds[name]))]
        )
        rows[-1] += [run_summary.point(result.central_estimates[name])] if result.central_estimates else []
    return rows


def _map(result: Findings) -> Figure:
    """From above and, in 3-D, from the side."""
    estimates, truth = points(result.estimates, result.dimensions), points(result.truth, result.dimensions)
    anchor = np.isin(list(result.estimates), result.anchors)
    if result.diverged:
        estimates[anchor] = truth[anchor]
    figure, views = figures.panels(result.dimensions - 1, size=(5.6, 5.4))
    size = float(np.clip(3000 / len(anchor), 2, 36))
    for up, view in enumerate(views, 1):
        found, real = estimates[:, [0, up]], truth[:, [0, up]]
        if result.walls and up == 1:
            view.add_collection(
                LineCollection(list(np.reshape(result.walls, (-1, 2, 2))), color="#444444", label="wall")
            )
        view.add_collection(LineCollection(list(np.stack([found, real], 1)[~anchor]), color="#aaaaaa", linewidth=0.8))
        if not np.isnan(real[~anchor]).all():
            view.scatter(
                real[~anchor, 0], real[~anchor, 1], size * 1.6, facecolor="none", edgecolor=GREY, label="truth"
            )
        view.scatter(found[~anchor, 0], found[~anchor, 1], size / 2, COLOURS[0], label="estimate", zorder=3)
        if result.central_estimates:
            better = points(result.central_estimates, result.dimensions)[~anchor]
            view.scatter(
                better[:, 0], better[:, up], size, COLOURS[2], marker="+", label="central-fit, which fits better"
            )
        if anchor.any():
            view.scatter(found[anchor, 0], found[anchor, 1], 60, COLOURS[1], marker="^", label="anchor", zorder=2)
        for name, point in zip(result.estimates, found, strict=True):
            if len(anchor) <= MOST_LABELS and not np.isnan(point[0]):
                view.annotate(figures.literal(name[:24]), point, (5, 5), textcoords="offset points", fontsize=8)
        view.set(xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)")
        view.margins(0.08)
        view.set_aspect("equal", "datalim")
    figures.legend(figure)
    return figure


def _convergence(result: Findings) -> Figure:
    figure, (panel,) = figures.panels(size=(5.6, 4))
    judged = any(value is not None for value in result.history["rmse"])
    curve = np.array(result.history["rmse" if judged else "step"], float)
    if np.isnan(curve).all():
        why = "the run diverged at once" if result.diverged else "there are no estimates to follow over time"
        panel.text(0.5, 0.5, f"Nothing to draw: {why}.", ha="center", color=GREY, transform=panel.transAxes)
        panel.set_axis_off()
        return figure
    panel.plot(
        np.array(result.history["messages"]),
        curve,
        color=COLOURS[0],
        marker="o" if np.count_nonzero(~np.isnan(curve)) == 1 else "",
        label=figures.literal(result.scenario["protocol"]["name"]),
    )
    partial = np.array(result.history.get("placed", [result.placed] * len(curve)), float) < 1
    if (partial & ~np.isnan(curve)).any():
        share = f"; {words.share(result.placed)} at the end" if partial[-1] else ""
        panel.fill_between(
            np.array(result.history["messages"], float), 0, 1, partial.tolist(), color="#eeeeee", linewidth=0,
            transform=panel.get_xaxis_transform(), label=f"not all nodes placed{share}",
        )  # fmt: skip
    if not result.total.messages:
        panel.set_xticks([0])
    levels = (("reference", result.reference_rmse, "--"), ("bound", result.crlb, ":"), ("target", result.target, "-."))
    for name, level, dashes in levels:
        if level and judged:
            panel.axhline(
                level, color=COLOURS[2] if name == "target" else GREY, linestyle=dashes, linewidth=1, label=name
            )
            panel.update_datalim([(0, level)])
    if result.to_converge and result.total.messages:
        panel.axvline(
            result.to_converge.messages,
            color=COLOURS[1],
            linewidth=1,
            label="settled" if result.target is None else "converged",
        )
    panel.set(xlabel="messages sent", ylabel="RMSE (m)" if judged else "movement of the estimates (m a sample)")
    figures.log_scale(panel)
    figures.legend(figure)
    return figure

"""The files that one run leaves: its tables, figures and page."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomlkit

from scenarios.reports import run_summary
from scenarios.reports.error_map import add_error_map
from scenarios.reports.logged import add_logged
from scenarios.reports.page import Page, Replay
from scenarios.reports.run_figures import draw_heights, draw_map, draw_progress
from scenarios.reports.words import number
from scenarios.runs.output_folder import Files, csv_bytes
from scenarios.runs.result_fields import Findings, Paths, points

MOST_ROWS = 20


def node_table(result: Findings) -> pd.DataFrame:
    """One row for each node: its estimate, true position, error and Cramér-Rao bound, in metres."""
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


def path_table(paths: Paths) -> pd.DataFrame:
    """One row for each node and time: its estimated and its true pose."""
    columns = ["x", "y", "z", "heading"]
    poses = np.concatenate(paths.in_space(), axis=-1).reshape(-1, 2 * len(columns))
    table = pd.DataFrame(poses, columns=columns + [f"truth_{column}" for column in columns])
    if paths.heights is None:
        table = table.drop(columns=["z", "truth_z"])
    table.insert(0, "id", np.repeat(np.array(list(paths.estimates), object), len(paths.time)))
    table.insert(0, "time", np.tile(paths.time, len(paths.estimates)))
    return table


def tum_names(ids: Sequence[str], of_truth: bool) -> list[str]:
    """The file for each node's estimated or true path. An id that is not a safe file name is replaced by its number."""
    uses_ignoring_case = Counter(name.lower() for name in ids)
    names = []
    for index, name in enumerate(ids):
        is_safe = re.fullmatch(r"\w[\w-]{0,60}", name) and uses_ignoring_case[name.lower()] == 1
        stem = name if is_safe else f"node+{index}"
        names.append(f"paths/{stem}{'.truth' if of_truth else ''}.tum")
    return names


def _tum_files(result: Findings, paths: Paths) -> Iterator[tuple[str, bytes]]:
    """Yields each path in the TUM format, with the name of its file."""
    for of_truth, poses_by_node in zip((False, True), paths.in_space(), strict=True):
        file_names = tum_names(list(paths.estimates), of_truth)
        for name, file_name, poses in zip(paths.estimates, file_names, poses_by_node, strict=True):
            position = result.estimates[name] or result.truth[name] or []
            if paths.heights is None and len(position) > 2:  # a result from before version 0.5.0
                poses[:, 2] = position[2]
            text = _tum_text(paths, poses)
            if text:
                yield file_name, text.encode()


def _tum_text(paths: Paths, poses: np.ndarray) -> str:
    """A line of time, x, y, z and a quaternion for each pose that is known."""
    half_angles = np.nan_to_num(poses[:, 3]) / 2
    heights = np.nan_to_num(poses[:, 2])
    lines = []
    for time, (x, y), height, half_angle in zip(paths.time, poses[:, :2], heights, half_angles, strict=True):
        if not np.isnan(x):
            quaternion = f"0 0 {np.sin(half_angle):.9f} {np.cos(half_angle):.9f}"
            lines.append(f"{paths.origin + time:.6f} {x:.6f} {y:.6f} {height:.6f} {quaternion}\n")
    return "".join(lines)


def _path_files(result: Findings, paths: Paths) -> Files:
    return {"paths.csv": csv_bytes(path_table(paths)), **dict(_tum_files(result, paths))}


class _Positions(NamedTuple):
    """How a run's positions are shown: as paths, or as the last estimates."""

    caption: str
    has_side_view: bool
    make_files: Callable[[], Files]


def _positions(result: Findings) -> _Positions:
    if result.paths:
        caption = "Each node's estimated path is drawn over its true path, where that is known."
        if result.aligned:
            caption += " The estimates of each moment were moved onto the truth, as there are no anchors."
        return _Positions(
            caption, has_side_view=result.paths.heights_change(), make_files=partial(_path_files, result, result.paths)
        )
    caption = "A line joins each node's last estimate to its true position, where that is known."
    return _Positions(caption, has_side_view=result.dimensions == 3, make_files=dict)


def run_files(result: Findings, replay: dict[str, Any] | None, labels: Mapping[str, str] | None = None) -> Files:
    """A run's tables, figures and page. `labels` renames text in the figures."""
    return {
        "estimates.csv": csv_bytes(node_table(result)),
        "history.csv": csv_bytes(pd.DataFrame(result.history)),
        **_positions(result).make_files(),
        **run_page(result, replay).files(labels),
    }


def run_page(result: Findings, replay: dict[str, Any] | None) -> Page:
    """The report of one run. `replay` is its animation, if it has one."""
    page = Page(run_summary.title(result), headline=run_summary.headline(result), warnings=result.warnings)
    positions = _positions(result)
    views = {"map": partial(draw_map, result=result, up=1)}
    if positions.has_side_view:
        views["side"] = partial(draw_map, result=result, up=2)
    page.draw("map", views, positions.caption, size=(5.8, 4.8))
    add_error_map(page, result)
    if result.paths and positions.has_side_view:
        panels = {"height": partial(draw_heights, paths=result.paths)}
        page.draw("height", panels, "Each node's estimated height is drawn over its true height.", size=(5.6, 4))
    page.draw(
        "convergence",
        {"error": partial(draw_progress, result=result)},
        "This is how the error changed during the run.",
        size=(5.6, 4),
        shown=replay is None,
    )
    add_logged(page, result)
    if replay and len(replay["time"]) > 1:
        page.replays.append(Replay("", {"": replay}))
    page.tables["Summary"] = [["", ""], *run_summary.facts(result)]
    page.tables[f"Nodes, largest error first (up to {MOST_ROWS})"] = _node_rows(result)
    page.repeat = {
        "Command": "netsim run result.json",
        "Every setting": tomlkit.dumps(result.scenario),
        "Versions and input files": "\n".join(
            f"{key} {value}" for key, value in (result.versions | result.inputs).items()
        ),
    }
    return page


def _node_rows(result: Findings) -> list[list[str]]:
    unknowns = result.estimates.keys() - set(result.anchors)
    worst_first = sorted(unknowns, key=lambda name: (-(result.errors[name] or 0), name))
    header = ["id", "estimate (m)", "error (m)", "Cramér-Rao bound (m)"]
    if result.central_estimates:
        header.append("central-fit (m)")
    rows = [header]
    for name in worst_first[:MOST_ROWS]:
        estimate = run_summary.point(result.estimates[name])
        row = [name, estimate, number(result.errors[name]), number(result.bounds[name])]
        if result.central_estimates:
            row.append(run_summary.point(result.central_estimates[name]))
        rows.append(row)
    return rows

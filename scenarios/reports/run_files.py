"""The files that one run leaves: its tables, figures and page."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from scenarios.reports import run_summary
from scenarios.reports.page import Page, Replay
from scenarios.reports.run_figures import draw_map, draw_progress
from scenarios.reports.words import number
from scenarios.runs.findings import Findings, Paths, points, tracks
from scenarios.runs.folder import write_csv, write_files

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


def path_table(paths: Paths) -> pd.DataFrame:
    poses = np.concatenate([tracks(paths.estimates, 3), tracks(paths.truth, 3)], axis=-1)
    table = pd.DataFrame(poses.reshape(-1, 6), columns=["x", "y", "heading", "truth_x", "truth_y", "truth_heading"])
    table.insert(0, "id", np.repeat(np.array(list(paths.estimates), object), len(paths.time)))
    table.insert(0, "time", np.tile(paths.time, len(paths.estimates)))
    return table


def _tum_files(result: Findings, paths: Paths) -> Iterator[tuple[str, bytes]]:
    """Rows of time, x, y, z and a quaternion. An id that is no safe name for a file goes by its number."""
    folded = Counter(name.lower() for name in paths.estimates)
    for suffix, each in (("", paths.estimates), (".truth", paths.truth)):
        for place, (name, poses) in enumerate(zip(each, tracks(each, 3), strict=True)):
            z, half = (
                ((result.estimates[name] or result.truth[name] or [])[2:] or [0.0])[0],
                np.nan_to_num(poses[:, 2]) / 2,
            )
            rows = zip(paths.time, poses, half, strict=True)
            text = "".join(
                f"{t:.6f} {x:.6f} {y:.6f} {z:.6f} 0 0 {np.sin(a):.9f} {np.cos(a):.9f}\n"
                for t, (x, y, _), a in rows
                if x == x
            )
            if text:
                stem = name if re.fullmatch(r"\w[\w-]{0,60}", name) and folded[name.lower()] == 1 else f"node+{place}"
                yield f"paths/{stem}{suffix}.tum", text.encode()


def draw_run(
    result: Findings, replay: dict[str, Any] | None, folder: Path, labels: Mapping[str, str] | None = None
) -> None:
    write_csv(folder / "estimates.csv", node_table(result))
    write_csv(folder / "history.csv", pd.DataFrame(result.history))
    if result.paths:
        write_csv(folder / "paths.csv", path_table(result.paths))
        write_files(folder, dict(_tum_files(result, result.paths)))
    run_page(result, replay).write(folder, labels)


def run_page(result: Findings, replay: dict[str, Any] | None) -> Page:
    page = Page(run_summary.title(result), headline=run_summary.headline(result), warnings=result.warnings)
    views = {
        name: partial(draw_map, result=result, up=up)
        for name, up in (("map", 1), ("side", 2))
        if up == 1 or (result.dimensions == 3 and not result.paths)
    }
    what = (
        "Each node's estimated path, over its true one"
        if result.paths
        else "The last estimates, each joined to its true position"
    )
    page.draw("map", views, f"{what} where that is known.", size=(5.8, 4.8))
    page.draw(
        "convergence",
        {"error": partial(draw_progress, result=result)},
        "The error as the run went on.",
        size=(5.6, 4),
        shown=replay is None,
    )
    page.replays += [Replay("", {"": replay})] if replay and len(replay["time"]) > 1 else []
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
    names = sorted(result.estimates.keys() - set(result.anchors), key=lambda name: (-(result.errors[name] or 0), name))
    rows = [["id", "estimate (m)", "error (m)", "bound (m)", *["central-fit (m)"] * bool(result.central_estimates)]]
    for name in names[:MOST_ROWS]:
        rows.append(
            [name, run_summary.point(result.estimates[name]), *map(number, (result.errors[name], result.bounds[name]))]
        )
        rows[-1] += [run_summary.point(result.central_estimates[name])] if result.central_estimates else []
    return rows

"""Finds netsim's files in a folder that has no manifest, as those of release 0.3 and earlier have none."""

import base64
import json
import re
from contextlib import suppress
from pathlib import Path

from scenarios.schema.files import is_output_table
from scenarios.schema.packing import PACKED

PAGE_MARK = b"color: #1a1a1a; background: #fff; max-width: 70rem;"  # from the style of those releases' pages


def unlisted_outputs(folder: Path) -> list[str]:
    """The names of the files that a run, a check or a reproduction wrote. Some of them may no longer exist."""
    names: list[str] = []
    figures: list[str] = []
    with suppress(OSError):
        page = (folder / "report.html").read_bytes()
        if PAGE_MARK in page:
            names.append("report.html")
            figures += [path.stem for path in folder.glob("*.png") if _is_shown(path, page)]
    with suppress(OSError, ValueError, KeyError, TypeError):
        names += _files_of_a_run(folder)
        figures += ["map", "convergence"]
    for figure in figures:
        names += [f"{figure}.png", f"{figure}.pdf"]
        panels = [figure, "map-map", "map-side"] if figure == "map" else [figure]
        names += [f"figures/{panel}.{suffix}" for panel in panels for suffix in ("pdf", "svg")]
    return names


def _is_shown(image: Path, page: bytes) -> bool:
    return b"base64," + base64.b64encode(image.read_bytes()) + b'"' in page


def _files_of_a_run(folder: Path) -> list[str]:
    """Raises an error if the folder holds no result.json of netsim's."""
    result = json.loads((folder / "result.json").read_bytes())
    if "netsim-loc" not in result["versions"]:
        raise ValueError("another program's result")
    names = ["result.json", "replay.json"]
    names += [name for name in result["inputs"] if re.match(PACKED, name)]
    for name in ("estimates.csv", "history.csv", "paths.csv"):
        if (folder / name).is_file() and is_output_table((folder / name).read_bytes()):
            names.append(name)
    nodes_with_files = result["estimates"] if "paths.csv" in names else []
    for number, node in enumerate(nodes_with_files):
        names += [f"paths/{stem}{kind}.tum" for stem in (node, f"node+{number}") for kind in ("", ".truth")]
    return names

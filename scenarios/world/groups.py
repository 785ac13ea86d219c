"""Settings in which some nodes differ from the others."""

from dataclasses import replace

import numpy as np

from netsim.errors import SettingError, nearest
from scenarios.inputs.layout import Layout
from scenarios.schema.hardware import GroupSettings


def with_groups(layout: Layout, groups: list[GroupSettings]) -> Layout:
    """Return the layout with each group's settings. A group overrides the nodes file and the groups before it."""
    for number, group in enumerate(groups, 1):
        members = _members(layout, group, f"groups[{number}].nodes")
        for name, value in group.model_dump(exclude={"nodes"}, exclude_none=True).items():
            values = np.where(members, np.inf if value == "mains" else value, layout.setting(name, np.nan))
            layout = replace(layout, own=layout.own | {name: values})
    return layout


def _members(layout: Layout, group: GroupSettings, key: str) -> np.ndarray:
    if isinstance(group.nodes, str):
        return layout.is_anchor == (group.nodes == "anchors")
    names = [layout.spelled(name) for name in group.nodes]
    unknown_ids = set(names) - set(layout.ids)
    if unknown_ids:
        name = min(unknown_ids)
        raise SettingError(key, f"{name!r} is not a node of the network.{nearest(name, layout.ids, 0.0)}")
    return np.isin(layout.ids, names)


def pair_sigmas(layout: Layout, pairs: np.ndarray, usual: float | None) -> np.ndarray | None:
    """Return each pair's range noise in metres, as the RMS of its two nodes' standard deviations.

    A node with no noise of its own has the `usual` one or, if that is None, the median of the others. The result is
    None if no node has a noise of its own.
    """
    if "sigma" not in layout.own:
        return None
    if usual is None:
        usual = float(np.nanmedian(layout.own["sigma"]))
    node_sigmas = layout.setting("sigma", usual)
    return np.sqrt((node_sigmas[pairs] ** 2).mean(axis=1))

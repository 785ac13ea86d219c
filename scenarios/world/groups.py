"""Nodes that differ from the rest."""

from dataclasses import replace

import numpy as np

from netsim.errors import SettingError, nearest
from scenarios.inputs.layout import Layout
from scenarios.schema.hardware import GroupSettings


def with_groups(layout: Layout, groups: list[GroupSettings]) -> Layout:
    """A group overrules the nodes file, and the groups before it."""
    for number, group in enumerate(groups, 1):
        members = _members(layout, group, f"groups[{number}].nodes")
        for name, value in group.model_dump(exclude={"nodes"}, exclude_none=True).items():
            values = np.where(members, np.inf if value == "mains" else value, layout.setting(name, np.nan))
            layout = replace(layout, own=layout.own | {name: values})
    return layout


def _members(layout: Layout, group: GroupSettings, key: str) -> np.ndarray:
    if isinstance(group.nodes, str):
        return layout.is_anchor == (group.nodes == "anchors")
    for name in sorted(set(group.nodes) - set(layout.ids)):
        raise SettingError(key, f"{name!r} is not a node of the network.{nearest(name, layout.ids, 0.0)}")
    return np.isin(layout.ids, group.nodes)


def pair_sigmas(layout: Layout, pairs: np.ndarray, usual: float | None) -> np.ndarray | None:
    """None where no node has a noise of its own. With no `usual` one, the rest get the median of those."""
    if "sigma" not in layout.own:
        return None
    own = layout.setting("sigma", float(np.nanmedian(layout.own["sigma"])) if usual is None else usual)
    return np.sqrt((own[pairs] ** 2).mean(axis=1))

"""What the `plot` methods share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from netsim.errors import InputError
from scenarios.reports.figures import Panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plotted(panels: Panels, what: str | None, ax: "Axes | None", labels: Mapping[str, str] | None) -> "Axes":
    from scenarios.reports.printing import relabel

    if what is not None and what not in panels:
        raise InputError(f"There is no plot called {what!r}. Choose one of {', '.join(panels)}.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    panels[what or next(iter(panels))](ax)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=8, framealpha=0.7)
    relabel(ax, labels or {})
    return ax

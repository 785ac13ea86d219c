"""What the `plot` methods share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from netsim.errors import InputError
from scenarios.reports.figures import Panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plotted(panels: Panels, what: str | None, ax: "Axes | None", labels: Mapping[str, str] | None) -> "Axes":
    """Draw the panel named `what`, or the first one, on `ax` or on a new figure, and return the axes."""
    from scenarios.reports.printing import relabel

    if what is not None and what not in panels:
        raise InputError(f"There is no plot called {what!r}. Choose one of {', '.join(panels)}.")
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    draw = panels[what or next(iter(panels))]
    draw(ax)
    legend_entries, _ = ax.get_legend_handles_labels()
    if legend_entries:
        ax.legend(fontsize=8, framealpha=0.7)
    relabel(ax, labels or {})
    return ax

"""What all the figures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

ETA = r"$\eta$"


def axes_for(ax: Axes | None, size: tuple[float, float] = (6.4, 4.6)) -> Axes:
    """Return the user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plain(text: str) -> str:
    """Keep a user's name from being read as mathematics."""
    return text.replace("$", r"\$")


def finish(ax: Axes, x_label: str, y_label: str, legend: str = "best") -> Figure:
    """Label the axes, add the legend at a location or "below", and return the figure."""
    ax.set(xlabel=x_label, ylabel=y_label)
    place: dict[str, Any] = {"loc": legend}
    if legend == "below":
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2}
    ax.legend(fontsize="small", framealpha=0.9, edgecolor="none", handlelength=3, **place)
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure

"""What all the figures share."""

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
    """Label the axes, add the legend, and return the figure."""
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.legend(loc=legend, fontsize="small", framealpha=0.9, edgecolor="none", handlelength=3)  # type: ignore[call-overload]
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure

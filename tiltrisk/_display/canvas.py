"""What all the figures share. matplotlib is imported when one is drawn."""

import textwrap
from collections.abc import Iterable, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.arrays import Floats
from ..exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

_SHOWN = "\u200b"  # before a leading underscore, which would hide a label
ETA = r"$\eta$"
# Dashes and markers that tell curves apart in black. The first is solid.
STYLES = [("-", "o"), ("--", "v"), ("-.", "^"), (":", "s"), ((0, (6, 2, 1, 2, 1, 2)), "D")]
# Of Okabe and Ito's colours, those that also differ in lightness. Each goes with its own dashes.
COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"]


def axes_for(ax: Axes | None, size: tuple[float, float] = (6.4, 4.6)) -> Axes:
    """Return the user's axes, or the axes of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def literal(text: str) -> str:
    """Keep a user's name from being read as mathematics, or hidden from the legend."""
    return _SHOWN * text.startswith("_") + text.replace("$", r"\$")


def signed(text: str) -> str:
    """Write hyphens as minus signs."""
    return text.replace("-", "−")


def keep_in_range(ax: Axes, bounds: tuple[float, float], estimates: Floats) -> str:
    """End the vertical axis at the measure's range, unless an estimate itself lies beyond it.

    Returns the words that a legend adds if that cuts anything off.
    """
    low, high = min(bounds[0], estimates.min()), max(bounds[1], estimates.max())
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, low), min(top, high))
    is_cut = ax.dataLim.y0 < low or ax.dataLim.y1 > high
    return " (cut at the range)" if is_cut else ""


def finish(
    ax: Axes, x_label: str, y_label: str, title: str | None = None, drop: float = 0
) -> Figure:
    """Label the axes and return the figure, with the legend below, where it covers nothing.

    ``drop`` is the share of the axes' height that is already taken beneath them. A figure that does
    not lay itself out has no room there, and gets the legend inside.
    """
    ax.set(xlabel=x_label, ylabel=y_label)
    figure: Any = ax.figure.figure  # a subfigure's is the whole figure
    place: dict[str, Any] = {"loc": "best", "framealpha": 0.9, "edgecolor": "none"}
    if figure.get_layout_engine() is not None:
        labels = ax.get_legend_handles_labels()[1]
        inches = ax.get_position(original=True).width * figure.get_figwidth()
        halves = np.array_split([len(label) for label in labels] + [0], 2)
        is_roomy = sum(half.max(initial=0) + 8 for half in halves) <= 17 * inches
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -drop), "borderaxespad": 4.6}
        place |= {"ncols": 2 if is_roomy else 1, "frameon": False}
    legend = ax.legend(
        fontsize="small", handlelength=3, title=title, title_fontsize="small", **place
    )
    for entry in legend.get_texts():
        entry.set_text(entry.get_text().removeprefix(_SHOWN))
    return figure


def round_ticks(low: float, high: float, steps: list[float] | None = None) -> Floats:
    """Return about ten round numbers that span a range."""
    from matplotlib.ticker import MaxNLocator

    return np.asarray(MaxNLocator(10, steps=steps).tick_values(low, high))


def panels_for(given: Any, count: int, size: tuple[float, float]) -> list[Axes]:
    """Return the user's axes, or new panels of the given size, three in a row."""
    if given is None:
        from matplotlib import pyplot

        given = pyplot.figure(layout="constrained")
    if hasattr(given, "add_subplot"):
        rows = ceil(count / 3)
        columns = ceil(count / rows)
        given.set_size_inches(max(size[0] * columns, 4.5), size[1] * rows + 0.4)
        return [given.add_subplot(rows, columns, k + 1) for k in range(count)]
    axes = list(np.ravel(given))
    if len(axes) != count:
        raise InputError(f"ax must hold {count} axes, one for each panel; got {len(axes)}.")
    return axes


def finish_panels(axes: Sequence[Axes], title: str | None = None) -> Figure:
    """Return the figure, with one legend below all its panels."""
    figure: Any = axes[0].figure
    found = {
        text: mark
        for ax in axes
        for mark, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    place = "lower center" if figure.figure.get_layout_engine() is None else "outside lower center"
    figure.legend(
        found.values(),
        found,
        loc=place,
        ncols=4,
        frameon=False,
        fontsize="small",
        title=title,
        title_fontsize="small",
    )
    return figure.figure


def forest(ax: Axes, names: Iterable[Any], numbers: Floats, label: str) -> None:
    """Draw rows of an estimate and its two limits, from the top down."""
    places = np.arange(len(numbers))
    ax.hlines(places, numbers[:, 1], numbers[:, 2], color="0.6", linewidth=2.5, label=label)
    ax.plot(numbers[:, 0], places, "|", color="black", markersize=7)
    ax.set_yticks(places, [literal(str(name)) for name in names], fontsize="small")
    ax.set_ylim(len(places) - 0.4, -0.6)


def wrapped(text: str) -> str:
    """Return a label that fits a small panel."""
    return literal(textwrap.fill(text, 28))

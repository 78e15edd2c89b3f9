"""A forecast's decision and calibration curves, drawn with their bands."""

import textwrap
from typing import Any

import pandas as pd

from .._display.canvas import Axes, Figure, axes_for

_BAND: dict[str, Any] = {"color": "#C6DBEF", "linewidth": 0}
_GAP, _STRIP = 0.15, 0.7  # inches: above the strip of chances, and its height


def draw_decision_band(
    frame: pd.DataFrame, level: str, threshold: float | None, caveat: str | None, ax: Axes | None
) -> Figure:
    """Draw the net benefit with its band and, beneath it, the chance of being useful."""
    ax, frame = axes_for(ax, (6.4, 5.2)), frame.sort_index()
    x = frame.index.to_numpy()
    ax.plot(x, frame["estimate"], color="black", label="The model")
    ax.fill_between(x, frame["lower"], frame["upper"], label=f"{level} forecast", **_BAND)
    ax.plot(x, frame["treat_all"], color="0.4", linestyle="--", label="Treat all")
    ax.axhline(0, color="black", linewidth=0.6, label="Treat none")
    top = max(frame["upper"].max(), frame["treat_all"].max(), 1e-4)
    ax.set_ylim(min(-0.15 * top, max(1.1 * frame["lower"].min(), -top)), 1.05 * top)
    ax.margins(x=0)
    ax.tick_params(labelbottom=False)

    beneath = _strip_beneath(ax)
    beneath.plot(x, frame["chance"], color="black", marker="o", markersize=3, clip_on=False)
    beneath.set(ylim=(0, 1), xlabel="Risk threshold for acting", ylabel="Chance of\nbeating both")
    beneath.set_yticks([0, 0.5, 1], ["0%", "50%", "100%"])
    beneath.axhline(0.5, color="0.85", linewidth=0.6, zorder=0)
    if threshold is not None:
        line: dict[str, Any] = {"color": "0.4", "linestyle": ":", "linewidth": 1}
        ax.axvline(threshold, label=f"Threshold {threshold:g}", **line)
        beneath.axvline(threshold, **line)
    ax.set_ylabel("Net benefit")
    return _finish(ax, "upper right", caveat)


def add_decision_curve(ax: Axes, frame: pd.DataFrame, label: str) -> None:
    """Draw another model's net benefit, and its chance, on a decision curve and its strip."""
    style: dict[str, Any] = {"color": "#B2182B", "linewidth": 1.6}
    x = frame.index.to_numpy()
    ax.plot(x, frame["estimate"], label=label, **style)
    for end in ("lower", "upper"):
        ax.plot(x, frame[end], color=style["color"], linewidth=0.5, linestyle=":")
    strip: Any = ax.child_axes[0]
    strip.plot(x, frame["chance"], marker="o", markersize=3, clip_on=False, **style)
    ax.set_ylim(top=max(ax.get_ylim()[1], 1.05 * frame["upper"].max()))
    _finish(ax, "upper right", None)


def _strip_beneath(ax: Axes) -> Axes:
    """Return axes below others. Their height is fixed, so that a layout can make room for them."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    figure: Any = ax.figure.figure  # a subfigure's is the whole figure
    if figure.get_layout_engine() is None:  # nothing else will make room, so the axes do
        box, inches_high = ax.get_position(), ax.figure.bbox.height / figure.dpi
        room = min((_GAP + _STRIP) / inches_high, 0.7 * box.height)
        ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))
    of_axes: Any = ax.transAxes
    inches = ax.figure.dpi_scale_trans + ScaledTranslation(0, 0, of_axes)
    place = blended_transform_factory(ax.transAxes, inches)
    return ax.inset_axes((0, -_GAP - _STRIP, 1, _STRIP), transform=place, sharex=ax)


def draw_calibration_band(
    frame: pd.DataFrame, level: str, caveat: str | None, ax: Axes | None
) -> Figure:
    """Draw the forecast risk against the predicted one."""
    ax, x = axes_for(ax, (5.2, 5.0)), frame["predicted"]
    ax.plot(x, frame["estimate"], color="black", marker="o", markersize=4, label="Forecast")
    ax.fill_between(x, frame["lower"], frame["upper"], label=f"{level} forecast", **_BAND)
    ax.vlines(x, frame["lower"], frame["upper"], color="0.55", linewidth=0.8, zorder=1)
    right = min(1.1 * x.max(), 1.0)
    ax.plot([0, 1], [0, 1], color="0.4", linestyle=":", label="Perfect calibration")
    top = max(1.05 * frame["upper"].max(), right)
    ax.set(xlim=(0, right), ylim=(min(frame["lower"].min(), 0), min(top, 1.0)))
    ax.set(xlabel="Predicted risk", ylabel="Share with the outcome")
    return _finish(ax, "upper left", caveat)


def _finish(ax: Axes, corner: Any, caveat: str | None) -> Figure:
    """Put the legend in the corner that the curve leaves free, and any caveat above."""
    ax.legend(loc=corner, fontsize="small", framealpha=0.8, edgecolor="none")
    if caveat:
        ax.set_title(textwrap.fill(caveat, 48), fontsize="small")
    figure: Any = ax.figure.figure  # a subfigure's is the whole figure
    return figure

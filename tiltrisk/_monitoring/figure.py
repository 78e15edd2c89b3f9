"""The monitor's figure: O/E and the gain through time."""

from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._display.canvas import Axes, Figure, finish_panels, panels_for
from .._display.summaries import capital, level
from .._report.rounding import patients_for
from .path import TiltPath
from .series import PatientSeries

_MOST_TICKS = 7
_STRIDES = {
    "week": (1, 2, 4, 8, 13, 26, 52, 104),
    "month": (1, 2, 3, 6, 12, 24, 36, 60, 120),
    "quarter": (1, 2, 4, 8, 12, 20, 40, 100),
}
_ANY_STRIDES = 1, 2, 5, 10, 20, 50, 100


def draw_path(path: TiltPath, alarm: int | None, alpha: float, ax: Any) -> Figure:
    """Draw O/E and any gain, one above the other. ``alarm`` is the place of its period."""
    series, estimates = path.series, path.estimates(alpha)
    panels = [("observed_expected", 1, 1, "Observed over expected\n(1 is ideal)")]
    if path.threshold is not None:
        size = patients_for(float(series.risk.mean()))
        panels.append(
            ("net_benefit_gain", size, 0, f"Gain per {size:,} patients\n(above 0 it helps)")
        )
    axes = _stacked(ax, len(panels))
    for panel, (name, scale, ideal, label) in zip(axes, panels, strict=True):
        _draw_measure(panel, scale * estimates[name], scale * path.observed[name], ideal, alpha)
        _mark_periods(panel, series, alarm)
        panel.set_ylabel(label)
        panel.tick_params(labelbottom=panel is axes[-1])
    noun = series.periods.noun
    axes[-1].set_xlabel("Week beginning" if noun == "week" else capital(noun))
    return finish_panels(axes)


def _stacked(given: Any, count: int) -> list[Axes]:
    """Return the user's axes, or panels that share their width in a figure or in a new one."""
    if given is None:
        from matplotlib import pyplot

        given = pyplot.figure(layout="constrained")
    if not hasattr(given, "add_subplot"):
        return panels_for(given, count, (0, 0))
    given.set_size_inches(9.6, 1.2 + 2.4 * count)
    return list(given.subplots(count, 1, sharex=True, squeeze=False)[:, 0])


def _draw_measure(
    ax: Axes, estimates: Floats, observed: Floats, ideal: float, alpha: float
) -> None:
    """Draw the band, its median and the observed points. Far points stand at the panel's edge."""
    has_patients = np.isfinite(estimates[:, 0])
    x, (median, lower, upper) = np.flatnonzero(has_patients), estimates[has_patients].T
    is_dense = len(observed) > 80
    ax.axhline(ideal, color="black", linewidth=0.7, linestyle=":")
    ax.fill_between(x, lower, upper, color="0.78", linewidth=0, label=f"{level(alpha)} range")
    ax.plot(x, median, color="black", linewidth=1.6, label="Estimate", zorder=4)
    seen = observed[np.isfinite(observed)]
    low, high = lower.min(initial=ideal), upper.max(initial=ideal)
    if len(seen):
        # A few periods with few patients must not flatten all the others.
        first, third = np.quantile(seen, [0.25, 0.75])
        reach = max(2 * (third - first), (high - low) / 2)
        near = seen[(seen >= first - reach) & (seen <= third + reach)]
        low, high = min(low, near.min()), max(high, near.max())
    margin = 0.07 * (high - low) or 0.5
    low, high = low - margin, high + margin
    style: dict[str, Any] = {"linestyle": "none", "color": "0.35", "zorder": 3}
    size = 1.8 if is_dense else 4.5
    ax.plot(
        observed,
        marker="o",
        markersize=size,
        fillstyle="full" if is_dense else "none",
        label="Observed",
        **style,
    )
    for is_beyond, edge, marker in [(observed > high, high, "^"), (observed < low, low, "v")]:
        places = np.flatnonzero(is_beyond)
        if len(places):
            at_edge = np.full(len(places), edge)
            ax.plot(
                places,
                at_edge,
                marker=marker,
                markersize=4,
                clip_on=False,
                label="Observed, off the scale",
                **style,
            )
    ax.set_ylim(low, high)
    ax.spines[["top", "right"]].set_visible(False)


def _mark_periods(ax: Axes, series: PatientSeries, alarm: int | None) -> None:
    """Hatch the pending periods, mark any alarm, and label a few periods."""
    edges = np.flatnonzero(np.diff(np.r_[0, series.is_pending, 0])).reshape(-1, 2) - 0.5
    for start, stop in edges:
        ax.axvspan(
            start,
            stop,
            fill=False,
            hatch="///",
            edgecolor="0.6",
            linewidth=0,
            label="Outcomes pending",
        )
    periods = series.periods
    if alarm is not None:
        label = f"Alarm ({periods.name(periods.index[alarm])})"
        ax.axvline(alarm, color="#B2182B", linewidth=1.6, linestyle="--", label=label, zorder=5)
    strides = _STRIDES.get(periods.noun, _ANY_STRIDES)
    stride = next(each for each in strides if series.size / each <= _MOST_TICKS)
    ordinals = np.array([getattr(label, "ordinal", label) for label in periods.index])
    is_stepped = np.ptp(ordinals) >= series.size  # periods that are several units long
    ticks = np.flatnonzero((np.arange(series.size) if is_stepped else ordinals) % stride == 0)
    names = [periods.name(label).split()[-1] for label in periods.index[ticks]]
    ax.set_xticks(ticks, names, fontsize="small")
    room = max(0.5, series.size / 100)
    ax.set_xlim(-room, series.size - 1 + room)

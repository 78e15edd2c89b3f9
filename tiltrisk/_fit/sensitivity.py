"""The estimate against eta, with its band."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from .._common.arrays import Floats
from .._common.checks import choice, show
from .._common.notes import Notes
from .._display.canvas import (
    COLOURS,
    ETA,
    STYLES,
    Axes,
    Figure,
    axes_for,
    finish,
    keep_in_range,
    literal,
    round_ticks,
)
from ..exceptions import InputError
from .findings import Findings
from .tipping import TippingPoint

_CURVE, _TOP_AXIS = "tiltrisk curve", "tiltrisk top axis"  # by which a later call finds them


class _Scale:
    """Puts values of eta on the horizontal axis, and the other scale along the top."""

    def __init__(self, findings: Findings, by_eta: bool) -> None:
        found = findings.estimates
        self.order = np.argsort(found.eta)
        self.eta, self.mean = found.eta[self.order], found.outcome_mean[self.order]
        self.by_eta, self.rising = by_eta, bool((np.diff(self.mean) > 0).all())
        self.x = self.eta if by_eta else self.mean
        if not (by_eta or self.rising):
            raise InputError(
                f"The {findings.mean_name} does not rise throughout this grid. Use x='eta'."
            )

    def covers(self, eta: float) -> bool:
        return bool(self.eta[0] <= eta <= self.eta[-1])

    def place(self, eta: float) -> float:
        if self.by_eta or len(self.eta) == 1:
            return eta if self.by_eta else float(self.mean[0])
        return float(PchipInterpolator(self.eta, self.mean)(eta))

    def add_top_axis(self, ax: Axes, label: str) -> None:
        if not self.rising:
            return
        other = self.mean if self.by_eta else self.eta
        ticks, places = other, self.x
        if len(other) > 1:
            ticks = round_ticks(other[0], other[-1], [1, 2, 5, 10])
            ticks = ticks[(ticks >= other[0]) & (ticks <= other[-1])]
            places = PchipInterpolator(other, self.x)(ticks)
        kept: list[int] = []
        room = max(0.07, 0.05 / ax.get_position().width)  # a narrow panel takes fewer
        for i, place in enumerate(places):
            if not kept or place - places[kept[-1]] > room * np.ptp(self.x):
                kept.append(i)
        top = ax.secondary_xaxis("top")
        top.set_xticks(places[kept], [f"{ticks[i]:.4g}".replace("-", "−") for i in kept])
        top.set_xlabel(label)
        top.set_gid(_TOP_AXIS)


class Look(NamedTuple):
    """What the user asked of a curve's legend entry and colour, and what its band is called."""

    label: str | None
    color: Any
    band: str


def plot_sensitivity(
    findings: Findings,
    ax: Axes | None,
    x: str | None,
    limits: Floats,
    look: Look,
    tipping: TippingPoint | None,
    benchmarks: Any,
) -> Figure:
    """Draw the curve, the band and the reference lines, beside any earlier curves on the axes."""
    known = ["eta", findings.kind.anchor, "outcome_mean"]
    scale = _Scale(findings, choice("x", findings.fit.index if x is None else x, known) == "eta")
    marks = _read_benchmarks(benchmarks)
    ax, estimate = axes_for(ax, (6.4, 5.0)), findings.estimates.estimate[scale.order]
    earlier = [line for line in ax.lines if line.get_gid() == _CURVE]
    if earlier:
        _make_room(ax)
    drawn = _draw_curve(ax, scale.x, estimate, limits[scale.order], look, findings, len(earlier))
    _draw_references(ax, scale, findings)
    if findings.fit.difference and tipping is None:
        ax.axhline(0, color="0.5", linewidth=0.6)
    if tipping is not None:
        _draw_tipping_point(ax, scale, tipping)
    if marks:
        _draw_benchmarks(ax, scale, marks)
    every = np.concatenate([estimate, *(np.ravel(line.get_ydata()) for line in earlier)])
    cut = keep_in_range(ax, findings.bounds, every)
    if not earlier:
        drawn.set_label(look.band + cut)
    tilt, mean = axis_labels(findings)
    if not earlier:
        scale.add_top_axis(ax, mean if scale.by_eta else tilt)
    return finish(
        ax,
        tilt if scale.by_eta else mean,
        measure_label(findings),
        "\n".join(filter(None, [literal(findings.fit.group or ""), findings.caveat])) or None,
    )


def _make_room(ax: Axes) -> None:
    """Free the limits for a further curve, and take away the top axis, which is one fit's own."""
    ax.set_autoscaley_on(True)
    for child in [child for child in ax.child_axes if child.get_gid() == _TOP_AXIS]:
        child.remove()


def _draw_curve(
    ax: Axes,
    x: Floats,
    estimate: Floats,
    limits: Floats,
    look: Look,
    findings: Findings,
    place: int,
) -> Any:
    """Draw the curve in the dashes of its ``place`` among the axes' curves, and return its band."""
    from matplotlib.colors import is_color_like

    colour = COLOURS[place % len(COLOURS)] if look.color is None else look.color
    if not is_color_like(colour):
        raise InputError(
            f"color must be one of matplotlib's colours, such as 'C0'; got {colour!r}."
        )
    label = f"Estimate {place + 1} ({findings.fit.estimator})" if place else "Estimate"
    dashes, marker = STYLES[place % len(STYLES)]
    line: dict[str, Any] = {
        "color": colour,
        "gid": _CURVE,
        "label": label if look.label is None else literal(str(look.label)),
    }
    if len(estimate) == 1:
        ax.plot(x, estimate, marker, zorder=3, **line)
        return ax.vlines(x, *limits.T, color=colour, alpha=0.4, linewidth=3)
    has_markers = len(estimate) <= 7
    ax.plot(
        x, estimate, linestyle=dashes, marker=marker if has_markers else None, markersize=4, **line
    )
    ax.margins(x=0.02 if has_markers else 0)
    return ax.fill_between(x, *limits.T, color=colour, alpha=0.15, linewidth=0)


def _draw_references(ax: Axes, scale: _Scale, findings: Findings) -> None:
    """Draw the source's own value, and eta = 0, unless an earlier curve has drawn the same."""
    model, label = findings.model, f"{ETA} = 0"

    def draw(line: Callable[..., Any], value: float, name: str, **style: Any) -> None:
        gid = f"{name} {value:.6g}"
        if all(each.get_gid() != gid for each in ax.lines):
            is_named = any(each.get_label() == name for each in ax.lines)
            line(value, color="0.3", gid=gid, label=None if is_named else name, **style)

    if model.has_source:
        name = literal(f"In {findings.source}")
        draw(ax.axhline, findings.estimates.source_estimate, name, linestyle="--", linewidth=1)
        if not (findings.fit.eta_slope or model.eta_offset):
            label += " (usual assumption)"
    if scale.covers(0):
        draw(ax.axvline, scale.place(0.0), label, linestyle=":", linewidth=1.2)


def axis_labels(findings: Findings) -> tuple[str, str]:
    """Return the labels of an axis of eta, and of one of the mean outcome."""
    tilt = f"Sensitivity parameter {ETA}"
    if findings.model.tilt_gap == 1:
        tilt += f" (log odds ratio, {findings.model.baseline.contrast})"
    role = "Implied" if findings.fit.index == "eta" or findings.fit.group else "Assumed"
    where = "the group" if findings.fit.group else findings.population
    return tilt, f"{role} {literal(findings.kind.mean_label(findings.model))} in {literal(where)}"


def measure_label(findings: Findings) -> str:
    """Return the label of the measure's axis."""
    is_short = len(findings.label) <= 30
    return literal(f"{findings.label} in {findings.population}" if is_short else findings.label)


def _draw_tipping_point(ax: Axes, scale: _Scale, tipping: TippingPoint) -> None:
    ax.axhline(
        tipping.limit,
        color="black",
        linestyle="-.",
        linewidth=0.8,
        label=f"Limit {tipping.limit:g}",
    )
    is_estimate = tipping.crossings["curve"] == "estimate"
    where = ", ".join(f"{eta:.2g}" for eta in tipping.eta).replace("-", "−")
    for rows, face, label in (
        (is_estimate, "black", f"Tipping point, {ETA} = {where}"),
        (~is_estimate, "white", "Band crosses the limit"),
    ):
        if places := [scale.place(eta) for eta in tipping.crossings["eta"][rows]]:
            heights = [tipping.limit] * len(places)
            ax.plot(
                places, heights, "D", color="black", markerfacecolor=face, label=label, zorder=4
            )


def _read_benchmarks(benchmarks: Any) -> list[tuple[float, str]]:
    if benchmarks is None:
        return []
    try:
        values = benchmarks["eta"] if isinstance(benchmarks, pd.DataFrame) else benchmarks
        return sorted((float(eta), str(name)) for name, eta in values.items())
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            "benchmarks must be the data frame from model.benchmark_eta(), or a mapping from "
            "names to values of eta."
        ) from error


def _draw_benchmarks(ax: Axes, scale: _Scale, marks: list[tuple[float, str]]) -> None:
    if outside := [name for eta, name in marks if not scale.covers(eta)]:
        Notes().warn(f"The benchmarks {show(outside)} lie outside the grid and are not drawn.")
    marks = [(scale.place(eta), name) for eta, name in marks if scale.covers(eta)]
    if not marks:
        return
    places = np.array([place for place, _ in marks])
    low, high = ax.get_ylim()
    longest = min(max(len(name) for _, name in marks), 20)
    ax.set_ylim(low - (0.1 + 0.025 * longest) * (high - low), high)
    floor = ax.get_xaxis_transform()
    ax.plot(
        places,
        [0.012] * len(places),
        "^",
        color="black",
        markersize=5,
        transform=floor,
        label="Benchmark",
    )
    # Spread the names apart, keeping their middle where it was.
    gap, spread = 0.03 * np.ptp(scale.x), places.copy()
    for _ in range(200):
        push = np.maximum(gap - np.diff(spread), 0) / 2
        spread = np.clip(
            spread + np.append(0, push) - np.append(push, 0), scale.x[0] + gap, scale.x[-1] - gap
        )
    line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.5, "relpos": (0.5, 0), "shrinkA": 0}
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    for (place, name), at in zip(marks, spread, strict=True):
        ax.annotate(
            literal(name), (place, 0.02), (at, 0.07), floor, floor, line,
            rotation=90, ha="center", va="bottom", fontsize="small", bbox=box,
        )  # fmt: skip

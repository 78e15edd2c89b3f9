"""Figures for an eta that varies, and for subgroups."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._common.arrays import Floats
from ..._common.notes import Notes
from ..._results.findings import Findings
from .canvas import ETA, STYLES, axes_for, finish, keep_in_range, plain, signed
from .sensitivity import axis_labels, measure_label


def plot_groups(groups: Sequence[tuple[Findings, Floats]], level: str, ax: Axes | None) -> Figure:
    """Draw each group's curve over its band."""
    ax, first = axes_for(ax, (6.4, 5.0)), groups[0][0]
    order = np.argsort(first.estimates.grid)
    x = first.estimates.grid[order]
    for k, ((findings, limits), (dashes, marker)) in enumerate(
        zip(groups, cycle(STYLES), strict=False)
    ):
        at = x + 0.02 * (k - (len(groups) - 1) / 2) * (len(x) == 1) * (abs(x[0]) or 1)
        shade = str(0.3 * (k // len(STYLES) % 3))
        ax.plot(
            at, findings.estimates.estimate[order], color=shade, linestyle=dashes, markersize=4,
            marker=marker if len(x) <= 7 else None, label=plain(str(findings.fit.group)),
        )  # fmt: skip
        if len(x) == 1:
            ax.vlines(at, *limits.T, color="0.6", linewidth=3, zorder=1)
        else:
            ax.fill_between(x, *limits[order].T, color="0.5", alpha=0.18, linewidth=0)
    if len(x) == 1:
        ax.set_xticks(x)
    ax.margins(x=0.02 if len(x) > 1 else 0.5)
    estimates = np.array([findings.estimates.estimate for findings, _ in groups])
    title = f"With {level} pointwise intervals{keep_in_range(ax, first.bounds, estimates)}"
    tilt, mean = axis_labels(replace(first, fit=replace(first.fit, group=None)))
    return finish(ax, tilt if first.fit.index == "eta" else mean, measure_label(first), title)


def plot_bounds(
    findings: Findings,
    frame: pd.DataFrame,
    level: str,
    reached: tuple[float, float] | None,
    ax: Axes | None,
) -> Figure:
    """Draw the region between the bounds inside its interval, and where a limit is reached."""
    ax, x, gap = axes_for(ax, (6.4, 5.0)), frame.index.to_numpy(), findings.model.tilt_gap or 1.0
    band = ax.fill_between(x, frame["ci_lower"], frame["ci_upper"], color="0.9", linewidth=0)
    ax.fill_between(x, frame["lower"], frame["upper"], color="0.72", linewidth=0)
    for side, label in (("lower", "Worst and best case"), ("upper", None)):
        ax.plot(x, frame[side], color="black", marker="o", markersize=3, label=label, clip_on=False)
    if reached is not None:
        limit, spread = reached
        ax.axhline(limit, color="black", linestyle="-.", linewidth=0.8, label=f"Limit {limit:g}")
        if spread <= x[-1]:
            ax.plot(spread, limit, "D", color="black", label=f"Robustness value {spread:.2g}")
    ax.margins(x=0)
    cut = keep_in_range(ax, findings.bounds, frame[["lower", "upper"]].to_numpy())
    band.set_label(f"{level} interval{cut}")
    top = ax.secondary_xaxis(
        "top",
        functions=(
            lambda s: np.exp(np.multiply(gap, s)),
            lambda r: np.log(np.maximum(r, 1e-9)) / gap,
        ),
    )
    top.set_xlabel("Factor by which odds ratios may vary, either way")
    return finish(ax, f"Spread of {ETA} between people", measure_label(findings))


def plot_contour(
    findings: Findings,
    eta: Floats,
    slopes: Floats,
    values: Floats,
    limit: float | None,
    ax: Axes | None,
) -> Figure:
    """Draw a measure's level lines. ``values`` has a row for each slope."""
    ax = axes_for(ax, (6.4, 5.2))
    if np.ptp(values) > 1e-9:
        levels = MaxNLocator(10).tick_values(values.min(), values.max())
        levels = [level for level in levels if limit is None or not np.isclose(level, limit)]
        lines = ax.contour(
            eta, slopes, values, levels, colors="0.4", linewidths=0.8, linestyles="solid"
        )
        ax.clabel(lines, fontsize="small", fmt=lambda value: signed(f"{value:.4g}"))
    ax.plot([], [], color="0.4", linewidth=0.8, label=measure_label(findings))
    if limit is not None and values.min() < limit < values.max():
        ax.contour(eta, slopes, values, [limit], colors="black", linewidths=2.5, linestyles="solid")
        ax.plot([], [], color="black", linewidth=2.5, label=f"Limit {limit:g}")
    elif limit is not None:
        Notes().warn(
            f"limit={limit:g} is not reached on this grid, where the measure runs from "
            f"{values.min():.3g} to {values.max():.3g}, so it is not drawn. Widen eta or eta_slope."
        )
    if (
        eta[0] <= 0 <= eta[-1]
        and slopes[0] <= 0 <= slopes[-1]
        and findings.model.eta_offset is None
    ):
        ax.plot(0, 0, "o", color="black", label="Usual assumption", clip_on=False)
    ax.set(xlim=eta[[0, -1]], ylim=slopes[[0, -1]])
    return finish(ax, axis_labels(findings)[0], f"Slope of {ETA} in the logit of the prediction")

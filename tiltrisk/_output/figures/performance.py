"""ROC, calibration and decision curves, and the overlap of the samples."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._common.arrays import Floats
from .canvas import ETA, axes_for, finish

_SQUARE = (5.2, 5.0)
_STYLES = [("--", "v"), ("-", "o"), ("-.", "^"), (":", "s"), ((0, (6, 2, 1, 2, 1, 2)), "D")]


def _by_eta(frame: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any], str]]:
    """Yield each curve with its line's style and its marker."""
    groups = frame.groupby("eta", sort=False)
    styles = cycle(_STYLES[1:] if len(groups) == 1 else _STYLES)
    for (eta, part), (dashes, marker) in zip(groups, styles, strict=False):
        label = f"{ETA} = {eta:.3g}, prevalence {part['outcome_mean'].iloc[0]:.1%}".replace(
            "-", "−"
        )
        yield (
            part,
            {"color": "black", "linestyle": dashes, "linewidth": 1.3, "label": label},
            marker,
        )


def plot_roc(frame: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw an ROC curve for each eta."""
    ax = axes_for(ax, _SQUARE)
    for part, style, _ in _by_eta(frame):
        ax.plot(1 - part["specificity"], part["sensitivity"], **style)
    ax.plot([0, 1], [0, 1], color="0.7", linewidth=1, label="Chance", zorder=1)
    ax.margins(0.02)
    ax.set_aspect("equal")
    return finish(ax, "1 − specificity", "Sensitivity", "lower right")


def plot_calibration(frame: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw the outcome's prevalence against the predicted risk for each eta."""
    ax = axes_for(ax, _SQUARE)
    for part, style, marker in _by_eta(frame):
        ax.plot(part["predicted"], part["observed"], marker=marker, markersize=4, **style)
    top = frame[["predicted", "observed"]].max().max()
    ax.plot([0, top], [0, top], color="0.7", linewidth=1, label="Perfect calibration", zorder=1)
    ax.set_aspect("equal")
    return finish(ax, "Predicted risk", "Estimated prevalence of the outcome", "lower right")


def plot_decision_curve(frame: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw the net benefit for each eta, with its treat-all line and the treat-none line."""
    ax, curves = axes_for(ax), list(_by_eta(frame))
    for part, style, _ in curves:
        ax.plot(part["threshold"], part["net_benefit"], **style)
        style.update(color="0.65", label=None, zorder=1)
        ax.plot(part["threshold"], part["treat_all"], **style)
    ax.plot([], [], color="0.65", label=f"Treat all (dashed as its {ETA})")
    ax.axhline(0, color="black", linewidth=0.8, label="Treat none")
    top = max(frame["outcome_mean"].max(), frame["net_benefit"].max())
    ax.set_ylim(min(-0.15 * top, 1.1 * frame["net_benefit"].min()), 1.05 * top)
    ax.margins(x=0)
    return finish(ax, "Threshold probability", "Net benefit", "upper right")


def plot_overlap(
    probability: Floats, weights: Floats, n_source: int, trim: float | None, ax: Axes | None
) -> Figure:
    """Draw the selection probabilities of the two samples as histograms."""
    ax = axes_for(ax)
    low, high = probability.min(), probability.max()
    edges = (
        np.linspace(low, high, 31) if high - low > 1e-6 else low + np.linspace(-0.0155, 0.0155, 32)
    )
    styles: dict[str, dict[str, Any]] = {
        "Source": {"fill": True, "color": "0.78"},
        "Target": {"color": "black", "linewidth": 1.3},
    }
    for (name, style), rows in zip(
        styles.items(), (slice(n_source), slice(n_source, None)), strict=True
    ):
        mass, _ = np.histogram(probability[rows], edges, weights=weights[rows])
        ax.stairs(mass / mass.sum(), edges, label=name, **style)
    if trim is not None:
        ax.axvline(trim, color="black", linestyle=":", label=f"Trimmed below {trim:g}")
    return finish(
        ax, "Probability of being in the source, given the covariates", "Share of the sample"
    )

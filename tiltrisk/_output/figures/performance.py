"""ROC, calibration and decision curves, and the overlap of the samples."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import logit

from ..._common.arrays import Floats
from .canvas import ETA, STYLES, axes_for, finish, signed

_SQUARE = (5.6, 6.0)
_GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 1, "zorder": 1}
_FURTHEST = 14.0  # log odds; a learner's certainties are gathered there


def _by_eta(
    frame: pd.DataFrame, mean_name: str
) -> Iterator[tuple[pd.DataFrame, dict[str, Any], str]]:
    """Yield each curve with its line's style and its marker. Only eta = 0 is solid."""
    others = cycle(STYLES[1:])
    for eta, part in frame.groupby("eta", sort=False):
        dashes, marker = STYLES[0] if eta == 0 else next(others)
        label = signed(f"{ETA} = {eta:.3g}, {mean_name} {part['outcome_mean'].iloc[0]:.1%}")
        label += f", ICI {part['ici'].iloc[0]:.3f}" if "ici" in part else ""
        yield (
            part,
            {"color": "black", "linestyle": dashes, "linewidth": 1.3, "label": label},
            marker,
        )


def _masses(frame: pd.DataFrame) -> str | None:
    return "Curves from the targeted estimator" if frame.attrs["targeted"] else None


def plot_roc(frame: pd.DataFrame, mean_name: str, ax: Axes | None) -> Figure:
    """Draw an ROC curve for each eta."""
    ax = axes_for(ax, _SQUARE)
    for part, style, _ in _by_eta(frame, mean_name):
        ax.plot(1 - part["specificity"], part["sensitivity"], clip_on=False, **style)
    ax.plot([0, 1], [0, 1], label="Chance", **_GUIDE)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return finish(ax, "1 − specificity", "Sensitivity", _masses(frame))


def plot_calibration(frame: pd.DataFrame, mean_name: str, level: str, ax: Axes | None) -> Figure:
    """Draw the outcome's prevalence against the predicted risk for each eta."""
    is_smooth, x_label = "ici" in frame, "Predicted risk"
    ax = axes_for(ax, (5.6, 6.8) if is_smooth else _SQUARE)
    for part, style, marker in _by_eta(frame, mean_name):
        points: dict[str, Any] = (
            {} if is_smooth else {"marker": marker, "markersize": 4, "clip_on": False}
        )
        ax.plot(part["predicted"], part["observed"], **style, **points)
    top = min(1.05 * frame[["predicted", "observed"]].max().max(), 1.0)
    ax.plot([0, top], [0, top], label="Perfect calibration", **_GUIDE)
    ax.set(xlim=(0, top), ylim=(0, top))
    if is_smooth:
        eta = frame["eta"].iloc[frame["eta"].abs().argmin()]
        x, lower, upper, share = frame.loc[
            frame["eta"] == eta, ["predicted", "ci_lower", "ci_upper", "share"]
        ].T.to_numpy()
        label = signed(f"{level} band at {ETA} = {eta:.3g}")
        ax.fill_between(x, lower, upper, color="0.87", linewidth=0, label=label, zorder=0)
        ax.set_ylim(0, max(top, upper.max()))
        beneath = ax.inset_axes((0, -0.15, 1, 0.12), sharex=ax)
        beneath.bar(x, share, x[1] - x[0], color="0.5")
        beneath.set(yticks=[], xlabel=x_label, ylabel="People")
        beneath.spines[["top", "right", "left"]].set_visible(False)
        ax.tick_params(labelbottom=False)
        x_label = ""
    return finish(ax, x_label, f"Estimated {mean_name}", _masses(frame), 0.15 * is_smooth)


def plot_decision_curve(frame: pd.DataFrame, mean_name: str, ax: Axes | None) -> Figure:
    """Draw the net benefit for each eta, with its treat-all line and the treat-none line."""
    ax = axes_for(ax, (6.4, 5.2))
    for part, style, _ in _by_eta(frame, mean_name):
        ax.plot(part["threshold"], part["net_benefit"], **style)
        style.update(color="0.65", label=None, zorder=1)
        ax.plot(part["threshold"], part["treat_all"], **style)
    ax.plot([], [], color="0.65", label=f"Treat all (dashed as its {ETA})")
    ax.axhline(0, color="black", linewidth=0.6, label="Treat none")
    top = max(frame["outcome_mean"].max(), frame["net_benefit"].max())
    ax.set_ylim(min(-0.15 * top, 1.1 * frame["net_benefit"].min()), min(1.05 * top, 1.0))
    ax.margins(x=0)
    return finish(ax, "Threshold probability", "Net benefit", _masses(frame))


def plot_overlap(
    log_odds: Floats, weights: Floats, n_source: int, trim: float | None, ax: Axes | None
) -> Figure:
    """Draw the two samples' selection log odds, which have a row for each completed data set."""
    ax, log_odds = axes_for(ax, (6.4, 5.0)), np.clip(log_odds, -_FURTHEST, _FURTHEST)
    weights, source, target = (
        np.broadcast_to(weights, log_odds.shape),
        np.s_[:, :n_source],
        np.s_[:, n_source:],
    )
    low, high, lowest = log_odds.min(), log_odds.max(), log_odds[source].min()
    width = max(high - low, 0.1) / 30  # one edge falls on the source's lowest
    edges = lowest + width * np.arange(
        np.floor((low - lowest) / width), (high - lowest) / width + 1.001
    )
    shares = [
        np.histogram(log_odds[r], edges, weights=weights[r])[0] / weights[r].sum()
        for r in (source, target)
    ]
    ax.stairs(shares[0], edges, label="Source", fill=True, color="0.78")
    ax.stairs(shares[1], edges, label="Target", color="black", linewidth=1.3)
    if (beyond := shares[1] * (edges[:-1] < lowest - width / 2)).sum() >= 0.0005:
        label = f"Target below every source row ({beyond.sum():.1%})"
        ax.stairs(
            beyond, edges, label=label, fill=True, facecolor="none", edgecolor="black", hatch="////"
        )
    if trim is not None:
        ax.axvline(logit(trim), color="black", linestyle=":", label=f"Trimmed below {trim:g}")
    _label_as_probability(ax)
    label = "Probability of being in the source, given the covariates (logit scale)"
    return finish(ax, label, "Share of the sample")


def _label_as_probability(ax: Axes) -> None:
    """Put ticks at round probabilities, the roundest first, wherever there is room."""
    low, high = ax.get_xlim()
    small = [0.5, *10.0 ** -np.arange(1, 7), 0.02, 0.05, 0.3, 0.2, 0.4, *np.arange(1, 50) / 100]
    ticks: list[float] = []
    for value in (side for p in small for side in (p, 1 - p)):
        is_clear = all(abs(logit(value) - logit(tick)) > (high - low) / 9 for tick in ticks)
        if low <= logit(value) <= high and is_clear:
            ticks.append(value)
    ax.set_xticks(logit(ticks), [f"{tick:.6f}".rstrip("0") for tick in ticks])

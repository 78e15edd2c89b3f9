"""The ROC, calibration and decision curves of a fit, as data frames and as figures."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._common.checks import flag, fraction, whole_number
from .._common.notes import one_call
from .._display.canvas import ETA, STYLES, Axes, Figure, axes_for, finish, literal, signed
from .._display.summaries import capital, level
from .._estimation.facts import ModelFacts
from ..exceptions import InputError
from .findings import Findings
from .masses import (
    VISIBLE_FALL,
    CurveColumns,
    Masses,
    calibration_of_numbers,
    curve_frame,
    read_thresholds,
)
from .smooth_calibration import smooth_curve

_SQUARE = (5.6, 6.0)
_GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 1, "zorder": 1}


class Curves:
    """The curves of the rows behind the given findings."""

    _findings: Findings
    _threshold: float | None = None

    @property
    def _mean_name(self) -> str:
        return literal(self._findings.mean_name)

    def roc_frame(self, eta: ArrayLike | None = None) -> pd.DataFrame:
        """Return the ROC curve at a few values of eta.

        Where the fit's negative masses would make a curve impossible, this and the other curves use
        the targeted estimator's, with a warning. ``attrs["targeted"]`` says which were used.

        Parameters
        ----------
        eta : float or sequence of float, optional
            By default, the ends of the fit's grid and 0.

        Returns
        -------
        DataFrame
            Columns ``eta``, ``outcome_mean``, ``threshold``, ``sensitivity`` and ``specificity``.
        """
        is_proper = partial(Masses.is_proper_roc, back=VISIBLE_FALL)
        return curve_frame(self._findings, "An ROC curve", eta, Masses.roc_curve, is_proper)

    def calibration_frame(
        self,
        eta: ArrayLike | None = None,
        *,
        bins: int = 10,
        smooth: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the calibration curve at a few values of eta.

        Parameters
        ----------
        eta : float or sequence of float, optional
            As in `roc_frame`.
        bins : int, default 10
            The number of groups of about equal size, by predicted risk. Ties stay together. For a
            count or a measurement, ``observed`` is each group's mean outcome.
        smooth : bool, default False
            In place of groups, a logistic regression on a natural spline of the logit of the
            prediction, at 100 risks that span the middle 99% of the population. Its knots are the
            population's tertiles. The integrated calibration index (ICI) is the mean distance of
            the curve from the prediction; it has no interval, because it is not smooth near 0.
        alpha : float, default 0.05
            One minus the level of the smooth curve's pointwise band, which is from the sandwich at
            fixed eta.

        Returns
        -------
        DataFrame
            Columns ``eta``, ``outcome_mean``, and each group's mean ``predicted`` risk, estimated
            prevalence (``observed``) and ``share`` of the population. A smooth curve adds
            ``ci_lower``, ``ci_upper`` and ``ici``, the population's mean of the distance between
            the curve and the prediction.
        """
        bins, alpha = whole_number("bins", bins, 2, 1_000), fraction("alpha", alpha)
        if not self._findings.kind.has_masses:
            if flag("smooth", smooth):
                raise InputError("A smooth curve needs a binary outcome. Leave smooth out.")
            return calibration_of_numbers(self._findings, eta, bins)

        def curve(masses: Masses) -> CurveColumns:
            if flag("smooth", smooth):
                return smooth_curve(masses, alpha, self._findings.estimates.df)
            return masses.calibration_curve(bins)

        is_proper = partial(Masses.is_proper_calibration, bins=bins)
        return curve_frame(self._findings, "A calibration curve", eta, curve, is_proper)

    def decision_curve_frame(
        self, eta: ArrayLike | None = None, *, thresholds: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Return the decision curve at a few values of eta.

        Parameters
        ----------
        eta : float or sequence of float, optional
            As in `roc_frame`.
        thresholds : sequence of float, optional
            By default, round steps up to the 99th percentile of the predictions.

        Returns
        -------
        DataFrame
            Columns ``eta``, ``outcome_mean``, ``threshold``, ``net_benefit``, ``treat_all`` and
            ``treat_none``.
        """
        name = "A decision curve"
        cuts = read_thresholds(self._findings.rows(name)[0], thresholds)
        curve = partial(Masses.decision_curve, thresholds=cuts)
        is_proper = partial(Masses.is_proper_roc, back=4 * VISIBLE_FALL)  # a net benefit may fall
        return curve_frame(self._findings, name, eta, curve, is_proper)

    def plot_roc(self, ax: Axes | None = None, *, eta: ArrayLike | None = None) -> Figure:
        """Draw the curves of `roc_frame`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        eta
            As in `roc_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with one_call(muted=True):  # the legend says if the targeted masses stand in
            frame = self.roc_frame(eta)
        return draw_roc(frame, self._mean_name, ax)

    def plot_risks(self, ax: Axes | None = None, *, eta: ArrayLike | None = None) -> Figure:
        """Draw the distribution of the predictions among cases and among non-cases.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        eta
            As in `roc_frame`. The one nearest 0 is filled, and any others are outlined.

        Returns
        -------
        matplotlib.figure.Figure
        """
        curve, is_proper = Masses.risk_distribution, Masses.is_proper_distribution
        with one_call(muted=True):  # the legend says if the targeted masses stand in
            frame = curve_frame(self._findings, "A plot of the risks", eta, curve, is_proper)
        return draw_risks(frame, self._threshold, ax)

    def plot_calibration(
        self,
        ax: Axes | None = None,
        *,
        eta: ArrayLike | None = None,
        bins: int = 10,
        smooth: bool = False,
        alpha: float = 0.05,
    ) -> Figure:
        """Draw the curves of `calibration_frame`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        eta, bins, smooth, alpha
            As in `calibration_frame`. A smooth curve has the spread of the predictions beneath it,
            and the band of the curve that is nearest to eta = 0.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with one_call(muted=True):
            frame = self.calibration_frame(eta, bins=bins, smooth=smooth, alpha=alpha)
        if not self._findings.kind.has_masses:
            return draw_mean_calibration(frame, self._findings.model, ax)
        return draw_calibration(frame, self._mean_name, level(alpha), ax)

    def plot_decision_curve(
        self,
        ax: Axes | None = None,
        *,
        eta: ArrayLike | None = None,
        thresholds: ArrayLike | None = None,
    ) -> Figure:
        """Draw the curves of `decision_curve_frame`, with the treat-all and treat-none lines.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        eta, thresholds
            As in `decision_curve_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with one_call(muted=True):
            frame = self.decision_curve_frame(eta, thresholds=thresholds)
        return draw_decision_curve(frame, self._mean_name, self._threshold, ax)


def _by_eta(
    frame: pd.DataFrame, mean_name: str, spec: str = ".1%"
) -> Iterator[tuple[pd.DataFrame, dict[str, Any], str]]:
    """Yield each curve with its line's style and its marker. Only eta = 0 is solid."""
    others = cycle(STYLES[1:])
    for eta, part in frame.groupby("eta", sort=False):
        dashes, marker = STYLES[0] if eta == 0 else next(others)
        parts = [] if frame.attrs["ordinary"] else [signed(f"{ETA} = {eta:.3g}")]
        if mean_name:
            parts.append(f"{mean_name} {part['outcome_mean'].iloc[0]:{spec}}")
        if "ici" in part:
            parts.append(f"ICI {part['ici'].iloc[0]:.3f}")
        label = capital(", ".join(parts))
        style = {"color": "black", "linestyle": dashes, "linewidth": 1.3, "label": label}
        yield part, style, marker


def _legend_title(frame: pd.DataFrame) -> str | None:
    return (
        "Curves from the targeted estimator" if frame.attrs["targeted"] else frame.attrs["caveat"]
    )


def draw_roc(frame: pd.DataFrame, mean_name: str, ax: Axes | None) -> Figure:
    """Draw an ROC curve for each eta."""
    ax = axes_for(ax, _SQUARE)
    for part, style, _ in _by_eta(frame, mean_name):
        ax.plot(1 - part["specificity"], part["sensitivity"], clip_on=False, **style)
    ax.plot([0, 1], [0, 1], label="Chance", **_GUIDE)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return finish(ax, "1 − specificity", "Sensitivity", _legend_title(frame))


def draw_risks(frame: pd.DataFrame, threshold: float | None, ax: Axes | None) -> Figure:
    """Draw the cases' predictions above the axis, and the non-cases' below it."""
    ax, filled = axes_for(ax, (6.4, 4.6)), frame["eta"].iloc[frame["eta"].abs().argmin()]
    sides = [("cases", 1, "#E6A08C", "With the outcome"), ("others", -1, "#9ECAE1", "Without it")]
    for part, style, _ in _by_eta(frame, ""):
        edges = [*part["low"], part["high"].iloc[-1]]
        for kind, sign, colour, label in sides:
            if part["eta"].iloc[0] == filled:
                ax.stairs(sign * part[kind], edges, fill=True, color=colour, label=label)
            own: dict[str, Any] = {"linewidth": 0.8, "label": style["label"] if sign > 0 else None}
            ax.stairs(sign * part[kind], edges, **style | own)
    ax.axhline(0, color="black", linewidth=0.6)
    if threshold is not None:
        ax.axvline(threshold, color="0.3", linestyle=":", label=f"Threshold {threshold:g}")
    ax.yaxis.set_major_formatter(lambda share, _: f"{abs(100 * share):g}%")
    is_risk = frame["low"].min() > -0.02 and frame["high"].max() < 1.02
    x_label = "Predicted risk" if is_risk else "Score"
    return finish(ax, x_label, "Share of each group", _legend_title(frame))


def draw_calibration(frame: pd.DataFrame, mean_name: str, level: str, ax: Axes | None) -> Figure:
    """Draw the outcome's prevalence against the predicted risk for each eta."""
    is_smooth, x_label = "ici" in frame, "Predicted risk"
    ax = axes_for(ax, (5.6, 6.8) if is_smooth else _SQUARE)
    for part, style, marker in _by_eta(frame, mean_name if frame.attrs.get("means", True) else ""):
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
        label = f"{level} band"
        if not frame.attrs["ordinary"]:
            label += signed(f" at {ETA} = {eta:.3g}")
        ax.fill_between(x, lower, upper, color="0.87", linewidth=0, label=label, zorder=0)
        ax.set_ylim(0, max(top, upper.max()))
        beneath = ax.inset_axes((0, -0.15, 1, 0.12), sharex=ax)
        beneath.bar(x, share, x[1] - x[0], color="0.5")
        beneath.set(yticks=[], xlabel=x_label, ylabel="People")
        beneath.spines[["top", "right", "left"]].set_visible(False)
        ax.tick_params(labelbottom=False)
        x_label = ""
    return finish(ax, x_label, f"Estimated {mean_name}", _legend_title(frame), 0.15 * is_smooth)


def draw_mean_calibration(frame: pd.DataFrame, model: ModelFacts, ax: Axes | None) -> Figure:
    """Draw a count's or a measurement's mean against its prediction for each eta."""
    ax, name = axes_for(ax, _SQUARE), literal(model.word("outcome", model.word(model.outcome)))
    for part, style, marker in _by_eta(frame, "mean", ".4g"):
        ax.plot(part["predicted"], part["observed"], marker=marker, markersize=4, **style)
    ends = [frame["predicted"].min(), frame["predicted"].max()]
    ax.plot(ends, ends, label="Perfect calibration", **_GUIDE)
    return finish(
        ax,
        f"Predicted {name}",
        f"{'Observed' if model.is_ordinary else 'Estimated'} mean of {name}",
    )


def draw_decision_curve(
    frame: pd.DataFrame, mean_name: str, threshold: float | None, ax: Axes | None
) -> Figure:
    """Draw the net benefit for each eta, with its treat-all line and the treat-none line."""
    ax = axes_for(ax, (6.4, 5.2))
    for part, style, _ in _by_eta(frame, mean_name):
        ax.plot(part["threshold"], part["net_benefit"], **style)
        style.update(color="0.65", label=None, zorder=1)
        ax.plot(part["threshold"], part["treat_all"], **style)
    label = f"Treat all (dashed as its {ETA})" if frame["eta"].nunique() > 1 else "Treat all"
    ax.plot([], [], color="0.65", label=label)
    return finish_decision_curve(ax, frame, threshold, _legend_title(frame))


def finish_decision_curve(
    ax: Axes, frame: pd.DataFrame, threshold: float | None, title: str | None
) -> Figure:
    """Add the treat-none line and any chosen threshold, and return the figure."""
    ax.axhline(0, color="black", linewidth=0.6, label="Treat none")
    if threshold is not None:
        ax.axvline(
            threshold, color="0.4", linestyle=":", linewidth=1, label=f"Threshold {threshold:g}"
        )
    top = max(frame["outcome_mean"].max(), frame["net_benefit"].max())
    ax.set_ylim(min(-0.15 * top, 1.1 * frame["net_benefit"].min()), min(1.05 * top, 1.0))
    ax.margins(x=0)
    return finish(ax, "Threshold probability", "Net benefit", title)

"""The results class, with the methods that need the rows of data."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.checks import flag, fraction, whole_number
from .._common.workers import computing
from .._estimation import curves
from .._results.comparison import difference
from .._results.curve_frames import Masses, curve_frame, read_thresholds
from .._results.findings import Findings, level
from .._results.smooth_calibration import smooth_curve
from .._uncertainty.contrast import Contrast
from ..exceptions import InputError, NotAvailableError
from . import storage
from .diagnostics import Diagnostics
from .saved_results import SavedResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TiltRiskResults(SavedResults):
    """A measure of performance in the target population, at each value of eta.

    It comes from `TiltRisk.fit`, `compare` or `load_results`. Series and data frames are indexed
    by eta, or by the prevalence or mean of an anchored fit.

    A pickle of the results holds the rows of data; a file from `save` does not.

    Examples
    --------
    >>> import tiltrisk
    >>> data = tiltrisk.datasets.load_wilms()
    >>> formula = "relapse ~ age + C(stage) + histology | s"
    >>> results = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk").fit([-1, 0, 1])
    >>> results.conf_int().round(3)
          lower  upper
    eta
    -1.0  0.035  0.046
     0.0  0.059  0.085
     1.0  0.115  0.171
    """

    def __init__(self, findings: Findings, contrasts: Sequence[Contrast] = ()) -> None:
        super().__init__(findings)
        self._contrasts = contrasts  # one for each completed data set

    @property
    def _contrast(self) -> Contrast:
        return self._contrasts[0]

    def _rows(self, purpose: str) -> Sequence[Contrast]:
        if not self._contrasts:
            raise NotAvailableError(
                f"{purpose} needs the rows of data, which saved results do not hold. Fit the model "
                "again where the data are."
            )
        return self._contrasts

    def _one_model(self, purpose: str) -> Sequence[Contrast]:
        if len(self._rows(purpose)[0].parts) > 1:
            raise NotAvailableError(
                f"{purpose} describes one prediction, not a difference. Call it on each of the "
                "results that were compared."
            )
        return self._contrasts

    def compare(self, other: TiltRiskResults) -> TiltRiskResults:
        """Return the paired difference, these results minus ``other``.

        Give both models the same formula, with the inputs of both predictions: eta then means the
        same in each.

        Parameters
        ----------
        other : TiltRiskResults
            A fit of the same measure to the same rows, on the same grid, with the same
            ``cov_type`` and replicates. It may be another subgroup's.

        Returns
        -------
        TiltRiskResults
            Its ``tipping_point(0)`` says where the ranking of the two flips. Its diagnostics are
            those of the first fit.
        """
        if not isinstance(other, TiltRiskResults):
            raise InputError(
                f"compare needs the results of another fit; got {type(other).__name__}."
            )
        mine, theirs = self._rows("compare()"), other._rows("compare()")
        with computing(progress=None):
            return TiltRiskResults(*difference(self._findings, mine, other._findings, theirs))

    def diagnostics(self) -> Diagnostics:
        """Report the weights at each eta, the covariates' balance and the samples' overlap.

        Returns
        -------
        Diagnostics
        """
        with computing(progress=None):
            return Diagnostics(self._findings, [c.analysis for c in self._rows("diagnostics()")])

    def plot_overlap(self, ax: Axes | None = None) -> Figure:
        """Draw each sample's distribution of the selection probability, on the logit scale.

        The part of the target below every source row is shaded: it is estimated by extrapolation.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures.performance import plot_overlap

        sets = [contrast.analysis.models for contrast in self._rows("plot_overlap()")]
        study = sets[0].study
        study.require_target_rows("plot_overlap()", "See diagnostics().")
        log_odds = np.vstack([models.selection.index(slice(None)) for models in sets])
        return plot_overlap(log_odds, study.weights, study.n_source, sets[0].trim, ax)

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
        sets, grid = self._one_model("An ROC curve"), self._findings.estimates.eta
        return curve_frame(
            sets,
            grid,
            eta,
            lambda m: m.read(curves.roc_curve),
            curves.is_proper_roc,
            takes_scores=True,
        )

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
            The number of groups of about equal size, by predicted risk. Ties stay together.
        smooth : bool, default False
            In place of groups, a logistic regression on a natural spline of the logit of the
            prediction, at 100 risks that span the middle 99% of the population.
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
        sets, found = self._one_model("A calibration curve"), self._findings.estimates
        bins, alpha = whole_number("bins", bins, 2, 1_000), fraction("alpha", alpha)

        def curve(masses: Masses) -> curves.Table:
            if flag("smooth", smooth):
                return smooth_curve(masses, alpha, found.df)
            return masses.read(curves.calibration_curve, bins=bins)

        return curve_frame(
            sets, found.eta, eta, curve, partial(curves.is_proper_calibration, bins=bins)
        )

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
        sets, grid = self._one_model("A decision curve"), self._findings.estimates.eta
        cuts = read_thresholds(sets[0], thresholds)
        return curve_frame(
            sets,
            grid,
            eta,
            lambda m: m.read(curves.decision_curve, thresholds=cuts),
            curves.is_proper_decision,
        )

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
        from .figures.performance import plot_roc

        return plot_roc(self.roc_frame(eta), self._findings.mean_name, ax)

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
        from .figures.performance import plot_calibration

        frame = self.calibration_frame(eta, bins=bins, smooth=smooth, alpha=alpha)
        return plot_calibration(frame, self._findings.mean_name, level(alpha), ax)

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
        from .figures.performance import plot_decision_curve

        frame = self.decision_curve_frame(eta, thresholds=thresholds)
        return plot_decision_curve(frame, self._findings.mean_name, ax)


def load_results(path: str | os.PathLike[str]) -> TiltRiskResults:
    """Read results that `TiltRiskResults.save` wrote. No code runs, not even the stored formula.

    Parameters
    ----------
    path : str or path
        The JSON file.

    Returns
    -------
    TiltRiskResults
        With the same summary, frame, intervals, plot and tipping point. What needs the rows of
        data raises `NotAvailableError`.

    Raises
    ------
    InputError
        If the file is truncated, is not a results file, or comes from a newer tiltrisk.
    """
    return TiltRiskResults(storage.load(path))

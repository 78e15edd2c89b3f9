"""The results class, with the methods that need the rows of data."""

import os
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from .._common.checks import whole_number
from .._common.workers import computing
from .._diagnostics.overlap import selection_probability
from .._estimation.curves import calibration_curve, decision_curve, roc_curve
from .._results.comparison import difference
from .._results.curve_frames import curve_frame, read_thresholds
from .._results.findings import Findings
from .._uncertainty.analysis import Analysis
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

    def __init__(self, findings: Findings, curve: Contrast | None = None) -> None:
        super().__init__(findings)
        self._contrast = curve

    def _rows(self, purpose: str) -> Contrast:
        if self._contrast is None:
            raise NotAvailableError(
                f"{purpose} needs the rows of data, which saved results do not hold. Fit the model "
                "again where the data are."
            )
        return self._contrast

    def _one_model(self, purpose: str) -> Analysis:
        curve = self._rows(purpose)
        if len(curve.parts) > 1:
            raise NotAvailableError(
                f"{purpose} describes one prediction, not a difference. Call it on each of the "
                "results that were compared."
            )
        return curve.analysis

    def compare(self, other: "TiltRiskResults") -> "TiltRiskResults":
        """Return the paired difference, these results minus ``other``.

        Give both models the same formula, with the inputs of both predictions: eta then means the
        same in each.

        Parameters
        ----------
        other : TiltRiskResults
            A fit of the same measure to the same rows, on the same grid, with the same
            ``cov_type`` and replicates.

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
            return Diagnostics(self._findings, self._rows("diagnostics()").analysis)

    def plot_overlap(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each sample's distribution of the selection probability.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures.performance import plot_overlap

        models = self._rows("plot_overlap()").analysis.models
        probability, study = selection_probability(models), models.study
        return plot_overlap(probability, study.weights, study.n_source, models.trim, ax)

    def roc_frame(self, eta: ArrayLike | None = None) -> pd.DataFrame:
        """Return the ROC curve at a few values of eta.

        Parameters
        ----------
        eta : float or sequence of float, optional
            By default, the ends of the fit's grid and 0.

        Returns
        -------
        DataFrame
            Columns ``eta``, ``outcome_mean``, ``threshold``, ``sensitivity`` and ``specificity``.
        """
        return curve_frame(self._one_model("An ROC curve"), eta, roc_curve, takes_scores=True)

    def calibration_frame(self, eta: ArrayLike | None = None, *, bins: int = 10) -> pd.DataFrame:
        """Return the calibration curve at a few values of eta.

        Parameters
        ----------
        eta : float or sequence of float, optional
            As in `roc_frame`.
        bins : int, default 10
            The number of groups of about equal size, by predicted risk. Ties stay together.

        Returns
        -------
        DataFrame
            Columns ``eta``, ``outcome_mean``, and each group's mean ``predicted`` risk, estimated
            prevalence (``observed``) and ``share`` of the population.
        """
        curve = partial(calibration_curve, bins=whole_number("bins", bins, 2, 1_000))
        analysis = self._one_model("A calibration curve")
        return curve_frame(analysis, eta, curve)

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
        analysis = self._one_model("A decision curve")
        curve = partial(decision_curve, thresholds=read_thresholds(analysis, thresholds))
        return curve_frame(analysis, eta, curve)

    def plot_roc(self, ax: "Axes | None" = None, *, eta: ArrayLike | None = None) -> "Figure":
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

        return plot_roc(self.roc_frame(eta), ax)

    def plot_calibration(
        self, ax: "Axes | None" = None, *, eta: ArrayLike | None = None, bins: int = 10
    ) -> "Figure":
        """Draw the curves of `calibration_frame`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        eta, bins
            As in `calibration_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures.performance import plot_calibration

        return plot_calibration(self.calibration_frame(eta, bins=bins), ax)

    def plot_decision_curve(
        self,
        ax: "Axes | None" = None,
        *,
        eta: ArrayLike | None = None,
        thresholds: ArrayLike | None = None,
    ) -> "Figure":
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

        return plot_decision_curve(self.decision_curve_frame(eta, thresholds=thresholds), ax)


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

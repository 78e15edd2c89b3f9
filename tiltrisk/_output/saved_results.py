"""The numbers of a fit, and the methods that need nothing more than those."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._results.findings import Findings, level
from ..exceptions import NotAvailableError
from . import storage
from .gmm_results import GMMResults
from .tipping import TippingPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class Interval(NamedTuple):
    """A lower and an upper limit."""

    lower: float
    upper: float


class SavedResults:
    """The part of `TiltRiskResults` that survives saving."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    def __repr__(self) -> str:
        findings = self._findings
        return (
            f"<{type(self).__name__}: {findings.label}, {findings.fit.estimator}, "
            f"{len(findings.estimates.grid)} values of {findings.fit.index}; see .summary()>"
        )

    def _series(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values.copy(), self._findings.index, name=name)

    @property
    def params(self) -> pd.Series:
        """Series: the estimate at each eta, or at each anchor."""
        return self._series(self._findings.estimates.estimate, "estimate")

    @property
    def eta(self) -> pd.Series:
        """Series: the values of eta; in an anchored fit, those that were solved for."""
        return self._series(self._findings.estimates.eta, "eta")

    @property
    def outcome_mean(self) -> pd.Series:
        """Series: the population's mean outcome (its prevalence, if binary) at each eta."""
        return self._series(self._findings.estimates.outcome_mean, "outcome_mean")

    @property
    def source_estimate(self) -> float:
        """float: the measure in the source, untransported."""
        return self._findings.estimates.source_estimate

    @property
    def df(self) -> pd.Series:
        """Series: the intervals' degrees of freedom; after imputation, Barnard and Rubin's."""
        found = self._findings.estimates
        complete = np.full(len(found.grid), float(found.df or np.inf))
        return self._series(complete if found.pooled_df is None else found.pooled_df, "df")

    @property
    def fmi(self) -> pd.Series:
        """Series: the fraction of missing information; 0 if nothing was imputed."""
        found = self._findings.estimates
        return self._series(np.zeros(len(found.grid)) if found.fmi is None else found.fmi, "fmi")

    @property
    def cov_type(self) -> str:
        """str: the kind of standard error behind `bse` and the intervals."""
        return self._findings.fit.cov_type

    @property
    def notes(self) -> tuple[str, ...]:
        """Tuple of str: the remarks and warnings that stand below the summary."""
        return self._findings.remarks

    @property
    def bse(self) -> pd.Series:
        """Series: the standard errors of the fit's ``cov_type``."""
        return self._errors(self.cov_type)

    @property
    def bse_sandwich(self) -> pd.Series:
        """Series: the sandwich standard errors, which every fit has where they are valid."""
        return self._errors("sandwich")

    @property
    def bse_bootstrap(self) -> pd.Series:
        """Series: the standard errors of a fit with ``cov_type="bootstrap"``."""
        return self._errors("bootstrap")

    @property
    def bse_jackknife(self) -> pd.Series:
        """Series: the standard errors of a fit with ``cov_type="jackknife"``."""
        return self._errors("jackknife")

    def _errors(self, kind: str) -> pd.Series:
        errors = self._findings.standard_errors()
        if kind in errors:
            return self._series(errors[kind], f"se_{kind}")
        if kind == "sandwich":
            raise NotAvailableError("With a learner this estimator has no valid sandwich. Use bse.")
        raise NotAvailableError(f"These results have no {kind} errors. Fit with cov_type={kind!r}.")

    @property
    def gmm(self) -> GMMResults:
        """GMMResults: theta, its errors and Hansen's J, after ``estimator="gmm"``."""
        if self._findings.gmm is None:
            raise NotAvailableError(
                "Only a fit with estimator='gmm' has GMM results; a comparison leaves them with "
                "each of its fits, and imputed sets have none if their terms differ."
            )
        return GMMResults(self._findings.gmm, self._findings.index)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates across the grid.

        Returns
        -------
        DataFrame
            Of the fit's ``cov_type``, with the grid on both axes.
        """
        findings = self._findings
        return pd.DataFrame(findings.estimates.covariance.copy(), findings.index, findings.index)

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        method : {"wald", "transformed", "percentile", "skew-corrected"}, default "wald"
            Transformed intervals are Wald's on the logit or log scale, and stay within the
            measure's range; an estimate outside it has none, and gets NaN with a warning.
            Percentile intervals need a bootstrap. Skew-corrected ones lean towards the estimate's
            long tail, which suits the squared error of a count or a measurement.
        simultaneous : bool, default False
            Widen Wald or transformed intervals into a sup-t band, which covers the whole curve at
            once.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``. With clusters they use the design's degrees of
            freedom. They are not clipped to the measure's range.
        """
        limits = self._findings.warned_limits(alpha, method, simultaneous)
        return pd.DataFrame(limits, self._findings.index, ["lower", "upper"])

    def sensitivity_interval(self, alpha: float = 0.05, *, method: str = "wald") -> Interval:
        """Return one interval that holds if the true eta is anywhere on the grid.

        It is the union of the pointwise intervals. Only one eta is true, so its coverage is at
        least the stated level with no allowance for multiplicity.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        lower, upper : float
        """
        limits = self._findings.whole_limits(alpha, method)
        return Interval(float(limits[:, 0].min()), float(limits[:, 1].max()))

    def summary(
        self, alpha: float = 0.05, *, method: str = "wald", simultaneous: bool = False
    ) -> Summary:
        """Summarise the fit, with a row for each eta.

        Parameters
        ----------
        alpha, method, simultaneous
            As in `conf_int`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from .tables.describing import summarise

        return summarise(self._findings, alpha, method, simultaneous)

    def summary_frame(
        self, alpha: float = 0.05, *, method: str = "wald", simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return the summary's numbers.

        Parameters
        ----------
        alpha, method, simultaneous
            As in `conf_int`.

        Returns
        -------
        DataFrame
            Columns ``eta``, ``outcome_mean``, ``estimate``, ``se_sandwich`` (where it is valid),
            ``se_bootstrap`` or ``se_jackknife`` (after one), ``ci_lower`` and ``ci_upper``. It is
            indexed by the grid.
        """
        findings, found = self._findings, self._findings.estimates
        lower, upper = findings.warned_limits(alpha, method, simultaneous).T
        columns = {"eta": found.eta, "outcome_mean": found.outcome_mean, "estimate": found.estimate}
        columns |= {f"se_{kind}": se for kind, se in findings.standard_errors().items()}
        # An index named eta beside the column would make sorting and merging ambiguous.
        index = findings.index.rename(None) if findings.fit.index == "eta" else findings.index
        return pd.DataFrame(columns | {"ci_lower": lower, "ci_upper": upper}, index, copy=True)

    def tipping_point(
        self, limit: float, alpha: float = 0.05, *, method: str = "wald", simultaneous: bool = False
    ) -> TippingPoint:
        """Find where the estimate and each confidence limit cross ``limit``.

        Crossings are interpolated between the grid's points and never extrapolated beyond them,
        so a fine grid gives the most exact answer.

        Parameters
        ----------
        limit : float
            The value at which a decision would change; 0 for a comparison.
        alpha, method, simultaneous
            As in `conf_int`.

        Returns
        -------
        TippingPoint
            It prints as prose, and its ``crossings`` are a data frame.
        """
        return TippingPoint(self._findings, limit, alpha, method, simultaneous)

    def plot(
        self,
        ax: Axes | None = None,
        x: str | None = None,
        *,
        alpha: float = 0.05,
        method: str = "wald",
        simultaneous: bool = False,
        tipping_point: float | TippingPoint | None = None,
        benchmarks: Any = None,
    ) -> Figure:
        """Draw the estimate and its confidence band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        x : {"eta", "prevalence", "mean"}, optional
            The lower axis; the other scale runs along the top. By default it is eta, or the anchor
            of an anchored fit.
        alpha, method, simultaneous
            As in `conf_int`.
        tipping_point : float or TippingPoint, optional
            A limit to draw, with its crossings of the curve and the band.
        benchmarks : DataFrame or mapping, optional
            The result of `TiltRisk.benchmark_eta`, or any named values of eta, to mark along the
            axis.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures.sensitivity import plot_sensitivity

        limits, tipping = self._findings.warned_limits(alpha, method, simultaneous), None
        if tipping_point is not None:
            limit = (
                tipping_point.limit if isinstance(tipping_point, TippingPoint) else tipping_point
            )
            tipping = TippingPoint(self._findings, limit, alpha, method, simultaneous)
        band = f"{level(alpha)} {'simultaneous band' if simultaneous else 'pointwise interval'}"
        return plot_sensitivity(self._findings, ax, x, limits, band, tipping, benchmarks)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results as JSON, with no patient rows.

        The file is replaced in one step, so a failure leaves any earlier one whole.

        Parameters
        ----------
        path : str or path
            Where to write. `tiltrisk.load_results` reads it back.
        """
        storage.save(self._findings, path)

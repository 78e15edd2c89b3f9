"""The results of a fit."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.notes import texts
from .._common.workers import computing
from .._display.canvas import Axes, Figure
from .._display.summaries import Printable, Summary, level
from ..exceptions import InputError, NotAvailableError
from ..gmm._results import GMMResults
from . import storage
from .curve_plots import Curves
from .describing import summarise
from .diagnostics import Diagnostics, draw_overlap
from .difference import difference
from .findings import Findings, Interval
from .linear_contrasts import t_test
from .row_frame import row_frame
from .sensitivity import Look, plot_sensitivity
from .tipping import TippingPoint
from .working_results import WorkingModelResults, working_models


class TiltRiskResults(Printable, Curves):
    """A measure of performance in the target population, at each value of eta.

    It comes from `TiltRisk.fit`, `compare` or `load_results`. Series and data frames are indexed
    by eta, or by the prevalence or mean of an anchored fit. It prints as its summary.

    A pickle of the results holds the rows of data; a file from `save` does not.

    Notes
    -----
    After imputation, results are pooled as follows.

    - Replicates within each set give its variance. Percentile intervals take their draws from the
      sets in turn.
    - Comparisons, subgroups and bounds are found in each set, and then pooled. `TiltRisk.compare`
      shares the imputations.
    - ROC, calibration and decision curves come from the masses of all the sets together, and a
      smooth curve's coefficients from Rubin's rules.
    - GMM's parameters follow Rubin's rules, and Hansen's J the D2 statistic.
    - Diagnostics, Table 1, `TiltRisk.eta_for` and `TiltRisk.benchmark_eta` are means over the sets.
      Warnings about the working models come from the first set.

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

    def __init__(self, findings: Findings) -> None:
        self._findings, self._threshold = findings, findings.fit.threshold

    def _series(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values.copy(), self._findings.index, name=name)

    @property
    def model(self) -> Any:
        """TiltRisk: the model that was fitted."""
        model = self._findings.data("model").model
        if not hasattr(model, "fit"):
            raise NotAvailableError(
                "These results are a rival's, or come from validate(), so no TiltRisk model has "
                "their prediction. Build one with TiltRisk.from_formula."
            )
        return model

    @property
    def nobs(self) -> int:
        """int: the number of analysed rows in both samples, or in the subgroup of these results."""
        return self._findings.model.n_rows

    @property
    def params(self) -> pd.Series:
        """Series: the estimate at each eta, or at each anchor."""
        return self._series(self._findings.estimates.estimate, "estimate")

    @property
    def eta(self) -> pd.Series:
        """Series: the values of eta, which an anchored fit has solved for."""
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
        return texts(self._findings.remarks)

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
        raise NotAvailableError(f"These results have no {kind} errors. Use fit(cov_type={kind!r}).")

    @property
    def gmm(self) -> GMMResults:
        """GMMResults: theta, its errors and Hansen's J, after ``estimator="gmm"``."""
        if self._findings.gmm is None:
            raise NotAvailableError(
                "Only fit(estimator='gmm') has GMM results; a comparison leaves them with "
                "each of its fits, and imputed sets have none if their terms differ."
            )
        return GMMResults(self._findings.gmm, self._findings.index)

    @property
    def replicates(self) -> pd.DataFrame | None:
        """DataFrame or None: the bootstrap's or the jackknife's estimates, if the fit ran either.

        There is a row for each replicate, and a column for each value of the grid. A replicate that
        failed is NaN. They are as drawn, without any correction for bias or the error of an anchor.
        After imputation the rows are indexed by ``imputation`` and ``replicate``.
        """
        findings, fit = self._findings, self._findings.fit
        if not fit.n_replicates:
            return None
        # A file holds the draws behind percentile intervals, which these options move.
        is_moved = (
            fit.bias_correction
            or fit.anchor_se
            or findings.model.table
            or findings.model.imputation
        )
        if not (findings.contrasts or is_moved or findings.estimates.draws is None):
            sets = [findings.estimates.draws]
        else:
            runs = (contrast.replicates for contrast in findings.rows("replicates"))
            sets = [each[:, :-1] for each in runs if each is not None]
        index = pd.RangeIndex(fit.n_replicates, name="replicate")
        frames = [pd.DataFrame(each, index, findings.index, copy=True) for each in sets]
        if len(frames) == 1:
            return frames[0]
        return pd.concat(frames, keys=range(1, len(frames) + 1), names=["imputation"])

    def working_models(self, eta: float | None = None) -> dict[str, WorkingModelResults]:
        """Return each fit that the estimate used, with its coefficients.

        Parameters
        ----------
        eta : float, optional
            A value of the grid, for the fits that depend on it. In an anchored fit it is one of
            `eta`, or an anchor. By default it is the value nearest 0, or the middle anchor.

        Returns
        -------
        dict of str to WorkingModelResults
            Under "outcome" (g) and "selection" (p); for a count or a measurement,
            "conditional_loss" (b), "normaliser" (c) and, as "outcome", any tilted mean; "gmm"
            (theta); "censoring"; and "prediction", if tiltrisk fitted it. Only the fits that the
            estimator used are there.

        See Also
        --------
        row_frame : The fitted values of both samples, beside each row's weight.

        Examples
        --------
        >>> import tiltrisk
        >>> data = tiltrisk.datasets.load_wilms()
        >>> model = tiltrisk.TiltRisk.from_formula("relapse ~ age + stage | s", data)
        >>> model.fit(0).working_models()["prediction"].params.index.tolist()
        ['Intercept', 'age', 'stage']
        """
        return working_models(self._findings, eta)

    def row_frame(self, eta: float | None = None) -> pd.DataFrame:
        """Return a row for each analysed row, with all that the estimate sums over them.

        Parameters
        ----------
        eta : float, optional
            As in `working_models`. The frame's ``attrs["eta"]`` gives the value.

        Returns
        -------
        DataFrame
            On the user's index and in the user's order, without any rows that were dropped or spent
            on training. With ``target=``, each sample keeps its own index. Imputed data give a long
            frame, whose column ``imputation`` counts from 1. A target's table has no rows. These
            columns are there where the fit has them:

            ``source``, ``outcome``, ``prediction``, ``loss``
                S as True or False, Y, h and L. Y and L are NaN in the target, and where censored.
            ``outcome_probability``, ``tilted_probability``, ``selection_probability``
                g, its tilted form, and p before any trimming. The targeted estimator's tilted
                probability includes its update.
            ``conditional_loss``
                b, in both samples.
            ``weight``
                w, the odds of being in the target given X and Y, wherever Y is known. It leaves out
                the next two weights.
            ``sampling_weight``, ``censoring_weight``
                The first is rescaled to a mean of 1: in each sample, or over a nested cohort. The
                second is 0 where Y is censored, and 1 in the target.
            ``stratum``, ``cluster``, ``in_group``
                The survey design, and the rows of a subgroup's results.
            ``influence``
                The row's influence on these results' own measure. Without clusters or strata, its
                squares sum to the sandwich variance, less the error of any anchor or table.

        See Also
        --------
        diagnostics : A summary of the weights at each eta.

        Notes
        -----
        Let v be the product of the sampling and the censoring weight, and let sums skip NaN. In a
        non-nested design the expected loss is::

            [sum_target v b  +  sum_source v w (L - b)] / sum_target v

        The conditional-loss estimator has no w, and so no second sum. The weighting estimator has
        no b, and divides by ``sum_source v w``. A nested design adds ``sum_source v L`` above the
        line and ``sum_source v`` below it. After imputation the estimate is the mean over the sets.
        Any correction for bias is left out.

        References
        ----------
        Steingrimsson, Robertson and Dahabreh. Sensitivity analysis for studies transporting
        prediction models. arXiv:2306.08084, sections 5.2 to 5.4, and appendix B.

        Examples
        --------
        >>> import tiltrisk
        >>> data = tiltrisk.datasets.load_wilms()
        >>> formula = "relapse ~ age + C(stage) + histology | s"
        >>> results = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk").fit(1)
        >>> rows = results.row_frame()
        >>> correction = (rows.weight * (rows.loss - rows.conditional_loss)).sum()
        >>> b = rows.conditional_loss[~rows.source]
        >>> print(f"{(b.sum() + correction) / len(b):.5f} {results.params[1]:.5f}")
        0.14285 0.14285
        """
        return row_frame(self._findings, eta)

    def t_test(self, r_matrix: ArrayLike | None = None, *, value: ArrayLike = 0) -> Any:
        """Test linear contrasts of the estimates along the grid, by Wald's method.

        Parameters
        ----------
        r_matrix : array_like, optional
            A weight for each value of the grid, in its order, with a row for each contrast. On a
            grid of three, ``[-1, 0, 1]`` is the last estimate less the first. By default each
            estimate is tested by itself.
        value : float or sequence of float, default 0
            Each contrast's value under the null hypothesis.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With the covariance of the fit's ``cov_type``. It uses Student's t where the intervals
            do; after imputation, on the fewest degrees of freedom among the contrast's estimates.

        See Also
        --------
        compare : The paired difference of two fits.

        Notes
        -----
        The data cannot tell which eta is true. A test across the grid only says whether the
        estimate depends on the assumption.
        """
        return t_test(self._findings, r_matrix, value)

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

        Notes
        -----
        A transformed interval uses the delta method: on the logit scale for a measure from 0 to 1,
        the log for a positive one, log(1 - x) for the scaled Brier score, and the PPV's for the
        number needed to evaluate. Other measures, differences and your own losses keep their scale.

        A skew-corrected interval inverts a cubic transformation of the t statistic, with the
        skewness of the influence values. It needs a valid sandwich, and no strata or clusters.

        A band's critical value comes from 200,000 fixed draws with the covariance across the grid.
        """
        limits = self._findings.warned_limits(alpha, method, simultaneous)
        return pd.DataFrame(limits, self._findings.index, ["lower", "upper"])

    def sensitivity_interval(self, alpha: float = 0.05, *, method: str = "wald") -> Interval:
        """Return one interval that holds if the true eta is anywhere on the grid.

        The interval is the union of the pointwise intervals. Only one eta is true, so its coverage
        is at least the stated level with no allowance for multiplicity.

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
            ``se_bootstrap``, ``se_jackknife`` or ``se_auto`` (after one), ``ci_lower`` and
            ``ci_upper``. It is indexed by the grid.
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
        label: str | None = None,
        color: Any = None,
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
        label : str, optional
            The curve's name in the legend.
        color : matplotlib colour, optional
            Several fits may be drawn on one ``ax``. Each then gets its own dashes and, by default,
            its own colour. The top axis, which is one fit's own, is left out.

        Returns
        -------
        matplotlib.figure.Figure
        """
        findings, band = (
            self._findings,
            "simultaneous band" if simultaneous else "pointwise interval",
        )
        limits, tipping = findings.warned_limits(alpha, method, simultaneous), None
        if tipping_point is not None:
            limit: Any = getattr(tipping_point, "limit", tipping_point)
            tipping = self.tipping_point(limit, alpha, method=method, simultaneous=simultaneous)
        return plot_sensitivity(
            findings,
            ax,
            x,
            limits,
            Look(label, color, f"{level(alpha)} {band}"),
            tipping,
            benchmarks,
        )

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
        with computing(progress=None):
            return TiltRiskResults(difference(self._findings, other._findings))

    def diagnostics(self) -> Diagnostics:
        """Report the weights at each eta, the covariates' balance and the samples' overlap.

        Returns
        -------
        Diagnostics
        """
        with computing(progress=None):
            return Diagnostics(self._findings)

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
        return draw_overlap(self._findings, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results as JSON, with no patient rows.

        The file is replaced in one step, so a failure leaves any earlier one whole.

        Parameters
        ----------
        path : str or path
            Where to write. `tiltrisk.load_results` reads it back.
        """
        storage.save(self._findings, path)


def findings_of(results: TiltRiskResults) -> Findings:
    """Return the plain data behind the given results."""
    return results._findings  # noqa: SLF001

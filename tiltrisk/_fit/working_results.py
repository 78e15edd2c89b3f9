"""The results of one working model, as statsmodels would give them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from .._common.arrays import Floats
from .._common.checks import fraction, show
from .._common.notes import Note, Notes, texts
from .._common.rubin import between_sets, pooled_freedom, total_covariance
from .._common.workers import computing
from .._display.summaries import Printable, Summary, limit_names, summary_of
from .._display.text_table import TextTable
from .._estimation.facts import ModelFacts
from .._uncertainty.intervals import critical_value
from ..exceptions import NotAvailableError
from .findings import Findings
from .opening import open_at
from .working_fits import CoefficientTable, WorkingFit, working_fits


def working_models(findings: Findings, eta: Any) -> dict[str, WorkingModelResults]:
    """Return the results of each fit that the estimate used at one eta."""
    with computing(progress=None):
        value, sets = open_at(findings, eta, "working_models()")
        by_set = [working_fits(each) for each in sets]
        return {
            name: WorkingModelResults([fits[name] for fits in by_set], findings.model, value)
            for name in by_set[0]
        }


class WorkingModelResults(Printable):
    """One working model, from `TiltRiskResults.working_models`. It prints as a table.

    The coefficients are those of the formula's own columns, less any that are aliased. Their
    errors come from the sandwich, whatever the fit's ``cov_type``, and treat eta as fixed. They
    allow for any survey design and censoring weights, and are pooled over any imputations. A
    learner has `fittedvalues` alone.

    Attributes
    ----------
    fittedvalues : Series
        The fitted value of each row that the model was fitted to, on the user's index and on the
        scale of the response. After imputation it is the mean over the sets.
    nobs : int
        The number of those rows.
    notes : tuple of str
        The remarks that stand below the summary.

    Notes
    -----
    Without clusters the errors are those of statsmodels' ``cov_type="HC0"``. With G clusters the
    variance has the factor G / (G - 1), as in R's survey package and Stata's glm, and tests use
    Student's t. statsmodels' ``cov_type="cluster"`` also multiplies by (n - 1) / (n - k).
    """

    def __init__(self, sets: Sequence[WorkingFit], model: ModelFacts, eta: float) -> None:
        self._first, self._model, self._eta, self._n_sets = sets[0], model, eta, len(sets)
        mean = np.mean([each.fitted.to_numpy() for each in sets], axis=0)
        self.fittedvalues, self.nobs = pd.Series(mean, sets[0].fitted.index), len(mean)
        tables = [each.coefficients for each in sets if each.coefficients is not None]
        self._pooled: CoefficientTable | None = None
        self._df: Any = None
        self._why_none = f"{self._first.method} has no coefficients, only fittedvalues."
        if tables and all(t.params.index.equals(tables[0].params.index) for t in tables):
            self._pooled, self._df = _pooled(tables)
        elif tables:
            self._why_none = "The imputed sets have different columns, so no coefficient is pooled."
        self._notes = self._remarks()
        self.notes = texts(self._notes)

    def _remarks(self) -> list[Note]:
        table = self._pooled
        if table is None:
            return [Note(self._why_none)]
        notes = Notes(quiet=True)
        if table.aliased:
            notes.add(f"The aliased columns {show(table.aliased, 20)} are left out.")
        if infinite := list(table.params.index[np.isnan(table.covariance.diagonal())]):
            notes.warn(
                f"The outcomes are separated, so {show(infinite, 20)} would be infinite. The "
                "values shown are where the fit stopped, and have no standard errors.",
                "Merge rare levels, or use fewer terms.",
            )
        if table.edf:
            notes.add(
                "A smooth has effective degrees of freedom in place of coefficients. The intercept "
                "goes with the smooth's own basis, and cannot be read alone."
            )
        return notes

    @property
    def _table(self) -> CoefficientTable:
        if self._pooled is None:
            raise NotAvailableError(self._why_none)
        return self._pooled

    @property
    def params(self) -> pd.Series:
        """Series: the coefficients, on the scale of the model's link."""
        return self._table.params.copy()

    @property
    def bse(self) -> pd.Series:
        """Series: the standard errors of `params`."""
        variances = np.maximum(self._table.covariance.diagonal(), 0.0)
        return pd.Series(np.sqrt(variances), self._table.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """Series: the two-sided p-value of each coefficient against 0."""
        below = -np.abs(self.params / self.bse)
        return 2 * (ndtr(below) if self._df is None else stdtr(self._df, below))

    @property
    def edf(self) -> pd.Series:
        """Series: the effective degrees of freedom of each smooth."""
        return pd.Series(self._table.edf, dtype=float)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the coefficients.

        Returns
        -------
        DataFrame
        """
        names = self._table.params.index
        return pd.DataFrame(self._table.covariance.copy(), names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals for the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.
        """
        half = self.bse * critical_value(fraction("alpha", alpha), self._df)
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's numbers, with a row for each coefficient.

        Parameters
        ----------
        alpha
            As in `conf_int`.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``se``, ``p_value``, ``ci_lower`` and ``ci_upper``.
        """
        frame = pd.DataFrame({"estimate": self.params, "se": self.bse, "p_value": self.pvalues})
        return pd.concat([frame, self.conf_int(alpha).add_prefix("ci_")], axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the coefficients.

        Parameters
        ----------
        alpha
            As in `conf_int`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        fit, table = self._first, self._pooled
        facts = [("Method", fit.method), ("Rows", f"{self.nobs:,}")]
        if fit.depends_on_eta:
            facts.append(("At", f"eta = {self._eta:.4g}"))
        if self._model.survey:
            facts.append(("Survey", self._model.survey))
        grids = []
        if table is not None and len(table.params):
            pooled = f", pooled over {self._n_sets} imputed data sets" if self._n_sets > 1 else ""
            facts.append(("Std. errors", f"sandwich{pooled}"))
            grids.append(self._coefficient_grid(alpha))
        if table is not None and table.edf:
            rows = [[name, f"{edf:.1f}"] for name, edf in table.edf.items()]
            grids.append(TextTable(["smooth", "effective df"], rows, label=0))
        if not grids:
            ends = [[f"{value:#.4g}" for value in self.fittedvalues.quantile([0, 0.5, 1])]]
            grids.append(TextTable(["lowest fitted value", "median", "highest"], ends))
        return summary_of(fit.title, facts, grids, self._notes)

    def _coefficient_grid(self, alpha: float) -> TextTable:
        rows = []
        for name, estimate, se, p_value, lower, upper in self.summary_frame(alpha).itertuples():
            cells = [f"{se:#.4g}", f"{p_value:.3f}", f"{lower:#.4g}", f"{upper:#.4g}"]
            rows.append([name, f"{estimate:#.4g}", *(["none"] * 4 if np.isnan(se) else cells)])
        header = ["", "coef", "std err", "p-value", *limit_names(alpha)]
        return TextTable(header, rows, label=0, label_width=28)


def _pooled(sets: list[CoefficientTable]) -> tuple[CoefficientTable, Floats | float | None]:
    """Pool the sets' coefficients by Rubin's rules, and return their degrees of freedom too."""
    first = sets[0]
    if len(sets) == 1:
        return first, first.df
    params = np.array([each.params.to_numpy() for each in sets])
    covariance = total_covariance(list(params), [each.covariance for each in sets])
    between = between_sets(params).diagonal()
    df, _ = pooled_freedom(covariance.diagonal(), between, len(sets), first.df)
    edf = {name: float(np.mean([each.edf[name] for each in sets])) for name in first.edf}
    mean = pd.Series(params.mean(axis=0), first.params.index)
    return replace(first, params=mean, covariance=covariance, edf=edf), df

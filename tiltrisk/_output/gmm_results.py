"""The results of the GMM step."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._uncertainty.gmm_errors import GMMEstimates

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class GMMResults:
    """The estimates of theta in a(X, theta; eta), from ``fit(estimator="gmm").gmm``.

    The standard errors come from the sandwich and treat eta as fixed, whatever the fit's
    ``cov_type`` and anchoring.
    """

    def __init__(self, estimates: GMMEstimates, index: pd.Index) -> None:
        self._estimates, self._index = estimates, index

    @property
    def params(self) -> pd.DataFrame:
        """DataFrame: theta, with a row for each eta and a column for each term."""
        return pd.DataFrame(self._estimates.params.copy(), self._index, list(self._estimates.terms))

    @property
    def bse(self) -> pd.DataFrame:
        """DataFrame: the standard errors of `params`."""
        return pd.DataFrame(self._estimates.bse.copy(), self._index, list(self._estimates.terms))

    @property
    def j_df(self) -> int:
        """int: the number of moments beyond the number of parameters."""
        return self._estimates.j_df

    @property
    def j_stat(self) -> pd.Series:
        """Series: Hansen's J at each eta; 0 if the model is just-identified.

        J tests the form of a at a given eta. It cannot choose eta, which the data do not identify.
        """
        return pd.Series(self._estimates.j_stat.copy(), self._index, name="j_stat")

    @property
    def j_pvalue(self) -> pd.Series:
        """Series: the p-value of `j_stat`; NaN if the model is just-identified."""
        return pd.Series(self._estimates.j_pvalue.copy(), self._index, name="j_pvalue")

    def summary(self) -> Summary:
        """Tabulate theta and its standard errors by eta and term, and Hansen's J.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .tables.numbers import grid_labels
        from .tables.printed import PrintedSummary
        from .tables.text_table import TextTable

        found, name = self._estimates, str(self._index.name)
        labels = grid_labels(np.asarray(self._index))
        rows = [
            [label if j == 0 else "", term, f"{params[j]:#.4g}", f"{bse[j]:#.4g}"]
            for label, params, bse in zip(labels, found.params, found.bse, strict=True)
            for j, term in enumerate(found.terms)
        ]
        grids = [TextTable([name, "term", "theta", "std err"], rows, label=1)]
        notes = ["a(X, theta; eta) + eta q(Y) is the log odds of the target against the source."]
        if found.j_df:
            tests = zip(labels, found.j_stat, found.j_pvalue, strict=True)
            rows = [[label, f"{j:.3f}", str(found.j_df), f"{p:.4f}"] for label, j, p in tests]
            grids.append(TextTable([name, "Hansen's J", "df", "p-value"], rows))
            notes.append(
                "J tests the form of a at a given eta. Do not use it to choose eta, which the data "
                "cannot identify."
            )
        facts = [
            (
                "Method",
                "two-step efficient" if found.j_df else "just-identified, so there is no J test",
            ),
            ("Parameters", str(len(found.terms))),
            ("Moments", str(len(found.terms) + found.j_df)),
            ("Std. errors", "sandwich, at fixed eta"),
        ]
        return PrintedSummary("GMM estimates of a(X, theta; eta)", facts, grids, notes)

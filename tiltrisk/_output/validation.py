"""The table of a validation paper: measures down the side, populations across."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._common.checks import choice
from .._results.findings import INTERVALS, Findings
from ..exceptions import InputError
from .printable import Printable
from .results import TiltRiskResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_COLUMNS = [
    "measure",
    "population",
    "eta",
    "outcome_mean",
    "estimate",
    "se",
    "ci_lower",
    "ci_upper",
]


class ValidationTable(Printable):
    """Several measures from one fit, from `TiltRisk.validation_table`. It prints as a table.

    Attributes
    ----------
    results : dict of str to TiltRiskResults
        The full results of each measure, which can be plotted, compared and saved.
    method : str
        The kind of interval that the table shows unless it is asked for another.
    """

    def __init__(self, results: dict[str, TiltRiskResults], method: str = "wald") -> None:
        self.results, self.method = results, choice("method", method, INTERVALS)

    @property
    def _findings(self) -> list[Findings]:
        return [results._findings for results in self.results.values()]

    def compare(self, other: ValidationTable) -> ValidationTable:
        """Return the paired difference in each measure that the two tables share.

        Parameters
        ----------
        other : ValidationTable
            Another prediction's or another subgroup's table; see `TiltRiskResults.compare`.

        Returns
        -------
        ValidationTable
        """
        if not (isinstance(other, ValidationTable) and self.results.keys() & other.results.keys()):
            raise InputError("compare needs another validation table with some of these measures.")
        shared = [name for name in self.results if name in other.results]
        return ValidationTable(
            {n: self.results[n].compare(other.results[n]) for n in shared}, self.method
        )

    def summary_frame(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """Return the table's numbers, with a row for each measure in each population.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.
        method : str, optional
            As in `TiltRiskResults.conf_int`. The source's interval is transformed or else Wald's.

        Returns
        -------
        DataFrame
            Columns ``measure``, ``population`` ("source" or "target"), ``eta`` (NaN for the
            source), ``outcome_mean``, ``estimate``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        rows: list[tuple[object, ...]] = []
        method = self.method if method is None else method
        for measure, results in self.results.items():
            findings = results._findings
            found, limits = findings.estimates, findings.warned_limits(alpha, method)
            se = np.nan if found.source_se is None else found.source_se
            source = findings.model.source_mean, found.source_estimate, se
            rows.append(
                (measure, "source", np.nan, *source, *findings.source_limits(alpha, method))
            )
            numbers = zip(
                found.eta, found.outcome_mean, found.estimate, results.bse, *limits.T, strict=True
            )
            rows += [(measure, "target", *row) for row in numbers]
        return pd.DataFrame(rows, columns=_COLUMNS)

    def summary(self, alpha: float = 0.05, *, method: str | None = None) -> Summary:
        """Lay the table out, with each interval below its estimate.

        Parameters
        ----------
        alpha, method
            As in `summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It renders as text, HTML, LaTeX and CSV.
        """
        from .tables.performance_table import summarise_tables

        return summarise_tables([self._findings], alpha, self.method if method is None else method)

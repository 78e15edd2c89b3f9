"""Weights, balance and overlap, as tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._diagnostics.overlap import (
    balancing_weights,
    share_outside,
    standardised_differences,
    weight_summary,
)
from .._estimation.study import Study
from .._results.findings import Findings
from .._uncertainty.analysis import Analysis
from .printable import Printable

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Diagnostics(Printable):
    """How well the weighted source stands in for the rows without outcomes.

    It comes from `TiltRiskResults.diagnostics`, and prints as a table. The conditional-loss
    estimator uses no weights; for it, those of the augmented estimator are shown. They describe
    everyone, also in a subgroup's results, and are means over any completed data sets.

    Attributes
    ----------
    weights : DataFrame
        At each eta: the source's ``effective_sample_size`` (Kish's), its ``largest_weight`` as a
        multiple of the mean weight, and that row's ``largest_share`` of the total.
    balance : DataFrame
        For each design column, the standardised difference, target minus source, ``before`` and
        ``after`` weighting at eta = 0. With a `TargetSummary`, for each of its entries, the value
        in the ``table``, and in the source ``before`` and ``after`` weighting.
    outside_range : float
        The share of the target whose selection probability is outside the source's range; NaN with
        a `TargetSummary`.
    warnings : tuple of str
        The warnings of the model and the fit.
    """

    def __init__(self, findings: Findings, analyses: Sequence[Analysis]) -> None:
        weights, balance, outside = [], [], []
        for analysis in analyses:
            models, estimator, population = analysis.models, analysis.estimator, analysis.population
            if estimator.odds is None:
                estimator = replace(estimator, odds="selection")
                population = models.population(estimator, analysis.eta)
            weights.append(pd.DataFrame(weight_summary(population), findings.index))
            balance.append(_balance(models.study, balancing_weights(models, estimator)))
            outside.append((np.nan, np.nan) if models.study.table else share_outside(models))
        self.weights, self.balance = _mean(weights), _mean(balance)
        self._outside = np.mean(outside, axis=0)
        self.outside_range = float(self._outside.sum())
        self.warnings = tuple(note for note in findings.notes if note.startswith("Warning: "))
        self._findings = findings

    def summary(self) -> Summary:
        """Tabulate the diagnostics.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .tables.numbers import grid_labels
        from .tables.printed import PrintedSummary
        from .tables.text_table import TextTable

        findings = self._findings
        weights = [
            [label, f"{size:,.1f}", f"{largest:,.2f}", f"{share:.1%}"]
            for label, (size, largest, share) in zip(
                grid_labels(findings.estimates.grid), self.weights.to_numpy(), strict=True
            )
        ]
        balance = [
            [name, *(f"{round(value, 3) + 0:.3f}" for value in values)]
            for name, *values in self.balance.itertuples()
        ]
        grids = [
            TextTable(
                [findings.index_name, "effective size", "largest weight", "its share"], weights
            )
        ]
        is_table = findings.model.table is not None
        if balance:
            title = "entry" if is_table else "standardised difference"
            grids.append(TextTable([title, *self.balance.columns], balance, label=0))
        trim, (below, above) = findings.fit.trim, self._outside
        facts = [
            ("Formula", findings.model.formula),
            ("Rows", f"{findings.model.n_source:,} source, {findings.model.n_target:,} target"),
            (
                "Overlap",
                f"{below:.1%} of the target lies below the source's range of selection "
                f"probabilities, and {above:.1%} above it",
            ),
            ("Trimming", "none" if trim is None else f"selection probability raised to {trim:g}"),
        ]
        notes = ["Weights have a mean of 1. Differences are target minus source, at eta = 0."]
        if is_table:
            del facts[2:]
            notes = [
                "Weights have a mean of 1. The source is shown before and after weighting at eta "
                "= 0."
            ]
        return PrintedSummary("Diagnostics", facts, grids, [*notes, *self.warnings])


def _balance(study: Study, weighted: Floats) -> pd.DataFrame:
    if study.table is None:
        found = standardised_differences(study, weighted)
        return pd.DataFrame(
            list(found.values()), pd.Index(found, name="column"), ["before", "after"], float
        )
    entries = study.table.entries
    rows = [(e.stated, e.in_source(study.weights), e.in_source(weighted)) for e in entries]
    return pd.DataFrame(
        rows, pd.Index([e.name for e in entries], name="entry"), ["table", "before", "after"]
    )


def _mean(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return frames[0] if len(frames) == 1 else pd.concat(frames).groupby(level=0, sort=False).mean()

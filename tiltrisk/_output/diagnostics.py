"""Weights, balance and overlap, as tables."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._diagnostics.overlap import share_outside, standardised_differences, weight_summary
from .._results.findings import Findings
from .._uncertainty.analysis import Analysis

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Diagnostics:
    """How well the weighted source stands in for the rows without outcomes.

    It comes from `TiltRiskResults.diagnostics`, and prints as a table. The conditional-loss
    estimator uses no weights; for it, those of the augmented estimator are shown.

    Attributes
    ----------
    weights : DataFrame
        At each eta: the source's ``effective_sample_size`` (Kish's), its ``largest_weight`` as a
        multiple of the mean weight, and that row's ``largest_share`` of the total.
    balance : DataFrame
        For each design column, the standardised difference, target minus source, ``before`` and
        ``after`` weighting at eta = 0.
    outside_range : float
        The share of the target whose selection probability is outside the source's range.
    warnings : tuple of str
        The warnings of the model and the fit.
    """

    def __init__(self, findings: Findings, analysis: Analysis) -> None:
        models, estimator, population = (
            analysis.models,
            analysis.estimator,
            analysis.population,
        )
        if estimator.odds is None:
            estimator = replace(estimator, odds="selection")
            population = models.population(estimator, analysis.eta)
        differences = standardised_differences(models.population(estimator, np.zeros(1)))
        self.weights = pd.DataFrame(weight_summary(population), findings.index)
        self.balance = pd.DataFrame(
            list(differences.values()),
            pd.Index(differences, name="column"),
            ["before", "after"],
            float,
        )
        self._outside = share_outside(models)
        self.outside_range = sum(self._outside)
        self.warnings = tuple(note for note in findings.notes if note.startswith("Warning: "))
        self._findings = findings

    def summary(self) -> "Summary":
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
                [findings.fit.index, "effective size", "largest weight", "its share"], weights
            )
        ]
        if balance:
            grids.append(
                TextTable(["standardised difference", "before", "after"], balance, label=0)
            )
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
        return PrintedSummary("Diagnostics", facts, grids, [*notes, *self.warnings])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

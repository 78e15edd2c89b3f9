"""Weights, balance and overlap, as tables and as a figure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit

from .._common.arrays import Floats
from .._common.notes import texts
from .._diagnostics.overlap import (
    balancing_weights,
    share_outside,
    standardised_differences,
    weight_summary,
)
from .._display.canvas import Axes, Figure, axes_for, finish, literal
from .._display.summaries import Printable, Summary, grid_labels, summary_of
from .._display.text_table import TextTable
from .._estimation.estimating import population_at
from .._estimation.study import Study
from ..exceptions import NotAvailableError
from .findings import Findings

_FURTHEST = 14.0  # log odds; a learner's certainties are gathered there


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
    warnings, notes : tuple of str
        The warnings of the model and the fit.
    """

    def __init__(self, findings: Findings) -> None:
        if findings.model.is_ordinary:
            raise NotAvailableError("An ordinary validation has no second sample to weight for.")
        findings.rows("diagnostics()")[0].analysis.study.require_source("diagnostics()")
        weights, balance, outside = [], [], []
        for analysis in (contrast.analysis for contrast in findings.rows("diagnostics()")):
            models, estimator, population = analysis.models, analysis.estimator, analysis.population
            if estimator.odds is None:
                estimator = replace(estimator, odds="selection")
                population = population_at(models, estimator, analysis.eta)
            weights.append(pd.DataFrame(weight_summary(population), findings.index))
            balance.append(_balance(models.study, balancing_weights(models, estimator)))
            outside.append((np.nan, np.nan) if models.study.table else share_outside(models))
        self.weights, self.balance = _mean(weights), _mean(balance)
        self._outside = np.mean(outside, axis=0)
        self.outside_range = float(self._outside.sum())
        self.notes = self.warnings = texts(note for note in findings.notes if note.is_warning)
        self._findings = findings

    def summary_frame(self) -> pd.DataFrame:
        """Return the summary's first table, which is a copy of ``weights``.

        Returns
        -------
        DataFrame
        """
        return self.weights.copy()

    def summary(self) -> Summary:
        """Tabulate the diagnostics.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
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
        return summary_of(
            "Diagnostics", facts, grids, [*notes, *(n for n in findings.notes if n.is_warning)]
        )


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


def draw_overlap(findings: Findings, ax: Axes | None) -> Figure:
    """Draw the two samples' selection log odds, over all the completed data sets."""
    contrasts = findings.rows("plot_overlap()")
    study, trim = contrasts[0].analysis.study, findings.fit.trim
    study.require_source("plot_overlap()")
    study.require_target_rows("plot_overlap()", "See diagnostics().")
    log_odds = np.vstack([c.analysis.models.selection.index(slice(None)) for c in contrasts])
    ax, log_odds = axes_for(ax, (6.4, 5.0)), np.clip(log_odds, -_FURTHEST, _FURTHEST)
    weights = np.broadcast_to(study.weights, log_odds.shape)
    source, target = np.s_[:, study.source_rows], np.s_[:, study.target_rows]
    low, high, lowest = log_odds.min(), log_odds.max(), log_odds[source].min()
    width = max(high - low, 0.1) / 30  # one edge falls on the source's lowest
    edges = lowest + width * np.arange(
        np.floor((low - lowest) / width), (high - lowest) / width + 1.001
    )
    shares = [
        np.histogram(log_odds[r], edges, weights=weights[r])[0] / weights[r].sum()
        for r in (source, target)
    ]
    ax.stairs(
        shares[0],
        edges,
        label=literal(findings.model.word("source", "Source")),
        fill=True,
        color="0.78",
    )
    ax.stairs(
        shares[1],
        edges,
        label=literal(findings.model.word("target", "Target")),
        color="black",
        linewidth=1.3,
    )
    beyond = shares[1] * (edges[:-1] < lowest - width / 2)
    if beyond.sum() >= 0.0005:
        below = np.mean([share_outside(each.analysis.models)[0] for each in contrasts])
        label = f"Target below every source row ({below:.1%})"
        ax.stairs(
            beyond, edges, label=label, fill=True, facecolor="none", edgecolor="black", hatch="////"
        )
    if trim is not None:
        ax.axvline(logit(trim), color="black", linestyle=":", label=f"Trimmed below {trim:g}")
    _label_as_probability(ax)
    label = "Probability of being in the source, given the covariates (logit scale)"
    return finish(ax, label, "Share of the sample")


def _label_as_probability(ax: Axes) -> None:
    """Put ticks at round probabilities, the roundest first, wherever there is room."""
    low, high = ax.get_xlim()
    small = [0.5, *10.0 ** -np.arange(1, 7), 0.02, 0.05, 0.3, 0.2, 0.4, *np.arange(1, 50) / 100]
    ticks: list[float] = []
    for value in (side for p in small for side in (p, 1 - p)):
        is_clear = all(abs(logit(value) - logit(tick)) > (high - low) / 9 for tick in ticks)
        if low <= logit(value) <= high and is_clear:
            ticks.append(value)
    ax.set_xticks(logit(ticks), [f"{tick:.6f}".rstrip("0") for tick in ticks])

"""The table of a validation paper: measures down the side, populations across."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.checks import Seed, choice, seed_from
from .._common.notes import Note
from .._common.workers import computing
from .._display.summaries import (
    CONSOLE,
    Notation,
    Summary,
    capital,
    level,
    summary_of,
)
from .._display.text_table import TextTable
from .._fit.curve_plots import Curves
from .._fit.describing import describe, describe_groups, explain
from .._fit.findings import INTERVALS, Findings, Result, findings_in, threshold_of
from .._fit.fitting import Fitting
from .._fit.requests import DEFAULT_N_BOOT, Errors, Method, Request, Shared, Tilts
from .._fit.results import TiltRiskResults, findings_of
from .._fit.subgroups import Grouped, Groups, fit_groups
from .._inputs.data_sets import Model, sets_of, study_of
from .._measures.catalogue import MEASURES, default_measures, read_measures
from ..exceptions import InputError

if TYPE_CHECKING:
    from typing_extensions import Unpack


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


@overload
def validation_table(
    self: Model,
    eta: ArrayLike | None = None,
    *,
    by: None = None,
    measures: Sequence[str] | None = None,
    method: str = "wald",
    **options: Unpack[Shared],
) -> ValidationTable: ...
@overload
def validation_table(
    self: Model,
    eta: ArrayLike | None = None,
    *,
    by: ArrayLike,
    measures: Sequence[str] | None = None,
    method: str = "wald",
    **options: Unpack[Shared],
) -> SubgroupTables: ...
def validation_table(
    self: Model,
    eta: ArrayLike | None = None,
    *,
    prevalence: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    anchor_se: float = 0,
    eta_slope: float = 0,
    estimator: str | None = None,
    measures: Sequence[str] | None = None,
    method: str = "wald",
    threshold: float | None = None,
    by: str | ArrayLike | None = None,
    cov_type: str = "sandwich",
    n_boot: int = DEFAULT_N_BOOT,
    bias_correction: bool = False,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ValidationTable | SubgroupTables:
    """Estimate the main measures, in the source and at a few values of eta, in one fit.

    Parameters
    ----------
    eta : float or sequence of float, optional
        By default, 0 and the ends of the default grid.
    measures : sequence of str, optional
        By default all that suit the outcome, with those that need a ``threshold`` if it is
        given.
    method : str, default "wald"
        The table's kind of interval; see `TiltRiskResults.conf_int`.
    prevalence, mean, anchor_se, eta_slope, estimator, threshold, by, cov_type, n_boot
        As in `fit`.
    bias_correction, trim, n_folds, rng, n_jobs, progress
        As in `fit`.

    Returns
    -------
    ValidationTable
        Or, with ``by``, `SubgroupTables`.

    See Also
    --------
    fit : One measure along a fine grid of eta.
    validate : The same table for one sample, with nothing transported.

    References
    ----------
    Steingrimsson, Robertson and Dahabreh. Sensitivity analysis for studies transporting prediction
    models. arXiv:2306.08084, section 5.

    Steyerberg and others. Assessing the performance of prediction models. Epidemiology
    2010;21:128-138.
    """
    request = Request(
        Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se, brief=True),
        Method(
            estimator=estimator,
            trim=trim,
            eta_slope=eta_slope,
            n_folds=n_folds,
            seed=seed_from(rng),
        ),
        Errors(cov_type=cov_type, n_boot=n_boot, bias_correction=bias_correction, n_jobs=n_jobs),
        threshold,
    )
    with computing(progress):
        return table_of(self, request, measures, method, by)


def table_of(
    self: Model, request: Request, measures: Sequence[str] | None, method: str, by: Any
) -> ValidationTable | SubgroupTables:
    """Run a request for a table."""
    choice("method", method, INTERVALS)
    names = read_measures(measures, default_measures(study_of(self), request.threshold))
    if by is None:
        return tabulate(Fitting(sets_of(self), names, request, owner=self).run().values(), method)
    return SubgroupTables(fit_groups(self, names, request, by), method)


def tabulate(findings: Iterable[Findings], method: str) -> ValidationTable:
    """Return the table of the given findings."""
    return ValidationTable({each.fit.measure: TiltRiskResults(each) for each in findings}, method)


class _ByMeasure(dict[str, TiltRiskResults]):
    def __missing__(self, name: str) -> TiltRiskResults:
        if name == "brier" and "risk" in self and findings_of(self["risk"]).model.loss == "brier":
            return self["risk"]
        raise KeyError(name)


class ValidationTable(Result, Curves):
    """Several measures from one fit, from `TiltRisk.validation_table` or `validate`.

    It prints as a table, and has the curves of `TiltRiskResults`.

    Attributes
    ----------
    results : dict of str to TiltRiskResults
        The full results of each measure, which can be plotted, compared and saved. "brier" also
        finds "risk", where that is the Brier score.
    method : str
        The kind of interval that the table shows unless it is asked for another.
    notes : tuple of str
        The remarks and warnings that stand below the summary.
    """

    def __init__(self, results: dict[str, TiltRiskResults], method: str = "wald") -> None:
        self.results: dict[str, TiltRiskResults] = _ByMeasure(results)
        self.method = choice("method", method, INTERVALS)
        every = [findings_of(each) for each in results.values()]
        super().__init__(every, (note for findings in every for note in findings.remarks))
        self._findings, self._threshold = every[0], threshold_of(every)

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
            findings = findings_of(results)
            found, limits = findings.estimates, findings.warned_limits(alpha, method)
            se = np.nan if found.source_se is None else found.source_se
            source = findings.model.source_mean, found.source_estimate, se
            rows.append(
                (measure, "source", np.nan, *source, *findings.source_limits(alpha, method))
            )
            numbers = zip(
                found.eta, found.outcome_mean, found.estimate, results.bse, *limits.T, strict=True
            )
            rows += [(measure, "target", *row) for row in numbers if not findings.model.is_ordinary]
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
        return summarise_tables(
            [findings_in(self)], alpha, self.method if method is None else method
        )


class SubgroupTables(Groups[ValidationTable]):
    """A mapping from each level to its `ValidationTable`, from ``validation_table(by=)``.

    ``tables["F"].compare(tables["M"])`` gives the contrast in every measure.

    Attributes
    ----------
    by, notes
        As in `SubgroupResults`.
    """

    def __init__(self, found: Grouped, method: str) -> None:
        self._method = method
        super().__init__(found)

    def _wrap(self, findings: list[Findings]) -> ValidationTable:
        return tabulate(findings, self._method)

    def summary(self, alpha: float = 0.05, *, method: str | None = None) -> Summary:
        """Lay out a table for each group.

        Parameters
        ----------
        alpha, method
            As in `ValidationTable.summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        tables = [findings_in(table) for table in self.values()]
        return summarise_tables(tables, alpha, method or self._method, findings_in(self)[0])

    def summary_frame(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """Return the groups' summary frames, stacked, with the level in the first column.

        Parameters
        ----------
        alpha, method
            As in `summary`.

        Returns
        -------
        DataFrame
        """
        return self._stacked([table.summary_frame(alpha, method=method) for table in self.values()])


def performance_table(
    measures: Sequence[Findings], alpha: float, method: str, notation: Notation = CONSOLE
) -> TextTable:
    """Return a row for each measure, with intervals below estimates; for one sample, beside."""
    first, rows = measures[0], opening_rows(measures, notation)
    for findings in measures:
        rows.append([findings.name, *cells_of(findings, alpha, method, notation)])
        if findings.fit.measure == "net_benefit":
            rows += treating_all(measures, MEASURES["net_benefit_all"].label, notation)
    corner = "" if first.fit.difference else first.fit.group or ""
    if first.model.is_ordinary:
        lines = [[name, *f"{cell}\n".split("\n")[:2]] for name, cell, *_ in rows]
        return TextTable([corner, "estimate", f"{level(alpha)} interval"], lines, label=0)
    # Wrapped, "Mean squared error" would put its number beside a bare "Mean".
    is_mean_error = first.name.startswith("Mean ")
    width = max(len(first.name), 20) if is_mean_error and not first.fit.difference else 11
    header = [corner, *column_names(first, notation)]
    if not first.model.has_source:
        header, rows = [corner, *header[2:]], [[name, *cells] for name, _, *cells in rows]
    return TextTable(header, rows, label=0, label_width=width)


def column_names(findings: Findings, notation: Notation) -> list[str]:
    """Return the headings of the source's column, and of one for each value of the grid."""
    word = notation.eta if findings.fit.index == "eta" else findings.index_name
    word = "prev." if word == "prevalence" else word
    at = [f"{word} = {label}" for label in notation.grid(findings.estimates.grid)]
    return [findings.model.word("source"), *at]


def _means(findings: Findings) -> Floats:
    return np.array([findings.model.source_mean, *findings.estimates.outcome_mean])


def opening_rows(measures: Sequence[Findings], notation: Notation) -> list[list[str]]:
    """Return the rows that say what each column assumes: the mean outcome, and a solved eta."""
    first, rows = measures[0], []
    if not first.fit.difference and all(f.fit.measure != "prevalence" for f in measures):
        rows.append([capital(first.mean_name), *map(notation.brief, _means(first))])
    if first.fit.index != "eta":
        solved = [notation.signed(f"{eta:.3g}") for eta in first.estimates.eta]
        rows.append([notation.eta, "", *solved])
    return rows


def treating_all(measures: Sequence[Findings], label: str, notation: Notation) -> list[list[str]]:
    """Return the row for the net benefit of treating all, unless that is among the measures."""
    first, cut = measures[0], threshold_of(measures)
    if not cut or first.fit.difference or any(f.fit.measure == "net_benefit_all" for f in measures):
        return []
    return [[label, *map(notation.brief, (_means(first) - cut) / (1 - cut))]]


def cells_of(findings: Findings, alpha: float, method: str, notation: Notation) -> list[str]:
    """Write a measure in the source and at each eta, with its interval on a second line."""
    values = [findings.estimates.source_estimate, *findings.estimates.estimate]
    limits = [findings.source_limits(alpha, method), *findings.limits(alpha, method)]
    cells, write = [], notation.brief
    for value, (low, high) in zip(values, limits, strict=True):
        interval = "none" if np.isnan(low) else f"{write(low)}, {write(high)}"
        cells.append(f"{write(value)}\n({interval})")
    return cells


def summarise_tables(
    groups: Sequence[Sequence[Findings]], alpha: float, method: str, whole: Findings | None = None
) -> Summary:
    """Lay out the facts, a table for each group, and the notes. ``whole`` is everyone's facts."""
    every = [findings for measures in groups for findings in measures]
    first = whole or every[0]
    facts = describe(first, alpha, method, False, every)
    facts += {("Threshold", f"{f.fit.threshold:g}") for f in every if f.fit.threshold is not None}
    notes: list[Note | str] = [
        *explain(first),
        *(note for findings in every for note in findings.remarks),
    ]
    notes += [note for f in every for note in f.without_interval(f.limits(alpha, method))]
    notes += [note for f in every for note in f.beyond_range(f.limits(alpha, method))]
    beside_source = first.model.has_source and not first.model.is_ordinary
    if method not in ("wald", "transformed") and beside_source:
        notes.append("The source's intervals are Wald's.")
    grids = [describe_groups([measures[0] for measures in groups])] if whole else []
    grids += [performance_table(measures, alpha, method) for measures in groups]
    title = "Difference in performance" if first.fit.difference else "Performance"
    if beside_source:
        title += f" in {first.source} and"
    return summary_of(f"{title} in {first.place}", facts, grids, notes)

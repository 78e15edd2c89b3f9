"""The covariates of the source, the weighted source and the target, side by side."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import Seed, seed_from
from .._common.workers import computing
from .._data import text
from .._data.table import Records
from .._diagnostics.overlap import balancing_weights
from .._display.markup import html_table, latex_table
from .._display.summaries import Summary, summary_of
from .._display.text_table import WIDTH, TextTable
from .._estimation.facts import ROLES
from .._estimation.study import Study
from .._fit.describing import IS_ASSUMED
from .._fit.requests import Method
from .._inputs.data_sets import Model, sets_of
from .._inputs.preparing import DataSet
from ..gmm._table import TableEntry

_COLUMNS = ["source", "weighted_source", "target", "smd_before", "smd_after"]
_COLUMNS += ["missing_source", "missing_target"]
_HEADER = [
    "",
    "",
    *(name.replace("smd", "SMD").replace("g_", "g in ").replace("_", " ") for name in _COLUMNS),
]
_OF_THE_TARGET = ["target", "missing_target"]
_Row = tuple[str, str, list[float]]


def table_one(
    self: Model,
    *,
    estimator: str | None = None,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
) -> TableOne:
    """Set the covariates of the source, the weighted source and the target side by side.

    The table describes the analysed rows, with their survey weights, averaged over any imputations.

    Parameters
    ----------
    estimator, trim, n_folds, rng
        As in `fit`. They decide the weights, which are those at eta = 0.

    Returns
    -------
    TableOne
        A data frame with a row for each variable and statistic: a mean and a standard
        deviation, or the proportion at each level. The columns are ``source``,
        ``weighted_source`` and ``target``; the standardised differences ``smd_before`` and
        ``smd_after`` weighting; and the counts ``missing_source`` and ``missing_target``,
        before any dropping or imputing. The first row counts the people, and gives the weighted
        source's effective size. For a model from `from_prediction`, the rows are its inputs and the
        predicted risk, and only the target's columns have values.

    See Also
    --------
    TiltRiskResults.diagnostics : The overlap and the weights at each eta.

    References
    ----------
    Austin. Balance diagnostics for comparing the distribution of baseline covariates between
    treatment groups in propensity-score matched samples. Statistics in Medicine 2009;28:3083-3107.
    """
    method = Method(estimator=estimator, trim=trim, n_folds=n_folds, seed=seed_from(rng))
    return describe_samples(sets_of(self), method)


def describe_samples(sets: Sequence[DataSet], method: Method, with_risk: bool = False) -> TableOne:
    """Return Table 1, and if asked a last row for the prediction."""
    frames = []
    with computing(progress=None):
        for study, records in sets:
            has_source, labels = study.facts.has_source, study.facts.labels
            models, estimator = method.start(study)
            weighted = balancing_weights(models, estimator) if has_source else np.zeros(0)
            frames.append(_characteristics(study, records, weighted, with_risk or not has_source))
    table = TableOne(pd.concat(frames).groupby(level=[0, 1], sort=False).mean())
    table.attrs["labels"] = labels
    if not has_source:
        table[[name for name in _COLUMNS if name not in _OF_THE_TARGET]] = np.nan
        table.attrs |= {"shown": _OF_THE_TARGET, "note": str(IS_ASSUMED)}
    return table


def _characteristics(
    study: Study, records: Records, weighted: Floats, with_risk: bool
) -> pd.DataFrame:
    """Return Table 1 for one data set. ``weighted`` are the source's balancing weights."""
    size = weighted.sum() ** 2 / (weighted @ weighted)
    rows: list[_Row] = [("people", "n", [study.n_source, size, study.facts.n_target])]
    entries = study.table.entries if study.table else []
    for entry in entries:
        rows.append(_entry(entry, entries, study.weights, weighted))
    for name in records.covariates:
        if (
            name not in {entry.key for entry in entries}
            and records.table.column(name).kind != "dates"
        ):
            rows += _covariate(study, name, records.values(name), name in records.factors, weighted)
    if with_risk:
        name = (
            "predicted risk"
            if study.outcome.has_masses and study.is_probability
            else "predicted value"
        )
        rows += _covariate(study, name, pd.Series(study.prediction), False, weighted)
    frame = pd.DataFrame(
        [values + [np.nan] * (len(_COLUMNS) - len(values)) for *_, values in rows],
        pd.MultiIndex.from_tuples([row[:2] for row in rows], names=["variable", "statistic"]),
        _COLUMNS,
        float,
    )
    names = frame.index.get_level_values(0)
    for sample in ["source"] if study.table else ["source", "target"]:
        gaps = names.map(records.gaps[sample]).to_numpy(dtype=float)
        frame[f"missing_{sample}"] = np.where(names.duplicated(), np.nan, gaps)
    return frame


def _entry(entry: TableEntry, table: Sequence[TableEntry], plain: Floats, weighted: Floats) -> _Row:
    """Return the row for an entry of a target's table, given the source's two sets of weights."""
    before, after = entry.in_source(plain), entry.in_source(weighted)
    values = [before, after, entry.stated]
    if entry.kind in ("mean", "proportion"):
        _, source_variance = _moments(entry.values, plain)
        # A mean without a standard deviation borrows the source's.
        stated = [
            other.stated**2 for other in table if other.key == entry.key and other.kind == "sd"
        ]
        target_variance = stated[0] if stated else source_variance
        if entry.kind == "proportion":
            target_variance = entry.stated * (1 - entry.stated)
        values += _differences(before, after, entry.stated, source_variance + target_variance)
    return entry.key, entry.statistic, values


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    gaps = np.isnan(values)
    if gaps.any():  # which the formula fills by itself
        values, weights = values[~gaps], weights[~gaps]
    if not len(values):
        return np.nan, np.nan
    mean = np.average(values, weights=weights)
    return float(mean), float(np.average((values - mean) ** 2, weights=weights))


def _differences(before: float, after: float, target: float, variances: float) -> list[float]:
    pooled = (variances / 2) ** 0.5 or np.nan
    return [(target - before) / pooled, (target - after) / pooled]


def _covariate(
    study: Study, name: str, values: pd.Series, is_factor: bool, weighted: Floats
) -> Iterator[_Row]:
    if values.dtype.kind in "fb" and values.dropna().isin([0, 1]).all():
        parts = {"proportion": values.to_numpy(dtype=float)}
    elif values.dtype.kind == "f" and not is_factor:
        parts = {"mean": values.to_numpy()}
    else:
        codes, levels = pd.factorize(values, sort=True)
        parts = {text.label(level): 1.0 * (codes == k) for k, level in enumerate(levels)}
    source, target = study.source_rows, study.target_rows
    samples = [(source, study.weights[source]), (source, weighted), (target, study.weights[target])]
    for statistic, numbers in parts.items():
        means, variances = zip(*(_moments(numbers[rows], w) for rows, w in samples), strict=True)
        yield (
            name,
            statistic,
            [*means, *_differences(means[0], means[1], means[2], variances[0] + variances[2])],
        )
        if statistic == "mean" and len(parts) == 1:
            sizes = [len(weights) for _, weights in samples]
            yield (
                name,
                "sd",
                [(v * n / (n - 1)) ** 0.5 for v, n in zip(variances, sizes, strict=True)],
            )


class TableOne(pd.DataFrame):
    """The data frame from `TiltRisk.table_one`.

    Called without arguments, `to_html` and `to_latex` give a rounded table with escaped names. With
    arguments they are pandas' own.
    """

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows as text, rounded for a paper.

        Returns
        -------
        header : list of str
        rows : list of list of str
        """
        rows: list[list[str]] = []
        previous, labels = None, self.attrs.get("labels", {})
        shown = [_COLUMNS.index(name) for name in self.attrs.get("shown", _COLUMNS)]
        shown = [j for j in shown if j < len(self.columns)]
        for (name, statistic), values in zip(self.index, self.to_numpy(), strict=True):
            is_share = not (
                statistic in ("mean", "sd", "median") or statistic.endswith(" quantile")
            )
            main = ",.0f" if not rows else ".1%" if is_share else "#.4g"
            formats = [main] * 3 + [".2f"] * 2 + [",.0f"] * 2
            cells = [_write(values[j], formats[j]) for j in shown]
            word = name if name in ROLES else labels.get(name, name)
            rows.append(["" if name == previous else word, statistic, *cells])
            previous = name
        return ["", "", *(labels.get(_HEADER[2 + j], _HEADER[2 + j]) for j in shown)], rows

    @property
    def notes(self) -> tuple[str, ...]:
        """Tuple of str: the remarks that stand below the table."""
        return (self.attrs["note"],) if self.attrs.get("note") else ()

    def summary_frame(self) -> pd.DataFrame:
        """Return the numbers as a plain data frame.

        Returns
        -------
        DataFrame
        """
        return pd.DataFrame(self, copy=True)

    def summary(self) -> Summary:
        """Return the rounded table with its notes, for a paper.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        header, rows = self.cells()
        facts = [("Rows", "the analysed rows, with any survey weights")]
        return summary_of(
            "Table 1", facts, [TextTable(header, rows, label=0)], self.notes, repr(self)
        )

    def to_html(self, *args: Any, **options: Any) -> Any:
        """Return the table as HTML."""
        if args or options or len(self.columns) != len(_HEADER) - 2:
            return pd.DataFrame(self).to_html(*args, **options)
        header, rows = self.cells()
        return html_table(rows, _aligns(header), header)

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """Return the table as LaTeX, which needs the booktabs package."""
        if args or options or len(self.columns) != len(_HEADER) - 2:
            return pd.DataFrame(self).to_latex(*args, **({"escape": True} | options))
        header, rows = self.cells()
        return latex_table(rows, _aligns(header), header)

    def __repr__(self) -> str:
        if len(self.columns) != len(_HEADER) - 2:
            return repr(pd.DataFrame(self))
        header, rows = self.cells()
        tops = [["", "", *(name.rpartition(" ")[j] for name in header[2:])] for j in (0, 2)]
        widths = [max(map(len, column)) for column in zip(*tops, *rows, strict=True)]
        signs = [
            f"{'<' if align == 'l' else '>'}{width}"
            for align, width in zip(_aligns(header), widths, strict=True)
        ]
        lines = ["  ".join(map(format, line, signs)).rstrip() for line in tops + rows]
        return "\n".join([*lines, *textwrap.wrap(self.attrs.get("note", ""), WIDTH)])

    def _repr_html_(self) -> str:
        return self.to_html()


def _aligns(header: list[str]) -> str:
    return "ll".ljust(len(header), "r")


def _write(value: float, spec: str) -> str:
    if np.isnan(value):
        return ""
    written = f"{value:,.0f}" if spec == "#.4g" and 1e3 <= abs(value) < 1e9 else format(value, spec)
    return "0.00" if written == "-0.00" else written

"""A target's table, matched with the source's columns."""

import numpy as np
import pandas as pd

from .._common import phrases
from .._common.arrays import Floats, Ints
from .._common.checks import show, suggest
from .._common.notes import Notes
from .._common.phrases import phrase
from .._data import text
from .._data.columns import Column
from .._formula.expressions import Expression, Scope, read_option
from .._working_models.design import Design
from ..exceptions import InputError
from ..gmm._table import TableEntry
from .target_summary import TargetSummary

_SPANNED = 0.005  # the share of a term that a table may leave out, as of a log by a mean and an sd


def read_entries(
    summary: TargetSummary | None, scope: Scope, response: list[Column]
) -> dict[str, Expression]:
    """Compile the expression behind each entry."""
    entries = {}
    for part in ("means", "proportions", "quantiles") if summary else []:
        for key in getattr(summary, part):
            try:
                entries[key] = read_option("entry", key, scope)
            except InputError as error:
                raise InputError(
                    f"The source cannot give the table's {part}[{key!r}]. {error}"
                ) from error
            if all(column in entries[key].columns for column in response):
                raise InputError(
                    f"The table's {part}[{key!r}] is the outcome. Leave it out, and give its value "
                    "to fit(), as prevalence= or mean=."
                )
    return entries


def match_entries(
    summary: TargetSummary, columns: dict[str, Column], order: Ints
) -> list[TableEntry]:
    """Match the table with the source's columns, whose rows ``order`` picks."""

    def numbers(key: str) -> Floats:
        return columns[key].numbers(np.arange(len(columns[key].values)), "table entry")[order]

    entries = []
    for key, mean in summary.means.items():
        entries.append(TableEntry(key, "mean", "mean", mean, numbers(key)))
        if key in summary.sds:
            entries.append(TableEntry(key, "sd", "sd", summary.sds[key], numbers(key), mean))
    for key, shares in summary.proportions.items():
        if isinstance(shares, dict):
            entries += _levels(key, shares, columns[key].values.iloc[order])
        elif columns[key].values.isin([0, 1]).all():
            entries.append(TableEntry(key, "proportion", "proportion", shares, numbers(key)))
        else:
            raise InputError(
                f"proportions[{key!r}] is one number, which suits a 0/1 column, but the source has "
                f"{show(columns[key].values.drop_duplicates())}. Give a proportion for each level."
            )
    for key, points in summary.quantiles.items():
        for p, value in points.items():
            statistic = "median" if p == 0.5 else f"{p:g} quantile"
            entries.append(TableEntry(key, statistic, "quantile", value, numbers(key), p))
    return entries


def _levels(key: str, shares: dict[str, float], values: pd.Series) -> list[TableEntry]:
    codes, levels = pd.factorize(values)
    labels, total = [text.label(level) for level in levels], sum(shares.values())
    numbers, places = [_level(label) for label in labels], {}
    for level in (level for level, share in shares.items() if share > 0):
        same = [k for k, spelling in enumerate(numbers) if spelling == _level(level)]
        if level in labels:
            places[level] = labels.index(level)
        elif len(same) == 1 and labels[same[0]] not in shares:
            places[level] = same[0]
        else:
            raise InputError(
                f"proportions[{key!r}] has the level {level!r}, which the source lacks; it has "
                f"{show(labels, 10)}.{suggest(level, labels[:1000])} Correct it, or merge it with "
                "another."
            )
    if absent := [level for k, level in enumerate(levels) if k not in places.values()]:
        raise InputError(
            f"proportions[{key!r}] gives nobody the level {show(absent)}, which the source has. If "
            "the target has none, leave those rows out of the source with subset=."
        )
    return [
        TableEntry(key, level, "proportion", shares[level] / total, 1.0 * (codes == place))
        for level, place in places.items()
    ]


def _level(label: str) -> str:
    """Return one spelling for a level that JSON may have turned into text."""
    try:
        return text.label(float({"true": "1", "false": "0"}.get(label.casefold(), label)))
    except ValueError:
        return label


def warn_of_unbalanced(
    entries: dict[str, Expression],
    covariates: list[Column],
    wanted: Design,
    balanced: Design,
    notes: Notes,
) -> None:
    """Warn of the formula's terms that the table's entries do not span."""
    tabled = {column.name for entry in entries.values() for column in entry.columns}
    # The yardstick is what a column adds to those before it, which for a square is very little.
    loose = [
        ":".join(sorted(wanted.columns[j].factors))
        for place, j in enumerate(wanted.kept)
        if wanted.columns[j].variables <= tabled
        and balanced.unexplained(wanted.values(j)) > _SPANNED * wanted.loadings[place, j] ** 2
    ]
    if loose:
        notes.warn(
            "The entries of the target's table do not determine the mean of "
            f"{show(dict.fromkeys(loose), 10)}, which is therefore not wholly balanced.",
            "Add that mean, or a factor's proportions, to the table if you can.",
        )
    if absent := [column.name for column in covariates if column.name not in tabled]:
        notes.warn(
            phrase(
                "The target's table lacks {absent}, which is therefore not balanced: it is taken "
                "to be as in the source, given the other covariates.",
                absent=phrases.columns(absent, 10),
            ),
            "Add it to the table if you can.",
        )

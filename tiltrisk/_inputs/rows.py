"""Which rows are analysed: the subset, the two samples and the missing values."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._common import phrases
from .._common.arrays import Bools
from .._common.checks import count, show
from .._common.notes import Notes
from .._common.phrases import Coded, joined, phrase
from .._data.coding import read_indicator
from .._data.columns import Column, read_column
from .._data.lost_rows import difference_in_outcome
from .._data.survey import BySample
from .._formula.expressions import Expression, Scope, compile_expression, missing_in
from .._formula.tokens import tokenise
from ..exceptions import InputError


@dataclass
class Rows:
    """The rows of each sample: all that were given, and the rows still in use.

    ``eligible`` are those that the subset keeps. A target that is only a table has no rows.
    ``lost`` marks the rows that were dropped for missing values.
    """

    everyone: BySample
    used: BySample
    eligible: BySample
    may_drop: bool
    has_target: bool = True
    has_source: bool = True
    dropped: dict[str, int] = field(default_factory=lambda: {"source": 0, "target": 0})
    blamed: dict[str, None] = field(default_factory=dict)
    lost: BySample = field(default_factory=dict)

    @classmethod
    def read(
        cls, indicator: Expression, subset: Any, scope: Scope, may_drop: bool, notes: Notes
    ) -> "Rows":
        """Split the table into its samples, and apply the subset."""
        unknown = indicator.missing()
        known = np.flatnonzero(~unknown)
        values = indicator.series(known, notes)
        if not unknown.any():
            scope.table.note_samples(pd.factorize(values)[0] == 0)
        chosen = _read_subset(subset, scope, unknown, notes)
        everyone = {name: np.zeros(len(unknown), dtype=bool) for name in ("source", "target")}
        everyone["source"][known], everyone["target"][known] = read_indicator(
            indicator.label, values, chosen[known]
        )
        used = {name: rows & chosen for name, rows in everyone.items()}
        rows = cls(everyone, used, dict(used), may_drop)
        n_unknown = int((unknown & chosen).sum())
        blanks = f", and it is missing in {count(n_unknown, 'row')}" if n_unknown else ""
        rows.require_both(
            f"The indicator {indicator.label!r} must be 1 in the source and 0 in the target"
            f"{blanks}.{'' if subset is None else ' Check subset too.'}"
        )
        if n_unknown:
            problem = (
                f"{count(n_unknown, 'row')} with no value of the indicator {indicator.label!r}"
            )
            if not may_drop:
                raise InputError(f"The data have {problem}. Fill it in, or use missing='drop'.")
            notes.warn(f"Dropped {problem}. They may be blank rows of the file.")
        return rows

    @classmethod
    def of_one_sample(
        cls, sample: str, subset: Any, scope: Scope, may_drop: bool, notes: Notes
    ) -> "Rows":
        """Take the whole table as the source, or as the target, and apply the subset."""
        nobody = np.zeros(scope.table.n_rows, dtype=bool)
        empty = {"source": nobody, "target": nobody}
        used = empty | {sample: _read_subset(subset, scope, nobody, notes)}
        everyone = empty | {sample: ~nobody}
        rows = cls(everyone, used, dict(used), may_drop, sample == "target", sample == "source")
        rows.require_both("Check the data and subset.")
        return rows

    @property
    def in_use(self) -> Bools:
        """The rows in use in either sample."""
        return self.used["source"] | self.used["target"]

    def only(self, source: Bools, target: Bools) -> "Rows":
        """Return a new source and target, chosen from the rows in use."""
        everyone = {"source": self.everyone["source"] & ~target}
        everyone["target"] = self.everyone["target"] | target
        used = {"source": self.used["source"] & source & ~target, "target": self.in_use & target}
        rows = Rows(everyone, used, dict(used), self.may_drop, bool(target.any()))
        rows.require_both("Merge it with another.")
        return rows

    def drop_missing(
        self, columns: list[Column], samples: tuple[str, ...] = ("source", "target")
    ) -> None:
        """Drop the rows of the given samples in which any of the columns is missing."""
        missing = missing_in(columns, len(self.in_use))
        for sample in samples:
            lost = missing & self.used[sample]
            if not lost.any():
                continue
            names = dict.fromkeys(c.name for c in columns if (c.missing & lost).any())
            problem = (
                f"{show(names, 10)} is missing in {count(int(lost.sum()), 'row')} of the {sample}"
            )
            if not self.may_drop:
                raise InputError(f"{problem}. Fill in the values, or use missing='drop'.")
            self.used[sample] = self.used[sample] & ~lost
            self.dropped[sample] += int(lost.sum())
            self.blamed |= names
            self.lost[sample] = lost | self.lost.get(sample, False)
            where = "both samples" if self.has_source else "every row"
            self.require_both(f"{problem}. Covariates and predictions are needed in {where}.")

    def warn_of_drops(self, notes: Notes, advice: str, outcome: list[Column]) -> None:
        """Say how many rows were dropped for missing values, and if their ``outcome`` differs."""
        if not self.blamed:
            return
        samples = ["source", "target"] if self.has_source else ["target"]
        sentence = phrase(
            "Dropped {rows} with missing values in {names}. The results describe the complete "
            "cases.",
            rows=" and ".join(count(self.dropped[sample], f"{sample} row") for sample in samples),
            names=phrases.columns(self.blamed, 10),
        )
        # Without a source, the outcomes that count are those of a pilot in the target.
        lost, kept = self.lost.get(samples[0], np.zeros_like(self.in_use)), self.used[samples[0]]
        difference = difference_in_outcome(outcome, lost, kept)
        notes.warn(joined([sentence, difference]) if difference else sentence, advice, "dropped")

    def drop_weightless(self, weightless: Bools, notes: Notes) -> None:
        """Leave out rows of weight 0. They stay in a survey's design."""
        if n_rows := int((weightless & self.in_use).sum()):
            self.used = {name: rows & ~weightless for name, rows in self.used.items()}
            self.require_both("Its other rows have a weight of 0.")
            notes.add(f"Left out {count(n_rows, 'row')} with a weight of 0.")

    def require_both(self, reason: str) -> None:
        """Raise an error if either sample has fewer than two rows in use."""
        for sample, rows in self.used.items():
            n_rows = int(rows.sum())
            if n_rows < 2 and (self.has_source if sample == "source" else self.has_target):
                state = "has only one row" if n_rows else "is empty: it has no rows"
                raise InputError(f"The {sample} sample {state}. {reason}")


def _read_subset(subset: Any, scope: Scope, unknown: Bools, notes: Notes) -> Bools:
    if subset is None:
        return np.ones(len(unknown), dtype=bool)
    chosen = _chosen(subset, scope, unknown, notes)
    subject, n_rows = Coded("subset", "The chosen subset"), count(int((~chosen).sum()), "row")
    notes.add(phrase("{subject} leaves out {n_rows}.", subject=subject, n_rows=n_rows))
    return chosen


def _chosen(subset: Any, scope: Scope, unknown: Bools, notes: Notes) -> Bools:
    """Read a condition, a mask or a list of index labels."""
    index = scope.table.index
    if isinstance(subset, str):
        expression = compile_expression(tokenise(subset, "subset"), scope)
        missing, values = expression.missing(), np.zeros(len(index))
        rows = np.flatnonzero(~missing)
        column = read_column(subset, expression.series(rows, notes))
        values[rows] = column.numbers(np.arange(len(rows)), "subset")
    elif np.ndim(subset) != 1:
        raise InputError("subset must be a condition, True/False for each row, or index labels.")
    else:
        column = read_column("subset", pd.Series(subset))
        is_mask = column.kind == "True/False" or (
            len(subset) == len(index)
            and column.kind == "numbers"
            and column.values.dropna().isin([0, 1]).all()
        )
        if not is_mask:
            return _by_label(pd.Index(subset), index)
        column = read_column("subset", scope.table.lined_up("subset", subset))
        missing, values = column.missing, column.values.fillna(0).to_numpy(dtype=float)
    if n_missing := int((missing & ~unknown).sum()):
        raise InputError(
            f"subset is missing in {count(n_missing, 'row')}. Say whether they are in, for example "
            "by passing (data['age'] > 50).fillna(False)."
        )
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"subset must be True or False; it holds {show(np.unique(values))}.")
    return (values == 1) | missing


def _by_label(labels: pd.Index, index: pd.Index) -> Bools:
    if not (labels.is_unique and index.is_unique and labels.isin(index).all()):
        raise InputError(
            f"subset holds index labels ({show(labels)}) that are repeated or are not in the "
            "data's index, or that index has repeats. Pass True or False for each row."
        )
    return np.asarray(index.isin(labels))

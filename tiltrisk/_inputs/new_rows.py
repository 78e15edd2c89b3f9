"""Expressions that were fitted to a model's rows, evaluated in other rows."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.checks import show
from .._common.notes import Notes
from .._data import text
from .._data.columns import Column, read_column, undeclared
from .._data.table import Table
from .._formula.covariates import read_covariate
from .._formula.expressions import Expression, missing_in
from .._formula.known_rows import learning_from_first
from .._formula.matrix import code_covariates
from .._formula.terms import Terms
from ..exceptions import InputError

_Value = TypeVar("_Value")


class NewRows:
    """A model's ``known`` rows, followed by the rows of a new table that have every input.

    ``places`` are the latter among the new table's rows.
    """

    def __init__(self, expressions: Iterable[Expression], known: Ints, new: Table) -> None:
        self._n_known, n_rows = len(known), len(known) + new.n_rows
        expressions = list(expressions)
        columns = {column.name: column for each in expressions for column in each.columns}
        joined = {name: _joined(column, known, new) for name, column in columns.items()}
        self._expressions = {
            each: replace(
                each, inputs={key: joined[c.name] for key, c in each.inputs.items()}, n_rows=n_rows
            )
            for each in expressions
        }
        needs = [column for each in self._expressions.values() for column in each.needs]
        self.places = np.flatnonzero(~missing_in(needs, n_rows)[self._n_known :])

    def _evaluate(
        self, expression: Expression, read: Callable[[Expression, Ints], _Value]
    ) -> tuple[_Value, _Value]:
        """Read an expression in the known rows alone, and in them with the new ones after them."""
        joined, known = self._expressions[expression], np.arange(self._n_known)
        with learning_from_first(self._n_known):
            return read(joined, known), read(joined, np.append(known, self._n_known + self.places))

    def _new_part(
        self, expression: Expression, alone: Floats | Ints, joined: Floats | Ints
    ) -> Floats | Ints:
        """Return the new rows' values, if they have left the known rows' values as they were."""
        before, scale = joined[: self._n_known], np.abs(alone).max()
        if before.shape != alone.shape or not np.allclose(before, alone, rtol=0, atol=1e-9 * scale):
            raise InputError(
                f"{expression.label} depends on all the rows, so it would mean something else in "
                "new ones. Write its constants out, or use mean(), sd() or scale(), which keep "
                "the model's own."
            )
        return joined[self._n_known :]

    def numbers(self, expression: Expression, notes: Notes) -> Floats:
        """Return an equation's value in the new rows."""

        def read(joined: Expression, rows: Ints) -> Floats:
            return joined.column(rows, notes).numbers(np.arange(len(rows)), "prediction")

        return np.asarray(
            self._new_part(expression, *self._evaluate(expression, read)), dtype=float
        )

    def design(self, terms: Terms, engine: str, notes: Notes) -> Floats:
        """Return the design of the new rows, in the columns that the known rows gave."""
        covariates = []
        for expression in terms.expressions:
            alone, joined = self._evaluate(expression, partial(read_covariate, notes=notes))
            if joined.levels != alone.levels:
                unseen = [
                    level for level in joined.levels or [] if level not in (alone.levels or [])
                ]
                raise InputError(
                    f"The new rows have a level of {expression.label} that the model never saw, "
                    f"among {show(unseen)}. Correct its spelling, or leave those rows out."
                )
            self._new_part(expression, alone.values, joined.values)
            covariates.append(joined)
        places = self._n_known + np.arange(len(self.places))
        return code_covariates(covariates, terms, places, engine)[0]


def _joined(column: Column, known: Ints, new: Table) -> Column:
    """Return a column's known rows, followed by the new table's values in the same form."""
    name, own, other = column.name, column.among(known), new.column(column.name)
    mine = own.identities(np.arange(len(known)))
    theirs = other.identities(np.arange(new.n_rows))
    if column.kind == "labels":
        # The model's levels keep their order, so that its reference level stays the same.
        labels = {text.label(level): level for level in mine.cat.categories}
        codes, found = pd.factorize(theirs.mask(other.missing))
        levels = [labels.setdefault(text.label(level), level) for level in found]
        kind = pd.CategoricalDtype(list(labels.values()), mine.cat.ordered)
        codes = np.append(kind.categories.get_indexer(levels), -1)[codes]
        both = pd.Categorical.from_codes(np.append(mine.cat.codes, codes), dtype=kind)
        return replace(column, stored=pd.Series(both), missing=both.isna(), exact=None)
    if column.kind != "dates" and not other.missing.all():
        other.numbers(np.flatnonzero(~other.missing), "column")  # which refuses text
    mine, theirs = mine.mask(own.missing), undeclared(theirs).mask(other.missing)
    if column.kind == "True/False":
        if not theirs.dropna().isin([0, 1]).all():
            raise InputError(f"{name!r} must be True or False; it holds {show(theirs.unique())}.")
        mine, theirs = (part.astype(float).astype("boolean") for part in (mine, theirs))
    elif column.kind == "numbers" and other.exact is None:
        theirs = pd.to_numeric(theirs.astype(object), errors="coerce").astype(float)
    return read_column(name, pd.concat([mine, theirs], ignore_index=True))

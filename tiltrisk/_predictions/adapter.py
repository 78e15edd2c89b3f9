"""What the adapters share: the columns that a model reads, in the form that it was fitted on."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.checks import count, show, suggest
from .._common.notes import Notes
from .._data import text
from .._data.coding import OutcomeCoding, fold_class
from .._data.columns import Column, undeclared
from .._data.table import Table
from ..exceptions import InputError, TiltRiskError

_BLOCK = 2_000  # rows whose whole survival curves are held at once
_NAME = re.compile(
    r"""Q\(\s*['"](.+?)['"]\s*\)|`(.+?)`|'[^']*'|"[^"]*"|"""
    r"""(?<![\w.])(\w+(?:\.\w+)*)\b(?!\s*(?:\(|=[^=]))"""
)
_QUOTED = r"""Q\(\s*['"](.+?)['"]\s*\)|`(.+?)`|([^`(),]+)"""
_BARE_COLUMN = re.compile(_QUOTED)
_COLUMN_AS_FACTOR = re.compile(rf"C\(\s*(?:{_QUOTED})\s*[,)].*")


class FittedModel(ABC):
    """A model, with the names of the columns that it ``uses``.

    ``levels`` holds, for each column whose type the model records, the levels that it was fitted
    on, or None for a number. ``as_values`` are the factors that a formula also computes with, as
    in ``C(k) + x:k``, and that must therefore reach it as plain values. ``computed`` are all
    the columns that it computes with, which it gets as the user holds them while ``keeps_types``.
    """

    def __init__(self, model: Any, table: Table, exog: list[str] | None) -> None:
        self.model, self.table, self.exog = model, table, exog
        self.levels: dict[Any, list[Any] | None] = {}
        self.as_values: set[Any] = set()
        self.computed: set[Any] = set()
        self.keeps_types = True
        self.uses = self.find_columns()
        self.needs: list[Column] = [table.column(str(name)) for name in self.uses]

    @property
    def name(self) -> str:
        """What the summary calls the model."""
        return type(self.model).__name__

    @abstractmethod
    def find_columns(self) -> list[Any]:
        """Return the names of the columns on which the predictions depend, and fill `levels`."""

    @abstractmethod
    def predict(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Return the prediction of ``outcome`` for the given rows."""

    def predict_either_way(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Predict from the user's own columns or, if the model refuses, from converted columns."""
        try:
            return self.predict(rows, outcome, notes)
        except TiltRiskError:
            raise
        except Exception:
            converting = copy.copy(self)
            converting.keeps_types = False
            return converting.predict(rows, outcome, notes)

    def n_trained_on(self, outcome: OutcomeCoding) -> int:
        """Count the evaluated rows that the model was fitted to, if it keeps its training data."""
        return 0

    def refusal(self, problem: str) -> InputError:
        """Return the error for a model that cannot be used."""
        return InputError(f"The {self.name} given as prediction {problem}")

    def unnamed(self, width: int) -> list[str]:
        """Return the columns for a model that does not know their names."""
        if self.exog is None or len(self.exog) != width:
            raise self.refusal(
                "was fitted without column names, or has lost them, so it is not known which "
                "columns it reads. Fit it on a data frame, or pass a function such as "
                "lambda d: model.predict(d[['age', 'ef']].to_numpy())."
            )
        return self.exog

    def read_factors(self, factors: Iterable[tuple[str, Any]]) -> None:
        """Fill `levels` and `as_values` from a formula's factors, each with any categories."""
        declared = set()
        for code, categories in factors:
            bare = code if code in self.table else self._column_in(_BARE_COLUMN, code)
            name = bare or self._column_in(_COLUMN_AS_FACTOR, code)
            if name is None:
                self.as_values.update(names_in(code, self.table))
            elif categories is None:
                self.as_values.add(name)
                self.levels.setdefault(name, None)
            else:
                self.levels[name] = list(categories)
                # A bare column of numbers is a factor only by its type, which it must keep.
                if bare and pd.Index(self.levels[name]).dtype.kind in "iuf":
                    declared.add(name)
        self.computed = set(self.as_values)
        self.as_values -= declared

    def _column_in(self, pattern: re.Pattern[str], code: str) -> str | None:
        match = pattern.fullmatch(code)
        name = "".join(match.groups("")).strip() if match else None
        return name if name in self.table else None

    def frame(self, rows: Ints) -> pd.DataFrame:
        """Copy the columns in use, with the model's own types and levels."""
        columns = {
            name: self._as_fitted(name, column, rows)
            for name, column in zip(self.uses, self.needs, strict=True)
        }
        return pd.DataFrame(columns, index=range(len(rows)))

    def _as_fitted(self, name: Any, column: Column, rows: Ints) -> pd.Series:
        """Return the given rows of one column, in the type on which the model was fitted."""
        series = self.table.series(str(name)).iloc[rows].reset_index(drop=True)
        levels = self.levels.get(name)
        if levels is not None:
            return self._with_levels(name, series, column, self._as_factor(column, rows, levels))
        if name in self.levels and series.dtype.kind == "i" and not column.missing[rows].any():
            return series.astype(np.int64)  # whole numbers stay whole, with room for their squares
        if self.keeps_types and isinstance(series.dtype, np.dtype) and series.dtype.kind in "fb":
            return series
        if name in self.levels or (column.kind == "numbers" and series.dtype.kind in "fO"):
            return undeclared(column.take(rows)).copy()
        if column.kind == "labels" and _has_bytes(series):
            return column.take(rows).astype("category" if column.declared else object)
        if not isinstance(series.dtype, np.dtype | pd.CategoricalDtype):
            return series.astype(object).where(series.notna(), np.nan).infer_objects()
        return series

    def _with_levels(
        self, name: Any, series: pd.Series, column: Column, factor: pd.Series
    ) -> pd.Series:
        """Return a column that the model knows as a factor: the user's own, or else ``factor``."""
        if isinstance(series.dtype, pd.CategoricalDtype):
            # How it compares, and what its accessors give, depend on its own type and order.
            has_own_levels = set(series.dropna().unique()) <= set(factor.cat.categories)
            if self.keeps_types and name in self.computed and has_own_levels:
                return series
            if series.cat.ordered:
                factor = factor.cat.as_ordered()
                if column.kind == "labels" and factor.cat.categories.dtype.kind not in "iufb":
                    return factor  # comparisons of labels follow their order
        return pd.Series(np.asarray(factor)) if name in self.as_values else factor

    def _as_factor(self, column: Column, rows: Ints, levels: list[Any]) -> pd.Series:
        """Return a column in the model's own levels, or refuse one that the model never saw."""
        codes, found = pd.factorize(column.take(rows))
        levels = [level for level in levels if not pd.isna(level)]
        known = {fold_class(v): j for j, v in enumerate(levels) if not isinstance(v, str | bytes)}
        known |= {text.label(level): j for j, level in enumerate(levels)}
        labels = [text.label(v) if text.label(v) in known else _as_number(v) for v in found]
        places = np.array([known.get(label, -1) for label in labels])
        unseen = found[places < 0]
        if unseen.size:
            raise self.refusal(
                f"never saw the level {show(unseen)} of {column.name!r}, which is in "
                f"{count(int((places[codes] < 0).sum()), 'row')}; it was fitted on "
                f"{show(levels, 10)}.{suggest(unseen[0], map(text.label, levels))} Recode the "
                "column, leave those rows out, or pass a function of the data frame."
            )
        return pd.Series(pd.Categorical.from_codes(places[codes], levels))


class SurvivalModel(FittedModel):
    """A model that gives each row's chance of being free of the event at a time."""

    @abstractmethod
    def survival(self, rows: Ints, horizon: float, notes: Notes) -> Floats:
        """Return the chance of no event by the horizon, in the given rows."""

    def require_reach(self, last_time: float, horizon: float, where: str = "") -> None:
        """Raise an error if the model's baseline ends before the horizon."""
        if horizon > last_time * (1 + 1e-8):
            raise self.refusal(
                f"was fitted to times up to {last_time:g}{where}, so it has no risk by "
                f"horizon={horizon:g}. Check that both are in the same units."
            )

    def predict(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Return the prediction of ``outcome`` for the given rows."""
        if outcome.survival is None:
            raise self.refusal(
                "is a survival model, which needs Surv(time, status) as the outcome, and horizon=. "
                "Or pass its risk by a fixed time as a column."
            )
        horizon = outcome.survival.horizon
        blocks = np.split(rows, range(_BLOCK, len(rows), _BLOCK))
        risk = 1 - np.concatenate([self.survival(block, horizon, notes) for block in blocks])
        if outcome.survival.competing.any():
            notes.warn(
                f"The source has competing events, and 1 - survival from the {self.name} is not "
                "the cumulative incidence: a cause-specific model overstates the risk. It is "
                "scored as it is.",
                "To score the cumulative incidence, compute it and pass it as a column.",
            )
        return risk


def _as_number(value: Any) -> str:
    return fold_class(value) if isinstance(value, bool | np.bool_) else text.label(value)


def _has_bytes(values: Any) -> bool:
    return any(isinstance(value, bytes) for value in pd.unique(np.asarray(values, dtype=object)))


def names_in(formula: str, table: Table) -> list[str]:
    """Return the table's columns that another library's formula mentions."""
    names = []
    for quoted, ticked, dotted in _NAME.findall(formula):
        # Of "ph.ecog.values", the longest run of parts that is a column; the rest are attributes.
        parts = dotted.split(".")
        heads = [".".join(parts[:length]) for length in range(len(parts), 0, -1)]
        names += [name for name in (quoted, ticked, *heads) if name and name in table][:1]
    return list(dict.fromkeys(names))


def factors_of(spec: Any) -> list[tuple[str, Any]]:
    """Return each factor of a patsy or formulaic design, with its categories or None."""
    if hasattr(spec, "factor_infos"):
        return [(factor.name(), info.categories) for factor, info in spec.factor_infos.items()]
    states = getattr(spec, "encoder_state", {})
    return [(code, state.get("categories")) for code, (_, state) in states.items()]


def comes_from(value: Any, library: str) -> bool:
    """Say whether a value's class, or one of its bases, is that library's."""
    return any(kind.__module__.split(".")[0] == library for kind in type(value).__mro__)

"""Fitted models of other libraries: the columns that each reads, and how to make it predict."""

import copy
import re
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.estimator_parts import parts_of
from .._common.notes import Notes
from ..exceptions import InputError
from .coding import OutcomeCoding
from .columns import Column
from .events import event_probability
from .table import Table

_CONSTANTS = ("const", "Intercept")
_NAME = re.compile(
    r"""Q\(\s*['"](.+?)['"]\s*\)|`(.+?)`|'[^']*'|"[^"]*"|(?<![\w.])(\w+)\b(?!\s*(?:\(|=[^=]))"""
)


class FittedModel(ABC):
    """A model, with the names of the columns that it is given and of those that it ``uses``."""

    def __init__(self, model: Any, table: Table, exog: list[str] | None) -> None:
        self.model, self.table, self.exog = model, table, exog
        self.name = type(getattr(model, "model", model)).__name__
        self.uses = self.find_columns()
        self.needs: list[Column] = [table.column(str(name)) for name in self.uses]

    @abstractmethod
    def find_columns(self) -> list[Any]:
        """Return the names of the columns on which the predictions depend."""

    @abstractmethod
    def predict(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Return the prediction of ``outcome`` for some rows."""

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

    def frame(self, rows: Ints, keep_bytes: bool = False) -> pd.DataFrame:
        """Copy the columns in use, without the types that model libraries refuse."""
        columns = {}
        for name, column in zip(self.uses, self.needs, strict=True):
            series = self.table.series(str(name)).iloc[rows].reset_index(drop=True)
            is_text = column.kind == "labels" and not keep_bytes and _has_bytes(series)
            if is_text or (column.kind == "numbers" and series.dtype.kind in "fO"):
                series = column.take(rows).copy()
                series = series.astype(object) if is_text and not column.declared else series
            elif not isinstance(series.dtype, np.dtype | pd.CategoricalDtype):
                series = series.astype(object).where(series.notna(), np.nan).infer_objects()
            columns[name] = series
        return pd.DataFrame(columns, index=range(len(rows)))


def _has_bytes(values: Any) -> bool:
    return any(isinstance(value, bytes) for value in pd.unique(np.asarray(values, dtype=object)))


def names_in(formula: str, table: Table) -> list[str]:
    """Return the table's columns that another library's formula mentions."""
    found = ("".join(groups) for groups in _NAME.findall(formula))
    return [name for name in dict.fromkeys(found) if name and name in table]


class ScikitLearnModel(FittedModel):
    """A classifier or a regressor, alone or inside a pipeline or an ensemble."""

    def find_columns(self) -> list[Any]:
        """Return the names of the columns on which the predictions depend."""
        if not hasattr(self.model, "n_features_in_"):
            raise self.refusal("has not been fitted.")
        if not hasattr(self.model, "feature_names_in_"):
            return self.unnamed(self.model.n_features_in_)
        names = pd.Index(self.model.feature_names_in_)
        return list(names[names.isin(_selected(self.model, names))])

    def features(self, rows: Ints) -> Any:
        """Return what the model was fitted on. A column that it ignores is blank."""
        levels = [v for part in parts_of(self.model) for v in getattr(part, "categories_", [])]
        frame = self.frame(rows, keep_bytes=any(map(_has_bytes, levels)))
        names = getattr(self.model, "feature_names_in_", None)
        return frame.to_numpy() if names is None else frame.reindex(columns=names)

    def predict(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Return the prediction of ``outcome`` for some rows."""
        if not hasattr(self.model, "classes_"):
            return np.ravel(self.model.predict(self.features(rows)))
        if not (outcome.binary and hasattr(self.model, "predict_proba")):
            raise InputError(
                "A classifier as prediction needs a binary outcome and a predict_proba method."
            )
        probabilities = np.asarray(self.model.predict_proba(self.features(rows)), dtype=float)
        return event_probability(probabilities, list(self.model.classes_), rows, outcome, notes)


def _selected(model: Any, names: pd.Index) -> list[Any]:
    """Return the columns that get past a model's first step."""
    if hasattr(model, "transformers_"):
        row = pd.Series(names, names)
        kept = [which for _, step, which in model.transformers_ if step != "drop"]
        return [name for which in kept for name in _pick(row, which)]
    if hasattr(model, "steps"):
        inner = [model.steps[0][1]]
    elif hasattr(model, "best_estimator_"):
        inner = [model.best_estimator_]
    elif hasattr(model, "calibrated_classifiers_"):
        inner = [part.estimator for part in model.calibrated_classifiers_]
    elif hasattr(model, "named_estimators_") and not getattr(model, "passthrough", False):
        inner = model.estimators_
    else:
        return list(names)
    return [name for part in inner for name in _selected(part, names)]


def _pick(row: pd.Series, which: Any) -> list[Any]:
    ends = [which.start, which.stop] if isinstance(which, slice) else np.atleast_1d(which)
    by_name = any(isinstance(end, str) for end in ends)
    return list(np.atleast_1d((row.loc if by_name else row.iloc)[which]))


class StatsmodelsModel(FittedModel):
    """The results of a regression, from a formula or from columns."""

    def find_columns(self) -> list[Any]:
        """Return the names of the columns on which the predictions depend."""
        model = self.model.model
        self.modelled = getattr(model, "endog_names", "")
        if np.ndim(self.modelled) == 1 and all("[" in name for name in self.modelled):
            raise self.refusal(
                f"models {self.modelled[0]}, because statsmodels takes the first label as the "
                "event. Refit it with a 0/1 outcome."
            )
        if any(getattr(model, name, None) is not None for name in ("offset", "exposure")):
            raise self.refusal(
                "has an offset or exposure, which predict() would leave out. Pass a function of "
                "the data frame that supplies it."
            )
        if not getattr(model, "_no_exog_infl", True):
            raise self.refusal(
                "has covariates for its zero inflation. Pass a function of the data frame that "
                "gives predict() its exog_infl."
            )
        self.formula = getattr(model, "formula", None)
        if self.formula is not None:
            return names_in(str(self.formula).split("~", 1)[-1], self.table)
        if model.exog_names is None:  # remove_data() can take the names with it
            names = [f"x{j}" for j in range(len(self.model.params) - model.k_constant)]
            self.terms = ["const"] * model.k_constant + names
        else:
            # Count models list their inflation first and their dispersion last.
            first = getattr(model, "k_inflate", 0)
            stop = len(model.exog_names) - getattr(model, "k_extra", 0) + first
            self.terms = model.exog_names[first:stop]
        if model.exog_names is not None and type(model.data).__name__ != "ModelData":
            self.varying = [n for n in self.terms if n not in _CONSTANTS or n in self.table]
            return self.varying
        is_whole = self.exog is not None and len(self.exog) == len(self.terms)
        self.varying = [name for name in self.terms if is_whole or name != "const"]
        is_lost = model.exog_names is None and not is_whole
        return self.unnamed(-1 if is_lost else len(self.varying))

    def features(self, rows: Ints) -> Any:
        """Return what ``predict`` takes."""
        if self.formula is not None:
            return self.frame(rows, keep_bytes="b'" in str(self.model.model.exog_names))
        given = dict(zip(self.varying, self.needs, strict=True))
        return np.column_stack(
            [
                given[n].numbers(rows, "column") if n in given else np.ones(len(rows))
                for n in self.terms
            ]
        )

    def predict(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Return the prediction of ``outcome`` for some rows."""
        model = self.model.model
        features = self.features(rows)
        if hasattr(model, "k_inflate") and model.exog is None:
            model = copy.copy(model)
            model.exog = features  # it asks its own rows for their shape
            predicted = model.predict(np.asarray(self.model.params), features)
        else:
            predicted = np.asarray(self.model.predict(features), dtype=float)
        if predicted.ndim != 1:
            raise self.refusal(
                "predicts several categories. Pass a function that returns the one wanted."
            )
        modelled = self.modelled if isinstance(self.modelled, str) else ""
        if not outcome.binary:
            self._warn_of_transformation(modelled, outcome, notes)
        elif self._is_binary():
            both = np.column_stack([1 - predicted, predicted])
            chosen = event_probability(both, [0, 1], rows, outcome, notes, modelled)
            return chosen
        return predicted

    def _is_binary(self) -> bool:
        model = self.model.model
        kinds = {
            kind.__name__ for kind in (*type(model).__mro__, type(getattr(model, "family", 0)))
        }
        is_coded = model.endog is not None and np.isin(model.endog, (0, 1)).all()
        return bool(is_coded or kinds & {"BinaryModel", "Binomial"})

    def _warn_of_transformation(self, modelled: str, outcome: OutcomeCoding, notes: Notes) -> None:
        shared = set(names_in(modelled, self.table)) & set(outcome.columns)
        if shared and _bare(modelled) != _bare(outcome.name):
            notes.warn(
                f"The {self.name} given as prediction models {modelled}, but it is scored against "
                f"{outcome.name}, which is on another scale. Write the same outcome in the "
                "formula, or pass a function that transforms the predictions back."
            )


def _bare(expression: str) -> str:
    """Return an expression without what differs between two spellings of it."""
    return re.sub(r"""\b(np\.|numpy\.|[IQ](?=\())|[\s()'"`{}]""", "", expression.replace("**", "^"))


def find_reader(value: Any) -> type[FittedModel] | None:
    """Return the class that reads a fitted model, or None for anything that is not a model."""
    if isinstance(value, type):
        raise InputError(f"prediction must be a fitted model, not the class {value.__name__}.")
    if isinstance(value, pd.Series | pd.DataFrame):
        return None
    if hasattr(value, "get_params") and hasattr(value, "fit"):
        return ScikitLearnModel
    if hasattr(value, "predict") and hasattr(value, "model"):
        return StatsmodelsModel
    if hasattr(value, "predict"):
        raise InputError(
            f"prediction is a {type(value).__name__}, which is not a fitted statsmodels or "
            "scikit-learn model. Pass the result of .fit(), or a function of the data frame."
        )
    return None

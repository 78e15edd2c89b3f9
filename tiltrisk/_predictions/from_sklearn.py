"""Estimators of scikit-learn and scikit-survival, in any nesting of pipelines and wrappers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.notes import Notes
from .._data.coding import OutcomeCoding
from ..exceptions import InputError
from .adapter import FittedModel, SurvivalModel, comes_from
from .classes import event_probability


class ScikitLearnModel(FittedModel):
    """A classifier or a regressor."""

    @property
    def name(self) -> str:
        """What the summary calls the model."""
        inner = self.model
        while _parts(inner):
            inner = _parts(inner)[-1]
        outer = type(self.model).__name__
        return outer if inner is self.model else f"{type(inner).__name__} in a {outer}"

    def find_columns(self) -> list[Any]:
        """Return the names of the columns on which the predictions depend, and fill `levels`."""
        first = _first_reader(self.model)
        if not hasattr(first, "n_features_in_"):
            raise self.refusal(
                "has not been fitted. Fit it first: tiltrisk fits only a classifier or a regressor "
                "that is given as from_formula(prediction=)."
            )
        self.names = getattr(first, "feature_names_in_", None)
        if self.names is None:
            return self.unnamed(first.n_features_in_)
        read = list(_readers(self.model, list(self.names)))
        self.levels = {name: levels for name, levels in read if levels is not None}
        return [name for name in self.names if name in dict(read)]

    def features(self, rows: Ints) -> Any:
        """Return what the model was fitted on. A column that it ignores is blank."""
        frame = self.frame(rows)
        return frame.to_numpy() if self.names is None else frame.reindex(columns=self.names)

    def predict(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Return the prediction of ``outcome`` for the given rows."""
        if not hasattr(self.model, "classes_"):
            return np.ravel(self.model.predict(self.features(rows)))
        if not (outcome.binary and hasattr(self.model, "predict_proba")):
            raise InputError(
                "A classifier as prediction needs a binary outcome and a predict_proba method."
            )
        probabilities = np.asarray(self.model.predict_proba(self.features(rows)), dtype=float)
        return event_probability(probabilities, list(self.model.classes_), rows, outcome, notes)


class ScikitSurvivalModel(SurvivalModel, ScikitLearnModel):
    """An estimator of scikit-survival."""

    def survival(self, rows: Ints, horizon: float, notes: Notes) -> Floats:
        """Return the chance of no event by the horizon, in the given rows."""
        model, features = self.model, self.features(rows)
        while _parts(model):
            *steps, last = _parts(model)
            if hasattr(model, "support_"):  # it selects the features for the model inside it
                steps.append(model)
            for step in steps:
                features = step.transform(features)
            model = last
        if not hasattr(model, "predict_survival_function"):
            raise self.refusal(
                "has no survival function. Pass its score as a column; a score has an AUC."
            )
        curves = model.predict_survival_function(features)
        self.require_reach(curves[0].x[-1], horizon)
        time = min(horizon, curves[0].x[-1])
        return np.array([curve(time) if time >= curve.x[0] else 1.0 for curve in curves])


def is_unfitted(value: Any) -> bool:
    """Say whether a value is a scikit-learn classifier or regressor that has never been fitted."""
    if isinstance(value, type) or not comes_from(value, "sklearn") or not hasattr(value, "fit"):
        return False
    if is_survival(value) or hasattr(_first_reader(value), "n_features_in_"):
        return False
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.validation import check_is_fitted

    last = value
    while _parts(last):
        last = _parts(last)[-1]
    try:
        check_is_fitted(last)
    except NotFittedError:
        return True
    return False


def _first_reader(model: Any) -> Any:
    """Return the outermost part of a model that knows its columns or, failing that, the first."""
    while not hasattr(model, "n_features_in_") and _parts(model):
        model = _parts(model)[0]
    return model


def _parts(model: Any) -> list[Any]:
    """Return a pipeline's steps, or the one model inside a wrapper."""
    return _steps(model) or _wrapped(model)


def _steps(model: Any) -> list[Any]:
    """Return the steps of a pipeline that do something."""
    steps = vars(model).get("steps", [])
    return [step for _, step in steps if step is not None and not isinstance(step, str)]


def _wrapped(model: Any) -> list[Any]:
    """Return the one fitted model to which a search or a wrapper hands its work, if it does."""
    own = vars(model)
    is_ensemble = "estimators_" in own or "calibrated_classifiers_" in own
    for name in () if is_ensemble else ("best_estimator_", "estimator_", "regressor_"):
        if name in own:
            return [own[name]]
    return [own["estimator"]] if type(model).__name__ == "FrozenEstimator" else []


def _readers(model: Any, names: list[Any]) -> Iterator[tuple[Any, list[Any] | None]]:
    """Yield each column that a model reads, with the levels of an encoder that gets it raw."""
    own = getattr(model, "__dict__", {})
    if "transformers_" in own:
        for _, step, which in model.transformers_:
            yield from () if step == "drop" else _readers(step, _pick(names, which))
        return
    inner = _given_raw_columns(model, own)
    for part in inner:
        yield from _readers(part, names)
    levels = own.get("categories_", {})
    if not isinstance(levels, dict):
        levels = dict(zip(names, levels, strict=True)) if len(levels) == len(names) else {}
    for name in [] if inner else names:
        yield name, list(levels[name]) if name in levels else None


def _given_raw_columns(model: Any, own: dict[str, Any]) -> list[Any]:
    """Return the parts of a model to which it hands its columns as they are."""
    if "steps" in own:
        # An imputer leaves the levels as they are.
        return [step for step in _steps(model) if not hasattr(step, "statistics_")][:1]
    if "calibrated_classifiers_" in own:
        return [part.estimator for part in model.calibrated_classifiers_]
    if "named_estimators_" in own and not own.get("passthrough"):
        return model.estimators_
    if own.get("_preprocessor") is not None:  # boosted trees encode their own categories
        return [own["_preprocessor"]]
    if "transformer_list" in own:
        return [step for _, step in model.transformer_list if step != "drop"]
    return _wrapped(model) if own and "support_" not in own else []


def _pick(names: list[Any], which: Any) -> list[Any]:
    row = pd.Series(names, names)
    ends = [which.start, which.stop] if isinstance(which, slice) else np.atleast_1d(which)
    by_name = any(isinstance(end, str) for end in ends)
    return list(np.atleast_1d((row.loc if by_name else row.iloc)[which]))


def is_survival(model: Any) -> bool:
    """Say whether an estimator that predicts is scikit-survival's."""
    return any(comes_from(part, "sksurv") and hasattr(part, "predict") for part in parts_of(model))


def parts_of(value: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """Yield every estimator and splitter in ``value``, itself included, fitted or not."""
    seen = set() if seen is None else seen
    if id(value) in seen or isinstance(value, type):
        return
    seen.add(id(value))
    children: Any = value.values() if isinstance(value, dict) else ()
    if isinstance(value, list | tuple):
        children = value
    elif hasattr(value, "get_params") or hasattr(value, "get_n_splits"):
        yield value
        children = getattr(value, "__dict__", {}).values()
    for child in children:
        yield from parts_of(child, seen)

"""Cross-fitting of scikit-learn estimators. scikit-learn is imported only when one is used."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from .._arrays import Floats, Ints
from .._checks import random_stream, show
from .._progress import track
from ..exceptions import EstimationError, InputError
from .solver import MAX_INDEX


@dataclass(frozen=True, eq=False)
class Folds:
    """The fold of each row, and the seed for learners that were given none."""

    of_row: Ints
    count: int
    seed: int

    @classmethod
    def deal(cls, unit: Ints, kind: Ints, count: int, seed: int) -> "Folds":
        """Deal whole sampling units into folds, evenly within each kind of row.

        A unit of mixed rows counts as its highest kind.
        """
        _, unit = np.unique(unit, return_inverse=True)
        unit_kind = np.zeros(unit.max() + 1, dtype=np.intp)
        np.maximum.at(unit_kind, unit, kind)
        rng = random_stream(seed, "folds")
        order = np.lexsort((rng.random(len(unit_kind)), -unit_kind))
        fold = np.empty_like(order)
        fold[order] = np.arange(len(order)) % count
        return cls(fold[unit], count, int(rng.integers(2**31)))


@dataclass(frozen=True, eq=False)
class Learner:
    """An unfitted scikit-learn estimator, with the design columns that it learns from."""

    estimator: Any
    features: Floats
    option: str

    @staticmethod
    def private_copy(estimator: Any, option: str, classify: bool) -> Any:
        """Check that ``estimator`` suits its task, and clone it."""
        if isinstance(estimator, type) or not all(
            hasattr(estimator, method) for method in ("fit", "get_params")
        ):
            raise InputError(
                f"{option} must be a right-hand side such as 'age + ef', or a scikit-learn "
                f"estimator such as RandomForestClassifier(); got {estimator!r}."
            )
        try:
            from sklearn.base import clone, is_classifier
        except ImportError as error:
            raise InputError(
                f"A learner as {option} needs scikit-learn: pip install scikit-learn."
            ) from error
        name = type(estimator).__name__
        if is_classifier(estimator) and not classify:
            raise InputError(
                f"The outcome is not binary, so {option} must be a regressor, not {name}."
            )
        if is_classifier(estimator) and not hasattr(estimator, "predict_proba"):
            raise InputError(
                f"{option}={name} gives no probabilities. Wrap it in CalibratedClassifierCV."
            )
        return clone(estimator)

    @property
    def name(self) -> str:
        """The estimator's class."""
        return type(self.estimator).__name__

    def log_odds(self, outcome: Floats, weights: Floats, folds: Folds) -> Floats:
        """Cross-fit the probability of a 0/1 outcome, and return its logit for every row."""
        probability = self.cross_fit(outcome, weights, folds, classify=True)
        if (outside := (probability < 0) | (probability > 1)).any():
            raise EstimationError(
                f"{self.option}={self.name} predicted {show(probability[outside], 3)}, which are "
                "not probabilities. Use a classifier."
            )
        return np.clip(logit(probability), -MAX_INDEX, MAX_INDEX)

    def cross_fit(
        self, outcome: Floats, weights: Floats, folds: Folds, classify: bool = False
    ) -> Floats:
        """Learn from the first ``len(outcome)`` rows, and predict each row without its fold."""
        predicted = np.empty(len(self.features))
        for fold in track(range(folds.count), "Cross-fitting"):
            held_out = folds.of_row == fold
            train = np.flatnonzero(~held_out[: len(outcome)] & (weights[: len(outcome)] > 0))
            if train.size == 0 or (classify and np.ptp(outcome[train]) == 0):
                raise EstimationError(
                    f"Without one of its folds, {self.option} has no rows, or only one class, to "
                    "learn from. There are too few events or clusters: use a formula instead."
                )
            if not held_out.any():
                continue
            fitted = self._fit(train, outcome[train], weights[train], folds.seed + fold)
            if classify and hasattr(fitted, "predict_proba"):
                predicted[held_out] = fitted.predict_proba(self.features[held_out])[:, 1]
            else:
                predicted[held_out] = np.ravel(fitted.predict(self.features[held_out]))
        if not np.isfinite(predicted).all():
            raise EstimationError(
                f"{self.option}={self.name} gave predictions that are not finite."
            )
        return predicted

    def _fit(self, rows: Ints, outcome: Floats, weights: Floats, seed: int) -> Any:
        from sklearn.base import clone

        estimator = clone(self.estimator)
        unseeded = [
            name
            for name, value in estimator.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, seed % 2**31))
        relative = weights / weights.min()
        options = {}
        if relative.max() > 1 + 1e-12:
            if (keyword := _weight_keyword(estimator)) is not None:
                options[keyword] = weights / weights.mean()
            elif relative.max() < 100 and np.allclose(relative, relative.round(), rtol=0):
                copies = relative.round().astype(np.intp)
                rows, outcome = rows.repeat(copies), outcome.repeat(copies)
            else:
                raise InputError(
                    f"{self.option}={self.name} takes no sample_weight, and this analysis weights "
                    "its rows (by survey weights, a training split or the tilt of an outcome that "
                    "is not binary). Use a learner whose fit() accepts sample_weight."
                )
        try:
            return estimator.fit(self.features[rows], outcome, **options)
        except ValueError as error:
            raise EstimationError(f"{self.option}={self.name} failed to fit: {error}") from error


def _weight_keyword(estimator: Any) -> str | None:
    """Return the argument of ``fit`` that carries row weights, looking into pipelines."""
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        inner = _weight_keyword(last)
        return None if inner is None else f"{name}__{inner}"
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        return _weight_keyword(estimator.estimator)
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None

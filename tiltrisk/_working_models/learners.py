"""Cross-fitting of scikit-learn estimators. scikit-learn is imported only when one is used."""

import hashlib
import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from .._common.arrays import Floats, Ints
from .._common.checks import random_stream, show
from .._common.progress import track
from .._predictions.from_sklearn import parts_of
from ..exceptions import EstimationError, InputError
from .solver import MAX_INDEX


@dataclass(frozen=True, eq=False)
class Folds:
    """The fold of each row, and the seed for learners that were given none.

    ``kept`` holds each learner's cross-fitted log odds by the weights that it had, for an analysis
    that runs the same replicates several times. It is None unless they are `keeping`.
    """

    of_row: Ints
    count: int
    seed: int
    kept: dict[tuple[str, bytes], Floats] | None = None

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

    def keeping(self) -> "Folds":
        """Return a copy of the folds that keeps every cross-fitted result."""
        return replace(self, kept={})


@dataclass(frozen=True, eq=False)
class Learner:
    """An unfitted scikit-learn estimator, with the design columns that it learns from.

    ``routed`` says that the user had switched on scikit-learn's metadata routing.
    """

    estimator: Any
    features: Floats
    option: str
    routed: bool

    @classmethod
    def checked(cls, estimator: Any, features: Floats, option: str, classify: bool) -> "Learner":
        """Check that ``estimator`` suits its task, and clone it."""
        if isinstance(estimator, type) or not all(
            hasattr(estimator, method) for method in ("fit", "get_params")
        ):
            raise InputError(
                f"{option} must be a right-hand side such as 'age + ef', or a scikit-learn "
                f"estimator such as RandomForestClassifier(); got {estimator!r}."
            )
        try:
            from sklearn import get_config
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
        # A stack's default last step gives probabilities, but does not exist until it is fitted.
        is_stack = getattr(estimator, "final_estimator", 0) is None
        if is_classifier(estimator) and not (is_stack or hasattr(estimator, "predict_proba")):
            raise InputError(
                f"{option}={name} gives no probabilities. Wrap it in CalibratedClassifierCV."
            )
        if features.size == 0:
            raise InputError(
                f"The learner in {option} needs at least one covariate in the formula."
            )
        return cls(clone(estimator), features, option, get_config()["enable_metadata_routing"])

    @property
    def name(self) -> str:
        """The estimator's class."""
        return type(self.estimator).__name__

    def log_odds(self, outcome: Floats, weights: Floats, folds: Folds) -> Floats:
        """Cross-fit the probability of a 0/1 outcome, and return its logit for every row."""
        if folds.kept is None:
            return self._log_odds(outcome, weights, folds)
        key = self.option, hashlib.sha256(weights.tobytes()).digest()
        if key not in folds.kept:
            folds.kept[key] = self._log_odds(outcome, weights, folds)
        return folds.kept[key]

    def _log_odds(self, outcome: Floats, weights: Floats, folds: Folds) -> Floats:
        probability = self.cross_fit(outcome, weights, folds, classify=True)
        if (outside := (probability < 0) | (probability > 1)).any():
            raise EstimationError(
                f"{self.option}={self.name} predicted {show(probability[outside], 3)}, which are "
                "not probabilities. Give from_formula a classifier."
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
                    "learn from. There are too few events or clusters: give from_formula a "
                    "right-hand side instead."
                )
            if not held_out.any():
                continue
            fitted = self.fit(train, outcome[train], weights[train], folds.seed + fold)
            predicted[held_out] = predicted_by(fitted, self.features[held_out], classify)
        if not np.isfinite(predicted).all():
            raise EstimationError(
                f"{self.option}={self.name} gave predictions that are not finite."
            )
        return predicted

    def fit(self, rows: Ints, outcome: Floats, weights: Floats, seed: int) -> Any:
        """Return a copy of the estimator that is fitted to the given rows, with their weights."""
        from sklearn import config_context
        from sklearn.base import clone

        estimator, options, routed = clone(self.estimator), {}, False
        for part in parts_of(estimator):
            if getattr(part, "random_state", 0) is None:
                part.random_state = seed % 2**31
        relative = weights / weights.min()
        if relative.max() > 1 + 1e-12:
            keyword = _weight_keyword(estimator)
            if keyword is None and self.routed:
                keyword, routed = "sample_weight", True
            if keyword is not None:
                options[keyword] = weights / weights.mean()
            elif relative.max() < 100 and np.allclose(relative, relative.round(), rtol=0):
                origin = np.arange(len(rows)).repeat(relative.round().astype(np.intp))
                self._keep_copies_together(estimator, self.features[rows], outcome, origin)
                rows, outcome = rows[origin], outcome[origin]
            else:
                raise self._unweighted()
        try:
            with config_context(enable_metadata_routing=routed):
                return estimator.fit(self.features[rows], outcome, **options)
        except (TypeError, ValueError) as error:
            if routed and "sample_weight" in str(error):
                raise self._unweighted() from error
            raise EstimationError(f"{self.option}={self.name} failed to fit: {error}") from error

    def _unweighted(self) -> InputError:
        return InputError(
            f"{self.option}={self.name} takes no sample_weight, or does not pass it on to the "
            "model inside it, and this analysis weights its rows (by survey weights, censoring, "
            "a training split or the tilt of an outcome that is not binary). Give from_formula a "
            "learner whose fit() accepts sample_weight, with any pipeline outermost."
        )

    def _keep_copies_together(
        self, estimator: Any, features: Floats, outcome: Floats, origin: Ints
    ) -> None:
        """Fix the learner's own folds, so that it is never tested on a copy of a training row."""
        from sklearn.base import is_classifier
        from sklearn.model_selection import check_cv

        last = estimator.steps[-1][1] if hasattr(estimator, "steps") else estimator
        for part in parts_of(estimator):
            if part is last and hasattr(part, "cv"):
                splitter = check_cv(part.cv, outcome, classifier=is_classifier(part))
                folds = [
                    tuple(np.flatnonzero(np.isin(origin, side)) for side in split)
                    for split in splitter.split(features, outcome)
                ]
            elif hasattr(part, "get_params") and (
                hasattr(part, "cv") or getattr(part, "early_stopping", False) is True
            ):
                raise InputError(
                    f"{self.option}={self.name} takes no sample_weight, so rows would be "
                    "repeated, and their copies would leak across the folds of its "
                    f"{type(part).__name__}. Give from_formula a learner whose fit() accepts "
                    "sample_weight, or use cov_type='sandwich'."
                )
        if hasattr(last, "cv"):
            last.cv = folds


def predicted_by(fitted: Any, features: Floats, classify: bool) -> Floats:
    """Return a fitted estimator's probability of the event, or else its predicted value."""
    if classify and hasattr(fitted, "predict_proba"):
        return fitted.predict_proba(features)[:, 1]
    return np.ravel(fitted.predict(features))


def _weight_keyword(estimator: Any) -> str | None:
    """Return the argument of ``fit`` that carries row weights to every model inside, if any."""
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = _weight_keyword(last)
        return None if inner is None else f"{name}__{inner}"
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        return _weight_keyword(estimator.estimator)
    inside = [part for _, part in getattr(estimator, "estimators", [])]
    inside += [
        getattr(estimator, name, None) for name in ("estimator", "final_estimator", "regressor")
    ]
    inside = [part for part in inside if hasattr(part, "fit")]
    if hasattr(estimator, "bootstrap"):  # bagging draws its rows by weight
        inside = []
    if any(_weight_keyword(part) != "sample_weight" for part in inside):
        return None
    passes_on = bool(inside) and inspect.getfullargspec(inspect.unwrap(estimator.fit)).varkw
    return "sample_weight" if passes_on or has_fit_parameter(estimator, "sample_weight") else None

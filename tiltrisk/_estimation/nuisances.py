"""The working models under one block of row weights, each fitted when it is first needed."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._cached import Forgetful, cached
from .._checks import count
from .._nuisance.balancing import Balancer
from .._nuisance.fits import Fit, LogisticFit, StoredFit
from .._nuisance.learners import Folds
from .._nuisance.solver import MAX_INDEX
from ..exceptions import EstimationError
from .study import Quantity, Study, WorkingModel


@dataclass(frozen=True, eq=False)
class Nuisances(Forgetful):
    """The fits that do not depend on eta, and the solvers for those that do.

    ``weights`` has a row for each replicate. ``full`` is the full sample's fit, from which the
    replicates start. ``trim`` is a floor on the selection probability.
    """

    study: Study
    weights: Floats
    folds: Folds | None = None
    trim: float | None = None
    full: "Nuisances | None" = None

    def __getstate__(self) -> dict[str, object]:
        fits: dict[str, object] = {
            name: vars(self)[name] for name in ("outcome", "selection") if name in vars(self)
        }
        return {**super().__getstate__(), **fits}

    def reweighted(self, weights: Floats) -> "Nuisances":
        """Return the same working models under other row weights."""
        return Nuisances(self.study, weights, self.folds, self.trim, self)

    @cached
    def outcome(self) -> Fit:
        """The logit of g = Pr[Y = 1 | X, S = 1], for a binary outcome."""
        return self._log_odds("outcome", self.study.outcome_model, self.study.outcome)

    @cached
    def selection(self) -> Fit:
        """The logit of p = Pr[S = 1 | X]."""
        return self._log_odds("selection", self.study.selection_model, self.study.in_source)

    def _log_odds(self, name: str, model: WorkingModel, outcome: Floats) -> Fit:
        if model.learner is not None:
            assert self.folds is not None
            fitted = [model.learner.log_odds(outcome, w, self.folds) for w in self.weights]
            return StoredFit(np.array(fitted))
        near = None if self.full is None else getattr(self.full, name)
        penalty = self.study.smoothing[name].penalty
        return LogisticFit(model.design, outcome, self.weights, penalty, near)

    @cached
    def outcome_odds(self) -> Floats:
        """The odds g / (1 - g) in every row."""
        index = np.clip(self.outcome.index(slice(None)), -MAX_INDEX, MAX_INDEX)
        return np.exp(index, out=index)

    @cached
    def selection_odds(self) -> Floats:
        """(1 - p) / p in the source rows, after any trimming."""
        rows = self.study.source_rows
        index = np.clip(self.selection.index(rows), -MAX_INDEX, MAX_INDEX)
        if self.trim is not None:
            return np.minimum(np.exp(-index), self.odds_ceiling)
        if impossible := int(((index == -MAX_INDEX) & (self.weights[:, rows] > 0)).sum()):
            raise EstimationError(
                f"selection_model gives a probability of 0 to {count(impossible, 'source row')}, "
                "which makes the weight infinite. Use a smoother learner (for example, a larger "
                "min_samples_leaf), or set a floor with fit(trim=0.01)."
            )
        return np.exp(-index)

    @property
    def odds_ceiling(self) -> float:
        """The largest value of (1 - p) / p that trimming allows."""
        return np.inf if self.trim is None else (1 - self.trim) / self.trim

    @cached
    def weighted_odds(self) -> Floats:
        """The part of a target row's case mass that is free of eta."""
        rows = self.study.target_rows
        return self.weights[:, rows] * self.outcome_odds[:, rows]

    @cached
    def weighted_residual(self) -> Floats:
        """The part of a source row's augmented case mass that is free of eta."""
        rows, outcome = self.study.source_rows, self.study.outcome
        odds = self.outcome_odds[:, rows]
        residual = (outcome - (1 - outcome) * odds) * (1 + odds)
        return self.weights[:, rows] * self.selection_odds * residual

    @cached
    def fixed_totals(self) -> dict[tuple[Quantity, bool], Floats]:
        """A store for the parts of totals that are the same at every eta."""
        return {}

    @cached
    def normaliser(self) -> Balancer:
        """The solver for c = E[exp(eta q(Y)) | X, S = 1]."""
        penalty = self.study.smoothing["tilt"].penalty
        return Balancer(self.study.outcome_model.design, self.weights, False, penalty)

    @cached
    def moments(self) -> Balancer:
        """The solver for the just-identified a(X, theta; eta)."""
        return Balancer(self.study.selection_model.design, self.weights, True)

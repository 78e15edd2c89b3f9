"""The working models under one block of row weights, each fitted when it is first needed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.cached import Forgetful, cached, cached_in_origin, is_computed
from .._common.checks import count
from .._working_models.balancing import Balancer
from .._working_models.censoring import Censoring
from .._working_models.learners import Folds
from .._working_models.regressions import Fit, LogisticFit, StoredFit
from .._working_models.solver import MAX_INDEX
from .._working_models.specification import Specification
from ..exceptions import EstimationError
from ..gmm._moments import Moments
from . import equations
from .odds import OutcomeOdds
from .standing import StandingRows
from .study import Study

_MANY_ROWS = 10_000  # from which the short cuts pay


@dataclass(frozen=True, eq=False)
class WorkingModels(Forgetful):
    """The working models' fits that are free of eta, and the solvers for the fits that are not.

    ``weights`` has a row for each replicate. ``full`` is the full sample's fit, from which the
    replicates start. ``trim`` is a floor on the selection probability. ``offset`` is added to eta
    in each row. Models that differ only in their offset or their prediction share the fits of one
    ``origin``.
    """

    study: Study
    weights: Floats
    folds: Folds | None = None
    trim: float | None = None
    full: "WorkingModels | None" = None
    offset: Floats | None = None
    origin: "WorkingModels | None" = None

    @classmethod
    def of(
        cls, study: Study, n_folds: int, seed: int, trim: float | None = None
    ) -> "WorkingModels":
        """Return the full sample's working models, with folds if there is a learner."""
        folds = None
        if study.outcome_model.learner or study.selection_model.learner:
            kind = np.zeros(study.n_rows, dtype=np.intp)
            kind[study.source_rows] = 1 + study.outcome.values * study.outcome.has_masses
            folds = Folds.deal(study.sampling.unit, kind, n_folds, seed)
        return cls(study, study.weights[None], folds, trim, offset=study.offset)

    @property
    def takes_short_cuts(self) -> bool:
        """Whether the short cuts of equations.py are used: for replicates, and for large data."""
        return self.full is not None or self.study.n_rows >= _MANY_ROWS

    def __getstate__(self) -> dict[str, object]:
        fits = [name for name in ("outcome", "selection") if is_computed(self, name)]
        return super().__getstate__() | {name: getattr(self, name) for name in fits}

    def reweighted(self, weights: Floats) -> "WorkingModels":
        """Return the same working models under other row weights."""
        return replace(self, weights=weights, full=self, origin=None)

    def fitted_on(self, part: Study) -> "WorkingModels":
        """Return the working models that learned from only a part of the source."""
        weights = self.study.weights.copy()
        weights[np.setdiff1d(np.arange(self.study.n_source), part.places)] = 0.0
        return self.reweighted(weights[None])

    def shifted(self, offset: Floats) -> "WorkingModels":
        """Return the same fits with a further offset to eta."""
        return self.sharing(offset=offset if self.offset is None else self.offset + offset)

    def sharing(self, **changes: Any) -> "WorkingModels":
        """Return the same fitted models, with changes that do not affect the fits."""
        return replace(self, origin=self.origin or self, **changes)

    def has_fitted(self, name: str) -> bool:
        """Say whether the "outcome" or the "selection" model has been needed yet."""
        return is_computed(self.origin or self, name)

    @cached_in_origin
    def censoring(self) -> Censoring | None:
        """The fit of G, if anyone is censored before the horizon."""
        outcome = self.study.outcome
        if self.full is None:
            return outcome.own_censoring
        return outcome.censoring(self.weights[:, self.study.source_rows], outcome.own_censoring)

    @cached_in_origin
    def outcome_weights(self) -> Floats:
        """The weights of every sum that reads Y: the rows' own, times v in the source."""
        if self.censoring is None:
            return self.weights
        weights = self.weights.copy()
        weights[:, self.study.source_rows] *= self.censoring.factors
        return weights

    @cached_in_origin
    def outcome(self) -> Fit:
        """The logit of g = Pr[Y = 1 | X, S = 1], for a binary outcome."""
        model, values = self.study.outcome_model, self.study.outcome.values
        return self._log_odds("outcome", model, values, self.outcome_weights)

    @cached_in_origin
    def selection(self) -> Fit:
        """The logit of p = Pr[S = 1 | X]."""
        model, values = self.study.selection_model, self.study.in_source
        return self._log_odds("selection", model, values, self.weights)

    def _log_odds(self, name: str, model: Specification, outcome: Floats, weights: Floats) -> Fit:
        if model.given is not None:
            return model.given
        if model.learner is not None:
            assert self.folds is not None
            learned = [model.learner.log_odds(outcome, row, self.folds) for row in weights]
            return StoredFit(np.array(learned))
        near = None if self.full is None else getattr(self.full, name)
        penalty = self.study.smoothing[name].penalty
        return LogisticFit(model.design, outcome, weights, penalty, near)

    @cached_in_origin
    def log_odds(self) -> Floats:
        """The logit of g in every row, kept finite."""
        return np.clip(self.outcome.index(slice(None)), -MAX_INDEX, MAX_INDEX)

    @cached_in_origin
    def selection_odds(self) -> Floats:
        """(1 - p) / p in the source rows, after any trimming."""
        rows = self.study.source_rows
        index = np.clip(self.selection.index(rows), -MAX_INDEX, MAX_INDEX)
        if self.trim is not None:
            return np.minimum(equations.inverse_odds(index), self.odds_ceiling)
        if impossible := int(((index == -MAX_INDEX) & (self.weights[:, rows] > 0)).sum()):
            raise EstimationError(
                "from_formula's selection_model gives a probability of 0 to "
                f"{count(impossible, 'source row')}, which makes the weight infinite. Use a "
                "smoother learner (for example, a larger min_samples_leaf), or set a floor with "
                "fit(trim=0.01)."
            )
        return equations.inverse_odds(index)

    @property
    def odds_ceiling(self) -> float:
        """The largest value of (1 - p) / p that trimming allows."""
        return np.inf if self.trim is None else (1 - self.trim) / self.trim

    @cached_in_origin
    def untilted_odds(self) -> Floats:
        """G / (1 - g) in every row."""
        return np.exp(self.log_odds)

    @cached
    def odds(self) -> OutcomeOdds:
        """The outcome's odds with any offset, for the fused masses."""
        return OutcomeOdds(self.study, self.outcome_weights, self.untilted_odds, self.offset)

    def standing(self, first: int, stop: int) -> StandingRows:
        """Return a run of the rows that count without a weight w, with its cached values."""
        if (first, stop) not in self._standing:
            self._standing[first, stop] = StandingRows(
                slice(first, stop), self.outcome_weights, self.weights
            )
        return self._standing[first, stop]

    @cached_in_origin
    def _standing(self) -> dict[tuple[int, int], StandingRows]:
        return {}

    @cached_in_origin
    def expected_censoring_weights(self) -> Floats:
        """The censoring weight that each source row would have, as a case and as a non-case."""
        outcome = self.study.outcome
        if self.censoring is None:
            return np.broadcast_to(1.0, (2, self.study.n_source))
        return self.censoring.expected_factors(outcome.values == 1, outcome.weights)

    @cached
    def normaliser(self) -> Balancer:
        """The solver for c = E[exp(eta q(Y)) | X, S = 1]."""
        penalty = self.study.smoothing["tilt"].penalty
        return Balancer.of_source(self.study.outcome_model.design, self.weights, penalty)

    @cached_in_origin
    def moments(self) -> Moments:
        """The solver for the just-identified a(X, theta; eta)."""
        design, table = self.study.selection_model.design, self.study.table
        means = None if table is None else table.means
        return Moments(design, self.outcome_weights, means, is_fused=self.takes_short_cuts)

"""The joint fit of a model's target, in each of its completed data sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, softmax

from .._common.arrays import Floats
from .._common.lazy import mapped
from .._estimation.grid import centred_log_odds
from .._estimation.study import Study
from .._fit.requests import Method
from .._inputs.preparing import DataSet
from ..exceptions import EstimationError
from .normal_tilt import NormalTilt
from .posterior import Outcomes, Posterior, Term, TiltEstimate, fit_posterior, pooled_tilt
from .tilt_regression import Coefficients, TiltRegression

_MOST_ROUNDS = 50  # of weighting the completed sets
_SETTLED = 0.003  # standard deviations, by which a last round may still move the tilt


class _Set(NamedTuple):
    """One completed data set's regression, and the terms that need no weights for the sets."""

    regression: TiltRegression
    terms: list[Term]


@dataclass(frozen=True, eq=False)
class JointFit:
    """The pooled tilt, and each set's other coefficients given the tilt. It holds no rows."""

    method: Method
    tilt: TiltEstimate
    coefficients: tuple[Coefficients, ...]

    @classmethod
    def of(
        cls, sets: Sequence[DataSet], method: Method, prior: NormalTilt | None, pilot: Study
    ) -> "JointFit":
        """Fit the source and a pilot together."""

        def read(data: DataSet) -> _Set:
            study = data.study
            regression = _regression(study, method, prior)
            source = study.among(np.arange(study.n_source), "source", study.outcome)
            return _Set(regression, [Outcomes(regression, source, is_tilted=False)])

        posteriors = _with_pilot(mapped(read, sets), pilot)
        tilt = pooled_tilt([each.tilt for each in posteriors])
        return cls(method, tilt, tuple(each.coefficients for each in posteriors))

    def applied_to(self, sets: Sequence[DataSet]) -> Sequence[DataSet]:
        """Return the data sets that were fitted, with this fit as their outcome model."""

        def given(data: DataSet, coefficients: Coefficients) -> DataSet:
            regression = _regression(data.study, self.method, None)
            return data._replace(study=regression.study_given(coefficients))

        return mapped(given, sets, self.coefficients)


def _regression(study: Study, method: Method, prior: NormalTilt | None) -> TiltRegression:
    return TiltRegression(method.start(study)[0], centred_log_odds(study), prior)


def _with_pilot(sets: Sequence[_Set], pilot: Study) -> list[Posterior]:
    """Fit each set, with a pilot's outcomes as one more term.

    The target was imputed without its outcomes, so a pilot row's likelihood is the mean of its
    likelihoods in the sets. That is maximised as in the EM algorithm: a row counts in each set by
    how well its imputed values explain its outcome at the fitted tilt, until the tilt settles.
    """
    outcome = pilot.outcome
    # Against a prior the pilot must weigh as its effective size.
    weights = outcome.row_weights * outcome.weights.sum() / (outcome.weights @ outcome.weights)
    signs = (2 * outcome.values - 1) * (outcome.weights > 0)
    shares, before = np.ones((len(sets), pilot.n_rows)), np.full(2, np.inf)
    for _ in range(_MOST_ROUNDS):
        posteriors, fitted, columns = [], [], []
        for (regression, terms), share in zip(sets, shares, strict=True):
            own = replace(pilot, outcome=replace(outcome, row_weights=weights * share))
            term = Outcomes(regression, own, is_tilted=True)
            posteriors.append(_fit(regression, [*terms, term]))
            fitted.append(term.log_odds.at(posteriors[-1].mode))
            columns.append(regression.tilt_columns(pilot.places))
        tilts = [each.tilt for each in posteriors]
        pooled = pooled_tilt(tilts)
        moved = np.abs(pooled.estimate - before)
        if len(sets) == 1 or (moved <= _SETTLED * pooled.covariance.diagonal() ** 0.5).all():
            break
        to_pooled: Floats = np.array(
            [x @ (pooled.estimate - own.estimate) for x, own in zip(columns, tilts, strict=True)]
        )
        shares = len(sets) * softmax(log_expit(signs * (fitted + to_pooled)), axis=0)
        before = pooled.estimate
    return posteriors


def _fit(regression: TiltRegression, terms: list[Term]) -> Posterior:
    posterior = fit_posterior(regression, terms)
    if posterior is None:
        raise EstimationError(
            "The pilot cannot tell eta from its slope: its predictions hardly vary, or they "
            "separate its outcomes. Give a prior, or wait for more outcomes."
        )
    return posterior

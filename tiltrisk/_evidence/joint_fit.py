"""The joint fit of a model's target, in each of its completed data sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, softmax

from .._common.arrays import Floats, expit
from .._common.checks import show
from .._common.lazy import mapped
from .._estimation.grid import centred_log_odds
from .._estimation.study import Study
from .._fit.requests import Method
from .._inputs.preparing import DataSet
from .._working_models.regressions import LogisticFit
from ..exceptions import EstimationError
from .departures import BEND_EVENTS, bend
from .informed_model import departures_of_groups, on_ridge, with_joint_fit
from .normal_tilt import NormalTilt
from .posterior import Outcomes, Posterior, Term, TiltEstimate, fit_posterior, pooled_tilt
from .prevalence import MeanRisk, Observation
from .ridge import Expansion, Ridge
from .tilt_regression import Coefficients, LogOdds, TiltRegression

_MOST_ROUNDS = 50  # of weighting the completed sets
_SETTLED = 0.003  # standard deviations, by which a last round may still move the tilt
_MOST_MISSING = 0.95  # of the information
_NOTABLE_BEND = 0.1
_BEYOND_CHANCE = 11.34  # the 99% point of chi-squared on 3 df
_NO_PILOT_FIT = (
    "The pilot cannot tell eta from its slope: its predictions hardly vary, or they separate its "
    "outcomes. Give a prior, or wait for more outcomes."
)
_NO_PREVALENCE_FIT = (
    "No tilt within reach of the prior gives that prevalence. Check the prediction's units and "
    "signs against its publication, and give a prior such as new_study()."
)


class _Set(NamedTuple):
    """One completed data set's regression, its source's outcomes, and any known prevalence."""

    regression: TiltRegression
    source: Outcomes
    mean_risk: MeanRisk | None

    def fit(self, *more: Term, start: Floats | None = None) -> "_Fitted":
        """Return the data set's posterior, with any further terms."""
        terms = [self.source, *more] + ([] if self.mean_risk is None else [self.mean_risk])
        posterior = fit_posterior(self.regression, terms, start=start)
        if posterior is None:
            fit = self.regression.models.outcome
            separated = fit.separated_columns() if isinstance(fit, LogisticFit) else []
            message = _NO_PILOT_FIT if self.mean_risk is None else _NO_PREVALENCE_FIT
            if separated:
                message += f" The outcome model is also separated along {show(separated)}."
            raise EstimationError(message)
        if self.mean_risk is None:
            return _Fitted(posterior, None)
        return _Fitted(posterior, Expansion.of(self.regression, self.mean_risk, posterior))


class _Fitted(NamedTuple):
    posterior: Posterior
    expansion: Expansion | None


class Bend(NamedTuple):
    """The size of a fitted bend, as a root mean square in log odds, and its Wald statistic."""

    size: float
    chi_squared: float

    @classmethod
    def of(cls, regression: TiltRegression, posterior: Posterior) -> "Bend":
        """Measure the first of a regression's departures."""
        columns, study = regression.departures[0], regression.models.study
        first = len(posterior.mode) - 2 - sum(each.width for each in regression.departures)
        own = slice(first, first + columns.width)
        delta = posterior.mode[2:][own]
        per_tilt, root = posterior.coefficients.per_tilt[own], posterior.coefficients.root[own]
        covariance = root @ root.T + per_tilt @ posterior.tilt.covariance @ per_tilt.T
        rows = study.target_rows
        size = np.average(columns.times(delta)[rows] ** 2, weights=study.weights[rows]) ** 0.5
        return cls(float(size), float(delta @ np.linalg.pinv(covariance) @ delta))

    @property
    def is_clear(self) -> bool:
        """Whether the bend is beyond chance, and large enough to matter."""
        return self.size > _NOTABLE_BEND and self.chi_squared > _BEYOND_CHANCE


@dataclass(frozen=True, eq=False)
class JointFit:
    """The pooled tilt, each set's other coefficients given the tilt, and any ridge.

    ``prior`` and ``prevalence`` are kept for a later fit with more departures. ``bend`` is that
    of a large pilot's calibration curve. ``separated`` names the outcome model's columns along
    which the outcomes are separated. It holds no rows.
    """

    method: Method
    prior: NormalTilt | None
    prevalence: Observation | None
    tilt: TiltEstimate
    coefficients: tuple[Coefficients, ...]
    ridge: Ridge | None
    bend: Bend | None
    separated: tuple[str, ...]

    @classmethod
    def of(
        cls,
        sets: Sequence[DataSet],
        method: Method,
        prior: NormalTilt | None,
        pilot: Study | None,
        prevalence: Observation | None = None,
    ) -> "JointFit":
        """Fit any source, any pilot and any known prevalence together."""
        has_bend = pilot is not None and pilot.outcome.information[0] >= BEND_EVENTS

        def read(data: DataSet) -> _Set:
            study = data.study
            regression = _regression(study, method, prior, has_bend)
            source = study.among(np.arange(study.n_source), "source", study.outcome)
            mean_risk = None if prevalence is None else MeanRisk(regression, prevalence)
            return _Set(regression, Outcomes(regression, source, is_tilted=False), mean_risk)

        each = mapped(read, sets)
        missing: Floats
        if pilot is None:
            fitted, missing = [one.fit() for one in each], np.zeros((2, 2))
        else:
            fitted, missing = _with_pilot(each, pilot)
        tilt = pooled_tilt([one.posterior.tilt for one in fitted])
        shortfall = _shortfall(tilt, [one.posterior.tilt for one in fitted], missing)
        expansions = [one.expansion for one in fitted if one.expansion is not None]
        return cls(
            method,
            prior,
            prevalence,
            replace(tilt, covariance=tilt.covariance + shortfall),
            tuple(one.posterior.coefficients for one in fitted),
            Ridge.pooled(expansions, shortfall) if expansions else None,
            Bend.of(each[0].regression, fitted[0].posterior) if has_bend else None,
            fitted[0].posterior.separated,
        )

    def applied_to(self, sets: Sequence[DataSet]) -> Sequence[DataSet]:
        """Return the data sets that were fitted, with this fit as their outcome model."""

        def given(k: int, data: DataSet) -> DataSet:
            regression = _regression(data.study, self.method, None, self.bend is not None)
            study = with_joint_fit(regression, self.coefficients[k])
            if self.ridge is not None:
                study = on_ridge(study, self.ridge, self.tilt.estimate[0], self.ridge.roots[k])
            return data._replace(study=study)

        return mapped(given, range(len(sets)), sets)


def _regression(
    study: Study, method: Method, prior: NormalTilt | None, has_bend: bool
) -> TiltRegression:
    departures = [bend(study)] if has_bend else []
    departures += departures_of_groups(study)
    return TiltRegression(method.start(study)[0], centred_log_odds(study), prior, tuple(departures))


def _with_pilot(sets: Sequence[_Set], pilot: Study) -> tuple[list[_Fitted], Floats]:
    """Fit each set, with a pilot's outcomes as one more term.

    The target was imputed without its outcomes, so a pilot row's likelihood is the mean of its
    likelihoods in the sets. That is maximised as in the EM algorithm: a row counts in each set by
    how well its imputed values explain its outcome at the pooled fit, until the tilt settles.

    The second result is how the tilt would vary with the values that the pilot lacks.
    """
    outcome = pilot.outcome
    # Against a prior the pilot must weigh as its effective size.
    weights = outcome.row_weights * outcome.weights.sum() / (outcome.weights @ outcome.weights)
    pilot = replace(pilot, outcome=replace(outcome, row_weights=weights))
    signs = (2 * outcome.values - 1) * (outcome.weights > 0)
    shares: Floats = np.ones((len(sets), pilot.n_rows))
    before = np.full(2, np.inf)
    starts: list[Floats | None] = [None] * len(sets)
    for _ in range(_MOST_ROUNDS):
        fitted, log_odds, influences = [], [], []
        for one, share, start in zip(sets, shares, starts, strict=True):
            term = Outcomes(one.regression, pilot, is_tilted=True, shares=share)
            fitted.append(one.fit(term, start=start))
            log_odds.append(term.log_odds)
            residuals = outcome.values - expit(term.log_odds.at(fitted[-1].posterior.mode))
            influences.append(fitted[-1].posterior.per_score @ term.log_odds.matrix.T * residuals)
        pooled = pooled_tilt([each.posterior.tilt for each in fitted])
        moved = np.abs(pooled.estimate - before)
        if len(sets) == 1 or (moved <= _SETTLED * pooled.covariance.diagonal() ** 0.5).all():
            break
        modes = [each.posterior.mode for each in fitted]
        shares = _shares(log_expit(signs * _at_pooled(log_odds, modes)))
        before, starts = pooled.estimate, list(modes)
    chances = shares / len(sets)
    deviations = influences - np.einsum("si,sai->ai", chances, influences)
    mass = chances * pilot.outcome.weights
    return fitted, np.einsum("si,sai,sbi->ab", mass, deviations, deviations)


def _at_pooled(log_odds: list[LogOdds], modes: list[Floats]) -> Floats:
    """Return each set's log odds at the mean of the sets' coefficients.

    At its own, a set that ran high would draw the events to itself and run higher, as the classes
    of a mixture do. Only sets with the same columns can be averaged.
    """
    sizes = {len(mode) for mode in modes}
    means = {size: np.mean([m for m in modes if len(m) == size], axis=0) for size in sizes}
    return np.array([each.at(means[each.matrix.shape[1]]) for each in log_odds])


def _shares(log_likelihoods: Floats) -> Floats:
    """Return how much each row counts in each set, with a mean of 1 over the m sets.

    A row's share is its likelihood in the set, over its mean likelihood. But the logarithm of a
    mean of m draws is too low, by their squared coefficient of variation over 2 m, which would
    flatten the slope. The second factor adds the derivative of that.
    """
    m = len(log_likelihoods)
    shares = m * softmax(log_likelihoods, axis=0)
    return shares * np.maximum(1 + (shares - np.mean(shares**2, axis=0)) / (m - 1), 0)


def _shortfall(pooled: TiltEstimate, each: list[TiltEstimate], missing: Floats) -> Floats:
    """Return what Rubin's rules leave out, because the sets were weighted at one fixed tilt.

    ``missing`` is B. With the complete data's covariance W, the fraction of missing information is
    G = B W^-1, and the observed information gives the covariance (I - G)^-1 W (Louis 1982). Rubin's
    rules add to W only the variance between the sets, which is about B.
    """
    within = np.mean([one.covariance for one in each], axis=0)
    complete, between = within - pooled.sandwich_excess, pooled.covariance - within
    variances, axes = np.linalg.eigh(complete)
    root = axes * np.sqrt(np.maximum(variances, 0))
    inverse = np.linalg.pinv(root, rcond=1e-7)
    fractions, directions = np.linalg.eigh(inverse @ missing @ inverse.T)
    fractions, to_own = np.clip(fractions, 0, _MOST_MISSING), directions.T @ inverse
    counted = np.minimum((to_own @ between @ to_own.T).diagonal(), fractions)
    directions = root @ directions
    return directions * (fractions / (1 - fractions) - counted) @ directions.T

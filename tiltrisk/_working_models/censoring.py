"""The chance G of being still uncensored, and the weights v = known / G(min(T, horizon)-).

G is a step function of time, so every sum over a risk set is a cumulative sum over sorted rows.
"""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Bools, Floats, Ints
from .._common.cached import Forgetful, cached
from .._common.linear import solve_linear
from .._designs.design import Design
from .._designs.regressors import Regressors

_MAX_STEPS = 100
_DECREMENT = 1e-14  # per unit of censored weight


@dataclass(frozen=True, eq=False)
class FollowUp(Forgetful):
    """The source's times, which of them are censorings, and any covariates of a Cox model.

    A step is a distinct time of censoring before the horizon. At a tied time events come first.
    """

    times: Floats
    censored: Bools
    horizon: float
    design: Design | None = None

    @cached
    def lost(self) -> Bools:
        """The rows whose outcome at the horizon is not known."""
        return self.censored & (self.times < self.horizon)

    @cached
    def step_times(self) -> Floats:
        """The time of each step."""
        rows, first = self._leaving
        return self.times[rows[first]]

    @cached
    def steps(self) -> Ints:
        """The number of steps at which each row is at risk of censoring."""
        places = np.empty(len(self.times), dtype=np.intp)
        places[self._order] = np.searchsorted(self.step_times, self.times[self._order])
        return places + self.lost

    @cached
    def _order(self) -> Ints:
        return np.argsort(self.times)

    @cached
    def _at_risk(self) -> tuple[Ints, Ints]:
        """The rows from the longest followed down, and the last of them at risk at each step."""
        leaving = np.bincount(self.steps, minlength=len(self.step_times) + 1)
        order = self._order[np.argsort(self.steps[self._order], kind="stable")][::-1]
        return order, len(order) - np.cumsum(leaving)[:-1] - 1

    @cached
    def _leaving(self) -> tuple[Ints, Ints]:
        """The lost rows in order of time, and the first of them at each step."""
        rows = self._order[self.lost[self._order]]
        return rows, np.flatnonzero(np.diff(self.times[rows], prepend=-1.0))

    def sum_at_risk(self, values: Floats) -> Floats:
        """Sum each row of ``values`` over the risk set of each step."""
        order, last = self._at_risk
        ordered = np.take(values, order, axis=-1)
        return np.take(np.cumsum(ordered, axis=-1, out=ordered), last, axis=-1)

    def sum_lost(self, values: Floats) -> Floats:
        """Sum each row of ``values`` over those who are censored at each step."""
        rows, first = self._leaving
        return np.add.reduceat(np.take(values, rows, axis=-1), first, axis=-1)

    def accumulated(self, increments: Floats) -> Floats:
        """Return, for each data row, the sum of the increments at the steps of its risk."""
        return self._read(np.cumsum(increments, axis=-1))

    def when_lost(self, values: Floats) -> Floats:
        """Return each lost row's value at its own step, and 0 for the other rows."""
        return self._read(values) * self.lost

    def _read(self, values: Floats) -> Floats:
        padded = np.concatenate([np.zeros_like(values[..., :1]), values], axis=-1)
        return np.take(padded, self.steps, axis=-1)

    def median(self, weights: Floats) -> float | None:
        """Return the median follow-up by the reverse Kaplan-Meier method, if it is reached."""
        whole = FollowUp(self.times, self.censored, np.inf)
        vars(whole)["_order"] = self._order
        if not self.censored.any():
            return None
        halved = np.cumprod(1 - Censoring(whole, weights[None]).hazard[0]) <= 0.5 + 1e-12
        return float(whole.step_times[halved.argmax()]) if halved.any() else None

    def fit(self, weights: Floats, near: "Censoring | None" = None) -> "Censoring | None":
        """Estimate G under each row of ``weights``. With nobody lost there is nothing to fit."""
        if not self.lost.any():
            return None
        if self.design is None or self.design.basis.shape[1] == 1:
            return Censoring(self, weights)
        return CoxCensoring(self, weights, near)


class Censoring:
    """The Kaplan-Meier estimate of G, for a batch of weight vectors over the source."""

    def __init__(self, follow_up: FollowUp, weights: Floats, rates: Floats | float = 1.0) -> None:
        self.follow_up, self.weights, self.rates = follow_up, weights, rates
        self.at_risk = np.maximum(follow_up.sum_at_risk(weights * rates), 1e-300)
        self.hazard = follow_up.sum_lost(weights) / self.at_risk

    def _losses(self) -> tuple[Floats, Floats]:
        """Return what each step takes from log G, and its derivative in the hazard."""
        left = np.maximum(1 - self.hazard, 1e-15)
        return -np.log(left), 1 / left

    @cached
    def factors(self) -> Floats:
        """The factor v on each row's weight."""
        log_factor = self.rates * self.follow_up.accumulated(self._losses()[0])
        return np.exp(np.minimum(log_factor, 100.0)) * ~self.follow_up.lost

    def at_horizon(self) -> Floats:
        """Return G just before the horizon, for each row's covariates."""
        return np.exp(-self.rates * self._losses()[0].sum(axis=-1, keepdims=True))

    def response(self, slopes: Floats) -> Floats:
        """Turn derivatives in each row's log v into derivatives, through G, in its log weight."""
        return self._through_hazard(self.follow_up.sum_at_risk(slopes) * self._losses()[1])

    def _through_hazard(self, slopes: Floats) -> Floats:
        pull, follow_up = slopes / self.at_risk, self.follow_up
        residual = follow_up.when_lost(pull) - self.rates * follow_up.accumulated(
            pull * self.hazard
        )
        return residual * self.weights

    def scores(self, covariates: Floats) -> Floats:
        """Return each row's term in the Cox score of some covariates, which are rows here."""
        follow_up = self.follow_up
        means = follow_up.sum_at_risk(covariates * (self.weights * self.rates)) / self.at_risk
        residual = follow_up.lost - self.rates * follow_up.accumulated(self.hazard)
        return covariates * (residual * self.weights) - self._through_hazard(means * self.at_risk)


class CoxCensoring(Censoring):
    """G(t | x) = exp(-Lambda(t) exp(x beta)), with Breslow's ties and baseline."""

    def __init__(self, follow_up: FollowUp, weights: Floats, near: Censoring | None) -> None:
        assert follow_up.design is not None
        self.covariates = np.ascontiguousarray(follow_up.design.basis[:, 1:].T)
        self.follow_up = follow_up
        start = near.coef[0] if isinstance(near, CoxCensoring) else np.zeros(len(self.covariates))
        self.coef: Floats = np.array([self._maximise(w[None], start) for w in weights])
        super().__init__(follow_up, weights, self._rates(self.coef))

    def _rates(self, coef: Floats) -> Floats:
        index = coef @ self.covariates
        return np.exp(index - index.max(axis=-1, keepdims=True))

    def _derivatives(self, fit: Censoring) -> tuple[Floats, Floats, Floats]:
        """Return the score, the information and the risk sets' means, for one weight vector."""
        follow_up, x, risk = self.follow_up, self.covariates, fit.weights * fit.rates
        means = follow_up.sum_at_risk(x * risk) / fit.at_risk
        expected = risk * follow_up.accumulated(fit.hazard)
        score = x @ (fit.weights * follow_up.lost - expected)[0]
        between = (means * (fit.hazard * fit.at_risk)) @ means.T
        return score, Regressors(x.T).gram(expected)[0] - between, means

    def _maximise(self, weights: Floats, coef: Floats) -> Floats:
        """Maximise the partial likelihood by Newton's method; NaN if that does not settle."""
        lost = weights[0] * self.follow_up.lost
        step, best = np.zeros_like(coef), -np.inf
        for _ in range(_MAX_STEPS):
            rates = self._rates((coef + step)[None])
            fit = Censoring(self.follow_up, weights, rates)
            value = lost @ np.log(rates[0] + 1e-300)
            value -= np.sum(fit.hazard * fit.at_risk * np.log(fit.at_risk))
            if not value >= best - 1e-10 * (1 + abs(best)):
                step = step / 2
                continue
            coef, best = coef + step, value
            score, information, _ = self._derivatives(fit)
            ridge = 1e-13 * lost.sum() * np.eye(len(coef))
            step = solve_linear((information + ridge)[None], score[None])[0]
            if abs(step @ score) <= _DECREMENT * lost.sum():
                return coef + step
        return coef * np.nan

    def _losses(self) -> tuple[Floats, Floats]:
        return self.hazard, np.ones((1, 1))

    def response(self, slopes: Floats) -> Floats:
        """Turn derivatives in each row's log v into derivatives, through G, in its log weight."""
        follow_up, slopes = self.follow_up, slopes * self.rates
        _, information, means = self._derivatives(self)
        in_hazard = follow_up.sum_at_risk(slopes)
        in_coef = (slopes * follow_up.accumulated(self.hazard)) @ self.covariates.T
        in_coef -= (in_hazard * self.hazard) @ means.T
        direction = solve_linear(information[None], in_coef)
        return self._through_hazard(in_hazard) + self.scores(direction @ self.covariates)

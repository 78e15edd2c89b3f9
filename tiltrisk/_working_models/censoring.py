"""The chance G of being still uncensored, and the weights v = known / G(min(T, horizon)-).

G is a step function of time, so every sum over a risk set is a cumulative sum over sorted rows.
"""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Bools, Floats, Ints
from .._common.cached import Forgetful, cached, share_with
from .._common.linear import solve_linear
from .design import Design
from .regressors import Regressors

_MAX_STEPS = 100
_DECREMENT = 1e-12  # per unit of censored weight


_QUANTILES = 20  # times at which the censoring weight of a case, or of a non-case, is averaged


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

    def sum_at_risk(self, values: Floats, staying: bool = False) -> Floats:
        """Sum each row of ``values`` over each step's risk set, or over the people who stay."""
        order, last = self._at_risk
        if staying:  # the lost come last in their step's risk set
            last = last - np.diff(self._leaving[1], append=len(self._leaving[0]))
        ordered = np.take(values, order, axis=-1)
        sums = np.take(np.cumsum(ordered, axis=-1, out=ordered), last, axis=-1)
        return sums * (last >= 0) if staying else sums

    def sum_lost(self, values: Floats) -> Floats:
        """Sum each row of ``values`` over the people who are censored at each step."""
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

    def is_unfollowed(self, members: Bools, own: Floats, weighted: Floats) -> bool:
        """Say whether none of the given rows reaches the horizon, and the weights show the lack.

        ``weighted`` are the rows' ``own`` weights times v. A group that has all had its events is
        not followed either, but nothing is lacking there.
        """
        if (self.times[members] >= self.horizon).any():
            return False
        return bool(weighted[members].sum() < 0.9 * own[members].sum())

    def median(self, weights: Floats) -> float | None:
        """Return the median follow-up by the reverse Kaplan-Meier method, if it is reached."""
        whole = FollowUp(self.times, self.censored, np.inf)
        share_with(self, whole, "_order")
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
        return GroupedCox(self, weights, near)


class Censoring:
    """The Kaplan-Meier estimate of G, for a batch of weight vectors over the source.

    ``losses`` are what each step takes from log G, for a row whose relative rate is 1.
    """

    rates: Floats | float = 1.0

    def __init__(self, follow_up: FollowUp, weights: Floats) -> None:
        self.follow_up, self.weights = follow_up, weights
        self.at_risk = np.maximum(follow_up.sum_at_risk(weights), 1e-300)
        self.hazard = follow_up.sum_lost(weights) / self.at_risk
        self.losses = -np.log(np.maximum(1 - self.hazard, 1e-15))

    @cached
    def factors(self) -> Floats:
        """The factor v on each row's weight."""
        log_factor = self.rates * self.follow_up.accumulated(self.losses)
        return np.exp(np.minimum(log_factor, 100.0)) * ~self.follow_up.lost

    def at_horizon(self) -> Floats:
        """Return G just before the horizon, for each row's covariates."""
        return np.exp(-self.rates * self.losses.sum(axis=-1, keepdims=True))

    def expected_factors(self, is_case: Bools, weights: Floats) -> Floats:
        """Return the factor v that each row would expect as a case, and as a non-case.

        v is exp(rate * hazard). It is averaged over evenly spaced quantiles of the class's times.
        """
        hazards = self.follow_up.accumulated(self.losses)[0]  # of censoring, by each row's own time
        by_class = []
        for is_in_class in (is_case, ~is_case):
            order = np.argsort(hazards[is_in_class])
            mass = np.cumsum(weights[is_in_class][order])
            places = np.searchsorted(mass, (np.arange(_QUANTILES) + 0.5) / _QUANTILES * mass[-1])
            quantiles = hazards[is_in_class][order][places]
            by_class.append(sum(np.exp(np.ravel(self.rates) * hazard) for hazard in quantiles))
        return np.broadcast_to(np.array(by_class) / _QUANTILES, (2, len(hazards)))

    def response(self, slopes: Floats) -> Floats:
        """Turn derivatives in each row's log v into derivatives, through G, in its log weight."""
        return self._through_hazard(self.follow_up.sum_at_risk(slopes) * np.exp(self.losses))

    def include(self, values: Floats) -> Floats:
        """Add, in place, the part through G to influence values on sums that read Y."""
        step = max(1, 2**18 // values.shape[1])
        for first in range(0, len(values), step):
            values[first : first + step] += self.response(values[first : first + step])
        return values

    def _through_hazard(self, slopes: Floats) -> Floats:
        pull, follow_up = slopes / self.at_risk, self.follow_up
        return (
            follow_up.when_lost(pull) - follow_up.accumulated(pull * self.hazard)
        ) * self.weights

    def scores(self, covariates: Floats) -> Floats:
        """Return each row's term in the log-rank score. Each covariate is one row of the input."""
        residual = self.follow_up.lost - self.follow_up.accumulated(self.hazard)
        totals = self.follow_up.sum_at_risk(covariates * self.weights)
        return covariates * (residual * self.weights) - self._through_hazard(totals)


class GroupedCox(Censoring):
    """Proportional hazards for grouped times, by full likelihood (Prentice and Gloeckler 1978).

    A row stays through step j with the chance exp(-u), where u = losses[j] * exp(x beta). Tied
    times therefore need no approximation, and at beta = 0 it is the Kaplan-Meier estimate.
    """

    def __init__(self, follow_up: FollowUp, weights: Floats, near: Censoring | None) -> None:
        assert follow_up.design is not None
        self.covariates = np.ascontiguousarray(follow_up.design.basis[:, 1:].T)
        self.follow_up, self.weights = follow_up, weights
        self._lost = np.flatnonzero(follow_up.lost)
        start = near.coef[0] if isinstance(near, GroupedCox) else np.zeros(len(self.covariates))
        self.coef: Floats = np.array([self._maximise(w, start) for w in weights])
        fits = [self._profile(w, coef)[:2] for w, coef in zip(weights, self.coef, strict=True)]
        self.rates, self.losses = map(np.array, zip(*fits, strict=True))

    def _profile(self, weights: Floats, coef: Floats) -> tuple[Floats, Floats, float]:
        """Return the relative rates, the losses that suit them best, and the log likelihood."""
        index = coef @ self.covariates
        rates, step = np.exp(index - index.max()), self.follow_up.steps[self._lost] - 1
        mass, rate = weights[self._lost], rates[self._lost]
        staying = self.follow_up.sum_at_risk(weights * rates, staying=True) + 1e-300
        losses = np.bincount(step, mass) / (staying + np.bincount(step, mass * rate) / 2)
        for _ in range(_MAX_STEPS):  # Newton's steps rise to the root of a convex function
            u = losses[step] * rate
            score, bend = _lost_terms(u)
            gap = np.bincount(step, mass * (score - u)) - losses * staying
            change = gap / (np.bincount(step, mass * (u - bend)) + losses * staying + 1e-300)
            losses = losses * (1 + change)
            if not np.abs(change).max() > 1e-7:
                break
        leaving = np.log(1e-300 - np.expm1(-losses[step] * rate))
        return rates, losses, float(mass @ leaving - losses @ staying)

    def _derivatives(self, weights: Floats, rates: Floats, losses: Floats) -> tuple[Floats, ...]:
        """Return each row's score if lost and its whole score, and the parts of the information.

        The parts are each step's own, its mean covariates, and that of beta given the steps.
        """
        follow_up, x, lost = self.follow_up, self.covariates, self._lost
        score, bend = np.zeros((2, len(weights)))
        score[lost], bend[lost] = _lost_terms(losses[follow_up.steps[lost] - 1] * rates[lost])

        def by_step(values: Floats) -> Floats:
            at_risk = follow_up.sum_at_risk(values * rates)
            return losses * at_risk - follow_up.sum_lost(values * bend)

        own, expected = np.maximum(by_step(weights), 1e-300), rates * follow_up.accumulated(losses)
        means = by_step(x * weights) / own
        whole = Regressors(x.T).gram((weights * (expected - bend))[None])[0]
        ridge = 1e-13 * weights[lost].sum() * np.eye(len(x))
        return score, score - expected, own, means, whole - (means * own) @ means.T + ridge

    def _maximise(self, weights: Floats, coef: Floats) -> Floats:
        """Maximise the profile likelihood by Newton's method; NaN if that does not settle."""
        step, best = np.zeros_like(coef), -np.inf
        for _ in range(_MAX_STEPS):
            rates, losses, value = self._profile(weights, coef + step)
            if not value >= best - 1e-10 * (1 + abs(best)):
                step = step / 2
                continue
            coef, best = coef + step, value
            _, residual, _, _, information = self._derivatives(weights, rates, losses)
            score = self.covariates @ (weights * residual)
            step = solve_linear(information[None], score[None])[0]
            if abs(step @ score) <= _DECREMENT * weights[self._lost].sum():
                return coef + step
        return coef * np.nan

    def response(self, slopes: Floats) -> Floats:
        """Turn derivatives in each row's log v into derivatives, through G, in its log weight."""
        rates, losses = np.ravel(self.rates), self.losses[0]
        in_steps = losses * self.follow_up.sum_at_risk(slopes * rates)
        log_factors = rates * self.follow_up.accumulated(losses)
        return self._influence(in_steps, (slopes * log_factors) @ self.covariates.T)

    def influence_on(self, combinations: Floats) -> Floats:
        """Return each row's influence on the given linear combinations of the coefficients."""
        return self._influence(np.zeros((len(combinations), self.losses.shape[1])), combinations)

    def _influence(self, in_steps: Floats, in_coef: Floats) -> Floats:
        """Turn derivatives in the steps' log losses and in beta into derivatives in log weights."""
        follow_up, rates, losses = self.follow_up, np.ravel(self.rates), self.losses[0]
        score, residual, own, means, information = self._derivatives(self.weights[0], rates, losses)
        # The information is solved by blocks: first beta given the steps, and then the steps.
        direction = solve_linear(information[None], in_coef - in_steps @ means.T)
        pull = in_steps / own - direction @ means
        by_steps = score * follow_up.when_lost(pull) - rates * follow_up.accumulated(pull * losses)
        return (by_steps + residual * (direction @ self.covariates)) * self.weights


def _lost_terms(u: Floats) -> tuple[Floats, Floats]:
    """Return u / (1 - exp(-u)), which a lost row adds to the score, and its slope in log u."""
    u = np.maximum(u, 1e-300)
    score = u / -np.expm1(-u)
    return score, score * (1 - score * np.exp(-u))

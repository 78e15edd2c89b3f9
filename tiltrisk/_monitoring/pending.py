"""The periods whose outcomes are not all in yet.

Deaths are recorded before survivals, so the newest outcomes look worse than they are.
"""

import numpy as np
from scipy.special import xlogy
from scipy.stats import hypergeom

from .._common.arrays import Bools, Floats, Ints
from .._estimation.outcomes import CensoredOutcome, Outcome

_LEAST_FOLLOWED = 0.5  # the chance of being followed to the horizon, below which a period waits
_BY_CHANCE = 1e-4  # the chance below which a fall in the share with an outcome is not luck
_NOTABLE = 0.05  # of the non-events, from which their absence would bias a period


def censoring_by_period(outcome: Outcome, period: Ints, size: int) -> tuple[Floats, Bools]:
    """Return each row's censoring weight within its period, and the periods that are unfollowed."""
    weights, is_unfollowed = np.ones(len(period)), np.zeros(size, dtype=bool)
    if not isinstance(outcome, CensoredOutcome):
        return weights, is_unfollowed
    order = np.argsort(period, kind="stable")
    for place, rows in enumerate(np.split(order, np.cumsum(np.bincount(period))[:-1])):
        fit = outcome.among(rows).own_censoring if len(rows) else None
        if fit is not None:
            weights[rows] = fit.factors[0]
            is_unfollowed[place] = fit.at_horizon().item() < _LEAST_FOLLOWED - 1e-12
    return weights, is_unfollowed


def lacking_outcomes(patients: Floats | Ints, listed: Floats | Ints, risk: float) -> Bools:
    """Mark the latest periods, if clearly fewer of their patients have an outcome than before.

    The share may fall in several steps, so the search is repeated among the periods that are left.
    ``risk`` is the mean prediction, which says how many of the patients are non-events.
    """
    counts, stop = np.array([patients, listed], dtype=np.int64), len(patients)
    while start := _start_of_fall(counts[:, :stop], 1 - _NOTABLE * (1 - risk)):
        stop = start
    return (np.arange(len(patients)) >= stop) & (counts[0] > 0)


def _start_of_fall(counts: Ints, least_ratio: float) -> int:
    """Return the period from which the share is most clearly lower to the end, or else 0."""
    (patients, listed), first = counts, 1
    n_before, k_before = np.cumsum(counts, axis=1) - counts
    n_after, k_after = patients.sum() - n_before, listed.sum() - k_before
    before, after = k_before / np.maximum(n_before, 1), k_after / np.maximum(n_after, 1)
    is_lower = (after < least_ratio * before) & (n_after > 0)
    deviance = _log_likelihood(k_before, n_before) + _log_likelihood(k_after, n_after)
    while is_lower[first:].any():
        start = first + int(np.argmax(np.where(is_lower, deviance, -np.inf)[first:]))
        chance = hypergeom.cdf(k_after[start], patients.sum(), listed.sum(), n_after[start])
        if chance > _BY_CHANCE:
            return 0
        # A gap in the records is no delay, if a complete period follows it.
        excess = listed - after[start] * patients
        is_complete = (listed >= least_ratio * before[start] * patients) & (
            excess > 3 * np.sqrt(patients * after[start] * (1 - after[start])) + 1
        )
        if not is_complete[start:].any():
            return start
        first = int(np.flatnonzero(is_complete)[-1]) + 1
    return 0


def _log_likelihood(listed: Ints, patients: Ints) -> Floats:
    """Return the binomial log likelihood of the counts, at their observed proportion."""
    share = listed / np.maximum(patients, 1)
    return xlogy(listed, share) + xlogy(patients - listed, 1 - share)

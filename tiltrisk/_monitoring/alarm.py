"""The alarm: an e-process for whether the odds ratio, truth against prediction, has left a range.

However often and however long one looks, a model that stays within the range raises an alarm with a
chance of at most 5% (Ville's inequality). The likelihoods read each row's own prediction and
nothing of the other periods, so later rows never move an earlier value.
"""

import numpy as np
from scipy.special import logsumexp

from .._common.arrays import Bools, Floats
from .series import PatientSeries

ALARM_LEVEL = 20.0
RISES = np.array([0.25, 0.5, 1.0])  # of the log odds ratio beyond the tolerance
_PATIENCE = 10  # periods, within which half of the weight for a change's beginning lies


def log_e_values(series: PatientSeries, tolerance: float) -> tuple[Floats, Bools]:
    """Return the log of each period's e-value, and whether it points to an excess of events.

    For one alternative, with L the likelihood ratio of a period's outcomes,

        E_t = sum over j <= t of 10 / ((j + 10) (j + 11)) L_j ... L_t  +  10 / (t + 11).

    The e-value is the mean of E_t over both directions and three rises.
    """
    weights = series.effective_weights
    events = series.sums(weights * series.y)

    def log_likelihood(eta: float) -> Floats:
        return eta * events - series.sums(weights * np.log1p(series.risk * np.expm1(eta)))

    edge, ratios = np.log(tolerance), []
    for sign in (1, -1):
        at_edge = log_likelihood(sign * edge)
        ratios += [log_likelihood(sign * (edge + rise)) - at_edge for rise in RISES]
    periods = np.arange(series.size)
    not_begun = np.log(_PATIENCE / (periods + _PATIENCE + 1))
    begins = not_begun - np.log(periods + _PATIENCE)
    # With C the running sum of log L, the product from j to t is exp(C_t - C_(j - 1)).
    running = np.cumsum(ratios, axis=1)
    begun = running + np.logaddexp.accumulate(begins - (running - ratios), axis=1)
    each = np.logaddexp(begun, not_begun)
    return logsumexp(each, axis=0) - np.log(len(each)), each.argmax(axis=0) < len(RISES)

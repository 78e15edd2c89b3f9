"""From the tilts of some sites or studies to that of a new one: a random-effects model."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from .._common.arrays import Floats
from .priors import SD_OF_LOG_TAU, Normal, TauPrior

_STEPS = np.linspace(-6, 6, 1_201)  # of log tau, in its prior's standard deviations


def new_member(estimates: Floats, variances: Floats, prior: TauPrior) -> Normal:
    """Return the distribution of a new site's value, averaged over what tau may be.

    At each tau the weights are w = 1 / (v + tau^2), the centre is mu = sum(w e) / sum(w), and a new
    site has the mean mu and the variance tau^2 + 1 / sum(w).
    """
    tau = prior.median * np.exp(SD_OF_LOG_TAU * _STEPS)
    weights = 1 / (variances + tau[:, None] ** 2)
    if prior.centre is not None:  # one more estimate, of the centre itself
        estimates = np.append(estimates, prior.centre.mean)
        weights = np.column_stack([weights, np.full(len(tau), prior.centre.sd**-2)])
    total = weights.sum(axis=1)
    centres = weights @ estimates / total
    # The likelihood of tau, with the centre integrated out.
    squares = np.sum(weights * (estimates - centres[:, None]) ** 2, axis=1)
    log_likelihood = (np.log(weights).sum(axis=1) - np.log(total) - squares) / 2
    posterior = softmax(log_likelihood - _STEPS**2 / 2)
    mean = posterior @ centres
    variance = posterior @ (tau**2 + 1 / total + (centres - mean) ** 2)
    return Normal(float(mean), float(variance**0.5))


class PauleMandel(NamedTuple):
    """The mean, the spread between sites, and the scale of a new site's value."""

    mean: float
    tau: float
    scale: float


def paule_mandel(estimates: Floats, variances: Floats) -> PauleMandel:
    """Find the spread at which the weighted sum of squares has its expected value, J - 1."""

    def excess(between: float) -> float:
        weights = 1 / (variances + between)
        deviations = estimates - np.average(estimates, weights=weights)
        return float(weights @ deviations**2 - (len(estimates) - 1))

    between = 0.0
    if len(estimates) > 1 and excess(0.0) > 0:
        between = brentq(excess, 0.0, 2 * estimates.var(ddof=1))
    mean, total = np.average(estimates, weights=1 / (variances + between), returned=True)
    return PauleMandel(float(mean), between**0.5, float(between + 1 / total) ** 0.5)

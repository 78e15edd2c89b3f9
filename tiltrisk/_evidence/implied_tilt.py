"""The tilt that a published validation implies.

In the study, logit h is taken as normal with mean mu and standard deviation sigma. The true log
odds are then normal with mean mu + eta and standard deviation s = b sigma, where b is the
calibration slope.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax

from .review_rows import Paper

_STEPS = np.linspace(-8, 8, 1_601)  # of a standard normal
_SHARES = softmax(-(_STEPS**2) / 2)
_MOST_SPREAD = 60.0  # of the true log odds; it gives an AUC beyond any that is accepted
_LEAST_SLOPE = 0.1  # below which s / b says nothing of sigma


class PaperTilt(NamedTuple):
    """A study's tilt, and the mean and sigma of logit h there. An unknown value is NaN."""

    eta: float
    se: float
    slope: float
    slope_se: float
    mean_prediction: float
    sigma: float


def tilt_of(paper: Paper, target_sigma: float) -> PaperTilt:
    """Return a study's tilt. The target's sigma stands in where the study's is unknown."""
    events = min(max(paper.events, 0.5), paper.n - 0.5)
    prevalence = paper.prevalence if 0 < paper.prevalence < 1 else events / paper.n
    b = paper.calibration_slope

    if np.isnan(paper.auc):
        s = target_sigma * (1.0 if np.isnan(b) else b)
    else:
        s = brentq(lambda s: _auc(prevalence, s) - paper.auc, -_MOST_SPREAD, _MOST_SPREAD)
    has_own_sigma = not np.isnan(paper.auc) and b > _LEAST_SLOPE and s > 1e-6
    sigma = s / b if has_own_sigma else target_sigma
    if np.isnan(b) and not np.isnan(paper.auc):
        b = s / sigma

    ratio = paper.observed_expected if paper.observed_expected > 0 else events / paper.expected
    mean_prediction, centre = prevalence / ratio, _centre(prevalence, s)
    eta = np.nan if np.isnan(ratio) else centre - _centre(mean_prediction, sigma)

    # The information of the logistic recalibration. Under censoring, n is the events' worth.
    risk, z = expit(centre + s * _STEPS), np.vstack([np.ones_like(_STEPS), sigma * _STEPS])
    information = events / prevalence * (z * _SHARES * risk * (1 - risk)) @ z.T
    se, slope_se = np.sqrt(np.linalg.inv(information).diagonal())
    return PaperTilt(
        eta=eta,
        se=np.nan if np.isnan(eta) else se,
        slope=b - 1,
        slope_se=np.nan if np.isnan(b) else slope_se,
        mean_prediction=mean_prediction,
        sigma=sigma if has_own_sigma else np.nan,
    )


def _centre(mean_risk: float, sd: float) -> float:
    """Return the mean of normal log odds that gives a mean risk."""
    reach = 1 + 9 * abs(sd)
    start = logit(mean_risk)
    return brentq(
        lambda mean: _SHARES @ expit(mean + sd * _STEPS) - mean_risk, start - reach, start + reach
    )


def _auc(prevalence: float, s: float) -> float:
    """Return the AUC of a normal score on which the true log odds have the slope s."""
    cases = _SHARES * expit(_centre(prevalence, s) + s * _STEPS)
    others = _SHARES - cases
    return float(cases @ (np.cumsum(others) - others / 2) / (cases.sum() * others.sum()))

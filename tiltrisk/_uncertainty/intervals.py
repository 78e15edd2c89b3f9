"""Pointwise and simultaneous confidence limits."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, stdtrit

from .._common.arrays import Floats

_DRAWS = 200_000
_lock = threading.Lock()


class Scale(NamedTuple):
    """The scale of a transformed interval: a function, its derivative and its inverse."""

    forward: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]


SCALES = {
    "none": Scale(np.positive, np.ones_like, np.positive),
    "log": Scale(np.log, lambda x: 1 / x, np.exp),
    "log(x - 1)": Scale(lambda x: np.log(x - 1), lambda x: 1 / (x - 1), lambda x: 1 + np.exp(x)),
    "logit": Scale(logit, lambda x: 1 / (x * (1 - x)), expit),
    "log(1 - x)": Scale(lambda x: -np.log1p(-x), lambda x: 1 / (1 - x), lambda x: -np.expm1(-x)),
}


def quantile(share: Any, df: Any) -> Any:
    """Return the normal quantile, or Student's for each of the given degrees of freedom."""
    with _lock:  # older SciPy keeps the state of this search in globals
        return ndtri(share) if df is None else stdtrit(df, share)


def critical_value(alpha: float, df: Any) -> Any:
    """Return the two-sided `quantile`."""
    return quantile(1 - alpha / 2, df)


def limits_on_scale(estimate: Floats, half_width: Floats, scale: str) -> Floats:
    """Return Wald limits by the delta method on a scale; NaN for an estimate beyond its range."""
    forward, derivative, back = SCALES[scale]
    with np.errstate(all="ignore"):
        centre, half = forward(estimate), half_width * derivative(estimate)
        limits = back(centre[:, None] + half[:, None] * np.array([-1, 1]))
    return np.where(np.isfinite(centre)[:, None], limits, np.nan)


def simultaneous_value(alpha: float, df: float | None, covariance: Floats) -> float:
    """Return the quantile of the largest absolute t statistic over the grid, by simulation.

    The draws are fixed, so the same covariance always gives the same band.
    """
    se = np.sqrt(covariance.diagonal())
    varies = se > 0
    if varies.sum() < 2:
        return critical_value(alpha, df)
    correlation = covariance[np.ix_(varies, varies)] / np.outer(se[varies], se[varies])
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-10][:, ::-1]
    root *= np.where(root[0] < 0, -1, 1)
    rng = np.random.Generator(np.random.PCG64(0))
    largest = np.concatenate(
        [
            np.abs(root @ rng.standard_normal((root.shape[1], 2_000))).max(axis=0)
            for _ in range(_DRAWS // 2_000)
        ]
    )
    if df is not None:
        largest /= np.sqrt(rng.chisquare(df, _DRAWS) / df)
    return max(float(np.quantile(largest, 1 - alpha)), critical_value(alpha, df))


def percentile_limits(draws: Floats, alpha: float, df: int | None) -> Floats:
    """Return quantiles of the bootstrap, moved outwards as Student's t is for few clusters."""
    tail = alpha / 2 if df is None else float(ndtr(-critical_value(alpha, df)))
    return np.nanquantile(draws, [tail, 1 - tail], axis=0).T


def skew_corrected_multiples(alpha: float, df: Floats | None, skewness: Floats) -> Floats:
    """Return each limit's distance from the estimate, in standard errors, as two columns.

    The limits invert the cubic T + g T^2 / 3 + g^2 T^3 / 27 + g / 6, which takes the skewness g of
    a mean out of its t statistic T (Hall 1992).
    """
    shifted = np.outer(critical_value(alpha, df), [1, -1]) - skewness[:, None] / 6
    root = np.cbrt(1 + skewness[:, None] * shifted)
    return -3 * shifted / (root**2 + root + 1)

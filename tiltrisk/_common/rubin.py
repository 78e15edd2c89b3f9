"""Rubin's rules for the covariance of estimates from several completed data sets."""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats

_LEAST_SHARE = 1e-4  # of the variance between the sets, as in R's mice: it keeps the df finite


def between_sets(values: Floats) -> Floats:
    """Return (1 + 1/m) B, for values with a row for each set."""
    deviations, m = values - values.mean(axis=0), len(values)
    return (1 + 1 / m) * deviations.T @ deviations / (m - 1)


def total_covariance(values: Sequence[Floats], within: Sequence[Floats]) -> Floats:
    """Return the mean covariance within the sets, plus (1 + 1/m) times that between them."""
    mean = np.mean(within, axis=0)
    return mean if len(values) == 1 else mean + between_sets(np.array(values))


def pooled_freedom(
    total: Floats, between: Floats, m: int, df: float | None
) -> tuple[Floats, Floats]:
    """Return Barnard and Rubin's degrees of freedom, and the fraction of missing information.

    ``df`` are those of the complete data, if they are few.
    """
    share = np.where(total > 0, between / total, 0.0)
    floored = np.maximum(share, _LEAST_SHARE)
    freedom = (m - 1) / floored**2  # Rubin's, for a large sample
    if df is not None:
        observed = (df + 1) / (df + 3) * df * np.maximum(1 - floored, _LEAST_SHARE)
        freedom = 1 / (1 / freedom + 1 / observed)
    return freedom, share + (1 - share) * 2 / (freedom + 3)

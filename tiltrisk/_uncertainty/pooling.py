"""Rubin's rules, which pool the analyses of several completed data sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common.arrays import Floats
from .contrast import Estimates

_LEAST_SHARE = 1e-4  # of the variance between the sets, as in R's mice: it keeps the df finite


def _between(values: Floats) -> Floats:
    """Return (1 + 1/m) B, for values with a row for each set."""
    deviations, m = values - values.mean(axis=0), len(values)
    return (1 + 1 / m) * deviations.T @ deviations / (m - 1)


def total_covariance(values: Sequence[Floats], within: Sequence[Floats]) -> Floats:
    """Return the mean covariance within the sets, plus (1 + 1/m) times that between them."""
    mean = np.mean(within, axis=0)
    return mean if len(values) == 1 else mean + _between(np.array(values))


def _freedom(total: Floats, between: Floats, m: int, df: float | None) -> tuple[Floats, Floats]:
    """Return Barnard and Rubin's degrees of freedom, and the fraction of missing information."""
    share = np.where(total > 0, between / total, 0.0)
    floored = np.maximum(share, _LEAST_SHARE)
    freedom = (m - 1) / floored**2
    if df is not None:
        observed = (df + 1) / (df + 3) * df * np.maximum(1 - floored, _LEAST_SHARE)
        freedom = 1 / (1 / freedom + 1 / observed)
    return freedom, share + (1 - share) * 2 / (freedom + 3)


def pool(sets: Sequence[Estimates]) -> Estimates:
    """Return one set's estimates as they are, and those of several pooled."""
    first, m = sets[0], len(sets)
    if m == 1:
        return first

    def mean(name: str) -> Floats | None:
        values = [getattr(each, name) for each in sets]
        return None if any(value is None for value in values) else np.mean(values, axis=0)

    estimates = np.array([each.estimate for each in sets])
    estimate, between = estimates.mean(axis=0), _between(estimates)
    sandwich, resampling, auto = (
        None if (within := mean(name)) is None else within + between
        for name in ("cov_sandwich", "cov_resampling", "cov_auto")
    )
    sources = np.array([[each.source_estimate] for each in sets])
    source_se, source_df = None, first.source_df
    if mean("source_se") is not None:
        apart = _between(sources)[0]
        total = np.mean([(each.source_se or 0.0) ** 2 for each in sets]) + apart
        source_se = float(total[0] ** 0.5)
        source_df = float(_freedom(total, apart, m, first.source_df)[0][0])
    draws = None
    if first.draws is not None:
        # The sets share their replicates. Replicate b is taken from set b mod m, whose distance
        # from the mean is stretched to give the variance between the sets.
        every = np.array([each.draws for each in sets])
        every += (((m + 1) / (m - 1)) ** 0.5 - 1) * (estimates - estimate)[:, None]
        replicate = np.arange(every.shape[1])
        draws = every[replicate % m, replicate]
    pooled = replace(
        first,
        eta=first.eta if first.grid is first.eta else np.mean([e.eta for e in sets], axis=0),
        outcome_mean=first.outcome_mean
        + np.mean([e.outcome_mean - first.outcome_mean for e in sets], axis=0),
        estimate=estimate,
        cov_sandwich=sandwich,
        cov_resampling=resampling,
        cov_auto=auto,
        draws=draws,
        n_failed=max(each.n_failed for each in sets),
        source_estimate=float(sources.mean()),
        source_se=source_se,
        source_df=source_df,
    )
    variance = pooled.covariance.diagonal()
    freedom, fmi = _freedom(variance, between.diagonal(), m, first.df)
    if (skewness := mean("skewness")) is not None:
        skewness = skewness * np.where(variance > 0, 1 - between.diagonal() / variance, 0.0) ** 1.5
    return replace(pooled, skewness=skewness, pooled_df=freedom, fmi=fmi)

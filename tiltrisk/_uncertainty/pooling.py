"""Rubin's rules, which pool the analyses of several completed data sets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.rubin import between_sets, pooled_freedom
from .contrast import Estimates

_ROUNDING = 1e-7  # as a share of an estimate, which covers the precision of the solver


def pool(sets: Sequence[Estimates]) -> Estimates:
    """Return a single set's estimates unchanged, or several sets' estimates pooled."""
    first, m = sets[0], len(sets)
    if m == 1:
        return first
    estimates = np.array([one.estimate for one in sets])
    between = between_sets(estimates)
    # Means are taken as the first plus the mean change, so that what all share stays exact.
    outcome_mean = first.outcome_mean + np.mean(
        [one.outcome_mean - first.outcome_mean for one in sets], axis=0
    )
    pooled = replace(
        _with_pooled_source(sets),
        eta=first.eta if first.grid is first.eta else np.mean([one.eta for one in sets], axis=0),
        outcome_mean=outcome_mean,
        estimate=estimates.mean(axis=0),
        cov_sandwich=_total([one.cov_sandwich for one in sets], between),
        cov_resampling=_total([one.cov_resampling for one in sets], between),
        cov_auto=_total([one.cov_auto for one in sets], between),
        draws=None if first.draws is None else _pooled_draws(sets, estimates),
        n_failed=max(one.n_failed for one in sets),
    )
    variance = pooled.covariance.diagonal()
    # A measure that is fixed by assumption differs between the sets by its rounding alone.
    size = np.maximum(np.abs(pooled.estimate), np.minimum(np.abs(outcome_mean), 1))
    is_fixed = variance < (_ROUNDING * size) ** 2
    freedom, fmi = pooled_freedom(variance, np.where(is_fixed, 0, between.diagonal()), m, first.df)
    skewness = _mean([one.skewness for one in sets])
    if skewness is not None:
        # The variance between the sets is symmetric, and so dilutes the skewness.
        skewness = skewness * np.where(variance > 0, 1 - between.diagonal() / variance, 0.0) ** 1.5
    return replace(pooled, skewness=skewness, pooled_df=freedom, fmi=fmi)


def _mean(values: Sequence[Any]) -> Floats | None:
    return None if any(value is None for value in values) else np.mean(values, axis=0)


def _total(covariances: Sequence[Floats | None], between: Floats) -> Floats | None:
    within = _mean(covariances)
    return None if within is None else within + between


def _with_pooled_source(sets: Sequence[Estimates]) -> Estimates:
    """Return the first set's estimates, with the source's value pooled over them all."""
    first, values = sets[0], np.array([[one.source_estimate] for one in sets])
    pooled = replace(first, source_estimate=float(values.mean()), source_se=None)
    within = _mean([None if one.source_se is None else one.source_se**2 for one in sets])
    if within is None:
        return pooled
    between = between_sets(values)[0]
    [df], _ = pooled_freedom(within + between, between, len(sets), first.source_df)
    return replace(pooled, source_se=float((within + between)[0] ** 0.5), source_df=float(df))


def _pooled_draws(sets: Sequence[Estimates], estimates: Floats) -> Floats:
    """Return one series of draws from sets that share their replicates.

    Replicate b is taken from set b mod m, whose distance from the mean is stretched to give the
    variance between the sets.
    """
    draws, m = np.array([one.draws for one in sets]), len(sets)
    draws += (((m + 1) / (m - 1)) ** 0.5 - 1) * (estimates - estimates.mean(axis=0))[:, None]
    replicate = np.arange(draws.shape[1])
    return draws[replicate % m, replicate]

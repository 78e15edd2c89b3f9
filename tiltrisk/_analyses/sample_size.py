"""How many outcomes a validation in the target needs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._common.checks import finite_number
from .._common.workers import computing
from .._estimation.estimating import population_at
from .._estimation.grid import read_eta
from .._inputs.gathering import Model
from .._measures.catalogue import build_measure, read_threshold
from .._uncertainty.intervals import critical_value
from .._uncertainty.model_variance import validation_variance
from ..exceptions import EstimationError, InputError
from .distribution import EtaDistribution, as_distribution
from .fit.requests import CONDITIONAL_LOSS, Method


def sample_size(
    self: Model,
    width: Mapping[str, float],
    eta: float | EtaDistribution = 0,
    *,
    threshold: float | None = None,
) -> pd.Series:
    """Find how many people a validation in the target needs, for 95% intervals of given widths.

    They are taken as a simple random sample, with complete follow-up.

    Parameters
    ----------
    width : mapping of str to float
        For each measure, the whole width of its interval, as in ``{"auc": 0.1}``.
    eta : float or EtaDistribution, default 0
        The tilt that is assumed; of a distribution, its centre.
    threshold
        As in `fit`.

    Returns
    -------
    Series
        The number of people, by measure.
    """
    if (
        not isinstance(width, Mapping)
        or not width
        or min(finite_number("width", w) for w in width.values()) <= 0
    ):
        raise InputError(
            f"width must give measures a width above 0, as in {{'auc': 0.1}}; got {width!r}."
        )
    centre, first, variances = as_distribution(eta), self._sets[0].study, []
    first.outcome.require_masses("sample_size")
    threshold, grid = read_threshold(first, list(width), threshold), read_eta(first, centre.eta)
    method = Method(estimator=CONDITIONAL_LOSS, n_folds=5, rng=0, eta_slope=centre.slope)
    with computing(progress=None):
        for study, _ in self._sets:
            population = population_at(*method.start(study), grid)
            measures = [build_measure(study, name, threshold) for name in width]
            variances.append([validation_variance(population, each)[0] for each in measures])
    sizes = (
        np.mean(variances, axis=0)
        * (2 * critical_value(0.05, None) / np.array([*width.values()])) ** 2
    )
    if not np.isfinite(sizes).all():
        raise EstimationError("A measure has no value at this eta. Use one nearer 0.")
    return pd.Series(np.ceil(sizes).astype(int), pd.Index(list(width), name="measure"), name="n")

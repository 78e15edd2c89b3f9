"""How many outcomes a validation in the target needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from .._common.checks import finite_number
from .._common.notes import Notes
from .._common.workers import computing
from .._estimation.estimating import population_at
from .._estimation.grid import read_eta
from .._evidence.distribution import (
    EtaDistribution,
    as_distribution,
    evidence_of,
    in_patients_of,
    require_usable_slope,
)
from .._fit.requests import Method
from .._inputs.data_sets import Model, sets_of, study_of
from .._inputs.preparing import DataSet
from .._measures.catalogue import MEASURES, build_measure, read_threshold
from .._uncertainty.intervals import critical_value
from .._uncertainty.model_variance import validation_variance
from ..exceptions import EstimationError, InputError

EVENTS_TO_PLAN_FOR = 20
_MOST_PEOPLE = 9e18  # that a whole number can hold


def sample_size(
    self: Model,
    width: Mapping[str, float],
    eta: float | EtaDistribution = 0,
    *,
    threshold: float | None = None,
) -> pd.Series:
    """Find how many people a validation in the target needs, for 95% intervals of given widths.

    The people are taken as a simple random sample, with complete follow-up. For a model from
    `from_prediction`, eta = 0 means that the prediction is right.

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

    See Also
    --------
    forecast : With ``n``, what a validation of that size will show.

    References
    ----------
    Riley and others. Minimum sample size for external validation of a clinical prediction model
    with a binary outcome. Statistics in Medicine 2021;40:4230-4251.
    """
    is_usable = isinstance(width, Mapping) and len(width) > 0
    if not is_usable or min(finite_number("width", w) for w in width.values()) <= 0:
        raise InputError(
            f"width must give measures a width above 0, as in {{'auc': 0.1}}; got {width!r}."
        )
    return sizes_for(self, width, eta, threshold)


def sizes_for(
    model: Model,
    width: Mapping[str, float],
    eta: float | EtaDistribution,
    threshold: float | None,
    prepare: Callable[[DataSet], DataSet] | None = None,
) -> pd.Series:
    """Return `sample_size`. ``prepare`` changes each data set once the evidence is applied."""
    centre, first = as_distribution(eta), study_of(model)
    first.outcome.require_masses("sample_size")
    first.require_fixed_prediction("sample_size")
    centre = in_patients_of(sets_of(model), centre, Notes())
    threshold, grid = read_threshold(first, list(width), threshold), read_eta(first, centre.eta)
    if centre.slope:
        require_usable_slope(centre, first)
    method = Method(default="conditional-loss", eta_slope=centre.slope)
    values, variances, prevalences = [], [], []
    with computing(progress=None):
        for data in evidence_of(centre).applied_to(model, method, Notes()).sets:
            study = (data if prepare is None else prepare(data)).study
            population = population_at(*method.start(study), grid)
            measures = [build_measure(study, name, threshold) for name in width]
            values.append([measure.value(population)[0] for measure in measures])
            variances.append([validation_variance(population, each)[0] for each in measures])
            prevalences.append(population.mean[0])
    if not np.isfinite(variances).all():
        raise EstimationError("A measure has no value at this eta. Use one nearer 0.")
    by_measure = zip(width, np.mean(values, axis=0), np.mean(variances, axis=0), strict=True)
    people = [_people(name, value, variance, width[name]) for name, value, variance in by_measure]
    if max(people) > _MOST_PEOPLE:
        raise InputError(
            f"That would take about {max(people):.0e} people. A width is that of the whole "
            "interval, in the measure's own units, such as 0.1 for the AUC."
        )
    sizes = pd.Series(np.ceil(people).astype(int), pd.Index(list(width), name="measure"), name="n")
    _review_events(int(sizes.max()), float(np.mean(prevalences)))
    return sizes


def _people(name: str, value: float, variance: float, width: float) -> float:
    """Return the sample size that gives an interval's width, from one person's ``variance``."""
    z = critical_value(0.05, None)
    wald = variance * (2 * z / width) ** 2
    if MEASURES[name].scale != "logit" or width >= 1:
        return wald
    # Near 0 or 1 Wald's interval is too short, and Wilson's serves. For a share p of m people its
    # width is w = 2 z sqrt(p (1 - p) m + z^2 / 4) / (m + z^2), a quadratic in m.
    binomial = max(value * (1 - value), 0.0)
    middle = 2 * binomial - width**2
    m = z**2 * (middle + np.sqrt(middle**2 + width**2 * (1 - width**2))) / width**2
    # The measure is as precise as a share of this part of the people, such as the cases.
    part = binomial / variance if min(binomial, variance) > 1e-12 else 1.0
    return max(wald, m / part)


def _review_events(size: int, prevalence: float) -> None:
    n_rarer = size * min(prevalence, 1 - prevalence)
    if n_rarer < EVENTS_TO_PLAN_FOR:
        Notes().warn(
            f"{size:,} people would have only about {n_rarer:.0f} "
            f"{'events' if prevalence < 0.5 else 'non-events'}, and an interval from so few is "
            "wider than the formula says.",
            f"Plan for at least {EVENTS_TO_PLAN_FOR}.",
            "few events",
        )

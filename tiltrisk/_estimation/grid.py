"""The values of eta that a fit runs over."""

from collections.abc import Iterator
from itertools import count, islice
from math import ceil, floor, log10
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.checks import number_list, show
from ..exceptions import EstimationError, InputError
from .anchoring import solve_eta
from .estimators import ESTIMATORS, FROM_TABLE
from .fitted import WorkingModels
from .study import MAX_LOG_TILT, Study

_MOST_OFFSET = MAX_LOG_TILT / 2
_USUAL_SLOPE = 6.0  # the widest range of a distribution's slopes
_SCALE = "A tilt is a log odds ratio, so a strong tilt is about 1."


def read_grid(option: str, value: Any, unit: float = 1.0) -> Floats:
    """Read a grid and round it to 12 decimals, or to more where ``unit`` is tiny."""
    decimals = max(12, 6 - floor(log10(unit)))
    grid = np.array(
        [round(number, decimals) + 0.0 for number in number_list(option, value).tolist()]
    )
    values, counts = np.unique(grid, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{option} repeats {show(values[counts > 1])}. Give each value once.")
    return grid


def read_eta(study: Study, value: Any) -> Floats:
    """Read the user's values of eta."""
    unit = 1 / study.outcome.tilt_scale
    eta = read_grid("eta", value, unit)
    beyond = np.abs(eta) > MAX_LOG_TILT / study.outcome.tilt_scale
    if beyond.any():
        raise InputError(
            f"eta = {show(eta[beyond])} is too extreme: the limit for this outcome is "
            f"{MAX_LOG_TILT * unit:.4g} each way. eta multiplies the outcome, so a strong tilt "
            f"here is about {unit:.2g}. Leave eta out for a default grid."
        )
    return eta


def require_moderate(
    option: str, offset: Floats, tilt_scale: float, advice: str = _SCALE
) -> Floats:
    """Return an offset to eta, unless it is so large that its odds ratios could overflow."""
    if np.abs(offset).max() > _MOST_OFFSET / tilt_scale:
        raise InputError(
            f"{option} adds up to {np.abs(offset).max():.4g} to eta, and the limit is "
            f"{_MOST_OFFSET / tilt_scale:.4g}. {advice}"
        )
    return offset


def centred_log_odds(study: Study, purpose: str = "A slope of eta") -> Floats:
    """Return logit h - m, where m is the mean of logit h in the rows without an outcome."""
    study.outcome.require_masses(purpose)
    study.require_target_rows(
        purpose, "Write the slope into from_formula(eta_offset=), with a centre of your own."
    )
    log_odds, rows = study.tilted_along, study.target_rows
    if log_odds is None:
        log_odds = study.predicted_log_odds(purpose)
    return log_odds - np.average(log_odds[rows], weights=study.weights[rows])


def slope_offset(study: Study, slope: float, name: str = "A slope of eta") -> Floats:
    """Return what a slope k adds to each row's eta, k (logit h - m).

    ``name`` is what an error calls the slope.
    """
    tilt_scale = study.outcome.tilt_scale
    offset = slope * centred_log_odds(study, name)
    if study.has_absurd_risks and abs(slope) * tilt_scale <= _USUAL_SLOPE:
        # A few absurd risks, of which the user has been warned, must not block everyone's answer.
        offset = np.clip(offset, -_MOST_OFFSET / tilt_scale, _MOST_OFFSET / tilt_scale)
    offset = require_moderate(name, offset, tilt_scale, study.remedy(_SCALE))
    return study.outcome_model.offset_of_slope(offset, slope)


def default_grid(models: WorkingModels) -> Floats:
    """Return round values of eta; for a number, within half a standard deviation's tilt of 0."""
    if models.study.outcome.has_masses:
        return _grid_from_prevalence(models)
    high = 0.5 / models.study.outcome.tilt_scale
    step = min(islice(_round_steps(high / 20), 4), key=lambda s: abs(floor(high / s) - 10))
    return read_eta(models.study, step * np.arange(-floor(high / step), floor(high / step) + 1))


def _grid_from_prevalence(models: WorkingModels) -> Floats:
    """Return round values of eta, 0 among them, by the paper's rule.

    The values put the prevalence among the rows without an outcome between half and twice the
    source's, going no more than halfway to 1. Each side of 0 then reaches at least an odds ratio of
    e^0.5.
    """
    study = models.study
    source = study.outcome.mean
    goal = np.array([source / 2, min(2 * source, (1 + source) / 2)])
    estimator = ESTIMATORS["conditional-loss"] if study.table is None else FROM_TABLE
    low, high = solve_eta(models, estimator, goal, np.zeros(2))
    if not low < high:
        advice = study.remedy("Simplify it, or give eta.")
        raise EstimationError(
            "There is no default grid: the outcome model predicts so many target rows with "
            f"certainty that no eta halves or doubles the prevalence. {advice}"
        )
    steps = _round_steps(min(0.05, (high - low) / 10))
    step = next(step for step in steps if (high - low) / step <= 50)
    least = ceil(0.5 / study.outcome.tilt_scale / step - 1e-9)
    first, last = min(ceil(low / step), -least), max(floor(high / step), least)
    return read_eta(study, step * np.arange(first, last + 1))


def _round_steps(least: float) -> Iterator[float]:
    """Yield the round numbers, in rising order, from ``least``."""
    for power in count(floor(log10(least))):
        for digit in (1, 2, 2.5, 5):
            if digit * 10.0**power >= least * (1 - 1e-9):
                yield digit * 10.0**power


def few_values(grid: Floats) -> Floats:
    """Return a short grid whole, and of a long one its ends and 0 (or else its middle)."""
    grid = np.sort(grid)
    if len(grid) <= 4:
        return grid
    return np.array([grid[0], 0.0 if 0 in grid[1:-1] else grid[len(grid) // 2], grid[-1]])


def is_lopsided(grid: Floats) -> bool:
    """Say whether one side of a grid reaches over three times as far as the other."""
    return bool(max(-grid.min(), grid.max()) > 3 * min(-grid.min(), grid.max()) + 1e-9)

"""Solving for the eta at which the population has a given mean outcome."""

import numpy as np

from .._common.arrays import Floats
from .._common.checks import show
from ..exceptions import InputError
from .estimating import population_at
from .estimators import Estimator
from .fitted import WorkingModels
from .study import MAX_LOG_TILT, Study

_TOLERANCE = 1e-8  # on eta times the spread of q; the secant's last step improves on it
_MAX_STEPS = 100


def solve_eta(models: WorkingModels, estimator: Estimator, goal: Floats, start: Floats) -> Floats:
    """Return the eta that gives each member of a batch its goal, or NaN where none does.

    Secant steps walk away from ``start`` until they cross the goal, and then close in on it.
    """
    tilt_scale = models.study.outcome.tilt_scale

    def excess(point: Floats) -> Floats:
        return population_at(models, estimator, point / tilt_scale).mean - goal

    origin = start * tilt_scale
    before, gap_before = origin, excess(origin)
    under, over = np.where(gap_before < 0, origin, np.nan), np.where(gap_before > 0, origin, np.nan)
    root = np.where(gap_before == 0, origin, np.nan)
    active = np.isfinite(gap_before) & (gap_before != 0)
    point = np.where(active, origin - 0.1 * np.sign(gap_before), origin)
    for step in range(_MAX_STEPS):
        if not active.any():
            break
        gap = excess(point)
        under, over = np.where(gap < 0, point, under), np.where(gap > 0, point, over)
        # ``under`` and ``over`` bracket the root once both are known. Until then the step is
        # outward.
        secant = point - gap * (point - before) / (gap - gap_before)
        middle = (under + over) / 2
        # After 12 steps every other step is a bisection, so that a slow secant must still converge.
        inside = ((secant - under) * (secant - over) <= 0) & ((step < 12) | (step % 2 == 0))
        # An outward step at most doubles the distance, since the mean flattens far from the root.
        room = np.maximum(np.abs(point - origin), 1.0)
        onward = (point - secant) * np.sign(gap)
        outward = point - np.sign(gap) * np.where((onward >= 0) & (onward < room), onward, room)
        proposal = np.where(np.isnan(middle), outward, np.where(inside, secant, middle))
        done = active & ((np.abs(proposal - point) < _TOLERANCE) | (gap == 0))
        root = np.where(done, np.where(gap == 0, point, proposal), root)
        active &= ~done & np.isfinite(gap) & (np.abs(proposal) <= MAX_LOG_TILT)
        before, gap_before = point, gap
        point = np.where(active, proposal, np.where(np.isfinite(root), root, origin))
    return root / tilt_scale


def anchor_name(study: Study, prevalence: object, mean: object) -> str | None:
    """Return which of ``prevalence`` and ``mean`` was given, if it suits the outcome."""
    if prevalence is not None and mean is not None:
        raise InputError("Give prevalence or mean, not both.")
    name = "prevalence" if prevalence is not None else "mean" if mean is not None else None
    if name not in (None, study.outcome.anchor):
        raise InputError(study.outcome.wrong_anchor)
    return name


def reach_anchor(models: WorkingModels, estimator: Estimator, goal: Floats) -> Floats:
    """Return the full sample's eta for each goal, or raise an error that gives the range."""
    study = models.study
    low, high = study.outcome.extremes
    reason = study.outcome.bounded_by
    if estimator.includes_source:
        share = study.weights[study.source_rows].sum() / study.weights.sum()
        low, high = (share * study.outcome.mean + (1 - share) * end for end in (low, high))
        reason = "the value is the whole cohort's, and the source's outcomes are known"
    word = study.outcome.anchor
    margin = 1e-12 * (high - low)
    beyond = (goal <= low + margin) | (goal >= high - margin)
    if beyond.any():
        raise InputError(
            f"A {word} of {show(goal[beyond])} cannot be reached. It must lie strictly between "
            f"{low:.4g} and {high:.4g} ({reason})."
        )
    eta = solve_eta(models, estimator, goal, np.zeros_like(goal))
    if np.isnan(eta).any():
        raise InputError(
            f"A {word} of {show(goal[np.isnan(eta)])} cannot be reached: no eta gives it with "
            f"these working models. Choose a value nearer {study.outcome.mean:.4g}."
        )
    return eta

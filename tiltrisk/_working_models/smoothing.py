"""The roughness penalty of a design's smooths, chosen by REML.

The smoothing parameters solve the REML equations of the working linear model, by the
generalised Fellner-Schall iteration (Wood and Fasiolo 2017).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._common.arrays import Floats
from .._common.linear import solve_linear
from .._common.progress import track
from ..exceptions import EstimationError
from .design import Design
from .solver import Problem, minimise

Family = Literal["logistic", "Poisson", "linear"]

_MAX_ROUNDS = 500
_RANGE = 1e7  # of a smoothing parameter, each way from where penalty and data weigh the same
_SETTLED = 1e-4  # in effective degrees of freedom


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A penalty matrix, if there are smooths, and the degrees of freedom that it leaves each."""

    penalty: Floats | None
    edf: dict[str, float]


def fit_glm(
    design: Design,
    family: Family,
    outcome: Floats,
    weights: Floats,
    penalty: Floats | None,
    start: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return the coefficients and Hessian of one GLM on the first ``len(outcome)`` rows."""
    regressors = design.source if len(outcome) == design.n_source else design.everyone
    mass = weights[None, : len(outcome)]
    linear = (mass * outcome) @ regressors.matrix
    if family == "linear":
        hessian = regressors.gram(mass) + (0.0 if penalty is None else penalty)
        return solve_linear(hessian, linear)[0], hessian[0]
    kernel: Literal["logistic", "exponential"] = "exponential" if family == "Poisson" else family
    problem = Problem(kernel, regressors, mass, linear, penalty)
    solution = minimise(problem, np.zeros_like(linear) if start is None else start)
    if not solution.converged[0]:
        raise EstimationError(f"A {family} regression did not converge. Use fewer terms.")
    return solution.last[0], problem.hessian_at(solution.last)[0]


def choose_smoothing(design: Design, family: Family, outcome: Floats, weights: Floats) -> Smoothing:
    """Choose how smooth each smooth is in the regression of ``outcome`` on the design."""
    if not design.smooths:
        return Smoothing(None, {})
    weights = weights[: len(outcome)]
    if family == "linear":
        outcome = (outcome - outcome.mean()) / (outcome.std() or 1.0)
    roots = [design.to_columns[places] for places in design.smooths.values()]
    shapes = np.array([root.T @ root for root in roots])
    ranks = np.array([len(root) for root in roots])
    typical = weights.sum() * np.average((outcome - outcome.mean()) ** 2, weights=weights) + 1e-12
    even = typical / np.trace(shapes, axis1=1, axis2=2)
    strength, edf, coef = 100.0 * even, np.zeros(len(roots)), None
    for _ in track(iter(range(_MAX_ROUNDS)), "Choosing smoothness"):
        penalty = np.tensordot(strength, shapes, axes=1)
        coef, hessian = fit_glm(design, family, outcome, weights, penalty, coef)
        spent = [np.sum(root * solve_linear(hessian[None], root)) for root in roots]
        previous, edf = edf, np.maximum(ranks - strength * np.array(spent), 0.0)
        if np.abs(edf - previous).max() < _SETTLED:
            break
        variance = 1.0
        if family == "linear":
            residual = outcome - design.basis[: len(outcome)] @ coef
            used = len(coef) - ranks.sum() + edf.sum()
            variance = float(weights @ residual**2) / max(len(outcome) - used, 1.0)
        roughness = np.array([np.sum((root @ coef) ** 2) for root in roots]) + 1e-100
        strength = np.clip(variance * edf / roughness, even / _RANGE**0.5, even * _RANGE)
    return Smoothing(penalty, dict(zip(design.smooths, (1.0 + edf).tolist(), strict=True)))

"""The moment conditions for a(X, theta; eta)."""

import numpy as np

from .._common.checks import show
from .._working_models.balancing import Balancer
from ..exceptions import EstimationError


def terms_at_fault(balancer: Balancer) -> list[str]:
    """Name the terms for which the moments have no finite solution, if there are any."""
    design, solution = balancer.design, balancer.untilted
    source = design.basis[: design.n_source]
    goal = balancer.totals[0] / balancer.totals[0, 0]
    if solution.converged[0]:
        hessian = balancer.problem(balancer.weights).hessian_at(solution.last)[0]
        gram = design.source.gram(balancer.weights)[0]
        terms = design.diverging_columns(hessian / hessian[0, 0], gram / gram[0, 0])
        if not terms:
            return []
    else:
        terms = design.leading_columns(solution.last.T) or design.names
    beyond = []
    for name, loading in zip(design.names[1:], design.loadings.T[design.kept[1:]], strict=True):
        distance = (source @ loading - goal @ loading) / np.linalg.norm(loading)
        if distance.min() > -1e-9 or distance.max() < 1e-9:
            beyond.append(name)
    return beyond or terms


def require_solution(balancer: Balancer) -> None:
    """Raise an error that names the terms at fault if the moments have no finite solution."""
    if terms := terms_at_fault(balancer):
        raise EstimationError(
            "The GMM moments have no solution: no positive weights on the source rows give the "
            f"target's mean of {show(terms)}, which lies at or beyond the edge of what the source "
            "holds. Take those terms out of selection_model, merge rare levels, restrict the "
            "samples with from_formula(subset=), or use estimator='augmented'."
        )

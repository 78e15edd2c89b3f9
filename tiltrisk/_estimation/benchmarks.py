"""The eta that leaving out a measured covariate would amount to."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .._common.checks import show, suggest
from .._common.progress import track
from .._working_models.moments import require_solution
from ..exceptions import EstimationError, InputError
from .anchoring import solve_eta
from .catalogue import outcome_mean
from .estimators import Estimator
from .fitted import WorkingModels
from .study import Study

Groups = Mapping[str, str | Iterable[str]] | Iterable[str] | str | None


def benchmark(
    models: WorkingModels, estimator: Estimator, groups: Groups
) -> dict[str, tuple[float, float, float]]:
    """Return each group's eta, and the mean outcome at eta = 0 without the group and with it."""
    study, zero = models.study, np.zeros(1)
    if estimator.odds == "gmm":
        require_solution(models.moments)
    goal = outcome_mean(study).value(models.population(estimator, zero))
    found = {}
    for name, variables in track(_read_groups(study, groups).items(), "Benchmarks"):
        _require_margins(study, variables)
        smaller = replace(
            study,
            outcome_model=study.outcome_model.without(variables),
            selection_model=study.selection_model.without(variables),
            instruments=study.instruments
            and study.instruments.select(study.instruments.free_of(variables)),
        )
        reduced = replace(models, study=smaller)
        without = outcome_mean(smaller).value(reduced.population(estimator, zero))
        eta = solve_eta(reduced, estimator, goal, zero)
        if np.isnan(eta[0]):
            raise EstimationError(
                f"Without {name!r}, no eta gives the full model's mean outcome of {goal[0]:.4g}. "
                "Name the other covariates in groups=."
            )
        found[name] = float(eta[0]), float(without[0]), float(goal[0])
    return found


def _read_groups(study: Study, groups: Groups) -> dict[str, frozenset[str]]:
    columns = study.outcome_model.design.columns
    known = list(dict.fromkeys(name for column in columns for name in sorted(column.variables)))
    if not isinstance(groups, Mapping):
        names = known if groups is None else [groups] if isinstance(groups, str) else groups
        groups = {str(name): name for name in names}
    chosen = {
        name: frozenset([group] if isinstance(group, str) else group)
        for name, group in groups.items()
    }
    if not chosen or not all(chosen.values()):
        raise InputError("There is no covariate to leave out. Name at least one in each group.")
    for unknown in sorted(frozenset().union(*chosen.values()).difference(known)):
        raise InputError(
            f"{unknown!r} is not a covariate of the outcome model.{suggest(unknown, known)} "
            f"Choose from {show(known, 30)}."
        )
    return chosen


def _require_margins(study: Study, variables: frozenset[str]) -> None:
    """Refuse an interaction whose other factors would leave with it, or be coded differently."""
    columns = study.outcome_model.design.columns
    terms = {column.factors for column in columns}
    touched = {
        f for c in columns if len(c.factors) == 1 and c.variables & variables for f in c.factors
    }
    for column in columns:
        lacking = len(column.factors) > 1 and any(
            frozenset([f]) not in terms for f in column.factors
        )
        if column.variables & variables and (lacking or column.factors - touched not in terms):
            raise InputError(
                f"{column.name!r} is an interaction without all its main effects, so it is not "
                "clear what is left without one of them. Write it with * in place of :."
            )

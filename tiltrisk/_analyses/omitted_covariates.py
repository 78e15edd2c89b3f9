"""Plausible values of eta, from an outside figure or from the measured covariates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.checks import Seed, number_list, seed_from, show, suggest
from .._common.progress import track
from .._common.workers import computing
from .._estimation.anchoring import anchor_name, reach_anchor, solve_eta
from .._estimation.estimating import population_at
from .._estimation.estimators import Estimator
from .._estimation.fitted import WorkingModels
from .._estimation.study import Study
from .._fit.requests import Method
from .._inputs.data_sets import Model, sets_of, study_of
from ..exceptions import EstimationError, InputError


def eta_for(
    self: Model,
    *,
    prevalence: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    estimator: str | None = None,
    eta_slope: float = 0,
    n_folds: int = 5,
    rng: Seed = 0,
) -> float | np.ndarray:
    """Find the eta at which the population has a given prevalence or mean outcome.

    Each estimator has its own answer, so name the one with which you will fit. To carry the
    uncertainty of eta into the standard errors, give the anchor to `fit`. For a model from
    `from_prediction`, eta = 0 means that the prediction is right.

    Parameters
    ----------
    prevalence, mean : float or sequence of float
        One of them: ``prevalence`` for a binary outcome, ``mean`` for any other. In a nested
        design it is the value in the whole cohort.
    estimator : str, optional
        As in `fit`. The default, "conditional-loss", solves the paper's equation.
    eta_slope, n_folds, rng
        As in `fit`.

    Returns
    -------
    float or ndarray
        A number for a number, and an array for several.

    See Also
    --------
    fit : With ``prevalence`` or ``mean``, the errors allow for the solving of eta.

    References
    ----------
    Steingrimsson, Robertson and Dahabreh. Sensitivity analysis for studies transporting prediction
    models. arXiv:2306.08084, section 6.

    Examples
    --------
    >>> import tiltrisk
    >>> formula = "relapse ~ age + C(stage) + histology | s"
    >>> data = tiltrisk.datasets.load_wilms()
    >>> model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
    >>> round(model.eta_for(prevalence=0.18), 3)
    0.905
    """
    method = Method(
        estimator=estimator,
        default="conditional-loss",
        eta_slope=eta_slope,
        n_folds=n_folds,
        seed=seed_from(rng),
    )
    name = anchor_name(study_of(self), prevalence, mean)
    if name is None:
        raise InputError("eta_for needs prevalence= for a binary outcome, or else mean=.")
    value: Any = prevalence if mean is None else mean
    with computing(progress=None):
        goal = number_list(name, value)
        eta = np.mean(
            [reach_anchor(*method.start(study), goal) for study, _ in sets_of(self)], axis=0
        )
    return float(eta[0]) if np.ndim(value) == 0 else eta


def benchmark_eta(
    self: Model,
    groups: Mapping[str, str | Iterable[str]] | Iterable[str] | None = None,
    *,
    estimator: str = "conditional-loss",
    n_folds: int = 5,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Find the eta that leaving out each covariate would amount to.

    A covariate's benchmark is the eta at which the working models without the covariate give the
    target the mean outcome that the full models give it at eta = 0. This is a yardstick and not a
    bound: an unmeasured variable can matter more than any measured one.

    Parameters
    ----------
    groups : mapping or sequence, optional
        Names for sets of data columns to leave out together, as in
        ``{"liver": ["bili", "albumin"]}``, or a list of single columns. By default, each
        column of the outcome model in turn. Every term that reads a column goes with it.
    estimator : str, default "conditional-loss"
        The estimator of the mean outcome; see `fit`.
    n_folds, rng
        As in `fit`, for a learner.

    Returns
    -------
    DataFrame
        A row for each covariate or group: ``eta``, ``odds_ratio`` (binary outcomes only), and
        the mean outcome at eta = 0 among the rows without outcomes, in ``mean_without`` and
        ``mean_with``.

    See Also
    --------
    benchmark_sites : The tilts between the source's own sites.

    References
    ----------
    Cinelli and Hazlett. Making sense of sensitivity: extending omitted variable bias. Journal of
    the Royal Statistical Society B 2020;82:39-67.
    """
    method, study = (
        Method(estimator=estimator, n_folds=n_folds, seed=seed_from(rng)),
        study_of(self),
    )
    study.require_source("benchmark_eta", "Use benchmark_studies(), or new_study().")
    study.require_target_rows("benchmark_eta", "Use benchmark_sites, or an anchor.")
    chosen = _read_groups(study, groups)
    with computing(progress=None):
        started = (method.start(replace(study, offset=None)) for study, _ in sets_of(self))
        found = [_benchmark(m, replace(e, includes_source=False), chosen) for m, e in started]
    index = pd.Index(list(chosen), name="covariate")
    frame = pd.DataFrame(np.mean(found, axis=0), index, ["eta", "mean_without", "mean_with"])
    if study.facts.tilt_gap is not None:
        frame.insert(1, "odds_ratio", np.exp(study.facts.tilt_gap * frame["eta"]))
    return frame


def _benchmark(
    models: WorkingModels, estimator: Estimator, groups: dict[str, frozenset[str]]
) -> list[Floats]:
    """Return each group's eta, and the mean outcome at eta = 0 without the group and with it."""
    study, goal, found = models.study, population_at(models, estimator, 0.0).mean, []
    for name, variables in track(groups.items(), "Benchmarks"):
        _require_margins(study, variables)
        smaller = replace(
            study,
            outcome_model=study.outcome_model.without(variables),
            selection_model=study.selection_model.without(variables),
            instruments=study.instruments
            and study.instruments.select(study.instruments.free_of(variables)),
        )
        reduced = replace(models, study=smaller)
        eta = solve_eta(reduced, estimator, goal, np.zeros(1))
        if np.isnan(eta[0]):
            raise EstimationError(
                f"Without {name!r}, no eta gives the full model's mean outcome of {goal[0]:.4g}. "
                "Name the other covariates in groups=."
            )
        found.append(np.hstack([eta, population_at(reduced, estimator, 0.0).mean, goal]))
    return found


def _read_groups(study: Study, groups: Any) -> dict[str, frozenset[str]]:
    known = study.outcome_model.design.variables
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

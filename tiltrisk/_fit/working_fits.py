"""The working models behind an estimate, on the formula's own columns and with their sandwiches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._common.arrays import Floats, expit, row_blocks
from .._data.sampling import Sampling
from .._estimation.continuous import ContinuousPopulation
from .._working_models.censoring import Censoring, GroupedCox
from .._working_models.design import Design
from .._working_models.learners import predicted_by
from .._working_models.regressions import Fit, IndexFit, LogisticFit
from .._working_models.regressors import Regressors
from .._working_models.smoothing import Smoothing
from .._working_models.specification import Specification
from .._working_models.trained import TrainedLearner, TrainedRegression
from ..gmm._results import thetas
from .opening import Opened


@dataclass(frozen=True, eq=False)
class CoefficientTable:
    """A regression's coefficients. ``df`` are those of its clusters, if it has any.

    A coefficient that has run off to infinity has NaN as its variance. ``edf`` gives each smooth's
    effective degrees of freedom, in place of its coefficients.
    """

    params: pd.Series
    covariance: Floats
    df: float | None
    edf: dict[str, float] = field(default_factory=dict)
    aliased: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class WorkingFit:
    """One working model in one data set. A learner has no ``coefficients``."""

    title: str
    method: str
    fitted: pd.Series
    coefficients: CoefficientTable | None
    depends_on_eta: bool = False


_Fits = Iterator[tuple[str, WorkingFit]]


def working_fits(opened: Opened) -> dict[str, WorkingFit]:
    """Return each fit that one data set's estimate used, by name."""
    analysis = opened.analysis
    is_binary = analysis.study.outcome.has_masses
    parts = [_outcome if is_binary else _tilted_regressions, _selection, _gmm, _censoring]
    return {name: fit for part in [*parts, _prediction] for name, fit in part(opened)}


def _outcome(opened: Opened) -> _Fits:
    models, study = opened.analysis.models, opened.analysis.study
    if not opened.analysis.estimator.uses_outcome_model or study.outcome_model.given is not None:
        return
    rows = _Rows(models.outcome_weights[0, study.source_rows], study.sampling, models.censoring)
    fit = WorkingFit(
        title="Outcome model: g = Pr[Y = 1 | X, S = 1]",
        method=_method(study.outcome_model, "logistic regression"),
        fitted=opened.on_index(expit(models.outcome.index(study.source_rows)[0])),
        coefficients=_regression(models.outcome, rows, study.smoothing["outcome"]),
    )
    yield "outcome", fit


def _selection(opened: Opened) -> _Fits:
    models, study = opened.analysis.models, opened.analysis.study
    if opened.analysis.estimator.odds != "selection":
        return
    rows = _Rows(study.weights, study.sampling)
    fit = WorkingFit(
        title="Selection model: p = Pr[S = 1 | X]",
        method=_method(study.selection_model, "logistic regression"),
        fitted=opened.on_index(expit(models.selection.index(slice(None))[0])),
        coefficients=_regression(models.selection, rows, study.smoothing["selection"]),
    )
    yield "selection", fit


def _tilted_regressions(opened: Opened) -> _Fits:
    """Yield the fits of b, of any tilted mean m, and of c, for a count or a measurement."""
    population, estimator = opened.analysis.population, opened.analysis.estimator
    assert isinstance(population, ContinuousPopulation)
    study, source = population.study, population.study.source_rows
    rows = _Rows(study.weights[source], study.sampling)
    read = {q.name: q for q in opened.analysis.measures[opened.item].quantities if q.name}
    for name, quantity in read.items() if estimator.regression else []:
        b, (model, smoothing) = population.regression(quantity), study.regression_for(quantity)
        key, title = "conditional_loss", "Conditional loss: b = E[L exp(eta q(Y)) | X, S = 1] / c"
        if name == "mean":
            key, title = "outcome", "Tilted mean: m = E[Y exp(eta q(Y)) | X, S = 1] / c"
        fit = WorkingFit(
            title=title,
            method=_method(model, "least squares, weighted by the tilt"),
            fitted=opened.on_index(b.index(source)[0]),
            coefficients=_regression(b, rows, smoothing),
            depends_on_eta=True,
        )
        yield key, fit
    if estimator.odds == "selection":
        # The fit's index is -log c, for a tilt that was divided by exp(log_scale).
        c, log_scale = population.normaliser, population.tilt.log_scale[0]
        found = _regression(c, rows, study.smoothing["tilt"])
        if found is not None:
            is_intercept = np.arange(len(found.params)) == 0
            found = replace(found, params=log_scale * is_intercept - found.params)
        fit = WorkingFit(
            title="Normaliser: c = E[exp(eta q(Y)) | X, S = 1]",
            method=_method(study.outcome_model, "gamma regression with a log link"),
            fitted=opened.on_index(np.exp(log_scale - c.index(source)[0])),
            coefficients=found,
            depends_on_eta=True,
        )
        yield "normaliser", fit


def _gmm(opened: Opened) -> _Fits:
    analysis, study = opened.analysis, opened.analysis.study
    if analysis.estimator.odds != "gmm":
        return
    a, weights = analysis.population.gmm, analysis.population.weights[0]
    [theta] = thetas(a, weights, study.sampling, analysis.models.censoring, study.table)
    to_paper = theta.params[0] - a.design.to_columns[0] @ a.coef[0]  # of the intercept
    fit = WorkingFit(
        title="Selection odds: a(X, theta; eta)",
        method="two-step GMM" if study.instruments else "just-identified GMM",
        fitted=opened.on_index(a.index(slice(None))[0] + to_paper),
        coefficients=_on_columns(a.design, theta.params, theta.covariance, study.sampling.df),
        depends_on_eta=True,
    )
    yield "gmm", fit


def _censoring(opened: Opened) -> _Fits:
    censoring, study = opened.analysis.models.censoring, opened.analysis.study
    if censoring is None:
        return
    rows, design = (
        _Rows(study.weights[study.source_rows], study.sampling),
        censoring.follow_up.design,
    )
    method, found = "Kaplan-Meier", CoefficientTable(pd.Series(dtype=float), np.zeros((0, 0)), None)
    if isinstance(censoring, GroupedCox) and design is not None:
        # A Cox model has no intercept, so that row and column are passed over.
        influence = censoring.influence_on(design.to_columns[:, 1:])
        covariance = rows.covariance(lambda block: influence[:, block], len(influence))
        found = _on_columns(
            design, design.to_columns[:, 1:] @ censoring.coef[0], covariance, rows.df
        )
        found = replace(found, params=found.params.iloc[1:], covariance=found.covariance[1:, 1:])
        method = "Cox regression, with exact ties"
    uncensored = np.broadcast_to(censoring.at_horizon()[0], study.n_source)
    title = "Censoring model: the chance of being uncensored at the horizon"
    yield "censoring", WorkingFit(title, method, opened.on_index(uncensored), found)


def _prediction(opened: Opened) -> _Fits:
    trained = opened.analysis.study.trained
    if trained is None:
        return
    if isinstance(trained, TrainedLearner):
        values = predicted_by(trained.estimator, trained.features, trained.classify)
        name, fitted = type(trained.estimator).__name__, opened.on_index(values, trained.rows)
        yield "prediction", WorkingFit("Prediction model: h", name, fitted, None)
        return
    rows = _Rows(trained.weights, trained.sampling, trained.censoring)
    fit = WorkingFit(
        title="Prediction model: h",
        method=f"{trained.family} regression",
        fitted=opened.on_index(trained.mean(trained.index(slice(None))[0]), trained.rows),
        coefficients=_regression(trained, rows, trained.smoothing),
    )
    yield "prediction", fit


def _method(model: Specification, regression: str) -> str:
    return regression if model.learner is None else f"{model.learner.name}, cross-fitted"


@dataclass(frozen=True, eq=False)
class _Rows:
    """The first rows of a sampling design, to which a model was fitted with these weights."""

    weights: Floats
    sampling: Sampling
    censoring: Censoring | None = None

    @property
    def df(self) -> int | None:
        """The degrees of freedom of the rows' clusters."""
        return self.sampling.df_among(np.arange(len(self.sampling.unit)) < len(self.weights))

    def covariance(self, influence: Callable[[slice], Floats], width: int) -> Floats:
        """Return the sandwich of ``width`` estimates, with any part through the censoring."""
        blocks = row_blocks(0, len(self.weights), width)
        if self.censoring is None:
            return self.sampling.covariance(influence, blocks)
        whole = self.censoring.include(influence(slice(0, len(self.weights))))
        return self.sampling.covariance(lambda block: whole[:, block], blocks)


def _regression(fit: Fit, rows: _Rows, smoothing: Smoothing) -> CoefficientTable | None:
    """Return a regression's coefficients with their sandwich, or None for a learner."""
    if not isinstance(fit, IndexFit):
        return None
    design, response = fit.design, fit.response(fit.design.to_columns)
    covariance = rows.covariance(
        lambda block: response(block) * rows.weights[block], len(design.kept)
    )
    if isinstance(fit, LogisticFit | TrainedRegression):
        # Under separation the residuals vanish, and the sandwich would look small and precise.
        gram = Regressors(design.basis[: len(rows.weights)]).gram(rows.weights[None])[0]
        penalty = 0.0 if smoothing.penalty is None else smoothing.penalty
        infinite = design.lacks_estimate(fit.hessian()[0], gram + penalty)
        covariance[infinite] = covariance[:, infinite] = np.nan
    found = _on_columns(design, design.to_columns @ fit.coef[0], covariance, rows.df)
    return replace(found, edf=smoothing.edf)


def _on_columns(
    design: Design, params: Floats, covariance: Floats, df: int | None
) -> CoefficientTable:
    """Name the coefficients. A smooth's mean nothing one by one, and are left out."""
    smooths = {frozenset([name]) for name in design.smooths}
    shown = [
        place for place, j in enumerate(design.kept) if design.columns[j].factors not in smooths
    ]
    named = pd.Series(params[shown], [design.names[place] for place in shown])
    return CoefficientTable(
        named, covariance[np.ix_(shown, shown)], df, aliased=tuple(design.aliased)
    )

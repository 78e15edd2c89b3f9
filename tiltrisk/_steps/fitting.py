"""The last step: from a study and a request to findings."""

from dataclasses import replace

from .._common import checks
from .._common.notes import Notes
from .._diagnostics.review import review_models, review_range, review_replicates
from .._estimation.anchoring import eta_for
from .._estimation.catalogue import MEASURES, UndefinedMeasure, build_measure, read_threshold
from .._estimation.estimators import Estimator
from .._estimation.measures import Measure
from .._estimation.study import Study
from .._output.results import TiltRiskResults
from .._results.findings import Findings, FitFacts
from .._uncertainty.analysis import Analysis
from .._uncertainty.contrast import Contrast
from .._uncertainty.gmm_errors import summarise as summarise_gmm
from .._working_models.moments import require_solution
from ..exceptions import InputError
from .requests import DEFAULT_N_BOOT, Errors, Method, Tilts


def fit_measures(
    study: Study,
    names: list[str],
    threshold: float | None,
    tilts: Tilts,
    method: Method,
    errors: Errors,
) -> dict[str, TiltRiskResults]:
    """Estimate the named measures from one fit of the working models."""
    notes, index = Notes(study.notes), tilts.index(study)
    models, estimator = method.start(study)
    _check_combination(study, estimator, method.estimator, index, errors, notes)
    threshold = read_threshold(study, names, threshold)
    measures = _build_measures(study, names, threshold, notes)
    plan, grid = errors.plan(study, estimator, method.seed), tilts.grid(models)
    if plan is not None and plan.count * len(grid) > checks.MAX_REPLICATE_VALUES:
        raise InputError(
            f"{plan.count:,} replicates of {len(grid):,} values are over the limit of "
            f"{checks.MAX_REPLICATE_VALUES:,} in all. Use fewer replicates or a coarser grid."
        )
    if estimator.odds == "gmm":
        require_solution(models.moments)
    eta, anchors = (grid, None) if index == "eta" else (eta_for(models, estimator, grid), grid)
    analysis = Analysis(models, estimator, measures, eta, anchors, plan)
    contrasts = Contrast.for_each_measure(analysis, checks.workers(errors.n_jobs))
    found = {n: c.summarise(errors.bias_correction, tilts.anchor_se) for n, c in contrasts.items()}
    gmm = None
    if estimator.odds == "gmm":
        gmm = summarise_gmm(analysis.population.gmm, study.weights, study.sampling)
    review_models(analysis, found, errors.bias_correction, notes)
    for name, estimates in found.items():
        review_replicates(estimates, plan, notes)
        review_range(estimates, name, study, notes)
    facts = FitFacts(
        estimator=method.estimator,
        measure=names[0],
        threshold=None,
        difference=False,
        index=index,
        anchor_se=float(tilts.anchor_se),
        cov_type=errors.cov_type,
        n_replicates=0 if plan is None else plan.count,
        seed=method.seed,
        bias_correction=bool(errors.bias_correction),
        n_folds=int(method.n_folds) if estimator.uses_learner(study) else None,
        trim=method.trim,
    )
    results = {}
    for name, estimates in found.items():
        own = replace(
            facts, measure=name, threshold=threshold if MEASURES[name].needs_threshold else None
        )
        findings = Findings(study.facts, own, estimates, gmm, tuple(notes.texts))
        results[name] = TiltRiskResults(findings, contrasts[name])
    return results


def _build_measures(
    study: Study, names: list[str], threshold: float | None, notes: Notes
) -> dict[str, Measure]:
    """Build the measures that can be computed, if there are any, and note the others."""
    measures = {}
    refusals: dict[str, list[str]] = {}
    for name in names:
        try:
            measures[name] = build_measure(study, name, threshold)
        except UndefinedMeasure as error:
            refusals.setdefault(str(error), []).append(name)
    if not measures:
        raise InputError(next(iter(refusals)))
    for reason, left_out in refusals.items():
        notes.add(f"The table leaves out {', '.join(left_out)}. {reason}")
    return measures


def _check_combination(
    study: Study, estimator: Estimator, name: str, index: str, errors: Errors, notes: Notes
) -> None:
    """Refuse options that cannot work together, and note those that have nothing to act on."""
    if errors.cov_type == "sandwich" and not estimator.has_sandwich(study):
        raise InputError(
            f"With a learner, estimator={name!r} has no valid sandwich standard error. Use "
            "estimator='augmented', or cov_type='bootstrap'."
        )
    if index == "mean" and study.outcome_model.learner:
        raise InputError(
            "mean= cannot anchor a fit whose outcome_model is a learner: the learner is refitted "
            "at each eta, so the mean is not smooth in eta. Use s() terms, or fit at "
            "eta=model.eta_for(mean=...)."
        )
    if errors.n_boot != DEFAULT_N_BOOT and errors.cov_type != "bootstrap":
        notes.add("n_boot has no effect without cov_type='bootstrap'.")
    if study.facts.instruments is not None and estimator.odds != "gmm":
        notes.add("instruments has no effect without estimator='gmm'.")
    if study.facts.selection_model is not None and estimator.odds is None:
        notes.add("With this estimator, selection_model serves only the diagnostics.")
    if not estimator.has_sandwich(study):
        notes.add("With a learner this estimator inherits its bias, which the interval leaves out.")

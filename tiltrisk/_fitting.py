"""The steps of a fit, from its options to its results."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _checks as checks
from ._arrays import Floats
from ._building.builder import Built, limiting_prediction
from ._diagnostics.review import review_models, review_range, review_replicates
from ._estimation.anchoring import anchor_name, eta_for
from ._estimation.catalogue import MEASURES, UndefinedMeasure, build_measure, read_threshold
from ._estimation.estimators import find_estimator
from ._estimation.grid import default_grid, few_values, read_eta, read_grid
from ._estimation.nuisances import Nuisances
from ._estimation.population import Estimator
from ._inference import resampling
from ._inference.analysis import Analysis
from ._inference.curve import Curve
from ._inference.parallel import computing
from ._notes import Notes
from ._nuisance.learners import Folds
from ._results.record import FitFacts, Record
from ._results.results import TiltRiskResults
from .exceptions import InputError
from .gmm._errors import summarise as summarise_gmm
from .gmm._moments import require_solution

DEFAULT_N_BOOT = 1000


@dataclass(frozen=True)
class FitOptions:
    """The options as the user gave them; see ``TiltRisk.fit``."""

    eta: Any
    prevalence: Any
    mean: Any
    anchor_se: float
    estimator: str
    threshold: float | None
    cov_type: str
    n_boot: int
    bias_correction: bool
    trim: float | None
    n_folds: int
    rng: Any
    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        anchored = self.prevalence is not None or self.mean is not None
        checks.choice("cov_type", self.cov_type, ["sandwich", "bootstrap", "jackknife"])
        checks.whole_number("n_boot", self.n_boot, 2, checks.MAX_REPLICATES)
        if self.n_jobs is not None and checks.whole_number("n_jobs", self.n_jobs, -4096, 4096) == 0:
            raise InputError(
                "n_jobs cannot be 0. Use a number of workers, or -1 for all the cores."
            )
        if anchored and self.eta is not None:
            raise InputError("Give eta, or an anchor (prevalence or mean), but not both.")
        if checks.finite_number("anchor_se", self.anchor_se) < 0:
            raise InputError(f"anchor_se cannot be negative; got {self.anchor_se}.")
        if self.anchor_se and not anchored:
            raise InputError(
                "anchor_se is the standard error of an anchor. Give prevalence or mean too."
            )
        if checks.flag("bias_correction", self.bias_correction) and self.cov_type == "sandwich":
            raise InputError(
                "bias_correction needs replicates. Add cov_type='jackknife' or 'bootstrap'."
            )


def working_models(built: Built, n_folds: int, seed: int, trim: float | None = None) -> Nuisances:
    """Return the full sample's working models, with folds if there is a learner."""
    study, folds = built.study, None
    n_folds = checks.whole_number("n_folds", n_folds, 2, 100)
    if study.outcome_model.learner or study.selection_model.learner:
        kind = np.zeros(study.n_rows, dtype=np.intp)
        kind[study.source_rows] = 1 + (study.outcome if study.binary else 0)
        folds = Folds.deal(built.sampling.unit, kind, n_folds, seed)
    return Nuisances(study, study.weights[None], folds, trim)


def fit(
    built: Built, names: list[str], options: FitOptions, brief: bool = False
) -> dict[str, TiltRiskResults]:
    """Estimate the named measures from one fit of the working models.

    ``brief`` cuts the default grid down to a few values.
    """
    study, notes, seed = built.study, Notes(built.notes), checks.seed_from(options.rng)
    estimator = find_estimator(options.estimator, study)
    anchor = anchor_name(study, options.prevalence, options.mean)
    _check_combination(built, estimator, names, options, notes)
    threshold, measures = read_threshold(study, names, options.threshold), {}
    refusals: dict[str, list[str]] = {}
    for name in names:
        try:
            if built.limiting and name.startswith("calibration"):
                raise UndefinedMeasure(str(limiting_prediction("Logistic calibration")))
            measures[name] = build_measure(study, name, threshold)
        except UndefinedMeasure as error:
            refusals.setdefault(str(error), []).append(name)
    if not measures:
        raise InputError(next(iter(refusals)))
    for reason, left_out in refusals.items():
        notes.add(f"The table leaves out {', '.join(left_out)}. {reason}")
    trim = None if options.trim is None else checks.fraction("trim", options.trim)
    nuisances = working_models(built, options.n_folds, seed, trim)
    plan = _plan(built, estimator, options, seed)
    with computing(options.progress):
        eta, anchors = _grid(nuisances, estimator, anchor, options, plan, brief)
        analysis = Analysis(nuisances, estimator, measures, eta, anchors, built.sampling, plan)
        curves = Curve.for_each_measure(analysis, options.n_jobs and int(options.n_jobs))
        found = {
            n: c.summarise(options.bias_correction, options.anchor_se) for n, c in curves.items()
        }
        gmm = None
        if estimator.odds == "gmm":
            gmm = summarise_gmm(analysis.population.gmm, study.weights, built.sampling)
        review_models(analysis, found, built.facts.prediction, options.bias_correction, notes)
    for name, estimates in found.items():
        review_replicates(estimates, plan, notes)
        review_range(estimates, name, study, notes)
    facts = FitFacts(
        estimator=options.estimator,
        measure=names[0],
        threshold=None,
        difference=False,
        index=anchor or "eta",
        anchor_se=float(options.anchor_se),
        cov_type=options.cov_type,
        n_replicates=0 if plan is None else plan.count,
        seed=seed,
        bias_correction=bool(options.bias_correction),
        n_folds=int(options.n_folds) if estimator.uses_learner(study) else None,
        trim=trim,
    )
    results = {}
    for name, estimates in found.items():
        own = replace(
            facts, measure=name, threshold=threshold if MEASURES[name].needs_threshold else None
        )
        record = Record(built.facts, own, estimates, gmm, tuple(notes.texts))
        results[name] = TiltRiskResults(record, curves[name])
    return results


def _check_combination(
    built: Built, estimator: Estimator, names: list[str], options: FitOptions, notes: Notes
) -> None:
    """Refuse options that cannot work together, and note those that have nothing to act on."""
    study, facts = built.study, built.facts
    if options.cov_type == "sandwich" and not estimator.has_sandwich(study):
        raise InputError(
            f"With a learner, estimator={options.estimator!r} has no valid sandwich standard "
            "error. Use estimator='augmented', or cov_type='bootstrap'."
        )
    if options.trim is not None and estimator.odds != "selection":
        raise InputError(
            f"trim acts on the selection probability, which estimator={options.estimator!r} does "
            "not use. Leave it out, or use estimator='augmented' or 'weighting'."
        )
    if options.mean is not None and study.outcome_model.learner:
        raise InputError(
            "mean= cannot anchor a fit whose outcome_model is a learner: the learner is refitted "
            "at each eta, so the mean is not smooth in eta. Use s() terms, or fit at "
            "eta=model.eta_for(mean=...)."
        )
    if options.n_boot != DEFAULT_N_BOOT and options.cov_type != "bootstrap":
        notes.add("n_boot has no effect without cov_type='bootstrap'.")
    if facts.instruments is not None and estimator.odds != "gmm":
        notes.add("instruments has no effect without estimator='gmm'.")
    if facts.selection_model is not None and estimator.odds is None:
        notes.add("With this estimator, selection_model serves only the diagnostics.")
    if not estimator.has_sandwich(study):
        notes.add("With a learner this estimator inherits its bias, which the interval leaves out.")


def _plan(
    built: Built, estimator: Estimator, options: FitOptions, seed: int
) -> resampling.Plan | None:
    if options.cov_type == "bootstrap":
        return resampling.Bootstrap(built.sampling, int(options.n_boot), seed)
    if options.cov_type == "jackknife":
        slow = estimator.uses_learner(built.study)
        most = resampling.MAX_DELETIONS_WITH_LEARNER if slow else resampling.MAX_DELETIONS
        return resampling.Jackknife(built.sampling, most, seed)
    return None


def _grid(
    nuisances: Nuisances,
    estimator: Estimator,
    anchor: str | None,
    options: FitOptions,
    plan: resampling.Plan | None,
    brief: bool,
) -> tuple[Floats, Floats | None]:
    """Return the values of eta, and the anchors from which they were solved."""
    study = nuisances.study
    if anchor is not None:
        unit = 1.0 if study.binary else float(np.ptp(study.outcome))
        grid = read_grid(anchor, getattr(options, anchor), unit)
    elif options.eta is not None:
        grid = read_eta(study, options.eta)
    else:
        grid = few_values(default_grid(nuisances)) if brief else default_grid(nuisances)
    if plan is not None and plan.count * len(grid) > checks.MAX_REPLICATE_VALUES:
        raise InputError(
            f"{plan.count:,} replicates of {len(grid):,} values are over the limit of "
            f"{checks.MAX_REPLICATE_VALUES:,} in all. Use fewer replicates or a coarser grid."
        )
    if estimator.odds == "gmm":
        require_solution(nuisances.moments)
    return (grid, None) if anchor is None else (eta_for(nuisances, estimator, grid), grid)

"""The warnings and notes that a finished fit calls for. docs/diagnostics.md lists them."""

import numpy as np

from .._common.checks import count, show
from .._common.notes import Notes
from .._estimation.catalogue import MEASURES
from .._estimation.continuous import ContinuousPopulation
from .._estimation.fitted import WorkingModels
from .._estimation.study import Study
from .._uncertainty.analysis import Analysis
from .._uncertainty.contrast import Estimates
from .._uncertainty.resampling import Jackknife, Plan
from .._working_models.regressions import Fit, LogisticFit
from .._working_models.solver import MAX_INDEX
from .overlap import effective_size, selection_probability, share_outside
from .prediction_checks import warn_of_miscoding, warn_of_missing_inputs


def review_models(
    analysis: Analysis,
    found: dict[str, Estimates],
    bias_correction: bool,
    notes: Notes,
) -> None:
    """Look over the working models."""
    models, study = analysis.models, analysis.study
    _review_overlap(models, notes)
    _review_separation("selection", models.selection, notes)
    _review_sample_size(study, bias_correction, notes)
    _review_rows(study, notes)
    errors = {name: np.sqrt(each.covariance.diagonal()) for name, each in found.items()}
    warn_of_missing_inputs(analysis, errors, study.facts.prediction, notes)
    if isinstance(analysis.population, ContinuousPopulation):
        _review_tilt(analysis.population, notes)
    else:
        _review_separation("outcome", models.outcome, notes)
        warn_of_miscoding(study, notes)
    for name in ("outcome", "selection"):
        if edf := study.smoothing[name].edf:
            described = ", ".join(f"{smooth} {value:.1f}" for smooth, value in edf.items())
            notes.add(
                f"Effective degrees of freedom in the {name} model: {described}. The smoothness is "
                "chosen by REML, then held fixed in the standard errors."
            )
    if models.trim is not None:
        n_trimmed = int((selection_probability(models)[study.source_rows] < models.trim).sum())
        notes.add(
            f"Trimming raised the selection probability to {models.trim:g} in "
            f"{count(n_trimmed, 'source row')}."
        )
        if n_trimmed > 0.2 * study.n_source:
            typical = np.median(selection_probability(models)[study.source_rows])
            notes.warn(
                f"trim={models.trim:g} caps the weights of {n_trimmed / study.n_source:.0%} of "
                "the source, which undoes much of the weighting. The source's median selection "
                f"probability is {typical:.2g}: set trim well below that, or leave it out."
            )


def _review_rows(study: Study, notes: Notes) -> None:
    for sample, rows in study.described_samples.items():
        if (size := effective_size(study.weights[rows])) < 20:
            notes.warn(
                f"The {sample} is too small for its interval: it has an effective {size:.0f} rows, "
                "and with under 20 the intervals cover too seldom. Use more rows, or report the "
                "estimate as a description of these people alone."
            )


def _review_overlap(models: WorkingModels, notes: Notes) -> None:
    study = models.study
    weights = study.weights[study.source_rows]
    index = np.clip(models.selection.index(study.source_rows)[0], -MAX_INDEX, MAX_INDEX)
    size, below = effective_size(weights * np.exp(-index)), share_outside(models)[0]
    if below > max(0.05, 15 / study.n_source) or size < 0.1 * effective_size(weights):
        notes.warn(
            f"The samples overlap poorly: {below:.0%} of the target has a lower selection "
            f"probability than anyone in the source, and weighting leaves an effective {size:,.0f} "
            f"of the source's {study.n_source:,} rows. The estimate leans on extrapolation. See "
            "diagnostics() and plot_overlap(), and consider a narrower target."
        )


def _review_separation(name: str, fit: Fit, notes: Notes) -> None:
    if isinstance(fit, LogisticFit) and (columns := fit.separated_columns()):
        notes.warn(
            f"The {name} model shows separation along {show(columns)}: some fitted "
            "probabilities are 0 or 1. Their limits are used, but the sandwich sees no "
            "uncertainty in them. Merge rare levels or use fewer terms."
        )


def _review_sample_size(study: Study, bias_correction: bool, notes: Notes) -> None:
    design = study.outcome_model.design
    penalised = sum(map(len, design.smooths.values()))
    used = sum(edf - 1 for edf in study.smoothing["outcome"].edf.values())
    n_parameters = design.basis.shape[1] - 1 - penalised + used
    n_units, unit = study.outcome.information
    if study.outcome_model.learner is not None or n_units >= 10 * n_parameters:
        return
    remark = (
        f"The outcome model has few {unit} per parameter ({n_units} for {n_parameters:.3g}), so it "
        "overfits, which biases the estimate as eta grows."
    )
    if bias_correction:
        notes.add(f"{remark} The bias correction allows for that.")
        return
    report = notes.warn if n_units < 5 * n_parameters else notes.add
    report(f"{remark} Use cov_type='jackknife' with bias_correction=True.")


def _review_tilt(population: ContinuousPopulation, notes: Notes) -> None:
    study, eta = population.study, population.eta
    weights = study.weights[study.source_rows]
    sizes = np.array(
        [effective_size(weights * tilt(slice(None))[0]) for tilt in population.tilt.each()]
    )
    if (few := sizes < min(50, 0.1 * effective_size(weights))).any():
        notes.warn(
            f"A few rows carry nearly all of the tilt at eta = {show(eta[few])}: the effective "
            f"number falls to {sizes.min():.1f} of {study.n_source:,}. Neither the estimate nor "
            "its error can be trusted there. Use smaller values, or a gentler tilt such as 'log1p'."
        )
    if population.estimator.regression and study.loss.base.min() >= 0:
        fit, target = population.regression(study.loss), study.weights[study.target_rows]
        parts = [(fit.index(rows) < 0) @ study.weights[rows] for rows in population.target_blocks()]
        share = np.sum(parts, axis=0) / target.sum()
        if (share > 0.1).any():
            notes.warn(
                f"The fitted conditional loss is negative for up to {share.max():.0%} of the "
                f"target, at eta = {show(eta[share > 0.1])}, so the outcome model fits the loss "
                "badly. Give it splines, or rely on estimator='gmm'."
            )


def review_replicates(estimates: Estimates, plan: Plan | None, notes: Notes) -> None:
    """Say what the jackknife deleted, and warn of replicates that failed."""
    if isinstance(plan, Jackknife) and plan.grouped:
        notes.add(
            f"The jackknife deletes {plan.count:,} random groups of the {plan.sampling.n_units:,} "
            "rows or clusters, rather than each in turn."
        )
    if plan is not None and estimates.n_failed > (
        0 if isinstance(plan, Jackknife) else 0.01 * plan.count
    ):
        notes.warn(
            f"{estimates.n_failed:,} of {plan.count:,} replicates have no solution and are left "
            "out. They tend to be the extreme ones, so the standard errors may be too small. Use "
            "fewer terms, a less extreme grid, or another estimator."
        )


def review_range(estimates: Estimates, measure: str, study: Study, notes: Notes) -> None:
    """Warn of an estimate that negative masses have pushed out of its natural range."""
    entry, loss = MEASURES[measure], study.loss
    low, high = entry.low, entry.high
    if measure == "risk":
        ends = [loss.base] if loss.gain is None else [loss.base, loss.base + loss.gain]
        low = 0.0 if min(end.min() for end in ends) >= 0 else low
        high = 1.0 if loss.gain is not None and max(end.max() for end in ends) <= 1 else high
    checked = [(f"The estimate ({measure})", estimates.estimate, low, high)]
    checked += [(f"The {study.outcome.anchor}", estimates.outcome_mean, *study.outcome.mean_range)]
    errors = np.sqrt(estimates.covariance.diagonal())
    if (
        flat := errors <= 1e-7 * np.abs(estimates.estimate) + 1e-12 * study.outcome.has_masses
    ).any():
        notes.warn(
            f"The interval ({measure}) has no width at eta = {show(estimates.eta[flat])}: the rows "
            "that decide it are all alike, or the anchor fixes it. That is no sign of certainty. "
            "Use another threshold or estimator, or give anchor_se."
        )
    for label, values, low, high in checked:
        if (outside := (values < low - 1e-9) | (values > high + 1e-9)).any():
            notes.warn(
                f"{label} is outside its natural range at eta = {show(estimates.eta[outside])}. "
                "Weighted residuals can do that in a small sample; it is reported as it is. "
                "estimator='conditional-loss' keeps a binary outcome's measures in range."
            )

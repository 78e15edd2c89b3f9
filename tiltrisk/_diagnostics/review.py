"""The warnings and notes that a finished fit calls for. docs/diagnostics.md lists them."""

import numpy as np

from .._common.arrays import Floats
from .._common.cached import is_computed
from .._common.checks import count, show
from .._common.notes import Notes
from .._data.table import Records
from .._display.summaries import in_sentence
from .._estimation.continuous import ContinuousPopulation
from .._estimation.estimating import population_at
from .._estimation.estimators import FROM_TABLE
from .._estimation.facts import ModelFacts
from .._estimation.fitted import WorkingModels
from .._estimation.grid import few_values
from .._estimation.study import Study
from .._measures.catalogue import MEASURES, NAMES, range_of
from .._uncertainty.analysis import Analysis, Item
from .._uncertainty.contrast import Contrast, Estimates
from .._uncertainty.resampling import Jackknife, Plan
from .._working_models.regressions import Fit, LogisticFit
from .extrapolation import review_agreement, review_balance, review_overlap
from .overlap import effective_size, selection_probability, weight_summary
from .prediction_checks import warn_of_miscoding, warn_of_missing_inputs

_UNDERSTATED = 1.5  # the ratio of the model's error to the sandwich's that gets a warning
_MANY_EVENTS = 300  # effective ones, above which the two are not compared


def review_models(
    analysis: Analysis,
    records: Records,
    overlap: Floats,
    bias_correction: bool,
    notes: Notes,
) -> None:
    """Look over the working models."""
    models, study, estimator = analysis.models, analysis.study, analysis.estimator
    _review_rows(study, notes)
    if isinstance(analysis.population, ContinuousPopulation):
        _review_tilt(analysis.population, notes)
    if study.table is not None:
        _review_table_weights(models, notes)
    if study.n_rows == study.n_source:
        return
    review_overlap(models, records, overlap, notes)
    if estimator.odds == "selection" and models.trim is None:
        review_balance(models, notes)
    if estimator.regression and estimator.odds != "gmm" and not study.selection_model.learner:
        review_agreement(models, notes)
    _review_separation("selection", models.selection, notes)
    if is_computed(models, "outcome"):
        _review_separation("outcome", models.outcome, notes)
    _review_sample_size(study, bias_correction, notes)
    for name in ("outcome", "selection"):
        if edf := study.smoothing[name].edf:
            described = ", ".join(f"{smooth} {value:.1f}" for smooth, value in edf.items())
            notes.add(
                f"Effective degrees of freedom in the {name} model: {described}. The smoothness "
                "is chosen by REML, then held fixed in the standard errors.",
                kind="fit",
            )
    if models.trim is not None:
        n_trimmed = int((selection_probability(models)[study.source_rows] < models.trim).sum())
        notes.add(
            f"Trimming raised the selection probability to {models.trim:g} in "
            f"{count(n_trimmed, 'source row')}.",
            kind="fit",
        )
        if n_trimmed > 0.2 * study.n_source:
            typical = np.median(selection_probability(models)[study.source_rows])
            notes.warn(
                f"trim={models.trim:g} caps the weights of {n_trimmed / study.n_source:.0%} of "
                "the source, which undoes much of the weighting. The source's median selection "
                f"probability is {typical:.2g}: set trim well below that, or leave it out.",
                kind="fit",
            )


def review_prediction(analysis: Analysis, found: dict[Item, Estimates], notes: Notes) -> None:
    """Look over the prediction."""
    study = analysis.study
    if study.outcome.has_masses:
        warn_of_miscoding(study, notes)
    if study.n_rows > study.n_source:
        whole = {item: e for item, e in found.items() if item.group is None} or found
        errors = {item: np.sqrt(each.covariance.diagonal()) for item, each in whole.items()}
        warn_of_missing_inputs(analysis, errors, study.facts.prediction, notes)


def _review_rows(study: Study, notes: Notes) -> None:
    for sample, rows in study.described_samples.items():
        if (size := effective_size(study.weights[rows])) < 20:
            notes.doubt(
                f"The {sample} is too small for its interval: it has an effective {size:.0f} rows.",
                "Use more rows, or report the estimate as a description of these people alone.",
                "small sample",
            )


def _review_table_weights(models: WorkingModels, notes: Notes) -> None:
    study = models.study
    population = population_at(models, FROM_TABLE, 0.0)
    size = weight_summary(population)["effective_sample_size"][0]
    if size < max(20, 0.1 * effective_size(study.outcome.weights)):
        notes.doubt(
            f"The samples overlap poorly: reaching the table leaves an effective {size:,.0f} of "
            f"the source's {study.n_source:,} rows.",
            "See diagnostics(), and balance fewer entries.",
            "overlap",
        )


def _review_separation(name: str, fit: Fit, notes: Notes) -> None:
    if isinstance(fit, LogisticFit) and (columns := fit.separated_columns()):
        notes.doubt(
            f"The {name} model shows separation along {show(columns)}: some fitted probabilities "
            "are 0 or 1. Their limits are used, but the sandwich sees no uncertainty in them.",
            "Merge rare levels or use fewer terms.",
            "separation",
        )


def _review_sample_size(study: Study, bias_correction: bool, notes: Notes) -> None:
    n_parameters, (n_units, unit) = study.n_parameters, study.outcome.information
    if study.outcome_model.learner is not None or n_units >= 10 * n_parameters:
        return
    remark = (
        f"The outcome model has few {unit} per parameter ({n_units} for {n_parameters:.3g}), so it "
        "overfits, which biases the estimate as eta grows."
    )
    if bias_correction:
        notes.add(f"{remark} The bias correction allows for that.", kind="few events")
    else:
        notes.doubt(remark, "", "few events", is_warning=n_units < 5 * n_parameters)


def review_sandwich(
    contrasts: dict[Item, Contrast], found: dict[Item, Estimates], notes: Notes
) -> None:
    """Warn if a measure's error under the outcome model is well above its sandwich error."""
    if any(note.kind == "few events" and note.is_warning for note in notes):
        return
    for item, contrast in contrasts.items():
        analysis = contrast.analysis
        if not analysis.has_model_variance or analysis.effective_events(item) > _MANY_EVENTS:
            continue
        places = np.isin(analysis.eta, few_values(analysis.eta))
        own = found[item].covariance.diagonal()[places]
        ratios = np.where(own > 1e-20, contrast.model_variance(analysis.eta[places]) / own, 0)
        if (ratio := ratios.max() ** 0.5) > _UNDERSTATED:
            name = in_sentence(MEASURES[item.measure].label).replace("risk", "expected loss")
            notes.doubt(
                f"The standard error of the {name}{f' ({item.group})' * bool(item.group)} is "
                f"likely too small: the outcome model implies one {ratio:.2g} times as large, "
                "since a few rows weigh much and their outcomes happened to vary little.",
                "",
                "small error",
            )
            return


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
            "its error can be trusted there.",
            "Use smaller values, or a gentler tilt such as 'log1p'.",
            "tilt",
        )
    if population.estimator.regression and study.loss.base.min() >= 0:
        fit, target = population.regression(study.loss), study.weights[study.target_rows]
        parts = [(fit.index(rows) < 0) @ study.weights[rows] for rows in population.target_blocks()]
        share = np.sum(parts, axis=0) / target.sum()
        if (share > 0.1).any():
            notes.warn(
                f"The fitted conditional loss is negative for up to {share.max():.0%} of the "
                f"target, at eta = {show(eta[share > 0.1])}, so the outcome model fits the loss "
                "badly.",
                "Give it splines, or rely on estimator='gmm'.",
                "tilt",
            )


def review_replicates(estimates: Estimates, plan: Plan | None, notes: Notes) -> None:
    """Say what the jackknife deleted, and warn of replicates that failed."""
    if isinstance(plan, Jackknife) and plan.grouped:
        notes.add(
            f"The jackknife deletes {plan.count:,} random groups of the {plan.sampling.n_units:,} "
            "rows or clusters, rather than each in turn.",
            kind="replicates",
        )
    if plan is not None and estimates.n_failed > (
        0 if isinstance(plan, Jackknife) else 0.01 * plan.count
    ):
        notes.doubt(
            f"{estimates.n_failed:,} of {plan.count:,} replicates have no solution and are left "
            "out. They tend to be the extreme ones, so the standard errors may be too small.",
            "Use fewer terms, a less extreme grid, or another estimator.",
            "replicates",
        )


def review_range(estimates: Estimates, item: Item, study: Study, notes: Notes) -> None:
    """Warn of an estimate that negative masses have pushed out of its natural range."""
    if item.measure not in NAMES:  # it only serves another measure
        return
    measure = item.measure if item.group is None else f"{item.measure}, {item.group}"
    checked = [(f"The estimate ({measure})", estimates.estimate, *range_of(study, item.measure))]
    checked += [(f"The {study.outcome.anchor}", estimates.outcome_mean, *study.outcome.mean_range)]
    errors = np.sqrt(estimates.covariance.diagonal())
    is_anchored = not np.array_equal(estimates.grid, estimates.eta)
    if (
        flat := errors <= 1e-7 * np.abs(estimates.estimate) + 1e-12 * study.outcome.has_masses
    ).any():
        notes.doubt(
            f"The interval ({measure}) has no width at eta = {show(estimates.eta[flat])}: the "
            "rows that decide it are all alike, or the anchor fixes it. That is no sign of "
            "certainty.",
            "Give anchor_se." if is_anchored else "Use another threshold, or more rows.",
            "range",
        )
    for label, values, low, high in checked:
        if (outside := (values < low - 1e-9) | (values > high + 1e-9)).any():
            notes.warn(
                f"{label} is outside its natural range at eta = {show(estimates.eta[outside])}. "
                "Weighted residuals can do that in a small sample; it is reported as it is.",
                "estimator='targeted' keeps a binary outcome's measures in range.",
                "range",
            )


def review_imputation(estimates: Estimates, facts: ModelFacts, n_sets: int, notes: Notes) -> None:
    """Warn if other imputations would move a standard error by over 5% (von Hippel 2020)."""
    if estimates.fmi is None or estimates.pooled_df is None:
        return
    floor = 2 / (estimates.pooled_df + 3)
    share = float(np.max((estimates.fmi - floor) / (1 - floor)))
    if n_sets < (needed := 1 + 0.5 * (share / 0.05) ** 2):
        notes.warn(
            f"{n_sets} imputations are too few for a fraction of missing information of "
            f"{estimates.fmi.max():.2f}: others would give visibly different standard errors.",
            f"Use at least {10 * np.ceil(needed / 10):.0f} ({facts.built_with('n_imputations')}).",
            "imputations",
        )


def remark_on_constant_eta(analysis: Analysis, measure: str, notes: Notes) -> None:
    """Say that a measure of ranking cannot move much while eta is the same for everyone."""
    has_rows = analysis.study.table is None
    is_constant = analysis.models.offset is None and not analysis.study.facts.is_ordinary
    if measure in ("auc", "calibration_slope") and is_constant:
        way = "model.bounds() or eta_slope" if has_rows else "from_formula(eta_offset=)"
        notes.add(
            "One eta for everyone hardly changes who ranks above whom, so it tests the AUC and "
            "the calibration slope little.",
            f"Use {way} to let eta vary between people.",
            "constant eta",
        )

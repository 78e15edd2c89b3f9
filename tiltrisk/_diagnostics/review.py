"""The warnings and notes that a finished fit calls for. docs/diagnostics.md lists them."""

from collections.abc import Sequence

import numpy as np

from .._common.arrays import Floats
from .._common.checks import count
from .._common.notes import Note, Notes
from .._common.phrases import Coded, columns, joined, number, numbers, phrase
from .._data.table import Records
from .._estimation.continuous import ContinuousPopulation
from .._estimation.estimating import population_at
from .._estimation.estimators import FROM_TABLE
from .._estimation.facts import ModelFacts
from .._estimation.fitted import WorkingModels
from .._estimation.grid import few_values
from .._estimation.study import Study
from .._measures.catalogue import NAMES, range_of, term_for
from .._uncertainty.analysis import Analysis, Item
from .._uncertainty.contrast import Contrast, Estimates
from .._uncertainty.resampling import Jackknife, Plan
from .._working_models.regressions import Fit, LogisticFit
from .extrapolation import review_agreement, review_balance, review_overlap
from .overlap import effective_size, selection_probability, weight_summary
from .prediction_checks import warn_of_miscoding, warn_of_missing_inputs

_UNDERSTATED = 1.5  # the ratio of the model's error to the sandwich's that gets a warning
_INTENDED_SHIFT = 0.5  # standard deviations, by which a default grid should move a mean
_MANY_EVENTS = 300  # effective ones, above which the two are not compared


def review_models(
    analysis: Analysis, records: Records, overlap: Floats, bias_correction: bool, notes: Notes
) -> None:
    """Look over the working models."""
    models, study, estimator = analysis.models, analysis.study, analysis.estimator
    _review_rows(study, notes)
    if isinstance(analysis.population, ContinuousPopulation):
        _review_tilt(analysis.population, notes)
    if study.table is not None:
        _review_table_weights(models, notes)
    if not study.is_pair:
        return
    review_overlap(models, records, overlap, estimator.odds is not None, notes)
    if estimator.odds == "selection" and models.trim is None:
        review_balance(models, notes)
    is_comparable = study.selection_model.is_regression and study.outcome_model.given is None
    # Under cross-validation the conditional-loss estimate is known to be too optimistic.
    if estimator.regression and estimator.odds != "gmm" and is_comparable and study.cv is None:
        review_agreement(models, notes)
    if estimator.odds is not None:
        _review_separation("selection", models.selection, notes)
    if models.has_fitted("outcome"):
        _review_separation("outcome", models.outcome, notes)
    _review_sample_size(study, bias_correction, notes)
    _remark_on_smooths(study, notes)
    _review_trimming(models, notes)


def _remark_on_smooths(study: Study, notes: Notes) -> None:
    for name in ("outcome", "selection"):
        if edf := study.smoothing[name].edf:
            described = ", ".join(f"{smooth} {value:.1f}" for smooth, value in edf.items())
            notes.add(
                f"Effective degrees of freedom in the {name} model: {described}. The smoothness "
                "is chosen by REML, then held fixed in the standard errors.",
                kind="fit",
            )


def _review_trimming(models: WorkingModels, notes: Notes) -> None:
    if models.trim is None:
        return
    study, probability = models.study, selection_probability(models)[models.study.source_rows]
    n_trimmed = int((probability < models.trim).sum())
    notes.add(
        f"Trimming raised the selection probability to {models.trim:g} in "
        f"{count(n_trimmed, 'source row')}.",
        kind="fit",
    )
    if n_trimmed > 0.2 * study.n_source:
        notes.warn(
            phrase(
                "{trim} caps the weights of {share:.0%} of the source, which undoes much of the "
                "weighting.",
                trim=Coded(f"trim={models.trim:g}", f"Trimming at {models.trim:g}"),
                share=n_trimmed / study.n_source,
            ),
            f"The source's median selection probability is {np.median(probability):.2g}: set trim "
            "well below that, or leave it out.",
            "fit",
        )


def review_prediction(analysis: Analysis, found: dict[Item, Estimates], notes: Notes) -> None:
    """Look over the prediction."""
    study = analysis.study
    if study.outcome.has_masses and study.n_source:
        warn_of_miscoding(study, notes)
    # An out-of-fold prediction is opposed to its own fold's outcomes, which a score test would
    # find.
    if study.is_pair and study.cv is None:
        whole = {item: e for item, e in found.items() if item.group is None} or found
        errors = {item: np.sqrt(each.covariance.diagonal()) for item, each in whole.items()}
        warn_of_missing_inputs(analysis, errors, notes)


def _review_rows(study: Study, notes: Notes) -> None:
    for sample, rows in study.described_samples.items():
        size = effective_size(study.weights[rows])
        if size < 20:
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
    warn_of_separation(name, fit.separated_columns() if isinstance(fit, LogisticFit) else [], notes)


def warn_of_separation(
    name: str, separated: Sequence[str], notes: Notes, has_remedy: bool = True
) -> None:
    """Warn of the columns along which a working model is separated, if there are any.

    ``has_remedy`` says that another ``cov_type`` would refit the model, and so widen the interval.
    """
    if separated:
        sentence = phrase(
            "The {name} model shows separation along {columns}: some fitted probabilities are 0 "
            "or 1. Their limits are used, but the sandwich sees no uncertainty in them.",
            name=name,
            columns=columns(separated),
        )
        keep = notes.doubt if has_remedy else notes.warn
        keep(sentence, "Merge rare levels or use fewer terms.", "separation")


def _review_sample_size(study: Study, bias_correction: bool, notes: Notes) -> None:
    n_parameters, (n_units, unit) = study.n_parameters, study.outcome.information
    if study.outcome_model.learner is not None or n_units >= 10 * n_parameters:
        return
    remark = phrase(
        "The outcome model has few {unit} per parameter ({n_units} for {n_parameters:.3g}), so it "
        "overfits, which biases the estimate as {eta} grows.",
        unit=unit,
        n_units=n_units,
        n_parameters=n_parameters,
    )
    if bias_correction:
        notes.add(joined([remark, "The bias correction allows for that."]), kind="few events")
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
        ratio = ratios.max() ** 0.5
        if ratio > _UNDERSTATED:
            group = f" ({item.group})" if item.group else ""
            notes.doubt(
                f"The standard error of the {term_for(item.measure).words}{group} is "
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
    few = sizes < min(50, 0.1 * effective_size(weights))
    if few.any():
        sentence = phrase(
            "A few rows carry nearly all of the tilt at {eta} = {at}: the effective number falls "
            "to {size:.1f} of {n_rows:,}. Neither the estimate nor its error can be trusted there.",
            at=numbers(eta[few]),
            size=sizes.min(),
            n_rows=study.n_source,
        )
        notes.warn(sentence, "Use smaller values, or a gentler tilt such as 'log1p'.", "tilt")
    if population.estimator.regression and study.loss.base.min() >= 0:
        fit, target = population.regression(study.loss), study.weights[study.target_rows]
        parts = [(fit.index(rows) < 0) @ study.weights[rows] for rows in population.target_blocks()]
        negative = np.sum(parts, axis=0) / target.sum()
        if (negative > 0.1).any():
            sentence = phrase(
                "The fitted conditional loss is negative for up to {share:.0%} of the target, at "
                "{eta} = {at}, so the outcome model fits the loss badly.",
                share=negative.max(),
                at=numbers(eta[negative > 0.1]),
            )
            advice = "Give it splines, or rely on estimator='gmm'."
            if population.estimator.odds == "gmm":
                advice = (
                    "The estimate then rests on the model for a. Give the outcome model splines."
                )
            notes.warn(sentence, advice, "negative loss")


def remark_on_outcome_sampling(study: Study, notes: Notes) -> None:
    """Say so if the errors of "auto" allow for weights that depend on the outcome."""
    if study.weights_by_outcome is not None:
        notes.add(
            "The weights depend on the outcome, as in a case-cohort or case-control sample. The "
            "standard errors allow for that.",
            kind="sampling",
        )


def shift_of_mean(study: Study, eta: Floats, means: Floats) -> Note:
    """Say how far a default grid, which holds 0, moves the mean of a count or a measurement.

    The grid is meant to move it by half a standard deviation. It moves it less where the covariates
    explain most of the outcome, and more where the outcome has a long tail.
    """
    outcome = study.outcome
    sd = np.average((outcome.values - outcome.mean) ** 2, weights=outcome.weights) ** 0.5
    ends = means[[eta.argmin(), eta.argmax()]]
    low, high = (ends - means[np.abs(eta).argmin()]) / sd
    sentence = phrase(
        "The default range of {eta} moves the mean by {low} to {high} standard deviations of the "
        "source's outcome.",
        low=number(low, "+.2f"),
        high=number(high, "+.2f"),
    )
    largest = max(abs(low), abs(high))
    if _INTENDED_SHIFT / 1.5 <= largest <= _INTENDED_SHIFT * 1.5:
        return Note(sentence, kind="range of eta")
    verdict = "That is far more than the intended half."
    if largest < _INTENDED_SHIFT:
        verdict = "That is far less than the intended half, so a flat curve is little reassurance."
    advice = "To choose the range by the mean itself, give mean=."
    return Note(joined([sentence, verdict]), advice, "range of eta")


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
    errors = np.sqrt(estimates.covariance.diagonal())
    rounding = 1e-7 * np.abs(estimates.estimate) + (1e-12 if study.outcome.has_masses else 0)
    # Without a source the tilt itself fixes the calibration, as every summary says.
    if (errors <= rounding).any() and study.facts.has_source:
        sentence = phrase(
            "The interval ({item}) has no width at {eta} = {at}: the rows that decide it are all "
            "alike, or the anchor fixes it. That is no sign of certainty.",
            item=item.described,
            at=numbers(estimates.eta[errors <= rounding]),
        )
        is_anchored = not np.array_equal(estimates.grid, estimates.eta)
        advice = "Give anchor_se." if is_anchored else "Use another threshold, or more rows."
        notes.doubt(sentence, advice, "range")
    subject = phrase("The estimate ({item})", item=item.described)
    for what, values, (low, high) in (
        (subject, estimates.estimate, range_of(study, item.measure)),
        (f"The {study.outcome.anchor}", estimates.outcome_mean, study.outcome.mean_range),
    ):
        outside = (values < low - 1e-9) | (values > high + 1e-9)
        if outside.any():
            sentence = phrase(
                "{what} is outside its natural range at {eta} = {at}. Weighted residuals can do "
                "that in a small sample; it is reported as it is.",
                what=what,
                at=numbers(estimates.eta[outside]),
            )
            advice = "estimator='targeted' keeps a binary outcome's measures in range."
            if not study.outcome.has_masses:
                advice = "Use values of eta nearer 0, or give the outcome model splines."
            notes.warn(sentence, advice, "range")


def review_imputation(estimates: Estimates, facts: ModelFacts, n_sets: int, notes: Notes) -> None:
    """Warn if other imputations would move a standard error by over 5% (von Hippel 2020)."""
    if estimates.fmi is None or estimates.pooled_df is None:
        return
    floor = 2 / (estimates.pooled_df + 3)
    share = float(np.max((estimates.fmi - floor) / (1 - floor)))
    needed = 1 + 0.5 * (share / 0.05) ** 2
    if n_sets < needed:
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
    if (
        measure in ("auc", "calibration_slope")
        and is_constant
        and analysis.study.outcome.has_masses
    ):
        way = "model.bounds() or eta_slope" if has_rows else "from_formula(eta_offset=)"
        notes.add(
            "One eta for everyone hardly changes who ranks above whom, so it tests the AUC and "
            "the calibration slope little.",
            f"Use {way} to let eta vary between people.",
            "constant eta",
        )

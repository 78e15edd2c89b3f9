"""A report's methods: what was done, as a paper would say it."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from .._analyses.bounds import Bounds
from .._common.checks import count
from .._common.phrases import for_reader
from .._display.summaries import in_sentence, level, listed
from .._estimation.outcomes import CensoredOutcome
from .._estimation.study import Study
from .._evidence.distribution import evidence_of, middle_range
from .._evidence.priors import GROUP_ETA_SD, GROUP_SLOPE_SD
from .._fit.describing import IS_ASSUMED
from .._fit.findings import Findings, findings_in, threshold_of
from .._fit.subgroups import grouping_words
from .._version import __version__
from .._working_models.design import Design
from .._working_models.specification import Specification
from .contents import Contents
from .prose import mean_in_words, signed, span

_PAPER = (
    "Steingrimsson, Robertson, Voter and Dahabreh (Biometrics 2024;80(4):ujae129, "
    "doi:10.1093/biomtc/ujae129)"
)

_JOINT = "Those results took the joint fit of all the evidence as their outcome model."
_TILTED = {
    "identity": "the outcome",
    "log": "the logarithm of the outcome",
    "log1p": "the logarithm of one plus the outcome",
}


def methods_paragraph(contents: Contents, further: Sequence[str]) -> str:
    """Describe the analysis as a paper would. ``further`` sentences follow the forecast's."""
    study, first = contents.data.study, contents.first
    sentences = [
        _aim(contents),
        *_data(study),
        *_prediction(contents),
        *_estimator(first, study),
        *_tilt(first),
        *_forecast(contents),
        *further,
        *_values_of_eta(first, "In the appendix we" if contents.forecast else "We"),
        *([_JOINT] if contents.is_joint else []),
        contents.origin,
        *_further(contents),
        *_errors(first, contents.options.interval),
        f"Analyses used tiltrisk {__version__}, which follows that paper's preprint "
        "(arXiv:2306.08084).",
    ]
    return " ".join(sentences)


def _aim(contents: Contents) -> str:
    table, first, model = findings_in(contents.table), contents.first, contents.first.model
    measures = listed([in_sentence(findings.name) for findings in table])
    if threshold_of(table) is not None:
        measures += f" (threshold {threshold_of(table):g})"
    outcome = model.word(model.outcome) if model.outcome.isidentifier() else "the outcome"
    study = contents.data.study
    in_source = _participants(study, study.source_rows, f"{model.n_source:,} source")
    in_target = _participants(study, study.target_rows, f"{model.n_target:,} target")
    target = f"{in_target} with covariates only"
    observed = evidence_of(contents.forecast.eta).observed() if contents.forecast else ""
    if observed:
        target = f"{in_target} with covariates, and {observed}"
    if model.table is not None:
        target = f"a summary table of {model.n_target:,} target participants"
    people = f"{in_source} with outcomes and {target}"
    return (
        f"In place of a full external validation, we estimated the {measures} of "
        f"{model.word('prediction', 'the prediction')} for "
        f"{model.word('outcome', outcome)} in {first.population}, from "
        f"{people if model.has_source else target}."
    )


def _participants(study: Study, rows: slice, lead: str) -> str:
    """Name a sample's rows. With clusters they need not be people, so both are counted."""
    units = study.sampling.unit[rows]
    n_units = len(np.unique(units)) if study.sampling.clustered else len(units)
    if n_units == len(units):
        return f"{lead} participants"
    return f"{lead} rows in {count(n_units, 'cluster')}"


def _covariates(study: Study, design: Design | None, beyond: Design | None = None) -> str:
    """List a design's terms, less any that ``beyond`` has, with the user's labels for columns."""
    known = set() if beyond is None else {column.factors for column in beyond.columns}
    columns = [] if design is None else [design.columns[j] for j in design.kept[1:]]
    smooths = {column.smooth for column in columns}

    def in_words(factor: str, variables: frozenset[str]) -> str:
        bare = re.fullmatch(r"(?:C|factor|as\.factor|s)\(([^(),]+)(,.*)?\)", factor)
        name = study.facts.word(bare[1] if bare and bare[1] in variables else factor)
        if factor in smooths:
            return f"a penalised spline of {name}"
        return f"{name} as a factor" if bare and bare[1] in variables else name

    terms = {
        column.factors: [in_words(factor, column.variables) for factor in sorted(column.factors)]
        for column in columns
        if column.factors not in known
    }
    words = [
        f"the interaction of {' with '.join(p)}" if len(p) > 1 else p[0] for p in terms.values()
    ]
    return listed(words or ["no covariates"])


def _working_model(study: Study, model: Specification, kind: str, of: str) -> str:
    """Name a working model: the kind or the learner, what is modelled, and the terms."""
    if model.learner is not None:
        kind = f"{model.learner.name} from scikit-learn as the model"
    elif model.design.smooths:
        kind = f"generalised additive {kind}"
    return f"a {kind} of {of} on {_covariates(study, model.design)}"


def _prediction(contents: Contents) -> Iterator[str]:
    """Say how the prediction was built, if it was built here."""
    study, records = contents.data
    if study.trained is None:
        return
    yield (
        f"The prediction was a {study.facts.prediction}"
        f"{' of the source' if records.n_training else ''}. Its terms were those of the formula "
        f"{study.facts.formula}."
    )
    if study.cv is not None:
        strata = ", stratified by the outcome" if study.outcome.has_masses else ""
        clusters = " Each cluster stayed in one fold." if study.sampling.clustered else ""
        target = "" if study.table else " The target's rows were dealt into the folds at random."
        yield (
            f"The folds were random{strata}, and each row was predicted by the model that was "
            f"fitted without its fold.{clusters}{target} The standard errors took those "
            "predictions as fixed."
        )


def _data(study: Study) -> Iterator[str]:
    model = study.facts
    if model.dropped_source or model.dropped_target:
        dropped = f"{model.dropped_target:,} target"
        if model.has_source:
            dropped = f"{model.dropped_source:,} source and {dropped}"
        yield f"We excluded {dropped} participants with missing values."
    yield from _censoring(study)
    if model.imputation is not None:
        how = "by chained equations with predictive mean matching"
        if model.has_source:
            how += ", in each sample separately and with the outcome as a predictor in the source"
        if model.imputation.seed is None:
            how = "outside this analysis"
        names = [model.word(name) for name in model.imputation.columns] or ["the covariates"]
        yield (
            f"Missing values of {listed(names)} were imputed {model.imputation.n_sets} times "
            f"{how}, and the results pooled by Rubin's rules."
        )
    if model.survey:
        freedom = f", with {study.sampling.df} degrees of freedom" if study.sampling.df else ""
        yield f"We allowed for the sampling design{freedom}."
    if study.weights_by_outcome is not None:
        yield "The sampling weights depended on the outcome, as in a case-cohort design."


def _censoring(study: Study) -> Iterator[str]:
    model, facts = study.facts, study.facts.follow_up
    if facts is None:
        return
    cause = model.word("outcome", "the event" if model.event == "1" else f"cause {model.event}")
    competing = ", with competing events counted as non-events" if facts.n_competing else ""
    yield f"The outcome was {cause} by {model.by_when}{competing}."
    if isinstance(study.outcome, CensoredOutcome):
        fitted = "the Kaplan-Meier method"
        if facts.censoring_model:
            fitted = f"a Cox model on {_covariates(study, study.outcome.follow_up.design)}"
        yield (
            f"For the {facts.n_censored:,} who were censored earlier we used inverse probability "
            f"of censoring weights, estimated by {fitted}."
        )


def _working_models(findings: Findings, study: Study) -> list[str]:
    """Name the working models that the estimator used."""
    estimator, selection = findings.fit.estimator, study.selection_model
    kind, of = "logistic model", "the outcome"
    if not findings.kind.has_masses:
        kind, of = "regression", "the tilt" if estimator == "weighting" else "the tilted loss"
    models = [_working_model(study, study.outcome_model, kind, of)]
    if estimator == "gmm":
        terms = _covariates(study, selection.design)
        models.append(f"moment conditions for the selection odds on {terms}")
    elif estimator != "conditional-loss":
        models.append(
            _working_model(study, selection, "logistic model", "membership of the source")
        )
    return models


def _estimator(findings: Findings, study: Study) -> Iterator[str]:
    model, fit = findings.model, findings.fit
    if not model.has_source:
        yield (
            "We had no outcomes from an earlier evaluation, so we took the prediction itself as "
            f"the outcome model, in the conditional-loss estimator of {_PAPER}."
        )
        return
    if model.table is not None:
        yield (
            "We weighted the source, by the generalised method of moments, to match the table's "
            f"entries, in the framework of {_PAPER}; correlations between covariates were those of "
            "the source."
        )
        return
    models, selection = _working_models(findings, study), study.selection_model
    name = "GMM" if fit.estimator == "gmm" else fit.estimator
    origin = "of" if fit.estimator in ("augmented", "conditional-loss") else "in the framework of"
    yield (
        f"We used the {name} estimator {origin} {_PAPER} for a {model.design} design, with "
        f"{', and '.join(models)}."
    )
    if fit.estimator == "conditional-loss":
        yield (
            "It relies on that model being right, also for any people in the target who are unlike "
            "everyone in the source."
        )
    if fit.estimator == "gmm" and study.instruments is not None:
        instruments = _covariates(study, study.instruments, selection.design)
        yield f"The further instruments were {instruments}, and the GMM was two-step efficient."
    if not findings.kind.has_masses and fit.estimator != "weighting":
        yield (
            "For any measure of calibration, and for R², the tilted mean of the outcome was fitted "
            "in the same way, with the prediction as one more term."
        )
    if study.outcome_model.design.smooths or selection.design.smooths:
        yield "The smoothness of each spline was chosen by REML."
    if fit.n_folds:
        yield f"Learners were cross-fitted in {fit.n_folds} folds."
    if fit.trim:
        yield f"Selection probabilities below {fit.trim} were raised to it."


def _tilt(findings: Findings) -> Iterator[str]:
    model = findings.model
    meaning = "η is the log odds ratio of the outcome, target against source,"
    if model.tilt_gap != 1:
        score = _TILTED.get(model.tilt, f"the rising function {model.tilt} of the outcome")
        meaning = (
            "the target's density of the outcome is the source's times the exponential of η "
            f"times {score}, rescaled,"
        )
    if model.has_source:
        yield (
            "The usual analysis assumes transportability: that the outcome depends on the "
            "covariates in the same way in both populations. We relaxed that by an exponential "
            f"tilt, in which {meaning} at equal covariates."
        )
    else:
        yield (
            "We let the true odds of the outcome be e to the power of η times the predicted odds. "
            f"{for_reader(IS_ASSUMED, {}).replace('η = 0', 'η = 0, with no slope,')}"
        )


def _values_of_eta(findings: Findings, we: str) -> Iterator[str]:
    model, fit, found = findings.model, findings.fit, findings.estimates
    if fit.index != "eta":
        error = f"standard error {fit.anchor_se:g}" if fit.anchor_se else "taken as exact"
        anchors = span(found.grid, partial(mean_in_words, findings))
        yield f"We solved for η from an assumed {findings.mean_name} of {anchors} ({error})."
    values = span(found.eta, "{:.2g}".format)
    yield f"{we} set η to {'values from ' if len(found.eta) > 1 else ''}{values}."
    if fit.eta_slope:
        slope = signed(float(f"{fit.eta_slope:.3g}"))
        yield f"To η we added {slope} times the centred logit of the prediction."
    if model.eta_offset:
        yield f"To η we added a fixed offset for each person, {model.eta_offset}."


def _forecast(contents: Contents) -> Iterator[str]:
    """Describe the distribution from its first evidence on, and what was done with it."""
    decision = contents.decision
    if decision is None:
        return
    eta = decision.old.forecast.eta
    yield (
        "We let η change with the centred logit of the prediction, by a slope, and gave both a "
        "distribution; that paper does not."
    )
    yield from evidence_of(eta).methods()
    level_range, slope_range = (span(ends, "{:.2f}".format) for ends in middle_range(eta))
    kind, how = "prior", ""
    if evidence_of(eta).update() is not None:
        kind, how = "posterior", ", by a normal (Laplace) approximation,"
    yield (
        f"The {kind}'s 95% credible interval{how} was {level_range} for η, and {slope_range} for "
        f"the slope. The forecast is the Bayesian {kind} predictive distribution: it averaged the "
        "estimates and their errors over that distribution, and its ranges are central credible "
        "intervals."
    )
    if decision.groups is not None:
        yield (
            f"Each group of {listed(grouping_words(decision.groups))} had its own η and "
            f"slope, with normal priors of standard deviation {GROUP_ETA_SD:g} and "
            f"{GROUP_SLOPE_SD:g} about the population's."
        )
    if decision.recalibration is not None:
        yield (
            "We recalibrated the intercept and slope of the prediction to the forecast's risks, "
            "and forecast the new risks' performance from the same distribution."
        )
    if decision.people_needed is not None and not evidence_of(eta).monitored():
        aim = "an interval for O/E of 20% either way"
        if contents.options.threshold is not None:
            aim = "80% power to show a gain or loss in net benefit of the forecast's median size"
        yield f"Any validation that we propose is sized for {aim}, with at least 20 events."


def _further(contents: Contents) -> Iterator[str]:

    if isinstance(contents.bounds, Bounds):
        spreads = listed([f"{spread:g}" for spread in contents.bounds.lower.index])
        yield (
            "We bounded the AUC over all ways in which each person's η could differ from the "
            f"common value by up to {spreads}."
        )
    if contents.comparison is not None:
        yield "Rival predictions were compared on the same people, by paired differences."
    if contents.backtest is not None:
        yield "We tested forecasts by making each site in turn the target of the others."
    if contents.groups is not None:
        yield f"We also give results by {listed(grouping_words(contents.groups))}."


def _errors(findings: Findings, method: str) -> Iterator[str]:
    fit = findings.fit
    origin = "the sandwich of the stacked estimating equations"
    if fit.n_replicates:
        kind = "bootstrap" if fit.cov_type == "bootstrap" else "jackknife"
        origin = f"{fit.n_replicates:,} {kind} replicates, with every model refitted in each"
        if findings.rows("The methods")[0].analysis.spares_target:
            origin += ", for the source, and from the sandwich for the target"
    elif fit.n_folds:
        origin = "the influence function"
    if fit.cov_type == "auto" and findings.rows("The methods")[0].analysis.has_model_variance:
        origin += ", or from the outcome model where that gave larger ones"
    if findings.model.table:
        origin += ", and included the sampling of the table"
    yield f"Standard errors came from {origin}."
    if fit.bias_correction:
        yield "Estimates were corrected for the bias that the replicates found."
    intervals = {
        "wald": "Wald intervals",
        "transformed": "Wald intervals on the logit or log scale where the measure is bounded",
    }
    yield f"Pointwise {level(0.05)} intervals were {intervals.get(method, f'{method} intervals')}."

"""A report's sentences, in a reader's words: what was found, and what was done."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ..._common.arrays import Floats
from ..._common.phrases import for_reader
from ..._display.summaries import PAGE, capital, in_percent, in_sentence, level, listed
from ..._estimation.outcomes import CensoredOutcome
from ..._estimation.study import Study
from ..._measures.catalogue import MEASURES
from ..._version import __version__
from ..._working_models.design import Design
from ..bounds import Bounds
from ..distribution import in_words
from ..fit.findings import Findings, threshold_of
from ..fit.results import TiltRiskResults
from ..fit.tipping import estimate_in_words
from ..forecast.forecasting import Forecast
from ..rivals import Contest

_PAPER = "Steingrimsson, Robertson and Dahabreh (arXiv:2306.08084)"


def _mean(findings: Findings, value: float) -> str:
    return f"{value:.1%}" if findings.kind.has_masses else f"{value:.4g}"


def _span(values: Floats, write: Callable[[float], str] = PAGE.brief) -> str:
    return " to ".join(dict.fromkeys(PAGE.signed(write(v)) for v in (values.min(), values.max())))


def _signed(value: float) -> str:
    return PAGE.signed(f"{value:g}")


def _meaning(findings: Findings, low: float, high: float) -> str:
    """Say what a decision should make of a measure's interval."""
    measure = findings.fit.measure
    if measure == "observed_expected" and not low <= 1 <= high and low == low:
        return f", so the predicted risks are too {'low' if low > 1 else 'high'}"
    if measure == "auc" and low < 0.55:
        return ", so the prediction may rank people little better than chance"
    if measure == "net_benefit_gain":
        verdict = (
            "does better than both" if low > 0 else "does worse" if high < 0 else "may do no better"
        )
        return f", so using it {verdict}"
    return ""


def _headline(findings: Findings, numbers: Iterable[float], kind: str) -> str:
    topics = {
        "observed_expected": "Calibration: the ratio of observed to expected events (O/E)",
        "auc": "Discrimination: the AUC",
        "net_benefit_gain": (
            f"Usefulness: at the threshold {findings.fit.threshold}, the gain in net benefit over "
            "treating all or none"
        ),
    }
    estimate, low, high = numbers
    interval = (
        "no interval" if np.isnan(low) else f"95% {kind} {PAGE.brief(low)} to {PAGE.brief(high)}"
    )
    topic = topics.get(findings.fit.measure, f"The {in_sentence(findings.label)}")
    return (
        f"{topic} is {PAGE.brief(estimate)} ({interval}; "
        f"{PAGE.brief(findings.estimates.source_estimate)} in "
        f"{findings.source}){_meaning(findings, low, high)}."
    )


def forecast_in_words(main: Sequence[Findings], made: Forecast) -> list[str]:
    """Give the forecast of the main measures, and what it rests on."""
    frame, first = made.summary_frame(), main[0]
    lines = [
        _headline(f, frame.loc[f.fit.measure].iloc[1:], "forecast")
        for f in main
        if f.fit.measure in frame.index
    ]
    if "net_benefit_gain" in frame.index:
        chance = in_percent(made.probability("net_benefit_gain", above=0))
        lines[-1] += f" The chance that it beats both is {chance}."
    basis = (
        "A forecast is only as good as its distribution of η, the log odds ratio of the "
        f"outcome in {first.population} against {first.source}."
    )
    return [
        f"This is what to expect in {first.population}. {lines[0]}",
        *lines[1:],
        f"{basis} {for_reader(in_words(made.eta, first.model.tilt_gap or 1), first.model.labels)}",
    ]


def findings_in_words(
    main: Sequence[Findings], curves: Sequence[Findings], method: str, origin: str
) -> list[str]:
    """Say what the main measures are under one assumption, and how far they move."""
    first, k = main[0], main[0].centre
    found, varies = first.estimates, first.fit.eta_slope or first.model.eta_offset
    lead = f"At η = {_signed(found.eta[k])}" + ", with its varying part" * bool(varies)
    if first.fit.index != "eta":
        lead = f"If the {first.mean_name} is {_mean(first, found.grid[k])}"
    elif found.eta[k] == 0 and not varies:
        lead = f"If the outcome depends on the covariates as it does in {first.source} (η = 0)"
    lines = [
        _headline(f, (f.estimates.estimate[k], *f.limits(0.05, method)[k]), "interval")
        for f in main
    ]
    lines[0] = f"{lead}, then in {first.population} the results are these. {lines[0]}"
    if len(found.grid) > 1:
        ranges = [
            f"the {in_sentence(f.name)} runs from {_span(f.estimates.estimate)}" for f in curves
        ]
        eta = _span(curves[0].estimates.eta, "{:.2g}".format)
        lines.append(
            f"The assumption about η cannot be tested. {origin} For η from {eta}, "
            f"{listed(ranges)}."
        )
    return lines


def limits_in_words(
    limits: dict[str, float], curves: Mapping[str, Findings], made: Forecast | None, method: str
) -> Iterator[str]:
    """Yield the chance of passing each limit or, without a forecast, its tipping points."""
    for name, limit in limits.items():
        if name not in curves:
            yield (
                f"The {in_sentence(MEASURES[name].label)} has no estimate to set against its limit."
            )
        elif made is not None:
            side = "below" if MEASURES[name].ideal == "low" else "above"
            chance = in_percent(made.probability(name, **{side: limit}))
            yield (
                f"The chance that the {in_sentence(curves[name].label)} is {side} "
                f"{_signed(limit)} is {chance}."
            )
        else:
            yield _tipping(curves[name], limit, method)


def _tipping(curve: Findings, limit: float, method: str) -> str:
    method = "wald" if np.isnan(curve.limits(0.05, method)).any() else method
    if len(curve.estimates.grid) > 1:
        point = TiltRiskResults(curve).tipping_point(limit, method=method)
        if len(point.eta):
            return for_reader(estimate_in_words(point), curve.model.labels)
    (low, high), is_above = curve.limits(0.05, method).T, curve.estimates.estimate[0] > limit
    reaches = (low <= limit) & (limit <= high)
    doubt = "but its interval includes that value" + " in part of the range" * (not reaches.all())
    return (
        f"The estimated {in_sentence(curve.label)} is {'above' if is_above else 'below'} "
        f"{_signed(limit)} over the whole range of η, "
        f"{doubt if reaches.any() else 'and so is its whole interval'}."
    )


def bounds_in_words(bounds: Bounds, method: str) -> str:
    """Give the bounds at the widest spread, with their interval."""
    row = bounds.summary_frame(method=method).sort_index().iloc[-1]
    interval = f" (95% interval {PAGE.brief(row.ci_lower)} to {PAGE.brief(row.ci_upper)})"
    return (
        "One η for everyone hardly moves the AUC. If people's odds ratios differed by a factor "
        f"of up to {row.odds_ratio:.2f} either way, it could lie anywhere from "
        f"{PAGE.brief(row.lower)} to "
        f"{PAGE.brief(row.upper)}{'' if np.isnan(row.ci_lower + row.ci_upper) else interval}."
    )


def tilt_in_words(findings: Findings) -> str:
    """Say which value of the grid is led with."""
    index = "η" if findings.fit.index == "eta" else findings.index_name
    return f"{index} = {_signed(findings.estimates.grid[findings.centre])}"


def rivals_in_words(contest: Contest, method: str) -> Iterator[str]:
    """Yield the paired difference from each rival, in the measures that rank models."""
    for name, table in contest.differences.items():
        parts = []
        for f in [f for f in table if f.fit.measure in ("auc", "net_benefit")] or table[:1]:
            low, high = f.limits(0.05, method)[f.centre]
            parts.append(
                f"{PAGE.brief(f.estimates.estimate[f.centre])} ({PAGE.brief(low)} to "
                f"{PAGE.brief(high)}) in the {in_sentence(f.name)}"
            )
        where = tilt_in_words(table[0])
        yield f"{capital(next(iter(contest.tables)))} minus {name} is {listed(parts)}, at {where}."


def methods_paragraph(
    table: Sequence[Findings], study: Study, method: str, origin: str, further: list[str]
) -> str:
    """Describe the analysis as the methods section of a paper would."""
    first, model, cut = table[0], table[0].model, threshold_of(table)
    target = f"{model.n_target:,} target participants with covariates only"
    if model.table is not None:
        target = f"a summary table of {model.n_target:,} target participants"
    outcome = model.word(
        "outcome", model.word(model.outcome) if model.outcome.isidentifier() else "the outcome"
    )
    measures = listed([in_sentence(f.name) for f in table])
    measures += "" if cut is None else f" (threshold {cut:g})"
    opening = (
        "We estimated the "
        f"{measures} "
        f"of {model.word('prediction', 'the prediction')} for {outcome} in {first.population}, "
        f"from {model.n_source:,} source participants with outcomes and {target}."
    )
    sentences = [opening, *_data(study), _estimator(first, study), *_tilt(first), origin, *further]
    return " ".join([*sentences, _errors(first, method), f"Analyses used tiltrisk {__version__}."])


def _covariates(study: Study, design: Design | None) -> str:
    names = [] if design is None else [study.facts.word(name) for name in design.variables]
    return listed(names or ["no covariates"])


def _data(study: Study) -> Iterator[str]:
    model = study.facts
    if model.dropped_source or model.dropped_target:
        yield (
            f"We excluded {model.dropped_source:,} source and {model.dropped_target:,} target "
            "participants with missing values."
        )
    if model.follow_up is not None and isinstance(study.outcome, CensoredOutcome):
        fitted = f"a Cox model on {_covariates(study, study.outcome.follow_up.design)}"
        fitted = fitted if model.follow_up.censoring_model else "the Kaplan-Meier method"
        cause = model.word("outcome", "the event" if model.event == "1" else f"cause {model.event}")
        competing = ", with competing events counted as non-events" * bool(
            model.follow_up.n_competing
        )
        yield (
            f"The outcome was {cause} by "
            f"{'time ' * ('time' not in model.labels)}{model.horizon}{competing}. For the "
            f"{model.follow_up.n_censored:,} who were censored earlier we used inverse "
            f"probability of censoring weights, estimated by {fitted}."
        )
    if (imputed := model.imputation) is not None:
        how = (
            "by chained equations with predictive mean matching, in each sample separately and "
            "with the outcome as a predictor in the source"
        )
        names = listed([model.word(name) for name in imputed.columns] or ["the covariates"])
        yield (
            f"Missing values of {names} were imputed {imputed.n_sets} times "
            f"{'outside this analysis' if imputed.seed is None else how}, and the results pooled "
            "by Rubin's rules."
        )
    if model.survey:
        freedom = f", with {study.sampling.df} degrees of freedom" * bool(study.sampling.df)
        yield f"We allowed for the sampling design{freedom}."


def _estimator(findings: Findings, study: Study) -> str:
    model, fit = findings.model, findings.fit
    if model.table is not None:
        return (
            "We weighted the source, by the generalised method of moments, to match the table's "
            "entries; correlations between covariates were those of the source."
        )
    kind = "flexible" if fit.n_folds else "logistic" if findings.kind.has_masses else "regression"
    own, other = (
        _covariates(study, m.design) for m in (study.outcome_model, study.selection_model)
    )
    other, models = (
        "the same covariates" if own == other else other,
        [f"a {kind} model of the outcome on {own}"],
    )
    if fit.estimator == "gmm":
        models.append(f"moment conditions for the selection odds on {other}")
    elif fit.estimator != "conditional-loss":
        models.append(
            f"a {'logistic ' * (not fit.n_folds)}model of membership of the source on {other}"
        )
    origin = "of" if fit.estimator in ("augmented", "conditional-loss") else "in the framework of"
    text = (
        f"We used the {fit.estimator.replace('gmm', 'GMM')} estimator {origin} {_PAPER} for a "
        f"{model.design} design, with {', and '.join(models)}."
    )
    text += f" Learners were cross-fitted in {fit.n_folds} folds." * bool(fit.n_folds)
    return text + f" Selection probabilities below {fit.trim} were raised to it." * bool(fit.trim)


def _tilt(findings: Findings) -> Iterator[str]:
    model, fit, found = findings.model, findings.fit, findings.estimates
    meaning = "η is the log odds ratio of the outcome, target against source,"
    if model.tilt_gap != 1:
        meaning = (
            "the target's density of the outcome is the source's times the exponential of η "
            "times "
            f"{'the outcome' if model.tilt == 'identity' else 'a rising function of the outcome'}, "
            "rescaled,"
        )
    yield (
        "The usual analysis assumes that the outcome depends on the covariates in the same way "
        f"in both populations. We relaxed that by an exponential tilt, in which {meaning} at "
        "equal covariates."
    )
    if fit.index != "eta":
        error = f"standard error {fit.anchor_se:g}" if fit.anchor_se else "taken as exact"
        yield (
            f"We solved for η from an assumed {findings.mean_name} of "
            f"{_span(found.grid, partial(_mean, findings))} ({error})."
        )
    yield (
        f"We set η to {'values from ' * (len(found.eta) > 1)}{_span(found.eta, '{:.2g}'.format)}."
    )
    if fit.eta_slope:
        yield f"To η we added {_signed(fit.eta_slope)} times the centred logit of the prediction."
    if model.eta_offset:
        yield "To η we added a fixed offset for each person."


def _errors(findings: Findings, method: str) -> str:
    fit, model = findings.fit, findings.model
    source = "the sandwich of the stacked estimating equations"
    if fit.n_replicates:
        source = (
            f"{fit.n_replicates:,} {fit.cov_type.replace('auto', 'jackknife')} replicates, with "
            "every model refitted in each"
        )
    elif fit.n_folds:
        source = "the influence function"
    if fit.cov_type == "auto" and findings.kind.has_masses:
        source += ", or from the outcome model where that gave larger ones"
    kind = {
        "wald": "Wald intervals",
        "transformed": "Wald intervals on the logit or log scale where the measure is bounded",
    }.get(method, f"{method} intervals")
    text = (
        f"Standard errors came from {source}"
        + ", and included the sampling of the table" * bool(model.table)
    )
    text += (
        ". Estimates were corrected for the bias that the replicates found" * fit.bias_correction
    )
    return f"{text}. Pointwise {level(0.05)} intervals were {kind}."

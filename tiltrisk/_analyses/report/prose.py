"""A report's sentences: what was found, and what was done."""

from collections.abc import Sequence

import numpy as np

from ..._display.summaries import brief, in_sentence, level, listed
from ..._measures.catalogue import MEASURES
from ..._version import __version__
from ..bounds import Bounds
from ..fit.findings import Findings

_HEADLINES = ("risk", "brier", "auc", "observed_expected")
_PAPER = "Steingrimsson, Robertson and Dahabreh (arXiv:2306.08084)"


def _mean(findings: Findings, value: float) -> str:
    return f"{value:.1%}" if findings.kind.has_masses else f"{value:.4g}"


def findings_in_words(table: Sequence[Findings], curve: Findings, method: str) -> list[str]:
    """Say what the main measures are under one assumption, and how far the first one moves."""
    first, k = table[0], table[0].centre
    found, varies = first.estimates, first.fit.eta_slope or first.model.eta_offset
    if first.fit.index != "eta":
        lead = f"If the {first.mean_name} is {_mean(first, found.grid[k])}"
    elif found.eta[k] == 0 and not varies:
        lead = "If the outcome depends on the covariates as it does in the source (eta = 0)"
    else:
        lead = f"At eta = {found.eta[k]:g}" + ", with its varying part" * bool(varies)
    parts = []
    for each in [f for f in table if f.fit.measure in _HEADLINES] or table[:1]:
        low, high = each.limits(0.05, method)[k]
        interval = "no interval" if np.isnan(low) else f"95% interval {brief(low)} to {brief(high)}"
        parts.append(
            f"the {in_sentence(each.label)} is {brief(each.estimates.estimate[k])} ({interval}; "
            f"{brief(each.estimates.source_estimate)} in the source)"
        )
    sentences = [f"{lead}, then in {first.population} {listed(parts)}."]
    found = curve.estimates
    if len(found.grid) > 1:
        sentences.append(
            f"That assumption cannot be tested. For eta from {found.eta.min():.3g} to "
            f"{found.eta.max():.3g}, which puts the {curve.mean_name} between "
            f"{_mean(curve, found.outcome_mean.min())} and "
            f"{_mean(curve, found.outcome_mean.max())}, the {in_sentence(curve.label)} runs from "
            f"{brief(found.estimate.min())} to {brief(found.estimate.max())}."
        )
    return sentences


def bounds_in_words(bounds: Bounds, method: str) -> str:
    """Give the bounds' sentence, and the interval that its figure leaves out."""
    low, high = bounds.conf_int(method=method).loc[bounds.lower.index.max()]
    if np.isnan(low + high):
        return bounds.sentence()
    interval = f"{brief(low)} to {brief(high)}"
    return f"{bounds.sentence()} With sampling error too, the 95% interval is {interval}."


def methods_paragraph(
    table: Sequence[Findings],
    curve: Findings,
    method: str,
    spreads: Sequence[float],
    by: str | None,
) -> str:
    """Describe the analysis as the methods section of a paper would."""
    model = curve.model
    measures = [
        in_sentence(f.label if f.fit.threshold is None else MEASURES[f.fit.measure].label)
        for f in table
    ]
    cuts = {f.fit.threshold for f in table} - {None}
    target = f"{model.n_target:,} target participants with covariates only"
    if model.table is not None:
        target = f"a summary table of {model.n_target:,} target participants"
    sentences = [
        f"We estimated the {listed(measures)}{''.join(f' (threshold {cut:g})' for cut in cuts)} "
        f"of the prediction ({model.prediction}) for {model.outcome} in {curve.population}, "
        f"from {model.n_source:,} source participants with outcomes and {target}.",
        *_data(curve),
        _estimator(curve),
        *_tilt(curve),
    ]
    if len(spreads):
        sentences.append(
            "We bounded the AUC over all ways in which each person's eta could differ from the "
            f"common value by up to {listed([f'{spread:g}' for spread in spreads])}."
        )
    if by is not None:
        sentences.append(f"Subgroups by {by} used the working models of the whole sample.")
    return " ".join([*sentences, _errors(curve, method), f"Analyses used tiltrisk {__version__}."])


def _data(findings: Findings) -> list[str]:
    model, sentences = findings.model, []
    if model.dropped_source or model.dropped_target:
        sentences.append(
            f"We excluded {model.dropped_source:,} source and {model.dropped_target:,} target "
            "participants with missing values."
        )
    if (follow_up := model.follow_up) is not None:
        fitted = "the Kaplan-Meier method"
        cause = "the event" if model.event == "1" else f"cause {model.event}"
        if follow_up.censoring_model:
            fitted = f"a Cox model on {follow_up.censoring_model}"
        sentences.append(
            f"The outcome was {cause} by time {follow_up.horizon:g}"
            + ", with competing events counted as non-events" * bool(follow_up.n_competing)
            + f". For the {follow_up.n_censored:,} who were censored earlier we used inverse "
            f"probability of censoring weights, estimated by {fitted}."
        )
    if (imputed := model.imputation) is not None:
        how = "outside this analysis"
        if imputed.seed is not None:
            how = (
                "by chained equations with predictive mean matching, in each sample separately and "
                "with the outcome as a predictor in the source"
            )
        sentences.append(
            f"Missing values of {listed(imputed.columns or ['the covariates'])} were imputed "
            f"{imputed.n_sets} times {how}, and the results pooled by Rubin's rules."
        )
    if model.survey:
        sentences.append(f"We allowed for the sampling design ({model.survey}).")
    return sentences


def _estimator(findings: Findings) -> str:
    model, fit = findings.model, findings.fit
    if model.table is not None:
        return (
            "We weighted the source, by the generalised method of moments, to match the table "
            f"({'; '.join(model.table)}); correlations between covariates were those of the source."
        )
    covariates = model.formula.partition(" ~ ")[2].rsplit(" | ", 1)[0]
    family = "logistic" if findings.kind.has_masses else "regression"
    outcome = f"a {family} model of the outcome" if not fit.n_folds else "a model of the outcome"
    outcome += f" ({model.outcome_model or covariates})"
    selection = f"({model.selection_model or covariates})"
    models = [outcome] * (fit.estimator != "weighting")
    if fit.estimator == "gmm":
        further = f", and the instruments {model.instruments}" if model.instruments else ""
        models.append(f"moment conditions for the selection odds {selection}{further}")
    elif fit.estimator != "conditional-loss":
        models.append(
            f"a {'logistic ' * (not fit.n_folds)}model of membership of the source {selection}"
        )
    models += [f"{outcome} to normalise the tilt"] * (fit.estimator == "weighting")
    origin = "of" if fit.estimator in ("augmented", "conditional-loss") else "in the framework of"
    text = f"We used the {fit.estimator} estimator {origin} {_PAPER} for a {model.design} design, "
    text += f"with {listed(models)}."
    text += f" Learners were cross-fitted in {fit.n_folds} folds." * bool(fit.n_folds)
    return text + (
        f" Selection probabilities below {fit.trim:g} were raised to it." if fit.trim else ""
    )


def _tilt(findings: Findings) -> list[str]:
    model, fit, found = findings.model, findings.fit, findings.estimates
    meaning = findings.kind.explain_eta(model)

    def span(values: Sequence[str]) -> str:
        return (
            f"was {values[0]}"
            if len(found.grid) == 1
            else f"ranged from {values[0]} to {values[1]}"
        )

    eta = span([f"{value:.3g}" for value in (found.eta.min(), found.eta.max())])
    mean = span([_mean(findings, v) for v in (found.outcome_mean.min(), found.outcome_mean.max())])
    sentences = [
        "The usual analysis assumes that the outcome depends on the covariates in the same way in "
        "both populations. We relaxed that by an exponential tilt: "
        f"{meaning[0].lower()}{meaning[1:]} at equal covariates."
    ]
    if fit.index == "eta":
        sentences.append(
            f"The parameter eta {eta}, so that the implied {findings.mean_name} {mean}."
        )
    else:
        error = f"standard error {fit.anchor_se:g}" if fit.anchor_se else "taken as exact"
        sentences.append(
            f"We solved for eta from an assumed {findings.mean_name} that {mean} ({error}); eta "
            f"{eta}."
        )
    if fit.eta_slope:
        sentences.append(
            f"To eta we added {fit.eta_slope:g} times the centred logit of the prediction."
        )
    if model.eta_offset:
        sentences.append(f"To eta we added the offset {model.eta_offset}.")
    return sentences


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

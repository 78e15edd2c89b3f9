"""The summary table of a fit."""

from collections.abc import Sequence

import numpy as np

from .._common.checks import count
from .._common.phrases import phrase
from .._display.summaries import (
    Summary,
    grid_labels,
    in_sentence,
    level,
    limit_names,
    listed,
    number_format,
    summary_of,
)
from .._display.text_table import TextTable
from .._estimation.facts import FollowUpFacts, ImputationFacts, ModelFacts
from .findings import Findings, FitFacts

IS_ASSUMED = phrase(
    "Here {eta} = 0 means that the prediction is right: O/E and the calibration slope are then 1 "
    "by assumption, and not by evidence."
)


def summarise(findings: Findings, alpha: float, method: str, simultaneous: bool) -> Summary:
    """Lay out the facts, a row for each value of the grid, and the notes."""
    columns, source = grid_columns(findings, alpha, method, simultaneous)
    value, space, error = source.partition(" ")
    facts = describe(findings, alpha, method, simultaneous)
    if findings.model.has_source:
        facts.append(("Untransported", f"{value} in {findings.source}{space}{error}"))
    title = f"Sensitivity analysis: {in_sentence(findings.label)} in {findings.place}"
    grid = TextTable(list(columns), list(zip(*columns.values(), strict=True)))
    absent = findings.without_interval(findings.limits(alpha, method))
    return summary_of(title, facts, [grid], [*explain(findings), *findings.remarks, *absent])


def describe_groups(groups: Sequence[Findings], sources: Sequence[str] = ()) -> TextTable:
    """Return each group's counts, and any untransported estimates."""
    models = [findings.model for findings in groups]
    columns = {"": [str(findings.fit.group) for findings in groups]}
    has_source = models[0].has_source
    if has_source:
        columns["source rows"] = [f"{model.n_source:,}" for model in models]
    if has_source and models[0].n_events is not None:
        columns["events"] = [f"{model.n_events:,}" for model in models]
    if models[0].table is None and not models[0].is_ordinary:
        columns["target rows"] = [f"{model.n_target:,}" for model in models]
    if sources and has_source:
        columns[f"in {groups[0].source}"] = list(sources)
    return TextTable(list(columns), list(zip(*columns.values(), strict=True)), label=0)


def grid_columns(
    findings: Findings, alpha: float, method: str, simultaneous: bool
) -> tuple[dict[str, list[str]], str]:
    """Return the columns of the grid's table, and the source's estimate with its error."""
    found, limits = findings.estimates, findings.limits(alpha, method, simultaneous)
    errors = findings.standard_errors()
    write = number_format(found.estimate, errors[findings.fit.cov_type])
    if findings.fit.index == "eta":
        means = list(map(number_format(found.outcome_mean), found.outcome_mean))
        columns = {
            "eta": grid_labels(found.eta),
            findings.kind.mean_heading(findings.model): means,
        }
    else:
        etas = list(map(number_format(found.eta), found.eta))
        columns = {findings.index_name: grid_labels(found.grid), "eta": etas}
    numbers = {"estimate": found.estimate} | {f"se {kind}": se for kind, se in errors.items()}
    numbers |= dict(zip(limit_names(alpha), limits.T, strict=True))
    for name, values in numbers.items():
        columns[name] = ["none" if np.isnan(value) else write(value) for value in values]
    error = "" if found.source_se is None else f" (se {write(found.source_se)})"
    return columns, write(found.source_estimate) + error


def describe(
    findings: Findings,
    alpha: float,
    method: str,
    simultaneous: bool,
    shown: Sequence[Findings] = (),
) -> list[tuple[str, str]]:
    """Return the labelled facts that head a table. ``shown`` are its findings, if several."""
    model, fit, every = findings.model, findings.fit, shown or [findings]
    follow_up, imputed = model.follow_up, model.imputation
    facts = {
        "Formula": model.formula,
        "Outcome model": model.outcome_model,
        "Selection model": model.selection_model,
        "Instruments": model.instruments,
        "Outcome": model.labels.get("outcome"),
        "Prediction": model.word("prediction", model.prediction),
        "Design": model.design,
        "Survey": model.survey,
        "Estimator": _describe_estimator(fit),
        "Loss": model.loss if fit.measure == "risk" else None,
        "Tilt": model.tilt,
        "Varying eta": _describe_varying_part(findings),
        "Source": _named(model, "source", _describe_source(findings)),
        "Follow-up": follow_up_in_words(follow_up) if follow_up else None,
        "Censoring": describe_censoring(follow_up) if follow_up else None,
        "Target": _named(model, "target", _describe_target(model)),
        "Imputation": describe_imputation(imputed, every) if imputed else None,
        "Std. errors": describe_errors(every),
        "Intervals": _describe_intervals(findings, alpha, method, simultaneous, not shown),
    }
    if model.is_ordinary:
        facts |= {"Outcome": model.word("outcome", model.outcome), "Sample": facts["Source"]}
        facts |= dict.fromkeys(["Formula", "Design", "Estimator", "Tilt", "Source", "Target"])
    if not model.has_source:
        facts |= dict.fromkeys(["Formula", "Design", "Tilt", "Source", "Follow-up", "Censoring"])
        facts["Outcome model"] = "the prediction itself, which is assumed and not tested"
    return [(label, value) for label, value in facts.items() if value is not None]


def _named(model: ModelFacts, sample: str, description: str) -> str:
    return f"{model.word(sample)}: {description}" if sample in model.labels else description


def _describe_source(findings: Findings) -> str:
    model, outcomes = findings.model, findings.kind.describe_source(findings.model)
    return f"{model.n_source:,} rows, {outcomes}, {model.dropped_source:,} dropped"


def _describe_target(model: ModelFacts) -> str:
    if model.table is None:
        return f"{model.n_target:,} rows, {model.dropped_target:,} dropped"
    keys = dict.fromkeys(entry.rpartition(": ")[0] for entry in model.table)  # saved as key: level
    return f"a table of {model.n_target:,} people, on {', '.join(keys)}"


def _describe_estimator(fit: FitFacts) -> str:
    parts = [fit.estimator]
    if fit.n_folds:
        parts.append(f"{fit.n_folds}-fold cross-fitting with seed {fit.seed}")
    if fit.bias_correction:
        parts.append("bias-corrected")
    return ", ".join(parts)


def _describe_varying_part(findings: Findings) -> str | None:
    parts = []
    if findings.fit.eta_slope:
        parts.append(f"slope {findings.fit.eta_slope:g} in the logit of the prediction")
    if findings.model.eta_offset:
        parts.append(f"offset {findings.model.eta_offset}")
    return "; ".join(parts) or None


def _describe_intervals(
    findings: Findings, alpha: float, method: str, simultaneous: bool, is_alone: bool
) -> str:
    name = "Wald" if method == "wald" else method
    if method == "transformed" and is_alone:
        name += " (Wald's own scale)" if findings.scale == "none" else f" ({findings.scale} scale)"
    return f"{level(alpha)} {'simultaneous' if simultaneous else 'pointwise'}, {name}"


def describe_errors(shown: Sequence[Findings]) -> str:
    """Say how the standard errors were found, and what "auto" did."""
    fit, found = shown[0].fit, [findings.estimates for findings in shown]
    errors = fit.cov_type.replace("auto", "jackknife" if fit.n_replicates else "sandwich")
    if fit.n_replicates:
        errors += f", {fit.n_replicates:,} replicates ({found[0].n_failed:,} failed)"
    elif fit.n_folds:
        errors += " (with a learner, the influence function alone)"
    if fit.cov_type == "bootstrap":
        errors += f", seed {fit.seed}"
    if fit.cov_type != "auto":
        return errors
    if fit.bias_correction:
        errors += ", with bias correction"
    raised = np.hstack([e.covariance.diagonal() > e.own_covariance.diagonal() for e in found])
    is_ordinary = shown[0].model.is_ordinary
    if raised.any():
        floor = "that under a calibration line" if is_ordinary else "the outcome model's error"
        errors += f"; raised to {floor} in {raised.sum()} of {count(raised.size, 'estimate')}"
    if is_ordinary and any(e.df is not None for e in found):
        errors += f"; t on as few as {min(e.df for e in found if e.df)} degrees of freedom"
    return f"auto: {errors}"


def follow_up_in_words(facts: FollowUpFacts) -> str:
    """Say how the source's follow-up ended."""
    median = "not reached" if facts.median is None else f"{facts.median:.4g}"
    return (
        f"horizon {facts.horizon:g}; {facts.n_competing:,} competing events and "
        f"{facts.n_censored:,} censored before it; median follow-up {median}"
    )


def describe_censoring(facts: FollowUpFacts) -> str:
    """Name the model behind the censoring weights."""
    if facts.censoring_model is None:
        return "Kaplan-Meier weights"
    return f"weights from a Cox model on {facts.censoring_model}"


def imputed_shares(model: ModelFacts, spec: str) -> str:
    """Say what share of each sample has an imputed value."""
    assert model.imputation is not None
    shares = [f"{model.imputation.share_source:{spec}} of the source"] if model.has_source else []
    if model.table is None:
        shares.append(f"{model.imputation.share_target:{spec}} of the target")
    return listed(shares)


def describe_imputation(facts: ImputationFacts, shown: Sequence[Findings]) -> str:
    """Say what was imputed, and how much information is missing."""
    model = shown[0].model
    made = "made elsewhere" if facts.seed is None else f"seed {facts.seed}"
    names = ", ".join(map(model.word, facts.columns)) or "nothing"
    largest = max(0.0 if f.estimates.fmi is None else f.estimates.fmi.max() for f in shown)
    return (
        f"m = {facts.n_sets} ({made}); {names} imputed, in {imputed_shares(model, '.1%')}; largest "
        f"fraction of missing information {largest:.3f}"
    )


def explain(findings: Findings) -> list[str]:
    """Return the lines that say what eta and the mean outcome are."""
    model, fit = findings.model, findings.fit
    if model.is_ordinary:
        return []
    meaning = findings.kind.explain_eta(model)
    lines = [f"{meaning} at equal covariates. eta = 0 is the usual transport assumption."]
    if fit.eta_slope or model.eta_offset:
        lines = [
            f"{meaning} at equal covariates, before each person's varying part is added to eta."
        ]
    if not model.has_source:
        lines = [f"exp(eta) is the true odds of the outcome over the predicted odds. {IS_ASSUMED}"]
    if model.design == "nested":
        lines[0] += f" The estimate and the {findings.mean_name} are for both samples together."
    if model.table is not None:
        lines.append(
            "The table says nothing of correlations between the covariates: they are borrowed from "
            "the source. The errors include the table's own sampling."
        )
    if fit.index != "eta":
        whose = "whole population's " if fit.group else ""
        outside = (
            f"has a standard error of {fit.anchor_se:g}" if fit.anchor_se else "is taken as exact"
        )
        lines.append(
            f"eta is solved from the {whose}{findings.index_name}, which {outside}. The errors "
            "allow for that, and rest on the tilt model being right."
        )
    return lines

"""The summary table of a fit."""

from ..._results.findings import Findings, in_sentence, level
from .numbers import grid_labels, number_format
from .printed import PrintedSummary
from .text_table import TextTable


def summarise(findings: Findings, alpha: float, method: str, simultaneous: bool) -> PrintedSummary:
    """Lay out the facts, a row for each value of the grid, and the notes."""
    found, limits = findings.estimates, findings.limits(alpha, method, simultaneous)
    errors = findings.standard_errors()
    write = number_format(found.estimate, errors[findings.fit.cov_type])
    if findings.fit.index == "eta":
        means = list(map(number_format(found.outcome_mean), found.outcome_mean))
        columns = {"eta": grid_labels(found.eta), findings.mean_name: means}
    else:
        etas = list(map(number_format(found.eta), found.eta))
        columns = {findings.fit.index: grid_labels(found.grid), "eta": etas}
    numbers = {"estimate": found.estimate} | {f"se {kind}": se for kind, se in errors.items()}
    numbers |= {f"[{alpha / 2:.4g}": limits[:, 0], f"{1 - alpha / 2:.4g}]": limits[:, 1]}
    columns |= {name: list(map(write, values)) for name, values in numbers.items()}
    source = f"{write(found.source_estimate)} in the source"
    if found.source_se is not None:
        source += f" (se {write(found.source_se)})"
    facts = [*describe(findings, alpha, method, simultaneous), ("Untransported", source)]
    title = f"Sensitivity analysis: {in_sentence(findings.label)} in the {findings.population}"
    grid = TextTable(list(columns), list(zip(*columns.values(), strict=True)))
    return PrintedSummary(title, facts, [grid], [*explain(findings), *findings.remarks])


def describe(
    findings: Findings, alpha: float, method: str, simultaneous: bool
) -> list[tuple[str, str]]:
    """Return the labelled facts that head a table."""
    model, fit = findings.model, findings.fit
    outcome = findings.kind.describe_source(model)
    folds = f", {fit.n_folds}-fold cross-fitting with seed {fit.seed}" if fit.n_folds else ""
    errors = fit.cov_type
    if fit.n_replicates:
        errors += f", {fit.n_replicates:,} replicates ({findings.estimates.n_failed:,} failed)"
        errors += f", seed {fit.seed}" * (fit.cov_type == "bootstrap")
    elif fit.n_folds:
        errors += " (with a learner, the influence function alone)"
    interval = f"{level(alpha)} {'simultaneous' if simultaneous else 'pointwise'}, "
    interval += "Wald" if method == "wald" else method
    facts = {
        "Formula": model.formula,
        "Outcome model": model.outcome_model,
        "Selection model": model.selection_model,
        "Instruments": model.instruments,
        "Prediction": model.prediction,
        "Design": model.design,
        "Survey": model.survey,
        "Estimator": fit.estimator + folds + ", bias-corrected" * fit.bias_correction,
        "Loss": model.loss if fit.measure == "risk" else None,
        "Tilt": model.tilt,
        "Source": f"{model.n_source:,} rows, {outcome}, {model.dropped_source:,} dropped",
        "Target": f"{model.n_target:,} rows, {model.dropped_target:,} dropped",
        "Std. errors": errors,
        "Intervals": interval,
    }
    return [(label, value) for label, value in facts.items() if value is not None]


def explain(findings: Findings) -> list[str]:
    """Return the lines that say what eta and the mean outcome are."""
    model, fit = findings.model, findings.fit
    meaning = findings.kind.explain_eta(model)
    lines = [f"{meaning} at equal covariates. eta = 0 is the usual transport assumption."]
    if model.design == "nested":
        lines[0] += f" The estimate and the {findings.mean_name} are for both samples together."
    if fit.index != "eta":
        outside = (
            f"has a standard error of {fit.anchor_se:g}" if fit.anchor_se else "is taken as exact"
        )
        lines.append(
            f"eta is solved from the {fit.index}, which {outside}. The errors allow for that, and "
            "rest on the tilt model being right."
        )
    return lines

"""The summary table of a fit."""

from .._tables import Grid, Report, grid_labels, number_format
from .record import Record, in_sentence, level


def summarise(record: Record, alpha: float, method: str, simultaneous: bool) -> Report:
    """Lay out the facts, a row for each value of the grid, and the notes."""
    found, limits = record.estimates, record.limits(alpha, method, simultaneous)
    errors = record.standard_errors()
    write = number_format(found.estimate, errors[record.fit.cov_type])
    if record.fit.index == "eta":
        means = list(map(number_format(found.outcome_mean), found.outcome_mean))
        columns = {"eta": grid_labels(found.eta), record.mean_name: means}
    else:
        etas = list(map(number_format(found.eta), found.eta))
        columns = {record.fit.index: grid_labels(found.grid), "eta": etas}
    numbers = {"estimate": found.estimate} | {f"se {kind}": se for kind, se in errors.items()}
    numbers |= {f"[{alpha / 2:.4g}": limits[:, 0], f"{1 - alpha / 2:.4g}]": limits[:, 1]}
    columns |= {name: list(map(write, values)) for name, values in numbers.items()}
    source = f"{write(found.source_estimate)} in the source"
    if found.source_se is not None:
        source += f" (se {write(found.source_se)})"
    facts = [*describe(record, alpha, method, simultaneous), ("Untransported", source)]
    title = f"Sensitivity analysis: {in_sentence(record.label)} in the {record.population}"
    grid = Grid(list(columns), list(zip(*columns.values(), strict=True)))
    return Report(title, facts, [grid], [*explain(record), *record.remarks])


def describe(
    record: Record, alpha: float, method: str, simultaneous: bool
) -> list[tuple[str, str]]:
    """Return the labelled facts that head a table."""
    model, fit = record.model, record.fit
    outcome = f"mean outcome {model.source_mean:.4g}"
    if record.binary:
        event = "" if model.event == "1" else f"{model.outcome} = {model.event}; "
        outcome = f"{model.n_events:,} events ({event}{model.source_mean:.1%})"
    folds = f", {fit.n_folds}-fold cross-fitting with seed {fit.seed}" if fit.n_folds else ""
    errors = fit.cov_type
    if fit.n_replicates:
        errors += f", {fit.n_replicates:,} replicates ({record.estimates.n_failed:,} failed)"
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


def explain(record: Record) -> list[str]:
    """Return the lines that say what eta and the mean outcome are."""
    model, fit = record.model, record.fit
    if model.tilt_gap is not None:
        power = "eta" if abs(model.tilt_gap - 1) < 1e-12 else f"{model.tilt_gap:.4g} eta"
        meaning = f"exp({power}) is the odds ratio of the outcome, target against source,"
    else:
        score = "y" if model.tilt == "identity" else f"{model.tilt.removesuffix('()')}(y)"
        meaning = f"The target's outcome density is the source's times exp(eta {score}), rescaled,"
    lines = [f"{meaning} at equal covariates. eta = 0 is the usual transport assumption."]
    if model.design == "nested":
        lines[0] += f" The estimate and the {record.mean_name} are for both samples together."
    if fit.index != "eta":
        outside = (
            f"has a standard error of {fit.anchor_se:g}" if fit.anchor_se else "is taken as exact"
        )
        lines.append(
            f"eta is solved from the {fit.index}, which {outside}. The errors allow for that, and "
            "rest on the tilt model being right."
        )
    return lines

"""Checks of the prediction against the source's outcomes."""

from collections.abc import Container
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import logit

from .._common.arrays import Floats, row_blocks
from .._common.checks import show
from .._common.notes import Notes
from .._common.phrases import columns, phrase
from .._common.ranking import Ranking
from .._data.sampling import Sampling
from .._estimation.anchoring import solve_eta
from .._estimation.estimating import population_at
from .._estimation.grid import few_values
from .._estimation.study import Study
from .._predictions.independence import IF_TRAINED
from .._predictions.reading import Prediction
from .._uncertainty.analysis import Analysis, Item
from .._uncertainty.intervals import critical_value
from .._working_models.smoothing import fit_glm
from .._working_models.specification import Specification

_AROUND_ZERO = ("calibration_intercept", "scaled_brier", "r_squared")  # their size is no yardstick
_LEVEL = 0.001
_FAR_OFF = 8  # the odds ratio between the mean prediction and the risk that no mere drift explains
_IN_SPAN = 1e-4  # the share of its variance that rounding may leave unexplained

_TOO_STEEP = 1.25  # a calibration slope that honest predictions seldom have

_HIGH_AUC = 0.85


def warn_of_absent_inputs(prediction: Prediction, covariates: Container[str], notes: Notes) -> None:
    """Warn of a prediction's inputs that are not covariates.

    A function of one column that is no covariate only rescales a prediction made elsewhere. Like
    that column itself, it is left to `warn_of_missing_inputs`, which asks the outcomes.
    """
    names = list(dict.fromkeys(column.name for column in prediction.needs))
    absent = [name for name in names if name not in covariates]
    if absent and len(names) > 1:
        notes.warn(
            phrase(
                "The prediction reads {absent}, which the formula's covariates lack. That biases "
                "the estimate: add every input of the prediction to the formula.",
                absent=columns(absent, 10),
            ),
            kind="absent inputs",
        )


def _z_score(terms: Floats, sampling: Sampling, least_variance: float = 0.0) -> float:
    """Return a sum over the source rows in its standard errors, as a multiple of the cut-off."""
    variance = sampling.covariance(lambda rows: terms[None, rows], row_blocks(0, len(terms), 1))
    se = max(float(variance[0, 0]), least_variance, 1e-300) ** 0.5
    return float(terms.sum()) / se / critical_value(_LEVEL, sampling.df)


def _in_span(study: Study, values: Floats) -> bool:
    unexplained = study.outcome_model.design.unexplained(values)
    return bool(np.ptp(values) == 0 or unexplained <= _IN_SPAN * values.var())


def warn_of_missing_inputs(analysis: Analysis, errors: dict[Item, Floats], notes: Notes) -> None:
    """Warn if the prediction adds to the outcome model, and adding it would move an estimate."""
    study = analysis.study
    scales = study.outcome.scales(study.prediction)
    if any(_in_span(study, values) for values in scales.values()):
        return
    spelling, extra = next(iter(scales.items()))
    if _adds_to_outcome_model(study, extra) and _moves(analysis, errors, extra):
        # As a covariate, a prediction that saw these rows would silence the warning, and keep its
        # bias. So that is offered only for a column that shows no sign of it.
        name, terms = study.facts.prediction, "its inputs, or splines of them,"
        if name.isidentifier() and _steepness(study, _TOO_STEEP) < 0:
            terms = f"its inputs, or {spelling.format(name)},"
        notes.warn(
            "The prediction carries information about the outcome that the covariates lack "
            f"(score test, p < {_LEVEL}), which biases the estimate. Either it was fitted to these "
            "same rows, or it uses a variable or a shape that the outcome model does not.",
            f"If it was fitted to them, {IF_TRAINED} Otherwise add {terms} to the formula.",
            "absent inputs",
        )


def _steepness(study: Study, slope: float) -> float:
    """Return a score test that the source's calibration slope is higher, as `_z_score` does."""
    outcome, lever = study.outcome, study.prediction[study.source_rows]
    if np.ptp(lever) == 0 or (outcome.has_masses and not study.has_log_odds):
        return 0.0
    if outcome.has_masses:
        lever = study.predicted_log_odds("Calibration")[study.source_rows]
    index = slope * lever

    def excess(intercept: float) -> float:
        fitted = outcome.mean_and_variance(intercept + index)[0]
        return float(outcome.weights @ (fitted - outcome.values))

    reach = 40 + np.abs(index).max() + np.abs(outcome.values).max()
    fitted, variances = outcome.mean_and_variance(brentq(excess, -reach, reach) + index)
    lever = lever - np.average(lever, weights=outcome.weights * variances + 1e-300)
    terms = outcome.weights * (outcome.values - fitted) * lever
    return _z_score(terms, study.sampling, float((outcome.weights * lever) ** 2 @ variances))


def warn_if_too_good(study: Study, notes: Notes) -> None:
    """Warn if the predictions rank the outcomes very well, and far better than they claim to.

    On its own training rows a flexible learner has a high AUC and a calibration slope well above
    1. On new rows it hardly ever has both.
    """
    outcome = study.outcome
    if not (outcome.has_masses and study.n_source):
        return
    cases, others = outcome.weights * outcome.values, outcome.weights * (1 - outcome.values)
    below = Ranking(study.prediction[study.source_rows]).below(others)
    auc = cases @ below / (cases.sum() * others.sum())
    if auc > _HIGH_AUC and _steepness(study, _TOO_STEEP) > 1:
        notes.warn(
            f"The prediction is suspiciously good in the {study.name}: its AUC there is {auc:.2f}, "
            f"and its calibration slope is clearly above {_TOO_STEEP:g}. A learner looks like that "
            "on the rows that it was fitted to, and every estimate is then too optimistic.",
            f"If it was fitted to these rows, {IF_TRAINED}",
            "trained",
        )


def _adds_to_outcome_model(study: Study, extra: Floats) -> bool:
    """Apply a robust score test."""
    outcome, design = study.outcome, study.outcome_model.design
    basis, weights, extra = design.source.matrix, outcome.weights, extra[study.source_rows]
    penalty = study.smoothing["outcome"].penalty
    coef, _ = fit_glm(design, outcome.family, outcome.values, weights, penalty)
    fitted, variance = outcome.mean_and_variance(basis @ coef)
    relative = variance / variance.mean() if np.ptp(variance) == 0 else variance
    # Only the part of the new column that the design does not span can add anything.
    extra = extra - basis @ fit_glm(design, "linear", extra, weights * relative, penalty)[0]
    terms, least = weights * (outcome.values - fitted) * extra, (weights * extra) ** 2 @ variance
    return abs(_z_score(terms, study.sampling, float(least))) > 1


def _moves(analysis: Analysis, errors: dict[Item, Floats], extra: Floats) -> bool:
    """Say whether a further covariate moves an estimate by 2% and by most of its error."""
    study = analysis.study
    places = np.flatnonzero(np.isin(analysis.eta, few_values(analysis.eta)))
    anchors = None if analysis.anchors is None else analysis.anchors[places]
    values, means = [], []
    for added in ({}, {"prediction": extra}):
        wider = [
            Specification(m.design.extended(added))
            for m in (study.outcome_model, study.selection_model)
        ]
        other = replace(study, outcome_model=wider[0], selection_model=wider[1], instruments=None)
        models = replace(analysis.models, study=other, folds=None)
        eta = analysis.eta[places]
        if anchors is not None:
            eta = solve_eta(models, analysis.estimator, anchors, eta)
        population = population_at(models, analysis.estimator, np.nan_to_num(eta))
        values.append({item: analysis.measures[item].value(population) for item in errors})
        means.append(population.mean)
    (before, after), (mean_before, mean_after) = values, means
    slight = study.outcome.values.std() * max(0.05, 2 / study.n_source**0.5)
    if np.abs(mean_after - mean_before).max() > slight:
        return True
    for item, error in errors.items():
        is_in_units = item.measure == "calibration_intercept" and not study.outcome.has_masses
        unit = study.outcome.values.std() if is_in_units else 1.0
        size = np.maximum(np.abs(before[item]), unit if item.measure in _AROUND_ZERO else 0.0)
        allowed = np.maximum(0.75 * error[places], 0.02 * size)
        if not (np.abs(after[item] - before[item]) <= allowed).all():
            return True
    return False


def warn_of_other_scale(
    name: str, outcome: Floats, prediction: Floats, loss: object, notes: Notes
) -> None:
    """Warn if the prediction of a count or a measurement is plainly of something else."""
    levels, mean, spread = np.unique(outcome), outcome.mean(), outcome.std()
    gap = abs(prediction.mean() - mean)
    is_multiple = levels[0] >= 0 and not mean / 2.5 < prediction.mean() < 2.5 * mean
    is_coded = len(levels) <= 5 and not (levels % 1).any()
    if is_coded and loss is None and prediction.min() >= 0 and prediction.max() <= 1:
        notes.warn(
            f"The outcome {name!r} takes the values {show(levels)} and is scored as a number, but "
            "the prediction looks like a probability.",
            f"If one value is the event, write a condition such as I({name} == {levels[1]:g}). If "
            "it is a count, say loss='squared'.",
            "miscoding",
        )
    elif (
        gap > 2 * spread
        or prediction.std() > 5 * spread
        or (is_multiple and gap > 4 * spread / len(outcome) ** 0.5)
    ):
        notes.warn(
            f"The prediction seems to be on another scale than {name!r}: in the source its mean "
            f"is {prediction.mean():.4g} (sd {prediction.std():.3g}), against {mean:.4g} (sd "
            f"{spread:.3g}).",
            "Check its units, and transform it back if it predicts a logarithm.",
            "miscoding",
        )


def warn_of_miscoding(
    study: Study, notes: Notes, usual: tuple[float, float] = (1 / _FAR_OFF, _FAR_OFF)
) -> None:
    """Warn if the predicted risk falls as the outcome rises, or is far too high or low.

    ``usual`` is the range of the odds ratio between the risk and the mean prediction.
    """
    outcome, prediction = study.outcome, study.prediction[study.source_rows]
    mean, risk = float(np.average(prediction, weights=outcome.weights)), outcome.mean
    covariance = outcome.weights * (prediction - mean) * (outcome.values - risk)
    z = _z_score(covariance, study.sampling) if np.ptp(prediction) > 0 else 0.0
    is_censored = study.facts.follow_up is not None
    is_complement = 3 * abs(mean - (1 - risk)) < abs(mean - risk) - 0.1
    if is_censored and study.is_probability and (z < -1 or (z < 0 and is_complement)):
        notes.warn(
            "The prediction looks like a survival probability: it is lower for those with the "
            f"event in the {study.name}, and its mean is {mean:.3g} against a risk of {risk:.3g}.",
            "Pass 1 - survival.",
            "miscoding",
        )
    elif z < -1:
        guess = "the probability of the other outcome"
        if is_censored:
            guess = "a predicted time, where a risk or a score that rises with it is needed"
        notes.warn(
            f"The prediction is lower for events than for non-events in the {study.name}. It may "
            f"be {guess}.",
            "Check its direction, and which outcome is the event.",
            "miscoding",
        )
    elif study.is_probability and not usual[0] <= np.exp(logit(risk) - logit(mean)) <= usual[1]:
        _warn_of_far_mean(study, mean, notes)


def _warn_of_far_mean(study: Study, mean: float, notes: Notes) -> None:
    """Warn of a mean prediction that is far from the risk, unless chance explains that."""
    outcome, prediction = study.outcome, study.prediction[study.source_rows]
    residuals = outcome.weights * (outcome.values - prediction)
    if_calibrated = float(outcome.weights**2 @ (prediction * (1 - prediction)))
    if abs(_z_score(residuals, study.sampling, if_calibrated)) <= 1:
        return
    risk, is_censored, causes = outcome.mean, study.facts.follow_up is not None, []
    if mean > risk:
        causes.append("An outcome that is not known must be blank, and not 0.")
    if mean > 20 * risk:
        causes.append("If the risks are in percent, divide them by 100.")
    if is_censored:
        causes.append("Check that the model's times are in the horizon's units.")
    notes.warn(
        f"The mean prediction in the {study.name}, {mean:.3g}, is far "
        f"{'above' if mean > risk else 'below'} the "
        f"{'risk by the horizon' if is_censored else 'prevalence'}, {risk:.3g}.",
        " ".join([*causes, "Check its units, and that it is of this outcome."]),
        "miscoding",
    )

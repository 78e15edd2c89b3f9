"""Checks of the prediction against the source's outcomes."""

import numpy as np
from scipy.special import expit, logit

from .._arrays import Floats, row_blocks
from .._data.sampling import Sampling
from .._estimation.nuisances import Nuisances
from .._estimation.study import Study
from .._inference.intervals import critical_value
from .._notes import Notes
from .._nuisance.linear import solve_linear
from .._nuisance.smoothing import Family, fit_glm

_LEVEL = 0.001
_IN_SPAN = 1e-4  # the share of its variance that rounding may leave unexplained


def _z_score(terms: Floats, sampling: Sampling, least_variance: float = 0.0) -> float:
    """Return a sum over the source rows in its standard errors, as a multiple of the cut-off."""
    variance = sampling.covariance(lambda rows: terms[None, rows], row_blocks(0, len(terms), 1))
    se = max(float(variance[0, 0]), least_variance, 1e-300) ** 0.5
    return float(terms.sum()) / se / critical_value(_LEVEL, sampling.df)


def _in_span(study: Study, values: Floats) -> bool:
    basis = study.outcome_model.design.basis
    centred = values - values.mean()
    explained = np.sum((centred @ basis) ** 2) / len(basis)
    return bool(np.ptp(values) == 0 or explained >= (1 - _IN_SPAN) * (centred @ centred))


def warn_of_missing_inputs(
    nuisances: Nuisances, sampling: Sampling, name: str, notes: Notes
) -> None:
    """Warn if the prediction adds to the outcome model, by a robust score test."""
    study, rows = nuisances.study, nuisances.study.source_rows
    design, prediction = study.outcome_model.design, study.prediction
    scales = [prediction]
    if study.binary and prediction.min() > 0 and prediction.max() < 1:
        scales.insert(0, logit(prediction))
    elif not study.binary and prediction.min() > 0:
        scales.append(np.log(prediction))
    if any(_in_span(study, values) for values in scales):
        return
    family: Family = "logistic" if study.binary else "linear"
    basis, weights, extra = design.basis[rows], study.weights[rows], scales[0][rows]
    coef, hessian = fit_glm(
        design, family, study.outcome, weights, study.smoothing["outcome"].penalty
    )
    fitted = expit(basis @ coef) if study.binary else basis @ coef
    residual = study.outcome - fitted
    variance = fitted * (1 - fitted) if study.binary else np.ones_like(fitted)
    extra = (
        extra - basis @ solve_linear(hessian[None], ((weights * variance * extra) @ basis)[None])[0]
    )
    dispersion = 1.0 if study.binary else np.mean(residual**2)
    least = float(dispersion * (weights * extra) ** 2 @ variance)
    if abs(_z_score(weights * residual * extra, sampling, least)) > 1:
        column = name if name.isidentifier() else "prediction"
        term = f"logit({column})" if study.binary and len(scales) == 2 else column
        notes.warn(
            f"The prediction carries information about the outcome that the covariates lack "
            f"(score test, p < {_LEVEL}): it uses a variable or a shape that the outcome model "
            f"does not, which biases the estimate. Add its inputs, or {term}, to the formula."
        )


def warn_of_miscoding(study: Study, sampling: Sampling, notes: Notes) -> None:
    """Warn if the predicted risk falls as the outcome rises, or is many times too large."""
    rows = study.source_rows
    weights, prediction = study.weights[rows], study.prediction[rows]
    mean = np.average(prediction, weights=weights)
    terms = weights * (prediction - mean) * (study.outcome - study.source_mean)
    if np.ptp(prediction) > 0 and _z_score(terms, sampling) < -1:
        notes.warn(
            "The prediction is lower for events than for non-events in the source. It may be the "
            "probability of the other outcome: check its direction, and event=."
        )
    elif mean > 20 * study.source_mean:
        notes.warn(
            f"The mean prediction in the source, {mean:.3g}, is over 20 times the prevalence, "
            f"{study.source_mean:.3g}. If the risks are in percent, divide them by 100."
        )

"""The measures that users can ask for by name, and what each of them needs."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy.special import logit

from .._common.arrays import Floats
from .._common.checks import choice, count, finite_number, fraction
from ..exceptions import InputError
from .calibration import Calibration
from .measures import AreaUnderCurve, Measure, Ranking, Ratio, ScaledBrier
from .study import Quantity, Study


class UndefinedMeasure(InputError):
    """A measure suits the outcome, but cannot be computed for this prediction."""


@dataclass(frozen=True)
class Entry:
    """A measure's label, how to build it from a study and a threshold, and its natural range.

    ``sides`` are those of the threshold on which it needs people. ``takes_scores`` says that it
    reads only the order of the predictions, which then need not be probabilities. ``scale`` is that
    of a transformed interval, and ``ideal`` says where a good prediction's value lies.
    """

    label: str
    build: Callable[[Study, float], Measure]
    low: float = -np.inf
    high: float = np.inf
    needs_threshold: bool = False
    sides: tuple[str, ...] = ()
    takes_scores: bool = False
    scale: str = "none"
    ideal: Literal["low", "high", "between"] = "high"


def risk(study: Study) -> Measure:
    """Return the expected loss."""
    return Ratio(study.loss, study.one)


def outcome_mean(study: Study) -> Measure:
    """Return the mean outcome, which for a binary outcome is the prevalence."""
    return Ratio(study.response, study.one)


def _cases(among: Floats) -> Quantity:
    return Quantity(np.zeros_like(among), among)


def _non_cases(among: Floats) -> Quantity:
    return Quantity(among, -among)


def _high(study: Study, threshold: float) -> Floats:
    return (study.prediction >= threshold).astype(float)


def _sensitivity(study: Study, threshold: float) -> Measure:
    return Ratio(_cases(_high(study, threshold)), study.response)


def _specificity(study: Study, threshold: float) -> Measure:
    return Ratio(_non_cases(1 - _high(study, threshold)), _non_cases(study.one.base))


def _ppv(study: Study, threshold: float) -> Measure:
    high = _high(study, threshold)
    return Ratio(_cases(high), Quantity(high))


def _npv(study: Study, threshold: float) -> Measure:
    low = 1 - _high(study, threshold)
    return Ratio(_non_cases(low), Quantity(low))


def _net_benefit(study: Study, threshold: float) -> Measure:
    high = _high(study, threshold)
    harm = threshold / (1 - threshold)
    return Ratio(Quantity(-harm * high, (1 + harm) * high), study.one)


def _brier(study: Study) -> Quantity:
    return Quantity(study.prediction**2, 1 - 2 * study.prediction)


def _scaled_brier(study: Study, _: float) -> Measure:
    return ScaledBrier(_brier(study), study.response, study.one)


def limiting_prediction(what: str) -> UndefinedMeasure:
    """Return the error for something that needs the logit of a separated prediction model."""
    return UndefinedMeasure(
        f"{what} is not defined here: the prediction model is separated in its training rows, so "
        "it predicts 0 or 1 for some people. Use fewer terms, or give a prediction."
    )


def predicted_log_odds(study: Study, purpose: str, advice: str = "") -> Floats:
    """Return logit h, or say why it is not finite."""
    require_probabilities(study, purpose[0].lower() + purpose[1:])
    if study.limiting:
        raise limiting_prediction(purpose)
    if certain := int(np.isin(study.prediction, (0, 1)).sum()):
        raise UndefinedMeasure(
            f"{purpose} needs the logit of the prediction, which is exactly 0 or 1 in "
            f"{count(certain, 'row')}. Use unrounded predictions{advice}."
        )
    return logit(study.prediction)


def _calibration(study: Study, slope: bool) -> Measure:
    log_odds = predicted_log_odds(study, "Logistic calibration", ", or measure='observed_expected'")
    if slope and np.ptp(study.prediction) == 0:
        raise UndefinedMeasure(
            "The prediction never varies, so it has no calibration slope. "
            "Use measure='calibration_intercept'."
        )
    return Calibration.slope(log_odds) if slope else Calibration.intercept(log_odds)


def _observed_expected(study: Study, _: float) -> Measure:
    return Ratio(study.response, Quantity(study.prediction, plain=True))


def _classifying(label: str, build: Callable[[Study, float], Measure], *sides: str) -> Entry:
    return Entry(
        label, build, 0, 1, needs_threshold=True, sides=sides, takes_scores=True, scale="logit"
    )


MEASURES = {
    "risk": Entry("Risk", lambda study, _: risk(study), ideal="low"),
    "brier": Entry(
        "Brier score",
        lambda study, _: Ratio(_brier(study), study.one),
        0,
        1,
        scale="logit",
        ideal="low",
    ),
    "scaled_brier": Entry("Scaled Brier score", _scaled_brier, high=1, scale="log(1 - x)"),
    "auc": Entry(
        "AUC",
        lambda study, _: AreaUnderCurve(Ranking(study.prediction)),
        0,
        1,
        takes_scores=True,
        scale="logit",
    ),
    "observed_expected": Entry("O/E ratio", _observed_expected, 0, scale="log", ideal="between"),
    "calibration_intercept": Entry(
        "Calibration intercept", lambda s, _: _calibration(s, False), ideal="between"
    ),
    "calibration_slope": Entry(
        "Calibration slope", lambda s, _: _calibration(s, True), ideal="between"
    ),
    "sensitivity": _classifying("Sensitivity", _sensitivity, "below", "at or above"),
    "specificity": _classifying("Specificity", _specificity, "below", "at or above"),
    "ppv": _classifying("PPV", _ppv, "at or above"),
    "npv": _classifying("NPV", _npv, "below"),
    "net_benefit": Entry("Net benefit", _net_benefit, high=1, needs_threshold=True),
}


def default_measures(study: Study, threshold: float | None) -> list[str]:
    """Return the rows of a validation table."""
    names = [
        n for n, entry in MEASURES.items() if threshold is not None or not entry.needs_threshold
    ]
    return [name for name in names if name != "brier"] if study.outcome.has_masses else ["risk"]


def read_threshold(study: Study, names: list[str], threshold: float | None) -> float | None:
    """Check that the named measures suit the outcome, and return the threshold that they need."""
    for name in names:
        if choice("measure", name, MEASURES) != "risk":
            advice = "For any other use measure='risk', with the loss of your choice."
            study.outcome.require_masses(f"measure={name!r}", advice)
    needing = [name for name in names if MEASURES[name].needs_threshold]
    if needing and threshold is None:
        raise InputError(
            f"measure={needing[0]!r} needs a threshold: the predicted risk from which a person "
            "counts as positive, such as threshold=0.1."
        )
    if threshold is None:
        return None
    if not needing:
        users = ", ".join(name for name, entry in MEASURES.items() if entry.needs_threshold)
        raise InputError(
            f"measure={names[0]!r} has no threshold. Leave it out, or ask for one of: {users}."
        )
    return (fraction if study.is_probability else finite_number)("threshold", threshold)


def build_measure(study: Study, name: str, threshold: float | None) -> Measure:
    """Build a measure, or say why this prediction has none."""
    entry = MEASURES[name]
    if study.outcome.has_masses and not entry.takes_scores:
        require_probabilities(study, "a loss, calibration or net benefit")
    for (sample, rows), side in product(study.described_samples.items(), entry.sides):
        low, high = study.prediction[rows].min(), study.prediction[rows].max()
        if threshold <= low if side == "below" else threshold > high:
            raise UndefinedMeasure(
                f"Nobody in the {sample} has a prediction {side} the threshold {threshold:g}. "
                f"Choose one within the range of its predictions, {low:.4g} to {high:.4g}."
            )
    return entry.build(study, np.nan if threshold is None else threshold)


def require_probabilities(study: Study, purpose: str) -> None:
    """Raise an error unless the predictions lie from 0 to 1."""
    if study.is_probability:
        return
    low, high = study.prediction.min(), study.prediction.max()
    advice = "Pass predicted probabilities, not a score or a linear predictor."
    if low >= 0 and high <= 100:
        advice = "If these are percentages: divide them by 100."
    raise UndefinedMeasure(
        f"For {purpose} the prediction must lie from 0 to 1, but it ({study.facts.prediction}) "
        f"runs from {low:.4g} to {high:.4g}. {advice} A score has an AUC, a sensitivity, a "
        "specificity, a PPV and an NPV."
    )

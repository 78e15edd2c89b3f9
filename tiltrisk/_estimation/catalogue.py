"""The measures that users can ask for by name, and what each of them needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._checks import choice, count, fraction
from ..exceptions import InputError
from .measures import AreaUnderCurve, Calibration, Measure, Ranking, Ratio, ScaledBrier
from .study import Quantity, Study


@dataclass(frozen=True)
class Entry:
    """A measure's label, how to build it from a study and a threshold, and its natural range."""

    label: str
    build: Callable[[Study, float], Measure]
    low: float = -np.inf
    high: float = np.inf
    needs_threshold: bool = False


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


def _scaled_brier(study: Study, _: float) -> Measure:
    brier = Quantity(study.prediction**2, 1 - 2 * study.prediction)
    return ScaledBrier(brier, study.response, study.one)


def _calibration(study: Study, slope: bool) -> Measure:
    if certain := int(np.isin(study.prediction, (0, 1)).sum()):
        raise InputError(
            f"Calibration needs the logit of the prediction, which is exactly 0 or 1 in "
            f"{count(certain, 'row')}. Use unrounded predictions, or measure='observed_expected'."
        )
    if slope and np.ptp(study.prediction) == 0:
        raise InputError(
            "The prediction never varies, so it has no calibration slope. "
            "Use measure='calibration_intercept'."
        )
    return Calibration(study.prediction, slope)


MEASURES = {
    "risk": Entry("Risk", lambda study, _: risk(study)),
    "scaled_brier": Entry("Scaled Brier score", _scaled_brier, high=1),
    "auc": Entry("AUC", lambda study, _: AreaUnderCurve(Ranking(study.prediction)), 0, 1),
    "observed_expected": Entry(
        "O/E ratio", lambda study, _: Ratio(study.response, Quantity(study.prediction)), 0
    ),
    "calibration_intercept": Entry("Calibration intercept", lambda s, _: _calibration(s, False)),
    "calibration_slope": Entry("Calibration slope", lambda s, _: _calibration(s, True)),
    "sensitivity": Entry("Sensitivity", _sensitivity, 0, 1, needs_threshold=True),
    "specificity": Entry("Specificity", _specificity, 0, 1, needs_threshold=True),
    "ppv": Entry("PPV", _ppv, 0, 1, needs_threshold=True),
    "npv": Entry("NPV", _npv, 0, 1, needs_threshold=True),
    "net_benefit": Entry("Net benefit", _net_benefit, high=1, needs_threshold=True),
}


def build_measures(study: Study, names: list[str], threshold: float | None) -> dict[str, Measure]:
    """Check that the named measures suit the study, and build them."""
    names = [choice("measure", name, MEASURES) for name in names]
    for name in names:
        if name != "risk" and not study.binary:
            raise InputError(
                f"measure={name!r} needs a binary outcome. For a count or continuous outcome use "
                "measure='risk', with the loss of your choice."
            )
    needing = [name for name in names if MEASURES[name].needs_threshold]
    if needing and threshold is None:
        raise InputError(
            f"measure={needing[0]!r} needs a threshold: the predicted risk from which a person "
            "counts as positive, such as threshold=0.1."
        )
    if threshold is not None:
        if not needing:
            users = ", ".join(name for name, entry in MEASURES.items() if entry.needs_threshold)
            raise InputError(
                f"measure={names[0]!r} has no threshold. Leave it out, or ask for one of: {users}."
            )
        _require_both_sides(study, fraction("threshold", threshold))
    return {name: MEASURES[name].build(study, threshold or np.nan) for name in names}


def _require_both_sides(study: Study, threshold: float) -> None:
    samples = {"source": study.source_rows} | (
        {} if study.nested else {"target": study.target_rows}
    )
    for sample, rows in samples.items():
        low, high = study.prediction[rows].min(), study.prediction[rows].max()
        if not low < threshold <= high:
            raise InputError(
                f"Nobody in the {sample} has a prediction "
                f"{'below' if threshold <= low else 'at or above'} the threshold {threshold:g}. "
                f"Choose one within the range of its predictions, {low:.4g} to {high:.4g}."
            )

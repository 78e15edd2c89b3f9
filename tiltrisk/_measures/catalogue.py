"""The measures that users can ask for by name, and what each of them needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np

from .._common.arrays import Floats
from .._common.checks import choice, finite_number, fraction, show
from .._common.phrases import Coded
from .._display.summaries import in_sentence
from .._estimation.quantities import Quantity
from .._estimation.study import Study, UndefinedMeasure
from ..exceptions import InputError
from . import of_numbers
from .calibration import Calibration
from .measures import AreaUnderCurve, Measure, OfTotals, ratio
from .threshold import is_flagged


@dataclass(frozen=True)
class Entry:
    """A measure's label, how to build it from a study and a threshold, and its natural range.

    ``sides`` are those of the threshold on which it needs people. ``takes_scores`` says that it
    reads only the order of the predictions, which then need not be probabilities. ``scale`` is that
    of a transformed interval, which with ``high`` gives the range. ``ideal`` says where a good
    prediction's value lies. ``build`` serves a binary outcome, and ``of_numbers`` a count or a
    measurement.
    """

    label: str
    build: Callable[[Study, float], Measure]
    scale: str = "none"
    high: float = np.inf
    needs_threshold: bool = False
    sides: tuple[str, ...] = ()
    takes_scores: bool = False
    ideal: Literal["low", "high", "between"] = "high"
    of_numbers: Callable[[Study], Measure] | None = None


def natural_range(scale: str, high: float = np.inf) -> tuple[float, float]:
    """Return the range of a measure on the given scale."""
    return {"logit": (0, 1), "log": (0, np.inf), "log(x - 1)": (1, np.inf)}.get(
        scale, (-np.inf, high)
    )


def range_of(study: Study, name: str) -> tuple[float, float]:
    """Return the range of a measure. That of the expected loss follows from the rows' losses."""
    if name != "risk":
        return natural_range(MEASURES[name].scale, MEASURES[name].high)
    loss = study.loss
    ends = [loss.base] if loss.gain is None else [loss.base, loss.base + loss.gain]
    low = 0.0 if min(end.min() for end in ends) >= 0 else -np.inf
    high = 1.0 if loss.gain is not None and max(end.max() for end in ends) <= 1 else np.inf
    return low, high


def outcome_mean(study: Study) -> Measure:
    """Return the mean outcome, which for a binary outcome is the prevalence."""
    return ratio(study.response, study.one)


def _rate(study: Study, threshold: float, positive: bool, of_verdict: bool) -> Measure:
    """Return the share of right verdicts, among one verdict's people or one outcome's."""
    called, one = 1.0 * ((is_flagged(study.prediction, threshold)) == positive), study.one.base
    right, truly = (Quantity(0 * x, x) if positive else Quantity(x, -x) for x in (called, one))
    return ratio(right, Quantity(called) if of_verdict else truly)


def _net_benefit(study: Study, threshold: float, own: int = 1, of_all: int | None = 0) -> Measure:
    """Return multiples of the model's net benefit and of treating all's, summed.

    With ``of_all`` None it is the gain over the better of treating all and treating none.
    """
    treated = _treated(study, threshold, own)
    return OfTotals(partial(_benefit, threshold, of_all), treated, study.response, study.one)


def _treated(study: Study, threshold: float, times: int = 1) -> Quantity:
    """Return each flagged row's benefit: 1 for a case, and else minus the threshold's odds."""
    high, harm = times * is_flagged(study.prediction, threshold), threshold / (1 - threshold)
    return Quantity(-harm * high, (1 + harm) * high)


def _standardized_net_benefit(study: Study, threshold: float) -> Measure:
    return ratio(_treated(study, threshold), study.response)


def _interventions_avoided(study: Study, threshold: float) -> Measure:
    """Return the gain over treating all, in needless interventions and not in cases."""
    treated = _treated(study, threshold)
    return OfTotals(partial(_avoided, threshold), treated, study.response, study.one)


def _avoided(threshold: float, *totals: Floats) -> tuple[Floats, Floats]:
    gain, size = _benefit(threshold, -1, *totals)
    return gain * (1 - threshold) / threshold, size


def _number_needed(study: Study, threshold: float) -> Measure:
    flagged = 1.0 * is_flagged(study.prediction, threshold)
    return ratio(Quantity(flagged), Quantity(0 * flagged, flagged))


def _benefit(
    threshold: float, of_all: int | None, own: Floats, cases: Floats, size: Floats
) -> tuple[Floats, Floats]:
    everyone = (cases - threshold * size) / (1 - threshold)
    return own + everyone * (-1 * (everyone.real > 0) if of_all is None else of_all), size


def _flagged(study: Study, threshold: float) -> Measure:
    parts = 1.0 * (is_flagged(study.prediction, threshold)), study.one.base
    return ratio(*(Quantity(part, plain=True) for part in parts))


def _cases_share(study: Study, threshold: float, flagged: bool) -> Measure:
    """Return the share of all people who are cases and are flagged, or are cases and are not."""
    side = 1.0 * ((is_flagged(study.prediction, threshold)) == flagged)
    return ratio(Quantity(0 * side, side), study.one)


def _brier(study: Study) -> Quantity:
    return Quantity(study.prediction**2, 1 - 2 * study.prediction)


def _scaled_brier(brier: Floats, cases: Floats, size: Floats) -> tuple[Floats, Floats]:
    null = cases * (1 - cases / size)
    return null - brier, null


def _calibration(study: Study, slope: bool) -> Measure:
    log_odds = study.predicted_log_odds("Logistic calibration")
    if slope and np.ptp(study.prediction) == 0:
        raise UndefinedMeasure(
            "The prediction never varies, so it has no calibration slope. "
            "Ask for 'calibration_intercept' instead."
        )
    return Calibration.slope(log_odds) if slope else Calibration.intercept(log_odds)


def _expected_loss(study: Study, threshold: float = np.nan) -> Measure:
    return ratio(study.loss, study.one)


def _not_of_events(study: Study, threshold: float) -> Measure:
    raise InputError(
        "The RMSE and R-squared are for a count or a measurement. For a binary outcome use the "
        "measures 'brier' and 'scaled_brier'."
    )


def _classifying(label: str, positive: bool, of_verdict: bool) -> Entry:
    both = ("below", "at or above")
    build = partial(_rate, positive=positive, of_verdict=of_verdict)
    sides = (both[positive],) if of_verdict else both
    return Entry(label, build, "logit", needs_threshold=True, sides=sides, takes_scores=True)


def _counting(label: str, flagged: bool) -> Entry:
    build = partial(_cases_share, flagged=flagged)
    ideal: Literal["low", "high"] = "high" if flagged else "low"
    return Entry(label, build, "logit", needs_threshold=True, takes_scores=True, ideal=ideal)


def _deciding(label: str, **multiples: Any) -> Entry:
    high = np.inf if multiples.get("of_all", 0) in (None, -1) else 1
    return Entry(label, partial(_net_benefit, **multiples), high=high, needs_threshold=True)


OVER_ALL = "(gain over treating all)"  # the gain's smooth side, which only a forecast asks for
MEASURES = {
    "risk": Entry("Risk", _expected_loss, ideal="low", of_numbers=_expected_loss),
    "brier": Entry("Brier score", lambda s, _: ratio(_brier(s), s.one), "logit", ideal="low"),
    "scaled_brier": Entry(
        "Scaled Brier score",
        lambda s, _: OfTotals(_scaled_brier, _brier(s), s.response, s.one),
        "log(1 - x)",
        1,
    ),
    "auc": Entry("AUC", lambda s, _: AreaUnderCurve(s.ranking), "logit", takes_scores=True),
    "observed_expected": Entry(
        "O/E ratio",
        lambda s, _: ratio(s.response, Quantity(s.prediction, plain=True)),
        "log",
        ideal="between",
        of_numbers=of_numbers.observed_over_expected,
    ),
    "calibration_intercept": Entry(
        "Calibration intercept",
        lambda s, _: _calibration(s, False),
        ideal="between",
        of_numbers=of_numbers.mean_difference,
    ),
    "calibration_slope": Entry(
        "Calibration slope",
        lambda s, _: _calibration(s, True),
        ideal="between",
        of_numbers=of_numbers.regression_slope,
    ),
    "sensitivity": _classifying("Sensitivity", positive=True, of_verdict=False),
    "specificity": _classifying("Specificity", positive=False, of_verdict=False),
    "ppv": _classifying("PPV", positive=True, of_verdict=True),
    "npv": _classifying("NPV", positive=False, of_verdict=True),
    "net_benefit": _deciding("Net benefit"),
    "prevalence": Entry(
        "Prevalence", lambda s, _: outcome_mean(s), "logit", takes_scores=True, ideal="between"
    ),
    "flagged": Entry(
        "Share flagged", _flagged, "logit", needs_threshold=True, takes_scores=True, ideal="between"
    ),
    "true_positives": _counting("Share flagged with the outcome", flagged=True),
    "false_negatives": _counting("Share missed with the outcome", flagged=False),
    "net_benefit_all": _deciding("Net benefit of treating all", own=0, of_all=1),
    "net_benefit_gain": _deciding("Gain over treating all or none", of_all=None),
    "standardized_net_benefit": Entry(
        "Standardized net benefit", _standardized_net_benefit, high=1, needs_threshold=True
    ),
    "interventions_avoided": Entry(
        "Net interventions avoided", _interventions_avoided, high=1, needs_threshold=True
    ),
    "number_needed_to_evaluate": Entry(
        "Number needed to evaluate",
        _number_needed,
        "log(x - 1)",
        needs_threshold=True,
        sides=("at or above",),
        takes_scores=True,
        ideal="low",
    ),
    "rmse": Entry(
        "RMSE", _not_of_events, "log", ideal="low", of_numbers=of_numbers.root_mean_squared_error
    ),
    "r_squared": Entry(
        "R-squared", _not_of_events, "log(1 - x)", 1, of_numbers=of_numbers.r_squared
    ),
    OVER_ALL: _deciding("Gain over treating all", of_all=-1),
}
NAMES = [name for name in MEASURES if name != OVER_ALL]
OF_EVENTS = [name for name in NAMES if MEASURES[name].build is not _not_of_events]
OF_NUMBERS = [
    "risk",
    "rmse",
    "r_squared",
    "observed_expected",
    "calibration_intercept",
    "calibration_slope",
]


def term_for(name: str) -> Coded:
    """Return a measure's name, and a reader's words for it in mid-sentence."""
    return Coded(name, "expected loss" if name == "risk" else in_sentence(MEASURES[name].label))


def default_measures(study: Study, threshold: float | None) -> list[str]:
    """Return the rows of a validation table."""
    if not study.outcome.has_masses:
        has_ratio = of_numbers.has_ratio(study)
        return [name for name in OF_NUMBERS if has_ratio or name != "observed_expected"]
    names = ["risk", *NAMES[NAMES.index("scaled_brier") : NAMES.index("net_benefit") + 1]]
    return [name for name in names if threshold is not None or not MEASURES[name].needs_threshold]


def read_threshold(study: Study, names: list[str], threshold: float | None) -> float | None:
    """Check that the named measures suit the outcome, and return the threshold that they need."""
    for name in names:
        if name != OVER_ALL and choice("measure", name, NAMES) not in OF_NUMBERS:
            advice = f"For a count or a measurement use {show(OF_NUMBERS, 6)}."
            study.outcome.require_masses(f"The measure {name!r}", advice)
    needing = [name for name in names if MEASURES[name].needs_threshold]
    if needing and threshold is None:
        raise InputError(
            f"The measure {needing[0]!r} needs a threshold: the predicted risk from which a person "
            "counts as positive, such as threshold=0.1."
        )
    if threshold is None:
        return None
    if not needing:
        users = ", ".join(name for name in NAMES if MEASURES[name].needs_threshold)
        raise InputError(
            f"The measure {names[0]!r} has no threshold. Leave it out, or ask for one of: {users}."
        )
    return (fraction if study.is_probability else finite_number)("threshold", threshold)


def build_measure(study: Study, name: str, threshold: float | None) -> Measure:
    """Build a measure, or say why this prediction has none."""
    entry = MEASURES[name]
    if entry.of_numbers is not None and not study.outcome.has_masses:
        return entry.of_numbers(study)
    if not entry.takes_scores:
        study.require_probabilities("a loss, calibration or net benefit")
    cut = np.nan if threshold is None else threshold
    for (sample, rows), side in product(study.described_samples.items(), entry.sides):
        low, high = study.prediction[rows].min(), study.prediction[rows].max()
        if is_flagged(low, cut) if side == "below" else not is_flagged(high, cut):
            raise UndefinedMeasure(
                f"Nobody in the {sample} has a prediction {side} the threshold {threshold:g}. "
                f"Choose one within the range of its predictions, {low:.4g} to {high:.4g}."
            )
    return entry.build(study, cut)


def read_measures(measures: Sequence[str] | None, default: list[str]) -> list[str]:
    """Return the names that an option gives, each once."""
    names = [measures] if isinstance(measures, str) else default if measures is None else measures
    names = list(names)
    if not names:
        raise InputError("measures is empty. Name at least one, or leave it out.")
    return [name for place, name in enumerate(names) if name not in names[:place]]

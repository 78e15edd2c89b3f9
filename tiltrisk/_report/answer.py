"""The answer with which a forecast's report opens: at most 120 words, for a clinician."""

import pandas as pd

from .._display.summaries import in_percent
from .._evidence.distribution import evidence_of
from .._fit.findings import findings_in
from .._forecast.result import Forecast
from .._forecast.sample_size import FEW_EVENTS
from .contents import Contents
from .next_step import NEAR
from .rounding import about, among, as_percent, patients_for, rounded

_LIKELY, _SURE = 0.8, 0.95  # the chances from which a verdict is likely, and very likely
_NOBODY = 1e-9
_LEAST_SLOPE = 0.02  # of calibration, below which recalibration leaves no differences
_PRACTICAL = 100_000  # people, beyond which no validation is proposed


def answer(contents: Contents, made: Forecast) -> list[str]:
    """Return four paragraphs: the verdict, the counts, what they rest on, and what to do next."""
    frame, threshold = made.summary_frame().drop(columns="source"), contents.options.threshold
    needed = contents.people_needed
    if threshold is None or "net_benefit_gain" not in frame.index:
        opening, next_step = _without_verdict(frame), _to_learn_the_level(made, frame, needed)
    else:
        opening = [_verdict(made, frame, threshold), _counts(frame)]
        next_step = _to_settle_usefulness(made, frame, needed)
    opening[-1] += " Brackets give 95% ranges."
    steps = " ".join(filter(None, [_recalibration(contents, made, frame), next_step]))
    return [line for line in [*opening, _rests_on(made), steps] if line]


def _is_a_default(frame: pd.DataFrame) -> str:
    """Return "none" or "all" if the model does what one of the defaults does."""
    flagged = frame.loc["flagged", "estimate"]
    return "none" if flagged < _NOBODY else "all" if flagged > 1 - _NOBODY else ""


def _verdict(made: Forecast, frame: pd.DataFrame, threshold: float) -> str:
    helps, harms = (made.probability("net_benefit_gain", **{s: 0}) for s in ("above", "below"))
    if default := _is_a_default(frame):
        verdict = f"Using the model adds nothing: it is the same as treating {default}."
    elif helps >= _LIKELY:
        verdict = f"Using the model is {'very ' if helps >= _SURE else ''}likely to help."
    elif harms >= _LIKELY:
        verdict = f"Using the model is {'very ' if harms >= _SURE else ''}likely to do harm."
    else:
        verdict = "It is unclear whether using the model would help."
    return (
        f"{verdict} If you act from a risk of {as_percent(threshold)}, the chance that it beats "
        f"both treating all and treating none is {in_percent(helps)}."
    )


def _counts(frame: pd.DataFrame) -> str:
    """Say what happens to 1,000 patients, or to more if the outcome is rare."""
    default, size = _is_a_default(frame), patients_for(frame.loc["prevalence", "estimate"])
    cases, lead = among(size, frame.loc["prevalence"]), f"Of {size:,} patients it flags"
    if default == "none":
        return f"{lead} none, and misses all {cases} with the outcome."
    if default == "all":
        return f"{lead} all, of whom {cases} have the outcome. It misses none."
    share = frame.loc["flagged", "estimate"]
    flagged = among(size, frame.loc["flagged"])
    found = among(size, frame.loc["true_positives"], most=share)
    missed = among(size, frame.loc["false_negatives"], most=1 - share)
    roughly = "" if flagged.estimate.startswith("under") else "about "
    return (
        f"{lead} {roughly}{flagged}, of whom {found} have the outcome. It misses {missed} who "
        "have it."
    )


def _without_verdict(frame: pd.DataFrame) -> list[str]:
    """Say why there is no verdict, and what can be said."""
    reason = (
        "Whether using the model helps depends on the threshold, the risk from which you would "
        "act. None was given."
    )
    if "observed_expected" not in frame.index:
        reason = "The model gives a score and not a risk, so whether it helps cannot be judged."
    size = patients_for(frame.loc["prevalence", "estimate"])
    cases = among(size, frame.loc["prevalence"])
    sentences = [f"Of {size:,} patients, expect about {cases} to have the outcome."]
    if "observed_expected" in frame.index:
        ratio = rounded(*frame.loc["observed_expected"])
        sentences.append(f"That is {ratio} times what the model predicts.")
    if "auc" in frame.index:
        auc = rounded(*frame.loc["auc"])
        sentences.append(f"It ranks patients with an AUC of {auc}, where 0.5 is chance.")
    return [reason, " ".join(sentences)]


def _rests_on(made: Forecast) -> str:
    evidence = evidence_of(made.eta)
    has_own_outcomes = evidence.observed() or findings_in(made)[0].model.design == "nested"
    unseen = "" if has_own_outcomes else " None of your own outcomes were used."
    return f"All this rests on {evidence.in_brief()}.{unseen}"


def _recalibration(contents: Contents, made: Forecast, frame: pd.DataFrame) -> str:
    """Advise recalibration if a whole range lies off its ideal, and it can be done."""
    slope = frame["estimate"].get("calibration_slope", 1.0)
    was_refused = evidence_of(made.eta).update() is not None and contents.recalibration is None
    if slope < _LEAST_SLOPE:
        return "The outcome does not rise with its risks: check its inputs and signs."
    if was_refused:
        return ""
    for name, if_above, if_below in [
        ("observed_expected", "too low", "too high"),
        ("calibration_slope", "too close together", "too extreme"),
    ]:
        if name in frame.index:
            _, low, high = frame.loc[name]
            if not low - 1e-6 <= 1 <= high + 1e-6:
                return (
                    f"Its risks are probably {if_above if low > 1 else if_below}: recalibrate it."
                )
    return ""


def _outcomes(made: Forecast, needed: float | None) -> str:
    """Say how many outcomes to collect. After a pilot that is at least as many again."""
    known = evidence_of(made.eta).n_outcomes()
    if needed is None or needed == float("inf"):
        return "outcomes"
    if known:
        return f"outcomes for about {about(max(needed - known, known))} more patients"
    return f"outcomes for about {about(needed)} patients"


def _to_settle_usefulness(made: Forecast, frame: pd.DataFrame, needed: float | None) -> str:
    if _is_a_default(frame):
        return "Check the threshold, and the model's inputs."
    chances = [made.probability("net_benefit_gain", **{side: 0}) for side in ("above", "below")]
    is_settled = max(chances) >= _SURE
    evidence = evidence_of(made.eta)
    if is_settled and evidence.n_outcomes():
        return "More outcomes are unlikely to change this answer."
    aim = "confirm this" if is_settled else "settle the doubt"
    if needed is None or needed <= _PRACTICAL:
        return f"Collecting {_outcomes(made, needed)} could {aim}."
    prevalence = frame.loc["prevalence", "estimate"]
    if max(chances) >= _LIKELY or _PRACTICAL * min(prevalence, 1 - prevalence) < 10 * FEW_EVENTS:
        return f"It would take outcomes for over {_PRACTICAL:,} patients to {aim}."
    return "The expected difference is too small for a study to settle."


def _to_learn_the_level(made: Forecast, frame: pd.DataFrame, needed: float | None) -> str:
    if "observed_expected" not in frame.index:
        return "To narrow the ranges, collect outcomes."
    median, low, high = frame.loc["observed_expected"]
    if high - low <= 2 * NEAR * median:
        return "Choose a threshold, and run the report again."
    return f"To know the level of risk within {NEAR:.0%}, collect {_outcomes(made, needed)}."

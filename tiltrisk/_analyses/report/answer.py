"""The answer with which a forecast's report opens: at most 120 words, for a clinician."""

import pandas as pd

from ..._common.checks import count
from ..._display.summaries import in_percent
from ..distribution import Basis, basis_of
from ..fit.findings import findings_in
from ..forecast.forecasting import Forecast
from ..learning import PilotBasis
from ..new_study import NewStudyBasis
from ..site_benchmarks import SiteBasis
from .material import COUNTED
from .next_step import NEAR
from .rounding import about, as_percent, per_thousand, rounded

_LIKELY, _SURE = 0.8, 0.95  # the chances from which a verdict is likely, and very likely
_NOBODY = 1e-9
_PRACTICAL = 100_000  # people, beyond which no validation is proposed


def answer(made: Forecast, threshold: float | None, needed: float | None) -> list[str]:
    """Return four paragraphs: the verdict, the counts, what they rest on, and what to do next.

    ``needed`` is the size of the validation to propose, if it could be found.
    """
    frame = made.summary_frame().drop(columns="source")
    if threshold is None or "net_benefit_gain" not in frame.index:
        opening, next_step = _without_verdict(frame), _to_learn_the_level(frame, needed)
    else:
        opening = [_verdict(made, frame, threshold), _counts(frame)]
        next_step = _to_settle_usefulness(made, frame, needed)
    opening[-1] += " Brackets give 95% ranges."
    steps = " ".join(filter(None, [_recalibration(frame), next_step]))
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
    """Say what happens to 1,000 patients."""
    default, cases = _is_a_default(frame), per_thousand(*frame.loc["prevalence"])
    if default == "none":
        return f"Of 1,000 patients it flags none, and misses all {cases} with the outcome."
    if default == "all":
        return f"Of 1,000 patients it flags all, of whom {cases} have the outcome. It misses none."
    flagged, found, missed = (per_thousand(*frame.loc[name]) for name in COUNTED)
    return (
        f"Of 1,000 patients it flags about {flagged}, of whom {found} have the outcome. It misses "
        f"{missed} who have it."
    )


def _without_verdict(frame: pd.DataFrame) -> list[str]:
    """Say why there is no verdict, and what can be said."""
    reason = (
        "Whether using the model helps depends on the threshold, the risk from which you would "
        "act. None was given."
    )
    if "observed_expected" not in frame.index:
        reason = "The model gives a score and not a risk, so whether it helps cannot be judged."
    cases = per_thousand(*frame.loc["prevalence"])
    sentences = [f"Of 1,000 patients, expect about {cases} to have the outcome."]
    if "observed_expected" in frame.index:
        ratio = rounded(*frame.loc["observed_expected"])
        sentences.append(f"That is {ratio} times what the model predicts.")
    if "auc" in frame.index:
        auc = rounded(*frame.loc["auc"])
        sentences.append(f"It ranks patients with an AUC of {auc}, where 0.5 is chance.")
    return [reason, " ".join(sentences)]


def _evidence(basis: Basis) -> str:
    """Name what a distribution rests on."""
    if isinstance(basis, PilotBasis):
        pilot = f"a pilot of {basis.pilot.counted()}, {basis.pilot.n_events:,} with the outcome"
        if basis.prior is None:
            return pilot
        prior = basis_of(basis.prior)
        is_evidence = isinstance(prior, SiteBasis | PilotBasis)
        return f"{pilot}, and {_elsewhere(prior) if is_evidence else 'an assumption'}"
    if isinstance(basis, SiteBasis):
        return _elsewhere(basis)
    if isinstance(basis, NewStudyBasis):
        return "an assumption: that your patients differ as much as separate studies have"
    return "an assumption, chosen by the analyst, of how much your patients differ"


def _elsewhere(basis: Basis) -> str:
    if not isinstance(basis, SiteBasis):
        return "an earlier pilot"
    return count(basis.size, "other site" if basis.has_source else "published validation")


def _rests_on(made: Forecast) -> str:
    basis = basis_of(made.eta)
    has_own_outcomes = basis.uses_pilot or findings_in(made)[0].model.design == "nested"
    unseen = "" if has_own_outcomes else " None of your own outcomes were used."
    return f"All this rests on {_evidence(basis)}.{unseen}"


def _recalibration(frame: pd.DataFrame) -> str:
    """Advise recalibration if a whole range lies off its ideal."""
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


def _outcomes(needed: float | None) -> str:
    return "outcomes" if needed is None else f"outcomes for about {about(needed)} patients"


def _to_settle_usefulness(made: Forecast, frame: pd.DataFrame, needed: float | None) -> str:
    if _is_a_default(frame):
        return "Check the threshold, and the model's inputs."
    chances = [made.probability("net_benefit_gain", **{side: 0}) for side in ("above", "below")]
    is_settled = max(chances) >= _SURE
    basis = basis_of(made.eta)
    if is_settled and basis.uses_pilot:
        return "More outcomes are unlikely to change this answer."
    if needed is not None and needed > _PRACTICAL:
        return "The expected difference is too small for a study to settle."
    aim = "confirm this" if is_settled else "settle the doubt"
    if isinstance(basis, PilotBasis) and needed is not None:  # at least as many again
        more = max(needed - basis.pilot.size, basis.pilot.size)
        return f"Collecting outcomes for about {about(more)} more patients could {aim}."
    return f"Collecting {_outcomes(needed)} could {aim}."


def _to_learn_the_level(frame: pd.DataFrame, needed: float | None) -> str:
    if "observed_expected" not in frame.index:
        return "To narrow the ranges, collect outcomes."
    median, low, high = frame.loc["observed_expected"]
    if high - low <= 2 * NEAR * median:
        return "Choose a threshold, and run the report again."
    return f"To know the level of risk within {NEAR:.0%}, collect {_outcomes(needed)}."

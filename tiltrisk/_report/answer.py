"""The answer with which a forecast's report opens: at most 120 words, for a clinician."""

from .._data.text import label
from .._display.summaries import in_percent
from .._evidence.distribution import evidence_of
from .choice import SURE, Choice, Outlook
from .contents import Contents, Decision
from .next_step import next_step
from .rounding import among, as_percent, gain_among, patients_for, rounded

_MOST_WORDS = 120
_LEAST_SLOPE = 0.02  # of calibration, below which recalibration leaves no differences


def answer(contents: Contents, decision: Decision) -> list[str]:
    """Return the verdict, the counts, any failing group, what they rest on, and the next step.

    If that takes too many words, each try leaves out more of what the tables below repeat.
    """
    for brevity in range(4):
        paragraphs = _paragraphs(contents, decision, brevity)
        if len(" ".join(paragraphs).split()) <= _MOST_WORDS:
            break
    return paragraphs


def _paragraphs(contents: Contents, decision: Decision, brevity: int) -> list[str]:
    old, threshold = decision.old, contents.options.threshold
    if threshold is None or old.helps is None:
        lead, numbers = _without_verdict(old)
        opening = [lead, f"{numbers} Brackets give 95% ranges.", _on_recalibration(decision)]
    else:
        is_superseded = decision.choice is not Choice.AS_IT_IS and brevity > 0
        lead = _verdict(old, threshold)
        if not (old.default or is_superseded):
            lead += f" Its net gain is {_gain(old)}."
        counts = _counts(decision.advised, decision.choice is Choice.RECALIBRATE, brevity < 2)
        opening = [lead, _on_recalibration(decision), f"{counts} Brackets give 95% ranges."]
    closing = [_on_group(contents, decision, brevity < 3), _rests_on(contents, old, brevity < 3)]
    return [line for line in [*opening, *closing, next_step(contents, decision)] if line]


def _verdict(old: Outlook, threshold: float) -> str:
    very = "very " if old.certainty >= SURE else ""
    if old.default:
        verdict = f"Using the model adds nothing: it is the same as treating {old.default}."
    elif old.is_likely_to_help:
        verdict = f"Using the model is {very}likely to help."
    elif old.is_likely_to_harm:
        verdict = f"Using the model is {very}likely to do harm."
    else:
        verdict = "It is unclear whether using the model would help."
    return (
        f"{verdict} If you act from a risk of {as_percent(threshold)}, the chance that it beats "
        f"both treating all and treating none is {in_percent(old.helps or 0)}."
    )


def _gain(outlook: Outlook) -> str:
    """Give a gain as patients among many, and say so if it is next to nothing."""
    frame = outlook.frame
    size = patients_for(frame.loc["prevalence", "estimate"])
    gain = f"{gain_among(size, frame.loc['net_benefit_gain'])} patients per {size:,}"
    is_loss = frame.loc["net_benefit_gain", "estimate"] < -outlook.least_gain
    is_slight = outlook.gains_little and not is_loss
    is_settled = outlook.is_likely_to_help or outlook.cannot_gain
    return f"next to nothing, {gain}" if is_slight and is_settled else gain


def _on_recalibration(decision: Decision) -> str:
    """Say whether to recalibrate, and what the new model would gain."""
    old, new = decision.old, decision.new
    if old.frame["estimate"].get("calibration_slope", 1.0) < _LEAST_SLOPE:
        return "The outcome does not rise with its risks: check its inputs and signs."
    if new is None or decision.choice is Choice.AS_IT_IS:
        return ""
    problem = f"Its risks are probably {old.miscalibration}"
    if decision.choice is Choice.RECALIBRATE:
        advice = f"{problem}: recalibrate it" if old.miscalibration else "Recalibrate it"
        return f"{advice}." if new.helps is None else f"{advice} first. It then gains {_gain(new)}."
    if new.default:
        result = f"Recalibrated, it would be the same as treating {new.default}."
    else:
        result = f"Recalibrated, it would gain {'' if new.cannot_gain else 'only '}{_gain(new)}."
    return f"{result} Do without it." if decision.is_hopeless else result


def _counts(outlook: Outlook, is_new: bool, with_ranges: bool) -> str:
    """Say what happens to 1,000 patients, or to more if the outcome is rare."""
    frame = outlook.frame
    size = patients_for(frame.loc["prevalence", "estimate"])
    cases = among(size, frame.loc["prevalence"])
    lead = f"Of {size:,} patients {'the new model' if is_new else 'it'} flags"
    if outlook.default == "none":
        return f"{lead} none, and misses all {cases} with the outcome."
    if outlook.default == "all":
        return f"{lead} all, of whom {cases} have the outcome. It misses none."
    share = frame.loc["flagged", "estimate"]
    flagged = among(size, frame.loc["flagged"])
    found = among(size, frame.loc["true_positives"], most=share)
    missed = among(size, frame.loc["false_negatives"], most=1 - share)
    roughly = "" if flagged.estimate.startswith("under") else "about "
    if not with_ranges:
        return f"{lead} {roughly}{flagged.estimate}, and misses {missed} with the outcome."
    return (
        f"{lead} {roughly}{flagged}, of whom {found} have the outcome. It misses {missed} who "
        "have it."
    )


def _without_verdict(old: Outlook) -> tuple[str, str]:
    """Say why there is no verdict, and what can be said."""
    frame = old.frame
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
    return reason, " ".join(sentences)


def _on_group(contents: Contents, decision: Decision, in_full: bool) -> str:
    failing = decision.failing_group
    if failing is None or decision.groups is None:
        return ""
    group = group_in_words(contents.first.model.word(decision.groups.by), failing.level)
    if not in_full and len(group.split()) > 6:
        group = "one group, below"
    if failing.missed is None:
        return f"For {group} it is likely to do harm."
    return f"For {group} it clearly misses more: {failing.missed:.0%} of cases."


def group_in_words(by: str, level: object) -> str:
    """Name a group by its grouping and its level."""
    if isinstance(level, bool):
        return by if level else f"those without {by}"
    return f"{by} = {label(level)}"


def _rests_on(contents: Contents, old: Outlook, in_full: bool) -> str:
    evidence = evidence_of(old.forecast.eta)
    update = evidence.update()
    if update is not None and not in_full:
        return f"All this rests on {update.name}."
    has_own_outcomes = evidence.observed() or contents.first.model.design == "nested"
    unseen = "" if has_own_outcomes else " None of your own outcomes were used."
    return f"All this rests on {evidence.in_brief()}.{unseen}"

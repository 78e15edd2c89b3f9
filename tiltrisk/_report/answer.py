"""The answer with which a forecast's report opens: at most 120 words, for a clinician."""

from .._data.text import label
from .._display.summaries import in_percent, in_sentence, listed
from .._estimation.facts import ModelFacts
from .._evidence.distribution import evidence_of
from .._fit.findings import findings_in
from .._fit.subgroups import grouping_words
from .._measures.catalogue import MEASURES
from .choice import SURE, Choice, Outlook
from .contents import Contents, Decision
from .next_step import next_step
from .prose import signed
from .rounding import among, as_percent, gain_among, patients_for, rounded

_MOST_WORDS = 120
_LEAST_SLOPE = 0.02  # of calibration, below which recalibration leaves no differences

_LONGEST_NAME = 40  # characters, above which an equation or a label is too long for a sentence


def answer(contents: Contents, decision: Decision) -> list[str]:
    """Return the verdict, the counts, any failing group, what they rest on, and the next step.

    If that takes too many words, each try leaves out more of what the tables below repeat.
    """
    for brevity in range(6):
        paragraphs = _paragraphs(contents, decision, brevity)
        if len(" ".join(paragraphs).split()) <= _MOST_WORDS:
            break
    return paragraphs


def _paragraphs(contents: Contents, decision: Decision, brevity: int) -> list[str]:
    old, advised, threshold = decision.old, decision.advised, contents.options.threshold
    subject = subject_of(contents.first.model, brevity < 4)
    if threshold is None or advised.helps is None:
        lead, numbers = _without_verdict(old, subject)
        opening = [lead, f"{numbers} Brackets give 95% ranges.", _on_recalibration(decision)]
    else:
        is_new = advised is not old
        lead, advice = _verdict(advised, subject, threshold, is_new), _on_recalibration(decision)
        is_superseded = decision.choice is Choice.NO_RESCUE and brevity > 0
        has_gain = not (advised.default or is_superseded)
        if has_gain:
            lead += f" Its gain, in cases found net of false alarms, is {gain_in_words(advised)}."
        elif decision.choice is Choice.NO_RESCUE:
            advice = _on_recalibration(decision, ", in cases found net of false alarms,")
        counts = f"{_counts(advised, is_new, brevity < 2)} " if brevity < 5 else ""
        opening = [lead, advice, f"{counts}Brackets give 95% ranges."]
    closing = [
        on_limits(contents, advised),
        _on_group(contents, decision, brevity < 3),
        _rests_on(contents, old, brevity < 3),
        next_step(contents, decision),
    ]
    return [line for line in [*opening, *closing] if line]


def subject_of(facts: ModelFacts, in_full: bool = True) -> str:
    """Name the model, the outcome and any horizon, as far as their names fit a sentence."""
    name = facts.word("prediction", "")
    if not name and facts.prediction.isidentifier():
        name = f"the model ‘{facts.word(facts.prediction)}’"
    outcome = facts.word("outcome", "")
    if not outcome and facts.outcome.isidentifier():
        outcome = facts.word(facts.outcome)
    if not in_full:
        name, outcome = (text if len(text) <= _LONGEST_NAME else "" for text in (name, outcome))
    if facts.follow_up is not None:
        outcome = f"{outcome or 'the outcome'} by {facts.by_when}"
    return (name or "the model") + (f" to predict {outcome}" if outcome else "")


def on_limits(contents: Contents, advised: Outlook) -> str:
    """Name each limit that the advised model is more likely than not to pass."""
    labels = {each.fit.measure: each.name for each in findings_in(advised.forecast)}
    passed = []
    for name, limit in contents.options.limits.items():
        side = _wrong_side(name, limit)
        chance = advised.forecast.probability(name, **{side: limit}) if name in labels else 0.0
        if chance > 0.5:
            passed.append(
                f"the {in_sentence(labels[name])} is {side} your limit of {signed(limit)} (chance "
                f"{in_percent(chance)})"
            )
    return f"Probably {listed(passed)}." if passed else ""


def _wrong_side(measure: str, limit: float) -> str:
    """Return the side of a limit on which a measure fails: the side away from its ideal."""
    ideal = {"observed_expected": 1, "calibration_slope": 1, "calibration_intercept": 0}.get(
        measure
    )
    if ideal is not None:
        return "above" if limit > ideal else "below"
    return "below" if MEASURES[measure].ideal == "high" else "above"


def _verdict(outlook: Outlook, subject: str, threshold: float, is_new: bool) -> str:
    """Give the bold verdict, which is about the model that is advised."""
    using = f"Once recalibrated, using {subject}" if is_new else f"Using {subject}"
    very = "very " if outlook.certainty >= SURE else ""
    if outlook.default:
        verdict = f"{using} adds nothing: it is the same as treating {outlook.default}."
    elif outlook.is_likely_to_help:
        verdict = f"{using} is {very}likely to help."
    elif outlook.is_likely_to_harm:
        verdict = f"{using} is {very}likely to do harm."
    else:
        verdict = (
            f"It is unclear whether using {subject} would "
            f"help{', once recalibrated' if is_new else ''}."
        )
    return (
        f"{verdict} If you act from a risk of {as_percent(threshold)}, the chance that it beats "
        f"both treating all and treating none is {in_percent(outlook.helps or 0)}."
    )


def gain_in_words(outlook: Outlook) -> str:
    """Give a gain as patients among many, and say so if it is next to nothing."""
    frame = outlook.frame
    size = patients_for(frame.loc["prevalence", "estimate"])
    gain = f"{gain_among(size, frame.loc['net_benefit_gain'])} patients per {size:,}"
    is_loss = frame.loc["net_benefit_gain", "estimate"] < -outlook.least_gain
    is_slight = outlook.gains_little and not is_loss
    is_settled = outlook.is_likely_to_help or outlook.cannot_gain
    return f"next to nothing, {gain}" if is_slight and is_settled else gain


def _on_recalibration(decision: Decision, meaning_of_gain: str = "") -> str:
    """Say whether to recalibrate, and how the model does as it is, or would do recalibrated."""
    old, new = decision.old, decision.new
    if old.frame["estimate"].get("calibration_slope", 1.0) < _LEAST_SLOPE:
        return "The outcome does not rise with its risks: check its inputs and signs."
    if new is None or decision.choice is Choice.AS_IT_IS:
        return ""
    problem = f"Its risks are probably {old.miscalibration}"
    if decision.choice is Choice.RECALIBRATE:
        advice = f"{problem}: recalibrate it" if old.miscalibration else "Recalibrate it"
        if new.helps is None:
            return f"{advice}."
        if old.default:
            return f"{advice} first. As it is, it is the same as treating {old.default}."
        outcome = "probably does harm" if old.is_likely_to_harm else f"gains {gain_in_words(old)}"
        return f"{advice} first. As it is, it {outcome}."
    if new.default:
        result = f"Recalibrated, it would be the same as treating {new.default}."
    else:
        result = (
            f"Recalibrated, it would gain{meaning_of_gain} "
            f"{'' if new.cannot_gain else 'only '}{gain_in_words(new)}."
        )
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


def _without_verdict(old: Outlook, subject: str) -> tuple[str, str]:
    """Say why there is no verdict, and what can be said."""
    frame = old.frame
    reason = (
        f"Whether using {subject} helps depends on the threshold, the risk from which you would "
        "act. None was given."
    )
    if "observed_expected" not in frame.index:
        reason = f"Whether using {subject} helps cannot be judged: it gives a score and not a risk."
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
    levels = failing.level if isinstance(failing.level, tuple) else [failing.level]
    group = listed(list(map(group_in_words, grouping_words(decision.groups), levels)))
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
    steady = "; it assumes no change over time" if evidence.pools_outcomes() else ""
    if evidence.update() is not None and not in_full:
        return f"All this rests on {evidence.in_few_words()}{steady}."
    has_own_outcomes = evidence.observed() or contents.first.model.design == "nested"
    unseen = "" if has_own_outcomes else " None of your own outcomes were used."
    return f"All this rests on {evidence.in_brief()}{steady}.{unseen}"

"""The cheapest evidence that would settle a report's answer: a prevalence, and then outcomes."""

from .._evidence.distribution import evidence_of
from .._forecast.sample_size import EVENTS_TO_PLAN_FOR
from .choice import LIKELY, SURE, Outlook
from .contents import Contents, Decision
from .rounding import about
from .study_size import NEAR

_PRACTICAL = 100_000  # people, beyond which no validation is proposed unless the target has them
_LEVEL_KNOWN = 0.1  # the share within which a pilot gives O/E, when a prevalence adds little


def next_step(contents: Contents, decision: Decision) -> str:
    """Say what to do next, if anything. A model that has had its pilot must then be monitored."""
    step = _next_evidence(contents, decision)
    if decision.is_hopeless or not evidence_of(decision.old.forecast.eta).pools_outcomes():
        return step
    return f"{step} Then monitor it." if step else "Next, monitor it."


def _next_evidence(contents: Contents, decision: Decision) -> str:
    advised = decision.advised
    if advised.helps is None:
        return _to_learn_the_level(contents, decision)
    if decision.is_hopeless:
        return ""
    if advised.default:
        return "Check the threshold, and the model's inputs."
    is_settled = advised.certainty >= SURE
    if is_settled and evidence_of(advised.forecast.eta).n_outcomes():
        return ""
    aim = "confirm this" if is_settled else "settle the doubt"
    cheaper = _cheaper(contents, advised)
    if cheaper:
        return f"Next, {cheaper} could {aim}."
    needed, n_patients = decision.people_needed, contents.first.model.n_target
    practical = max(_PRACTICAL, n_patients)
    if needed is None or needed <= practical:
        return f"Collecting {_outcomes(contents, decision)} could {aim}."
    prevalence = advised.frame.loc["prevalence", "estimate"]
    if (
        advised.certainty >= LIKELY
        or practical * min(prevalence, 1 - prevalence) < 10 * EVENTS_TO_PLAN_FOR
    ):
        return f"It would take further years, and over {practical:,} patients, to {aim}."
    return "The expected difference is too small for a study to settle."


def _cheaper(contents: Contents, outlook: Outlook) -> str:
    """Name any evidence that is cheaper than outcomes, and would still narrow the level."""
    evidence = evidence_of(outlook.forecast.eta)
    if "observed_expected" not in outlook.frame.index:
        return ""
    median, low, high = outlook.frame.loc["observed_expected"]
    if evidence.n_outcomes() and high - low < 2 * _LEVEL_KNOWN * median:
        return ""
    return evidence.cheaper_than_outcomes(contents.data.study)


def _outcomes(contents: Contents, decision: Decision) -> str:
    """Say how many outcomes to collect. After a pilot that is at least as many again."""
    needed, known = decision.people_needed, evidence_of(decision.old.forecast.eta).n_outcomes()
    if needed is None or needed == float("inf"):
        return "outcomes"
    size = about(max(needed - known, known))
    wanted = f"outcomes for about {size:,} {'more ' if known else ''}patients"
    if known + size > contents.first.model.n_target:
        return f"{wanted}, over further years,"
    return wanted


def _to_learn_the_level(contents: Contents, decision: Decision) -> str:
    frame = decision.old.frame
    if "observed_expected" not in frame.index:
        return "To narrow the ranges, collect outcomes."
    median, low, high = frame.loc["observed_expected"]
    if high - low <= 2 * NEAR * median:
        return "Choose a threshold, and run the report again."
    evidence = _cheaper(contents, decision.old) or f"collecting {_outcomes(contents, decision)}"
    return f"Next, {evidence} could give the level of risk within {NEAR:.0%}."

"""What a committee reads of a monitor: keep, recalibrate or stop, and what has changed."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._common.checks import count
from .._display.summaries import in_percent
from .._evidence.distribution import evidence_of
from .._forecast.recalibration import risk_in_percent
from .._report import forecast_pages, prose
from .._report.answer import gain_in_words, on_limits, subject_of
from .._report.choice import Choice, Outlook
from .._report.contents import Contents, Decision
from .._report.layout import Committee
from .._report.page import Picture, Section
from .._report.rounding import as_percent, gain_among, patients_for, rounded
from .._report.workload import with_workload
from .alarm import ALARM_LEVEL
from .change import Change
from .figure import draw_path
from .path import TiltPath


@dataclass(frozen=True, eq=False)
class Followed:
    """A monitor's findings. ``alarm`` is the place of its period, and ``is_excess`` its side."""

    path: TiltPath
    alarm: int | None
    is_excess: bool
    tolerance: float

    @property
    def next_period(self) -> str:
        """The name of the period that is forecast."""
        periods = self.path.series.periods
        return periods.name(periods.following)

    def name(self, place: int) -> str:
        """Write one period for a reader."""
        periods = self.path.series.periods
        return periods.name(periods.index[place])

    @property
    def span(self) -> str:
        """The periods that are covered, in words."""
        series = self.path.series
        return f"{count(series.size, series.periods.noun)}, from {self.name(0)} to {self.name(-1)}"

    @property
    def pending(self) -> str:
        """A sentence on any pending periods."""
        series = self.path.series
        places = np.flatnonzero(series.is_pending)
        if not len(places):
            return ""
        which = self.name(places[0])
        if len(places) > 1:
            which = f"{count(len(places), series.periods.noun)}, the first of them {which},"
        return f"The outcomes of {which} are still pending, and are not used."

    @property
    def on_alarm(self) -> str:
        """A sentence on whether, when and why an alarm was raised."""
        if self.alarm is None:
            return "No alarm was raised."
        return (
            f"An alarm was raised in {self.name(self.alarm)}: the outcome was clearly "
            f"{'more' if self.is_excess else 'less'} frequent than predicted."
        )

    def pages(self, contents: Contents, decision: Decision) -> Committee:
        """Return the committee's part of a report on the next period."""
        change, old = Change.of(self.path, self.alarm), decision.old
        days = self.path.series.periods.dates
        dates = f" ({days[0]} to {days[1]})" if days else ""
        opening = [
            _advice(contents, decision, self.next_period),
            f"This covers {self.span}{dates}. {self.on_alarm} {_on_change(change, old)}",
        ]
        caution = evidence_of(old.forecast.eta).remarks_on_line()
        if decision.choice is not Choice.AS_IT_IS or old.miscalibration or self.alarm is not None:
            opening += [str(note.wording) for note in caution if note.kind == "treatment"]
        opening += filter(None, [on_limits(contents, decision.advised)])
        expected = forecast_pages.expectations(
            contents, decision, [*prose.limits_in_words(contents)]
        )
        n_recent = contents.first.model.n_target
        recent = f"The forecast is for a case mix like that of the latest {n_recent:,} patients."
        expected = replace(
            with_workload(expected, contents),
            title=f"What to expect in {self.next_period}",
            notes=[recent, *expected.notes],
        )
        unshown = decision
        if decision.recalibration is not None and decision.choice is Choice.RECALIBRATE:
            remarks = [note for note in caution if note.kind != "treatment"]
            expected.tables.append(forecast_pages.recalibrated(decision.recalibration, remarks))
            unshown = replace(decision, recalibration=None)  # the appendix need not repeat it
        evidence = forecast_pages.evidence_section(contents, unshown, [])
        behind = [*forecast_pages.curves(contents, decision), evidence]
        return Committee(
            opening,
            [self._over_time(change, old), expected],
            behind,
            [self._method],
        )

    def _over_time(self, change: Change, old: Outlook) -> Section:
        what = "Observed over expected outcomes (O/E)"
        if self.path.threshold is not None:
            what += (
                f" and, below, the gain from acting at a risk of "
                f"{as_percent(self.path.threshold)}: "
                "the cases found, net of false alarms, beyond treating all or none"
            )
        caption = f"{what}. The estimate for each period borrows from its neighbours."
        picture = Picture.draw(partial(draw_path, self.path, self.alarm, 0.05), caption)
        size, early = _patients(old), self.name(change.last_early_period)
        parts = [
            gain_among(size, [value, 0, 1]).estimate
            for value in (change.by_patients, change.by_tilt)
        ]
        parts = [part if part[0] in "0−" else f"+{part}" for part in parts]
        measure = "number with the outcome" if self.path.threshold is None else "gain"
        before, now = map(risk_in_percent, change.risks)
        text = (
            f"The patients' mean predicted risk was {before} up to {early}, and is {now} now. "
            "The change in the patients has moved "
            f"the {measure} by {parts[0]} per {size:,}, and the change in outcomes at the same "
            f"predicted risk (the tilt) by {parts[1]}. The alarm watches only the level of that "
            f"tilt. {self.pending}"
        )
        return Section("Over time", pictures=[replace(picture, is_main=True)], notes=[text.strip()])

    @property
    def _method(self) -> str:
        return (
            "The alarm was an e-process for whether the odds ratio of the outcome, truth against "
            f"prediction, had left the range from 1/{self.tolerance:g} to {self.tolerance:g}. Its "
            f"limit was an e-value of {ALARM_LEVEL:g}, which bounds the chance of ever raising a "
            f"false alarm at 5%. {self.on_alarm}"
        )


def _patients(outlook: Outlook) -> int:
    return patients_for(outlook.frame.loc["prevalence", "estimate"])


def _advice(contents: Contents, decision: Decision, period: str) -> str:
    """Advise to keep, to recalibrate or to stop, and give the reason."""
    old, advised, threshold = decision.old, decision.advised, contents.options.threshold
    subject = subject_of(contents.first.model, False)
    fault = f" Its risks are probably {old.miscalibration}." if old.miscalibration else ""
    lead = f"Keep using {subject} in {period}.{fault}"
    if decision.choice is Choice.RECALIBRATE:
        lead = f"Recalibrate before using {subject} in {period}.{fault}"
    if threshold is None or advised.helps is None:
        ratio = rounded(*old.frame.loc["observed_expected"])
        return (
            f"{lead} Expect {ratio} times the outcomes that it predicts; brackets give 95% ranges. "
            "Whether it helps depends on the risk from which you act, and none was given."
        )
    acting = f"If you act from a risk of {as_percent(threshold)}"
    if advised.default or advised.is_likely_to_harm or decision.is_hopeless:
        reason = f"it gains {gain_in_words(advised)}, in cases found net of false alarms"
        if advised.default:
            reason = f"it is the same as treating {advised.default}"
        rescue = " Recalibration would not rescue it." if decision.new is not None else ""
        return f"Stop using {subject} in {period}.{fault} {acting}, {reason}.{rescue}"
    doubt = "" if advised.is_likely_to_help else " It is unclear whether it helps."
    return (
        f"{lead}{doubt} {acting}, the chance that it {'' if advised is old else 'then '}beats both "
        f"treating all and treating none is {in_percent(advised.helps)}. Its gain, in cases found "
        f"net of false alarms, is {gain_in_words(advised)}."
    )


def _on_change(change: Change, old: Outlook) -> str:
    """Say whether the gain, or else the frequency of the outcome, has changed, and why."""
    size, measure = _patients(old), "prevalence" if old.helps is None else "net_benefit_gain"
    what = "The number with the outcome" if old.helps is None else "As it is, the model's gain"
    if not change.is_notable(old.least_gain):
        return f"{what} shows no large change since the start."
    now = old.frame.loc[measure]
    before = gain_among(size, [change.before, *now.iloc[1:]]).estimate
    return (
        f"{what} has {'risen' if change.after > change.before else 'fallen'} from about {before} "
        f"to {gain_among(size, now).estimate} per {size:,}, {change.cause}."
    )

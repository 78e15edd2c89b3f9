"""The order of a report's sections, and which of its notes stand where."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .._analyses.bounds import Bounds
from .._common.notes import Note, Notes
from .._common.phrases import for_reader
from .._evidence.distribution import evidence_of
from .._fit.findings import Findings, findings_in, notes_of
from ..exceptions import TiltRiskError
from . import forecast_pages, prose, sections
from .answer import answer
from .contents import Contents, Decision
from .methods_section import methods_paragraph
from .page import Appendix, Picture, Report, Section
from .workload import with_workload

# Kinds of note that only the analyst needs, and kinds of warning that are said once.
_TECHNICAL = "option", "fit", "small group"
_REPEATING = (
    "overlap",
    "range",
    "no interval",
    "small error",
    "replicates",
    "imputations",
    "tilt",
    "negative loss",
)


class Committee(NamedTuple):
    """What a committee reads of a forecast: the answer, and the sections after it.

    ``behind`` are further sections for the appendix, and ``methods`` further sentences of those.
    """

    opening: list[str]
    sections: list[Section]
    behind: Sequence[Section] = ()
    methods: Sequence[str] = ()


Pages = Callable[[Contents, Decision], Committee]


def pages_on_adoption(contents: Contents, decision: Decision) -> Committee:
    """Return the pages on whether to adopt the model."""
    beside_table = [*prose.limits_in_words(contents), *prose.rivals_of_report(contents)]
    body = [
        *forecast_pages.curves(contents, decision),
        forecast_pages.expectations(contents, decision, beside_table),
        *forecast_pages.groups_section(contents, decision),
        forecast_pages.evidence_section(contents, decision, prose.backtest_in_words(contents)),
    ]
    return Committee(answer(contents, decision), [with_workload(body[0], contents), *body[1:]])


def lay_out(contents: Contents, title: str, pages: Pages) -> tuple[Report, list[Note]]:
    """Return the page, and its warnings. With a forecast, ``pages`` gives the committee's part."""
    made, failures = contents.decision, Notes(quiet=True)
    details = _details(contents, failures)
    answer_notes = _forecast_notes(contents)
    notes = _each_once(
        [*answer_notes, *_table_notes(contents), *_further_notes(contents), *failures]
    )
    # With a forecast, a warning on a single eta stands in the appendix.
    beside = [note for note in notes if made is None or note in answer_notes]
    behind = [note for note in notes if note not in beside]
    leading, later = (in_words(contents, _warnings(part)) for part in (beside, behind))
    committee = None if made is None else pages(contents, made)
    methods = methods_paragraph(contents, committee.methods if committee else ())
    advice = [*_advice(contents, beside + behind), *_further_advice(contents)]
    details.append(Section("Methods", [methods]))
    details.append(
        sections.for_analyst(findings_in(contents.table), contents.options.interval, advice)
    )
    if committee is None:
        report = Report(title, prose.findings_of_report(contents), leading, methods, details)
    else:
        appendix = Appendix(_basis(contents), later, [*committee.behind, *details])
        report = Report(title, committee.opening, leading, methods, committee.sections, appendix)
    return report, _warnings(beside + behind)


def _further_advice(contents: Contents) -> Iterator[str]:
    """Yield what the analyst must know beyond the notes of the page's tables."""
    made = contents.decision
    if contents.shift is not None and contents.shift.advice:
        yield contents.shift.text
    if made is None:
        return
    yield from (note.text for note in made.omitted)
    of_groups = notes_of(made.groups) if made.groups else ()
    yield from (note.text for note in of_groups if note.kind in forecast_pages.ON_GROUPS)
    if evidence_of(made.old.forecast.eta).pools_outcomes():
        yield (
            "The pilot's outcomes count alike, however old they are. To follow the model through "
            "time, use TiltRisk.from_prediction(...).monitor()."
        )


def _basis(contents: Contents) -> str:
    """Say what the appendix holds, and how its results at single values of eta were made."""
    sentences = ["The data, the results at single values of η, and the methods."]
    if contents.is_joint:
        sentences.append(
            "These results use the joint fit of all the evidence as their outcome model, so they "
            "differ from those of a plain analysis at the same η."
        )
    if contents.first.fit.eta_slope:
        slope = prose.signed(round(contents.first.fit.eta_slope, 2))
        sentences.append(f"They keep the slope of η at the centre of its distribution, {slope}.")
    return " ".join(sentences)


def _warnings(notes: Iterable[Note]) -> list[Note]:
    return [note for note in notes if note.is_warning]


def _details(contents: Contents, failures: Notes) -> list[Section]:
    """Return the sections on the samples, and on single values of eta."""
    table, interval = findings_in(contents.table), contents.options.interval
    curves = {findings.fit.measure: findings for findings in findings_in(contents.curves)}
    drawn = [curves[name] for name in contents.main if name in curves]
    notes = Notes([*_table_notes(contents), *_forecast_notes(contents)])
    remarks = [n for n in notes if not n.is_warning and n.kind not in _TECHNICAL]
    performance = sections.performance(
        table, interval, in_words(contents, remarks), contents.is_joint
    )
    details = [
        sections.samples(contents.first, contents.data.records, contents.table_one),
        performance if contents.decision else with_workload(performance, contents),
        sections.sensitivity(drawn, contents.options.limits, interval),
        *_curves(contents, failures),
        *_further(contents, failures),
    ]
    if contents.data.study.is_pair:
        details.append(sections.overlap(contents.first))
    return details


def in_words(contents: Contents, notes: Iterable[Note]) -> list[str]:
    """Return the given notes' sentences as a reader gets them, each once."""
    labels = contents.data.study.facts.labels
    return list(dict.fromkeys(for_reader(note.wording, labels) for note in notes))


def _curves(contents: Contents, failures: Notes) -> list[Section]:
    """Return the curves at single values of eta: the ROC curve, and any that no forecast has."""
    study, found = contents.data.study, []
    if not study.outcome.has_masses:
        return [Section("Calibration", pictures=sections.mean_calibration(contents.table))]
    draw: Callable[..., list[Picture]]
    for title, draw, needs_risks in (
        ("Calibration", sections.calibration, True),
        ("ROC curve", sections.roc, False),
        ("The predictions, by outcome", partial(sections.risks, eta=contents.centre), False),
        ("Decision curve", sections.decision, True),
    ):
        has_risk_curves = study.is_probability and contents.forecast is None
        if has_risk_curves or not needs_risks:
            try:
                found.append(Section(title, pictures=draw(contents.table)))
            except TiltRiskError as error:
                found.append(_failed(title, error, failures))
    return found


def _further(contents: Contents, failures: Notes) -> list[Section]:
    """Return the sections on bounds, rivals, sites and subgroups, where there are any."""
    interval, found = contents.options.interval, []
    if isinstance(contents.bounds, Bounds):
        found.append(sections.bounded(contents.bounds, interval))
    elif contents.bounds is not None:
        found.append(_failed("Bounds on the AUC", contents.bounds, failures))
    if contents.comparison is not None:
        found.append(sections.rival_section(contents.comparison, interval, contents.centre))
    if contents.backtest is not None:
        found.append(sections.site_section(contents.backtest))
    if contents.groups is not None:
        found.append(sections.subgroups(contents.groups, interval))
    return found


def _failed(title: str, error: Exception, failures: Notes) -> Section:
    failures.add(f"{title}:", str(error), "option")
    return Section(title, notes=["This could not be computed for these data."])


def _notes_with_intervals(every: Iterable[Findings], interval: str) -> list[Note]:
    """Return the findings' notes, and a warning for each interval that the page cannot show."""
    notes: list[Note] = []
    for findings in every:
        limits = findings.limits(0.05, interval)
        is_doubtful = not findings.is_fixed_at_edge(limits)
        notes += findings.remarks
        notes += [replace(n, is_warning=is_doubtful) for n in findings.without_interval(limits)]
    return notes


def _bearing(contents: Contents, notes: Iterable[Note]) -> list[Note]:
    """Leave out what the page itself answers: that eta is constant, or that a pilot is ignored."""
    distribution, answered = contents.options.distribution, ["constant eta"]
    if distribution is not None:
        answered += evidence_of(distribution).answers()
    return [note for note in Notes(notes) if note.kind not in answered]


def _table_notes(contents: Contents) -> list[Note]:
    every = findings_in(contents.table) + findings_in(contents.curves)
    return _bearing(contents, _notes_with_intervals(every, contents.options.interval))


def _forecast_notes(contents: Contents) -> list[Note]:
    """Return the notes of any forecast, and the warnings of the evidence on which it rests."""
    if contents.forecast is None:
        return []
    notes = [*notes_of(contents.forecast), *evidence_of(contents.forecast.eta).doubts]
    if contents.decision is not None and contents.decision.groups is not None:
        notes += [note for note in notes_of(contents.decision.groups) if note.is_warning]
    return _bearing(contents, notes)


def _further_notes(contents: Contents) -> list[Note]:
    notes: list[Note] = []
    for result in (contents.bounds, contents.comparison, contents.backtest):
        if result is not None and not isinstance(result, Exception):
            notes += notes_of(result)
    for table in (contents.groups or {}).values():
        notes += _notes_with_intervals(findings_in(table), contents.options.interval)
    return _bearing(contents, notes)


def _each_once(notes: list[Note]) -> list[Note]:
    """Return the notes with poor overlap first, and one warning of each kind that repeats."""
    once: dict[str, Note] = {}
    for note in sorted(notes, key=lambda note: note.kind != "overlap"):
        is_repeating = note.is_warning and note.kind in _REPEATING
        once.setdefault(note.kind if is_repeating else note.text, note)
    return list(once.values())


def _advice(contents: Contents, notes: list[Note]) -> list[str]:
    """Return what the closing section tells the analyst."""
    lines = []
    for number, warning in enumerate((note for note in notes if note.is_warning), 1):
        if warning.whole_advice:
            is_of_data = warning in contents.data.study.notes
            where = ", in building the model" if is_of_data else ""
            lines.append(f"On warning {number}{where}: {warning.whole_advice}")
    remarks = [note for note in notes if not note.is_warning]
    return lines + [note.text for note in remarks if note.advice or note.kind in _TECHNICAL]

"""The order of a report's sections, and which of its notes stand where."""

from collections.abc import Iterable
from dataclasses import replace

from .._analyses.bounds import Bounds
from .._common.notes import Note, Notes
from .._common.phrases import for_reader
from .._evidence.distribution import basis_of
from .._fit.findings import Findings, findings_in, notes_of
from ..exceptions import TiltRiskError
from . import forecast_pages, prose, sections
from .answer import answer
from .contents import Material
from .methods_section import methods_paragraph
from .page import Appendix, Report, Section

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


def lay_out(material: Material, title: str) -> tuple[Report, list[Note]]:
    """Return the page, and its warnings."""
    made, failures = material.forecast, Notes(quiet=True)
    details = _details(material, failures)
    answer_notes = _forecast_notes(material)
    notes = _each_once(
        [*answer_notes, *_table_notes(material), *_further_notes(material), *failures]
    )
    # With a forecast, a warning on a single eta stands in the appendix.
    beside = [note for note in notes if made is None or note in answer_notes]
    behind = [note for note in notes if note not in beside]
    leading, later = (in_words(material, _warnings(part)) for part in (beside, behind))

    methods, advice = methods_paragraph(material), _advice(material, beside + behind)
    details.append(Section("Methods", [methods]))
    details.append(
        sections.for_analyst(findings_in(material.table), material.wishes.interval, advice)
    )
    if made is None:
        report = Report(title, prose.findings_of_report(material), leading, methods, details)
    else:
        beside_table = [*prose.limits_in_words(material), *prose.rivals_of_report(material)]
        body = [
            *forecast_pages.curves(material, made),
            forecast_pages.expectations(material, made, beside_table),
            forecast_pages.evidence(material, made, prose.backtest_in_words(material)),
        ]
        opening = answer(material, made)
        report = Report(title, opening, leading, methods, body, Appendix(later, details))
    return report, _warnings(beside + behind)


def _warnings(notes: Iterable[Note]) -> list[Note]:
    return [note for note in notes if note.is_warning]


def _details(material: Material, failures: Notes) -> list[Section]:
    """Return the sections on the samples, and on single values of eta."""
    table, interval = findings_in(material.table), material.wishes.interval
    curves = {findings.fit.measure: findings for findings in findings_in(material.curves)}
    drawn = [curves[name] for name in material.main if name in curves]
    notes = Notes([*_table_notes(material), *_forecast_notes(material)])
    remarks = [n for n in notes if not n.is_warning and n.kind not in _TECHNICAL]
    details = [
        sections.samples(material.first, material.data.records, material.table_one),
        sections.performance(table, interval, in_words(material, remarks)),
        sections.sensitivity(drawn, material.wishes.limits, interval),
        *_curves(material, failures),
        *_further(material, failures),
    ]
    if material.data.study.is_pair:
        details.append(sections.overlap(material.first))
    return details


def in_words(material: Material, notes: Iterable[Note]) -> list[str]:
    """Return some notes' sentences as a reader gets them, each once."""
    labels = material.data.study.facts.labels
    return list(dict.fromkeys(for_reader(note.wording, labels) for note in notes))


def _curves(material: Material, failures: Notes) -> list[Section]:
    """Return the curves at single values of eta: the ROC curve, and those that no forecast has."""
    study, found = material.data.study, []
    for title, draw, needs_risks in (
        ("Calibration", sections.calibration, True),
        ("ROC curve", sections.roc, False),
        ("Decision curve", sections.decision, True),
    ):
        has_risk_curves = study.is_probability and material.forecast is None
        if study.outcome.has_masses and (has_risk_curves or not needs_risks):
            try:
                found.append(Section(title, pictures=draw(material.table)))
            except TiltRiskError as error:
                found.append(_failed(title, error, failures))
    return found


def _further(material: Material, failures: Notes) -> list[Section]:
    """Return the sections on bounds, rivals, sites and subgroups, where there are any."""
    interval, found = material.wishes.interval, []
    if isinstance(material.bounds, Bounds):
        found.append(sections.bounded(material.bounds, interval))
    elif material.bounds is not None:
        found.append(_failed("Bounds on the AUC", material.bounds, failures))
    if material.comparison is not None:
        found.append(sections.rival_section(material.comparison, interval, material.centre))
    if material.backtest is not None:
        found.append(sections.site_section(material.backtest))
    if material.groups is not None:
        found.append(sections.subgroups(material.groups, interval))
    return found


def _failed(title: str, error: Exception, failures: Notes) -> Section:
    failures.add(f"{title}:", str(error), "option")
    return Section(title, notes=["This could not be computed for these data."])


def _notes_with_intervals(every: Iterable[Findings], interval: str) -> list[Note]:
    """Return some findings' notes, and a warning for each interval that the page cannot show."""
    notes: list[Note] = []
    for findings in every:
        absent = findings.without_interval(findings.limits(0.05, interval))
        notes += [*findings.remarks, *(replace(note, is_warning=True) for note in absent)]
    return notes


def _bearing(material: Material, notes: Iterable[Note]) -> list[Note]:
    """Leave out what the page itself answers: that eta is constant, or that a pilot is ignored."""
    distribution, answered = material.wishes.distribution, ["constant eta"]
    if distribution is not None and basis_of(distribution).uses_pilot:
        answered.append("pilot")
    return [note for note in Notes(notes) if note.kind not in answered]


def _table_notes(material: Material) -> list[Note]:
    every = findings_in(material.table) + findings_in(material.curves)
    return _bearing(material, _notes_with_intervals(every, material.wishes.interval))


def _forecast_notes(material: Material) -> list[Note]:
    """Return the notes of any forecast, and the warnings of the evidence on which it rests."""
    if material.forecast is None:
        return []
    doubts = basis_of(material.forecast.eta).doubts
    return _bearing(material, [*notes_of(material.forecast), *doubts])


def _further_notes(material: Material) -> list[Note]:
    notes: list[Note] = []
    for result in (material.bounds, material.comparison, material.backtest):
        if result is not None and not isinstance(result, Exception):
            notes += notes_of(result)
    for table in (material.groups or {}).values():
        notes += _notes_with_intervals(findings_in(table), material.wishes.interval)
    return _bearing(material, notes)


def _each_once(notes: list[Note]) -> list[Note]:
    """Return the notes with poor overlap first, and one warning of each kind that repeats."""
    once: dict[str, Note] = {}
    for note in sorted(notes, key=lambda note: note.kind != "overlap"):
        is_repeating = note.is_warning and note.kind in _REPEATING
        once.setdefault(note.kind if is_repeating else note.text, note)
    return list(once.values())


def _advice(material: Material, notes: list[Note]) -> list[str]:
    """Return what the closing section tells the analyst."""
    lines = []
    for number, warning in enumerate((note for note in notes if note.is_warning), 1):
        if warning.whole_advice:
            is_of_data = warning in material.data.study.notes
            where = ", in building the model" if is_of_data else ""
            lines.append(f"On warning {number}{where}: {warning.whole_advice}")
    remarks = [note for note in notes if not note.is_warning]
    return lines + [note.text for note in remarks if note.advice or note.kind in _TECHNICAL]

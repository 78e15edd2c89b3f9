"""The order of a report's sections, and which of its notes stand where."""

from collections.abc import Iterable
from dataclasses import replace

from ..._common.notes import Note, Notes
from ..._common.phrases import for_reader
from ...exceptions import TiltRiskError
from ..bounds import Bounds
from ..distribution import basis_of
from ..fit.findings import Findings, findings_in, notes_of
from . import prose, sections
from .material import Material
from .methods_section import methods_paragraph
from .page import Report, Section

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
    study, interval = material.data.study, material.wishes.interval
    table, failures = findings_in(material.table), Notes(quiet=True)
    curves = {findings.fit.measure: findings for findings in findings_in(material.curves)}
    drawn = [curves[name] for name in material.main if name in curves]
    remarks = [n for n in _table_notes(material) if not n.is_warning and n.kind not in _TECHNICAL]

    body = [sections.samples(material.first, material.data.records, material.table_one)]
    if material.forecast is not None:
        body.append(sections.forecast_section(material.forecast))
    body.append(sections.performance(table, interval, in_words(material, remarks)))
    body.append(sections.sensitivity(drawn, material.wishes.limits, interval))
    body += _curves(material, failures) + _further(material, failures)

    notes = _each_once([*_table_notes(material), *_further_notes(material), *failures])
    warnings = [note for note in notes if note.is_warning]
    methods = methods_paragraph(material)
    if study.is_pair:
        body.append(sections.overlap(material.first))
    body.append(Section("Methods", [methods]))
    body.append(sections.for_analyst(table, interval, _advice(material, notes)))
    findings = prose.findings_of_report(material)
    return Report(title, findings, in_words(material, warnings), methods, body), warnings


def in_words(material: Material, notes: Iterable[Note]) -> list[str]:
    """Return some notes' sentences as a reader gets them, each once."""
    labels = material.data.study.facts.labels
    return list(dict.fromkeys(for_reader(note.wording, labels) for note in notes))


def _curves(material: Material, failures: Notes) -> list[Section]:
    """Return the calibration, ROC and decision curves that the prediction has."""
    study, found = material.data.study, []
    for title, draw, needs_risks in (
        ("Calibration", sections.calibration, True),
        ("ROC curve", sections.roc, False),
        ("Decision curve", sections.decision, True),
    ):
        if study.outcome.has_masses and (study.is_probability or not needs_risks):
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
        found.append(sections.rival_section(material.comparison, interval))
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
    notes = _notes_with_intervals(every, material.wishes.interval)
    if material.forecast is not None:
        notes += notes_of(material.forecast)
    return _bearing(material, notes)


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

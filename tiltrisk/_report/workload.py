"""A report's table of the patients who are flagged, found and missed at nearby thresholds."""

from dataclasses import replace

import numpy as np

from .._forecast.workload import WORKLOAD
from .._measures.threshold import is_flagged
from .choice import Choice
from .contents import Contents
from .page import Grid, Section
from .prose import signed, tilt_in_words
from .rounding import as_percent, patients_for, written

_ROWS = "Flagged", "Found: flagged, with the outcome", "Missed: not flagged, with the outcome"


def with_workload(section: Section, contents: Contents) -> Section:
    """Return a section with the workload as its last table, if the report has a threshold."""
    return replace(section, tables=[*section.tables, *_tables(contents)])


def _tables(contents: Contents) -> list[Grid]:
    """Tabulate the workload of the model that is advised, if the report has a threshold."""
    threshold, decision, study = contents.options.threshold, contents.decision, contents.data.study
    if threshold is None:
        return []
    scores, frame = contents.scores, contents.workload
    if frame is None:  # the decision has a note on why
        return []
    first, of_whom = contents.first, "the model"
    if decision is None:
        of_whom += f", at {tilt_in_words(first, first.centre)}"
    elif decision.choice is Choice.RECALIBRATE and decision.recalibration is not None:
        of_whom = "the recalibrated model"
        scores = scores and scores._replace(risks=decision.recalibration(scores.risks))
    size = patients_for(frame.iloc[0, 1:].sum())
    names = [_name(cut, threshold, study.is_probability) for cut in frame.index]
    rows = [
        [label, *(_people(size, share) for share in frame[name])]
        for label, name in zip(_ROWS, WORKLOAD, strict=True)
    ]
    if scores is not None and scores.name is not None:
        rules = [scores.rule(is_flagged(scores.risks, cut)) for cut in frame.index]
        rows.insert(0, [f"The rule in {study.facts.word(scores.name)}", *rules])
    lead = "Acting from a risk of" if study.is_probability else "Acting from a score of"
    return [Grid(f"The workload of {of_whom}, per {size:,} patients.", [lead, *names], rows)]


def _name(cut: float, chosen: float, is_risk: bool) -> str:
    """Write a threshold. A score's own risk is rounded down, so that it is still flagged."""
    if cut == chosen:
        return f"{as_percent(cut) if is_risk else signed(cut)} (chosen)"
    if not is_risk:
        return signed(cut)
    step = 10.0 ** (np.floor(np.log10(max(cut, 1e-12))) - 2)
    return as_percent(round(step * np.floor(cut / step + 1e-6), 12))


def _people(size: int, share: float) -> str:
    return "" if np.isnan(share) else written(size * share, 0)

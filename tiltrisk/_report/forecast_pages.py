"""What a committee reads after the answer: the forecast, and the evidence behind it."""

from typing import Any

import numpy as np
import pandas as pd

from .._common.notes import Note
from .._common.phrases import for_reader
from .._data.text import label
from .._display.canvas import Figure
from .._display.summaries import PAGE, in_percent, listed
from .._evidence.distribution import Update, evidence_of, in_words
from .._fit.findings import findings_in, notes_of
from .._fit.subgroups import grouping_words
from .._forecast.band_plots import add_decision_curve
from .._forecast.by_group import sizes_in
from .._forecast.recalibration import Recalibration, risk_in_percent, scores_of
from .._forecast.result import Forecast
from .._forecast.workload import WORKLOAD
from ..exceptions import TiltRiskError
from .choice import Choice
from .contents import Contents, Decision
from .page import Grid, Picture, Section
from .rounding import decimals_for, gain_among, patients_for, rounded, written

_MOST_LEVELS = 12  # of a points score, that fit across the page
_MOST_NOTES = 4

ON_GROUPS = "prior alone", "left out", "few flagged"  # the kinds of note below the groups' table
_OF_GROUPS = {
    "observed_expected": "O/E",
    "auc": "AUC",
    "sensitivity": "sensitivity",
    "net_benefit_gain": "net gain",
}
_READINGS = {
    "prevalence": "share with the outcome",
    "observed_expected": "observed over predicted; 1 is ideal",
    "brier": "squared error; lower is better",
    "auc": "ranking; 0.5 is chance, 1 is perfect",
    "calibration_slope": "1 is ideal; lower means too extreme",
    "net_benefit": "cases found, net of false alarms",
    "net_benefit_gain": "above 0, the model helps",
}


def curves(contents: Contents, decision: Decision) -> list[Section]:
    """Draw the forecast's decision and calibration curves, if the prediction gives risks."""
    if not contents.data.study.is_probability:
        return []
    title = "At other thresholds, and at each risk"
    try:
        return [Section(title, pictures=[_curves(decision.old.forecast, _rival(decision))])]
    except TiltRiskError:
        return [Section(title, notes=["This could not be computed for these data."])]


def _rival(decision: Decision) -> Forecast | None:
    """Return the recalibrated model's forecast, if the answer speaks of it."""
    if decision.new is None or decision.choice is Choice.AS_IT_IS:
        return None
    return decision.new.forecast


def expectations(contents: Contents, decision: Decision, text: list[str]) -> Section:
    """Tabulate the forecast, beside the forecast of any recalibrated model."""
    first, made, new = contents.first, decision.old.forecast, _rival(decision)
    names, has_source, rows = _names(made), first.model.has_source, []
    for name, source, *numbers in _shown(made).itertuples():
        row = [names[name], _READINGS.get(name, ""), str(rounded(*numbers))]
        if has_source:
            row.insert(2, written(source, max(decimals_for(*numbers) or 0, 2)))
        rows.append(row if new is None else [*row, _cell(new, name)])
    header = [
        "",
        "how to read it",
        *(["forecast"] if new is None else ["as it is", "recalibrated"]),
    ]
    if has_source:
        header.insert(2, f"in {first.source}")
    model = first.model
    outcome = model.word("outcome", "the outcome")
    caption = (
        f"What to expect of {model.word('prediction', 'the prediction')}, for {outcome} in "
        f"{first.population}, with 95% ranges. A later validation, in a sample, will scatter more."
    )
    if not has_source and not evidence_of(made.eta).observed():
        caption += " No figure here was observed in these patients."
    return Section(
        "What to expect",
        text,
        [Grid(caption, header, rows, 2)],
        notes=[str(note.wording) for note in decision.omitted],
    )


def _cell(made: Forecast | None, measure: str) -> str:
    """Write a measure's median and range, or nothing where there is none."""
    frame = None if made is None else made.summary_frame().drop(columns="source")
    return "" if frame is None or measure not in frame.index else str(rounded(*frame.loc[measure]))


def groups_section(contents: Contents, decision: Decision) -> list[Section]:
    """Tabulate any groups' forecasts."""
    groups, new = decision.groups, decision.new_groups
    if groups is None:
        return []
    by, sizes = listed(grouping_words(groups)), sizes_in(groups)
    has_pilot = any(in_pilot for _, in_pilot, _ in sizes.values())
    size = patients_for(decision.old.frame.loc["prevalence", "estimate"])
    measures = [findings.fit.measure for findings in findings_in(groups)]
    header = [by, "patients", *(["pilot (events)"] if has_pilot else [])]
    header += [_OF_GROUPS[name] for name in measures] + ([] if new is None else ["recalibrated"])
    rows = []
    for level, made in groups.items():
        n_rows, in_pilot, n_events = sizes[level]
        row = [_level_for_reader(level)]
        row += [f"{n_rows:,}", *([f"{in_pilot:,} ({n_events:,})"] if has_pilot else [])]
        row += [_gain(made, size) if m == "net_benefit_gain" else _cell(made, m) for m in measures]
        if new is not None:
            row.append(_gain(new.get(level), size))
        rows.append([row[0], *(cell.replace(" (", "\n(") for cell in row[1:])])
    caption = "Each group's forecast for the model as it is, with 95% ranges."
    if "net_benefit_gain" in measures:
        also = "" if new is None else ", and the last column gives that after recalibration"
        caption += f" The net gain is in patients per {size:,}{also}."
    said = [for_reader(note.wording, {}) for note in notes_of(groups) if note.kind in ON_GROUPS]
    if len(said) > _MOST_NOTES:
        said[_MOST_NOTES:] = [
            f"The analyst's section has {len(said) - _MOST_NOTES} more such notes."
        ]
    return [Section(f"By {by}", tables=[Grid(caption, header, rows)], notes=said)]


def _gain(made: Forecast | None, size: int) -> str:
    if made is None or "net_benefit_gain" not in made.summary_frame().index:
        return ""
    return str(gain_among(size, made.summary_frame().loc["net_benefit_gain", "estimate":]))


def _names(made: Forecast) -> dict[str, str]:
    return {findings.fit.measure: findings.name for findings in findings_in(made)}


def _shown(made: Forecast) -> pd.DataFrame:
    return made.summary_frame().drop(WORKLOAD, errors="ignore")


def _curves(made: Forecast, new: Forecast | None) -> Picture:
    def plot(ax: Figure) -> None:
        ax.set_size_inches(9.6, 3.9)
        left, right = ax.subfigures(1, 2, squeeze=False, wspace=0.04)[0]
        panel = left.subplots()
        made.plot_decision_curve(panel)
        if new is not None:
            thresholds = made.decision_curve_frame().index
            add_decision_curve(panel, new.decision_curve_frame(thresholds), "Recalibrated")
        made.plot_calibration(right.subplots())

    caption = (
        "Left: the model helps at thresholds where its net benefit lies above both other lines, "
        "and the strip beneath gives the chance of that. Right: the share who will have the "
        "outcome, by predicted risk; a calibrated model lies on the dotted line."
    )
    return Picture.draw(plot, caption)


def evidence_section(contents: Contents, decision: Decision, text: list[str]) -> Section:
    """Show what the distribution rests on: an assumption, sites or studies, and any pilot."""
    made = decision.old.forecast
    model, evidence = contents.first.model, evidence_of(made.eta)
    against = model.baseline.more_frequent_than.format(source=contents.first.source)
    meaning = (
        f"η is the log odds ratio by which the outcome is more frequent here than {against}. Its "
        "slope says whether the differences between patients are stronger or weaker here."
    )
    spread = for_reader(in_words(made.eta, model.tilt_gap or 1, model.baseline), model.labels)
    section = Section("The evidence", [f"{meaning} {spread}", *text])
    update = evidence.update()
    if update is not None:
        section.tables.append(_before_and_after(update, decision.before, made))
    if decision.recalibration is not None:
        section.tables.append(recalibrated(decision.recalibration, evidence.remarks_on_line()))
    section.pictures.extend(Picture.draw(*each) for each in evidence.illustrations())
    return section


def _before_and_after(update: Update, before: Forecast | None, after: Forecast) -> Grid:
    forecasts, caption = {f"with {update.name}": after}, update.caption
    if before is not None:
        forecasts = {f"before {update.name}": before} | forecasts
        caption += " The forecast, with its 95% range, before it and with it."
    frames = [_shown(made).drop(columns="source") for made in forecasts.values()]
    rows = [
        [words, *(str(rounded(*frame.loc[name])) for frame in frames)]
        for name, words in _names(after).items()
        if name in ("observed_expected", "auc", "calibration_slope")
        and all(name in frame.index for frame in frames)
    ]
    if all("net_benefit_gain" in frame.index for frame in frames):
        chances = [made.probability("net_benefit_gain", above=0) for made in forecasts.values()]
        rows.append(["Chance of beating both defaults", *map(in_percent, chances)])
    return Grid(caption, ["", *forecasts], rows)


def recalibrated(new: Recalibration, remarks: list[Note]) -> Grid:
    """Give the new equation, and what it makes of the given risks or of a points score's."""
    equation = PAGE.signed(f"{new.intercept:.3f} + {new.slope:.3f}")
    caption = (
        f"The recalibrated model: new log odds = {equation} × old log odds. It keeps the order of "
        "the patients."
    )
    caption = " ".join([caption, *(str(note.wording) for note in remarks)])
    scores, old = scores_of(new), np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7])
    if scores is not None and len(scores.risks) <= _MOST_LEVELS:
        old = scores.risks
    rows = [["Old risk", *map(_risk, old)], ["New risk", *map(_risk, new(old))]]
    if scores is not None and scores.name is not None and old is scores.risks:
        rows.insert(0, [scores.name, *scores.points])
    return Grid(caption, rows[0], rows[1:])


def _risk(risk: float) -> str:
    return f"{risk:.0%}" if risk >= 0.0995 else risk_in_percent(risk).replace(".0%", "%")


def _level_for_reader(level: Any) -> str:
    """Write a group's level, or the levels of a combination, with yes and no for a condition."""
    if isinstance(level, tuple):
        return ", ".join(map(_level_for_reader, level))
    return {True: "yes", False: "no"}[level] if isinstance(level, bool) else label(level)

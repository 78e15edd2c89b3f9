"""What a committee reads after the answer: the forecast, and the evidence behind it."""

import pandas as pd

from .._common.phrases import for_reader
from .._display.canvas import Figure
from .._display.summaries import PAGE, in_percent
from .._evidence.distribution import Update, evidence_of, in_words
from .._fit.findings import findings_in
from .._forecast.recalibration import Recalibration
from .._forecast.result import Forecast
from ..exceptions import TiltRiskError
from .contents import COUNTED, Contents
from .page import Grid, Picture, Section
from .rounding import decimals_for, rounded, written

_READINGS = {
    "prevalence": "share with the outcome",
    "observed_expected": "observed over predicted; 1 is ideal",
    "brier": "squared error; lower is better",
    "auc": "ranking; 0.5 is chance, 1 is perfect",
    "calibration_slope": "1 is ideal; lower means too extreme",
    "net_benefit": "cases found, net of false alarms",
    "net_benefit_gain": "above 0, the model helps",
}


def curves(contents: Contents, made: Forecast) -> list[Section]:
    """Draw the forecast's decision and calibration curves, if the prediction gives risks."""
    if not contents.data.study.is_probability:
        return []
    title = "At other thresholds, and at each risk"
    try:
        return [Section(title, pictures=[_curves(made)])]
    except TiltRiskError:
        return [Section(title, notes=["This could not be computed for these data."])]


def expectations(contents: Contents, made: Forecast, text: list[str]) -> Section:
    """Tabulate the forecast."""
    first, names = contents.first, _names(made)
    has_source, rows = first.model.has_source, []
    for name, source, *numbers in _shown(made).itertuples():
        row = [names[name], _READINGS.get(name, ""), str(rounded(*numbers))]
        if has_source:
            row.insert(2, written(source, max(decimals_for(*numbers[1:]) or 0, 2)))
        rows.append(row)
    header = ["", "how to read it", "forecast"]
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
    return Section("What to expect", text, [Grid(caption, header, rows, 2)])


def _names(made: Forecast) -> dict[str, str]:
    return {findings.fit.measure: findings.name for findings in findings_in(made)}


def _shown(made: Forecast) -> pd.DataFrame:
    return made.summary_frame().drop(COUNTED, errors="ignore")


def _curves(made: Forecast) -> Picture:
    def plot(ax: Figure) -> None:
        ax.set_size_inches(9.6, 3.9)
        left, right = ax.subfigures(1, 2, squeeze=False, wspace=0.04)[0]
        made.plot_decision_curve(left.subplots())
        made.plot_calibration(right.subplots())

    caption = (
        "Left: the model helps at thresholds where its net benefit lies above both other lines, "
        "and the strip beneath gives the chance of that. Right: the share who will have the "
        "outcome, by predicted risk; a calibrated model lies on the dotted line."
    )
    return Picture.draw(plot, caption)


def evidence_section(contents: Contents, made: Forecast, text: list[str]) -> Section:
    """Show what the distribution rests on: an assumption, sites or studies, and any pilot."""
    model, evidence = contents.first.model, evidence_of(made.eta)
    against = f"in like patients in {contents.first.source}" if model.has_source else "predicted"
    meaning = (
        f"η is the log odds ratio by which the outcome is more frequent here than {against}. Its "
        "slope says whether the differences between patients are stronger or weaker here."
    )
    spread = for_reader(in_words(made.eta, model.tilt_gap or 1, model.has_source), model.labels)
    section = Section("The evidence", [f"{meaning} {spread}", *text])
    update = evidence.update()
    if update is not None:
        section.tables.append(_before_and_after(update, contents.before, made))
    if contents.recalibration is not None:
        section.tables.append(_recalibrated(contents.recalibration))
    section.pictures.extend(Picture.draw(*each) for each in evidence.illustrations())
    return section


def _before_and_after(update: Update, before: Forecast | None, after: Forecast) -> Grid:
    forecasts, caption = {f"with {update.name}": after}, update.caption
    if before is not None:
        forecasts = {f"before {update.name}": before} | forecasts
        caption += " The forecast, with its 95% range, before it and with it."
    frames = [_shown(made).drop(columns="source") for made in forecasts.values()]
    rows = [
        [label, *(str(rounded(*frame.loc[name])) for frame in frames)]
        for name, label in _names(after).items()
        if name in ("observed_expected", "auc", "calibration_slope")
        and all(name in frame.index for frame in frames)
    ]
    if all("net_benefit_gain" in frame.index for frame in frames):
        chances = [made.probability("net_benefit_gain", above=0) for made in forecasts.values()]
        rows.append(["Chance of beating both defaults", *map(in_percent, chances)])
    return Grid(caption, ["", *forecasts], rows)


def _recalibrated(new: Recalibration) -> Grid:
    old = [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7]
    equation = PAGE.signed(f"{new.intercept:.3f} + {new.slope:.3f}")
    caption = (
        f"The recalibrated model: new log odds = {equation} × old log odds. It keeps the order of "
        "the patients. The figures above are those of the old model."
    )
    cells = [f"{risk:.1%}" if risk < 0.1 else f"{risk:.0%}" for risk in new(old)]
    return Grid(caption, ["Old risk", *(f"{risk:.0%}" for risk in old)], [["New risk", *cells]])

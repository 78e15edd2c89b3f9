"""The sections of a report, each from results that a user could have asked for."""

from __future__ import annotations

import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.bounds import Bounds
from .._analyses.rivals import Comparison, contest_table
from .._analyses.table_one import TableOne
from .._analyses.validation import SubgroupTables, ValidationTable, performance_table
from .._common.checks import count
from .._common.phrases import Phrase, for_reader, number, phrase
from .._data.table import Records
from .._display.canvas import ETA, Figure, finish_panels, literal, panels_for, wrapped
from .._display.summaries import PAGE, capital, in_sentence, listed
from .._display.text_table import TextTable
from .._estimation.facts import ModelFacts
from .._fit.curve_plots import draw_calibration, draw_decision_curve, draw_roc
from .._fit.describing import IS_ASSUMED, describe, follow_up_in_words, imputed_shares
from .._fit.findings import Findings, findings_in, threshold_of
from .._fit.results import TiltRiskResults
from .._fit.subgroups import grouping_words
from .._forecast.backtest import Backtest
from .._version import __version__
from ..exceptions import TiltRiskError
from .page import Grid, Picture, Section
from .prose import tilt_in_words

_WIDE, _SQUARE = (6.4, 4.8), (5.6, 5.6)
_COINCIDE = 0.03  # the gap in sensitivity below which ROC curves are drawn as one
_BRACKETS = "with 95% intervals in brackets."


def samples(findings: Findings, records: Records, table: TableOne) -> Section:
    """Count the rows, from the supplied to the analysed, and show Table 1."""
    model = findings.model
    if not model.has_source:
        return _patients(model, records, table)
    text = [_flow(model, records, "source", model.n_source, model.dropped_source)]
    if model.table:
        text.append(f"The target is a table of {model.n_target:,} people.")
    else:
        text.append(_flow(model, records, "target", model.n_target, model.dropped_target))
    if model.n_events is not None:
        by_horizon = f" by {model.horizon}" if model.horizon else ""
        text.append(f"The source has {count(model.n_events, 'event')}{by_horizon}.")
    if model.follow_up:
        text.append(f"Follow-up: {follow_up_in_words(model.follow_up)}.")
    if model.imputation:
        text.append(f"Some values were imputed for {imputed_shares(model, '.0%')}.")
    header, cells = table.cells()
    rows = [[*row[:2], *map(PAGE.signed, row[2:])] for row in cells]
    caption = (
        "The two samples. The weighted source stands in for the target at η = 0, and its n is "
        "the effective sample size. SMD is the standardised mean difference, target minus "
        "source, before and after weighting."
    )
    if findings.fit.estimator == "conditional-loss":  # which uses no weights
        caption = "The two samples. SMD is the standardised mean difference, target minus source."
        header[2 + list(table.columns).index("smd_before")] = "SMD"
        header, rows = _without(["weighted_source", "smd_after"], table, header, rows)
    caption += " Missing values are counted before any are dropped or imputed."
    return Section("The two samples", [" ".join(text)], [Grid(caption, header, rows, 2)])


def _patients(model: ModelFacts, records: Records, table: TableOne) -> Section:
    """Describe the one sample of a model without a source."""
    text = [_flow(model, records, "target", model.n_target, model.dropped_target)]
    if model.imputation:
        text.append(f"Some values were imputed for {imputed_shares(model, '.0%')}.")
    header, cells = table.cells()
    rows = [[*row[:2], *map(PAGE.signed, row[2:])] for row in cells]
    caption = (
        "The prediction and its inputs. Missing values are counted before any are dropped or "
        "imputed."
    )
    return Section("The patients", [" ".join(text)], [Grid(caption, header, rows, 2)])


def _without(
    names: list[str], table: TableOne, header: list[str], rows: list[list[str]]
) -> tuple[list[str], list[list[str]]]:
    """Leave the named columns out of Table 1's cells, whose first two columns are labels."""
    kept = [0, 1, *(2 + j for j, name in enumerate(table.columns) if name not in names)]
    return [header[j] for j in kept], [[row[j] for j in kept] for row in rows]


def _flow(model: ModelFacts, records: Records, sample: str, analysed: int, dropped: int) -> str:
    """Say what became of a sample's rows."""
    supplied, eligible = records.supplied[sample], records.eligible[sample]
    steps = {
        "were outside the subset": supplied - eligible,
        "were dropped for missing values": dropped,
        "had a weight of 0 or fitted the prediction": eligible - dropped - analysed,
    }
    parts = [f"{n_rows:,} {step}" for step, n_rows in steps.items() if n_rows]
    rest = listed([*parts, f"{analysed:,} were analysed"]) if parts else "all were analysed"
    name = f"the {sample} ({model.word(sample)})" if sample in model.labels else f"the {sample}"
    return f"Of {supplied:,} rows in {name}, {rest}."


def _grid(caption: str, table: TextTable) -> Grid:
    return Grid(caption, table.header, table.rows)


def _meaning_of_zero(findings: Findings) -> Phrase:
    """Say what eta = 0 stands for, in a fit whose outcome model is the prediction."""
    if not findings.fit.eta_slope:
        return IS_ASSUMED
    return phrase(
        "Every value of {eta} keeps a slope of {slope}, so even {eta} = 0 takes the calibration "
        "slope to be about {calibration}.",
        slope=number(findings.fit.eta_slope, ".2f"),
        calibration=number(1 + findings.fit.eta_slope, ".2f"),
    )


def performance(table: list[Findings], method: str, remarks: list[str], is_joint: bool) -> Section:
    """Show every measure in the source and at a few values of eta."""
    first, cut = table[0], threshold_of(table)
    where = (
        f"{first.source}, and in {first.population}" if first.model.has_source else first.population
    )
    caption = f"Performance in {where} under each assumption, {_BRACKETS}"
    if cut is not None:
        caption += f" People count as positive from a prediction of {cut:g}."
    if is_joint:
        caption += " The outcome model is the joint fit of all the evidence."
    if not first.model.has_source:
        caption += f" {for_reader(_meaning_of_zero(first), {})}"
    elif first.model.tilt_gap == 1:
        caption += (
            " The odds of the outcome in the target, at equal covariates, are e to the power of η "
            "times the source's."
        )
    if any(
        f.fit.measure == "brier" or (f.fit.measure, f.model.loss) == ("risk", "brier")
        for f in table
    ):
        remarks = [
            "The Brier score falls as events grow rarer, so a lower one in another column is no "
            "sign of a better prediction.",
            *remarks,
        ]
    return Section(
        "Validation table",
        tables=[_grid(caption, performance_table(table, 0.05, method, PAGE))],
        notes=remarks,
    )


def sensitivity(curves: Sequence[Findings], limits: Mapping[str, float], method: str) -> Section:
    """Draw a panel for each of the main measures along the grid."""

    def plot(ax: Figure) -> None:
        axes = panels_for(ax, len(curves), (3.0, 3.2) if len(curves) > 1 else (5.5, 3.8))
        for panel, each in zip(axes, curves, strict=True):
            TiltRiskResults(each).plot(panel, method=method)
            panel.get_legend().remove()  # type: ignore[union-attr]
            names = [ETA, wrapped(capital(each.mean_name))]  # below the panel, and above it
            if each.fit.index != "eta":
                names.reverse()
            for axis, name in zip([panel, *panel.child_axes], names, strict=False):
                axis.set_xlabel(name)
                axis.tick_params(labelsize="small")
            panel.set_ylabel(literal(each.name))
            ideals = {"observed_expected": 1, "net_benefit_gain": 0, "calibration_intercept": 0}
            ideal = ideals.get(each.fit.measure)
            for value, label, style in (
                (ideal, None, "-"),
                (limits.get(each.fit.measure), "Limit", "-."),
            ):
                if value is not None:
                    panel.axhline(value, color="0.4", linewidth=0.7, linestyle=style, label=label)
                    low, high = panel.get_ylim()
                    room = (high - low) / 30
                    panel.set_ylim(min(low, value - room), max(high, value + room))
        finish_panels(axes, curves[0].caveat)

    names = listed([f"the {in_sentence(each.name)}" for each in curves])
    caption = f"{capital(names)} in {curves[0].population}, as the assumption changes."
    return Section("Sensitivity to η", pictures=[Picture.draw(plot, caption)])


def _curve(
    frame: pd.DataFrame,
    draw: Callable[..., Any],
    caption: str,
    size: tuple[float, float],
    estimator: str,
) -> list[Picture]:
    if frame.attrs["targeted"] and estimator != "targeted":
        caption += (
            f" The {estimator} estimator's curve would be impossible, so this is the targeted "
            "estimator's."
        )
    frame.attrs |= {"means": False, "targeted": False}  # the table and the caption give those
    return [Picture.draw(partial(draw, frame), caption, size)]


def calibration(table: ValidationTable) -> list[Picture]:
    """Draw the smooth calibration curves or, where none exist, the curves of ten groups."""
    first = findings_in(table)[0]
    try:
        frame, size = table.calibration_frame(smooth=True), (5.6, 6.4)
        kind = "as a smooth curve, with its mean distance from the diagonal (ICI)"
    except TiltRiskError:
        frame, size, kind = table.calibration_frame(), _SQUARE, "in ten groups"
    caption = (
        f"The estimated {first.mean_name} against the predicted risk, {kind}. A perfect "
        "prediction lies on the diagonal."
    )
    draw = partial(draw_calibration, mean_name=literal(first.mean_name), level="95%")
    return _curve(frame, draw, caption, size, first.fit.estimator)


def mean_calibration(table: ValidationTable) -> list[Picture]:
    """Draw the calibration curves of a count or a measurement."""
    caption = (
        "The estimated mean outcome against the prediction, in ten groups. A perfect prediction "
        "lies on the diagonal."
    )
    return [Picture.draw(table.plot_calibration, caption, _SQUARE)]


def roc(table: ValidationTable) -> list[Picture]:
    """Draw the ROC curves, or one for them all if they coincide."""
    first = findings_in(table)[0]
    frame, caption = table.roc_frame(), "Sensitivity against one minus specificity, at each η."
    parts = dict(list(frame.groupby("eta")))
    heights = [
        np.interp(
            np.linspace(0.02, 0.98, 49),
            np.maximum.accumulate(1 - p["specificity"]),
            p["sensitivity"],
        )
        for p in parts.values()
    ]
    if len(parts) > 1 and np.ptp(heights, axis=0).mean() < _COINCIDE:
        frame = frame[frame["eta"] == min(parts, key=abs)]
        caption = (
            "Sensitivity against one minus specificity. The curves at the other values of η "
            "all but coincide with this one."
        )
    return _curve(frame, partial(draw_roc, mean_name=""), caption, _SQUARE, first.fit.estimator)


def risks(table: ValidationTable, eta: float | None) -> list[Picture]:
    """Draw the predictions of cases and non-cases, at the given eta or the grid's centre."""
    first = findings_in(table)[0]
    at = first.estimates.eta[first.centre] if eta is None else eta
    caption = (
        "The distribution of the predictions among those with the outcome, above the line, and "
        "those without it, below. The less they overlap, the better the model discriminates."
    )
    return [Picture.draw(partial(table.plot_risks, eta=at), caption, (6.4, 4.2))]


def decision(table: ValidationTable) -> list[Picture]:
    """Draw the decision curves."""
    first, threshold = findings_in(table)[0], threshold_of(findings_in(table))
    draw = partial(draw_decision_curve, mean_name="", threshold=threshold)
    caption = "Net benefit against the threshold, at each η, beside treating all and treating none."
    return _curve(table.decision_curve_frame(), draw, caption, _WIDE, first.fit.estimator)


def bounded(bounds: Bounds, method: str) -> Section:
    """Tabulate the bounds on the AUC."""
    [plain] = findings_in(bounds)
    rows = [
        [
            f"{spread:g}",
            f"{ratio:.2f}",
            PAGE.brief(low),
            PAGE.brief(high),
            "(none)" if np.isnan(first + last) else f"({PAGE.brief(first)}, {PAGE.brief(last)})",
        ]
        for spread, ratio, low, high, *_, first, last in bounds.summary_frame(
            method=method
        ).itertuples()
    ]
    text = (
        "One η for everyone hardly changes who ranks above whom, so it tests the AUC and the "
        "calibration slope little."
    )
    caption = (
        "The worst and the best AUC when each person's η may differ from the common one by up "
        f"to the spread, at {tilt_in_words(plain, plain.centre)}."
    )
    header = ["Spread", "odds ratio", "worst", "best", "95% interval"]
    return Section("Bounds on the AUC", [text], [Grid(caption, header, rows)])


def rival_section(comparison: Comparison, method: str, eta: float | None) -> Section:
    """Set the rivals beside the model. Their decision curves are at ``eta``, if it is given."""
    tables = {name: findings_in(table) for name, table in comparison.tables.items()}
    differences = {name: findings_in(table) for name, table in comparison.differences.items()}
    grids = [
        _grid(
            f"The predictions on the same people, {_BRACKETS}",
            contest_table(tables, "", 0.05, method, PAGE),
        ),
        _grid(
            f"The differences, {next(iter(tables))} minus each rival, {_BRACKETS}",
            contest_table(differences, "", 0.05, method, PAGE),
        ),
    ]
    pictures, notes = [], []
    if findings_in(comparison)[0].kind.has_masses:
        caption = "The net benefit of each prediction, beside treating all and treating none."
        draw = partial(comparison.plot_decision_curve, eta=eta)
        try:
            pictures.append(Picture.draw(draw, caption, _WIDE))
        except TiltRiskError:  # as for scores, which have none
            notes.append("Their decision curves could not be computed for these data.")
    return Section("Rivals", tables=grids, pictures=pictures, notes=notes)


def site_section(tested: Backtest) -> Section:
    """Draw each site's forecast against what it observed."""
    text = f"Each of the source's sites was forecast from the others alone. {tested.sentence()}"
    caption = "Each site's 95% forecast, for a validation of its size, and what it then observed."
    return Section("Sites", [text], pictures=[Picture.draw(tested.plot, caption)])


def subgroups(groups: SubgroupTables, method: str) -> Section:
    """Show each group's validation table, with its size and what is doubtful about it."""
    whole, grids = findings_in(groups)[0], []
    labels, by = whole.model.labels, listed(grouping_words(groups))
    for level, table in groups.items():
        every = findings_in(table)
        model, group = every[0].model, every[0].fit.group
        if isinstance(level, bool):
            group = f"{by}: {'yes' if level else 'no'}"
        sizes = []
        if model.n_source:
            events = f" ({count(model.n_events, 'event')})" if model.n_events is not None else ""
            sizes.append(f"{model.n_source:,} people in the source{events}")
        if model.table is None:
            sizes.append(f"{model.n_target:,} in the target")
        caption = [f"Performance where {group}, from {listed(sizes)}, {_BRACKETS}"]
        caption += [
            for_reader(n.wording, labels) for n in every[0].notes if n.kind == "small group"
        ]
        numbers = performance_table(every, 0.05, method, PAGE)
        grids.append(Grid(" ".join(caption), [str(group), *numbers.header[1:]], numbers.rows))
    absent = [for_reader(note.wording, labels) for note in whole.notes if note.kind == "left out"]
    return Section(f"Subgroups by {by}", tables=grids, notes=list(dict.fromkeys(absent)))


def overlap(first: Findings) -> Section:
    """Draw the overlap."""
    caption = (
        "Each sample's probability of being in the source, given the covariates. Any part of the "
        "target below all of the source is estimated by extrapolation."
    )
    return Section(
        "Overlap", pictures=[Picture.draw(TiltRiskResults(first).plot_overlap, caption, (6.4, 4.2))]
    )


def for_analyst(table: list[Findings], method: str, advice: list[str]) -> Section:
    """Give the code, the advice, the versions and the seeds."""
    first = table[0]
    plain = replace(first, model=replace(first.model, labels={}))
    facts = [
        f"{name}: {value}"
        for name, value in describe(plain, 0.05, method, False, table)
        if name not in ("Source", "Target", "Follow-up")
    ]
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "patsy")
    )
    versions = f"tiltrisk {__version__}, Python {platform.python_version()}, {libraries}."
    return Section("For the analyst", code=[*advice, *facts, f"{versions} Seed {first.fit.seed}."])

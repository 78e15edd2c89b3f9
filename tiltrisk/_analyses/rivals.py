"""Several predictions on the same rows, working models, imputations and replicates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.cached import share_with
from .._common.checks import Seed, choice, count, finite_number, seed_from, show
from .._common.notes import Note, Notes, texts
from .._common.workers import computing, share
from .._diagnostics.prediction_checks import warn_of_absent_inputs
from .._display.canvas import COLOURS, ETA, STYLES, Axes, Figure, axes_for, literal, signed
from .._display.summaries import CONSOLE, Notation, Summary, listed, summary_of
from .._display.text_table import TextTable
from .._estimation.study import Study
from .._fit.curve_plots import finish_decision_curve
from .._fit.describing import describe, explain
from .._fit.difference import WINS_BY_ASSUMPTION, difference
from .._fit.findings import INTERVALS, Findings, Result, findings_in, threshold_of
from .._fit.fitting import Fitting
from .._fit.masses import read_thresholds
from .._fit.requests import DEFAULT_N_BOOT, Errors, Method, Request, Tilts
from .._formula.expressions import Scope, caller_names, missing_in
from .._inputs.data_sets import Model, Recipe, rebuild, recipe_of, sets_of, study_of
from .._inputs.model_frame import outcome_parts, read_coding
from .._inputs.preparing import DataSet
from .._measures.catalogue import default_measures, read_measures
from .._predictions.independence import warn_of_other_rows, warn_of_training_rows
from .._predictions.reading import read_prediction
from .._uncertainty.analysis import remembering
from ..exceptions import InputError
from .validation import (
    cells_of,
    column_names,
    opening_rows,
    tabulate,
    treating_all,
)

_LARGE = 50_000  # rows, above which a second thread pays


def compare(
    self: Model,
    rivals: Mapping[str, Any],
    eta: ArrayLike | None = None,
    *,
    prevalence: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    anchor_se: float = 0,
    eta_slope: float = 0,
    estimator: str | None = None,
    measures: Sequence[str] | None = None,
    method: str = "wald",
    threshold: float | None = None,
    cov_type: str = "auto",
    n_boot: int = DEFAULT_N_BOOT,
    bias_correction: bool = False,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Set the model's prediction beside its rivals, with the paired differences.

    The covariates must include the inputs of them all. Rows that any rival cannot predict are left
    out for all, with a warning.

    Parameters
    ----------
    rivals : mapping
        From each name to a prediction, in any form that `from_formula` takes.
    eta, prevalence, mean, anchor_se, estimator, measures, method, threshold
        As in `validation_table`.
    eta_slope : float, default 0
        For all of them, it runs along the model's own prediction.
    cov_type, n_boot, bias_correction, trim, n_folds, rng, n_jobs, progress
        As in `fit`, but "auto" by default.

    Returns
    -------
    Comparison

    See Also
    --------
    validation_table : The same measures for one prediction.
    TiltRiskResults.compare : The paired difference of two fits.

    References
    ----------
    Steingrimsson, Robertson and Dahabreh. Sensitivity analysis for studies transporting prediction
    models. arXiv:2306.08084, section 5.
    """
    request = Request(
        Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se, brief=True),
        Method(
            estimator=estimator,
            trim=trim,
            eta_slope=eta_slope,
            n_folds=n_folds,
            seed=seed_from(rng),
        ),
        Errors(cov_type=cov_type, n_boot=n_boot, bias_correction=bias_correction, n_jobs=n_jobs),
        threshold,
    )
    names = read_measures(measures, default_measures(study_of(self), threshold))
    choice("method", method, INTERVALS)
    study_of(self).require_source("compare", WINS_BY_ASSUMPTION)
    with computing(progress):
        return Comparison(fit_rivals(self, rivals, names, request), method)


class Contest(NamedTuple):
    """Each prediction's findings, the model's own less each rival's, and all the notes."""

    tables: dict[str, list[Findings]]
    differences: dict[str, list[Findings]]
    notes: list[Note]


def fit_rivals(self: Model, rivals: Any, names: list[str], request: Request) -> Contest:
    """Estimate the given measures for the model and for each rival."""
    facts, notes = study_of(self).facts, Notes()
    own = facts.word("prediction", facts.prediction if facts.prediction.isidentifier() else "model")
    if not isinstance(rivals, Mapping) or not rivals or not all(isinstance(n, str) for n in rivals):
        raise InputError("rivals must map names to predictions, as in {'old score': 'old_risk'}.")
    if own in rivals:
        raise InputError(
            f"{own!r} is the name of the model's own prediction. Give the rival another."
        )
    sets, studies = _on_shared_rows(self, rivals, notes)
    fitting = Fitting(sets, names, request, owner=self)
    with remembering(fitting.analyses()) as analyses:
        first = {}
        for item, findings in fitting.run(analyses=analyses).items():
            named = replace(findings.model, labels=findings.model.labels | {"prediction": own})
            first[item.measure] = replace(findings, model=named)

        def against(name: str) -> tuple[list[Findings], list[Findings]]:
            rival = fitting.of_rival(studies[name])
            with remembering(rival.analyses()) as theirs:
                found = list(rival.run(analyses=theirs).values())
                paired = [
                    difference(first[f.fit.measure], f) for f in found if f.fit.measure in first
                ]
            return found, paired

        pays = fitting.n_jobs != 1 and fitting.plan is None and sets[0].study.n_rows > _LARGE
        results = dict(zip(rivals, share(against, list(rivals), pays, "Rivals"), strict=True))
    notes.quiet = True
    notes.keep(*(note for each in first.values() for note in each.remarks))
    notes.quiet = False
    for name, (found, _) in results.items():
        new = [note for each in found for note in each.notes if note not in notes]
        notes.keep(*(note.about(name) for note in new))
    tables = {own: list(first.values())} | {name: table for name, (table, _) in results.items()}
    return Contest(tables, {name: paired for name, (_, paired) in results.items()}, notes)


def _on_shared_rows(
    model: Model, rivals: Mapping[str, Any], notes: Notes
) -> tuple[Sequence[DataSet], dict[str, list[Study]]]:
    """Return the model's data sets, and each rival's studies, in the rows that all can predict."""
    recipe, sets, caller = recipe_of(model), list(sets_of(model)), caller_names()
    (study, records), blamed = sets[0], set()
    lost, in_target = np.zeros((2, records.table.n_rows), dtype=bool)
    in_target[records.rows[study.target_rows]] = True
    while True:  # without some rows the imputations change, and with them the predictions
        predicted, gaps = {}, np.zeros(sets[0].study.n_rows, dtype=bool)
        for name, rival in rivals.items():
            predicted[name] = [
                _predict(name, rival, data, recipe, caller, k == 0) for k, data in enumerate(sets)
            ]
            lacking = np.isnan([values for values, _ in predicted[name]]).any(axis=0)
            if lacking.any():
                blamed.add(name)
                gaps |= lacking
        if not gaps.any():
            break
        lost[sets[0].records.rows[gaps]] = True
        sets = list(rebuild(model, ~lost, in_target & ~lost))
    if blamed:
        notes.warn(
            f"{count(int((lost & ~in_target).sum()), 'source row')} and "
            f"{count(int((lost & in_target).sum()), 'target row')} have no prediction from "
            f"{show(sorted(blamed))}, and are left out for all.",
            "To keep them, impute its inputs as covariates.",
            "left out",
        )
    loss = recipe.options.scoring.loss or study.outcome.default_loss
    studies = {
        name: [
            _with_rival(data.study, name, loss, *own)
            for data, own in zip(sets, by_set, strict=True)
        ]
        for name, by_set in predicted.items()
    }
    return sets, studies


def _with_rival(study: Study, name: str, loss: Any, values: Floats, notes: Notes) -> Study:
    """Return a study with another prediction."""
    facts = replace(study.facts, prediction=name, labels=study.facts.labels | {"prediction": name})
    rival = replace(
        study,
        prediction=values,
        loss=study.outcome.loss(loss, values),
        limiting=False,
        trained=None,
        cv=None,
        facts=facts,
        notes=(*study.notes, *notes),
    )
    if study.outcome.has_masses:  # no regression then reads the loss
        share_with(study, rival, "smoothing")
    return rival


def _predict(
    name: str, value: Any, of: DataSet, recipe: Recipe, caller: Mapping[str, Any], is_checked: bool
) -> tuple[Floats, Notes]:
    """Return a rival's predictions in a study's rows, with NaN where it has none, and its notes."""
    (study, records), notes = of, Notes(quiet=True)
    table, values = records.table.unread(), np.full(records.table.n_rows, np.nan)
    parts = outcome_parts(recipe.options, Scope(table, recipe.names))
    coding = read_coding(parts, recipe.options, records.rows[study.source_rows], Notes(quiet=True))
    try:
        given = read_prediction(value, Scope(table, caller), recipe.options.exog)
        rows = np.sort(records.rows[~missing_in(given.needs, table.n_rows)[records.rows]])
        if len(rows) < 2:
            raise InputError("The rival predicts nobody, because its inputs are blank.")
        column = given.for_rows(rows, coding.among(rows), notes)
        present = np.flatnonzero(~column.missing)
        values[rows[present]] = column.numbers(present, "prediction")
    except InputError as error:
        raise InputError(f"The rival {name!r} cannot be used. {error}") from error
    if is_checked and given.kind != "column":
        warn_of_other_rows(given, rows[present], values[rows[present]], coding, notes)
        warn_of_training_rows(given, coding.among(rows), notes)
        warn_of_absent_inputs(given, study.outcome_model.design.variables, notes)
    return values[records.rows], notes


def contest_table(
    tables: dict[str, list[Findings]],
    corner: str,
    alpha: float,
    method: str,
    notation: Notation = CONSOLE,
) -> TextTable:
    """Return one table, in which each measure has a row for each prediction."""
    first = next(iter(tables.values()))
    header, rows = column_names(first[0], notation), opening_rows(first, notation)
    every = [(name, findings) for name, table in tables.items() for findings in table]
    labels = {findings.fit.measure: findings.name for _, findings in every}
    for measure, label in labels.items():
        rows.append([f"{label}:", *("" for _ in header)])
        for name, findings in every:
            if findings.fit.measure == measure:
                rows.append([name, *cells_of(findings, alpha, method, notation)])
        if measure == "net_benefit":
            rows += treating_all(first, "treating all", notation)
    return TextTable([corner, *header], rows, label=0, label_width=12)


class Comparison(Result):
    """A prediction and its rivals, from `TiltRisk.compare`. It prints as a table.

    Attributes
    ----------
    tables : dict of str to ValidationTable
        Each prediction's, the model's own first.
    differences : dict of str to ValidationTable
        The model's own less each rival's, paired.
    notes : tuple of str
        The remarks and warnings that stand below the summary.
    """

    def __init__(self, found: Contest, method: str) -> None:
        super().__init__((each for table in found.tables.values() for each in table), found.notes)
        self._found, self._method, self.notes = found, method, texts(found.notes)
        self.tables = {name: tabulate(each, method) for name, each in found.tables.items()}
        self.differences = {
            name: tabulate(each, method) for name, each in found.differences.items()
        }

    def summary_frame(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """Return the tables' frames, stacked, with the name in the first column, ``prediction``.

        Parameters
        ----------
        alpha, method
            As in `ValidationTable.summary_frame`.

        Returns
        -------
        DataFrame
        """
        frames = {
            name: each.summary_frame(alpha, method=method) for name, each in self.tables.items()
        }
        return pd.concat(frames, names=["prediction"]).reset_index(level=0).reset_index(drop=True)

    def summary(self, alpha: float = 0.05, *, method: str | None = None) -> Summary:
        """Lay out the predictions measure by measure, and then the differences.

        Parameters
        ----------
        alpha, method
            As in `summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        (tables, differences, _), method = self._found, method or self._method
        every = findings_in(self)
        facts = dict(describe(every[0], alpha, method, False, every))
        facts["Prediction"] = listed([*tables])
        if threshold_of(every):
            facts["Threshold"] = f"{threshold_of(every):g}"
        grids = [
            contest_table(tables, "", alpha, method),
            contest_table(differences, "minus", alpha, method),
        ]
        meaning = f"The second table is {next(iter(tables))} minus each rival, on the same people."
        title = f"Predictions compared in {every[0].source} and in {every[0].place}"
        return summary_of(title, facts.items(), grids, [meaning, *explain(every[0]), *self._notes])

    def plot_decision_curve(
        self,
        ax: Axes | None = None,
        *,
        eta: float | None = None,
        thresholds: ArrayLike | None = None,
    ) -> Figure:
        """Draw every prediction's net benefit, beside treating all and treating none.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        eta : float, optional
            By default the table's value that is nearest 0, or that of its middle anchor.
        thresholds
            As in `TiltRiskResults.decision_curve_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        own = next(iter(self._found.tables.values()))
        eta = own[0].estimates.eta[own[0].centre] if eta is None else finite_number("eta", eta)
        thresholds = read_thresholds(own[0].contrasts[0], thresholds)
        names = [
            n
            for n, each in self._found.tables.items()
            if each[0].contrasts[0].analysis.study.is_probability
        ]
        frames = {
            name: self.tables[name].decision_curve_frame(eta, thresholds=thresholds)
            for name in names
        }
        ax, first = axes_for(ax, (6.4, 5.0)), next(iter(frames.values()))
        for (name, frame), colour, (dashes, _) in zip(
            frames.items(), cycle(COLOURS), cycle(STYLES), strict=False
        ):
            ax.plot(
                frame["threshold"],
                frame["net_benefit"],
                color=colour,
                linestyle=dashes,
                label=literal(name),
            )
        ax.plot(first["threshold"], first["treat_all"], color="0.65", label="Treat all", zorder=1)
        title = (
            signed(f"At {ETA} = {eta:.3g}")
            + f", {literal(own[0].mean_name)} {first['outcome_mean'].iloc[0]:.1%}"
        )
        return finish_decision_curve(ax, pd.concat(frames), threshold_of(own), title)

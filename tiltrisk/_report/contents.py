"""The analyses that a report runs, and their results. Nothing here fits anything itself."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._analyses.bounds import Bounding, Bounds
from .._analyses.rivals import Comparison, fit_rivals
from .._analyses.table_one import TableOne, describe_samples
from .._analyses.validation import SubgroupTables, ValidationTable, table_of
from .._common.arrays import Floats
from .._common.checks import fraction
from .._common.lazy import mapped
from .._common.notes import Note, Notes
from .._common.phrases import for_reader
from .._diagnostics.review import shift_of_mean
from .._estimation.grid import default_grid, few_values, is_lopsided
from .._evidence.distribution import (
    EtaDistribution,
    clipped,
    evidence_of,
    in_patients_of,
    middle_range,
)
from .._evidence.new_study import new_study
from .._fit.findings import Findings, findings_in, notes_of
from .._fit.requests import Errors, Method, Request, Tilts
from .._forecast.backtest import Backtest, make_backtest
from .._forecast.binning import binned, can_bin_all_fits
from .._forecast.by_group import SubgroupForecasts
from .._forecast.forecasting import forecast_measures, make_forecast
from .._forecast.recalibration import Recalibration, Scores, make_recalibration, table_of_scores
from .._forecast.result import Forecast
from .._forecast.workload import WORKLOAD, nearby_thresholds
from .._inputs.data_sets import Model, recipe_of, sets_of, study_of, with_sets
from .._inputs.preparing import DataSet
from .._measures.catalogue import MEASURES
from .._uncertainty.analysis import Analysis
from ..exceptions import EstimationError, NotAvailableError, TiltRiskError
from .choice import Choice, Outlook, choose
from .failing_groups import FailingGroup, failing_group
from .study_size import people_needed

_Result = TypeVar("_Result")
_OF_GROUPS = "observed_expected", "auc"
_OF_RIVALS = "risk", "r_squared", "observed_expected", "auc", "net_benefit"


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """What a report was asked for. ``cov_type`` is None unless the user named one."""

    distribution: EtaDistribution | None
    tilts: Tilts
    method: Method
    errors: Errors
    cov_type: str | None
    measures: list[str]
    interval: str
    threshold: float | None
    by: Any
    rivals: Mapping[str, Any] | None
    sites: Any
    limits: dict[str, float]
    spreads: Floats


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What a committee decides on: the model as it is, any recalibrated one, and any groups.

    ``before`` is the forecast before anything was learned of the target. ``new_groups`` are those
    of the recalibrated model, where that is advised. ``omitted`` says what could not be made.
    """

    old: Outlook
    before: Forecast | None
    recalibration: Recalibration | None
    new: Outlook | None
    choice: Choice
    people_needed: float | None
    groups: SubgroupForecasts | None
    new_groups: SubgroupForecasts | None
    failing_group: FailingGroup | None
    workload: pd.DataFrame | None
    omitted: tuple[Note, ...]

    @property
    def advised(self) -> Outlook:
        """The model that would be used."""
        return self.new if self.new and self.choice is Choice.RECALIBRATE else self.old

    @property
    def is_hopeless(self) -> bool:
        """Whether neither model could gain much."""
        if self.choice is not Choice.NO_RESCUE or self.new is None:
            return False
        return self.new.cannot_gain and self.old.cannot_gain


@dataclass(frozen=True, kw_only=True)
class Contents:
    """The results that a report lays out.

    ``table`` is at a few values of eta, and ``curves`` at many. ``main`` names the measures that
    lead, and ``origin`` says where the range of eta came from. ``shift`` says how far a default
    range moves the mean of a count or a measurement. ``centre`` and ``decision`` come
    with a distribution. ``bounds`` may be the error that stopped them. ``is_joint`` says that the
    tables take the evidence's joint fit as their outcome model. With a threshold, ``workload`` is
    that of the advised model, and ``scores`` are the levels of any points score.
    """

    options: ReportOptions
    data: DataSet
    origin: str
    shift: Note | None
    centre: float | None
    is_joint: bool
    main: list[str]
    table_one: TableOne
    table: ValidationTable
    curves: ValidationTable
    groups: SubgroupTables | None
    decision: Decision | None
    bounds: Bounds | EstimationError | None
    comparison: Comparison | None
    backtest: Backtest | None
    workload: pd.DataFrame | None
    scores: Scores | None

    @property
    def forecast(self) -> Forecast | None:
        """The forecast of the model as it stands, if there is a distribution."""
        return None if self.decision is None else self.decision.old.forecast

    @property
    def first(self) -> Findings:
        """The table's first findings, which have the facts of the data and of the fit."""
        return findings_in(self.table)[0]


def gather_contents(model: Model, options: ReportOptions) -> Contents:
    """Make every call that a report needs."""
    study, calls = study_of(model), _Calls(model, options)
    here = options.distribution
    if here is not None:
        here = in_patients_of(sets_of(model), here, Notes(quiet=True))
    many, origin = _range_of_eta(model, options, here)
    is_given = options.distribution is None and not options.tilts.is_default
    few = many if is_given else Tilts(eta=few_values(many.eta))
    main, names = _measures(options, study.outcome.has_masses, is_anchored=many.eta is None)

    table, groups = calls.tables(few, names)
    if options.cov_type is None and _doubts_the_sandwich([table, *(groups or {}).values()]):
        calls = _Calls(model, replace(options, errors=replace(options.errors, cov_type="auto")))
        table, groups = calls.tables(few, names)
    names = list(table.results)
    main = [name for name in main if name in names] or names[:1]
    led = [*main, *options.limits]
    curves, shift = calls.validation_table(many, led), None
    if options.tilts.is_default and not study.outcome.has_masses:
        found = findings_in(curves)[0].estimates
        shift = shift_of_mean(study, found.eta, found.outcome_mean)
        origin = f"{origin} {for_reader(shift.wording, {})}"
    counted = [] if options.threshold is None else WORKLOAD  # which the answer counts
    at_centre = few
    if here is not None:  # rivals are judged where the evidence puts eta, and at its range's ends
        at_centre = Tilts(eta=np.unique([many.eta[0], round(here.eta, 2), many.eta[-1]]))
    forecast_names = [*forecast_measures(None, options.threshold), *led, *counted]
    decision = calls.decide(list(dict.fromkeys(forecast_names)), [*main, "calibration_slope"])
    workload, scores = None, None
    if options.threshold is not None:
        first = findings_in(table)[0]
        workload = decision.workload if decision else _workload_at_centre(first, options.threshold)
        with suppress(NotAvailableError):  # a pickle may have lost the equation's functions
            scores = table_of_scores(sets_of(model)[0], recipe_of(model))
    return Contents(
        options=options,
        data=sets_of(model)[0],
        origin=origin,
        centre=None if here is None else round(here.eta, 2),
        is_joint=calls.is_joint,
        main=main,
        table_one=describe_samples(sets_of(model), calls.method, with_risk=True),
        table=table,
        curves=curves,
        shift=shift,
        groups=groups,
        decision=decision,
        workload=workload,
        scores=scores,
        bounds=calls.bounds(findings_in(table)[0]),
        comparison=calls.compare(
            at_centre, [name for name in names if name in _OF_RIVALS] or names
        ),
        backtest=calls.backtest(),
    )


def _workload_at_centre(first: Findings, threshold: float) -> pd.DataFrame:
    """Estimate the shares who are flagged, found and missed, at the centre of a table's grid."""
    contrasts = first.rows("The workload")
    cuts = nearby_thresholds(threshold, contrasts[0].analysis.study)

    def in_set(analysis: Analysis) -> list[list[float]]:
        measures = [
            [MEASURES[name].build(analysis.study, cut) for name in WORKLOAD] for cut in cuts
        ]
        return [[each.value(analysis.population)[first.centre] for each in row] for row in measures]

    shares = np.mean([in_set(contrast.analysis) for contrast in contrasts], axis=0)
    return pd.DataFrame(shares, pd.Index(cuts, name="threshold"), WORKLOAD)


def _range_of_eta(
    model: Model, options: ReportOptions, here: EtaDistribution | None
) -> tuple[Tilts, str]:
    """Return the grid of the figures, and a sentence on where it came from."""
    study = study_of(model)
    if here is not None:
        low, high = clipped(middle_range(here), study.outcome.tilt_scale)[0].round(2)
        grid = np.unique(np.append(np.linspace(low, high, 9), np.clip(0, low, high)).round(9))
        return Tilts(eta=grid), "The range of η is the middle 95% of its distribution."
    if options.tilts.eta is not None:
        return options.tilts, "The range of η was chosen by the analyst."
    if not options.tilts.is_default:
        return options.tilts, "The range of η follows from an outside figure that the analyst gave."
    grid = default_grid(options.method.start(study)[0])
    rule = f"about half to twice {study.facts.baseline.prevalence}"
    if not study.outcome.has_masses:
        rule = "set by the spread of the outcome"
    elif is_lopsided(grid):
        grid = np.log(2) / study.outcome.tilt_scale * np.linspace(-1, 1, 21)
        rule = "odds ratios from 1/2 to 2"
    origin = f"The range of η is only a default ({rule}), and no evidence about the target."
    return Tilts(eta=grid), origin


def _measures(
    options: ReportOptions, is_binary: bool, is_anchored: bool
) -> tuple[list[str], list[str]]:
    """Return the measures that lead the report, and all the measures of the table."""
    if not is_binary:
        return ["risk", "r_squared", "calibration_intercept"], options.measures
    main = ["observed_expected", "auc"]
    names = [*([] if is_anchored else ["prevalence"]), *options.measures, *main]
    if options.threshold is not None:
        main = [*main, "net_benefit_gain"]
        names += ["net_benefit", "net_benefit_all", "net_benefit_gain"]
    return main, names


def _doubts_the_sandwich(tables: Sequence[ValidationTable]) -> bool:
    return any(note.is_warning and note.suggests_auto for t in tables for note in notes_of(t))


class _Calls:
    """The report's analyses, each run as the public call would run it."""

    def __init__(self, model: Model, options: ReportOptions) -> None:
        self.model, self.options, self.errors = model, options, options.errors
        self.method, study, self.at_single_eta = options.method, study_of(model), model
        self.is_joint, self.omitted = False, Notes(quiet=True)
        if options.distribution is not None:  # every table then follows the forecast
            slope, estimator = options.distribution.slope, options.method.name(study)
            self.method = replace(options.method, eta_slope=slope, estimator=estimator)
            evidence = evidence_of(options.distribution)
            applied = evidence.applied_to(model, self.method, Notes(quiet=True))
            self.at_single_eta, self.is_joint = with_sets(model, applied.sets), applied.is_joint
        # Groups and Hall's intervals read the rows themselves.
        self.in_rows = self.at_single_eta
        is_plain = options.interval in ("wald", "transformed") and options.distribution is not None
        if is_plain and can_bin_all_fits(study, options.errors.cov_type):
            cuts = [] if options.threshold is None else [fraction("threshold", options.threshold)]
            in_bins = mapped(lambda data: binned(data, cuts), sets_of(self.in_rows))
            self.at_single_eta = with_sets(model, in_bins)

    def _unless_refused(self, what: str, call: Callable[[], _Result]) -> _Result | None:
        """Return a result that the page can do without, or else keep a note that it is missing."""
        try:
            return call()
        except TiltRiskError as error:
            self.omitted.add(f"{what} could not be computed for these data.", str(error), "omitted")
            return None

    def _request(self, tilts: Tilts, names: Sequence[str]) -> Request:
        """Return the request for the measures, with the threshold unless that would be refused."""
        is_needed = any(MEASURES[name].needs_threshold for name in names)
        is_binary = study_of(self.model).outcome.has_masses
        threshold = self.options.threshold if is_needed or not is_binary else None
        return Request(tilts, self.method, self.errors, threshold)

    def tables(
        self, tilts: Tilts, names: list[str]
    ) -> tuple[ValidationTable, SubgroupTables | None]:
        table = self.validation_table(tilts, names)
        if self.options.by is None:
            return table, None
        return table, self.validation_table(tilts, list(table.results), self.options.by)

    def validation_table(self, tilts: Tilts, names: list[str], by: Any = None) -> Any:
        model = self.at_single_eta if by is None else self.in_rows
        return table_of(model, self._request(tilts, names), names, self.options.interval, by)

    def decide(self, names: list[str], compared: list[str]) -> Decision | None:
        """Make the forecasts that a committee needs, if the report has a distribution.

        ``compared`` are the measures of the forecast before anything was learned.
        """
        eta, threshold = self.options.distribution, self.options.threshold
        if eta is None:
            return None
        old, update = Outlook.of(self.forecast(eta, names)), evidence_of(eta).update()
        before, recalibration, new = None, None, None
        if update is not None:
            prior = update.prior or new_study(self.model)
            before = self._unless_refused(
                "The forecast from the prior alone", lambda: self.forecast(prior, compared)
            )
        if update is not None or old.miscalibration:
            recalibration = self._unless_refused("A recalibration", lambda: self.recalibrate(eta))
        if recalibration is not None:
            made = self._unless_refused(
                "The forecast of the recalibrated model",
                partial(recalibration.forecast, measures=names, threshold=threshold),
            )
            new = None if made is None else Outlook.of(made)
        choice = choose(old, new)
        advised, used = (
            (new, recalibration) if new and choice is Choice.RECALIBRATE else (old, None)
        )
        groups, new_groups = self.by_group(eta, used)
        judged = groups if used is None else new_groups
        workload = None
        if threshold is not None:
            workload = self._unless_refused("The workload", advised.forecast.workload_frame)
        return Decision(
            old=old,
            before=before,
            recalibration=recalibration,
            new=new,
            choice=choice,
            people_needed=people_needed(self.model, advised.forecast, threshold, used),
            groups=groups,
            new_groups=new_groups,
            failing_group=None if judged is None else failing_group(judged, advised),
            workload=workload,
            omitted=tuple(self.omitted),
        )

    def by_group(
        self, eta: EtaDistribution, new: Recalibration | None
    ) -> tuple[SubgroupForecasts | None, SubgroupForecasts | None]:
        """Forecast any groups: for the model as it is, and for any recalibrated one."""
        by, threshold = self.options.by, self.options.threshold
        if by is None:
            return None, None
        deciding = [] if threshold is None else ["sensitivity", "net_benefit_gain"]
        groups = self._unless_refused(
            "The forecast by group", lambda: self.forecast(eta, [*_OF_GROUPS, *deciding], by)
        )
        if new is None or not deciding:
            return groups, None
        return groups, self._unless_refused(
            "The recalibrated model's forecast by group",
            lambda: new.forecast(measures=deciding, threshold=threshold, by=by),
        )

    def forecast(self, eta: EtaDistribution, names: list[str], by: Any = None) -> Any:
        errors = replace(self.errors, bias_correction=False)  # a forecast has no such option
        request = Request(Tilts(), self.method, errors, self.options.threshold)
        return make_forecast(self.model, eta, request, names, None, by)

    def recalibrate(self, eta: EtaDistribution) -> Recalibration:
        return make_recalibration(self.model, eta, replace(self.method, eta_slope=0))

    def bounds(self, first: Findings) -> Bounds | EstimationError | None:
        """Bound the AUC at the centre of the table's grid."""
        study = study_of(self.model)
        if not study.outcome.has_masses or study.table is not None:
            return None
        centre = first.estimates.grid[first.centre]
        tilts = Tilts(eta=centre)
        if first.fit.index != "eta":
            tilts = Tilts(prevalence=centre, anchor_se=first.fit.anchor_se)
        try:
            bounding = Bounding(sets_of(self.at_single_eta), "auc", self._request(tilts, ["auc"]))
            return Bounds(bounding, self.options.spreads)
        except EstimationError as error:
            return error

    def compare(self, tilts: Tilts, names: list[str]) -> Comparison | None:
        if self.options.rivals is None:
            return None
        contest = fit_rivals(
            self.at_single_eta, self.options.rivals, names, self._request(tilts, names)
        )
        return Comparison(contest, self.options.interval)

    def backtest(self) -> Backtest | None:
        """Test the forecast on the source's sites, with a forecast's own defaults."""
        options, cov_type = self.options, self.options.cov_type or "auto"
        if options.sites is None:
            return None
        method = replace(options.method, eta_slope=0).for_distribution(
            study_of(self.model), cov_type
        )
        errors = replace(self.errors, cov_type=cov_type, bias_correction=False)
        request, names = (
            Request(Tilts(), method, errors, options.threshold),
            forecast_measures(None, options.threshold),
        )
        return make_backtest(self.model, options.sites, None, names, request)

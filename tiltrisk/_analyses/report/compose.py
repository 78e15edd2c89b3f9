"""The public `report`, which runs the analyses and puts their sections in order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._common.arrays import Floats
from ..._common.checks import Seed, choice, finite_number, seed_from
from ..._common.notes import Note, Notes, one_call
from ..._common.phrases import for_reader
from ..._common.workers import computing
from ..._display.summaries import listed
from ..._estimation.grid import default_grid, few_values, is_lopsided
from ..._inputs.gathering import Model, sets_of, study_of
from ..._measures.catalogue import MEASURES, NAMES, default_measures, read_measures
from ...exceptions import EstimationError, InputError, TiltRiskError
from ..bounds import Bounding, Bounds, read_spreads
from ..distribution import EtaDistribution, basis_of, held, middle_range
from ..fit.findings import Findings, notes_of
from ..fit.fitting import Fitting
from ..fit.requests import (
    DEFAULT_N_BOOT,
    Errors,
    Method,
    Request,
    Tilts,
)
from ..forecast.backtest import backtest
from ..forecast.forecasting import Forecast, forecast_measures, forecast_notes
from ..forecast.tilted_fits import TiltedFits
from ..rivals import fit_rivals
from ..subgroups import fit_groups
from ..table_one import describe_samples
from ..validation import tabulate
from . import prose, sections
from .page import Report, Section

_MAIN = ["observed_expected", "auc", "net_benefit_gain"]
_SCATTER = (
    "Each interval is for the population's own value. A later validation, in a sample of it, "
    "will scatter more."
)
_QUIET = (
    "constant eta",
    "option",
    "fit",
    "small group",
)  # kinds of note that stay out of the table's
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


def report(
    self: Model,
    eta: ArrayLike | EtaDistribution | None = None,
    *,
    prevalence: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    anchor_se: float = 0,
    eta_slope: float = 0,
    estimator: str | None = None,
    measures: Sequence[str] | None = None,
    method: str = "transformed",
    threshold: float | None = None,
    by: str | ArrayLike | None = None,
    rivals: Mapping[str, Any] | None = None,
    sites: str | ArrayLike | None = None,
    limits: Mapping[str, float] | None = None,
    spread: ArrayLike = (0.25, 0.5),
    title: str = "Performance of a prediction in a new population",
    cov_type: str | None = None,
    n_boot: int = DEFAULT_N_BOOT,
    bias_correction: bool = False,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Report:
    """Run the whole analysis, and write it up as one self-contained HTML page.

    Its numbers are those of the separate calls. Two defaults differ where they would mislead: it
    uses ``cov_type="auto"`` if the sandwich gets a warning, and odds ratios from 1/2 to 2 if one
    side of the default range is over three times the other.

    Parameters
    ----------
    eta : sequence of float or EtaDistribution, optional
        With a distribution the report opens with a `forecast`, and takes that method's defaults.
    prevalence, mean
        As in `validation_table`.
    rivals : mapping, optional
        Named predictions, as in `compare`.
    sites : str or array_like, optional
        The column for a `backtest`.
    limits : mapping of str to float, optional
        Values at which a decision would change, as in ``{"auc": 0.7}``. Each gets its tipping
        points or, with a distribution, its probability.
    spread : float or sequence of float, default (0.25, 0.5)
        For the bounds on the AUC, which are at the eta nearest 0 or at the middle anchor.
    title : str, optional
        The page's heading.
    method : str, default "transformed"
        The kind of interval; see `TiltRiskResults.conf_int`.
    anchor_se, eta_slope, estimator, measures, threshold, by, cov_type, n_boot, bias_correction
        As in `validation_table`.
    trim, n_folds, rng, n_jobs, progress
        As in `validation_table`.

    Returns
    -------
    Report
    """
    belief, study = eta if isinstance(eta, EtaDistribution) else None, study_of(self)
    usual = "sandwich" if belief is None else "auto"
    request = Request(
        Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se),
        Method(
            estimator=estimator,
            trim=trim,
            eta_slope=eta_slope,
            n_folds=n_folds,
            seed=seed_from(rng),
        ),
        Errors(
            cov_type=cov_type or usual,
            n_boot=n_boot,
            bias_correction=bias_correction,
            n_jobs=n_jobs,
        ),
        threshold,
    )
    if not isinstance(limits := {} if limits is None else limits, Mapping):
        raise InputError(
            f"limits must map measures to values, as in {{'auc': 0.7}}; got {limits!r}."
        )
    request.errors.require_for(method)
    spreads = read_spreads(spread, study)
    for name, limit in limits.items():
        finite_number(f"limits[{choice('measure', name, NAMES)!r}]", limit)
    with computing(progress):
        with one_call(muted=True):
            draft = _Draft(self, request, belief, method, cov_type)
            draft.lead(read_measures(measures, default_measures(study, threshold)), limits, by)
            if study.outcome.has_masses:
                draft.add_curves()
                draft.add_bounds(spreads)
            if rivals is not None:
                draft.add_rivals(rivals)
            if sites is not None:
                draft.add_sites(sites)
            draft.add_groups()
            page, warnings = draft.close(str(title))
        Notes().keep(*warnings)
    return page


def _for_forecast(request: Request, cov_type: str | None) -> Request:
    """Return a request with a forecast's defaults for the options that were not given."""
    errors = replace(request.errors, cov_type=cov_type or "auto")
    return replace(request, method=replace(request.method, default="targeted"), errors=errors)


class _Draft:
    """A report in the making: its findings, sections, notes and further sentences on methods."""

    def __init__(
        self,
        model: Model,
        request: Request,
        belief: EtaDistribution | None,
        method: str,
        cov_type: str | None,
    ) -> None:
        self.cov_type = cov_type
        self.model, self.belief, self.method = model, belief, method
        (self.study, self.records), self.sets = sets_of(model)[0], sets_of(model)
        self.findings: list[str] = []

        self.further: list[str] = []
        self.body: list[Section] = []
        self.notes = Notes(quiet=True)
        self.request, self.origin = request, "The range of η was chosen by the analyst."
        self.is_given = belief is None and not request.tilts.is_default
        if belief is not None:
            self._follow(belief)
        elif request.tilts.is_default:
            self._default_range()
        elif request.tilts.eta is None:
            self.origin = "The range of η follows from an outside figure that the analyst gave."

    def _follow(self, belief: EtaDistribution) -> None:
        """Take the range and the defaults from a distribution and its forecast."""
        if self.request.method.eta_slope:
            raise InputError("The distribution has its own slope. Leave eta_slope out.")
        low, high = held(middle_range(belief), self.study.outcome.spread)[0].round(2)
        grid = np.unique(np.append(np.linspace(low, high, 21), np.clip(0, low, high)).round(9))
        request = _for_forecast(self.request, self.cov_type)
        method = replace(request.method, eta_slope=belief.slope)
        self.request = replace(request, tilts=Tilts(eta=grid), method=method)
        self.origin = "The range of η is the middle 95% of its distribution."

    def _default_range(self) -> None:
        grid = default_grid(self.request.method.start(self.study)[0])
        rule = "about half to twice the source's prevalence"
        if not self.study.outcome.has_masses:
            rule = "a shift of up to about half a standard deviation"
        elif is_lopsided(grid):
            grid = np.log(2) / self.study.outcome.spread * np.linspace(-1, 1, 21)
            rule = "odds ratios from 1/2 to 2"
        self.request = replace(self.request, tilts=Tilts(eta=grid))
        self.origin = (
            f"The range of η is only a default ({rule}), and no evidence about the target."
        )

    def _fit(self, names: list[str], request: Request) -> dict[str, Findings]:
        needs = any(MEASURES[name].needs_threshold for name in names if name in MEASURES)
        request = (
            request
            if needs or not self.study.outcome.has_masses
            else replace(request, threshold=None)
        )
        found = Fitting(self.sets, list(dict.fromkeys(names)), request).run()
        return {item.measure: findings for item, findings in found.items()}

    def _keep(self, every: Iterable[Findings]) -> None:
        for each in every:
            absent = each.without_interval(each.limits(0.05, self.method))
            self.notes.keep(*each.remarks, *(replace(note, is_warning=True) for note in absent))

    def _drop_pilot_note(self) -> None:
        if self.belief is not None and basis_of(self.belief).uses_pilot:
            self.notes[:] = [note for note in self.notes if note.kind != "pilot"]

    def reader(self, notes: Iterable[Note]) -> list[str]:
        """Return the notes' sentences in a reader's words."""
        return list(dict.fromkeys(for_reader(n.wording, self.study.facts.labels) for n in notes))

    def lead(self, names: list[str], limits: Mapping[str, float], by: Any) -> None:
        """Add the findings, Table 1, any forecast, the validation table and its figure."""
        long, main = self.request, ["risk"]
        if self.study.outcome.has_masses:
            main = _MAIN[: 2 + (long.threshold is not None)]
            extra = ["net_benefit", "net_benefit_all", _MAIN[2]] * (long.threshold is not None)
            names = ["prevalence"] * (long.tilts.eta is not None) + names + main[:2] + extra
        if not self.is_given:
            self.request = replace(long, tilts=Tilts(eta=few_values(long.tilts.eta)))
        while True:
            table = self._fit(names, self.request)
            self.groups = (
                None if by is None else fit_groups(self.model, list(table), self.request, by)
            )
            every = chain(table.values(), *(self.groups.groups.values() if self.groups else []))
            is_doubted = any(n.is_warning and n.suggests_auto for f in every for n in f.notes)
            if not is_doubted or self.cov_type is not None or long.errors.cov_type == "auto":
                break
            errors = replace(long.errors, cov_type="auto")
            long, self.request = replace(long, errors=errors), replace(self.request, errors=errors)
        self.table, self.names = list(table.values()), list(table)
        main = [name for name in main if name in table] or self.names[:1]
        curves = self._fit([*main, *limits], long)
        self._keep([*self.table, *curves.values()])
        one = describe_samples(self.sets, self.request.method, with_risk=True)
        self.body.append(sections.samples(self.table[0], self.records, one))
        drawn, made = [curves[name] for name in main if name in curves], None
        if self.belief is None:
            self.findings += prose.findings_in_words(
                [table[name] for name in main], drawn, self.method, self.origin
            )
        else:
            wanted = list(dict.fromkeys([*forecast_measures(None, long.threshold), *main, *limits]))
            made = Forecast(fits := TiltedFits(self.sets, wanted, long, self.belief))
            self.notes.keep(*forecast_notes(fits))
            self.findings += prose.forecast_in_words([table[name] for name in main], made)
            self.body.append(sections.forecast_section(made, fits.findings))
            self.further.append(
                "The forecast averaged the estimates and their errors over that distribution."
            )
        limits = {name: finite_number(f"limits[{name!r}]", value) for name, value in limits.items()}
        self.findings += [*prose.limits_in_words(limits, curves, made, self.method), _SCATTER]
        self._drop_pilot_note()
        remarks = self.reader(n for n in self.notes if not n.is_warning and n.kind not in _QUIET)
        self.body.append(sections.performance(self.table, self.method, remarks))
        self.body.append(sections.sensitivity(drawn, limits, self.method))

    def add_curves(self) -> None:
        """Add the calibration, ROC and decision curves that the prediction has."""
        drawn = {
            "Calibration": sections.calibration,
            "ROC curve": sections.roc,
            "Decision curve": sections.decision,
        }
        for title, draw in drawn.items():
            if self.study.is_probability or draw is sections.roc:
                try:
                    self.body.append(
                        Section(
                            title, pictures=draw(tabulate(self.table, self.method), self.table[0])
                        )
                    )
                except TiltRiskError as error:
                    self._failed(title, error)

    def _failed(self, title: str, error: Exception) -> None:
        self.body.append(Section(title, notes=["This could not be computed for these data."]))
        self.notes.add(f"{title}:", str(error), "option")

    def add_bounds(self, spread: Floats) -> None:
        """Add the bounds on the AUC, at the centre of the grid."""
        first = self.table[0]
        centre: dict[str, Any] = {first.fit.index: first.estimates.grid[first.centre]}
        request = replace(self.request, tilts=replace(self.request.tilts, **centre), threshold=None)
        if self.study.table is not None:
            return
        try:
            bounds = Bounds(bounding := Bounding(self.sets, "auc", request), spread)
        except EstimationError as error:
            self._failed("Bounds on the AUC", error)
            return
        self.notes.keep(*bounding.notes)
        self.body.append(sections.bounded(bounds, bounding.plain, self.method))
        if self.belief is None:  # a forecast lets the slope vary already
            self.findings.append(prose.bounds_in_words(bounds, self.method))
        spreads = listed([f"{value:g}" for value in bounds.lower.index])
        self.further.append(
            "We bounded the AUC over all ways in which each person's η could differ from the "
            f"common value by up to {spreads}."
        )

    def add_rivals(self, rivals: Mapping[str, Any]) -> None:
        """Add the comparison with other predictions."""
        names = [n for n in self.names if n in ("risk", *_MAIN[:2], "net_benefit")] or self.names
        threshold = self.request.threshold if "net_benefit" in names else None
        contest = fit_rivals(self.model, rivals, names, replace(self.request, threshold=threshold))
        self.notes.keep(*contest.notes)

        self.findings.append(" ".join(prose.rivals_in_words(contest, self.method)))
        self.body.append(sections.rival_section(contest, self.method))
        self.further.append(
            "Rival predictions were compared on the same people, by paired differences."
        )

    def add_sites(self, column: Any) -> None:
        """Add the backtest, with its own defaults."""
        request = _for_forecast(self.request, self.cov_type)
        method, errors = request.method, request.errors
        tested = backtest(
            self.model,
            column,
            threshold=request.threshold,
            estimator=method.estimator,
            cov_type=errors.cov_type,
            n_boot=errors.n_boot,
            trim=method.trim,
            n_folds=method.n_folds,
            rng=method.seed,
            n_jobs=errors.n_jobs,
        )
        self.notes.keep(*notes_of(tested))
        self.findings.append(
            f"Each of the source's sites was forecast from the others. {tested.sentence()}"
        )
        self.body.append(sections.site_section(tested))
        self.further.append(
            "We tested forecasts by making each site in turn the target of the others."
        )

    def add_groups(self) -> None:
        """Add any subgroups' tables."""
        if (groups := self.groups) is None:
            return
        self._keep(findings for table in groups.groups.values() for findings in table)
        self.body.append(sections.subgroups(groups, self.method, self.reader))
        self.further.append(f"We also give results by {self.study.facts.word(groups.by)}.")

    def close(self, title: str) -> tuple[Report, list[Note]]:
        """Return the page, and its warnings: each once, with poor overlap first."""
        self._drop_pilot_note()
        once: dict[str, Note] = {}
        for note in sorted(self.notes, key=lambda note: note.kind != "overlap"):
            is_repeating = note.is_warning and note.kind in _REPEATING
            once.setdefault(note.kind if is_repeating else note.text, note)
        warnings = [note for note in once.values() if note.is_warning]
        said = self.reader(warnings)
        advice = [
            f"On warning {number}: {note.whole_advice}"
            for number, note in enumerate(warnings, 1)
            if note.whole_advice
        ]
        advice += [
            n.text
            for n in once.values()
            if not n.is_warning and n.kind != "constant eta" and (n.advice or n.kind in _QUIET)
        ]
        methods = prose.methods_paragraph(
            self.table, self.study, self.method, self.origin, self.further
        )
        self.body += [sections.overlap(self.table[0])] if self.study.table is None else []
        self.body += [
            Section("Methods", [methods]),
            sections.for_analyst(self.table, self.method, advice),
        ]
        return Report(title, self.findings, said, methods, self.body), warnings

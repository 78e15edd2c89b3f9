"""From a study and a request to findings."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common import checks
from .._common.arrays import Bools, Floats
from .._common.lazy import Lazy, mapped
from .._common.notes import Notes
from .._common.phrases import Phrase, joined, number, phrase
from .._common.workers import share
from .._diagnostics import review
from .._diagnostics.extrapolation import overlap_of
from .._diagnostics.follow_up import review_group
from .._estimation.anchoring import reach_anchor
from .._estimation.estimators import Estimator, find_estimator
from .._estimation.facts import ModelFacts
from .._estimation.fitted import WorkingModels
from .._estimation.grid import is_lopsided
from .._estimation.study import Study, UndefinedMeasure
from .._inputs.data_sets import Model
from .._inputs.preparing import DataSet
from .._measures.catalogue import MEASURES, build_measure, read_threshold, term_for
from .._measures.measures import Measure
from .._uncertainty.analysis import Analysis, Item, NoEstimate
from .._uncertainty.contrast import Contrast, Estimates
from .._uncertainty.pooling import pool
from .._uncertainty.resampling import Plan
from ..exceptions import EstimationError, InputError
from ..gmm._results import pool_gmm
from .findings import Findings, FitFacts, facts_among
from .origin import Origin
from .requests import DEFAULT_N_BOOT, Errors, Request

_FEW_EVENTS_IN_GROUP, _FEW_ROWS_IN_GROUP = 10, 20


class _Run(NamedTuple):
    """The results of one set's analysis, without any reference to the rows."""

    contrasts: dict[Item, Contrast]
    estimates: dict[Item, Estimates]
    errors: dict[Item, EstimationError]
    beside: Any


class _Beside(NamedTuple):
    """What else a run needs of each set: any theta, and how well the samples overlap."""

    gmm: Any
    overlap: Floats


class Fitting:
    """A checked request, with the working models and the measures of each completed data set.

    ``owner`` is the model of a call whose results the user can open.
    """

    def __init__(
        self,
        sets: Sequence[DataSet],
        names: list[str],
        request: Request,
        quiet: bool = False,
        owner: Model | None = None,
    ) -> None:
        self.origin = None if owner is None else Origin(sets, owner)
        tilts, method, errors = request.tilts, request.method, request.errors
        study, self.records = sets[0]
        self.notes = Notes(study.notes, quiet)
        self.notes.is_auto = errors.cov_type == "auto"
        self.is_reviewed, self.describes_source = False, study.facts.has_source
        self.shows_both_errors = True
        self.domains: Sequence[Bools] | None = None
        index, name = tilts.index(study), method.name(study)
        self.models = mapped(lambda data: method.start(data.study)[0], sets)
        self.estimator = find_estimator(name, study)
        _check_combination(study, self.estimator, name, index, errors, self.notes)

        threshold = read_threshold(study, names, request.threshold)
        study.remark_on_certainties(self.notes)
        _review_threshold(study, threshold, self.notes)
        self.measures = _measures_of(self.models, names, threshold, self.notes)
        self.plan = errors.plan(study, self.estimator, method.seed)
        self.grid, self.n_jobs = tilts.grid(self.models[0]), checks.workers(errors.n_jobs)
        self._is_default_grid = tilts.is_default
        _check_grid(self.grid, tilts.is_default, self.plan, self.notes)
        self.facts = FitFacts(
            estimator=name,
            measure=names[0],
            threshold=threshold,
            difference=False,
            index=index,
            anchor_se=float(tilts.anchor_se),
            cov_type=errors.cov_type,
            n_replicates=0 if self.plan is None else self.plan.count,
            seed=method.seed,
            bias_correction=errors.corrects(study),
            n_folds=int(method.n_folds) if self.estimator.uses_learner(study) else None,
            trim=None if method.trim is None else float(method.trim),
            eta_slope=float(method.eta_slope),
            group=None,
        )

    @property
    def anchors(self) -> Floats | None:
        """The grid of prevalences or means in an anchored fit, and else None."""
        return None if self.facts.index == "eta" else self.grid

    def eta(self, models: WorkingModels) -> Floats:
        """Return the grid's values of eta for one set's working models."""
        return (
            self.grid if self.anchors is None else reach_anchor(models, self.estimator, self.grid)
        )

    def analysis(self, k: int, offset: Floats | None = None, eta: Floats | None = None) -> Analysis:
        """Return one set's analysis, with any further offset, and at any other values of eta."""
        models = self.models[k] if offset is None else self.models[k].shifted(offset)
        at = self.eta(models) if eta is None else eta
        return Analysis(
            models,
            self.estimator,
            self.measures[k],
            at,
            self.anchors,
            self.plan,
            describes_source=self.describes_source,
            shows_both_errors=self.shows_both_errors,
            domain=None if self.domains is None else self.domains[k],
        )

    def of_domain(self, members: Sequence[Bools]) -> "Fitting":
        """Return the same fits of the target, with every measure among each set's members."""

        def within(measures: dict[Item, Measure], rows: Bools) -> dict[Item, Measure]:
            return {item: measure.within(rows) for item, measure in measures.items()}

        other = self.of_target(mapped(within, self.measures, members))
        other.domains = members
        return other

    def of_target(self, measures: Sequence[dict[Item, Measure]] | None = None) -> "Fitting":
        """Return the same fits without what only a summary prints, and for any other measures."""
        other = copy.copy(self)
        other.measures = measures or self.measures
        other.describes_source = other.shows_both_errors = False
        return other

    def analyses(self, make: Callable[[int], Analysis] | None = None) -> Sequence[Analysis]:
        """Return an analysis for each set: the plain one, or ``make`` of the set's number."""
        return mapped(lambda k, _: (make or self.analysis)(k), range(len(self.models)), self.models)

    def keep_replicates_of_learners(self) -> None:
        """Spare a learner from being fitted to the same replicates again, if memory allows."""
        n_values = self.facts.n_replicates * len(self.models) * self.models[0].study.n_rows
        if self.facts.n_folds and n_values <= checks.MAX_REPLICATE_VALUES:
            self.models = [m.sharing(folds=m.folds and m.folds.keeping()) for m in self.models]

    def of_rival(self, studies: list[Study]) -> "Fitting":
        """Return the same request and working models for another prediction, in silence."""
        other, threshold = copy.copy(self), self.facts.threshold
        other.notes = Notes(studies[0].notes, quiet=True)
        other.notes.is_auto = self.notes.is_auto
        other.origin = self.origin and replace(self.origin, model=None)
        other.models = [
            m.sharing(study=study) for m, study in zip(self.models, studies, strict=True)
        ]
        studies[0].remark_on_certainties(other.notes)
        names = [item.measure for item in self.measures[0]]
        if studies[0].is_probability != self.models[0].study.is_probability:
            names = _without_threshold(names, other.notes)
        other.measures = _measures_of(other.models, names, threshold, other.notes)
        return other

    def run(
        self, groups: Sequence[dict[str, Bools]] = (), analyses: Sequence[Analysis] | None = None
    ) -> dict[Item, Findings]:
        """Estimate every measure, for everyone or in each set's groups, and review the fit."""
        analyses = analyses or self.analyses()
        if groups:
            analyses = mapped(Analysis.within, analyses, groups)
        estimates, runs = self.estimate(analyses, self.notes, self._beside_estimates)
        contrasts = {item: _contrasts(item, analyses, runs) for item in estimates}
        gmm = pool_gmm([run.beside.gmm for run in runs]) if self.estimator.odds == "gmm" else None

        first = analyses[0]
        if not self.is_reviewed:
            overlap = np.mean([run.beside.overlap for run in runs], axis=0)
            review.review_models(
                first, self.records, overlap, self.facts.bias_correction, self.notes
            )
            self.is_reviewed = True
        self._review_estimates(estimates, {item: sets[0] for item, sets in contrasts.items()})
        findings = {}
        for item, own in estimates.items():
            model, fit, notes = self._describe(item, own, first)
            findings[item] = Findings(
                model, fit, own, gmm, tuple(notes), contrasts[item], self.origin
            )
        return findings

    def _beside_estimates(self, analysis: Analysis) -> _Beside:
        study = analysis.study
        overlap: Floats = np.zeros(2)
        if not self.is_reviewed and study.is_pair:
            overlap = overlap_of(analysis.models, self.estimator)
        return _Beside(analysis.gmm if self.estimator.odds == "gmm" else None, overlap)

    def _review_estimates(
        self, estimates: dict[Item, Estimates], contrasts: dict[Item, Contrast]
    ) -> None:
        """Add the notes that all the measures share. ``contrasts`` are the first set's."""
        first = next(iter(contrasts.values())).analysis
        if self._is_default_grid and not first.study.outcome.has_masses:
            whole = [each.outcome_mean for item, each in estimates.items() if item.group is None]
            means = whole[0] if whole else first.population.mean
            self.notes.keep(review.shift_of_mean(first.study, first.eta, means))
        review.review_prediction(first, estimates, self.notes)
        if self.facts.cov_type == "sandwich":
            review.review_sandwich(contrasts, estimates, self.notes)
        if self.facts.cov_type == "auto":
            review.remark_on_outcome_sampling(first.study, self.notes)
        most_missing = max(estimates.values(), key=lambda e: 0 if e.fmi is None else e.fmi.max())
        review.review_imputation(most_missing, first.study.facts, len(self.models), self.notes)
        most_failed = max(estimates.values(), key=lambda e: e.n_failed)
        review.review_replicates(most_failed, self.plan, self.notes)

    def _describe(
        self, item: Item, estimates: Estimates, analysis: Analysis
    ) -> tuple[ModelFacts, FitFacts, Notes]:
        """Return the facts and the notes of one measure, in any group."""
        study, notes = analysis.study, copy.copy(self.notes)
        model = study.facts
        if item.group is not None:
            members = analysis.members(item)
            model = facts_among(model, study, members)
            review_group(study, item.group, members[study.source_rows], notes)
            _remark_on_size(item.group, model, notes)
        review.review_range(estimates, item, study, notes)
        review.remark_on_constant_eta(analysis, item.measure, notes)
        threshold = self.facts.threshold if MEASURES[item.measure].needs_threshold else None
        fit = replace(self.facts, measure=item.measure, threshold=threshold, group=item.group)
        return model, fit, notes

    def estimate(
        self,
        analyses: Sequence[Analysis],
        notes: Notes,
        beside: Callable[[Analysis], Any] = lambda _: None,
    ) -> tuple[dict[Item, Estimates], list[_Run]]:
        """Run each set's analysis in turn, with anything ``beside`` it, and pool the estimates.

        A subgroup or a row of a table that fails in any set is left out.
        """

        def run(k: int) -> _Run:
            return self._run_one(analyses[k], beside)

        pays = isinstance(analyses, Lazy) and self.plan is None and self.n_jobs != 1
        runs = share(run, range(len(analyses)), pays, "Completed data sets")
        errors = {item: error for each in runs[::-1] for item, error in each.errors.items()}
        kept = [item for item in runs[0].estimates if all(item in run.estimates for run in runs)]
        for item, failure in errors.items():
            if item.group is not None:
                sentence = phrase(
                    "There is no estimate ({measure}) for {group}. {reason}",
                    measure=term_for(item.measure),
                    group=item.group,
                    reason=failure.reason if isinstance(failure, NoEstimate) else str(failure),
                )
                notes.add(sentence, kind="left out")
            elif kept:
                notes.warn(_leaves_out([item.measure]), str(failure), "left out")
            else:
                raise failure
        if not kept:
            raise EstimationError(f"No subgroup has an estimate. {notes[-1]}")
        return {item: pool([run.estimates[item] for run in runs]) for item in kept}, runs

    def correlations(
        self, analyses: Sequence[Analysis], pairs: list[tuple[Item, Item]], notes: Notes
    ) -> dict[tuple[Item, Item], float]:
        """Return the correlation of each pair of estimates, from their difference's variance."""
        estimates, runs = self.estimate(analyses, notes)
        differences: list[list[Estimates]] = []
        for analysis, run in zip(analyses, runs, strict=True):
            own = {i: replace(run.contrasts[i], parts=((1, analysis, i),)) for i in estimates}
            differences.append([self.facts.summarise(own[a] - own[b]) for a, b in pairs])
        found = {}
        for pair, by_set in zip(pairs, zip(*differences, strict=True), strict=True):
            first, second = (estimates[item].covariance[0, 0] for item in pair)
            covariance = (first + second - pool(by_set).covariance[0, 0]) / 2
            found[pair] = float(np.clip(covariance / max((first * second) ** 0.5, 1e-300), -1, 1))
        return found

    def _run_one(self, analysis: Analysis, beside: Callable[[Analysis], Any]) -> _Run:
        errors: dict[Item, EstimationError] = {}
        for item in analysis.measures:
            with _noting_failure(item, errors):
                _require_rows(analysis, item)
                analysis.estimate(item)
                analysis.outcome_mean(item)
        parts, estimates = {}, {}
        for item, contrast in Contrast.for_each_measure(
            analysis.without(errors), self.n_jobs
        ).items():
            with _noting_failure(item, errors):
                estimates[item] = self.facts.summarise(contrast)
                parts[item] = replace(contrast, parts=())
        return _Run(parts, estimates, errors, beside(analysis) if estimates else None)


@contextmanager
def _noting_failure(item: Item, errors: dict[Item, EstimationError]) -> Iterator[None]:
    try:
        yield
    except EstimationError as error:
        errors[item] = error.with_traceback(None)


def _contrasts(item: Item, analyses: Sequence[Analysis], runs: list[_Run]) -> Sequence[Contrast]:
    """Return an item's contrast in each set, led back to that set's rows."""
    return mapped(
        lambda a, run: replace(run.contrasts[item], parts=((1, a, item),)), analyses, runs
    )


def _leaves_out(names: list[str]) -> Phrase:
    return phrase("The table leaves out {names}.", names=joined(map(term_for, names), ", "))


def _require_rows(analysis: Analysis, item: Item) -> None:
    study, members = analysis.study, analysis.members(item)
    if not analysis.describes_source and analysis.estimator.regression:
        # The outcome model speaks for a group, whether the source has any of it or not.
        if not members[study.target_rows].any() and not study.nested:
            raise NoEstimate("The target has nobody in it.")
        return
    for sample, rows in study.described_samples.items():
        if not members[rows].any():
            raise NoEstimate(f"The {sample} has nobody in it.")
    if not study.outcome.is_known_among(members[study.source_rows]):
        raise NoEstimate("Nobody in it was followed to the horizon.")


def _remark_on_size(group: str, model: ModelFacts, notes: Notes) -> None:
    n_rows, n_events, sizes = model.n_source, model.n_events, []
    if (
        n_events is not None
        and model.has_source
        and min(n_events, n_rows - n_events) < _FEW_EVENTS_IN_GROUP
    ):
        sizes.append(f"few events or non-events in the source ({n_events} events in {n_rows} rows)")
    elif 0 < n_rows < _FEW_ROWS_IN_GROUP:
        sizes.append(f"few source rows ({n_rows})")
    if 0 < model.n_target < _FEW_ROWS_IN_GROUP and model.design != "nested":
        sizes.append(f"few target rows ({model.n_target})")
    if sizes:
        sentence = f"The group {group} has {' and '.join(sizes)}, so its estimates are unsure."
        notes.doubt(sentence, "Consider merging it with another.", "small group", is_warning=False)


def _without_threshold(names: list[str], notes: Notes) -> list[str]:
    """Return the measures that a rival on another scale than the model's can be given."""
    sentence = "One threshold cannot serve both a risk and a score"
    advice = "Give the rival as a risk, or as a rule at its own cut, such as '1 * (points >= 4)'."
    kept = [name for name in names if not MEASURES[name].needs_threshold]
    if not kept:
        raise InputError(f"{sentence}. {advice}")
    if len(kept) < len(names):
        notes.warn(f"{sentence}, so the measures that need it are left out.", advice, "left out")
    return kept


def _review_threshold(study: Study, threshold: float | None, notes: Notes) -> None:
    """Warn of what looks like a risk as the threshold of a score in whole points."""
    if threshold is None or study.is_probability or not 0 < threshold < 1 or threshold == 0.5:
        return
    if not (study.prediction % 1).any():
        notes.warn(
            f"The threshold {threshold:g} looks like a risk, but the prediction is in whole "
            f"points, from {study.prediction.min():g} to {study.prediction.max():g}. Everyone with "
            "1 point or more counts as positive.",
            "Give the threshold in points.",
            "units",
        )


def _measures_of(
    models: Sequence[WorkingModels], names: list[str], threshold: float | None, notes: Notes
) -> Sequence[dict[Item, Measure]]:
    return mapped(lambda each: _build_measures(each.study, names, threshold, notes), models)


def _build_measures(
    study: Study, names: list[str], threshold: float | None, notes: Notes
) -> dict[Item, Measure]:
    """Build the measures that can be computed, if there are any, and note the others."""
    measures = {}
    refusals: dict[str, list[str]] = {}
    for name in names:
        try:
            measures[Item(name)] = build_measure(study, name, threshold)
        except UndefinedMeasure as error:
            refusals.setdefault(str(error), []).append(name)
    if not measures:
        raise InputError(next(iter(refusals)))
    for reason, left_out in refusals.items():
        notes.add(_leaves_out(left_out), reason, "left out")
    return measures


def _check_grid(grid: Floats, is_default: bool, plan: Plan | None, notes: Notes) -> None:
    if plan is not None and plan.count * len(grid) > checks.MAX_REPLICATE_VALUES:
        raise InputError(
            f"{plan.count:,} replicates of {len(grid):,} values are over the limit of "
            f"{checks.MAX_REPLICATE_VALUES:,} in all. Use fewer replicates or a coarser grid."
        )
    if is_default and is_lopsided(grid):
        sentence = phrase(
            "The default range of {eta}, {low} to {high}, is lopsided, because the case mix alone "
            "moves the prevalence far from the source's.",
            low=number(grid.min()),
            high=number(grid.max()),
        )
        notes.add(sentence, "Give a range of your own, such as eta=[-0.7, 0, 0.7].", "range of eta")


def _check_combination(
    study: Study, estimator: Estimator, name: str, index: str, errors: Errors, notes: Notes
) -> None:
    """Refuse options that cannot work together, and note any option that has no effect."""
    if estimator.regression and estimator.odds is None:
        study.require_fixed_prediction(
            "The conditional-loss estimator",
            "Use estimator='augmented', whose residuals remove that optimism.",
        )
    if errors.cov_type == "sandwich" and not estimator.has_sandwich(study):
        raise InputError(
            f"With a learner, estimator={name!r} has no valid sandwich standard error. Use "
            "estimator='augmented', or fit(cov_type='bootstrap')."
        )
    if index == "mean" and study.outcome_model.learner:
        raise InputError(
            "mean= cannot anchor a fit whose outcome model is a learner: the learner is refitted "
            "at each eta, so the mean is not smooth in eta. Use s() terms, or fit at "
            "eta=model.eta_for(mean=...)."
        )
    if errors.n_boot != DEFAULT_N_BOOT and errors.cov_type != "bootstrap":
        notes.add("n_boot has no effect without cov_type='bootstrap'.", kind="option")
    if study.facts.instruments is not None and estimator.odds != "gmm":
        notes.add("instruments has no effect without estimator='gmm'.", kind="option")
    if study.facts.selection_model is not None and estimator.odds is None:
        notes.add(
            "With this estimator, from_formula's selection_model serves only the diagnostics.",
            kind="option",
        )
    if not estimator.has_sandwich(study):
        notes.add(
            "With a learner this estimator inherits its bias, which the interval leaves out.",
            kind="option",
        )

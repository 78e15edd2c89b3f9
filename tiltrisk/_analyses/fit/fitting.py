"""From a study and a request to findings."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._common import checks
from ..._common.arrays import Bools, Floats
from ..._common.notes import Notes
from ..._common.progress import track
from ..._diagnostics import review
from ..._diagnostics.extrapolation import overlap_of
from ..._diagnostics.follow_up import review_group
from ..._estimation.anchoring import reach_anchor
from ..._estimation.estimators import Estimator
from ..._estimation.facts import ModelFacts
from ..._estimation.fitted import WorkingModels
from ..._estimation.grid import is_lopsided
from ..._estimation.study import Study, UndefinedMeasure
from ..._inputs.preparing import DataSet
from ..._measures.catalogue import MEASURES, build_measure, read_threshold
from ..._measures.measures import Measure
from ..._uncertainty.analysis import Analysis, Item
from ..._uncertainty.contrast import Contrast, Estimates
from ...exceptions import EstimationError, InputError
from ...gmm._results import pool_gmm
from .findings import Findings, FitFacts, facts_among
from .requests import DEFAULT_N_BOOT, Errors, Request

_FEW_EVENTS = 10
_Value = TypeVar("_Value")


class Fitting:
    """A checked request, with the working models and the measures of each completed data set."""

    def __init__(
        self, sets: Sequence[DataSet], names: list[str], request: Request, quiet: bool = False
    ) -> None:
        tilts, method, errors = request.tilts, request.method, request.errors
        study = sets[0].study
        self.records, self.notes, index = (
            sets[0].records,
            Notes(study.notes, quiet),
            tilts.index(study),
        )
        self.notes.is_auto = errors.cov_type == "auto"
        started = [method.start(each.study) for each in sets]
        self.models, self.estimator = [models for models, _ in started], started[0][1]
        _check_combination(study, self.estimator, method.name(study), index, errors, self.notes)
        threshold, self.is_reviewed = read_threshold(study, names, request.threshold), False
        self.measures = [_build_measures(s.study, names, threshold, self.notes) for s in sets]
        self.names = [name for name in self.measures[0] if all(name in m for m in self.measures)]
        self.plan = errors.plan(study, self.estimator, method.seed)
        self.grid, self.n_jobs = tilts.grid(self.models[0]), checks.workers(errors.n_jobs)
        if self.plan is not None and self.plan.count * len(self.grid) > checks.MAX_REPLICATE_VALUES:
            raise InputError(
                f"{self.plan.count:,} replicates of {len(self.grid):,} values are over the limit "
                f"of {checks.MAX_REPLICATE_VALUES:,} in all. Use fewer replicates or a coarser "
                "grid."
            )
        if tilts.is_default and is_lopsided(self.grid):
            sentence = (
                f"The default range of eta, {self.grid.min():g} to {self.grid.max():g}, is "
                "lopsided, because the case mix alone moves the prevalence far from the source's."
            )
            self.notes.add(
                sentence, "Give a range of your own, such as eta=[-0.7, 0, 0.7].", "range of eta"
            )
        self.facts = FitFacts(
            estimator=method.name(study),
            measure=names[0],
            threshold=threshold,
            difference=False,
            index=index,
            anchor_se=float(tilts.anchor_se),
            cov_type=str(errors.cov_type),
            n_replicates=0 if self.plan is None else self.plan.count,
            seed=method.seed,
            bias_correction=errors.corrects(study),
            n_folds=int(method.n_folds) if self.estimator.uses_learner(study) else None,
            trim=method.trim,
            eta_slope=float(method.eta_slope),
            group=None,
        )

    @property
    def anchors(self) -> Floats | None:
        """The grid, if it holds anchors."""
        return None if self.facts.index == "eta" else self.grid

    def eta(self, models: WorkingModels) -> Floats:
        """Return the grid's values of eta for one set's working models."""
        return (
            self.grid if self.anchors is None else reach_anchor(models, self.estimator, self.grid)
        )

    def analyses(
        self, offsets: Sequence[Floats] | None = None, eta: Floats | None = None
    ) -> list[Analysis]:
        """Return each set's analysis, with any further offset, and at any other values of eta."""
        found = []
        for k, (models, measures) in enumerate(zip(self.models, self.measures, strict=True)):
            models = models if offsets is None else models.shifted(offsets[k])
            items = {Item(name): measures[name] for name in self.names}
            at = self.eta(models) if eta is None else eta
            found.append(Analysis(models, self.estimator, items, at, self.anchors, self.plan))
        return found

    def of_rival(self, studies: list[Study]) -> "Fitting":
        """Return the same request and working models for another prediction, in silence."""
        other, threshold = copy.copy(self), self.facts.threshold
        other.notes = Notes(studies[0].notes, quiet=True)
        other.notes.is_auto = self.notes.is_auto
        other.models = [
            m.sharing(study=study) for m, study in zip(self.models, studies, strict=True)
        ]
        other.measures = [_build_measures(s, self.names, threshold, other.notes) for s in studies]
        other.names = [name for name in self.names if all(name in m for m in other.measures)]
        return other

    def run(
        self, groups: Sequence[dict[str, Bools]] = (), analyses: list[Analysis] | None = None
    ) -> dict[Item, Findings]:
        """Estimate every measure, for everyone or in each set's groups, and review the fit."""
        analyses = analyses or self.analyses()
        if groups:
            analyses = [each.within(own) for each, own in zip(analyses, groups, strict=True)]
        if groups or len(self.names) > 1:
            analyses = self._where_defined(analyses)
        contrasts, found = self.estimate(analyses)
        first, study, gmm = analyses[0], analyses[0].study, None
        if self.estimator.odds == "gmm":
            gmm = pool_gmm([analysis.gmm for analysis in analyses])
        if not self.is_reviewed:
            has_rows = study.n_rows > study.n_source
            overlap = np.mean(
                [overlap_of(m, self.estimator) if has_rows else np.zeros(2) for m in self.models], 0
            )
            review.review_models(
                first, self.records, overlap, self.facts.bias_correction, self.notes
            )
        self.is_reviewed = True
        review.review_prediction(first, found, self.notes)
        if self.facts.cov_type == "sandwich":
            review.review_sandwich({item: contrasts[item][0] for item in found}, found, self.notes)
        largest = max(found.values(), key=lambda e: 0 if e.fmi is None else e.fmi.max())
        review.review_imputation(largest, len(analyses), self.notes)
        review.review_replicates(
            max(found.values(), key=lambda e: e.n_failed), self.plan, self.notes
        )
        results = {}
        for item, estimates in found.items():
            notes, model = copy.copy(self.notes), study.facts
            if item.group is not None:
                model = facts_among(model, study, first.members(item))
                review_group(
                    study.outcome, item.group, first.members(item)[study.source_rows], notes
                )
                _remark_on_size(item.group, model, notes)
            review.review_range(estimates, item, study, notes)
            review.remark_on_constant_eta(first, item.measure, notes)
            threshold = self.facts.threshold if MEASURES[item.measure].needs_threshold else None
            fit = replace(self.facts, measure=item.measure, threshold=threshold, group=item.group)
            results[item] = Findings(model, fit, estimates, gmm, tuple(notes), contrasts[item])
        return results

    def estimate(
        self, analyses: list[Analysis], notes: Notes | None = None
    ) -> tuple[dict[Item, list[Contrast]], dict[Item, Estimates]]:
        """Run the analyses, and pool them."""
        each = track(analyses, "Completed data sets") if len(analyses) > 1 else analyses
        runs = [Contrast.for_each_measure(analysis, self.n_jobs) for analysis in each]
        contrasts = {item: [run[item] for run in runs] for item in runs[0]}
        return contrasts, self._each(
            contrasts, lambda item: self.facts.pooled(contrasts[item]), notes
        )

    def _each(
        self, items: Iterable[Item], find: Callable[[Item], _Value], notes: Notes | None = None
    ) -> dict[Item, _Value]:
        """Find a value for each item. A subgroup or a row of a table that fails is left out."""
        found, errors, notes = {}, {}, self.notes if notes is None else notes
        for item in items:
            try:
                found[item] = find(item)
            except EstimationError as error:
                errors[item] = error
        for item, failure in errors.items():
            if item.group is not None:
                reason = str(failure).split(". ")[0].rstrip(".")
                notes.add(
                    f"There is no estimate ({item.measure}) for {item.group}. {reason}.",
                    kind="left out",
                )
            elif found:
                notes.warn(f"The table leaves out {item.measure}.", str(failure), "left out")
            else:
                raise failure
        if not found:
            raise EstimationError(f"No subgroup has an estimate. {notes[-1]}")
        return found

    def _where_defined(self, analyses: list[Analysis]) -> list[Analysis]:
        """Return the analyses with only the items that exist in every set."""

        def require(item: Item) -> None:
            for analysis in analyses:
                _require_rows(analysis, item)
                analysis.estimate(item)
                analysis.outcome_mean(item)

        kept = self._each(analyses[0].measures, require)
        if len(kept) == len(analyses[0].measures):
            return analyses
        return [replace(a, measures={item: a.measures[item] for item in kept}) for a in analyses]


def _require_rows(analysis: Analysis, item: Item) -> None:
    for sample, rows in analysis.study.described_samples.items():
        if not analysis.members(item)[rows].any():
            raise EstimationError(f"The {sample} has nobody in it")
    outcome, members = analysis.study.outcome, analysis.members(item)[analysis.study.source_rows]
    if not outcome.is_known_among(members):
        raise EstimationError("Nobody in it was followed to the horizon")


def _remark_on_size(group: str, model: ModelFacts, notes: Notes) -> None:
    n_rows, n_events, sizes = model.n_source, model.n_events, []
    if n_events is not None and min(n_events, n_rows - n_events) < _FEW_EVENTS:
        sizes.append(f"few events or non-events in the source ({n_events} events in {n_rows} rows)")
    elif n_rows < 2 * _FEW_EVENTS:
        sizes.append(f"few source rows ({n_rows})")
    if 0 < model.n_target < 2 * _FEW_EVENTS and model.design != "nested":
        sizes.append(f"few target rows ({model.n_target})")
    if sizes:
        sentence = f"The group {group} has {' and '.join(sizes)}, so its estimates are unsure."
        notes.doubt(sentence, "Consider merging it with another.", "small group", is_warning=False)


def _build_measures(
    study: Study, names: list[str], threshold: float | None, notes: Notes
) -> dict[str, Measure]:
    """Build the measures that can be computed, if there are any, and note the others."""
    measures = {}
    refusals: dict[str, list[str]] = {}
    for name in names:
        try:
            measures[name] = build_measure(study, name, threshold)
        except UndefinedMeasure as error:
            refusals.setdefault(str(error), []).append(name)
    if not measures:
        raise InputError(next(iter(refusals)))
    for reason, left_out in refusals.items():
        notes.add(f"The table leaves out {', '.join(left_out)}.", reason, "left out")
    return measures


def _check_combination(
    study: Study, estimator: Estimator, name: str, index: str, errors: Errors, notes: Notes
) -> None:
    """Refuse options that cannot work together, and note those that have nothing to act on."""
    if errors.cov_type == "sandwich" and not estimator.has_sandwich(study):
        raise InputError(
            f"With a learner, estimator={name!r} has no valid sandwich standard error. Use "
            "estimator='augmented', or cov_type='bootstrap'."
        )
    if index == "mean" and study.outcome_model.learner:
        raise InputError(
            "mean= cannot anchor a fit whose outcome_model is a learner: the learner is refitted "
            "at each eta, so the mean is not smooth in eta. Use s() terms, or fit at "
            "eta=model.eta_for(mean=...)."
        )
    if errors.n_boot != DEFAULT_N_BOOT and errors.cov_type != "bootstrap":
        notes.add("n_boot has no effect without cov_type='bootstrap'.", kind="option")
    if study.facts.instruments is not None and estimator.odds != "gmm":
        notes.add("instruments has no effect without estimator='gmm'.", kind="option")
    if study.facts.selection_model is not None and estimator.odds is None:
        notes.add(
            "With this estimator, selection_model serves only the diagnostics.", kind="option"
        )
    if not estimator.has_sandwich(study):
        notes.add(
            "With a learner this estimator inherits its bias, which the interval leaves out.",
            kind="option",
        )

"""One run of an estimator over a grid: the full sample, then the replicates."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from math import ceil
from typing import NamedTuple

import numpy as np

from .._common.arrays import Bools, Floats
from .._common.cached import Forgetful, cached
from .._common.phrases import Coded, Phrase, Wording, joined, numbers, phrase
from .._estimation.anchoring import solve_eta
from .._estimation.estimating import population_at
from .._estimation.estimators import UNTRANSPORTED, Estimator
from .._estimation.fitted import WorkingModels
from .._estimation.population import Population
from .._estimation.quantities import Combination, Quantity
from .._estimation.study import Study
from .._measures.catalogue import MEASURES, outcome_mean, term_for
from .._measures.measures import Measure
from ..exceptions import EstimationError
from ..gmm._results import GMMEstimates, summarise_gmm
from .interpolation import Interpolant
from .model_variance import model_terms
from .resampling import Jackknife, Plan
from .sandwich import Influence, influence, outside_root

_BLOCK_WEIGHTS = 2**20
_BLOCK_HESSIANS = 2**20
_REMEDIES = (
    "Either the tilt is so strong that hardly any rows carry it, or the samples overlap poorly. "
    "Use values of eta nearer 0, fewer terms or, for a binary outcome, estimator='targeted'."
)
_MAX_BLOCK = 500
_MOST_REMEMBERED = 2**22
_HALF_WIDTH = 5e-4  # of the central difference in eta


class Item(NamedTuple):
    """The name of a measure, any subgroup in which it is wanted, and any place on a curve."""

    measure: str
    group: str | None = None
    at: float | None = None

    @property
    def described(self) -> Phrase:
        """The measure, and any group."""
        name = term_for(self.measure)
        return joined([name] if self.group is None else [name, self.group], ", ")


class NoEstimate(EstimationError):
    """One measure has no estimate. Others may, so a table keeps the reason for a note."""

    def __init__(self, reason: Wording, advice: str = "") -> None:
        super().__init__(f"{reason} {advice}".strip())
        self.reason = reason


class InfluenceMemory:
    """Keeps influence values between `start` and `stop`, for several contrasts that need them."""

    def __init__(self) -> None:
        self._blocks: dict[tuple[object, int], Floats] | None = None

    def start(self) -> None:
        """Begin to keep the influence values that are computed."""
        self._blocks = {}

    def stop(self) -> None:
        """Forget the influence values, and keep no more."""
        self._blocks = None

    def recalled(self, key: object, prepare: Callable[[], Influence]) -> Influence:
        """Return the influence values that ``prepare`` would give, from memory if they are kept."""
        blocks = self._blocks
        if blocks is None:
            return prepare()
        prepared = cache(prepare)

        def of_rows(rows: slice) -> Floats:
            if (key, rows.start) not in blocks:
                blocks[key, rows.start] = prepared()(rows)
            return blocks[key, rows.start]

        return of_rows


@dataclass(frozen=True, eq=False)
class Analysis(Forgetful):
    """An estimator and its measures at the given values of eta.

    ``anchors`` are the mean outcomes from which eta was solved, in an anchored fit. ``groups``
    marks the rows of each subgroup. ``memory`` is in use within `remembering`. Without
    ``describes_source`` the source's own values are NaN. Without ``shows_both_errors``, no
    sandwich is computed beside any replicates. ``domain`` marks the rows of an item without a
    group, if they are not all.
    """

    models: WorkingModels
    estimator: Estimator
    measures: dict[Item, Measure]
    eta: Floats
    anchors: Floats | None
    plan: Plan | None
    groups: dict[str, Bools] = field(default_factory=dict)
    memory: InfluenceMemory = field(default_factory=InfluenceMemory)
    describes_source: bool = True
    shows_both_errors: bool = True
    domain: Bools | None = None

    @property
    def study(self) -> Study:
        """The data."""
        return self.models.study

    @cached
    def population(self) -> Population:
        """The full sample's estimate of the population, with the grid as its batch."""
        return population_at(self.models, self.estimator, self.eta)

    @cached
    def source(self) -> Population:
        """The source, untransported."""
        return population_at(self.models, UNTRANSPORTED, 0.0)

    def members(self, item: Item) -> Bools:
        """Return the rows that an item describes."""
        if item.group is not None:
            return self.groups[item.group]
        return np.ones(self.study.n_rows, bool) if self.domain is None else self.domain

    def within(self, groups: dict[str, Bools]) -> "Analysis":
        """Return the analysis of each measure in each group."""
        measures = {
            Item(item.measure, group): measure.within(members)
            for group, members in groups.items()
            for item, measure in self.measures.items()
        }
        return replace(self, measures=measures, groups=groups)

    def without(self, items: Collection[Item]) -> "Analysis":
        """Return the analysis of the other items."""
        kept = {item: measure for item, measure in self.measures.items() if item not in items}
        return replace(self, measures=kept) if items else self

    @property
    def gmm(self) -> GMMEstimates:
        """The estimates of theta."""
        study, population = self.study, self.population
        censoring, weights = self.models.censoring, population.weights[0]
        return summarise_gmm(population.gmm, weights, study.sampling, censoring, study.table)

    def outcome_mean(self, item: Item) -> Floats:
        """Return the mean outcome at each eta, in the item's rows."""
        if item.group not in self._means:
            mean = outcome_mean(self.study)
            if item.group is not None or self.domain is not None:
                mean = mean.within(self.members(item))
            self._means[item.group] = self._checked(mean, "The mean outcome")
        return self._means[item.group]

    @cached
    def _means(self) -> dict[str | None, Floats]:
        return {} if self.anchors is None or self.domain is not None else {None: self.anchors}

    def estimate(self, item: Item) -> Floats:
        """Return a measure at each eta, and then in the source."""
        if item not in self._estimates:
            self._estimates[item] = self._estimate(item)
        return self._estimates[item]

    @cached
    def _estimates(self) -> dict[Item, Floats]:
        return {}

    def _estimate(self, item: Item) -> Floats:
        measure = self.measures[item]
        self.population.totals(self._quantities)
        in_source = measure.value(self.source) if self.describes_source else np.nan
        if self.describes_source and not np.isfinite(in_source).all():
            raise NoEstimate(
                f"{MEASURES[item.measure].label} does not exist in the {self.study.name}: it has "
                "no cases or no non-cases where the measure needs them, or the prediction "
                "separates them or never varies.",
                "Use another measure.",
            )
        name = Coded(f"The measure {item.measure!r}", f"The {term_for(item.measure).words}")
        return np.append(self._checked(measure, name), in_source)

    @cached
    def _quantities(self) -> list[Quantity]:
        return [q for measure in self.measures.values() for q in measure.quantities]

    def _checked(self, measure: Measure, name: Coded | str) -> Floats:
        values = measure.value(self.population)
        failed = ~np.isfinite(values)
        if failed.any():
            raise NoEstimate(
                phrase(
                    "{name} has no estimate at {eta} = {at}.",
                    name=name,
                    at=numbers(self.eta[failed]),
                ),
                _REMEDIES
                if self.study.is_pair or self.study.table
                else self.study.remedy("Use values of eta nearer 0."),
            )
        return values

    @cached
    def slopes(self) -> dict[Item, Floats]:
        """The derivative of each measure in the anchor; 0 when eta is fixed."""
        if self.anchors is None:
            return dict.fromkeys(self.measures, np.zeros_like(self.eta))
        width = _HALF_WIDTH / self.study.outcome.tilt_scale
        above, below = (
            population_at(self.models, self.estimator, self.eta + h) for h in (width, -width)
        )
        run = above.mean - below.mean
        return {item: (m.value(above) - m.value(below)) / run for item, m in self.measures.items()}

    def gradient(self, item: Item) -> Combination:
        """Return a measure's gradient at each eta. An anchor's equation joins it."""
        gradient = self.measures[item].gradient(self.population)
        if self.anchors is not None:
            mean = outcome_mean(self.study).gradient(self.population)
            # eta moves to keep the mean at its anchor, and takes the measure along by its slope.
            gradient += [(-self.slopes[item] * scale, quantity) for scale, quantity in mean]
        return gradient

    def influence(self, item: Item) -> Influence:
        """Return a measure's influence values at each eta."""
        return self.memory.recalled(
            (item, self.eta.tobytes()), lambda: influence(self.population, self.gradient(item))
        )

    def source_influence(self, item: Item) -> Influence:
        """Return a measure's influence values in the source."""
        measure = self.measures[item]
        return self.memory.recalled(
            item, lambda: influence(self.source, measure.gradient(self.source))
        )

    def outside_root(self, item: Item) -> Floats:
        """Return a root of the covariance that a target's table, or the outcome model, adds."""
        on_anchor = None
        if self.anchors is not None:  # the chain rule, from the anchor to its logit
            on_anchor = self.slopes[item] * self.anchors * (1 - self.anchors)
        return outside_root(self.population, partial(self.gradient, item), on_anchor)

    @property
    def has_model_variance(self) -> bool:
        """Whether weighted residuals of a binary outcome enter the estimate."""
        study = self.study
        return study.outcome.has_masses and study.table is None and bool(self.estimator.odds)

    def effective_events(self, item: Item) -> float:
        """Return the events, or the non-events if fewer, that the weighted source is worth."""
        outcome, members = self.study.outcome, self.members(item)[self.study.source_rows]
        mass = outcome.weights * self.models.selection_odds[0] * members
        return mass.sum() ** 2 / (mass @ mass) * min(outcome.mean, 1 - outcome.mean)

    def model_terms(self, item: Item, eta: Floats) -> Callable[[slice], Floats]:
        """Return the terms of a measure's variance under the outcome model."""
        key = eta.tobytes()
        if key not in self._plain:
            estimator = replace(self.estimator, regression=True, odds=None, targeted=False)
            self._plain[key] = replace(self, estimator=estimator, eta=eta)
        plain = self._plain[key]
        return self.memory.recalled(
            ("model", item, key), lambda: model_terms(plain.population, plain.gradient(item))
        )

    @cached
    def _plain(self) -> dict[bytes, "Analysis"]:
        return {}

    @property
    def block(self) -> int:
        """The number of replicates that are fitted together."""
        study = self.study
        if self.estimator.uses_learner(study):
            return 1
        designs = [study.outcome_model.design, study.instruments or study.selection_model.design]
        width = max(design.basis.shape[1] for design in designs)
        # A few replicates together still pay on long data, so those may take twice the room.
        by_rows = max(_BLOCK_WEIGHTS // study.n_rows, min(8, 2 * _BLOCK_WEIGHTS // study.n_rows))
        most = max(1, min(_MAX_BLOCK, by_rows, _BLOCK_HESSIANS // width**2))
        count = most if self.plan is None else self.plan.count
        return ceil(count / ceil(count / most))  # as even as they can be

    @property
    def pays_to_share(self) -> bool:
        """Whether a second thread speeds up the replicates. A learner may run threads already."""
        return (
            not self.estimator.uses_learner(self.study) and self.block * self.study.n_rows >= 2**18
        )

    @property
    def spares_target(self) -> bool:
        """Whether the replicates change only the source's weights."""
        return isinstance(self.plan, Jackknife) and self.plan.n_spared > 0

    def replicates(self, first: int, stop: int) -> Floats:
        """Return a run of the plan's replicates."""
        assert self.plan is not None
        return self.reweighted(self.plan.multipliers(first, stop) * self.study.weights)

    def reweighted(self, weights: Floats) -> Floats:
        """Refit everything under each row of ``weights``.

        The result is indexed by replicate, measure and eta, with the source after the last eta.
        """
        models = self.models.reweighted(weights)
        in_source = np.full((len(weights), len(self.measures)), np.nan)
        # Beside a spared target the source would cost as much as all the rest; it has a sandwich.
        if self.describes_source and not self.spares_target:
            source = population_at(models, UNTRANSPORTED, 0.0)
            source.totals(self._quantities)
            in_source[:] = np.transpose(
                [measure.value(source) for measure in self.measures.values()]
            )
        if self.interpolant is None:
            curves = self._at_each(models, self.eta)
        else:
            curves, trusted = self.interpolant(self._at_each(models, self.interpolant.nodes))
            again = ~trusted.all(axis=1)
            if again.any():
                curves[again] = self._at_each(self.models.reweighted(weights[again]), self.eta)
        values = np.dstack([curves, in_source])
        return np.where(np.isfinite(values), values, np.nan)

    @cached
    def interpolant(self) -> Interpolant | None:
        """The short cut to a long grid, where the estimate is smooth in a fixed eta."""
        study = self.study
        if self.anchors is not None or self.estimator.uses_learner(study):
            return None
        return Interpolant.for_grid(self.eta, study.outcome.tilt_scale)

    def _at_each(self, models: WorkingModels, grid: Floats) -> Floats:
        """Return each replicate's measures at each eta, or at the eta that meets each anchor."""
        batch = len(models.weights)
        values = np.empty((batch, len(self.measures), len(grid)))
        try:
            for k in np.argsort(grid):
                eta = grid[k : k + 1]
                if self.anchors is not None:
                    goal = self.anchors[k : k + 1]
                    eta = solve_eta(models, self.estimator, goal, np.repeat(eta, batch))
                solved = np.isfinite(eta)
                population = population_at(models, self.estimator, np.where(solved, eta, 0.0))
                population.totals(self._quantities)
                for m, measure in enumerate(self.measures.values()):
                    values[:, m, k] = np.where(solved, measure.value(population), np.nan)
        except EstimationError:
            # Only a learner raises here, and its replicate is counted among the failures.
            values[:] = np.nan
        return values


@contextmanager
def remembering(analyses: Sequence[Analysis]) -> Iterator[Sequence[Analysis]]:
    """Keep the analyses' influence values, if they are not too many, for several contrasts."""
    for each in analyses:
        if len(analyses) * len(each.eta) * each.study.n_rows <= _MOST_REMEMBERED:
            each.memory.start()
    try:
        yield analyses
    finally:
        for each in analyses:
            each.memory.stop()

"""A measure along the grid, or a paired difference of measures, with its uncertainty."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy.interpolate import CubicSpline

from .._common.arrays import Bools, Floats, row_blocks, row_dot
from .._common.checks import random_stream
from .._common.progress import track
from .._common.workers import default_workers, run_replicates
from .._measures.catalogue import MEASURES, range_of
from ..exceptions import EstimationError
from .analysis import Analysis, Item
from .few_events import redrawn_variance, smallest_group
from .model_variance import model_variance, raised_to
from .resampling import Bootstrap
from .sandwich import Influence, all_blocks, direct_influence

_LARGE = 50_000  # rows, above which the sandwich is worth interpolating
_PLENTY = 3_000  # effective events, from which the sandwich needs no floor
_MOST_NODES = 7  # from which the model's variance is read off for a long grid


@dataclass(frozen=True, eq=False)
class Estimates:
    """The numbers that results report. None of them belongs to a single row of data.

    ``draws`` are the bootstrap's replicates, for percentile intervals. ``skewness`` is that of the
    estimate, from its influence values. ``df`` is the degrees of freedom of a clustered design.
    ``source_df`` are those of the source's estimate. After imputation, ``pooled_df`` and ``fmi``
    give each estimate's own degrees of freedom and fraction of missing information.
    ``cov_auto`` is the other covariance, raised to the outcome model's variance.
    """

    grid: Floats
    eta: Floats
    outcome_mean: Floats
    estimate: Floats
    cov_sandwich: Floats | None
    cov_resampling: Floats | None
    draws: Floats | None
    skewness: Floats | None
    n_failed: int
    source_estimate: float = field(metadata={"blank": True})
    source_se: float | None
    df: int | None
    pooled_df: Floats | None = None
    fmi: Floats | None = None
    source_df: float | None = None
    cov_auto: Floats | None = None

    @property
    def covariance(self) -> Floats:
        """The covariance that intervals use."""
        return self.own_covariance if self.cov_auto is None else self.cov_auto

    @property
    def own_covariance(self) -> Floats:
        """The covariance of any replicates, or else the sandwich."""
        covariance = self.cov_sandwich if self.cov_resampling is None else self.cov_resampling
        assert covariance is not None
        return covariance


@dataclass(frozen=True, eq=False)
class Contrast:
    """A signed sum of measures from analyses that share their rows, grid and replicates.

    The last element of ``estimate``, and the last column of ``replicates``, is the source's value.
    ``slope`` is the derivative in the anchor.
    """

    parts: tuple[tuple[int, Analysis, Item], ...]
    estimate: Floats
    slope: Floats
    replicates: Floats | None

    @classmethod
    def for_each_measure(cls, analysis: Analysis, n_jobs: int | None) -> dict[Item, "Contrast"]:
        """Run an analysis, and any replicates that its plan has."""
        estimates = {item: analysis.estimate(item) for item in analysis.measures}
        plan, replicates = analysis.plan, None
        if plan is not None and estimates:
            label = type(plan).__name__
            n_jobs = default_workers() if n_jobs is None and analysis.pays_to_share else n_jobs
            replicates = run_replicates(
                analysis.replicates, plan.count, analysis.block, n_jobs, label
            )
        return {
            item: cls(
                ((1, analysis, item),),
                estimates[item],
                analysis.slopes[item],
                None if replicates is None else replicates[:, m],
            )
            for m, item in enumerate(analysis.measures)
        }

    @property
    def item(self) -> Item:
        """The first measure."""
        return self.parts[0][2]

    @property
    def analysis(self) -> Analysis:
        """The first analysis."""
        return self.parts[0][1]

    @property
    def members(self) -> Bools:
        """The rows that any part of the contrast describes."""
        return np.any([analysis.members(item) for _, analysis, item in self.parts], axis=0)

    def __sub__(self, other: "Contrast") -> "Contrast":
        replicates = None
        if self.replicates is not None and other.replicates is not None:
            replicates = self.replicates - other.replicates
        parts = self.parts + tuple((-sign, analysis, item) for sign, analysis, item in other.parts)
        return Contrast(parts, self.estimate - other.estimate, self.slope - other.slope, replicates)

    def _sandwich(self, influences: list[Influence], blocks: list[slice]) -> tuple[Floats, Floats]:
        """Return the covariance, and the sum of the cubes of the influence values."""
        cubes = []

        def values(rows: slice) -> Floats:
            total = influences[0](rows)
            for (sign, _, _), influence in zip(self.parts[1:], influences[1:], strict=True):
                total = total + sign * influence(rows)
            cubes.append(row_dot(total * total, total))
            return total

        covariance = self.analysis.study.sampling.covariance(
            values, track(blocks, "Sandwich, second pass")
        )
        if not np.isfinite(covariance).all():
            raise EstimationError(
                "The sandwich variance is not finite. Use values of eta nearer 0, or rescale the "
                "outcome if its units are extreme."
            )
        # Rounding can leave the variance of an exact zero a little below it.
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0.0))
        return covariance, np.sum(cubes, axis=0)

    def _sandwich_over(self, analyses: list[Analysis]) -> tuple[Floats, Floats]:
        items = [item for _, _, item in self.parts]
        influences = [a.influence(item) for a, item in zip(analyses, items, strict=True)]
        return self._sandwich(influences, all_blocks(analyses[0].population))

    def _sandwich_on_grid(self) -> tuple[Floats, Floats]:
        analyses, short_cut = [analysis for _, analysis, _ in self.parts], self.analysis.interpolant
        if short_cut and all(a.interpolant and a.study.n_rows > _LARGE for a in analyses):
            at_nodes, cubes = self._sandwich_over(
                [replace(a, eta=short_cut.nodes) for a in analyses]
            )
            covariance = short_cut.covariance(at_nodes)
            if covariance is not None:
                return covariance, cubes @ short_cut.to_grid
        return self._sandwich_over(analyses)

    def model_variance(self, eta: Floats) -> Floats:
        """Return the variance under the outcome model, or 0 where it does not apply."""
        first = self.analysis
        if not any(analysis.has_model_variance for _, analysis, _ in self.parts):
            return np.zeros_like(eta)
        if len(eta) > _MOST_NODES and first.interpolant:
            nodes = np.linspace(eta.min(), eta.max(), _MOST_NODES)
            at_nodes = self.model_variance(nodes)
            if (at_nodes > 0).all():
                return np.exp(CubicSpline(nodes, np.log(at_nodes))(eta))
        each = [(sign, analysis.model_terms(item, eta)) for sign, analysis, item in self.parts]

        def terms(rows: slice) -> Floats:
            return reduce(np.add, (part(rows) if sign > 0 else -part(rows) for sign, part in each))

        study = first.study
        blocks = row_blocks(0, study.n_source, len(eta))
        return model_variance(
            study, terms, blocks + row_blocks(study.n_source, study.n_rows, len(eta))
        )

    def summarise(
        self, bias_correction: bool, anchor_se: float, is_auto: bool, threshold: float | None
    ) -> Estimates:
        """Return the estimates with every covariance that is valid for them."""
        first, sampling = self.analysis, self.analysis.study.sampling
        # An anchor, a table and given coefficients are known apart from the rows.
        given = np.sum([sign * a.outside_root(item) for sign, a, item in self.parts], axis=0)
        outside_root = np.column_stack([anchor_se * self.slope, given])
        outside = outside_root @ outside_root.T
        sandwich, skewness = self._sandwich_and_skewness(outside)
        in_source = self.members & (first.study.in_source == 1)
        found = Estimates(
            grid=first.eta if first.anchors is None else first.anchors,
            eta=first.eta,
            outcome_mean=first.outcome_mean(self.item),
            estimate=self.estimate[:-1],
            cov_sandwich=sandwich,
            cov_resampling=None,
            draws=None,
            skewness=skewness,
            n_failed=0,
            source_estimate=float(self.estimate[-1]),
            source_se=None,
            df=sampling.df_among(self.members),
            source_df=sampling.df_among(in_source),
        )
        if self.replicates is not None:
            found = self._with_replicates(found, outside_root, bias_correction)
        if first.describes_source and (self.replicates is None or first.spares_target):
            found = replace(found, source_se=self._source_se())
        if not is_auto:
            return found
        floor = outside.diagonal()
        if any(a.has_model_variance and a.effective_events(i) < _PLENTY for _, a, i in self.parts):
            floor = floor + self.model_variance(first.eta)
        found = replace(found, cov_auto=raised_to(found.own_covariance, floor))
        return self._allowing_for_few_events(found, threshold)

    def _sandwich_and_skewness(self, outside: Floats) -> tuple[Floats | None, Floats | None]:
        """Return the sandwich, and the skewness of independent rows, where each is valid."""
        if not all(a.estimator.has_sandwich(a.study) for _, a, _ in self.parts):
            return None, None
        if self.replicates is not None and not self.analysis.shows_both_errors:
            return None, None
        sandwich, cubes = self._sandwich_on_grid()
        sandwich = sandwich + outside
        variance = sandwich.diagonal()
        skewness = np.where(variance > 0, cubes / variance**1.5, 0.0)
        if self.analysis.study.sampling.survey or not np.isfinite(skewness).all():
            return sandwich, None
        return sandwich, skewness

    def _source_se(self) -> float:
        """Return the sandwich error of the source's own value."""
        influences = [analysis.source_influence(item) for _, analysis, item in self.parts]
        covariance, _ = self._sandwich(influences, self.analysis.source.source_blocks())
        return float(covariance[0, 0] ** 0.5)

    def _sandwich_of_target(self) -> Floats:
        """Return the part of the covariance that comes from a target which the jackknife spares."""
        influences = [direct_influence(a.population, a.gradient(item)) for _, a, item in self.parts]
        return self._sandwich(influences, self.analysis.population.target_blocks())[0]

    def _with_replicates(
        self, found: Estimates, outside_root: Floats, bias_correction: bool
    ) -> Estimates:
        """Add the replicates' covariance, any correction for bias, and the bootstrap's draws."""
        plan = self.analysis.plan
        assert plan is not None and self.replicates is not None
        replicates, covariance = self.replicates[:, :-1], plan.covariance(self.replicates)
        resampling = covariance[:-1, :-1] + outside_root @ outside_root.T
        if self.analysis.spares_target:
            resampling += self._sandwich_of_target()
        n_failed = int(np.isnan(replicates).any(axis=1).sum())
        if 2 * n_failed > plan.count or not np.isfinite(resampling).all():
            raise EstimationError(
                f"{n_failed:,} of {plan.count:,} replicates have no solution, too many for a "
                "standard error. Use fewer terms, a less extreme grid, or another estimator."
            )
        bias = np.zeros_like(found.estimate)
        if bias_correction:
            bias = self._within_range(plan.bias(replicates, found.estimate))
        draws = None
        if isinstance(plan, Bootstrap):
            shape = plan.count, outside_root.shape[1]
            noise = random_stream(plan.seed, "anchor").standard_normal(shape) @ outside_root.T
            # The replicates lie one bias above the estimate, and its correction one below.
            draws = replicates - 2 * bias + noise
        source_variance = covariance[-1, -1]
        return replace(
            found,
            estimate=found.estimate - bias,
            cov_resampling=resampling,
            draws=draws,
            n_failed=n_failed,
            source_se=float(source_variance**0.5) if np.isfinite(source_variance) else None,
        )

    def _within_range(self, bias: Floats) -> Floats:
        """Shorten a correction that would take an estimate out of a range that its estimator keeps.

        The correction is then made on the log of the distance to that edge, which can never reach
        it.
        """
        if len(self.parts) > 1 or not self.analysis.estimator.keeps_range:
            return bias
        low, high = range_of(self.analysis.study, self.item.measure)
        estimate = self.estimate[:-1]
        room = np.where(bias > 0, estimate - low, high - estimate)
        shortened = -np.sign(bias) * room * np.expm1(-np.abs(bias) / room)
        return np.where((np.abs(bias) >= room) & (room >= 0), np.nan_to_num(shortened), bias)

    def _allowing_for_few_events(self, found: Estimates, threshold: float | None) -> Estimates:
        """Widen the source's interval, which is a validation's only one, if it rests on few."""
        study = self.analysis.study
        if not study.outcome.has_masses or found.source_se is None:
            return found
        threshold = threshold if MEASURES[self.item.measure].needs_threshold else None
        counts = [smallest_group(a.study, a.members(item), threshold) for _, a, item in self.parts]
        fewest = min((size for size in counts if size is not None), default=None)
        if fewest is None:
            return found
        df, variance = int(min(max(fewest - 1, 1), found.source_df or np.inf)), found.source_se**2
        if len(self.parts) == 1:  # two predictions have no one calibration line
            measure = self.analysis.measures[self.item]
            variance = np.fmax(variance, redrawn_variance(study, measure, self.members))
        found = replace(found, source_se=float(variance**0.5), source_df=df)
        if not study.facts.is_ordinary:
            return found
        return replace(found, cov_auto=raised_to(found.covariance, np.array([variance])), df=df)

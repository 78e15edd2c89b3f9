"""The best and the worst case when each person's eta may differ by up to some spread.

A measure rises with a row's offset where its derivative in that row's case mass is positive; with
an anchor, where that derivative is above its mean. The derivative depends on the row through h
alone, so the extreme is a step in h. Setting the offset by that sign and repeating finds the step
in a few passes over the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, floor, log10

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._common.arrays import Floats, row_blocks
from .._common.checks import Seed, finite_number, seed_from, show
from .._common.notes import Note, Notes
from .._common.workers import computing
from .._diagnostics import review
from .._display.canvas import ETA, Axes, Figure, axes_for, finish, keep_in_range
from .._display.summaries import (
    Summary,
    grid_labels,
    in_sentence,
    level,
    limit_names,
    number_format,
    summary_of,
)
from .._display.text_table import TextTable
from .._estimation.anchoring import reach_anchor, solve_eta
from .._estimation.binary import BinaryPopulation, combine
from .._estimation.estimating import population_at
from .._estimation.estimators import Estimator
from .._estimation.fitted import WorkingModels
from .._estimation.grid import read_grid, require_moderate
from .._estimation.study import Study
from .._fit.describing import describe, explain
from .._fit.findings import Findings, Result
from .._fit.fitting import Fitting
from .._fit.requests import DEFAULT_N_BOOT, Errors, Method, Request, Tilts
from .._fit.sensitivity import measure_label
from .._inputs.data_sets import Model, sets_of, study_of
from .._inputs.preparing import DataSet
from .._measures.catalogue import MEASURES
from .._measures.measures import Measure
from .._uncertainty.analysis import Analysis, Item
from ..exceptions import EstimationError, InputError

_MAX_PASSES = 30
_SETTLED = 1e-9
_MANY_ROWS = 50_000  # above which the search has one start
_NEAR_CHANCE = 0.6  # an AUC about which no sentence reassures
_WIDEST = 8.0  # log odds ratio, beyond which a limit counts as never reached


def bounds(
    self: Model,
    spread: ArrayLike,
    eta: float = 0,
    *,
    prevalence: float | None = None,
    anchor_se: float = 0,
    eta_slope: float = 0,
    estimator: str | None = None,
    measure: str = "risk",
    threshold: float | None = None,
    cov_type: str = "sandwich",
    n_boot: int = DEFAULT_N_BOOT,
    bias_correction: bool = False,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Bounds:
    """Find the worst and the best case when each person's eta may differ from the common one.

    The extreme offset is a step: ``spread`` up on one side of a cut in the prediction, and down on
    the other. The conditional-loss estimator finds the cut, and ``estimator`` is then fitted with
    it. Under poor overlap, another cut might take the augmented estimate further. The outcome must
    be binary or censored.

    Parameters
    ----------
    spread : float or sequence of float
        How far each person's eta may lie from the common one, either way. 0.5 lets odds ratios
        vary by a factor of 1.65.
    eta : float, default 0
        The common value.
    prevalence : float, optional
        In place of ``eta``: the population's prevalence, which every offset must then keep.
    anchor_se, eta_slope, estimator, measure, threshold, cov_type, n_boot, bias_correction
        As in `fit`.
    trim, n_folds, rng, n_jobs, progress
        As in `fit`.

    Returns
    -------
    Bounds

    See Also
    --------
    plot_contour : The estimate when eta varies in a line with the prediction.

    References
    ----------
    Tan. A distributional approach for causal inference using propensity scores. Journal of the
    American Statistical Association 2006;101:1619-1637.

    Examples
    --------
    >>> import tiltrisk
    >>> formula = "relapse ~ age + C(stage) + histology | s"
    >>> data = tiltrisk.datasets.load_wilms()
    >>> model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
    >>> model.bounds(0.5, measure="auc", estimator="conditional-loss").lower.round(2).tolist()
    [0.66]
    """
    common = None if finite_number("eta", eta) == 0 and prevalence is not None else eta
    anchor = None if prevalence is None else finite_number("prevalence", prevalence)
    request = Request(
        Tilts(eta=common, prevalence=anchor, anchor_se=anchor_se),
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
    spreads = read_spreads(spread, study_of(self))
    with computing(progress):
        return Bounds(Bounding(sets_of(self), measure, request), spreads)


def read_spreads(spread: ArrayLike, study: Study) -> Floats:
    """Read how far each person's eta may lie from the common one."""
    gap = study.facts.tilt_gap or 1.0
    spreads = require_moderate("spread", read_grid("spread", spread), gap)
    if (spreads < 0).any():
        raise InputError(
            f"spread is a distance, and cannot be negative; got {show(spreads[spreads < 0])}."
        )
    return spreads


class StepSearch:
    """The search for one measure at one eta or anchor, by the conditional-loss estimator."""

    def __init__(
        self, models: WorkingModels, measure: Measure, eta: Floats, anchor: Floats | None
    ) -> None:
        self.models, self.measure, self.eta, self.anchor = models, measure, eta, anchor
        self.estimator = Estimator(regression=True, odds=None, includes_source=models.study.nested)
        if anchor is not None:
            self.eta = reach_anchor(models, self.estimator, anchor)
        self.ranking = models.study.ranking
        self.at_start = self._evaluate(models)[1]

    def _evaluate(self, models: WorkingModels) -> tuple[float, Floats]:
        """Return the measure, and the derivative in the offset at each distinct h."""
        eta, study = self.eta, models.study
        if self.anchor is not None:
            eta = solve_eta(models, self.estimator, self.anchor, eta)
        population = population_at(models, self.estimator, eta)
        assert isinstance(population, BinaryPopulation)
        value = float(self.measure.value(population)[0])
        if not np.isfinite(value):
            raise EstimationError(
                "The measure has no value at the edge of this spread. Use a smaller one."
            )
        gradient, gain = self.measure.gradient(population), np.empty(study.n_rows)
        for rows in row_blocks(0, study.n_rows, 1):
            gain[rows] = combine(gradient, rows)[1][0]
        tilted = population.tilted_probability(slice(None))[0]
        pull = study.weights * tilted * (1 - tilted) * (1 - study.in_source)
        if self.anchor is not None:
            gain -= pull @ gain / pull.sum()
        # A value of h that only the source has takes the plain derivative of its rows.
        return value, self.ranking.sums(gain * (pull + 1e-12 * pull.mean()))

    def extreme(self, spread: float, direction: int) -> Floats:
        """Return each row's offset at the greatest value (direction 1) or the least (-1)."""
        starts = [self._signs(self.at_start, direction)]
        turns = np.flatnonzero(np.diff(starts[0]))
        if self.models.study.n_rows <= _MANY_ROWS and turns.size == 1:
            # The measure can have several peaks along the cut, so start on each side too.
            n_values = len(starts[0])
            for cut in (turns[0] // 2, (turns[0] + n_values - 1) // 2):
                starts.append(np.where(np.arange(n_values) <= cut, starts[0][0], starts[0][-1]))
        peaks = [self._climb(signs, spread, direction) for signs in starts]
        _, signs = max(peaks, key=lambda peak: peak[0])
        return spread * signs[self.ranking.group]

    def _signs(self, answer: Floats, direction: int) -> Floats:
        return np.where(answer > 0, 1.0, -1.0) * direction

    def _climb(self, signs: Floats, spread: float, direction: int) -> tuple[float, Floats]:
        """Follow the signs of the derivative, and return the height reached with its signs."""
        height, best = -np.inf, signs
        for _ in range(_MAX_PASSES):
            value, answer = self._evaluate(self.models.shifted(spread * signs[self.ranking.group]))
            gained = direction * value - height
            if gained > 0:
                height, best = direction * value, signs
            signs = self._signs(answer, direction)
            if gained <= _SETTLED or np.array_equal(signs, best):
                break
        return height, best


class Bounding:
    """Gives the findings at either bound for any spread. The request has one measure and eta."""

    def __init__(self, sets: Sequence[DataSet], measure: str, request: Request) -> None:
        sets[0].study.outcome.require_masses("bounds")
        sets[0].study.require_target_rows(
            "bounds", "Try some offsets of your own, with from_formula(eta_offset=)."
        )
        self.fitting = fitting = Fitting(list(sets), [measure], request)  # it returns to each often
        self.item = Item(measure)
        self.searches = [
            StepSearch(models, measures[self.item], fitting.grid, fitting.anchors)
            for models, measures in zip(fitting.models, fitting.measures, strict=True)
        ]
        # The plain fit's warnings are those of the working models, which the bounds share.
        self.plain = fitting.run()[self.item]

    def _analyses(self, spread: float, direction: int) -> Sequence[Analysis]:
        offsets = [search.extreme(spread, direction) for search in self.searches]
        return self.fitting.analyses(lambda k: self.fitting.analysis(k, offsets[k]))

    def value(self, spread: float, direction: int) -> float:
        """Return a bound alone, without its errors or any bias correction."""
        with computing():
            analyses = self._analyses(spread, direction)
            return float(np.mean([analysis.estimate(self.item)[0] for analysis in analyses]))

    def findings(self, spread: float, direction: int, quiet: bool = False) -> Findings:
        """Return the findings at the upper bound (direction 1) or the lower (-1)."""
        estimates, notes = self.plain.estimates, Notes(self.fitting.notes, quiet)
        notes.is_auto = self.fitting.notes.is_auto
        if spread > 0:
            with computing(progress=None):
                analyses = self._analyses(spread, direction)
                estimates = self.fitting.estimate(analyses, notes)[0][self.item]
            review.review_replicates(estimates, self.fitting.plan, notes)
            review.review_range(estimates, self.item, analyses[0].study, notes)

        return replace(self.plain, estimates=estimates, gmm=None, notes=tuple(notes))


class Bounds(Result):
    """The least and the greatest value of a measure, from `TiltRisk.bounds`. It prints as a table.

    Attributes
    ----------
    lower, upper, bse_lower, bse_upper : Series
        Each bound and its standard error, by spread.
    estimate : float
        The measure with one eta for everyone.
    notes : tuple of str
        The remarks and warnings that stand below the summary.
    """

    def __init__(self, refitter: Bounding, spread: Floats) -> None:
        self._gap = refitter.plain.model.tilt_gap or 1.0
        self._refitter, self._plain = refitter, refitter.plain
        self._sides = [[refitter.findings(s, direction) for s in spread] for direction in (-1, 1)]
        index = pd.Index(spread, name="spread")
        self.lower, self.upper = (
            pd.Series([f.estimates.estimate[0] for f in side], index, name=name)
            for name, side in zip(("lower", "upper"), self._sides, strict=True)
        )
        self.bse_lower, self.bse_upper = (
            pd.Series([f.estimates.covariance[0, 0] ** 0.5 for f in side], index, name=name)
            for name, side in zip(("se_lower", "se_upper"), self._sides, strict=True)
        )
        self.estimate = float(self._plain.estimates.estimate[0])
        notes = Notes(note for side in self._sides for f in side for note in f.notes)
        super().__init__([self._plain], notes)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return the interval from the lower bound's lower limit to the upper bound's upper limit.

        Parameters
        ----------
        alpha, method
            As in `TiltRiskResults.conf_int`.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, by spread.
        """
        limits = [
            [f.warned_limits(alpha, method)[0, j] for f in side]
            for j, side in enumerate(self._sides)
        ]
        return pd.DataFrame(np.transpose(limits), self.lower.index, ["lower", "upper"])

    def summary_frame(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        """Return the summary's numbers.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            Columns ``odds_ratio``, ``lower``, ``upper``, ``se_lower``, ``se_upper``, ``ci_lower``
            and ``ci_upper``, by spread.
        """
        index = self.lower.index
        ratio = pd.Series(np.exp(self._gap * index.to_numpy()), index, name="odds_ratio")
        parts = [ratio, self.lower, self.upper, self.bse_lower, self.bse_upper]
        return pd.concat([*parts, self.conf_int(alpha, method).add_prefix("ci_")], axis=1)

    def robustness_value(
        self, limit: float, alpha: float | None = None, *, method: str = "wald"
    ) -> float:
        """Find the smallest spread at which a bound reaches ``limit``.

        The spread is solved for, so it need not lie among the spreads that were asked for.

        Parameters
        ----------
        limit : float
            The value at which a decision would change.
        alpha : float, optional
            If given, the bound's confidence limit at that level must reach it, in place of the
            bound.
        method : str, default "wald"
            As in `conf_int`.

        Returns
        -------
        float
            The spread, on the scale of eta. It is 0 if the limit is reached already, and infinite
            if odds ratios of 3,000 either way do not reach it.
        """
        limit = finite_number("limit", limit)
        direction = 1 if limit > self.estimate else -1

        def shortfall(spread: float) -> float:
            if alpha is None and not self._plain.fit.bias_correction:
                return direction * (limit - self._refitter.value(spread, direction))
            found = self._refitter.findings(spread, direction, quiet=True)
            if alpha is None:
                return direction * (limit - found.estimates.estimate[0])
            return direction * (limit - found.whole_limits(alpha, method)[0, max(direction, 0)])

        low, high = 0.0, 0.25 / self._gap
        if shortfall(low) <= 0:
            return 0.0
        while shortfall(high) > 0:
            low, high = high, 2 * high
            if high * self._gap > _WIDEST:
                return np.inf
        return float(brentq(shortfall, low, high, xtol=1e-7))

    def sentence(self, limit: float | None = None) -> str:
        """Put the result in a sentence for a paper. It speaks of the bounds, not of their limits.

        Parameters
        ----------
        limit : float, optional
            The value at which a decision would change. By default the sentence gives the bound at
            the widest spread.

        Returns
        -------
        str
        """
        subject = f"The {in_sentence(self._plain.label)}"
        ideal = MEASURES[self._plain.fit.measure].ideal
        if limit is None:
            spread = self.lower.index.max()
            low, high = _outwards(self.lower[spread], floor), _outwards(self.upper[spread], ceil)
            claim = {"high": f"above {low}", "low": f"below {high}"}.get(
                ideal, f"between {low} and {high}"
            )
        else:
            spread = self.robustness_value(limit)
            written = f"{limit:.2f}" if round(limit, 2) == limit else f"{limit:g}"
            claim = f"{'below' if limit > self.estimate else 'above'} {written}"
        factor = np.exp(spread * self._gap)
        scale = 10 if factor >= 1.2 else 100
        factor = np.floor(factor * scale + 1e-6) / scale  # down, so that the sentence stays true
        if self._plain.fit.measure == "auc" and limit is None and self.lower[spread] < _NEAR_CHANCE:
            return (
                f"{subject} could be as low as {low}, where chance gives 0.5, if odds ratios vary "
                f"by a factor of {factor:g} either way."
            )
        if np.isinf(spread):
            return f"{subject} stays {claim} even if odds ratios vary a thousandfold either way."
        return (
            f"{subject} stays {claim} unless odds ratios vary by more than a factor of "
            f"{factor:g} either way."
        )

    def summary(
        self, alpha: float = 0.05, *, method: str = "wald", limit: float | None = None
    ) -> Summary:
        """Summarise the bounds, with a row for each spread, and end with `sentence`.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.
        limit : float, optional
            As in `sentence`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        plain, frame = self._plain, self.summary_frame(alpha, method=method)
        write = number_format(self.upper.to_numpy(), self.bse_upper.to_numpy())
        header = ["spread", "odds ratio", "lower", "upper", "se lower", "se upper"]
        header += limit_names(alpha)
        rows = [
            [
                label,
                f"{ratio:.2f}",
                *("none" if np.isnan(value) else write(value) for value in values),
            ]
            for label, (ratio, *values) in zip(
                grid_labels(frame.index.to_numpy()), frame.to_numpy(), strict=True
            )
        ]
        facts = describe(plain, alpha, method, False, [f for side in self._sides for f in side])
        where = f"{plain.index_name} = {plain.estimates.grid[0]:g}"
        facts.append(("With one eta", f"{write(self.estimate)}, at {where}"))
        meaning = (
            "Each person's eta may lie anywhere within the spread of the common one. The interval "
            "runs from the lower bound's lower limit to the upper bound's upper limit."
        )
        notes: list[Note | str] = [*explain(plain), meaning, *self._notes, self.sentence(limit)]
        title = f"Bounds on the {in_sentence(plain.label)} in {plain.population}"
        return summary_of(title, facts, [TextTable(header, rows)], notes)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        method: str = "wald",
        limit: float | None = None,
    ) -> Figure:
        """Draw both bounds and their interval against the spread, from 0.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha, method
            As in `conf_int`.
        limit : float, optional
            A value to draw, with its robustness value.

        Returns
        -------
        matplotlib.figure.Figure
        """
        findings, gap, frame = self._plain, self._gap, self.summary_frame(alpha, method=method)
        frame = frame[["lower", "upper", "ci_lower", "ci_upper"]].copy()
        frame.loc[0.0] = [self.estimate, self.estimate, *findings.limits(alpha, method)[0]]
        frame, spread = (
            frame.sort_index(),
            np.inf if limit is None else self.robustness_value(limit),
        )
        ax, x = axes_for(ax, (6.4, 5.0)), frame.index.to_numpy()
        band = ax.fill_between(x, frame["ci_lower"], frame["ci_upper"], color="0.9", linewidth=0)
        ax.fill_between(x, frame["lower"], frame["upper"], color="0.72", linewidth=0)
        for side, label in (("lower", "Worst and best case"), ("upper", None)):
            ax.plot(
                x, frame[side], color="black", marker="o", markersize=3, label=label, clip_on=False
            )
        if limit is not None:
            ax.axhline(
                limit, color="black", linestyle="-.", linewidth=0.8, label=f"Limit {limit:g}"
            )
            if spread <= x[-1]:
                ax.plot(spread, limit, "D", color="black", label=f"Robustness value {spread:.2g}")
        ax.margins(x=0)
        cut = keep_in_range(ax, findings.bounds, frame[["lower", "upper"]].to_numpy())
        band.set_label(f"{level(alpha)} interval{cut}")
        top = ax.secondary_xaxis(
            "top",
            functions=(
                lambda s: np.exp(np.multiply(gap, s)),
                lambda r: np.log(np.maximum(r, 1e-9)) / gap,
            ),
        )
        top.set_xlabel("Factor by which odds ratios may vary, either way")
        return finish(
            ax, f"Spread of {ETA} between people", measure_label(findings), findings.caveat
        )


def _outwards(value: float, rounding: Callable[[float], int]) -> str:
    """Round a bound away from the estimate, to two digits, so that the sentence stays true."""
    decimals = max(2, 1 - floor(log10(max(abs(value), 1e-4))))
    return f"{rounding(value * 10**decimals) / 10**decimals:.{decimals}f}"

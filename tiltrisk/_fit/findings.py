"""Everything that results report, as plain data.

The field names are the keys of the saved format. A change to them needs a new format version and
a migration in ``storage.py``.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats
from .._common.checks import choice, flag, fraction
from .._common.notes import Note, Notes, texts
from .._common.phrases import ETA, Coded, numbers, phrase
from .._diagnostics.follow_up import describe_follow_up
from .._display.summaries import Printable, capital, in_sentence
from .._estimation.facts import ModelFacts
from .._estimation.outcomes import Outcome, kind_of
from .._estimation.study import Study
from .._measures.catalogue import MEASURES, natural_range
from .._uncertainty.contrast import Contrast, Estimates
from .._uncertainty.intervals import (
    critical_value,
    limits_on_scale,
    percentile_limits,
    simultaneous_value,
    skew_corrected_multiples,
)
from ..exceptions import InputError, NotAvailableError
from ..gmm._results import GMMEstimates
from .origin import Origin

COV_TYPES = ["sandwich", "auto", "bootstrap", "jackknife"]
INTERVALS = ["wald", "transformed", "percentile", "skew-corrected"]

_RISKS = {
    "brier": "Brier score",
    "squared": "Mean squared error",
    "absolute": "Mean absolute error",
    "log": "Log loss",
    "poisson": "Mean Poisson deviance",
}

_UNBOUNDED = "log", "poisson"


class Interval(NamedTuple):
    """A lower and an upper limit."""

    lower: float
    upper: float


@dataclass(frozen=True)
class FitFacts:
    """A description of the fit. ``index`` is "eta", or the anchor: "prevalence" or "mean".

    ``group`` describes a subgroup, whose counts then stand in the model's facts.
    """

    estimator: str
    measure: str
    threshold: float | None
    difference: bool
    index: str
    anchor_se: float
    cov_type: str
    n_replicates: int
    seed: int
    bias_correction: bool
    n_folds: int | None
    trim: float | None
    eta_slope: float
    group: str | None

    def summarise(self, contrast: Contrast) -> Estimates:
        """Return one completed data set's estimates, with the errors that were asked for."""
        is_auto = self.cov_type == "auto"
        return contrast.summarise(self.bias_correction, self.anchor_se, is_auto, self.threshold)


@dataclass(frozen=True, eq=False)
class Findings:
    """The facts, the numbers and the notes of one fit.

    ``contrasts`` and ``origin`` lead back to the rows of each completed data set, and are not
    saved.
    """

    model: ModelFacts
    fit: FitFacts
    estimates: Estimates
    gmm: GMMEstimates | None
    notes: tuple[Note, ...]
    contrasts: Sequence[Contrast] = field(default=(), metadata={"saved": False})
    origin: Origin | None = field(default=None, metadata={"saved": False})

    def without_rows(self) -> "Findings":
        """Return the findings as plain data, which lead to no patient."""
        return replace(self, contrasts=(), origin=None)

    @property
    def index(self) -> pd.Index:
        """The grid, as the index of a table."""
        return pd.Index(self.estimates.grid.copy(), name=self.fit.index)

    @property
    def centre(self) -> int:
        """The place on the grid to lead with: nearest to 0, or the middle anchor."""
        grid = self.estimates.grid
        return int(
            np.abs(grid).argmin() if self.fit.index == "eta" else np.argsort(grid)[len(grid) // 2]
        )

    @property
    def kind(self) -> type[Outcome]:
        """The kind of outcome, which has the labels."""
        return kind_of(self.model.event, self.model.follow_up is not None)

    @property
    def mean_name(self) -> str:
        """The word for the outcome's mean."""
        return self.kind.mean_name(self.model)

    @property
    def population(self) -> str:
        """The words for the population that the estimates describe."""
        if self.model.design == "nested":
            return "the cohort"
        return "the sample" if self.model.is_ordinary else self.model.word("target", "the target")

    @property
    def source(self) -> str:
        """The words for the source."""
        return self.model.word("source", "the source")

    @property
    def caveat(self) -> str | None:
        """What a figure must say, lest a prediction that is taken to be right seem proved so."""
        if self.model.has_source:
            return None
        if self.fit.eta_slope:
            return "Not observed: each curve follows from its η, and from the slope of η"
        return "Assumed, not observed: η = 0 takes the prediction to be right"

    @property
    def place(self) -> str:
        """The population, with any subgroup."""
        return self.population + (f" ({self.fit.group})" if self.fit.group else "")

    @property
    def name(self) -> str:
        """The name of the measure, to begin a sentence."""
        if self.fit.measure == "risk":
            return _RISKS.get(self.model.loss, "Risk")
        is_mean = self.fit.measure == "prevalence"
        return capital(self.mean_name) if is_mean else MEASURES[self.fit.measure].label

    @property
    def label(self) -> str:
        """The measure's name, with any threshold or difference."""
        label = self.name + (
            "" if self.fit.threshold is None else f" at threshold {self.fit.threshold:g}"
        )
        return f"Difference in {in_sentence(label)}" if self.fit.difference else label

    @property
    def remarks(self) -> tuple[Note, ...]:
        """The notes, and one more if a long-tailed loss makes Wald intervals lopsided."""
        skewness = self.estimates.skewness
        largest = 0.0 if skewness is None else np.abs(skewness).max()
        if self.kind.has_masses or largest <= 0.15:
            return self.notes
        sentence = phrase(
            "The estimate's skewness reaches {largest:.2f}, because a few large losses weigh much "
            "in it. Wald intervals then cover too seldom{stop}",
            largest=largest,
            stop=Coded(";", "."),
        )
        if self.fit.measure != "risk":  # one sentence serves all the rows of a table
            sentence = phrase(
                "A few large outcomes make some estimates skewed, so their Wald intervals cover "
                "too seldom{stop}",
                stop=Coded(";", "."),
            )
        advice = "the results' conf_int(method='skew-corrected') does better."
        return *self.notes, Note(sentence, advice, "skewness")

    @property
    def index_name(self) -> str:
        """The word for what the grid holds."""
        return "eta" if self.fit.index == "eta" else self.mean_name

    @property
    def scale(self) -> str:
        """The scale of a transformed interval."""
        if self.fit.difference or (self.fit.measure == "risk" and self.model.loss not in _RISKS):
            return "none"
        if self.fit.measure == "risk":
            return "logit" if self.kind.has_masses and self.model.loss not in _UNBOUNDED else "log"
        return MEASURES[self.fit.measure].scale

    @property
    def bounds(self) -> tuple[float, float]:
        """The measure's natural range."""
        return natural_range(
            self.scale, np.inf if self.fit.difference else MEASURES[self.fit.measure].high
        )

    def standard_errors(self) -> dict[str, Floats]:
        """Return each kind of standard error that the fit has."""
        found = self.estimates
        replicates = "bootstrap" if self.fit.cov_type == "bootstrap" else "jackknife"
        kinds = [("sandwich", found.cov_sandwich), (replicates, found.cov_resampling)]
        kinds += [("auto", found.cov_auto)]
        return {kind: np.sqrt(cov.diagonal()) for kind, cov in kinds if cov is not None}

    def limits(self, alpha: float, method: str = "wald", simultaneous: bool = False) -> Floats:
        """Return the lower and the upper confidence limits, as two columns."""
        alpha, found = fraction("alpha", alpha), self.estimates
        simultaneous = flag("simultaneous", simultaneous)
        choice("method", method, INTERVALS)
        errors = np.sqrt(found.covariance.diagonal())
        if simultaneous and method not in ("wald", "transformed"):
            raise InputError(
                "Simultaneous bands come from the covariance: use method='wald' or 'transformed'."
            )
        if method == "percentile":
            if found.draws is None:
                raise InputError(
                    "Percentile intervals need a fit with cov_type='bootstrap'. Give fit() that."
                )
            return percentile_limits(found.draws, alpha, found.df)
        if method == "skew-corrected":
            if found.skewness is None:
                raise InputError(
                    "Skew-corrected intervals need a valid sandwich, and no strata or clusters. "
                    "Use fit(cov_type='bootstrap') with conf_int(method='percentile')."
                )
            multiples = skew_corrected_multiples(alpha, found.pooled_df, found.skewness)
            return found.estimate[:, None] + multiples * errors[:, None]
        df = found.df if found.pooled_df is None else found.pooled_df
        multiple = critical_value(alpha, df)
        if simultaneous:
            least = None if df is None else float(np.min(df))
            multiple = simultaneous_value(alpha, least, found.covariance)
        return limits_on_scale(found.estimate, multiple * errors, self._scale_of(method))

    def _scale_of(self, method: str) -> str:
        return self.scale if method == "transformed" else "none"

    def source_limits(self, alpha: float, method: str) -> Floats:
        """Return the limits of the source's estimate: transformed ones, or else Wald's.

        In an ordinary validation it is the estimate, and has every kind of interval.
        """
        found = self.estimates
        if self.model.is_ordinary:
            return self.limits(alpha, method)[0]
        se = np.nan if found.source_se is None else found.source_se
        half = critical_value(alpha, found.source_df) * np.array([se])
        return limits_on_scale(np.array([found.source_estimate]), half, self._scale_of(method))[0]

    def without_interval(self, limits: Floats) -> list[Note]:
        """Return the remark on estimates that have no transformed interval, if there are any."""
        absent = np.isnan(limits).any(axis=1)
        if not absent.any():
            return []
        sentence = phrase(
            "The {label}{group} lies at or beyond the edge of its range at {index} = {at}, so it "
            "has no transformed interval there.",
            label=in_sentence(self.label),
            group=f" ({self.fit.group})" if self.fit.group else "",
            index=ETA if self.fit.index == "eta" else self.fit.index,
            at=numbers(self.estimates.grid[absent]),
        )
        advice = "Use fit(estimator='targeted'), which stays in range, or conf_int(method='wald')."
        if self.is_fixed_at_edge(limits):
            advice = "No estimator can move it, since nobody lies on the other side."
        return [Note(sentence, advice, "no interval")]

    def is_fixed_at_edge(self, limits: Floats) -> bool:
        """Say whether the estimates that lack limits are exactly 0 or 1, and have no error."""
        found, places = self.estimates, np.isnan(limits).any(axis=1)
        gaps = np.abs(found.estimate[places, None] - np.array(self.bounds)).min(axis=1)
        return bool((gaps < 1e-9).all() and (found.covariance.diagonal()[places] < 1e-18).all())

    def beyond_range(self, limits: Floats) -> list[Note]:
        """Return the remark on Wald limits that leave the measure's range, if there are any."""
        low, high = self.bounds
        if self.scale == "none" or not ((limits < low - 1e-9) | (limits > high + 1e-9)).any():
            return []
        sentence = (
            f"An interval of the {in_sentence(self.name)} reaches beyond its possible values."
        )
        return [Note(sentence, "method='transformed' gives one that stays in range.", "option")]

    def rows(self, purpose: str) -> Sequence[Contrast]:
        """Return the contrasts, which saved results lack."""
        if not self.contrasts:
            raise NotAvailableError(
                f"{purpose} needs the rows of data, which saved results do not hold. Fit the "
                "model again where the data are."
            )
        return self.contrasts

    def data(self, purpose: str) -> Origin:
        """Return the data sets and the model, which saved results lack."""
        self.rows(purpose)
        if self.origin is None:
            raise NotAvailableError(
                f"{purpose} needs the data frame, which the results' pickle could not hold. Fit "
                "the model again."
            )
        return self.origin

    def whole_limits(self, alpha: float, method: str, simultaneous: bool = False) -> Floats:
        """Return the confidence limits, or raise an error if any limit does not exist."""
        limits = self.limits(alpha, method, simultaneous)
        for remark in self.without_interval(limits):
            raise InputError(remark.text)
        return limits

    def warned_limits(self, alpha: float, method: str, simultaneous: bool = False) -> Floats:
        """Return the confidence limits, with a warning if any limit does not exist."""
        limits = self.limits(alpha, method, simultaneous)
        Notes().keep(*(replace(note, is_warning=True) for note in self.without_interval(limits)))
        return limits


class Result(Printable):
    """A result that holds `Findings`, which other analyses read through `findings_in`."""

    def __init__(self, findings: Iterable[Findings], notes: Iterable[Note]) -> None:
        self._every, self._notes = list(findings), tuple(notes)
        self.notes = texts(self._notes)


def findings_in(result: Result) -> list[Findings]:
    """Return the findings behind a result."""
    return result._every  # noqa: SLF001


def notes_of(result: Result) -> tuple[Note, ...]:
    """Return a result's notes, with their kinds."""
    return result._notes  # noqa: SLF001


def facts_among(facts: ModelFacts, study: Study, members: Bools) -> ModelFacts:
    """Return the facts with the counts of a subgroup. Rows that were dropped stay everyone's."""
    outcome, source = study.outcome, members[study.source_rows]
    weights = outcome.weights * source
    censoring_model = facts.follow_up.censoring_model if facts.follow_up else None
    return replace(
        facts,
        n_source=int(source.sum()),
        n_target=facts.n_target if study.table else int(members[study.target_rows].sum()),
        n_events=None if facts.n_events is None else int(outcome.values[source].sum()),
        source_mean=float(np.average(outcome.values, weights=weights)) if weights.any() else np.nan,
        follow_up=describe_follow_up(outcome, censoring_model, source),
    )


def threshold_of(every: Iterable[Findings]) -> float | None:
    """Return the threshold of the first findings that have a threshold."""
    return next((f.fit.threshold for f in every if f.fit.threshold is not None), None)

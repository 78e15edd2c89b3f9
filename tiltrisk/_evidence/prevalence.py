"""A known prevalence as evidence: one more observation, of the logit of the target's mean risk."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from .._common.arrays import Floats, Ints, expit
from .._common.checks import count, finite_number, show
from .._common.notes import Notes
from .._diagnostics.overlap import effective_size
from .._diagnostics.own_patients import percent
from .._estimation.baselines import Baseline
from .._estimation.study import Study
from .._inputs.preparing import DataSet
from ..exceptions import InputError
from .posterior import Convex, Term
from .reference import Reference
from .registry import Counts, read_counts
from .term_record import TermRecord
from .tilt_regression import LogOdds, TiltRegression

REGIONAL_DRIFT = 0.4
_MOST_OWN_DRIFT = 0.25  # up to which a count is taken as the hospital's own
_MOST_SHOWN = 12
_MOST_DRIFT = 5.0
_EXACT = 1e-9  # the variance that stands for none
_BLOCK_CELLS = 2**23  # of the target's columns, which are held at once


class Observation(NamedTuple):
    """The logit of a prevalence, and its variance."""

    value: float
    variance: float

    @classmethod
    def pooled(cls, each: Sequence["Observation"]) -> "Observation":
        """Return the one observation that says as much as several."""
        values, variances = np.array(each).T
        precision = 1 / np.maximum(variances, _EXACT)
        return cls(float(np.average(values, weights=precision)), float(1 / precision.sum()))


@dataclass(frozen=True, eq=False)
class KnownPrevalence:
    """A known prevalence, standardised to the target. ``variance`` leaves out the drift."""

    share: float
    variance: float
    drift: float
    counts: Counts | None

    @property
    def observation(self) -> Observation:
        """The prevalence as a normal observation of the logit of the target's mean risk."""
        return Observation(float(logit(self.share)), self.variance + self.drift**2)

    @property
    def whose(self) -> str:
        """Whose prevalence the figure is taken to be, given the size of the drift."""
        if self.drift == 0:
            return "that of these very patients"
        return (
            "your own recent figure"
            if self.drift <= _MOST_OWN_DRIFT
            else "a region's or a country's"
        )

    @property
    def totals(self) -> tuple[int, int] | None:
        """The events and the people that were counted."""
        counts = self.counts
        return None if counts is None else (int(counts.events.sum()), int(counts.people.sum()))

    def repeats(self, other: "KnownPrevalence") -> bool:
        """Say whether two are one figure: the same counts, or a share that is the other rounded."""
        if self.totals is not None and other.totals is not None:
            return self.totals == other.totals
        shares = [
            [each.share, *([each.totals[0] / each.totals[1]] if each.totals else [])]
            for each in (self, other)
        ]
        return bool(np.isclose(np.c_[shares[0]], shares[1], rtol=0.01, atol=0).any())


def can_take_prevalence(study: Study) -> bool:
    """Say whether a model's eta can be learned from a prevalence."""
    return not study.nested and study.n_rows > study.n_source


def read_prevalence(
    given: Any, drift: Any, sets: Sequence[DataSet], notes: Notes
) -> KnownPrevalence:
    """Read a share, or standardise the given counts to the target's case mix."""
    study, drift = sets[0].study, finite_number("drift", drift)
    if study.nested:
        raise InputError(
            "In a nested design the prevalence is the whole cohort's, which the source's outcomes "
            "bound and are part of. Anchor a fit to it, with fit(prevalence=)."
        )
    if not 0 <= drift <= _MOST_DRIFT:
        raise InputError(
            f"drift is a standard deviation of log odds, from 0 to {_MOST_DRIFT:g}; got {drift:g}. "
            "Use 0 for these very patients, 0.1 for another year, and 0.4 for a region."
        )
    if isinstance(given, numbers.Number | str | np.ndarray | np.generic):
        return KnownPrevalence(_read_share(given), 0.0, drift, None)
    counts = read_counts(given, sets, notes)
    if study.facts.follow_up is not None and not counts.has_risks:
        notes.add(
            "The count's events over its people are taken as the risk by the horizon. If some "
            "were not followed that long, it is too low.",
            "Then give its Kaplan-Meier risk too, in a column 'prevalence'.",
        )
    size = effective_size(study.weights[study.target_rows])
    return KnownPrevalence(*_standardised(counts, size), drift, counts)


def _read_share(given: Any) -> float:
    share: Any = (
        given.item() if isinstance(given, np.ndarray | np.generic) and not given.ndim else given
    )
    is_number = isinstance(share, numbers.Real) and not isinstance(share, bool)
    if is_number and 0 < share < 1:
        return finite_number("prevalence", share)
    raise InputError(
        f"prevalence must be a share strictly between 0 and 1; got {show([given])}. Divide a "
        "percentage by 100, and a rate per 100,000 by that. Give counts as {'events': 212, 'n': "
        "5400}, and read a file with pandas first."
    )


def _standardised(counts: Counts, target_size: float) -> tuple[float, float]:
    """Return p = sum(f p_g), for the groups' shares f of the target, and its logit's variance.

    The variance has two parts: the groups' rates are estimated from their counts, and f from the
    target.
    """
    shares, risks = counts.shares, counts.risks
    # Under censoring a group is worth the people who would give its events at its risk.
    has_events = (counts.events > 0) & (risks > 0)
    sizes = np.where(has_events, counts.events / np.where(has_events, risks, 1), counts.people)
    # Half an event and half a non-event, shared among the groups, give each rate a variance.
    smoothed = (risks * sizes + 0.5 / len(risks)) / (sizes + 1 / len(risks))
    p = float(shares @ risks)
    if not 1e-12 < p < 1 - 1e-12:
        p = float(shares @ smoothed)
    of_rates = shares**2 @ (smoothed * (1 - smoothed) / sizes)
    of_case_mix = shares @ (risks - p) ** 2 / target_size
    return p, float((of_rates + of_case_mix) / (p * (1 - p)) ** 2)


class MeanRisk(Term):
    """A normal observation of the logit of the target's mean risk."""

    is_convex = False

    def __init__(self, regression: TiltRegression, observation: Observation) -> None:
        study, self._regression = regression.models.study, regression
        self._observation, step = observation, _BLOCK_CELLS // len(regression.start)
        self._blocks = [
            np.arange(first, min(first + step, study.n_rows))
            for first in range(study.n_source, study.n_rows, step)
        ]
        self._first = regression.log_odds(self._blocks[0], is_tilted=True)

    def _log_odds(self, block: int) -> LogOdds:
        return self._regression.log_odds(self._blocks[block], True) if block else self._first

    def expansion(self, near: Floats) -> tuple[float, Floats]:
        """Return the logit of the mean risk at the given coefficients, and its gradient in them."""
        cases, others, slopes = 0.0, 0.0, np.zeros_like(near)
        for block, rows in enumerate(self._blocks):
            log_odds, weights = self._log_odds(block), self._regression.models.study.weights[rows]
            risk = expit(log_odds.at(near))
            cases, others = cases + float(weights @ risk), others + float(weights @ (1 - risk))
            slopes += (weights * risk * (1 - risk)) @ log_odds.matrix
        return float(np.log(cases / others)), slopes * (1 / cases + 1 / others)

    def convex(self, near: Floats) -> Convex:
        """Return the term as a quadratic, by taking the logit of the mean risk as linear."""
        value, gradient = self.expansion(near)
        precision = 1 / max(self._observation.variance, _EXACT)
        goal = self._observation.value - value + gradient @ near
        return Convex.quadratic(
            precision * goal * gradient, precision * np.outer(gradient, gradient)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PrevalenceRecord(TermRecord):
    """A known prevalence, and the patients to whom it was standardised."""

    known: KnownPrevalence
    patients: Reference | None

    name = "the prevalence"
    saved_as = "prevalence"

    def _counted(self) -> str:
        """Give the share, with any counts and their groups."""
        counts, share = self.known.counts, _in_percent(self.known.share)
        if counts is None or self.known.totals is None:
            return f"a known prevalence of {share}"
        events, people = self.known.totals
        counted = f"a count of {count(events, 'event')} in {people:,} people"
        if len(counts.groups) == 1:
            return f"{counted}, a prevalence of {share}"
        return (
            f"{counted}, in {len(counts.groups):,} groups, standardised to a prevalence of {share} "
            "in these patients"
        )

    def described(self) -> str:
        """Name the known prevalence in full, after 'This was learned from'."""
        return (
            f"{self._counted()}, taken as {self.known.whose}, with a drift of {self.known.drift:g}"
        )

    def in_brief(self) -> str:
        """Name the known prevalence for a clinician."""
        share = f"a prevalence of {_in_percent(self.known.share)}"
        if self.known.totals is not None:
            share += " (from {:,} in {:,})".format(*self.known.totals)
        return f"{share}, taken as {self.known.whose}"

    def in_few_words(self) -> str:
        """Name the prevalence where the answer has no room for its numbers."""
        return f"a prevalence taken as {self.known.whose}"

    def observed(self) -> str:
        """Name the known prevalence for a paper's account of the data."""
        return self._counted()

    def caption(self) -> str:
        """Give the known prevalence and any counts in a sentence."""
        return (
            f"The level comes from {self.described()}: the standard deviation of its log odds "
            f"ratio against these patients.{self._if_regional()}"
        )

    def _if_regional(self) -> str:
        if self.known.drift > _MOST_OWN_DRIFT:
            return ""
        return (
            f" A region's or a country's figure needs a drift of about {REGIONAL_DRIFT:g}, or the "
            "verdict is too sure."
        )

    def method(self, verb: str, baseline: Baseline) -> str:
        """Say how the known prevalence was used, for the methods section of a paper."""
        counts, how = self.known.counts, ""
        if counts is not None and len(counts.groups) > 1:
            how = f", directly standardised by {' and '.join(counts.columns)},"
        return (
            f"We {verb} the prevalence{how} as a normal observation of the logit of the target's "
            f"mean risk, whose variance was that of any count plus a drift of {self.known.drift:g} "
            f"squared. That takes it as {self.known.whose.replace('your', 'the target’s')}."
        )

    def review_groups(self, data: DataSet, groups: Ints, notes: Notes) -> None:
        """Warn if a forecast's groups match the counted groups, whose own rates go unused."""
        counts, study = self.known.counts, data.study
        counted = None if counts is None or len(counts.groups) < 2 else counts.of_rows(data)
        if counts is None or counted is None:
            return
        own = groups[study.target_rows] + 1
        table = np.zeros((own.max() + 1, len(counts.groups)))
        np.add.at(table, (own, counted), study.weights[study.target_rows])
        if not (_tells(table) or _tells(table.T)):
            return
        rates = [
            f"{_in_percent(risk)} in {name}"
            for name, risk in zip(counts.names[:_MOST_SHOWN], counts.risks, strict=False)
        ]
        more = ", and others" if len(counts.names) > _MOST_SHOWN else ""
        notes.warn(
            f"The counts by {' and '.join(counts.columns)} set only the overall prevalence, so no "
            f"group's forecast uses its own rate. Those are {'; '.join(rates)}{more}.",
            f"To use one, build a model of that group with {study.facts.built_with('subset')}.",
            "unused rates",
        )


def _tells(table: Floats) -> bool:
    """Say whether a cross-table's row all but gives away its column (Goodman and Kruskal)."""
    errors_without = table.sum() - table.sum(axis=0).max()
    return bool(table.sum() - table.max(axis=1).sum() < 0.5 * errors_without)


def _in_percent(share: float) -> str:
    return f"{share:.1%}" if 0.01 <= share < 0.995 else percent(share)

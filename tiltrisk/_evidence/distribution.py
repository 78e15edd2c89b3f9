"""A distribution of the tilt: of eta, and of its slope in the logit of the prediction."""

import os
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import finite_number, fraction, show
from .._common.lazy import mapped
from .._common.notes import Note, Notes, texts
from .._common.phrases import Coded, Phrase, Wording, joined, number, phrase
from .._display.summaries import Printable, Summary, brief, limit_names, summary_of
from .._display.text_table import WIDTH, TextTable
from .._estimation.baselines import SOURCE, Baseline
from .._estimation.grid import slope_offset
from .._estimation.study import Study, UndefinedMeasure
from .._fit.describing import IS_ASSUMED
from .._fit.requests import Method
from .._fit.storage import save_record
from .._inputs.data_sets import Model, sets_of
from .._inputs.preparing import DataSet
from .._uncertainty.intervals import critical_value, quantile
from ..exceptions import InputError
from .informed_model import with_prior_of_groups
from .normal_tilt import NormalTilt
from .posterior import TiltEstimate
from .prevalence import can_take_prevalence
from .reference import Reference
from .term_record import TermRecord

_MOST_ETA, _MOST_SLOPE = 8.0, 3.0  # which a t with few degrees of freedom can exceed
_NOTICEABLE = 0.01  # a change of the centre, in log odds, that gets a note
_POINTS, _STRIDE = 4181, 2584  # a Fibonacci lattice


class Applied(NamedTuple):
    """A model's data sets with the outcome models that the given evidence leaves them.

    Where the evidence was fitted again for some groups, it has the ``tilt`` that it then gave, and
    any ``pilot`` that informed them. ``is_joint`` says that a joint fit is now the outcome model.
    """

    sets: Sequence[DataSet]
    tilt: TiltEstimate | None = None
    pilot: Study | None = None
    is_joint: bool = False


class Illustration(NamedTuple):
    """A figure of the given evidence: a function that draws it on ``ax=``, and its caption."""

    plot: Callable[..., Any]
    caption: str


class Update(NamedTuple):
    """What was learned of the target itself, for a table of the forecast before it and with it."""

    name: str
    caption: str
    prior: "EtaDistribution | None"


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """What a distribution rests on. This class is an assumption, and each kind has a subclass.

    Each kind describes itself, so no code outside this folder asks for the kind.
    ``tilt_scale`` is q(1) - q(0) where it was found, and ``numbers`` are the distribution's.
    ``baseline`` is what its eta is measured from, unless it may serve for either kind of model.
    ``reference`` is the prediction that it was measured against, if it holds for no other.
    ``doubts`` are the warnings that came with it.
    """

    sentence: Wording = "This was assumed, not estimated."
    tilt_scale: float = 1.0
    numbers: tuple[float | None, ...] = ()
    baseline: Baseline | None = None
    reference: Reference | None = None
    doubts: tuple[Note, ...] = ()

    moves_with_centre: ClassVar[bool] = False
    saved_as: ClassVar[str] = "assumption"

    def identity(self) -> tuple[Any, ...]:
        """Return what two distributions must share, beside their numbers, to be equal."""
        centre = None if self.reference is None else round(self.reference.centre, 6)
        return str(self.sentence), self.baseline, centre

    def recentred(self, reference: Reference, distance: float) -> "Evidence":
        """Return the same evidence, as it bears on patients whose centre lies further."""
        return replace(self, reference=reference)

    def applied_to(self, model: Model, method: Method, notes: Notes) -> Applied:
        """Return a model's data sets, with the outcome models that the evidence implies."""
        return Applied(mapped(with_prior_of_groups, sets_of(model)))

    def in_brief(self) -> str:
        """Name the evidence for a clinician, after 'All this rests on'."""
        return "an assumption, chosen by the analyst, of how much your patients differ"

    def in_few_words(self) -> str:
        """Name all of the evidence in a few words, as beside later evidence."""
        return "the analyst's assumption of how much populations differ"

    def methods(self) -> list[str]:
        """Describe the evidence step by step, for the methods section of a paper."""
        return ["The analyst chose that distribution."]

    def observed(self) -> str:
        """Name what was observed of the target's outcomes, for a paper; nothing, if nothing was."""
        return ""

    def n_outcomes(self) -> int:
        """Count the target's rows whose own outcomes the evidence has used."""
        return 0

    def monitored(self) -> tuple[TermRecord, ...]:
        """Return the records of the outcomes that reached the evidence through a monitor."""
        return ()

    def records(self) -> tuple[TermRecord, ...]:
        """Return the record of every pilot, prevalence and monitor behind the distribution."""
        return self.monitored()

    def pools_outcomes(self) -> bool:
        """Say whether the target's own outcomes were taken as one sample, whatever their dates."""
        return False

    def cheaper_than_outcomes(self, study: Study) -> str:
        """Name, for a clinician, any missing evidence that is easier to get than outcomes."""
        if not can_take_prevalence(study):
            return ""
        if study.facts.follow_up is not None:
            return f"a prevalence, as the risk by {study.facts.by_when} in your earlier patients,"
        return "a prevalence, such as last year's count,"

    def answers(self) -> tuple[str, ...]:
        """Return the kinds of note about a model that the evidence makes needless."""
        return ()

    def caveat(self) -> str | None:
        """Return what a figure must say, where the prediction is its own outcome model."""
        return "Assumed, not observed: no outcomes from this population went into it"

    def remarks(self, study: Study, ratio_range: Floats | None) -> list[Note]:
        """Return the notes that a forecast needs. ``ratio_range`` is the range of any O/E."""
        return []

    def remarks_on_line(self) -> list[Note]:
        """Return what a recalibration must say, which can follow only a straight line."""
        return []

    def illustrations(self) -> list[Illustration]:
        """Return the figures that show the evidence."""
        return []

    def update(self) -> Update | None:
        """Return what the evidence learned of the target itself, if anything."""
        return None


@dataclass(frozen=True, repr=False, eq=False)
class EtaDistribution(Printable):
    """What is believed of the target's tilt: a bivariate normal or t distribution.

    `SiteBenchmarks.new_site` and `TiltRisk.learn_eta` estimate one, and `TiltRisk.new_study` gives
    that for a separate study. For another site of one study, try ``sd=0.5, slope_sd=0.15``.

    Parameters
    ----------
    eta, sd : float
        The centre and the standard deviation of eta, a log odds ratio.
    slope, slope_sd : float, default 0
        The same for ``eta_slope``; see `TiltRisk.fit`. With no spread here, a forecast of the AUC
        or of the calibration slope is too narrow.
    correlation : float, default 0
        That of the two.
    df : float, optional
        The degrees of freedom of a t distribution, whose scales ``sd`` and ``slope_sd`` then are.

    Notes
    -----
    Two distributions are equal only if their evidence is. A learned one holds more than its six
    numbers, so typing those in again does not give the same forecast.

    Examples
    --------
    >>> import tiltrisk
    >>> tiltrisk.EtaDistribution(sd=0.5)
    With 95% probability the odds ratio of the outcome, at equal covariates, is 0.38 to 2.66 (eta
    -0.98 to 0.98), and the slope of eta is 0. This was assumed, not estimated.
    """

    eta: float = 0
    _: KW_ONLY
    sd: float
    slope: float = 0
    slope_sd: float = 0
    correlation: float = 0
    df: float | None = None
    _evidence: Evidence = field(default=Evidence(), compare=False)

    def __post_init__(self) -> None:
        for name in ("eta", "sd", "slope", "slope_sd", "correlation"):
            finite_number(name, getattr(self, name))
        if min(self.sd, self.slope_sd) < 0:
            raise InputError(
                f"sd and slope_sd are spreads, and cannot be negative; got {self.sd:g} and "
                f"{self.slope_sd:g}."
            )
        if abs(self.correlation) > 1:
            raise InputError(f"correlation must lie from -1 to 1; got {self.correlation:g}.")
        if self.df is not None and finite_number("df", self.df) < 1:
            raise InputError(f"df must be at least 1, or None for a normal; got {self.df:g}.")

    @property
    def origin(self) -> str:
        """str: a sentence that says where the distribution came from."""
        return str(evidence_of(self).sentence)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EtaDistribution):
            return NotImplemented
        has_same_evidence = evidence_of(self).identity() == evidence_of(other).identity()
        return _numbers(self) == _numbers(other) and has_same_evidence

    def __hash__(self) -> int:
        return hash(_numbers(self))

    @property
    def notes(self) -> tuple[str, ...]:
        """Tuple of str: the warnings that came with its evidence."""
        return texts(evidence_of(self).doubts)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the centre, the spread and the central interval of eta and of its slope.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that a value lies outside its interval.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``sd``, ``lower`` and ``upper``.
        """
        lower, upper = middle_range(self, fraction("alpha", alpha)).T
        columns = {"estimate": [self.eta, self.slope], "sd": [self.sd, self.slope_sd]}
        return pd.DataFrame(
            columns | {"lower": lower, "upper": upper}, ["eta", "slope"], dtype=float
        )

    def summary(self) -> Summary:
        """Describe the distribution: as prose in a terminal, and elsewhere with a table too.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        prose = str(in_words(self, self._evidence.tilt_scale, self._evidence.baseline or SOURCE))
        rows = [
            [name, *map(brief, numbers)] for name, *numbers in self.summary_frame().itertuples()
        ]
        grid = TextTable(["", "centre", "sd", *limit_names(0.05)], rows, label=0)
        facts = [
            (
                "Distribution",
                "normal" if self.df is None else f"t, on {self.df:g} degrees of freedom",
            ),
            ("Correlation", f"{self.correlation:.2f}"),
        ]
        return summary_of(
            "The distribution of the tilt", facts, [grid], [prose], textwrap.fill(prose, WIDTH)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the distribution and its evidence as JSON, with no patient rows and no ids.

        On the same data the loaded distribution gives the same forecast. As a prior it cannot
        recognise people: it drops an identical pilot, and warns of any other.

        Parameters
        ----------
        path : str or path
            Where to write. `tiltrisk.load_results` reads it back. A failure leaves any earlier
            file whole.
        """
        save_record("distribution", resting_on(evidence_of(self), self), path)


def _numbers(of: EtaDistribution) -> tuple[float | None, ...]:
    return of.eta, of.sd, of.slope, of.slope_sd, of.correlation, of.df


def resting_on(evidence: Evidence, distribution: EtaDistribution) -> EtaDistribution:
    """Return a distribution with the record of where it came from."""
    return replace(distribution, _evidence=replace(evidence, numbers=_numbers(distribution)))


def evidence_of(distribution: EtaDistribution) -> Evidence:
    """Return what a distribution rests on. A copy with other numbers is an assumption."""
    evidence = distribution._evidence  # noqa: SLF001
    return evidence if evidence.numbers == _numbers(distribution) else Evidence()


def from_moments(mean: Floats, covariance: Floats, df: float | None = None) -> EtaDistribution:
    """Return the distribution of eta and its slope that has the given mean and covariance."""
    eta, slope = mean.tolist()
    sd, slope_sd = np.sqrt(np.maximum(covariance.diagonal(), 0)).tolist()
    correlation = float(np.clip(covariance[0, 1] / (sd * slope_sd or 1), -1, 1))
    return EtaDistribution(
        eta, sd=sd, slope=slope, slope_sd=slope_sd, correlation=correlation, df=df
    )


def as_normal(of: EtaDistribution) -> NormalTilt:
    """Return the normal distribution with the same 95% intervals."""
    scales = np.ptp(middle_range(of), axis=1) / 2 / critical_value(0.05, None)
    root = np.array([[1, 0], [of.correlation, (1 - of.correlation**2) ** 0.5]])
    return NormalTilt(np.array([of.eta, of.slope]), scales[:, None] * root)


def require_distribution(option: str, value: Any) -> EtaDistribution:
    """Return ``value``, or raise an error if it is not an `EtaDistribution`."""
    if not isinstance(value, EtaDistribution):
        raise InputError(
            f"{option} must be an EtaDistribution, such as new_study(), benchmark_sites(column, "
            "slope=True).new_site() or tiltrisk.EtaDistribution(sd=0.5, slope_sd=0.15); got "
            f"{show([value])}. For a fixed eta, use fit()."
        )
    return value


def as_distribution(eta: Any) -> EtaDistribution:
    """Return a distribution, or a number as one without spread."""
    return eta if isinstance(eta, EtaDistribution) else EtaDistribution(eta, sd=0)


def middle_range(of: EtaDistribution, alpha: float = 0.05) -> Floats:
    """Return the central intervals of eta and of the slope, as two rows."""
    half = critical_value(alpha, of.df) * np.array([-1, 1])
    return np.array([of.eta + of.sd * half, of.slope + of.slope_sd * half])


def in_words(of: EtaDistribution, tilt_scale: float, baseline: Baseline) -> Phrase:
    """Describe a distribution, and where it came from."""
    eta, slope = middle_range(of)
    return phrase(
        "With 95% probability the odds ratio of the outcome, {against}, is {ratios} ({eta} "
        "{etas}), and the slope of {eta} is {slopes}. {origin}{assumed}",
        against=baseline.held_equal,
        assumed="" if baseline == SOURCE else joined(["", IS_ASSUMED]),
        ratios=_span(np.exp(np.clip(tilt_scale * eta, -99, 99))),
        etas=_span(eta),
        slopes=_span(slope),
        origin=evidence_of(of).sentence,
    )


def _span(ends: Floats) -> Phrase | Coded:
    if ends[0] == ends[1]:
        return number(ends[0] + 0, ".3g")
    specs = [".1g" if 0 < abs(end) < 0.01 or end >= 1e3 else ".2f" for end in ends]
    return joined(map(number, ends, specs), " to ")


def clipped(tilts: Floats, tilt_scale: float) -> Floats:
    """Keep a row of values of eta, and one of slopes, within what can be fitted."""
    most = np.array([[_MOST_ETA], [_MOST_SLOPE]]) / tilt_scale
    return np.clip(tilts, -most, most)


def require_usable_slope(of: EtaDistribution, study: Study) -> None:
    """Refuse a distribution's slope where there is no logit of a risk for it to act on."""
    study.require_target_rows("A slope of eta", "Give the distribution no slope.")
    try:
        slope_offset(study, of.slope)
    except UndefinedMeasure as error:
        advice = "Or give a distribution without a slope, such as EtaDistribution(sd=1)."
        raise UndefinedMeasure(f"{error} {advice}") from None


def review_reach(of: EtaDistribution, tilt_scale: float, notes: Notes) -> None:
    """Refuse a centre beyond what can be fitted, and say if the middle 95% reaches beyond it."""
    limits = phrase(
        "{eta} is held within {most:g} of 0, and its slope within {most_slope:g}",
        most=_MOST_ETA / tilt_scale,
        most_slope=_MOST_SLOPE / tilt_scale,
    )
    centre, ends = np.array([[of.eta], [of.slope]]), middle_range(of)
    if (clipped(centre, tilt_scale) != centre).any():
        raise InputError(
            f"The distribution's centre, an eta of {of.eta:g} with a slope of {of.slope:g}, is "
            f"beyond the limit: {limits}. Both are on the scale of log odds. For one such tilt, "
            "use fit()."
        )
    if (clipped(ends, tilt_scale) != ends).any():
        notes.warn(
            phrase(
                "The distribution reaches beyond what can be fitted: {limits}. The forecast's ends "
                "are therefore too near.",
                limits=limits,
            ),
            "Use a narrower distribution.",
            "held",
        )


def in_patients_of(
    sets: Sequence[DataSet], of: EtaDistribution, notes: Notes, role: str = "distribution"
) -> EtaDistribution:
    """Return a distribution as it bears on a model's target, and warn if it was made for another.

    A slope that was learned about the centre m still turns about it. So in patients whose own
    centre is m', the same line has the level eta' = eta + k (m' - m). A note on that calls the
    distribution by its ``role``, since a prior's note is printed beside the posterior.
    """
    evidence = evidence_of(of)
    if evidence.baseline not in (None, sets[0].study.facts.baseline):
        notes.warn(
            "The distribution was made for a model that measures the tilt from another starting "
            "point: one from a study's own outcomes, and one from the prediction. The two agree "
            "only if the prediction was calibrated in that study.",
            "Make the distribution with this model.",
            "reference",
        )
    here = None if evidence.reference is None else Reference.of(sets[0])
    if evidence.reference is None or here is None:
        return of
    if not here.has_prediction_of(evidence.reference):
        _warn_of_other_prediction(evidence.reference, notes)
        return of
    distance = here.distance_from(evidence.reference) if evidence.moves_with_centre else 0.0
    if not distance:
        return of
    shear, cross = np.array([[1, distance], [0, 1]]), of.correlation * of.sd * of.slope_sd
    covariance = shear @ np.array([[of.sd**2, cross], [cross, of.slope_sd**2]]) @ shear.T
    moved = from_moments(shear @ np.array([of.eta, of.slope]), covariance, of.df)
    if abs(distance) > _NOTICEABLE:
        sentence = phrase(
            "The {role} was learned in other patients, whose mean predicted log odds were "
            "{distance:.2f} {side}. Its slope still turns about their centre, which makes {eta} "
            "{moved} here.",
            role=role,
            distance=abs(distance),
            side="lower" if distance > 0 else "higher",
            moved=number(moved.eta, ".2f"),
        )
        notes.add(sentence, kind="reference")
    return resting_on(evidence.recentred(here, distance), moved)


def _warn_of_other_prediction(earlier: Reference, notes: Notes) -> None:
    notes.warn(
        phrase(
            "The distribution was made for another prediction{which}. It says how far that one was "
            "off, so here it may correct what is already right.",
            which=Coded(f" ({show([earlier.prediction])}, as it then was)", ""),
        ),
        "Make the distribution with this model.",
        "reference",
    )


def even_points(of: EtaDistribution) -> Floats:
    """Return equally likely values of eta and of the slope, as two rows, without randomness."""
    places = np.arange(_POINTS)
    first, second = (places + 0.5) / _POINTS, (places * _STRIDE % _POINTS + 0.5) / _POINTS
    if of.df is None:
        first, second = quantile(first, None), quantile(second, None)
    else:  # given the first, the second is a t with one more degree of freedom
        first = quantile(first, of.df)
        second = quantile(second, of.df + 1) * np.sqrt((of.df + first**2) / (of.df + 1))
    second = of.correlation * first + (1 - of.correlation**2) ** 0.5 * second
    return np.array([of.eta + of.sd * first, of.slope + of.slope_sd * second])

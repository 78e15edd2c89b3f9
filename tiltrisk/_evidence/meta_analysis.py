"""The tilts of some sites, and what they say of a new one: a table and a forest plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import count, fraction
from .._common.notes import Note, texts
from .._common.phrases import Wording, joined
from .._display.canvas import ETA, Axes, Figure, finish_panels, forest, panels_for
from .._display.summaries import Printable, Summary, level, limit_names, summary_of
from .._display.text_table import TextTable
from .._estimation.baselines import SOURCE
from .._estimation.facts import ModelFacts
from .._fit.findings import Interval
from .._uncertainty.intervals import critical_value
from ..exceptions import EstimationError
from .distribution import (
    EtaDistribution,
    Evidence,
    Illustration,
    evidence_of,
    middle_range,
    resting_on,
)
from .priors import Normal
from .random_effects import PauleMandel, paule_mandel
from .reference import Reference

_OF_THE_SPREAD = "left out", "one outcome", "units"  # the kinds of note that a forecast repeats


class Members(NamedTuple):
    """The words for one benchmarked site, for several, and for what eta is measured against."""

    one: str
    several: str
    against: str
    title: str
    meaning: Wording
    origin: Wording


class SiteTilts(NamedTuple):
    """The sites' names, and a row for each: eta and its error, then any slope and its error."""

    names: tuple[str, ...]
    numbers: Floats

    @classmethod
    def of(cls, tilts: pd.DataFrame) -> "SiteTilts":
        """Return the tilts of a table of sites, in the order of eta."""
        tilts = tilts.sort_values("eta").filter(["eta", "se", "slope", "slope_se"])
        return cls(tuple(map(str, tilts.index)), tilts.to_numpy(float))


@dataclass(frozen=True, eq=False, kw_only=True)
class OtherSites(Evidence):
    """The tilts of ``size`` sites or studies."""

    tilts: SiteTilts
    members: Members
    size: int
    has_slope: bool

    saved_as = "other sites"

    def in_brief(self) -> str:
        """Name the evidence for a clinician, after 'All this rests on'."""
        return count(self.size, (self.baseline or SOURCE).other_population)

    def in_few_words(self) -> str:
        """Name the evidence in a few words, to stand after later evidence."""
        return self.in_brief()

    def methods(self) -> list[str]:
        """Describe the evidence step by step, for the methods section of a paper."""
        origin = (
            f"We turned {count(self.size, 'published validation')} into values of η and its "
            "slope, taking the logit of the prediction as normal in each,"
        )
        if self.baseline == SOURCE:
            parts = "η and its slope" if self.has_slope else "η"
            origin = f"We estimated {parts} in each of {self.size} sites against the others,"
        return [
            f"{origin} and predicted a new site's from a random-effects model with a log-normal "
            "prior on the spread."
        ]

    def illustrations(self) -> list[Illustration]:
        """Return the forest plot."""
        caption = (
            f"How each {self.members.one} differed from {self.members.against}. To the right of 0 "
            "the outcome was more frequent than expected. The shaded range is what to expect of a "
            "new site like them."
        )
        return [Illustration(self.plot, caption)]

    def plot(self, ax: Axes | Sequence[Axes] | None = None, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of eta and of any slope, over the range for a new site."""
        labels = [f"{ETA} (log odds ratio against {self.members.against})", f"Slope of {ETA}"]
        z, (names, numbers) = critical_value(alpha, None), self.tilts
        axes = panels_for(ax, 1 + self.has_slope, (3.9, min(1 + 0.2 * self.size, 30)))
        for part, (panel, label) in enumerate(zip(axes, labels, strict=False)):
            value, half = numbers[:, 2 * part], z * numbers[:, 2 * part + 1]
            intervals = np.column_stack([value, value - half, value + half])
            forest(panel, names, intervals, f"{level(alpha)} interval")
            centre, sd = np.array(self.numbers[2 * part : 2 * part + 2], dtype=float)
            new = centre - z * sd, centre + z * sd
            panel.axvspan(*new, color="0.92", zorder=0, label=f"A new site, {level(alpha)}")
            panel.axvline(0, color="0.3", linestyle=":", linewidth=1)
            panel.set_xlabel(label)
        return finish_panels(axes)


class SiteBenchmarks(Printable):
    """Each site's tilt, from `TiltRisk.benchmark_sites` or `benchmark_studies`.

    It prints as a table. Of published studies, what one could not inform is NaN.

    Attributes
    ----------
    eta : Series
        Each site's eta.
    bse : Series
        Its standard error.
    mean, tau : float
        The mean of eta, and its standard deviation between sites, by Paule and Mandel's method.
        They are for comparison with a usual meta-analysis; `new_site` does not use them.
    notes : tuple of str
        Remarks, such as the sites that were left out.
    """

    def __init__(
        self,
        tilts: pd.DataFrame,
        new_eta: Normal,
        new_slope: Normal,
        members: Members,
        facts: ModelFacts,
        notes: Sequence[Note],
        reference: Reference | None = None,
    ) -> None:
        self._tilts, self._members, self._facts, self._notes = tilts, members, facts, tuple(notes)
        self.eta, self.bse, self.notes = tilts["eta"].copy(), tilts["se"].copy(), texts(notes)
        self._usual = PauleMandel(np.nan, np.nan, np.nan)
        if self.eta.notna().any():
            self._usual = paule_mandel(
                self.eta.dropna().to_numpy(), self.bse.dropna().to_numpy() ** 2
            )
        self.mean, self.tau = self._usual.mean, self._usual.tau
        sentences = [members.origin, *(n.wording for n in notes if n.kind in _OF_THE_SPREAD)]
        evidence = OtherSites(
            sentence=joined(sentences),
            tilt_scale=facts.tilt_gap or 1.0,
            baseline=facts.baseline,
            reference=reference,
            doubts=tuple(note for note in notes if note.is_warning),
            tilts=SiteTilts.of(tilts),
            members=members,
            size=len(tilts),
            has_slope="slope" in tilts,
        )
        new = EtaDistribution(
            new_eta.mean, sd=new_eta.sd, slope=new_slope.mean, slope_sd=new_slope.sd
        )
        self._new = resting_on(evidence, new)

    def new_site(self) -> EtaDistribution:
        """Return the distribution of the tilt of a new site that is like these, for a forecast.

        The spread between sites has a log-normal prior, so it is never 0, and two sites are enough.

        Returns
        -------
        EtaDistribution
        """
        return self._new

    def prediction_interval(self, alpha: float = 0.05) -> Interval:
        """Return a usual meta-analysis's interval for a new site's eta, as R's metafor gives it.

        The interval is that of Higgins, Thompson and Spiegelhalter (2009), from `mean` and `tau`,
        and needs three sites. Forecasts, the summary and the plot use `new_site` instead.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus its level.

        Returns
        -------
        lower, upper : float
        """
        alpha, df = fraction("alpha", alpha), self.eta.count() - 2
        if df < 1:
            raise EstimationError(
                f"There is an eta for {count(self.eta.count(), self._members.one)}, and this "
                "prediction interval needs at least 3. Use new_site()."
            )
        half = float(critical_value(alpha, df)) * self._usual.scale
        return Interval(self.mean - half, self.mean + half)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each site.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the Wald intervals.

        Returns
        -------
        DataFrame
            Columns ``rows``, ``events``, ``eta``, ``se``, any ``slope`` and ``slope_se``, and
            eta's ``ci_lower`` and ``ci_upper``.
        """
        half = critical_value(fraction("alpha", alpha), None) * self.bse
        return self._tilts.assign(ci_lower=self.eta - half, ci_upper=self.eta + half)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the sites, and give the range for a new one.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame, members = self.summary_frame(alpha), self._members
        eta, slope = middle_range(self._new, alpha)
        shown = ["eta", "se", "ci_lower", "ci_upper"]
        header = [str(frame.index.name), "rows", "events", "eta", "std err", *limit_names(alpha)]
        new = "eta from {:.3f} to {:.3f}".format(*eta)
        if "slope" in frame:
            shown, header = [*shown, "slope", "slope_se"], [*header, "slope", "std err"]
            new += ", and its slope from {:.3f} to {:.3f}".format(*slope)
        rows = [
            [str(name), f"{n_rows:,}", f"{n_events:,}", *map(_cell, values)]
            for name, n_rows, n_events, *values in frame[["rows", "events", *shown]].itertuples()
        ]
        facts = [("Formula", self._facts.formula)]
        if not self._facts.has_source:
            facts = [("Prediction", self._facts.word("prediction", self._facts.prediction))]
        if self.eta.count() > 1:
            spread = f"a standard deviation of {self.tau:.3f} between {members.several}"
            facts.append(
                ("Mean eta", f"{np.round(self.mean, 3) + 0:.3f}, with {spread} (Paule-Mandel)")
            )
        facts.append(("A new site", f"{new} ({level(alpha)} prediction interval)"))
        grid = TextTable(header, rows, label=0, label_width=18)
        return summary_of(members.title, facts, [grid], [str(members.meaning), *self._notes])

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of eta and of any slope, over the range for a new site.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; two of them with a slope.
        alpha
            As in `summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        evidence = evidence_of(self._new)
        assert isinstance(evidence, OtherSites)
        return evidence.plot(ax, fraction("alpha", alpha))


def _cell(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"

"""A forecast's result: its table, its chances, its figures, and the difference of two."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.checks import choice, finite_number, fraction
from .._common.notes import Note, Notes
from .._common.phrases import Phrase, phrase
from .._common.workers import computing
from .._display.canvas import Axes, Figure, finish_panels, literal, panels_for, wrapped
from .._display.summaries import (
    Summary,
    brief,
    in_percent,
    level,
    limit_names,
    summary_of,
)
from .._display.text_table import TextTable
from .._estimation.facts import ModelFacts
from .._evidence.distribution import EtaDistribution, evidence_of, resting_on
from .._fit.describing import describe
from .._fit.findings import Findings, Result, findings_in
from .._fit.storage import save_record
from ..exceptions import InputError, NotAvailableError
from .band_plots import draw_calibration_band, draw_decision_band
from .bands import Bands, StoredBands
from .group_fits import GroupFits, differences
from .mixture import Distribution
from .sample_size import EVENTS_TO_PLAN_FOR
from .tilted_fits import TiltedFits
from .tilted_sets import TiltedSets

_FEWEST_EXPECTED_EVENTS = 4  # that a validation expects; it then sees none about 2% of the time


@dataclass(frozen=True, eq=False)
class ForecastRecord:
    """A forecast as plain data, which is what is saved of it.

    ``shown`` are the fits of the printed measures at the distribution's centre. ``least_alpha`` is
    the smallest tail that the tilts can tell. ``curves`` are filled in when it is saved.
    """

    eta: EtaDistribution
    n: float | None
    threshold: float | None
    mixtures: dict[str, Distribution]
    shown: dict[str, Findings]
    distribution_in_words: Phrase
    least_alpha: float
    notes: tuple[Note, ...]
    curves: StoredBands

    @classmethod
    def of(
        cls, fits: TiltedFits, mixtures: dict[str, Distribution], n: float | None = None
    ) -> ForecastRecord:
        """Return the record of the fits' mixtures, with the notes that a forecast needs."""
        tilted = fits.tilted
        shown = {
            name: fits.findings[name].without_rows() for name in tilted.names if name in mixtures
        }
        notes = Notes(fits.notes, tilted.fitting.notes.quiet)
        notes.keep(*notes_on_distribution(tilted, mixtures.get("observed_expected")))
        if n is not None:
            _review_validation(n, next(iter(shown.values())), notes)
        return cls(
            eta=tilted.given,
            n=n,
            threshold=tilted.threshold,
            mixtures=mixtures,
            shown=shown,
            distribution_in_words=tilted.in_words,
            least_alpha=tilted.grid.least_alpha if tilted.eta.sd or tilted.eta.slope_sd else 0.0,
            notes=tuple(notes),
            curves=StoredBands({}),
        )


class Forecast(Result):
    """What to expect of each measure, from `TiltRisk.forecast`. It prints as a table.

    Attributes
    ----------
    eta : EtaDistribution
        The distribution on which it rests.
    n : float or None
        The size of the validation whose result is forecast; None for the population's value.
    notes : tuple of str
        The remarks and warnings that stand below the summary.
    """

    def __init__(self, record: ForecastRecord, bands: Bands | None) -> None:
        # Only ``bands`` lead to the rows. A loaded forecast and a backtest's have none.
        self._record, self._bands = record, bands or record.curves
        self.eta, self.n, self._threshold = record.eta, record.n, record.threshold
        self._mixtures, self._shown = record.mixtures, record.shown
        super().__init__(record.shown.values(), record.notes)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's numbers.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that the value lies outside its interval.

        Returns
        -------
        DataFrame
            By measure: its value in the ``source``, the forecast's median as ``estimate``, and
            ``lower`` and ``upper``.
        """
        shares = 0.5, self._checked(alpha) / 2, 1 - alpha / 2
        rows = [
            [each.estimates.source_estimate, *self._mixtures[name].quantiles(shares)]
            for name, each in self._shown.items()
        ]
        return pd.DataFrame(
            rows, pd.Index(self._shown, name="measure"), ["source", "estimate", "lower", "upper"]
        )

    def probability(
        self, measure: str, *, above: float | None = None, below: float | None = None
    ) -> float:
        """Return the chance that a measure lies above one value, below another, or between them.

        Parameters
        ----------
        measure : str
            One of the forecast's; with a threshold, also "net_benefit_gain".
        above, below : float, optional
            At least one of them.

        Returns
        -------
        float
        """
        mixture = self._mixtures[choice("measure", measure, self._mixtures)]
        low = -np.inf if above is None else finite_number("above", above)
        high = np.inf if below is None else finite_number("below", below)
        if (above is None and below is None) or low >= high:
            raise InputError("Give above=, below=, or both with above as the smaller.")
        return max(mixture.below(high) - mixture.up_to(low), 0.0)

    def compare(self, other: Forecast, *, alpha: float = 0.05) -> pd.DataFrame:
        """Forecast the difference between two groups: this one, less the other.

        The groups share the population's tilt, so the difference can be surer than their two ranges
        suggest, or less.

        Parameters
        ----------
        other : Forecast
            Another group of the same call of ``forecast(by=)``.
        alpha
            As in `summary_frame`.

        Returns
        -------
        DataFrame
            By measure that both have: the median as ``estimate``, and ``lower`` and ``upper``.
        """
        shares = 0.5, self._checked(alpha) / 2, 1 - alpha / 2
        if any(isinstance(getattr(each, "_bands", None), StoredBands) for each in (self, other)):
            raise NotAvailableError(
                "compare needs the rows of data, which a saved forecast does not hold. Make both "
                "forecasts again, in one call of forecast(by=)."
            )
        own, theirs = self._group, other._group if isinstance(other, Forecast) else None
        if own is None or theirs is None or own.tilted is not theirs.tilted or own is theirs:
            raise InputError(
                "compare needs two different groups from one call of forecast(by=), as in "
                "groups['female'].compare(groups['male']). Only those have a joint distribution."
            )
        names = [name for name in self._shown if name in other._shown]
        # The draws are made in one order, so that the reverse comparison is the exact negative.
        order = 1 if own.number < theirs.number else -1
        with computing():
            mixtures = [self._mixtures, other._mixtures][::order]
            draws = differences([own, theirs][::order], mixtures, names)
        rows = [np.quantile(order * draws[name], shares) for name in names]
        return pd.DataFrame(rows, pd.Index(names, name="measure"), ["estimate", "lower", "upper"])

    @property
    def _group(self) -> GroupFits | None:
        fits = self._bands.fits if isinstance(self._bands, Bands) else None
        return fits if isinstance(fits, GroupFits) else None

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate each measure's median and interval.

        Parameters
        ----------
        alpha
            As in `summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        every, frame = list(self._shown.values()), self.summary_frame(alpha)
        first = every[0]
        rows = [[f.label, *map(brief, row)] for f, row in zip(every, frame.to_numpy(), strict=True)]
        header = ["", first.model.word("source"), "median", *limit_names(alpha)]
        if not first.model.has_source:
            header, rows = ["", *header[2:]], [[name, *cells] for name, _, *cells in rows]
        grid = TextTable(header, rows, label=0)
        in_words = self._record.distribution_in_words
        caveat = f"The forecast is only as good as the distribution of eta. {in_words}"
        verdict = []
        if "net_benefit_gain" in self._mixtures:
            chance = in_percent(self.probability("net_benefit_gain", above=0))
            verdict = [
                "The chance that the model beats both treating all and treating none, at the "
                f"threshold {self._threshold:g}, is {chance}."
            ]
        title = f"Forecast of performance in {first.place}"
        facts = facts_of(every, alpha, self.n)
        return summary_of(title, facts, [grid], [caveat, *self._notes, *verdict])

    def plot(self, ax: Sequence[Axes] | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw each measure's distribution, with its interval and the source's value.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            One for each measure.
        alpha
            As in `summary_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self.summary_frame(alpha)
        axes = panels_for(ax, len(frame), (2.7, 2.0))
        for panel, (name, source, median, lower, upper) in zip(
            axes, frame.itertuples(), strict=True
        ):
            mixture = self._mixtures[name]
            first, last = mixture.quantiles([alpha / 8, 1 - alpha / 8])
            if first == last:  # a point
                first, last = first - 0.01, last + 0.01
            edges = np.linspace(first, last, 61)
            x, height = (edges[1:] + edges[:-1]) / 2, np.diff([mixture.below(e) for e in edges])
            inside = np.linspace(lower, upper, 100)
            panel.fill_between(
                inside,
                np.interp(inside, x, height),
                color="0.82",
                linewidth=0,
                label=f"{level(alpha)} forecast",
            )
            panel.plot(x, height, color="black", linewidth=1)
            panel.vlines(median, 0, np.interp(median, x, height), color="black", label="Median")
            if not np.isnan(source):
                label = literal(f"In {self._shown[name].source}")
                panel.axvline(source, color="0.3", linestyle="--", linewidth=1, label=label)
            panel.set(yticks=[], ylim=(0, None), xlabel=wrapped(self._shown[name].name))
            panel.locator_params(axis="x", nbins=5)
            panel.spines[["top", "right", "left"]].set_visible(False)
        return finish_panels(axes, self._caveat)

    def decision_curve_frame(
        self, thresholds: ArrayLike | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Forecast the net benefit at each of the given thresholds.

        Parameters
        ----------
        thresholds : sequence of float, optional
            By default about a dozen that cover the predictions, and the forecast's own.
        alpha
            As in `summary_frame`.

        Returns
        -------
        DataFrame
            By threshold: the net benefit's ``estimate``, ``lower`` and ``upper``; the median for
            ``treat_all``; and the ``chance`` of beating both that and treating none.
        """
        with computing():
            return self._bands.decision_curve(thresholds, self._checked(alpha))

    def plot_decision_curve(
        self, ax: Axes | None = None, *, thresholds: ArrayLike | None = None, alpha: float = 0.05
    ) -> Figure:
        """Draw the net benefit with its band and, beneath it, the chance of being useful.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        thresholds, alpha
            As in `decision_curve_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self.decision_curve_frame(thresholds, alpha=alpha)
        return draw_decision_band(frame, level(alpha), self._threshold, self._caveat, ax)

    def workload_frame(self, thresholds: ArrayLike | None = None) -> pd.DataFrame:
        """Forecast how many patients are flagged, found and missed at each of several thresholds.

        Parameters
        ----------
        thresholds : sequence of float, optional
            By default the forecast's own threshold and up to two on each side, which for a points
            score are its own levels. Without a threshold they are those of the decision curve.

        Returns
        -------
        DataFrame
            By threshold, the medians of ``flagged``, ``true_positives`` and ``false_negatives``, as
            shares of all the patients.
        """
        with computing():
            return self._bands.workload(thresholds)

    def calibration_frame(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Forecast the share with the outcome, in ten groups of predicted risk.

        Parameters
        ----------
        alpha
            As in `summary_frame`.

        Returns
        -------
        DataFrame
            Each group's mean ``predicted`` risk, and the forecast's ``estimate``, ``lower`` and
            ``upper``. Tied risks give fewer groups.
        """
        with computing():
            return self._bands.calibration_curve(self._checked(alpha))

    def plot_calibration(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw the forecast share with the outcome, and its band, in ten groups of predicted risk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha
            As in `summary_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self.calibration_frame(alpha=alpha)
        return draw_calibration_band(frame, level(alpha), self._caveat, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the forecast as JSON, with no patient rows.

        The loaded one gives the same summary, frame and chances, and the default curves at 95%.
        Other curves, and `compare`, need the rows and raise `NotAvailableError`.

        Parameters
        ----------
        path : str or path
            Where to write. `tiltrisk.load_results` reads it back. A failure leaves any earlier
            file whole.
        """
        with computing():
            curves = self._bands.stored() if isinstance(self._bands, Bands) else self._bands
        eta = resting_on(evidence_of(self.eta), self.eta)
        save_record("forecast", replace(self._record, eta=eta, curves=curves), path)

    def _checked(self, alpha: float) -> float:
        """Return alpha, with a warning if its range reaches further than the tilts do."""
        if fraction("alpha", alpha) < self._record.least_alpha:
            Notes().warn(
                f"A forecast cannot tell tails beyond alpha={self._record.least_alpha:g}, so "
                "this range is too narrow.",
                "Use that, or a larger one.",
            )
        return alpha

    @property
    def _caveat(self) -> str | None:
        """What a figure must say where the prediction is its own outcome model."""
        return caveat_of(findings_in(self)[0].model, self.eta)


def caveat_of(model: ModelFacts, eta: EtaDistribution) -> str | None:
    """Return what a figure must say where the prediction is its own outcome model."""
    return None if model.has_source else evidence_of(eta).caveat()


def facts_of(every: list[Findings], alpha: float, n: float | None) -> list[tuple[str, str]]:
    """Return the lines that head a forecast's summary."""
    what = "the population's own value; a validation will scatter around it"
    if n is not None:
        what = f"what a validation in {n:,.0f} people, with complete follow-up, will see"
    facts = describe(every[0], alpha, "wald", False, every)
    kept = [fact for fact in facts if fact[0] not in ("Varying eta", "Intervals", "Tilt")]
    return [*kept, ("Forecast of", what)]


def notes_on_distribution(tilted: TiltedSets, ratio: Distribution | None) -> list[Note]:
    """Return what a forecast must say of its distribution. ``ratio`` is its O/E, if it has one."""
    ends = None if ratio is None else ratio.quantiles([0.025, 0.975])
    notes = Notes(evidence_of(tilted.eta).remarks(tilted.sets[0].study, ends))
    if not tilted.eta.slope_sd and {"auc", "calibration_slope"} & tilted.findings.keys():
        notes.add(
            phrase(
                "The slope of {eta} has no spread, so the forecasts of the AUC and the calibration "
                "slope are too narrow."
            ),
            "Give EtaDistribution(slope_sd=), or use benchmark_sites(slope=True).",
            "constant slope",
        )
    return notes


def _review_validation(n: float, centre: Findings, notes: Notes) -> None:
    """Warn of a validation so small that its results are far from normal."""
    prevalence = float(centre.estimates.outcome_mean[0])
    whom = "people" if centre.fit.group is None else f"people with {centre.fit.group}"
    n_rarer, kind = n * min(prevalence, 1 - prevalence), "events"
    if prevalence > 0.5:
        kind = "non-events"
    if n_rarer < _FEWEST_EXPECTED_EVENTS:
        notes.warn(
            f"A validation in {n:,.0f} {whom} expects only {n_rarer:.1f} {kind}, and has a chance "
            f"of {in_percent(np.exp(-n_rarer))} of none. The ranges leave that out, and are rough.",
            f"Plan for at least {EVENTS_TO_PLAN_FOR} {kind}.",
            "few events",
        )

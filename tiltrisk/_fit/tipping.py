"""Where a curve and its confidence limits cross a limit of interest."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from .._common.arrays import Floats
from .._common.checks import finite_number
from .._common.notes import Note, texts
from .._common.phrases import Phrase, joined, number, phrase
from .._display.summaries import Printable, Summary, in_sentence, level, summary_of
from .._display.text_table import TextTable
from ..exceptions import InputError
from .findings import Findings


class TippingPoint(Printable):
    """The crossings of a limit, from `TiltRiskResults.tipping_point`. It prints as prose.

    Attributes
    ----------
    limit : float
        The value that is crossed.
    crossings : DataFrame
        A row for each crossing. ``curve`` is "estimate", "lower" or "upper"; then come ``eta``,
        ``odds_ratio`` (binary outcomes only), ``outcome_mean`` (the prevalence, for a binary
        outcome) and ``direction``, which is "rising" or "falling" as eta grows.
    notes : tuple of str
        The remarks and warnings of the fit.
    """

    def __init__(
        self, findings: Findings, limit: float, alpha: float, method: str, simultaneous: bool
    ) -> None:
        found = findings.estimates
        if len(found.eta) < 2:
            raise InputError("A tipping point needs a grid. Fit with at least two values of eta.")
        self.limit, self.notes = finite_number("limit", limit), texts(findings.remarks)
        self._findings, self._level = (
            findings,
            f"{level(alpha)} simultaneous" if simultaneous else level(alpha),
        )
        order = np.argsort(found.eta)
        eta, limits = found.eta[order], findings.whole_limits(alpha, method, simultaneous)[order]
        self._curves = {
            "estimate": found.estimate[order],
            "lower": limits[:, 0],
            "upper": limits[:, 1],
        }
        mean = PchipInterpolator(eta, found.outcome_mean[order])
        rows = [
            (name, at, np.exp(at * (findings.model.tilt_gap or 0)), float(mean(at)), direction)
            for name, values in self._curves.items()
            for at, direction in _crossings(eta, values - self.limit)
        ]
        numbers = ["eta", "odds_ratio", "outcome_mean"]
        frame = pd.DataFrame(rows, columns=["curve", *numbers, "direction"])
        frame = frame.astype(dict.fromkeys(numbers, float))
        self.crossings = frame if findings.model.tilt_gap else frame.drop(columns="odds_ratio")
        self._of_estimate = phrase(
            "The estimated {label} in {place} {clause}.",
            label=in_sentence(findings.label),
            place=findings.place,
            clause=self._clause("estimate"),
        )

    @property
    def eta(self) -> Floats:
        """ndarray: every eta at which the estimate crosses the limit; empty if there is none."""
        return self.crossings.loc[self.crossings["curve"] == "estimate", "eta"].to_numpy()

    def _clause(self, curve: str) -> Phrase:
        """Say where one curve crosses the limit, or on which side it stays."""
        findings, limit, places = self._findings, number(self.limit), []
        for row in self.crossings[self.crossings["curve"] == curve].itertuples():
            place = phrase(
                "{verb} {limit} at {eta} = {at} ({detail})",
                verb="rises above" if row.direction == "rising" else "falls below",
                limit=limit,
                at=number(row.eta, ".3g"),
                detail=findings.kind.describe_point(findings.model, row.eta, row.outcome_mean),
            )
            places.append(place)
        if places:
            return joined(places, " and ")
        gaps, eta = self._curves[curve] - self.limit, findings.estimates.eta
        return phrase(
            "does not cross {limit} on the grid: it stays {side} it for {eta} from {low} to {high}",
            limit=limit,
            side="above" if gaps.max() > 0 else "below" if gaps.min() < 0 else "at",
            low=number(eta.min(), ".3g"),
            high=number(eta.max(), ".3g"),
        )

    def summary_frame(self) -> pd.DataFrame:
        """Return a copy of ``crossings``.

        Returns
        -------
        DataFrame
        """
        return self.crossings.copy()

    def summary(self) -> Summary:
        """Describe the crossings: as prose in a terminal, and elsewhere with their table too.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        prose = (
            f"{self._of_estimate} Its upper {self._level} confidence limit "
            f"{self._clause('upper')}. Its lower limit {self._clause('lower')}."
        )
        rows = [
            [curve, *(f"{value:.3g}" for value in numbers), direction]
            for curve, *numbers, direction in self.crossings.itertuples(index=False)
        ]
        grid = TextTable([name.replace("_", " ") for name in self.crossings], rows, label=0)
        facts = [("Measure", self._findings.label), ("Limit", f"{self.limit:g}")]
        notes = [Note(prose), *self._findings.remarks]
        return summary_of("Tipping point", facts, [grid] if rows else [], notes, prose)


def estimate_in_words(point: TippingPoint) -> Phrase:
    """Say where the estimate itself crosses the limit."""
    return point._of_estimate  # noqa: SLF001


def _crossings(eta: Floats, gap: Floats) -> list[tuple[float, str]]:
    """Find each change of sign, on a cubic that is monotone between the grid's points."""
    curve, sign, found = PchipInterpolator(eta, gap), np.sign(gap), []
    for k in range(len(eta)):
        before, after = sign[k - 1] if k else 0, sign[k + 1] if k + 1 < len(eta) else 0
        if sign[k] == 0 and before != after and (k == 0 or before != 0):
            found.append((float(eta[k]), "rising" if after > before else "falling"))
        elif sign[k] * after < 0:
            root = brentq(curve, eta[k], eta[k + 1], xtol=1e-12 * (eta[k + 1] - eta[k]))
            found.append((float(root), "rising" if after > 0 else "falling"))
    return found

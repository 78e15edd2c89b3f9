"""How the model's performance has changed since monitoring began, and for which reason."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Bools, Floats
from .._common.notes import Note
from .._display.summaries import listed
from .path import TiltPath
from .series import RECENT_ROWS

_NOTABLE = 0.25  # of the larger value, from which a change is worth a sentence
_MOSTLY = 2 / 3


class Change(NamedTuple):
    """A measure in the earliest patients at their tilt, and in the recent ones at the next tilt.

    The measure is the gain or, without a threshold, the share with the outcome. ``by_patients`` is
    the part of the change that comes from the case mix, averaged over the two tilts. ``noise`` is
    the standard error of that part. ``risks`` are the two groups' mean predictions.
    """

    before: float
    after: float
    by_patients: float
    noise: float
    risks: tuple[float, float]
    last_early_period: int

    @classmethod
    def of(cls, path: TiltPath, alarm: int | None) -> "Change":
        """Set the first periods that hold 500 rows, or a third of all, against the latest.

        The first periods end before any ``alarm``, or they would hold the change that raised it.
        """
        series = path.series
        period, reached = series.periods.of_rows, np.cumsum(series.sums())
        last = int(np.searchsorted(reached, min(RECENT_ROWS, reached[-1] / 3)))
        if alarm is not None:
            last = min(last, max(alarm - 1, 0))
        groups = period <= last, series.latest()
        tilts = path.walk.means[period[groups[0]]].mean(axis=0), path.walk.means[-1]
        terms = [[_terms(path, rows, tilt) for tilt in tilts] for rows in groups]
        early, recent = np.array([[each.mean() for each in own] for own in terms])
        noise = (terms[0][0].var() / groups[0].sum() + terms[1][1].var() / groups[1].sum()) ** 0.5
        risks = float(series.risk[groups[0]].mean()), float(series.risk[groups[1]].mean())
        return cls(early[0], recent[1], float(np.mean(recent - early)), noise, risks, last)

    @property
    def by_tilt(self) -> float:
        """The part of the change that comes from other outcomes at the same prediction."""
        return self.after - self.before - self.by_patients

    def is_notable(self, least: float) -> bool:
        """Say whether the change is above ``least``, large for the measure, and beyond chance."""
        largest = max(abs(self.before), abs(self.after))
        return abs(self.after - self.before) > max(least, _NOTABLE * largest, 2 * self.noise)

    @property
    def cause(self) -> str:
        """The main reason for the change, as the end of a sentence."""
        share = self.by_patients / (self.after - self.before)
        if share > _MOSTLY:
            return "mostly because the patients have changed"
        if share < 1 - _MOSTLY:
            return "mostly because outcomes have changed at the same predicted risk"
        return "because both the patients and their outcomes at the same risk have changed"


def _terms(path: TiltPath, rows: Bools, tilt: Floats) -> Floats:
    """Return the terms of the given rows, whose mean is the measure at the given tilt."""
    risk = path.risks_at(tilt, rows)
    if path.threshold is None:
        return risk
    benefit = (risk - path.threshold) / (1 - path.threshold)
    return benefit * (path.is_flagged[rows] - float(benefit.mean() > 0))


def caution_on_treatment(path: TiltPath) -> Note:
    """Say that treatment can make a right model look too high, with O/E by who was flagged."""
    series = path.series
    sentence = (
        "A model that works can look too high: if flagged patients are treated and so do better, "
        "O/E falls."
    )
    if path.threshold is None:
        advice = "For O/E among the flagged and among the others, give monitor(threshold=)."
        return Note(sentence, advice, "treatment")
    latest, parts = series.latest(series.weights > 0), []
    for name, side in [("the flagged", path.is_flagged), ("the others", ~path.is_flagged)]:
        weights = series.weights * (latest & side)
        if weights @ series.risk > 0:
            parts.append(f"{weights @ series.y / (weights @ series.risk):.2f} among {name}")
        else:
            parts.append(f"unknown among {name}, of whom there are none")
    return Note(f"{sentence} In the latest outcomes O/E is {listed(parts)}.", kind="treatment")

"""ROC, calibration and decision curves, read from the case and non-case masses."""

import numpy as np

from .._common.arrays import Floats
from .measures import Ranking

Table = dict[str, Floats]

# What can be seen in a figure: a step outside the range, and a fall against the curve's direction.
_BEYOND, _BACK = 0.02, 0.05


def _at_or_above(ranking: Ranking, mass: Floats) -> Floats:
    """Return the mass at or above each distinct prediction, and then 0."""
    return np.append(np.cumsum(ranking.sums(mass)[::-1])[::-1], 0.0)


def roc_curve(ranking: Ranking, cases: Floats, everyone: Floats) -> Table:
    """Return the sensitivity and specificity at each distinct prediction, from the top down."""
    true, false = _at_or_above(ranking, cases), _at_or_above(ranking, everyone - cases)
    return {
        "threshold": np.append(ranking.values, np.inf)[::-1],
        "sensitivity": (true / true[0])[::-1],
        "specificity": (1 - false / false[0])[::-1],
    }


def decision_curve(ranking: Ranking, cases: Floats, everyone: Floats, thresholds: Floats) -> Table:
    """Return the net benefit of the model, of treating all and of treating none."""
    true, false = _at_or_above(ranking, cases), _at_or_above(ranking, everyone - cases)
    place, harm = np.searchsorted(ranking.values, thresholds), thresholds / (1 - thresholds)
    return {
        "threshold": thresholds,
        "net_benefit": (true[place] - harm * false[place]) / everyone.sum(),
        "treat_all": (true[0] - harm * false[0]) / everyone.sum(),
        "treat_none": np.zeros_like(thresholds),
    }


def calibration_curve(ranking: Ranking, cases: Floats, everyone: Floats, bins: int) -> Table:
    """Return the mean prediction and the prevalence in groups of about equal mass."""
    size = ranking.sums(everyone)
    middle = (np.cumsum(size) - size / 2) / size.sum()
    group = np.minimum((middle * bins).astype(np.intp), bins - 1)
    mass, observed, predicted = (
        np.bincount(group, values) for values in (size, ranking.sums(cases), size * ranking.values)
    )
    used = mass > 0
    return {
        "predicted": predicted[used] / mass[used],
        "observed": observed[used] / mass[used],
        "share": mass[used] / mass.sum(),
    }


def is_proper_roc(ranking: Ranking, cases: Floats, everyone: Floats, back: float = _BACK) -> bool:
    """Say whether the ROC curve stays in range, and never falls by more than ``back``."""
    table = roc_curve(ranking, cases, everyone)
    return all(
        np.abs(rate - 0.5).max() <= 0.5 + _BEYOND
        and (np.maximum.accumulate(rate) - rate).max() <= back
        for rate in (table["sensitivity"], 1 - table["specificity"])
    )


def is_proper_decision(ranking: Ranking, cases: Floats, everyone: Floats) -> bool:
    """Say whether the true and false positives stay in range. A net benefit may rise or fall."""
    return is_proper_roc(ranking, cases, everyone, back=4 * _BACK)


def is_proper_calibration(ranking: Ranking, cases: Floats, everyone: Floats, bins: int) -> bool:
    """Say whether every group's prevalence lies from 0 to 1, as far as a figure shows."""
    observed = calibration_curve(ranking, cases, everyone, bins)["observed"]
    margin = _BEYOND / 2 * min(observed.max(), 1.0)
    return bool(observed.min() >= -margin and observed.max() <= 1 + margin)

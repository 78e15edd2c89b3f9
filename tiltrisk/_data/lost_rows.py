"""Whether the rows that were dropped differ in their outcome from the rows that were kept."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import hypergeom

from .._common import phrases
from .._common.arrays import Bools, Floats, Ints
from .._common.checks import show
from .._common.phrases import Phrase, phrase
from .columns import Column

_LEVEL = 0.001
_MOST_LEVELS = 20  # up to which an outcome is compared level by level
_NOTABLE = 0.3  # a difference in standard deviations


def difference_in_outcome(columns: Iterable[Column], lost: Bools, kept: Bools) -> Phrase | None:
    """Describe the first column of an outcome in which lost and kept rows clearly differ."""
    for column in (column for column in columns if column.kind != "dates"):
        rows = np.flatnonzero((lost | kept) & ~column.missing)
        is_lost = lost[rows]
        if not 0 < is_lost.sum() < len(rows):
            continue
        values, name = column.take(rows), phrases.columns([column.name])
        codes, levels = pd.factorize(values, sort=True)
        if len(levels) <= _MOST_LEVELS:
            sentence = _by_level(name, codes, levels, is_lost)
        else:
            sentence = (
                _by_mean(name, values.to_numpy(), is_lost) if column.kind == "numbers" else None
            )
        if sentence is not None:
            return sentence
    return None


def _by_level(name: Any, codes: Ints, levels: pd.Index, is_lost: Bools) -> Phrase | None:
    """Test the level that is most in excess among the lost rows, by Fisher's exact test."""
    in_lost, in_all = (np.bincount(c, minlength=len(levels)) for c in (codes[is_lost], codes))
    n_lost, n_rows = int(is_lost.sum()), len(codes)
    lost_share, kept_share = in_lost / n_lost, (in_all - in_lost) / (n_rows - n_lost)
    # Cohen's h, which is a difference in standard deviations at any share.
    gaps = 2 * (np.arcsin(np.sqrt(lost_share)) - np.arcsin(np.sqrt(kept_share)))
    k = int(gaps.argmax())
    if gaps[k] < _NOTABLE:
        return None
    if hypergeom.sf(in_lost[k] - 1, n_rows, in_all[k], n_lost) * len(levels) > _LEVEL:
        return None
    return phrase(
        "The rows that are left out differ clearly in their outcome or status: {name} is {level} "
        "in {lost:.0%} of them, and in {kept:.0%} of the rest. That can bias every estimate.",
        name=name,
        level=show([levels[k]]),
        lost=lost_share[k],
        kept=kept_share[k],
    )


def _by_mean(name: Any, values: Floats, is_lost: Bools) -> Phrase | None:
    lost, kept = values[is_lost], values[~is_lost]
    gap = abs(lost.mean() - kept.mean()) / values.std()
    by_chance = -ndtri(_LEVEL / 2) * (1 / len(lost) + 1 / len(kept)) ** 0.5
    if not gap > max(_NOTABLE, by_chance):
        return None
    return phrase(
        "The rows that are left out differ clearly in their outcome: the mean of {name} is "
        "{lost:.4g} in them, and {kept:.4g} in the rest. That can bias every estimate.",
        name=name,
        lost=lost.mean(),
        kept=kept.mean(),
    )

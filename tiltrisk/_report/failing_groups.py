"""The group, if any, for which a model clearly does worse than for the others.

The worst of many groups looks bad by chance. So it is held against a typical one, at a level that
is shared among all the groups.
"""

from typing import Any, NamedTuple

import pandas as pd

from .._forecast.by_group import SubgroupForecasts
from .choice import Outlook

_BY_CHANCE = 0.02  # of reports, for each of the two findings, if the groups do not differ
_LEAST_ALPHA = 0.004  # that every forecast can tell
_NOTABLE = 0.05  # a difference in sensitivity


class FailingGroup(NamedTuple):
    """A group's level, and the share of its cases that are missed; None if the fault is harm."""

    level: Any
    missed: float | None


def failing_group(groups: SubgroupForecasts, everyone: Outlook) -> FailingGroup | None:
    """Return a group for which the model is likely to do harm, or else clearly misses more."""
    if len(groups) < 2 or everyone.helps is None or everyone.is_likely_to_harm or everyone.default:
        return None
    outlooks = {level: Outlook.of(made) for level, made in groups.items()}
    medians = pd.DataFrame([each.frame["estimate"] for each in outlooks.values()])
    medians = medians.reset_index(drop=True).reindex(columns=["net_benefit_gain", "sensitivity"])
    levels, by_chance = list(groups), _BY_CHANCE / len(groups)

    def is_clearly_worst(measure: str, place: int, least: float) -> bool:
        others = medians[measure].drop(place).dropna().sort_values()
        if others.empty:
            return False
        typical = groups[levels[others.index[len(others) // 2]]]
        found = groups[levels[place]].compare(typical, alpha=max(2 * by_chance, _LEAST_ALPHA))
        return bool(found.loc[measure, "upper"] < 0 and found.loc[measure, "estimate"] < -least)

    place = max(range(len(levels)), key=lambda k: outlooks[levels[k]].harms or 0)
    worst = outlooks[levels[place]]
    if worst.is_likely_to_harm:
        is_sure = everyone.is_likely_to_help and worst.certainty > 1 - by_chance
        if is_sure or is_clearly_worst("net_benefit_gain", place, 0):
            return FailingGroup(levels[place], None)
    if medians["sensitivity"].notna().any():
        place = int(medians["sensitivity"].idxmin())
        if is_clearly_worst("sensitivity", place, _NOTABLE):
            return FailingGroup(levels[place], 1 - medians.loc[place, "sensitivity"])
    return None

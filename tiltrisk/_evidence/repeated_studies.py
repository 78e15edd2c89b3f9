"""Rows of a reviewer's sheet that would count one study's patients more than once."""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.checks import show
from .._common.notes import Notes
from ..exceptions import InputError
from .sheet import Problems, is_total, row_of_sums
from .sheet_cells import letters_of, tidy

_MOST_IN_FAMILY = 12  # rows of one study, all of whose subsets are tried
_MOST_NEIGHBOURS = 8  # rows beside a total, that are tried as its parts whatever their names
_HORIZON = re.compile(r"horizon|follow.?up|\btime\b|\b(years|months|days)\b", re.IGNORECASE)


class StudyRow(NamedTuple):
    """A sheet's row: the name for messages, the name as typed, the numbers and the other cells.

    The numbers open with the people and the events.
    """

    name: str
    given_name: str
    numbers: tuple[Any, ...]
    described: dict[str, Any]

    @property
    def family(self) -> str:
        """The first word of the row's name, and any year, which a study's subgroups share."""
        words = re.findall(r"[^\W_]+", self.given_name.casefold())
        return " ".join(words[:1] + re.findall(r"\b(?:19|20)\d\d\b", self.given_name)[:1])

    @property
    def is_called_total(self) -> bool:
        """Whether one of the row's labels, or the end of the name, is a word such as 'All'."""
        last_word = re.findall(r"[^\W_]+", self.given_name)[-1:]
        return any(map(is_total, [*self.described.values(), *last_word]))


def each_study_once(rows: list[StudyRow], problems: Problems, notes: Notes) -> list[int]:
    """Return the places of the rows to keep: all but the subgroups of a study that has a total."""
    counts = np.array([row.numbers[:2] for row in rows])
    total = row_of_sums(counts)
    if total is not None:
        message = (
            f"A row of the table of studies ({rows[total].name}) is the total of the others, and "
            "would count their patients twice. Drop it."
        )
        problems.add(InputError(message))
        return []
    families: dict[str, list[int]] = {}
    for place, row in enumerate(rows):
        families.setdefault(row.family or f"#{place}", []).append(place)
    parts: dict[int, None] = {}
    for family in families.values():
        for whole in sorted(family, key=lambda place: -counts[place, 0]):
            own = [] if whole in parts else _parts_of(whole, family, rows, counts)
            if own:
                _warn_of_parts(rows[whole], [rows[place] for place in own], notes)
                parts |= dict.fromkeys(own)
        _review_family([rows[place] for place in family if place not in parts], problems, notes)
    kept = [place for place in range(len(rows)) if place not in parts]
    _review_sums_of_neighbours([rows[place] for place in kept], counts[kept], notes)
    _review_repeats([rows[place] for place in kept], notes)
    return kept


def _subsets(places: list[int], least: int) -> Iterator[list[int]]:
    for size in range(least, len(places) + 1) if len(places) <= _MOST_IN_FAMILY else []:
        yield from map(list, combinations(places, size))


def _parts_of(whole: int, family: list[int], rows: list[StudyRow], counts: Floats) -> list[int]:
    """Return the rows of a study that add up to one of its rows, or that a total holds."""
    smaller = [place for place in family if counts[place, 0] < counts[whole, 0]]
    # A shared first word may be only 'Study'. Subgroups also share what follows it in the total.
    kin = [place for place in smaller if _has_stem_of(rows[place], rows[whole])]
    adding = [part for part in _subsets(kin, 2) if (counts[part].sum(0) == counts[whole]).all()]
    found = {place for part in adding for place in part}
    if [place for place in family if rows[place].is_called_total] == [whole]:
        found |= set(kin)
    return sorted(found)


def _has_stem_of(part: StudyRow, total: StudyRow) -> bool:
    """Say whether a row's name starts as a total's does, apart from a last word such as 'all'."""
    words = re.findall(r"[^\W_]+", total.given_name)
    stem = words[:-1] if words and is_total(words[-1]) else words
    return bool(stem) and re.findall(r"[^\W_]+", part.given_name)[: len(stem)] == stem


def _warn_of_parts(whole: StudyRow, parts: list[StudyRow], notes: Notes) -> None:
    notes.warn(
        f"The rows {show((row.name for row in parts), 10)} are subgroups of {whole.name!r}, which "
        "is their total. They are left out, so that their patients do not count twice.",
        "Keep one row for each study. If they are other patients, give them another name.",
        "left out",
    )


def _review_family(rows: list[StudyRow], problems: Problems, notes: Notes) -> None:
    """Refuse one study at several horizons, and warn of subgroups that overlap without a total."""
    for first, second in combinations(rows[:_MOST_IN_FAMILY], 2):
        if _without_horizon(first) != _without_horizon(second):
            continue
        if repr(first.numbers) == repr(second.numbers):
            continue  # a plain repeat, which has a warning of its own
        horizons = [h for h in first.described if _HORIZON.search(h)]
        if first.numbers[0] == second.numbers[0]:
            message = (
                f"The rows {first.name!r} and {second.name!r} are one study with the same "
                f"{first.numbers[0]:,.0f} people, as at two horizons, so its patients would count "
                "twice. Keep the row that suits your prediction. If they are other patients, give "
                "them different names."
            )
            problems.add(InputError(message))
        elif first.given_name != second.given_name or any(
            tidy(first.described[h]) != tidy(second.described[h]) for h in horizons
        ):
            notes.warn(
                f"The rows {first.name!r} and {second.name!r} seem to be the same study at two "
                "horizons, and its patients would then count twice.",
                "Keep the row that suits your prediction.",
            )
    _review_partitions(rows, notes)


def _without_horizon(row: StudyRow) -> str:
    """Return the letters of a row's name, less any horizon in it such as '5-year' or '30 d'."""
    horizon = r"(\bat )?\b\d{1,3}[ -]?(y|yrs?|years?|mo|months?|d|days?)\b"
    return letters_of(re.sub(horizon, "", row.given_name, flags=re.IGNORECASE))


def _review_partitions(rows: list[StudyRow], notes: Notes) -> None:
    """Warn if two sets of a study's rows have the same sums, as rows by sex and by age do."""
    counts = np.array([row.numbers[:2] for row in rows])
    seen: dict[tuple[float, ...], list[int]] = {}
    is_distinct = len({repr(row.numbers[:2]) for row in rows}) == len(rows)
    for part in _subsets(list(range(len(rows))), 2) if is_distinct and len(rows) <= 8 else []:
        other = seen.setdefault(tuple(counts[part].sum(axis=0)), part)
        if not set(other) & set(part) and len({rows[k].given_name for k in other + part}) == 1:
            notes.warn(
                f"The rows {show(rows[k].name for k in other)} add up to the same people and "
                f"events as {show(rows[k].name for k in part)}, so those patients may count twice.",
                "Keep one row for each study.",
            )
            return


def _review_sums_of_neighbours(rows: list[StudyRow], counts: Floats, notes: Notes) -> None:
    """Warn of a row that is the sum of its neighbours, or that is named as a total."""
    for place, row in enumerate(rows if len(rows) > 1 else []):
        sides = counts[place + 1 :][:_MOST_NEIGHBOURS], counts[:place][::-1][:_MOST_NEIGHBOURS]
        is_sum = any((side.cumsum(axis=0)[1:] == counts[place]).all(axis=1).any() for side in sides)
        if is_sum or is_total(row.name):
            reason = ", although its counts are the sum of the rows beside it" if is_sum else ""
            notes.warn(
                f"The row {row.name!r} counts as a study of its own{reason}.",
                "If it is a total of others, drop it, or their patients count twice.",
            )


def _review_repeats(rows: list[StudyRow], notes: Notes) -> None:
    """Warn of a row that is there twice."""
    first: dict[str, str] = {}
    for row in rows:
        earlier = first.setdefault(repr(row.numbers), row.name)
        if earlier != row.name:
            notes.warn(
                f"{row.name} has the same numbers as {earlier}, and counts as another study.",
                "If it is the same one, drop its row.",
            )

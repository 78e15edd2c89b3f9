"""A column of dates, of pandas periods or of whole numbers, read as consecutive periods."""

import re
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import choice, count, show
from ..exceptions import InputError
from .columns import Column, levels_of

MOST_PERIODS = 600
_FREQUENCIES = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}
_NOUNS = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year", "A": "year"}
_ISO = re.compile(r"(\d{4}-\d\d)(?:(-\d\d)(?:[T ]\d\d:\d\d[\d:.]*(?: ?(?:Z|UTC|[-+][\d:]+))?)?)?")
_YEARS = 1800, 2200  # between which a whole number reads as a year
_DAYS_IN_YEAR = 365.25
_STRAY_SHARE = 0.05  # of the rows, up to which a group of far dates is taken as a mistake
_FAR = 10  # years or numbered periods, between a stray date and all the others
_VERY_FAR = 30  # years, from which one date is a placeholder however many rows have it, as 1970 is


class Periods(NamedTuple):
    """Each row's place among consecutive periods, the periods' labels, and the word for one.

    ``dates`` are the first and the last day that occur, if the times were dates.
    """

    of_rows: Ints
    index: pd.Index
    noun: str
    dates: tuple[str, str] | None = None

    @property
    def following(self) -> Any:
        """The label of the period after the last."""
        return self.index[-1] + 1

    def name(self, label: Any) -> str:
        """Write a period for a reader."""
        if self.noun == "week":
            return f"the week of {label.start_time:%Y-%m-%d}"
        return f"period {label}" if self.noun == "period" else str(label)


def read_periods(column: Column, every: Any, rows: Ints, labels: pd.Index) -> Periods:
    """Read the periods of the given rows, which all have a time and the index ``labels``."""
    values = column.stored.iloc[rows]
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(levels_of(values).tolist()).take(
            values.cat.remove_unused_categories().cat.codes
        )
    if isinstance(values.iloc[0], pd.Period):
        return _of_pandas_periods(column.name, values, every, labels)
    if values.dtype.kind in "fiu":
        return _of_numbers(column.name, values.to_numpy(float), every, labels)
    days = _days(column.name, values, every)
    if every is None:
        raise InputError(
            f"{column.name!r} holds dates. Say how to group them, with every='week', 'month', "
            "'quarter' or 'year'."
        )
    choice("every", every, _FREQUENCIES)
    whole_days = days.astype(np.int64)
    _refuse_strays(column.name, whole_days / _DAYS_IN_YEAR, _FAR, days, labels)
    months = days.astype("datetime64[M]").astype(np.int64)
    # Day 0, the first of January 1970, was a Thursday, and a week starts on Monday.
    by_unit = {"week": (whole_days + 3) // 7, "month": months, "quarter": months // 3}
    places = _places(column.name, by_unit.get(every, months // 12), days, labels)
    first = pd.Period(str(days.min()), freq=_FREQUENCIES[every])
    index = pd.period_range(first, periods=places.max() + 1, name="period")
    return Periods(places, index, every, (str(days.min()), str(days.max())))


def _days(name: str, values: pd.Series, every: Any) -> np.ndarray:
    """Return the calendar day of each date. A time with a zone keeps the day of its own clock."""
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_localize(None)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "M":
        return values.to_numpy().astype("datetime64[D]")
    codes, distinct = pd.factorize(values)
    days = [_day(value, every) for value in distinct]
    if unread := [value for value, day in zip(distinct, days, strict=True) if day is None]:
        raise InputError(
            f"{name!r} holds {show(unread, 3)}, which cannot be read as a date. "
            + _conversion(f"data[{name!r}]", unread[0])
        )
    return np.array(days, dtype="datetime64[D]")[codes]


def _conversion(column: str, value: Any) -> str:
    """Say how to turn a column with the given value into dates or periods."""
    if isinstance(value, timedelta | np.timedelta64):
        return f"Give the dates, or number the periods, as in {column} // pd.Timedelta('91D')."
    if not isinstance(value, str):
        return "Give dates, pandas periods or whole numbers."
    if re.fullmatch(r"\d{4}-?Q[1-4]", value):
        return f"Convert the quarters with {column}.astype('period[Q]'), and leave every out."
    spelling = "%Y%m%d" if re.fullmatch(r"(19|20)\d{6}", value) else "%d/%m/%Y"
    return (
        "Text must be written as 2024-01-31, since a day and a month could otherwise be swapped. "
        f"Convert it with its own format, as in pd.to_datetime({column}, format={spelling!r})."
    )


def _day(value: Any, every: Any) -> date | None:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item()
    if isinstance(value, date):
        return date(value.year, value.month, value.day)
    match = _ISO.fullmatch(value.strip()) if isinstance(value, str) else None
    if match and (match[2] or every != "week"):  # a month alone does not say which week
        with suppress(ValueError):
            return date.fromisoformat(match[1] + (match[2] or "-01"))
    return None


def _of_pandas_periods(name: str, values: pd.Series, every: Any, labels: pd.Index) -> Periods:
    try:
        periods = pd.PeriodIndex(values)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name!r} mixes periods of different lengths. Give them all one."
        ) from error
    length = periods.freq.n
    noun = _NOUNS.get(periods.freqstr.partition("-")[0], "period")
    if every not in (None, noun):
        raise InputError(f"{name!r} holds periods already, of {periods.freqstr}. Leave every out.")
    steps, offsets = np.divmod(periods.asi8 - periods.asi8.min(), length)
    if offsets.any():
        raise InputError(f"The periods in {name!r} overlap. Number them, or give their dates.")
    _refuse_strays(name, np.asarray(periods.year, dtype=float), _FAR, periods, labels)
    places = _places(name, steps, periods, labels)
    index = pd.period_range(periods.min(), periods=places.max() + 1, name="period")
    return Periods(places, index, noun)


def _of_numbers(name: str, numbers: Floats, every: Any, labels: pd.Index) -> Periods:
    is_broken = ~(np.abs(numbers) < 2**53) | (numbers % 1 != 0)
    if is_broken.any():
        raise InputError(
            f"{name!r} holds {show(numbers[is_broken], 3)}, but periods are numbered by whole "
            "numbers. Round them down, or give dates."
        )
    whole = numbers.astype(np.int64)
    _refuse_dates_as_numbers(name, np.unique(whole))
    is_years = _YEARS[0] <= np.median(whole) <= _YEARS[1]
    noun = "year" if is_years else "period"
    if every not in (None, noun):
        raise InputError(
            f"{name!r} holds whole numbers, which are taken as the periods themselves. Leave "
            "every out or, if they count days, convert them with pd.to_datetime()."
        )
    span = np.ptp(np.quantile(whole, [_STRAY_SHARE, 1 - _STRAY_SHARE]))
    _refuse_strays(name, numbers, _FAR if is_years else max(_FAR, span), whole, labels)
    places = _places(name, whole, whole, labels)
    return Periods(places, pd.RangeIndex(whole.min(), whole.max() + 1, name="period"), noun)


def _refuse_dates_as_numbers(name: str, distinct: Ints) -> None:
    """Refuse numbers that join a year to a day, a month or a quarter."""
    typical = str(distinct[len(distinct) // 2])
    starts_with_year = len(typical) > 4 and _YEARS[0] <= int(typical[:4]) <= _YEARS[1]
    hundreds, months = np.divmod(distinct, 100)
    is_short = len(typical) == 4 and np.ptp(hundreds) > 0 and np.isin(months, range(1, 13)).all()
    if not (starts_with_year or is_short):
        return
    column = f"data[{name!r}]"
    conversion = f"{column} // 10 * 4 + {column} % 10, if the last digit is the quarter"
    if len(typical) != 5:
        spelling = {4: "%y%m", 6: "%Y%m", 7: "%Y%j"}.get(len(typical), "%Y%m%d")
        conversion = (
            f"pd.to_datetime({column}.astype('Int64').astype('string'), format={spelling!r})"
        )
    raise InputError(
        f"{name!r} holds numbers that read as dates, such as {typical}. As numbers of periods they "
        f"would jump at each new year. Convert them, as with {conversion}."
    )


def _refuse_strays(name: str, times: Floats, far: float, shown: Any, labels: pd.Index) -> None:
    """Refuse a few rows that lie far from all the others, and a single far value in many rows."""
    codes, distinct = pd.factorize(times, sort=True)
    run_of_time = np.append(0, np.cumsum(np.diff(distinct) > far))
    sizes = np.bincount(run_of_time[codes])
    is_single = np.bincount(run_of_time) == 1
    main = np.argmax(sizes * (1 if is_single.all() else ~is_single))
    starts = distinct[np.searchsorted(run_of_time, np.arange(len(sizes)))]
    is_placeholder = is_single & (np.abs(starts - starts[main]) > _VERY_FAR / _FAR * far)
    is_stray = (sizes <= _STRAY_SHARE * len(times)) | is_placeholder
    is_stray[main] = False
    rows = is_stray[run_of_time[codes]]
    if rows.any():
        raise InputError(
            f"{name!r} lies far from all other times in {_named(rows, shown, labels)}. Correct "
            "those times, or make them missing if they stand for an unknown one."
        )


def _places(name: str, ordinals: Ints, shown: Any, labels: pd.Index) -> Ints:
    """Return each row's period, counted from the first, unless there would be too many."""
    places = ordinals - ordinals.min()
    if places.max() < MOST_PERIODS:
        return places
    ordered = np.sort(places)
    held = np.searchsorted(ordered, ordered + MOST_PERIODS) - np.arange(len(ordered))
    start = ordered[held.argmax()]
    rows = (places < start) | (places >= start + MOST_PERIODS)
    raise InputError(
        f"{name!r} would make {places.max() + 1:,} periods, and the limit is {MOST_PERIODS}. "
        f"Beyond the fullest {MOST_PERIODS} lie {_named(rows, shown, labels)}. Correct those "
        "times, use longer periods, or keep the later rows with from_prediction(subset=)."
    )


def _named(rows: Bools, shown: Any, labels: pd.Index) -> str:
    places = np.flatnonzero(rows)
    values = dict.fromkeys(str(shown[place]) for place in places[:100])
    return f"{count(len(places), 'row')}, at the index {show(labels[places])} ({show(values, 3)})"

"""Dates as they come."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from support import monitor_of, series

from tiltrisk import InputError, TiltRiskWarning

DATA = series(6, 100).sample(frac=1, random_state=0)
# Late in the evening, so that another zone's clock would often show the next month.
DATES = pd.Timestamp("2023-10-01 23:30") + pd.to_timedelta(DATA.index.to_series() % 183, "D")


@pytest.mark.parametrize(
    "times",
    [
        DATES.dt.tz_localize("America/Los_Angeles"),
        DATES.dt.date,
        DATES.dt.date.astype("category"),
        DATES.astype("datetime64[s]"),
        DATES.dt.date.astype("date32[pyarrow]"),
        DATES.dt.to_period("M"),
        DATES.dt.to_period("M").astype(object),
        DATES.dt.strftime("%Y-%m-%d"),
        DATES.dt.strftime("%Y-%m"),
        DATES.dt.strftime("%Y-%m-%dT%H:%M:%S-08:00").astype("category"),
    ],
    ids=lambda times: str(times.dtype),
)
def test_every_form_gives_the_same_periods(times):
    expected = monitor_of(DATA, DATES, every="month").periods
    assert expected.n.to_dict() == DATES.dt.to_period("M").value_counts().to_dict()
    assert_frame_equal(monitor_of(DATA.assign(at=times), "at", every="month").periods, expected)


@pytest.mark.parametrize("zone", [None, "America/Los_Angeles"])
@pytest.mark.parametrize("every, code", [("week", "W"), ("quarter", "Q"), ("year", "Y")])
def test_polars_and_every_length_of_period(every, code, zone):
    at = pl.Series(DATES.to_numpy().astype("datetime64[us]"))
    at = at.cast(pl.Date) if zone is None else at.dt.replace_time_zone(zone)
    data = pl.DataFrame({"risk": DATA.risk.to_numpy(), "y": DATA.y.to_numpy(), "at": at})
    counts = monitor_of(data, "at", every=every).periods.n
    assert counts.to_dict() == DATES.dt.to_period(code).value_counts().to_dict()


def test_years_and_other_whole_numbers_are_periods():
    assert monitor_of(DATA, 2015.0 + DATA.period).periods.index.tolist() == list(range(2015, 2021))
    assert "period 7" in str(monitor_of(DATA, DATA.period + 1))


def test_missing_dates_are_dropped_and_counted():
    times = DATES.mask(DATA.index < 7)
    with pytest.warns(TiltRiskWarning, match="7 rows without 'time'"):
        watch = monitor_of(DATA, times, every="month")
    alone = monitor_of(DATA[times.notna()], times.dropna(), every="month")
    assert_frame_equal(watch.summary_frame(), alone.summary_frame())


def with_one(times, value):
    return times.astype(object).mask(DATA.index == 17, value)


@pytest.mark.parametrize(
    "times, every, message",
    [
        (DATES, None, "every='week'"),
        (DATES, "day", "Unknown every"),
        (DATES.dt.strftime("%d/%m/%Y"), "month", "swapped.*pd.to_datetime"),
        (with_one(DATES.dt.strftime("%Y-%m-%d"), "2024-02-30"), "month", "'2024-02-30'"),
        (DATES.dt.strftime("%Y-%m"), "week", "cannot be read"),
        (DATES - DATES.min(), "week", "cannot be read.*pd.Timedelta"),
        (DATES.dt.to_period("Q").astype(str), None, r"period\[Q\]"),
        (DATES.dt.strftime("%Y%m%d"), "month", "format='%Y%m%d'"),
        (DATES.mask(DATA.index < 200, pd.Timestamp("1970-01-01")), "year", "200 rows"),
        (DATES.mask(DATA.index < 200, pd.Timestamp("1990-01-01")), "year", "200 rows"),
        (
            with_one(DATES.dt.date, datetime.date(1900, 1, 1)),
            "year",
            "1 row, at the index 17.*1900",
        ),
        (with_one(DATES.dt.strftime("%Y-%m-%d"), "9999-12-31"), "month", "index 17.*9999"),
        (DATES.mask(DATA.index < 200, pd.Timestamp("1900-01-01")), "year", "200 rows"),
        (with_one(2015 + DATA.period, 1900), None, "index 17.*1900"),
        (with_one(DATA.period, 99), None, "index 17.*99"),
        (DATA.period * 130, None, "651 periods.*100 rows"),
        (DATES.dt.strftime("%Y%m%d").astype(int), None, "read as dates.*%Y%m%d"),
        (DATES.dt.strftime("%Y%m").astype(int), "month", "read as dates.*%Y%m'"),
        (DATES.dt.strftime("%y%m").astype(int), None, "read as dates.*%y%m"),
        (10 * DATES.dt.year + DATES.dt.quarter, None, "read as dates.*quarter"),
        (DATA.period / 2, None, "whole numbers"),
        (DATA.period, "month", "Leave every out"),
        (DATES.dt.to_period("M"), "year", "Leave every out"),
        (np.ones(600, bool), None, "cannot be read"),
    ],
)
def test_refusals(times, every, message):
    with pytest.raises(InputError, match=message):
        monitor_of(DATA, times, every=every)

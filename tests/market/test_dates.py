"""Tenors, dates and day counts."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings

import jaxswap as js
from jaxswap.market.dates import as_day, read_tenor
from tests.market import peer
from tests.market.strategies import days
from tests.support import close


@settings(max_examples=300)
@given(days, days)
@example(datetime.date(2024, 2, 29), datetime.date(2024, 8, 31))
@example(datetime.date(2023, 2, 28), datetime.date(2024, 2, 29))
@example(datetime.date(2024, 2, 28), datetime.date(2025, 2, 28))
@example(datetime.date(2025, 2, 28), datetime.date(2024, 2, 29))
@example(datetime.date(2024, 1, 30), datetime.date(2024, 1, 31))
@example(datetime.date(2099, 12, 31), datetime.date(2101, 2, 28))
def test_day_counts_match_quantlib(start, end):
    for name, count in peer.DAY_COUNTS.items():
        expected = count.yearFraction(peer.date(start), peer.date(end))
        close(js.year_fraction(start, end, day_count=name), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("12M", "1Y"), ("1 YR", "1Y"), ("1Mo", "1M"), ("2 WK", "2W"), ("1.5Y", "18M"),
        ("1,5y", "18M"), ("1Y6M", "18M"), ("10-year", "10Y"), ("3d", "3D"), ("150Y", "150Y"),
    ],
)  # fmt: skip
def test_tenors_are_normalised(text, label):
    assert str(read_tenor(text)) == label


@pytest.mark.parametrize("text", ["", "5", "Y", "-1Y", "151Y", "1.5W", "1.3Y", "1Y1Y", "1M2D"])
def test_other_text_is_no_tenor(text):
    assert read_tenor(text) is None


@pytest.mark.parametrize(
    "value",
    [
        "2024-02-29",
        datetime.date(2024, 2, 29),
        datetime.datetime(2024, 2, 29, 23, 59),
        np.datetime64("2024-02-29T12:00:00.000000000"),
        pd.Timestamp("2024-02-29 23:00-08:00"),
    ],
)
def test_kinds_of_date(value):
    assert as_day("date", value).item() == datetime.date(2024, 2, 29)


@pytest.mark.parametrize(
    "value", ["2023-02-29", "soon", 45351, None, np.datetime64("NaT", "D"), pd.NaT]
)
def test_a_bad_date_is_named(value):
    with pytest.raises(js.InputError, match=r"end is .*must be a date"):
        js.year_fraction("2024-01-01", value)


def test_an_unknown_day_count_lists_the_choices():
    with pytest.raises(js.InputError, match="30E/360"):
        js.year_fraction("2024-01-01", "2025-01-01", day_count="ACT/364")

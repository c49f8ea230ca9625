"""Dates that crowd around the turn of the month, where the rules differ."""

import datetime

from hypothesis import strategies as st

_ordinary = st.dates(datetime.date(2020, 1, 1), datetime.date(2033, 1, 1))
_turn = st.builds(
    lambda day, shift: day.replace(day=1) + datetime.timedelta(shift), _ordinary, st.integers(-6, 2)
)
days = st.one_of(_ordinary, _turn, _turn)

"""The holidays of each financial centre, computed on first use."""

import datetime
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

FIRST_YEAR, LAST_YEAR = 1999, 2250
_YEARS = range(FIRST_YEAR, LAST_YEAR + 2)


def _listed(code: str, **options: Any) -> list[datetime.date]:
    """The dates from the `holidays` package, for a country's code or a market's."""
    import holidays

    kind = type(
        (holidays.country_holidays if len(code) == 2 else holidays.financial_holidays)(code)
    )
    # The package stops at 2100, which long swaps pass. Its rules carry on unchanged.
    return list(type(kind.__name__, (kind,), {"end_year": _YEARS[-1]})(years=_YEARS, **options))


def _from_easter(days: int) -> list[datetime.date]:
    from dateutil.easter import easter

    return [easter(year) + datetime.timedelta(days) for year in _YEARS]


def _yearly(month: int, day: int) -> list[datetime.date]:
    return [datetime.date(year, month, day) for year in _YEARS]


def _toronto() -> list[datetime.date]:
    """Banks keep the federal and Ontario's holidays, but open on Easter Monday."""
    days = _listed("CA", subdiv="ON", categories=("public", "government", "optional"))
    return list(set(days) - set(_from_easter(1)))


def _sydney() -> list[datetime.date]:
    # Before 2011 the statute gave no weekday for a holiday on a Saturday, but banks took one.
    christmas = _yearly(12, 25)
    moved = np.busday_offset([*_yearly(1, 1), *_yearly(1, 26), *christmas], 0, "following")
    boxing = np.busday_offset(christmas, 1, "following")
    # In 2011 Anzac Day fell on Easter Monday, and the Tuesday was given too.
    others = [*moved.tolist(), *boxing.tolist(), datetime.date(2011, 4, 26)]
    return _listed("AU", subdiv="NSW", categories=("public", "bank")) + others


_CENTRES: dict[str, Callable[[], list[datetime.date]]] = {
    "TARGET": lambda: _listed("XECB"),
    "SOFR": lambda: _listed("XSIF") + _from_easter(-2),
    "LONDON": lambda: _listed("GB", subdiv="ENG"),
    "NEW-YORK": lambda: _listed("XFED"),
    # Juneteenth became law the day before its first holiday, and settlement went on.
    "US-SETTLEMENT": lambda: [x for x in _listed("US") if x != datetime.date(2021, 6, 18)],
    "TOKYO": lambda: _listed("JP", categories=("public", "bank")),
    "ZURICH": lambda: _listed("CH", subdiv="ZH") + _yearly(1, 2),
    "TORONTO": _toronto,
    "SYDNEY": _sydney,
    "WEEKENDS": list,
    "NONE": list,
}
CALENDARS = tuple(_CENTRES)


@functools.cache
def _closures(centre: str) -> np.ndarray:
    return np.array(_CENTRES[centre](), "M8[D]")


@functools.lru_cache(maxsize=256)
def business_days(name: str, added: tuple[Any, ...]) -> np.busdaycalendar:
    """The days when all the centres in `name`, joined by +, are open, less the `added`."""
    days = [*map(_closures, name.split("+")), np.array(added, "M8[D]")]
    week = "1111111" if set(name.split("+")) == {"NONE"} else "1111100"
    return np.busdaycalendar(week, holidays=np.concatenate(days))

"""What a file says of its trades, and the conventions that their own terms make."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.curves.curve import CurveSet
from jaxswap.market.conventions import Convention, currency_of, floating_terms
from jaxswap.market.dates import Tenor, When, as_tenor
from jaxswap.market.fixings import Fixings
from jaxswap.market.legs import Rolls

# Longer than any trade, so that it has one period.
_WHOLE_LIFE = "150Y"


class Setting(NamedTuple):
    """What a market gives to the dating of trades. Its own index is the first of `indices`.

    With `paid_since`, trades keep the coupons paid after that day, in place of those still to pay.
    """

    today: np.datetime64
    indices: Mapping[str, Convention]
    curves: CurveSet
    fixings: Fixings
    paid_since: np.datetime64 | None = None

    @property
    def convention(self) -> Convention:
        return next(iter(self.indices.values()))


class OwnTerms(NamedTuple):
    """How a trade's periods are dated and its rates observed. None follows the convention.

    `roll` is `"imm"` or a day of the month. `fixing` is `"advance"` or `"arrears"`. With a
    `cms_tenor`, the rate is that of the index's standard swap of that length, less that of any
    `cms_short_tenor`.
    """

    index_name: str | None = None
    fixed_period: str | None = None
    fixed_day_count: str | None = None
    float_period: str | None = None
    float_day_count: str | None = None
    payment_lag: int | None = None
    calendar: str | None = None
    business_day_rule: str | None = None
    stub: str | None = None
    end_of_month: bool | None = None
    float_calendar: str | None = None
    float_business_day_rule: str | None = None
    float_stub: str | None = None
    roll: str | int | None = None
    lookback: int | None = None
    observation_shift: bool | None = None
    lockout: int | None = None
    fixing: str | None = None
    cms_tenor: str | None = None
    cms_short_tenor: str | None = None


# The column of a table of trades for each of `OwnTerms`.
OWN_TERM_COLUMNS = [x.replace("period", "frequency").replace("_name", "") for x in OwnTerms._fields]


class Listed(NamedTuple):
    """A value for each period. If it `repeats`, the last one serves all later periods."""

    values: tuple[Any, ...]
    repeats: bool = False


class TradeColumns(NamedTuple):
    """The contract of a trade: its dates and terms, as columns with a row for each.

    `kind` is a name in `KINDS`. `end` wins over `tenor`, but they must agree. `strike` is an offset
    from the forward where it `follows` that. `notional` has the position's sign, and is the largest
    of any `notionals`. Those, `strikes` and `exercise_dates` hold a `Listed` or None. `second` is
    as in `ResolvedTrades`. `notice` is a number of days, which are business days unless marked
    `calendar_notice`, or −1 for none. `call_months` is 0 for every fixed period. Tenors count
    from `trade_date`, or if that is None from the market's date. `product_terms` are the `terms`
    of `ResolvedTrades`, or None.
    """

    kind: np.ndarray
    expiry: When
    start: When
    tenor: When
    end: When
    strike: np.ndarray
    follows: np.ndarray
    payer: np.ndarray
    notional: np.ndarray
    settlement: np.ndarray
    terms: np.ndarray
    spread: np.ndarray
    notionals: np.ndarray
    strikes: np.ndarray
    second: np.ndarray
    first_call: When
    call_months: np.ndarray
    notice: np.ndarray
    calendar_notice: np.ndarray
    exercise_dates: np.ndarray
    premium: np.ndarray
    premium_date: np.ndarray
    product_terms: np.ndarray
    trade_date: np.ndarray | None = None

    @classmethod
    def of(cls, count: int, **columns: Any) -> "TradeColumns":
        """`count` trades, with nothing in the columns that are not given."""
        never = When.of([None], np.zeros(count, int))
        dates = dict.fromkeys(("expiry", "start", "tenor", "end", "first_call"), never)
        zeros = dict.fromkeys(("spread", "second", "premium"), 0.0) | {"call_months": 0}
        flags = {"follows": False, "calendar_notice": False, "notice": -1}
        lists = dict.fromkeys(("notionals", "strikes", "exercise_dates", "product_terms"))
        others = {"premium_date": np.datetime64("NaT", "D"), "settlement": "physical"}
        empty = {k: np.full(count, x) for k, x in (zeros | flags | lists | others).items()}
        terms = np.fromiter([OwnTerms()], object).repeat(count)
        return cls(**{**dates, **empty, "terms": terms, **columns})

    def dated_from(self, today: np.datetime64) -> Any:
        """The day from which tenors count. A book has one."""
        return today if self.trade_date is None or not self.trade_date.size else self.trade_date[0]

    def take(self, rows: Any) -> "TradeColumns":
        return jax.tree.map(lambda column: column[rows], self)


class Terms(NamedTuple):
    """The `convention` that dates some trades, and the one of the `rate` that they pay."""

    convention: Convention
    rate: Convention
    rolls: Rolls
    own: OwnTerms

    @property
    def in_arrears(self) -> bool:
        return self.rate.overnight and self.own.fixing != "advance"

    @property
    def fixings_name(self) -> str:
        """An overnight index that is set in advance is a term rate, with fixings of its own."""
        if self.own.cms_tenor:
            return f"{currency_of(self.rate)}-CMS-{self.own.cms_tenor}"
        if self.in_arrears:
            return self.rate.name
        period = (self.convention if self.rate.overnight else self.rate).float_period
        return with_period(self.rate.name, period) if "-" in self.rate.name else self.rate.name


def with_period(name: str, period: str) -> str:
    """The name of the same family's index of another length."""
    return f"{re.sub(r'-[0-9]+[MW]$', '', name)}-{as_tenor('period', period).months}M"


def _rate(setting: Setting, own_terms: OwnTerms) -> Convention:
    """A floating frequency of its own chooses a term rate's length."""
    name, default = own_terms.index_name, setting.convention
    period = own_terms.float_period and as_tenor("period", own_terms.float_period).months
    if name is None:
        is_default = default.overnight or period in (None, default._months[1])
        name = default.name if is_default else with_period(default.name, f"{period}M")
    if name not in setting.indices:
        known = listed(setting.indices)
        raise InputError(f"it is on {name}, but the market has a curve only for {known}")
    rate = setting.indices[name]
    if not rate.overnight and period not in (None, rate._months[1]):
        raise InputError(f"it pays {name} every {Tenor(period or 0)}; the two lengths must agree")
    return rate


def _check_observation(rate: Convention, own_terms: OwnTerms) -> None:
    daily = [
        name for name in ("lookback", "observation_shift", "lockout") if getattr(own_terms, name)
    ]
    if daily and not (rate.overnight and own_terms.fixing != "advance"):
        raise InputError(f"{daily[0]} applies only to an overnight rate compounded in arrears")
    if own_terms.fixing == "arrears" and not rate.overnight:
        raise InputError(f"{rate.name} is set in advance; a term rate in arrears is not priced")


def terms_of(setting: Setting, own_terms: OwnTerms, dated_as: str) -> Terms:
    """Both legs of a cap, a leg of coupons or an FRA follow its floating rate."""
    if dated_as == "leg":
        if own_terms.fixing == "arrears":
            raise InputError("its rate is set in advance; one in arrears is not priced")
        own_terms = own_terms._replace(fixing="advance")
    rate = _rate(
        setting, own_terms._replace(float_period=None) if own_terms.cms_tenor else own_terms
    )
    _check_observation(rate, own_terms)
    specified = {name: x for name, x in own_terms._asdict().items() if x is not None}
    fields = {field.name for field in dataclasses.fields(Convention)}
    changes = {name: x for name, x in specified.items() if name in fields}
    floating = {
        x[6:]: specified[x] for x in specified if x.startswith("float_") and x not in fields
    }
    one_leg = dated_as in ("cap", "leg", "fra")
    base = floating_terms(rate) if one_leg else rate
    if one_leg:
        changes, floating = changes | floating, {}
        for term in ("period", "day_count"):
            floats = changes.get(f"float_{term}", getattr(base, f"float_{term}"))
            if changes.setdefault(f"fixed_{term}", floats) != floats:
                name = term.replace("period", "frequency")
                raise InputError(f"it has no fixed leg; give its {name} as float_{name}")
    if dated_as == "fra":
        if rate.overnight:
            raise InputError(f"an FRA needs a term rate; on {rate.name}, give it as a swap")
        changes |= dict.fromkeys(("fixed_period", "float_period"), _WHOLE_LIFE)
    convention = dataclasses.replace(base, **changes) if changes else base
    other = dataclasses.replace(convention, **floating) if floating else convention
    day = own_terms.roll if isinstance(own_terms.roll, int) else 0
    exact, by_anchor = own_terms.stub is not None, bool(own_terms.end_of_month)
    rolls = Rolls(None if other == convention else other, day, exact, by_anchor)
    return Terms(convention, rate, rolls, own_terms)

"""The portfolio XML of the Open Source Risk Engine."""

import datetime
import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Sequence

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.foreign import legs, schedules
from jaxswap.io.foreign.elements import Element, read_elements
from jaxswap.io.foreign.legs import Leg
from jaxswap.io.foreign.ore_legs import by_period, leg_of
from jaxswap.io.foreign.ore_schedules import calendar_of, schedule_of
from jaxswap.io.foreign.translation import Cells, TradeSheet, Translation
from jaxswap.io.tables.sheets import Markup, check_rows
from jaxswap.io.tables.text import fold
from jaxswap.market.dates import read_tenor
from jaxswap.market.rolls import Days, adjusted, shifted

_FEE_TERMS = ("Period", "Calendar", "Convention")
_ENVELOPE = {
    "CounterParty": "counterparty",
    "NettingSetId": "netting_set",
    "PortfolioId": "portfolio",
}
_METHODS = {
    "Physical": {"PhysicalOTC": "physical", "PhysicalCleared": "physical"},
    "Cash": {"ParYieldCurve": "par yield", "CollateralizedCashPrice": "collateralised"},
}


def _legs(data: Element) -> list[Leg]:
    return [leg_of(leg) for leg in data.all("LegData")]


def _premium(data: Element, trade: Cells) -> Cells:
    """The premium's cells, from `Premiums` or from ORE's three older elements."""
    sources = [(data, "Premium"), *((x, "") for x in data.child("Premiums").all("Premium"))]
    premiums = []
    for element, prefix in sources:
        if element.text(f"{prefix}Amount") and (paid := element.number(f"{prefix}Amount")):
            day, currency = element.date(f"{prefix}PayDate"), element.text(f"{prefix}Currency")
            premiums.append(legs.premium(paid, day, currency, trade))
        else:
            element.drop(f"{prefix}PayDate", f"{prefix}Currency")
    if len(premiums) > 1:
        raise InputError(f"it has {len(premiums)} premiums; only one is priced")
    return premiums[0] if premiums else {}


def _notice_dates(option: Element, dates: Days) -> Days:
    period = option.read("NoticePeriod", read_tenor, "a period, such as 5D", read_tenor("0D"))
    calendar = calendar_of(option, "NoticeCalendar", schedules.NO_HOLIDAYS)
    rule = option.rule("NoticeConvention", "unadjusted")
    if period.days:
        return shifted(calendar, dates, -period.days)
    weeks = datetime.timedelta(weeks=period.weeks)
    return adjusted(
        calendar, [schedules.months_later(x, -period.months) - weeks for x in dates], rule
    )


def _exercise_notices(
    option: Element, swap: Sequence[Leg], is_european: bool
) -> list[datetime.date]:
    """The notice dates. As in ORE, one after which no period starts is ignored."""
    dates = tuple(sorted({x.date() for x in option.child("ExerciseDates").all("ExerciseDate")}))
    if not dates and not option.child("ExerciseSchedule").is_empty:
        dates = schedule_of(option.child("ExerciseSchedule")).dates
    if not dates or (is_european and len(dates) > 1):
        wanted = "one" if is_european else "one or more"
        raise InputError(f"it has {len(dates)} of ExerciseDate; it must have {wanted}")
    if any(by_period(option, "ExerciseFee", (*dates, dates[-1]))):
        raise InputError("it has ExerciseFees; a fee on exercise is not priced")
    option.drop("ExerciseFees", *(f"ExerciseFeeSettlement{x}" for x in _FEE_TERMS))
    option.refuse_flags("exercise into a running period", "MidCouponExercise")
    if not option.child("ExerciseData").is_empty:
        raise InputError("it has ExerciseData; book the swap that its exercise has left")
    last_start, decisions = max(leg.schedule.dates[-2] for leg in swap), []
    for exercise, notice in zip(dates, _notice_dates(option, dates), strict=True):
        if legs.first_periods(swap, notice) != legs.first_periods(swap, exercise):
            raise InputError(f"a period starts between its notice, {notice}, and {exercise}")
        decisions += [notice] * (notice <= last_start)
    if not decisions:
        raise InputError(f"no period starts on or after its first ExerciseDate, {dates[0]}")
    return decisions


def _option(data: Element) -> tuple[Element, bool, list[Leg], list[datetime.date]]:
    """Its `OptionData`, whether it is European, its legs and when its holder decides."""
    option = data.child("OptionData")
    is_european = option.word("Style", {"European": True, "Bermudan": False})
    # The legs say who pays fixed, and the rest serve other asset classes.
    option.drop("OptionType", "PayOffAtExpiry", "AutomaticExercise")
    swap = legs.fixed_and_floating(_legs(data))
    return option, is_european, list(swap), _exercise_notices(option, swap, is_european)


def _swap(data: Element) -> Cells:
    data.drop("Settlement")  # It matters only between two currencies.
    return legs.swap(_legs(data))


def _swaption(data: Element) -> Cells:
    option, is_european, swap, decisions = _option(data)
    methods = option.word("Settlement", _METHODS, _METHODS["Physical"])
    settlement = option.word("SettlementMethod", methods, next(iter(methods.values())))
    if is_european:
        cells = legs.european(swap, decisions[0])
    else:
        # ORE values a cash Bermudan at its swap's own value.
        is_default = settlement == "par yield" and not option.text("SettlementMethod")
        settlement = "collateralised" if is_default else settlement
        cells = legs.swap(swap) | {"product": "swaption", "style": "bermudan"}
        cells["exercise_dates"] = ";".join(map(str, decisions))
    cells |= legs.position(option.word("LongShort", legs.IS_LONG)) | {"settlement": settlement}
    return cells | _premium(option, cells)


def _callable_swap(data: Element) -> Cells:
    option, _, swap, decisions = _option(data)
    option.word(
        "SettlementMethod", option.word("Settlement", {"Physical": _METHODS["Physical"]}), ""
    )
    # ORE's legs are from the trade owner's side. Ours are from the side that may cancel.
    is_long = option.word("LongShort", legs.IS_LONG)
    cells = legs.swap([leg._replace(pays=leg.pays == is_long) for leg in swap])
    cells |= {"product": "cancellable-swap", "exercise_dates": ";".join(map(str, decisions))}
    return cells | legs.position(is_long) | _premium(option, cells)


def _cap_floor(data: Element) -> Cells:
    leg = leg_of(data.child("LegData"))
    cells = legs.cap(leg, *(by_period(data, x, leg.schedule.dates) for x in ("Cap", "Floor")))
    return cells | legs.position(data.word("LongShort", legs.IS_LONG)) | _premium(data, cells)


def _fra(data: Element) -> Cells:
    index, dates = data.index("Index"), (data.date("StartDate"), data.date("EndDate"))
    for day, business in zip(dates, shifted(index.calendar, dates, 0), strict=True):
        if day != business:
            raise InputError(f"a FRA must start and end on business days, but {day} is not one")
    terms = data.word("LongShort", legs.IS_LONG), data.number("Strike"), data.number("Notional")
    return legs.fra(index, data.text("Currency"), dates, *terms)


_TYPES: dict[str, Callable[[Element], Cells]] = {
    "Swap": _swap,
    "Swaption": _swaption,
    "CallableSwap": _callable_swap,
    "CapFloor": _cap_floor,
    "ForwardRateAgreement": _fra,
}


def _trade(trade: Element) -> Cells:
    if trade.tag != "Trade":
        raise InputError(f"a Portfolio holds only Trade elements, not {trade.tag}")
    kind = trade.word("TradeType", {name: name for name in _TYPES})
    cells = _TYPES[kind](trade.child(f"{kind}Data"))
    trade.drop("Envelope")
    if unread := list(itertools.islice(trade.unread(), 3)):
        raise InputError(
            f"{', '.join(unread)} is not read, and could change its value; to ignore an element, "
            "name it in `ignore_columns`"
        )
    return cells


def _envelope(trade: Element) -> dict[str, str]:
    """The envelope's text by tag. Several texts under one tag are joined by semicolons."""
    texts = defaultdict[str, list[str]](list)
    for element in (x for envelope in trade.all("Envelope") for x in envelope.walk()):
        if text := "".join(element.pieces).strip():
            texts[_ENVELOPE.get(element.tag, element.tag)].append(" ".join(text.split()))
    return {heading: ";".join(cells) for heading, cells in texts.items()}


def _refuse_other(markup: Markup, root: Element) -> InputError:
    description = " ".join([root.tag, *root.attributes.values()]).lower()
    kind = "FpML" if "fpml" in description else f"XML whose root is {root.tag}"
    return InputError(
        f"{markup.name}: this is {kind}, which is not read; the only XML that is read is ORE's "
        "Portfolio, so save the trades as CSV or xlsx"
    )


def read_portfolio(markup: Markup, ignored: Sequence[str]) -> TradeSheet:
    """The portfolio's trades. Elements named in `ignored` are skipped at any depth."""
    if re.match(r"\s*<(!doctype html|html|table)\b", markup.text, re.IGNORECASE):
        raise InputError(f"{markup.name}: HTML is not read; save the table as CSV or xlsx")
    elements = read_elements(markup)
    if (root := next(elements, None)) is None:
        raise InputError(f"{markup.name}: there is nothing in it")
    if root.tag != "Portfolio":
        raise _refuse_other(markup, root)
    book, absent = Translation(markup.name), {fold(name): name for name in ignored}
    names, envelopes = set(absent), dict[str, dict[str, str]]()
    for count, trade in enumerate(elements, start=1):
        check_rows(markup.name, count)
        trade_id = trade.attribute("id").text()
        # Of two trades with one id, the second is refused.
        envelopes.setdefault(trade_id or f"row {trade.line}", _envelope(trade))
        for element in trade.walk() if names else ():
            tags = [child.tag for child in element.children if fold(child.tag) in names]
            element.drop(*tags)
            absent = {key: name for key, name in absent.items() if key not in map(fold, tags)}
        book.add(trade_id, trade.line, functools.partial(_trade, trade))
    if absent:
        cause = f"`ignore_columns` names {listed(absent.values())}, but there is no such element"
        raise InputError(f"{markup.name}: {cause}")
    extras = defaultdict[str, dict[str, str]](dict)
    for name, envelope in envelopes.items():
        for heading, text in envelope.items():
            extras[heading][name] = text
    return book.result(0)._replace(extras=tuple(extras.items()))

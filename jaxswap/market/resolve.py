"""From what a file says of trades to a book: those with the same terms at once, in NumPy."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxswap.core.arrays import factorised
from jaxswap.core.errors import BadRows, InputError
from jaxswap.market.contracts import OwnTerms, Setting, TradeColumns, terms_of
from jaxswap.market.conventions import years
from jaxswap.market.dates import When, add_months
from jaxswap.market.periods import Periods, periods_of
from jaxswap.products.caps import Caps, from_resolved
from jaxswap.products.coupons import Coupons, Legs, ResolvedTrades
from jaxswap.products.kinds import ENDED, KINDS
from jaxswap.products.linear import swaps_of
from jaxswap.products.trades import Trades, batch_name, book_of, dated_on, with_premiums
from jaxswap.products.valuation import forward_rate

_THREE_MONTH = "EUR-EURIBOR-3M"
# The index of a swaption of a year or less, in a market that has its curve.
SHORT_INDEX = {"EUR-EURIBOR-6M": _THREE_MONTH}


class Group(NamedTuple):
    """The trades at `rows`, which share their terms and their `index`."""

    rows: np.ndarray
    index_name: str
    periods: Periods


class Resolved(NamedTuple):
    """A book, and the rows of which each of `notes` is true."""

    trades: Trades
    notes: dict[str, np.ndarray]


def _months(today: np.datetime64, trades: TradeColumns) -> np.ndarray:
    """About how long each trade's swap is."""
    start = trades.start.otherwise(trades.expiry.otherwise(add_months(today, trades.expiry.months)))

    def of(length: When) -> np.ndarray:
        days = (length.otherwise(start) - start).astype(int) + 7 * length.weeks
        return length.months + np.round(days / 30.4).astype(int)

    return np.where(trades.end.empty, of(trades.tenor), of(trades.end))


def _implied_periods(setting: Setting, trades: TradeColumns, styles: np.ndarray) -> np.ndarray:
    """The months of the term rate that each trade is on, if its kind and length say so, or 0."""
    months = _months(trades.dated_from(setting.today), trades)
    periods = np.select([styles == "fra", styles == "future"], [np.maximum(months, 1), 3], 0)
    if SHORT_INDEX.get(setting.convention.name) in setting.indices:
        periods[(styles == "european") & (months <= 12)] = 3
    return periods


def _with_period(own_terms: OwnTerms, months: int, dated_as: str) -> OwnTerms:
    """A swaption that names its index keeps it. An FRA's must be as long as itself."""
    is_named = own_terms.float_period or (own_terms.index_name and dated_as == "european")
    return own_terms if is_named or not months else own_terms._replace(float_period=f"{months}M")


def groups_of(setting: Setting, trades: TradeColumns) -> Iterator[Group]:
    """After the last, it raises `BadRows` with every bad trade, if there is any."""
    if not len(trades.kind):
        return
    kinds, kind = factorised(trades.kind)
    styles = np.array([KINDS[name].dated_as for name in kinds])[kind]
    months, causes = _implied_periods(setting, trades, styles), dict[int, str]()
    # Each kind of leg has its own payoff.
    payoffs = np.where(styles == "leg", kind, -1).tolist()
    keys, key = factorised(
        zip(trades.terms, styles.tolist(), months.tolist(), payoffs, strict=True)
    )
    members = np.split(np.argsort(key, kind="stable"), np.cumsum(np.bincount(key))[:-1])
    for (own_terms, dated_as, period, _), rows in zip(keys, members, strict=True):
        while rows.size:
            try:
                terms = terms_of(setting, _with_period(own_terms, period, dated_as), dated_as)
                periods = periods_of(setting, terms, trades.take(rows), dated_as)
            except InputError as error:
                each = dict.fromkeys(range(len(rows)), str(error))
                bad = error.causes if isinstance(error, BadRows) else each
                causes |= {int(rows[k]): cause for k, cause in bad.items()}
                rows = np.delete(rows, list(bad))
            else:
                yield Group(rows, terms.rate.name, periods)
                break
    if causes:
        raise BadRows(causes)


def _fix_strikes(setting: Setting, index: str, trades: ResolvedTrades, follows: np.ndarray) -> None:
    if (rows := np.flatnonzero(follows)).size:
        swaps = Trades([""] * len(rows), swaps=swaps_of(trades.legs, rows))
        trades.strike[rows] += np.asarray(forward_rate(setting.curves[index], swaps))


def premiums_due(setting: Setting, trades: TradeColumns) -> tuple[np.ndarray, ...]:
    """The trades whose premiums are still to pay, what each receives, and when."""
    rows = np.flatnonzero((trades.premium != 0) & (trades.premium_date > setting.today))
    amounts = -np.copysign(1, trades.notional[rows]) * trades.premium[rows]
    return rows, amounts, years(setting.today, trades.premium_date[rows])


def _laid_out(legs: Legs, lagged: bool) -> Legs:
    """If `lagged`, they are packed as if they had a payment lag, to share the programs of those
    that do. The lag is a rounding error."""
    end, payment = legs.floating.end, legs.floating.payment
    end = np.where(end == payment, np.nextafter(end, 0), end) if lagged else end
    return legs._replace(floating=legs.floating._replace(end=end))


def _with_premiums(setting: Setting, book: Trades, trades: TradeColumns, lagged: bool) -> Trades:
    rows, amounts, time = premiums_due(setting, trades)
    if not rows.size:
        return book
    leg = Coupons.of(np.ones(len(rows), int), 0.0, time, time, 1.0, 1.0, fixing=1.0)
    premiums = swaps_of(_laid_out(Legs(leg, leg), lagged), np.arange(len(rows)), notional=amounts)
    return with_premiums(book, premiums, rows)


def _notes(
    trades: TradeColumns, kinds: np.ndarray, moved: np.ndarray, joined: np.ndarray
) -> dict[str, np.ndarray]:
    def among(*styles: str) -> np.ndarray:
        return np.isin(trades.kind, [x.name for x in KINDS.values() if x.dated_as in styles])

    ended, options = kinds == ENDED, among("european", "bermudan")
    notes = {
        "a stub of under a week is joined to its neighbour": joined,
        "lapsed, and so worth 0 but for any premium still to pay": ended & options,
        "nothing is left to pay, so the value is 0": ended & ~options,
        "no call is left, so it is a plain swap": (kinds == "swaps") & (trades.kind != "swaps"),
        f"a swaption of a year or less is on {_THREE_MONTH}": moved & among("european") & ~ended,
        "a future is valued at its forward rate, with no convexity but its spread": kinds
        == "futures",
        "the floor is struck above the cap": (kinds == "collars")
        & ~trades.follows
        & ~trades.strikes.astype(bool)
        & (trades.second > trades.strike),
    }
    return {note: np.flatnonzero(rows) for note, rows in notes.items() if rows.any()}


def resolve(ids: Sequence[str], trades: TradeColumns, setting: Setting) -> Resolved:
    """Raises `BadRows` with every bad trade. `ATM` strikes are fixed on the setting's curves."""
    kinds, strikes = np.array(trades.kind, object), np.array(trades.strike)
    (moved, joined), names = np.zeros((2, len(ids)), bool), np.empty(len(ids), object)
    pieces = defaultdict[tuple[str, str], list[tuple[np.ndarray, ResolvedTrades]]](list)
    for rows, index, periods in list(groups_of(setting, trades)):
        plain = (kinds[rows] == "cancellable swaps") & ~periods.callable
        kinds[rows[plain]], kinds[rows[periods.ended]] = "swaps", ENDED
        own_terms = trades.terms[rows[0]]
        joined[rows] = periods.joined
        moved[rows] = index != setting.convention.name and not (
            own_terms.index_name or own_terms.float_period
        )
        for kind in set(kinds[rows]):
            chosen = np.flatnonzero(kinds[rows] == kind)
            key = kind, setting.convention.name if kind == ENDED else index
            pieces[key].append((rows[chosen], periods.trades.take(chosen)))
    lags = {own_terms.payment_lag for own_terms in set(trades.terms)} | {
        setting.convention.payment_lag
    }
    batches, lagged = {}, any(lags)
    for (kind, index), members in pieces.items():
        rows = np.concatenate([x for x, _ in members])
        resolved = ResolvedTrades.joined([x for _, x in members]).take(np.argsort(rows))
        resolved = resolved._replace(legs=_laid_out(resolved.legs, lagged))
        _fix_strikes(setting, index, resolved, trades.follows[rows := np.sort(rows)])
        names[rows] = name = batch_name(kind, index * (index != setting.convention.name))
        strikes[rows], batches[name] = resolved.strike, KINDS[kind].build(resolved)
    trade_dates = np.full(len(ids), trades.dated_from(setting.today))
    follows = np.zeros_like(trades.follows)
    contracts = trades._replace(strike=strikes, follows=follows, trade_date=trade_dates)
    book = dated_on(
        book_of(ids, batches, names.tolist()), str(setting.today), contracts, setting.curves
    )
    return Resolved(
        _with_premiums(setting, book, trades, lagged), _notes(trades, kinds, moved, joined)
    )


def resolved_alike(setting: Setting, trades: TradeColumns) -> ResolvedTrades:
    """Trades of one kind on the market's own terms, none of which may have ended."""
    [(_, index, periods)] = groups_of(setting, trades)
    if periods.ended.any():
        raise InputError(f"trade {np.argmax(periods.ended)} has nothing left to pay")
    _fix_strikes(setting, index, periods.trades, trades.follows)
    return periods.trades


def dated_caps(setting: Setting, trades: TradeColumns, with_first: bool = True) -> Caps:
    """Without `with_first` each lacks its first period, as a quoted cap on a term rate does."""
    if with_first:
        return from_resolved(resolved_alike(setting, trades))
    caps = resolved_alike(
        setting._replace(fixings={}), trades._replace(follows=np.zeros_like(trades.follows))
    )
    later = np.ones(len(caps.notices), bool)
    later[caps.legs.fixed.first] = False
    if (caps.legs.fixed.counts < 2).any():
        raise InputError("a cap of one period has nothing after its first")
    legs = Legs(*(leg.where(later) for leg in caps.legs))
    caps = caps._replace(legs=legs, notices=caps.notices[later])
    _fix_strikes(setting, setting.convention.name, caps, trades.follows)
    return from_resolved(caps)

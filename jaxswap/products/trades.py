"""A book of named trades."""

import dataclasses
import math
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import array_module
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.core.text import listed
from jaxswap.curves.curve import AnyCurve, CurveSet, check_curve
from jaxswap.products.batch import Batch
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions
from jaxswap.products.kind import Kind
from jaxswap.products.kinds import KINDS
from jaxswap.products.linear import Swaps

_FIELDS = ("swaptions", "bermudans", "caps", "swaps")


class Skipped(NamedTuple):
    """A trade that was left out: its id, its row in the file, and why."""

    id: str
    row: int
    cause: str


@dataclasses.dataclass(frozen=True, eq=False)
class Provenance:
    """What a book was made from. All are equal, so that none makes a program compile again."""

    contracts: Any = None
    curves: CurveSet | None = None
    skipped: tuple[Skipped, ...] = ()
    columns: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Provenance)

    def __hash__(self) -> int:
        return 0


class Trades(eqx.Module):
    """A book, from `load_trades` or from batches. A kind of trade that it lacks is None.

    `price`, `forward_rate` and `annuity` give a value for each id. The ids name the swaptions, then
    the Bermudans, caps and swaps, unless `kinds` gives the batch of each by its argument's name.
    Those four batches leave out a file's premiums, other products and trades on other indices.

    >>> js.Trades(["hedge", "cap"], js.swaptions([5.0], 10, 0.03), caps=js.caps(1.0, 4, 0.04))
    Trades(1 swaption, 1 cap or floor)
    """

    ids: tuple[str, ...] = eqx.field(static=True)
    swaptions: Swaptions | None
    bermudans: Bermudans | None
    caps: Caps | None
    swaps: Swaps | None
    # The batches of any further `KINDS` and indices, by `batch_name`, and each trade's batch.
    _others: dict[str, Batch[Any]]
    _kinds: bytes = eqx.field(static=True)
    # The premiums still to pay, as swaps of one known coupon, and the trade of each.
    _premiums: Swaps | None
    _premium_rows: tuple[int, ...] = eqx.field(static=True)
    _provenance: Provenance = eqx.field(static=True)
    # The day from which its times run, if it was loaded on a market.
    _date: str | None = eqx.field(static=True)

    def __init__(
        self,
        ids: Sequence[str],
        swaptions: Swaptions | None = None,
        *,
        bermudans: Bermudans | None = None,
        caps: Caps | None = None,
        swaps: Swaps | None = None,
        kinds: Sequence[str] | None = None,
    ) -> None:
        batches = {"swaptions": swaptions, "bermudans": bermudans, "caps": caps, "swaps": swaps}
        vars(self).update(vars(book_of(ids, batches, kinds)))

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Trades({', '.join(part.title for part in holdings(self) if len(part.rows))})"

    @property
    def notional(self) -> Float[Array, " trades"]:
        """Each trade's notional, which is negative for a short position."""
        return merged(self, [part.batch.notional for part in holdings(self)])

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        """The `id`, `row` and `cause` of each trade that `skip_bad` left out."""
        return self._provenance.skipped

    @property
    def columns(self) -> dict[str, list[str]]:
        """The source's own columns, such as `book`, by heading: the text of each trade's cell."""
        return {heading: list(cells) for heading, cells in self._provenance.columns.items()}


def batch_name(kind: str, index: str) -> str:
    """`index` is empty for the market's own."""
    return f"{kind} on {index}" if index else kind


def _names(batches: Iterable[str]) -> list[str]:
    """In an order that no kind which is registered later can change."""
    names = {*_FIELDS, *batches}
    return [*(name for name in KINDS if name in names), *sorted(names - set(KINDS))]


def book_of(ids: Sequence[str], batches: Mapping[str, Any], kinds: Sequence[str] | None) -> Trades:
    """`Trades` with batches of any of `KINDS`, by `batch_name`."""
    counts = dict.fromkeys(_names(batches), 0)
    for name, batch in batches.items():
        wanted = KINDS[name.partition(" on ")[0]].batch
        if batch is not None and not isinstance(batch, wanted):
            raise TypeError(f"{name} is a {type(batch).__name__}; it must be {wanted.__name__}")
        counts[name] = 0 if batch is None else math.prod(batch.shape)
    if sum(counts.values()) != len(ids) or all(batch is None for batch in batches.values()):
        raise InputError(f"there are {len(ids)} ids for {sum(counts.values())} trades")
    codes = in_order = np.arange(len(counts), dtype=np.uint8).repeat([*counts.values()]).tobytes()
    if kinds is not None:
        numbering = {name: k for k, name in enumerate(counts)}
        codes = bytes(numbering.get(kind, len(counts)) for kind in kinds)
        if bytes(sorted(codes)) != in_order:
            wanted_counts = ", ".join(f"{counts[name]} of {name!r}" for name in batches)
            raise InputError(f"kinds must hold {wanted_counts}")
    others, book = dict(batches), object.__new__(Trades)
    fields = {name: others.pop(name, None) for name in _FIELDS}
    book = changed(book, ids=tuple(ids), **fields, _others=others, _kinds=codes, _date=None)
    return changed(book, _premiums=None, _premium_rows=(), _provenance=Provenance())


def dated_on(trades: Trades, date: str, contracts: Any, curves: CurveSet) -> Trades:
    return changed(trades, _date=date, _provenance=Provenance(contracts, curves))


def with_premiums(trades: Trades, premiums: Swaps, rows: np.ndarray) -> Trades:
    return changed(trades, _premiums=premiums, _premium_rows=tuple(rows.tolist()))


def with_skipped(trades: Trades, skipped: Sequence[Skipped]) -> Trades:
    return changed(
        trades, _provenance=dataclasses.replace(trades._provenance, skipped=tuple(skipped))
    )


def with_columns(trades: Trades, columns: Mapping[str, Sequence[str]]) -> Trades:
    return changed(trades, _provenance=dataclasses.replace(trades._provenance, columns=columns))


def contracts_of(trades: Trades) -> Any:
    """The `TradeColumns` that the book was resolved from, if any."""
    return trades._provenance.contracts


def date_of_book(trades: Trades) -> str | None:
    return trades._date


class Holding(NamedTuple):
    """A book's trades of one kind on one index, and their `rows` in it."""

    kind: Kind
    batch: Batch[Any]
    rows: np.ndarray
    index_name: str = ""

    @property
    def title(self) -> str:
        return batch_name(
            f"{len(self.rows)} {self.kind.nouns[len(self.rows) != 1]}", self.index_name
        )


def holdings(trades: Trades) -> list[Holding]:
    """Each trade is in one."""
    codes, batches = np.frombuffer(trades._kinds, np.uint8), vars(trades) | trades._others
    return [
        Holding(KINDS[kind], batch, np.flatnonzero(codes == k), index)
        for k, name in enumerate(_names(trades._others))
        for kind, _, index in [name.partition(" on ")]
        if (batch := batches.get(name)) is not None
    ]


def holdings_and_premiums(trades: Trades) -> list[Holding]:
    """All that has a value."""
    if trades._premiums is None:
        return holdings(trades)
    kind = KINDS["swaps"]._replace(nouns=("premium", "premiums"))
    return [*holdings(trades), Holding(kind, trades._premiums, np.array(trades._premium_rows))]


def has_calls(trades: Trades) -> bool:
    """Whether any trade is a Bermudan, or holds one."""
    return any(x.kind.dated_as in ("bermudan", "cancellable swap") for x in holdings(trades))


def has_options(trades: Trades) -> bool:
    return any(x.kind.is_option for x in holdings(trades))


def curves_for(trades: Trades, curve: AnyCurve | CurveSet) -> dict[str, AnyCurve]:
    """The curve of each of the holdings' indices, and first that of the market's own.

    The very curve that the book was loaded on stands for all of that market's.
    """
    loaded = trades._provenance.curves
    if loaded and curve is next(iter(loaded.values())):
        curve = loaded
    named = dict(curve) if isinstance(curve, OrderedDict) else {"": curve}
    curves = {"": next(iter(named.values()), None)}
    for part in holdings(trades):
        if part.index_name and part.index_name not in named:
            names = listed(repr(trades.ids[k]) for k in part.rows)
            raise InputError(
                f"{names}: there is no curve for {part.index_name}; pass market.curves"
            )
        curves[part.index_name] = named[part.index_name] if part.index_name else curves[""]
    for one in curves.values():
        check_curve(one)
    return curves  # type: ignore[return-value]


def merged(trades: Trades, values: Sequence[Any]) -> Array:
    """A value for each id, from those of each of `holdings`, which may be padded."""
    xp, rows = array_module(values), [part.rows for part in holdings(trades)]
    pieces = [xp.asarray(x).ravel()[: len(places)] for x, places in zip(values, rows, strict=True)]
    return jax.device_put(xp.concatenate(pieces)[np.argsort(np.concatenate(rows))])

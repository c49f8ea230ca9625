"""A book of named trades."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import array_module
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.products.batch import Batch
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions
from jaxswap.products.kinds import KINDS, Kind
from jaxswap.products.linear import Swaps


class Trades(eqx.Module):
    """A book, from `load_trades` or from batches. A kind of trade that it lacks is None.

    `price`, `forward_rate` and `annuity` give a value for each id. The ids name the swaptions, then
    the Bermudans, caps and swaps, unless `kinds` gives the batch of each by its argument's name.

    >>> js.Trades(["hedge", "cap"], js.swaptions([5.0], 10, 0.03), caps=js.caps(1.0, 4, 0.04))
    Trades(1 swaption, 1 cap or floor)
    """

    ids: tuple[str, ...] = eqx.field(static=True)
    swaptions: Swaptions | None
    bermudans: Bermudans | None
    caps: Caps | None
    swaps: Swaps | None
    # The batches of any further `KINDS`, and each trade's place in those.
    _others: dict[str, Batch[Any]]
    _kinds: bytes = eqx.field(static=True)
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


def book_of(ids: Sequence[str], batches: Mapping[str, Any], kinds: Sequence[str] | None) -> Trades:
    """`Trades` with batches of any of `KINDS`, by name."""
    counts = dict.fromkeys(KINDS, 0)
    for name, batch in batches.items():
        if batch is not None and not isinstance(batch, wanted := KINDS[name].batch):
            raise TypeError(f"{name} is a {type(batch).__name__}; it must be {wanted.__name__}")
        counts[name] = 0 if batch is None else math.prod(batch.shape)
    if sum(counts.values()) != len(ids) or all(batch is None for batch in batches.values()):
        raise InputError(f"there are {len(ids)} ids for {sum(counts.values())} trades")
    codes = in_order = np.repeat(
        np.arange(len(KINDS), dtype=np.uint8), [*counts.values()]
    ).tobytes()
    if kinds is not None:
        numbering = {name: k for k, name in enumerate(KINDS)}
        codes = bytes(numbering.get(kind, len(KINDS)) for kind in kinds)
        if bytes(sorted(codes)) != in_order:
            raise InputError(
                f"kinds must hold {', '.join(f'{n} of {k!r}' for k, n in counts.items())}"
            )
    others, book = dict(batches), object.__new__(Trades)
    fields = {name: others.pop(name, None) for name in ("swaptions", "bermudans", "caps", "swaps")}
    return changed(book, ids=tuple(ids), **fields, _others=others, _kinds=codes, _date=None)


def dated_on(trades: Trades, date: str) -> Trades:
    return changed(trades, _date=date)


def date_of_book(trades: Trades) -> str | None:
    return trades._date


class Holding(NamedTuple):
    """A book's trades of one kind, and their `rows` in it."""

    kind: Kind
    batch: Batch[Any]
    rows: np.ndarray

    @property
    def title(self) -> str:
        return f"{len(self.rows)} {self.kind.nouns[len(self.rows) != 1]}"


def holdings(trades: Trades) -> list[Holding]:
    codes, batches = np.frombuffer(trades._kinds, np.uint8), vars(trades) | trades._others
    return [
        Holding(kind, batch, np.flatnonzero(codes == k))
        for k, kind in enumerate(KINDS.values())
        if (batch := batches.get(kind.name)) is not None
    ]


def merged(trades: Trades, values: Sequence[Any]) -> Array:
    """A value for each id, from those of each of `holdings`, which may be padded."""
    xp, rows = array_module(values), [part.rows for part in holdings(trades)]
    pieces = [xp.asarray(x).ravel()[: len(places)] for x, places in zip(values, rows, strict=True)]
    return jax.device_put(xp.concatenate(pieces)[np.argsort(np.concatenate(rows))])

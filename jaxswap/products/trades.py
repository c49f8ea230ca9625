"""A book of named trades."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.errors import InputError
from jaxswap.numerics.arrays import is_traced
from jaxswap.products.batch import Batch
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions
from jaxswap.products.linear import Swaps

KINDS = {"swaptions": Swaptions, "bermudans": Bermudans, "caps": Caps, "swaps": Swaps}
_NOUNS = ("swaption", "Bermudan", "cap or floor", "swap")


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
    # Each trade's place in `KINDS`.
    _kinds: bytes = eqx.field(static=True)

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
        batches = (swaptions, bermudans, caps, swaps)
        for (name, kind), own in zip(KINDS.items(), batches, strict=True):
            if own is not None and not isinstance(own, kind):
                raise TypeError(f"{name} is a {type(own).__name__}; it must be {kind.__name__}")
        counts = [0 if own is None else math.prod(own.shape) for own in batches]
        if sum(counts) != len(ids) or not any(own is not None for own in batches):
            raise InputError(f"there are {len(ids)} ids for {sum(counts)} trades")
        codes = np.repeat(np.arange(len(KINDS), dtype=np.uint8), counts).tobytes()
        if kinds is not None:
            code = {name: k for k, name in enumerate(KINDS)}
            given = bytes(code.get(kind, len(KINDS)) for kind in kinds)
            if bytes(sorted(given)) != codes:
                wanted = ", ".join(
                    f"{n} of {name!r}" for n, name in zip(counts, KINDS, strict=True)
                )
                raise InputError(f"kinds must hold {wanted}")
            codes = given
        self.ids, self._kinds = tuple(ids), codes
        self.swaptions, self.bermudans, self.caps, self.swaps = batches

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        counts = [(self._kinds.count(k), noun) for k, noun in enumerate(_NOUNS)]
        words = [
            f"{n} {(noun + 's').replace(' or', 's or') if n > 1 else noun}"
            for n, noun in counts
            if n
        ]
        return f"Trades({', '.join(words)})"

    @property
    def notional(self) -> Float[Array, " trades"]:
        """Each trade's notional, which is negative for a short position."""
        return self._merged([batch.notional for batch, _ in self._parts()])

    def _parts(self) -> list[tuple[Batch, np.ndarray]]:
        """Each batch, and where its trades stand in the book."""
        codes, batches = np.frombuffer(self._kinds, np.uint8), [getattr(self, x) for x in KINDS]
        return [
            (own, np.flatnonzero(codes == k)) for k, own in enumerate(batches) if own is not None
        ]

    def _merged(self, values: Sequence[Any]) -> Array:
        """A value for each id, from those of each of `_parts`, which may be padded."""
        xp, places = jnp if is_traced(values) else np, [own for _, own in self._parts()]
        pieces = [xp.asarray(x).ravel()[: len(own)] for x, own in zip(values, places, strict=True)]
        return jax.device_put(xp.concatenate(pieces)[np.argsort(np.concatenate(places))])

"""Options on an overnight rate that is compounded over a period, and known only at its end."""

import dataclasses
from typing import Any, Self

import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import array_module
from jaxswap.core.records import changed
from jaxswap.products.batch import flat
from jaxswap.products.european import FlatSwaptions, Swaptions
from jaxswap.products.packing import padded


def variance_time(opens: Any, closes: Any) -> Any:
    """s⁺ + (e − s⁺)³/3(e − s)², if the vol falls linearly to 0 over the period from s to e.

    After Lyashenko and Mercurio (2019).
    """
    xp = array_module(opens, closes)
    begins = xp.where(opens > 0, opens, 0)
    left, length = xp.where(closes > begins, closes - begins, 0), closes - opens
    return begins + left**3 / (3 * xp.where(length > 0, length, 1) ** 2)


class FlatCompounded(FlatSwaptions):
    """`expiry` is the `variance_time`. `accrual` is the year fraction of the rate itself."""

    opens: Float[Array, " size"]
    closes: Float[Array, " size"]
    accrual: Float[Array, " size"]

    def aged(self, years: Any) -> Self:
        opens, closes = self.opens - years, self.closes - years
        expiry = variance_time(opens, closes)
        return changed(super().aged(years), opens=opens, closes=closes, expiry=expiry)


class CompoundedCaplets(Swaptions):
    """Caplets and floorlets in arrears. `expiry` is the time over which their variance builds."""


def compounded(
    options: Swaptions, opens: np.ndarray, closes: np.ndarray, accrual: np.ndarray
) -> CompoundedCaplets:
    """A list of one-period `options`, on rates that accrue from `opens` to `closes`."""
    product = flat(options)
    terms = {"opens": opens, "closes": closes, "accrual": accrual}
    terms["expiry"] = variance_time(opens, closes)
    fields: Any = {name: padded(x, options.shape, product.valid.dtype) for name, x in terms.items()}
    return CompoundedCaplets(options.shape, FlatCompounded(**vars(product) | fields))


def as_swaptions(caplets: CompoundedCaplets) -> Swaptions:
    """For a formula that reads only the expiry. They can no longer be aged."""
    terms = vars(flat(caplets))
    kept = {field.name: terms[field.name] for field in dataclasses.fields(FlatSwaptions)}
    return Swaptions(caplets.shape, changed(object.__new__(FlatSwaptions), **kept))

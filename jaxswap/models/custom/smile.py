"""A user's own smile."""

import abc
from typing import Any, ClassVar

from jaxtyping import Array

from jaxswap.engines.analytic import Analytic, Option, VanillaModel
from jaxswap.engines.replication import Replication
from jaxswap.models.custom.parameters import check_parameters


class SmileModel(VanillaModel):
    """A model of your own that prices options on each swap rate. Define `option_price`.

    It then prices swaptions, caps and CMS coupons, and Bermudans by their co-terminals. Its fields
    are its parameters, and `parameters` gives the kind of each that `calibrate` fits.

    >>> class Decaying(js.SmileModel):
    ...     vol: float
    ...     decay: float
    ...     def option_price(self, forward, strike, expiry, tenor, payer):
    ...         vol = self.vol * jnp.exp(-self.decay * expiry)
    ...         return js.bachelier_price(forward, strike, expiry, vol, payer=payer)
    >>> option = js.swaptions(5.0, 10, offset=0.0)
    >>> print(f"{js.price(Decaying(0.009, 0.0), js.Curve.flat(0.03), option):.6f}")
    0.058809
    """

    default_method: ClassVar[Any] = (Analytic(), Replication())

    def __check_init__(self) -> None:
        check_parameters(self)

    @abc.abstractmethod
    def option_price(
        self, forward: Array, strike: Array, expiry: Array, tenor: Array, payer: Array
    ) -> Array:
        """Undiscounted prices per unit of annuity. `payer` is +1 or −1, and times are in years."""

    def _price(self, option: Option) -> Array:
        return self.option_price(*option[:5])

"""A product of your own, a range accrual: in a book beside a swap, with its deltas and vegas."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

import jaxswap as js

# Half the gap between the two caplets whose spread is a digital.
GAP = 1e-5


@js.register
class RangeAccrual(js.Payoff):
    """Each period earns `coupon` if its index is set between `lower` and `upper`."""

    coupon: float
    lower: float
    upper: float

    columns: ClassVar = {"coupon": "rate", "lower": "rate", "upper": "rate"}

    def __check_init__(self) -> None:
        if self.lower >= self.upper:
            raise ValueError("its lower must be under its upper")

    def paid_rate(self, rate: np.ndarray) -> np.ndarray:
        return self.coupon * ((rate > self.lower) & (rate <= self.upper))

    def value(self, model: Any, curve: js.Curves, periods: js.Periods) -> jax.Array:
        strikes = np.stack([self.lower, self.upper])
        caplets = periods.caplets([strikes - GAP, strikes + GAP])
        dearer, cheaper = js.price(model, curve, caplets) / js.annuity(curve, caplets)
        above_lower, above_upper = (dearer - cheaper) / (2 * GAP)
        expected = self.coupon * (above_lower - above_upper)
        rate = jnp.where(np.isnan(periods.rate), expected, self.paid_rate(periods.rate))
        discounting = curve.discount if isinstance(curve, js.Curves) else curve
        return rate * periods.accrual * discounting.discount(periods.payment)


TERMS = {"start": "2024-08-22", "tenor": "3Y", "notional": "10m"}
ROWS = [
    {"id": "note", "product": "range accrual", "coupon": "4%", "lower": "2%", "upper": "3.5%"}
    | TERMS,
    {"id": "funding", "product": "swap", "type": "receiver", "strike": "2.8%"} | TERMS,
]


def main(model: str = "sabr") -> tuple[js.PricedBook, js.Sensitivities]:
    book = js.price_book(js.sample_path(), ROWS, model)
    risk = book.risk()
    print(book, risk, sep="\n\n")
    return book, risk


if __name__ == "__main__":
    main()

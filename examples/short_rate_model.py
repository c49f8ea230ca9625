"""A short-rate model of your own, CIR++: fitted by name, simulated, risked, shocked and saved."""

import tempfile
from pathlib import Path
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

import jaxswap as js


class CIR(js.ShortRateModel):
    """dx = mean_reversion (level − x) dt + vol √x dW from x = level (Cox et al., 1985)."""

    mean_reversion: float
    level: float
    vol: float

    parameters: ClassVar = {"mean_reversion": "positive", "vol": "positive"}

    def initial_state(self) -> float:
        return self.level

    def drift(self, time: jax.Array, x: jax.Array) -> jax.Array:
        return self.mean_reversion * (self.level - x)

    def diffusion(self, time: jax.Array, x: jax.Array) -> jax.Array:
        # A step can overshoot zero.
        return self.vol * jnp.sqrt(jnp.maximum(x, 1e-12))

    def short_rate(self, time: jax.Array, x: jax.Array) -> jax.Array:
        return x

    def log_bond(self, time: jax.Array, maturity: jax.Array, x: jax.Array) -> jax.Array:
        a, span = self.mean_reversion, maturity - time
        h = jnp.sqrt(a**2 + 2 * self.vol**2)
        decayed = -jnp.expm1(-h * span)
        share = 1 + (a - h) * decayed / (2 * h)
        power = 2 * a * self.level / self.vol**2
        return power * ((a - h) * span / 2 - jnp.log(share)) - x * decayed / (h * share)


js.register(CIR, "cir", start=CIR(mean_reversion=0.03, level=0.1, vol=0.03))


def main(market: Any = None) -> tuple[js.PricedBook, js.Sensitivities, js.Scenarios]:
    market = market or js.load_market(js.sample_path())
    trade = {"type": "payer", "expiry": "5Y", "tenor": "5Y", "strike": "3%", "notional": "10m"}
    book = js.price_book(market, [trade], "cir")
    risk = book.risk()
    print(f"Value {book.total:,.0f}, delta {risk.delta.total:,.0f}, vega {risk.vega.total:,.0f}")

    shocked = js.scenarios(market, [trade], book.model, shocks={"up": {"rates": 1, "vols": 1}})
    print(f"With rates and vols up 1 bp, and the model refitted: {shocked.pnl[0]:+,.0f}")

    with tempfile.TemporaryDirectory() as folder:
        js.save_model(book.model.model, path := Path(folder, "cir.json"))
        model = js.load_model(path)
    paths = js.simulate(model, market.curve, [5.0], method=model.default_method)
    print(f"{model}\nIts short rate in five years has a deviation of {paths.short_rate.std():.2%}")
    return book, risk, shocked


if __name__ == "__main__":
    main()

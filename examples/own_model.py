"""Fit a model of your own: a normal vol that decays with expiry."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxswap as js


class ByBachelier(js.Method):
    def price(self, model: "Decaying", curve: js.Curve, swaptions: js.Swaptions) -> jax.Array:
        vol = model.level * jnp.exp(-model.decay * swaptions.expiry)
        return js.price(js.Bachelier(vol), curve, swaptions)


class Decaying(eqx.Module):
    level: float
    decay: float

    parameters: ClassVar = {"level": "positive", "decay": "real"}
    default_method: ClassVar = ByBachelier()


def main(max_steps: int = 100) -> js.Fit:
    market = js.load_market(js.sample_path("market.toml")).at_the_money()
    start = Decaying(level=0.01, decay=0.0)
    fit = js.calibrate(start, market.curve, market.quotes, max_steps=max_steps)
    print(f"{fit.message}: level {fit.model.level:.5f}, decay {fit.model.decay:.4f}")
    return fit


if __name__ == "__main__":
    main()

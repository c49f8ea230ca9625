"""Fit by a loss of your own: what the model misses each bid and ask by."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxswap as js

EXPIRIES, TENORS = np.array([[1.0], [5.0], [10.0]]), [2, 10]
# Normal vols in bp. The market is wide at one year, where its mids are off.
BID = np.array([[92.0, 76.0], [89.6, 79.8], [83.8, 74.6]])
ASK = np.array([[106.0, 88.0], [90.6, 80.8], [84.8, 75.6]])


def outside_the_spread(errors: jax.Array) -> jax.Array:
    """`errors` are model less mid, in bp."""
    half = (ASK - BID) / 2
    return optax.huber_loss(errors - jnp.clip(errors, -half, half))


def main() -> tuple[js.Fit, np.ndarray]:
    """Return the fit, and its vols in bp."""
    grid, mid = js.swaptions(EXPIRIES, TENORS, offset=0.0), (BID + ASK) / 2
    start, quotes = js.HullWhite(0.1, 0.015), js.Quotes(grid, mid / 1e4)
    fit = js.calibrate(start, js.Curve.flat(0.03), quotes, loss=outside_the_spread)
    vols = mid + 1e4 * np.asarray(fit.residuals)
    print(f"{fit.message}: {fit.model}\n   bid  model    ask")
    for row in zip(BID.flat, vols.flat, ASK.flat, strict=True):
        print(*(f"{vol:6.1f}" for vol in row))
    return fit, vols


if __name__ == "__main__":
    main()

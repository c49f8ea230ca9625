"""Fit by an optax optimiser and a loss of your own: what the model misses each bid and ask by.

`js.calibrate(..., optimizer=...)` takes any optax optimiser for its own losses. For another loss,
write the loop: a price is a function like any other.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxswap as js

EXPIRIES, TENORS = np.array([[1.0], [5.0], [10.0]]), [2, 10]
# Normal vols in bp. The market is wide at one year, where its mids are off.
BID = np.array([[92.0, 76.0], [89.6, 79.8], [83.8, 74.6]])
ASK = np.array([[106.0, 88.0], [90.6, 80.8], [84.8, 75.6]])


def main(steps: int = 1000) -> tuple[js.HullWhite, np.ndarray]:
    """Return the fitted model, and its vols in bp."""
    curve, grid = js.Curve.flat(0.03), js.swaptions(EXPIRIES, TENORS, offset=0.0)

    # Coordinates of order one share a learning rate, and keep the vol positive.
    def model(x: jax.Array) -> js.HullWhite:
        return js.HullWhite(mean_reversion=0.1 * x[0], vol=0.01 * jnp.exp(x[1]))

    def loss(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        vols = 1e4 * js.implied_vol(js.price(model(x), curve, grid), curve, grid)
        return optax.huber_loss(vols - jnp.clip(vols, BID, ASK)).sum(), vols

    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps))

    @jax.jit
    def step(x: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState, jax.Array]:
        gradient, vols = jax.grad(loss, has_aux=True)(x)
        update, state = optimizer.update(gradient, state)
        return optax.apply_updates(x, update), state, vols

    x = jnp.array([1.0, 0.5])
    state = optimizer.init(x)
    for _ in range(steps):
        fitted, (x, state, vols) = x, step(x, state)

    found, vols = model(fitted), np.asarray(vols)
    print(f"Mean reversion {found.mean_reversion:.4f}, vol {found.vol:.5f}\n   bid  model    ask")
    for row in zip(BID.flat, vols.flat, ASK.flat, strict=True):
        print(*(f"{vol:6.1f}" for vol in row))
    return found, vols


if __name__ == "__main__":
    main()

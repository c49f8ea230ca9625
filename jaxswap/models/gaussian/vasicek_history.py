"""Vasicek's parameters by maximum likelihood, from the exact law of each move given the last."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.numerics.elementary import decay_integral
from jaxswap.numerics.roots import find_root


def _profile(reversion: Array, gaps: Array, rates: Array) -> tuple[Array, Array, Array]:
    """−2 ln L less a constant, at the κθ and σ² that are best for this κ, and those two."""
    loading, spread = decay_integral(reversion, gaps), decay_integral(2 * reversion, gaps)
    moves = rates[1:] - jnp.exp(-reversion * gaps) * rates[:-1]
    drift = (moves * loading / spread).sum() / (loading * loading / spread).sum()
    variance = ((moves - drift * loading) ** 2 / spread).mean()
    return jnp.log(variance) + jnp.log(spread).mean(), drift, variance


@jax.jit
def likeliest(times: Float[Array, " n"], rates: Float[Array, " n"]) -> Float[Array, " 3"]:
    """Mean reversion, long rate and vol, or NaNs if the likelihood has no maximum."""
    gaps, scale = jnp.diff(times), jax.lax.stop_gradient(rates.std())
    valid = jnp.isfinite(times + rates).all() & (gaps > 0).all() & (scale > 0)
    gaps = jnp.where(valid, gaps, 1)
    centre = jax.lax.stop_gradient(rates.mean())
    stand_in = jnp.sqrt(jnp.arange(len(rates), dtype=rates.dtype))
    scaled = jnp.where(valid, rates - centre, stand_in) / jnp.where(valid, scale, 1)

    # At the upper end, under 1% of a move survives to the next observation.
    median_gap = jax.lax.stop_gradient(jnp.median(gaps))
    score = jax.grad(lambda reversion: _profile(reversion, gaps, scaled)[0])
    root = find_root(score, -1 / gaps.max(), 5 / median_gap, guess=0.01 / median_gap)
    valid &= root.converged & (root.value != 0)
    reversion = jnp.where(valid, root.value, 1)
    _, drift, variance = _profile(reversion, gaps, scaled)
    centre, scale = jnp.where(valid, centre, 0), jnp.where(valid, scale, 1)
    estimates = [reversion, centre + scale * drift / reversion, scale * jnp.sqrt(variance)]
    return jnp.where(valid, jnp.stack(estimates), jnp.nan)

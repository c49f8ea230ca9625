"""Trades as they will stand after some time has passed."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.products.batch import Product

_PAYMENT_TIMES = ("time", "start", "end", "payment")


def aged(product: Product, years: Array) -> Product:
    """Every date nearer by `years`, a few days at most. An option that has expired stays at 0."""

    def move(path: tuple[Any, ...], leaf: Array) -> Array:
        name, lapse = getattr(path[-1], "name", None), years.astype(leaf.dtype)
        if name == "_expiry":
            return jnp.where(leaf > lapse, leaf - lapse, 0)
        return leaf - lapse if name in _PAYMENT_TIMES else leaf

    return jax.tree.map_with_path(move, product)

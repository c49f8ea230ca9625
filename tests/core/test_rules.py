"""Second derivatives are the same inside a user's loop as outside it."""

import jax
import jax.numpy as jnp
import pytest

import jaxswap as js
from tests.support import close, slope

SMILE = {"alpha": 0.04, "beta": 0.5, "rho": -0.3, "nu": 0.4}


def swaption(a):
    return js.price(js.HullWhite(0.03, 0.01), js.Curve.flat(0.03 * a), js.swaptions(2, 3, 0.03))


FUNCTIONS = {
    "root": lambda a: js.find_root(lambda x: x**3 - a, 0.0, 5.0).value,
    "at-the-money": lambda a: js.bachelier_price(0.03 * a, 0.03, 2.0, 0.01),
    "implied-vol": lambda a: js.bachelier_implied_vol(0.005, 0.03 * a, 0.031, 2.0),
    "hagan": lambda a: js.sabr_black_vol(0.03 * a, 0.02, 2.0, **SMILE),
    "swaption": swaption,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_second_derivatives_in_nested_loops(name):
    def inner(a):
        return jax.lax.map(lambda k: FUNCTIONS[name](a * k), jnp.array([1.0, 1.1])).sum()

    def total(a):
        return jax.lax.map(lambda k: inner(a * k), jnp.array([1.0, 0.8])).sum() ** 2

    both = jax.jit(lambda a: jax.jvp(jax.grad(total), (a,), (1.0,)))
    close(both(1.0)[1], slope(lambda a: both(a)[0], 1.0, 1e-4), rtol=1e-8)

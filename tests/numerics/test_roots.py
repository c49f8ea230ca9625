import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswap as js
from tests.support import close


def cube_root(y):
    return js.find_root(lambda x: x**3 - y, -10.0, 10.0).value


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_derivatives_are_implicit(outer, inner):
    close(inner(cube_root)(8.0), 1 / 12, rtol=1e-14)
    close(jax.jit(outer(inner(cube_root)))(8.0), -2 / 9 / 32, rtol=1e-14)


@pytest.mark.parametrize(
    ("function", "bounds", "root"),
    [
        (lambda x: jnp.arctan(x - 1), (-50.0, 20.0), 1.0),  # Newton alone diverges.
        (lambda x: x**3 - 2 * x + 2, (-3.0, 3.0), -1.7692923542386314),  # Newton alone cycles.
        (lambda x: jnp.cbrt(x - 0.3), (0.0, 1.0), 0.3),  # The slope is infinite.
        (lambda x: x**3, (-1.0, 2.0), 0.0),  # The slope is zero.
        (lambda x: 2 - jnp.exp(x), (700.0, -700.0), np.log(2)),
        (lambda x: x - 2, (2.0, 5.0), 2.0),
        (lambda x: x - 1e-200, (-1.0, 1.0), 1e-200),
    ],
)
def test_hard_functions(function, bounds, root):
    found = js.find_root(function, *bounds)
    assert found.converged
    close(found.value, root, rtol=1e-15, atol=0 if root else 1e-40)


def test_failures_are_named_and_spare_the_rest():
    targets = jnp.array([8.0, 2000.0, np.nan, -1.0])

    def total(scale):
        found = js.find_root(lambda x: scale * x**3 - targets, -10.0, 10.0)
        return jnp.nansum(found.value), found

    gradient, found = jax.grad(total, has_aux=True)(1.0)
    assert found.status.tolist() == [0, js.Status.NO_BRACKET, js.Status.INVALID_INPUT, 0]
    assert "same sign" in found.message[1]
    close(gradient, -(2 - 1) / 3, rtol=1e-14)


def test_a_pole_a_jump_or_too_few_steps_is_no_root():
    assert js.find_root(lambda x: 1 / (x - 0.3), 0.0, 1.0).status == js.Status.STALLED
    assert (
        js.find_root(lambda x: jnp.where(x > 0.3, x, x - 1), 0.0, 1.0).status == js.Status.STALLED
    )
    assert js.find_root(jnp.cos, 0.0, 2.9, max_steps=1).status == js.Status.MAX_STEPS


def test_vmap_and_float32():
    found = jax.vmap(lambda y: js.find_root(lambda x: x * x - y, 0.0, 9.0).value)
    roots = found(jnp.array([4.0, 2.0], jnp.float32))
    assert roots.dtype == np.float32
    close(roots, [2, np.sqrt(2)], rtol=2e-7)

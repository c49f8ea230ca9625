import jax

from jaxswap.numerics.roots import newton
from tests.support import close


def test_higher_derivatives_survive_reverse_mode_in_a_scan():
    def root_of_roots(a):
        def step(x, _):
            return newton(lambda y, cube: y**3 - cube, x, a * x, steps=7), None

        return jax.lax.scan(step, a, length=2)[0]

    second, power = jax.jacfwd(jax.grad(root_of_roots)), 5 / 9
    expected = power * (power - 1) * 1.3 ** (power - 2)
    close(jax.jvp(second, (1.3,), (1.0,)), [expected, expected * (power - 2) / 1.3], rtol=1e-12)

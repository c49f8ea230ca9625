"""What every model must do, under each of its methods. A new model is one more row of `ROWS`."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswap as js
from tests.support import close, is_grid, no_compilation, nudged, slope


class Row(NamedTuple):
    model: object
    method: object = None
    # How far from monotonic and convex the method may be, within 300 bp of the money.
    slack: float = 1e-15
    # How far a float32 price may be from the float64 one.
    narrow: float = 5e-7


TWO_FACTORS = js.Gaussian([0.02, 0.4], [0.012, 0.015], -0.8)
ROWS = {
    "Bachelier": Row(js.Bachelier(0.009)),
    "Black": Row(js.Black(0.2, shift=0.02)),
    "BachelierCube": Row(
        js.BachelierCube([1, 9], [1, 12], [-0.2, 0.2], 0.008 + 2e-4 * np.arange(8).reshape(2, 2, 2))
    ),
    # Hagan's expansion keeps its density positive over these strikes, as it does not everywhere.
    "SABR": Row(js.SABR(0.03, 0.5, -0.3, 0.3, shift=0.05)),
    "SABRCube": Row(
        js.SABRCube(
            [1, 9],
            [1, 12],
            [[0.008, 0.009], [0.007, 0.0075]],
            beta=0.3,
            rho=0.1,
            nu=0.3,
            shift=0.05,
        )
    ),
    # In float32 the grid ends sooner, so this coarse one has another discretisation error.
    "SABRDensity": Row(
        js.SABR(0.04, 0.5, -0.3, 0.4, shift=0.01), js.DensityPDE(nodes=20, steps=10), narrow=2e-5
    ),
    "HullWhite": Row(
        js.HullWhite(js.Piecewise([6.5], [0.05, -0.01]), js.Piecewise([1.5], [0.011, 0.009]))
    ),
    "Cheyette": Row(
        js.Cheyette(
            js.Piecewise([6.5], [0.05, -0.01]),
            js.Piecewise([1.5], [0.011, 0.009]),
            js.Piecewise([3.0], [0.1, -0.05]),
        )
    ),
    "StochasticCheyette": Row(js.StochasticCheyette(0.03, 0.009, 0.05, 0.2, 0.7), slack=1e-9),
    "BlackKarasinski": Row(
        js.BlackKarasinski(0.05, js.Piecewise([1.5], [0.2, 0.17]), 0.02), slack=1e-10
    ),
    # Prices have a kink in the expiry at each grid date, so none is near the book's dates.
    "DisplacedLMM": Row(
        js.DisplacedLMM(
            [0, 0.8, 2.6, 4.5, 6.5, 9.5, 12.5], np.linspace(0.2, 0.15, 6), 0.8, shift=0.02
        )
    ),
    "GaussianHyperplane": Row(TWO_FACTORS),
    "GaussianQuadrature": Row(TWO_FACTORS, js.Quadrature(nodes=6)),
    "GaussianFrozenWeights": Row(TWO_FACTORS, js.FrozenWeights()),
}
CURVE = js.Curve([1.0, 4.2, 30.0], [0.02, 0.028, 0.033])
EXPIRY, TENOR = np.array([2.0, 5.0, 0.3, 7.0]), np.array([10, 5, 2, 1])
STRIKE = np.array([0.02, 0.034, 0.03, 0.05])


def options(strike=STRIKE, expiry=EXPIRY, **terms):
    return js.swaptions(expiry, TENOR, strike, **terms)


class Battery(chex.TestCase):
    __test__ = False
    row: Row

    @classmethod
    def setUpClass(cls):
        super().setUpClass()

        def along(t):
            """The book's value on a line through the model, the curve, strikes and expiries."""
            model, curve = nudged((cls.row.model, CURVE), t)
            grid = options(STRIKE + 0.01 * t, EXPIRY * (1 + t), payer=np.array([1, -1, -1, 1]))
            return js.price(model, curve, grid, method=cls.row.method).sum()

        cls.along = staticmethod(jax.jit(along))

    def price(self, model=None, curve=CURVE, grid=None):
        model = self.row.model if model is None else model
        return js.price(model, curve, options() if grid is None else grid, method=self.row.method)

    @chex.variants(with_jit=True, without_jit=True)
    def test_parity(self):
        def payer_less_receiver(model, strike):
            both = (options(strike, payer=side, notional=3.0) for side in (True, False))
            return jnp.subtract(*(self.price(model, CURVE, grid) for grid in both))

        swaps = 3 * js.annuity(CURVE, options()) * (js.forward_rate(CURVE, options()) - STRIKE)
        close(self.variant(payer_less_receiver)(self.row.model, STRIKE), swaps, atol=1e-15)

    def test_two_curves_and_a_payment_lag(self):
        leg = js.Leg(np.arange(3.0, 9.0), payment=np.arange(4.0, 9.0) + 2 / 365)
        both = js.swaptions_on(2.99, leg, strike=0.03, payer=np.array([True, False]))
        payers = []
        for spread in (0.0, 0.002):
            curves = js.Curves(CURVE, js.Curve(CURVE.times, CURVE.zero_rates + spread))
            payer, receiver = self.price(curve=curves, grid=both)
            projected, paid = curves.projection.discount(leg.times), CURVE.discount(leg.payment)
            close(payer - receiver, (projected[:-1] / projected[1:] - 1.03) @ paid, atol=2e-15)
            payers.append(payer)
        assert payers[1] > payers[0] + 0.003

    def test_monotonic_and_convex_in_strike(self):
        forward = np.asarray(js.forward_rate(CURVE, options()))
        offsets = np.linspace(-0.03, 0.03, 61)
        payers = np.array([self.price(grid=options(forward + x)) for x in offsets])
        assert payers.min() >= 0
        assert np.diff(payers, axis=0).max() <= self.row.slack
        assert np.diff(payers, 2, axis=0).min() >= -self.row.slack

    def test_expired_options_are_worth_their_swaps(self):
        grid = options(expiry=np.zeros(4))
        swaps = js.present_value(CURVE, js.swaps(0.0, TENOR, STRIKE))
        close(self.price(grid=grid), np.maximum(swaps, 0), atol=1e-15)

    def test_vmap_keeps_a_bad_element_to_itself(self):
        def stack(*trees):
            return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)

        good = [nudged((self.row.model, CURVE), t) for t in (0.0, 0.1)]
        broken = jax.tree.map(lambda leaf: leaf * jnp.nan, self.row.model)
        models, curves = stack(*good, (broken, CURVE))
        strikes = np.stack([STRIKE, STRIKE + np.array([0.01, np.nan, 0, 0]), STRIKE])

        def total(shift):
            def one(model, curve, strike):
                return self.price(model, curve, options(strike + shift))

            prices = jax.vmap(one)(models, curves, strikes)
            return jnp.nansum(prices), prices

        gradient, prices = jax.jit(jax.grad(total, has_aux=True))(0.0)
        assert np.argwhere(np.isnan(prices[:2])).tolist() == [[1, 1]]
        assert np.isnan(prices[2]).all()

        def looped(shift):
            clean = np.nan_to_num(strikes) + shift
            both = np.array([self.price(*good[k], options(clean[k])) for k in (0, 1)])
            return both[~np.isnan(strikes[:2])]

        close(prices[:2][~np.isnan(strikes[:2])], looped(0.0), atol=1e-14)
        close(gradient, slope(looped, 0.0, 1e-5).sum(), rtol=1e-8)

    def test_forward_mode_to_second_order(self):
        def first(t):
            return jax.jvp(self.along, (t,), (1.0,))[1]

        self.check_derivatives(jax.jit(lambda t: jax.jvp(first, (t,), (1.0,))))

    def test_reverse_mode_to_second_order(self):
        self.check_derivatives(jax.jit(jax.value_and_grad(jax.grad(self.along))))

    def check_derivatives(self, derivatives):
        first, second = derivatives(0.0)
        close(first, slope(self.along, 0.0, 1e-3), rtol=1e-8)
        close(second, slope(lambda t: derivatives(t)[0], 0.0, 1e-3), rtol=1e-8)

    def test_gradients_have_their_arguments_shapes(self):
        gradient = jax.jit(jax.grad(lambda *args: self.price(*args).sum(), argnums=(0, 1, 2)))
        for expiry in (EXPIRY, np.zeros(4)):
            arguments = (self.row.model, CURVE, options(expiry=expiry, notional=2.0))
            model, curve, grid = found = gradient(*arguments)
            chex.assert_trees_all_equal_shapes(found, arguments)
            chex.assert_tree_all_finite(found)
            close(2 * grid.notional, self.price(*arguments), atol=1e-14)
            for path, leaf in jax.tree.leaves_with_path((model, curve)):
                assert not (is_grid(path) and leaf.any()), path

    def test_new_values_compile_nothing(self):
        self.price()
        model, curve = nudged((self.row.model, CURVE), 0.1)
        with no_compilation():
            self.price(model, curve, options(STRIKE + 0.001, EXPIRY + 0.1, payer=False))

    def test_float32_stays_float32(self):
        arguments = (self.row.model, CURVE, options())
        narrow = jax.tree.map(lambda leaf: leaf.astype(np.float32), arguments)
        prices = self.price(*narrow)
        assert prices.dtype == np.float32
        close(prices, self.price(*arguments), atol=self.row.narrow)


# `make test` leaves these to `make test-all` in all but the rows of `FULL`.
DEAR = (
    "test_forward_mode_to_second_order",
    "test_reverse_mode_to_second_order",
    "test_vmap_keeps_a_bad_element_to_itself",
    "test_gradients_have_their_arguments_shapes",
)
FULL = ("Bachelier", "Black")


def marked_slow(test):
    @pytest.mark.slow
    def marked(self):
        test(self)

    return marked


for name, row in ROWS.items():
    dear = {} if name in FULL else {test: marked_slow(getattr(Battery, test)) for test in DEAR}
    members = {"__test__": True, "row": row, **dear}
    globals()[f"Test{name}"] = type(f"Test{name}", (Battery,), members)

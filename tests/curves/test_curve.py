import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.interpolate import CubicSpline

import jaxswap as js
from tests.support import close, slope

TIMES, RATES = np.array([0.5, 2.0, 5.0, 30.0]), np.array([-0.004, 0.01, 0.025, 0.02])
FACTORS = np.exp(-RATES * TIMES)
NODES, INTEGRALS = np.append(0, TIMES), np.append(0, RATES * TIMES)
INSIDE = np.linspace(0, 30, 121)
SCHEMES = ["log-linear", "log-cubic"]


@pytest.mark.parametrize("count", [2, 5, 200])
def test_log_linear(count):
    times = np.linspace(0, 30, count)
    integrals = 0.02 * times + 0.01 * np.sin(times)
    curve = js.Curve.from_discount_factors(times[1:], np.exp(-integrals[1:]))
    close(curve.discount(INSIDE), np.exp(-np.interp(INSIDE, times, integrals)), rtol=2e-15)


def test_log_cubic_is_the_natural_spline():
    spline = CubicSpline(NODES, INTEGRALS, bc_type="natural")
    curve = js.Curve(TIMES, RATES, interpolation="log-cubic")
    close(curve.discount(INSIDE), np.exp(-spline(INSIDE)), rtol=1e-14)
    close(curve.instantaneous_forward(INSIDE), spline(INSIDE, 1), atol=1e-15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_forward_is_flat_past_the_last_pillar(scheme):
    curve = js.Curve(TIMES, RATES, interpolation=scheme)
    close(
        curve.instantaneous_forward([30, 45, 99]),
        curve.instantaneous_forward(30 - 1e-9),
        atol=1e-14,
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_pillar_at_time_zero_changes_nothing(scheme):
    def discount(times, factors):
        return js.Curve.from_discount_factors(times, factors, interpolation=scheme).discount(INSIDE)

    for function in (discount, jax.jit(discount)):
        close(function(NODES, np.append(1, FACTORS)), discount(TIMES, FACTORS), rtol=1e-15)


@given(st.floats(0, 50), st.floats(1e-3, 20))
def test_rates_agree_with_discount_factors(start, length):
    curve = js.Curve(TIMES, RATES)
    first, last = (float(curve.discount(t)) for t in (start, start + length))
    close(np.exp(-curve.zero_rate(start) * start), first, rtol=1e-15)
    close(curve.forward_rate(start, start + length), (first / last - 1) / length, atol=1e-12)


def test_rates_over_no_time_are_their_limits():
    curve = js.Curve(TIMES, RATES)
    close(curve.zero_rate(0.0), RATES[0], rtol=1e-15)
    close(curve.forward_rate(3.0, 3.0), (0.125 - 0.02) / 3, rtol=1e-14)
    close(jax.grad(lambda c: c.zero_rate(0.0))(curve).zero_rates, [1, 0, 0, 0], atol=1e-15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_gradient_in_factors_and_none_in_times(scheme):
    def value(times, factors):
        return js.Curve.from_discount_factors(times, factors, interpolation=scheme).discount(3.3)

    by_time, by_factor = jax.grad(value, argnums=(0, 1))(TIMES, FACTORS)
    close(by_time, 0)
    bumped = [slope(lambda h, e=e: value(TIMES, FACTORS + h * e), 0.0, 1e-4) for e in np.eye(4)]
    close(by_factor, bumped, atol=1e-10)


def test_a_traced_time_in_the_past_is_nan_and_spares_the_rest():
    def total(rate, times):
        return jnp.nansum(js.Curve.flat(rate).discount(times))

    close(
        jax.jit(jax.grad(total))(0.03, jnp.array([2, -1, np.nan])), -2 * np.exp(-0.06), rtol=1e-15
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.Curve([1, 3, 2], [0.01] * 3), r"times\[2\] is 2; it must be above"),
        (lambda: js.Curve([1, 2], [0.01]), "same length"),
        (lambda: js.Curve([1], [0.01], interpolation="linear"), "log-linear, log-cubic"),
        (lambda: js.Curve.flat(np.nan), "rate is nan"),
        (lambda: js.Curve.from_discount_factors([1, 2], [0.9, 0]), r"factors\[1\] is 0"),
        (lambda: js.Curve.from_discount_factors([0, 2], [0.9, 0.8]), "since its time is 0"),
        (lambda: js.Curve.flat(0.03).discount([1, -1]), r"time\[1\] is -1"),
        (lambda: js.Piecewise([1, 2], [0.1, 0.2]), "one more value than knots"),
        (lambda: js.Piecewise([2, 2], [1, 2, 3]), r"knots\[1\] is 2"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(js.InputError, match=message):
        build()


def test_a_rate_in_percent_draws_a_warning_at_the_callers_line():
    with pytest.warns(js.UnitWarning) as caught:
        js.Curve.flat(3.0)
    assert caught[0].filename == __file__

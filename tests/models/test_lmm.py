"""The market model's forms, its limits and its refusals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad
from scipy.special import ndtr

import jaxswap as js
from jaxswap.numerics.spectral import leading_part, smooth_root
from tests.support import close, slope

CURVE, TIMES = js.Curve.flat(0.03), np.array([0, 0.5, 1, 2, 2.25, 4])
LENGTHS = np.diff(TIMES)


def model(vol=0.2, correlation=0.5, shift=0.01, times=TIMES, **options):
    return js.DisplacedLMM(times, vol, correlation, shift, **options)


@jax.jit
def tables(lmm):
    return lmm.vol_matrix, lmm.correlation_matrix, lmm.terminal_correlation(1.5)


def black(forward, strike, deviation):
    upper = np.log(forward / strike) / deviation + 0.5 * deviation
    return forward * ndtr(upper) - strike * ndtr(upper - deviation)


def priced(lmm, rate, option):
    return js.price(lmm, js.Curve.flat(rate), option)


@given(
    st.floats(-0.02, 0.1),
    st.floats(0.025, 0.5),
    st.floats(0.01, 0.8),
    st.floats(-0.02, 0.1),
    st.floats(-0.2, 1),
)
def test_a_caplet_is_shifted_black(rate, shift, vol, strike, correlation):
    table = vol * (1 + 0.5 * np.sin(np.arange(25).reshape(5, 5)))
    caplet = js.swaptions(2.0, 0.25, strike, frequency=4)
    forward, deviation = 4 * np.expm1(rate / 4), np.sqrt(LENGTHS[:3] @ table[:3, 3] ** 2)
    expected = 0.25 * np.exp(-2.25 * rate) * black(forward + shift, strike + shift, deviation)
    close(priced(model(table, correlation, shift), rate, caplet), expected, rtol=1e-11, atol=1e-16)


def test_caps_and_floors_are_sums_of_shifted_black_at_negative_rates():
    times, vols, shifts = np.arange(6) / 2, np.linspace(0.3, 0.2, 5), np.linspace(0.02, 0.04, 5)
    lmm = model(np.broadcast_to(vols, (5, 5)), 0.5, shifts, times)
    # The first strike is under the floor of the first three forwards. The first period fixes today.
    strikes, forward = np.array([-0.031, -0.004, 0.01]), 2 * np.expm1(-0.002)
    weights = 0.5 * np.exp(0.004 * times[1:])
    struck = np.maximum(strikes[:, None] + shifts, 1e-300)
    caps = black(forward + shifts, struck, vols * np.sqrt(times[:-1]) + 1e-30)
    caps += struck - strikes[:, None] - shifts
    for build, each in ((js.caps, caps), (js.floors, caps - forward + strikes[:, None])):
        result = priced(lmm, -0.004, build(0.0, 2.5, strikes, frequency=2))
        close(result, each @ weights, atol=1e-15)


def test_an_annual_fixed_leg_on_a_finer_grid_takes_the_exact_slopes():
    """The projection, with the swap rate's derivatives taken by differences."""
    times, vols, shifts = np.arange(6) / 2, np.linspace(0.3, 0.2, 5), np.linspace(0.02, 0.04, 5)
    lmm = model(np.broadcast_to(vols, (5, 5)), 0.5, shifts, times)

    def rate(forwards):
        bonds = 1 / np.cumprod(1 + forwards / 2)
        return (1 - bonds[3]) / (bonds[1] + bonds[3])

    today = np.full(4, 2 * np.expm1(0.015))
    shifted, covariance = today + shifts[1:], 0.25 * (1 + np.eye(4)) * np.outer(vols, vols)[1:, 1:]
    slopes = np.array([slope(lambda t, e=e: rate(today + t * e), 0, 1e-3) for e in np.eye(4)])
    with_rate = shifted * (covariance @ (slopes * shifted))
    variance = slopes @ with_rate
    curvature = slope(lambda s: slope(lambda t: rate(today + t * with_rate), s, 10.0), 0, 10.0)
    skew = (curvature + slopes @ (with_rate**2 / shifted)) / variance**2
    annuity, level = np.exp(-0.03 * np.array([1.5, 2.5])).sum(), 1 / skew
    expected = annuity * black(level, level + 0.04 - rate(today), skew * np.sqrt(variance))
    close(priced(lmm, 0.03, js.swaptions(0.5, 2, 0.04)), expected, rtol=1e-9)


def test_perfect_correlation_on_a_flat_curve_keeps_the_shift():
    option, forward = js.swaptions(1.0, 4, 0.05), np.expm1(0.03)
    annuity = np.exp(-0.03 * np.arange(2, 6)).sum()
    result = priced(model(np.full((5, 5), 0.3), 1.0, 0.02, range(6)), 0.03, option)
    close(result, annuity * black(forward + 0.02, 0.07, 0.3), rtol=1e-12)


def test_separable_and_exponential_forms():
    vol = js.SeparableVol(
        by_forward=js.Piecewise([1.0], [1, 2]),
        by_lag=js.Piecewise([1.25], [0.3, 0.1]),
        by_period=[1, 1, 0.5, 1, 1],
    )
    vols, matrix, terminal = jax.device_get(tables(model(vol, js.ExponentialCorrelation(0.2, 0.3))))
    close(vols[0], [0.3, 0.3, 0.6, 0.2, 0.2], rtol=1e-14)
    close(vols[1:3, 3], [2 * np.sqrt((0.09 + 0.01) / 2), 0.3], rtol=1e-14)
    assert not np.tril(vols, -1).any()
    close(matrix[1, 4], 0.3 + 0.7 * np.exp(-0.2 * 1.75), rtol=1e-14)
    covariance = matrix * (vols[:3].T @ vols[:3])
    scale = np.sqrt(np.diag(covariance))
    close(terminal, covariance / np.outer(scale, scale), rtol=1e-14)


def test_abcd_and_schoenmakers_coffey_forms(tmp_path):
    times = np.arange(21) / 4
    lmm = model(js.AbcdVol(-0.05, 0.3, 0.9, 0.15), js.SchoenmakersCoffey(0.4, 1.0), times=times)
    js.save_model(lmm, tmp_path / "model.json")
    vols, matrix, _ = jax.device_get(tables(js.load_model(tmp_path / "model.json")))
    variance = quad(lambda u: ((0.3 * u - 0.05) * np.exp(-0.9 * u) + 0.15) ** 2, 0, 4)[0]
    close(0.25 * (vols[:16, 16] ** 2).sum(), variance, rtol=1e-13)
    close(matrix[0, -1], 0.4, rtol=1e-14)
    # At the limit of the bend, the last two forwards are one.
    close(matrix[-2, -1], 1, rtol=1e-14)
    assert (np.diff(np.diag(matrix, 1)[:-1]) > 0).all()


def test_rank_reduction_to_second_order_where_eigenvalues_meet():
    generator = np.random.default_rng(0)
    rotation, perturbation = (
        np.linalg.qr(generator.normal(size=(5, 5)))[0],
        generator.normal(size=(5, 5)),
    )
    matrix, perturbation = (
        rotation * [2, 2, 0.3, 0.3, 0] @ rotation.T,
        perturbation + perturbation.T,
    )

    def exact(t):
        values, vectors = np.linalg.eigh(matrix + t * perturbation)
        return vectors[:, 3:] * values[3:] @ vectors[:, 3:].T

    def rebuilt(t):
        root = smooth_root(leading_part(matrix + t * perturbation, 2)[0], 4)
        return root @ root.T

    def first(t):
        return jax.jvp(rebuilt, (t,), (jnp.ones_like(t),))

    (value, change), (_, curvature) = jax.jit(lambda t: jax.jvp(first, (t,), (1.0,)))(0.0)
    close(value, exact(0), atol=1e-13)
    close(change, slope(exact, 0, 1e-4), atol=1e-9)
    close(curvature, slope(lambda t: slope(exact, t, 1e-3), 0, 1e-3), atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"times": [0.5, 1]}, r"times\[0\] is 0.5"),
        ({"times": [0, 2, 1]}, r"times\[2\] is 1"),
        ({"vol": [0.2, 0.2]}, r"vol has shape \(2,\); with 5 forwards"),
        ({"vol": [0.2, 0.2, -0.1, 0.2, 0.2]}, r"vol\[2\] is -0.1"),
        ({"vol": js.Piecewise([1], [0.2, 0.1])}, "vol is a Piecewise.*SeparableVol"),
        ({"vol": js.SeparableVol(by_lag=[0.2, 0.1])}, "by_lag has 2 values; this grid needs 4"),
        ({"correlation": -0.5}, "correlation has the eigenvalue -1"),
        ({"correlation": np.tri(5)}, r"correlation\[0, 1\] is 0.*mirror"),
        ({"correlation": np.eye(5), "rank": 2}, "cannot be reduced to rank 2"),
        ({"correlation": js.SchoenmakersCoffey(0.5), "times": [0, 1]}, "at least 4 forwards"),
        ({"rank": 6}, "rank is 6"),
        ({"shift": [0, 0, 0, 0, 0.6]}, r"shift\[4\] is 0.6"),
    ],
)
def test_a_bad_model_is_refused(terms, message):
    with pytest.raises(js.InputError, match=message):
        model(**terms)


@pytest.mark.parametrize("vol", [20, js.SeparableVol(by_lag=20), js.AbcdVol(5, 10, 0.5, 15)])
def test_vols_in_percent_are_noticed(vol):
    with pytest.warns(js.UnitWarning, match="vol is 20"):
        model(vol)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.AbcdVol(0.1, -0.5, 0.5, 0.1), "the least of .* is -0.2"),
        (lambda: js.ExponentialCorrelation(0.1, 1.2), "floor is 1.2"),
        (lambda: js.SchoenmakersCoffey(0.4, 1.2), "bend is 1.2"),
        (lambda: priced(model(), -0.02, js.swaptions(1, 1)), "forward 3, from 2 to 2.25 years"),
        (lambda: priced(model(), 0.03, js.swaptions(1, [3, 4])), r"swaption\[1\] is 5.*most 4"),
        (
            lambda: js.simulate(model(), CURVE, [5], method=js.MonteCarlo(jax.random.key(0))),
            r"times\[0\] is 5",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(js.InputError, match=message):
        call()

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st
from scipy import optimize, stats

import jaxswap as js
from tests.support import close, flat, slope

TERMS = (0.05, 0.2, 0.03, 0.02)
MODEL, PEER = js.Vasicek(*TERMS), ql.Vasicek(*TERMS)


def exact_bond(r0, reversion, level, vol, time):
    reversion = reversion or mpmath.mpf("1e-25")
    loading = -mpmath.expm1(-reversion * time) / reversion
    drift = (level - vol**2 / (2 * reversion**2)) * (loading - time)
    return mpmath.exp(drift - vol**2 * loading**2 / (4 * reversion) - loading * r0)


@jax.jit
def bond_and_slopes(reversion, time):
    def bond(a):
        return js.Vasicek(0.04, a, 0.03, 0.01).curve.discount(time)

    return bond(reversion), *jax.jvp(jax.grad(bond), (reversion,), (1.0,))


@given(
    st.floats(1e-6, 3) | st.floats(-0.06, -1e-6) | st.sampled_from([0.0, 1e-12, 1e-8, 0.05]),
    st.sampled_from([0.1, 10.0, 30.0]),
)
def test_bonds_and_their_derivatives_as_mean_reversion_passes_through_zero(reversion, time):
    with mpmath.workdps(150):
        r0, level, vol, span = map(mpmath.mpf, (0.04, 0.03, 0.01, time))
        at, step = mpmath.mpf(reversion or "1e-25"), mpmath.mpf("1e-27")
        exact = [
            float(mpmath.diff(lambda a: exact_bond(r0, a, level, vol, span), at, n, h=step))
            for n in range(3)
        ]
    result = bond_and_slopes(reversion, time)
    close(result[0], exact[0], rtol=1e-13)
    close(result[1:], exact[1:], rtol=1e-10, atol=1e-13)


def test_reference_values_at_zero_mean_reversion():
    value, first, _ = bond_and_slopes(0.0, 10.0)
    close([value, first], [0.681585666193848, 0.255594624822693], rtol=1e-13)


def test_bonds_and_options_match_quantlib():
    rates, strikes = np.array([-0.01, 0.07]), np.array([0.6, 0.76, 0.9])
    bonds = [PEER.discountBond(2.0, 10.0, rate) for rate in rates]
    close(MODEL.discount(8.0, rate=rates), bonds, rtol=1e-14)
    state = rates[:, None] - float(MODEL.curve.instantaneous_forward(2.0))
    close(MODEL.bond_price(MODEL.curve, 2.0, 10.0, state), bonds, rtol=1e-14)
    options = [
        [PEER.discountBondOption(kind, strike, 2.0, 10.0) for strike in strikes]
        for kind in (ql.Option.Call, ql.Option.Put)
    ]
    close(MODEL.bond_option(2.0, 10.0, strikes, call=[[True], [False]]), options, atol=1e-15)


def test_the_curves_rates_agree_with_its_bonds():
    curve, times = MODEL.curve, np.array([0.0, 1.0, 10.0])
    bonds = np.array([PEER.discountBond(0.0, time, 0.05) for time in times])
    close(curve.zero_rate(times), [0.05, *-np.log(bonds[1:]) / times[1:]], rtol=1e-13)
    forward = -slope(lambda t: np.log(PEER.discountBond(0.0, t, 0.05)), 10.0, 1e-2)
    close(curve.forward_rate(times[1:], 10.0), [(bonds[1] / bonds[2] - 1) / 9, forward], rtol=1e-10)
    assert np.isnan(jax.jit(lambda t: curve.zero_rate(t))(np.array([1.0, -1.0]))).tolist() == [
        False,
        True,
    ]


def jamshidian(r0, reversion, level, vol):
    """A 5y×3y payer struck at 3%, from QuantLib's bond options."""
    peer, flows = ql.Vasicek(r0, reversion, level, vol), {6.0: 0.03, 7.0: 0.03, 8.0: 1.03}

    def bonds(rate):
        return np.array([peer.discountBond(5.0, time, rate) for time in flows])

    rate = optimize.brentq(lambda r: bonds(r) @ list(flows.values()) - 1, -1, 1, xtol=1e-16)
    return sum(
        amount * peer.discountBondOption(ql.Option.Put, strike, 5.0, time)
        for (time, amount), strike in zip(flows.items(), bonds(rate), strict=True)
    )


def test_swaptions_and_their_whole_gradient_on_the_models_own_curve_only():
    option = js.swaptions(5.0, 3, 0.03)
    both = jax.jit(jax.value_and_grad(lambda model, curve: js.price(model, curve, option)))
    value, gradient = both(MODEL, MODEL.curve)
    close(value, jamshidian(*TERMS), atol=1e-14)
    slopes = [slope(lambda h, e=e: jamshidian(*(TERMS + h * e)), 0.0, 1e-4) for e in np.eye(4)]
    close(flat(gradient), slopes, rtol=1e-8)
    other = js.Vasicek(0.04, *TERMS[1:]).curve
    assert np.isnan(both(MODEL, other)[0])
    for curve in (other, js.Curve.flat(0.03), js.Curves(other, MODEL.curve)):
        with pytest.raises(js.InputError, match=r"pass model\.curve"):
            js.price(MODEL, curve, option)
    with pytest.raises(js.InputError, match="fit_to_curve"):
        js.calibrate(MODEL, MODEL.curve, js.Quotes(option, 0.01))


def test_paths_follow_the_short_rates_law():
    method = js.MonteCarlo(jax.random.key(0), paths=20_000, antithetic=False)
    paths = js.simulate(MODEL, MODEL.curve, [1.0, 10.0], method=method)
    mean, variance = MODEL.short_rate_moments(10.0)
    close([mean, variance], [0.03 + 0.02 * np.exp(-2), 0.001 * -np.expm1(-4)], rtol=1e-14)
    rates, discount = np.asarray(paths.short_rate), np.asarray(paths.discount)[:, 1]
    mean, variance = map(np.asarray, MODEL.short_rate_moments(9.0, rate=rates[:, 0]))
    assert stats.kstest((rates[:, 1] - mean) / np.sqrt(variance), "norm").pvalue > 0.01
    close(discount.mean(), 0.692512733751691, atol=4 * stats.sem(discount))


def test_history_by_maximum_likelihood():
    generator = np.random.default_rng(0)
    gaps, rates = generator.choice([1, 1, 3, 30], 400) / 365, [0.05]
    for gap in gaps:
        rates.append(
            0.03 + (rates[-1] - 0.03) * np.exp(-gap) + generator.normal(0, 0.01 * gap**0.5)
        )
    times, rates = np.append(0, np.cumsum(gaps)), np.array(rates)

    def misfit(x):
        mean = x[1] + (rates[:-1] - x[1]) * np.exp(-x[0] * gaps)
        deviation = x[2] * np.sqrt(-np.expm1(-2 * x[0] * gaps) / (2 * x[0]))
        return -stats.norm.logpdf(rates[1:], mean, deviation).sum()

    best = optimize.minimize(misfit, [1, 0.03, 0.01], method="Nelder-Mead", tol=1e-11).x
    close(flat(js.Vasicek.from_history(times, rates)), [rates[-1], *best], rtol=1e-5)
    # With equal gaps it is the regression of each rate on the one before.
    even, (gain, level) = np.arange(401) / 12, np.polyfit(rates[:-1], rates[1:], 1)
    model = js.Vasicek.from_history(even, rates)
    close([model.mean_reversion, model.long_rate], [-12 * np.log(gain), level / (1 - gain)], 1e-11)

    def along(h):
        return js.Vasicek.from_history(times, rates + h * np.cos(times)).mean_reversion

    close(jax.jvp(along, (0.0,), (1.0,))[1], slope(along, 0.0, 1e-5), rtol=1e-7)
    for bad in (np.full(401, 0.03), 0.03 + 0.01 * (-1) ** np.arange(401)):
        with pytest.raises(js.InputError, match="no Vasicek model is likeliest"):
            js.Vasicek.from_history(even, bad)


def test_fit_to_a_curve():
    times = np.array([0.5, 1, 2, 3, 5, 7, 10, 20, 30])

    def zeros(terms):
        return -np.log([ql.Vasicek(*terms).discountBond(0, t, terms[0]) for t in times]) / times

    start = js.Vasicek(0.03, 0.1, 0.03, 0.01)
    fit = js.fit_to_curve(start, js.Curve(times, zeros(TERMS)))
    assert fit.converged
    close(flat(fit.model), TERMS, rtol=1e-7)
    rates = zeros(TERMS) + 2e-4 * np.cos(times)
    fit = js.fit_to_curve(start, js.Curve(times, rates))
    best = optimize.least_squares(lambda x: 1e4 * (zeros(x) - rates), TERMS, x_scale=TERMS)
    assert fit.converged
    assert 0 < 1e4 * fit.rmse <= np.sqrt(np.mean(best.fun**2)) + 1e-9
    close(fit.residuals, zeros(flat(fit.model)) - rates, atol=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.Vasicek(0.03, 0.1, 0.03, -0.01), "vol is -0.01"),
        (lambda: js.Vasicek([0.03, 0.04], 0.1, 0.03, 0.01), "r0 has shape"),
        (lambda: js.Vasicek(0.03, 0.1, 0.03, js.Piecewise([1], [0.01, 0.02])), "use HullWhite"),
        (lambda: MODEL.bond_option(2.0, [3.0, 1.0], 0.9), r"maturity\[1\]"),
        (lambda: MODEL.bond_option(2.0, [3.0, 4.0], [0.7, 0.8, 0.9]), "do not broadcast"),
        (lambda: MODEL.discount(1.0, rate=np.nan), "rate is nan"),
        (lambda: js.Vasicek.from_history([0, 1, 1, 2], jnp.zeros(4)), r"times\[2\]"),
        (lambda: js.fit_to_curve(MODEL, js.Curve.flat(0.03)), "at least 4"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(js.InputError, match=message):
        call()

"""Second methods. Each gives prices and their standard errors, for annual swaps on one curve."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import qmc

import jaxswap as js
from tests.methods.fine_grid import price as brute_force
from tests.sweep.draws import BERMUDAN_TENORS, KNOTS, TENORS

_YEARS = np.arange(TENORS.max() + 1)
_STEPS, _PATHS, _SCRAMBLINGS = 64, 1024, 8


def _payer_flows(curve, options):
    """Today's value of each flow, by swap, strike and year after the expiry."""
    expiry = np.asarray(options.expiry)[:, 0]
    bonds = np.asarray(curve.discount(expiry[:, None] + _YEARS))
    coupons = ((_YEARS > 0) & (TENORS[:, None] >= _YEARS)) * bonds
    exchange = ((_YEARS == 0) * 1.0 - (TENORS[:, None] == _YEARS)) * bonds
    strike = (exchange.sum(axis=1) / coupons.sum(axis=1))[:, None] + np.asarray(options.offset)
    return expiry, exchange[:, None] - strike[..., None] * coupons[:, None]


def _loading(reversion, span):
    return -np.expm1(-reversion * span) / reversion


def _variance(model, time, expiry):
    """What the vol up to `time` adds to the variance of the state at `expiry`, with no skew."""
    edges = np.minimum(np.array([0, *KNOTS, np.inf]), np.asarray(time)[..., None])
    reversion = float(model.mean_reversion)
    decay = np.exp(-2 * reversion * (expiry - edges[..., 1:]))
    return (decay * _loading(2 * reversion, np.diff(edges))) @ np.asarray(model.vol.values) ** 2


def jamshidian(model, curve, options):
    """Jamshidian's (1989) decomposition, with the boundary found by bisection on logarithms."""
    expiry, flows = _payer_flows(curve, options)
    side, prices = np.asarray(options.payer), np.zeros(options.shape)
    for i, j in np.ndindex(options.shape):
        deviation = np.sqrt(_variance(model, expiry[i], expiry[i]))
        g, amount = deviation * _loading(float(model.mean_reversion), _YEARS), flows[i, j]

        def balance(z, g=g, amount=amount):
            received, paid = (
                logsumexp((-g * z - 0.5 * g * g + np.log(np.abs(amount) + 1e-300))[x])
                for x in (amount > 0, amount < 0)
            )
            return received - paid

        half_width = 40 + g[TENORS[i]]
        if amount.min() < 0 and balance(-half_width) * balance(half_width) < 0:
            boundary = brentq(balance, -half_width, half_width, xtol=1e-13)
            prices[i, j] = side[i, j] * amount @ ndtr(-side[i, j] * (boundary + g))
    return prices, 0 * prices


@functools.cache
def _increments():
    """Sobol normals, rotated so that the first ones carry most of a Brownian path."""
    steps = np.arange(1, _STEPS + 1)
    values, vectors = np.linalg.eigh(np.minimum.outer(steps, steps))
    rotation = np.diff((vectors * np.sqrt(values))[:, ::-1], axis=0, prepend=0)
    points = [qmc.Sobol(_STEPS, seed=k).random(_PATHS) for k in range(_SCRAMBLINGS)]
    return rotation @ ndtri(np.concatenate(points)).T


@jax.jit
def _payers(skew, steps, normals, loadings, flows):
    def step(state, inputs):
        (x, y), ((length, vol, drag), normal) = state, inputs
        local = vol + skew * (x - drag * y)
        local -= skew * drag * jnp.minimum(0.5 * local**2 * length, 1)
        move = jnp.sqrt(length) * normal
        growth = jnp.expm1(skew * move - 0.5 * skew**2 * length)
        change = local * jnp.where(skew == 0, move, growth / jnp.where(skew == 0, 1, skew))
        added = 0.5 * length * (local**2 + (local + skew * change) ** 2)
        return (jnp.clip(x + change, -1e3, 1e3), jnp.minimum(y + added, 1e6)), None

    (x, y), _ = jax.lax.scan(step, (0 * normals[0], 0 * normals[0]), (steps, normals))
    bonds = jnp.exp(jnp.minimum(-jnp.outer(loadings, x) - 0.5 * jnp.outer(loadings**2, y), 200))
    return jnp.maximum(flows @ bonds, 0).reshape(len(flows), _SCRAMBLINGS, -1).mean(axis=2)


def cheyette_paths(model, curve, options):
    """Under the measure of the expiry's bond, where a payer's payoff is bounded.

    With m = exp(−χ (T − t)), the state X = m (x + Gy) has no drift, and Y = m²y is its variation.
    A negative strike leaves the payoff unbounded, and so has no reference where bonds vary widely.
    """
    expiry, flows = _payer_flows(curve, options)
    reversion, means = float(model.mean_reversion), []
    for end, amounts in zip(expiry, flows, strict=True):
        fine = np.linspace(0, end, 2001)
        clock = fine / end + _variance(model, fine, end) / _variance(model, end, end)
        times = np.interp(np.linspace(0, 2, _STEPS + 1), clock, fine)
        length, left = np.diff(times), end - 0.5 * (times[1:] + times[:-1])
        vol = np.sqrt(np.diff(_variance(model, times, end)) / length)
        steps = (length, vol, _loading(-reversion, left))
        means.append(
            _payers(model.skew, steps, _increments(), _loading(reversion, _YEARS), amounts)
        )
    prices = np.mean(means, axis=2) - (np.asarray(options.payer) < 0) * flows.sum(axis=2)
    deviation = np.sqrt([_variance(model, t, t) for t in expiry]) * _loading(reversion, TENORS)
    unbounded = (flows[..., 1:] > 0).any(axis=2) & (deviation[:, None] > 1.5)
    error = np.std(means, axis=2, ddof=1) / np.sqrt(_SCRAMBLINGS)
    return np.where(unbounded, np.nan, prices), error


def by(method):
    def reference(model, curve, options):
        prices = np.asarray(js.price(model, curve, options, method=method))
        return prices, 0 * prices

    return reference


def simulation(model, curve, options):
    method = js.MonteCarlo(jax.random.key(0), paths=4096, steps=32, sobol=True)
    result = js.estimate(model, curve, options, method=method)
    return np.asarray(result.value), np.asarray(result.std_error)


def density_equation(model, curve, options):
    """Both it and Hagan's formula are expansions, which agree only while these terms are small."""
    expiry, level = (
        np.asarray(options.expiry),
        np.asarray(js.forward_rate(curve, options) + model.shift),
    )
    alpha, beta, nu = map(float, (model.alpha, model.beta, model.nu))
    lognormal = alpha * level ** (beta - 1) if beta else 0
    small = (nu**2 * expiry <= 0.5) & (lognormal**2 * expiry <= 0.2)
    prices, error = by(js.DensityPDE())(model, curve, options)
    return np.where(small, prices, np.nan), error


def fine_grid(model, curve, options):
    """Brute force, or where that grid cannot span all the dates, twice as many panels."""
    prices = np.array(js.price(model, curve, options, method=js.Rollback(panels=12)))
    reversion, coterminals = float(model.mean_reversion), options.coterminals
    tenors = BERMUDAN_TENORS.repeat(4)
    firsts = np.asarray(coterminals.expiry)[np.cumsum(tenors) - tenors]
    terms = zip(firsts, tenors, np.asarray(options.strike), np.asarray(options.payer), strict=True)
    for k, (first, tenor, strike, sign) in enumerate(terms):
        times = first + np.arange(tenor + 1)
        spread = np.sqrt(_variance(model, times[-1], first))
        if spread * _loading(reversion, tenor) < 2 and spread**2 < 1e4 * _variance(
            model, first, first
        ):
            bonds = dict(zip(times, np.asarray(curve.discount(times)), strict=True))
            parameters = ([], [reversion]), (KNOTS, np.asarray(model.vol.values))
            legs = [js.Leg(times)] * 2
            prices[k] = brute_force(
                *parameters, bonds.get, times[:-1], *legs, strike, sign, size=2**13
            )
    return prices, 0 * prices

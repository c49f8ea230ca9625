"""Random curves, swaptions and models, over all that a market shows and a fit's bounds allow."""

import numpy as np

import jaxswap as js

# The same tenors in every draw keep the batch's shape, so nothing compiles twice.
TENORS = np.array([1, 1, 2, 3, 5, 5, 7, 10, 10, 15, 20, 20, 30, 30, 40, 50])
BERMUDAN_TENORS = np.array([3, 10, 30, 50])
KNOTS = np.array([2.0, 10.0])
_PILLARS = np.array([1.0, 3.0, 10.0, 30.0, 80.0])
_FURTHEST = 0.05


def log_uniform(rng, lowest, highest, size=None):
    return np.exp(rng.uniform(np.log(lowest), np.log(highest), size))


def forwards(rng):
    """From −1% to 15%, between each pair of pillars. Low rates are the more likely."""
    level = -0.01 + 0.16 * rng.uniform() ** 2
    return np.clip(level + np.cumsum(rng.normal(0, 0.006, _PILLARS.size)), -0.01, 0.15)


def curve_of(rates):
    return js.Curve(_PILLARS, np.cumsum(rates * np.diff(_PILLARS, prepend=0)) / _PILLARS)


def normal_vols(rng):
    """A level of 20 to 200 bp, and steps of up to a third around it."""
    return log_uniform(rng, 0.002, 0.02) * rng.uniform(0.67, 1.33, KNOTS.size + 1)


def reversion(rng, lowest, highest):
    """Half are under 0.05, where long swaps are hardest."""
    return rng.uniform(lowest, 0.05 if rng.uniform() < 0.5 else highest)


def _expiries_and_offsets(rng, vol, size):
    """A row for each swap: at the money, near it on both sides, and anywhere within 500 bp."""
    expiry = np.where(
        rng.uniform(size=size) < 0.3, log_uniform(rng, 1 / 365, 2, size), rng.uniform(1, 30, size)
    )
    near = np.minimum(2 * vol * np.sqrt(expiry), _FURTHEST) * rng.uniform(size=(2, size))
    far = rng.uniform(-_FURTHEST, _FURTHEST, size)
    return expiry, np.stack([np.zeros(size), -near[0], near[1], far], axis=1)


def swaptions(rng, vol, curve):
    expiry, offset = _expiries_and_offsets(rng, vol, TENORS.size)
    return js.swaptions(expiry[:, None], TENORS[:, None], offset=offset, payer=offset >= 0)


def bermudans(rng, vol, curve):
    """The same rows, flat, with an exercise each year."""
    expiry, offset = _expiries_and_offsets(rng, vol, BERMUDAN_TENORS.size)
    forward = np.asarray(js.forward_rate(curve, js.swaptions(expiry, BERMUDAN_TENORS)))
    first, tenors = expiry.repeat(4), BERMUDAN_TENORS.repeat(4)
    dates = [t + np.arange(n) for t, n in zip(first, tenors, strict=True)]
    strike = (forward[:, None] + offset).ravel()
    return js.bermudan(dates, first, first + tenors, strike, offset.ravel() >= 0)


def hull_white(rng, rates, vols):
    return js.HullWhite(reversion(rng, -0.1, 1), js.Piecewise(KNOTS, vols))


def _factors(rng, vols, reversions, correlation):
    sizes = rng.uniform(0.3, 2, len(reversions))
    return js.Gaussian(reversions, js.Piecewise(KNOTS, np.outer(vols, sizes)), correlation)


def two_factors(rng, rates, vols):
    correlation = np.clip(rng.uniform(-1.3, 1), -0.95, 0.95)
    return _factors(rng, vols, [rng.uniform(-0.05, 0.15), log_uniform(rng, 0.2, 3)], correlation)


def three_factors(rng, rates, vols):
    a, b, c = np.clip(rng.uniform(-1.3, 1, 3), -0.95, 0.95)
    c = a * b + c * np.sqrt((1 - a * a) * (1 - b * b))
    reversions = rng.uniform([-0.05, 0.2, 1], [0.15, 0.8, 3])
    return _factors(rng, vols, reversions, [[1, a, b], [a, 1, c], [b, c, 1]])


def cheyette(rng, rates, vols):
    skew = 0.3 * rng.choice([-1, 0, 1], p=[0.3, 0.15, 0.55]) * rng.uniform() ** 2
    return js.Cheyette(reversion(rng, -0.1, 1), js.Piecewise(KNOTS, vols), skew)


def black_karasinski(rng, rates, vols):
    shift = rng.choice([0.02, 0.05]) if rates.min() < 0.01 else rng.choice([0.0, 0.02])
    lognormal = np.minimum(vols / (rates.mean() + shift), 1)
    return js.BlackKarasinski(reversion(rng, -0.05, 1), js.Piecewise(KNOTS, lognormal), shift)


def market_model(rng, rates, vols):
    shift = rng.choice([0.02, 0.1])
    times = np.concatenate([range(10), range(10, 30, 2), range(30, 81, 5)])
    by_lag = js.Piecewise(KNOTS, np.minimum(vols / (rates.mean() + shift), 0.6))
    correlation = js.ExponentialCorrelation(log_uniform(rng, 0.02, 0.5), rng.uniform(0, 0.8))
    return js.DisplacedLMM(times, js.SeparableVol(by_lag=by_lag), correlation, shift)


def sabr(rng, rates, vols):
    beta, shift = rng.choice([0, 0, 0.5, 1, rng.uniform()]), 0.03
    alpha = vols[0] / (rates.mean() + shift) ** beta
    return js.SABR(alpha, beta, rng.uniform(-0.9, 0.9), log_uniform(rng, 0.05, 1.5), shift=shift)


def draw(model, seed, product=swaptions):
    """A model from one of the functions above, a curve and options."""
    rng = np.random.default_rng(seed)
    rates, vols = forwards(rng), normal_vols(rng)
    curve = curve_of(rates)
    return model(rng, rates, vols), curve, product(rng, vols.mean(), curve)

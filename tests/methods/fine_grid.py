"""Hull-White Bermudans by brute force, sharing no code with the package.

The state has no drift and the variance ζ(t), and a bond is worth P(0, T) exp(−Hx − ½H²ζ). Values
are held on a very fine grid, and smoothed from date to date by a Fourier transform.
"""

import numpy as np


def _integral(function, knots, time):
    """∫ function from 0 to `time`, by Gauss-Legendre between the knots."""
    edges = np.unique(np.clip([0, *knots, time], 0, time))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    half = np.diff(edges)[:, None] / 2
    return (half * weights * function(edges[:-1, None] + half * (1 + nodes))).sum()


def price(
    reversion, vol, discount, times, fixed, floating, strike, sign=1, project=None, size=2**15
):
    """`reversion` and `vol` are (knots, values); the legs are `js.Leg`s; curves are functions."""
    project, knots = project or discount, [*reversion[0], *vol[0]]
    starts = np.array([0, *reversion[0]])

    def decay(t):
        spans = np.clip(t[..., None] - starts, 0, np.diff(starts, append=np.inf))
        return np.exp(-spans @ np.array(reversion[1], float))

    def flow(t):
        return (np.array(vol[1])[np.searchsorted(vol[0], t)] / decay(t)) ** 2

    zeta = [_integral(flow, knots, t) for t in times]
    every = {*fixed.payment, *floating.times, *floating.payment}
    h = {t: _integral(decay, knots, t) for t in every}
    middle = 0.5 * (h[min(every)] + h[max(every)])
    half_width = (8 + (h[max(every)] - middle) * zeta[-1] ** 0.5) * zeta[-1] ** 0.5
    x = np.linspace(-half_width, half_width, size, endpoint=False)
    waves = 2 * np.pi * np.fft.rfftfreq(size, x[1] - x[0])

    # Each flow's period's start, its value today, and its H.
    flows = [
        (start, -strike * accrual * amount * discount(paid), h[paid])
        for start, accrual, amount, paid in zip(
            fixed.times, fixed.accrual, fixed.notional, fixed.payment, strict=False
        )
    ]
    for start, end, amount, paid in zip(
        floating.times, floating.times[1:], floating.notional, floating.payment, strict=False
    ):
        gross = amount * discount(paid) * project(start) / project(end)
        flows += [(start, gross, h[start] + h[paid] - h[end])]
        flows += [(start, -amount * discount(paid), h[paid])]

    value = np.zeros(size)
    for time, now, before in list(zip(times, zeta, [0, *zeta], strict=False))[::-1]:
        merged = {}
        for start, worth, loading in flows:
            if start >= time - 1e-9:
                merged[loading - middle] = merged.get(loading - middle, 0) + worth
        swap = sum(d * np.exp(-g * x - 0.5 * g * g * now) for g, d in merged.items())
        smoothing = np.exp(-0.5 * waves**2 * (now - before))
        value = np.fft.irfft(np.fft.rfft(np.maximum(value, sign * swap)) * smoothing)
    return value[size // 2]

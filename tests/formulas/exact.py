"""The two formulas in mpmath."""

import mpmath as mp

mp.mp.dps = 60


def black(forward, strike, expiry, vol, payer=True):
    f, k, s, sign = mp.mpf(forward), mp.mpf(strike), vol * mp.sqrt(expiry), 1 if payer else -1
    d = mp.log(f / k) / s + s / 2
    return sign * (f * mp.ncdf(sign * d) - k * mp.ncdf(sign * (d - s)))


def bachelier(forward, strike, expiry, vol, payer=True):
    s = vol * mp.sqrt(expiry)
    d = (mp.mpf(forward) - strike) / s * (1 if payer else -1)
    return s * (d * mp.ncdf(d) + mp.npdf(d))

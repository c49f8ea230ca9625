"""Many bootstraps of one SOFR curve, each with every quote moved, beside QuantLib."""

import jax
import numpy as np
import pandas
import QuantLib as ql

import jaxswap as js
from benchmarks.timing import Workload

COUNT = 250
TENORS = [
    *("1M", "2M", "3M", "6M", "9M", "1Y", "18M"),
    *(f"{years}Y" for years in (*range(2, 13), 15, 17, 20, 25, 30, 35, 40, 50)),
]


def bootstraps() -> Workload:
    rates = 0.036 + 0.004 * np.linspace(-1, 1, len(TENORS)) ** 2
    frame = pandas.DataFrame({"Tenor": TENORS, "Rate (%)": 100 * rates})
    settings = {"date": "2025-09-30", "convention": "USD-SOFR", "curve": {"file": frame}}
    market, draw = js.load_market(settings), np.random.default_rng(0)
    moved = rates + draw.normal(0, 7e-4, (COUNT, 1)) + draw.normal(0, 1e-4, (COUNT, len(rates)))
    ours = jax.jit(jax.vmap(lambda quotes: market.bootstrap(quotes).curve.discount(30.0)))

    ql.Settings.instance().evaluationDate = today = ql.Date(30, 9, 2025)
    quotes = [ql.SimpleQuote(rate) for rate in rates]
    helpers = [
        ql.OISRateHelper(2, ql.Period(tenor), ql.QuoteHandle(quote), ql.Sofr(), paymentLag=2)
        for tenor, quote in zip(TENORS, quotes, strict=True)
    ]
    curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())

    def theirs() -> np.ndarray:
        factors = []
        for row in moved.tolist():
            for quote, rate in zip(quotes, row, strict=True):
                quote.setValue(rate)
            factors.append(curve.discount(30.0))
        return np.array(factors)

    return Workload(
        f"{COUNT} bootstraps of {len(TENORS)} quotes",
        "QuantLib PiecewiseLogLinearDiscount",
        COUNT,
        20,
        lambda: ours(moved),
        theirs,
        lambda first, second: (f"{np.abs(first - second).max():.0e}", "the same"),
        "The error is the largest gap between the two sides' 30-year discount factors.",
    )

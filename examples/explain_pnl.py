"""Reprice a book over a batch of shocked markets, and explain each P&L by the Greeks."""

import jax
import numpy as np

import jaxswap as js


def main(scenarios: int = 500) -> dict[str, float]:
    market = js.load_market(js.sample_path("market.toml")).at_the_money()
    fit = js.calibrate(js.HullWhite(0.03, 0.01), market.curve, market.quotes)
    book = market.swaptions(["2Y", "10Y"], ["10Y", "20Y"], 0.027, notional=[50e6, -20e6])
    risk = js.sensitivities(fit, market, book, gamma=True, vanna=True)

    # Overnight moves in bp: a parallel one, and a smaller one in each quote.
    draw = np.random.default_rng(0).normal
    rates = draw(0, 6, (scenarios, 1)) + draw(0, 1, (scenarios, len(risk.delta)))
    vols = draw(0, 1.5, (scenarios, 1)) + draw(0, 0.5, (scenarios, len(risk.vega)))

    # Each scenario has its own bootstrap and its own fit.
    revalue = js.Revaluation(fit, market, book)
    shocked = (
        np.asarray(market.curve_rates) + rates / 1e4,
        np.asarray(market.quotes.values) + vols / 1e4,
    )
    left = np.sum(jax.vmap(lambda r, v: revalue(r, v, days=1))(*shocked), axis=1) - risk.npv

    terms = {
        "delta": rates @ np.asarray(risk.delta),
        "vega": vols @ np.asarray(risk.vega),
        "gamma": 0.5 * ((rates @ np.asarray(risk.gamma)) * rates).sum(axis=1),
        "theta": risk.theta,
        "vanna": ((rates @ np.asarray(risk.vanna)) * vols).sum(axis=1),
    }
    sizes = {"P&L": np.sqrt(np.mean(left**2))}
    for name, term in terms.items():
        left = left - term
        sizes[f"left after {name}"] = np.sqrt(np.mean(left**2))
    print(f"{risk}\n\nRoot mean square over {scenarios} scenarios, EUR")
    for name, size in sizes.items():
        print(f"{name:>18} {size:10,.0f}")
    return sizes


if __name__ == "__main__":
    main()

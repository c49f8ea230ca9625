"""A book's vega to each quoted vol, from one reverse pass through the SABR cube's fit."""

import numpy as np

import jaxswap as js


def book(market: js.Market, trades: int) -> js.Swaptions:
    """Random payers and receivers, long and short."""
    choose = np.random.default_rng(0).choice
    return market.swaptions(
        choose(["1Y", "2Y", "5Y", "7Y", "10Y"], trades),
        choose(["2Y", "5Y", "10Y", "20Y"], trades),
        choose([0.02, 0.025, 0.03, 0.035], trades),
        payer=choose([True, False], trades),
        notional=choose([-25e6, 10e6, 50e6], trades),
    )


def main(trades: int = 1000, smiles: bool = True) -> js.Sensitivities:
    """Without `smiles` the quotes are interpolated, and nothing is fitted."""
    market = js.load_market(js.sample_path("market.toml"))
    source = js.calibrate_cube(market) if smiles else market.cube()
    # A suspect quote is filled from its neighbours, so they take its vega.
    risk = js.sensitivities(source, market, book(market, trades))

    print(f"{trades:,} trades are worth EUR {risk.npv:,.0f}. The largest vegas, in EUR per bp:")
    print("expiry tenor offset       vega")
    for label in sorted(risk.vega, key=lambda label: -abs(risk.vega[label]))[:10]:
        print("{:>6} {:>5} {:+6g} {:10,.0f}".format(*label, risk.vega[label]))
    print(f"All {len(risk.vega)} quotes {risk.vega.total:15,.0f}")
    return risk


if __name__ == "__main__":
    main()

"""The yield and swaption tables of Daniluk and Muchorski (2013), beside the published numbers."""

import json
from pathlib import Path

import numpy as np

import jaxswap as js

TABLES = json.loads((Path(__file__).parents[1] / "tests/data/black_karasinski.json").read_text())


def show(columns: dict[str, np.ndarray], formats: list[str]) -> None:
    print(*(f"{title:>11}" for title in columns))
    for row in zip(*columns.values(), strict=True):
        print(*(f"{value:{form}}".rjust(11) for value, form in zip(row, formats, strict=True)))


def described(case: dict) -> js.ExponentialVasicek:
    print("\nr0 {:.0%}, mean reversion {:g}, long rate {:.0%}, vol {:.0%}".format(*case["model"]))
    return js.ExponentialVasicek(*case["model"])


def yields(case: dict) -> None:
    model, maturity = described(case), np.array(case["maturity"])

    def percent(**options: int) -> np.ndarray:
        bonds = model.bond_price(model.curve, 0.0, maturity, np.zeros((4, 1)), **options)
        return -100 * np.log(bonds) / maturity

    columns = {
        "maturity": maturity,
        "converged": percent(),
        "their MC": case["published_mc"],
        "approx. 1": percent(modes=1),
        "their 1": case["published_1"],
        "approx. 2": percent(closed_form=True),
        "their 2": case["published_2"],
        "3 modes": percent(modes=3),
    }
    show(columns, ["g", *[".4f"] * 7])


def vol_errors(case: dict) -> None:
    model = described(case)
    expiry, tenor, strike, payer = (
        np.array(case[k]) for k in ("expiry", "tenor", "strike", "payer")
    )
    curve, grid = model.curve, js.swaptions(expiry, tenor, strike, payer=payer)
    forward, annuity = np.asarray(js.forward_rate(curve, grid)), js.annuity(curve, grid)

    def percent(method: js.Method) -> np.ndarray:
        value = np.asarray(js.price(model, curve, grid, method=method)) / np.asarray(annuity)
        return 100 * np.asarray(js.black_implied_vol(value, forward, strike, expiry, payer=payer))

    converged, published = percent(js.FiniteDifferences()), np.array(case["published_error"], float)
    columns = {
        "expiry": expiry,
        "tenor": tenor,
        "side": np.where(payer, "payer", "receiver"),
        "strike": 100 * strike,
        "forward": 100 * forward,
        "their fwd": np.array(case["published_forward"], float),
        "Black vol": converged,
        "closed form": percent(js.BoundaryExpansion()) - converged,
        "their error": published,
        "quadrature": percent(js.StateQuadrature()) - converged,
    }
    printed = ~np.isnan(published)
    show({k: x[printed] for k, x in columns.items()}, ["g", "g", "", *[".4f"] * 4, *["+.4f"] * 3])


print("Yields, in percent")
for bonds in TABLES["bonds"]:
    yields(bonds)
print(
    "\nErrors in Black vol, in points. Theirs are against their simulation, and do not reproduce."
)
vol_errors(TABLES["swaptions"][0])

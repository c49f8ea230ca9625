"""The yield and swaption tables of Daniluk and Muchorski (2013), beside the published numbers.

Their swaption tables do not belong to the parameters printed with them: those here are inferred
from their forwards. Their swaption errors are against their own simulation, and do not reproduce.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxswap as js

Table = dict[str, np.ndarray]
PARAMETERS = ["r0", "mean_reversion", "long_rate", "vol"]


def published(name: str) -> np.ndarray:
    path = Path(__file__).parent / "published" / f"daniluk_muchorski_{name}.csv"
    return np.genfromtxt(path, delimiter=",", skip_header=1, names=True)


def show(title: str, columns: Table, forms: list[str]) -> Table:
    print(f"\n{title}")
    print(*(f"{name:>11}" for name in columns))
    for row in zip(*columns.values(), strict=True):
        print(*(f"{value:{form}}".rjust(11) for value, form in zip(row, forms, strict=True)))
    return columns


def yields(rows: np.ndarray) -> Table:
    """One model's yields: converged, by both approximations, and by three modes."""
    terms = rows[PARAMETERS][0].item()
    model, maturity = js.ExponentialVasicek(*terms), rows["maturity"]
    curve, today = model.curve, np.zeros((len(rows), 1))

    def percent(**options: int) -> np.ndarray:
        return -100 * np.log(model.bond_price(curve, 0.0, maturity, today, **options)) / maturity

    columns = {
        "maturity": maturity,
        "converged": percent(),
        "their MC": rows["simulated"],
        "approx. 1": percent(modes=1),
        "their 1": rows["first"],
        "approx. 2": percent(closed_form=True),
        "their 2": rows["second"],
        "3 modes": percent(modes=3),
    }
    title = "Yields in percent: r0 {:.0%}, mean reversion {:g}, long rate {:.0%}, vol {:.0%}"
    return show(title.format(*terms), columns, ["g", *[".4f"] * 7])


def swaptions() -> Table:
    """Options out of the money, and both sides at it. Errors are against finite differences."""
    model, rows = js.ExponentialVasicek(0.04, 0.05, 0.05, 0.15), published("swaptions")
    rows = np.repeat(rows, np.where(np.isnan(rows["strike"]), 2, 1))
    curve, expiry, tenor = model.curve, rows["expiry"], rows["tenor"]
    swaps, atm = js.swaptions(expiry, tenor, 0.0), np.isnan(rows["strike"])
    forward, annuity = (np.asarray(f(curve, swaps)) for f in (js.forward_rate, js.annuity))
    strike = np.where(atm, forward, rows["strike"] / 100)
    payer = np.where(atm, np.cumsum(atm) % 2 == 1, strike > forward)
    grid = js.swaptions(expiry, tenor, strike, payer=payer)

    def percent(method: js.Method) -> np.ndarray:
        value = np.asarray(js.price(model, curve, grid, method=method)) / annuity
        return 100 * np.asarray(js.black_implied_vol(value, forward, strike, expiry, payer=payer))

    converged = percent(js.FiniteDifferences())
    columns = {
        "expiry": expiry,
        "tenor": tenor,
        "side": np.where(payer, "payer", "receiver"),
        "strike": 100 * strike,
        "forward": 100 * forward,
        "their fwd": rows["forward"],
        "Black vol": converged,
        "closed form": percent(js.BoundaryExpansion()) - converged,
        "their error": rows["error"],
        "quadrature": percent(js.StateQuadrature()) - converged,
    }
    title = "Swaptions in percent, and errors in points of Black vol"
    return show(title, columns, ["g", "g", "", *[".4f"] * 4, *["+.4f"] * 3])


def draw_yields(axes: Axes, tables: list[Table]) -> None:
    """The largest error over the six models. Crosses are the published yields."""
    maturity = tables[0]["maturity"]

    def worst(name: str) -> np.ndarray:
        return 100 * np.max([abs(table[name] - table["converged"]) for table in tables], axis=0)

    for name in ("approx. 2", "approx. 1", "3 modes"):
        axes.semilogy(maturity, worst(name), label=name)
    for name, label in (("their 2", "published"), ("their 1", None)):
        axes.semilogy(maturity, worst(name), "kx", label=label)
    axes.semilogy(maturity, worst("their MC"), "k:", label="published simulation")
    axes.set(title="Yields", xlabel="Maturity (years)", ylabel="Largest error (bp)")


def draw_swaptions(axes: Axes, table: Table) -> None:
    """The largest error over expiries and strikes."""
    tenors = np.unique(table["tenor"])
    for name, style, label in [
        ("closed form", "C0-", "closed form"),
        ("their error", "kx", "published, against simulation"),
        ("quadrature", "C2-", "quadrature, 3 modes"),
    ]:
        worst = [abs(table[name][table["tenor"] == tenor]).max() for tenor in tenors]
        axes.semilogy(tenors, worst, style, label=label)
    axes.set(title="Swaptions", xlabel="Tenor (years)", ylabel="Largest error (Black vol points)")


def main(folder: str | Path = "figures") -> tuple[list[Table], Table]:
    """Print the tables and draw their errors. Return each model's yields, and the swaptions."""
    bonds, options = [yields(rows) for rows in published("yields").reshape(-1, 4)], swaptions()
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_yields(left, bonds)
    draw_swaptions(right, options)
    for axes in (left, right):
        axes.legend()
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(folder) / "daniluk_muchorski_errors.png")
    return bonds, options


if __name__ == "__main__":
    main()

"""The page's tables."""

import math
from collections.abc import Sequence

import numpy as np

from jaxswap.calibration.summary import parameter_sheets
from jaxswap.display import Amounts, Sheet
from jaxswap.io.results import curve_table
from jaxswap.market.grids import Label
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit
from jaxswap.models.cube import BachelierCube
from jaxswap.report.charts import vol_unit
from jaxswap.report.contents import EXACT, Book, Result, Scan, quoted_bp, rms
from jaxswap.risk.quoted_arbitrage import quoted_arbitrage

_MOST_TRADES = 200
_PRODUCTS = ("European", "Bermudan", "cap or floor", "swap")
_FAULTS = {
    "density": "negative density",
    "cumulative": "probability outside 0 to 1",
    "price": "no price",
}


def currency(market: Market) -> str:
    return market.convention._currency or "currency units"


def _fixed(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}" if math.isfinite(value) else "–"


def _point(label: Label) -> str:
    return f"{label[0]} x {label[1]}" + f" {label[2]:+g}" * bool(label[2])


def pillar_sheet(market: Market) -> Sheet:
    rows = [
        (quote, date, f"{100 * rate:z.4f}", f"{100 * zero:z.4f}", f"{discount:.6f}")
        for quote, date, rate, discount, zero in curve_table(market)._rows()
    ]
    return Sheet("", ["quote", "pillar", "rate (%)", "zero (%)", "discount"], rows, labels=2)


def status_of(result: Result) -> str:
    if result.converged:
        return "converged"
    return "partly failed" if result.fit._usable else "failed"


def comparison_sheet(results: Sequence[Result]) -> Sheet:
    rows = []
    for result in results:
        errors = result.fitted
        worst = max(errors, key=lambda label: abs(errors[label]), default=None)
        parts = (rms(x for at, x in errors.items() if bool(at[2]) == off) for off in (False, True))
        rows.append(
            [
                result.name,
                status_of(result),
                f"{int(result.market._used.sum()):,}",
                *map(_fixed, (1e4 * float(result.fit.rmse), *parts)),
                f"{errors[worst]:+z.2f}" if worst else "–",
                _point(worst) if worst and abs(errors[worst]) >= EXACT else "–",
            ]
        )
    header = ["model", "fit", "quotes", "RMSE", "at the money", "off the money", "worst", "at"]
    return Sheet("Model less market (bp of normal vol)", header, rows, labels=2)


def residual_sheets(result: Result, reach: float) -> list[Sheet]:
    """A heat map is left out if the model reprices all of it."""
    sheets = []
    for grid in filter(None, map(result.residuals, (False, True))):
        errors = np.abs(grid.values[~grid.marked])
        if not (errors < EXACT).all():
            form = "{:+z.2f}" if (errors[np.isfinite(errors)] < 1).all() else "{:+z.1f}"
            sheets.append(grid.sheet(form.format, reach))
    return sheets


def model_sheets(result: Result) -> list[Sheet]:
    model = result.fit.model
    if isinstance(result.fit, CubeFit):
        return result.fit._sheets()
    if isinstance(model, BachelierCube):
        return []
    return parameter_sheets(model, {"vol": vol_unit(model)})


def breach_sheet(market: Market, results: Sequence[Result]) -> Sheet:
    sources = {"quotes": quoted_bp(market), **{result.name: result.vols for result in results}}
    rows: list[list[str]] = []
    for name, vols in sources.items():
        for node, kind, offsets, profit in quoted_arbitrage(market, vols):
            suspects = market._suspect_labels if name == "quotes" else ()
            cause = ", ".join(_point((*node, x)) for x in offsets if (*node, x) in suspects)
            strikes = ", ".join(f"{x:+g}" if x else "ATM" for x in offsets)
            rows.append([name, " x ".join(node), kind, strikes, cause or "–", f"{-profit:.3g}"])
    header = [
        "vols from",
        "smile",
        "structure",
        "strikes (bp)",
        "suspect quote",
        "price (bp running)",
    ]
    return Sheet("", header, rows, labels=5)


def scan_sheet(scan: Scan) -> Sheet:
    """The widest runs of strikes come first."""
    rows = [
        (
            " x ".join(scan.nodes[found.smile[0]]),
            _FAULTS[found.test],
            *(f"{100 * x:z.2f}" for x in (found.lowest_strike, found.highest_strike)),
        )
        for found in sorted(scan.found, key=lambda x: x.lowest_strike - x.highest_strike)
    ]
    return Sheet("", ["smile", "fault", "from strike (%)", "to strike (%)"], rows, labels=2)


def price_sheet(market: Market, book: Book, results: Sequence[Result]) -> Sheet:
    """A row for each trade. Of a large book only the largest are shown, and the rest summed."""
    priced = {result.name: result.values for result in results if result.values is not None}
    trades, terms = book.trades, book.terms.columns
    values = np.array(list(priced.values())).reshape(len(priced), len(trades)).T
    sizes = np.nan_to_num(np.abs(values), nan=np.inf).max(axis=1, initial=0)
    order = np.argsort(-sizes, kind="stable")
    shown, rest = np.sort(order[:_MOST_TRADES]), order[_MOST_TRADES:]
    amount, notional = Amounts(values[shown].ravel()), np.asarray(trades.notional)
    size = Amounts(notional[shown])

    def cells(row: np.ndarray) -> list[str]:
        return [amount(x) for x in (*row, *([np.ptp(row)] if len(row) > 1 else []))]

    rows = [
        [
            trades.ids[k],
            _PRODUCTS[trades._kinds[k]],
            size(notional[k]),
            *(_fixed(100 * terms[name][k], 3) for name in ("forward", "strike")),
            *cells(values[k]),
        ]
        for k in shown
    ]
    if rest.size:
        rows.append([f"{rest.size:,} smaller trades", *[""] * 4, *cells(values[rest].sum(axis=0))])
    rows.append(["total", *[""] * 4, *cells(values.sum(axis=0))])
    header = ["trade", "product", "notional", "forward (%)", "strike (%)", *priced]
    header += ["range"] * (len(priced) > 1)
    return Sheet(f"Present value ({currency(market)})", header, rows, 2, "prices totalled")

"""The page's tables."""

import math
from collections.abc import Sequence

import numpy as np

from jaxswap.market.conventions import currency_of
from jaxswap.market.description import quote_count, suspect_labels
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit, is_usable
from jaxswap.market.surface import is_off_the_money, point_name
from jaxswap.models.vanilla.cube import BachelierCube
from jaxswap.present.heat_maps import cap_map, quoted_bp
from jaxswap.present.parameters import parameter_tables, smiles_table, vol_unit
from jaxswap.present.report.contents import EXACT, BookRisk, ModelResult, Scan, rms
from jaxswap.present.results import curve_table
from jaxswap.present.table import Amounts, Table, table_of
from jaxswap.products.trades import holdings
from jaxswap.risk.quoted_arbitrage import quoted_arbitrage

_MOST_TRADES = 200
_FAULTS = {
    "density": "negative density",
    "cumulative": "probability outside 0 to 1",
    "price": "no price",
}


def currency(market: Market) -> str:
    return currency_of(market.convention) or "currency units"


def _fixed(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}" if math.isfinite(value) else "–"


def pillar_table(market: Market) -> Table:
    rows = [
        (quote, date, f"{100 * rate:z.4f}", f"{100 * zero:z.4f}", f"{discount:.6f}")
        for quote, date, rate, discount, zero in zip(
            *curve_table(market).columns.values(), strict=True
        )
    ]
    return table_of("", ["quote", "pillar", "rate (%)", "zero (%)", "discount"], rows, labels=2)


def status_of(result: ModelResult) -> str:
    if result.converged:
        return "as saved" if result.is_saved else "converged"
    return "partly failed" if is_usable(result.fit) else "failed"


def comparison_table(results: Sequence[ModelResult]) -> Table:
    rows = []
    for result in results:
        errors = result.fitted
        worst = max(errors, key=lambda label: abs(errors[label]), default=None)
        parts = (
            rms(x for label, x in errors.items() if is_off_the_money(label) == off)
            for off in (False, True)
        )
        rows.append(
            [
                result.name,
                status_of(result),
                f"{quote_count(result.market):,}",
                *map(_fixed, (1e4 * float(result.fit.rmse), *parts)),
                f"{errors[worst]:+z.2f}" if worst else "–",
                point_name(worst) if worst and abs(errors[worst]) >= EXACT else "–",
            ]
        )
    header = ["model", "fit", "quotes", "RMSE", "at the money", "off the money", "worst", "at"]
    return table_of("Model less market (bp of normal vol)", header, rows, labels=2)


def residual_tables(result: ModelResult, limit: float) -> list[Table]:
    """Heat maps of the model's errors, without any that it reprices exactly."""
    tables = []
    caps = cap_map("Model less market, for caps (bp of normal flat vol)", result.errors)
    for grid in filter(None, [*map(result.residuals, (False, True)), caps]):
        errors = np.abs(grid.values[~grid.marked])
        if not (errors < EXACT).all():
            form = "{:+z.2f}" if (errors[np.isfinite(errors)] < 1).all() else "{:+z.1f}"
            tables.append(grid.table(form.format, limit))
    return tables


def model_tables(result: ModelResult) -> list[Table]:
    model = result.fit.model
    if isinstance(result.fit, CubeFit):
        return [smiles_table(result.fit)]
    if isinstance(model, BachelierCube):
        return []
    return parameter_tables(model, {"vol": vol_unit(model)})


def breach_table(market: Market, results: Sequence[ModelResult]) -> Table:
    sources = {"quotes": quoted_bp(market), **{result.name: result.vols for result in results}}
    rows: list[list[str]] = []
    for name, vols in sources.items():
        for node, kind, offsets, profit in quoted_arbitrage(market, vols):
            suspects = suspect_labels(market) if name == "quotes" else ()
            cause = ", ".join(point_name((*node, x)) for x in offsets if (*node, x) in suspects)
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
    return table_of("", header, rows, labels=5)


def scan_table(scan: Scan) -> Table:
    """A row for each range of strikes with arbitrage, the widest first."""
    rows = [
        (
            " x ".join(scan.nodes[region.smile[0]]),
            _FAULTS[region.test],
            *(f"{100 * x:z.2f}" for x in (region.lowest_strike, region.highest_strike)),
        )
        for region in sorted(scan.arbitrages, key=lambda x: x.lowest_strike - x.highest_strike)
    ]
    return table_of("", ["smile", "fault", "from strike (%)", "to strike (%)"], rows, labels=2)


def values_table(market: Market, book: BookRisk, results: Sequence[ModelResult]) -> Table:
    """A row for each trade. Of a large book only the largest are shown, and the rest summed."""
    priced = {result.name: result.values for result in results if result.values is not None}
    trades, terms = book.trades, book.terms.columns
    values = np.array(list(priced.values())).reshape(len(priced), len(trades)).T
    sizes = np.nan_to_num(np.abs(values), nan=np.inf).max(axis=1, initial=0)
    order = np.argsort(-sizes)
    shown, rest = np.sort(order[:_MOST_TRADES]), order[_MOST_TRADES:]
    amount, notional = Amounts(values[shown].ravel()), np.asarray(trades.notional)
    size, products = Amounts(notional[shown]), np.empty(len(trades), object)
    for part in holdings(trades):
        products[part.rows] = "European" if part.kind.name == "swaptions" else part.kind.nouns[0]

    def cells(row: np.ndarray) -> list[str]:
        return [amount(x) for x in (*row, *([np.ptp(row)] if len(row) > 1 else []))]

    rows = [
        [
            trades.ids[k],
            products[k],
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
    return table_of(f"Present value ({currency(market)})", header, rows, 2)

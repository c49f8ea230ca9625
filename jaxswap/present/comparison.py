"""Trades' values in several models, as tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxswap.present.subtotals import without_clashes
from jaxswap.present.table import Amounts, Table, View, table_of
from jaxswap.products.trades import Trades


def comparison_tables(
    trades: Trades, names: Sequence[str], values: np.ndarray, fits: Sequence[tuple[float, str]]
) -> dict[str, Table]:
    """`fits` has each model's RMSE in bp, and how it prices Bermudans."""
    ranges, notional = np.ptp(values, axis=1), np.abs(np.asarray(trades.notional))
    range_columns = {
        "range": ranges,
        "range_bp": 1e4 * ranges / np.where(notional == 0, np.nan, notional),
    }
    by_model = without_clashes(["id", *range_columns], dict(zip(names, values.T, strict=True)))
    numbers = {name: x.tolist() for name, x in (by_model | range_columns).items()}
    columns = {
        "id": list(trades.ids),
        **numbers,
        **without_clashes(["id", *numbers], trades.columns),
    }
    rows = [
        (x, total, *fit)
        for x, total, fit in zip(by_model, values.sum(axis=0).tolist(), fits, strict=True)
    ]
    return {
        "trades": Table(columns),
        "models": table_of("", ["model", "total", "rmse_bp", "bermudans"], rows),
    }


def comparison_sections(tables: Mapping[str, Table]) -> dict[str, View]:
    trades, models = tables["trades"].columns, tables["models"].columns
    amount = Amounts(x for name in models["model"] for x in trades[name])
    columns = {name: list(map(amount, trades[name])) for name in (*models["model"], "range")}
    columns["range, bp"] = [f"{x:.2f}" for x in trades["range_bp"]]
    fits = {"model": models["model"], "total": list(map(amount, models["total"]))}
    fits["RMSE, bp"] = [f"{x:.2f}" * (x == x) for x in models["rmse_bp"]]
    return {
        "Each trade's value": [Table({"id": trades["id"], **columns})],
        "Each model": [Table(fits), *filter(None, models["bermudans"])],
    }

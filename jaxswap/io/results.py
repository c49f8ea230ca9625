"""Results as labelled tables."""

import csv
import dataclasses
import io
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.display import Sheet, Shown, printable
from jaxswap.errors import InputError
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit
from jaxswap.pricing import price
from jaxswap.products.linear import Swaps
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import annuity, check_product, forward_rate
from jaxswap.risk.results import Sensitivities

_FORMULA_MARKS = ("=", "+", "-", "@")
_SHOWN_ROWS = 30


@dataclasses.dataclass(frozen=True)
class Table(Shown):
    """Named columns of plain Python values. The first `labels` columns name the rows."""

    columns: dict[str, list[Any]]
    labels: int = 1

    def __repr__(self) -> str:
        return f"Table({len(next(iter(self.columns.values())))} rows: {', '.join(self.columns)})"

    def _sheets(self) -> list[Sheet]:
        def text(value: Any) -> str:
            if not isinstance(value, float):
                return str(value)
            return format(value, "z,.2f" if abs(value) >= 1e4 else "z.6g")

        rows = [list(map(text, row)) for row in itertools.islice(self._rows(), _SHOWN_ROWS + 1)]
        if len(rows) > _SHOWN_ROWS:
            rows[-1] = ["..."] * len(self.columns)
        return [Sheet("", list(self.columns), rows, self.labels)]

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self.columns.values(), strict=True)

    def to_records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self._rows()]

    def to_frame(self) -> Any:
        """A pandas frame, indexed by the labels."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self.columns).set_index(list(self.columns)[: self.labels])

    def to_csv(self) -> str:
        """CSV text that is safe to open or to print.

        Text that a spreadsheet would run as a formula gets a leading apostrophe, and control
        characters are spelled out.
        """
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self.columns)
        writer.writerows(map(_inert, row) for row in self._rows())
        return text.getvalue()


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_MARKS) else text


def curve_table(market: Market) -> Table:
    """Each curve quote, with its pillar's date, discount factor and continuous zero rate.

    >>> js.curve_table(js.load_market(js.sample_path("market.toml")))
    Table(19 rows: quote, date, rate, discount, zero_rate)
    """
    quotes = market._instruments
    zero_rates = np.asarray(market.bootstrap(market.curve_rates)._zero_rates)
    return Table(
        {
            "quote": market.curve_labels,
            "date": [str(quote.date) for quote in quotes],
            "rate": [round(quote.rate, 15) for quote in quotes],
            "discount": np.exp(-zero_rates * np.array([quote.time for quote in quotes])).tolist(),
            "zero_rate": zero_rates.tolist(),
        }
    )


def fit_table(fit: Fit, market: Market) -> Table:
    """Market and model vols in bp, for a fit to `market.quotes`."""
    residuals, vols = np.asarray(fit.residuals), np.array(market._vols)
    if residuals.shape != vols.shape:
        raise InputError(
            f"the fit has residuals of shape {residuals.shape}, but the market has {len(vols)} "
            "quotes; pass the market whose quotes were fitted, such as market.at_the_money()"
        )
    expiry, tenor, offset = map(list, zip(*market.vol_labels, strict=True))
    columns = {
        "expiry": expiry,
        "tenor": tenor,
        "offset_bp": offset,
        "market_bp": (1e4 * vols).tolist(),
        "model_bp": (1e4 * (vols + residuals)).tolist(),
        "suspect": market.suspect.tolist(),
    }
    return Table(columns, labels=3)


def smile_table(fit: CubeFit) -> Table:
    """Each smile of a `calibrate_cube` fit: its parameters, RMSE in bp and status in words."""
    check_product(fit, CubeFit, "the result of calibrate_cube")
    expiry, tenor = map(list, zip(*fit.smile_labels, strict=True))
    smiles = fit.smiles
    values = {name: np.asarray(getattr(smiles.model, name)) for name in smiles.model.parameters}
    values["rmse_bp"] = 1e4 * np.asarray(smiles.rmse)
    columns = {name: array.tolist() for name, array in values.items()}
    return Table({"expiry": expiry, "tenor": tenor, **columns, "message": smiles.message}, labels=2)


def _strike(batch: Any) -> Any:
    return batch.fixed_rate if isinstance(batch, Swaps) else batch.strike


def price_table(model: Any, market: Market, trades: Trades) -> Table:
    """Each trade's present value, forward rate, strike, and annuity per unit of notional."""
    return value_table(price(model, market.curve, trades), market, trades)


def value_table(npv: Any, market: Market, trades: Trades) -> Table:
    values = {
        "npv": npv,
        "forward": forward_rate(market.curve, trades),
        "strike": trades._merged([_strike(batch) for batch, _ in trades._parts()]),
        "annuity": annuity(market.curve, trades),
    }
    return Table({"id": list(trades.ids), **{k: np.asarray(v).tolist() for k, v in values.items()}})


def risk_table(risk: Sensitivities) -> Table:
    """A row for each number: the book's, with an empty `trade`, and then any of its trades'.

    `quote` is the curve quote that is bumped, `other` the second one of a gamma, and `expiry`,
    `tenor` and `offset_bp` the vol.
    """
    check_product(risk, Sensitivities, "the result of sensitivities")
    rows: list[tuple[Any, ...]] = []
    none = ("", "", "")
    for trade, own in [("", risk), *(risk.trades or {}).items()]:
        rows += [(trade, name, "", "", *none, getattr(own, name)) for name in ("npv", "theta")]
        rows += [(trade, "delta", quote, "", *none, x) for quote, x in own.delta.items()]
        rows += [(trade, "vega", "", "", *point, x) for point, x in (own.vega or {}).items()]
        for quote, row in (own.gamma or {}).items():
            rows += [(trade, "gamma", quote, other, *none, x) for other, x in row.items()]
        for quote, row in (own.vanna or {}).items():
            rows += [(trade, "vanna", quote, "", *point, x) for point, x in row.items()]
    names = ("trade", "measure", "quote", "other", "expiry", "tenor", "offset_bp", "value")
    return Table(dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)), labels=7)

"""A book's prices and subtotals, in each output format."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.present.document import About, Document, stamped, with_skipped
from jaxswap.present.subtotals import By, Groups, subtotals, without_clashes
from jaxswap.present.table import Table, View, formatted, row_count, table_of
from jaxswap.products.trades import Skipped
from jaxswap.risk.results import Buckets, Sensitivities, by_node, numbered

GREEKS = ("theta", "delta", "vega")
# A terminal shows only this many of the user's columns. Files have them all.
_MOST_OWN_COLUMNS = 3


class _PriceDocument(Document):
    def to_csv(self) -> str:
        """The cause of a trade's being left out stays in the last column."""
        table = stamped(next(iter(self.tables.values())), self.about)
        return with_skipped(table, next(iter(table.columns)), self.skipped).to_csv()


class Prices(NamedTuple):
    """`by` names some of the `groupings`. In several currencies, `summary` has a `currency`."""

    about: About
    summary: dict[str, Any]
    table: Table
    groupings: Mapping[str, Sequence[str]]
    by: Sequence[str]
    skipped: Sequence[Skipped]

    @property
    def unit(self) -> str:
        return f" (in {self.summary['currency']})" if "currency" in self.summary else ""

    def subtotals(self, by: By) -> Table:
        column = self.table.columns
        values = {"npv": column.get("converted", column["npv"])}
        return subtotals(self.groupings, by, values | {x: column[x] for x in GREEKS if x in column})

    def document(self) -> Document:
        sums = {"subtotals": self.subtotals(self.by)} if self.by else {}

        def sections() -> dict[str, View]:
            views = {f"Subtotals{self.unit}": subtotal_view(x) for x in sums.values()}
            return {"": price_view(self.table, self.summary.get("currency", "")), **views}

        tables = {**sums, "trades": self.table}
        return _PriceDocument(self.about, self.summary, tables, sections, self.skipped)


def _amounts(values: Sequence[float]) -> list[str]:
    """The values as text, followed by their total."""
    return formatted("z,.2f", [*values, math.fsum(values)])


def _terms_view(column: Mapping[str, list[Any]]) -> dict[str, list[str]]:
    keys = list(zip(column["position"], column["side"], column["product"], strict=True))
    names = {key: " ".join(filter(None, dict.fromkeys(key))) for key in set(keys)}
    columns = {"product": [names[key] for key in keys]}
    columns["notional"] = formatted(",.0f", column["notional"])
    columns |= {name: [day or "" for day in column[name]] for name in ("expiry", "end")}
    if len(set(column["index"])) > 1:
        columns["index"] = column["index"]
    columns["vol bp"] = formatted(".2f", column["vol_bp"])
    columns["premium bp"] = formatted("z.2f", column["premium_bp"])
    last = list(column).index("premium_bp")
    headings = (x for x in list(column)[last + 1 :] if x not in GREEKS)
    return columns | without_clashes(
        [*columns, "trade", "forward %", "strike %"],
        {x: column[x] for x in itertools.islice(headings, _MOST_OWN_COLUMNS)},
    )


def price_view(table: Table, currency: str = "") -> View:
    """The prices for a terminal. With a `currency`, they are also converted to it."""
    column = table.columns
    columns = {"trade": [*column["id"], "total"]}
    if currency:
        columns["currency"] = [*column["currency"], ""]
        columns["npv"] = [*formatted("z,.2f", column["npv"]), ""]
        columns[f"in {currency}"] = _amounts(column["converted"])
    else:
        columns["npv"] = _amounts(column["npv"])
    # A trade that has ended has no swap. Nor has a CMS leg, though it may have a strike.
    live = np.isfinite(column["annuity"])
    has_strike = live | (np.nan_to_num(column["strike"]) != 0)
    rates = {"forward %": (".4f", 100), "strike %": (".4f", 100), "annuity": (".6f", 1)}
    for name, (form, scale) in rates.items():
        shown = has_strike if name == "strike %" else live
        values = np.where(shown, column[name.split()[0]], np.array(None)).tolist()
        columns[name] = [*formatted(form, values, scale), ""]
    terms = _terms_view(column) if "product" in column else {}
    columns |= {
        name: [*cells, ""] for name, cells in without_clashes(columns, terms).items() if any(cells)
    }
    return [Table(columns, labels=1 + bool(currency))]


def greeks_view(table: Table) -> View:
    columns = {name: _amounts(table.columns[name]) for name in GREEKS if name in table.columns}
    return [Table({"trade": [*table.columns["id"], "total"], **columns})]


def subtotal_view(table: Table) -> View:
    columns = dict[str, list[str]]()
    for k, (name, values) in enumerate(table.columns.items()):
        if k < table.labels:
            columns[name] = [*(x or "(none)" for x in values), "total" * (not k)]
        else:
            counts = name == "trades"
            columns[name] = formatted(",d", [*values, sum(values)]) if counts else _amounts(values)
    return [Table(columns, table.labels)]


def group_ladders(groups: Groups, trades: Sequence[Sensitivities]) -> dict[str, Table]:
    """Each group's delta by curve quote and vega by expiry and tenor, without the zeros."""
    names, tables = list(zip(*groups.labels.values(), strict=True)), {}
    for measure, keys in {"delta": ["quote"], "vega": ["expiry", "tenor"]}.items():
        if (first := getattr(trades[0], measure)) is None:
            continue
        sums, labels, rows = np.zeros((len(names), len(first))), numbered(list(first)), []
        for code, trade in zip(groups.codes.tolist(), trades, strict=True):
            sums[code] += np.asarray(getattr(trade, measure))
        for name, values in zip(names, sums, strict=True):
            ladder = Buckets(values, labels)
            ladder = by_node(ladder) if measure == "vega" else ladder
            cells = zip(ladder, np.asarray(ladder).tolist(), strict=True)
            rows += [(*name, *(x if len(keys) > 1 else [x]), y) for x, y in cells if y]
        header = [*without_clashes([*keys, measure], groups.labels), *keys, measure]
        tables[f"subtotal_{measure}"] = table_of("", header, rows, len(header) - 1)
    return tables


def with_price_rows(risk: Table, prices: Table) -> Table:
    """A `risk_table` of the book alone, and an `npv` row for each trade with all its columns."""
    count, blanks = row_count(prices), [""] * row_count(risk)
    rest = dict(prices.columns)
    value = rest.pop("converted") if "converted" in rest else rest.pop("npv")
    cells = {"trade": rest.pop("id"), "measure": ["npv"] * count, "value": value}
    # In the risk table, "expiry" is the vol's.
    rest = {"trade_expiry" if name == "expiry" else name: x for name, x in rest.items()}
    columns = {key: column + cells.get(key, [""] * count) for key, column in risk.columns.items()}
    return Table(columns | {key: blanks + x for key, x in without_clashes(columns, rest).items()})


def with_own_columns(
    table: Table, key: str, ids: Sequence[str], columns: Mapping[str, Sequence[str]]
) -> Table:
    """The trades' own `columns`, beside each row whose `key` is one of their `ids`."""
    if not columns:
        return table
    row, reserved = numbered(ids), [*table.columns, "market", "model", "version", "skipped"]
    places = [row.get(name, -1) for name in table.columns[key]]
    cells = {name: np.array([*x, ""], object)[places].tolist() for name, x in columns.items()}
    return Table(table.columns | without_clashes(reserved, cells), table.labels)

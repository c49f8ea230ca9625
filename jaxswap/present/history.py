"""A model's fits to many days, as tables by date."""

import datetime
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import on_host
from jaxswap.io.model_file import parameters_of
from jaxswap.market.description import quote_count
from jaxswap.market.market import Market, quoted_vols, used_quotes
from jaxswap.market.sabr_cube import CubeFit, is_usable
from jaxswap.market.stripping import MARGIN, without_padding
from jaxswap.market.surface import node_years, point_name
from jaxswap.models.vanilla.caplets import CapletModel, StrippedVols
from jaxswap.models.vanilla.cube import BachelierCube
from jaxswap.present.parameters import knot_name, stripped_atm_vols, vol_unit
from jaxswap.present.results import smile_table
from jaxswap.present.table import IsoDate, Table, View

CONVERGED = "converged"
# A cube has too many parameters for a row, which shows those at the nodes nearest these.
_BENCHMARKS = ((1, 10), (5, 5), (10, 10))
# The width of a terminal's table, not counting the date.
_WIDTH = 90

# A parameter's name, and which of its values this is, as in ("vol", "to 2Y").
Key = tuple[str, str]
Node = tuple[str, str]


class Day(NamedTuple):
    """One day's fit, in plain values. A cube's parameters are in `nodes`, by expiry and tenor.

    `unit` is that in which its vols are shown, and how many of them make 1.
    """

    date: datetime.date
    status: str
    model: Any = None
    quotes: int = 0
    rmse_bp: float = math.nan
    worst_bp: float = math.nan
    worst_quote: str = ""
    parameters: Mapping[Key, float] = {}
    nodes: Mapping[Node, Mapping[str, Any]] = {}
    unit: tuple[str, float] = ("", 1)


def _until(years: float) -> str:
    """The label of a piece that ends at a knot, rounded so that it is the same on every day."""
    return f"to {knot_name(round(12 * years) / 12 if years > 0.2 else years)}"


def _flattened(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[Key, float]]:
    for field, value in fields.items():
        name = prefix + field
        if isinstance(value, dict) and "knots" in value:
            steps = [*map(_until, value["knots"]), "after" * bool(value["knots"])]
            factors = np.reshape(value["values"], (len(steps), -1)).T.tolist()
            for k, levels in enumerate(factors, start=1):
                factor = name + f" {k}" * (len(factors) > 1)
                yield from (((factor, step), x) for step, x in zip(steps, levels, strict=True))
        elif isinstance(value, dict):
            yield from _flattened(value, f"{name}.")
        elif isinstance(value, float):
            yield (name, ""), value
        elif name == "correlation":
            for i, j in zip(*np.triu_indices(len(value), 1), strict=True):
                yield (name, f"{i + 1}-{j + 1}"), value[i][j]
        elif isinstance(value, list) and name != "times":
            yield from (((name, str(k)), x) for k, x in enumerate(value, start=1))


def _of_caplets(model: Any) -> Iterator[tuple[Key, float]]:
    """A caplet model's parameters by bucket. Of stripped vols, those at the money."""
    model = on_host(without_padding(model))
    if isinstance(model, StrippedVols):
        columns = {"vol": stripped_atm_vols(model)}
    else:
        columns = {name: getattr(model, name) for name in model.parameters}
    for name, column in columns.items():
        for end, value in zip(model.expiries[1::2], column, strict=True):
            yield (name, _until(float(end) - MARGIN)), float(value)


def day_of(fit: Fit, market: Market, status: str) -> Day:
    """One day's fit as a `Day`. `market` must have only the quotes that were fitted."""
    parameters, nodes, used = dict[Key, float](), dict[Node, Any](), used_quotes(market)
    if isinstance(fit, CubeFit):
        for row in smile_table(fit).to_records():
            row["status"] = row.pop("message")
            nodes[row.pop("expiry"), row.pop("tenor")] = row
    elif isinstance(fit.model, BachelierCube):
        quotes = zip(market.vol_labels, quoted_vols(market).tolist(), used, strict=True)
        nodes = {x[:2]: {"vol": vol} for x, vol, is_used in quotes if is_used and not x[2]}
    elif isinstance(fit.model, CapletModel):
        parameters = dict(_of_caplets(fit.model))
    else:
        parameters = dict(_flattened(parameters_of(fit.model)))
    labels = market.vol_labels + market.cap_labels
    errors = 1e4 * np.array(fit.residuals, float)
    errors[np.flatnonzero(~used)] = np.nan
    worst = int(np.nan_to_num(np.abs(errors), nan=-1).argmax())
    return Day(
        market.date,
        status,
        fit.model if is_usable(fit) else None,
        quote_count(market),
        1e4 * float(fit.rmse),
        float(errors[worst]),
        "" if np.isnan(errors[worst]) else point_name(labels[worst]),
        parameters,
        nodes,
        vol_unit(fit.model),
    )


def _benchmarks(days: Sequence[Day]) -> list[Node]:
    """The nodes nearest to `_BENCHMARKS`, among those that most days have."""
    counts = Counter(node for day in days for node in day.nodes)
    common = [node for node, count in counts.items() if 2 * count > max(counts.values())]
    if not common:
        return []
    places = np.log([node_years(node) for node in common])
    distances = np.abs(places[None] - np.log(_BENCHMARKS)[:, None]).sum(axis=2)
    return [common[k] for k in sorted(set(distances.argmin(axis=1).tolist()))]


def series_of(days: Sequence[Day]) -> dict[Key, list[float]]:
    """Each parameter by date, with NaN on a day whose model does not have it."""
    benchmarks, rows = _benchmarks(days), [dict(day.parameters) for day in days]
    for day, row in zip(days, rows, strict=True):
        for name in ("vol", "alpha", "rho", "nu"):
            for node in benchmarks:
                if name in day.nodes.get(node, ()):
                    row[name, " x ".join(node)] = day.nodes[node][name]
    keys = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    names = [name for name, _ in keys]
    keys.sort(key=lambda key: names.index(key[0]))
    return {key: [row.get(key, math.nan) for row in rows] for key in keys}


def unit_of(name: str, days: Sequence[Day]) -> tuple[str, float]:
    """The unit to show after a parameter's name, and the factor that converts to it."""
    unit, scale = max(day.unit for day in days)
    return (f" ({unit})", scale) if name.split()[0] == "vol" else ("", 1)


def history_tables(days: Sequence[Day]) -> dict[str, Table]:
    columns: dict[str, list[Any]] = {"date": [IsoDate(day.date) for day in days]}
    for name in ("status", "quotes", "rmse_bp", "worst_bp", "worst_quote"):
        columns[name] = [getattr(day, name) for day in days]
    columns |= {" ".join(key).strip(): values for key, values in series_of(days).items()}
    tables = {"days": Table(columns)}
    rows = [
        {"date": IsoDate(day.date), "expiry": expiry, "tenor": tenor, **values}
        for day in days
        for (expiry, tenor), values in day.nodes.items()
    ]
    if rows:
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        tables["vols" if "vol" in columns else "smiles"] = Table(columns, labels=3)
    return tables


def _each(form: str, values: Sequence[float], scale: float = 1) -> list[str]:
    return [format(scale * x, form) if math.isfinite(x) else "" for x in values]


def _errors_table(days: Sequence[Day]) -> Table:
    columns = {
        "date": [str(day.date) for day in days],
        "status": [day.status.split(";")[0] for day in days],
        "quotes": [str(day.quotes or "") for day in days],
        "RMSE": _each(".3f", [day.rmse_bp for day in days]),
        "worst": _each("+z.3f", [day.worst_bp for day in days]),
        "at": [day.worst_quote * (abs(day.worst_bp) >= 5e-4) for day in days],
    }
    return Table(columns, labels=2)


def _packed(groups: Mapping[str, Mapping[str, list[str]]]) -> list[dict[str, list[str]]]:
    """Split the columns into tables that fit a terminal, repeating each parameter's name."""

    def width(columns: Mapping[str, list[str]]) -> int:
        return sum(2 + max(map(len, [name, *cells])) for name, cells in columns.items())

    tables: list[dict[str, list[str]]] = [{}]
    for name, group in groups.items():
        if width(tables[-1]) + len(name) + width(group) > _WIDTH:
            tables.append({})
        for k, (member, cells) in enumerate(group.items()):
            if is_full := width(tables[-1] | {f" {member}": cells}) > _WIDTH + 2:
                tables.append({})
            heading = f"{name} {member}".strip() if is_full or not k else member
            while heading in tables[-1]:
                heading = f" {heading}"
            tables[-1][heading] = cells
    return list(filter(None, tables))


def _parameter_view(days: Sequence[Day]) -> View:
    groups, constant = dict[str, dict[str, list[str]]](), list[str]()
    for (name, member), values in series_of(days).items():
        unit, scale = unit_of(name, days)
        if len(days) > 1 and len(set(values)) == 1 and math.isfinite(values[0]):
            constant.append(f"{name} {member}".strip() + f"{unit} = {scale * values[0]:.6g}")
            continue
        form = "z.2f" if unit else "z.6f" if name == "alpha" else "z.4f"
        groups.setdefault(name + unit, {})[member] = _each(form, values, scale)
    dates = [str(day.date) + "*" * (day.status != CONVERGED) for day in days]
    view: View = [Table({"date": dates, **columns}) for columns in _packed(groups)]
    if view and any(day.status != CONVERGED for day in days):
        view.append("* This day's fit failed")
    if constant:
        view.append("The same on every day: " + "; ".join(constant))
    if nodes := len({node for day in days for node in day.nodes}):
        view.append(f"The JSON and the workbook have every expiry and tenor: {nodes} in all")
    return view


def history_sections(days: Sequence[Day]) -> dict[str, View]:
    sections: dict[str, View] = {"Model less market, in bp of normal vol": [_errors_table(days)]}
    return sections | ({"Parameters": view} if (view := _parameter_view(days)) else {})

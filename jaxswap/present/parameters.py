"""Any model's parameters as tables."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxswap.core.arrays import on_host
from jaxswap.market.sabr_cube import CubeFit
from jaxswap.market.stripping import MARGIN, without_padding
from jaxswap.models.vanilla.caplets import CapletModel, StrippedVols
from jaxswap.numerics.piecewise import Piecewise
from jaxswap.present.table import Table, table_of

_MOST_ROWS, _MOST_COLUMNS, _MOST_FACTORS = 40, 12, 4


def _fields(model: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each public field by its dotted name, those of the model's parts included."""
    for field in dataclasses.fields(model) if dataclasses.is_dataclass(model) else ():
        name, value = prefix + field.name, getattr(model, field.name)
        if field.name.startswith("_") or value is None:
            continue
        if dataclasses.is_dataclass(value) and not isinstance(value, Piecewise):
            yield from _fields(value, f"{name}.")
        elif isinstance(value, Piecewise | str | int | float) or hasattr(value, "shape"):
            yield name, value


def knot_name(years: float) -> str:
    """A knot as a tenor, if it is within a few days of a whole number of months."""
    months = round(12 * years)
    if not months or abs(12 * years - months) > 0.1 + 0.03 * years:
        return f"{years:.3g}Y"
    return f"{months}M" if months % 12 else f"{months // 12}Y"


def _listed(array: np.ndarray) -> str:
    if array.size > _MOST_COLUMNS or array.ndim > 2:
        known = array[np.isfinite(array)]
        span = f", from {known.min():.4g} to {known.max():.4g}" if known.size else ""
        return f"{' x '.join(map(str, array.shape))} values{span}"
    return "; ".join(", ".join(f"{x:z.4g}" for x in row) for row in np.atleast_2d(array))


def stripped_atm_vols(model: StrippedVols) -> np.ndarray:
    """Each bucket's vol at its ATM strike."""
    rows = zip(model.centre, model.vol, strict=True)
    vols = [np.interp(x, model.strikes, row) if row.size else 0.0 for x, row in rows]
    return np.add(vols, model.correction)


def _caplet_table(model: Any) -> Table:
    """A row for each bucket of caplets."""
    model = on_host(without_padding(model))
    columns = {"expiry": [f"to {x - MARGIN:.2f}Y" for x in model.expiries[1::2]]}
    if not isinstance(model, StrippedVols):
        for name, form in {"alpha": ".6f", "rho": "+.4f", "nu": ".4f"}.items():
            columns[name] = [format(x, form) for x in getattr(model, name)]
        title = f"Caplets' smiles, with a beta of {model.beta:g} and a shift of {model.shift:g}"
        return Table(columns, title=title)
    if model.correction.any():
        columns["ATM"] = [f"{1e4 * x:.2f}" for x in stripped_atm_vols(model)]
    for strike, column in zip(model.strikes, model.vol.T, strict=True):
        columns[f"{100 * strike:.6g}%"] = [f"{1e4 * x:.2f}" for x in column]
    return Table(columns, title="Caplets' stripped normal vol (bp)")


def parameter_tables(
    model: Any, units: Mapping[str, tuple[str, float]] | None = None
) -> list[Table]:
    """A table of what is constant, one for each set of knots, and one for each length of list.

    `units` gives a parameter's unit, and how many of them make 1; others are decimals.
    """
    if isinstance(model, CapletModel):
        return [_caplet_table(model)]
    constant: list[tuple[str, str]] = []
    by_knots: dict[tuple[float, ...], dict[str, list[str]]] = defaultdict(dict)
    lists: dict[int, dict[str, list[str]]] = defaultdict(dict)
    for name, value in _fields(model):
        unit, scale = (units or {}).get(name, ("", 1))
        unit = f" ({unit})" if unit else ""
        if isinstance(value, str):
            constant.append((name, value))
            continue
        piecewise = isinstance(value, Piecewise)
        array = scale * np.asarray(value.values if piecewise else value, float)
        # A batch of fits has a batch of knots.
        steps = len(array) if piecewise and value.knots.ndim == 1 else 0
        if 1 < steps <= _MOST_ROWS and array.size <= _MOST_COLUMNS * steps:
            columns = by_knots[tuple(np.asarray(value.knots).tolist())]
            for index in np.ndindex(array.shape[1:]):
                title = " ".join([name, *(str(k + 1) for k in index)]) + unit
                columns[title] = [format(x, "z.2f" if unit else "z#.4g") for x in array[:, *index]]
        elif name == "correlation" and array.ndim == 2 and 1 < len(array) <= _MOST_FACTORS:
            pairs = zip(*np.triu_indices(len(array), 1, array.shape[1]), strict=True)
            constant += [(f"{name} {i + 1}, {j + 1}", _listed(array[i, j])) for i, j in pairs]
        elif array.ndim == 1 and 1 < len(array) <= _MOST_FACTORS:
            constant += [(f"{name} {k + 1}{unit}", _listed(x)) for k, x in enumerate(array)]
        elif array.ndim == 1 and 1 < len(array) <= _MOST_ROWS:
            lists[len(array)][name + unit] = [f"{x:z#.4g}" for x in array]
        else:
            constant.append((name + unit, _listed(array)))
    tables = [table_of("", ["parameter", "value"], constant)] if constant else []
    for knots, columns in by_knots.items():
        intervals = [*(f"to {knot_name(knot)}" for knot in knots), "after"]
        rows = list(zip(intervals, *columns.values(), strict=True))
        tables.append(table_of("", ["time", *columns], rows))
    for length, columns in lists.items():
        rows = list(zip(map(str, range(length)), *columns.values(), strict=True))
        tables.append(table_of("", ["index", *columns], rows))
    return tables


def smiles_table(fit: CubeFit) -> Table:
    smiles, forms = fit.smiles, {"alpha": ".6f", "beta": ".2f", "rho": "+.4f", "nu": ".4f"}
    columns = {"smile": list(map(" x ".join, fit.smile_labels))}
    for name, form in forms.items():
        columns[name] = [format(x, form) for x in np.asarray(getattr(smiles.model, name))]
    columns["RMSE (bp)"] = [f"{1e4 * x:.3f}" for x in np.asarray(smiles.rmse)]
    if np.asarray(smiles.status).any():
        columns["status"] = [text.split(";")[0].split(":")[0] for text in smiles.message]
    return Table(columns, title=f"Each smile, with a shift of {float(fit.model.shift):g}")


def vol_unit(model: Any) -> tuple[str, float]:
    """The unit for showing a model's vol, and its factor: % if it has a shift, else bp."""
    return ("%", 100) if hasattr(model, "shift") else ("bp", 1e4)

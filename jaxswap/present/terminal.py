"""Results as the command shows them: each a list of tables and lines of text."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import on_host
from jaxswap.market.description import suspect_labels
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import CubeFit
from jaxswap.market.surface import Label
from jaxswap.models.lmm.model import DisplacedLMM
from jaxswap.models.vanilla.cube import BachelierCube
from jaxswap.numerics.piecewise import Piecewise, steps_of
from jaxswap.present.heat_maps import cap_map, heat_map
from jaxswap.present.parameters import knot_name, parameter_tables, smiles_table, vol_unit
from jaxswap.present.table import Table, View, formatted, table_of
from jaxswap.products.trades import Skipped


def curve_view(table: Table) -> View:
    column = table.columns
    columns = {
        "quote": column["quote"],
        "pillar": column["date"],
        "rate %": formatted(".5f", column["rate"], 100),
        "discount": formatted(".10f", column["discount"]),
        "zero %": formatted(".5f", column["zero_rate"], 100),
    }
    return [Table(columns, labels=2)]


def cashflow_view(table: Table) -> View:
    forms = {"notional": "z,.0f", "accrual": ".8f", "rate": ".6f", "discount": ".10f"}
    forms |= dict.fromkeys(("amount", "value"), "z,.2f")
    columns = {}
    # The user's columns come after "optional", and would not fit.
    names = list(table.columns)
    for name in names[: names.index("optional") + 1]:
        column = table.columns[name]
        if name in forms:
            cells = formatted(forms[name], column, 100 if name == "rate" else 1)
            column = ["" if cell == "nan" else cell for cell in cells]
        elif name in ("fixed", "optional"):
            column = ["yes" if flag else "no" for flag in column]
        columns[{"id": "trade", "rate": "rate %"}.get(name, name)] = column
    return [Table(columns, labels=table.labels)]


def skipped_view(skipped: Sequence[Skipped]) -> View:
    rows = [(name, str(row), cause.replace("\n", "; ")) for name, row, cause in skipped]
    return [table_of("", ["trade", "row", "cause"], rows, labels=3)]


def _intervals(knots: Any) -> list[str]:
    return [*(f"to {knot_name(t)}" for t in np.asarray(knots)), "after" if len(knots) else "all"]


def _factors_view(model: Any) -> View:
    """A short-rate model, one factor to a row."""
    reversion, (unit, scale) = np.atleast_1d(model.mean_reversion), vol_unit(model)
    vols = np.asarray(model.vol.values).reshape(-1, len(reversion))
    columns = [
        ("factor", formatted("d", range(1, len(reversion) + 1))),
        ("reversion", formatted(".4f", reversion)),
    ]
    for k, row in enumerate(np.asarray(getattr(model, "correlation", np.zeros((1, 1))))[:-1]):
        columns.append((f"corr {k + 1}", formatted("+.3f", row)))
    if hasattr(model, "shift"):
        columns.append(("shift", formatted(".4f", [float(model.shift)])))
    for k, (name, row) in enumerate(zip(_intervals(model.vol.knots), vols, strict=True)):
        columns.append((name if k else f"vol {unit} {name}", formatted(".1f", row, scale)))
    header, cells = zip(*columns, strict=True)
    view: View = [table_of("", header, list(zip(*cells, strict=True)))]
    if hasattr(model, "skew"):
        knots, skews = steps_of(on_host(model.skew))
        pieces = zip(_intervals(knots), skews, strict=True)
        view.append(
            "skew: " + ", ".join(f"{x:+.4f}" + f" {name}" * bool(len(knots)) for name, x in pieces)
        )
    return view


def _lmm_view(model: Any) -> View:
    """A fitted market model's vols, in percent, for a few forwards at times before their reset."""
    times, vols = np.asarray(model.times), np.asarray(model.vol_matrix)
    periods, forwards = np.searchsorted(times, [[0, 1, 2, 5, 10, 20], [1, 2, 5, 10, 20, 30]])
    columns = {"vol % from": [f"{times[p]:g}Y" for p in periods]}
    for k in forwards:
        title = "reset " * (len(columns) == 1) + f"{times[k]:g}Y"
        columns[title] = [f"{100 * vols[p, k]:.2f}" * bool(p < k) for p in periods]
    floor, decay = float(model.correlation.floor), float(model.correlation.decay)
    correlation = f"{floor:g} + {1 - floor:g} exp(-{decay:g} x years between resets)"
    not_fitted = (
        f"Not fitted: a shift of {float(model.shift):.0%}, and a correlation of {correlation}"
    )
    return [Table(columns), not_fitted]


def model_view(fit: Fit) -> View:
    if isinstance(fit, CubeFit):
        return [smiles_table(fit)]
    if isinstance(model := fit.model, DisplacedLMM):
        return _lmm_view(model)
    if isinstance(getattr(model, "vol", None), Piecewise) and hasattr(model, "mean_reversion"):
        return _factors_view(model)
    return [] if isinstance(model, BachelierCube) else list(parameter_tables(model))


def _cube_view(
    values: Mapping[Label, float],
    formatter: Callable[[float], str],
    smiles: Sequence[bool],
    **options: Any,
) -> list[Table]:
    """The at-the-money matrix, or a row for each smile, or both."""
    maps = ((x, heat_map("", values, smiles=x, **options)) for x in smiles)
    return [
        grid.table(formatter, blank=".", corner="smile" if x else "ATM") for x, grid in maps if grid
    ]


def _cap_view(values: Mapping[Label, float], formatter: Callable[[float], str]) -> list[Table]:
    grid = cap_map("", values)
    return [grid.table(formatter, blank=".", corner="cap")] if grid else []


def residual_view(fit: Fit, market: Market) -> View:
    """Model less market in bp, with * on a suspect quote. A cube of smiles reprices its matrix."""
    labels = [*market.vol_labels, *market.cap_labels]
    errors = dict(zip(labels, (1e4 * np.asarray(fit.residuals)).tolist(), strict=True))
    cube, suspects = isinstance(fit, CubeFit), suspect_labels(market)
    form, smiles = ("{:+z.2f}", [True]) if cube else ("{:+z.1f}", [False, True])
    return [
        *_cube_view(errors, form.format, smiles, marked=suspects),
        *_cap_view(errors, form.format),
    ]

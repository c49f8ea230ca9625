"""Results as aligned text. Nothing here is parsed as markup, so users' text stays text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from rich.text import Text

from jaxswap.display import printable, side_by_side
from jaxswap.io.results import Table
from jaxswap.market.dates import as_tenor
from jaxswap.numerics.piecewise import Piecewise, steps_of
from jaxswap.numerics.status import Status


def aligned(columns: Mapping[str, Sequence[str]], labels: int = 1) -> str:
    """A header, a rule and the rows. The first `labels` columns are flush left."""
    return side_by_side(([name, *map(printable, texts)] for name, texts in columns.items()), labels)


def _each(form: str, values: Iterable[Any], scale: float = 1) -> list[str]:
    return [format(scale * value, form) for value in values]


def curve_view(table: Table) -> str:
    column = table.columns
    return aligned(
        {
            "quote": column["quote"],
            "pillar": column["date"],
            "rate %": _each(".5f", column["rate"], 100),
            "discount": _each(".10f", column["discount"]),
            "zero %": _each(".5f", column["zero_rate"], 100),
        },
        labels=2,
    )


def price_view(table: Table) -> str:
    column = table.columns
    return aligned(
        {
            "trade": [*column["id"], "total"],
            "npv": _each("z,.2f", [*column["npv"], math.fsum(column["npv"])]),
            "forward %": [*_each(".4f", column["forward"], 100), ""],
            "strike %": [*_each(".4f", column["strike"], 100), ""],
            "annuity": [*_each(".6f", column["annuity"]), ""],
        }
    )


def interval_names(knots: Any) -> list[str]:
    ends = [
        f"{12 * t:.0f}M" if t < 1.9 and abs(t - 1) > 0.04 else f"{t:.0f}Y"
        for t in np.asarray(knots)
    ]
    return [*(f"to {end}" for end in ends), "after" if ends else "all"]


def parameters_view(model: Any) -> str:
    """A fitted short-rate model, one factor to a row."""
    assert isinstance(model.vol, Piecewise)
    reversion = np.atleast_1d(model.mean_reversion)
    vols = np.asarray(model.vol.values).reshape(-1, len(reversion))
    columns = {
        "factor": [str(k + 1) for k in range(len(reversion))],
        "reversion": _each(".4f", list(reversion)),
    }
    for k, row in enumerate(np.asarray(getattr(model, "correlation", np.zeros((1, 1))))[:-1]):
        columns[f"corr {k + 1}"] = _each("+.3f", row)
    lognormal = hasattr(model, "shift")
    if lognormal:
        columns["shift"] = _each(".4f", [float(model.shift)])
    for k, (name, row) in enumerate(zip(interval_names(model.vol.knots), vols, strict=True)):
        title = name if k else f"vol {'%' if lognormal else 'bp'} {name}"
        while title in columns:  # Two knots may round to one name.
            title = f" {title}"
        columns[title] = _each(".1f", row, 100 if lognormal else 1e4)
    if not hasattr(model, "skew"):
        return aligned(columns)
    knots, skews = steps_of(model.skew)
    pieces = zip(interval_names(knots), np.asarray(skews), strict=True)
    return f"{aligned(columns)}\n\nskew: " + ", ".join(
        f"{skew:+.4f}" + f" {name}" * bool(knots.size) for name, skew in pieces
    )


def lmm_view(model: Any) -> str:
    """A fitted market model's vols, in percent, for a few forwards at times before their reset."""
    times, vols = np.asarray(model.times), np.asarray(model.vol_matrix)
    periods, forwards = np.searchsorted(times, [[0, 1, 2, 5, 10, 20], [1, 2, 5, 10, 20, 30]])
    columns = {"vol % from": [f"{times[p]:g}Y" for p in periods]}
    for k in forwards:
        title = "reset " * (len(columns) == 1) + f"{times[k]:g}Y"
        columns[title] = [f"{100 * vols[p, k]:.2f}" * bool(p < k) for p in periods]
    floor, decay = float(model.correlation.floor), float(model.correlation.decay)
    return (
        f"{aligned(columns)}\n\nNot fitted: a shift of {float(model.shift):.0%}, and a correlation "
        f"of {floor:g} + {1 - floor:g} exp(-{decay:g} x years between resets)"
    )


def simulation_view(check: Mapping[str, Any]) -> str:
    return (
        "Simulation on {paths:,} paths gives {quotes} of the fitted vols to {rms_bp:.2f} bp RMS "
        "(its own error is {std_error_bp:.2f}), and {worst_bp:.2f} bp at worst"
    ).format(**check)


def smiles_view(table: Table) -> str:
    column = table.columns
    columns = {
        "smile": list(map(" x ".join, zip(column["expiry"], column["tenor"], strict=True))),
        "alpha": _each(".6f", column["alpha"]),
        "beta": _each(".2f", column["beta"]),
        "rho": _each("+.4f", column["rho"]),
        "nu": _each(".4f", column["nu"]),
        "RMSE bp": _each(".3f", column["rmse_bp"]),
    }
    if set(column["message"]) != {Status.OK.message}:
        columns["status"] = [m.split(";")[0].split(":")[0] for m in column["message"]]
    return aligned(columns)


def _cell(record: dict[str, Any], digits: int) -> Text:
    error = record["model_bp"] - record["market_bp"]
    if math.isnan(error):
        return Text("none", "red")
    if record["suspect"]:
        return Text(f"*{error:+.1f}", "bold yellow")
    shade = "dim" if abs(error) < 1 else "" if abs(error) < 3 else "red" if error > 0 else "blue"
    return Text(f"{error:+z.{digits}f}", shade)


Label = tuple[str, str, float]


def _grid(title: str, cells: dict[tuple[str, str], Text], columns: list[str]) -> Text:
    rows = list(dict.fromkeys(row for row, _ in cells))
    width, step = max(map(len, [title, *rows])), max(7, 1 + max(map(len, cells.values())))
    text = Text(title.ljust(width) + "".join(column.rjust(step) for column in columns))
    for row in rows:
        text.append(f"\n{row:<{width}}")
        for column in columns:
            entry = cells.get((row, column), Text("."))
            text.append(" " * (step - len(entry))).append(entry)
    return text


def cube_view(cells: Mapping[Label, Text], whole_smiles: bool, matrix: bool = True) -> Text:
    """The at-the-money matrix, then a row for each smile, with its centre if `whole_smiles`."""

    def node(label: Label) -> tuple[float, float]:
        return as_tenor("expiry", label[0]).years, as_tenor("tenor", label[1]).years

    labels, grids = sorted(cells, key=node), []
    if matrix and (centres := [label for label in labels if not label[2]]):
        tenors = dict.fromkeys(label[1] for label in sorted(centres, key=lambda x: node(x)[1]))
        grids.append(_grid("ATM", {label[:2]: cells[label] for label in centres}, list(tenors)))
    if smiles := {label[:2] for label in labels if label[2]}:
        wings = [x for x in labels if x[:2] in smiles and (x[2] or whole_smiles)]
        names = {x: f"{x:+g}" if x else "ATM" for x in sorted({label[2] for label in wings})}
        rows = {(f"{x[0]} x {x[1]}", names[x[2]]): cells[x] for x in wings}
        grids.append(_grid("smile", rows, list(names.values())))
    return Text("\n\n").join(grids)


def residual_view(table: Table, matrix: bool = True) -> Text:
    """Model less market in bp, with * on a suspect quote."""
    cells = {
        (r["expiry"], r["tenor"], r["offset_bp"]): _cell(r, 1 if matrix else 2)
        for r in table.to_records()
    }
    return cube_view(cells, whole_smiles=True, matrix=matrix)

"""Results as aligned text. Nothing here is parsed as markup, so users' text stays text."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len
from rich.text import Text

from jaxswap.io.results import Table
from jaxswap.io.text import printable
from jaxswap.market.dates import as_tenor
from jaxswap.numerics.piecewise import Piecewise


def aligned(columns: Mapping[str, Sequence[str]], labels: int = 1) -> str:
    """A header, a rule and the rows. The first `labels` columns are flush left."""
    padded = []
    for k, (name, values) in enumerate(columns.items()):
        texts = [name, *map(printable, values)]
        widths = [len(text) if text.isascii() else cell_len(text) for text in texts]
        width = min(60, max(widths))
        gaps = [" " * (width - own) for own in widths]
        texts.insert(1, "-" * width)
        gaps.insert(1, "")
        padded.append([t + g if k < labels else g + t for t, g in zip(texts, gaps, strict=True)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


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
    """A fitted Gaussian model, one factor to a row."""
    assert isinstance(model.vol, Piecewise)
    reversion = np.atleast_1d(model.mean_reversion)
    vols = np.asarray(model.vol.values).reshape(-1, len(reversion))
    columns = {
        "factor": [str(k + 1) for k in range(len(reversion))],
        "reversion": _each(".4f", list(reversion)),
    }
    for k, row in enumerate(np.asarray(getattr(model, "correlation", np.zeros((1, 1))))[:-1]):
        columns[f"corr {k + 1}"] = _each("+.3f", row)
    for k, (name, row) in enumerate(zip(interval_names(model.vol.knots), vols, strict=True)):
        title = name if k else f"vol bp {name}"
        while title in columns:  # Two knots may round to one name.
            title = f" {title}"
        columns[title] = _each(".1f", row, 1e4)
    return aligned(columns)


def _shade(error: float) -> str:
    return "dim" if abs(error) < 1 else "" if abs(error) < 3 else "red" if error > 0 else "blue"


def _grid(
    records: list[dict[str, Any]], title: str, cell: Callable[[dict[str, Any]], Text]
) -> Text:
    def labels(key: str) -> list[str]:
        return sorted({r[key] for r in records}, key=lambda label: as_tenor(key, label).years)

    expiries, tenors = labels("expiry"), labels("tenor")
    found, width = {(r["expiry"], r["tenor"]): r for r in records}, max(len(title), 5)
    text = Text(title.ljust(width) + "".join(tenor.rjust(7) for tenor in tenors))
    for expiry in expiries:
        text.append(f"\n{expiry:<{width}}")
        for tenor in tenors:
            entry = cell(found[expiry, tenor]) if (expiry, tenor) in found else Text(".")
            text.append(" " * max(1, 7 - len(entry))).append(entry)
    return text


def residual_view(table: Table) -> Text:
    """Model less market in bp, expiries down and tenors across, with * on a suspect quote."""

    def cell(record: dict[str, Any]) -> Text:
        error = record["model_bp"] - record["market_bp"]
        if record["suspect"]:
            return Text(f"*{error:+.1f}", "bold yellow")
        return Text(f"{error:+z.1f}", _shade(error))

    records = table.to_records()
    grids = [
        _grid(
            [r for r in records if r["offset_bp"] == offset],
            f"ATM{offset:+g}" if offset else "ATM",
            cell,
        )
        for offset in sorted(set(table.columns["offset_bp"]))
    ]
    return Text("\n\n").join(grids)

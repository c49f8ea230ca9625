"""Sensitivities as aligned text."""

import numpy as np
from rich.text import Text

from jaxswap.cli.views import aligned, cube_view
from jaxswap.display import Amounts
from jaxswap.risk.results import Buckets, Sensitivities

_BAR = 20


def delta_view(delta: Buckets) -> Text:
    amount = Amounts(delta.values())
    rows = {label: value for label, value in delta.items() if amount.shows(value)}
    columns = {"quote": [*rows, "total"], "delta": list(map(amount, [*rows.values(), delta.total]))}
    lines = aligned(columns).split("\n")
    text = Text("\n".join(lines[:2]))
    for line, value in zip(lines[2:], rows.values(), strict=False):
        bar = "#" * round(_BAR * abs(value) / amount.largest)
        text.append(f"\n{line}  ").append(f"{bar * (value < 0):>{_BAR}}", "red")
        text.append("|").append(bar * (value > 0), "green")
    return text.append(f"\n{lines[-1]}")


def vega_view(vega: Buckets, name: str = "vega") -> Text:
    amount = Amounts(vega.values())
    cells = {
        label: Text(amount(value), "red" if value < 0 else "green")
        for label, value in vega.items()
        if amount.shows(value)
    }
    total = Text(f"total {name} {amount(vega.total)}")
    return Text("\n\n").join([cube_view(cells, whole_smiles=False), total]) if cells else total


def gamma_view(gamma: Buckets) -> str:
    amount = Amounts(np.ravel(gamma))
    kept = [label for label, row in gamma.items() if any(map(amount.shows, row.values()))]
    columns = {b: [amount(gamma[a][b]) for a in kept] for b in kept}
    return f"{aligned({'': kept, **columns})}\n\ntotal gamma {amount(gamma.total)}"


def totals_view(risk: Sensitivities) -> str:
    """A row for each trade, if they were asked for, and one for the book."""
    rows = [*(risk.trades or {}).items(), ("total", risk)]
    numbers = {"theta": [own.theta for _, own in rows]}
    for name in ("delta", "vega", "gamma", "vanna"):
        if getattr(risk, name) is not None:
            numbers[name] = [getattr(own, name).total for _, own in rows]
    columns = {name: [f"{value:z,.2f}" for value in values] for name, values in numbers.items()}
    return aligned({"trade": [name for name, _ in rows], **columns})


def sections(risk: Sensitivities) -> list[tuple[str, str | Text]]:
    found: list[tuple[str, str | Text]] = [
        ("Change in value overnight, and for +1 bp in all quotes", totals_view(risk))
    ]
    if risk.status:
        return found
    found.append(("Delta, for +1 bp in one curve quote", delta_view(risk.delta)))
    if risk.vega is not None:
        found.append(("Vega, for +1 bp in one normal vol", vega_view(risk.vega)))
    if risk.gamma is not None:
        found.append(("Gamma: the change in delta for +1 bp", gamma_view(risk.gamma)))
    if risk.vanna is not None:
        parallel = Buckets(np.asarray(risk.vanna).sum(axis=0), risk.vanna._labels[1])
        title = "Vanna: the change in vega for +1 bp in all curve quotes"
        found.append((title, vega_view(parallel, "vanna")))
    return found

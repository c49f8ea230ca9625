"""The report as one HTML page, with no script and nothing to fetch."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswap.core.text import printable
from jaxswap.market.description import suspect_labels
from jaxswap.market.market import Market, used_quotes
from jaxswap.market.sabr_cube import is_usable
from jaxswap.market.surface import in_matrix, node_years
from jaxswap.models.vanilla.cube import BachelierCube
from jaxswap.present.document import about, about_line
from jaxswap.present.heat_maps import market_cap_map, market_map, quoted_bp
from jaxswap.present.ladders import delta_table, vega_tables
from jaxswap.present.report import charts, svg, tables
from jaxswap.present.report.contents import EXACT, BookRisk, Contents, ModelResult, rms
from jaxswap.present.table import Amounts, as_html, row_count
from jaxswap.risk.results import totals_of


def _smiles(market: Market, results: dict[int, ModelResult]) -> list[dict[str, Any]]:
    """A chart for each smile, grouped by expiry, with the models that were fitted to it."""
    models = {k: (charts.by_smile(r.vols), charts.by_smile(r.fitted)) for k, r in results.items()}
    groups = []
    nodes = sorted(charts.by_smile(quoted_bp(market)), key=node_years)
    for expiry, group in itertools.groupby(nodes, key=lambda node: node[0]):
        panels, legend = [], dict[tuple[str, str], charts.Series]()
        for node in group:
            lines, remarks = [], {}
            for k, (vols, errors) in models.items():
                if node in errors:
                    name, smile = results[k].name, vols[node]
                    curve = charts.smooth(list(smile), list(smile.values()))
                    lines.append(charts.model_line(name, *curve, k))
                    remarks[name] = rms(errors[node].values())
            chart = charts.smile_chart(market, node, lines)
            legend |= {(series.name, series.style): series for series in chart.series}
            levels = [f"{name} " * (len(remarks) > 1) + f"{x:.2f}" for name, x in remarks.items()]
            panels.append((chart, f"RMSE {', '.join(levels)} bp" * bool(levels)))
        groups.append({"expiry": expiry, "panels": panels, "legend": list(legend.values())})
    return groups


def _colour_limits(results: Sequence[ModelResult]) -> list[float]:
    """The end of the colour scale for each model's errors: about their 95th percentile.

    Models share one scale, but for any that would be blank or saturated on it.
    """
    levels = [np.quantile(np.abs([0, *result.fitted.values()]), 0.95) for result in results]
    rounded = [max(float(f"{level:.1g}"), 0.1) for level in levels]
    shared = max(
        (x for x, result in zip(rounded, results, strict=True) if result.converged), default=0
    )
    return [shared if shared / 8 <= x <= shared else x for x in rounded]


def _models(results: Sequence[ModelResult]) -> dict[str, Any]:
    inexact = {
        k: result
        for k, result in enumerate(results)
        if result.converged
        and any(abs(x) >= EXACT for label, x in result.fitted.items() if in_matrix(label))
    }
    return {
        "comparison": tables.comparison_table(results),
        "charts": [charts.error_chart(inexact, by) for by in ("expiry", "tenor") if inexact],
        "each": [
            {
                "result": result,
                "status": tables.status_of(result),
                "colour": charts.COLOURS[k % len(charts.COLOURS)],
                "colour_limit": limit,
                "residuals": tables.residual_tables(result, limit),
                "parameters": tables.model_tables(result),
                "chart": charts.vol_chart(result.fit.model, k) if result.converged else None,
            }
            for k, (result, limit) in enumerate(zip(results, _colour_limits(results), strict=True))
        ],
    }


def _book(market: Market, book: BookRisk, results: Sequence[ModelResult]) -> dict[str, Any]:
    unit, risk = tables.currency(market), book.risk
    section: dict[str, Any] = {"basis": book.basis, "risk": risk, "count": len(book.trades)}
    section["prices"] = tables.values_table(market, book, results)
    if risk is not None:
        section["totals"] = {name: Amounts([x])(x) for name, x in totals_of(risk).items()}
        section["delta"] = delta_table(risk.delta, unit)
        section["vega"] = vega_tables(risk.vega or {}, unit)
    return section


def render(contents: Contents) -> str:
    import jinja2

    market, results, book, notes, documents = contents
    # A cube of the quoted vols would only repeat the market's own smiles and arbitrages.
    fitted = {
        k: result
        for k, result in enumerate(results)
        if (result.converged or is_usable(result.fit))
        and not isinstance(result.fit.model, BachelierCube)
    }
    surface, caps = market_map(market, smiles=False), market_cap_map(market)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxswap.present.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals.update(
        layout=svg.layout, as_html=as_html, row_count=row_count, about_line=about_line
    )
    return environment.get_template("page.html").render(
        about=about(", ".join(result.name for result in results), market),
        results=documents,
        market=market,
        unit=tables.currency(market),
        curve=charts.curve_chart(market),
        pillars=tables.pillar_table(market),
        surface=surface and surface.table("{:.1f}".format),
        terms=surface and charts.term_chart(surface),
        caps=caps and caps.table("{:.1f}".format),
        kept=used_quotes(market).all(),
        suspects=len(suspect_labels(market)),
        smiles=_smiles(market, fitted),
        models=_models(results) if results else None,
        breaches=tables.breach_table(market, list(fitted.values())),
        scans=[(r.name, r.scan, tables.scan_table(r.scan)) for r in results if r.scan],
        book=book and _book(market, book, results),
        notes=notes,
    )

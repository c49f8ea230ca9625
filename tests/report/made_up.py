"""Results with known numbers, which need no fitting, and a reader of the page."""

import dataclasses
from html.parser import HTMLParser

import numpy as np

import jaxswap as js
from jaxswap.present.report.contents import BookRisk, Contents, ModelResult
from jaxswap.risk.results import numbered

HOSTILE = '</td><script>alert("x")</script> $\\frac{$ & {{7*7}} \x1b[0m'
SPELLED = HOSTILE.replace("\x1b", "\\x1b")


def error_at(label):
    """In bp, and different for each quote."""
    return 0.1 * int(label[0][:-1]) - 0.2 * int(label[1][:-1]) + label[2] / 100


def fit_to(market, status=js.Status.OK, error=error_at):
    vol = js.Piecewise([1.0, 5.0], [[0.011, 0.008], [0.010, 0.007], [0.009, 0.006]])
    residuals = np.array([error(label) for label in market.vol_labels]) / 1e4
    rmse = np.sqrt(np.mean(residuals[~market.suspect] ** 2))
    model = js.Gaussian([0.05, 0.5], vol, -0.7)
    return js.Fit(model, residuals, rmse, np.int32(status), np.int32(7))


def risk_of(market):
    def buckets(labels, values):
        return js.Buckets(np.array([values.get(x, 0.0) for x in labels]), numbered(labels))

    delta = buckets(market.curve_labels, {"2Y": 1200.0, "10Y": -3400.0})
    vegas = {("5Y", "5Y", 0): 900.0, ("10Y", "5Y", 0): -500.0, ("10Y", "5Y", -50): 700.0}
    vega = buckets(market.vol_labels, vegas)
    return js.Sensitivities(123456.0, -78.0, delta, vega, None, None, js.Status.OK)


def contents_of(market, ids=("plain", HOSTILE)):
    """Two models that fitted and one that did not, with hostile text wherever a user's can go."""
    convention = dataclasses.replace(market.convention, name=HOSTILE)
    market = dataclasses.replace(market, convention=convention)
    matrix, values = market.at_the_money(), 1000.0 * (1 + np.arange(len(ids)))
    results = [
        ModelResult("level", fit_to(matrix), matrix, values),
        ModelResult("skewed", fit_to(market), market, 1.5 * values),
        ModelResult("stuck", fit_to(matrix, js.Status.STALLED), matrix),
    ]
    trades = js.Trades(ids, js.swaptions(np.full(len(ids), 5.0), 5, 0.03, notional=1e6))
    terms = js.Table({"id": ids, "forward": [0.027] * len(ids), "strike": [0.03] * len(ids)})
    book = BookRisk(trades, terms, risk_of(market), "under level")
    return Contents(market, results, book, [("warning", HOSTILE)])


class Page(HTMLParser):
    """`tables` holds each one's caption and rows of text, and `tags` each tag's attributes."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.tables, self.text, self._open = [], [], "", None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._open = tag
        if tag == "table":
            self.tables.append(["", []])
        elif tag == "tr":
            self.tables[-1][1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][1][-1].append("")

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        self.text += data * (self._open != "style")
        if self._open == "caption":
            self.tables[-1][0] += data
        elif self._open in ("td", "th"):
            self.tables[-1][1][-1][-1] += data

    def table(self, words):
        """The cells, by row and column, of the first table with `words` in its title or header."""
        header, *rows = next(
            table_rows
            for title, table_rows in self.tables
            if words in title or words in table_rows[0]
        )
        return {(row[0], name): x for row in rows for name, x in zip(header, row, strict=True)}

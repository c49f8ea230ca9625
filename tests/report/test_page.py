"""The page shows the numbers that it was given, and fetches nothing."""

import dataclasses
import re

import numpy as np
import pytest

import jaxswap as js
from jaxswap.market.market import subset
from jaxswap.present.report import charts, svg
from jaxswap.present.report.contents import Contents, ModelResult
from jaxswap.present.report.page import render
from tests.report.made_up import SPELLED, Page, contents_of, error_at, fit_to
from tests.support import close, no_compilation


@pytest.fixture(scope="module")
def page(sample):
    contents = contents_of(sample)
    with no_compilation():
        return Page(render(contents))


def test_it_fetches_nothing_and_its_links_lead_somewhere(page):
    assert not {tag for tag, _ in page.tags} & {"script", "img", "iframe", "object", "use"}
    places = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    assert len(places) == 8
    assert {attributes["href"] for _, attributes in page.tags if "href" in attributes} == places | {
        "data:,"
    }


def test_users_text_stays_text(page):
    assert page.table("Present value")[SPELLED, "level"] == "2,000"
    # The title, the heading, the line that says what made it, a trade and a note.
    assert page.text.count(SPELLED) == 5


def test_each_number_is_in_its_own_cell(page, sample):
    vols, errors = page.table("Normal vol at the money"), page.table("Model less market, at the")
    assert vols["5Y", "7Y"] == f"{5.5376 * 252**0.5:.1f}"
    assert [at for at, text in vols.items() if text.endswith("*")] == [("1Y", "20Y")]
    for label in sample.at_the_money().vol_labels:
        close(float(errors[label[:2]].rstrip("*")), error_at(label), atol=0.051)
    assert page.table("by strike")["10Y x 2Y", "-200"] == "-1.4"
    assert page.table("vol 2 (bp)")["to 5Y", "vol 2 (bp)"] == "70.00"
    prices = page.table("Present value")
    assert [prices["total", x] for x in ("level", "skewed", "range")] == ["3,000", "4,500", "1,500"]
    assert page.table("Delta")["total", "delta"] == "-2,200"
    vega = page.table("at all strikes")
    assert (vega["10Y", "5Y"], vega["total", "total"]) == ("200", "1,100")
    assert page.table("at one strike")["10Y x 5Y", "ATM"] == "-500"


def test_models_are_compared_without_the_suspect_quotes(page, sample):
    pairs = zip(sample.vol_labels, sample.suspect, strict=True)
    wings = [error_at(label) for label, suspect in pairs if label[2] and not suspect]
    models = page.table("off the money")
    assert models["skewed", "off the money"] == f"{np.sqrt(np.mean(np.square(wings))):.2f}"
    assert (models["skewed", "worst"], models["skewed", "at"]) == ("-7.00", "10Y x 30Y -200")
    assert models["level", "quotes"] == "152"


def test_a_failed_fit_is_shown_as_such(page):
    assert page.table("off the money")["stuck", "fit"] == "failed"
    assert js.Status.STALLED.message in page.text
    assert ("total", "stuck") not in page.table("Present value")


def test_a_misprint_is_marked_and_blamed_for_its_arbitrage(sample):
    page = Page(render(Contents(sample, [], None, [])))
    assert "122.3 ↑" in page.text
    assert page.table("structure")["quotes", "suspect quote"] == "10Y x 12Y +25"


def test_missing_numbers_spoil_no_picture(sample):
    def with_gaps(label):
        return np.nan if label[2] == 50 or label[0] == "1M" else 1.0

    fits = [
        fit_to(sample, error=with_gaps),
        fit_to(sample, js.Status.INVALID_INPUT, lambda _: np.nan),
    ]
    contents = contents_of(sample)
    results = [
        ModelResult("m", fits[0], sample, np.array([1, np.nan])),
        ModelResult("n", fits[1], sample),
    ]
    risk = dataclasses.replace(contents.book.risk, status=js.Status.UNDETERMINED)
    html = render(Contents(sample, results, contents.book._replace(risk=risk), []))
    assert not re.search(r"(?<![a-zA-KN-Z])(nan|inf)(?![a-z])", html)
    assert Page(html).table("Present value")["total", "m"] == "none"
    assert js.Status.UNDETERMINED.message in html


@pytest.mark.parametrize("labels", [[], [("5Y", "5Y", 0)], [("10Y", "5Y", 50)]])
def test_a_market_of_one_vol_or_none(sample, labels):
    market = subset(sample, [sample.vol_labels.index(label) for label in labels])
    results = [ModelResult("m", fit_to(market), market) for _ in labels]
    page = Page(render(Contents(market, results, None, [])))
    assert page.table("pillar")["10Y", "rate (%)"] == "2.7500"
    assert ("Models" in page.text) == bool(labels)


def test_a_large_book_is_cut_short_but_adds_up(sample):
    html = render(contents_of(sample, [f"t{k}" for k in range(1000)]))
    prices = Page(html).table("Present value")
    assert prices["800 smaller trades", "level"] == f"{1000 * 800 * 801 // 2:,}"
    assert prices["total", "level"] == f"{1000 * 1000 * 1001 // 2:,}"


@pytest.mark.parametrize("log_time", [False, True])
def test_a_point_is_drawn_on_the_ticks_of_its_values(log_time):
    points = charts.Series("s", "dotted", np.array([1.0, 2, 10]), np.array([-0.2, 0.4, 0.1]))
    place = svg.layout(charts.Chart("", "", "", [points], log_time))
    x, y = ({text: at for at, text in place[axis]} for axis in ("x_ticks", "y_ticks"))
    dot = place["dots"][0][1][1]
    assert (dot["x"], dot["y"]) == (x["2Y" if log_time else "2"], y["0.4"])
    assert 0 < y["0.4"] < y["−0.2"] < 100
    assert f"L{dot['x']:.2f} {dot['y']:.2f}L" in place["lines"][0][1]


def test_the_line_between_quoted_strikes_follows_sabr():
    def vols(offsets):
        terms = {"alpha": 0.0073, "beta": 0.0, "rho": 0.17, "nu": 0.24}
        return 1e4 * np.asarray(js.sabr_normal_vol(0.03, 0.03 + offsets / 1e4, 10.0, **terms))

    quoted = np.array([-200.0, -100, -75, -50, -25, 0, 25, 50, 75, 100, 200])
    x, y = charts.smooth(quoted, vols(quoted))
    assert (np.diff(x) > 0).all()
    close(y, vols(x), atol=0.06)

"""Once its kinds of trade have been seen, no day and no book compiles anything."""

import json
import logging

import numpy as np
import pytest

import jaxswap as js
from benchmarks.desk import FIRST_DAY, write_day, write_running
from tests.platforms.processes import output_of, start
from tests.support import close, no_compilation

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxswap.ApproximationWarning")]
OTHER_TERMS = """id,style,type,expiry,tenor,strike,notional,settlement
ü,european,payer,1M,30Y,ATM+25,1m,cash
=1,bermudan,receiver,5Y,40Y,ATM,2m,physical
spot,swap,payer,spot,50Y,ATM,3m,
cap,cap,cap,3M,30Y,4%,4m,
"""


def morning(market, book, model, **wanted):
    risk = js.price_book(market, book, model).risk(**wanted)
    assert risk.status == js.Status.OK
    return risk


def with_bermudans(count, market, book):
    """The rest are made European, since unoptimised code takes long over each."""
    *kept, rest = book.read_text().split("bermudan", count)
    book.write_text("bermudan".join([*kept, rest.replace("bermudan", "european")]))
    return market, book


def check_other_days(model, folder, days):
    first = morning(*write_day(folder, 0, 40), model)
    with no_compilation():
        for day, trades in days:
            risk = morning(*(files := write_day(folder, day, trades)), model)
            assert len(risk.delta) < len(first.delta)
        files[1].write_text(OTHER_TERMS, "utf-8")
        morning(*files, model)


def test_new_days_and_books_compile_nothing(tmp_path):
    check_other_days("sabr", tmp_path, ((1, 1), (2, 7), (3, 700), (40, 1500)))


def test_running_trades_with_custom_terms_compile_nothing(tmp_path):
    def run(day, trades):
        market = write_day(tmp_path, day, 1)[0]
        book, fixings = write_running(tmp_path, np.busday_offset(FIRST_DAY, day), trades)
        morning(js.load_market(market, fixings=fixings), book, "bachelier")

    run(0, 900)
    with no_compilation():
        run(1, 1100)
        run(7, 2000)


@pytest.mark.parametrize("model", ["bachelier", "hull-white", "g2"])
def test_new_days_and_books_compile_nothing_in_other_models(model, tmp_path):
    check_other_days(model, tmp_path, ((1, 1), (40, 700)))


def test_a_hundred_thousand_trades_compile_nothing(tmp_path, caplog):
    morning(*write_day(tmp_path, 0, 40), "sabr")
    with no_compilation(), caplog.at_level(logging.INFO, "jaxswap.progress"):
        morning(*with_bermudans(300, *write_day(tmp_path, 4, 100_000)), "sabr")
    assert "Differentiating 100,000 trades: 100,000 of 100,000 done" in caplog.messages


@pytest.mark.parametrize("wanted", [{"per_trade": True}, {"gamma": True, "vanna": True}])
def test_per_trade_risk_and_second_derivatives_compile_nothing(wanted, tmp_path):
    morning(*with_bermudans(0, *write_day(tmp_path, 0, 40)), "sabr", **wanted)
    with no_compilation():
        for day, trades in ((1, 1), (2, 700)):
            morning(*with_bermudans(0, *write_day(tmp_path, day, trades)), "sabr", **wanted)


def test_a_books_risk_is_the_sum_of_its_halves_however_they_fall_into_tiles(tmp_path):
    market, book = write_day(tmp_path, 0, 2000)
    market, (header, *rows) = js.load_market(market), book.read_text().splitlines(keepends=True)
    whole, halves = morning(market, book, "sabr"), []
    for half in (rows[::2], rows[:0:-2]):
        book.write_text("".join([header, *half]))
        halves.append(morning(market, book, "sabr"))
    for name in ("npv", "theta", "delta", "vega"):
        expected = sum(np.asarray(getattr(half, name)) for half in halves)
        close(getattr(whole, name), expected, atol=1e-10 * np.abs(expected).max())


IN_PYTHON = """
import sys, jaxswap as js
js.enable_cache()
print(js.price_book(*sys.argv[1:], "sabr").risk().delta.total)
"""


def test_later_processes_add_nothing_to_the_commands_cache(tmp_path):
    cache = tmp_path / "cache"

    def run(*arguments):
        output = output_of(start(*arguments, JAX_COMPILATION_CACHE_DIR=str(cache)))
        return json.loads(output), set(cache.rglob("*"))

    flags = ("--model", "sabr", "--risk", "--format", "json")
    _, entries = run("-m", "jaxswap", "price", *write_day(tmp_path, 0, 40), *flags)
    assert any(entry.name.startswith("jit_jaxswap_derivatives") for entry in entries)
    files = write_day(tmp_path, 2, 1500)
    result, after = run("-m", "jaxswap", "price", *files, *flags)
    assert after == entries
    delta, after = run("-c", IN_PYTHON, *files)
    assert after == entries
    close(delta, sum(row["value"] for row in result["risk"]["delta"]), rtol=1e-12)

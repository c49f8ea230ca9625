"""The explain and the scenarios of a report, under the model that gives its risk."""

from collections.abc import Mapping
from typing import Any

from jaxswap.core.errors import FitError
from jaxswap.core.progress import note, withheld_notes
from jaxswap.io.history import load_history
from jaxswap.market.market import Market
from jaxswap.present.document import Document, document_of
from jaxswap.products.trades import Trades
from jaxswap.workflows.explain import explain
from jaxswap.workflows.fitting import options_by_name
from jaxswap.workflows.priced_book import PricedBook
from jaxswap.workflows.pricing import uses_mean_reversion
from jaxswap.workflows.scenarios import scenarios


def further_results(
    book: PricedBook,
    yesterday: Market | None,
    trades: Trades | None,
    bermudans: str,
    options: Mapping[str, Any],
    faults: list[str],
    *,
    shocks: Any,
    history: Any,
    keep_suspect: bool,
) -> dict[str, Document]:
    """The documents by title. `trades` are dated `yesterday`. Failures go to `faults`."""
    accepted = [
        *options_by_name().get(book._name, ()),
        *["mean_reversion"] * uses_mean_reversion(book),
    ]
    keywords: dict[str, Any] = {key: x for key, x in options.items() if key in accepted}
    keywords["bermudans"] = bermudans
    days = None if history is None else load_history(history, keep_suspect=keep_suspect)
    documents = {}
    # The report has given the notes of the fit and of the prices.
    with withheld_notes() as notes:
        if yesterday is not None:
            try:
                result = explain(yesterday, book.market, trades, book._name, **keywords)
                documents["Explain"] = document_of(result)
            except FitError as error:
                faults.append(f"there is no explain: {error}")
        for title, source in (("Scenarios", {"shocks": shocks}), ("VaR", {"history": days})):
            if any(x is not None for x in source.values()):
                outcome = scenarios(book.market, book.trades, book._name, **source, **keywords)
                documents[title] = document_of(outcome)
                faults += [f"the scenario {k!r} failed: {x}" for k, x in outcome.failed.items()]
    for text in dict.fromkeys(notes):
        if text.startswith("the history") or "ignores shifts" in text:
            note(text)
    return documents

"""`jaxswap quote`."""

from typing import Annotated

import typer

from jaxswap.cli.options import (
    BermudansOption,
    Beta,
    FitTo,
    FixingsOption,
    Format,
    FormatOption,
    KeepSuspect,
    MarketArgument,
    MeanReversion,
    ModelOption,
    OutOption,
    Policy,
    Shift,
    fitting,
)
from jaxswap.cli.terminal import running

_QUOTES_HELP = (
    'Each in its own quotation marks: "1Yx10Y payer ATM+25 100m", "10nc2 receiver 2.5% 50m", '
    '"5Yx5Y payer premium 150bp 100m", "5Y collar cap 4% zero-cost 25m".'
)


def quote(
    market: MarketArgument,
    quotes: Annotated[list[str], typer.Argument(metavar="QUOTE...", help=_QUOTES_HELP)],
    model: ModelOption,
    fit_to: FitTo = None,
    mean_reversion: MeanReversion = None,
    beta: Beta = None,
    shift: Shift = None,
    keep_suspect: KeepSuspect = False,
    bermudans: BermudansOption = Policy.auto,
    fixings: FixingsOption = None,
    output: FormatOption = Format.table,
    out: OutOption = None,
) -> None:
    """Give the premium, vol and Greeks of trades in shorthand, or solve for their strikes."""
    with running("quote", model, bermudans):
        from jaxswap.cli.output import emit, writing
        from jaxswap.present.document import document_of
        from jaxswap.workflows import quote as job

        options = fitting(fit_to, mean_reversion, beta, shift, keep_suspect)
        options |= {"bermudans": bermudans.value, "fixings": fixings or None}
        with writing(out):
            emit(document_of(job.quote(market, quotes, model, **options)), output, out)

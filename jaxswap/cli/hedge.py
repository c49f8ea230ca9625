"""`jaxswap hedge`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxswap.cli.options import (
    BermudansOption,
    Beta,
    FitTo,
    FixingsOption,
    Format,
    FormatOption,
    IgnoreColumns,
    KeepSuspect,
    MappingOption,
    MarketArgument,
    MeanReversion,
    ModelOption,
    Policy,
    SheetOption,
    Shift,
    SkipBad,
    TradesArgument,
    fitting,
    reading,
)
from jaxswap.cli.terminal import running, say
from jaxswap.core.errors import InputError


def hedge(
    market: MarketArgument,
    trades: TradesArgument,
    model: ModelOption,
    with_trades: Annotated[
        Path | None,
        typer.Option(
            "--with",
            metavar="TRADES",
            help="Use multiples of these, not the curves' instruments and ATM straddles and caps.",
        ),
    ] = None,
    max_trades: Annotated[
        int | None, typer.Option(metavar="N", help="Use at most this many in each currency.")
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Take covariances from these markets' daily moves."),
    ] = None,
    best_fit: Annotated[
        bool, typer.Option("--best-fit", help="Go on even if much of the risk cannot be hedged.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the hedge's trades as .csv, or all as .xlsx or .json."
        ),
    ] = None,
    combined: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the book and the hedge as one file of trades."),
    ] = None,
    output: FormatOption = Format.table,
    fit_to: FitTo = None,
    mean_reversion: MeanReversion = None,
    beta: Beta = None,
    shift: Shift = None,
    bermudans: BermudansOption = Policy.auto,
    keep_suspect: KeepSuspect = False,
    sheet: SheetOption = None,
    ignore_columns: IgnoreColumns = None,
    fixings: FixingsOption = None,
    mapping: MappingOption = None,
    skip_bad: SkipBad = False,
) -> None:
    """Find trades that cancel a book's delta and vega, and show the risk that is left."""
    with running("hedge", model, bermudans):
        from jaxswap.cli.output import emit, raise_if_skipped, writing
        from jaxswap.present.document import document_of
        from jaxswap.workflows.hedge import hedge

        if out and combined and out.expanduser().resolve() == combined.expanduser().resolve():
            raise InputError(f"--out and --combined both name {out}; give each its own file")
        options = fitting(fit_to, mean_reversion, beta, shift, keep_suspect)
        options |= reading(ignore_columns, fixings, mapping, skip_bad)
        options |= {"with_trades": with_trades, "max_trades": max_trades, "history": history}
        options |= {"best_fit": best_fit, "bermudans": bermudans.value, "sheet": sheet}
        with writing(out), writing(combined):
            result = hedge(market, trades, model, **options)
            if combined is not None:
                result.save_combined(combined)
                say("note", f"wrote {combined}")
            emit(document_of(result), output, out)
        raise_if_skipped(result.skipped)

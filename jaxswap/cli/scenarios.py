"""The command that revalues a book in scenarios."""

from typing import Annotated

import typer

from jaxswap.cli import options as flags
from jaxswap.cli.terminal import running
from jaxswap.core.errors import FitError
from jaxswap.core.text import counted


def scenarios(
    market: flags.MarketArgument,
    trades: flags.TradesArgument,
    model: flags.ModelOption,
    shocks: flags.ShocksOption = None,
    history: flags.HistoryOption = None,
    confidence: Annotated[
        float, typer.Option(metavar="X", help="The confidence level of VaR and expected shortfall.")
    ] = 0.99,
    gamma: Annotated[
        bool, typer.Option("--gamma", help="Add gamma and vanna to the Greeks' estimate.")
    ] = False,
    per_trade: Annotated[
        bool, typer.Option("--per-trade", help="Add each trade's P&L to JSON and workbooks.")
    ] = False,
    by: flags.ByOption = None,
    output: flags.FormatOption = flags.Format.table,
    out: flags.OutOption = None,
    fit_to: flags.FitTo = None,
    mean_reversion: flags.MeanReversion = None,
    beta: flags.Beta = None,
    shift: flags.Shift = None,
    bermudans: flags.BermudansOption = flags.Policy.auto,
    keep_suspect: flags.KeepSuspect = False,
    sheet: flags.SheetOption = None,
    ignore_columns: flags.IgnoreColumns = None,
    fixings: flags.FixingsOption = None,
    mapping: flags.MappingOption = None,
    skip_bad: flags.SkipBad = False,
) -> None:
    """Revalue a book under named shocks or a history's moves, and give its VaR."""
    with running("scenarios", model, gamma, bermudans):
        from jaxswap.cli.output import emit, raise_if_skipped, writing
        from jaxswap.present.document import document_of
        from jaxswap.workflows.scenarios import scenarios as job

        options = flags.fitting(fit_to, mean_reversion, beta, shift, keep_suspect)
        options |= flags.reading(ignore_columns, fixings, mapping, skip_bad)
        options |= {"bermudans": bermudans.value, "sheet": sheet, "by": by, "gamma": gamma}
        options |= {"confidence": confidence, "per_trade": per_trade}
        with writing(out):
            result = job(market, trades, model, shocks=shocks, history=history, **options)
            emit(document_of(result), output, out)
        if result.failed:
            raise FitError(f"{counted(len(result.failed), 'scenario')} failed")
        raise_if_skipped(result.skipped)

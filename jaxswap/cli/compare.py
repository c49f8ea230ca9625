"""The command that prices trades in several models."""

from typing import Annotated

import typer

from jaxswap.cli import options as flags
from jaxswap.cli.terminal import running

_MODELS = f"Repeat it for each: {flags.NAMES}; or a saved model."


def compare(
    market: flags.MarketArgument,
    trades: flags.TradesArgument,
    model: Annotated[list[str], typer.Option(metavar="NAME|FILE", help=_MODELS)],
    output: flags.FormatOption = flags.Format.table,
    out: flags.OutOption = None,
    mean_reversion: flags.MeanReversion = None,
    keep_suspect: flags.KeepSuspect = False,
    sheet: flags.SheetOption = None,
    ignore_columns: flags.IgnoreColumns = None,
    fixings: flags.FixingsOption = None,
    mapping: flags.MappingOption = None,
    skip_bad: flags.SkipBad = False,
) -> None:
    """Price trades in several models, each with its own Bermudans, to show model risk."""
    with running("compare", *model):
        from jaxswap.cli.output import emit, raise_if_skipped, writing
        from jaxswap.present.document import document_of
        from jaxswap.workflows.comparison import compare as job

        options = flags.reading(ignore_columns, fixings, mapping, skip_bad)
        options |= {"mean_reversion": mean_reversion, "keep_suspect": keep_suspect, "sheet": sheet}
        with writing(out):
            result = job(market, trades, model, **options)
            emit(document_of(result), output, out)
        raise_if_skipped(result.skipped)

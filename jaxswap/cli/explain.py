"""The command that explains a day's change in value."""

from pathlib import Path
from typing import Annotated

import typer

from jaxswap.cli import options as flags
from jaxswap.cli.terminal import running


def explain(
    yesterday: Annotated[Path, typer.Argument(metavar="YESTERDAY", help="The earlier market.")],
    today: Annotated[Path, typer.Argument(metavar="TODAY", help="The later market.")],
    trades: Annotated[Path, typer.Argument(metavar="TRADES", help="The book as it was yesterday.")],
    model: flags.ModelOption,
    today_trades: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Today's book, for new, dropped and amended trades."),
    ] = None,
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
    """Split the change in a book's value between two days into its causes."""
    with running("explain", model, bermudans):
        from jaxswap.cli.output import emit, raise_if_skipped, writing
        from jaxswap.present.document import document_of
        from jaxswap.workflows.explain import explain as job

        options = flags.fitting(fit_to, mean_reversion, beta, shift, keep_suspect)
        options |= flags.reading(ignore_columns, fixings, mapping, skip_bad)
        options |= {"bermudans": bermudans.value, "sheet": sheet, "by": by}
        with writing(out):
            result = job(yesterday, today, trades, model, today_trades=today_trades, **options)
            emit(document_of(result), output, out)
        raise_if_skipped(result.skipped)

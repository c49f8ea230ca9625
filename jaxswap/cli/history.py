"""`jaxswap history`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxswap.cli.options import (
    NAMES,
    Beta,
    FitTo,
    Format,
    FormatOption,
    KeepSuspect,
    OutOption,
    Shift,
    fitting,
)
from jaxswap.cli.terminal import running, say
from jaxswap.core.errors import FitError
from jaxswap.core.text import listed

_DAYS = "Each day is a .toml file, an ORE market data file, or a folder with one of those."


def history(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help=_DAYS)],
    model: Annotated[str, typer.Option(metavar="NAME", help=f"{NAMES}.")],
    fit_to: FitTo = None,
    mean_reversion: Annotated[
        float | None,
        typer.Option(metavar="X", help="Fix the (first) mean reversion, as a decimal."),
    ] = None,
    beta: Beta = None,
    shift: Shift = None,
    keep_suspect: KeepSuspect = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")
    ] = None,
    output: FormatOption = Format.table,
    out: OutOption = None,
) -> None:
    """Fit a model to each day of a folder, and show its parameters and errors by date."""
    with running("history", model, fit_to):
        from jaxswap.cli.output import emit, writing
        from jaxswap.present.document import document_of
        from jaxswap.present.history_plots import checked_picture
        from jaxswap.workflows import history as workflow

        options = fitting(fit_to, mean_reversion, beta, shift, keep_suspect)
        with writing(out):
            picture = plot and checked_picture(plot)
            result = workflow.history(folder, model, **options)
            if picture:
                result.save_plot(picture)
                say("note", f"wrote {plot}")
            emit(document_of(result), output, out)
        if failed := result.failed:
            lines = (
                f"the {model} fit failed on {listed(x for x in failed if failed[x] == cause)}: "
                + cause
                for cause in dict.fromkeys(failed.values())
            )
            raise FitError("\n".join(lines))

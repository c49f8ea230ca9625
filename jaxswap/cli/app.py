"""The command's arguments. JAX is imported only once there is work for it."""

import contextlib
import gc
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

import jaxswap
from jaxswap.cli.compare import compare
from jaxswap.cli.explain import explain
from jaxswap.cli.hedge import hedge
from jaxswap.cli.history import history
from jaxswap.cli.options import (
    NAMES,
    TRADES_HELP,
    BermudansOption,
    Beta,
    ByOption,
    FitTo,
    FixingsOption,
    Format,
    FormatOption,
    HistoryOption,
    IgnoreColumns,
    KeepSuspect,
    MappingOption,
    MarketArgument,
    MeanReversion,
    OutOption,
    Policy,
    SheetOption,
    Shift,
    ShocksOption,
    SkipBad,
    TradesArgument,
    fitting,
    reading,
)
from jaxswap.cli.quote import quote
from jaxswap.cli.scenarios import scenarios
from jaxswap.cli.terminal import exit_on_write_error, running

app = typer.Typer(
    help="Differentiable swaption pricing, calibration and risk.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"jaxswap {jaxswap.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo() -> None:
    """Fit, price and differentiate on the sample EUR market, and write a report."""
    with running("demo", brief=True):
        from jaxswap.cli.demo import demonstrate

        demonstrate()


@app.command()
def curve(
    market: MarketArgument, output: FormatOption = Format.table, out: OutOption = None
) -> None:
    """Build the curves, and print their pillars."""
    with running("curve"):
        from jaxswap.cli import commands

        commands.curve(market, output, out)


@app.command()
def calibrate(
    market: MarketArgument,
    model: Annotated[str, typer.Option(metavar="NAME", help=f"{NAMES}.")],
    fit_to: FitTo = None,
    mean_reversion: MeanReversion = None,
    beta: Beta = None,
    shift: Shift = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the model as JSON.")
    ] = None,
    keep_suspect: KeepSuspect = False,
    output: FormatOption = Format.table,
    out: OutOption = None,
) -> None:
    """Fit a model to the market's vols."""
    with running("calibrate", model):
        from jaxswap.cli import commands

        options = fitting(fit_to, mean_reversion, beta, shift, keep_suspect)
        commands.calibrate(market, model, save, output, out, **options)


@app.command()
def price(
    market: MarketArgument,
    trades: TradesArgument,
    model: Annotated[str, typer.Option(metavar="NAME|FILE", help=f"{NAMES}; or a saved model.")],
    fit_to: FitTo = None,
    mean_reversion: MeanReversion = None,
    beta: Beta = None,
    shift: Shift = None,
    sheet: SheetOption = None,
    risk: Annotated[
        bool, typer.Option("--risk", help="Add theta, and delta and vega to every quote.")
    ] = False,
    per_trade: Annotated[bool, typer.Option("--per-trade", help="Add each trade's risk.")] = False,
    gamma: Annotated[bool, typer.Option("--gamma", help="Add the curve gamma matrix.")] = False,
    vanna: Annotated[
        bool, typer.Option("--vanna", help="Add each vega's change with rates.")
    ] = False,
    keep_suspect: KeepSuspect = False,
    output: FormatOption = Format.table,
    bermudans: BermudansOption = Policy.auto,
    ignore_columns: IgnoreColumns = None,
    fixings: FixingsOption = None,
    mapping: MappingOption = None,
    skip_bad: SkipBad = False,
    smile: Annotated[
        bool, typer.Option("--smile", help="Add risk to SABR's rho and nu, and delta three ways.")
    ] = False,
    by: ByOption = None,
    out: OutOption = None,
) -> None:
    """Price trades, under a model fitted now or saved before."""
    with running("price", model, risk, per_trade, gamma, vanna, bermudans, smile, bool(by)):
        from jaxswap.cli import commands

        measures = {"per_trade": per_trade, "gamma": gamma, "vanna": vanna, "smile": smile}
        options = fitting(fit_to, mean_reversion, beta, shift, keep_suspect)
        options |= reading(ignore_columns, fixings, mapping, skip_bad)
        options |= {"sheet": sheet, "bermudans": bermudans.value}
        risk_options = measures if risk or any(measures.values()) else None
        commands.price(market, trades, model, risk_options, output, out, by=by, **options)


@app.command()
def cashflows(
    market: MarketArgument,
    trades: TradesArgument,
    sheet: SheetOption = None,
    output: FormatOption = Format.table,
    ignore_columns: IgnoreColumns = None,
    fixings: FixingsOption = None,
    mapping: MappingOption = None,
    skip_bad: SkipBad = False,
    out: OutOption = None,
) -> None:
    """List every coupon still to be paid, with its dates, rate and value."""
    with running("cashflows"):
        from jaxswap.cli import commands

        more = reading(ignore_columns, fixings, mapping, skip_bad)
        commands.cashflows(market, trades, output, out, sheet=sheet, **more)


@app.command()
def report(
    market: MarketArgument,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="Where to write the page.")],
    trades: Annotated[Path | None, typer.Argument(metavar="TRADES", help=TRADES_HELP)] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE",
            help=f"{NAMES}; or a saved model. Repeat it to compare models; the first gives the "
            "risk. By default bachelier, hull-white and, if there are smiles, sabr.",
        ),
    ] = None,
    fit_to: FitTo = None,
    mean_reversion: MeanReversion = None,
    beta: Beta = None,
    shift: Shift = None,
    sheet: SheetOption = None,
    keep_suspect: KeepSuspect = False,
    bermudans: BermudansOption = Policy.auto,
    ignore_columns: IgnoreColumns = None,
    fixings: FixingsOption = None,
    mapping: MappingOption = None,
    skip_bad: SkipBad = False,
    yesterday: Annotated[
        Path | None,
        typer.Option(metavar="MARKET", help="Explain the change since then. TRADES is that day's."),
    ] = None,
    shocks: ShocksOption = None,
    history: HistoryOption = None,
) -> None:
    """Write one HTML page of curves, vols, fits, prices and risk."""
    with running("report", model, trades is None, bermudans):
        from jaxswap.cli import commands

        options = fitting(fit_to, mean_reversion, beta, shift, keep_suspect)
        options |= reading(ignore_columns, fixings, mapping, skip_bad)
        options |= {"sheet": sheet, "bermudans": bermudans.value}
        options |= {"yesterday": yesterday, "shocks": shocks, "history": history}
        commands.report(market, out, trades, models=model or (), **options)


app.command()(explain)
app.command()(scenarios)
app.command()(hedge)
app.command()(quote)
app.command()(history)
app.command()(compare)


def _run() -> None:
    if sys.stdout is None:
        raise OSError("standard output is closed")
    try:
        app(prog_name="jaxswap")
    except SystemExit as end:
        if not end.code:
            sys.stdout.flush()
        raise


def main() -> None:
    # Importing and tracing make millions of lasting objects that are not worth walking again.
    gc.set_threshold(200_000, 20, 100)
    # The matrices are small, and idle threads would spin on cores that XLA needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A reader that leaves, as `head` does, would otherwise give the exit code of a failed fit.
    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        try:
            _run()
        except OSError as error:
            exit_on_write_error(error)
    except SystemExit as end:
        # Freeing compiled programs one by one takes a second or more. And Python would try again
        # to write what it could not, and change the exit code.
        if isinstance(end.code, int) and ("jax" in sys.modules or end.code):
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(OSError, AttributeError):
                    stream.flush()
            os._exit(end.code)
        raise

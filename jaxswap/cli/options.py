"""The arguments and options that several commands share."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer


class Format(enum.StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Instruments(enum.StrEnum):
    swaptions = "swaptions"
    caps = "caps"
    both = "both"


class Policy(enum.StrEnum):
    auto = "auto"
    own = "own"
    model = "model"
    quotes = "quotes"


NAMES = (
    "bachelier (the quoted vols), sabr, hull-white, g2, g3, cheyette, stochastic-cheyette, "
    "black-karasinski or lmm"
)
MarketArgument = Annotated[
    Path,
    typer.Argument(metavar="MARKET", help="A market.toml, its folder, or an ORE market data file."),
]
TRADES_HELP = "A CSV, TSV, JSON or xlsx file, or an ORE portfolio."
TradesArgument = Annotated[Path, typer.Argument(metavar="TRADES", help=TRADES_HELP)]
FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="How to print.")
]
ModelOption = Annotated[str, typer.Option(metavar="NAME|FILE", help=f"{NAMES}; or a saved model.")]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write the result, as .xlsx, .json or .csv."),
]
ByOption = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Subtotals by a column of TRADES. Repeat it for others."),
]
ShocksOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A table of scenarios, with columns scenario, quote, shift."),
]
HistoryOption = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="A market for each day; each day's move is a scenario."),
]
FitTo = Annotated[
    Instruments | None,
    typer.Option(
        case_sensitive=False, help="Which vols to fit; by default swaptions, if there are any."
    ),
]
MeanReversion = Annotated[
    float | None,
    typer.Option(
        metavar="X",
        help="Fix the (first) mean reversion, as a decimal; Bermudans' is otherwise 0.03.",
    ),
]
Beta = Annotated[float | None, typer.Option(metavar="X", help="SABR's beta; by default 0.")]
Shift = Annotated[
    float | None,
    typer.Option(metavar="X", help="The shift; by default 0 in sabr, 0.02 in black-karasinski."),
]
BermudansOption = Annotated[
    Policy,
    typer.Option(
        "--bermudans",
        case_sensitive=False,
        help="own: in the model, with its parameters as they are. quotes, model: each is fitted "
        "to its co-terminals at those vols. auto: quotes for hull-white, otherwise model.",
    ),
]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of TRADES.")]
IgnoreColumns = Annotated[
    list[str] | None,
    typer.Option(metavar="HEADING", help="A column of TRADES to pass over. Repeat it for others."),
]
FixingsOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Past fixings, beside the market's. Repeat it for others."),
]
MappingOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Turns the headings and words of TRADES into ours."),
]
SkipBad = Annotated[
    bool, typer.Option("--skip-bad", help="Leave out and list the bad rows, and exit with 3.")
]
KeepSuspect = Annotated[
    bool, typer.Option("--keep-suspect", help="Use quotes that look like misprints too.")
]


def fitting(
    fit_to: Instruments | None,
    mean_reversion: float | None,
    beta: float | None,
    shift: float | None,
    keep_suspect: bool,
) -> dict[str, Any]:
    levels = {"mean_reversion": mean_reversion, "beta": beta, "shift": shift}
    return {**levels, "fit_to": fit_to and fit_to.value, "keep_suspect": keep_suspect}


def reading(
    ignore_columns: list[str] | None,
    fixings: list[Path] | None,
    mapping: Path | None,
    skip_bad: bool,
) -> dict[str, Any]:
    files = {"fixings": fixings or None, "mapping": mapping}
    return {"ignore_columns": ignore_columns or (), **files, "skip_bad": skip_bad}

"""Write the sample's invented days: `next_day` and `history`. Usage: invent_days.py [FOLDER]

Each is the sample's own day, moved by a seeded random walk of a few smooth factors. Swap rates move
in level, slope and curvature, by about 4 bp a day. Vols move in proportion, by about 1.5% a day.
"""

import csv
import sys
from pathlib import Path

import numpy as np

SAMPLE = Path(__file__).parents[1] / "jaxswap" / "data" / "eur"
DATE, DAYS, SEED = np.datetime64("2024-02-21"), 21, 2024
TABLES = ("swap_rates.csv", "atm_vols.csv", "smile_vols.csv")
HISTORY_SMILES = ("10Y x 2Y", "10Y x 5Y", "10Y x 10Y", "10Y x 30Y")
# Two of the source's misprints are suspect quotes, which an invented day should not inherit.
MISPRINTS = {"3.5614": "5.3614", "7.7064": "4.7064"}
# A day's standard deviations. Rates: level, slope and curvature, in percent. Logs of vols: level,
# short expiries, short tenors, skew and wings.
DEVIATIONS = np.array([0.037, 0.022, 0.012, 0.012, 0.014, 0.006, 0.003, 0.002])

MARKET = """\
# INVENTED: these are not market data. {origin}
date = {date}
convention = "EUR-EURIBOR-6M"

[curve]
file = "swap_rates.csv"
unit = "percent"

[[vols]]
file = "atm_vols.csv"
unit = "bp/day"

[[vols]]
file = "smile_vols.csv"
unit = "bp/day"
"""
MOVED = "They are the sample's quotes, moved at random."
UNMOVED = "The history ends at the sample's quotes, with a misprint mended."

Rows = list[list[str]]


def years(tenor: str) -> float:
    return float(tenor[:-1]) / (12 if tenor.endswith("M") else 1)


def rate_move(factors: np.ndarray, tenor: str) -> float:
    """Nelson and Siegel's shapes. The slope turns about 7Y."""
    x = years(tenor) / 3
    slope = -np.expm1(-x) / x
    return float(factors[:3] @ [1, 2 * (slope - 0.39), 6 * (slope - np.exp(-x) - 0.18)])


def vol_ratio(factors: np.ndarray, expiry: str, tenor: str, offset: str = "ATM") -> float:
    strike = 0.0 if offset == "ATM" else float(offset) / 200
    shapes = [1, np.exp(-years(expiry) / 3), np.exp(-years(tenor) / 5), strike, strike**2]
    return float(np.exp(factors[3:] @ shapes))


def moved(name: str, factors: np.ndarray) -> Rows:
    """One of the sample's tables, with its heading."""
    header, *rows = csv.reader((SAMPLE / name).read_text("utf-8").splitlines())

    def cell(label: str, heading: str, text: str) -> str:
        if name == "swap_rates.csv":
            return f"{float(text) + rate_move(factors, label):.5f}"
        vol = float(MISPRINTS.get(text, text))
        return f"{vol * vol_ratio(factors, *label.split(' x '), heading):.4f}"

    columns = range(1, len(header))
    return [
        header,
        *([row[0], *(cell(row[0], header[k], row[k]) for k in columns)] for row in rows),
    ]


def write(path: Path, content: str | Rows) -> None:
    text = content if isinstance(content, str) else "".join(",".join(x) + "\n" for x in content)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8", newline="\n")


def main(folder: Path) -> None:
    steps = DEVIATIONS * np.random.RandomState(SEED).standard_normal((DAYS, len(DEVIATIONS)))
    tomorrow = np.busday_offset(DATE, 1)
    write(folder / "next_day" / "market.toml", MARKET.format(origin=MOVED, date=tomorrow))
    for name in TABLES:
        write(folder / "next_day" / name, moved(name, steps[0]))

    # The days share three tables, in which a column gives each row's date.
    dates = np.busday_offset(DATE, np.arange(1 - DAYS, 1))
    walk = np.cumsum([0 * steps[0], *steps[1:]], axis=0)[::-1]
    for date in dates:
        origin = UNMOVED if date == DATE else MOVED
        write(folder / "history" / f"{date}.toml", MARKET.format(origin=origin, date=date))
    for name in TABLES:
        rows = [
            [str(date), *row]
            for date, factors in zip(dates, walk, strict=True)
            for row in moved(name, factors)[1:]
            if name != "smile_vols.csv" or row[0] in HISTORY_SMILES
        ]
        write(folder / "history" / name, [["Date", *moved(name, walk[0])[0]], *rows])


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SAMPLE)

"""A made-up desk's files for any business day: a SOFR market in ORE's format, and a book.

`python -m benchmarks.desk FOLDER DAY TRADES` writes `market.txt` and `book.csv`. The market has 28
curve quotes and 1,834 vols, of which a few are missing after day 0. Nearly every trade has dates of
its own: 60% are Europeans, 20% swaps, 10% Bermudans and 10% caps and floors. It also writes
`running.csv`, in which half the trades are under way and a fifth have terms of their own, and the
`fixings.csv` that those need.
"""

import csv
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

FIRST_DAY = np.datetime64("2025-09-30")
SWAP_YEARS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40, 50)
FUTURE_MONTHS = (2, 3, 4, 5, 6, 7, 8, 9, 12, 15, 18)
ATM_EXPIRY_MONTHS = (1, 3, 6, 9, 12, 18, 24, 36, 48, 60, 72, 84, 96, 108, 120, 180, 240, 300, 360)
ATM_TENORS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20, 25, 30)
SMILE_EXPIRY_MONTHS = (1, 3, 6, 9, 12, 24, 36, 60, 84, 120, 180, 240, 300, 360)
SMILE_TENORS = (1, 2, 5, 10, 15, 20, 30)
OFFSETS_BP = [side * x for side in (-1, 1) for x in (25, 50, 75, 100, 150, 200, 300, 400)]
TRADE_TENORS = (1, 2, 3, 5, 5, 7, 10, 10, 10, 15, 20, 30)


def _curve_quotes(day: int, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    move = rng.normal(0, 5e-4) * day**0.5

    def forward(years: np.ndarray) -> np.ndarray:
        return move + 0.043 - 1.5e-4 * years - 0.024 * (np.exp(-years / 4) - np.exp(-years))

    def rate(start: float, end: float) -> float:
        return forward(np.linspace(start, end, 50)).mean() + rng.normal(0, 1e-5)

    yield "MM/RATE/USD/SOFR/0D/1D", rate(0, 0)
    for months in FUTURE_MONTHS:
        key = f"OI_FUTURE/PRICE/USD/{FIRST_DAY.astype('M8[M]') + months}/XCME:SRA/3M"
        yield key, 100 * (1 - rate(max(months - 3, 0) / 12, months / 12))
    missing = rng.choice(SWAP_YEARS[1:-1]) if day else None
    for years in SWAP_YEARS:
        if years != missing:
            yield f"IR_SWAP/RATE/USD/SOFR/0D/1D/{years}Y", rate(0, years)


def _vol_quotes(day: int, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    level = 1 + rng.normal(0, 0.015) * day**0.5
    matrix = itertools.product(ATM_EXPIRY_MONTHS, ATM_TENORS, [0])
    for months, tenor, offset in (
        *matrix,
        *itertools.product(SMILE_EXPIRY_MONTHS, SMILE_TENORS, OFFSETS_BP),
    ):
        if day and offset and rng.random() < 0.003:
            continue
        expiry = months / 12
        vol = level * (0.0068 + 0.0021 * np.exp(-expiry / 20) - 0.0012 * np.exp(-2 * expiry))
        vol *= 1 - 0.004 * tenor
        # The leading term of the normal SABR smile.
        rho, z = 0.25, -(0.22 + 0.4 * np.exp(-expiry / 2)) * offset / 1e4 / vol
        if offset:
            vol *= z / np.log((np.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
        label = f"{months}M" if months % 12 else f"{months // 12}Y"
        strike = f"Smile/{offset / 1e4:g}" if offset else "ATM"
        yield f"SWAPTION/RATE_NVOL/USD/SOFR/{label}/{tenor}Y/{strike}", vol * rng.normal(1, 0.001)


def _trades(today: np.datetime64, count: int, rng: np.random.Generator) -> Iterator[str]:
    style = rng.choice(["european", "swap", "bermudan", "cap"], count, p=[0.6, 0.2, 0.1, 0.1])
    side, tenor = rng.choice(["payer", "receiver"], count), rng.choice(TRADE_TENORS, count)
    days = np.minimum(7 + rng.exponential(1300, count).astype(int), 7300)
    tenor = np.where(style == "bermudan", np.maximum(tenor, 3), tenor)
    caps = style == "cap"
    tenor, days = np.where(caps, np.minimum(tenor, 10), tenor), np.where(caps, 7 + days // 4, days)
    side = np.where(caps, rng.choice(["cap", "floor"], count), side)
    columns = (
        np.where(caps, side, style),
        side,
        rng.choice(["long", "short"], count),
        np.busday_offset(today + days, 0, roll="forward").astype(str),
        tenor,
        np.clip(rng.normal(3.7, 0.7, count), 1, 7),
        rng.choice([5, 10, 25, 50, 100, 250], count),
    )
    yield "id,style,type,position,expiry,tenor,strike,notional\n"
    for k, row in enumerate(zip(*(x.tolist() for x in columns), strict=True)):
        yield f"{today}-{k}," + "{},{},{},{},{}Y,{:.3f}%,{}000000\n".format(*row)


def _own_terms(style: str, periods: int, rng: np.random.Generator) -> dict[str, str]:
    """One or two of those that the style can have."""
    choices = [
        {"spread": f"{rng.choice([-10, 11.448, 26.161])}bp"},
        {"notional": "", "notionals": ";".join(f"{5 * (periods - k)}m" for k in range(periods))},
        {"payment_lag": "0"},
    ]
    if style in ("european", "swap"):
        choices += [
            {"fixed_frequency": "6M", "fixed_day_count": "30/360"},
            {"float_frequency": "3M"},
        ]
    choices += {
        "european": [{"type": "straddle"}, {"premium": "250k", "premium_date": "2027-06-15"}],
        "swap": [
            {"lookback": "5"},
            {"lookback": "2", "observation_shift": "yes"},
            {"lockout": "2"},
        ],
        "bermudan": [{"notice": "30CD"}, {"notice": "10BD"}, {"style": "cancellable-swap"}],
    }.get(style, [{"style": "collar", "type": "", "floor_strike": "1%"}])
    first, second = (choices[k] for k in rng.choice(len(choices), 2))
    terms = first | second
    # The notionals are those of the standard periods.
    return first if "notionals" in terms and "fixed_frequency" in terms else terms


def _running_trades(
    today: np.datetime64, count: int, rng: np.random.Generator
) -> Iterator[dict[str, str]]:
    """Only swaps, Bermudans and caps can be under way, so 35% are swaps and 45% Europeans."""
    styles = rng.choice(["european", "swap", "bermudan", "cap"], count, p=[0.45, 0.35, 0.1, 0.1])
    for k, style in enumerate(styles.tolist()):
        tenor = int(rng.choice(TRADE_TENORS))
        tenor = {"bermudan": max(tenor, 3), "cap": min(tenor, 10)}.get(style, tenor)
        running = style != "european" and rng.random() < 0.5 / 0.55
        ahead = (
            -rng.integers(1, min(365 * tenor, 2000)) if running else 7 + int(rng.exponential(1300))
        )
        day = str(np.busday_offset(today + min(ahead, 7300), 0, roll="backward"))
        trade = {
            "id": f"{today}-{k}",
            "style": style,
            "type": "cap" if style == "cap" else rng.choice(["payer", "receiver"]),
            "position": rng.choice(["long", "short"]),
            "expiry" if style == "european" else "start": day,
            "first_call": "1Y" * (style == "bermudan"),
            "tenor": f"{tenor}Y",
            "strike": f"{np.clip(rng.normal(3.7, 0.7), 1, 7):.3f}%",
            "notional": f"{rng.choice([5, 10, 25, 50, 100, 250])}000000",
        }
        periods = tenor * (4 if style == "cap" else 1)
        yield trade | (_own_terms(style, periods, rng) if rng.random() < 0.2 else {})


def write_running(folder: Path, today: np.datetime64, trades: int) -> tuple[Path, Path]:
    """The second book's file, and that of its fixings."""
    book, fixings = folder / "running.csv", folder / "fixings.csv"
    rows = list(_running_trades(today, trades, np.random.default_rng(today.astype(int))))
    with book.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    days = np.arange(FIRST_DAY - 400, today)
    days = days[np.is_busday(days)]
    rates = 4.3 + 0.1 * np.sin(days.astype(int) / 40)
    lines = (f"{day},USD-SOFR,{rate:.2f}\n" for day, rate in zip(days, rates, strict=True))
    fixings.write_text("date,index,rate (%)\n" + "".join(lines))
    return book, fixings


def write_day(folder: Path, day: int, trades: int) -> tuple[Path, Path]:
    """The market's file and the book's, `day` business days after the first."""
    today, rng = np.busday_offset(FIRST_DAY, day), np.random.default_rng(day)
    market, book = folder / "market.txt", folder / "book.csv"
    folder.mkdir(parents=True, exist_ok=True)
    quotes = (*_curve_quotes(day, rng), *_vol_quotes(day, rng))
    market.write_text("".join(f"{today} {key} {value:.8f}\n" for key, value in quotes))
    book.write_text("".join(_trades(today, trades, rng)))
    return market, book


if __name__ == "__main__":
    where, day, size = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
    write_day(where, day, size)
    write_running(where, np.busday_offset(FIRST_DAY, day), size)

"""Fitting one model to each day of a history."""

import contextlib
import dataclasses
import datetime
import logging
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxswap.core.arrays import require_choice, warn
from jaxswap.core.errors import ApproximationWarning, InputError, UnitWarning
from jaxswap.core.progress import PROGRESS, progress, withheld_notes
from jaxswap.core.text import counted, listed
from jaxswap.core.tiles import run_tiles
from jaxswap.io.history import load_history, note_once
from jaxswap.market.market import Market
from jaxswap.market.padding import Room, shared_room, with_room
from jaxswap.present.document import About, Document, Result, about, about_line
from jaxswap.present.history import CONVERGED, Day, day_of, history_sections, history_tables
from jaxswap.present.history_plots import draw_history, write_picture
from jaxswap.present.table import Table
from jaxswap.pricing.registry import recipes
from jaxswap.workflows.fitted_quotes import fitted_to, near_the_money
from jaxswap.workflows.fitting import (
    FIT_TO,
    Calibration,
    checked_name,
    checked_options,
    fit_by_name,
    simulated,
)
from jaxswap.workflows.loading import as_market

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WARNINGS: tuple[type[Warning], ...] = (ApproximationWarning, UnitWarning)
_MOST_WARNINGS = 10
# The date that each thread is fitting.
_fitting = threading.local()


@dataclasses.dataclass(frozen=True, eq=False)
class History(Result):
    """What `history` returns: a model's parameters and errors by date.

    `tables` has `days`, and for a cube its `smiles` or its at-the-money `vols`.
    """

    _about: About
    _days: tuple[Day, ...]

    def __repr__(self) -> str:
        days, failed = self._days, f", {len(self.failed)} failed" * bool(self.failed)
        span = f"{counted(len(days), 'day')} from {days[0].date} to {days[-1].date}"
        return f"History({self._about['model']}, {span}{failed})"

    @property
    def table(self) -> Table:
        """A row for each day: its status, its errors in bp, and its parameters as decimals."""
        return self.tables["days"]

    @property
    def models(self) -> dict[datetime.date, Any]:
        """The fitted model of each day that has a usable one."""
        return {day.date: day.model for day in self._days if day.model is not None}

    @property
    def failed(self) -> dict[datetime.date, str]:
        """The cause, for each day whose fit failed."""
        return {day.date: day.status for day in self._days if day.status != CONVERGED}

    def plot(self, name: str = "errors", *, ax: "Axes | None" = None) -> "Axes":
        """The errors or a parameter, such as `"vol"`, by date: on `ax`, or on a new figure."""
        return draw_history(self._days, name, ax)

    def save_plot(self, path: str | Path) -> None:
        """Write every plot as `--plot` does, to one `.png`, `.svg` or `.pdf` file."""
        write_picture(self._days, about_line(self._about), path)

    def _document(self) -> Document:
        summary = {"converged": not self.failed, "failed": list(map(str, self.failed))}
        sections = partial(history_sections, self._days)
        return Document(dict(self._about), summary, history_tables(self._days), sections)


@contextlib.contextmanager
def _merged_messages() -> Iterator[None]:
    """Collect the notes and warnings of every day's fit, and give each once, with its days."""
    dates = defaultdict[tuple[str, type[Warning]], list[datetime.date]](list)

    def is_outside_a_fit(_: logging.LogRecord) -> bool:
        return getattr(_fitting, "date", None) is None

    def collect(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
        if (date := getattr(_fitting, "date", None)) and category in _WARNINGS:
            dates[str(message), category].append(date)
        else:
            show(message, category, *rest, **options)

    PROGRESS.addFilter(is_outside_a_fit)
    try:
        with withheld_notes() as notes, warnings.catch_warnings():
            for category in _WARNINGS:
                warnings.simplefilter("always", category)
            show, warnings.showwarning = warnings.showwarning, collect
            yield
    finally:
        PROGRESS.removeFilter(is_outside_a_fit)
    note_once(notes)
    commonest = sorted(dates.items(), key=lambda item: (-len(item[1]), min(item[1])))
    for (message, category), days in commonest[:_MOST_WARNINGS]:
        warn(f"on {listed(sorted(days), 3)}: {message}", category)
    if others := sorted(date for _, days in commonest[_MOST_WARNINGS:] for date in days):
        warn(f"there are more warnings, on {listed(others, 3)}", ApproximationWarning)


def _quotes_fitted(name: str, markets: Sequence[Market], fit_to: str | None) -> list[Market]:
    """Each day's market with only the quotes to fit. A day with none is left out."""
    parts, recipe = [], recipes().get(name)
    for market in markets:
        with contextlib.suppress(InputError), withheld_notes():
            part = fitted_to(market, fit_to)
            parts.append(near_the_money(name, part, recipe.reach_bp) if recipe else part)
    return parts


def _fit_day(
    fit: Callable[[Market], Calibration], room: Room | None, market: Market, simulate: bool
) -> Day:
    _fitting.date = market.date
    try:
        result = fit(with_room(market, room))
        if simulate:
            simulated(result)
        return day_of(result.fit, result.market, result.message)
    except InputError as error:
        return Day(market.date, str(error))
    finally:
        _fitting.date = None


def history(
    markets: str | Path | Sequence[Any],
    model: str,
    *,
    fit_to: str | None = None,
    mean_reversion: float | None = None,
    beta: float | None = None,
    shift: float | None = None,
    keep_suspect: bool = False,
) -> History:
    """Fit a model to each day of a history, as `jaxswap history` does.

    `markets` is what `load_history` takes. The rest is as in `calibrate_market`, and so are each
    day's numbers: no day starts from another's fit. One that fails is in `failed`.

    >>> js.history(js.sample_path("history"), "sabr")
    History(sabr, 21 days from 2024-01-24 to 2024-02-21)
    """
    name = checked_name(model)
    options = checked_options([name], None, mean_reversion=mean_reversion, beta=beta, shift=shift)
    if fit_to is not None:
        require_choice("`fit_to`", fit_to, FIT_TO)
    loaded = [as_market(x, keep_suspect) for x in load_history(markets, keep_suspect=keep_suspect)]
    # Chosen once, or a day with no swaption vols would silently be fitted to caps.
    fit_to = fit_to or ("swaptions" if any(market.vol_labels for market in loaded) else None)
    room = shared_room(_quotes_fitted(name, loaded, fit_to))
    fit_day = partial(_fit_day, partial(fit_by_name, name, options=options, fit_to=fit_to), room)
    task = f"Fitting {name} to {counted(len(loaded), 'day')}"
    with _merged_messages(), progress(task, len(loaded)) as advance:
        # The last day goes alone, so that the program is compiled on one thread and not on each.
        days, last = list[Day](), fit_day(loaded[-1], simulate=True)
        advance(1)
        for day in run_tiles(partial(fit_day, market, simulate=False) for market in loaded[:-1]):
            days.append(day)
            advance(1)
    days.append(last)
    if not any(day.quotes for day in days):
        raise InputError(f"no day can be fitted; on {last.date}: {last.status}")
    return History(about(name, *dict.fromkeys((loaded[0], loaded[-1]))), tuple(days))

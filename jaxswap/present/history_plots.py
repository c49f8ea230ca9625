"""A history's errors and parameters against the date."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxswap.core.arrays import require_choice
from jaxswap.io.tables.files import write_atomically
from jaxswap.present.document import checked_target
from jaxswap.present.history import CONVERGED, Day, series_of, unit_of
from jaxswap.present.report.axes import draw_chart
from jaxswap.present.report.charts import COLOURS, Chart, Series
from jaxswap.present.table import MARKED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUFFIXES = (".png", ".svg", ".pdf")
# Past this many days, their dots would hide the line.
_MOST_DOTS = 65


def _charts(days: Sequence[Day]) -> dict[str, Chart]:
    """Charts of the errors and of each parameter, with gaps on the days that failed."""
    from matplotlib.dates import date2num

    dates = date2num([day.date for day in days])
    converged = np.array([day.status == CONVERGED for day in days])
    style = "dotted" if len(days) <= _MOST_DOTS else "line"

    def lines(columns: dict[str, Any], scale: float = 1) -> list[Series]:
        names = list(columns)
        chosen = np.linspace(0, len(names) - 1, min(len(names), len(COLOURS))).round().astype(int)
        return [
            Series(
                names[k],
                style,
                dates,
                np.where(converged, columns[names[k]], np.nan) * scale,
                colour,
            )
            for k, colour in zip(chosen, COLOURS, strict=False)
        ]

    errors = {"RMSE": [x.rmse_bp for x in days], "worst quote": [abs(x.worst_bp) for x in days]}
    charts = {"errors": Chart("Errors", "", "Normal vol (bp)", lines(errors), from_zero=True)}
    groups = dict[str, dict[str, list[float]]]()
    for (name, member), values in series_of(days).items():
        groups.setdefault(name, {})[member or name] = values
    for name, columns in groups.items():
        unit, scale = unit_of(name, days)
        charts[name] = Chart(name, "", name + unit, lines(columns, scale), least_span=1e-4 * scale)
    return charts


def _drawn(chart: Chart, days: Sequence[Day], ax: "Axes | None") -> "Axes":
    from matplotlib import dates

    ax = draw_chart(chart, ax)
    marks = [
        ax.axvline(float(dates.date2num(day.date)), color=MARKED, linestyle=":")
        for day in days
        if day.status != CONVERGED
    ]
    first, last = dates.date2num([days[0].date, days[-1].date])
    margin = max(0.03 * (last - first), 1.0)
    ax.set_xlim(first - margin, last + margin)
    # Over a few days, the automatic locator would show hours.
    ticks = dates.DayLocator() if last - first < 7 else dates.AutoDateLocator(maxticks=8)
    ax.xaxis.set_major_locator(ticks)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
    handles, names = ax.get_legend_handles_labels()
    names += ["failed"] * bool(marks)
    ax.legend(handles + marks[:1], names, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def draw_history(days: Sequence[Day], name: str, ax: "Axes | None") -> "Axes":
    require_choice("name", name, list(charts := _charts(days)))
    return _drawn(charts[name], days, ax)


def checked_picture(path: Any) -> Path:
    return checked_target(path, _SUFFIXES)


def write_picture(days: Sequence[Day], title: str, path: Any) -> None:
    """A panel for the errors, and one for each parameter. It needs no display."""
    from matplotlib.figure import Figure

    path, charts, data = checked_picture(path), _charts(days), io.BytesIO()
    figure = Figure((10, 0.4 + 2.6 * len(charts)), layout="constrained")
    figure.suptitle(title, size="small", parse_math=False)
    for k, chart in enumerate(charts.values(), start=1):
        _drawn(chart, days, figure.add_subplot(len(charts), 1, k))
    figure.savefig(data, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, data.getvalue())

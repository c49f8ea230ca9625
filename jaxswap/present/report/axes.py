"""Charts, grids and ladders drawn with matplotlib, in the style that the user has set."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxswap.core.text import printable
from jaxswap.present.heat_maps import HeatMap
from jaxswap.present.report.charts import Chart
from jaxswap.present.table import MARKED, NEGATIVE, POSITIVE, STRONGEST_TINT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dotted": {"marker": "o", "markersize": 3},
    "dots": {"marker": "o", "markersize": 4, "linestyle": ""},
    "suspect": {"marker": "o", "linestyle": "", "fillstyle": "none", "mew": 2, "clip_on": False},
}
# Users' names are neither mathtext nor TeX.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def _titled(ax: "Axes | None", title: str, x_label: str, y_label: str) -> "Axes":
    if ax is None:
        import matplotlib.pyplot

        ax = matplotlib.pyplot.subplots(layout="constrained")[1]
    elif not hasattr(ax, "set_xlabel"):
        raise TypeError(f"ax is a {type(ax).__name__}; it must be one matplotlib Axes")
    ax.set_title(title, **_PLAIN)
    ax.set_xlabel(x_label, **_PLAIN)
    ax.set_ylabel(y_label, **_PLAIN)
    return ax


def draw_chart(chart: Chart, ax: "Axes | None") -> "Axes":
    import matplotlib

    ax = _titled(ax, chart.title, chart.x_label, chart.y_label)
    (low, high), handles = chart.y_limits, []
    for name, style, x, y, colour in chart.series:
        shown, line_colour = np.clip(y, low, high), colour or matplotlib.rcParams["text.color"]
        # An escaped dollar sign stays plain in any legend that the user makes later.
        label = printable(name).replace("$", r"\$")
        handles += ax.plot(x, shown, color=line_colour, label=label, **_STYLES[style])
        for at, level, quoted in zip(x, shown, y, strict=True) if style == "suspect" else ():
            text = f"{quoted:.1f}" + " ↑" * int(quoted > high) + " ↓" * int(quoted < low)
            offset = (7, -11 if level > (low + high) / 2 else 4)
            ax.annotate(
                text, (at, level), offset, textcoords="offset points", color=line_colour, **_PLAIN
            )
    ax.set_ylim(low, high)
    if chart.log_time:
        ax.set_xscale("log")
        ax.set_xticks(list(chart.time_ticks), list(chart.time_ticks.values()))
        ax.set_xticks([], minor=True)
    ax.grid(alpha=0.3)
    # Labels are set afterwards, because a legend may drop those that start with an underscore.
    legend = ax.legend(handles, ["-"] * len(handles), frameon=False)
    for entry, series in zip(legend.get_texts(), chart.series, strict=True):
        entry.set(text=printable(series.name), **_PLAIN)
    return ax


def draw_grid(
    grid: HeatMap, formatter: Callable[[float], str], ax: "Axes | None", limit: float | None = None
) -> "Axes":
    from matplotlib.colors import LinearSegmentedColormap, to_rgba
    from matplotlib.patches import Rectangle

    ax = _titled(ax, grid.title, grid.axes[1], grid.axes[0])
    sides = [to_rgba(NEGATIVE, STRONGEST_TINT), to_rgba(NEGATIVE, 0)] * grid.signed
    sides += [to_rgba(POSITIVE, 0), to_rgba(POSITIVE, STRONGEST_TINT)]
    stops = (0, 0.5, 0.5, 1) if grid.signed else (0, 1)
    colours = LinearSegmentedColormap.from_list("jaxswap", list(zip(stops, sides, strict=True)))
    low, high = grid.limits(limit)
    ax.imshow(np.ma.array(grid.values, mask=~grid.usable), colours, aspect="auto", clim=(low, high))
    ax.set_xticks(range(len(grid.columns)), grid.columns)
    ax.set_yticks(range(len(grid.rows)), grid.rows)
    ax.grid(False)
    for row, column in np.argwhere(grid.present):
        value, marked = grid.values[row, column], bool(grid.marked[row, column])
        text = ("none" if np.isnan(value) else formatter(value)) + "*" * marked
        ax.text(column, row, text, ha="center", va="center", size="x-small", in_layout=False)
        if marked:
            ax.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, ec=MARKED, lw=2))
    return ax


def draw_bars(
    values: Mapping[str, float], title: str, x_label: str, y_label: str, ax: "Axes | None"
) -> "Axes":
    ax, heights = _titled(ax, title, x_label, y_label), list(values.values())
    ax.bar(range(len(values)), heights, color=[NEGATIVE if x < 0 else POSITIVE for x in heights])
    ax.set_xticks(range(len(values)), list(map(printable, values)), rotation=90, **_PLAIN)
    ax.grid(axis="y", alpha=0.3)
    ax.set_axisbelow(True)
    return ax

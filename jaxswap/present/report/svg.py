"""Where a chart's marks go on the page, in percent of the plot, so that it fits any width.

The page does not use matplotlib, whose import alone takes longer than all the rest of it.
"""

import math
from typing import Any

import numpy as np

from jaxswap.present.report.charts import Chart, Series

# The room at each end of the x axis, as a share of its span.
_MARGIN = 0.03


def round_ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Multiples of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(m * power for m in (1, 2, 5, 10) if (high - low) / (m * power) <= most)
    digits = max(0, -math.floor(math.log10(step) + 1e-9))
    ticks = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return {tick: f"{tick:z.{digits}f}".replace("-", "−") for tick in ticks}


def _path(x: np.ndarray, y: np.ndarray) -> str:
    """Straight lines, broken where there is no value."""
    known = np.isfinite(y)
    moves = np.where(np.append(False, known[:-1]), "L", "M")
    return "".join(map("{}{:.2f} {:.2f}".format, moves[known], x[known], y[known]))


def layout(chart: Chart) -> dict[str, Any]:
    """The ticks, lines and dots that the template draws."""

    def on_axis(x: Any) -> Any:
        return np.log(np.maximum(x, 1e-3)) if chart.log_time else np.asarray(x)

    all_x = on_axis(np.concatenate([series.x for series in chart.series]))
    margin = _MARGIN * np.ptp(all_x) or 0.5
    (left, right), (low, high) = (all_x.min() - margin, all_x.max() + margin), chart.y_limits

    def across(x: Any) -> Any:
        return np.round(100 * (on_axis(x) - left) / (right - left), 2)

    def down(y: Any) -> Any:
        return np.round(100 * (high - np.clip(y, low, high)) / (high - low), 2)

    def dots(series: Series) -> list[dict[str, Any]]:
        return [
            {
                "x": across(x),
                "y": down(y),
                "hint": f"{series.name}: {y:.4g} at {x:.3g}",
                "label": f"{y:.1f}{' ↑' * int(y > high)}{' ↓' * int(y < low)}",
            }
            for x, y in zip(series.x, series.y, strict=True)
            if series.style != "line" and np.isfinite(y)
        ]

    x_ticks = chart.time_ticks if chart.log_time else round_ticks(left, right, 7)
    lines = [series for series in chart.series if series.style in ("line", "dotted")]
    return {
        "x_ticks": [(across(x), text) for x, text in x_ticks.items()],
        "y_ticks": [(down(y), text) for y, text in round_ticks(low, high, 7).items()],
        "lines": [(series, _path(across(series.x), down(series.y))) for series in lines],
        "dots": [(series, marks) for series in chart.series if (marks := dots(series))],
    }

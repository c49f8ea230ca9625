"""Line charts as plain data, which the page draws in SVG and `js.plot_*` with matplotlib."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.market.description import suspect_labels
from jaxswap.market.market import Market, curve_quotes
from jaxswap.market.surface import in_matrix, years_of
from jaxswap.models.black_karasinski.base import LognormalModel
from jaxswap.models.cheyette.model import Cheyette
from jaxswap.models.gaussian.model import GaussianModel
from jaxswap.numerics.piecewise import steps_of
from jaxswap.present.heat_maps import HeatMap, quoted_bp
from jaxswap.present.parameters import vol_unit
from jaxswap.present.report.contents import ModelResult, rms
from jaxswap.present.table import MARKED

COLOURS = ("#2b7bc9", "#dd5238", "#1f9d78", "#8c5fd0", "#d1589f", "#8a7a2c", "#22a3c0", "#7b8794")
_TIME_TICKS = ("1W", "1M", "3M", "1Y", "2Y", "5Y", "10Y", "30Y")
_MOST_LINES = 5


class Series(NamedTuple):
    """`style` is line, dotted (a line with dots), dots or suspect. No colour means the text's."""

    name: str
    style: str
    x: np.ndarray
    y: np.ndarray
    colour: str = ""


def _series(name: str, style: str, x: Any, y: Any, colour: str = "") -> Series:
    return Series(name, style, np.asarray(x, float), np.asarray(y, float), colour)


class Chart(NamedTuple):
    """With `log_time`, x is years on a log scale. The y axis spans `least_span` or more."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_time: bool = False
    from_zero: bool = False
    least_span: float = 0.1

    @property
    def y_limits(self) -> tuple[float, float]:
        """The y axis's range. Suspect quotes are ignored, or a misprint would flatten it."""
        known = [y for s in self.series if s.style != "suspect" for y in s.y if np.isfinite(y)]
        low, high = min(known, default=0.0), max(known, default=1.0)
        if self.from_zero and low >= 0:
            return 0.0, max(1.1 * high, self.least_span)
        margin = max(0.08 * (high - low), (self.least_span - high + low) / 2)
        return low - margin, high + margin

    @property
    def time_ticks(self) -> dict[float, str]:
        times = np.concatenate([s.x for s in self.series])
        ticks = {years_of(name): name for name in _TIME_TICKS}
        ticks = {t: name for t, name in ticks.items() if times.min() <= t <= times.max()}
        return ticks if len(ticks) > 1 else {t: f"{t:.2g}Y" for t in (times.min(), times.max())}


def _steps(name: str, edges: Any, levels: Any, colour: str) -> Series:
    return _series(name, "line", np.repeat(edges, 2)[1:-1], np.repeat(levels, 2), colour)


def curve_chart(market: Market) -> Chart:
    """The curves that project and discount. Forwards are the means from one pillar to the next."""
    instruments, (system, _), zeros = curve_quotes(market)
    names = list(dict.fromkeys(quote.curve for quote in instruments))
    shown, series = list(dict.fromkeys([names[system.projection], names[0]])), []
    for name, colours in zip(shown, (COLOURS[:2], COLOURS[2:4]), strict=False):
        places = [k for k, quote in enumerate(instruments) if quote.curve == name]
        quotes, prefix = [instruments[k] for k in places], f"{name} " * (len(shown) > 1)
        edges, rates = np.array([0, *(quote.time for quote in quotes)]), 100 * zeros[places]
        forwards = np.diff(edges[1:] * rates, prepend=0) / np.diff(edges)
        series.append(_steps(f"{prefix}forward", edges, forwards, colours[1]))
        series.append(_series(f"{prefix}zero", "line", edges[1:], rates, colours[0]))
        # A basis quote is a spread, not a rate.
        if outright := [(q.time, 100 * q.rate) for q in quotes if len(q.parts) < 2]:
            x, y = np.transpose(outright)
            series.append(_series(f"{prefix}quotes", "dots", x, y, colours[0] * bool(prefix)))
    return Chart("Zero and forward rates", "Maturity (years)", "Rate (%)", series)


def _suspects(x: np.ndarray, y: np.ndarray) -> list[Series]:
    return [_series("suspect", "suspect", x, y, MARKED)] if len(x) else []


def term_chart(grid: HeatMap) -> Chart:
    """A few tenors of the at-the-money matrix, against expiry."""
    times, count = np.array([years_of(row) for row in grid.rows]), len(grid.columns)
    chosen = np.unique(np.linspace(0, count - 1, _MOST_LINES).round().astype(int))
    series = [
        _series(f"{grid.columns[k]} tenor", "dotted", times[usable], grid.values[usable, k], colour)
        for k, colour, usable in zip(chosen, COLOURS, grid.usable.T[chosen], strict=False)
    ]
    rows, columns = np.nonzero(grid.marked[:, chosen])
    series += _suspects(times[rows], grid.values[rows, chosen[columns]])
    return Chart("At the money, by expiry", "Expiry", "Normal vol (bp)", series, True, least_span=2)


def smooth(x: Sequence[float], y: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """A cubic through the points, with the slope at each of the parabola through its neighbours."""
    knots, levels = np.array(x, float), np.array(y, float)
    if len(knots) < 3 or not np.isfinite(levels).all():
        return knots, levels
    slopes, widths = np.gradient(levels, knots, edge_order=2), np.diff(knots)
    t, rises = np.linspace(0, 1, 6, endpoint=False)[:, None], np.diff(levels)
    bulge = (1 - t) * (widths * slopes[:-1] - rises) + t * (rises - widths * slopes[1:])
    between = (knots[:-1] + t * widths, levels[:-1] + t * rises + t * (1 - t) * bulge)
    return np.append(between[0].T, knots[-1]), np.append(between[1].T, levels[-1])


def by_smile(values: Mapping[Any, float]) -> dict[tuple[str, str], dict[float, float]]:
    """The values at each expiry and tenor that has strikes off the money, in order of strike."""
    nodes: dict[tuple[str, str], dict[float, float]] = defaultdict(dict)
    for label in sorted(values, key=lambda label: label[2]):
        nodes[label[:2]][label[2]] = values[label]
    return {node: smile for node, smile in nodes.items() if any(smile)}


def model_line(name: str, offsets: Any, vols: Any, number: int) -> Series:
    return _series(name, "line", offsets, vols, COLOURS[number % len(COLOURS)])


def smile_chart(market: Market, node: tuple[str, str], lines: Sequence[Series]) -> Chart:
    quotes = [
        (label[2], vol, label in suspect_labels(market))
        for label, vol in quoted_bp(market).items()
        if label[:2] == node
    ]
    x, y, suspect = map(np.array, zip(*sorted(quotes), strict=True))
    series = [*lines, _series("market", "dots", x[~suspect], y[~suspect])]
    series += _suspects(x[suspect], y[suspect])
    axes = ("Strike less forward (bp)", "Normal vol (bp)")
    return Chart(" x ".join(node), *axes, series, least_span=2)


def error_chart(results: Mapping[int, ModelResult], by: str) -> Chart:
    """Each model's RMS error at the money, for each expiry or tenor. Its key picks its colour."""
    series, axis = [], ("expiry", "tenor").index(by)
    for number, result in results.items():
        groups = defaultdict(list)
        for label, error in result.fitted.items():
            if in_matrix(label):
                groups[years_of(label[1] if axis else label[0])].append(error)
        times = sorted(groups)
        line = model_line(result.name, times, [rms(groups[t]) for t in times], number)
        series += [line._replace(style="dotted")] * bool(times)
    title = f"Error at the money, by {by}"
    return Chart(title, by.capitalize(), "RMS error (bp of normal vol)", series, True, True)


def vol_chart(model: Any, colour: int = 0) -> Chart | None:
    """A short-rate model's vols against time. The first factor has `COLOURS[colour]`."""
    vol = getattr(model, "vol", None)
    if vol is None or not isinstance(model, GaussianModel | Cheyette | LognormalModel):
        return None
    knots, values = map(np.asarray, steps_of(vol))
    if knots.ndim != 1:
        return None
    unit, scale = vol_unit(model)
    levels = scale * values.reshape(len(knots) + 1, -1).T
    edges = np.array([knots[0] / 3.2, *knots, 1.6 * knots[-1]] if knots.size else [1 / 12, 30])
    series = [
        _steps(f"factor {k + 1}", edges, layer, COLOURS[(colour + k) % len(COLOURS)])
        for k, layer in enumerate(levels)
    ]
    return Chart("Model vol", "Time", f"Vol ({unit})", series, True, True)

"""A day's market: its curves, its vol quotes, and the dating of trades."""

import dataclasses
import datetime
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxswap.calibration.quotes import Quotes
from jaxswap.curves.curve import AnyCurve
from jaxswap.display import Sheet, Shown, printable
from jaxswap.errors import InputError
from jaxswap.market import bootstrap
from jaxswap.market.conventions import Convention, DatedSwap, years
from jaxswap.market.dates import Date, Tenor, as_day, read_tenor
from jaxswap.market.filling import CubePlan, cube_plan
from jaxswap.market.grids import Grid, Label, vol_grid
from jaxswap.market.instruments import Instrument
from jaxswap.market.surface import VolPoint, at_the_money_grid
from jaxswap.models.cube import BachelierCube, nearest_month
from jaxswap.numerics.arrays import Numbers, common_shape, float_dtype, on_device
from jaxswap.products.european import Swaptions, swaptions_on


@dataclasses.dataclass(frozen=True, eq=False)
class Market(Shown):
    """What `load_market` returns. Times are ACT/365F years from `date`.

    `curve` is a `Curve`, or `Curves` if there is a discounting curve. `quotes` holds each vol quote
    as a normal vol, in the order of `vol_labels`; suspect ones have weight 0 unless they were kept.
    `notes` lists what was inferred, left out or found suspect on the way.
    """

    date: datetime.date
    convention: Convention
    curve: AnyCurve
    notes: tuple[str, ...]
    _instruments: tuple[Instrument, ...]
    _system: bootstrap.System
    _points: tuple[VolPoint, ...] = ()
    _vols: tuple[float, ...] = ()
    _suspects: frozenset[VolPoint] = frozenset()
    _keep_suspect: bool = False

    def __repr__(self) -> str:
        counts = f"{len(self._instruments)} curve quotes, {len(self._points)} vol quotes"
        return f"Market({self.date}, {printable(self.convention.name)}, {counts})"

    def _sheets(self) -> list[Sheet]:
        rows = [(i.label, str(i.date), f"{100 * i.rate:.4f}") for i in self._instruments]
        sheets = [Sheet("Curve quotes", ["quote", "pillar", "rate (%)"], rows, labels=2)]
        sheets += [
            grid.sheet("{:.1f}".format) for x in (False, True) if (grid := self._vol_grid(x))
        ]
        return sheets + [Sheet("", ["notes"], [[note] for note in self.notes])] * bool(self.notes)

    def _vol_grid(self, smiles: bool) -> Grid | None:
        part = self if smiles else self.at_the_money()
        vols = {label: 1e4 * vol for label, vol in zip(part.vol_labels, part._vols, strict=True)}
        title = "Normal vol by strike (bp)" if smiles else "Normal vol at the money (bp)"
        return vol_grid(title, vols, smiles=smiles, marked=self._suspect_labels, signed=False)

    @functools.cached_property
    def _suspect_labels(self) -> set[Label]:
        return set(itertools.compress(self.vol_labels, self.suspect))

    @property
    def curve_labels(self) -> list[str]:
        """The name of each curve quote, such as `10Y`, `3x9 FRA` or `OIS 5Y`."""
        return [instrument.label for instrument in self._instruments]

    @property
    def curve_rates(self) -> Float[Array, " quotes"]:
        """The curve quotes as decimal rates, in the order of `curve_labels`."""
        return on_device([instrument.rate for instrument in self._instruments], float_dtype())

    @property
    def vol_labels(self) -> list[tuple[str, str, float]]:
        """The expiry, tenor and strike offset in bp of each vol quote."""
        return [(str(p.expiry), str(p.tenor), p.offset_bp) for p in self._points]

    @property
    def suspect(self) -> np.ndarray:
        """Which vol quotes look like misprints."""
        return np.array([point in self._suspects for point in self._points], bool)

    @functools.cached_property
    def _used(self) -> np.ndarray:
        return ~self.suspect | self._keep_suspect

    def _require_vols(self) -> None:
        if not self._points:
            raise InputError("the market has no vol quotes; add a [[vols]] table")

    @functools.cached_property
    def quotes(self) -> Quotes:
        """Every vol quote, as a normal vol at a strike that follows the forward."""
        self._require_vols()
        # If first asked for under `jit`, what is kept must still hold no tracers.
        with jax.ensure_compile_time_eval():
            return Quotes(self._grid(self._points), np.array(self._vols), weights=self._used)

    def _grid(self, points: Sequence[VolPoint]) -> Swaptions:
        """The quoted swaptions, each on its out-of-the-money side."""
        expiries, swaps = zip(*(self._dated(p.expiry, p.tenor, None) for p in points), strict=True)
        offsets = np.array([point.offset_bp for point in points]) / 1e4
        return build_swaptions(
            np.array(expiries), np.array(swaps, object), offset=offsets, payer=offsets >= 0
        )

    def bootstrap(self, rates: Numbers) -> bootstrap.Bootstrap:
        """The curves for other values of `curve_rates`, differentiable in them."""
        return bootstrap.solve(self._system, bootstrap.checked_rates(rates, len(self._instruments)))

    def at_the_money(self) -> "Market":
        """The same market with only its at-the-money matrix, which Gaussian models are fit to."""
        return self._only(at_the_money_grid(self._points))

    def _only(self, chosen: Sequence[int]) -> "Market":
        return dataclasses.replace(
            self,
            _points=tuple(self._points[k] for k in chosen),
            _vols=tuple(self._vols[k] for k in chosen),
        )

    def cube(self) -> BachelierCube:
        """The quoted vols as a model. Gaps and suspect quotes are filled from their neighbours."""
        plan = self._cube_plan
        return BachelierCube(*plan[:3], plan.apply(np.array(self._vols)))

    @functools.cached_property
    def _cube_plan(self) -> CubePlan:
        self._require_vols()
        rows, lengths = self._positions(list(itertools.compress(self._points, self._used)))
        with jax.ensure_compile_time_eval():
            return cube_plan(rows, lengths, np.flatnonzero(self._used), len(self._points))

    def _positions(self, points: Sequence[VolPoint]) -> tuple[np.ndarray, np.ndarray]:
        """Rows of (time to expiry, tenor, offset), and each swap's length in whole months."""
        times, swaps = zip(*(self._dated(p.expiry, p.tenor, None) for p in points), strict=True)
        rows = [(t, p.tenor.years, p.offset_bp / 1e4) for t, p in zip(times, points, strict=True)]
        lengths = np.array([swap.fixed.payment[-1] - swap.fixed.times[0] for swap in swaps])
        return np.array(rows), nearest_month(lengths)

    def time(self, date: Date) -> float:
        """The years from the market's date to `date`."""
        return float(years(as_day("date", self.date), as_day("date", date)))

    def swaptions(
        self,
        expiry: Any,
        tenor: Any,
        strike: Numbers | None = None,
        *,
        offset: Numbers | None = None,
        payer: Numbers = True,
        start: Any = None,
        notional: Numbers = 1.0,
        settlement: str | Sequence[Any] = "physical",
    ) -> Swaptions:
        """Swaptions dated by the market's convention; otherwise as `js.swaptions`.

        `expiry` is a tenor such as `"5Y"` or a date, and `tenor` a tenor or the swap's end date.
        The swap starts on the spot date of the expiry, unless `start` is a date. All broadcast.

        >>> market = js.load_market(js.sample_path("market.toml"))
        >>> print(f"{js.forward_rate(market.curve, market.swaptions('10Y', '10Y')):.5f}")
        0.02840
        """

        def dated(expiry: Any, tenor: Any, start: Any) -> tuple[float, DatedSwap]:
            begins = None if start is None else as_day("start", start)
            return self._dated(_when("expiry", expiry), _when("tenor", tenor), begins)

        given = {"expiry": _objects(expiry), "tenor": _objects(tenor), "start": _objects(start)}
        if 0 in common_shape(**given):
            raise InputError("expiry, tenor and start must not be empty")
        times, swaps = np.frompyfunc(dated, 3, 2)(*given.values())
        terms = {"payer": payer, "notional": notional, "settlement": settlement}
        return build_swaptions(
            np.asarray(times, float), swaps, strike=strike, offset=offset, **terms
        )

    @functools.cached_property
    def _known(self) -> dict[Any, tuple[float, DatedSwap]]:
        return {}

    def _fixing_for(self, start: Any) -> Any:
        """The day on which a rate from `start` is fixed, or today if that has passed."""
        today, convention = as_day("date", self.date), self.convention
        if start < today:
            raise InputError(f"the start, {start}, is before the market's date, {today}")
        return max(today, convention._calendar._before(start, convention.spot_lag))

    def _dated(
        self, expiry: Any, end: Any, start: Any, cap: bool = False
    ) -> tuple[float, DatedSwap]:
        """The time to expiry and the swap, for tenors or dates. Books repeat these a great deal."""
        key = tuple((type(x), x) for x in (expiry, end, start, cap))
        if key not in self._known:
            today = as_day("date", self.date)
            convention = self.convention._for_caps if cap else self.convention
            day = convention._advance(today, expiry) if isinstance(expiry, Tenor) else expiry
            if day < today:
                raise InputError(f"the expiry, {day}, is before the market's date, {today}")
            start = convention._spot(day) if start is None else start
            if convention._calendar._roll(start, convention.business_day_rule) < day:
                raise InputError(f"the start, {start}, is before the expiry, {day}")
            self._known[key] = float(years(today, day)), convention._legs(today, start, end)
        return self._known[key]


def _objects(values: Any) -> np.ndarray:
    # As objects, NumPy dates in nanoseconds would turn into integers.
    if isinstance(values, np.ndarray | np.datetime64) and values.dtype.kind == "M":
        values = values.astype("M8[D]")
    return np.array(values, dtype=object)


def _when(name: str, value: Any) -> Any:
    tenor = read_tenor(value) if isinstance(value, str) else None
    try:
        return as_day(name, value) if tenor is None else tenor
    except InputError:
        raise InputError(
            f"{name} is {value!r}; it must be a tenor such as '5Y', or a date"
        ) from None


def build_swaptions(expiry: np.ndarray, swaps: Any, **terms: Any) -> Swaptions:
    """Swaptions on a `DatedSwap`, or an object array of them."""
    fixed, floating = np.frompyfunc(lambda s: (s.fixed, s.floating), 1, 2)(swaps)
    return swaptions_on(expiry, fixed, floating, **terms)

"""A day's market: its curves, its vol quotes, and the dating of trades."""

import dataclasses
import datetime
import functools
import itertools
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxswap.calibration.quotes import Quotes
from jaxswap.core.arrays import (
    Numbers,
    cast,
    float_dtype,
    is_traced,
    on_device,
    require_type,
)
from jaxswap.core.errors import InputError
from jaxswap.core.text import Shown, listed, printable
from jaxswap.curves.curve import AnyCurve, CurveSet
from jaxswap.market import builders
from jaxswap.market.bootstrap import Bootstrap, Equations, System, checked_rates
from jaxswap.market.cap_vols import CapSurface
from jaxswap.market.contracts import Setting
from jaxswap.market.conventions import Convention, years
from jaxswap.market.dates import Date, as_day
from jaxswap.market.filling import CubePlan, Nodes, cube_plan, trimmed
from jaxswap.market.fixings import Fixings
from jaxswap.market.instruments import Instrument
from jaxswap.market.quoted import dated_points, quoted_swaptions
from jaxswap.market.rolling import projected_fixings, rolled_quotes
from jaxswap.market.shocks import LabelledQuotes, Levels
from jaxswap.market.surface import Label, VolPoint, at_the_money_grid
from jaxswap.models.vanilla.cube import BachelierCube
from jaxswap.products.batch import flat, padded_like
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions, nearest_month
from jaxswap.products.linear import Swaps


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
    _equations: Equations
    _zero_rates: np.ndarray
    _points: tuple[VolPoint, ...] = ()
    _vols: tuple[float, ...] = ()
    _suspects: frozenset[VolPoint] = frozenset()
    _keep_suspect: bool = False
    _fixings: Fixings = dataclasses.field(default_factory=dict)
    # The convention of each curve that projects another index, by its name in `Instrument.curve`.
    _indices: Mapping[str, Convention] = dataclasses.field(default_factory=dict)
    _caps: CapSurface | None = None

    def __repr__(self) -> str:
        counts = f"{len(self._instruments)} curve quotes, {len(self._points)} vol quotes"
        counts += f", {len(self._caps.points)} cap quotes" if self._caps else ""
        return f"Market({self.date}, {printable(self.convention.name)}, {counts})"

    @property
    def curves(self) -> CurveSet:
        """The curves that value trades on each index, by its name. The first is `curve`."""
        return self._curves.copy()

    @functools.cached_property
    def _curves(self) -> CurveSet:
        with jax.ensure_compile_time_eval():
            curves = curves_at(self, self._equations.unpadded().system, self._zero_rates)
            curves = jax.device_put(cast(curves, self._zero_rates.dtype))
        return curves | {next(iter(curves)): self.curve}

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
        return list(self._labels)

    @functools.cached_property
    def _labels(self) -> tuple[Label, ...]:
        return tuple((str(p.expiry), str(p.tenor), p.offset_bp) for p in self._points)

    @property
    def suspect(self) -> np.ndarray:
        """Which vol quotes look like misprints."""
        return np.array([point in self._suspects for point in self._points], bool)

    @functools.cached_property
    def quotes(self) -> Quotes:
        """Every vol quote, as a normal vol at a strike that follows the forward."""
        require_vols(self)
        # If first asked for under `jit`, what is kept must still hold no tracers.
        with jax.ensure_compile_time_eval():
            return Quotes(
                quoted_swaptions(self, self._points), quoted_vols(self), weights=used_quotes(self)
            )

    @property
    def cap_labels(self) -> list[tuple[str, str, float]]:
        """Each cap quote's label among the vegas, such as `("5Y", "cap 2.5%", 0.0)`."""
        return [point.label for point in self._caps.points] if self._caps else []

    @property
    def cap_quotes(self) -> Quotes:
        """Every cap quote, as a normal flat vol, in the order of `cap_labels`."""
        if self._caps is None:
            raise InputError("the market has no cap vols; add a [[cap_vols]] table")
        return self._caps.quotes

    def bootstrap(self, rates: Numbers) -> Bootstrap:
        """The curves for other values of `curve_rates`, differentiable in them."""
        rates = checked_rates(rates, len(self._instruments))
        if is_traced(rates):
            return self._equations.compact().solve(rates, self._zero_rates)
        return self._equations.solve(rates)

    def shifted(self, shifts: Mapping[Any, Any]) -> "Market":
        """The market with its quotes moved, and its curves built again. Shifts add up.

        A key is a quote's label, `"5Y x 10Y"` for all strikes (with `*` for any expiry or tenor),
        `"rates"`, `"vols"`, `"swaptions"`, `"caps"`, or a curve's name as in `"OIS *"`. A value is
        in bp, or text such as `"10%"` of each quote. `{"2Y..30Y": (-15, 15)}` is a twist.

        >>> market = js.load_market(js.sample_path()).shifted({"rates": 10, "1Y": -5})
        >>> print(market.curve_rates[:2])
        [0.0365 0.0325]
        """
        require_type(shifts, Mapping, "a dict from labels to shifts")
        return with_levels(self, levels_of(self).plus(labelled(self).move(shifts)))

    def rolled(self, date: Date) -> "Market":
        """The market on a later day, if no quote has changed: the 10Y swap has the same rate.

        Fixings on the days between are those that today's curves imply. `load_trades` takes a book
        that was loaded on this market, and carries it to the new one.

        >>> js.load_market(js.sample_path()).rolled("2024-03-21")
        Market(2024-03-21, EUR-EURIBOR-6M, 19 curve quotes, 254 vol quotes)
        """
        before, today = as_day("date", self.date), as_day("date", date)
        if today < before:
            raise InputError(f"the market is dated {before}, and cannot be rolled back to {today}")
        quotes = rolled_quotes(self._instruments, self._equations, before, today)
        market = with_fixings(self, projected_fixings(setting_of(self), today))
        return _rebuilt(market, market_of(today, self.convention, *quotes), cap_vols(self))

    def at_the_money(self) -> "Market":
        """The same market with only its at-the-money matrix, which Gaussian models are fit to."""
        return subset(self, at_the_money_grid(self._points))

    def cube(self) -> BachelierCube:
        """The quoted vols as a model. Gaps and suspect quotes are filled from their neighbours."""
        plan, (rows, columns, depth) = self._cube_plan
        cube = plan.cube(padded_like(quoted_vols(self), self.quotes.swaptions))
        shapes = {"expiries": (rows,), "tenors": (columns,), "offsets": (depth,)}
        return trimmed(cast(cube, float_dtype()), **shapes, vol=(rows, columns, depth))

    @functools.cached_property
    def _cube_plan(self) -> tuple[CubePlan, tuple[int, int, int]]:
        """The plan, and the shape of its grid with no padding."""
        size, used = flat(self.quotes.swaptions).size, np.flatnonzero(used_quotes(self))
        nodes = self._nodes.take(used)
        offset = np.array([x.offset_bp for x in self._points])[used] / 1e4
        return cube_plan(nodes, offset, used, size), (*nodes.shape, len({0.0, *offset}))

    @functools.cached_property
    def _nodes(self) -> Nodes:
        expiry, legs, node = dated_points(self, self._points)
        length = legs.fixed.payment[legs.fixed.last] - legs.fixed.start[legs.fixed.first]
        tenor = np.array([point.tenor.years for point in self._points])
        return Nodes(expiry[node], tenor, nearest_month(length)[node])

    def time(self, date: Date) -> float:
        """The years from the market's date to `date`."""
        return float(years(as_day("date", self.date), as_day("date", date)))

    def swaptions(
        self,
        expiry: Any,
        tenor: Any,
        strike: Any = None,
        *,
        offset: Numbers | None = None,
        payer: Numbers = True,
        start: Any = None,
        notional: Numbers = 1.0,
        settlement: str | Sequence[Any] = "physical",
    ) -> Swaptions:
        """Swaptions dated by the market's convention; otherwise as `js.swaptions`.

        `expiry` is a tenor such as `"5Y"` or a date, and `tenor` a tenor or the swap's end date.
        The swap starts on the spot date of the expiry, unless `start` is a date. A `strike` may be
        `"ATM"` or, in bp, `"ATM+25"`, and is then fixed now on this market. All broadcast.

        >>> market = js.load_market(js.sample_path("market.toml"))
        >>> print(f"{js.forward_rate(market.curve, market.swaptions('10Y', '10Y')):.5f}")
        0.02840
        >>> option = market.swaptions("10Y", "10Y", "ATM+25")
        >>> print(f"{option.tenor} {option.strike:.5f}")
        10.0 0.03090
        """
        terms = {"offset": offset, "payer": payer, "notional": notional, "settlement": settlement}
        return builders.swaptions(setting_of(self), expiry, tenor, strike, start, terms)

    def swaps(
        self,
        tenor: Any,
        strike: Any = "ATM",
        *,
        start: Any = None,
        payer: Numbers = True,
        notional: Numbers = 1.0,
    ) -> Swaps:
        """Swaps on the market's standard terms, for a `tenor` or to an end date. All broadcast.

        `start` is a date, which may be past, or a tenor to wait; by default they start at spot.
        `strike` is the fixed rate, as in `swaptions`. For other terms, see `load_trades`.

        >>> market = js.load_market(js.sample_path("market.toml"))
        >>> print(f"{market.swaps('10Y', start='10Y').fixed_rate:.5f}")
        0.02840
        """
        return builders.swaps(setting_of(self), start, tenor, strike, payer, notional)

    def caps(
        self,
        tenor: Any,
        strike: Any = "ATM",
        *,
        start: Any = None,
        cap: Numbers = True,
        notional: Numbers = 1.0,
    ) -> Caps:
        """Caps, or floors where `cap` is false; otherwise as `swaps`. Every period counts.

        On an overnight index they are quarterly, on the rate compounded in arrears.

        >>> js.load_market(js.sample_path("market.toml")).caps("5Y", 0.03).caplets
        Swaptions(shape=(10,))
        """
        return builders.caps(setting_of(self), start, tenor, strike, cap, notional)


def market_of(
    today: Any, convention: Convention, instruments: Sequence[Instrument], equations: Equations
) -> Market:
    """The market of these curve quotes, with no vols yet."""
    solved = equations.solve(np.array([x.rate for x in instruments], float_dtype()))
    if int(solved.status):
        misses = np.nan_to_num(np.abs(np.asarray(solved.residuals)), nan=np.inf)
        worst = instruments[int(np.argmax(misses >= 0.1 * misses.max()))]
        raise InputError(
            f"{worst.place}: no curve reprices {worst.label} at {worst.rate:.4%} together with "
            "the other quotes; check it and its neighbours"
        )
    quotes = (tuple(instruments), equations, np.asarray(solved._zero_rates))
    return Market(today.item(), convention, solved.curve, (), *quotes)


def _rebuilt(market: Market, curves: Market, flat_vols: np.ndarray) -> Market:
    """The market with the date and the curves of another, and with these vols of caps."""
    names = ("date", "curve", "_instruments", "_equations", "_zero_rates")
    market = dataclasses.replace(market, **{name: getattr(curves, name) for name in names})
    if market._caps is None:
        return market
    caps = dataclasses.replace(market._caps, setting=setting_of(market), vols=flat_vols)
    if failed := listed(itertools.compress(caps.points, caps.stripping[1])):
        raise InputError(f"the flat vols of {failed} cannot then be stripped")
    return with_caps(market, caps)


def with_levels(market: Market, levels: Levels) -> Market:
    """The market with other values of the same quotes."""
    if cause := labelled(market).fault_in(levels):
        raise InputError(cause)
    pairs = zip(market._instruments, levels.rates.tolist(), strict=True)
    quotes = [instrument._replace(rate=rate) for instrument, rate in pairs]
    curves = market_of(np.datetime64(market.date), market.convention, quotes, market._equations)
    return _rebuilt(
        dataclasses.replace(market, _vols=tuple(levels.vols.tolist())), curves, levels[2]
    )


def with_vols(
    market: Market, vols: Mapping[VolPoint, float], suspects: Iterable[VolPoint], keep_suspect: bool
) -> Market:
    quotes: Any = {"_points": tuple(vols), "_vols": tuple(vols.values())}
    return dataclasses.replace(
        market, **quotes, _suspects=frozenset(suspects), _keep_suspect=keep_suspect
    )


def with_caps(market: Market, caps: CapSurface | None) -> Market:
    return dataclasses.replace(market, _caps=caps)


def cap_surface_of(market: Market) -> CapSurface | None:
    return market._caps


def with_fixings(market: Market, fixings: Fixings) -> Market:
    return dataclasses.replace(market, _fixings=fixings)


def with_indices(market: Market, indices: Mapping[str, Convention]) -> Market:
    return dataclasses.replace(market, _indices=indices)


def subset(market: Market, chosen: Sequence[int]) -> Market:
    """The market with only these of its vol quotes."""
    vols = {market._points[k]: market._vols[k] for k in chosen}
    return with_vols(market, vols, market._suspects, market._keep_suspect)


def curve_quotes(market: Market) -> tuple[tuple[Instrument, ...], Equations, np.ndarray]:
    """The instruments, their equations, and the zero rate at each one's pillar."""
    return market._instruments, market._equations, market._zero_rates


def _indices(market: Market) -> dict[str, tuple[Convention, int]]:
    """The convention of each index, and the number of its curve. The market's own comes first."""
    names = list(dict.fromkeys(instrument.curve for instrument in market._instruments))
    main_curve = market._equations.system.projection
    # With another `float_period`, a convention is on another index than the one it is named for.
    index = market._indices.get(names[main_curve], market.convention).name
    indices = {index: (dataclasses.replace(market.convention, name=index), main_curve)}
    for name, convention in market._indices.items():
        if names.index(name) != main_curve:
            indices.setdefault(convention.name, (convention, names.index(name)))
    return indices


def curves_at(market: Market, system: System, zero_rates: Any) -> CurveSet:
    """`market.curves`, for other zero rates in the slots of its `system`."""
    return OrderedDict((x, system.curve(zero_rates, k)) for x, (_, k) in _indices(market).items())


def setting_of(market: Market) -> Setting:
    conventions = {name: convention for name, (convention, _) in _indices(market).items()}
    return Setting(as_day("date", market.date), conventions, market._curves, market._fixings)


def levels_of(market: Market) -> Levels:
    rates = np.array([instrument.rate for instrument in market._instruments])
    return Levels(rates, quoted_vols(market), cap_vols(market))


def labelled(market: Market) -> LabelledQuotes:
    labels = [*market._labels, *market.cap_labels]
    return LabelledQuotes(market._instruments, labels, levels_of(market))


def quoted_vols(market: Market) -> np.ndarray:
    return np.array(market._vols, float)


def cap_vols(market: Market) -> np.ndarray:
    return market._caps.vols if market._caps else np.zeros(0)


def used_quotes(market: Market) -> np.ndarray:
    """Which vol quotes are not left out as suspect."""
    return ~market.suspect | market._keep_suspect


def vol_nodes(market: Market) -> Nodes:
    return market._nodes


def plan_of_cube(market: Market) -> CubePlan:
    return market._cube_plan[0]


def require_vols(market: Market) -> None:
    if not market._points:
        kind = "swaption vols" if market._caps else "vol quotes"
        raise InputError(f"the market has no {kind}; add a [[vols]] table")

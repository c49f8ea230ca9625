"""The contract of a method. Its hooks are read through this module's functions."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import common_shape, same_dtype, warn
from jaxswap.core.display import Printed
from jaxswap.core.errors import ApproximationWarning, InputError
from jaxswap.core.programs import program
from jaxswap.core.status import Status, first_of
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.dynamics import RateModel
from jaxswap.engines.model import (
    AnyModel,
    Model,
    Recipe,
    for_options,
    varies_by_option,
)
from jaxswap.products.batch import (
    TILE_SIZE,
    Batch,
    flat,
    flattened,
    map_batch,
    padded_like,
    tile_count,
    unpadded,
)
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import settlement_annuity, strikes, underlying

Doubted: TypeAlias = tuple[Array, Array | None]


class Valuation(NamedTuple):
    """Present values in a batch's shape and, if the method can fail or be in doubt, a `Status`.

    Bermudans that are simulated have a `std_error`.
    """

    value: Any
    status: Any = None
    std_error: Any = None


class Method(Printed):
    """A way to price swaptions. Subclass it, and define `price`, for a method of your own."""

    # The models and the products that the method can price.
    _models: ClassVar[Any] = object
    _products: ClassVar[Any] = Swaptions
    # The size of its tiles, if it may be given batches flat, padded and cut. Otherwise it sees each
    # batch as it is, since it may hold arrays in that shape, or share paths among its trades.
    _tile_size: ClassVar[int | None] = None
    # Whether par-yield settlement is priced as the market quotes it, not just approximated.
    _prices_par_yield: ClassVar[bool] = True
    # Whether, as a model's default, it takes a book's Bermudans without being asked for by name.
    _suits_books: ClassVar[bool] = True

    @abc.abstractmethod
    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        """Present values in the batch's shape, notionals included. It runs under `jit`."""

    def _price_and_doubt(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Doubted:
        """`price` and, from an approximation, where it may be outside its stated tolerance."""
        return self.price(model, curve, swaptions), None

    def _supports(self, model: AnyModel, product: type) -> bool:
        return isinstance(model, self._models) and issubclass(product, self._products)

    def _check(self, model: AnyModel, batch: Batch[Any]) -> None:
        """Refuse, or warn of, what concrete inputs show to be out of the method's reach."""
        if not isinstance(batch, Swaptions):
            return
        options = flat(batch)
        if isinstance(model, Model) and (
            caution := type(model)._caution(model, options, batch.shape)
        ):
            warn(caution, ApproximationWarning)
        as_quoted = self._prices_par_yield or isinstance(model, RateModel)
        if options.schedules.dates.periods is not None and not as_quoted:
            warn(
                f"{type(model).__name__} only approximates cash (par-yield) settlement: it scales "
                "the physical price by the ratio of the cash annuity to the swap's",
                ApproximationWarning,
            )

    def _in_book(self, mean_reversion: float, chosen: "Method | None") -> "Method":
        """The method as a default in a book, whose user may have `chosen` one for other trades."""
        return self

    def _refusal(self, batch: Batch[Any]) -> tuple[Any, str] | None:
        """Which rows of a book's batch lack something that the method needs, and what to do."""
        return None

    def _choices(self) -> dict[str, str]:
        """The settings that are part of its prices, in words for a book's output, by topic."""
        return {}

    def _reads(self, batch: Batch[Any]) -> Batch[Any]:
        """The batch less what the method ignores, so that more batches share one program."""
        return batch

    def _value(self, model: AnyModel, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        """Value a batch that it supports. It calls compiled programs, and may be traced."""
        padded = for_padding(model, batch) if self._tile_size else None
        if padded is not None:
            value, status, _ = _price_flat(self, padded, curve, flattened(batch), mesh)
            shape = batch.shape
            return Valuation(
                unpadded(value, shape), status if status is None else unpadded(status, shape)
            )
        if mesh is not None:
            raise InputError(
                f"{type(self).__name__} cannot share this batch among devices; "
                "map over its parameters or strikes with js.spread"
            )
        return _price(self, model, curve, batch)

    def _ceiling(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        """The least price, per unit of notional, that no parameters of the model can reach."""
        return jnp.full_like(swaptions.notional, jnp.inf)


class CurveMethod(Method):
    """Prices swaptions from their swaps' cash flows, under a model of the whole curve."""

    _tile_size: ClassVar[int | None] = TILE_SIZE
    _prices_par_yield: ClassVar[bool] = False

    def _ceiling(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        """Bond prices are positive, so no option is worth all that its holder would receive."""
        options = flat(swaptions)
        swap = underlying(curve, options)
        flows = swap.layout.spread(options.payer) * swap.payer_flows(strikes(swap, options)[0])
        scale = settlement_annuity(curve, swap, options) / swap.annuity
        return unpadded(scale * swap.layout.total(jnp.maximum(flows, 0)), swaptions.shape)


class BermudanMethod(Method):
    """Prices Bermudans alone, and so leaves the rest of a book to other methods."""

    _products: ClassVar[Any] = Bermudans

    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        raise TypeError(f"{type(self).__name__} prices only Bermudans; leave method= out")


def for_padding(model: AnyModel, batch: Batch[Any]) -> AnyModel | None:
    """The model for the batch once that is flat and padded, or None if it is the larger."""
    if not varies_by_option(model):
        return model
    named = {name: x for name, x in vars(model).items() if eqx.is_array(x)}
    if common_shape(**named, swaptions=jax.ShapeDtypeStruct(batch.shape, bool)) != batch.shape:
        return None
    return jax.tree.map(lambda x: padded_like(x, batch) if x.ndim else x, model)


def price_and_doubt(method: Method, model: AnyModel, curve: AnyCurve, batch: Swaptions) -> Doubted:
    """If a user's subclass overrides `price`, that is used, and no price is in doubt."""
    nearest = next(x for x in type(method).__mro__ if "price" in vars(x))
    if "_price_and_doubt" in vars(nearest):
        return method._price_and_doubt(model, curve, batch)
    return method.price(model, curve, batch), None


def _valuation(method: Method, model: AnyModel, curve: AnyCurve, batch: Swaptions) -> Valuation:
    value, doubt = price_and_doubt(method, model, curve, batch)
    return Valuation(value, None if doubt is None else first_of((doubt, Status.INACCURATE)))


@program()
def _price(method: Method, model: AnyModel, curve: AnyCurve, batch: Swaptions) -> Valuation:
    return _valuation(method, *same_dtype(model, curve, batch))


@program("mesh")
def _price_flat(
    method: Method, model: AnyModel, curve: AnyCurve, batch: Swaptions, mesh: Mesh | None
) -> Valuation:
    model, curve, batch = same_dtype(model, curve, batch)
    if tile_count(flat(batch), mesh) == 1:
        return _valuation(method, model, curve, batch)

    def tile(options: Swaptions, rows: Array) -> Valuation:
        return _valuation(method, for_options(model, batch.shape, rows), curve, options)

    return map_batch(tile, batch, mesh)


def supports(method: Method, model: AnyModel, product: type) -> bool:
    return type(method)._supports(method, model, product)


def as_read_by(method: Method, batch: Batch[Any]) -> Batch[Any]:
    return type(method)._reads(method, batch)


def takes_swaptions(method: Method) -> bool:
    return issubclass(Swaptions, method._products)


def in_book(method: Method, mean_reversion: float, chosen: Method | None) -> Method:
    return method._in_book(mean_reversion, chosen)


def refusal_of(method: Method, batch: Batch[Any]) -> tuple[Any, str] | None:
    return method._refusal(batch)


def choices_of(method: Method) -> dict[str, str]:
    return method._choices()


def suits_books(method: Method) -> bool:
    return method._suits_books


def tile_size(method: Method) -> int | None:
    return method._tile_size


def check_batch(method: Method, model: AnyModel, batch: Batch[Any]) -> None:
    type(method)._check(method, model, batch)


def evaluate(
    method: Method, model: AnyModel, curve: AnyCurve, batch: Batch[Any], mesh: Mesh | None = None
) -> Valuation:
    return type(method)._value(method, model, curve, batch, mesh)


def ceiling(method: Method, model: AnyModel, curve: AnyCurve, swaptions: Swaptions) -> Array:
    return method._ceiling(model, curve, swaptions)


class ModelRecord(NamedTuple):
    """All that the library needs to know of a model beyond its class.

    A model is saved under its class's name as its fields, and so is each of its `parts`. The
    default for a product is the first of `methods` that supports the pair.
    """

    kind: type[AnyModel]
    methods: tuple[Method, ...]
    recipes: Mapping[str, Recipe] = {}
    parts: tuple[type, ...] = ()

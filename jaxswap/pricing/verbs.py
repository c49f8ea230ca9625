"""`price` and `estimate`."""

from typing import Any

from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.method import Method
from jaxswap.methods.monte_carlo import MonteCarlo
from jaxswap.numerics.devices import check_mesh
from jaxswap.numerics.estimates import Estimate
from jaxswap.pricing.books import price_batch, price_trades
from jaxswap.pricing.europeans import estimate_swaptions
from jaxswap.products.batch import Batch
from jaxswap.products.european import Swaptions
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import check_product


def _plain(product: Any) -> Any:
    """A book of European swaptions alone, as their batch."""
    alone = isinstance(product, Trades) and len(product._parts()) == 1
    return product.swaptions if alone and product.swaptions is not None else product


def price(
    model: Any,
    curve: AnyCurve,
    product: Batch | Trades,
    *,
    method: Method | None = None,
    mesh: Mesh | None = None,
) -> Float[Array, "..."]:
    """Present values, in the batch's shape. Swaps and bonds are valued on the curve alone.

    An element is NaN if a traced input of its own is out of range, or if the model cannot price it.
    `mesh` shares the trades, or a simulation's paths, among its devices.

    >>> model, curve = js.HullWhite(0.03, 0.01), js.Curve.flat(0.03)
    >>> grid = js.swaptions([1.0, 5.0], 10, 0.03)
    >>> js.price(model, curve, grid).round(6).tolist()
    [0.031009, 0.056061]
    >>> print(f"{jax.grad(lambda m: js.price(m, curve, grid).sum())(model).vol:.6f}")
    8.325725
    """
    check_mesh(mesh)
    product = _plain(product)
    if isinstance(product, Trades):
        return price_trades(model, curve, product, method, mesh)
    return price_batch(model, curve, product, method, mesh)


def estimate(
    model: Any,
    curve: AnyCurve,
    product: Swaptions | Trades,
    *,
    method: MonteCarlo,
    mesh: Mesh | None = None,
) -> Estimate:
    """Present values by simulation, as `price` gives them, with their standard errors.

    >>> method = js.MonteCarlo(jax.random.key(0), paths=4096)
    >>> model, curve, option = js.HullWhite(0.05, 0.01), js.Curve.flat(0.03), js.swaptions(5.0, 5)
    >>> found = js.estimate(model, curve, option, method=method)
    >>> print(f"{found.value:.2f} {found.std_error:.4f}")
    0.03 0.0002
    """
    product = _plain(product)
    check_product(product, Swaptions, "European swaptions (a cap's are its `caplets`)")
    if not isinstance(method, MonteCarlo):
        raise TypeError(f"method is {method!r}; only js.MonteCarlo(key) has a standard error")
    assert isinstance(product, Swaptions)
    check_mesh(mesh)
    return estimate_swaptions(model, curve, product, method, mesh)

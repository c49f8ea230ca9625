"""Reference data and checks that many tests share."""

import contextlib
import json
from pathlib import Path

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxswap as js
from jaxswap.engines.model import QuotedVols
from jaxswap.pricing.registry import recipes
from jaxswap.products.batch import flat as flat_product, unpadded

DATA = Path(__file__).parent / "data"
# Other people's market files, which are not part of the project. Tests skip without them.
OUTSIDE = Path(__file__).parents[2] / "shared" / "outside"
GRIDS = ("knots", "times", "expiries", "tenors", "offsets", "smile_expiries", "smile_tenors")


def edge_case(name):
    """The inputs and expected values of a case in data/edge_cases.json."""
    case = json.loads((DATA / "edge_cases.json").read_text())["cases"][name]
    return case["inputs"], case["expected"]


def close(actual, expected, rtol=0.0, atol=0.0):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def flat(tree):
    return np.asarray(ravel_pytree(tree)[0])


def slope(function, x, step):
    """The derivative of `function` at the number `x`, by fourth-order central differences."""
    near, far = (
        np.asarray(function(x + h)) - np.asarray(function(x - h)) for h in (step, 2 * step)
    )
    return (8 * near - far) / (12 * step)


def is_grid(path):
    return path[-1].name in GRIDS


def nudged(tree, t):
    """Every parameter scaled at its own rate. The grids stay."""

    def move(path, leaf):
        rates = np.cos(1 + np.arange(leaf.size)).reshape(leaf.shape)
        return leaf if is_grid(path) else leaf * (1 + t * rates)

    return jax.tree.map_with_path(move, tree)


@contextlib.contextmanager
def no_compilation():
    events = []

    def listen(event, _, **__):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not events, f"{len(events)} programs were compiled"


def recipe(name, curve, quotes, **options):
    """A recipe's start and its keywords for `calibrate`, for quotes that belong to no market."""
    grid = quotes.swaptions
    used = np.broadcast_to(quotes.weights, grid.shape) > 0
    ends = unpadded(flat_product(grid).schedules.end, grid.shape)
    offset = 0.0 if grid.offset is None else grid.offset
    columns = (grid.expiry, ends, js.forward_rate(curve, grid), offset, quotes.values)
    return recipes()[name].start(
        QuotedVols(curve, *(np.broadcast_to(x, grid.shape)[used] for x in columns)), **options
    )


def fit_recipe(name, curve, quotes):
    start, options = recipe(name, curve, quotes)
    return js.calibrate(start, curve, quotes, **options)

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
from jaxswap.workflows.battery import perturbed as perturbed, slope as slope

DATA = Path(__file__).parent / "data"
# Other people's market files, which are not part of the project. Tests skip without them.
OUTSIDE = Path(__file__).parents[2] / "shared" / "outside"


def edge_case(name):
    """The inputs and expected values of a case in data/edge_cases.json."""
    case = json.loads((DATA / "edge_cases.json").read_text())["cases"][name]
    return case["inputs"], case["expected"]


def close(actual, expected, rtol=0.0, atol=0.0):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def flat(tree):
    return np.asarray(ravel_pytree(tree)[0])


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

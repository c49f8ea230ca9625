"""The programs of `jaxswap price MARKET BOOK --model sabr --risk`, lowered for CUDA and for TPU.

`python -m tests.platforms.morning` prints each one's operations and loops, as JSON. Nothing is
compiled: the job is given zeros for every program's results, and a status of zero lets it go on.
"""

import json
import logging
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxswap as js
from benchmarks.desk import write_day
from jaxswap.core.programs import run_by
from tests.platforms.lowering import lowered, size_of
from tests.support import no_compilation


def title_of(jitted, arguments):
    """Its module and function, and the method if it serves several."""
    method = arguments.get("method") or getattr(arguments.get("inputs"), "method", None)
    name = f"{jitted.__module__.split('.')[-1]}.{jitted.__name__}"
    return name if method is None else f"{name} {type(method).__name__}"


def sizes():
    """Where tiles of several shapes share a title, the largest counts."""
    results, found = {}, {}

    def runner(jitted, _, static, arguments):
        arrays, tree = jax.tree.flatten(arguments)
        key = (jitted, repr(static), tree, *map(jax.typeof, arrays))
        if key not in results:
            traced, title = jitted.trace(**static, **arguments), title_of(jitted, arguments)
            size = size_of(lowered(traced, title))
            found[title] = list(map(max, size, found.get(title, size)))
            results[key] = traced.out_info
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), results[key])

    run_by(runner)
    # So a program that went past the runner is noticed.
    with tempfile.TemporaryDirectory() as folder, no_compilation():
        js.price_book(*write_day(Path(folder), 0, 40), "sabr").with_risk()
    return found


if __name__ == "__main__":
    logging.getLogger("jaxswap").setLevel(logging.ERROR)
    rows = (f'    "{title}": {json.dumps(size)}' for title, size in sizes().items())
    print("{", ",\n".join(rows), "}", sep="\n")

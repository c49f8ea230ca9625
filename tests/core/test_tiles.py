import itertools
import threading
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

from jaxswap.core.tiles import in_background, map_tiles, run_tiles, tile_edges
from tests.support import close


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 9)), max_size=40))
def test_tiles_are_the_longest_runs_within_their_limits(rows):
    loads, limits = np.array(rows, int).reshape(-1, 2).T, (8, 9)
    edges = tile_edges(loads, limits)
    assert (edges[0], edges[-1]) == (0, len(rows))
    for first, last in itertools.pairwise(edges):
        assert (loads[:, first:last].sum(axis=1) <= limits).all()
        assert last == len(rows) or (loads[:, first : last + 1].sum(axis=1) > limits).any()


@pytest.mark.parametrize("rows", [1, 4, 11])
def test_tiles_that_overlap_count_each_row_once(rows):
    x = np.linspace(1, 2, rows)
    close(map_tiles(jnp.sin, [x], 4), np.sin(x), rtol=1e-15)
    close(jax.grad(lambda x: map_tiles(jnp.sin, [jnp.asarray(x)], 4).sum())(x), np.cos(x), 1e-15)


def test_results_keep_their_order_and_few_tiles_are_made_ahead():
    made = []

    def tasks():
        for k in range(1000):
            made.append(k)
            yield partial(int, k)

    for k, result in enumerate(run_tiles(tasks())):
        assert result == k >= len(made) - 70


def test_a_setting_of_the_callers_thread_holds_in_its_tiles():
    with jax.default_matmul_precision("bfloat16"):
        assert set(run_tiles([threading.get_ident] * 5)) == {threading.get_ident()}


def test_a_task_in_the_background_overlaps_its_caller_unless_a_setting_would_be_lost():
    started = threading.Event()
    result = in_background(partial(started.wait, 60))
    started.set()
    assert result()
    with pytest.raises(ZeroDivisionError):
        in_background(lambda: 1 / 0)()
    with jax.default_matmul_precision("bfloat16"):
        assert in_background(threading.get_ident)() == threading.get_ident()

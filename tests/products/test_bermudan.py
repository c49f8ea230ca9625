import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxswap as js
from jaxswap.products.exercises import lanes
from tests.support import close


def test_each_date_enters_the_periods_that_start_at_or_after_it():
    curve = js.Curves(js.Curve.flat(0.02), js.Curve.flat(0.03))
    # 0.1 + 0.2 is just after 0.3, and must still enter the period that starts then.
    batch = js.bermudan([[0.9, 1.001, 3], [0.1 + 0.2]], [1, 0.3], [4, 2.3], [0.02, 0.04], [1, -1])
    options = batch.coterminals
    assert batch.owner.tolist() == [0, 0, 0, 1]
    assert options.strike.tolist() == [0.02, 0.02, 0.02, 0.04]
    assert options.payer.tolist() == [1, 1, 1, -1]
    assert batch.exercise_times.tolist() == [0.9, 1.001, 3, 0.3]
    annuities = [np.exp(-0.02 * np.array(t)).sum() for t in ([2, 3, 4], [3, 4], [4], [1.3, 2.3])]
    close(js.annuity(curve, options), annuities, rtol=1e-14)
    close(js.annuity(curve, batch), annuities[::3], rtol=1e-14)
    close(js.forward_rate(curve, batch), np.expm1(0.03), rtol=1e-13)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exercise_times": [[1, 2], [2, 2]]}, r"exercise_times\[1\]\[1\] is 2; .* above"),
        ({"exercise_times": [[1], []]}, r"exercise_times\[1\] is empty"),
        ({"exercise_times": [-1, 2]}, r"exercise_times\[0\] is -1"),
        ({"exercise_times": [[[1]], [2]]}, "one shape"),
        ({"exercise_times": [[1], [1, 3.5]]}, r"trade \[1\]: exercise_times\[1\] .* at most 3,"),
        ({"end": [4, 1]}, r"end\[1\] is 1; .* after the start"),
        ({"strike": [0.03, np.nan]}, r"strike\[1\] is nan"),
        ({"strike": [0.03] * 2, "notional": [1] * 3}, "do not broadcast"),
    ],
)
def test_bad_terms_are_named(change, message):
    with pytest.raises(js.InputError, match=message):
        js.bermudan(**{"exercise_times": [1, 2], "start": 1, "end": 4, "strike": 0.03, **change})


def test_exercise_times_cannot_be_traced():
    with pytest.raises(js.InputError, match="exercise_times is traced"):
        jax.eval_shape(lambda t: js.bermudan(t, 1, 4, 0.03), np.ones(1))


@given(st.lists(st.integers(1, 40), max_size=40))
def test_lanes_hold_each_sequence_once_and_unbroken(lengths):
    listed = lanes(np.array(lengths, int)).T.ravel().tolist()
    assert sorted(k for k in listed if k >= 0) == list(range(sum(lengths)))
    for first, length in zip(np.cumsum([0, *lengths]), lengths, strict=False):
        assert listed[listed.index(first) :][:length] == list(range(first, first + length))

"""The search under each optimiser that optax exports, on a small curved problem."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxswap as js
from jaxswap.numerics.minimise import Problem, search
from tests.support import close

DECAYING = optax.cosine_decay_schedule(0.05, 4000, alpha=1e-4)
LATE_STARTERS = {
    "rprop": optax.rprop(0.01),
    "warm-up": optax.adam(optax.warmup_cosine_decay_schedule(0.0, 0.05, 50, 4000)),
    "MultiSteps": optax.MultiSteps(optax.sgd(0.3), 7),
}


def takes_a_rate(maker):
    if not inspect.isfunction(maker):
        return False
    first, *others = [*inspect.signature(maker).parameters.values()] or [None]
    needs_more = any(x.default is x.empty and x.kind != x.VAR_KEYWORD for x in others)
    return first is not None and first.name == "learning_rate" and not needs_more


EXPORTED = [
    name for name in dir(optax) if "scale" not in name and takes_a_rate(getattr(optax, name))
]


def minimum_by(optimizer):
    def residuals(x, _):
        return jnp.array([x[0] - 0.3, jnp.sin(x[1]) - 0.5, 0.5 * (x[0] * x[1] - 0.05 * np.pi)]), x

    problem = Problem(residuals, (), -jnp.ones(2), jnp.ones(2), 1e-15, 1e-4)
    # Optax itself mixes types and ranks.
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        return jax.jit(lambda x: search(problem, x, optimizer, 5000, 1e-9, True))(
            jnp.array([0.5, 0.1])
        )


@pytest.mark.parametrize("name", LATE_STARTERS)
def test_one_that_starts_late_is_waited_for(name):
    result = minimum_by(LATE_STARTERS[name])
    assert result.status == js.Status.OK
    # rprop's shortest step is 1e-6.
    close(result.x, [0.3, np.pi / 6], atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`optimistic_adam` is deprecated")
@pytest.mark.parametrize("name", EXPORTED)
def test_each_descends_and_claims_only_the_true_minimum(name):
    rate = 0.01 if name in ("optimistic_adam", "rprop", "sm3") else DECAYING
    key = {"key": jax.random.key(0)} if name == "noisy_sgd" else {}
    result = minimum_by(getattr(optax, name)(rate, **key))
    assert result.cost < 0.06
    assert (
        result.status != js.Status.OK or np.abs(result.x - np.array([0.3, np.pi / 6])).max() < 1e-3
    )


@pytest.mark.parametrize(
    "optimizer", [optax.lookahead(optax.sgd(0.1), 5, 0.5), optax.contrib.sophia(0.01)], ids=range(2)
)
def test_one_that_cannot_serve_says_why(optimizer):
    with pytest.raises(js.InputError, match="the optimizer cannot serve, for it must take"):
        minimum_by(optimizer)

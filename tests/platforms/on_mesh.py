"""Work that is shared among devices. Run as a script, this prints each named case as JSON.

A case gives its values and slope on one device and on a mesh of them all.
"""

import json
import sys

import jax
import numpy as np

import jaxswap as js
from tests.support import perturbed

CURVE = js.Curve.flat(0.03)


def market(t, model=None):
    return perturbed((model or js.HullWhite(0.03, 0.01), CURVE), t)


def book(count):
    generator = np.random.default_rng(0)
    terms = generator.uniform(1, 9, count), generator.choice([1, 5, 12], count)
    return js.swaptions(*terms, generator.uniform(0.02, 0.04, count))


def few_swaptions(t, mesh):
    return js.price(*market(t), book(3), mesh=mesh)


def many_swaptions(t, mesh):
    return js.price(*market(t), book(10_007), mesh=mesh)


def vols_by_option(t, mesh):
    return js.price(*market(t, js.Bachelier(np.linspace(0.005, 0.01, 37))), book(37), mesh=mesh)


def mixed_trades(t, mesh):
    trades = js.Trades(
        list("abcdefgh"),
        swaptions=book(3),
        caps=js.caps(1.0, [2, 3], 0.03),
        bermudans=js.bermudan([1.0, 2.0], 1.0, 4.0, [0.02, 0.03, 0.04]),
    )
    return js.price(*market(t), trades, mesh=mesh)


def scenarios(t, mesh):
    def value(shock):
        return js.price(*market(t + shock, js.Bachelier(0.01)), book(3))

    return js.spread(value, mesh=mesh, at_once=2)(np.linspace(-0.1, 0.1, 11))


def paths(t, mesh, **options):
    method = js.MonteCarlo(jax.random.key(1), paths=21_002, **options)
    found = js.estimate(*market(t), book(1), method=method, mesh=mesh)
    return found.value + found.std_error


def sobol_paths(t, mesh):
    return paths(t, mesh, sobol=True)


def own_payoff(t, mesh):
    method = js.MonteCarlo(jax.random.key(1), paths=21_002)
    return js.expectation(lambda p: p.discount, *market(t), [1, 2], method=method, mesh=mesh).value


def evaluate(name, mesh):
    def total(t):
        values = globals()[name](t, mesh)
        return values.sum(), values

    slope, values = jax.jit(jax.grad(total, has_aux=True))(0.0)
    return [*np.ravel(values).tolist(), float(slope)]


def main(names):
    mesh = jax.make_mesh((jax.device_count(),), ("devices",))
    results = {name: [evaluate(name, None), evaluate(name, mesh)] for name in names}
    print(json.dumps({"devices": mesh.size, **results}))


if __name__ == "__main__":
    main(sys.argv[1:])

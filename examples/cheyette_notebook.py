"""The experiments of the notebook *Model v.1* (2021), beside the numbers that it prints.

Its rates, strike, mean reversion χ and vol are all 100%, and its local vol is λ(a + bx), so here
`vol` is λa and `skew` is λb. Each of its prices is from 10,000 plain paths of 20 Euler steps.
Those for λ and χ seem to be on inputs that it does not show: λ = 1 should repeat the base case. The
rise with b is the bias of those steps, and at b = 8 a few paths carry the mean.
"""

import warnings
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxswap as js

CURVE, EXPIRY = js.Curve.flat(1.0), 0.5
BASE = {"λ": 1.0, "a": 1.0, "b": 0.0, "χ": 1.0}
PRINTED = {
    "λ": {1: 0.250222, 2: 0.253552, 8: 0.384294},
    "a": {0: 0.146126, 3.7: 0.249602, 4: 0.256684},
    "b": {0: 0.259787, 5: 0.275767, 8: 0.324457},
    "χ": {0.1: 0.283544, 3: 0.248054, 10: 0.248979},
}
SWEEPS = {"λ": (0, 2.5), "a": (0, 4), "b": (0, 3.5), "χ": (0.1, 9.1)}


def prices(paths: int, figure: Figure) -> dict[tuple[str, float], tuple[float, float, float]]:
    """The payer against each parameter. Return ours, its standard error and the printed price."""
    options = js.swaptions(EXPIRY, [4, 3], 1.0)
    method = js.MonteCarlo(jax.random.key(0), paths=paths, steps=20, scheme="euler", sobol=True)

    def payers(name: str, value: float) -> np.ndarray:
        scale, a, b, reversion = (BASE | {name: float(value)}).values()
        model = js.Cheyette(reversion, scale * a, scale * b)
        found = js.estimate(model, CURVE, options, method=method)
        return np.array([found.value, found.std_error]).T

    found = {}
    print(f"The 0.5y×4y payer, on {paths:,} Sobol paths\n{'':9}     ours     ±    theirs")
    print("base      {:.6f} {:.0e}  0.259056".format(*payers("b", 0)[0]))
    for axes, name in zip(figure.subplots(1, 4), BASE, strict=True):
        for value, theirs in PRINTED[name].items():
            # For a, the notebook pays on a swap from 1 to 4 but still simulates to 0.5. On its flat
            # curve that is the 0.5y×3y, discounted for another half year.
            right, overwritten = payers(name, value)
            row = (*(overwritten * np.exp(-0.5) if name == "a" else right), theirs)
            found[name, value] = row
            print(f"{name} = {value:<5}", "{:.6f} {:.0e}  {:.6f}".format(*row))
        values = np.linspace(*SWEEPS[name], 8)
        axes.plot(values, [payers(name, value)[0, 0] for value in values], ".-")
        axes.set(xlabel=name, ylabel="Price per unit of notional")
    return found


def inversion(figure: Figure) -> dict[str, float]:
    """The Black vol of a payer struck at 200% and worth 0.05, by ten steps of each search."""
    option = js.swaptions(EXPIRY, 4, 2.0)
    forward, annuity = float(js.forward_rate(CURVE, option)), float(js.annuity(CURVE, option))
    exact = float(js.black_implied_vol(0.05 / annuity, forward, 2.0, EXPIRY))

    @jax.jit
    @jax.value_and_grad
    def miss(vol: float) -> jax.Array:
        # Newton's second step lands on a negative vol, where the formula is minus the receiver's.
        value = js.black_price(forward, 2.0, EXPIRY, jnp.abs(vol), payer=vol > 0)
        return jnp.sign(vol) * annuity * value - 0.05

    # Bisection is on z = vol/(1 + vol), which runs from 0 to 1.
    newton, bisection, z = [0.1], [1.0], 0.5
    for step in range(10):
        value, vega = map(float, miss(newton[-1]))
        newton.append(newton[-1] - value / vega)
        z -= float(np.sign(miss(bisection[-1])[0])) / 2 ** (step + 2)
        bisection.append(z / (1 - z))

    print(f"\nImplied vol {'ours':>15} {'theirs':>15}\nthe library {exact:.13f}")
    print(f"Newton      {newton[-1]:.13f} 0.5019064713365")
    print(f"bisection   {bisection[-1]:.13f} 0.5025678650037")
    axes = figure.subplots()
    errors = np.maximum(abs(np.array([newton, bisection]).T - exact), 1e-16)
    axes.semilogy(errors, ".-", label=["Newton", "Bisection"])
    axes.set(xlabel="Steps", ylabel="Error in Black vol, floored at 1e-16")
    axes.legend()
    return {"library": exact, "Newton": newton[-1], "bisection": bisection[-1]}


def surfaces(figure: Figure) -> dict[str, np.ndarray]:
    """Black vols by expiry and strike. There is none where a price is under intrinsic value."""
    expiry, strike = np.meshgrid(np.linspace(0.1, 1, 10), np.arange(0.1, 10))
    payers = js.swaptions(expiry, 4, strike)
    # The notebook's round trip fails deep in the money, where a payer's price hides its vol.
    outside = js.swaptions(expiry, 4, strike, payer=strike > np.e - 1)
    cases = {
        "Every payer at a price of 0.1": (np.full(strike.shape, 0.1), payers),
        "Black's prices at 50%": (js.price(js.Black(0.5), CURVE, outside), outside),
        "The model's, with b = 0": (js.price(js.HullWhite(1.0, 1.0), CURVE, outside), outside),
    }
    found = {}
    for k, (title, (values, options)) in enumerate(cases.items()):
        found[title] = np.asarray(js.implied_vol(values, CURVE, options, kind="black"))
        axes = figure.add_subplot(1, 3, k + 1, projection="3d")
        axes.plot_wireframe(expiry, strike, 100 * found[title], linewidth=0.8)
        axes.set(title=title, xlabel="Expiry (years)", ylabel="Strike", zlabel="Black vol (%)")
        axes.set_zlim(0, 120 * np.nanmax(found[title]))
        axes.set_box_aspect(None, zoom=0.85)
    return found


def main(paths: int = 2**16, folder: str | Path = "figures") -> dict[str, Any]:
    """Print the tables and draw the figures. Return each experiment's numbers."""
    sizes = {"prices": (14, 3.5), "inversion": (6, 4), "surfaces": (14, 4.5)}
    figures = {name: Figure(size, layout="constrained") for name, size in sizes.items()}
    with warnings.catch_warnings(action="ignore", category=js.UnitWarning):
        found = {
            "prices": prices(paths, figures["prices"]),
            "inversion": inversion(figures["inversion"]),
            "surfaces": surfaces(figures["surfaces"]),
        }
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(Path(folder) / f"cheyette_{name}.png")
    return found


if __name__ == "__main__":
    main()

"""The tables and figures of Choi and Shin (2016), beside the published numbers.

The paper does not say so, but its fixed legs are semi-annual, its options expire 0.01 years before
their swaps start, and its errors are absolute. Those of its third set are larger than the method's.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

import jaxswap as js

PUBLISHED = Path(__file__).parent / "published"
GAP, PER_DAY = 0.01, 1e4 / np.sqrt(252)
SIDES = {"ATM": 0, "ITM": -1, "OTM": 1}
# How many standard deviations each set's strikes are from the money.
WIDTHS = {1: 1.0, 2: 0.5, 3: 2.0}


def parameter_set(number: int) -> tuple[js.Gaussian, js.Curve]:
    """Tables 4.1 to 4.3."""
    t = np.arange(1, 121) / 2
    integral = {1: 0.05 * t, 2: 0.06 * (t + 10 * np.expm1(-t / 10)), 3: 0.055 * t}[number]
    curve = js.Curve.from_discount_factors(t, np.exp(-integral))
    if number == 3:
        correlation = [[1, -0.2, -0.1], [-0.2, 1, 0.3], [-0.1, 0.3, 1]]
        return js.Gaussian([1.0, 0.2, 0.5], [0.01, 0.005, 0.002], correlation), curve
    reversion, vol = {
        1: ([0.115, 0.073, 0.029], [0.03, 0.024, 0.024, 0.022, 0.018, 0.012]),
        2: ([-0.051, 0.059, 0.017], [0.02, 0.014, 0.013, 0.012, 0.01, 0.009]),
    }[number]
    reversions = js.Piecewise([5, 10], np.add.outer(reversion, [0, 0.27]))
    vols = js.Piecewise([0.25, 0.5, 1, 2, 5], np.outer(vol, [1, 1.05]))
    return js.Gaussian(reversions, vols, correlation=-0.77), curve


def published(name: str) -> np.ndarray:
    return np.genfromtxt(PUBLISHED / name, dtype=None, delimiter=",", skip_header=1, names=True)


def priced(
    number: int, rows: np.ndarray, offset: Any, method: js.Method, gap: float = GAP
) -> np.ndarray:
    """The rows' prices, and their normal vols."""
    model, curve = parameter_set(number)
    start = rows["start"]
    grid = js.swaptions(start - gap, rows["tenor"], offset=offset, start=start, frequency=2)
    prices = js.price(model, curve, grid, method=method)
    return np.array([prices, js.implied_vol(prices, curve, grid)])


def compare(
    title: str, number: int, rows: np.ndarray, method: js.Method, gap: float
) -> dict[str, np.ndarray]:
    """Print `method`'s prices and vols, and their errors against quadrature with the usual gap."""
    deviation = priced(number, rows, 0.0, method, gap)[1] * np.sqrt(rows["start"] - GAP)
    offset = WIDTHS[number] * deviation * [SIDES[side] for side in rows["side"]]
    ours = priced(number, rows, offset, method, gap)
    error = ours - priced(number, rows, offset, js.Quadrature())
    columns = {name: rows[name] for name in ("side", "start", "tenor")}
    forms = ["", "d", "d"]
    for name, values, form in [
        ("price", 1e4 * ours[0], ".2f"),
        ("error", 1e4 * error[0], ".1e"),
        ("vol", PER_DAY * ours[1], ".2f"),
        ("vol error", PER_DAY * error[1], ".1e"),
    ]:
        columns[name] = values
        if (field := name.replace(" ", "_")) in rows.dtype.names:
            columns[f"their {name}"] = rows[field]
        forms += [form] * (len(columns) - len(forms))
    print(f"\n{title}: payers in bp, and normal vols in bp a day")
    print(*(f"{'theirs' if 'their' in name else name:>9}" for name in columns))
    for row in zip(*columns.values(), strict=True):
        print(*(f"{value:>9{form}}" for value, form in zip(row, forms, strict=True)))
    return columns


def table(number: int) -> dict[str, np.ndarray]:
    """Tables 4.4 to 4.9: the hyperplane."""
    rows = published("choi_shin.csv")
    return compare(f"Set {number}", number, rows[rows["set"] == number], js.Hyperplane(), GAP)


def frozen_table() -> dict[str, np.ndarray]:
    """Tables 4.10 and 4.11, whose frozen-weights prices leave out the gap before the swap."""
    rows = published("choi_shin_frozen.csv")
    return compare("Set 3 by frozen weights", 3, rows, js.FrozenWeights(), 0.0)


def smile_error(number: int, offsets: np.ndarray) -> np.ndarray:
    """Figure 4.2: the error in the 2y×10y's vol, in bp a day."""
    model, curve = parameter_set(number)
    smile = js.swaptions(2 - GAP, 10, offset=offsets, payer=offsets > 0, start=2, frequency=2)
    ours, exact = (
        js.implied_vol(js.price(model, curve, smile, method=method), curve, smile)
        for method in (js.Hyperplane(), js.Quadrature())
    )
    return PER_DAY * np.asarray(ours - exact)


@jax.jit
def crossing(flows: jax.Array, across: jax.Array) -> jax.Array:
    """Where Σ flows · exp(−across · d) is zero, for each row of flows."""
    swap = lambda d: (flows * jnp.exp(-jnp.outer(d, across))).sum(axis=1)  # noqa: E731
    return js.find_root(swap, jnp.full(len(flows), -10.0), 10.0).value


def boundary(strike: float, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Set 1's 2y×10y: the boundary's height over its tangent plane, and the error's density."""
    model, curve = parameter_set(1)
    expiry, times = 2 - GAP, 2 + np.arange(21) / 2
    amounts = np.array([1, *[-strike / 2] * 19, -1 - strike / 2])
    today = amounts * np.asarray(curve.discount(times))

    # The swap is worth Σ today · exp(−a·z − |a|²/2), for standard normals z.
    states = np.vstack([[0, 0], np.linalg.cholesky(np.asarray(model.covariance(expiry))).T])
    logs = np.log(np.asarray(model.bond_price(curve, expiry, times[:, None], states)))
    a = logs[:, :1] - logs[:, 1:]
    scaled, z = today * np.exp(-(a**2).sum(axis=1) / 2), np.zeros(2)
    # The boundary's likeliest point is its nearest to the origin.
    for _ in range(20):
        flows = scaled * np.exp(-a @ z)
        slope = -flows @ a
        z = (slope @ z - flows.sum()) / (slope @ slope) * slope

    normal = slope / np.linalg.norm(slope)
    across, along, plane = a @ normal, a @ [-normal[1], normal[0]], z @ normal
    exact = np.asarray(crossing(scaled * np.exp(-np.outer(y, along)), across))
    between = norm.cdf(exact[:, None] + across) - norm.cdf(plane + across)
    return exact - plane, 1e4 * (norm.pdf(y[:, None] + along) * between) @ today


def main(sets: Sequence[int] = (1, 2, 3), folder: str | Path = "figures") -> dict[Any, Any]:
    """Print each set's tables, and draw Figures 4.1 and 4.2. Return the tables and the areas."""
    found: dict[Any, Any] = {number: table(number) for number in sets}
    if 3 in sets:
        found["frozen"] = frozen_table()
    figure = Figure(figsize=(14, 4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    y = np.linspace(-7, 7, 141)
    print("\nSet 1, 2y×10y: the area under the error's density, in bp")
    for side, strike, theirs in [
        ("ATM", 0.0506, -2.8e-5),
        ("ITM", 0.0351, -7.9e-6),
        ("OTM", 0.0662, -2.9e-5),
    ]:
        height, density = boundary(strike, y)
        found[side] = np.trapezoid(density, y)
        print(f"{side} {found[side]:.1e}, their error {theirs:.1e}")
        left.plot(y, height, label=f"{side}, {strike:.2%}")
        middle.plot(y, density)
    along = "Along the plane (standard deviations)"
    left.set(title="Exercise boundary", xlabel=along, ylabel="Off the plane (standard deviations)")
    middle.set(title="Density of the error", xlabel=along, ylabel="bp per standard deviation")
    offsets = np.linspace(-0.02, 0.02, 75)
    for number in sets:
        right.semilogy(1e4 * offsets, -smile_error(number, offsets), label=f"Set {number}")
    right.set(title="Shortfall in vol", xlabel="Strike less forward (bp)", ylabel="bp a day")
    left.legend()
    right.legend()
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(folder) / "choi_shin_boundary.png")
    return found


if __name__ == "__main__":
    main()

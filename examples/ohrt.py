"""The studies of Ohrt (2024): Vasicek's paths, SABR's parameters, and fits to EUR smiles.

Its Tables 8 and 9 come back only in its own units: forwards ten times too large, and a tenth of
each daily normal vol read as a Black vol. So the smiles are fitted again in the market's units.
The quotes are Citi Velocity's, as the thesis prints them.
"""

from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm, sem

import jaxswap as js

PUBLISHED = Path(__file__).parent / "published" / "ohrt.csv"
OFFSETS = np.array([-200, -100, -75, -50, -25, 0, 25, 50, 75, 100, 200])


def vasicek(paths: int, figure: Figure) -> dict[str, tuple[float, float, float]]:
    """Figures 1 to 5. Return each mean at ten years, its standard error and its closed form."""
    model = js.Vasicek(r0=0.05, mean_reversion=0.2, long_rate=0.03, vol=0.02)
    times = np.linspace(0.1, 10, 100)
    method = js.MonteCarlo(jax.random.key(0), paths=paths, antithetic=False)
    simulated = js.simulate(model, model.curve, times, method=method)
    rates, discounts = np.asarray(simulated.short_rate), np.asarray(simulated.discount)
    mean, variance = map(float, model.short_rate_moments(10.0))
    samples = {
        "mean": (rates[:, -1], mean),
        "variance": ((rates[:, -1] - mean) ** 2, variance),
        "bond": (discounts[:, -1], float(model.discount(10.0))),
    }
    found = {name: (x.mean(), sem(x), exact) for name, (x, exact) in samples.items()}
    print(f"Vasicek at ten years, on {paths:,} paths\n{'':9} simulated         ±     exact")
    for name, row in found.items():
        print(f"{name:9}", *(f"{value:9.6f}" for value in row))

    left, middle, right = figure.subplots(1, 3)
    left.plot(times, 100 * rates[:10].T, linewidth=0.8)
    left.set(title="Ten paths", xlabel="Years", ylabel="Short rate (%)")
    _, edges, _ = middle.hist(100 * rates[:, -1], 40, density=True, color="silver")
    middle.plot(edges, norm.pdf(edges, 100 * mean, 100 * np.sqrt(variance)))
    middle.set(title="The rate at ten years", xlabel="Short rate (%)", ylabel="Density")
    right.plot(times, np.asarray(model.discount(10 - times, rate=rates[:10])).T, linewidth=0.8)
    right.set(title="The bond that matures at ten years", xlabel="Years", ylabel="Price")
    return found


def parameters(figure: Figure) -> dict[str, np.ndarray]:
    """Figures 23 to 27, about Table 6. The outer values of ν, ρ and the forward are our own."""
    levels = {
        "alpha": (0.05, 0.1, 0.15),
        "beta": (0.3, 0.5, 0.7),
        "nu": (0.1, 0.25, 0.4),
        "rho": (-0.8, -0.4, 0.4),
        "forward": (90.0, 100.0, 110.0),
    }
    strikes, smiles = np.linspace(80, 120, 41), {}
    for axes, (name, values) in zip(figure.subplots(1, 5), levels.items(), strict=True):
        given = {key: np.full((3, 1), three[1]) for key, three in levels.items()}
        given[name] = np.array(values)[:, None]
        smiles[name] = np.asarray(js.sabr_black_vol(strike=strikes, expiry=1.0, **given))
        axes.plot(strikes, 100 * smiles[name].T, label=[f"{value:g}" for value in values])
        axes.set(title=name, xlabel="Strike", ylabel="Black vol (%)")
        axes.legend()
    return smiles


def fits(figure: Figure) -> dict[str, Any]:
    """Tables 8 and 9, and Figures 29 to 38."""
    printed = np.loadtxt(PUBLISHED, delimiter=",", skiprows=2)
    tenors, forward = printed[:, 0], printed[:, 1]
    daily = np.loadtxt(
        js.sample_path("smile_vols.csv"), delimiter=",", skiprows=1, usecols=range(1, 12)
    )
    # Both quotes beside the money in the 12-year smile are misprints.
    used = (tenors[:, None] != 12) | (abs(OFFSETS) != 25)
    quoted = np.where(used, daily, np.nan)

    strikes, betas = forward[:, None] + OFFSETS / 1e4, np.array([[0.5], [1.0]])
    terms = {"beta": betas, "atm_vol": daily[:, 5] / 10, "formula": "black"}
    model = js.calibrate_smiles(forward, strikes, 10.0, quoted / 10, **terms).model
    ours = np.stack([model.alpha, model.rho, model.nu], axis=-1)
    theirs = np.stack([printed[:, 2:5], printed[:, 5:]])
    for beta, *rows in zip(betas[:, 0], ours, theirs, strict=True):
        print(f"\nIn the thesis's units, beta = {beta:g}")
        print("tenor     alpha       rho        nu  their: α         ρ         ν")
        for tenor, row in zip(tenors, np.hstack(rows), strict=True):
            print(f"{tenor:4g}Y", *(f"{value:9.6f}" for value in row))

    forward, annual = forward / 10, np.sqrt(252) / 1e4
    fit = js.calibrate_smiles(forward, forward[:, None] + OFFSETS / 1e4, 10.0, annual * quoted)
    shape = {name: np.asarray(getattr(fit.model, name)) for name in ("alpha", "rho", "nu")}
    print("\nIn the market's units, beta = 0\ntenor     alpha       rho        nu  RMSE, bp")
    for tenor, *row in zip(tenors, *shape.values(), 1e4 * np.asarray(fit.rmse), strict=True):
        print(f"{tenor:4g}Y", *(f"{value:9.6f}" for value in row))

    offsets, columns = np.linspace(-200, 200, 41), {k: v[:, None] for k, v in shape.items()}
    strikes = forward[:, None] + offsets / 1e4
    smiles = np.asarray(js.sabr_normal_vol(forward[:, None], strikes, 10.0, beta=0.0, **columns))
    for k, axes in enumerate(figure.subplots(2, 5, sharex=True).flat):
        axes.plot(offsets, 1e4 * smiles[k], OFFSETS, 1e4 * annual * quoted[k], "k.")
        axes.set_title(f"10Y×{tenors[k]:g}Y")
    figure.supxlabel("Strike less forward (bp)")
    figure.supylabel("Normal vol (bp a year)")
    return {"ours": ours, "theirs": theirs, "fit": fit}


def main(paths: int = 20_000, folder: str | Path = "figures") -> dict[str, Any]:
    """Print the tables and draw the figures. Return each study's numbers."""
    heights = {"vasicek": 4, "parameters": 3.5, "fits": 6}
    figures = {name: Figure((14, size), layout="constrained") for name, size in heights.items()}
    found = {
        "vasicek": vasicek(paths, figures["vasicek"]),
        "parameters": parameters(figures["parameters"]),
        **fits(figures["fits"]),
    }
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(Path(folder) / f"ohrt_{name}.png")
    return found


if __name__ == "__main__":
    main()

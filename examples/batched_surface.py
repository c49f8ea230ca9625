"""Whole vol surfaces in one call: a batch over expiry and tenor, and `vmap` over models."""

from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxswap as js

CORRELATIONS = np.array([-0.9, -0.5, 0.5])


def main(years: int = 30, folder: str | Path = "figures") -> np.ndarray:
    """Return at-the-money normal vols, of shape (correlation, expiry, tenor)."""
    curve, terms = js.Curve.flat(0.03), np.arange(1, years + 1)
    grid = js.swaptions(terms[:, None], terms, offset=0.0)

    def surface(correlation: jax.Array) -> jax.Array:
        model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=correlation)
        return js.implied_vol(js.price(model, curve, grid), curve, grid)

    vols = np.asarray(jax.jit(jax.vmap(surface))(CORRELATIONS))

    figure = Figure(figsize=(12, 3.6), layout="constrained")
    panels, scale = figure.subplots(1, 3), {"vmin": 1e4 * vols.min(), "vmax": 1e4 * vols.max()}
    for axes, correlation, bp in zip(panels, CORRELATIONS, 1e4 * vols, strict=True):
        print(f"Correlation {correlation:+}: {bp.size} vols, {bp.min():.1f} to {bp.max():.1f} bp")
        cells = axes.pcolormesh(terms, terms, bp, **scale)
        axes.set(title=f"ρ = {correlation:+}", xlabel="Tenor (years)", ylabel="Expiry (years)")
    figure.colorbar(cells, ax=panels, label="Normal vol (bp a year)")
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(folder) / "batched_surface.png")
    return vols


if __name__ == "__main__":
    main()

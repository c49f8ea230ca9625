"""Quadrature rules."""

import itertools

import numpy as np


def gauss_hermite(nodes: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (count, dimensions) and weights (count,) for a mean over standard normals."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(itertools.product(range(nodes), repeat=dimensions)), dtype=int)
    return points[grid], (weights / weights.sum())[grid].prod(axis=1)

"""Quadrature rules."""

import itertools

import numpy as np


def gauss_hermite(nodes: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (count, dimensions) and weights (count,) for a mean over standard normals."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(itertools.product(range(nodes), repeat=dimensions)), dtype=int)
    return points[grid], (weights / weights.sum())[grid].prod(axis=1)


def tapered_hermite(leading: tuple[int, ...], dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """As `gauss_hermite`, for normals that matter less and less.

    The first few have `leading` nodes each. The rest share Stroud's (1957) rule of degree three,
    which takes two points for each.
    """
    rules = [gauss_hermite(nodes, 1) for nodes in leading[:dimensions]]
    if (rest := dimensions - len(rules)) > 0:
        axes = np.sqrt(rest) * np.eye(rest)
        rules.append((np.concatenate([axes, -axes]), np.full(2 * rest, 0.5 / rest)))
    picks = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
    chosen = [(points[k], weights[k]) for (points, weights), k in zip(rules, picks, strict=True)]
    return np.hstack([points for points, _ in chosen]), np.prod([w for _, w in chosen], axis=0)


def legendre_rows(count: int) -> tuple[np.ndarray, np.ndarray]:
    """One Gauss-Legendre rule on [0, 1], as `count` rows of eight nodes and of their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(8 * count)
    return 0.5 * (1 + nodes).reshape(count, 8), 0.5 * weights.reshape(count, 8)


def legendre_panels(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], with a row of eight for each of `count` equal panels."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    shares = (np.arange(count)[:, None] + 0.5 * (1 + nodes)) / count
    return shares, np.tile(0.5 * weights / count, (count, 1))

"""Refit the two rational functions that the package carries as tables of coefficients.

Run `python tools/fit_rationals.py`. It prints each table with its worst relative error.
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60


def fit(points: list, values: list, degrees: tuple[int, int], rounds: int = 25) -> tuple:
    """Near-minimax P/Q with Q(0) = 1, by reweighted linear least squares (Lawson, 1961)."""
    top, bottom = degrees
    emphasis, scale = [mp.mpf(1)] * len(points), [(1 + abs(x)) ** bottom for x in points]
    best = (mp.inf, [], [])
    for round_ in range(rounds):
        rows, targets = [], []
        for x, y, e, s in zip(points, values, emphasis, scale, strict=True):
            weight = mp.sqrt(e) / (y * s)
            rows.append(
                [weight * x**k for k in range(top + 1)]
                + [-weight * y * x**k for k in range(1, bottom + 1)]
            )
            targets.append(weight * y)
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(targets))[0])
        p, q = solution[: top + 1], [mp.mpf(1), *solution[top + 1 :]]
        scale = [mp.polyval(q, x, asc=True) for x in points]
        errors = [
            abs(mp.polyval(p, x, asc=True) / (s * y) - 1)
            for x, y, s in zip(points, values, scale, strict=True)
        ]
        best = min(best, (max(errors), p, q))
        if round_ > 4:
            emphasis = [e * error / max(errors) for e, error in zip(emphasis, errors, strict=True)]
    return best


def spread(mapping: Callable, count: int = 120) -> list:
    """Chebyshev points of (0, 1), passed through `mapping`."""
    return [mapping((1 - mp.cos(mp.pi * (k + 0.5) / count)) / 2) for k in range(count)]


def excess(z: mp.mpf) -> mp.mpf:
    return mp.npdf(z) / mp.ncdf(-z) - z


def show(name: str, result: tuple) -> None:
    error, p, q = result
    print(f"{name}: worst relative error {mp.nstr(error, 2)}")
    print("  numerator  ", tuple(float(c) for c in p))
    print("  denominator", tuple(float(c) for c in q))


def main() -> None:
    z = spread(lambda u: -1 + 5 * u / (1.001 - u))
    show("numerics/normal.py, mean excess", fit(z, [excess(x) for x in z], (11, 12), 12))

    d = spread(lambda u: 3 * u / (1.075 - u))
    logs = [mp.log1p(x / (mp.ncdf(-x) * excess(x))) for x in d]
    roots = [mp.sqrt(1 + value) - 1 for value in logs]
    ratios = [value / x for value, x in zip(logs, d, strict=True)]
    show("formulas/bachelier.py, first guess", fit(roots, ratios, (7, 6)))


if __name__ == "__main__":
    main()

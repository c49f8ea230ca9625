"""Exponential Vasicek by Crank-Nicolson on a fixed grid in ln r. It shares nothing with jaxswap."""

import numpy as np
from scipy.linalg import solve_banded


class LogRateGrid:
    """`long_rate` and `vol` are functions of time that jump only between steps."""

    def __init__(self, r0, reversion, long_rate, vol, half_width, nodes, steps_a_year):
        self.y = np.log(r0) + np.linspace(-half_width, half_width, 2 * nodes + 1)
        self.terms, self.today, self.steps_a_year = (reversion, long_rate, vol), nodes, steps_a_year

    def _implicit(self, values, time, length):
        (reversion, long_rate, vol), h = self.terms, self.y[1] - self.y[0]
        drift = reversion * (np.log(long_rate(time)) - self.y) / (2 * h)
        up, down = (vol(time) ** 2 / (2 * h * h) + sign * drift for sign in (1, -1))
        down[0] = up[-1] = 0
        bands = length * np.array([-np.roll(up, 1), up + down + np.exp(self.y), -np.roll(down, -1)])
        bands[1] += 1
        return solve_banded((1, 1), bands, values, check_finite=False)

    def back(self, values, end, start):
        """The first step is two implicit halves, which damp a kink."""
        steps = round((end - start) * self.steps_a_year)
        for k in range(steps):
            time, half = end - (k + 0.5) / self.steps_a_year, 0.5 / self.steps_a_year
            middle = self._implicit(values, time, half)
            values = 2 * middle - values if k else self._implicit(middle, time, half)
        return values

    def bond(self, maturity):
        return self.back(np.ones_like(self.y), maturity, 0)[self.today]

    def option(self, exercises, end, strike, side, frequency=1):
        """The right to enter, on any of the dates, a swap that runs from then to the `end`."""
        dates = np.arange(round(end * frequency), round(exercises[0] * frequency) - 1, -1)
        both = np.stack([np.ones_like(self.y), np.zeros_like(self.y)], axis=1)
        for date in dates[1:] / frequency:
            both[:, 0] += strike / frequency
            both = self.back(both, date + 1 / frequency, date)
            if np.isclose(date, exercises).any():
                both[:, 1] += _mean_positive_part(side * (1 - both[:, 0]) - both[:, 1])
        return self.back(both[:, 1], exercises[0], 0)[self.today]


def _mean_positive_part(gain):
    """Over each node's cell, so that the error does not depend on where the kink falls."""
    rise = np.abs(np.gradient(gain)) + 1e-300
    return np.where(2 * np.abs(gain) < rise, (gain + rise / 2) ** 2 / (2 * rise), gain.clip(0))


def converged(value, *model, half_width=5.0, nodes=300, steps_a_year=12):
    """`value(grid)`, extrapolated from two grids."""
    coarse, fine = (
        np.array(value(LogRateGrid(*model, half_width, k * nodes, k * steps_a_year)))
        for k in (1, 2)
    )
    return (4 * fine - coarse) / 3

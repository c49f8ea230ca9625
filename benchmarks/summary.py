"""Figures beside their targets, and the table of them that ends a run."""

from collections.abc import Sequence
from typing import NamedTuple


class Figure(NamedTuple):
    """A speed-up if `unit` is "x". Any other unit is that of a cost, for which less is better."""

    title: str
    value: float
    target: float | None
    unit: str = "x"

    def text(self, value: float) -> str:
        digits = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return digits + " " * (self.unit != "x") + self.unit

    @property
    def outcome(self) -> str:
        if self.target is None:
            return ""
        met = self.value >= self.target if self.unit == "x" else self.value <= self.target
        return "met" if met else "MISSED"

    def __str__(self) -> str:
        aim = "" if self.target is None else f" (target {self.text(self.target)}, {self.outcome})"
        return self.text(self.value) + aim


def table(figures: Sequence[Figure]) -> str:
    rows = [("Workload", "Measured", "Target", "")]
    rows += [(x.title, x.text(x.value), x.text(x.target), x.outcome) for x in figures if x.target]
    width = max(len(row[0]) for row in rows)
    return "\n".join(f"{a:{width}}  {b:>13}  {c:>13}  {d}".rstrip() for a, b, c, d in rows)

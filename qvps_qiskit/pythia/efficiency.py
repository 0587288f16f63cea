"""The share of each weight that passes the matching, and the cross-sections that follow."""

from dataclasses import dataclass

import numpy as np

from qvps_qiskit.base.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Efficiency:
    """Sums over the events that were kept and over those that were vetoed.

    Attributes:
        sums: ``[(kept, vetoed), weight]``: the sums of the weights.
        squares: Those of their squares.
    """

    sums: FloatArray
    squares: FloatArray

    @classmethod
    def of(cls, kept: FloatArray, vetoed: FloatArray) -> "Efficiency":
        """Add up two arrays ``[event, weight]``."""
        sums = np.array([kept.sum(axis=0), vetoed.sum(axis=0)])
        squares = np.array([np.square(kept).sum(axis=0), np.square(vetoed).sum(axis=0)])
        return cls(sums, squares)

    def __add__(self, other: "Efficiency") -> "Efficiency":
        return Efficiency(self.sums + other.sums, self.squares + other.squares)

    def shares(self) -> tuple[FloatArray, FloatArray]:
        """Return the share of each weight that was kept, and its binomial error."""
        total = self.sums.sum(axis=0)
        # Weights that cancel have no cross-section to lower.
        total = np.where(total == 0, np.inf, total)
        share = self.sums[0] / total
        variance = self.squares[0] * (1 - share) ** 2 + self.squares[1] * share**2
        return share, np.sqrt(variance) / np.abs(total)

    def applied_to(self, sections: FloatArray) -> FloatArray:
        """Return the cross-sections ``[weight, (value, error)]`` of the events that were kept."""
        values, errors = sections.T
        share, share_error = self.shares()
        return np.column_stack([values * share, np.hypot(errors * share, values * share_error)])

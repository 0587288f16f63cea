"""The warning that a decay's fermions are too heavy for its massless first order.

The figures are those of ``make angles``, with the masses in the rates.
"""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.events.first_order import ASSUMED, SCALAR, VECTOR


class _Residual(NamedTuple):
    """What the correction leaves in one kind of decay.

    Attributes:
        name: The kind of decay.
        parents: Its numbers in `first_order.PARENTS`.
        limit: The fermions' share of the pair's mass at which a fifth of the hardest bosons is
            missing. Those have over 0.65 of the energy that a massless decay allows.
        hardest: Our rate of them over the exact one, at shares of 0.1 and 0.25.
        hard: The same for all bosons with over 0.1 of that energy.
    """

    name: str
    parents: tuple[int, ...]
    limit: float
    hardest: tuple[float, float]
    hard: tuple[float, float]


_RESIDUALS = (
    _Residual("vector", (VECTOR, ASSUMED), 0.1, hardest=(0.8, 0.2), hard=(1.03, 1.18)),
    _Residual("scalar", (SCALAR,), 0.02, hardest=(0.6, 0.1), hard=(0.98, 1.06)),
)


class HeavyPairs:
    """Counts the corrected systems whose fermions are heavy."""

    def __init__(self) -> None:
        self._systems = 0
        self._counts = dict.fromkeys(_RESIDUALS, 0)
        self._largest = dict.fromkeys(_RESIDUALS, 0.0)

    def add(self, parents: IntArray, shares: FloatArray) -> None:
        """Count systems, each with its heavier fermion's mass as a share of its own."""
        self._systems += len(parents)
        for residual in _RESIDUALS:
            heavy = shares[np.isin(parents, residual.parents) & (shares > residual.limit)]
            self._counts[residual] += len(heavy)
            self._largest[residual] = max(self._largest[residual], heavy.max(initial=0))

    def warnings(self) -> list[str]:
        """Return a warning for each kind of parent that has notably many."""
        return [
            "The first order is corrected as for massless fermions, but these have up to "
            f"{self._largest[residual]:.2g} of their pair's mass. In a {residual.name}'s decay at "
            "0.1 and 0.25 of it, and with masses in the rates, hard emissions have "
            f"{residual.hard[0]} and {residual.hard[1]} times their exact rate, and the very "
            f"hardest {residual.hardest[0]} and {residual.hardest[1]} times."
            for residual, count in self._counts.items()
            if count > limits.NOTABLE_SHARE * self._systems
        ]

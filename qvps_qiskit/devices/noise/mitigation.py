"""Undo readout errors event by event, with signed weights.

Let A[r, s] be a qubit's probability of reading r when it was s, and γ_r = Σ_s |A⁻¹[s, r]|. A bit
that read r is replaced by s with the probability |A⁻¹[s, r]| / γ_r, and its event's weight is
multiplied by γ_r and the sign of A⁻¹[s, r]. On average that applies A⁻¹ to every histogram. The
columns of A⁻¹ add up to 1, so a bit that decides nothing needs no factor.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, ceil_div
from qvps_qiskit.base.limits import CALIBRATION_UNIT

# Each state is prepared half as often as a tile runs a cluster, but at least so many times.
FEWEST_SHOTS = 128
# A qubit whose two errors add up to more than this tells too little for them to be undone.
_MOST_ERROR = 0.8


def prepared_states(rows: int, shots: int) -> BoolArray:
    """Return the state that each calibration row prepares, for so many ``rows`` of clusters."""
    each = max(ceil_div(rows, 2), ceil_div(FEWEST_SHOTS, shots))
    return np.arange(2 * each) % 2 == 1


class Corrected(NamedTuple):
    """Bits that stand for the true ones, and the factor that each puts on its event's weight."""

    bits: BoolArray
    factors: FloatArray


@dataclass(frozen=True, eq=False)
class ReadoutErrors:
    """Measured errors.

    Attributes:
        flips: ``[state, line, bit]``: the probability that the state is misread. It is 0 for a
            qubit that is not ``usable``, whose bits then stay as they are.
        usable: ``[line, bit]``.
        shots: ``[state]``: how often it was prepared.
    """

    flips: FloatArray
    usable: BoolArray
    shots: IntArray

    @classmethod
    def measured(cls, prepared: BoolArray, read: BoolArray) -> Self:
        """Count the errors in ``read[row, shot, line, bit]``, given the ``prepared[row]``."""
        flips = np.array([(read[prepared == s] != s).mean(axis=(0, 1)) for s in (False, True)])
        usable = flips.sum(axis=0) <= _MOST_ERROR
        return cls(flips * usable, usable, np.bincount(prepared) * read.shape[1])

    @property
    def _determinant(self) -> FloatArray:
        return 1 - self.flips.sum(axis=0)

    def of_readers(self, reader: IntArray) -> Self:
        """Return the errors of a single line's bits, as an array of the shape of ``reader``."""
        return replace(self, flips=self.flips[:, 0, reader], usable=self.usable[0, reader])

    def inverse(self, read: BoolArray, changed: BoolArray) -> FloatArray:
        """Return A⁻¹[s, r] for bits that ``read`` r, with s ≠ r where they are ``changed``."""
        stay, change = self._sizes(read)
        return np.where(changed, -change, stay) / self._determinant

    def _sizes(self, read: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Times the determinant, A⁻¹[s, r] is 1 − flips[1 − r] for s = r, and else −flips[r]."""
        of_zero, of_one = self.flips
        return 1 - np.where(read, of_zero, of_one), np.where(read, of_one, of_zero)

    def correct(self, read: BoolArray, rng: np.random.Generator) -> Corrected:
        """Draw the true bits for ``read[row, shot, line, bit]``."""
        stay, change = self._sizes(read)
        changed = rng.random(read.shape) * (stay + change) < change
        gamma = (stay + change) / self._determinant
        return Corrected(read ^ changed, np.where(changed, -gamma, gamma))

    def variance(self, counts: IntArray) -> float:
        """Return the variance that the calibration gives to a number of events, at most about.

        ``counts[state, line, bit]`` of the bits that decided something were in each state.
        """
        variances = self.flips * (1 - self.flips) / self.shots[:, None, None]
        return float((variances * (counts / self._determinant) ** 2).sum())


def count_calibration(tally: Counter[str], errors: ReadoutErrors, counts: IntArray) -> None:
    """Add a job's calibration to a tally. ``counts`` are those of `ReadoutErrors.variance`."""
    tally["calibration_shots"] += int(errors.shots.sum())
    tally["calibration_variance"] += math.ceil(errors.variance(counts) / CALIBRATION_UNIT)
    tally["unmitigated_bits"] += int((counts * ~errors.usable).sum())

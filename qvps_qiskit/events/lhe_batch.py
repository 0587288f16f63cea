"""LHE events as arrays."""

from dataclasses import dataclass

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray, items_of, offsets_of

_ORDINALS = ("first", "second", "third", "fourth", "fifth")


@dataclass(frozen=True, eq=False)
class LheBatch:
    """Events as the file gives them.

    Attributes:
        numbers: Each event's number in the file, from 1.
        info: IDPRUP, XWGTUP, SCALUP, AQEDUP and AQCDUP of each event.
        weights: Its named weights.
        offsets: Where its particles start.
        rows: The 13 numbers of each particle.
    """

    numbers: IntArray
    info: FloatArray
    weights: FloatArray
    offsets: IntArray
    rows: FloatArray

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, events: IntArray) -> "LheBatch":
        """Return some of the events."""
        offsets, rows = offsets_of(np.diff(self.offsets)[events]), items_of(self.offsets, events)
        return LheBatch(
            self.numbers[events], self.info[events], self.weights[events], offsets, self.rows[rows]
        )


def event_name(number: int) -> str:
    """Return how a message refers to an event of a file."""
    return f"event {number}" + (f" (the {_ORDINALS[number - 1]} event)" if number <= 5 else "")

"""Circuits that measure the readout errors of a dynamic circuit's qubits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.schedules.plans import Batch


@dataclass(frozen=True, eq=False)
class ReadoutRows(Batch):
    """Rows that put some qubits into ``prepared[row]``, and read them. The results are raw bits.

    A *reader* is a physical qubit with a measurement instruction, and gives one bit.

    Attributes:
        physical: Each reader's qubit.
        instructions: The name of each reader's measurement.
        prepared: The state of each row.
    """

    physical: IntArray
    instructions: np.ndarray
    prepared: BoolArray

    calibrates = True

    @property
    def lines(self) -> int:
        return 1

    @property
    def width(self) -> int:
        return len(self.physical)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"prepared": self.prepared}

    def take(self, rows: IntArray | slice) -> Self:
        return replace(self, prepared=self.prepared[rows])

    def unpack(self, raw: BoolArray) -> tuple[BoolArray, IntArray]:
        """Return the bits as ``[row, shot, 1, reader]``, and no flavours."""
        return raw[:, :, None, : self.width], np.zeros((*raw.shape[:2], 1), dtype=np.intp)

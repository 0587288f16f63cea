"""Circuits that are already built, as a batch that any executor can run."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Batch


@dataclass(frozen=True, eq=False)
class ReadyCircuits(Batch):
    """The circuits with these ``numbers``, which all have the same qubits and registers.

    Each counts as one fermion on all its qubits but the last, which is its emission qubit. Its two
    registers are the emission bits and the final readout. The results are its raw bits.
    """

    circuits: list[QuantumCircuit]
    numbers: IntArray

    @classmethod
    def of(cls, circuits: list[QuantumCircuit]) -> Self:
        """Take circuits that prepare their own states."""
        return cls(Group.definite(1, 0, anti=False), None, circuits, np.arange(len(circuits)))

    @property
    def width(self) -> int:
        return int(self.circuits[0].num_clbits)

    @property
    def qubits(self) -> int:
        return int(self.circuits[0].num_qubits) - 1

    def arrays(self) -> dict[str, np.ndarray]:
        return {"numbers": self.numbers}

    def take(self, rows: IntArray | slice) -> Self:
        return replace(self, numbers=self.numbers[rows])

    def circuit(self, row: int) -> QuantumCircuit:
        """Return a circuit with its last register named ``flavor``, as a device's is."""
        circuit = self.circuits[self.numbers[row]]
        emissions, outcomes = circuit.cregs
        flavor = ClassicalRegister(name="flavor", bits=list(outcomes))
        renamed = QuantumCircuit(*circuit.qregs, emissions, flavor, name=circuit.name)
        for item in circuit.data:
            renamed.append(item, copy=False)
        return renamed

    def unpack(self, raw: BoolArray) -> tuple[BoolArray, IntArray]:
        """Return the bits as ``[row, shot, 1, bit]``, and no flavours."""
        return raw[:, :, None, :], np.zeros((*raw.shape[:2], 1), dtype=np.intp)

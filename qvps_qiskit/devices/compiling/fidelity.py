"""The chance that a compiled circuit runs without an error."""

import math

from qiskit import QuantumCircuit

from qvps_qiskit.circuits.rules import operations
from qvps_qiskit.devices.compiling.calibration import Calibration, CoherenceTimes


def expected_fidelity(circuit: QuantumCircuit, calibration: Calibration) -> float:
    """Return the product of 1 − error over all instructions and waits. Every branch counts."""
    fidelity = 1.0
    for item, qubits, _ in operations(circuit):
        fidelity *= 1 - calibration.figure("error", item.name, qubits)
    for moment in calibration.timeline(circuit):
        for qubit, seconds in moment.waits.items():
            fidelity *= waiting_fidelity(seconds, calibration.lifetimes(qubit))
    return fidelity


def waiting_fidelity(seconds: float, lifetimes: CoherenceTimes) -> float:
    """Return the process fidelity of thermal relaxation."""
    return (1 + math.exp(-seconds / lifetimes.t1) + 2 * math.exp(-seconds / lifetimes.t2)) / 4

"""Qiskit's states and gates as arrays in our order.

Qiskit has its first qubit least significant, and our arrays have theirs most significant. Qiskit
is imported only if the user has given one of its objects.
"""

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes
from qvps_qiskit.base.errors import QvpsError

# Qiskit would simulate these with a random outcome, or not at all.
_NOT_GATES = ("measure", "reset", "initialize")


def is_from_qiskit(item: object) -> bool:
    """Return whether an object is of one of Qiskit's classes, or of a subclass."""
    return any(str(kind.__module__).startswith("qiskit.") for kind in type(item).__mro__)


def amplitudes_of(state: object) -> Amplitudes:
    """Return the amplitudes of an array, a `Statevector`, or what a circuit makes of |0…0>."""
    if not is_from_qiskit(state):
        return _numbers(state, "state")
    from qiskit import QuantumCircuit
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Statevector

    limits.require_within(
        getattr(state, "num_qubits", None) or 0,
        limits.STATEVECTOR_QUBITS,
        "state: the number of qubits in one Qiskit object",
        "Give a list of states, one for each group of entangled qubits.",
    )
    if isinstance(state, QuantumCircuit):
        for name in state.count_ops():
            if name in _NOT_GATES:
                raise QvpsError(f"state: only gates can prepare a state, and it has {name}.")
    try:
        # Made again from its data, a state of several levels is one of qubits.
        return Statevector(Statevector(state).data).reverse_qargs().data
    except (QiskitError, TypeError) as error:
        raise QvpsError(f"state: this {type(state).__name__} is no pure state ({error}).") from None


def matrices_of(entries: object) -> Amplitudes:
    """Return the matrix of an array, a circuit, a gate or an `Operator`, or of each in a list."""
    if is_from_qiskit(entries):
        return _matrix_of(entries)
    if isinstance(entries, np.ndarray) and entries.dtype == object:
        entries = entries.tolist()
    if isinstance(entries, list | tuple):
        # Many events share a few gates.
        distinct = {id(item): item for item in entries}
        known = {key: _matrix_of(item) for key, item in distinct.items() if is_from_qiskit(item)}
        entries = [known.get(id(item), item) for item in entries]
    return _numbers(entries, "unitary")


def _matrix_of(gate: object) -> Amplitudes:
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    limits.require_within(
        getattr(gate, "num_qubits", None) or 0,
        limits.STEPWISE_QUBITS,
        "unitary: the number of qubits in one Qiskit object",
        "Give several smaller gates.",
    )
    try:
        return Operator(Operator(gate).data).reverse_qargs().data
    except (QiskitError, TypeError) as error:
        raise QvpsError(f"unitary: this {type(gate).__name__} has no matrix ({error}).") from None


def _numbers(given: object, name: str) -> Amplitudes:
    try:
        return np.asarray(given, dtype=complex)
    except (TypeError, ValueError):
        raise QvpsError(f"{name}: expected an array of numbers, or a Qiskit object.") from None

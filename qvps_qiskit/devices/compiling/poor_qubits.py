"""Find the parts of a compiled circuit that are far worse than their device offers."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import median

from qiskit import QuantumCircuit

from qvps_qiskit.circuits.rules import operations
from qvps_qiskit.devices.compiling.calibration import Calibration
from qvps_qiskit.devices.compiling.fidelity import waiting_fidelity

# An error is far worse than the device's median if it is so many times that, and this much more.
_RATIO = 5
_MARGIN = 0.03

_Qubits = tuple[int, ...]


def poor_parts(circuit: QuantumCircuit, calibration: Calibration) -> Iterator[str]:
    """Yield a description of each poor readout, gate or lifetime that the circuit uses."""
    target = calibration.target
    used = {(item.name, qubits) for item, qubits, _ in operations(circuit)}
    for name, qubits in sorted(used):
        kind = "a readout error" if name.startswith("measure") else f"a {name} error"
        places = target.qargs_for_operation_name(name) if name in target else None
        error_on = partial(calibration.figure, "error", name)
        yield from _if_poor(kind, qubits, list(places or ()), error_on)

    def decay_on(qubits: _Qubits) -> float:
        seconds = calibration.figure("duration", "measure", qubits)
        return 1 - waiting_fidelity(seconds, calibration.lifetimes(qubits[0]))

    if target.qubit_properties:
        all_qubits = [(qubit,) for qubit in range(target.num_qubits)]
        for qubits in sorted({qubits for name, qubits in used if name == "measure"}):
            yield from _if_poor("a decay during one measurement", qubits, all_qubits, decay_on)


def _if_poor(
    kind: str, qubits: _Qubits, places: Sequence[_Qubits], error_on: Callable[[_Qubits], float]
) -> Iterator[str]:
    error = error_on(qubits)
    if error <= _MARGIN:
        return
    usual = median(map(error_on, places))
    if error > max(_RATIO * usual, usual + _MARGIN):
        where = f"qubit {qubits[0]}" if len(qubits) == 1 else f"qubits {list(qubits)}"
        yield f"{where}, with {kind} of {error:.1%} where the device's median is {usual:.2%}"

"""Where to put a circuit that needs swaps, and how to keep them off a device's broken parts."""

from collections.abc import Iterable

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from scipy.optimize import linear_sum_assignment

from qvps_qiskit.circuits.rules import operations
from qvps_qiskit.devices.compiling.calibration import Calibration

# An emission qubit is taken a swap further away to save so much readout error.
_SWAP_ERROR = 0.02


def around_preparation(
    calibration: Calibration,
    edges: Iterable[tuple[int, int]],
    lines: int,
    width: int,
    emitters: int,
) -> list[int] | None:
    """Return a layout in which the initial state needs no swaps, or None if there is none.

    The logical qubits and their ``edges`` are as for `Calibration.place`. Each emission qubit
    starts as near to its fermion as the others allow.
    """
    preparing = [edge for edge in edges if max(edge) < lines * width]
    flavors = calibration.place(lines, width, preparing, emitters=0, steps=1)
    if flavors is None:
        return None
    graph = calibration.coupling_graph
    free = sorted(rx.node_connected_component(graph, flavors[0]) - set(flavors))
    if len(free) < lines * emitters:
        return None
    fermions = np.repeat(flavors[::width], emitters)
    distance = rx.distance_matrix(graph)[np.ix_(fermions, np.array(free))]
    readout = np.array([calibration.figure("error", "measure", [qubit]) for qubit in free])
    _, nearest = linear_sum_assignment(_SWAP_ERROR * distance + readout)
    return flavors + [free[place] for place in nearest]


def uses_broken_coupling(circuit: QuantumCircuit, calibration: Calibration) -> bool:
    """Return whether a compiled circuit has a gate on a coupling that does not work."""
    return any(
        len(qubits) == 2 and not calibration.coupling_graph.has_edge(*qubits)
        for _, qubits, _ in operations(circuit)
    )


def has_room(calibration: Calibration, qubits: int) -> bool:
    """Return whether so many qubits are joined by couplings that work."""
    return qubits <= max(map(len, rx.connected_components(calibration.coupling_graph)))


def working_target(calibration: Calibration) -> Target:
    """Return the device without its broken couplings."""
    device = calibration.target
    target = Target(
        num_qubits=device.num_qubits, dt=device.dt, qubit_properties=device.qubit_properties
    )
    for name in sorted(device.operation_names):
        operation = device.operation_from_name(name)
        if device.qargs_for_operation_name(name) is None:
            target.add_instruction(operation, name=name)
            continue
        working = {
            qubits: properties
            for qubits, properties in device[name].items()
            if len(qubits) != 2 or calibration.coupling_graph.has_edge(*qubits)
        }
        target.add_instruction(operation, working, name=name)
    return target

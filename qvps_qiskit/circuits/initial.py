"""A user's circuit as an initial flavour state."""

from collections.abc import Sequence

import rustworkx as rx
from qiskit import QuantumCircuit, qasm2, transpile

from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.model.states import Group, qubits_per_fermion


def canonical_qasm(circuit: QuantumCircuit) -> str:
    """Return the circuit in U and CX gates on one register, as run folders keep it."""
    if circuit.parameters:
        raise QvpsError("initial.circuit: it has parameters without values.")
    gates = QuantumCircuit(circuit.num_qubits)
    measured: set[int] = set()
    touched: set[int] = set()
    for item in circuit.data:
        wires = [circuit.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "measure":
            measured.update(wires)
        elif item.name in ("barrier", "delay", "global_phase"):
            continue
        elif measured.intersection(wires):
            raise QvpsError(
                "initial.circuit: only gates can prepare a state, and it has a measure of qubit "
                f"{min(measured.intersection(wires))} in mid-circuit."
            )
        elif item.name == "reset" and touched.isdisjoint(wires):
            continue
        elif item.clbits or item.name in ("reset", "initialize") or item.is_control_flow():
            raise QvpsError(
                f"initial.circuit: only gates can prepare a state, and it has {item.name}."
            )
        else:
            gates.append(item.operation, wires)
            touched.update(wires)
    if measured:
        warn(
            f"initial.circuit: the final measurements of {len(measured)} qubits are dropped. "
            "The shower starts from the state before them."
        )
    try:
        return str(qasm2.dumps(transpile(gates, basis_gates=["u", "cx"], optimization_level=0)))
    except Exception as error:
        raise QvpsError(f"initial.circuit: its gates cannot be unrolled: {error}") from None


def split_circuit(qasm: str, flavors: int, anti: Sequence[bool]) -> list[tuple[Group, list[int]]]:
    """Cut a canonical circuit into the groups of fermions that its gates connect."""
    circuit = qasm2.loads(qasm, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    width = qubits_per_fermion(flavors)
    if circuit.num_qubits != width * len(anti):
        raise QvpsError(
            f"initial.circuit: it has {circuit.num_qubits} qubits, but {len(anti)} fermions of "
            f"{flavors} flavours need {width * len(anti)}."
        )
    gates = [(item, [circuit.find_bit(q).index for q in item.qubits]) for item in circuit.data]
    graph = rx.PyGraph()
    graph.add_nodes_from(range(len(anti)))
    graph.add_edges_from_no_data([(wires[0] // width, wires[-1] // width) for _, wires in gates])
    groups = []
    for members in sorted(map(sorted, rx.connected_components(graph))):
        old = [member * width + bit for member in members for bit in range(width)]
        new = {wire: place for place, wire in enumerate(old)}
        part = QuantumCircuit(len(old))
        for item, wires in gates:
            if wires[0] in new:
                part.append(item.operation, [new[wire] for wire in wires])
        groups.append((Group(flavors, tuple(anti[m] for m in members), circuit=part), members))
    return groups

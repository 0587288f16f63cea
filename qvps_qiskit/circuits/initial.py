"""A user's circuit as an initial flavour state."""

import contextlib
import io
import re
from collections.abc import Sequence

import rustworkx as rx
from qiskit import QuantumCircuit, qasm2, qasm3, transpile

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.model.states import Group, qubits_per_fermion

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|$)", re.DOTALL)


def parse_qasm(text: str, name: str) -> QuantumCircuit:
    """Return the circuit in OpenQASM 2 or 3 text that came from the file ``name``."""
    code = _COMMENT.sub("", text)
    if not code.strip():
        raise QvpsError(f"initial.circuit: {name} is empty.")
    widest = max(map(float, re.findall(r"\[\s*(\d+)", code)), default=0)
    most = limits.PARTONS * qubits_per_fermion(limits.FLAVORS)
    limits.require_within(widest, most, f"initial.circuit: {name}: a register's size", "")
    complaints = io.StringIO()
    try:
        if re.match(r"\s*OPENQASM\s+2", code):
            extras = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            return qasm2.loads(text, include_path=(), custom_instructions=extras)
        # The parser prints where it stopped, and raises errors of its own without a message.
        with contextlib.redirect_stderr(complaints):
            return qasm3.loads(text)
    except Exception as error:
        cause = " ".join(f"{complaints.getvalue()} {error}".split())[:300] or "a syntax error"
        raise QvpsError(f"initial.circuit: {name} is not valid OpenQASM: {cause}.") from None


def canonical_qasm(circuit: QuantumCircuit) -> str:
    """Return the circuit in U and CX gates on one register, as run folders keep it."""
    if circuit.parameters:
        raise QvpsError("initial.circuit: it has parameters without values.")
    gates = QuantumCircuit(circuit.num_qubits)
    for item in circuit.data:
        if item.clbits or item.name in ("reset", "initialize") or item.is_control_flow():
            raise QvpsError(
                f"initial.circuit: only gates can prepare a state, and it has {item.name}."
            )
        if item.name not in ("barrier", "delay"):
            gates.append(item.operation, [circuit.find_bit(qubit).index for qubit in item.qubits])
    try:
        return str(qasm2.dumps(transpile(gates, basis_gates=["u", "cx"], optimization_level=0)))
    except Exception as error:
        raise QvpsError(f"initial.circuit: its gates cannot be unrolled: {error}") from None


def split_circuit(qasm: str, flavors: int, anti: Sequence[bool]) -> list[tuple[Group, list[int]]]:
    """Cut a canonical circuit into the groups of fermions that its gates connect."""
    circuit, width = parse_qasm(qasm, "the circuit"), qubits_per_fermion(flavors)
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

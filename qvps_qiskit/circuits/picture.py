"""Draw a circuit in rows that break between steps, each with only the wires that it uses."""

from collections.abc import Iterator

from matplotlib import pyplot
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.figures import Picture

_ROW_COLUMNS = 30
_INCHES = 11.0
_OPTIONS = {"fold": -1, "cregbundle": True, "expr_len": 60, "style": {"subfontsize": 11}}


def _columns(item: CircuitInstruction) -> float:
    """Guess how wide an instruction is drawn."""
    if item.name == "if_else":
        body = sum(map(_columns, item.operation.blocks[0].data))
        return 1 + body + 0.8 * len(item.clbits) * (not isinstance(item.operation.condition, tuple))
    return {"barrier": 3 if item.label else 1, "u": 2, "unitary": 1.5}.get(item.name, 1)


def _rows(circuit: QuantumCircuit) -> Iterator[list[CircuitInstruction]]:
    steps: list[list[CircuitInstruction]] = [[]]
    for item in circuit.data:
        if item.name == "barrier" and steps[-1]:
            steps.append([])
        steps[-1].append(item)
    row: list[CircuitInstruction] = []
    for step in steps:
        if row and sum(map(_columns, row + step)) > _ROW_COLUMNS:
            yield row
            row = []
        row += step
    yield row


def _as_circuit(circuit: QuantumCircuit, row: list[CircuitInstruction]) -> QuantumCircuit:
    used = {qubit for item in row if item.name != "barrier" for qubit in item.qubits}
    wires = used | {bit for item in row for bit in item.clbits}
    part = QuantumCircuit(*(r for r in circuit.qregs + circuit.cregs if wires.intersection(r)))
    part.add_bits(
        [
            bit
            for bit in circuit.qubits + circuit.clbits
            if bit in wires - {*part.qubits, *part.clbits}
        ]
    )
    for item in row:
        if item.name != "barrier":
            part.append(item)
        elif used:
            part.barrier([qubit for qubit in circuit.qubits if qubit in used], label=item.label)
    return part


def picture(circuit: QuantumCircuit) -> Figure:
    """Return the picture."""
    parts = [part for row in _rows(circuit) if (part := _as_circuit(circuit, row)).data]
    if not parts:
        raise QvpsError("The circuit is empty: this event has no fermion. Choose another event.")
    sizes = []
    for part in parts:
        # Qiskit tells a drawing's natural size only by making a figure of its own.
        trial = part.draw("mpl", **_OPTIONS)
        low, high = trial.axes[0].viewLim.get_points()
        sizes.append(abs(high - low))
        pyplot.close(trial)
    width, height = max(w for w, _ in sizes), sum(h for _, h in sizes)
    scale = min(0.5, max(0.3, _INCHES / width))
    figure, top = Picture(scale * width, scale * height), height
    for part, (w, h) in zip(parts, sizes, strict=True):
        top -= h
        part.draw("mpl", ax=figure.add_axes((0, top / height, w / width, h / height)), **_OPTIONS)
    return figure

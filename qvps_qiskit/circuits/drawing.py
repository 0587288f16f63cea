"""Circuits as pictures, text and OpenQASM 3."""

import re
from pathlib import Path

from matplotlib.figure import Figure
from qiskit import QuantumCircuit, qasm3

from qvps_qiskit.base import figures, limits
from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits.gates import elementary

_BLOCKED = re.compile(r"if \(!\((?P<register>\w+)\[\d+\](?: \|\| [()\w\[\]]+)+\)\) \{")


def notes_of(circuit: QuantumCircuit) -> list[str]:
    """Return the tables of the histories that a folded circuit chooses among."""
    return list(circuit.metadata.get("notes", ()))


def to_qasm(circuit: QuantumCircuit) -> str:
    """Return OpenQASM 3, with each step's label as a comment.

    Qiskit's importer knows no Boolean operators, so "none of these bits" is written as the
    comparison ``e[{0, 2}] == 0``, which it can load.
    """

    def compare(blocked: re.Match[str]) -> str:
        bits = ", ".join(re.findall(r"\[(\d+)\]", blocked[0]))
        return f"if ({blocked['register']}[{{{bits}}}] == 0) {{"

    text = _BLOCKED.sub(compare, qasm3.dumps(elementary(circuit), disable_constants=True))
    labels = (item.label for item in circuit.data if item.name == "barrier")
    lines = []
    for line in text.splitlines():
        label = next(labels, None) if line.startswith("barrier") else None
        lines.append(f"{line}  // {' '.join(label.split())}" if label else line)
    lines += [f"// {line}".rstrip() for note in notes_of(circuit) for line in note.splitlines()]
    return "\n".join(lines) + "\n"


def to_text(circuit: QuantumCircuit) -> str:
    """Return a drawing of the circuit in characters."""
    drawing = str(circuit.draw("text", fold=120, cregbundle=True, expr_len=200))
    return "\n\n".join([drawing, *notes_of(circuit)])


def to_figure(circuit: QuantumCircuit) -> Figure:
    """Return a picture of the circuit."""
    from qvps_qiskit.circuits.picture import picture

    limits.require_within(
        len(circuit.data),
        limits.DRAWN_OPERATIONS,
        "The number of operations in the picture",
        "Use fewer --steps, or write a .qasm or .txt file.",
    )
    return picture(circuit)


def save(circuit: QuantumCircuit, path: Path, *, overwrite: bool) -> None:
    """Write the circuit in the format that the file's name asks for."""
    suffix = path.suffix.lower()
    if suffix in figures.PICTURE_SUFFIXES:
        figures.save(to_figure(circuit), path, overwrite=overwrite)
    elif suffix == ".qasm":
        write_bytes(path, to_qasm(circuit).encode(), overwrite=overwrite)
    elif suffix == ".txt":
        write_bytes(path, f"{to_text(circuit)}\n".encode(), overwrite=overwrite)
    else:
        raise QvpsError(f"{path}: the name must end in .png, .svg, .pdf, .txt or .qasm.")

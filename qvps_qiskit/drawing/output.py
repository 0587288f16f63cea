"""Circuits as pictures, text and OpenQASM 3."""

import re
from pathlib import Path

from matplotlib.figure import Figure
from qiskit import QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit import Gate

from qvps_qiskit.base import figures, limits
from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.circuits import keys
from qvps_qiskit.circuits.captions import Caption, captions_of
from qvps_qiskit.circuits.gates import elementary
from qvps_qiskit.drawing.diagram import Diagram
from qvps_qiskit.drawing.picture import picture
from qvps_qiskit.drawing.sections import DrawnSection

# The head of a branch that runs unless one of several bits is 1.
_BLOCKED = re.compile(r"if \(!\((?P<register>\w+)\[\d+\](?: \|\| [()\w\[\]]+)+\)\) \{")


def to_qasm(circuit: QuantumCircuit) -> str:
    """Return OpenQASM 3, with each step's label as a comment.

    Qiskit's importer knows no Boolean operators, so "none of these bits" is written as the
    comparison ``e[{0, 2}] == 0``, which it can load.
    """

    def compare(blocked: re.Match[str]) -> str:
        bits = ", ".join(re.findall(r"\[(\d+)\]", blocked[0]))
        return f"if ({blocked['register']}[{{{bits}}}] == 0) {{"

    text = _BLOCKED.sub(compare, qasm3.dumps(elementary(circuit), disable_constants=True))
    labels = (item.label or "" for item in circuit.data if item.name == "barrier")
    comments = map(_comment, labels, captions_of(circuit))
    lines = []
    for line in text.splitlines():
        comment = next(comments, "") if line.startswith("barrier") else ""
        lines.append(f"{line}  // {comment}" if comment else line)
    notes = [
        *circuit.metadata.get("notes", ()),
        *map(keys.as_text, circuit.metadata.get("keys", ())),
    ]
    lines += [f"// {line}".rstrip() for note in notes for line in note.splitlines()]
    return "\n".join(lines) + "\n"


def _comment(label: str, caption: Caption) -> str:
    comment = " ".join(label.split())
    if "q" in caption:
        comment += f" q={caption['q']:.3g} GeV, step {caption['step']}"
    if caption.get("emitted"):
        comment += ", emitted"
    return comment


def to_text(circuit: QuantumCircuit, show: range | str | None = None) -> str:
    """Return a drawing of the circuit in characters, a section at a time."""
    diagram = Diagram(circuit, show)
    blocks = []
    for section in diagram.sections:
        conditions = dict.fromkeys(words for _, words in section.operations if words)
        title = " ".join(section.title.split())
        if section.candidate:
            title += ": " + " ".join([section.boson, *section.candidate]).strip()
        heading = "; ".join(filter(None, [title, *conditions]))
        if section.emitted:
            heading += " <- emitted"
        blocks.append(
            f"{heading}\n{_draw_section(diagram, section)}"
            if section.operations
            else f"({heading})"
        )
    return "\n\n".join([*blocks, *map(keys.as_text, diagram.keys), *diagram.notes])


def _draw_section(diagram: Diagram, section: DrawnSection) -> str:
    qubits = [qubit for qubit in diagram.wires if qubit in section.qubits]
    width = max(len(diagram.wires[qubit]) for qubit in qubits)
    # Qiskit counts a combining bar as a letter, so wires get their names afterwards.
    names = [f"w{place}".ljust(width + 2, "_") for place in range(len(qubits))]
    part = QuantumCircuit(*(QuantumRegister(1, name) for name in names))
    for item, _ in section.operations:
        gate = item.operation
        if item.clbits:
            gate = Gate(
                item.name, len(item.qubits), [], label=f"M {diagram.bit(item.clbits[0])}".strip()
            )
        part.append(gate, [qubits.index(qubit) for qubit in item.qubits])
    text = str(part.draw("text", fold=120))
    for name, qubit in zip(names, qubits, strict=True):
        shown = diagram.wires[qubit]
        text = text.replace(f"{name}:", shown.rjust(len(name) + 1 + shown.count("\u0304")))
    return text


def to_figure(circuit: QuantumCircuit, show: range | str | None = None) -> Figure:
    """Return a picture of the circuit."""
    diagram = Diagram(circuit, show)
    limits.require_within(
        sum(len(section.operations) for section in diagram.sections),
        limits.DRAWN_OPERATIONS,
        "The number of operations in the picture",
        "Choose fewer steps with " + option("show") + ", or write a .qasm or .txt file.",
    )
    return picture(diagram)


def save(circuit: QuantumCircuit, path: Path, show: range | str | None, *, overwrite: bool) -> None:
    """Write the circuit in the format that the file's name asks for."""
    suffix = path.suffix.lower()
    if suffix in figures.PICTURE_SUFFIXES:
        figures.save(to_figure(circuit, show), path, overwrite=overwrite)
    elif suffix == ".qasm":
        write_bytes(path, to_qasm(circuit).encode(), overwrite=overwrite)
    elif suffix == ".txt":
        write_bytes(path, f"{to_text(circuit, show or 'all')}\n".encode(), overwrite=overwrite)
    else:
        raise QvpsError(f"{path}: the name must end in .png, .svg, .pdf, .txt or .qasm.")

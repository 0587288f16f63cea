"""What a drawing says of an event's circuit: its partons, its steps, and what they did.

Each part of the circuit begins with a barrier. The circuit's metadata hold a caption for each of
those under ``captions``, the parton on each register under ``wires``, and tables under ``notes``.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from qiskit import QuantumCircuit

from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics


class Caption(TypedDict, total=False):
    """What is known of a part of a circuit. Metadata must be plain data, so it is a dictionary.

    Attributes:
        step: The number of a step.
        q: The scale q̃ of its candidate, in GeV.
        emitted: Whether that was accepted.
        line: For a part of a folded circuit, the k of its line.
    """

    step: int
    q: float
    emitted: bool
    line: int | None


def append_label(circuit: QuantumCircuit, line: int, z: float, boson: str = "") -> None:
    """Mark the start of a step with its k and z, and with its boson if there are several kinds."""
    label = f"k={line} z={z:.3f}"
    circuit.barrier(label=f"{label} → {boson}" if boson else label)


class Captions:
    """Marks the parts of a circuit while it is built. Steps are numbered from ``first_step``."""

    def __init__(
        self, circuit: QuantumCircuit, physics: Physics, lines: Sequence[Line], first_step: int = 0
    ) -> None:
        self.physics = physics
        self._circuit = circuit
        self._next_step = first_step
        wires = {f"q{line.k}": [line.k, line.name] for line in lines}
        circuit.metadata = {"captions": [], "wires": wires, "notes": []}

    def step(self, k: int, y: float, z: float, *, emitted: bool, boson: str = "") -> None:
        """Begin a step of the parton k, whose candidate is at the height y."""
        append_label(self._circuit, k, z, boson)
        q = float(self.physics.q2(np.asarray(y))) ** 0.5
        caption = Caption(step=self._next_step, q=q, emitted=emitted)
        self._circuit.metadata["captions"].append(caption)
        self._next_step += 1

    def part(self, label: str, line: int | None = None) -> None:
        """Begin anything else. A folded circuit has no steps, and is shown by its ``line``."""
        self._circuit.barrier(label=label)
        self._circuit.metadata["captions"].append(Caption(line=line))

    def note(self, text: str) -> None:
        """Add a table."""
        self._circuit.metadata["notes"].append(text)


def captions_of(circuit: QuantumCircuit) -> list[Caption]:
    """Return the caption of each barrier. A circuit from elsewhere, or a changed one, has none."""
    barriers = sum(item.name == "barrier" for item in circuit.data)
    kept = circuit.metadata.get("captions", ())
    return list(kept) if len(kept) == barriers else [Caption() for _ in range(barriers)]

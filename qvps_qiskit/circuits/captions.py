"""What a drawing says of an event's circuit: its partons, its steps, and what they did.

Each part of the circuit begins with a barrier. The circuit's metadata hold a caption for each of
those under ``captions``, the parton on each register under ``wires``, and tables under ``notes``.
"""

from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit

from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics


def append_label(circuit: QuantumCircuit, line: int, z: float) -> None:
    """Mark the start of a step with its k and z."""
    circuit.barrier(label=f"k={line} z={z:.3f}")


class Captions:
    """Marks the parts of a circuit while it is built. Steps are numbered from ``first_step``."""

    def __init__(
        self, circuit: QuantumCircuit, physics: Physics, lines: Sequence[Line], first_step: int = 0
    ) -> None:
        self.physics, self._circuit, self._steps = physics, circuit, first_step
        wires = {f"q{line.k}": [line.k, line.name] for line in lines}
        circuit.metadata = {"captions": [], "wires": wires, "notes": []}

    def step(self, k: int, y: Any, z: float, *, emitted: bool) -> None:
        """Begin a step of the parton k, whose candidate is at the height y."""
        append_label(self._circuit, k, z)
        q = float(self.physics.q2(y)) ** 0.5
        self._circuit.metadata["captions"].append({"step": self._steps, "q": q, "emitted": emitted})
        self._steps += 1

    def part(self, label: str, line: int | None = None) -> None:
        """Begin anything else. A folded circuit has no steps, and is shown by its ``line``."""
        self._circuit.barrier(label=label)
        self._circuit.metadata["captions"].append({"line": line})

    def note(self, text: str) -> None:
        """Add a table."""
        self._circuit.metadata["notes"].append(text)


def captions_of(circuit: QuantumCircuit) -> list[dict[str, Any]]:
    """Return the caption of each barrier. A circuit from elsewhere, or a changed one, has none."""
    barriers = sum(item.name == "barrier" for item in circuit.data)
    kept = circuit.metadata.get("captions", ())
    return list(kept) if len(kept) == barriers else [{} for _ in range(barriers)]

"""What a drawing says of an event's circuit: its partons, its steps, and what they did.

Each part of the circuit begins with a barrier. The circuit's metadata hold a caption for each of
those under ``captions``, the parton on each register under ``wires``, what the bits of each folded
line mean under ``keys``, and remarks under ``notes``. The pieces of a plan have their captions
under ``steps`` instead, one for each emission bit, so that they hold however they are put together.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np
from qiskit import QuantumCircuit

from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics

#: In a key, stands for a bit on which the outcome does not depend.
ANY_VALUE = "."
_LABEL = re.compile(r"k=(?P<line>\d+) z=(?P<z>-?\d+\.\d{3})(?: → (?P<boson>\w))?")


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


class KeyEmission(TypedDict):
    """The letter of an emitted ``boson``, with the scale ``q`` in GeV and the share ``z``."""

    boson: str
    q: float
    z: float


class KeyRow(TypedDict):
    """One outcome of a folded line.

    Attributes:
        outcome: Its number.
        reading: What each bit of the key must read for it: 0, 1 or `ANY_VALUE`.
        emissions: What the fermion emits.
        flavor: The final flavour, from 1, or None if that is read afterwards.
        chance: Its probability, averaged over all flavour states.
        chosen: Whether it came about in this event.
    """

    outcome: int
    reading: str
    emissions: list[KeyEmission]
    flavor: int | None
    chance: float
    chosen: bool


class Key(TypedDict):
    """What the bits of a folded line mean.

    Attributes:
        line: The line's k.
        anti: Whether it is an antifermion's.
        bits: The names of its bits.
        clbits: Their places among the circuit's bits.
        rows: Its outcomes.
    """

    line: int
    anti: bool
    bits: list[str]
    clbits: list[int]
    rows: list[KeyRow]


class StepLabel(NamedTuple):
    """What `append_label` wrote. ``boson`` is empty if there is only one kind."""

    line: int
    z: float
    boson: str


def read_label(label: str) -> StepLabel | None:
    """Return what a barrier's label says of its step, or None if it is any other text."""
    found = _LABEL.fullmatch(label)
    if found is None:
        return None
    return StepLabel(int(found["line"]), float(found["z"]), found["boson"] or "")


def append_label(circuit: QuantumCircuit, line: int, z: float, boson: str = "") -> None:
    """Mark the start of a step with its k and z, and with its boson if there are several kinds."""
    label = f"k={line} z={z:.3f}"
    circuit.barrier(label=f"{label} → {boson}" if boson else label)


class Captions:
    """Marks the parts of a circuit while it is built."""

    def __init__(self, circuit: QuantumCircuit, physics: Physics, lines: Sequence[Line]) -> None:
        self.physics = physics
        self._circuit = circuit
        self._next_step = 0
        wires = {f"q{line.k}": [line.k, line.name] for line in lines}
        circuit.metadata = {"captions": [], "wires": wires, "keys": [], "notes": []}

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
        """Add a remark, unless it is there."""
        if text not in self._circuit.metadata["notes"]:
            self._circuit.metadata["notes"].append(text)

    def by_bit(self, steps: Sequence[Caption]) -> None:
        """Let each step be known by the bit that it measures, and not by its place."""
        self._circuit.metadata |= {"captions": [], "steps": list(steps)}

    def add_keys(self, keys: Sequence[Key]) -> None:
        """Say what the bits of some folded lines mean."""
        self._circuit.metadata["keys"] += keys


def captions_of(circuit: QuantumCircuit) -> list[Caption]:
    """Return the caption of each barrier. Without metadata that fit, a step has only its number."""
    barriers = sum(item.name == "barrier" for item in circuit.data)
    kept = circuit.metadata.get("captions", ())
    if len(kept) == barriers:
        return list(kept)
    steps = circuit.metadata.get("steps", ())
    captions: list[Caption] = []
    # The barrier of the step whose measurement is still to come.
    open_step = None
    for item in circuit.data:
        if item.name == "barrier":
            if read_label(item.label or ""):
                open_step = len(captions)
            captions.append(Caption())
        elif item.name == "measure" and open_step is not None:
            for register, index in circuit.find_bit(item.clbits[0]).registers:
                if register.name == "e":
                    is_known = index < len(steps)
                    captions[open_step] = steps[index] if is_known else Caption(step=index)
                    open_step = None
                    break
    return captions

"""A few steps of a veto process as one circuit, with a flat branch for each history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import UnitaryGate

from qvps_qiskit.backends.aer import run_checked, simulator
from qvps_qiskit.backends.steppers import ClassicalStepper
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits import gates
from qvps_qiskit.circuits.captions import append_label
from qvps_qiskit.circuits.fragments import append_step_gates, branch
from qvps_qiskit.model.states import Group
from qvps_qiskit.veto.definition import Densities, History, VetoResult
from qvps_qiskit.veto.engine import propose
from qvps_qiskit.veto.walk import Walk


@dataclass(frozen=True, eq=False)
class DynamicCircuits:
    """One circuit an event, and what is needed to read its bits.

    Attributes:
        circuits: The circuits, with the registers ``e`` (one bit a step) and ``outcome``.
    """

    circuits: list[QuantumCircuit]
    _k: IntArray
    _z: FloatArray

    def decode(self, memory: Sequence[str]) -> VetoResult:
        """Return the events, given one shot of each circuit as Qiskit prints it."""
        words = [word.replace(" ", "") for word in memory]
        width = self.circuits[0].num_clbits
        if [len(word) for word in words] != [width] * len(self.circuits):
            raise QvpsError(f"Expected {len(self.circuits)} strings of {width} bits each.")
        bits = np.array([list(word[::-1]) for word in words]) == "1"
        emitted, outcomes = np.hsplit(bits, [self._k.shape[2]])
        taken = (emitted @ (1 << np.arange(emitted.shape[1])), np.arange(len(words)))
        return VetoResult(emitted, self._k[taken], self._z[taken], outcomes.astype(int), None)

    def _on_aer(self, rng: np.random.Generator) -> VetoResult:
        aer = simulator()
        results = (run_checked(aer, circuit, rng, shots=1) for circuit in self.circuits)
        return self.decode([result.get_memory()[0] for result in results])


def build(
    densities: Densities,
    groups: list[Amplitudes],
    steps: int,
    events: int,
    rng: np.random.Generator,
) -> DynamicCircuits:
    """Draw candidates for every history of every event, and write the circuits."""
    limits.require_within(
        steps,
        limits.DYNAMIC_VETO_STEPS,
        "The number of steps in one dynamic circuit",
        "Branches double with each step; run the process step by step instead.",
    )
    width = sum(group.ndim for group in groups)
    qubits, emitter = QuantumRegister(width, "s"), QuantumRegister(1, "emit")
    bits, outcomes = ClassicalRegister(steps, "e"), ClassicalRegister(width, "outcome")
    start = QuantumCircuit(qubits, emitter, bits, outcomes, name="veto")
    wires = iter(qubits)
    for group in groups:
        preparation = gates.preparation(Group(2, (False,) * group.ndim, group.ravel()))
        start.compose(preparation, [next(wires) for _ in range(group.ndim)], inplace=True)
    circuits = [start.copy() for _ in range(events)]

    # Only the classical half of this walk is used. Its row h·events + i is history h of event i.
    walk = Walk(densities, [np.eye(2)[0]] * width, steps, events, ClassicalStepper(rng))
    angles = gates.Angles(template=False)
    for step in range(steps):
        unitaries = densities.gates(walk.history)
        drawn = propose(walk, densities.totals(walk.history), rng)
        places = {row: place for place, row in enumerate(drawn.events.tolist())}
        for row in range(events << step):
            history, event = divmod(row, events)
            circuit, place = circuits[event], places.get(row)
            if place is not None:
                append_label(circuit, drawn.k[place], drawn.z[place])
            with branch(circuit, (bits, history) if step else None):
                for targets, matrices in unitaries:
                    circuit.append(UnitaryGate(matrices[row], label="U(h)"), targets[::-1])
                if place is not None:
                    amplitude, control = drawn.amplitude[place, None], [qubits[int(drawn.k[place])]]
                    append_step_gates(circuit, amplitude, None, control, emitter[0], angles)
        for circuit in circuits:
            circuit.measure(emitter, bits[step])
            if step + 1 < steps:
                circuit.reset(emitter)
        no, yes = (walk.history._after(drawn, np.full(len(places), e)) for e in (False, True))
        walk.history = History(
            np.vstack([no.emitted, yes.emitted]), np.vstack([no.k, yes.k]), np.vstack([no.z, yes.z])
        )
    for circuit in circuits:
        circuit.barrier()
        circuit.measure(qubits, outcomes)
    shape = (2**steps, events, steps)
    return DynamicCircuits(circuits, walk.history.k.reshape(shape), walk.history.z.reshape(shape))

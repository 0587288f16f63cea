"""A few steps of a veto process as one circuit, with a flat branch for each history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import UnitaryGate

from qvps_qiskit.backends.aer import bits_of_strings, run_checked, simulator
from qvps_qiskit.backends.steppers import ClassicalStepper
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits import gates
from qvps_qiskit.circuits.captions import append_label
from qvps_qiskit.circuits.fragments import append_step_gates, branch
from qvps_qiskit.model.states import Group
from qvps_qiskit.veto.definition import History, VetoResult
from qvps_qiskit.veto.densities import Densities
from qvps_qiskit.veto.engine import Candidates, propose
from qvps_qiskit.veto.walk import Walk


@dataclass(frozen=True, eq=False)
class DynamicCircuits:
    """One circuit an event, and what is needed to read its bits.

    Attributes:
        circuits: The circuits, with the registers ``e`` (one bit a step) and ``outcome``.

    Example:
        >>> import qvps_qiskit as qv
        >>> batch = qv.toy_process(steps=2).dynamic_circuits(3, seed=1)
        >>> [register.name for register in batch.circuits[0].cregs]
        ['e', 'outcome']
    """

    circuits: list[QuantumCircuit]
    # The candidates, as [history, event, step]. A history's number has e of step i as its bit i.
    _k: IntArray
    _z: FloatArray

    def decode(self, memory: Sequence[str]) -> VetoResult:
        """Return the events that the circuits made.

        Args:
            memory: One shot of each circuit, in their order, as Qiskit's ``get_memory`` gives it.

        Returns:
            The histories and the final outcomes. Their ``populations`` are None.

        Example:
            >>> import qvps_qiskit as qv
            >>> from qiskit_aer import AerSimulator
            >>> batch = qv.toy_process(steps=2).dynamic_circuits(3, seed=1)
            >>> job = AerSimulator().run(batch.circuits, shots=1, memory=True, seed_simulator=1)
            >>> memory = [job.result().get_memory(i)[0] for i in range(3)]
            >>> batch.decode(memory).emitted.shape
            (3, 2)
        """
        _, events, steps = self._k.shape
        width = self.circuits[0].num_clbits
        if [len(shot.replace(" ", "")) for shot in memory] != [width] * events:
            raise QvpsError(f"Expected {events} strings of {width} bits each.")
        emitted, outcomes = np.hsplit(bits_of_strings(memory), [steps])
        taken = (gates.bits_to_integers(emitted), np.arange(events))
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
    qubits = QuantumRegister(width, "s")
    emitter = QuantumRegister(1, "emit")
    bits = ClassicalRegister(steps, "e")
    outcomes = ClassicalRegister(width, "outcome")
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
        for row in range(events * 2**step):
            history, event = divmod(row, events)
            circuit = circuits[event]
            place = places.get(row)
            if place is not None:
                append_label(circuit, drawn.k[place], drawn.z[place])
            with branch(circuit, (bits, history) if step else None):
                for targets, matrices in unitaries:
                    circuit.append(UnitaryGate(matrices[row], label="U(h)"), targets[::-1])
                if place is not None:
                    amplitude = drawn.amplitude[place, None]
                    control = [qubits[int(drawn.k[place])]]
                    append_step_gates(circuit, amplitude, None, control, emitter[0], angles)
        for circuit in circuits:
            circuit.measure(emitter, bits[step])
            if step + 1 < steps:
                circuit.reset(emitter)
        walk.history = _with_both_outcomes(walk.history, drawn)
    for circuit in circuits:
        circuit.barrier()
        circuit.measure(qubits, outcomes)
    shape = (2**steps, events, steps)
    return DynamicCircuits(circuits, walk.history.k.reshape(shape), walk.history.z.reshape(shape))


def _with_both_outcomes(history: History, candidates: Candidates) -> History:
    """Return all histories with their candidates rejected, and then all with them accepted."""
    count = len(candidates.events)
    rejected = history._after(candidates, np.zeros(count, dtype=bool))
    accepted = history._after(candidates, np.ones(count, dtype=bool))
    return History(
        emitted=np.vstack([rejected.emitted, accepted.emitted]),
        k=np.vstack([rejected.k, accepted.k]),
        z=np.vstack([rejected.z, accepted.z]),
    )

"""A veto process as one circuit an event, with a flat branch wherever its histories differ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit.circuit.library import UnitaryGate

from qvps_qiskit.backends.results import shots_of
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray
from qvps_qiskit.circuits import gates, rules
from qvps_qiskit.circuits.captions import append_label
from qvps_qiskit.circuits.fragments import Test, append_step_gates, branch
from qvps_qiskit.model.states import Group
from qvps_qiskit.veto.branches import Branches, Step, draw_step, rows_of
from qvps_qiskit.veto.definition import VetoResult
from qvps_qiskit.veto.densities import Densities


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
    # The candidates of each step, by the rows of `Branches`.
    _k: list[IntArray]
    _z: list[FloatArray]
    _memory: int

    def decode(self, memory: object) -> VetoResult:
        """Return the events that the circuits made, one for each shot.

        The shots of one circuit share its candidates, so they are not independent events.

        Args:
            memory: What all the circuits read, in their order: a sampler's `PrimitiveResult`, a
                backend's `Result`, or for each circuit a bit string or a list of them, as Qiskit's
                ``get_memory`` gives it.

        Returns:
            The histories and the final outcomes: all shots of the first circuit, then those of the
            second, and so on. Their ``populations`` are None.

        Example:
            >>> import qvps_qiskit as qv
            >>> from qiskit_aer import AerSimulator
            >>> batch = qv.toy_process(steps=2).dynamic_circuits(3, seed=1)
            >>> job = AerSimulator().run(batch.circuits, shots=5, memory=True, seed_simulator=1)
            >>> batch.decode(job.result()).emitted.shape
            (15, 2)
        """
        widths = [circuit.num_clbits for circuit in self.circuits]
        return self._events_of(shots_of(memory, widths))

    def _events_of(self, shots: Sequence[BoolArray]) -> VetoResult:
        """Decode the bits ``[shot, bit]`` of each circuit."""
        steps = len(self._k)
        circuit = np.repeat(np.arange(len(shots)), [len(bits) for bits in shots])
        read, outcomes = np.hsplit(np.vstack(shots), [steps])
        k = np.empty(read.shape, dtype=int)
        z = np.empty(read.shape)
        for step in range(steps):
            rows = rows_of(read[:, :step], self._memory, circuit, len(shots))
            k[:, step] = self._k[step][rows]
            z[:, step] = self._z[step][rows]
        # Noise can make a step without a candidate read 1.
        emitted = read & (k >= 0)
        return VetoResult(emitted, k, z, outcomes.astype(int), None)


def build(
    densities: Densities,
    groups: list[Amplitudes],
    steps: int,
    memory: int,
    events: int,
    rng: np.random.Generator,
) -> DynamicCircuits:
    """Draw candidates for all outcomes of the last ``memory`` steps, and write the circuits."""
    start = _preparation(groups, steps)
    qubits, emitter = start.qregs
    bits, outcomes = start.cregs
    circuits = [start.copy() for _ in range(events)]
    branches = Branches(events, memory)
    k = []
    z = []
    for number in range(steps):
        step = draw_step(densities, branches.history, events, rng)
        _StepWriter(step, number, min(number, memory), events).append_to(circuits)
        for circuit in circuits:
            circuit.measure(emitter, bits[number])
            if number + 1 < steps:
                circuit.reset(emitter)
        k.append(step.k)
        z.append(step.z)
        branches.advance(step.k, step.z)
    for circuit in circuits:
        circuit.barrier()
        circuit.measure(qubits, outcomes)
    return DynamicCircuits(circuits, k, z, memory)


def _preparation(groups: list[Amplitudes], steps: int) -> QuantumCircuit:
    """Return a circuit with all the registers, which makes the initial state."""
    width = sum(group.ndim for group in groups)
    circuit = QuantumCircuit(
        QuantumRegister(width, "s"),
        QuantumRegister(1, "emit"),
        ClassicalRegister(steps, "e"),
        ClassicalRegister(width, "outcome"),
        name="veto",
    )
    wires = iter(circuit.qubits)
    for group in groups:
        preparation = gates.preparation(Group(2, (False,) * group.ndim, group.ravel()))
        circuit.compose(preparation, [next(wires) for _ in range(group.ndim)], inplace=True)
    return circuit


def _pattern(reading: dict[int, int]) -> int:
    """Return the pattern in which some bits have these values, and all others are 0."""
    return sum(value << bit for bit, value in reading.items())


class _StepWriter:
    """Writes the step ``number``, whose patterns have ``width`` bits, into each event's circuit.

    A circuit tests only those bits that change its gates.
    """

    def __init__(self, step: Step, number: int, width: int, events: int) -> None:
        self._step = step
        self._oldest = number - width
        self._width = width
        self._events = events

    def append_to(self, circuits: Sequence[QuantumCircuit]) -> None:
        """Append U(h) and the veto's gates."""
        for_unitaries = self._bits_that_matter(self._step.same_unitaries)
        for_candidates = self._bits_that_matter(self._step.same_candidates)
        for event, circuit in enumerate(circuits):
            tested = np.flatnonzero(for_unitaries[event] | for_candidates[event]).tolist()
            cases = self._cases(circuit, event, tested)
            if for_candidates[event].any():
                self._append_whole_branches(circuit, cases)
            else:
                self._append_shared_veto(circuit, cases, event)

    def _bits_that_matter(self, same: Callable[[IntArray, IntArray], BoolArray]) -> BoolArray:
        """Return ``[event, bit]``: whether flipping that bit of a pattern can change something."""
        rows = np.arange(len(self._step.k)).reshape(-1, self._events)
        patterns = np.arange(len(rows))
        matters = np.zeros((self._events, self._width), dtype=bool)
        for bit in range(self._width):
            flipped = rows[patterns ^ (1 << bit)]
            unchanged = same(rows.ravel(), flipped.ravel()).reshape(rows.shape)
            matters[:, bit] = ~unchanged.all(axis=0)
        return matters

    def _cases(self, circuit: QuantumCircuit, event: int, tested: list[int]) -> dict[int, Test]:
        """Return a row for each reading of the ``tested`` bits, with the test for that reading."""
        cases = {}
        for values in product((0, 1), repeat=len(tested)):
            reading = dict(zip(tested, values, strict=True))
            cases[_pattern(reading) * self._events + event] = self._test(circuit, reading)
        return cases

    def _test(self, circuit: QuantumCircuit, reading: dict[int, int]) -> Test:
        """Return the test that some bits of the pattern have the values of a ``reading``."""
        bits = circuit.cregs[0]
        wanted = [(bits[self._oldest + bit], value) for bit, value in reading.items()]
        if len(wanted) < 2:
            return wanted[0] if wanted else None
        # The bits of later steps are still 0, so a whole history is one value of the register.
        is_whole_history = len(wanted) == self._oldest + self._width
        if is_whole_history and bits.size <= rules.OPERAND_BITS:
            return bits, _pattern(reading)
        terms = [expr.lift(bit) if value else expr.logic_not(bit) for bit, value in wanted]
        return reduce(expr.logic_and, terms)

    def _append_whole_branches(self, circuit: QuantumCircuit, cases: dict[int, Test]) -> None:
        """Give each case its own candidate. One in which nothing happens needs no branch."""
        for row, test in cases.items():
            unitaries = self._unitaries(row)
            if not unitaries and self._step.k[row] < 0:
                continue
            self._append_label(circuit, row)
            with branch(circuit, test):
                for gate, qubits in unitaries:
                    circuit.append(gate, qubits)
                self._append_veto(circuit, row)

    def _append_shared_veto(
        self, circuit: QuantumCircuit, cases: dict[int, Test], event: int
    ) -> None:
        """All cases have one candidate, so only U(h) may need branches."""
        self._append_label(circuit, event)
        for row, test in cases.items():
            unitaries = self._unitaries(row)
            if not unitaries:
                continue
            with branch(circuit, test):
                for gate, qubits in unitaries:
                    circuit.append(gate, qubits)
        self._append_veto(circuit, event)

    def _unitaries(self, row: int) -> list[tuple[UnitaryGate, list[int]]]:
        """Return the gates of U(h) that do something, with their qubits in Qiskit's order."""
        return [
            (UnitaryGate(matrices[row], label="U(h)", check_input=False), qubits[::-1])
            for qubits, matrices in self._step.unitaries
            if not np.array_equal(matrices[row], np.eye(matrices.shape[-1]))
        ]

    def _append_label(self, circuit: QuantumCircuit, row: int) -> None:
        if self._step.k[row] >= 0:
            append_label(circuit, self._step.k[row], self._step.z[row])

    def _append_veto(self, circuit: QuantumCircuit, row: int) -> None:
        if self._step.k[row] < 0:
            return
        control = circuit.qubits[self._step.k[row]]
        amplitude = self._step.amplitude[row, None]
        angles = gates.Angles(template=False)
        append_step_gates(circuit, amplitude, None, [control], circuit.qubits[-1], angles)

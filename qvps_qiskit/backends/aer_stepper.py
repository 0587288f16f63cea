"""Fragments on Aer: the state is loaded, the fragment runs, and the host reads e and the state."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Qubit
from qiskit.circuit.library import UnitaryGate

from qvps_qiskit.backends.aer import memory_bits, run_checked, run_sweep, simulator
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray
from qvps_qiskit.circuits import gates
from qvps_qiskit.circuits.fragments import append_step_gates
from qvps_qiskit.model.states import Pairs, qubits_per_fermion

_EVENTS_PER_CIRCUIT = 256


class _Slot(NamedTuple):
    """Where the fragment of some events goes. The emission qubit is the circuit's last.

    Attributes:
        circuit: What the fragment is appended to.
        rows: The events that it serves.
        registers: The qubits of each register of their states.
        bits: The bits that it may write.
        angles: Turns their angles into gate arguments.
    """

    circuit: QuantumCircuit
    rows: slice
    registers: list[list[Qubit]]
    bits: Sequence[Clbit]
    angles: gates.Angles


#: Appends a fragment to its slot.
Body = Callable[[_Slot], None]


class AerStepper:
    """Runs every fragment as a circuit."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        # Truncation would drop qubits that a fragment carries along without touching them.
        self._aer = simulator(enable_truncation=False)

    def veto(
        self, states: Amplitudes, register: int, amplitude: FloatArray, bases: Amplitudes | None
    ) -> tuple[BoolArray, Amplitudes]:
        def body(slot: _Slot) -> None:
            circuit = slot.circuit
            emitter = circuit.qubits[-1]
            basis = None if bases is None else bases[slot.rows]
            controls = slot.registers[register] if slot.registers else []
            append_step_gates(circuit, amplitude[slot.rows], basis, controls, emitter, slot.angles)
            circuit.measure(emitter, slot.bits[0])
            circuit.reset(emitter)

        at_most_one_qubit = states.shape[1:] in ((), (2,))
        run = self._sweep if at_most_one_qubit else self._in_turn
        bits, states = run(states, 1, body)
        return bits[:, 0], states

    def toss(self, amplitude: FloatArray) -> BoolArray:
        without_registers = np.ones(len(amplitude))
        emitted, _ = self.veto(without_registers, 0, amplitude[:, None], None)
        return emitted

    def rotate(
        self, states: Amplitudes, registers: Sequence[int], unitaries: Amplitudes
    ) -> Amplitudes:
        def body(slot: _Slot) -> None:
            gate = UnitaryGate(unitaries[slot.rows][0], check_input=False)
            slot.circuit.append(gate, [slot.registers[index][0] for index in reversed(registers)])

        return self._in_turn(states, 0, body)[1]

    def create(self, pairs: Pairs) -> Amplitudes:
        def body(slot: _Slot) -> None:
            fermion, antifermion = slot.registers
            state = pairs.take(slot.rows)
            gates.append_mass_pair(slot.circuit, state, fermion, antifermion, slot.angles)

        events, flavors = pairs.weights.shape
        vacuum = np.zeros((events, flavors, flavors))
        vacuum[:, 0, 0] = 1
        return self._in_turn(vacuum, 0, body)[1]

    def measure(self, states: Amplitudes) -> IntArray:
        def body(slot: _Slot) -> None:
            slot.circuit.measure([qubit for wires in slot.registers for qubit in wires], slot.bits)

        width = qubits_per_fermion(states.shape[1])
        bits, _ = self._in_turn(states, width * (states.ndim - 1), body)
        return gates.bits_to_integers(bits.reshape(len(states), -1, width))

    def _sweep(self, states: Amplitudes, width: int, body: Body) -> tuple[BoolArray, Amplitudes]:
        """Run one template for all events. Angles load the state, of one qubit at most."""
        has_qubit = states.ndim > 1
        circuit = QuantumCircuit(2 if has_qubit else 1, width)
        angles = gates.Angles(template=True)
        if has_qubit:
            theta, phi = gates.bloch_angles(states)
            circuit.u(angles(theta), angles(phi), 0, 0)
        registers = [circuit.qubits[:1]] if has_qubit else []
        body(_Slot(circuit, slice(None), registers, circuit.clbits, angles))
        if has_qubit:
            circuit.save_amplitudes([0, 1], label="state")
        values = angles.values(len(states))
        results = list(run_sweep(self._aer, circuit, angles.parameters, values, 1, self._rng))
        if has_qubit:
            states = np.array([item.data.state for result in results for item in result.results])
        return np.concatenate([memory_bits(result, width)[:, 0] for result in results]), states

    def _in_turn(self, states: Amplitudes, width: int, body: Body) -> tuple[BoolArray, Amplitudes]:
        """Run many events one after another in one circuit, each from its own state vector."""
        registers = states.ndim - 1
        size = qubits_per_fermion(states.shape[1])
        padded = gates.pad(states.astype(complex), range(1, states.ndim))
        vectors = padded.reshape(len(states), -1)
        bits = np.zeros((len(states), width), dtype=bool)
        angles = gates.Angles(template=False)
        for start in range(0, len(states), _EVENTS_PER_CIRCUIT):
            events = range(start, min(start + _EVENTS_PER_CIRCUIT, len(states)))
            circuit = QuantumCircuit(registers * size + 1, max(1, width * len(events)))
            wires = [circuit.qubits[r * size : (r + 1) * size] for r in reversed(range(registers))]
            for place, event in enumerate(events):
                with_emitter_in_zero = np.concatenate([vectors[event], 0 * vectors[event]])
                circuit.set_statevector(with_emitter_in_zero)
                clbits = circuit.clbits[place * width : (place + 1) * width]
                body(_Slot(circuit, slice(event, event + 1), wires, clbits, angles))
                circuit.save_statevector(label=f"event{event}")
            result = run_checked(self._aer, circuit, self._rng, shots=1)
            saved = result.data(0)
            vectors[events] = [np.asarray(saved[f"event{e}"])[: vectors.shape[1]] for e in events]
            if width:
                bits[events] = memory_bits(result, circuit.num_clbits).reshape(-1, width)
        without_padding = tuple(slice(length) for length in states.shape)
        return bits, vectors.reshape(padded.shape)[without_padding]

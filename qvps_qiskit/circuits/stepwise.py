"""The circuit of one event of the stepwise shower, stitched from the fragments that it ran."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qvps_qiskit.base.arrays import Amplitudes, FloatArray
from qvps_qiskit.circuits import gates
from qvps_qiskit.circuits.captions import Captions
from qvps_qiskit.circuits.fragments import append_step_gates, branch
from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group, Pairs


@dataclass(frozen=True, eq=False)
class TakenStep:
    """One step of one event. Arrays keep a first axis of length 1.

    Attributes:
        k: The parton that was drawn.
        y: The height of the candidate.
        z: Its share.
        emitted: Whether it was accepted.
        amplitude: ±√x for each gauge flavour, or the single √x of a boson.
        bases: The gauge basis as the fermion sees it; None for a boson.
        pair: If a boson split: the pair's state, and the number of the new antifermion.
    """

    k: int
    y: float
    z: float
    emitted: bool
    amplitude: FloatArray
    bases: Amplitudes | None
    pair: tuple[Pairs, int] | None = None


def stitch_steps(
    groups: Sequence[tuple[Group, Sequence[int]]],
    steps: Sequence[TakenStep],
    lines: Sequence[Line],
    physics: Physics,
) -> QuantumCircuit:
    """Return the circuit for initial ``groups``, each with the numbers k of its fermions."""
    qubits = physics.qubits
    created = [k for step in steps if step.pair for k in (step.k, step.pair[1])]
    numbers = sorted([k for _, members in groups for k in members] + created)
    fermions = {k: QuantumRegister(qubits, f"q{k}") for k in numbers}
    emitter = QuantumRegister(1, "emit")
    bits = ClassicalRegister(len(steps), "e")
    readout = ClassicalRegister(qubits * len(numbers), "flavor")
    registers = (*fermions.values(), emitter, bits, readout)
    circuit = QuantumCircuit(*(register for register in registers if register.size), name="event")
    angles = gates.Angles(template=False)
    captions = Captions(circuit, physics, [line for line in lines if line.k in fermions])
    for group, members in groups:
        wires = [qubit for k in members for qubit in fermions[k]]
        circuit.compose(gates.preparation(group), wires, inplace=True)
    for step, bit in zip(steps, bits, strict=True):
        captions.step(step.k, step.y, step.z, emitted=step.emitted)
        fermion = [] if step.bases is None else fermions[step.k]
        append_step_gates(circuit, step.amplitude, step.bases, fermion, emitter[0], angles)
        circuit.measure(emitter, bit)
        circuit.reset(emitter)
        if step.pair:
            state, partner = step.pair
            with branch(circuit, (bit, 1)):
                gates.append_mass_pair(circuit, state, fermions[step.k], fermions[partner], angles)
    captions.part("read the flavours")
    for k, positions in zip(numbers, np.arange(readout.size).reshape(-1, qubits), strict=True):
        circuit.measure(fermions[k], readout[positions.tolist()])
    return circuit

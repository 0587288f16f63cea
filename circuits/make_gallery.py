"""Write each circuit figure of arXiv:2310.19881, and a whole line: ``make gallery``."""

import sys
from pathlib import Path

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

import qvps_qiskit as qv
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.circuits.captions import append_label
from qvps_qiskit.circuits.fragments import append_step_gates
from qvps_qiskit.circuits.gates import Angles, append_pair
from qvps_qiskit.veto.definition import History


def as_printed(z: float = 0.8) -> QuantumCircuit:
    """Return the toy model's veto with the paper's two controlled R_Y."""
    state, emitter = QuantumRegister(1, "s"), QuantumRegister(1, "emit")
    circuit = QuantumCircuit(state, emitter, ClassicalRegister(1, "e"))
    circuit.h(state)
    append_label(circuit, 0, z)
    for q, acceptance in enumerate((0.5 * z, 0.75 * z**2)):
        circuit.cry(2 * np.arcsin(np.sqrt(acceptance)), state, emitter, ctrl_state=q)
    circuit.measure(emitter, 0)
    return circuit


def with_history() -> QuantumCircuit:
    """Return two steps, of which the second has a U(h) that depends on the first's e."""
    swap = np.eye(4)[[0, 2, 1, 3]]

    def unitary(history: History) -> list | None:
        if history.step == 0:
            return None
        return [([0, 1], np.where(history.emitted[:, :1, None], swap, np.eye(4)))]

    emitter = qv.Emitter(lambda q, c, z: 0.3 * z**2 if q else 0.2 * z, 0.3)
    process = qv.VetoProcess([emitter, emitter], [[1, 1], [1, 0]], steps=2, unitary=unitary)
    return process.dynamic_circuits(1, seed=2).circuits[0]


def boson_circuits(z: float = 0.4, steps: int = 16) -> tuple[QuantumCircuit, QuantumCircuit]:
    """Return a lone boson's step halfway down the paper's range, and the pair that it creates."""
    physics, angles = set_up(qv.Card()).setup.physics, Angles(template=False)
    y, share = np.array([physics.top / 2]), np.array([z])
    (creation,) = physics.pair_creations
    rate = creation.kernel.weight(y, share) * creation.trace(y, share)
    step = QuantumCircuit(QuantumRegister(1, "emit"), ClassicalRegister(1, "e"))
    append_label(step, 1, z)
    amplitude = np.sqrt(rate * physics.top / steps)[:, None]
    append_step_gates(step, amplitude, None, [], step.qubits[0], angles)
    step.measure(0, 0)
    step.reset(0)
    fermion, antifermion = QuantumRegister(1, "q1"), QuantumRegister(1, "q2")
    pair = QuantumCircuit(fermion, antifermion, ClassicalRegister(2, "gauge"))
    append_pair(pair, physics.pairs(y, share).weights, fermion, antifermion, angles)
    pair.barrier()
    pair.measure([0, 1], [0, 1])
    return step, pair


def gallery() -> dict[str, QuantumCircuit]:
    """Return the circuits by the names of their files."""
    line = qv.run(events=60, seed=3).event(45).plans()[0]
    boson, pair = boson_circuits()
    many = qv.toy_process([0.05, 0.08, 0.04], [0.08, 0.03, 0.06])
    return {
        "veto-as-printed": as_printed(),
        "veto-one-qubit": qv.toy_process().dynamic_circuits(1, seed=1).circuits[0],
        "veto-many-qubits": many.dynamic_circuits(1, seed=1).circuits[0],
        "veto-with-history": with_history(),
        "shower-fermion-step": line.fragment(1),
        "shower-boson-step": boson,
        "shower-pair": pair,
        "shower-whole-line": line.circuit(),
        "shower-folded-line": qv.run(events=1, seed=1, fold=True).event(0).circuit(),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, circuit in gallery().items():
        for suffix in (".qasm", ".png"):
            qv.draw(circuit, output=folder / f"{name}{suffix}", overwrite=True)

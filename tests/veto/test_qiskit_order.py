"""Qiskit's states and gates in a veto process, against Qiskit's own simulation."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, IGate, XGate
from qiskit.quantum_info import DensityMatrix, Operator, Statevector, random_unitary

import qvps_qiskit as qv

SILENT = qv.Emitter(lambda q, c, z: 0, 0)


def outcomes(state, qubits=2, backend="classical", **options):
    process = qv.VetoProcess([SILENT] * qubits, state, **options)
    return process.run(2, backend=backend, seed=1).outcomes.tolist()


def first_flipped():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    return circuit


def test_a_qiskit_state_has_its_first_qubit_first_and_an_array_keeps_its_order():
    circuit = first_flipped()
    state = Statevector(circuit)
    for given in (circuit, circuit.to_gate(), state, Statevector(state.data, dims=4)):
        assert outcomes(given) == [[1, 0]] * 2
    assert outcomes(state.data) == [[0, 1]] * 2
    assert outcomes([state, [0, 1], circuit], qubits=5) == [[1, 0, 1, 1, 0]] * 2
    assert outcomes([[0, 1], state], qubits=3) == [[1, 1, 0]] * 2


@pytest.mark.parametrize("backend", ["classical", "aer", "dynamic"])
def test_a_qiskit_gate_acts_as_if_appended_and_a_matrix_keeps_its_order(backend):
    def after(unitary):
        return outcomes(first_flipped(), backend=backend, unitary=lambda _: unitary)

    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    for gate in (CXGate(), circuit, Operator(circuit)):
        assert after([([0, 1], gate)]) == [[1, 1]] * 2
        assert after([([1, 0], gate)]) == [[1, 0]] * 2
        assert after(gate) == [[1, 1]] * 2
    assert after([([0, 1], CXGate().to_matrix())]) == [[1, 0]] * 2
    assert after([([0, 1], [CXGate(), np.eye(4)])]) == [[1, 1], [1, 0]]
    assert after([([1], [IGate(), XGate()])]) == [[1, 0], [1, 1]]


def test_populations_are_those_that_qiskit_finds():
    state = Statevector(random_unitary(8, seed=1).data[0])
    gate = random_unitary(4, seed=2)
    process = qv.VetoProcess([SILENT] * 3, state, unitary=lambda _: [([2, 0], gate)])
    evolved = state.evolve(gate, qargs=[2, 0])
    expected = [evolved.probabilities([qubit])[1] for qubit in range(3)]
    assert process.run(1, backend="classical").populations[0] == pytest.approx(expected)


@pytest.mark.parametrize("backend", ["classical", "dynamic"])
def test_the_unitary_does_not_act_after_the_last_step(backend):
    flipped = outcomes([1, 0], 1, backend, steps=3, unitary=lambda _: XGate())
    assert flipped == [[1]] * 2


def test_what_is_no_state_or_no_gate_is_named():
    measured = first_flipped()
    measured.measure_all()
    unbound = QuantumCircuit(2)
    unbound.rx(Parameter("angle"), 0)
    for bad in (measured, unbound, DensityMatrix(np.eye(4) / 4), "text"):
        with pytest.raises(qv.QvpsError, match=r"^state: "):
            outcomes(bad)
        with pytest.raises(qv.QvpsError, match=r"^unitary: "):
            outcomes([1, 0, 0, 0], unitary=lambda _, bad=bad: [([0, 1], bad)])

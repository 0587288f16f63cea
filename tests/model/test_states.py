import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from support.common import setup_of

from qvps_qiskit.circuits.gates import preparation
from qvps_qiskit.model.states import Group


@pytest.mark.parametrize(("flavors", "width"), [(2, 1), (4, 2)])
def test_a_circuits_matrix_product_is_its_state_vector(flavors, width):
    circuit = random_circuit(6, 8, max_operands=3, seed=4)
    fermions = 6 // width
    initial = {"partons": ["chi"] * fermions, "circuit": circuit}
    ((group, _),) = setup_of(
        {"model": {"g": np.eye(flavors)}, "initial": initial}
    ).source.fixed.groups
    expected = Statevector(circuit).data.reshape((flavors,) * fermions).transpose()
    assert abs(np.vdot(expected, group.vector())) == pytest.approx(1, abs=1e-10)


def test_amplitudes_are_prepared_with_the_first_fermion_on_the_first_qubits():
    amplitudes = np.random.default_rng(0).normal(size=(9, 2)) @ [1, 1j]
    amplitudes /= np.linalg.norm(amplitudes)
    made = Statevector(preparation(Group(3, (False, True), amplitudes))).data.reshape(4, 4).T
    assert abs(np.vdot(made[:3, :3], amplitudes)) == pytest.approx(1, abs=1e-10)


def test_unentangled_fermions_become_clusters_of_their_own():
    partons = ["chi", "A", "chibar", "chi2", "chi"]
    initial = setup_of(
        {"initial": {"partons": partons, "state": np.kron([1, 0, 0, 1], [1, 2])}}
    ).source.fixed
    assert [positions for _, positions in initial.groups] == [(0, 2), (3,), (4,)]
    assert initial.bosons == (1,)
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, 2)
    initial = setup_of({"initial": {"partons": partons, "circuit": circuit}}).source.fixed
    assert [positions for _, positions in initial.groups] == [(0, 4), (2,), (3,)]

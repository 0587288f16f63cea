import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, Statevector
from scipy.stats import unitary_group
from support.common import first_cluster, setup_of

from qvps_qiskit.circuits.fragments import append_step_gates
from qvps_qiskit.circuits.gates import Angles, append_mass_pair
from qvps_qiskit.circuits.latched import latched
from qvps_qiskit.circuits.rules import broadcast_cost, violations
from qvps_qiskit.circuits.stitching import Style, stitch
from qvps_qiskit.model.states import Pairs, qubits_per_fermion
from qvps_qiskit.schedules.exact import ExactSchedule
from qvps_qiskit.schedules.grid import GridSchedule


def step(amplitude, bases=None):
    circuit = QuantumCircuit(qubits_per_fermion(len(amplitude)) + 1)
    *fermion, emitter = circuit.qubits
    append_step_gates(
        circuit, np.array([amplitude]), bases, fermion, emitter, Angles(template=False)
    )
    return circuit


@pytest.mark.parametrize("x", [(0.1, 0.7), (0.0, 0.4), (0.3, 0.3)])
def test_a_fragment_acts_as_the_papers_two_controlled_rotations(x):
    paper = QuantumCircuit(2)
    for flavor, acceptance in enumerate(x):
        paper.cry(2 * np.arctan(np.sqrt(acceptance / (1 - acceptance))), 0, 1, ctrl_state=flavor)
    ours = step(np.sqrt(x))
    # The first two columns are those with e in |0>.
    assert Operator(ours).data[:, :2] == pytest.approx(Operator(paper).data[:, :2])
    assert ours.num_nonlocal_gates() == 1


@pytest.mark.parametrize("flavors", [1, 2, 3, 5, 16])
def test_signed_amplitudes_in_any_basis(flavors):
    rng = np.random.default_rng(flavors)
    amplitude = rng.uniform(-1, 1, flavors)
    basis = unitary_group.rvs(flavors, random_state=rng) if flavors > 1 else np.eye(1)
    rejected, accepted = np.vsplit(Operator(step(amplitude, basis[None])).data[:, :flavors], 2)
    assert accepted[:flavors] == pytest.approx(basis * amplitude @ basis.conj().T)
    assert rejected[:flavors] == pytest.approx(basis * np.sqrt(1 - amplitude**2) @ basis.conj().T)


@pytest.mark.parametrize("flavors", [2, 3, 8])
def test_the_pair_circuit_makes_the_state_g(flavors):
    rng = np.random.default_rng(flavors)
    g = rng.normal(size=(flavors, flavors, 2)) @ [1, 1j]
    g = (g + g.conj().T) / np.linalg.norm(g + g.conj().T)
    values, vectors = np.linalg.eigh(g)
    width = qubits_per_fermion(flavors)
    circuit = QuantumCircuit(2 * width)
    pair = Pairs(values[None], vectors[None], None)
    append_mass_pair(
        circuit, pair, circuit.qubits[width:], circuit.qubits[:width], Angles(template=False)
    )
    made = Statevector(circuit).data.reshape(2**width, -1)[:flavors, :flavors]
    assert abs(np.vdot(made, g)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "steps"), [("strong", None), ("entangled", 70), ("running-basis", 70)]
)
def test_every_kind_of_circuit_obeys_ibms_rules(name, steps):
    setup = setup_of(name)
    schedule = GridSchedule(setup.physics, steps) if steps else ExactSchedule(setup.physics)
    plans = schedule.plan(first_cluster(setup, 3), np.random.default_rng(0))
    plain = stitch(plans.take(slice(1)), Style(), template=False).circuit
    assert plain.count_ops()["reset"] == plans.count[0].sum()
    assert plain.count_ops()["if_else"] > 0
    assert not [*violations(plain), *violations(latched(plans).circuit)]


def test_the_checker_finds_each_kind_of_breach():
    wide = ClassicalRegister(33)
    narrow = ClassicalRegister(3)
    circuit = QuantumCircuit(1)
    circuit.add_register(wide, narrow)
    with circuit.if_test((wide[5], 1)):
        circuit.x(0)
    assert not list(violations(circuit))
    assert broadcast_cost(circuit) == pytest.approx(8.4)
    with circuit.if_test((wide, 1)):
        circuit.measure(0, 0)
        circuit.reset(0)
        with circuit.if_test((narrow, 1)):
            circuit.x(0)
    with circuit.if_test(expr.equal(expr.add(narrow, 1), 2)):
        circuit.x(0)
    with circuit.for_loop(range(2)):
        circuit.x(0)
    found = " ".join(violations(circuit))
    for words in (
        "32 bits",
        "measure inside",
        "reset inside",
        "if_else inside",
        "arith",
        "for_loop",
    ):
        assert words in found

"""A state that no simulator here can hold is priced, drawn and run, and never simulated."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import process_fidelity
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer.noise import thermal_relaxation_error
from support.common import ROOT, lhe_text, long_case, qvps
from support.ibm import PROFILE

import qvps_qiskit as qv
from qvps_qiskit.devices.compiling.calibration import Calibration
from qvps_qiskit.devices.compiling.fidelity import expected_fidelity
from qvps_qiskit.model import mps
from qvps_qiskit.model.states import Group

HARD = ROOT / "examples" / "hard-state.toml"
# The example's own gates: 29 in each of 12 layers.
PREPARING_GATES = 348
# Few steps keep dynamic circuits quick to compile.
LOW = {"q2": 0.3}


@pytest.fixture
def never_simulated(monkeypatch):
    monkeypatch.setattr(mps, "from_gates", lambda *_: pytest.fail("The state was simulated."))


def produced_in_a_file(events):
    angles = 2 * np.pi * np.arange(30) / 30
    rows = [(11, -1, 0, 0, 0, 0, 15, 0), (-11, -1, 0, 0, 0, 0, -15, 0)]
    rows += [(4900101, 1, 1, 2, np.cos(angle), np.sin(angle), 0, 0) for angle in angles]
    Path("in.lhe").write_text(lhe_text([rows] * events))
    return qv.Card.load(HARD).replace(initial={"lhe": "in.lhe"} | LOW)


@pytest.mark.slow
def test_it_is_priced_and_its_jobs_are_written(never_simulated):
    result = qvps("run", HARD, "--fold", "--backend=fake:kingston", "--dry-run", "--events=20")
    assert result.exit_code == 0
    assert "a maximally mixed state was used" in result.output
    with Path("runs/hard-state/jobs/job-0000.qpy").open("rb") as stream:
        gates = max(circuit.count_ops()["cz"] for circuit in qpy.load(stream))
    # The chain needs no swaps. A line has one gate of its own, and about two swaps of three each.
    assert PREPARING_GATES + 30 <= gates <= PREPARING_GATES + 30 * 7
    assert f"The deepest circuit has {gates} two-qubit gates" in result.output


@pytest.mark.long
def test_its_dynamic_circuits_are_priced_on_a_grid(never_simulated):
    card = qv.Card.load(HARD).replace(initial=LOW)
    estimate = qv.estimate(card, events=5, seed=1, steps=2)
    for each in (estimate, estimate.folded):
        assert each.mixed_state
        assert each.deepest_gates > PREPARING_GATES
        assert 0 < each.deepest_fidelity < 0.999**PREPARING_GATES


def test_swaps_go_round_a_broken_coupling():
    """Four fermions and their emission qubits fill a ladder, whose inner rungs are broken."""
    device = GenericBackendV2(8, coupling_map=CouplingMap.from_grid(2, 4), seed=1)
    for pair in ((1, 5), (5, 1), (2, 6), (6, 2)):
        device.target.update_instruction_properties("cx", pair, InstructionProperties(1e-7, 1.0))
    circuit = QuantumCircuit(4)
    circuit.h(0)
    for pair in combinations(range(4), 2):
        circuit.cx(*pair)
    card = qv.Card(initial=qv.Initial(circuit=circuit, partons=["chi"] * 4, q2=1))
    assert qv.estimate(card, backend=device, events=20, seed=1, fold=True).deepest_fidelity > 0


def test_the_last_measurements_of_a_circuit_without_branches_run_together():
    target = GenericBackendV2(3, seed=1).target
    for qubit in range(3):
        target.update_instruction_properties("measure", (qubit,), InstructionProperties(1.0, 0.0))
    circuit = QuantumCircuit(3, 4)
    circuit.measure([0, 1, 2, 2], range(4))
    moments = Calibration(target, 0.0, ("measure",)).timeline(circuit)
    assert [(moment.qubits[0], moment.end) for moment in moments] == [
        (2, 1),
        (0, 2),
        (1, 2),
        (2, 2),
    ]


def test_a_simple_state_is_priced_as_itself():
    estimate = qv.estimate(backend="fake:manila", events=200, seed=1, fold=True)
    assert not estimate.mixed_state
    assert "mixed" not in str(estimate)
    # A pair takes one gate to prepare, and one for each line.
    assert estimate.deepest_gates == 3


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--fold"]], ids=str)
def test_it_is_drawn_with_its_own_gates(never_simulated, flags):
    assert qvps("draw", HARD, *flags, "--output=hard.qasm").exit_code == 0
    text = Path("hard.qasm").read_text()
    assert text.count("\ncx ") >= PREPARING_GATES
    assert "was not simulated" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fold", "from_file"), [(True, False), long_case(False, False), (True, True)]
)
def test_a_whole_run_on_the_stand_in(server, monkeypatch, fold, from_file):
    server.random_bits = True
    card = produced_in_a_file(2) if from_file else qv.Card.load(HARD).replace(initial=LOW)
    profile = PROFILE | {"job_fill": 0.8}
    with monkeypatch.context() as patch:
        patch.setattr(mps, "from_gates", lambda *_: pytest.fail("The state was simulated."))
        qv.run(card, backend=profile, events=2, seed=1, fold=fold, yes=True, output="run")
        run = qv.load("run")
        assert len(run) == 2
        assert run.event(1).circuit().count_ops()["cx"] >= PREPARING_GATES
    summary = run.summary()
    assert summary.prediction is None
    assert "too entangled" in " ".join(str(summary).split())


def test_a_rehearsal_is_refused_before_anything_is_written(never_simulated):
    with pytest.raises(qv.QvpsError, match=r"to simulate with noise is 30.*still prices"):
        qv.run(HARD, backend="fake:kingston", fold=True, output="run")
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_simulator_refuses_it_after_few_large_factorizations(monkeypatch):
    sizes = []
    factor = mps._factor
    monkeypatch.setattr(mps, "_factor", lambda m: sizes.append(min(m.shape)) or factor(m))
    with pytest.raises(qv.QvpsError, match="too entangled"):
        qv.run(HARD, backend="classical", events=1)
    # One layer of the whole chain has more than this.
    assert sum(size >= 256 for size in sizes) < 15


def test_wiring_that_only_looks_hard_is_still_simulated():
    circuit = QuantumCircuit(24)
    circuit.h(0)
    for _ in range(3):
        for target in range(1, 24):
            circuit.cx(0, target)
    group = Group(2, (False,) * 24, circuit=circuit)
    assert not group.tractable
    assert {site.shape[2] for site in group.sites[:-1]} == {2}
    assert group.tractable


def test_the_fidelity_counts_gates_measurements_and_waits():
    target = GenericBackendV2(2, seed=1).target
    target.update_instruction_properties("x", (0,), InstructionProperties(1e-5, 0.1))
    target.update_instruction_properties("x", (1,), InstructionProperties(0.0, 0.0))
    target.update_instruction_properties("cx", (0, 1), InstructionProperties(0.0, 0.2))
    target.update_instruction_properties("measure", (0,), InstructionProperties(0.0, 0.3))
    circuit = QuantumCircuit(2, 1)
    circuit.x([0, 1])
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    calibration = Calibration(target, 0.0, ("measure",))
    waiting = thermal_relaxation_error(*calibration.lifetimes(1), 1e-5).to_quantumchannel()
    expected = 0.9 * 0.8 * 0.7 * process_fidelity(waiting)
    assert expected_fidelity(circuit, calibration) == pytest.approx(expected)

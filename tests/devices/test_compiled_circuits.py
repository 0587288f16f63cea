"""An event's circuits, as they were compiled for its run."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit import Measure
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from support.ibm import PROFILE, run

import qvps_qiskit as qv
from qvps_qiskit.backends.aer import bits_of_strings
from qvps_qiskit.circuits import rules
from qvps_qiskit.devices.noise.snapshots import fake_device

pytestmark = pytest.mark.slow


def gates_of(circuit, qubits=None):
    """Return the instructions on some qubits, in an order that does not depend on the others."""
    gates = [
        (on, item.name, tuple(np.round(np.array(item.params, dtype=float), 9)))
        for item, on, _ in rules.operations(circuit)
        if qubits is None or qubits.issuperset(on)
    ]
    return sorted(gates)


def sent_circuits(server):
    for job in server.jobs.values():
        for circuit, sweep in zip(job.circuits, job.sweeps, strict=True):
            for row in np.atleast_2d(sweep):
                yield circuit.assign_parameters(row)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fold": True},
        {"fold": True, "mitigate": True, "backend": PROFILE | {"tiles": 3}},
        {"mitigate": True},
    ],
    ids=["dynamic", "folded", "tiled", "mitigated"],
)
def test_they_are_those_that_ibm_got_and_need_no_connection(server, options):
    run(**options)
    server.down = True
    result = qv.load("run")
    sent = list(sent_circuits(server))
    for number in (0, 13, 29):
        for circuit in result.event(number).compiled_circuits():
            qubits = {qubit for _, on, _ in rules.operations(circuit) for qubit in on}
            assert any(gates_of(circuit) == gates_of(other, qubits) for other in sent)


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize("backend", ["rehearsal", "sampler"])
def test_each_has_the_probabilities_of_its_own_plan(backend, fold):
    backends = {"rehearsal": {"backend": "fake:kingston", "tiles": 3}, "sampler": SamplerV2()}
    result = qv.run(backend=backends[backend], events=30, seed=1, fold=fold)
    most_pairs = int(np.argmax(result.events.n_splittings))
    for number in (1, 29, most_pairs):
        event = result.event(number)
        for plan, circuit in zip(event.plans(), event.compiled_circuits(), strict=True):
            assert means_of_bits(circuit) == pytest.approx(means_of_bits(plan.circuit()), abs=0.05)


def means_of_bits(circuit):
    plain = circuit.copy_empty_like()
    for item in circuit.data:
        operation = Measure() if item.name == "measure_2" else item.operation
        plain.append(operation, item.qubits, item.clbits)
    simulator = AerSimulator(seed_simulator=1)
    shots = simulator.run(plain, shots=4000, memory=True).result().get_memory()
    return bits_of_strings(shots).mean(axis=0)


def test_what_cannot_be_recovered_is_refused():
    options = {"events": 2, "seed": 1, "fold": True}
    with pytest.raises(qv.QvpsError, match="aer compiles nothing"):
        qv.run(**options).event(0).compiled_circuits()

    result = qv.run(backend=SamplerV2(), output="sampler", **options)
    for file in Path("sampler").rglob("circuits-*.npz"):
        file.unlink()
    with pytest.raises(qv.QvpsError, match="an earlier release"):
        result.event(0).compiled_circuits()

    manager = generate_preset_pass_manager(1, fake_device("manila"))
    result = qv.run(backend="fake:manila", pass_manager=manager, **options)
    with pytest.raises(qv.QvpsError, match="has no seed"):
        result.event(0).compiled_circuits()

    qv.run(backend="fake:manila", output="rehearsal", **options)
    info = json.loads(Path("rehearsal/run.json").read_text())
    info["versions"]["qiskit"] = "1.0"
    Path("rehearsal/run.json").write_text(json.dumps(info))
    with pytest.raises(qv.QvpsError, match="other package versions"):
        qv.load("rehearsal").event(0).compiled_circuits()


def test_a_merged_rehearsal_has_those_of_its_runs():
    options = {"backend": "fake:manila", "events": 2, "fold": True}
    runs = [qv.run(seed=seed, output=str(seed), **options) for seed in (1, 2)]
    merged = qv.merge(runs, output="both")
    assert merged.event(3).compiled_circuits() == runs[1].event(1).compiled_circuits()

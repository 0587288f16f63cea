"""Pass managers that schedule or decouple, on every kind of backend."""

import pickle

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Duration
from qiskit.circuit.classical import expr
from qiskit.circuit.library import RZGate, XGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import PassManager, TransformationPass, generate_preset_pass_manager, passes
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.transpiler.passes import scheduling as runtime_passes
from support.common import ALPHA, card, counts, long_case, p_value, reference
from support.ibm import PROFILE

import qvps_qiskit as qv
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.devices.compiling.calibration import Calibration
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.compiling.own_passes import OwnPasses
from qvps_qiskit.devices.noise.rehearsal import NoisyExecutor
from qvps_qiskit.devices.noise.snapshots import fake_device

pytestmark = pytest.mark.slow


class Pad(TransformationPass):
    """Puts a delay and two pulses before each measurement. Without ``seconds`` it is a stretch."""

    def __init__(self, seconds=None):
        super().__init__()
        self.seconds = seconds

    def run(self, dag):
        circuit = dag_to_circuit(dag)
        padded = circuit.copy_empty_like()
        for item in circuit.data:
            if item.name == "measure":
                if self.seconds is None:
                    padded.delay(padded.add_stretch(f"s{len(padded)}"), item.qubits)
                else:
                    padded.delay(self.seconds, item.qubits, unit="s")
                padded.x(item.qubits)
                padded.x(item.qubits)
            padded.append(item)
        return circuit_to_dag(padded)


def kingston():
    return fake_device("kingston")


def manager_with(*scheduling, **options):
    manager = generate_preset_pass_manager(2, kingston(), seed_transpiler=1, **options)
    if scheduling:
        manager.scheduling = PassManager(list(scheduling))
    return manager


def decoupling(sequence=None, **options):
    target = kingston().target
    sequence = sequence or [XGate(), XGate()]
    pad = passes.PadDynamicalDecoupling(dd_sequence=sequence, target=target, **options)
    return manager_with(passes.ALAPScheduleAnalysis(target=target), pad)


def runtime_decoupling():
    target = kingston().target
    # Without schedule_idle_qubits, this pass fails on a branch.
    pad = runtime_passes.PadDynamicalDecoupling(
        [XGate(), XGate()], target=target, schedule_idle_qubits=True
    )
    return manager_with(runtime_passes.ALAPScheduleAnalysis(target=target), pad)


MANAGERS = {
    "alap": lambda: manager_with(scheduling_method="alap"),
    "decoupling": decoupling,
    "runtime": runtime_decoupling,
    "stretch": lambda: manager_with(Pad()),
}
BACKENDS = {
    "rehearsal": lambda: "fake:kingston",
    "object": lambda: AerSimulator(target=kingston().target),
    "sampler": lambda: SamplerV2.from_backend(AerSimulator(target=kingston().target)),
    "ibm": lambda: PROFILE | {"job_fill": 0.9},
}
CASES = [(kind, True, backend) for kind in MANAGERS for backend in BACKENDS]
CASES += [("stretch", False, backend) for backend in BACKENDS]
CASES += [long_case("runtime", False, backend) for backend in BACKENDS]


def used(manager):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    manager.run(circuit)
    return manager


@pytest.mark.parametrize(("kind", "fold", "backend"), CASES)
def test_each_kind_runs_on_each_backend_even_after_use(request, kind, fold, backend):
    if backend == "ibm":
        server = request.getfixturevalue("server")
    options = {"events": 100 if fold else 30, "seed": 1, "fold": fold, "output": "run", "yes": True}
    chosen = BACKENDS[backend]()
    run = qv.run(backend=chosen, pass_manager=used(MANAGERS[kind]()), **options)
    assert p_value(counts(run), reference("paper")) > ALPHA
    circuit = run.event(0).compiled_circuits()[0]
    # In the paper's folded circuit no qubit waits, so a scheduler adds nothing to those in use.
    assert ("delay" in circuit.count_ops()) == (kind == "stretch" or not fold)
    assert bool(circuit.num_stretches) == (kind == "stretch" and backend in ("rehearsal", "ibm"))
    if backend == "ibm":
        assert any(sent.num_stretches for sent in server.jobs["job0"].circuits) == (
            kind == "stretch"
        )


@pytest.mark.parametrize("kind", MANAGERS)
def test_use_changes_no_fingerprint_and_workers_can_get_the_manager(kind):
    own = OwnPasses(used(MANAGERS[kind]()))
    assert own.fingerprint == OwnPasses(MANAGERS[kind]()).fingerprint
    used(own)
    used(pickle.loads(pickle.dumps(own)))


def test_other_pulses_or_spacings_are_another_pass_manager():
    managers = [
        decoupling(),
        decoupling(spacing=[0.5, 0.5, 0]),
        decoupling(sequence=[RZGate(1), RZGate(-1)]),
        decoupling(sequence=[RZGate(2), RZGate(-2)]),
    ]
    fingerprints = {choose_backend("fake:kingston", m).pass_manager_fingerprint for m in managers}
    assert len(fingerprints) == len(managers)


@pytest.mark.parametrize("kind", ["alap", "decoupling"])
def test_qiskits_schedulers_are_refused_for_dynamic_circuits(server, kind):
    for backend in ("fake:kingston", PROFILE):
        with pytest.raises(qv.QvpsError, match=r"cannot time a dynamic circuit.*fold=True"):
            qv.run(
                backend=backend,
                pass_manager=MANAGERS[kind](),
                events=5,
                seed=1,
                output="run",
                yes=True,
            )
    assert not server.jobs


@pytest.mark.parametrize("backend", ["fake:kingston", StatevectorSampler()], ids=["fake", "exact"])
def test_pulses_on_all_qubits_are_not_simulated(backend):
    manager = decoupling(skip_reset_qubits=False)
    run = qv.run(backend=backend, pass_manager=manager, events=100, seed=1, fold=True)
    assert run.event(0).compiled_circuits()[0].count_ops()["x"] > 200
    assert p_value(counts(run), reference("paper")) > ALPHA


@pytest.mark.parametrize("kind", ["alap", "decoupling"])
def test_padding_reaches_ibm_and_leaves_the_events_right(server, kind):
    options = {"backend": PROFILE, "events": 300, "seed": 1, "fold": True, "output": "run"}
    run = qv.run(card("three-flavors"), pass_manager=MANAGERS[kind](), yes=True, **options)
    gates = server.jobs["job0"].gates
    assert gates["delay"] > 0
    assert gates["x"] > 0 or kind == "alap"
    assert p_value(counts(run, 3), reference("three-flavors")) > ALPHA


@pytest.mark.parametrize("kind", ["decoupling", "stretch"])
def test_padded_circuits_can_be_mitigated(kind):
    options = {"backend": "fake:kingston", "events": 300, "seed": 1, "fold": True, "mitigate": True}
    run = qv.run(pass_manager=MANAGERS[kind](), **options)
    assert p_value(counts(run), reference("paper")) > ALPHA


@pytest.mark.parametrize("name", ["paper", "three-flavors"])
def test_scheduling_is_free_and_a_long_delay_is_not(name):
    def shot_seconds(manager):
        options = {"backend": "fake:kingston", "events": 200, "seed": 1, "fold": True}
        estimate = qv.estimate(card(name), pass_manager=manager, **options)
        return (estimate.qpu_seconds - 2 * estimate.jobs) / estimate.circuits

    plain = shot_seconds(manager_with())
    assert shot_seconds(MANAGERS["alap"]()) == pytest.approx(plain, rel=0.01)
    assert shot_seconds(manager_with(scheduling_method="asap")) == pytest.approx(plain, rel=0.01)
    assert shot_seconds(decoupling()) == pytest.approx(plain, rel=0.01)
    assert shot_seconds(manager_with(Pad(1e-3))) > plain + 0.99e-3


def test_a_stretch_fills_the_wait_for_a_measurement():
    target = kingston().target
    circuit = QuantumCircuit(2, 1)
    stretch = circuit.add_stretch("s")
    circuit.barrier()
    circuit.measure(1, 0)
    circuit.delay(stretch, 0)
    circuit.x(0)
    circuit.delay(expr.add(expr.mul(stretch, 3), Duration.dt(10)), 0)
    circuit.barrier()
    calibration = Calibration(target, 0.0, ("measure",))
    measurement = target["measure"][(1,)].duration
    quarter = ((measurement - target["x"][(0,)].duration) / target.dt - 10) / 4
    delays = calibration.without_stretches(circuit).get_instructions("delay")
    assert [delay.params[0] for delay in delays] == pytest.approx(
        [quarter, 3 * quarter + 10], abs=1
    )
    assert max(moment.end for moment in calibration.timeline(circuit)) == pytest.approx(measurement)


def test_a_qubit_decays_during_a_delay():
    compiler = Compiler(kingston(), 7e-7, native=True)
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(compiler.calibration.lifetimes(0).t1, 0, unit="s")
    circuit.measure_all()
    noisy, model = NoisyExecutor(compiler, frozenset({"idle"})).with_noise(circuit)
    result = AerSimulator(noise_model=model).run(noisy, shots=10_000, seed_simulator=1).result()
    assert result.get_counts()["1"] / 10_000 == pytest.approx(0.368, abs=0.02)


def test_a_poor_qubit_gets_one_warning():
    # At this level Qiskit takes the first qubits, if they are coupled.
    manager = generate_preset_pass_manager(1, kingston(), seed_transpiler=1)
    with pytest.warns(qv.QvpsWarning, match="qubit 1, with a readout error of 16.8%") as caught:
        qv.run(backend="fake:kingston", pass_manager=manager, events=20, seed=1)
    assert len(caught) == 1

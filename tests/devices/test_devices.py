from pathlib import Path

import numpy as np
import pytest
from qiskit import qpy
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from support.common import (
    ALPHA,
    ROOT,
    aligned,
    card,
    counts,
    first_cluster,
    long_case,
    p_value,
    qvps,
    reference,
    same_events,
    setup_of,
)

import qvps_qiskit as qv
from qvps_qiskit.backends.protocol import Round
from qvps_qiskit.backends.twin import NumpyExecutor
from qvps_qiskit.circuits.rules import JOB_BROADCAST, JOB_EXECUTIONS, broadcast_cost, violations
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.jobs.packing import pack
from qvps_qiskit.devices.noise.rehearsal import NoisyExecutor
from qvps_qiskit.devices.noise.snapshots import fake_device
from qvps_qiskit.schedules.exact import ExactSchedule
from qvps_qiskit.schedules.folding import fold, folds_of
from qvps_qiskit.schedules.grid import GridSchedule


@pytest.fixture(scope="module")
def compiler():
    return Compiler(fake_device("kingston"), 7e-7, native=True)


def plans_of(source, rows, steps=None):
    setup = setup_of(source)
    schedule = GridSchedule(setup.physics, steps) if steps else ExactSchedule(setup.physics)
    return schedule.plan(first_cluster(setup, rows), np.random.default_rng(0))


@pytest.mark.long
def test_the_rehearsal_of_the_papers_card_is_close_to_the_truth_and_shows_its_noise():
    run = qv.run(backend="fake:kingston", events=10_000, seed=1, workers=1)
    seen, truth = aligned(counts(run) / 10_000, reference("paper"))
    summary = run.summary()
    tally = run.info["tally"]
    assert np.abs(seen - truth).sum() / 2 < 0.04
    assert summary.to_dict()["total_variation"] == pytest.approx(
        np.abs(seen - truth).sum() / 2, abs=1e-4
    )
    assert p_value(counts(run), reference("paper")) < 1e-6
    assert tally["two_qubit_gates"] / tally["circuits"] <= 8
    assert 0.002 < summary.to_dict()["error_monitor"] < 0.02
    assert "noise model" in str(summary)
    assert "Error monitor" in str(summary)


@pytest.mark.parametrize(
    ("name", "steps"), [("entangled", None), ("three-flavors", 12), ("running-basis", 18)]
)
def test_compiled_circuits_without_noise_agree_with_numpy(compiler, name, steps):
    plans = plans_of(name, 1, steps)
    cells = []
    for backend, shots in ((NoisyExecutor(compiler, frozenset()), 1500), (NumpyExecutor(), 60_000)):
        (bits,) = backend.run(Round([plans], shots, 1))
        n = np.minimum((bits.emitted & plans.present[:, None]).sum(axis=(2, 3)), 3)
        index = bits.flavors @ 3 ** np.arange(plans.lines) * 4 + n
        cells.append(np.bincount(index.ravel(), minlength=36))
    assert p_value(*cells) > ALPHA
    circuit = compiler.compile(plans)[1].circuit
    assert compiler.broadcasts(plans)[0] == pytest.approx(broadcast_cost(circuit))


def test_waiting_relaxes_the_flavour_qubit_as_its_lifetime_says(compiler):
    """With equal couplings χ2 only waits, for the whole circuit, and decays at the rate 1/T₁."""
    plans = plans_of({"model": {"alpha0": [2, 2]}, "initial": {"partons": ["chi2"]}}, 1)
    compiled = compiler.compile(plans)[1]
    (readout,) = [m for m in compiled.circuit.data if m.clbits == (compiled.circuit.clbits[-1],)]
    t1 = compiler.calibration.lifetimes(compiled.circuit.find_bit(readout.qubits[0]).index)[0]
    steps = plans.count.sum()
    (bits,) = NoisyExecutor(compiler, frozenset({"idle"})).run(Round([plans], 10_000, 1))
    lost = 1 - bits.flavors.mean()
    least = 1 - np.exp(-(steps * 1.76e-6 + (steps - 1) * 7e-7) / t1)
    assert 0.85 * least < lost < 1.15 * (1 - np.exp(-compiled.seconds / t1))


def test_qubits_and_measurements_are_chosen_by_their_figures(compiler):
    calibration = compiler.calibration
    flavor, emitter = calibration.place(1, 1, [(0, 1)])
    assert calibration.lifetimes(flavor)[1] > np.percentile(
        [calibration.lifetimes(qubit)[1] for qubit in range(156)], 90
    )
    assert calibration.measurement(emitter, [flavor])[1] == "measure_2"
    assert calibration.measurement(0, [flavor])[1] == "measure"
    assert "reset" not in compiler.compile(plans_of("paper", 1))[1].circuit.count_ops()


def test_a_qubit_without_a_calibrated_lifetime_counts_as_the_worst(compiler):
    known = [qubit.t1 for qubit in compiler.calibration.target.qubit_properties]
    assert compiler.calibration.lifetimes(known.index(None))[0] == min(filter(None, known))


@pytest.mark.slow
def test_a_dry_run_writes_legal_jobs_and_can_be_followed_by_the_run(compiler):
    options = ("--backend", "fake:kingston", "--seed", 1, "--output", "run")
    result = qvps("run", "--events", 600, "--dry-run", *options)
    assert result.exit_code == 0
    jobs = []
    for path in sorted(Path("run/jobs").glob("*.qpy")):
        with path.open("rb") as stream:
            jobs.append(qpy.load(stream))
    assert len(jobs) == 2
    assert sum(map(len, jobs)) == 600
    for circuits in jobs:
        assert sum(map(broadcast_cost, circuits)) <= 0.9 * JOB_BROADCAST
        assert not any(
            c.parameters or [*violations(c, compiler.calibration.target)] for c in circuits
        )
    assert "dry run" in qvps("status", "run").output
    assert qvps("run", "--events", 10, *options).exit_code == 0


@pytest.mark.slow
def test_ten_thousand_events_are_priced_under_three_minutes():
    estimate = qv.estimate(events=10_000, seed=1)
    assert 2 * estimate.jobs < estimate.qpu_seconds < 180
    assert estimate.circuits > 10_000
    assert estimate.rounds > 1


def test_jobs_respect_the_limit_on_executions(compiler):
    jobs = pack(Round([plans_of("paper", 250)], 100_000, 0), compiler, 0.9)
    assert max(map(len, jobs)) * 100_000 <= 0.9 * JOB_EXECUTIONS
    assert sorted(np.concatenate(jobs)[:, 1]) == list(range(250))


def test_what_a_device_cannot_run_is_refused_beforehand():
    with pytest.raises(qv.QvpsError, match="no if_else"):
        qv.run(backend="fake:berlin", output="run")
    with pytest.raises(qv.QvpsError, match="Did you mean kingston"):
        qv.run(backend="fake:kingstn", output="run")
    assert not Path("run").exists()
    with pytest.raises(qv.QvpsError, match="No job can hold"):
        qv.estimate(steps=1500, events=2)
    with pytest.raises(qv.QvpsError, match="no if_else"):
        qv.run(backend=GenericBackendV2(4, seed=1))


@pytest.mark.slow
def test_any_qiskit_backend_with_branches_serves():
    run = qv.run(card("flip"), backend=AerSimulator(), events=400, seed=1)
    assert p_value(counts(run), reference("flip")) > ALPHA
    assert run.event(3).plans()
    device = GenericBackendV2(5, control_flow=True, seed=1)
    assert same_events(*(qv.run(backend=device, events=20, seed=1) for _ in range(2)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*showered again.*noise gave a flavour")
def test_a_flavour_that_noise_invents_is_counted_and_showered_again():
    run = qv.run(
        card("three-flavors"),
        backend="fake:kingston",
        steps=10,
        events=200,
        shots_per_plan=100,
        seed=1,
    )
    assert counts(run, 3).sum() == 200
    assert run.info["tally"]["misread"] > 0
    assert "noise gave a flavour" in str(run.summary())


@pytest.mark.parametrize("path", sorted((ROOT / "backends").glob("*.toml")), ids=lambda p: p.stem)
def test_the_shipped_profiles(path):
    backend = choose_backend(path)
    profile = backend.profile
    if backend.billed:
        assert profile.max_qpu_seconds
        assert profile.mode == "batch"
    else:
        assert len(qv.run(backend=path, events=5, seed=1)) == 5


def test_a_profile_without_a_backend_does_not_fall_back_on_one():
    Path("empty.toml").touch()
    with pytest.raises(qv.QvpsError, match="backend: this key is needed"):
        qv.run(backend="empty.toml")


def test_a_token_in_a_profile_is_refused_without_being_shown():
    for line in ('token = "hunter2"', "token = hunter2"):
        Path("bad.toml").write_text(f'backend = "ibm"\n{line}\n')
        result = qvps("run", "--backend", "bad.toml")
        assert result.exit_code == 2
        assert "hunter2" not in result.output


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["paper", "flip", "strong", "entangled", "running-basis", long_case("ghz")]
)
def test_ten_thousand_folded_events_take_one_round(name):
    source = ROOT / "examples" / "ghz.toml" if name == "ghz" else card(name)
    estimate = qv.estimate(source, events=10_000, seed=1, fold=True)
    assert estimate.rounds == 1
    assert not estimate.too_deep
    assert estimate.jobs <= (1 if name == "paper" else 2)
    if name == "paper":
        assert estimate.two_qubit_gates <= 1.3 * estimate.circuits
        assert 3 < estimate.qpu_seconds < 4


@pytest.mark.slow
def test_a_price_names_its_schedule_the_folded_one_and_circuits_that_are_too_deep():
    with pytest.warns(qv.QvpsWarning, match="too deep.*Use fold=True"):
        estimate = qv.estimate(card("three-flavors"), events=10_000, seed=1)
    assert estimate.schedule == "grid"
    assert estimate.steps == 39
    assert estimate.folded.jobs == 1
    assert all(words in str(estimate) for words in ("grid, 39 steps", "folded grid", "sample"))
    with pytest.warns(qv.QvpsWarning, match="too deep.*simulator"):
        qv.estimate({"model": {"g": np.diag(np.arange(8) / 4 + 1)}}, events=10, fold=True)


def test_folds_need_no_branches_and_the_time_between_shots_is_the_devices():
    untiled = {"backend": "fake:berlin", "tiles": 1}
    berlin = qv.estimate(backend=untiled, events=1000, seed=1, fold=True)
    assert berlin.qpu_seconds == pytest.approx(2 + 4e-3 * berlin.circuits, rel=0.01)
    for backend in ("fake:berlin", GenericBackendV2(4, seed=1), AerSimulator()):
        run = qv.run(card("entangled"), backend=backend, events=150, seed=1, fold=True)
        assert len(run) == 150
    assert p_value(counts(run), reference("entangled")) > ALPHA


@pytest.mark.parametrize("name", ["entangled", "three-flavors"])
def test_compiled_folds_without_noise_agree_with_numpy(compiler, name):
    setup = setup_of(name)
    cells = []
    cluster = first_cluster(setup, 2)
    folds = folds_of(
        setup.physics,
        cluster,
        fold(GridSchedule(setup.physics, 20), cluster, np.random.default_rng(0)),
    )
    for executor, shots in (
        (NoisyExecutor(compiler, frozenset()), 1500),
        (NumpyExecutor(), 60_000),
    ):
        (bits,) = executor.run(Round([folds], shots, 1))
        cells.append(
            np.bincount(
                (bits.flavors @ 6 ** np.arange(folds.lines) * 2 + [[0], [1]]).ravel(), minlength=72
            )
        )
    assert p_value(*cells) > ALPHA

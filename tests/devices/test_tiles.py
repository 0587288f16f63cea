"""Folded clusters side by side on a device."""

import copy
import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from qiskit.transpiler import InstructionProperties
from scipy import stats
from support.common import ALPHA, card, first_cluster, same_events, setup_of
from support.ibm import PROFILE, run

import qvps_qiskit as qv
from qvps_qiskit.backends.protocol import Executor, Round, Usage
from qvps_qiskit.backends.twin import NumpyExecutor
from qvps_qiskit.circuits import rules
from qvps_qiskit.circuits.tiled import TiledFolds
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.compiling.tile_compiler import TileCompiler
from qvps_qiskit.devices.jobs import packing
from qvps_qiskit.devices.noise.rehearsal import NoisyExecutor
from qvps_qiskit.devices.noise.snapshots import fake_device
from qvps_qiskit.devices.noise.tiling import TilingExecutor
from qvps_qiskit.schedules.folding import fold, folds_of
from qvps_qiskit.schedules.folds import FoldsReadLast
from qvps_qiskit.schedules.grid import GridSchedule


@pytest.fixture(scope="module")
def compiler():
    return Compiler(fake_device("kingston"), 7e-7, native=True)


def some_folds(name, count, read_last=False):
    setup = setup_of(name)
    cluster = first_cluster(setup, count)
    drawn = fold(GridSchedule(setup.physics, 20), cluster, np.random.default_rng(0))
    folds = folds_of(setup.physics, cluster, drawn)
    return FoldsReadLast(folds.state, folds.gauge_basis, **folds.arrays()) if read_last else folds


def qubits_of(circuit):
    return {qubit for _, qubits, _ in rules.walk(circuit) for qubit in qubits}


@pytest.mark.slow
def test_a_million_events_cost_seconds_and_a_small_run_keeps_the_best_qubits():
    options = {"seed": 1, "fold": True}
    large = qv.estimate(events=10**6, **options)
    assert large.qpu_seconds <= 25
    assert f"Up to {large.tiles} folded circuits" in str(large)
    untiled = {"backend": "fake:kingston", "tiles": 1}
    assert qv.estimate(events=10**6, backend=untiled, **options).qpu_seconds > 290
    assert qv.estimate(events=1000, **options).tiles == 1
    small = [qv.run(events=20, backend=name, **options) for name in ("fake:kingston", untiled)]
    assert same_events(*small)


@pytest.mark.parametrize("value", [0, -1, 2.5, True, "many", [2]])
def test_tiles_are_a_count_or_auto(value):
    with pytest.raises(qv.QvpsError, match='tiles: must be "auto" or a whole number'):
        qv.estimate(backend={"backend": "fake:kingston", "tiles": value})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "read_last"),
    [("paper", False), ("entangled", False), ("running-basis", True), ("three-flavors", False)],
)
def test_each_fold_gets_the_results_of_its_own_angles(compiler, name, read_last):
    """Five folds on three tiles, without noise, against NumPy."""
    folds = some_folds(name, 5, read_last)
    inner = NoisyExecutor(compiler, frozenset())
    work = Round([folds], 300, 1)
    (tiled,) = TilingExecutor(inner, Usage(tiles=3), lambda: compiler, 0.9).run(work)
    (exact,) = NumpyExecutor().run(replace(work, shots=20_000))
    tables = []
    for bits in (tiled, exact):
        cell = bits.flavors @ 6 ** np.arange(folds.lines) * 5 + np.arange(5)[:, None]
        tables.append(np.bincount(cell.ravel(), minlength=180))
    seen, expected = tables
    common = expected >= 400
    assert not seen[expected == 0].any()
    assert stats.chi2_contingency([seen[common], expected[common]]).pvalue > ALPHA
    assert inner.tally["circuits"] == 5


@pytest.mark.slow
@pytest.mark.parametrize(("device", "name"), [("kingston", "entangled"), ("sherbrooke", "paper")])
def test_tiles_share_no_qubit_and_are_legal_even_with_swaps_or_directed_gates(device, name):
    compiler = Compiler(fake_device(device), 7e-7, native=True)
    folds = some_folds(name, 30, read_last=True)
    batch = TiledFolds.of(folds, compiler.tiled.tiles(folds, 30))
    copies = compiler.tiled.copies(batch)
    used = [qubits_of(tile.circuit) for tile in copies.each]
    assert len(used) > 3
    assert len(qubits_of(copies.joined.circuit)) == sum(map(len, used))
    assert not list(rules.violations(copies.joined.circuit, compiler.calibration.target))


@pytest.mark.slow
def test_tiled_jobs_keep_the_limits(compiler, monkeypatch):
    monkeypatch.setattr(rules, "JOB_INSTRUCTIONS", 10_000)
    work = Round([some_folds("three-flavors", 200)], 1, 1)
    work = TilingExecutor(Executor(), Usage(tiles=4), lambda: compiler, 0.9).as_sent(work)
    packed = packing.pack(work, compiler, 0.9)
    assert len(packed) > 1
    assert sum(map(len, packed)) == 50
    for job in packed:
        ((circuit, sweep),), _ = packing.pubs_of(work, job, compiler)
        assert len(sweep) * rules.instruction_cost(circuit) <= 9_000


@pytest.mark.slow
def test_tiles_that_the_device_has_lost_are_replaced(compiler):
    folds = some_folds("paper", 4)
    batch = TiledFolds.of(folds, compiler.tiled.tiles(folds, 4))
    lost = int(batch.tiles.qubits[1, 0])
    device = copy.copy(fake_device("kingston"))
    device._target = copy.deepcopy(device.target)
    device.target["measure"][(lost,)] = InstructionProperties(error=0.3)
    worse = Compiler(device, 7e-7, native=True)
    assert lost in qubits_of(worse.compile(batch)[1].circuit)
    for pair in [pair for pair in device.target["cz"] if lost in pair]:
        del device.target["cz"][pair]
    target = type(device.target)(num_qubits=156, qubit_properties=device.target.qubit_properties)
    for name in set(device.target.operation_names) - {"if_else"}:
        target.add_instruction(device.target.operation_from_name(name), dict(device.target[name]))
    device._target = target
    with pytest.warns(qv.QvpsWarning, match="lost qubits"):
        _, compiled = Compiler(device, 7e-7, native=True).compile(batch)
    assert len(qubits_of(compiled.circuit) - {lost}) == 8


@pytest.mark.slow
def test_a_round_that_is_taken_up_again_keeps_its_tiles(server, monkeypatch):
    profile = PROFILE | {"tiles": 3, "job_fill": 0.9}
    whole = run(backend=profile, fold=True, output="whole")
    qv.submit(backend=profile, fold=True, events=30, seed=1, output="run", yes=True)
    monkeypatch.setattr(TileCompiler, "tiles", lambda *_: pytest.fail("tiles were chosen anew"))
    with pytest.warns(qv.QvpsWarning, match="began with tiles = 3"):
        resumed = run(backend=profile | {"tiles": 2}, fold=True)
    assert same_events(resumed, whole)
    assert len(qubits_of(server.jobs["job0"].circuits[0])) == 6
    assert qv.load("run").event(29).circuit().num_qubits >= 2


@pytest.mark.slow
def test_a_run_of_version_2_goes_on_without_tiles(server):
    options = {"fold": True, "seed": 1, "output": "run", "yes": True}
    qv.run(backend=PROFILE | {"tiles": 1}, events=4, **options)
    info = json.loads(Path("run/run.json").read_text())
    del info["tiles"], info["mitigate"], info["profile"]["tiles"]
    Path("run/run.json").write_text(json.dumps(info | {"format_version": 2, "begun_in_version": 2}))
    with pytest.warns(qv.QvpsWarning, match="began with tiles = 1"):
        qv.run(backend=PROFILE | {"tiles": 4}, events=20, **options)
    assert len(qubits_of(server.jobs["job1"].circuits[0])) == 2


@pytest.mark.slow
def test_a_tiled_rehearsal_with_one_shot_a_plan_is_near_the_truth():
    backend = {"backend": "fake:kingston", "tiles": 2}
    result = qv.run(backend=backend, events=2000, seed=1, fold=True)
    # Sampling alone gives 0.025, and folds that get each other's angles 0.3.
    assert result.summary().total_variation < 0.06


@pytest.mark.slow
def test_a_rehearsal_keeps_its_raw_bits():
    backend = {"backend": "fake:manila", "tiles": 2}
    result = qv.run(card("paper"), backend=backend, events=40, seed=1, fold=True, output="run")
    bits = np.load("run/rounds/00000-000/bits-0000.npz")["bits"]
    assert bits.shape == (20, 1, 4)
    # The likeliest outcome of a line is accepted by its emission bit.
    accepted = bits[:, 0, :2].ravel()
    plans = [result.event(number).plans()[0] for number in (0, 1, 39)]
    first_chosen = ["chosen" in plan.as_table().rows[0] for plan in plans]
    assert first_chosen == accepted[[0, 1, 39]].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0, 1, 2])
def test_tiles_have_the_gap_that_is_asked_for(gap):
    device = fake_device("kingston")
    compiler = Compiler(device, 7e-7, native=True, tile_gap=gap)
    tiles = compiler.tiled.tiles(some_folds("paper", 4), 100).qubits
    distance = device.coupling_map.distance_matrix
    nearest = min(distance[np.ix_(one, other)].min() for one, other in combinations(tiles, 2))
    assert nearest == gap + 1


@pytest.mark.slow
def test_the_profiles_gap_reaches_the_device(server):
    server.random_bits = True
    run(backend=PROFILE | {"tiles": 30, "tile_gap": 1}, fold=True)
    used = qubits_of(server.jobs["job0"].circuits[0])
    couplings = fake_device("kingston").coupling_map.get_edges()
    # Each qubit is coupled only to the other one of its tile.
    assert sum(used.issuperset(pair) for pair in couplings) == len(used) > 40


@pytest.mark.slow
def test_a_rehearsal_keeps_its_gap():
    options = {"events": 4, "seed": 1, "fold": True, "output": "run"}
    qv.run(backend="fake:manila", **options)
    with pytest.raises(qv.QvpsError, match="different tile_gap"):
        qv.run(backend={"backend": "fake:manila", "tile_gap": 1}, **options)
    with pytest.raises(qv.QvpsError, match="tile_gap: must be"):
        qv.estimate(backend={"backend": "fake:manila", "tile_gap": -1})

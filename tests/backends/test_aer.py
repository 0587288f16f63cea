"""Circuits on Aer against the reference tables, and against NumPy on the same plans."""

from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy import stats
from support.common import (
    ALPHA,
    aligned,
    card,
    counts,
    first_cluster,
    long_case,
    p_value,
    reference,
    same_events,
    setup_of,
)

import qvps_qiskit as qv
from qvps_qiskit.backends.aer import SEED_STRIDE, AerExecutor, run_template, simulator
from qvps_qiskit.backends.protocol import Round
from qvps_qiskit.backends.twin import NumpyExecutor
from qvps_qiskit.circuits.latched import latched
from qvps_qiskit.circuits.stitching import Style, stitch
from qvps_qiskit.schedules.exact import ExactSchedule
from qvps_qiskit.schedules.grid import GridSchedule


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "events"),
    [("paper", 10_000), ("flip", 2000), long_case("strong", 1000), ("entangled", 3000)],
)
def test_the_exact_schedule_gives_the_reference(name, events):
    run = qv.run(card(name), events=events, seed=1, workers=1)
    assert run.info["schedule"] == "exact"
    assert p_value(counts(run), reference(name)) > ALPHA
    assert run.info["tally"]["circuits"] > events
    assert "idle_ones" not in run.info["tally"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "flavors"), [long_case("running-basis", 2), ("three-flavors", 3)])
def test_the_grid_gives_the_reference_within_its_step_error(name, flavors):
    run = qv.run(card(name), events=1000, seed=1, workers=1)
    assert run.info["schedule"] == "grid"
    assert 0.003 < run.info["step_error"] <= 0.005
    assert "Step error" in str(run.summary())
    seen, truth = aligned(counts(run, flavors) / 1000, reference(name))
    assert (abs(seen - truth) <= run.info["step_error"] + 4 * np.sqrt(truth / 1000)).all()
    assert p_value(counts(run, flavors), reference(name)) > ALPHA


@pytest.mark.long
@pytest.mark.parametrize("steps", [None, 150])
def test_all_forms_of_a_circuit_read_the_same_bits_when_chance_is_removed(steps):
    """With acceptances of 0 or 1 only the conditions decide, also on bits beyond the 64th."""
    setup = setup_of({"model": {"g": [[0, 5], [5, 0]]}, "initial": {"partons": ["chi2"]}})
    rng = np.random.default_rng(2)
    schedule = GridSchedule(setup.physics, steps) if steps else ExactSchedule(setup.physics)
    plans = schedule.plan(first_cluster(setup, 4), rng)
    certain = rng.random((*plans.y.shape, 1)) < (0.1 if steps else 0.6)
    plans = replace(plans, amplitude=np.sign(plans.amplitude) * certain)
    expected = NumpyExecutor().execute(plans, 1, rng)
    assert expected.emitted.sum() > 4
    results = [run_template(simulator(), latched(plans), 1, rng)]
    for style in (Style(), Style(device=True, wait_in_mass_basis=True, flip_to_reset=True)):
        each = [stitch(plans.take(slice(i, i + 1)), style, template=True) for i in range(4)]
        read = [run_template(simulator(), template, 1, rng) for template in each]
        results.append([np.concatenate(column) for column in zip(*read, strict=True)])
    for emitted, flavors in results:
        assert (emitted & plans.present[:, None] == expected.emitted).all()
        assert (flavors == expected.flavors).all()


def random_model(flavors, turning):
    rng = np.random.default_rng(flavors)
    g = rng.normal(size=(flavors, flavors, 2)) @ [1, 1j]
    power = rng.random((flavors, flavors))
    g = (g + g.conj().T) / np.linalg.norm(g + g.conj().T, 2) * 4
    return {"g": g, "power": (power + power.T) / 2 if turning else 0.5}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flavors", "turning"), [(1, False), (2, True), (3, True), long_case(16, False)]
)
@pytest.mark.parametrize("pair", [False, True])
def test_aer_and_numpy_agree_on_the_same_plans(flavors, turning, pair):
    initial = {"partons": ["chi1bar"], "q2": 3}
    setup = setup_of({"model": random_model(flavors, turning), "initial": initial})
    cluster = first_cluster(setup, 2)
    rng = np.random.default_rng(3)
    if pair:
        state = setup.physics.pairs(np.array([2.0, 4.0]), np.array([0.3, 0.6]))
        cluster = replace(cluster, state=state, y=cluster.y * [1, 0.7])
    plans = GridSchedule(setup.physics, 14).plan(cluster, rng)
    cells = []
    for backend, shots in ((AerExecutor(), 600), (NumpyExecutor(), 40_000)):
        (bits,) = backend.run(Round([plans], shots, 5))
        n = np.minimum((bits.emitted & plans.present[:, None]).sum(axis=(2, 3)), 2)
        ends = bits.flavors[..., 0] * flavors + bits.flavors[..., -1]
        index = (ends * 3 + n) * 2 + np.arange(2)[:, None]
        cells.append(np.bincount(index.ravel(), minlength=6 * flavors**2))
    assert p_value(*cells) > ALPHA


@pytest.mark.parametrize("shots", [400, SEED_STRIDE + 400])
def test_plans_rounds_and_seeds_share_no_random_numbers(shots):
    setup = setup_of("paper")
    plans = ExactSchedule(setup.physics).plan(first_cluster(setup, 1), np.random.default_rng(0))
    twice = plans.take(np.array([0, 0]))
    streams = []
    for seed in (7, 8):
        for bits in AerExecutor().run(Round([twice, twice], shots, seed)):
            streams += list(bits.emitted[:, :, 0] @ 2 ** np.arange(plans.width))
    # Shared numbers would show as a long run of one stream's outcomes inside another's.
    runs = [{s[i : i + 60].tobytes() for i in range(shots - 60)} for s in streams]
    assert sum(map(len, runs)) == len(set().union(*runs))


@pytest.mark.long
def test_the_same_seed_gives_the_same_events_and_the_next_independent_ones():
    first, again, second = (qv.run(events=800, seed=seed) for seed in (7, 7, 8))
    assert same_events(first, again)
    a, b = (ak.to_numpy(run.events.n_splittings) for run in (first, second))
    for shift in (-1, 0, 1):
        assert stats.pearsonr(a, np.roll(b, shift)).pvalue > ALPHA


def test_aer_really_executes_dynamic_circuits(monkeypatch):
    seen = []
    real = AerSimulator.run

    def spy(self, circuits, **options):
        result = real(self, circuits, **options)
        seen.append((circuits[0].count_ops(), sum(r.shots for r in result.result().results)))
        return result

    monkeypatch.setattr(AerSimulator, "run", spy)
    run = qv.run(events=100, seed=1)
    assert sum(shots for _, shots in seen) == run.info["tally"]["circuits"]
    assert sum(n for ops, n in seen if {"if_else", "reset", "measure"} <= set(ops)) >= 100


def ghz(fermions):
    circuit = QuantumCircuit(fermions)
    circuit.h(0)
    for qubit in range(1, fermions):
        circuit.cx(qubit - 1, qubit)
    return {"initial": {"partons": ["chi"] * fermions, "circuit": circuit}}


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "events"), [long_case("aer:mps", 100), ("classical", 5000)])
def test_forty_fermions_in_a_ghz_state_keep_their_correlations(backend, events):
    run = qv.run(ghz(40), backend=backend, events=events, seed=1, workers=1)
    table = qv.predict(ghz(40), fermions=[0, 39]).probability
    spins = 3.0 - 2 * ak.to_numpy(run.events.final_flavors)
    pairs = (spins.sum(axis=1) ** 2 - 40) / (40 * 39)
    correlation = table.sum(axis=0) @ [1, -1, -1, 1]
    # Two fermions of a GHZ state have one flavour, which each line then keeps or changes.
    assert correlation == pytest.approx((1 - 2 * reference("paper")[:, 1].sum()) ** 2, abs=1e-3)
    assert stats.ttest_1samp(pairs, correlation).pvalue > ALPHA
    assert stats.ttest_1samp(spins.mean(axis=1), 0).pvalue > ALPHA
    mean = table.sum(axis=1) @ np.arange(len(table))
    assert stats.ttest_1samp(ak.to_numpy(run.events.n_splittings), mean).pvalue > ALPHA


def test_a_state_that_is_too_big_is_refused_with_what_to_use():
    with pytest.raises(qv.QvpsError, match=r"40, above the limit of 20.*aer:mps"):
        qv.run(ghz(40))
    with pytest.raises(qv.QvpsError, match=r"limit of 10.*schedule=.auto"):
        qv.run(ghz(40), schedule="stepwise")
    with pytest.raises(qv.QvpsError, match=r"with noise .* limit of 20.*aer:mps"):
        qv.run(ghz(11), backend="fake:kingston", events=2)
    nested = QuantumCircuit(20)
    nested.h(range(10))
    nested.cx(range(9, -1, -1), range(10, 20))
    nested.cx(range(9), range(1, 10))
    for backend in ("classical", "aer:mps"):
        with pytest.raises(qv.QvpsError, match=r"limit of 256.*backend=.ibm"):
            qv.run({"initial": {"partons": ["chi"] * 20, "circuit": nested}}, backend=backend)

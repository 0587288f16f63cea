import awkward as ak
import numpy as np
import pytest
from qiskit import qasm3
from qiskit_aer import AerSimulator
from scipy import stats
from support.common import (
    ALPHA,
    CARDS,
    DATA,
    ROOT,
    card,
    counts,
    final_total,
    first_cluster,
    long_cases,
    p_value,
    qvps,
    reference,
    setup_of,
)

import qvps_qiskit as qv
from qvps_qiskit.backends.aer import AerExecutor
from qvps_qiskit.backends.twin import NumpyExecutor
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.schedules.folding import fold, folds_of
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.shower import folded


@pytest.mark.slow
@pytest.mark.parametrize("name", long_cases(CARDS, "strong", "three-flavors"))
@pytest.mark.parametrize("backend", ["classical", "aer"])
def test_every_reference_card(name, backend):
    events = 3000 if name == "running-basis" else 10_000
    run = qv.run(card(name), backend=backend, fold=True, events=events, seed=1, workers=1)
    assert p_value(counts(run, 3 if name == "three-flavors" else 2), reference(name)) > ALPHA
    assert (run.info["step_error"] or 0) <= 0.001
    assert "further_rounds" not in run.info["tally"]
    assert run.info["tally"].get("circuits", 0) == run.info["tally"]["plans"] * (backend == "aer")


def random_model(flavors, turning, real):
    rng = np.random.default_rng(flavors)
    g = rng.normal(size=(flavors, flavors, 2)) @ [1, 0 if real else 1j]
    power = rng.random((flavors, flavors))
    g = (g + g.conj().T) / np.linalg.norm(g + g.conj().T, 2) * 4
    return {"g": g, "power": (power + power.T) / 2 if turning else 0.5}


@pytest.mark.parametrize(
    ("flavors", "turning", "real"),
    [
        (2, False, True),
        (2, True, False),
        (3, False, True),
        (3, True, False),
        (5, True, True),
        (5, False, False),
    ],
)
@pytest.mark.parametrize("pair", [False, True])
def test_the_circuit_makes_the_choice_that_its_rows_describe(flavors, turning, real, pair):
    state = np.random.default_rng(0).normal(size=(flavors, 2)) @ [1, 1j]
    initial = {"partons": ["chibar"], "state": state, "q2": 3}
    setup = setup_of({"model": random_model(flavors, turning, real), "initial": initial})
    cluster = first_cluster(setup, 2)
    rng = np.random.default_rng(3)
    if pair:
        pairs = setup.physics.pairs(np.array([2.0, 4.0]), np.array([0.3, 0.6]))
        cluster = Cluster(pairs, cluster.nodes, cluster.y * [1, 0.7])
    folds = folds_of(setup.physics, cluster, fold(GridSchedule(setup.physics, 14), cluster, rng))
    cells = []
    for executor, shots in ((AerExecutor(), 1000), (NumpyExecutor(), 50_000)):
        readings = executor.execute(folds, shots, rng).flavors
        index = (readings[..., 0] * 64 + readings[..., -1]) * 2 + np.arange(2)[:, None]
        cells.append(np.bincount(index.ravel(), minlength=2 * 64**2))
    assert p_value(*cells) > ALPHA


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "partons", "backend", "events"),
    [
        ({"g": 1.5 * np.eye(16) + 0.15 * np.ones((16, 16))}, ["chi3"], "aer", 2000),
        (random_model(4, False, False), ["chi2bar", "A"], "classical", 5000),
        ({"g": np.fliplr(np.eye(4)) * 3}, ["chi1"], "aer", 2000),
        ({"g": [[3]]}, ["chi1"], "aer", 2000),
        ({"alpha0": [0, 4]}, ["A", "chi2"], "aer", 3000),
    ],
)
def test_other_models_against_the_prediction(model, partons, backend, events):
    source = {"model": model, "initial": {"partons": partons, "q2": 10, "energy": 100}}
    run = qv.run(source, backend=backend, fold=True, events=events, seed=1, workers=1)
    table = qv.predict(source).probability
    assert p_value(counts(run, table.shape[1]), table) > ALPHA


@pytest.mark.long
def test_shots_share_plans_and_the_pairs_that_were_sent_ahead():
    initial = {"partons": ["chi1", "A"], "q2": 100, "energy": 100}
    source = {"model": {"alpha0": [2, 8]}, "initial": initial}
    run = qv.run(source, backend="classical", fold=True, events=40_000, shots_per_plan=2, seed=1)
    table = np.zeros((60, 2))
    for shot in (0, 1):
        events = run.events[shot::2]
        table[:] = 0
        np.add.at(
            table, (events.n_splittings.to_numpy(), events.final_flavors.to_numpy()[:, 0] - 1), 1
        )
        assert p_value(table, qv.predict(source).probability) > ALPHA


def test_pairs_that_are_too_many_to_send_ahead_take_further_rounds(monkeypatch):
    monkeypatch.setattr(folded, "MOST_PER_USED", 1.01)
    run = qv.run(card("strong"), backend="classical", fold=True, events=20_000, seed=1)
    assert p_value(counts(run), reference("strong")) > ALPHA
    assert "Further rounds, for pairs" in str(run.summary())


@pytest.mark.slow
def test_forty_entangled_fermions_keep_their_correlation():
    source = ROOT / "examples" / "ghz.toml"
    run = qv.run(source, backend="aer:mps", fold=True, events=100, seed=1, workers=1)
    spins = 3.0 - 2 * ak.to_numpy(run.events.final_flavors)
    pairs = (spins.sum(axis=1) ** 2 - 40) / (40 * 39)
    assert stats.ttest_1samp(pairs, (1 - 2 * reference("paper")[:, 1].sum()) ** 2).pvalue > ALPHA


def test_a_file_is_showered_and_an_event_is_drawn_with_its_histories():
    source = {"initial": {"lhe": DATA / "lhe" / "dark-clean.lhe"}}
    run = qv.run(source, fold=True, seed=1, output="run")
    assert np.abs(final_total(run.events).T - [200, 0, 0, 0]).max() < 1e-8
    circuit = run.event(0).circuit()
    text = qvps("draw", "run").output
    assert not {"if_else", "reset"} & set(circuit.count_ops())
    emitting = [p for p in run.events.particles[0] if p.status == 11 and p.pdg_id != 4900022]
    assert emitting
    assert all(f"z={p.split_z:.3f}" in text for p in emitting)
    assert "A folded plan of 3 outcomes" in repr(run.event(0).plans()[0])
    assert qvps("draw", "--fold", "--output", "line.qasm").exit_code == 0
    assert AerSimulator().run(qasm3.load("line.qasm"), shots=2).result().success
    assert qvps("draw", "--fold", "--output", "line.png").exit_code == 0


def test_what_has_no_plans_cannot_be_folded():
    with pytest.raises(qv.QvpsError, match="no schedule 'stepwise' with fold=True"):
        qv.run(schedule="stepwise", fold=True)
    with pytest.raises(qv.QvpsError, match="conventional shower"):
        qv.run({"model": {"interference": False}}, backend="classical", fold=True)

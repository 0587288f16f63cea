"""The test of interference against a dephased control, which must hold under any noise."""

import json

import numpy as np
import pytest
from qiskit import qpy
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from scipy import stats
from support.common import ALPHA, card, counts, p_value, qvps

import qvps_qiskit as qv
from qvps_qiskit.circuits.rules import walk

NUMPY = {"backend": "classical"}


def result_of(source, events, **options):
    run = qv.run(source, events=events, seed=1, **options)
    control = qv.run(source, events=events, seed=2, control=True, **options)
    return run.test_interference(control)


def with_noise(error):
    """Aer with the gates of a device, each followed by this error on its qubits."""
    noise = NoiseModel(basis_gates=["rz", "sx", "x", "cz"])
    noise.add_all_qubit_quantum_error(error, ["sx", "x"])
    noise.add_all_qubit_quantum_error(error.tensor(error), ["cz"])
    return AerSimulator(noise_model=noise)


def test_interference_is_found_without_noise():
    assert result_of(card("paper"), 5000, **NUMPY).p_value < 1e-9


def test_without_mixing_the_p_values_are_uniform():
    """The flavours of a diagonal coupling have nothing to interfere, even in a superposition."""
    source = {"model": {"g": [[2, 0], [0, 1]]}, "initial": {"partons": ["chi"], "state": [1, 1]}}
    found = []
    for seed in range(0, 120, 2):
        run = qv.run(source, events=600, seed=seed, shots_per_plan=2, **NUMPY)
        control = qv.run(
            source, events=1000, seed=seed + 1, shots_per_plan=2, control=True, **NUMPY
        )
        found.append(run.test_interference(control).p_value)
    assert stats.kstest(found, "uniform").pvalue > ALPHA


def test_the_statistic_is_pearsons():
    run = qv.run(card("flip"), events=3000, seed=1, **NUMPY)
    control = qv.run(card("flip"), events=2000, seed=2, control=True, **NUMPY)
    result = run.test_interference(control)
    tables = [counts(one)[:3].ravel() for one in (run, control)]
    common = np.array(tables)[:, np.sum(tables, axis=0) > 50]
    assert result.chi_squared >= stats.chi2_contingency(common).statistic * 0.99
    assert result.events == 3000
    assert result.control_events == 2000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "running-basis", "three-flavors"])
def test_aer_dephases_as_numpy_does(name):
    steps = None if name == "paper" else 30
    options = {"control": True, "steps": steps, "schedule": "grid" if steps else "exact"}
    on_aer = counts(qv.run(card(name), events=1000, seed=1, **options), 3)
    in_numpy = counts(qv.run(card(name), events=20_000, seed=2, backend="classical", **options), 3)
    assert p_value(on_aer, in_numpy + 1e-9) > ALPHA


@pytest.mark.slow
def test_the_control_has_the_gates_of_its_run():
    options = {"backend": "fake:kingston", "events": 1, "seed": 1}
    gates = []
    for control in (False, True):
        qv.estimate(control=control, output=f"run{control}", **options)
        with open(f"run{control}/jobs/job-0000.qpy", "rb") as file:
            (circuit,) = qpy.load(file)
        names = [item.name for item, _, _ in walk(circuit)]
        gates.append([name for name in names if name != "rz"])
    assert gates[0] == gates[1]


@pytest.mark.long
def test_interference_is_found_under_the_noise_of_a_device():
    assert result_of(card("paper"), 2000, backend="fake:kingston").p_value < ALPHA


@pytest.mark.long
@pytest.mark.parametrize("error", [depolarizing_error(1, 1), amplitude_damping_error(0.9)])
def test_none_is_found_on_a_backend_that_destroys_it(error):
    assert result_of(card("paper"), 1000, backend=with_noise(error)).p_value > ALPHA


def test_the_command_line_makes_and_uses_a_control():
    options = ["--backend", "classical", "--events", 3000, "--seed", 1]
    qvps("run", *options, "--output", "run")
    assert "This is a control run" in qvps("run", *options, "--control", "--output", "off").stdout
    assert "the flavour was coherent" in qvps("summary", "run", "--control", "off").stdout
    figures = json.loads(qvps("summary", "run", "--control", "off", "--json").stdout)
    assert figures["p_value"] < ALPHA
    assert "This is a control run" in qvps("export", "off", "off.hepmc").stderr
    assert "different --control" in qvps("run", *options, "--output", "off").stderr
    assert qvps("merge", "run", "off", "--output", "both").exit_code == 2


def test_runs_that_differ_in_more_are_refused():
    run = qv.run(events=100, seed=1, **NUMPY)
    with pytest.raises(qv.QvpsError, match="made with control=True"):
        run.test_interference(run)
    with pytest.raises(qv.QvpsError, match="different backend"):
        run.test_interference(qv.run(events=10, control=True))
    with pytest.raises(qv.QvpsError, match="dephases the steps of dynamic circuits"):
        qv.run(events=10, fold=True, control=True)
    with pytest.raises(qv.QvpsError, match="noisier than its run"):
        qv.run(card("three-flavors"), events=10, backend="fake:kingston", control=True)

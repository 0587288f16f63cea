"""Readout errors of dynamic circuits, undone by negated readings and signed weights."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from support.common import ALPHA, card, first_cluster, same_events, setup_of
from support.ibm import PROFILE, run

import qvps_qiskit as qv
from qvps_qiskit.backends.aer import run_template, simulator
from qvps_qiskit.circuits.stitching import Style, stitch
from qvps_qiskit.devices.noise.mitigation import ReadoutErrors
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.schedules.plans import live_steps

CONFUSION = np.array([[0.98, 0.02], [0.04, 0.96]])


def misreading(confusion=CONFUSION):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError(confusion))
    return noise


def test_the_factors_invert_the_errors():
    errors = ReadoutErrors(np.array([0.02, 0.04]), np.array(True), np.array([100, 100]))
    inverse = np.zeros((2, 2))
    for used, read in product((0, 1), repeat=2):
        inverse[used, read] = errors.inverse(np.array(read == 1), np.array(used != read))
    assert inverse @ CONFUSION.T == pytest.approx(np.eye(2))


@pytest.mark.parametrize("flip_to_reset", [False, True])
def test_negating_every_reading_undoes_a_device_that_always_lies(flip_to_reset):
    """Every condition and every X for a reset must then take the opposite of its bit."""
    setup = setup_of("strong")
    schedule = GridSchedule(setup.physics, 60)
    plan = schedule.plan(first_cluster(setup, 1), np.random.default_rng(1))
    style = Style(device=True, flip_to_reset=flip_to_reset)
    lying = simulator(noise_model=misreading([[0, 1], [1, 0]]))
    negated = stitch(replace(plan, negated=plan.present), style, template=False)
    read, _ = run_template(lying, negated, 300, np.random.default_rng(2))
    live = live_steps(plan, ~read)
    assert (live & ~read).sum() > 300
    assert not (~live & ~read).any()


@pytest.mark.long
def test_the_table_passes_only_if_it_is_mitigated():
    options = {"backend": AerSimulator(noise_model=misreading()), "seed": 1}
    figures = qv.run(card("paper"), events=20_000, mitigate=True, **options).summary().to_dict()
    assert figures["p_value"] > ALPHA
    assert figures["effective_events"] > 5000
    assert qv.run(card("paper"), events=2000, **options).summary().to_dict()["p_value"] < ALPHA


@pytest.mark.slow
def test_weighted_events_have_no_idle_ones_and_raw_ones_do():
    options = {"backend": AerSimulator(noise_model=misreading()), "seed": 1, "events": 1000}
    raw = qv.run(**options)
    assert raw.events.idle_ones.to_numpy().sum() == raw.info["tally"]["idle_ones"] > 30
    events = qv.run(mitigate=True, **options).events
    weighted = (events.weight * events.idle_ones).to_numpy()
    assert abs(weighted.sum()) < 3.3 * np.sqrt(weighted @ weighted)
    assert (events.mitigation.to_numpy() < 0).any()


@pytest.mark.slow
def test_a_rehearsal_is_priced_resumed_and_drawn():
    options = {"backend": "fake:kingston", "seed": 1, "events": 120}
    plain = qv.estimate(**options)
    assert qv.estimate(mitigate=True, **options).qpu_seconds > plain.qpu_seconds
    made = qv.run(mitigate=True, output="run", **options)
    assert made.info["tally"]["calibration_shots"] > 120
    assert same_events(made, qv.load("run"))
    notes = [note for circuit in made.circuits() for note in circuit.metadata["notes"]]
    assert any("Mitigation negates a reading" in note for note in notes)


@pytest.mark.slow
def test_a_sampler_and_a_simulator_without_noise_are_mitigated_too():
    sampler = BackendSamplerV2(backend=AerSimulator(noise_model=misreading()))
    weights = qv.run(backend=sampler, events=30, seed=1, mitigate=True).events.weight.to_numpy()
    assert (weights != 1).all()
    assert (qv.run(events=30, seed=1, mitigate=True).events.weight.to_numpy() == 1).all()


@pytest.mark.slow
def test_every_job_has_its_own_calibration_rows(server):
    made = run(events=40, mitigate=True, backend=PROFILE | {"job_fill": 0.04})
    first_round = [job for job in made.info["jobs"] if job["round"] == "00000-000"]
    assert len(first_round) > 1
    assert all(job["circuits"] > 256 for job in made.info["jobs"])
    assert qv.load("run").event(0).plans()

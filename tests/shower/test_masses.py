"""Masses in the rates, and the factor on the scale."""

import awkward as ak
import numpy as np
import pytest
from support.common import (
    ALPHA,
    MASSIVE_CARDS,
    card,
    counts,
    largest_difference,
    long_cases,
    minkowski,
    momenta,
    p_value,
    reference,
)

import qvps_qiskit as qv

MASSIVE = {"alpha0": [2, 8], "massive": True, "fermion_mass": [0.95, 1.0], "boson_mass": 0.4}


def table(run):
    return counts(run, run.summary(fermions=[0]).probability.shape[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", long_cases(MASSIVE_CARDS, "massive-three"))
def test_the_prediction_and_the_classical_engine_give_the_reference(name):
    assert largest_difference(qv.predict(card(name)).probability, reference(name)) < 1e-4
    run = qv.run(card(name), backend="classical", events=200_000, seed=1)
    assert p_value(table(run), reference(name)) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize("name", long_cases(MASSIVE_CARDS, "massive-three", "scale-half"))
@pytest.mark.parametrize("fold", [False, True])
def test_aer_gives_the_reference(name, fold):
    events = 2000 if name != "massive-three" else 500 if fold else 100
    run = qv.run(card(name), fold=fold, events=events, seed=1, workers=1)
    assert p_value(table(run), reference(name)) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["grid", "stepwise"])
def test_the_schedules_with_steps_give_the_reference(schedule):
    run = qv.run(card("massive"), backend="classical", schedule=schedule, events=10_000, seed=1)
    assert p_value(counts(run), reference("massive")) > ALPHA


def test_the_step_error_is_that_of_a_coarse_grid():
    run = qv.run(card("massive"), backend="classical", steps=12, events=200_000, seed=1)
    bias = (counts(run) / 200_000)[:5] - reference("massive")[:5]
    largest = max(np.abs(part).max() for part in (bias, bias.sum(axis=0), bias.sum(axis=1)))
    assert run.info["step_error"] == pytest.approx(largest, abs=0.003)
    assert largest > 0.006


def test_without_interference_and_with_bosons_near_the_pair_threshold():
    model = MASSIVE | {"boson_mass": 1.89, "interference": False}
    source = {"model": model, "initial": {"partons": ["chi1", "A"], "q2": 2500, "energy": 1000}}
    run = qv.run(source, backend="classical", events=100_000, seed=1)
    assert p_value(counts(run), qv.predict(source).probability) > ALPHA


@pytest.mark.parametrize("mass", [0, 1e-4])
def test_as_the_masses_go_to_zero_the_massless_table_returns(mass):
    source = {"model": {"massive": True, "fermion_mass": mass, "boson_mass": mass}}
    assert largest_difference(qv.predict(source).probability, reference("paper")) < 1e-4
    run = qv.run(source, backend="classical", events=50_000, seed=1)
    assert p_value(counts(run), reference("paper")) > ALPHA
    assert (qv.predict(source).paper_p2 is None) == bool(mass)


def splittings(model, **options):
    source = {"model": model, "initial": {"q2": 2500}}
    particles = qv.run(
        source, **{"backend": "classical", "events": 20_000, "seed": 1} | options
    ).events.particles
    first = particles[:, 1::2]
    return [ak.flatten(part) for part in (particles[first.parent], first, particles[:, 2::2])]


@pytest.mark.parametrize("options", [{}, {"backend": "aer", "fold": True, "events": 300}])
def test_the_momenta_have_the_transverse_momentum_and_the_masses_of_the_kernels(options):
    parent, first, second = splittings(MASSIVE, **options)
    t = parent.q2.to_numpy()
    z = parent.split_z.to_numpy()
    a = momenta(first)
    b = momenta(second)
    assert (a[0] + a[3]) / (a + b)[[0, 3]].sum(axis=0) == pytest.approx(z, rel=1e-9)
    boson = parent.pdg_id.to_numpy() == 4900022
    # A line counts with the mass in which it ends, and its id is that of its end.
    mass2 = [np.where(abs(one.pdg_id) == 4900101, 0.95**2, 1.0) for one in (first, second)]
    of_pair = z * (1 - z) * 0.4**2 - (1 - z) * mass2[0] - z * mass2[1]
    masses = np.where(boson, of_pair, -((1 - z) ** 2) * mass2[0] - z * 0.4**2)
    kt2 = (z * (1 - z)) ** 2 * t + masses
    kick = (a - z * (a + b))[1:3]
    assert boson.any()
    assert np.hypot(*kick)[kt2 > 0] == pytest.approx(np.sqrt(kt2[kt2 > 0]), rel=1e-7)
    assert (np.hypot(*kick)[kt2 <= 0] < 1e-9).all()
    assert np.mean(kt2 <= 0) < 0.01
    final = first[first.status == 1]
    own = np.where(abs(final.pdg_id) == 4900101, 0.95, 1.0)
    assert minkowski(momenta(final), momenta(final)) == pytest.approx(own**2, rel=1e-7)


def test_there_is_a_dead_cone():
    """Soft photons follow θ²/(θ² + θ₀²)² dθ² with θ₀ = m/E, which leaves the core empty."""

    def shares(massive):
        model = {
            "g": [[0.5]],
            "power": 0,
            "lambda_d": 0.01,
            "massive": massive,
            "fermion_mass": 5 * massive,
        }
        parent, _, photon = splittings(model, events=300_000)
        soft = (parent.split_z > 0.95) & (parent.split_z < 0.99) & (parent.parent < 0)
        angle = (photon.pt / photon.pz)[soft].to_numpy() / (5 / 50)
        return [np.mean(angle < edge) / np.mean(angle < 5) for edge in (0.3, 1)]

    def area(edge):
        return np.log1p(edge**2) + 1 / (1 + edge**2) - 1

    # Recoil and the Sudakov factor move this by some percent.
    assert shares(True) == pytest.approx(
        [area(0.3) / area(5), area(1) / area(5)], rel=0.15, abs=0.001
    )
    assert shares(False)[0] > 0.1


def test_no_photon_appears_below_its_threshold():
    model = {"alpha0": [8, 8], "massive": True, "fermion_mass": 6, "boson_mass": 10}
    z = np.linspace(0.01, 0.99, 9999)
    least = (36 / z**2 + 100 / (z * (1 - z) ** 2)).min()
    parent = splittings(model)[0]
    assert least < ak.min(parent[parent.pdg_id != 4900022].q2) < 1.05 * least
    below = {"model": model, "initial": {"q2": 0.99 * least}}
    for options in (
        {"backend": "classical"},
        {},
        {"fold": True},
        {"schedule": "grid"},
        {"schedule": "stepwise"},
    ):
        with pytest.warns(qv.QvpsWarning, match="Nothing can split.*model.boson_mass"):
            assert counts(qv.run(below, events=20, **options)).tolist() == [[20, 0]]


@pytest.mark.parametrize(
    ("model", "massive"),
    [
        ({}, False),
        ({"fermion_mass": [0, 0.1]}, True),
        ({"boson_mass": 0.1}, True),
        ({"yukawa": [[1]], "scalar_mass": 0.1}, True),
        ({"fermion_mass": 1, "massive": False}, False),
    ],
    ids=str,
)
def test_masses_enter_the_rates_unless_the_card_says_otherwise(model, massive):
    run = qv.run({"model": model}, backend="classical", events=1)
    assert run.info["card"]["model"]["massive"] is massive


def unequal_masses(boson_mass, **keys):
    return {"massive": True, "fermion_mass": [1, 1.1], "boson_mass": boson_mass, **keys}


@pytest.mark.parametrize(
    ("boson_mass", "keys"),
    [
        (2.05, {"g": [[0, 1], [1, 1]]}),
        (2.15, {"alpha0": [0, 1], "basis": [[1, 0], [0, 1]]}),
        (5, {"g": [[0, 0], [0, 0]], "colors": 3, "lambda_c": 0.5}),
    ],
)
def test_a_pair_without_a_coupling_may_be_lighter_than_the_boson(boson_mass, keys):
    card = {"model": unequal_masses(boson_mass, **keys), "initial": {"q2": 2500}}
    assert len(qv.run(card, backend="classical", events=20, seed=1)) == 20


def test_a_pair_that_is_lighter_than_the_boson_comes_from_no_splitting():
    model = unequal_masses(2.15, g=[[3, 3], [3, 3]], power=0, interference=False)
    initial = {"partons": ["A"], "q2": 1e4}
    run = qv.run({"model": model, "initial": initial}, backend="classical", events=2000, seed=1)
    particles = run.events.particles[run.events.n_splittings == 1]
    assert len(particles) > 100
    assert set(map(tuple, particles.pdg_id.tolist())) == {(4900022, 4900102, -4900102)}

"""A mass for each flavour in the rates, with photons and with gluons."""

import json

import awkward as ak
import numpy as np
import pytest
from support.common import (
    ALPHA,
    DATA,
    card,
    counts,
    largest_difference,
    long_case,
    p_value,
    reference,
    setup_of,
)

import qvps_qiskit as qv
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.schedules.step_operators import ComputedSteps

CARDS = ["mass-matrix", "color-two-loops"]
CLASSICAL = {"backend": "classical", "seed": 1}
QUARKS = {
    "colors": 3,
    "flavors": 3,
    "lambda_c": 0.3,
    "kt_min": 0.6,
    "massive": True,
    "fermion_mass": [0.3, 1.5, 4.8],
}


def gluons_of(run):
    return np.bincount(run.events.n_color_splittings.to_numpy())


def gluon_reference():
    text = (DATA / "reference" / "color-two-loops.json").read_text()
    return np.array(json.loads(text)["color_splittings"])


@pytest.mark.slow
@pytest.mark.parametrize("name", CARDS)
def test_the_prediction_gives_the_reference(name):
    prediction = qv.predict(card(name))
    assert largest_difference(prediction.probability, reference(name)) < 1e-4
    if prediction.color_splittings is not None:
        assert largest_difference(prediction.color_splittings, gluon_reference()) < 1e-4


@pytest.mark.parametrize("events", [50_000, long_case(1_000_000)])
@pytest.mark.parametrize("name", [*CARDS, "massive-three"])
def test_the_classical_engine_gives_the_reference(name, events):
    run = qv.run(card(name), events=events, **CLASSICAL)
    assert p_value(counts(run, reference(name).shape[1]), reference(name)) > ALPHA
    if name == "color-two-loops":
        assert p_value(gluons_of(run), gluon_reference()) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("mass-matrix", {"fold": True, "events": 3000}),
        ("color-two-loops", {"fold": True, "events": 3000}),
        long_case("mass-matrix", {"events": 400}),
        long_case("color-two-loops", {"events": 400}),
        long_case("mass-matrix", {"backend": "classical", "schedule": "stepwise", "events": 5000}),
    ],
    ids=str,
)
def test_circuits_give_the_reference(name, options):
    run = qv.run(card(name), seed=1, workers=1, **options)
    assert p_value(counts(run), reference(name)) > ALPHA


@pytest.mark.slow
def test_the_step_error_is_that_of_a_coarse_grid():
    run = qv.run(card("mass-matrix"), steps=14, events=200_000, **CLASSICAL)
    bias = (counts(run) / len(run))[:6] - reference("mass-matrix")[:6]
    largest = max(np.abs(part).max() for part in (bias, bias.sum(axis=0), bias.sum(axis=1)))
    assert run.info["step_error"] == pytest.approx(largest, abs=0.003)
    assert largest > 0.006


@pytest.mark.parametrize("steps", [14, 300])
def test_a_folded_step_accepts_or_rejects_with_certainty(steps):
    physics = setup_of("mass-matrix").physics
    heights = np.full(20, physics.top)
    candidates = GridSchedule(physics, steps).candidates(heights, np.random.default_rng(1))
    operators = ComputedSteps(physics)
    rejection = np.eye(2) - np.moveaxis(operators.loss(candidates, slice(None)), -1, 0)
    emission = np.moveaxis(operators.emission(candidates, slice(None)), -1, 0)
    assert np.abs(rejection @ rejection + emission @ emission - np.eye(2)).max() < 1e-13


def test_with_equal_masses_the_heaviest_serves_all():
    equal = qv.Card.load(card("massive-three")).replace(model={"fermion_mass": [0.25] * 3})
    run = qv.run(equal, events=50_000, **CLASSICAL)
    assert p_value(counts(run, 3), reference("massive-three-heaviest")) > ALPHA


def test_an_uncoupled_heavy_flavour_leaves_a_light_one_as_it_is():
    model = {"massive": True, "boson_mass": 0.3}
    initial = {"q2": 1e4}
    alone = {"model": model | {"g": [[5]], "fermion_mass": 0.5}, "initial": initial}
    beside = {
        "model": model | {"g": [[5, 0], [0, 0]], "fermion_mass": [0.5, 40]},
        "initial": initial,
    }
    expected = qv.predict(alone).splittings
    assert qv.predict(beside).splittings == pytest.approx(expected, abs=1e-9)
    run = qv.run(beside, events=50_000, **CLASSICAL)
    assert p_value(np.bincount(run.events.n_splittings.to_numpy()), expected) > ALPHA


@pytest.mark.parametrize("options", [{}, {"fold": True}], ids=str)
@pytest.mark.parametrize("flavor", [1, 3])
def test_each_quark_radiates_by_its_own_mass(flavor, options):
    source = {"model": QUARKS, "initial": {"partons": [f"chi{flavor}"], "q2": 900, "energy": 30}}
    run = qv.run(source, events=3000 if options else 30_000, **CLASSICAL | options)
    prediction = qv.predict(source).color_splittings
    assert p_value(gluons_of(run), prediction) > ALPHA

    # Whether it radiates at all depends on no other flavour's mass.
    alike = source | {"model": QUARKS | {"fermion_mass": QUARKS["fermion_mass"][flavor - 1]}}
    assert prediction[0] == pytest.approx(qv.predict(alike).color_splittings[0], abs=1e-4)


def test_a_line_takes_the_transverse_momentum_of_the_mass_in_which_it_ends():
    events = qv.run(card("mass-matrix"), events=2000, **CLASSICAL).events
    once = events[events.n_splittings == 1].particles
    parent = once[:, 0]
    fermion = once[:, 1]
    z = parent.split_z
    assert set(fermion.pdg_id.tolist()) == {4900101, 4900102}
    expected = z * (1 - z) * parent.q2 + fermion.mass2
    assert ak.all(abs(parent.mass2 / expected - 1) < 1e-6)


@pytest.mark.parametrize("interference", [True, False])
def test_the_likelihood_reweights_gluons_and_photons(interference):
    nominal = qv.Card.load(card("color-two-loops")).replace(model={"interference": interference})
    keys = {"alpha_c": 0.15, "g": [[2.2, 1.2], [1.2, -1.1]], "scale": 0.7}
    run = qv.run(nominal.replace(variations={"other": keys}), events=40_000, **CLASSICAL)
    factors = run.events.variations.other.to_numpy()
    prediction = qv.predict(nominal.replace(model=keys))
    gluons = prediction.color_splittings @ np.arange(len(prediction.color_splittings))
    expected = {"n_splittings": prediction.mean, "n_color_splittings": gluons}
    for column, mean in expected.items():
        values = factors * run.events[column].to_numpy()
        assert abs(values.mean() - mean) < 3.3 * values.std() / len(run) ** 0.5


def test_the_exact_schedule_names_the_masses():
    with pytest.raises(qv.QvpsError, match="unequal masses"):
        qv.run(card("mass-matrix"), schedule="exact")

"""The scalar, the longitudinal photon and the heavy photon, against tables of a separate solver."""

import awkward as ak
import numpy as np
import pytest
from support.common import (
    ALPHA,
    card,
    counts,
    largest_difference,
    long_case,
    p_value,
    reference,
)

import qvps_qiskit as qv

CARDS = ["longitudinal", "yukawa", "heavy-photon"]
CLASSICAL = {"backend": "classical", "seed": 1}
PHOTON = 4900022
SCALAR = 4900025
PAIR = {"partons": ["chi1", "chi2bar"], "energy": 50, "q2": "coherent"}
EVERYTHING = {
    "g": [[2, "1+1j"], ["1-1j", -1]],
    "yukawa": [[2, 1.5], [1.5, -1]],
    "fermion_mass": [0.5, 1.1],
    "boson_mass": 0.4,
    "scalar_mass": 1.3,
    "lambda_d": 0.3,
}
GLUONS = {"colors": 2, "alpha_c": 0.15, "loops": 0, "kt_min": 2, "scalar_mass": 0.8}


@pytest.mark.slow
@pytest.mark.parametrize("name", CARDS)
def test_the_prediction_gives_the_reference(name):
    assert largest_difference(qv.predict(card(name)).probability, reference(name)) < 2e-4


@pytest.mark.parametrize("events", [50_000, long_case(1_000_000)])
@pytest.mark.parametrize("name", CARDS)
def test_the_classical_engine_gives_the_reference(name, events):
    run = qv.run(card(name), events=events, **CLASSICAL)
    assert p_value(counts(run), reference(name)) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"fold": True, "events": 3000}, long_case({"events": 400})])
@pytest.mark.parametrize("name", CARDS)
def test_circuits_give_the_reference(name, options):
    run = qv.run(card(name), backend="aer", seed=1, **options)
    assert p_value(counts(run), reference(name)) > ALPHA


@pytest.mark.parametrize(
    "model",
    [
        {"yukawa": [[3, 2], [2, -1]]},
        {"yukawa": [[3, 0], [0, 2]], "fermion_mass": [0.3, 2], "scalar_mass": 0.5},
        long_case(EVERYTHING),
        long_case(EVERYTHING | {"interference": False}),
        long_case(EVERYTHING | GLUONS),
    ],
    ids=["massless", "diagonal", "all", "conventional", "gluons"],
)
def test_events_follow_the_prediction(model):
    keys = {"model": model, "initial": PAIR}
    run = qv.run(keys, events=50_000, **CLASSICAL)
    assert p_value(counts(run), qv.predict(keys).probability) > ALPHA


def test_a_massless_scalar_has_the_textbook_rate_and_no_photon():
    """With P = (1 − z)/2, the z limits leave (1 − 2Λ/q̃)/4 for each unit of ln q̃²."""
    keys = {"model": {"yukawa": [[3.0]], "lambda_d": 1}, "initial": {"q2": 1e4}}
    exponent = 9 / (8 * np.pi**2) * (np.log(2500) - 2 * (1 - 0.02)) / 4
    assert qv.predict(keys).probability[0, 0] == pytest.approx(np.exp(-exponent), abs=1e-5)
    ids = set(ak.flatten(qv.run(keys, events=500, **CLASSICAL).events.particles.pdg_id).tolist())
    assert SCALAR in ids
    assert PHOTON not in ids


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [{"longitudinal": False}, {"yukawa": [[1.5, 1.5], [1.5, -2]]}, {"g": [[2, 0], [0, -1]]}],
    ids=str,
)
def test_weights_give_the_prediction_of_a_variation(change):
    keys = {"model": EVERYTHING, "initial": {"q2": 2500}}
    run = qv.run(keys | {"variations": {"other": change}}, events=100_000, **CLASSICAL)
    events = run.reweighted("other").events
    wanted = qv.predict(keys | {"model": EVERYTHING | change}).probability
    for n, flavor in np.ndindex(3, 2):
        chosen = (events.n_splittings == n) & (events.final_flavors[:, 0] == flavor + 1)
        weights = ak.to_numpy(events.weight * chosen)
        error = weights.std() / len(weights) ** 0.5
        assert weights.mean() == pytest.approx(wanted[n, flavor], abs=4 * error + 1e-5)


@pytest.mark.long
def test_sixteen_unequal_masses_have_more_kernels_than_a_byte_can_number():
    model = {"yukawa": np.full((16, 16), 0.5), "fermion_mass": np.linspace(1, 2, 16).tolist()}
    run = qv.run(
        {"model": model | {"pairs": False}, "initial": {"q2": 1e4}}, events=300, **CLASSICAL
    )
    assert len(set(run.events.final_flavors[:, 0].tolist())) > 8


def test_a_longitudinal_photon_is_a_photon_of_helicity_0():
    keys = {"model": EVERYTHING | {"pairs": False}, "initial": PAIR}
    run = qv.run(keys, events=3000, **CLASSICAL)
    particles = run.events.particles
    longitudinal = particles[particles.spin == 0]
    assert set(ak.flatten(longitudinal.pdg_id).tolist()) == {PHOTON}
    assert ak.flatten(longitudinal.mass).to_numpy() == pytest.approx(0.4, rel=1e-6)
    assert ak.sum(particles[particles.status == 1].energy, axis=1).to_numpy() == pytest.approx(100)

    run.export("out.lhe")
    with open("out.lhe") as file:
        rows = [row for row in map(str.split, file) if len(row) == 13 and row[0] == str(PHOTON)]
    assert sum(float(row[-1]) == 0 for row in rows) == ak.count(longitudinal.spin) > 100


@pytest.mark.parametrize(
    "change",
    [{"longitudinal": False}, {"massive": False}, {"boson_mass": 0}, {"g": [[1, 0], [0, 2]]}],
    ids=str,
)
def test_without_a_mass_or_a_mixing_there_is_no_longitudinal_photon(change):
    run = qv.run({"model": EVERYTHING | change}, events=10, **CLASSICAL)
    assert "spin" not in run.events.particles.fields


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": {"scalar_mass": 1}}, "scalar_mass: needs model.yukawa"),
        ({"particles": {"scalar_ctau": 1}}, "scalar_ctau: needs model.yukawa"),
        ({"model": {"yukawa": [[1, 2], [0, 1]]}}, "yukawa: must be Hermitian"),
        ({"model": {"yukawa": [[1]], "alpha0": [1, 2]}}, "yukawa: must be a 2×2"),
        ({"model": {"yukawa": [[4]]}}, "yukawa: is not perturbative"),
        ({"model": {"yukawa": [[1]]}, "particles": {"scalar_id": PHOTON}}, "scalar_id"),
        (
            {"model": {"yukawa": [[1]]}, "particles": {"scalar_decays": [[1, 13, -13]]}},
            "scalar_mass",
        ),
        ({"variations": {"more": {"yukawa": [[1, 0], [0, 1]], "alpha0": [1, 2]}}}, "a scalar"),
        ({"model": EVERYTHING, "variations": {"more": {"scalar_mass": 1}}}, "cannot change a mass"),
        (
            {
                "model": EVERYTHING | {"longitudinal": False},
                "variations": {"more": {"longitudinal": True}},
            },
            "without longitudinal photons",
        ),
    ],
)
def test_a_card_that_cannot_be_is_refused(keys, message):
    with pytest.raises(qv.QvpsError, match=message):
        qv.run(keys, events=1, **CLASSICAL)


def test_a_lagrangian_that_is_not_perturbative_is_refused_with_a_cure_that_works():
    strong = qv.Card.load(card("mass-matrix")).replace(model={"longitudinal": True})
    with pytest.raises(qv.QvpsError, match=r"χ₁ to χ₂ with \|Y\|² = 37.*above 0.687 GeV.*alpha_d"):
        qv.run(strong, events=1, **CLASSICAL)
    assert len(qv.run(strong.replace(model={"boson_mass": 0.687}), events=1, **CLASSICAL)) == 1


def test_a_plan_of_ones_own_candidates_says_which_bosons_it_lacks():
    with pytest.warns(qv.QvpsWarning, match="no longitudinal photons or scalars"):
        qv.Plan({"model": EVERYTHING}, candidates=[(0, 80, 0.6)], ratio=0.5)

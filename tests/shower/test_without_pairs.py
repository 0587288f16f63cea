"""`model.pairs = false`: photons and gluons never split into fermions."""

import awkward as ak
import numpy as np
import pytest
from scipy import integrate
from support.common import ALPHA, counts, p_value

import qvps_qiskit as qv

MODEL = {"g": [[3.0, 1.5], [1.5, 1.0]], "power": 0, "lambda_d": 0.5, "pairs": False}
COLORS = {"colors": 3, "lambda_c": 1.0, "kt_min": 2.0}
INITIAL = {"partons": ["chi1"], "q2": 400.0, "energy": 200.0}
WAYS = {
    "classical": {"backend": "classical", "events": 20_000},
    "stepwise": {"backend": "classical", "events": 2000, "schedule": "stepwise", "steps": 400},
    "dynamic": {"backend": "aer", "events": 600},
    "folded": {"backend": "aer", "events": 600, "fold": True},
    "grid": {"backend": "classical", "events": 4000, "schedule": "grid"},
}


def final_fermions(run):
    particles = run.events.particles
    is_fermion = (abs(particles.pdg_id) > 4900100) & (particles.status == 1)
    return ak.to_numpy(ak.sum(is_fermion, axis=1))


@pytest.mark.parametrize("way", WAYS)
def test_no_pair_is_made_and_the_events_follow_the_prediction(way):
    card = {"model": MODEL, "initial": INITIAL}
    run = qv.run(card, seed=1, **WAYS[way])
    assert (final_fermions(run) == 1).all()
    assert p_value(counts(run), qv.predict(card).probability) > ALPHA


@pytest.mark.parametrize("way", ["classical", "dynamic", "folded"])
def test_gluons_split_only_into_gluons(way):
    card = {"model": MODEL | COLORS, "initial": INITIAL | {"q2": 2500.0}}
    options = WAYS[way] | {"events": WAYS[way]["events"] // 4}
    run = qv.run(card, seed=1, **options)
    assert (final_fermions(run) == 1).all()
    gluons = np.bincount(run.events.n_color_splittings.to_numpy())
    assert p_value(gluons, qv.predict(card).color_splittings) > ALPHA


def test_a_fermion_emits_once_as_often_as_its_own_rate_says():
    """Without pairs, n = 1 is one emission of the fermion and no second. Here is its integral."""
    alpha = 0.3
    model = {"g": [[(4 * np.pi * alpha) ** 0.5]], "power": 0, "lambda_d": 1.0, "pairs": False}
    top = 100.0

    def over_z(function, q2):
        margin = q2**-0.5
        return integrate.fixed_quad(np.vectorize(function), margin, 1 - margin, n=40)[0]

    def over_scales(function, q2):
        if q2 <= 4:
            return 0.0
        of_log = np.vectorize(lambda log_q2: function(np.exp(log_q2)))
        return integrate.fixed_quad(of_log, np.log(4), np.log(q2), n=20)[0]

    def rate(z):
        return alpha / (2 * np.pi) * (1 + z**2) / (1 - z)

    scales = np.geomspace(4, top, 100)
    exponents = [over_scales(lambda scale: over_z(rate, scale), q2) for q2 in scales]

    def quiet_below(q2):
        return np.exp(-np.interp(q2, scales, exponents))

    def only_emission(q2):
        first = quiet_below(top) / quiet_below(q2)
        return first * over_z(lambda z: rate(z) * quiet_below(z**2 * q2), q2)

    prediction = qv.predict({"model": model, "initial": {"q2": top}})
    assert prediction.splittings[1] == pytest.approx(over_scales(only_emission, top), rel=1e-3)


def test_a_run_with_pairs_is_reweighted_to_one_without():
    model = MODEL | COLORS | {"pairs": True}
    initial = INITIAL | {"q2": 2500.0}
    card = {"model": model, "initial": initial, "variations": {"none": {"pairs": False}}}
    run = qv.run(card, backend="classical", events=20_000, seed=1)
    factors = run.events.variations.none.to_numpy()
    assert ((factors == 0) == (final_fermions(run) > 1)).all()
    weighted = factors * run.events.n_splittings.to_numpy()
    expected = qv.predict({"model": MODEL | COLORS, "initial": initial}).mean
    assert abs(weighted.mean() - expected) < 3.3 * weighted.std() / len(run) ** 0.5


def test_the_weights_of_a_run_without_pairs_give_another_coupling():
    card = {"model": MODEL, "initial": INITIAL, "variations": {"weak": {"g": [[2.5, 1], [1, 1]]}}}
    run = qv.run(card, backend="classical", events=20_000, seed=1)
    weighted = run.events.variations.weak.to_numpy() * run.events.n_splittings.to_numpy()
    expected = qv.predict({"model": MODEL | card["variations"]["weak"], "initial": INITIAL}).mean
    assert abs(weighted.mean() - expected) < 3.3 * weighted.std() / len(run) ** 0.5


def test_no_weight_adds_pairs():
    card = {"model": MODEL, "variations": {"with": {"pairs": True}}}
    with pytest.raises(qv.QvpsError, match=r"variations\.with\.pairs.*run of its own"):
        qv.run(card, backend="classical", events=10)


def test_only_the_light_flavors_run_the_gluons_coupling():
    model = COLORS | {"pairs": False}
    one = qv.predict({"model": model | {"flavors": 1}, "initial": INITIAL})
    light = qv.predict({"model": model | {"flavors": 6, "light_flavors": 1}, "initial": INITIAL})
    six = qv.predict({"model": model | {"flavors": 6}, "initial": INITIAL})
    assert light.color_splittings[:3] == pytest.approx(one.color_splittings[:3], rel=1e-6)
    # With one loop the Sudakov exponent is in proportion to 1/(33 − 2 flavours).
    ratio = np.log(six.color_splittings[0]) / np.log(one.color_splittings[0])
    assert ratio == pytest.approx(31 / 21, rel=1e-4)

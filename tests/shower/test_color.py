"""A dark SU(N) against the tables of a separate solver, and its colour flow."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from support.common import (
    ALPHA,
    DATA,
    card,
    counts,
    final_total,
    largest_difference,
    lhe_text,
    long_case,
    p_value,
    qvps,
    reference,
)

import qvps_qiskit as qv

CHI = 4900101
BOSON = 4900022
GLUON = 4900021
COLOR = qv.Card.load(card("color"))
PAIR = {"partons": ["chi1", "chi2bar"], "q2": 40_000, "energy": 200}
NO_PHOTON = {"g": np.zeros((3, 3)), "colors": 3, "lambda_c": 10}
BEAMS = [(11, -1, 0, 0, 0, 0, 500, 0), (-11, -1, 0, 0, 0, 0, -500, 0)]
slow = pytest.mark.slow


def color_reference(name):
    text = (DATA / "reference" / f"{name}.json").read_text()
    return np.array(json.loads(text)["color_splittings"])


def color_counts(run):
    return np.bincount(run.events.n_color_splittings.to_numpy())


def assert_follows(run, probability, color_splittings):
    assert p_value(counts(run, run.summary(predict=False).given.shape[1]), probability) > ALPHA
    assert p_value(color_counts(run), color_splittings) > ALPHA


@slow
@pytest.mark.parametrize("name", ["color", long_case("color-massive")])
def test_the_prediction_is_the_reference(name):
    prediction = qv.predict(card(name))
    assert largest_difference(prediction.probability, reference(name)) < 1e-4
    assert largest_difference(prediction.color_splittings, color_reference(name)) < 1e-4


@slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("color", {"backend": "classical", "events": 200_000}),
        ("color-massive", {"backend": "classical", "events": 100_000}),
        ("color", {"backend": "classical", "fold": True, "events": 10_000}),
        long_case("color", {"backend": "classical", "schedule": "grid", "events": 3000}),
        long_case("color", {"events": 600}),
        ("color", {"fold": True, "events": 3000}),
        long_case("color-massive", {"fold": True, "steps": 120, "events": 1000}),
    ],
    ids=str,
)
def test_events_follow_the_reference(name, options):
    assert_follows(qv.run(card(name), seed=1, **options), reference(name), color_reference(name))


def test_the_reference_tells_a_shower_without_interference_apart():
    run = qv.run(COLOR.replace(model={"interference": False}), backend="classical", seed=1)
    assert p_value(counts(run), reference("color")) < 1e-20


@slow
def test_dynamic_circuits_follow_the_prediction_from_a_low_scale():
    source = COLOR.replace(initial={"q2": 20_000})
    prediction = qv.predict(source)
    run = qv.run(source, events=400, seed=1)
    assert color_counts(run)[1:].sum() > 100
    assert_follows(run, prediction.probability, prediction.color_splittings)


@slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (NO_PHOTON, {}),
        long_case(NO_PHOTON, {"fold": True}),
        ({"interference": False}, {}),
        # The photon's threshold lies above the gluon's, and then below it.
        long_case({"massive": True, "fermion_mass": 12, "boson_mass": 20}, {"fold": True}),
        long_case({"lambda_d": 1, "g": [[0, "1j"], ["-1j", 0.3]]}, {"fold": True}),
    ],
    ids=str,
)
def test_other_models_follow_their_predictions(model, options):
    source = COLOR.replace(model=model, initial={"partons": ["chi1bar"], "q2": 90_000})
    run = qv.run(source, backend="classical", events=10_000, seed=1, **options)
    prediction = run.summary().prediction
    assert p_value(color_counts(run), prediction.color_splittings) > ALPHA
    if model is NO_PHOTON:
        assert counts(run, 3).tolist() == [[len(run), 0, 0]]
    else:
        assert p_value(counts(run), prediction.probability) > ALPHA


def final_tags(particles):
    """Return each event's sorted colour tags and anticolour tags."""
    final = particles[particles.status == 1]
    return (ak.sort(final[name][final[name] > 0]) for name in ("dark_color", "dark_anticolor"))


def assert_lines_close(particles):
    color, anticolor = final_tags(particles)
    assert color.tolist() == anticolor.tolist()
    assert ak.all(color[:, 1:] != color[:, :-1])
    dark = particles[(particles.status == 1) | (particles.status == 11)]
    is_fermion = abs(abs(dark.pdg_id) - CHI) < 16
    is_gluon = dark.pdg_id == GLUON
    assert ak.all((dark.dark_color > 0) == (is_gluon | is_fermion & (dark.pdg_id > 0)))
    assert ak.all((dark.dark_anticolor > 0) == (is_gluon | is_fermion & (dark.pdg_id < 0)))
    assert ak.all((dark.dark_color != dark.dark_anticolor)[is_gluon])


@pytest.mark.parametrize("options", [{}, {"fold": True}], ids=str)
def test_colour_lines_close_and_momentum_is_conserved(options):
    partons = ["chi1", "A", "chi2bar", "chi2", "chi1bar"]
    source = COLOR.replace(initial={"partons": partons, "q2": 250_000, "energy": 2000})
    events = qv.run(source, backend="classical", events=300, seed=1, **options).events
    assert_lines_close(events.particles)
    assert np.abs(final_total(events).T - [10_000, 0, 0, 0]).max() < 1e-7
    daughters = ak.num(events.particles) - len(partons)
    assert ak.all(daughters == 2 * (events.n_splittings + events.n_color_splittings))
    # Each fermion is joined to the antifermion beside it.
    first = events.particles[0]
    assert first.dark_color[[0, 3]].tolist() == first.dark_anticolor[[4, 2]].tolist()


def test_a_gluon_splits_to_either_side_and_no_splitting_is_below_the_cut():
    source = {"model": NO_PHOTON | {"kt_min": 15}, "initial": {"q2": 1e6}}
    particles = qv.run(source, backend="classical", events=3000, seed=1).events.particles
    first = particles[:, 1::2]
    parents = particles[first.parent]
    z = parents.split_z
    assert 15 <= ak.min(z * (1 - z) * np.sqrt(parents.q2)) < 15.1
    both = (parents.pdg_id == GLUON) & (first.pdg_id == GLUON)
    keeps_color = ak.flatten((first.dark_color == parents.dark_color)[both])
    assert ak.mean(keeps_color) == pytest.approx(0.5, abs=3.3 * 0.5 / len(keeps_color) ** 0.5)


@pytest.mark.parametrize("mass", [0, 12])
def test_a_gluons_splitting_pays_for_its_daughters_masses_and_a_photons_keeps_kt(mass):
    model = {"massive": mass > 0, "fermion_mass": mass}
    source = COLOR.replace(model=model, initial={"partons": ["chi1"], "q2": 1e6, "energy": 2000})
    particles = qv.run(source, backend="classical", events=300, seed=1).events.particles
    first = particles[:, 1::2]
    second = particles[:, 2::2]
    parent = particles[first.parent]
    z = parent.split_z
    with_gluon = (parent.pdg_id == GLUON) | (second.pdg_id == GLUON)

    def mass2(partons):
        return mass**2 * (abs(partons.pdg_id) > BOSON)

    # The parent keeps the mass that was drawn, but for what soft daughters pass on to it.
    gained = [one.mass2 - mass2(one) for one in (first, second)]
    passed_on = np.maximum(1 - 8 * (1 - z), 0) * gained[0] / z
    passed_on = passed_on + np.maximum(1 - 8 * z, 0) * gained[1] / (1 - z)
    virtuality = parent.mass2 - mass2(parent) - passed_on
    found = ak.flatten((virtuality / (z * (1 - z) * parent.q2))[with_gluon]).to_numpy()
    assert len(found) > 1000
    assert found.min() > 1 - 1e-6
    # The others have no k_T left, and so a larger mass.
    kt2 = z * (1 - z) * parent.mass2 - (1 - z) * first.mass2 - z * second.mass2
    no_kt = ak.flatten(abs(kt2 / parent.mass2)[with_gluon]).to_numpy() < 1e-6
    assert ((found < 1 + 1e-6) | no_kt).all()
    assert np.count_nonzero(~no_kt) > 1000

    emission = ~with_gluon & (second.pdg_id == BOSON)
    drawn = (1 - z) ** 2 * (z * z * parent.q2 - mass**2)
    assert ak.flatten((kt2 / drawn)[emission]).to_numpy() == pytest.approx(1, rel=1e-5)


def along_x(pdg_id, px, mother):
    return (pdg_id, 1, mother, mother, px, 0, 0, 0)


def test_a_files_fermions_are_joined_within_their_systems_and_then_across_them():
    mothers = [(32, 2, 1, 2, 0, 0, 0, 300)] * 3 + [(32, 2, 1, 2, 0, 0, 0, 100)]
    rows = [
        *(along_x(CHI, 150, 3), along_x(12, -150, 3)),
        *(along_x(-CHI, 150, 4), along_x(CHI, -150, 4)),
        *(along_x(-CHI, -150, 5), along_x(12, 150, 5)),
    ]
    # The last event cannot be showered, since its partons have nothing to recoil against.
    stuck = [along_x(CHI, 5, 3), along_x(-CHI, -5, 4)]
    Path("in.lhe").write_text(lhe_text([BEAMS + mothers + rows] * 200 + [BEAMS + mothers + stuck]))
    source = {"model": COLOR.model.replace(lambda_d=5), "initial": {"lhe": "in.lhe"}}
    with pytest.warns(qv.QvpsWarning, match="A mediator does not radiate"):
        run = qv.run(source, backend="classical", seed=1, output="run")
    events = qv.load("run").events
    assert_lines_close(events.particles)
    first = events.particles[0]
    assert first.dark_color[[6, 9]].tolist() == first.dark_anticolor[[10, 8]].tolist()
    assert events.showered.tolist() == [True] * 200 + [False]
    summary = run.summary()
    assert p_value(color_counts(run), summary.prediction.color_splittings) > ALPHA
    assert summary.color_splittings == pytest.approx(color_counts(run) / 201)


@slow
@pytest.mark.parametrize("keys", [long_case({"scale": 1.5}), {"lambda_c": 9}], ids=str)
def test_weights_give_the_prediction_of_another_coupling(keys):
    source = COLOR.replace(initial={"q2": 90_000}, variations={"other": keys})
    run = qv.run(source, backend="classical", events=50_000, seed=1, output="run")
    factor = run.events.variations.other.to_numpy()
    assert qv.load("run").reweighted(keys).events.weight.to_numpy() == pytest.approx(factor)
    other = qv.predict(source.replace(model=keys | {"kt_min": 11}, variations={"other": None}))
    n = run.events.n_color_splittings.to_numpy()
    mean = other.color_splittings @ np.arange(len(other.color_splittings))
    for values, expected in (
        (factor, 1),
        (factor * n, mean),
        (factor * run.events.n_splittings, other.mean),
    ):
        assert abs(np.mean(values) - expected) < 3.3 * np.std(values) / len(run) ** 0.5
    assert n.mean() - mean > 10 * n.std() / len(run) ** 0.5


@pytest.mark.long
def test_the_likelihood_of_no_splitting_is_its_predicted_probability():
    source = qv.Card(model=NO_PHOTON, initial={"q2": 10_000})
    run = qv.run(source, backend="classical", events=20, seed=1)
    quiet = run.events.n_color_splittings.to_numpy() == 0
    expected = qv.predict(source).color_splittings[0]
    assert quiet.any()
    assert np.exp(run.log_likelihood()[quiet]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"colors": 2, "g": np.eye(11), "power": 0}}, "2 colours and 11 flavours, 11N"),
        ({"model": {"colors": 1}}, r"model\.colors: must be greater than or equal to 2"),
        ({"model": {"colors": 2.5}}, "must be a whole number"),
        ({"model": {"lambda_c": None}}, r"needs model\.lambda_c"),
        ({"model": {"colors": None}}, r"model\.lambda_c: needs model\.colors"),
        ({"model": {"kt_min": 10}}, r"model\.kt_min: must be above model\.lambda_c"),
        ({"model": {"lambda_d": 12}}, r"is 11 GeV, but must not be below model\.lambda_d"),
        (
            {
                "model": {"lambda_d": 1e-4, "lambda_c": 1e-4},
                "initial": {"partons": ["chi1", "chi1bar"] * 3},
            },
            r"expected number.*raise model\.kt_min",
        ),
        ({"particles": {"gluon_id": CHI}}, r"particles\.gluon_id"),
        ({"variations": {"x": {"lambda_c": 11}}}, r"variations\.x\.kt_min: must be above"),
        ({"variations": {"x": {"kt_min": 12}}}, "cannot change the cut"),
        ({"variations": {"x": {"colors": 4}}}, "cannot change the number of colours"),
    ],
)
def test_what_cannot_be_showered_is_refused_by_name_before_any_work(changes, message):
    with pytest.raises(qv.QvpsError, match=message):
        qv.run(COLOR.replace(**changes), backend="classical", events=1, output="run")
    assert not Path("run").exists()


def test_stepwise_and_gluons_in_the_input_are_refused():
    with pytest.raises(qv.QvpsError, match="With gluons"):
        qv.run(COLOR, schedule="stepwise")
    Path("in.lhe").write_text(lhe_text([[*BEAMS, along_x(GLUON, 500, 1), along_x(CHI, -500, 1)]]))
    with pytest.raises(qv.QvpsError, match=r"first event\): it has a final dark gluon"):
        qv.run(COLOR.replace(initial={"lhe": "in.lhe"}))


def test_a_start_below_the_cut_is_named():
    with pytest.warns(qv.QvpsWarning, match=r"Nothing can split.*44 GeV.*model\.kt_min"):
        qv.run({"model": NO_PHOTON}, backend="classical", events=5)


@pytest.mark.long
def test_a_run_on_a_noisy_device_is_summarised_and_drawn():
    Path("card.toml").write_text(card("color").read_text().replace("1000000.0", "40000.0"))
    result = qvps(
        "run", "card.toml", "--fold", "--backend", "fake:kingston", "--events", 300, "--seed", 1
    )
    assert "Mean number of colour splittings" in result.stdout
    run = qv.load("runs/card")
    assert p_value(color_counts(run), run.summary().prediction.color_splittings) > ALPHA
    event = run.event(int(ak.argmax(run.events.n_color_splittings)))
    assert "g q=" in str(event.plans()[0])
    assert "g " in " ".join(text.get_text() for text in event.plot().axes[0].texts)
    for kind in ("lund", "gluons", "flavor"):
        assert qvps("plot", "runs/card", "--kind", kind, "--output", f"{kind}.png").exit_code == 0


@slow
def test_a_circuit_says_which_steps_are_a_gluons():
    run = qv.run(COLOR.replace(initial={"q2": 40_000}), events=5, seed=1)
    event = run.event(int(ak.argmax(run.events.n_color_splittings)))
    qv.draw(event, output="circuit.txt")
    lines = Path("circuit.txt").read_text().splitlines()
    assert any(": gluon z=" in line and "emitted" in line for line in lines)
    assert any(
        " g " in line and "1.000, 1.000" in line for line in str(event.plans()[0]).splitlines()
    )

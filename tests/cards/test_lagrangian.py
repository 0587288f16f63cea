"""Models that are given by charges and a mass matrix, and gluons that are given by α_c."""

import numpy as np
import pytest
from support.common import card, setup_of
from support.zprime import write_card

import qvps_qiskit as qv

MODEL = {
    "charges": [1, -1],
    "mass_matrix": [[1.0, 0.6], [0.6, 2.5]],
    "alpha_d": 0.4,
    "alpha_scale": 10,
    "boson_mass": 0.8,
}
COMPLEX = MODEL | {"mass_matrix": [[1.0, "0.6j"], ["-0.6j", 2.5]]}
GLUONS = {"colors": 3, "flavors": 5, "alpha_c": 0.118, "alpha_scale": 91.1876, "kt_min": 1}
QUICK = {"backend": "classical", "seed": 1}


def coupling_at(setup, mu):
    return setup.physics.coupling(np.array(2 * np.log(mu / setup.physics.lambda_d)))


def test_the_masses_and_the_mixing_are_those_of_a_two_by_two_matrix():
    setup = setup_of({"model": MODEL})
    half_gap = np.hypot(0.75, 0.6)
    assert setup.particles.masses[1:3] == pytest.approx([1.75 - half_gap, 1.75 + half_gap])
    expected = np.array([[0.75, 0.6], [0.6, -0.75]]) / half_gap
    assert coupling_at(setup, 10) == pytest.approx(np.sqrt(4 * np.pi * 0.4) * expected)


def test_colours_make_the_photons_coupling_run_faster():
    setup = setup_of({"model": MODEL | {"colors": 3, "lambda_c": 1}, "initial": {"energy": 10}})
    alpha = np.linalg.eigvalsh(coupling_at(setup, 1))[1] ** 2 / (4 * np.pi)
    assert 1 / alpha == pytest.approx(2.5 + 3 * 2 / (3 * np.pi) * np.log(100))


def test_flavours_of_equal_mass_do_not_mix():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    masses = (turn @ turn.T).tolist()
    setup = setup_of({"model": MODEL | {"charges": [2, -1, 1], "mass_matrix": masses}})
    assert coupling_at(setup, 10) == pytest.approx(np.sqrt(4 * np.pi * 0.4) * np.diag([2, -1, 1]))
    assert setup.physics.eigenvalues is not None


def test_the_default_lambda_does_not_cut_what_the_masses_allow():
    initial = {"q2": 1e4}
    default = qv.predict({"model": MODEL, "initial": initial}).mean
    lower = qv.predict({"model": MODEL | {"lambda_d": 0.02}, "initial": initial}).mean
    higher = qv.predict({"model": MODEL | {"lambda_d": 2}, "initial": initial}).mean
    assert default == pytest.approx(lower, rel=2e-3)
    assert higher < 0.9 * default


def test_a_default_lambda_that_must_cut_is_pointed_out():
    with pytest.warns(qv.QvpsWarning, match="photon is massless.*lambda_d of 0.1 GeV"):
        qv.predict({"model": MODEL | {"boson_mass": 0}})


@pytest.mark.parametrize("partons", [None, ["chibar", "chi"]])
def test_a_mediator_that_couples_to_one_gauge_flavour_makes_only_that(partons):
    """With no charge, that flavour cannot emit, unless a conjugation or a transposition is lost."""
    model = COMPLEX | {"charges": [0, 1]}
    setup = setup_of({"model": model, "initial": {"mediator_charges": [1, 0], "partons": partons}})
    g = coupling_at(setup, 10)
    for group, _ in setup.source.fixed.groups:
        (anti,) = group.anti
        assert (g.conj() if anti else g) @ group.vector() == pytest.approx([0, 0], abs=1e-12)


def test_a_mediator_makes_its_entangled_pair_in_a_file_too():
    initial = write_card(3000, mediator_charges=[1, -1])["initial"]
    model = MODEL | {"alpha_d": 1e-9}
    with pytest.warns(qv.QvpsWarning, match=r"GeV \(model\.mass_matrix\)"):
        run = qv.run({"model": model, "initial": initial}, **QUICK)
    first, second = run.events.final_flavors.to_numpy().T
    assert np.mean(first != second) == pytest.approx(0.6**2 / (0.6**2 + 0.75**2), abs=0.03)


@pytest.mark.parametrize(
    "keys",
    [{"alpha_d": 0.5}, {"charges": [1.1, -0.4]}, {"mass_matrix": [[1.15, 0.75], [0.75, 2.35]]}],
    ids=str,
)
def test_a_variation_gives_the_prediction_of_its_model(keys):
    nominal = qv.Card.load(card("mass-matrix")).replace(model={"charges": [1, -0.5]})
    run = qv.run(nominal.replace(variations={"other": keys}), events=40_000, **QUICK)
    factors = run.events.variations.other.to_numpy()
    changed = run.events.final_flavors.to_numpy()[:, 0] == 2
    table = qv.predict(nominal.replace(model=keys)).probability
    n = run.events.n_splittings.to_numpy()
    mean = table.sum(axis=1) @ np.arange(len(table))
    for values, expected in ((factors * n, mean), (factors * changed, table[:, 1].sum())):
        assert abs(values.mean() - expected) < 3.3 * values.std() / len(run) ** 0.5


@pytest.mark.parametrize("model", [MODEL, GLUONS | {"loops": 2, "cmw": True}], ids=["u1", "su3"])
def test_a_folder_keeps_its_model(model):
    source = {"model": model, "initial": {"mediator_charges": [1] * model.get("flavors", 2)}}
    first = qv.run(source, events=50, output="run", **QUICK)
    again = qv.run(source, events=50, output="run", **QUICK)
    assert qv.load("run").events.particles.px.tolist() == first.events.particles.px.tolist()
    assert len(again) == 50


def test_one_loop_from_alpha_c_is_one_loop_from_its_pole():
    pole = 91.1876 * np.exp(-6 * np.pi / (23 * 0.118))
    by_pole = {"colors": 3, "flavors": 5, "lambda_c": pole, "kt_min": 1}
    expected = qv.predict({"model": by_pole}).color_splittings
    assert qv.predict({"model": GLUONS}).color_splittings == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MODEL | {"mass_matrix": [[1, 2], [2, 1]]}, "negative eigenvalue -1 GeV"),
        (MODEL | {"mass_matrix": [[1, 2], [0, 1]]}, "mass_matrix: must be Hermitian"),
        (MODEL | {"mass_matrix": [[1]]}, "must be a 2×2 matrix"),
        (MODEL | {"alpha_d": 3, "alpha_scale": 1}, "Landau pole at 2.19"),
        (MODEL | {"fermion_mass": 1}, "fermion_mass: cannot be given"),
        (MODEL | {"g": [[1]]}, "g: cannot be given with model.charges"),
        (MODEL | {"massive": False}, "massive: cannot be false"),
        (MODEL | {"alpha_scale": None}, "needs model.alpha_scale"),
        (MODEL | {"alpha_d": None}, "charges: needs model.alpha_d"),
        (MODEL | {"loops": 2}, "loops: needs model.colors"),
        ({"mass_matrix": [[1]]}, "needs model.charges"),
        ({"flavors": 3}, "flavors: needs model.colors"),
        (GLUONS | {"kt_min": None}, "needs model.kt_min"),
        (GLUONS | {"lambda_c": 0.2}, "lambda_c: cannot be given"),
        (GLUONS | {"loops": 3}, "model.loops"),
        (GLUONS | {"loops": 2, "kt_min": 0.2}, "must be above 0.2.* GeV, where the coupling"),
        (GLUONS | {"loops": 2, "flavors": 12, "alpha_c": 5, "alpha_scale": 1}, "has a pole at"),
        (GLUONS | {"loops": 0, "flavors": 16, "alpha_c": 3, "cmw": True}, "cmw: .* negative"),
        ({"colors": 3, "flavors": 12, "loops": 2, "lambda_c": 1}, "fixed point 0.754"),
        ({"colors": 3, "flavors": 2, "loops": 0, "lambda_c": 1}, "is fixed"),
    ],
)
def test_an_impossible_model_is_refused_with_its_cause(model, message):
    with pytest.raises(qv.QvpsError, match=message):
        qv.predict({"model": model})


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"initial": {"mediator_charges": [1, 1, 1]}}, "has 3 entries"),
        ({"initial": {"mediator_charges": [0, 0]}}, "not zero"),
        ({"initial": {"mediator_charges": [1, 1], "partons": ["chi1"]}}, "one plain chi"),
        ({"variations": {"v": {"mass_matrix": [[1, 0], [0, 2]]}}}, "cannot change a mass"),
        ({"variations": {"v": {"charges": [1]}}}, "number of flavours"),
        (
            {
                "initial": {"mediator_charges": [1, 0]},
                "variations": {"v": {"mass_matrix": [[1.15, 0.75], [0.75, 2.35]]}},
            },
            "initial state would change",
        ),
    ],
)
def test_what_does_not_fit_the_model_is_refused(sections, message):
    with pytest.raises(qv.QvpsError, match=message):
        qv.predict({"model": MODEL, **sections})

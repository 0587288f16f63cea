"""Pythia carries out the decays of heavy photons, of scalars, and through virtual photons."""

import re
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from support import dirac
from support.common import ALPHA, card, pythia_events, shipped_input
from support.hepmc import read

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.usefixtures("in_this_process")

PHOTON = 4900022
SCALAR = 4900025
LIGHT = 4900101
HEAVY = 4900102
QUICK = {"backend": "classical", "seed": 1}
PAIR = {"partons": ["chi2", "chi2bar"], "energy": 100, "q2": "coherent"}
INELASTIC = qv.Card.load(card("inelastic-dark-matter"))


def decays_of(source):
    decays = qv.run(source, events=1, **QUICK).summary(predict=False).to_dict().get("decays", [])
    return {row["pdg_id"]: row for row in decays}


def decayed(run, pdg_id):
    """Return the particles with this id, or its opposite, that Pythia has decayed."""
    run.export("out.hepmc", pythia=True, overwrite=True)
    events = read("out.hepmc")
    found = [one for event in events for one in event.particles if abs(one.pid) == pdg_id]
    return events, [one for one in found if len(one.children) > 1]


def products(particle):
    return tuple(sorted(child.pid for child in particle.children))


@pytest.mark.parametrize("kind", ["vector", "scalar"])
def test_the_width_to_pairs_is_that_of_the_dirac_matrices(kind):
    matrix = [[1, 0.5 + 0.5j], [0.5 - 0.5j, 2]]
    keys = {"g": matrix, "power": 0, "boson_mass": 4}
    keys = keys if kind == "vector" else {"yukawa": matrix, "scalar_mass": 4}
    found = decays_of({"model": keys | {"fermion_mass": [1, 2.5]}, "initial": PAIR})
    exact = dirac.two_body_width(dirac.Decay(4, matrix, (1, 2.5), matrix, parent=kind))
    expected = exact / 3 if kind == "vector" else exact
    assert found[PHOTON if kind == "vector" else SCALAR]["width"] == pytest.approx(expected)


def test_a_flavours_width_to_a_light_scalar_is_that_to_a_longitudinal_photon():
    """That is the equivalence theorem, with Y = (m₂ − m₁) G/M."""
    masses = {"fermion_mass": [1, 3]}
    photon = {"g": [[0, 1e-3], [1e-3, 0]], "power": 0, "boson_mass": 2e-3}
    scalar = {"yukawa": [[0, 1], [1, 0]], "scalar_mass": 2e-3}
    widths = [decays_of({"model": masses | one})[HEAVY]["width"] for one in (photon, scalar)]
    assert widths[0] == pytest.approx(widths[1], rel=1e-4)


@pytest.mark.filterwarnings("ignore:χ₂ is left stable")
def test_a_heavy_photon_decays_to_its_open_pairs():
    source = qv.Card.load(card("heavy-photon")).replace(initial=PAIR)
    run = qv.run(source, events=600, **QUICK)
    _, photons = decayed(run, PHOTON)
    seen = Counter(map(products, photons))
    channels = decays_of(source)[PHOTON]["channels"]
    ratios = {tuple(sorted(row["products"])): row["ratio"] for row in channels}
    assert seen.keys() == ratios.keys() == {(-LIGHT, LIGHT), (-LIGHT, HEAVY), (-HEAVY, LIGHT)}
    expected = [ratios[channel] * len(photons) for channel in seen]
    assert stats.chisquare(list(seen.values()), expected).pvalue > ALPHA

    run.export("out.lhe")
    finals = [{p.id() for p in pythia.event if p.isFinal()} for pythia in pythia_events("out.lhe")]
    assert len(finals) == len(run)
    assert PHOTON not in set().union(*finals)


def test_a_card_may_give_a_heavy_photon_other_decays_and_a_mixing_adds_to_the_models():
    model = {"g": [[0.003]], "power": 0, "fermion_mass": 0.1, "boson_mass": 0.4}
    assert not decays_of({"model": model, "particles": {"boson_decays": [[1, 13, -13]]}})
    dark = decays_of({"model": model})[PHOTON]["width"]
    mixed = {"particles": {"epsilon": 0.01}}
    visible = decays_of(mixed | {"model": model | {"fermion_mass": 1}})[PHOTON]["width"]
    assert decays_of(mixed | {"model": model})[PHOTON]["width"] == pytest.approx(dark + visible)


def test_with_colours_a_heavy_photon_needs_a_table():
    model = {"colors": 3, "lambda_c": 0.5, "fermion_mass": 1, "boson_mass": 3}
    with pytest.raises(qv.QvpsError, match=r"heavier than a pair.*particles\.boson_decays"):
        qv.run({"model": model}, events=1, **QUICK)
    assert not decays_of({"model": model, "particles": {"boson_decays": [[1, 13, -13]]}})


@pytest.mark.parametrize("colors", [{}, {"colors": 3, "lambda_c": 0.8}], ids=str)
@pytest.mark.filterwarnings("ignore:No dark mesons")
def test_a_scalar_has_the_cards_decays_and_lifetime(colors):
    model = {"yukawa": [[3, 0], [0, 3]], "fermion_mass": 1, "scalar_mass": 0.5} | colors
    particles = {"scalar_decays": [[1, 13, -13]], "scalar_ctau": 20}
    run = qv.run({"model": model, "initial": PAIR, "particles": particles}, events=300, **QUICK)
    _, scalars = decayed(run, SCALAR)
    assert set(map(products, scalars)) == {(-13, 13)}
    lengths = [one.end_vertex.position.t * 0.5 / one.momentum.e for one in scalars]
    assert len(lengths) > 50
    assert stats.kstest(lengths, stats.expon(scale=20).cdf).pvalue > ALPHA


def test_a_small_gap_has_the_decay_length_of_inelastic_dark_matter():
    assert decays_of(INELASTIC)[HEAVY]["ctau"] == pytest.approx(430, rel=0.01)
    model = {"fermion_mass": [200, 200.2], "boson_mass": 20, "lambda_d": 5}
    width = decays_of(INELASTIC.replace(model=model, initial={"energy": 1e3}))[HEAVY]["width"]
    limit = 4 * 0.03**2 / 137.036 * 1.2**2 / (4 * np.pi) * 0.2**5 / (15 * np.pi * 20**4)
    assert width == pytest.approx(limit, rel=0.005, abs=0)


def test_the_pairs_mass_has_the_spectrum_of_a_contact_interaction():
    """For Δ ≪ m and M, dΓ/ds goes as (Δ² − s)^(3/2), times the electrons' threshold factor."""
    run = qv.run(INELASTIC, events=2000, **QUICK)
    _, heavy = decayed(run, HEAVY)
    photons = [child for one in heavy for child in one.children if child.pid == PHOTON]
    assert len(photons) == len(heavy) > 2000
    assert set(map(products, photons)) == {(-11, 11)}
    masses = [(one.children[0].momentum + one.children[1].momentum).m() for one in photons]
    grid = np.linspace(2 * 0.000511, 0.1, 2001)
    x = (0.000511 / grid) ** 2
    sums = np.cumsum(
        grid * np.abs(0.1**2 - grid**2) ** 1.5 * (1 + 2 * x) * np.abs(1 - 4 * x) ** 0.5
    )
    assert stats.kstest(masses, lambda mass: np.interp(mass, grid, sums / sums[-1])).pvalue > ALPHA
    assert len(set(np.round(masses, 8))) > 0.9 * len(masses)
    lengths = [one.end_vertex.position.t * 2.1 / one.momentum.e for one in heavy]
    assert stats.kstest(lengths, stats.expon(scale=430).cdf).pvalue > ALPHA


@pytest.mark.parametrize("gap", [0.004, 0.9, 2.5, 5.5])
def test_a_wide_gap_makes_muons_and_hadrons_too(gap):
    model = {"fermion_mass": [10, 10 + gap], "boson_mass": 6, "g": [[0, 0.3], [0.3, 0]]}
    source = INELASTIC.replace(model=model)
    events, heavy = decayed(qv.run(source, events=500, **QUICK), HEAVY)
    assert len(events) == 500
    photons = [child for one in heavy for child in one.children if child.pid == PHOTON]
    seen = Counter(map(products, photons))
    ratios = {
        tuple(row["products"][1:]): row["ratio"] for row in decays_of(source)[HEAVY]["channels"]
    }
    for lepton in (11, 13):
        share = ratios.get((lepton, -lepton), 0)
        assert stats.binomtest(seen[-lepton, lepton], len(photons), share).pvalue > ALPHA


def test_an_lhe_export_has_the_three_body_table_and_says_what_it_lacks():
    with pytest.warns(qv.QvpsWarning, match="virtual photon.*phase space"):
        qv.run(INELASTIC, events=20, **QUICK).export("out.lhe")
    finals = [{p.id() for p in pythia.event if p.isFinal()} for pythia in pythia_events("out.lhe")]
    assert len(finals) == 20
    assert HEAVY not in set().union(*finals)
    assert 11 in set().union(*finals)


@pytest.mark.parametrize(
    ("model", "particles"),
    [
        ({"yukawa": [[2, 0], [0, 2]], "fermion_mass": 1, "scalar_mass": 2.005}, {}),
        ({"yukawa": [[2, 0], [0, 2]], "fermion_mass": 1, "scalar_mass": 2.0001}, {}),
        ({"fermion_mass": [1, 1.6001], "boson_mass": 0.6}, {"epsilon": 1e-3}),
        (
            {"fermion_mass": [1, 1.605], "boson_mass": 0.6},
            {"epsilon": 1e-3, "fermion_ids": [LIGHT, 5000522], "boson_id": 9900022},
        ),
    ],
)
def test_near_a_threshold_everything_decays_in_our_pythia_and_with_our_advice(model, particles):
    run = qv.run({"model": model, "initial": PAIR, "particles": particles}, events=100, **QUICK)
    stable = {LIGHT, HEAVY} if "yukawa" in model else {LIGHT}
    events, _ = decayed(run, LIGHT)
    assert len(events) == 100
    final = {abs(one.pid) for event in events for one in event.particles if one.status == 1}
    assert {pdg_id for pdg_id in final if pdg_id > 1e6} == stable

    with pytest.warns(qv.QvpsWarning, match="your own Pythia") as caught:
        run.export("out.lhe")
    settings = re.search("these settings: (.*).", str(caught[-1].message))[1].split("; ")
    left = [
        {p.idAbs() for p in pythia.event if p.isFinal() and p.idAbs() > 1e6}
        for pythia in pythia_events("out.lhe", *settings)
    ]
    assert len(left) == 100
    assert set().union(*left) == stable


def test_scalars_that_cannot_decay_are_named():
    model = {"yukawa": [[3, 0], [0, 3]], "fermion_mass": 1, "scalar_mass": 0.5}
    run = qv.run({"model": model, "initial": PAIR}, events=50, **QUICK)
    with pytest.warns(qv.QvpsWarning, match=r"dark scalars are left undecayed.*scalar_decays"):
        run.export("out.hepmc", pythia=True)


def test_an_lhe_export_says_if_the_cards_mass_has_closed_the_headers_decays():
    source = shipped_input("bare-slha")
    source["model"] = source.get("model", {}) | {"boson_mass": 0.0005}
    with pytest.warns(qv.QvpsWarning, match="disagree"):
        run = qv.run(source, **QUICK)
    with pytest.warns(qv.QvpsWarning, match="all the header's decays of 4900022 are closed"):
        run.export("out.lhe")


def test_a_decay_to_a_scalar_with_the_higgs_bosons_id_is_named():
    model = {"yukawa": [[1, 1], [1, 1]], "fermion_mass": [1, 2], "scalar_mass": 0.5}
    run = qv.run({"model": model, "particles": {"scalar_id": 25}}, events=1, **QUICK)
    with pytest.warns(qv.QvpsWarning, match="its own mass for the id 25"):
        run.export("out.lhe")

"""Masses, lifetimes and charges follow a particle's final species: the card's, or the header's."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pylhe
import pytest
from scipy import stats
from support.common import ALPHA, pythia_events, shipped_input

import qvps_qiskit as qv

pytestmark = pytest.mark.filterwarnings("ignore:.*were showered again")
BOSON = 4900022
LIGHT = 4900101
HEAVY = 4900102


def repeat_events(times):
    head, body = Path("in.lhe").read_text().removesuffix("</LesHouchesEvents>\n").split("</init>\n")
    Path("in.lhe").write_text(f"{head}</init>\n{body * times}</LesHouchesEvents>\n")


def export(source):
    run = qv.run(source, backend="classical", seed=1)
    run.export("out.lhe")
    return run


def final_particles():
    """Yield each final particle of the export, with its place in its event."""
    for event in pylhe.LHEFile.fromfile("out.lhe").events:
        yield from ((at, p) for at, p in enumerate(event.particles) if p.status == 1)


def test_a_mass_that_the_card_leaves_out_is_the_headers_and_its_decays_reach_pythia():
    run = export(shipped_input("bare-slha"))
    assert run.info["card"]["model"]["boson_mass"] == 0.25
    bosons = [p.m for _, p in final_particles() if p.id == BOSON]
    assert set(bosons) == {0.25}
    muons = sum(p.id() == 13 for pythia in pythia_events("out.lhe") for p in pythia.process)
    assert muons == len(bosons)


def test_each_flavor_has_its_own_mass_from_the_header_also_after_replace():
    card = qv.Card(**shipped_input("flavor-lifetime", model={"massive": True, "boson_mass": 0.4}))
    run = export(card.replace(model={"scale": 2}))
    assert run.info["card"]["model"]["fermion_mass"] == [0.3, 0.32]
    assert len(run.reweighted(card.model.replace(scale=2.1))) == len(run)


def test_a_bare_file_takes_from_its_header_what_its_events_lack():
    shipped_input("flavor-lifetime", "BLOCK MASS\n", f"BLOCK MASS\n {BOSON} 0.2\n")
    model = qv.Card.load("in.lhe").model
    assert model.fermion_mass == (0.3, 0.32)
    assert model.boson_mass == 0.2


def test_masses_of_the_header_that_are_not_perturbative_are_named_as_the_headers():
    source = shipped_input("flavor-lifetime", "BLOCK MASS\n", f"BLOCK MASS\n {BOSON} 0.001\n")
    source["model"] = {"g": [[1, 1], [1, 1]]}
    with pytest.raises(qv.QvpsError, match=r"not perturbative.*header.*model\.boson_mass = 0\.001"):
        export(source)


def test_masses_of_the_header_enter_the_rates_unless_the_card_says_otherwise():
    source = shipped_input("flavor-lifetime")
    assert qv.run(source, backend="classical").info["card"]["model"]["massive"]
    source["model"] = source.get("model", {}) | {"massive": False}
    assert not qv.run(source, backend="classical").info["card"]["model"]["massive"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"boson_mass": 0}}, r"0\.4 GeV in the header, and 0 GeV in model\.boson_mass"),
        ({"particles": {"boson_ctau": 2}}, r"10 mm in the header, and 2 mm in particles\.boson_c"),
        ({"particles": {"boson_ctau": 0}}, r"10 mm in the header, and 0 mm in particles\.boson_c"),
    ],
)
def test_the_card_overrules_the_header_and_says_so(changes, message):
    card = qv.Card(**shipped_input("header-lifetime")).replace(**changes)
    with pytest.warns(qv.QvpsWarning, match=message):
        export(card)
    data = next(pythia_events("out.lhe", "PartonLevel:all = off")).particleData
    assert data.m0(BOSON) == card.model.boson_mass
    if "particles" in changes:
        assert data.tau0(BOSON) == pytest.approx(card.particles.boson_ctau, abs=2e-6)


def test_masses_that_stand_only_in_a_comment_are_named():
    source = shipped_input("bare-slha", "<header>", "<header><!--", "</header>", "--></header>")
    with pytest.warns(qv.QvpsWarning, match=r"\[4900022, 4900101, 4900102\] only inside an XML"):
        assert export(source).info["card"]["model"]["boson_mass"] == 0


@pytest.mark.parametrize("particles", [{}, {"boson_decays": [[1, 11, -11]]}])
def test_bosons_fly_as_far_as_the_width_in_the_header_says(particles):
    source = shipped_input("header-lifetime", particles=particles)
    repeat_events(50)
    export(source)
    lengths = [p.lifetime for _, p in final_particles() if p.id == BOSON]
    assert len(lengths) > 300
    assert stats.kstest(lengths, "expon", (0, 10)).pvalue > ALPHA


def test_a_fermion_has_the_lifetime_of_the_flavor_in_which_it_ends():
    source = shipped_input("flavor-lifetime")
    repeat_events(30)
    text = Path("in.lhe").read_text()
    # Each antifermion begins as the stable flavour.
    begun_light = r"-4900101\g<1>+3.0e-01 0 9"
    Path("in.lhe").write_text(re.sub(r"-4900102(.*)\+3.2\S* 7.5 9", begun_light, text))
    export(source)
    found = list(final_particles())
    assert {p.lifetime for _, p in found if abs(p.id) in (LIGHT, BOSON)} == {0}
    assert {p.lifetime for at, p in found if p.id == HEAVY and at == 3} == {7.5}
    assert any(p.id == LIGHT for at, p in found if at == 3)
    drawn = [p.lifetime for at, p in found if abs(p.id) == HEAVY and at > 3]
    assert len(drawn) > 50
    assert stats.kstest(drawn, "expon", (0, 10)).pvalue > ALPHA


@pytest.mark.parametrize(
    ("particles", "message"),
    [
        ({"fermion_ids": [11, HEAVY]}, "11 has the charge -1 and 4900102 has the charge 0,"),
        ({"fermion_ids": [11, 2]}, "2 has the charge 2/3 and colour"),
        ({"fermion_ids": [11, 4900012]}, "4900012 has the charge 0,"),
        ({"fermion_ids": [11, 13], "boson_id": 24}, "boson_id: 24 has the charge 1,"),
    ],
)
def test_ids_that_break_charge_are_named(particles, message):
    with pytest.warns(qv.QvpsWarning, match=message):
        export(shipped_input("charged-advice", particles=particles))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("xe\n 1 0", "xe\n 1 3", "5000522 has the charge 1"),
        ("xd\n 1 0\n 2 2\n 3 1\n 4 1", "xd\n 1 0\n 2 2\n 3 1\n 4 0", "no antiparticle"),
    ],
)
def test_charges_in_the_header_count(old, new, message):
    with pytest.warns(qv.QvpsWarning, match=message):
        export(shipped_input("slha-qnumbers", old, new))


def test_flavors_that_never_mix_may_have_any_charges():
    run = export(shipped_input("charged-advice", model={"g": [[2, 0], [0, 3]]}))
    assert len(list(pythia_events("out.lhe"))) == len(run)


@pytest.mark.parametrize("particles", [{}, {"fermion_ids": [11]}])
def test_the_advice_on_ids_keeps_the_charge_so_that_pythia_takes_every_event(particles):
    source = shipped_input("charged-advice", particles=particles)
    with pytest.raises(qv.QvpsError) as error:
        export(source)
    advice = tomllib.loads(re.search(r"fermion_ids = \[.*?\]", str(error.value))[0])
    assert advice == {"fermion_ids": [11, 13]}
    run = export(source | {"particles": advice})
    assert np.any(run.events.final_flavors == 2)
    assert len(list(pythia_events("out.lhe"))) == len(run)


@pytest.mark.parametrize(("name", "pdg_id"), [("bare-slha", BOSON), ("flavor-lifetime", HEAVY)])
def test_a_hepmc_export_says_that_it_leaves_the_headers_decays_undone(name, pdg_id):
    run = qv.run(shipped_input(name), backend="classical", seed=1)
    with pytest.warns(qv.QvpsWarning, match=rf"\[{pdg_id}\] have decays.*pythia=True"):
        run.export("out.hepmc")

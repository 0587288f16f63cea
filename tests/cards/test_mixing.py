"""A kinetic mixing gives the photon's decays, and a run keeps them."""

import json
from pathlib import Path

import pytest
from support.hepmc import shower
from support.pythia import INPUTS

import qvps_qiskit as qv
from qvps_qiskit.cards import particles

MODEL = {"fermion_mass": 1, "boson_mass": 0.4, "massive": True}
CARD = qv.Card(model=MODEL, particles={"epsilon": 1e-5})


def saved_particles(run):
    return run.info["card"]["particles"]


@pytest.mark.parametrize(
    ("mass", "cause"),
    [
        (0, "too light"),
        (0.001, "too light"),
        (0.2115, "threshold of μ"),
        (3.097, "J/ψ"),
        (3.686, "ψ.2S"),
        (4.2, "charm"),
        (9.46, "Υ"),
        (10.58, "bottom"),
        (91, "the Z"),
    ],
)
def test_a_mass_without_known_decays_is_refused(mass, cause):
    card = CARD.replace(model={"boson_mass": mass, "fermion_mass": 50}, initial={"energy": 500})
    with pytest.raises(qv.QvpsError, match=f"particles.epsilon: .*{cause}"):
        qv.predict(card)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boson_ctau": 0}, "boson_ctau: cannot be given with particles.epsilon"),
        ({"boson_decays": [[1, 11, -11]]}, "boson_decays: cannot be given with particles.epsilon"),
        ({"epsilon": 0}, "epsilon: must be from"),
        ({"epsilon": 1}, "epsilon: must be from"),
    ],
)
def test_conflicts_are_refused(keys, message):
    with pytest.raises(qv.QvpsError, match=message):
        qv.Particles(**{"epsilon": 1e-3} | keys)


def test_replacing_one_source_of_decays_clears_the_other():
    assert CARD.particles.replace(boson_ctau=3).epsilon is None
    listed = qv.Particles(boson_decays=[[1, 11, -11]], boson_ctau=3)
    assert listed.replace(epsilon=1e-5) == CARD.particles


def test_a_card_without_it_saves_no_decays():
    assert set(saved_particles(shower(events=2))) == {
        "fermion_ids",
        "boson_id",
        "boson_ctau",
        "gluon_id",
    }


def test_an_open_decay_to_dark_fermions_is_named():
    with pytest.warns(qv.QvpsWarning, match="can decay to a pair of dark fermions"):
        qv.predict(CARD.replace(model={"massive": False, "fermion_mass": 0.1}))


def test_the_mass_may_come_from_a_header():
    slha = "<slha>\nBLOCK MASS\n 4900022 0.4\nDECAY 4900022 1e-15\n 1 2 11 -11\n</slha>"
    text = (INPUTS / "zprime.lhe").read_text()
    Path("in.lhe").write_text(text.replace("<header>", f"<header>\n{slha}"))
    card = CARD.replace(model=qv.Model(fermion_mass=4, massive=True), initial={"lhe": "in.lhe"})
    with pytest.warns(qv.QvpsWarning, match="mm from particles.epsilon"):
        run = shower(card, output="run")
    assert saved_particles(run) == saved_particles(shower(CARD, events=2))
    assert len(qv.load("run")) == len(run)


def test_a_folder_is_extended_and_merged():
    first = shower(CARD, events=20, output="first")
    assert saved_particles(first)["epsilon"] == 1e-5
    assert len(shower(CARD, events=40, output="first")) == 40
    shower(CARD, events=10, seed=2, output="second")
    merged = qv.merge(["first", "second"], output="both")
    assert saved_particles(merged) == saved_particles(first)
    with pytest.raises(qv.QvpsError, match=r"particles\.(epsilon|boson_ctau)"):
        shower(CARD.replace(particles={"epsilon": 2e-5}), events=60, output="first")


def test_a_folder_keeps_the_decays_that_it_was_made_with(monkeypatch):
    shower(CARD, events=20, output="run").export("before.lhe")
    monkeypatch.delattr(particles, "mixed_decays")
    qv.load("run").export("after.lhe")
    assert Path("after.lhe").read_text() == Path("before.lhe").read_text()
    ratio, *_ = json.loads(Path("run/run.json").read_text())["card"]["particles"]["boson_decays"][0]
    assert f" {ratio} 2 11 -11\n" in Path("after.lhe").read_text()

"""Dark photons are ordinary particles to Pythia, with the decays that the user gave them."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, pythia_events
from support.hepmc import shower
from support.pythia import (
    INPUTS,
    MESON_MASSES,
    PHOTON,
    QUICK,
    exported,
    fates,
    input_card,
    input_run,
    pair_run,
    products,
    with_card,
)

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = [
    pytest.mark.usefixtures("in_this_process"),
    pytest.mark.filterwarnings("ignore:.*were showered again"),
    pytest.mark.filterwarnings("ignore:model.fermion_mass. the masses run"),
]

ELECTRONS = (-11, 11)
MUONS = (-13, 13)
STAYS = ()
BOTH_LEPTONS = {"boson_decays": [[0.5, 11, -11], [0.5, 13, -13]]}


def photons_with(run, card):
    events, said = with_card(run, card + QUICK)
    assert len(events) == len(run)
    return fates(events, PHOTON), said


def header_run(slha, copies=1, **sections):
    """The model of photon.toml, for a file with this spectrum."""
    opening, *rest = (INPUTS / "zprime.lhe").read_text().partition("<event>")
    events = "".join(rest).removesuffix("</LesHouchesEvents>\n")
    opening = opening.replace("<header>", f"<header>\n<slha>\n{slha}\n</slha>")
    Path("in.lhe").write_text(opening + events * copies + "</LesHouchesEvents>\n")
    card = qv.Card.load(INPUTS / "photon.toml")
    return shower(card.replace(initial={"lhe": "in.lhe"}, **sections))


def is_exponential(particles, mean):
    return stats.kstest([p.proper_length for p in particles], "expon", (0, mean)).pvalue > ALPHA


@pytest.mark.parametrize(
    ("name", "card", "expected"),
    [
        ("photon", "one-channel", ELECTRONS),
        ("photon", "on-if-match", ELECTRONS),
        ("photon-decays", "one-channel", ELECTRONS),
        ("photon-decays", "no-decay-table", ELECTRONS),
        ("photon-far", "limit-tau0", STAYS),
    ],
)
def test_the_usual_cards_decay_the_photons_of_every_event(name, card, expected):
    photons, said = photons_with(input_run(name), input_card(card))
    assert products(photons) == {expected}
    assert said == ""


@pytest.mark.parametrize("name", ["photon-decays", "photon-far"])
def test_the_pythia_card_gives_the_lifetime(name):
    photons, _ = photons_with(pair_run(name), input_card("lifetime"))
    assert len(photons) > 300
    assert is_exponential(photons, 3)


def test_a_limit_on_distance_leaves_the_far_photons_without_a_warning():
    run = pair_run("photon-decays", particles={"boson_ctau": 1})
    photons, said = photons_with(run, "ParticleDecays:limitRadius = on\nParticleDecays:rMax = 20\n")
    decayed = [p for p in photons if p.products]
    assert max(p.distance for p in decayed) < 20
    chances = np.array([-np.expm1(-20 * 0.5 / p.momentum) for p in photons])
    error = np.sqrt(np.sum(chances * (1 - chances)))
    assert len(decayed) == pytest.approx(chances.sum(), abs=3.3 * error)
    assert said == ""


@pytest.mark.parametrize(
    "limit", ["limitTau = on\n{}tauMax = 1", "limitCylinder = on\n{0}xyMax = 5\n{0}zMax = 50"]
)
def test_other_limits_leave_some_photons_without_a_warning(limit):
    run = pair_run("photon-decays", particles={"boson_ctau": 1})
    photons, said = photons_with(run, "ParticleDecays:" + limit.format("ParticleDecays:") + "\n")
    assert products(photons) == {ELECTRONS, STAYS}
    assert said == ""


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("4900022:offIfAny = 11", {MUONS}),
        ("4900022:onMode = off\n4900022:onIfAny = 11", {ELECTRONS}),
        ("4900022:addChannel = 1 1 0 22 111", {(22, 111)}),
        ("4900022:onMode = on", {ELECTRONS, MUONS}),
    ],
)
def test_the_pythia_card_replaces_boson_decays_or_chooses_among_them(lines, expected):
    photons, said = photons_with(pair_run("photon", particles=BOTH_LEPTONS), lines + "\n")
    assert products(photons) == expected
    assert said == ""


def test_decays_to_quarks_from_our_card_become_hadrons():
    particles = {"boson_decays": [[0.5, 2, -2], [0.5, 22, 1, -1]]}
    run = pair_run("photon", events=20, model={"boson_mass": 5}, particles=particles)
    events, said = exported(run)
    assert products(fates(events, PHOTON)) == {(-2, 2), (-1, 1, 22)}
    assert len(events) == 20
    assert said == ""
    assert not [p for event in events for p in event.particles if p.status == 1 and p.abs_pid < 9]


@pytest.mark.parametrize("boson_id", [622, 32, 5000022])
def test_a_photon_with_another_id_takes_both_cards(boson_id):
    run = pair_run("photon-decays", particles={"boson_id": boson_id})
    events, said = with_card(run, f"{boson_id}:tau0 = 2\n")
    photons = fates(events, boson_id)
    assert products(photons) == {ELECTRONS}
    assert said == ""
    assert is_exponential(photons, 2)


def test_a_header_gives_the_decays_unless_the_pythia_card_does():
    run = header_run("DECAY 4900022 1.97327e-15\n 1.0 2 13 -13")
    assert products(photons_with(run, "")[0]) == {MUONS}
    assert products(photons_with(run, input_card("one-channel"))[0]) == {ELECTRONS}
    assert products(photons_with(run, input_card("limit-tau0"))[0]) == {STAYS}
    photons, said = photons_with(run, input_card("no-decay-table"))
    assert products(photons) == {STAYS}
    assert "left undecayed" in said


def test_a_width_of_zero_in_the_input_does_not_win():
    run = header_run("BLOCK MASS\n 4900022 0.5\nDECAY 4900022 0.0")
    assert products(photons_with(run, input_card("on-if-match"))[0]) == {ELECTRONS}


def test_a_spectrum_file_is_used_or_refused():
    Path("my.slha").write_text("DECAY 4900022 1.97327e-13\n 1.0 2 13 -13\n")
    photons, _ = photons_with(pair_run("photon-decays"), "SLHA:file = my.slha\n")
    assert products(photons) == {MUONS}
    assert is_exponential(photons, 1)
    run = header_run("BLOCK MASS\n 4900022 0.5")
    with pytest.raises(qv.QvpsError, match=r"line 1: .*Set SLHA:readFrom = 2"):
        photons_with(run, "SLHA:file = my.slha\n")
    assert products(photons_with(run, "SLHA:file = my.slha\nSLHA:readFrom = 2\n")[0]) == {MUONS}


@pytest.mark.parametrize(
    ("slha", "card"),
    [
        ("DECAY 4900102 1e-3\n 1.0 2 4900101 4900022", ""),
        ("BLOCK MASS", "4900102:oneChannel = 1 1 0 4900101 4900022\n"),
    ],
)
def test_the_photon_of_a_heavier_flavour_decays_like_the_others(slha, card):
    model = {"g": [[0, 1.5], [1.5, 0]], "fermion_mass": [4, 5]}
    run = header_run(slha, copies=20, model=model, particles={"boson_ctau": 5})
    events, _ = with_card(run, card + input_card("one-channel") + input_card("lifetime") + QUICK)
    heavy = fates(events, 4900102)
    assert products(heavy) == {(PHOTON, 4900101), (-4900101, PHOTON)}
    photons = fates(events, PHOTON)
    assert products(photons) == {ELECTRONS}
    assert is_exponential(photons, 3)


def test_the_pythia_card_gives_a_heavier_flavour_its_lifetime():
    model = {"g": [[0, 1.5], [1.5, 0]], "fermion_mass": [4, 5]}
    card = "4900102:oneChannel = 1 1 0 4900101 4900022\n4900102:tau0 = 7\n"
    events, _ = with_card(pair_run("photon-decays", model=model), card)
    assert is_exponential(fates(events, 4900102), 7)


def test_a_lifetime_that_pythia_replaces_is_named():
    model = {"g": [[0, 1.5], [1.5, 0]], "fermion_mass": [4, 5]}
    run = header_run("DECAY 4900102 1e-3\n 1.0 2 4900101 4900022", model=model)
    _, said = with_card(run, "4900102:tau0 = 7\n" + QUICK)
    assert "line 1, '4900102:tau0 = 7': Pythia takes 1.97e-10 mm" in said
    assert "4900102:tauCalc = off" in said


def test_the_photons_of_mesons_decay_and_obey_limits():
    run = pair_run("color", events=40)
    card = MESON_MASSES + "4900111:oneChannel = 1 1 0 4900022 4900022\n4900022:m0 = 0.5\n"
    card += input_card("on-if-match") + "4900022:tau0 = 30\n"
    photons, said = photons_with(run, card)
    assert products(photons) == {ELECTRONS}
    assert is_exponential(photons, 30)
    assert "4900022" not in said
    assert products(photons_with(run, card + input_card("limit-tau0"))[0]) == {STAYS}


def test_another_mass_for_the_showers_photons_is_named():
    photons, said = photons_with(input_run("photon-decays"), "4900022:m0 = 0.3\n")
    assert {round(p.mass, 6) for p in photons} == {0.5}
    assert "line 1, '4900022:m0 = 0.3': the run's particles 4900022 keep the mass of 0.5" in said


@pytest.mark.parametrize(
    ("name", "card", "cause"),
    [
        ("photon", "", "no decay channel that is on"),
        ("photon-decays", "4900022:onMode = off\n4900022:onIfAny = 211\n", "no decay channel"),
        ("photon-decays", "HadronLevel:all = off\n", "HadronLevel:all is off"),
        ("photon-decays", "HadronLevel:Decay = off\n", "HadronLevel:Decay is off"),
    ],
)
def test_photons_that_are_left_undecayed_are_counted_with_the_cause(name, card, cause):
    photons, said = photons_with(input_run(name), card)
    assert products(photons) == {STAYS}
    assert f"In 6 events, {len(photons)} dark photons are left undecayed." in said
    assert cause in said


def test_massless_photons_that_are_given_decays_are_named():
    run = pair_run("photon", events=5, model={"boson_mass": 0})
    assert "They are massless" in photons_with(run, input_card("one-channel"))[1]


def test_a_photon_that_decays_to_resonances_stays_one():
    model = {"fermion_mass": 110, "boson_mass": 200, "g": [[6]]}
    initial = {"energy": 3000}
    particles = {"boson_decays": [[1, 24, -24]]}
    run = pair_run("photon", events=10, model=model, initial=initial, particles=particles)
    events, said = exported(run)
    assert products(fates(events, PHOTON)) == {(-24, 24)}
    assert STAYS not in products(fates(events, 24))
    assert "no limit on lifetimes applies" in said


def test_the_manuals_lines_make_the_photons_of_a_plain_export_ordinary():
    input_run("photon-far").export("out.lhe")
    lines = ["SLHA:allowUserOverride = on", "4900022:isResonance = off", *QUICK.splitlines()]

    def final_photons(*more):
        records = (pythia.event for pythia in pythia_events("out.lhe", *lines, *more))
        return sum(p.id() == PHOTON and p.isFinal() for record in records for p in record)

    assert final_photons() == 0
    assert final_photons("ParticleDecays:limitTau0 = on") > 0

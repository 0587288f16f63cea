"""Jobs with the habits of real cards give the sample that Pythia alone gives, and no warning."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from support.common import lhe_text
from support.hepmc import read
from support.jobs import (
    GLUON,
    JOBS,
    MESONS,
    PHOTON,
    agree,
    by_pythia,
    by_us,
    job,
    number_of,
    shower,
)
from support.pythia import fates, products

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.usefixtures("in_this_process")

CHI = 4900101
BEAMS = [(11, -1, 0, 0, 0, 0, 500, 0), (-11, -1, 0, 0, 0, 0, -500, 0)]
FROM_FILE = "Beams:frameType = 4\nBeams:LHEF = in.lhe\nPDF:lepton = off\n"
SPECTRUM = """BLOCK MASS
 4900101 3.0
 4900022 0.8
DECAY 4900022 1e-13
 0.25 2 13 -13
 0.75 2 11 -11
"""
ZPRIME = """Beams:idA = -11
Beams:idB = 11
Beams:eCM = 1000
PDF:lepton = off
HiddenValley:ffbar2Zv = on
4900023:onMode = off
4900023:onIfAny = 4900101
HiddenValley:Ngauge = 1
HiddenValley:FSR = on
"""


def write_pairs(pdg_id=CHI, mass=1.0, events=300, *, from_resonance=True):
    momentum = (500**2 - mass**2) ** 0.5
    mothers = (3, 3) if from_resonance else (1, 2)
    resonance = [(4900023, 2, 1, 2, 0, 0, 0, 1000)] if from_resonance else []
    pair = [(sign * pdg_id, 1, *mothers, sign * momentum, 0, 0, mass) for sign in (1, -1)]
    text = lhe_text([[*BEAMS, *resonance, *pair]] * events)
    Path("in.lhe").write_text(text.replace(" 1.0 100.0 ", " 1.0 1000.0 "))


@pytest.mark.parametrize(
    ("name", "observable", "share"),
    [
        ("showers-off", number_of(*MESONS), 0),
        ("eight-flavors", number_of(GLUON, final=True), 0.12),
        ("heavy-mesons", number_of(*MESONS), 0),
        ("one-body", lambda event: number_of(4910001)(event) - number_of(4900111)(event), 0),
        ("fixed-target", number_of(211, final=True), 0),
    ],
)
def test_a_job_gives_pythias_sample(name, observable, share):
    card = job((JOBS / f"{name}.cmnd").read_text())
    ours = by_us(shower(card, events=300, seed=1))
    assert len(ours.events) == 300
    assert agree(ours, by_pythia(card, 300), observable, share)


@pytest.mark.parametrize(
    ("from_resonance", "switch", "is_showered"),
    [
        (True, "PartonLevel:FSRinResonances", False),
        (True, "PartonLevel:FSRinProcess", True),
        (False, "PartonLevel:FSRinResonances", True),
        (False, "PartonLevel:FSRinProcess", False),
    ],
)
def test_a_switch_stops_the_showers_that_it_stops_in_pythia(from_resonance, switch, is_showered):
    write_pairs(from_resonance=from_resonance, events=20)
    card = job(f"include = u1.inc\n{FROM_FILE}{switch} = off\n")
    assert bool(shower(card, seed=1).events.n_splittings.to_numpy().any()) == is_showered
    assert (by_pythia(card, 20).mean(number_of(PHOTON))[0] > 0) == is_showered


def test_a_files_quarks_are_showered_with_their_own_flavor_and_mass():
    write_pairs(CHI + 2, mass=40.0)
    card = job(f"include = u1.inc\n{FROM_FILE}")
    run = shower(card, seed=1)
    assert run.info["card"]["model"]["fermion_mass"][2] == 40
    assert agree(by_us(run), by_pythia(card, 300), number_of(13, final=True), 0.1)


def test_with_pairs_light_strings_are_joined_and_no_event_is_lost():
    job("")
    card = {"model": {"pairs": True}, "initial": {"pythia": "heavy-mesons.cmnd"}}
    run = shower(card, events=200, seed=1)
    particles = run.events.particles
    assert ak.sum((particles.pdg_id == CHI + 1) & (particles.status == 1)) > 50
    ours = by_us(run)
    assert [number_of(*MESONS)(event) for event in ours.events] == [2] * 200
    with pytest.warns(qv.QvpsWarning, match="left to your own Pythia"):
        assert run.export("out.lhe", pythia=True) == 200


@pytest.mark.parametrize("options", [{"backend": "aer"}, {"backend": "aer", "fold": True}], ids=str)
def test_a_job_makes_no_pairs_on_circuits_either(options):
    card = job("include = zprime.cmnd\nHiddenValley:alphaFSR = 0.6\n4900101:m0 = 0.5\n")
    particles = shower(card, events=30, seed=1, **options).events.particles
    assert ak.all(ak.sum((abs(particles.pdg_id) == CHI) & (particles.status == 1), axis=1) == 2)


@pytest.mark.parametrize("given", [True, "all-line.cmnd"])
def test_the_lifetime_of_a_toml_card_wins_over_a_line_for_the_whole_particle(given):
    job("")
    run = shower("all-line.toml", events=100, seed=1)
    run.export("out.hepmc", pythia=given)
    lengths = [fate.proper_length for fate in fates(read("out.hepmc"), PHOTON)]
    assert np.mean(lengths) == pytest.approx(100, abs=3.3 * 100 / len(lengths) ** 0.5)


def test_another_card_for_the_export_changes_only_what_it_says_otherwise():
    job("include = all-line.cmnd\n4900022:oneChannel = 1 1 91 11 -11\n", "other.cmnd")
    shower("all-line.toml", events=100, seed=1).export("out.hepmc", pythia="other.cmnd")
    found = fates(read("out.hepmc"), PHOTON)
    assert products(found) == {(-11, 11)}
    assert np.mean([fate.proper_length for fate in found]) > 50


@pytest.mark.parametrize("way", ["toml", "replace"])
def test_the_decays_are_those_that_are_open_at_the_cards_mass(way):
    job("")
    card = "light-photon.toml"
    if way == "replace":
        card = qv.Card.load("light-photon.cmnd").replace(model={"boson_mass": 1.0})
    run = shower(card, events=50, seed=1)
    assert run.info["card"]["particles"]["boson_decays"] == [[0.5, 13, -13], [0.5, 11, -11]]
    run.export("out.hepmc", pythia=True)
    found = fates(read("out.hepmc"), PHOTON)
    assert products(found) == {(-11, 11), (-13, 13)}
    assert {fate.mass for fate in found} == {1.0}


def test_a_spectrum_is_kept_with_the_run_and_reaches_the_export():
    Path("cards").mkdir()
    Path("cards/my.slha").write_text(SPECTRUM)
    card = job(f"{ZPRIME}SLHA:file = my.slha\n", "cards/job.cmnd")
    shower(card, events=100, seed=1, output="run")
    Path("cards/my.slha").unlink()
    run = qv.load("run")
    assert run.info["card"]["model"]["fermion_mass"] == 3
    run.export("out.hepmc", pythia=True)
    found = fates(read("out.hepmc"), PHOTON)
    assert products(found) == {(-11, 11), (-13, 13)}
    lengths = [fate.proper_length for fate in found]
    assert np.mean(lengths) == pytest.approx(1.973, abs=3.3 * 1.973 / len(lengths) ** 0.5)


@pytest.mark.parametrize("in_card", [True, False])
def test_strings_end_by_the_cards_mass_or_by_lambda_and_not_by_zero(in_card):
    """Massless quarks without a shower, against Pythia with the constituent mass in its table."""
    write_pairs(mass=0.0)
    mass = 25 if in_card else 12
    mesons = "".join(f"{meson}:m0 = 8\n" for meson in MESONS)
    model = {"colors": 3, "flavors": 1, "lambda_c": 12, "kt_min": 600}
    with pytest.warns(qv.QvpsWarning, match="Nothing can split"):
        run = shower({"model": model, "initial": {"lhe": "in.lhe"}}, seed=1)
    own_line = "4900101:m0 = 25\n" if in_card else ""
    ours = by_us(run, job(f"PDF:lepton = off\n{mesons}{own_line}", "export.cmnd"))
    alone = job(f"{FROM_FILE}{mesons}HiddenValley:fragment = on\n")
    count = number_of(*MESONS)
    assert agree(ours, by_pythia(alone, 300, f"4900101:m0 = {mass}"), count)
    assert not agree(ours, by_pythia(alone, 300, "4900101:m0 = 0"), count)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The first order")
def test_powhegs_veto_becomes_showers_that_start_at_the_files_scale():
    card = job((JOBS / "powheg.cmnd").read_text() + "HadronLevel:all = off\n")
    with pytest.warns(qv.QvpsWarning, match="POWHEG:veto is carried out by starting"):
        ours = by_us(shower(card, seed=1))

    def higgs_pt(event):
        return event.pt[event.pdg_id == 25][-1]

    limited = ("SpaceShower:pTmaxMatch = 1", "TimeShower:pTmaxMatch = 1")
    assert agree(ours, by_pythia(card, 200, *limited), higgs_pt)
    assert ours.mean(higgs_pt)[0] < 65


def test_a_job_starts_after_the_events_that_it_skips():
    job("")
    whole = shower("scales.cmnd", seed=1).events.hard.particles
    skipping = shower("skip.cmnd", seed=1)
    assert skipping.events.hard.particles.mass.tolist() == whole.mass[5:].tolist()
    assert skipping.events.fingerprint.tolist() == (
        shower("scales.cmnd", seed=2).events.fingerprint[5:].tolist()
    )
    assert len(shower("skip.cmnd", events=4, seed=1)) == 4
    with pytest.raises(qv.QvpsError, match="only 15 events after the 5 that are skipped"):
        shower("skip.cmnd", events=16)


def test_a_string_that_is_too_light_for_two_mesons_becomes_a_pion_as_in_pythia():
    lines = ["4900023:mMin = 2", "4900023:mWidth = 1", "4900023:m0 = 20", "4900113:m0 = 12"]
    card = job("\n".join(["include = qcd.inc", "Beams:eCM = 20", *lines]))
    for sample in (by_us(shower(card, events=50, seed=1)), by_pythia(card, 50)):
        assert [number_of(4900111)(event) for event in sample.events] == [1] * 50

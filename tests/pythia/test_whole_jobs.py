"""Runs that start from a whole Pythia card. Pythia alone, with that card, is the reference."""

import math
import shutil
import tomllib
import warnings
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from support.common import DATA, ROOT, qvps
from support.hepmc import read

import qvps_qiskit as qv

pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")

ZPRIME = """HiddenValley:ffbar2Zv = on
4900023:m0 = 500
4900023:mMin = 400
4900023:onMode = off
4900023:onIfAny = 4900101 4900102
"""
LEPTONS = "Beams:idA = 11\nBeams:idB = -11\nBeams:eCM = 500\n"
PHOTONS = """HiddenValley:Ngauge = 1
HiddenValley:FSR = on
HiddenValley:alphaFSR = 0.2
4900101:m0 = 1
4900102:m0 = 1
4900022:m0 = 0.4
4900022:oneChannel = 1 1 91 13 -13
"""
GLUONS = """HiddenValley:FSR = on
HiddenValley:fragment = on
HiddenValley:nFlav = 2
HiddenValley:pTminFSR = 1
4900101:m0 = 2
4900111:m0 = 4
4900211:m0 = 4
4900113:m0 = 5
4900213:m0 = 5
"""
RUNNING = "HiddenValley:setLambda = on\nHiddenValley:Lambda = 2\nHiddenValley:alphaOrder = "
HIGGS = "25:onMode = off\n25:addChannel = 1 0.1 100 4900101 -4900101\n"
MEDIATORS = "HiddenValley:gg2DvDvbar = on\n4900001:m0 = 1000\n"
QUICK = "PartonLevel:MPI = off\nPartonLevel:ISR = off\n"
MESONS = (4900111, 4900113, 4900211, 4900213)


def job(text, name="job.cmnd"):
    Path(name).write_text(text)
    return name


def shower(card, **options):
    return qv.run(card, backend="classical", workers=1, **options)


def pythia_alone(text, ids, events):
    """Return the cross-section in pb, its error, and the mean number of some particles."""
    pythia = pythia8mc.Pythia("", False)
    for line in ["Print:quiet = on", *text.splitlines()]:
        assert pythia.readString(line)
    assert pythia.init()
    particles = ak.drop_none(pythia.nextBatch(events, "none"), axis=0)["prt"]
    count = np.isin(np.abs(ak.to_numpy(ak.flatten(particles["id"]))), ids).sum()
    info = pythia.infoPython()
    return info.sigmaGen() * 1e9, info.sigmaErr() * 1e9, count / len(particles)


def compared(text, ids, events):
    """Return our cross-section's distance from Pythia's in errors, and the ratio of the counts."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*mediator")
        shower(job(text), events=events, seed=1).export("out.hepmc", pythia=True, workers=1)
    ours = read("out.hepmc")
    count = sum(np.isin(np.abs(event.numpy.particles.pid), ids).sum() for event in ours)
    value, error, mean = pythia_alone(text, ids, events)
    section = ours[-1].cross_section
    pull = (section.xsec() - value) / math.hypot(section.xsec_err(), error, 1e-6 * value)
    print(f"pb: {section.xsec():.4g}, {value:.4g}; counted: {count / len(ours):.2f}, {mean:.2f}")
    return pull, count / len(ours) / mean


def long(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        pytest.param(LEPTONS + ZPRIME + PHOTONS, (13,), id="ee-U1"),
        long(ZPRIME + PHOTONS, (13,), id="pp-U1"),
        long(ZPRIME + GLUONS, MESONS, id="pp-fixed"),
        long(LEPTONS + ZPRIME + GLUONS + RUNNING + "1\n", MESONS, id="ee-one-loop"),
        long(LEPTONS + ZPRIME + GLUONS + RUNNING + "2\n", MESONS, id="ee-two-loops"),
        long("HiggsSM:gg2H = on\n" + HIGGS + GLUONS + RUNNING + "1\n", MESONS, id="pp-higgs"),
    ],
)
def test_the_sample_is_the_one_that_pythia_alone_gives(in_this_process, text, ids):
    """The cross-sections agree within 3.3 errors, which is p = 0.001, and the counts within 20%."""
    pull, ratio = compared(text + QUICK, ids, 400)
    assert abs(pull) < 3.3
    assert ratio == pytest.approx(1, abs=0.2)


@pytest.mark.long
def test_mediator_pairs_have_pythias_cross_section(in_this_process):
    pull, _ = compared(MEDIATORS + GLUONS + RUNNING + "1\n" + QUICK, MESONS, 100)
    assert abs(pull) < 3.3


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*showered again")
def test_a_photon_above_the_fermions_threshold_is_radiated_as_often_as_in_pythia(in_this_process):
    _, ratio = compared(ZPRIME + PHOTONS + "4900022:m0 = 8\n" + QUICK, (13,), 600)
    assert ratio == pytest.approx(1, abs=0.2)


def test_a_job_without_mesons_gets_pythias(in_this_process):
    text = "HiddenValley:FSR = on\nHiddenValley:fragment = on\n" + RUNNING + "1\n"
    shower(job(LEPTONS + ZPRIME + text), events=5, seed=1).export("out.hepmc", pythia=True)
    particles = [particle for event in read("out.hepmc") for particle in event.particles]
    assert {particle.generated_mass for particle in particles if particle.pid in MESONS} == {10}


def test_a_run_is_extended_merged_and_exported_without_its_card(in_this_process):
    job(LEPTONS + ZPRIME, "process.cmnd")
    card = job("include = process.cmnd\nMain:numberOfEvents = 30\nRandom:seed = 7\n" + PHOTONS)
    first = shower(card, output="one").events
    assert len(first) == 30
    assert first.particles.px.tolist() == shower(card, seed=7).events.particles.px.tolist()
    longer = shower(card, output="one", events=1010).events
    assert longer.particles.px[:30].tolist() == first.particles.px.tolist()
    assert len(shower(card, output="two", seed=8)) == 30

    job(LEPTONS + ZPRIME + "PartonLevel:ISR = off\n", "process.cmnd")
    shower(card, output="other", seed=9)
    with pytest.raises(qv.QvpsError, match="content of its Pythia card"):
        qv.merge("two", "other", output="unlike")
    Path(card).unlink()
    Path("process.cmnd").unlink()
    merged = qv.merge("one", "two", output="both")
    assert merged.export("both.hepmc", pythia=True, workers=1) == 1040


def test_the_command_prints_the_card_and_a_circuit_is_drawn_from_the_folder():
    shutil.copy(ROOT / "examples" / "hidden-valley.cmnd", "job.cmnd")
    result = qvps("run", "job.cmnd", "--events", 3, "--no-prediction", "--workers", 1)
    assert "boson_decays = [[0.5, 11, -11], [0.5, 13, -13]]" in result.output
    Path("job.cmnd").unlink()
    assert qv.load("runs/job").event(2).plans()


def test_the_printed_card_gives_the_same_model(in_this_process):
    from qvps_qiskit.cards.printing import as_toml

    card = qv.Card.load(job(LEPTONS + ZPRIME + GLUONS + RUNNING + "2\n"))
    assert qv.Card(**tomllib.loads(as_toml(card))) == card
    # Pythia raises a cut that lies below 1.4 Λ, and at two loops its α is below that of one.
    assert card.model.kt_min == 2.8
    one_loop = 12 * math.pi / (29 * math.log(card.model.alpha_scale**2 / 4))
    assert 0.6 * one_loop < card.model.alpha_c < one_loop


def test_the_keys_of_a_card_win(in_this_process):
    job(LEPTONS + ZPRIME + PHOTONS)
    Path("card.toml").write_text(
        'initial.pythia = "job.cmnd"\nmodel.g = [[1, 1], [1, -1]]\nmodel.fermion_mass = 3\n'
        "particles.boson_decays = [[1, 11, -11]]\n"
    )
    run = shower("card.toml", events=30, seed=1)
    assert set(ak.flatten(run.events.hard.particles.mass[:, -2:]).tolist()) == {3}
    run.export("out.hepmc", pythia="job.cmnd", workers=1)
    assert not any(13 in event.numpy.particles.pid for event in read("out.hepmc"))
    assert qv.predict("card.toml").mean > 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PHOTONS, "Switch on a hard process"),
        (ZPRIME + "HiddenValley:alphaFRS = 1\n", "line 6"),
        (ZPRIME + "Beams:frameType = 3\n", "Use Beams:frameType = 2"),
    ],
)
def test_a_bad_job_gets_one_error(in_this_process, text, message):
    with pytest.raises(qv.QvpsError, match=message):
        shower(job(text))


@pytest.mark.parametrize("named_by", ["toml", "pythia"])
def test_pythia_makes_the_decays_that_a_file_left_undone(in_this_process, named_by):
    path = DATA / "pythia" / "higgs.lhe"
    text = HIGGS + GLUONS + RUNNING + "1\n" + QUICK
    card = {"initial": {"lhe": path, "pythia": job(text)}}
    if named_by == "pythia":
        card = job(f"{text}Beams:frameType = 4\nBeams:LHEF = {path}\nMain:numberOfEvents = 9\n")
    run = shower(card, seed=1)
    assert run.events.weight.tolist() == [0.02] * 3
    assert run.events.particles.pdg_id[0, 2:5].tolist() == [25, 4900101, -4900101]
    assert run.events.particles.parent[0, 3:5].tolist() == [2, 2]
    assert run.export("out.hepmc", pythia=True, workers=1) == 3


def test_a_merge_points_out_two_runs_of_one_undecayed_file(in_this_process):
    text = HIGGS + GLUONS + RUNNING + "1\n" + QUICK
    card = {"initial": {"lhe": DATA / "pythia" / "higgs.lhe", "pythia": job(text)}}
    for seed in (1, 2):
        shower(card, seed=seed, output=str(seed))
    with pytest.warns(qv.QvpsWarning, match="hold the same collisions"):
        qv.merge("1", "2", output="both")

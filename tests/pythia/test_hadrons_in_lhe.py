"""LHE files with dark hadrons for the partons, and what Pythia alone makes of them."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, ROOT, lhe_text, qvps
from support.hepmc import shower
from support.matched import MATCHING, RUN_CARD, pythia_alone, write_matched
from support.pythia import with_card

import qvps_qiskit as qv

pythia8mc = pytest.importorskip("pythia8mc")
pytestmark = pytest.mark.filterwarnings("ignore::qvps_qiskit.QvpsWarning")

CHI = 4900101
MESONS = {4900111, 4900113, 4900211, 4900213}
MODEL = {"colors": 3, "lambda_c": 2.0, "flavors": 2, "massive": True, "fermion_mass": 2.0}
CARD = (ROOT / "examples" / "snowmass.cmnd").read_text()
BEAMS = [(11, -1, 0, 0, 0, 0, 500, 0), (-11, -1, 0, 0, 0, 0, -500, 0)]


def file_run(**sections):
    return shower({"model": MODEL, "initial": {"lhe": "in.lhe"}} | sections)


def hadron_events(run, card):
    """Each event's particles as ``[particle, column]``, the text after them, and all warnings."""
    Path("my.cmnd").write_text(card)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        written = run.export("out.lhe", pythia="my.cmnd", overwrite=True)
    events = []
    for text in re.findall(r"(?s)<event>\n(.*?)</event>", Path("out.lhe").read_text()):
        head, *lines = text.splitlines()
        count = int(head.split()[0])
        events.append((np.loadtxt(lines[:count]), "\n".join(lines[count:])))
    assert len(events) == written
    for particles, _ in events:
        assert_balanced(particles)
    return events, "\n".join(str(warning.message) for warning in caught)


def assert_balanced(particles):
    _, status, mother = particles[:, :3].T
    momenta = particles[:, 6:10]
    assert momenta[status == 1].sum(0) == pytest.approx(momenta[status == -1].sum(0), abs=1e-4)
    for place in np.flatnonzero(status == 2):
        assert momenta[mother == place + 1].sum(0) == pytest.approx(momenta[place], abs=1e-4)
    assert (mother <= np.arange(len(particles))).all()


@pytest.mark.slow
@pytest.mark.usefixtures("in_this_process")
def test_pythia_alone_finishes_and_matches_the_events_with_the_same_card():
    write_matched("in.lhe", 60, 2.0)
    run = file_run(variations={"up": {"scale": 1.02}})
    card = CARD + "4900111:tau0 = 3\nPartonLevel:MPI = off\nHiddenValley:fragment = on\n"
    events, said = hadron_events(run, card)
    assert re.search("left to your own Pythia: .*PartonLevel:MPI", said)
    assert RUN_CARD in Path("out.lhe").read_text()
    for number, (particles, after) in enumerate(events):
        assert set(np.abs(particles[3:, 0])) <= MESONS | {21}
        assert f'<wgt id="jets">{1 + 4 * (number % 2)}</wgt>' in after
        assert '<wgt id="up">' in after
        if number % 2:
            assert particles[5, 0] == 21
            assert "pt_clust_6=" in after

    lifetimes = []
    finished = 0
    for pythia in pythia_alone("out.lhe", card):
        finished += 1
        dark = [p for p in pythia.event if p.idAbs() > 4900000]
        assert {p.idAbs() for p in dark if p.isFinal()} <= {4900211}
        lifetimes += [p.tau() for p in dark if p.id() == 4900111 and p.iBotCopyId() == p.index()]
    assert finished == 60
    assert stats.kstest(lifetimes, "expon", (0, 3)).pvalue > ALPHA

    card += MATCHING + "HadronLevel:all = off\n"
    assert len(hadron_events(run, card)[0]) == 60
    assert 10 < sum(1 for _ in pythia_alone("out.lhe", card, pythia8mc.JetMatchingMadgraph())) < 55


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("ids", [(CHI, -CHI), (4900021, 4900021), None])
def test_the_hadrons_are_those_of_hepmc(ids):
    """Nothing else takes random numbers before the strings. Without ids, events are built in."""
    initial = {"partons": ["chi1", "chi1bar"], "energy": 200, "q2": "coherent"}
    if ids:
        pair = [(ids[0], 1, 1, 2, 500, 0, 0, 0), (ids[1], 1, 1, 2, -500, 0, 0, 0)]
        Path("in.lhe").write_text(lhe_text([[*BEAMS, *pair]] * 30))
        initial = {"lhe": "in.lhe"}
    run = shower({"model": MODEL, "initial": initial}, events=30)
    events, _ = hadron_events(run, CARD)
    records, _ = with_card(run, CARD + "HadronLevel:Decay = off\nPDF:lepton = off\n")
    assert len(events) == 30
    for (particles, _), record in zip(events, records, strict=True):
        energies = [p.momentum.e for p in record.particles if p.abs_pid in MESONS]
        assert particles[2:, 9] == pytest.approx(energies)


@pytest.mark.usefixtures("in_this_process")
def test_mediators_that_a_string_joins_are_left_out():
    mediators = [(4900011, 2, 1, 2, 0, 0, 300, 400), (-4900011, 2, 1, 2, 0, 0, -300, 400)]
    first = [(CHI, 1, 3, 3, 200, 0, 150, 0), (11, 1, 3, 3, -200, 0, 150, 0)]
    second = [(-CHI, 1, 4, 4, 0, 200, -150, 0), (-11, 1, 4, 4, 0, -200, -150, 0)]
    muons = [*BEAMS, (13, 1, 1, 2, 500, 0, 0, 0), (-13, 1, 1, 2, -500, 0, 0, 0)]
    Path("in.lhe").write_text(lhe_text([[*BEAMS, *mediators, *first, *second]] * 10 + [muons]))
    events, said = hadron_events(file_run(), CARD)
    assert "20 resonances are left out" in said
    assert all(particles[[5, 7], 0].tolist() == [11, -11] for particles, _ in events[:10])
    assert sum(1 for _ in pythia_alone("out.lhe", CARD + "PDF:lepton = off")) == 11


@pytest.mark.usefixtures("in_this_process")
def test_light_strings_are_rejected_or_move_the_scales_with_the_particles():
    def pair(mass):
        p = np.sqrt(mass**2 / 4 - 4)
        dark = [(CHI, 1, 1, 2, p, 0, 0, 2), (-CHI, 1, 1, 2, -p, 0, 0, 2)]
        rest = 500 - mass / 2
        return [*BEAMS, *dark, (12, 1, 1, 2, 0, rest, 0, 0), (-12, 1, 1, 2, 0, -rest, 0, 0)]

    Path("in.lhe").write_text(lhe_text([pair(9), pair(4.5), pair(40)]))
    events, said = hadron_events(file_run(), CARD)
    assert re.search(r"rejected 1 of 3 .*: 1\).*lighter than their mesons", said)
    assert events[0][0][2:, 0].tolist() == [4900111, 4900991, 12, -12]

    moving = [(CHI, 1, 1, 2, 0, 0, 7.5, 2), (-CHI, 1, 1, 2, 0, 0, 0, 2)]
    opposite = [(CHI, 1, 1, 2, 0, 0, -7.5, 2), (-CHI, 1, 1, 2, 0, 0, 0, 2)]
    rest = 498 - np.hypot(7.5, 2)
    neutrinos = [(12, 1, 1, 2, 0, rest, 0, 0), (-12, 1, 1, 2, 0, -rest, 0, 0)]
    text = lhe_text([[*BEAMS, *moving, *opposite, *neutrinos]])
    scales = '<scales pt_clust_6="1" pt_clust_7="2"></scales>\n'
    Path("in.lhe").write_text(text.replace("</event>", scales + "</event>"))
    ((particles, after),), _ = hadron_events(file_run(), CARD.replace("m0 = 6.0", "m0 = 7.0"))
    assert particles[4:, 0].tolist() == [12, -12]
    assert '<scales pt_clust_5="2">' in after


@pytest.mark.long
def test_the_command_writes_the_same_file_for_any_workers():
    write_matched("in.lhe", 120, 2.0)
    run = shower({"model": MODEL, "initial": {"lhe": "in.lhe"}}, output="run")
    Path("my.cmnd").write_text(CARD)
    result = qvps("export", "run", "one.lhe", "--pythia-card", "my.cmnd", "--workers", 1)
    assert result.stdout == "Wrote 120 events to one.lhe\n"
    run.export("two.lhe", pythia="my.cmnd", workers=2)
    assert Path("one.lhe").read_bytes() == Path("two.lhe").read_bytes()


def test_a_run_without_colours_is_told_to_leave_pythia_out():
    run = shower({}, events=2)
    with pytest.raises(qv.QvpsError, match=r"no dark colours.*without Pythia"):
        run.export("out.lhe", pythia=True)

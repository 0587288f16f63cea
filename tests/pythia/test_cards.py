"""Each line of a Pythia card takes effect, or is refused by its number."""

from pathlib import Path

import pytest
from support.common import qvps
from support.hepmc import final, shower
from support.pythia import (
    INPUTS,
    MESON_MASSES,
    QUICK,
    exported,
    input_card,
    input_run,
    pair_run,
    with_card,
)

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.usefixtures("in_this_process")


def has_hadrons(events):
    return any(p.abs_pid == 211 for event in events for p in final(event))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("PartonLevel:MIP = off", "not found in settings"),
        ("TimeShower:pTmin = -3", "out of range"),
        ("TimeShower:pTmin = 500 MeV", "would ignore 'MeV'"),
        ("TimeShower:pTmin = 0, 5", "'0,' is not a number"),
        ("TimeShower:pTmin = 1d-1", "not a number"),
        ("TimeShower:pTmin =", "needs a value"),
        ("Tune:pp = 1e1", "not a whole number"),
        ("HiddenValley:rFact = {1 2}", "'1 2' is not a number"),
        ("HiddenValley:rFact = {1, 2", "never closed"),
        ("PartonLevel:MPI = of", "on or off"),
        ("PartonLevel:MPI = on;", "on or off"),
        ("PartonLevel:MPI = off PartonLevel:ISR = off", "would ignore"),
        ("7654321:m0 = 3", "knows no particle 7654321"),
        ("4900022:mass = 3", "no property 'mass'"),
        ("4900022:tau0 = -1", "negative"),
        ("4900022:onMode = of", "on or off"),
        ("4900022:onIfAny = 11,13", "not a whole number"),
        ("4900022:oneChannel = 1 1.0 91", "needs on or off, a branching ratio"),
        ("4900022:oneChannel = 1 1 0 7654321 22", "knows no particle 7654321"),
        ("4900022:40:bRatio = 1", "no decay channel 40"),
        ("23:40:bRatio = 1", "no decay channel 40"),
        ("+4900101:m0 = 3", "for a comment"),
        ("“PartonLevel:MPI = off”", "for a comment"),
        ("'4900022:m0 = %g' % mass,", "only plain strings"),
        ("'4900022:m0 = {:g}',", "not a number"),
        ("import FWCore.ParameterSet.Config as cms", "this is Python"),
        ("beams:eCM 14000", "beams and the events come from the run"),
        ("HiddenValley:FSR = on", "showered twice"),
        ("include = other.cmnd", "in its line 1, .*showered twice"),
        ("include = none.cmnd", "no such file"),
        ("include = my.cmnd", "without end"),
        ("HardQCD:all = on", "hard processes of its own"),
        ("SoftQCD:all = on", "hard processes of its own"),
        ("Enhancements:doEnhance = on", "weights"),
        ("Main:numberOfEvents = 5", "every event"),
        ("Random:seed = 0", "clock"),
        ("SLHA:file = none.slha", "Cannot read none.slha"),
        ("/* unfinished", "never closed"),
    ],
)
def test_a_bad_line_is_refused_by_its_number(line, cause):
    Path("other.cmnd").write_text("HiddenValley:FSR = on\n")
    with pytest.raises(qv.QvpsError, match=f"my.cmnd, line 2: .*{cause}"):
        with_card(input_run("photon"), f"# comment\n{line}\n{QUICK}")
    assert not Path("out.hepmc").exists()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("comma", "'0,5' is not a number"),
        ("placeholder", "'MPION' is not a number"),
        ("misspelt", "on or off, not 'ture'"),
        pytest.param("lhapdf", "Pythia cannot start", marks=pytest.mark.slow),
    ],
)
def test_values_that_pythia_would_misread_are_refused(name, cause):
    with pytest.raises(qv.QvpsError, match=rf"{name}\.cmnd, line 5: .*{cause}"):
        exported(input_run("color"), INPUTS / f"{name}.cmnd")


def test_the_line_with_which_pythia_cannot_start_is_found_among_others():
    others = QUICK + "TimeShower:pTmin = 0.6\n" * 3
    with pytest.raises(qv.QvpsError, match=r"line 6: 'PDF:pSet = none\.dat' .*cannot start"):
        with_card(input_run("photon"), f"{others}PDF:pSet = none.dat\n{others}")


@pytest.mark.parametrize("name", ["subrun", "quoted"])
def test_settings_in_a_subrun_or_in_quotes_apply_and_so_does_the_seed(name):
    run = input_run("photon-decays")
    events, said = with_card(run, input_card(name) + QUICK)
    assert len(events) == 6
    assert not has_hadrons(events)
    assert said == ""
    text = Path("out.hepmc").read_bytes()
    with_card(run, "HadronLevel:Hadronize = off\n" + QUICK)
    assert Path("out.hepmc").read_bytes() == text
    with_card(run, input_card(name) + QUICK + "Random:seed = 5\n")
    assert Path("out.hepmc").read_bytes() != text
    assert has_hadrons(with_card(run, QUICK)[0])


def test_mesons_in_a_subrun_are_made():
    events, _ = with_card(input_run("color"), input_card("subrun-mesons") + QUICK)
    mesons = [p for event in events for p in final(event) if p.abs_pid > 4900000]
    assert len(events) == 6
    assert {p.generated_mass for p in mesons} == {16}


def test_our_own_settings_hold_and_the_user_is_told():
    run = pair_run("photon-decays", events=20)
    with_card(run, "4900022:tau0 = 3\n")
    expected = Path("out.hepmc").read_bytes()
    lines = ["Random:setSeed = off", "SLHA:allowUserOverride = off", "Main:timesAllowErrors = 5"]
    _, said = with_card(run, "\n".join([*lines, "Stat:showErrors = off", "4900022:tau0 = 3"]))
    assert Path("out.hepmc").read_bytes() == expected
    assert "line 2, 'SLHA:allowUserOverride = off': the run has" in said
    assert "line 3, 'Main:timesAllowErrors = 5': it is for a main program" in said


def test_the_command_line_prints_each_overridden_line_on_a_line():
    card = qv.Card.load(INPUTS / "color.toml")
    shower(card, output="run")
    Path("my.cmnd").write_text(f"Beams:eCM = 100\nHiddenValley:FSR = on\n{MESON_MASSES}{QUICK}")
    result = qvps("export", "run", "out.hepmc", "--pythia-card", "my.cmnd")
    assert result.stderr.splitlines()[:3] == [
        "warning: The run overrides these lines of my.cmnd:",
        "  line 1, 'Beams:eCM = 100': the beams and the events come from the run",
        "  line 2, 'HiddenValley:FSR = on': the run has HiddenValley:FSR = off",
    ]

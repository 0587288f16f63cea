"""A job that cannot be carried out is refused before any event, in the words of its card."""

import re
from pathlib import Path

import pytest
from support.common import qvps
from support.jobs import JOBS, by_us, job, shower

import qvps_qiskit as qv
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.job_settings import verdict_on

pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.usefixtures("in_this_process")

ZPRIME = "include = zprime.cmnd\n"
QCD = "include = qcd.inc\n"
FROM_FILE = "include = scales.cmnd\n"
OUR_KEYS = re.compile(r"\b(model|initial|particles)\.\w|qvps-\w{8}|Traceback")


def test_every_setting_of_pythias_has_a_verdict():
    settings = pythia8mc.Pythia("", False).settings
    kinds = ("Flag", "Mode", "Parm", "Word", "FVec", "MVec", "PVec", "WVec")
    names = [name for kind in kinds for name in getattr(settings, f"get{kind}Map")("")]
    assert len(names) > 1500
    text = "\n".join(f"{name} = DEFAULT" for name in names if name != "main:subrun")
    verdicts = {
        line.name: verdict_on(line, settings, from_file=True)
        for line in PythiaCard("all", text).lines(settings)
    }
    assert [name for name, verdict in verdicts.items() if "not known" in verdict.reason] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("include = ckkwl.cmnd", "Merging:doKTMerging.*CKKW-L"),
        (FROM_FILE + "JetMatching:merge = on\nJetMatching:doFxFx = on", "line 3.*FxFx"),
        (FROM_FILE + "JetMatching:merge = on", "line 2.*nJetMax"),
        (
            QCD + "HiddenValley:Ngauge = 2\nHiddenValley:nFlav = 8\nHiddenValley:alphaOrder = 2",
            "HiddenValley:alphaOrder and HiddenValley:nFlav.*Use one loop",
        ),
        (FROM_FILE + "Beams:strictLHEFscale = on", "line 2.*file's scale"),
        (FROM_FILE + "HiddenValley:ffbar2Zv = on", "line 2.*would mix events"),
        (FROM_FILE + "PDF:pSet = LHAPDF6:NNPDF31_nnlo_as_0118", "line 2.*cannot start"),
        (FROM_FILE + "Beams:nSkipLHEFatInit = 20", "no events after the 20"),
        ("include = u1.inc\nBeams:frameType = 4", "names no file"),
        ("include = photon-beam.cmnd", "beamA2gamma.*photon that a beam radiates"),
        (ZPRIME + "Beams:idA = 1000822080", "line 2.*nuclei"),
        (ZPRIME + "Beams:allowMomentumSpread = on", "line 2.*along z"),
        (ZPRIME + "SoftQCD:all = on", "line 2.*no hard process"),
        (ZPRIME + "PartonLevel:all = off", "line 2.*no event would be left"),
        (ZPRIME + "Enhancements:doEnhance = on", "line 2.*weights"),
        (ZPRIME + "POWHEG:veto = 1", "line 2.*LHE file"),
        (ZPRIME + "HiddenValley:spinFv = 1", "line 2.*bosons"),
        (ZPRIME + "Init:plugins = {libmine.so::Hook}", "line 2.*plugin"),
        (ZPRIME + "4900022:m0 = 0.1", "channels are closed"),
        (ZPRIME + "4900022:addChannel = 1 1 0 11 7654321", "line 2.*knows no particle 7654321"),
        (ZPRIME + "4900022:addChannel = 1 1 0 11 11", "channels of 4900022.*charge"),
        (ZPRIME + "4900023:onMode = off\n4900023:onIfAny = 13", "no final dark quark"),
        (ZPRIME + "Main:numberOfEvents = 2000000000", "Main:numberOfEvents.*above the limit"),
        (ZPRIME + "4900023:addChannel = 1 1 100 4900101", "stopped with the exception"),
        (QCD + "4900111:oneChannel = 1 1 0 23 23", "line 2.*channels are closed"),
        (QCD + "4900021:m0 = 1", "line 2.*no mass"),
        (QCD + "HiddenValley:probFlav = {1}", "probFlav"),
        (QCD + "HiddenValley:Ngauge = 2\nHiddenValley:nFlav = 8\n4900111:m0 = 0", "mass above 0"),
        ("include = biased.cmnd\nPartonLevel:FSRinProcess = off", "line 2.*one of the two"),
    ],
)
def test_a_job_is_refused_before_any_event(text, message):
    with pytest.raises(qv.QvpsError, match=message) as refusal:
        shower(job(text), output="run")
    assert not OUR_KEYS.search(str(refusal.value))
    assert not Path("run").exists()


def test_a_line_that_the_spectrum_would_undo_is_refused_and_the_advice_works():
    Path("my.slha").write_text("BLOCK MASS\n 4900101 3.0\n")
    text = ZPRIME + "SLHA:file = my.slha\n"
    with pytest.raises(qv.QvpsError, match=r"4900101:m0 = 4.*SLHA:allowUserOverride = on"):
        shower(job(text), events=5)
    for line, mass in (("SLHA:allowUserOverride = on", 4), ("4900101:m0 = 3", 3)):
        assert shower(job(text + line), events=5).info["card"]["model"]["fermion_mass"] == mass


@pytest.mark.parametrize("line", ["TimeShower:MEcorrections = off", "PartonShowers:model = 2"])
def test_a_line_that_is_refused_for_the_dark_shower_can_be_given_to_the_export(line):
    text = (JOBS / "qcd.inc").read_text() + "4900111:addChannel = 1 1 91 1 -1\n"
    with pytest.raises(qv.QvpsError, match="give the export a copy of this card"):
        shower(job(text + line, "copy.cmnd"), events=5)
    assert len(by_us(shower(job(text), events=5, seed=1), "copy.cmnd").events) == 5


def test_a_setting_that_ends_at_its_default_is_not_refused():
    assert len(shower(job(ZPRIME + "SecondHard:generate = on\nSecondHard:generate = off"))) == 300


def test_one_warning_names_the_lines_that_cannot_change_the_sample():
    text = QCD + "-4900213:mayDecay = off\nMain:spareFlag1 = on\nLesHouches:setLifetime = 2\n"
    with pytest.warns(qv.QvpsWarning, match="have no effect") as caught:
        run = shower(job(text), events=5, seed=1)
    (message,) = [str(warning.message) for warning in caught]
    assert re.findall(r"line (\d)", message) == ["2", "3", "4"]
    assert len(by_us(run).events) == 5


def test_only_a_shower_that_is_off_by_default_gets_a_warning():
    text = "HiddenValley:ffbar2Zv = on\nHiddenValley:Ngauge = 1\n"
    with pytest.warns(qv.QvpsWarning, match="Nothing is showered.*HiddenValley:FSR") as caught:
        shower(job(text), events=50, seed=1)
    assert len(caught) == 1
    shower(job(text + "HiddenValley:FSR = off"), events=50, seed=1)


@pytest.mark.parametrize("colors", [1, 3])
def test_a_job_with_pythias_defaults_gives_no_warning(colors):
    text = "HiddenValley:ffbar2Zv = on\nHiddenValley:FSR = on\nHiddenValley:fragment = on\n"
    run = shower(job(f"{text}HiddenValley:Ngauge = {colors}\nPartonLevel:MPI = off"), events=20)
    assert len(by_us(run).events) == 20


@pytest.mark.parametrize("name", ["job.txt", "pythia_card.dat", "job", "job.toml", "job.py"])
def test_a_pythia_card_is_known_under_any_name(name):
    assert qv.Card.load(job(ZPRIME, name)).model.boson_mass == 0.6
    assert qv.Card.load(job((JOBS / "qcd.inc").read_text(), name)).model.lambda_c == 8


def test_a_toml_card_with_a_line_of_pythias_is_still_one():
    Path("card.toml").write_text("[model]\nscale = 2\nHiddenValley:FSR = on\n")
    result = qvps("run", "card.toml")
    assert "line 3: not valid TOML" in result.output

"""From the text of a Pythia card to its typed lines."""

from pathlib import Path

import pytest

import qvps_qiskit as qv
from qvps_qiskit.pythia.card import PythiaCard

pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")


def commands(text):
    settings = pythia8mc.Pythia("", False).settings
    return [line.command for line in PythiaCard("my.cmnd", text).lines(settings)]


def changed_settings(pythia):
    assert pythia.settings.writeFile("changed.txt", False)
    return Path("changed.txt").read_text()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("PartonLevel::MPI   OFF ! none", ["partonlevel:mpi = off"]),
        ("PartonLevel:MPI=on#yes", ["partonlevel:mpi = on"]),
        ("PartonLevel:MPI\u00a0=\u00a0no // none", ["partonlevel:mpi = off"]),
        ("Tune:pp = 14.0", ["tune:pp = 14"]),
        ("TimeShower:pTmin FORCE= 5e-2", ["timeshower:ptmin force= 0.05"]),
        ("PartonLevel:MPI = DEFAULT", ["partonlevel:mpi = on"]),
        ("HiddenValley:rFact = {1, ! one\n 2.5}", ["hiddenvalley:rfact = {1.0,2.5}"]),
        ("HiddenValley:rFact += 1, 2", ["hiddenvalley:rfact += {1.0,2.0}"]),
        ("SLHA:file = a//b#1.slha # mine", ["slha:file = a//b#1.slha"]),
        ("23:onIfAny 11 13 ! leptons", ["23:onifany = 11 13"]),
        ("23:2:bRatio=.5", ["23:2:bratio = 0.5"]),
        ("51:all = x void 1 0 0 5", ["51:all = x void 1 0 0 5.0"]),
        ("/* a:b = 1\n*/ 23:m0 = 90\n-----\n* note", ["23:m0 = 90.0"]),
        ("Main:subrun = 2\n23:m0 = 90\nMain:subrun = 2", ["23:m0 = 90.0"]),
        (
            """  '23:m0 = 90', "24:m0 = 80"), # W\n #'25:m0 = 1',""",
            ["23:m0 = 90.0", "24:m0 = 80.0"],
        ),
        ("processParameters = cms.vstring(\n'23:m0 = 90 ! Z',\n),", ["23:m0 = 90.0"]),
        (" \n", []),
    ],
)
def test_lines_are_read_as_they_were_meant(text, expected):
    assert commands(text) == expected


def test_the_tunes_that_come_with_pythia_give_the_settings_that_pythia_reads_from_them():
    folder = Path(pythia8mc.Pythia("", False).settings.word("xmlPath"), "..", "tunes")
    compared = 0
    for path in sorted(folder.glob("*.cmnd")):
        alone = pythia8mc.Pythia("", False)
        if not alone.readFile(str(path)):
            continue
        ours = pythia8mc.Pythia("", False)
        for line in PythiaCard.load(path).lines(ours.settings):
            assert ours.readString(line.command)
        assert changed_settings(ours) == changed_settings(alone), path.name
        compared += 1
    assert compared > 35


def test_a_card_of_which_nothing_is_read_is_an_error():
    with pytest.raises(qv.QvpsError, match=r"my\.cmnd has text, but no setting"):
        commands("# PartonLevel:MPI = off\n<settings>\n")


def test_a_second_subrun_is_refused():
    with pytest.raises(qv.QvpsError, match=r"line 3: .*already begun subrun 1"):
        commands("Main:subrun = 1\nPartonLevel:MPI = off\nMain:subrun = 2\n")

"""The spectrum in a header reaches Pythia, however it is spelt and whatever stands around it."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.common import DATA, pythia_events

import qvps_qiskit as qv
from qvps_qiskit.formats import slha

MASSES = "BLOCK MASS\n 4900022 0.25 # A\n 4900101 0.3\n 4900102 0.3\n"
DECAYS = "DECAY 4900022 1.0e-06\n 1.0 2 13 -13\n"
TEXT = MASSES + DECAYS
WEIGHTS = "<initrwgt>\n<weight id='a'>\nBLOCK MASS\n 4900022 9\n</weight>\n</initrwgt>\n"
HEADERS = {
    "plain": f"<header>\n<slha>\n{TEXT}</slha>\n</header>",
    "no tag": f"<header>\nblock quotes are rare\n{TEXT}</header>",
    "no tag and no header": TEXT,
    "another tag": f"<header>\n<param_card>{TEXT.rstrip()}</param_card>\n</header>",
    "no header": f"<slha>\n{TEXT}</slha>",
    "after the header": f"<header/>\n<slha>\n{TEXT}</slha>",
    "capitals": f"<HEADER a='1'>\n<SLHA name='x'>\n{TEXT.lower()}</SLHA>\n</HEADER>",
    "one line": f"<header><a/><slha>{TEXT.rstrip()}</slha></header>",
    "nested": f"<header>\n<cards>\n<slha>\n{TEXT}</slha>\n</cards>\n</header>",
    "cdata": f"<header>\n<slha><![CDATA[\n# a & b\n{TEXT}]]></slha>\n</header>",
    "in cdata": f"<header>\n<![CDATA[\n<slha>\n{TEXT}</slha>\n]]>\n</header>",
    "two blocks": f"<header>\n<slha>\n{MASSES}</slha>\n<slha>\n{DECAYS}</slha>\n</header>",
    "empty block": f"<header>\n<slha/>\n{TEXT}</header>",
    "never closed": f"<header>\n<slha>\n{TEXT}{WEIGHTS}",
    "after weights": f"<header>\n{WEIGHTS}<slha>\n{TEXT}</slha>\n</header>",
    "weights outside": f"{WEIGHTS}<header>\n{TEXT}</header>",
    "brackets": f"<header>\n<slha>\n# a <b> c\n<!-- DECAY 4900022 5\n -->{TEXT}</slha>\n</header>",
    "tabs": "<header>\n<slha>\n{}</slha>\n</header>".format(TEXT.replace(" ", "\t")),
    "fortran": f"<slha>\n{TEXT.replace('0.25', '2.5D-01').replace('e-06', 'd-06')}</slha>",
}


def write_input(header):
    body = (DATA / "inputs" / "no-header.lhe").read_text()
    Path("in.lhe").write_text(body.replace("<init>", f"{header}\n<init>"))


@pytest.mark.parametrize("name", HEADERS)
def test_every_spelling_gives_the_same_numbers(name):
    opening = f"<LesHouchesEvents>\n{HEADERS[name]}\n<init>\n</init>\n".encode()
    assert slha.parameters(opening) == {
        "SLHA mass of 4900022": 0.25,
        "SLHA mass of 4900101": 0.3,
        "SLHA mass of 4900102": 0.3,
        "SLHA width of 4900022": 1e-6,
        "SLHA branching ratio of 4900022 to 13 -13": 1,
    }


@pytest.mark.parametrize("name", HEADERS)
def test_pythia_learns_the_spectrum_beside_a_variation(name):
    write_input(HEADERS[name])
    card = {
        "model": {"fermion_mass": 0.3, "boson_mass": 0.25},
        "initial": {"lhe": "in.lhe"},
        "variations": {"up": {"scale": 1.1}},
    }
    qv.run(card, backend="classical", seed=1).export("out.lhe")
    pythia = next(pythia_events("out.lhe", "PartonLevel:all = off"))
    assert pythia.particleData.m0(4900022) == 0.25
    assert pythia.particleData.mWidth(4900022) == pytest.approx(1e-6)
    assert "up" in pythia.infoPython().weightNameVector()[-1]
    root = ElementTree.parse("out.lhe").getroot()
    assert [child.tag for child in root][:2] == ["header", "init"]


def test_other_blocks_are_named_by_their_entries_and_comments_do_not_count():
    text = "Block gauge Q= 1e3\n 1 0.36\nBLOCK QNUMBERS 52\n 1 -3\nBLOCK NMIX\n 1 2 -0.5\n"
    opening = f"<header>\n<!--\n{TEXT}-->\n{text}</header>\n<init>\n".encode()
    assert slha.parameters(opening) == {
        "SLHA block GAUGE, entry 1": 0.36,
        "SLHA block QNUMBERS 52, entry 1": -3,
        "SLHA block NMIX, entry 1 2": -0.5,
    }

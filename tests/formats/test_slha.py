"""The spectrum in a header reaches Pythia, however it is spelt and whatever stands around it."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.common import DATA, pythia_events
from support.headers import LAYOUTS, slha_header

import qvps_qiskit as qv
from qvps_qiskit.formats.slha import spectrum as slha

MASSES = "BLOCK MASS\n 4900022 0.25 # A\n 4900101 0.3\n 4900102 0.3\n"
DECAYS = "DECAY 4900022 1.0e-06\n 1.0 2 13 -13\n"
TEXT = MASSES + DECAYS


def write_input(header):
    body = (DATA / "inputs" / "no-header.lhe").read_text()
    Path("in.lhe").write_text(body.replace("<init>", f"{header}\n<init>"))


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_spelling_gives_the_same_numbers(name):
    opening = f"<LesHouchesEvents>\n{slha_header(name, MASSES, DECAYS)}\n<init>\n</init>\n".encode()
    assert slha.parameters(opening) == {
        "SLHA mass of 4900022": 0.25,
        "SLHA mass of 4900101": 0.3,
        "SLHA mass of 4900102": 0.3,
        "SLHA width of 4900022": 1e-6,
        "SLHA branching ratio of 4900022 to 13 -13": 1,
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYOUTS)
def test_pythia_learns_the_spectrum_beside_a_variation(name):
    write_input(slha_header(name, MASSES, DECAYS))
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

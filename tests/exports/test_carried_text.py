"""What the shower does not change comes out of an LHE file as it went in."""

import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support.common import DATA, messages_of, pythia_events, qvps, shipped_input

import qvps_qiskit as qv

pytestmark = pytest.mark.filterwarnings("ignore:1 of 4 events were showered again")
HARD_ONLY = "PartonLevel:all = off", "HadronLevel:all = off"


def exported(source, **options):
    qv.run(source, backend="classical", seed=1, output="run", **options)
    given = Path("in.lhe").read_bytes()
    Path("in.lhe").unlink()
    qv.load("run").export("out.lhe")
    return given, Path("out.lhe").read_bytes()


def words_lines(text):
    """The lines with words. Of ``<scales>``, which gains the new particles, only the start."""
    text = re.sub(rb"(<scales \S+) [^<>]*", rb"\1", text)
    return [line for line in text.splitlines() if not re.fullmatch(rb"[-+.\deE ]+", line)]


@pytest.mark.filterwarnings("ignore:The cross-section is written as the mean weight, 0.1 pb")
@pytest.mark.parametrize(
    "name", ["slha-qnumbers", "mlm-scales", "weight-meanings", "sherpa-xsec-one", "eventgroup"]
)
def test_every_line_that_is_not_numbers_comes_out_in_its_order(name):
    notes = (
        *("<header>", "<!-- Poincar\u00e9 -->\n<header>"),
        *("</init>", "<generator name='g'>g</generator>\n# note\n</init>\n<!-- between -->"),
        *("</event>", "#rwgt 1 2 3.5\n<mgrwt>\n<rscale> 0 0.2E+03</rscale>\n</mgrwt>\n</event>"),
        *("</LesHouchesEvents>", "<!-- last -->\n</LesHouchesEvents>\n #exit values: 1 2"),
    )
    given, written = exported(shipped_input(name, *notes))
    lines = iter(words_lines(written))
    assert all(line in lines for line in words_lines(given))
    assert written.partition(b"<init>")[2].count(b"<") == given.partition(b"<init>")[2].count(b"<")


def test_bytes_of_a_legacy_encoding_and_notes_among_particles_are_kept():
    source = shipped_input("displaced", "\n 32 2 ", " # Z\u00e9\n# next\n 32 2 ")
    Path("in.lhe").write_bytes(Path("in.lhe").read_text().encode("latin-1"))
    assert exported(source)[1].count(b"\n# Z\xe9\n# next\n</event>") == 4


def test_pythia_gives_the_gluon_its_scale_and_hard_particles_keep_their_places():
    exported(shipped_input("mlm-scales"))
    scales = [
        [p.scale() for p in pythia.process if p.id() == 21]
        for pythia in pythia_events("out.lhe", "Beams:setProductionScalesFromLHEF = on", *HARD_ONLY)
    ]
    assert scales == [[87.5]] * 4
    for event in ElementTree.parse("out.lhe").iter("event"):
        assert event.text.strip().split("\n")[6].split()[:6] == ["21", "1", "1", "2", "501", "502"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ids", "boson", "changes"),
    [
        ("slha-qnumbers", [5000521, 5000522], 4900022, ()),
        (
            "slha-qnumbers",
            [5000521, 777],
            1023,
            ("<slha>", "<slha><![CDATA[", "</slha>", "]]></slha>"),
        ),
        ("one-id", [52, 9000007], 32, ("<header>\n</header>", "<!-- <slha></slha> -->")),
        ("displaced", [4900101, 4900109], 9900022, ()),
    ],
)
@pytest.mark.filterwarnings("ignore:.*mass of 5000522 is 10 GeV in the header")
@pytest.mark.filterwarnings("ignore:χ₂ is left stable")
def test_pythia_takes_any_ids_and_masses_of_ours(name, ids, boson, changes):
    model = {"fermion_mass": [10, 10.2], "boson_mass": 0.25, "alpha0": [1, 4], "massive": False}
    particles = {"fermion_ids": ids, "boson_id": boson}
    exported(shipped_input(name, *changes, model=model, particles=particles))
    dark = {boson: 0.25, ids[0]: 10, ids[1]: 10.2}
    found = []
    for pythia in pythia_events("out.lhe"):
        found.append(
            [(p.idAbs(), p.m()) for p in pythia.event if p.isFinal() and p.idAbs() in dark]
        )
    ours = qv.load("run").events.particles
    assert [len(event) for event in found] == [
        sum(p.status == 1 and abs(p.pdg_id) in dark for p in event) for event in ours
    ]
    assert {code for event in found for code, _ in event} == set(dark)
    assert all(mass == pytest.approx(dark[code]) for event in found for code, mass in event)


def test_a_declared_mass_that_the_card_changes_is_changed_in_the_header_too():
    with pytest.warns(qv.QvpsWarning, match="from 10 to 4 GeV"):
        written = exported(shipped_input("slha-qnumbers", model={"fermion_mass": 4}))[1]
    assert b" 5000521 4.0 # by qvps-qiskit, in place of 5000521 10." in written
    assert written.upper().count(b"BLOCK MASS") == written.count(b"QNUMBERS 5000521") == 1


@pytest.mark.parametrize(
    "text",
    [
        "<!-- </event><event></header></init></LesHouchesEvents> -->",
        "# </event> <event> </slha> </header> <!-- <![CDATA[",
        "<![CDATA[\n</event>\n<event>\n</eventgroup>\n]]>",
    ],
)
def test_users_text_opens_and_closes_no_tag_of_ours(text):
    source = shipped_input("displaced")
    places = "(?=</(header|init|event|LesHouchesEvents)>)"
    Path("in.lhe").write_text(re.sub(places, text + "\n", Path("in.lhe").read_text()))
    written = exported(source)[1]
    assert written.count(b"<event") == written.count(b"</event") == 4
    root = ElementTree.fromstring(written)
    assert [child.tag for child in root] == ["header", "init", *["event"] * 4]
    assert "QNUMBERS 4900101" in root.find("header/slha").text
    assert len(list(pythia_events("out.lhe", *HARD_ONLY))) == 4


def test_a_comment_that_is_never_closed_does_not_swallow_our_closing_tag():
    with pytest.warns(qv.QvpsWarning, match="no closing tag"):
        written = exported(shipped_input("displaced", "</LesHouchesEvents>", "<!-- cut"))[1]
    assert ElementTree.fromstring(written)[-1].tail.strip() == "<!-- cut"


@pytest.mark.parametrize(("events", "sizes"), [(2, [2]), (3, [2, 1]), (None, [2, 2])])
def test_groups_are_closed_wherever_a_run_ends(events, sizes, recwarn):
    source = shipped_input("eventgroup", "2.5e-02 1e-04", "-1 -1")
    root = ElementTree.fromstring(exported(source, events=events)[1])
    assert [len(group) for group in root.iter("eventgroup")] == sizes
    assert ["inside an event group" in text for text in messages_of(recwarn)] == [True] * (
        events == 3
    )


def test_a_folder_of_version_1_says_what_its_export_lacks():
    shutil.copytree(DATA / "folders" / "v1" / "lhe", "run")
    for name in ("out.lhe", "out.hepmc"):
        assert "lacks the input's header" in qvps("export", "run", name).output
    assert len(list(pythia_events("out.lhe"))) == 2
    events = qv.load("run").events
    assert events.showered.tolist() == [True, True]
    assert np.isnan(events.trials.to_numpy()).all()

"""Exported files, read by the programs that physicists use."""

import gzip
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import awkward as ak
import numpy as np
import pyhepmc
import pylhe
import pytest
from support.common import DATA, ROOT, momenta, qvps

import qvps_qiskit as qv
from qvps_qiskit.exports.lhe import writer as lhe_writer

NAME = 'mu <R> & "F" #2'
DECLARED = "<weight id='{0}'>{0}</weight>".format(NAME.replace("&", "&amp;").replace("<", "&lt;"))
WEIGHTED = (
    (DATA / "lhe" / "dark-clean.lhe")
    .read_text()
    .replace("</header>", f"<weight id='up'>muR=2 &lt;b&gt;</weight>{DECLARED}</header>")
    .replace(
        "</event>",
        "<rwgt><wgt id='up'>2.5</wgt>\n<wgt id='mu &lt;R&gt; &amp; \"F\" #2'>"
        " -3D0 </wgt></rwgt></event>",
    )
)
CARDS = {
    "lone": {},
    "balanced": {"model": {"fermion_mass": 0.5}, "initial": {"partons": ["chi1", "A", "chi2bar"]}},
    "from a file": ROOT / "examples" / "dark-zprime.toml",
}


@pytest.fixture(scope="module", params=CARDS)
def run(request):
    return qv.run(CARDS[request.param], backend="classical", seed=1, events=20)


def finals(run):
    particles = run.events.particles
    return [
        sorted(zip(event.pdg_id.tolist(), *momenta(event).tolist(), strict=True))
        for event in particles[particles.status == 1]
    ]


@pytest.mark.parametrize("name", ["out.hepmc", "out.hepmc.gz"])
def test_pyhepmc_reads_every_event_and_its_tree(run, name):
    run.export(name)
    with pyhepmc.open(name) as file:
        events = list(file)
    assert [event.event_number for event in events] == list(range(20))
    found = [
        sorted((p.pid, p.momentum.e, *list(p.momentum)[:3]) for p in e.particles if p.status == 1)
        for e in events
    ]
    assert found == finals(run)
    for event, splittings in zip(events, run.events.n_splittings, strict=True):
        assert event.run_info.weight_names == ["Default"]
        assert sum(p.status == 4 for p in event.particles) == (
            0 if run.info["card"]["initial"].get("partons") == ["chi1"] else 2
        )
        inner = [p for p in event.particles if p.status == 11]
        assert len(inner) == splittings
        for parent in inner:
            first, second = (child.momentum for child in parent.children)
            assert list(first + second) == pytest.approx(list(parent.momentum), abs=1e-9)


@pytest.mark.parametrize("name", ["out.lhe", "out.lhe.gz"])
def test_pylhe_reads_every_event(run, name):
    run.export(name)
    events = list(pylhe.LHEFile.fromfile(name).events)
    found = [
        sorted((p.id, p.e, p.px, p.py, p.pz) for p in event.particles if p.status == 1)
        for event in events
    ]
    assert found == finals(run)
    for event in events:
        signed = [
            p.status * np.array([p.e, p.px, p.py, p.pz]) for p in event.particles if p.status < 2
        ]
        assert np.sum(signed, axis=0) == pytest.approx(0, abs=1e-7)


def test_pythia_accepts_the_lhe_file(run):
    pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
    run.export("out.lhe")
    pythia = pythia8mc.Pythia("", False)
    for setting in ("Print:quiet = on", "Beams:frameType = 4", "Beams:LHEF = out.lhe"):
        pythia.readString(setting)
    assert pythia.init()
    for expected in finals(run):
        assert pythia.next()
        assert pythia.process.nFinal() == len(expected)


def test_weights_beams_and_the_cross_section_pass_through_as_text():
    Path("in.lhe").write_text(WEIGHTED)
    run = qv.run({"initial": {"lhe": "in.lhe"}}, backend="classical", seed=1, output="run")
    assert run.events.weights.tolist() == [[2.5, -3.0]] * 2
    assert run.info["lhe"]["header"]["weight_names"] == ["up", NAME]
    Path("in.lhe").unlink()
    for name in ("out.lhe", "out.hepmc"):
        assert qvps("export", "run", name).exit_code == 0

    tree = ElementTree.parse("out.lhe")
    assert {w.get("id"): w.text for w in tree.iter("weight")} == {"up": "muR=2 <b>", NAME: NAME}
    beams, process = tree.find("init").text.strip().split("\n")
    assert list(map(float, beams.split())) == [11, -11, 100, 100, 0, 0, 0, 0, -4, 1]
    assert list(map(float, process.split())) == [0.5, 0.01, 1.5, 1]
    events = list(pylhe.LHEFile.fromfile("out.lhe").events)
    assert [(e.eventinfo.weight, e.weights) for e in events] == [
        (weight, {"up": 2.5, NAME: -3}) for weight in (1.5, -0.5)
    ]
    with pytest.warns(qv.QvpsWarning, match="Nothing can split"):
        again = qv.run({"initial": {"lhe": "out.lhe", "q2": 0.01}}, backend="classical")
    assert again.info["lhe"]["header"]["weight_names"] == ["up", NAME]

    with pyhepmc.open("out.hepmc") as file:
        events = list(file)
    assert [list(event.weights) for event in events] == [[1.5, 2.5, -3], [-0.5, 2.5, -3]]
    assert events[0].run_info.weight_names == ["Default", "up", NAME.replace(" ", "_")]
    assert events[0].cross_section.xsec() == 0.5


def test_quarks_keep_their_colour_and_created_pairs_get_one():
    text = (DATA / "lhe" / "dark-clean.lhe").read_text().replace("4900102", "4900101")
    text = text.replace(" 4900101 1 3 3 0 0", " 1 1 3 3 501 0").replace(
        "-4900101 1 3 3 0 0", "-1 1 3 3 0 501"
    )
    Path("in.lhe").write_text(text)
    source = {
        "model": {"alpha0": [6, 8]},
        "initial": {"lhe": "in.lhe"},
        "particles": {"fermion_ids": [1, 3]},
    }
    qv.run(source, backend="classical", seed=1).export("out.lhe")
    for event in pylhe.LHEFile.fromfile("out.lhe").events:
        colors = sorted(p.color1 for p in event.particles if p.id in (1, 3))
        assert colors == sorted(p.color2 for p in event.particles if p.id in (-1, -3))
        assert colors[0] == 501
        assert len(set(colors)) == len(colors) > 1


def test_an_output_is_never_half_written_or_overwritten_unasked(monkeypatch):
    run = qv.run(backend="classical", events=5, seed=1, output="run")
    Path("out.lhe.gz").write_text("mine")
    result = qvps("export", "run", "out.lhe.gz")
    assert result.exit_code == 2
    assert "--overwrite" in result.output

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(lhe_writer.LheWriter, "events", full_disk)
        with pytest.raises(qv.RunStoppedError, match="No space"):
            run.export("out.lhe.gz", overwrite=True)
    assert sorted(path.name for path in Path().iterdir()) == ["out.lhe.gz", "run"]
    assert Path("out.lhe.gz").read_text() == "mine"
    assert qvps("export", "run", "out.lhe.gz", "--overwrite").exit_code == 0
    assert gzip.decompress(Path("out.lhe.gz").read_bytes()).count(b"<event>") == 5


@pytest.mark.slow
def test_the_fastjet_example_finds_two_jets():
    run = qv.run(CARDS["from a file"], backend="classical", seed=1)
    run.export("out.hepmc")
    script = [sys.executable, ROOT / "examples" / "cluster_jets.py", "out.hepmc"]
    words = (
        subprocess.run(script, capture_output=True, text=True, check=True)
        .stdout.splitlines()[-1]
        .split()
    )
    assert words[0] == "20"
    assert 2 <= float(words[2]) < 2.5
    assert 0.5 < float(words[-2]) < ak.max(run.events.particles[:, 3:5].mass)

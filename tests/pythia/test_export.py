"""Exports through Pythia, read by HepMC3's own reader."""

import gzip
import os
import re
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, ROOT, lhe_text, qvps, shipped_input
from support.hepmc import final, heads, plain_heads, read, shower, total

import qvps_qiskit as qv
from qvps_qiskit.base import parallel
from qvps_qiskit.pythia import stage
from qvps_qiskit.pythia.record import Records

pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.filterwarnings("ignore:.*were showered again")

EXAMPLE = ROOT / "examples" / "lepton-jets.toml"
BOSON = 4900022
CHI = 4900101
MUONS = {
    "model": {"massive": True, "fermion_mass": 0.5, "boson_mass": 0.4},
    "particles": {"boson_decays": [[1, 13, -13]], "boson_ctau": 2.0},
}
BEAMS = [(11, -1, 0, 0, 0, 0, 500, 0), (-11, -1, 0, 0, 0, 0, -500, 0)]


def through_pythia(run, **options):
    written = run.export("out.hepmc", **{"pythia": True, "overwrite": True} | options)
    events = read("out.hepmc")
    assert len(events) == written
    return events


def photon_decays(event):
    """Each dark photon's daughter, and the proper length that it flew."""
    photons = [p for p in event.particles if p.pid == BOSON]
    assert all(photon.end_vertex for photon in photons)
    return [
        (abs(p.children[0].pid), p.end_vertex.position.t * p.generated_mass / p.momentum.e)
        for p in photons
        if p.children[0].pid != BOSON
    ]


def photon_counts(run):
    particles = run.events.particles
    return ak.sum((particles.pdg_id == BOSON) & (particles.status == 1), axis=1).tolist()


def collision(pdg_id, angle=0.5):
    px = 500 * np.sin(angle)
    pz = 500 * np.cos(angle)
    return [*BEAMS, (pdg_id, 1, 1, 2, px, 0, pz, 0), (-pdg_id, 1, 1, 2, -px, 0, -pz, 0)]


def file_run(events, weights=None, strategy=3, **sections):
    text = lhe_text(events).replace(" 3 1\n", f" {strategy} 1\n", 1)
    for weight in weights or ():
        text = text.replace(" 1 1.0 100.0", f" 1 {weight:e} 100.0", 1)
    Path("in.lhe").write_text(text)
    return shower(sections | {"initial": {"lhe": "in.lhe"}})


@pytest.fixture(scope="module")
def pairs():
    return shower(MUONS | {"initial": {"partons": ["chi1", "chi1bar"]}}, events=300)


@pytest.mark.slow
def test_the_example_gives_displaced_leptons_with_a_variation_and_any_workers(capfd):
    card = qv.Card.load(EXAMPLE).replace(variations={"up": {"scale": 2}})
    run = shower(card, events=110, output="run")
    result = qvps("export", "run", "out.hepmc", "--pythia", "--workers", 1)
    assert result.stdout == "Wrote 110 events to out.hepmc\n"
    assert heads("out.hepmc") == plain_heads(run)

    events = read("out.hepmc")
    decays = [photon_decays(event) for event in events]
    assert list(map(len, decays)) == photon_counts(run)
    ids, lengths = np.concatenate([some for some in decays if some]).T
    assert set(ids) == {11, 13}
    assert stats.kstest(lengths, "expon", (0, 0.1)).pvalue > ALPHA
    for event in events[:10]:
        assert [p.pid for p in event.particles if p.status == 4] == [2212, 2212]
        assert total(final(event)) == pytest.approx([0, 0, 0, 13600], abs=1e-2)
        assert 211 in [p.pid for p in final(event)]
        assert all(
            max(p.id for p in v.particles_in) < v.particles_out[0].id for v in event.vertices
        )

    run.export("two.hepmc.gz", pythia=True, workers=2)
    assert gzip.decompress(Path("two.hepmc.gz").read_bytes()) == Path("out.hepmc").read_bytes()
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.usefixtures("in_this_process")
def test_the_events_are_those_that_pythia_makes_of_the_lhe_export():
    """Both are given the same random numbers, so the hand-over must change nothing at all."""
    run = shower(EXAMPLE, events=5)
    run.export("out.lhe")
    seed = int(np.random.SeedSequence([1, 0]).generate_state(1)[0]) % 900_000_000 + 1
    pythia = pythia8mc.Pythia("", False)
    for line in ("Print:quiet = on", "Beams:frameType = 4", "Beams:LHEF = out.lhe"):
        assert pythia.readString(line)
    assert pythia.readString("SLHA:allowUserOverride = on")
    assert pythia.readString(f"{BOSON}:isResonance = off")
    assert pythia.readString("Random:setSeed = on")
    assert pythia.readString(f"Random:seed = {seed}")
    assert pythia.init()
    pythia.rndm.init(seed + 1)
    for event in through_pythia(run):
        assert pythia.next()
        expected = [(p.id(), p.e(), p.tProd()) for p in pythia.event if p.isFinal()]
        found = [(p.pid, p.momentum.e, p.production_vertex.position.t) for p in final(event)]
        assert np.array(sorted(found)) == pytest.approx(np.array(sorted(expected)), abs=1e-9)


@pytest.mark.slow
def test_status_codes_mothers_and_places_are_those_that_pythia_gives():
    pythia = pythia8mc.Pythia("", False)
    # Some pions decay through a dark photon, which is no hadron and so does not get the code 2.
    dark = ("4900022:m0 = 0.05", "4900022:onMode = off", "4900022:onIfAny = 11")
    pion = "111:addChannel = 1 1 0 22 4900022"
    for line in ("Print:quiet = on", "Top:gg2ttbar = on", "Beams:eCM = 2000", *dark, pion):
        assert pythia.readString(line)
    assert pythia.init()
    for _ in range(5):
        records = Records.of(pythia.nextBatch(1)["prt"], 1, pythia.particleData.isHadron)
        columns = records.listing.columns
        vertices = records.vertices
        theirs = list(pythia.event)[1:]
        keys = zip(columns["pdg_id"], columns["px"], columns["pz"], columns["status"], strict=True)
        ours = list(keys)

        def key(p):
            return p.id(), p.px(), p.pz(), p.statusHepMC()

        assert sorted(ours) == sorted(map(key, theirs))
        for particle in theirs[2:]:
            if ours.count(key(particle)) == 1:
                vertex = vertices.made_in[ours.index(key(particle))]
                mothers = vertices.mothers[slice(*vertices.offsets[vertex : vertex + 2])]
                expected = {key(pythia.event[i]) for i in particle.motherList()}
                assert expected <= {ours[i] for i in mothers}
                assert len(expected) == len(mothers) or particle.statusAbs() < 81
                assert vertices.position[3, vertex] == pytest.approx(particle.tProd(), abs=1e-9)


def test_a_string_that_ends_in_a_beam_remnant_has_only_its_own_partons_as_mothers():
    # Each row is an id, Pythia's status and the two mothers.
    rows = [(90, -11, 0, 0), (2212, -12, 0, 0), (2, -21, 1, 0), (23, 22, 2, 0), (2, -62, 2, 0)]
    rows += [(2101, -63, 1, 0), (2212, 83, 4, 5)]
    vector = dict.fromkeys(("px", "py", "pz", "e"), 0.0)
    rest = {"daughter1": 0, "m": 0.0, "p": vector, "vProd": vector}
    names = ("id", "status", "mother1", "mother2")
    event = [dict(zip(names, row, strict=True)) | rest for row in rows]
    records = Records.of(ak.Array([event]), 1, is_hadron=lambda pdg_id: pdg_id == 2212)
    vertices = records.vertices
    mothers = vertices.mothers[vertices.offsets[vertices.made_in[-1]] :]
    assert records.listing.columns["status"][mothers].tolist() == [62, 63]


@pytest.mark.parametrize("partons", [["chi1"], ["chi1", "chi1bar"]])
@pytest.mark.usefixtures("in_this_process")
def test_built_in_events_keep_their_momentum_and_their_photons_decay(partons):
    run = shower(MUONS | {"initial": {"partons": partons}}, events=100)
    events = through_pythia(run)
    assert [len(photon_decays(event)) for event in events] == photon_counts(run)
    assert heads("out.hepmc") == plain_heads(run)
    for event, plain in zip(events, read("plain.hepmc"), strict=True):
        assert total(final(event)) == pytest.approx(total(final(plain)), abs=1e-6)
        assert sum(p.status == 4 for p in event.particles) == 2 * (len(partons) - 1)
        assert len(partons) == 2 or all(abs(p.pid) != 11 for p in event.particles)


@pytest.mark.filterwarnings("ignore:The cross-section is written as the mean")
@pytest.mark.usefixtures("in_this_process")
def test_groups_and_reweighted_events_keep_their_numbers_and_weights():
    run = shower(shipped_input("eventgroup", variations={"up": {"scale": 1.2}})).reweighted("up")
    events = through_pythia(run)
    assert [event.event_number for event in events] == [0, 0, 2, 2]
    assert heads("out.hepmc") == plain_heads(run)


@pytest.mark.slow
@pytest.mark.usefixtures("in_this_process")
def test_a_merged_run_keeps_the_named_weights_of_its_input():
    card = shipped_input("decays-with-input-weights", variations={"up": {"scale": 1.2}})
    opening, *events, closing = re.split(r"(?=<event>|</LesH)", Path("in.lhe").read_text())
    for seed in (1, 2):
        Path("in.lhe").write_text("".join([opening, *events[seed - 1 :: 2], closing]))
        qv.run(card, backend="classical", seed=seed, output=f"run{seed}")
    run = qv.merge(["run1", "run2"], output="all")
    events = through_pythia(run)
    assert heads("out.hepmc") == plain_heads(run)
    assert len(events[0].weights) > 2
    assert [len(photon_decays(event)) for event in events] == photon_counts(run)


@pytest.mark.filterwarnings("ignore:The cross-section is written as the mean")
@pytest.mark.parametrize("strategy", [-1, -4])
@pytest.mark.usefixtures("in_this_process")
def test_a_rejected_event_is_reported_and_no_weight_slips(strategy):
    """Pythia reads on after an unknown id, and gives up on an event that violates charge."""
    events = [collision(CHI, 0.1 * (1 + row)) for row in range(7)]
    events[1] = [*collision(CHI), (7654321, 1, 1, 2, 0, 0, 0, 0)]
    events[4] = [(-11, *BEAMS[0][1:]), *collision(CHI)[1:]]
    events[6] = events[1]
    weights = [1e-6, 2.0, -3.0, 0.0, 5.0, 6.0, 7.0]
    run = file_run(events, weights, strategy)
    with pytest.warns(qv.QvpsWarning, match=r"rejected 3 of 7 .*: 1, 4, 6\).*It says: Error in"):
        found = through_pythia(run)
    assert [event.event_number for event in found] == [0, 2, 3, 5]
    for event in found:
        assert event.weights[0] == weights[event.event_number]
        particles = run.events.particles[event.event_number]
        expected = particles[(particles.status == 1) & (particles.pdg_id > 4900100)].px.tolist()
        ends = [p.momentum.px for p in final(event) if p.pid > 4900100]
        assert sorted(ends) == pytest.approx(sorted(expected), rel=1e-3)


@pytest.mark.slow
def test_it_is_an_error_if_all_events_are_rejected():
    run = file_run([[*collision(CHI), (7654321, 1, 1, 2, 0, 0, 0, 0)]] * 2)
    with pytest.raises(qv.QvpsError, match=r"rejected all 2 events\. It says: Error in"):
        run.export("out.hepmc", pythia=True)
    assert not Path("out.hepmc").exists()


@pytest.mark.usefixtures("in_this_process")
def test_decays_are_showered_and_a_rejected_one_is_left_out():
    def decay(quark, mass=100):
        dark = [(CHI, 1, 1, 0, 30, 0, 0, 0), (-CHI, 1, 1, 0, -30, 0, 0, 0)]
        quarks = [(quark, 1, 1, 0, 0, 20, 0, 0), (-1, 1, 1, 0, 0, -20, 0, 0)]
        return [(4900023, -1, 0, 0, 0, 0, 0, mass), *dark, *quarks]

    run = file_run([decay(1), decay(21), decay(1)], [1.5, 2.5, 3.5])
    with pytest.warns(qv.QvpsWarning) as caught:
        events = through_pythia(run)
    assert "rejected 1 of 3" in str(caught[-1].message)
    assert [event.weights[0] for event in events] == [1.5, 3.5]
    for event in events:
        assert total(final(event)) == pytest.approx([0, 0, 0, 100], abs=1e-4)
        assert any(p.status == 2 for p in event.particles)
        assert not any(p.status == 4 for p in event.particles)


@pytest.mark.usefixtures("in_this_process")
def test_quarks_without_colour_tags_become_hadrons_if_their_flow_is_unique():
    dark = [(CHI, 1, 1, 2, 0, 200, 0, 0), (-CHI, 1, 1, 2, 0, -200, 0, 0)]
    two = [(2, 1, 1, 2, 300, 0, 0, 0), (-2, 1, 1, 2, -300, 0, 0, 0)]
    three = [
        (2, 1, 1, 2, 150, 0, 0, 0),
        (21, 1, 1, 2, 0, 0, 200, 0),
        (-2, 1, 1, 2, -150, 0, -200, 0),
    ]
    four = [(2, 1, 1, 2, 150, 0, 0, 0), (-2, 1, 1, 2, -150, 0, 0, 0)]
    four += [(21, 1, 1, 2, 0, 0, 150, 0), (21, 1, 1, 2, 0, 0, -150, 0)]
    run = file_run([[*BEAMS, *dark, *partons] for partons in (two, three, four)])
    with pytest.warns(qv.QvpsWarning, match=r"rejected 1 of 3 .*: 2\).*colour"):
        events = through_pythia(run)
    assert all(211 in [p.pid for p in final(event)] for event in events)


@pytest.mark.usefixtures("in_this_process")
def test_a_seed_in_the_card_changes_the_events_and_slices_do_not_repeat(monkeypatch):
    monkeypatch.setattr(stage, "_EVENTS_A_SLICE", 1)
    taus = [(15, 1, 1, 2, 0, 300, 0, 1.777), (-15, 1, 1, 2, 0, -300, 0, 1.777)]
    pz = 500 - np.hypot(300, 1.777)
    dark = [(CHI, 1, 1, 2, pz, 0, 0, 0), (-CHI, 1, 1, 2, -pz, 0, 0, 0)]
    run = file_run([[*BEAMS, *taus, *dark]] * 4)
    Path("my.cmnd").write_text("Random:setSeed = on\r\nRandom:seed = 7 ! mine\r\n", "utf-16")
    events = through_pythia(run) + through_pythia(run, pythia="my.cmnd")
    taus = [next(p for p in event.particles if p.pid == 15 and p.status == 2) for event in events]
    lifetimes = [tau.end_vertex.position.t / tau.momentum.e for tau in taus]
    assert min(lifetimes) > 0
    assert len(set(np.round(np.log(lifetimes), 6))) == 8


@pytest.mark.usefixtures("in_this_process")
def test_a_card_can_override_the_header(pairs):
    Path("my.cmnd").write_text(
        "! stable\n/*\nno setting\n*/\nHiddenValley:FSR = off\n4900022:mayDecay = off\n"
        "Beams:allowVertexSpread = on\nBeams:offsetVertexZ = 5\n"
    )
    events = through_pythia(pairs, pythia=Path("my.cmnd"))
    assert [sum(p.pid == BOSON for p in final(event)) for event in events] == photon_counts(pairs)
    assert {p.production_vertex.position.z for p in final(events[0])} == {5}


@pytest.mark.slow
def test_what_cannot_start_is_one_error(pairs, monkeypatch):
    Path("bad.cmnd").write_text("PartonLevel:MIP = off\n")
    with pytest.raises(qv.QvpsError, match=r"bad\.cmnd, line 1: .*not found in settings"):
        pairs.export("out.hepmc", pythia="bad.cmnd")
    Path("bad.cmnd").write_text("Init:plugins = {libnone.so::Hook}\n")
    with pytest.raises(qv.QvpsError, match=r"line 1: .*Pythia cannot start: .*libnone\.so"):
        pairs.export("out.hepmc", pythia="bad.cmnd")
    with pytest.raises(qv.QvpsError, match=r"Cannot read none\.cmnd"):
        pairs.export("out.hepmc", pythia="none.cmnd")
    with pytest.raises(qv.QvpsError, match="pythia=True writes HepMC3"):
        pairs.export("out.lhe", pythia=True)
    with pytest.raises(qv.QvpsError, match="must be True, False or the path"):
        pairs.export("out.hepmc", pythia=3)
    monkeypatch.setitem(sys.modules, "pythia8mc", None)
    with pytest.raises(qv.QvpsError, match=r"install the extra qvps-qiskit\[pythia\]"):
        pairs.export("out.hepmc", pythia=True)
    assert os.listdir() == ["bad.cmnd"]


@pytest.mark.slow
def test_a_crash_ends_only_the_worker():
    with pytest.raises(qv.RunStoppedError, match="Pythia crashed"):
        list(parallel.parallel_map(os._exit, [1], parallel.processes(1, library="Pythia")))


def test_without_pythia_hepmc_warns_of_decays_and_lhe_does_not(pairs):
    pairs.export("out.lhe")
    with pytest.warns(qv.QvpsWarning, match="leaves them undecayed. Pass pythia=True"):
        pairs.export("out.hepmc")

"""Runs with dark colour through Pythia, read by HepMC3's own reader."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import awkward as ak
import numpy as np
import pyarrow as pa
import pytest
from scipy import stats
from support.common import ALPHA, ROOT, lhe_text, long_case, qvps
from support.hepmc import final, heads, plain_heads, read, shower, total
from support.pythia import exported

import qvps_qiskit as qv
from qvps_qiskit.api.exporting import source_of
from qvps_qiskit.events.record import flat_columns, list_of, struct_of
from qvps_qiskit.exports.files import export
from qvps_qiskit.formats.columns import with_column
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.export import ThroughPythia

pytestmark = pytest.mark.filterwarnings("ignore:.*were showered again")

CHI = 4900101
GLUON = 4900021
PHOTON = 4900022
GLUEBALL = 4900991
SNOWMASS = qv.Card.load(ROOT / "examples" / "snowmass.toml")
MODEL = {"colors": 3, "lambda_c": 2.0, "massive": True, "fermion_mass": 2.0, "boson_mass": 0.4}
PAIR = {"partons": ["chi1", "chi1bar"], "energy": 100, "q2": "coherent"}
BEAMS = [(11, -1, 0, 0, 0, 0, 500, 0), (-11, -1, 0, 0, 0, 0, -500, 0)]


def separate_mesons(pion=3.0, more=""):
    """A Pythia card for two flavours, whose mesons are stable."""
    lines = ["HiddenValley:separateFlav = on"]
    for flavors in (11, 21, 22):
        lines += [f"4900{flavors}1:m0 = {pion}", f"4900{flavors}3:m0 = {1.5 * pion}"]
    Path("my.cmnd").write_text("\n".join(lines) + "\n" + more)
    return "my.cmnd"


def hadronized(run, card=True, **options):
    """The events, and the text of all warnings."""
    pytest.importorskip("pythia8mc")
    return exported(run, card, **options)


def strings(event):
    """The vertices at which dark strings become hadrons."""
    return [
        vertex
        for vertex in event.vertices
        if vertex.particles_in[0].status == 71 and vertex.particles_out[0].abs_pid > 4900000
    ]


def net_flavors(ids):
    """Quarks less antiquarks of each flavour, for dark quarks and separate mesons."""
    net = Counter()
    for pdg_id in ids:
        sign = np.sign(pdg_id)
        code = abs(pdg_id) - 4900000
        if 100 < code < 109:
            net[code - 100] += sign
        elif 110 < code < 900:
            net[code // 100] += sign
            net[code // 10 % 10] -= sign
    return {flavor: count for flavor, count in net.items() if count}


def file_run(events, model=MODEL, **sections):
    Path("in.lhe").write_text(lhe_text(events))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return shower({"model": model, "initial": {"lhe": "in.lhe"}} | sections)


def light_pair(mass):
    """A χ₁ and an anti-χ₂ with this mass, beside two neutrinos."""
    p = np.sqrt(mass**2 / 4 - 4)
    rest = 500 - mass / 2
    dark = [(CHI, 1, 1, 2, p, 0, 0, 2), (-CHI - 1, 1, 1, 2, -p, 0, 0, 2)]
    return [*BEAMS, *dark, (12, 1, 1, 2, 0, rest, 0, 0), (-12, 1, 1, 2, 0, -rest, 0, 0)]


@pytest.fixture(scope="module")
def mixed():
    particles = {"boson_decays": [[1, 13, -13]], "boson_ctau": 2.0}
    model = MODEL | {"alpha0": [1.0, 8.0]}
    return shower({"model": model, "initial": PAIR, "particles": particles}, events=150)


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("pion", [3.0, 8.0])
@pytest.mark.slow
def test_each_string_keeps_the_flavours_that_the_shower_gave_it(mixed, pion):
    events, said = hadronized(mixed, separate_mesons(pion))
    assert heads("out.hepmc") == plain_heads(mixed)
    light = 0
    changed = 0
    for event, ours in zip(events, mixed.events.particles, strict=True):
        partons = ours[(ours.status == 1) & (ours.pdg_id != PHOTON)]
        found = strings(event)
        assert sorted(p.pid for v in found for p in v.particles_in) == sorted(partons.pdg_id)
        for vertex in found:
            ends = net_flavors(p.pid for p in vertex.particles_in)
            assert net_flavors(p.pid for p in vertex.particles_out) == ends
            light += len(vertex.particles_out) == 1
        changed += bool(net_flavors(p.pid for p in final(event)))
        assert total(final(event)) == pytest.approx([0, 0, 0, 200], abs=1e-5)
        for meson in (p for v in found for p in v.particles_out):
            assert meson.momentum.m() == pytest.approx(
                pion * (1.5 if meson.abs_pid % 10 > 1 else 1)
            )
        muons = [p for p in final(event) if p.pid == 13 and p.production_vertex.position.t > 0]
        assert len(muons) == ak.sum((ours.pdg_id == PHOTON) & (ours.status == 1))
    assert changed > 20
    assert light > 0 or pion == 3
    assert said == ""


@pytest.mark.slow
@pytest.mark.usefixtures("in_this_process")
def test_the_flavour_that_a_circuit_measured_reaches_the_mesons():
    """No string break makes the second flavour, so the mesons have what the qubits showed."""
    initial = PAIR | {"partons": ["chi", "chibar"], "state": [1, 1, 1, 1], "energy": 15}
    run = qv.run({"model": MODEL, "initial": initial}, events=40, seed=1, workers=1)
    card = separate_mesons(more="HiddenValley:probFlav = {1,0,0,0,0,0,0,0}")
    events, _ = hadronized(run, card)
    seen = set()
    for event, (quark, antiquark) in zip(events, run.events.final_flavors.tolist(), strict=True):
        if len(strings(event)) == 1:
            measured = net_flavors([CHI - 1 + quark, 1 - CHI - antiquark])
            assert net_flavors(p.pid for p in final(event)) == measured
            seen.add((quark, antiquark))
    assert len(seen) == 4


@pytest.mark.long
def test_the_benchmark_keeps_its_weights_and_is_the_same_for_any_workers(capfd):
    pytest.importorskip("pythia8mc")
    run = shower(SNOWMASS.replace(variations={"up": {"scale": 1.02}}), events=60, output="run")
    text = (ROOT / "examples" / "snowmass.cmnd").read_text()
    Path("my.cmnd").write_text(text + "4900111:tau0 = 3\nPartonLevel:MPI = off\n")
    result = qvps("export", "run", "one.hepmc", "--pythia-card", "my.cmnd", "--workers", 1)
    assert result.stdout == "Wrote 60 events to one.hepmc\n"
    events, _ = hadronized(run, "my.cmnd", workers=2)
    assert Path("one.hepmc").read_bytes() == Path("out.hepmc").read_bytes()
    assert heads("out.hepmc") == plain_heads(run)
    assert capfd.readouterr() == ("", "")

    pions = [p for event in events for p in event.particles if p.pid == 4900111]
    # A pion comes from a string, or with Pythia's 91 from a rho's decay.
    assert {(p.status, *sorted(c.pid for c in p.children)) for p in pions} <= {
        (status, -4, 4) for status in (*range(81, 85), 91)
    }
    lengths = [p.end_vertex.position.t * 6 / p.momentum.e for p in pions]
    assert stats.kstest(lengths, "expon", (0, 3)).pvalue > ALPHA
    # Pythia's own shower gives 13.7 mesons.
    mesons = [sum(len(vertex.particles_out) for vertex in strings(event)) for event in events]
    assert np.mean(mesons) == pytest.approx(13.7, rel=0.12)
    for event in events[:10]:
        assert total(final(event)) == pytest.approx([0, 0, 0, 13600], abs=1e-2)
        assert {p.abs_pid for p in final(event) if p.abs_pid > 4900000} == {4900211}


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.slow
def test_a_whole_hidden_valley_job_is_overridden_line_by_line(mixed):
    agreeing = "HiddenValley:Ngauge = 3\nHiddenValley:fragment = on\n4900101:m0 = 2\n"
    _, said = hadronized(mixed, separate_mesons(more=agreeing))
    assert "overrides" not in said
    expected = Path("out.hepmc").read_bytes()

    Path("other.cmnd").write_text("HiddenValley:ffbar2Zv = on\n")
    lines = {
        "HiddenValley:Ngauge = 2": "HiddenValley:Ngauge = 3",
        "hiddenvalley:nflav = 4": "HiddenValley:nFlav = 2",
        "HiddenValley:Lambda = 5": "HiddenValley:Lambda = 2",
        "HiddenValley:setLambda = off": "HiddenValley:setLambda = on",
        "HiddenValley:FSR = on": "HiddenValley:FSR = off",
        "4900102:mayDecay = on": "does not decay",
        "Beams:eCM = 13000": "beams",
        "Main:numberOfEvents = 5": "events",
        "HardQCD:all = on": "hard process",
        "include = other.cmnd": "hard process",
        "Random:seed = 0": "clock",
    }
    _, said = hadronized(mixed, separate_mesons(more="\n".join(lines)))
    for number, (line, reason) in enumerate(lines.items(), start=8):
        assert re.search(f"line {number}, .{line}.: .*{reason}", said)
    assert Path("out.hepmc").read_bytes() == expected


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("flavors", [1, 3, 8])
@pytest.mark.slow
def test_without_mesons_in_a_card_the_defaults_are_named_and_decay(flavors):
    model = {"colors": 3, "lambda_c": 10, "g": np.zeros((flavors, flavors)).tolist()}
    run = shower({"model": model, "initial": PAIR | {"energy": 300}}, events=20)
    events, said = hadronized(run)
    assert re.search("pions of 6 GeV.*c quarks.*rhos of 25.1 GeV.*0.5 are rhos", said)
    ends = {p.abs_pid for event in events for p in final(event)}
    assert 211 in ends
    assert {i for i in ends if i > 4900000} == ({4900211} if flavors > 1 else set())
    assert len(events) == 20


@pytest.mark.usefixtures("in_this_process")
def test_mesons_that_a_card_forgets_are_named(mixed):
    Path("my.cmnd").write_text("4900111:m0 = 4\n4900113:m0 = 4\n4900211:m0 = 4\n")
    _, said = hadronized(mixed, "my.cmnd")
    assert "dark hadrons [4900213], with Pythia's default mass of 10 GeV" in said


@pytest.mark.usefixtures("in_this_process")
def test_a_lone_light_string_gets_a_glueball_or_is_rejected_with_its_weight():
    run = file_run([light_pair(mass) for mass in (9, 4.5, 9, 40)], MODEL | {"g": [[0, 0], [0, 0]]})
    events, said = hadronized(run, separate_mesons(pion=7))
    assert [event.event_number for event in events] == [0, 2, 3]
    assert re.search(r"rejected 1 of 4 .*: 1\).*lighter than their mesons", said)
    for event in events[:2]:
        (vertex,) = strings(event)
        assert sorted(p.pid for p in vertex.particles_out) == [-4900211, GLUEBALL]
        assert total(vertex.particles_out) == pytest.approx(total(vertex.particles_in), abs=1e-6)


@pytest.mark.usefixtures("in_this_process")
def test_a_closed_loop_of_gluons_is_opened():
    """No shower of ours makes a loop, so the two ends of a lone string are made one here."""
    pytest.importorskip("pythia8mc")
    model = {"colors": 3, "lambda_c": 2.0, "kt_min": 40, "g": [[0, 0], [0, 0]]}
    source = source_of(shower({"model": model, "initial": PAIR}, events=30)._stored)
    table = source.reader(0)(None)
    offsets, columns = flat_columns(table["particles"])
    ends = (np.abs(columns["pdg_id"]) != GLUON) & (columns["status"] == 1)
    columns["pdg_id"] = np.where(ends, GLUON, columns["pdg_id"])
    for name in ("dark_color", "dark_anticolor"):
        columns[name] = np.where(ends & (columns[name] == 0), 99, columns[name])
    table = with_column(table, "particles", list_of(offsets, struct_of(columns)))
    table = table.filter(pa.array(np.add.reduceat(ends, offsets[:-1]) == 2))
    loops = replace(source, reader=lambda chunk: lambda columns: table)

    card = PythiaCard.load(Path(separate_mesons()))
    export(Path("out.hepmc"), loops, overwrite=True, workers=1, finisher=ThroughPythia(card))
    events = read("out.hepmc")
    assert len(events) == len(table) > 20
    for event in events:
        assert total(final(event)) == pytest.approx([0, 0, 0, 200], abs=1e-5)
        assert all(4900110 < p.abs_pid < 4900230 for p in final(event))
        assert net_flavors(p.pid for p in final(event)) == {}


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    "ids", [long_case([5000002, 5000001]), [4900102, 4900101], long_case([1, 3])]
)
@pytest.mark.slow
def test_custom_ids_change_only_the_partons_names(ids):
    def mesons_and_partons(**particles):
        run = shower({"model": MODEL, "initial": PAIR, "particles": particles}, events=15)
        events, _ = hadronized(run, separate_mesons())
        vertices = [vertex for event in events for vertex in strings(event)]
        mesons = [(p.pid, p.momentum.e) for vertex in vertices for p in vertex.particles_out]
        return mesons, {p.abs_pid for vertex in vertices for p in vertex.particles_in}

    mesons, partons = mesons_and_partons(fermion_ids=ids, gluon_id=5000021)
    assert partons == {*ids, 5000021}
    assert mesons == mesons_and_partons()[0]


@pytest.mark.usefixtures("in_this_process")
def test_a_string_joins_the_dark_quarks_of_two_decays_that_pythia_showers():
    """Each mediator decays to a dark quark and an electron, and some events have no dark parton."""
    mediators = [(4900011, 2, 1, 2, 0, 0, 300, 400), (-4900011, 2, 1, 2, 0, 0, -300, 400)]
    first = [(CHI, 1, 3, 3, 200, 0, 150, 0), (11, 1, 3, 3, -200, 0, 150, 0)]
    second = [(-CHI, 1, 4, 4, 0, 200, -150, 0), (-11, 1, 4, 4, 0, -200, -150, 0)]
    muons = [*BEAMS, (13, 1, 1, 2, 500, 0, 0, 0), (-13, 1, 1, 2, -500, 0, 0, 0)]
    run = file_run([[*BEAMS, *mediators, *first, *second]] * 20 + [muons], MODEL)
    events, said = hadronized(run, separate_mesons())
    assert len(events) == 21, said
    for event in events[:20]:
        assert total(final(event)) == pytest.approx([0, 0, 0, 1000], abs=1e-4)
        assert strings(event)
        assert not {p.abs_pid for p in final(event)} & {CHI, CHI + 1, GLUON}


@pytest.mark.slow
@pytest.mark.usefixtures("in_this_process")
def test_merged_and_reweighted_decays_without_beams_become_hadrons():
    def decay(px):
        pz = np.sqrt(100**2 - 4 - px**2)
        pair = [(CHI, 1, 1, 0, px, 0, pz, 2), (-CHI, 1, 1, 0, -px, 0, -pz, 2)]
        return [(4900023, -1, 0, 0, 0, 0, 0, 200), *pair]

    for seed in (1, 2):
        Path("in.lhe").write_text(lhe_text([decay(10 * seed + px) for px in range(8)]))
        card = {"model": MODEL, "initial": {"lhe": "in.lhe"}, "variations": {"up": {"scale": 1.1}}}
        qv.run(card, backend="classical", seed=seed, output=f"run{seed}")
    run = qv.merge(["run1", "run2"], output="all").reweighted("up")
    events, _ = hadronized(run, separate_mesons())
    assert [event.weights[0] for event in events] == pytest.approx(run.events.weight.tolist())
    for event in events:
        assert strings(event)
        assert total(final(event)) == pytest.approx([0, 0, 0, 200], abs=1e-5)


def test_what_cannot_become_hadrons_is_refused_before_pythia_starts(monkeypatch):
    pytest.importorskip("pythia8mc")
    monkeypatch.delattr("qvps_qiskit.pythia.export.ThroughPythia.pieces")
    nine = {"colors": 3, "lambda_c": 2.0, "g": np.zeros((9, 9)).tolist()}
    two_quarks = [*BEAMS, (CHI, 1, 1, 2, 500, 0, 0, 0), (CHI, 1, 1, 2, -500, 0, 0, 0)]
    runs = {
        "at most eight flavours, but the model has 9": {"model": nine, "initial": PAIR},
        "event 0 .* does not balance: it has more dark fermions": {"model": MODEL},
    }
    runs = {cause: shower(card, events=3) for cause, card in runs.items()}
    runs["event 2 .* does not balance"] = file_run([light_pair(50)] * 2 + [two_quarks])
    for cause, run in runs.items():
        with pytest.raises(qv.QvpsError, match=cause):
            run.export("out.hepmc", pythia=True)
    assert not Path("out.hepmc").exists()


def test_lhe_is_refused_with_the_command_that_works():
    shower({"model": MODEL, "initial": PAIR}, events=3, output="run")
    result = qvps("export", "run", "out.lhe.gz")
    assert result.exit_code == 2
    assert "qvps export DIR out.hepmc.gz --pythia" in " ".join(result.stderr.split())
    assert not Path("out.lhe.gz").exists()


@pytest.mark.filterwarnings("ignore:The dark particles .* have decays")
def test_plain_hepmc_has_the_colour_flow(mixed):
    mixed.export("out.hepmc")
    for event, ours in zip(read("out.hepmc")[:30], mixed.events.particles, strict=False):
        for name, field in (("flow1", "dark_color"), ("flow2", "dark_anticolor")):
            attributes = [dict(particle.attributes.items()) for particle in event.particles[2:]]
            tags = [found[name].astype(int) if name in found else 0 for found in attributes]
            assert tags == ours[field].tolist()

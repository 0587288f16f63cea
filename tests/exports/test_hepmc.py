"""HepMC3 files, read by HepMC3's own reader."""

import gzip
import re
from pathlib import Path

import numpy as np
import pyhepmc
import pytest
from support.common import lhe_text, messages_of, shipped_input

import qvps_qiskit as qv
from qvps_qiskit.exports import files as export

pytestmark = pytest.mark.filterwarnings("ignore:1 of [24] events were showered again")
CHI = 4900101
PAIR = [(CHI, 1, 1, 0, 30, 0, 0, 0), (-CHI, 1, 1, 0, -30, 0, 0, 0)]


def read(source, **options):
    qv.run(source, backend="classical", seed=1, **options).export("out.hepmc")
    with pyhepmc.open("out.hepmc") as file:
        return list(file)


def section(event, weight=0):
    return [event.cross_section.xsec(weight), event.cross_section.xsec_err(weight)]


def file_weights():
    return np.array(re.findall(r"<event.*\n *\d+ \d+ (\S+)", Path("in.lhe").read_text()), float)


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


@pytest.mark.parametrize("strategy", [-4, 4, -1, 1])
@pytest.mark.parametrize("events", [None, 3])
def test_where_the_accord_says_so_the_cross_section_is_the_mean_weight(strategy, events):
    source = shipped_input("powheg-xsec-minus-one", " -4 1\n", f" {strategy} 1\n")
    weights = file_weights()[:events]
    assert events or weights.mean() == pytest.approx(1.6)
    expected = [weights.mean(), standard_error(weights)]
    assert [section(e) for e in read(source, events=events)] == [pytest.approx(expected)] * len(
        weights
    )


@pytest.mark.parametrize(("events", "trials", "value"), [(None, 8, 20), (1, 1, 40), (2, 4, 20)])
def test_sherpas_weights_are_divided_by_its_trials(events, trials, value, recwarn):
    found = read(shipped_input("sherpa-xsec-one"), events=events)
    tries = [40.0] * len(found) + [0.0] * (trials - len(found))
    error = standard_error(tries) if trials > 1 else np.nan
    assert section(found[0]) == pytest.approx([value, error], nan_ok=True)
    assert ["error of the cross-section" in text for text in messages_of(recwarn)] == [True] * (
        trials == 1
    )
    assert [event.attributes["trials"].astype(int) for event in found] == [1, 3, 2, 2][:events]


@pytest.mark.parametrize(
    ("strategy", "header"), [(2, ""), (-2, ""), (3, ""), (-3, ""), (-4, " sum = event_norm ! x\n")]
)
def test_where_it_is_binding_the_cross_section_is_the_sum_over_processes(strategy, header):
    old = "-4 1\n2.5e-02 1e-04 2.5e-02 1"
    new = f"{strategy} 2\n5 0.3 1 1\n2 0.4 1 2"
    source = shipped_input("displaced", old, new, "</header>", header + "</header>")
    assert section(read(source, events=2)[1]) == pytest.approx([7, 0.5])


def test_a_placeholder_is_never_written_as_a_result():
    with pytest.warns(qv.QvpsWarning, match="cross-section is not known"):
        events = read(shipped_input("sherpa-xsec-one", "trials", "other"))
    assert [event.cross_section for event in events] == [None] * 4


def test_a_mean_weight_that_contradicts_the_header_is_pointed_out():
    with pytest.warns(qv.QvpsWarning, match="0.025 pb.*says 9 pb"):
        assert section(read(shipped_input("displaced", "2.5e-02 1e-04", "9 1e-04"))[0])[0] == 0.025


def test_a_group_shares_a_number_and_counts_as_one_draw(monkeypatch):
    monkeypatch.setattr(export, "_EVENTS_AT_A_TIME", 1)
    events = read(shipped_input("eventgroup", "2.5e-02 1e-04", "-1 -1"))
    assert [event.event_number for event in events] == [0, 0, 2, 2]
    draws = file_weights().reshape(2, 2).sum(axis=1)
    assert section(events[0]) == pytest.approx([draws.mean(), standard_error(draws)], abs=1e-7)


def test_weights_are_named_by_their_meaning_and_have_their_own_cross_sections():
    event = read(shipped_input("weight-meanings"))[0]
    assert event.run_info.weight_names == [
        "Default",
        "MUR=0.5_MUF=1.0_PDF=247000",
        "MUR=2.0_MUF=1.0_PDF=247000",
        "MUR=1.0_MUF=1.0_PDF=247001",
    ]
    assert list(event.weights) == [0.025, 0.029, 0.021, 0.026]
    assert [section(event, index)[0] for index in range(4)] == pytest.approx(list(event.weights))
    assert section(event)[1] == pytest.approx(1e-4)
    plain = ('MUR="0.5" MUF="1.0" PDF="247000" ', "", 'MUR="2.0" MUF="1.0" PDF="247000" ', "")
    Path("out.hepmc").unlink()
    names = read(shipped_input("weight-meanings", *plain))[0].run_info.weight_names
    assert names[1:3] == ["scale_variation_1", "MUR=2.0"]


def test_what_hepmc_cannot_hold_is_left_out_with_a_warning():
    source = shipped_input("weight-missing")
    Path("in.lhe").write_text(Path("in.lhe").read_text().replace(" 5 1 2.5e-02", " 5 1 NaN", 1))
    with pytest.warns(qv.QvpsWarning) as caught:
        events = read(source)
    assert ["left out: '3'" in text for text in messages_of(caught)] == [False, False, True, False]
    assert [list(event.weights) for event in events[:2]] == [
        [0, 0.029, 0.021],
        [0.025, 0.029, 0.021],
    ]
    assert ["no_weight" in event.attributes for event in events] == [True, False, False, False]
    assert section(events[0])[0] == pytest.approx(0.025)


def test_lifetimes_add_up_to_displaced_vertices():
    for event in read(shipped_input("displaced")):
        (parent,) = (p for p in event.particles if p.pid == 32)
        flight = 12.5 * np.array(list(parent.momentum)) / 5
        assert list(parent.end_vertex.position) == pytest.approx(flight)
        assert sum(any(vertex.position) for vertex in event.vertices) == 1
    Path("out.hepmc").unlink()
    source = shipped_input("displaced", "+3.0000000000e+02 0 9", "+3.0000000000e+02 2.0 9")
    for event in read(source):
        (parent,) = (p for p in event.particles if p.pid == 4900023)
        for p in event.particles:
            if abs(p.pid) in (CHI, CHI + 1, 4900022):
                flight = 2 * np.array(list(parent.momentum)) / 300
                assert list(p.production_vertex.position) == pytest.approx(flight)


@pytest.mark.parametrize("beams", ["11 623 8.0 171.3", "11 623 8.0 0", "623 11 171.3 8.0"])
def test_a_target_is_at_rest_and_has_its_own_daughter(beams):
    for event in read(shipped_input("fixed-target", "11 623 8.0 171.3", beams)):
        found = {p.pid: p for p in event.particles if p.status == 4}
        assert list(found[623].momentum) == [0, 0, 0, 171.3]
        assert list(found[11].momentum) == [0, 0, 8, 8]
        assert [[child.pid for child in found[code].children] for code in (11, 623)] == [
            [11],
            [623],
        ]


def test_a_proton_target_gets_its_mass_from_the_tables():
    event = read(shipped_input("displaced", "6800 6800", "6800 0.938"))[0]
    assert list(event.particles[1].momentum) == pytest.approx([0, 0, 0, 0.938272])


@pytest.mark.parametrize("beams", ["25 0 60 0", "2212 2212 6800 6800"])
def test_a_decay_has_no_beams_and_no_cross_section(beams):
    text = lhe_text([[(25, -1, 0, 0, 0, 0, 0, 60), *PAIR]] * 3).replace("11 -11 500 500", beams)
    Path("in.lhe").write_text(text)
    with pytest.warns(qv.QvpsWarning, match="width"):
        events = read({"initial": {"lhe": "in.lhe", "q2": 10}})
    for event in events:
        assert event.particles[0].pid == 25
        assert event.cross_section is None
        assert [child.pid // 10 for child in event.particles[0].children] == [490010, -490011]
        assert 4 not in [p.status for p in event.particles]


def test_mothers_in_a_range_or_after_their_daughters_make_one_graph():
    beams = [(11, -1, 0, 0, 0, 0, 40, 0), (-11, -1, 0, 0, 0, 0, -40, 0)]
    pair = [(code, 1, 6, 6, *rest) for code, _, _, _, *rest in PAIR]
    rows = [*beams, *pair, (22, 1, 1, 0, 0, 0, 0, 20), (23, 2, 2, 1, 0, 0, 0, 60)]
    Path("in.lhe").write_text(lhe_text([rows]))
    (event,) = read({"initial": {"lhe": "in.lhe", "q2": 10}})
    parents = [sorted(parent.id for parent in p.parents) for p in event.particles[:8]]
    assert parents == [[], [], [1], [2], [8], [8], [3, 4], [3, 4]]


@pytest.mark.slow
def test_workers_and_gzip_give_the_same_text(handed_over):
    run = qv.run(backend="classical", events=160_000, seed=1, workers=1)
    run.export("one.hepmc", workers=1)
    run.export("two.hepmc", workers=2)
    assert handed_over
    assert Path("one.hepmc").read_bytes() == Path("two.hepmc").read_bytes()
    run = qv.run(backend="classical", events=6000, seed=1)
    for name in ("out.lhe", "out.lhe.gz"):
        run.export(name)
    assert gzip.decompress(Path("out.lhe.gz").read_bytes()) == Path("out.lhe").read_bytes()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::qvps_qiskit.QvpsWarning")
def test_workers_export_a_reweighted_folder_alike(handed_over):
    source = shipped_input("weight-meanings")
    for events in (1, 2, 3, 4):
        run = qv.run(source, backend="classical", events=events, seed=1, output="run", workers=1)
    run = run.reweighted({"scale": 2})
    run.export("one.lhe", workers=1)
    run.export("two.lhe.gz", workers=2)
    assert handed_over
    assert gzip.decompress(Path("two.lhe.gz").read_bytes()) == Path("one.lhe").read_bytes()

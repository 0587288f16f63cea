import gzip
import json
import warnings
from contextlib import chdir, suppress
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from support.common import (
    ALPHA,
    DATA,
    final_total,
    lhe_text,
    minkowski,
    momenta,
    p_value,
    qvps,
    same_events,
)

import qvps_qiskit as qv
from qvps_qiskit.cards.checks import set_up

CLEAN = (DATA / "lhe" / "dark-clean.lhe").read_text()
CHI = 4900101
BEAMS = [(11, -1, 0, 0, 0, 0, 90, 0), (-11, -1, 0, 0, 0, 0, -60, 0)]


def card_for(content, model=None, **initial):
    Path("in.lhe").write_bytes(content if isinstance(content, bytes) else content.encode())
    return {"model": model or {}, "initial": {"lhe": "in.lhe"} | initial}


def shower(content, model=None, **options):
    return qv.run(card_for(content, model), **{"backend": "classical", "seed": 1} | options)


SAVED = {
    "fortran exponents": (DATA / "lhe" / "dark-fortran-exponents.lhe").read_bytes(),
    "comments": (DATA / "lhe" / "dark-comments.lhe").read_bytes(),
    "bad header": (DATA / "lhe" / "dark-bad-header.lhe").read_bytes(),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "latin-1": CLEAN.replace("<header>", "<header>\n<!-- Poincaré -->").encode("latin-1"),
    "capitals": CLEAN.upper(),
    "tags inside lines": CLEAN.replace(">\n", ">").replace("\n<", "<"),
    "notes among particles": CLEAN.replace("\n -11 -1", " # beam\n\n# next\n -11 -1"),
    "an event in a comment": CLEAN.replace("</init>", "</init>\n<!--\n<event>\n1\n</event>\n-->"),
    "misspelt closing tag": CLEAN.replace("</LesHouchesEvents>", "</LesHouchesEvent>"),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("clean")):
        return shower(CLEAN)


@pytest.mark.slow
@pytest.mark.parametrize("form", SAVED)
def test_files_as_they_are_really_saved(form, clean):
    assert clean.events.weight.tolist() == [1.5, -0.5]
    assert same_events(shower(SAVED[form]), clean)


def test_no_closing_tag_gives_the_same_events_and_one_warning():
    with pytest.warns(qv.QvpsWarning, match="may be incomplete") as caught:
        run = shower((DATA / "lhe" / "dark-no-closing-tag.lhe").read_bytes())
    assert len(caught) == 1
    assert same_events(run, shower(CLEAN))


BAD = {
    r"in\.lhe, line 22, in event 2 \(the second": (
        DATA / "lhe" / "dark-truncated.lhe"
    ).read_bytes(),
    r"line 13.*decimal comma": CLEAN.replace("6.0E+01", "6,0E+01"),
    "not a finite number": CLEAN.replace("6.0E+01", "NaN"),
    "limit of 100000 characters": CLEAN.replace("<header>", "<header>" + "x" * 200_000),
    "limit of 1000": CLEAN.replace(" 5 1 1.5", " 2000000000 1 1.5"),
    "more particles than": CLEAN.replace(" 5 1 1.5", " 4 1 1.5"),
    "mother is not among": CLEAN.replace(" 1 3 3 ", " 1 3 9 "),
    "own ancestor": CLEAN.replace("4900023 2 1 2", "4900023 2 3 3"),
    "closes no event": CLEAN.replace("<event>", "<evnt>", 1),
    "second <init>": CLEAN + CLEAN,
    "damaged or incomplete .gz": gzip.compress(CLEAN.encode())[:-30],
    "not a Les Houches": "hello\n",
    "holds no events": lhe_text([]),
    r"are \[13, 15\].*particles\.fermion_ids": CLEAN.replace("4900101", "13").replace(
        "4900102", "15"
    ),
    "no sibling": lhe_text([[*BEAMS, (CHI, 1, 1, 2, 0, 0, 30, 0)]]),
    "given twice": CLEAN.replace("</event>", "<wgt id='a'>1</wgt>\n" * 2 + "</event>", 1),
    "'x' is not a number": CLEAN.replace("</event>", "<weights> 1 x </weights>\n</event>"),
    "header is longer than the limit of 16000000": gzip.compress(
        ("x" * 999 + "\n").encode() * 40_000, 1
    ),
    "in event 1.*limit of 4000000": gzip.compress(
        CLEAN.replace("</event>", ("#" * 9999 + "\n") * 900 + "</event>").encode(), 1
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_one_error_before_any_work(message):
    with pytest.raises(qv.QvpsError, match=message):
        shower(BAD[message], output="run")
    assert not Path("run").exists()


def test_events_chooses_the_first_few_and_cannot_ask_for_more():
    assert shower(CLEAN, events=1).events.weight.tolist() == [1.5]
    with pytest.raises(qv.QvpsError, match="only 2 events"):
        shower(CLEAN, events=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"backend": "aer"},
        {"backend": "aer:mps"},
        {"backend": "fake:kingston"},
        {"backend": "aer", "schedule": "grid"},
        {"backend": "aer", "schedule": "stepwise", "steps": 200},
    ],
)
def test_every_backend_showers_a_file(options):
    events = shower(CLEAN, **options).events
    assert np.abs(final_total(events).T - [200, 0, 0, 0]).max() < 1e-8
    assert ak.sum(events.n_splittings) > 0


def test_partons_start_at_the_scale_that_they_have_in_their_systems_frame():
    pair = [(CHI, 1, 1, 2, 10, 0, 70, 0), (-CHI - 1, 1, 2, 1, -10, 0, 70, 0)]
    events = shower(lhe_text([BEAMS + pair] * 5000)).events
    seen = np.zeros((40, 4))
    np.add.at(
        seen, (events.n_splittings.to_numpy(), (events.final_flavors.to_numpy() - 1) @ [2, 1]), 1
    )
    at_rest = {"initial": {"partons": ["chi1", "chi2bar"], "q2": 400}}
    assert p_value(seen, qv.predict(at_rest).probability) > ALPHA
    fixed = qv.run(card_for(CLEAN, q2=0.5), backend="classical", seed=1).events
    assert not ak.any(fixed.particles.q2 > 0.5)


@pytest.mark.filterwarnings("ignore:A mediator does not radiate")
def test_a_lone_parton_recoils_against_its_siblings_and_their_descendants_follow():
    def rows(*particles):
        return [(*head, *p[1:], np.sqrt(max(minkowski(p, p), 0))) for *head, p in particles]

    def on_shell(mass, *p):
        return np.array([np.hypot(np.linalg.norm(p), mass), *p])

    chi = on_shell(2, 30, 5, 12)
    a = on_shell(2, -20, 9, 4)
    b = on_shell(2, -3, -22, 8)
    muon = on_shell(0.1, -4, 6, 1)
    jet = on_shell(0, -3, 2, 5)
    nested = BEAMS + rows(
        (25, 2, 1, 2, chi + a + b + muon),
        (21, 1, 1, 2, jet),
        (CHI, 1, 3, 0, chi),
        (4900023, 2, 3, 3, a + b),
        (13, 1, 3, 3, muon),
        (CHI + 1, 1, 6, 6, a),
        (-CHI, 1, 6, 6, b),
    )
    plain = BEAMS + rows((13, 1, 1, 2, muon), (21, 1, 1, 2, jet))
    everything = shower(lhe_text([nested, plain] * 100), {"fermion_mass": 2}).events
    events = everything[::2]
    untouched = everything[1::2]
    assert np.abs(final_total(events).T - (chi + a + b + muon + jet)).max() < 1e-10
    p = [momenta(events.particles[:, index]) for index in range(9)]
    assert np.abs(p[3].T - jet).max() < 1e-13
    assert np.abs(p[4] + p[5] + p[6] - p[2]).max() < 1e-10
    assert np.abs(p[7] + p[8] - p[5]).max() < 1e-10
    assert minkowski(p[5], p[5]) == pytest.approx(minkowski(a + b, a + b))
    assert minkowski(p[6], p[6]) == pytest.approx(0.01)
    assert np.abs(p[6].T - muon).max() > 0.01
    final = events.particles[
        (events.particles.status == 1) & (abs(events.particles.pdg_id) > 4900100)
    ]
    assert ak.to_numpy(ak.flatten(final.mass)) == pytest.approx(2)
    assert untouched.n_splittings.tolist() == [0] * 100
    assert untouched.particles.pdg_id.tolist() == [[11, -11, 13, 21]] * 100
    assert np.abs(momenta(untouched.particles[:, 2]).T - muon).max() < 1e-13


def test_masses_that_differ_from_the_cards_draw_a_warning():
    pair = [(CHI, 1, 1, 2, 10, 0, 0, 5), (-CHI, 1, 1, 2, -10, 0, 0, 5)]
    with pytest.warns(qv.QvpsWarning, match="fermion_mass"):
        events = shower(lhe_text([BEAMS + pair])).events
    assert final_total(events)[:, 0] == pytest.approx([2 * np.hypot(10, 5), 0, 0, 0], abs=1e-10)


@pytest.mark.slow
def test_a_long_file_is_taken_in_chunks_and_a_changed_one_is_not_mixed_in():
    weights = "<weights>" + " 1.0" * 4000 + "</weights>\n</event>"
    head, body = CLEAN.replace("</event>", weights).split("<event>", 1)
    text = (
        head + ("<event>" + body.replace("</LesHouchesEvents>", "")) * 150 + "</LesHouchesEvents>"
    )
    run = shower(text, output="run")
    assert run.events.event.tolist() == list(range(300))
    assert len(list(Path("run/events").iterdir())) > 1
    assert np.sum(
        json.loads(qvps("summary", "run", "--json").stdout)["prediction"]
    ) == pytest.approx(1)
    with pytest.raises(qv.QvpsError, match="content of its LHE file"):
        shower(text.replace("-0.5", "-0.6"), output="run")


JUNK = st.sampled_from(
    ["", "0", "-1", "3", "1e99", "1e-320", "nan", "<", "<event>", "<!--", "\n", "#"]
)


@pytest.mark.long
@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 150), JUNK | st.text(max_size=4)), min_size=1, max_size=3))
@example([(100, "0")])
def test_nothing_but_our_own_error_comes_out_of_the_reader(changes):
    words = SAVED["comments"].decode().split(" ")
    for place, junk in changes:
        words[place] = junk
    with suppress(qv.QvpsError), warnings.catch_warnings():
        warnings.simplefilter("ignore", qv.QvpsWarning)
        assert set_up(qv.Card(**card_for(" ".join(words)))).setup.source.events <= 2


def test_a_whole_file_of_which_a_part_is_taken_is_not_called_incomplete(monkeypatch):
    monkeypatch.setattr("qvps_qiskit.formats.lhe.blocks.BLOCK_BYTES", 2000)
    event = [*BEAMS, (CHI, 1, 1, 2, 50, 0, 0, 0), (-CHI, 1, 1, 2, -50, 0, 30, 0)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(shower(lhe_text([event] * 60), events=45)) == 45

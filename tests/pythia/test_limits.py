"""No export hangs or hides its losses, and dark hadrons have the masses that were meant."""

import os
from pathlib import Path

import pytest
from support.common import lhe_text, qvps
from support.hepmc import final, read, shower
from support.pythia import (
    INPUTS,
    MESON_MASSES,
    QUICK,
    exported,
    fates,
    input_card,
    input_run,
    pair_run,
    products,
    with_card,
)

import qvps_qiskit as qv
from qvps_qiskit.pythia import stage

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.filterwarnings("ignore:.*were showered again")
in_this_process = pytest.mark.usefixtures("in_this_process")

BARYONS = (4901114, 4902114)
SEPARATE = "HiddenValley:separateFlav = on\n4900221:m0 = 16\n4900223:m0 = 16\n"


def baryon_masses(events):
    baryons = [p for event in events for p in event.particles if p.abs_pid in BARYONS]
    return {(p.abs_pid, p.generated_mass) for p in baryons}


@in_this_process
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("closed-channel", r"line 6: .*4900111 has a mass of 3 GeV, so all its decay channels are"),
        ("massless-mesons", r"line 1: '4900111:m0 = 0' .*4900111 needs a mass above 0"),
    ],
)
def test_what_would_never_end_is_refused(name, cause):
    with pytest.raises(qv.QvpsError, match=cause):
        exported(input_run("color"), INPUTS / f"{name}.cmnd")


@in_this_process
@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("4900213:oneChannel = 1 1 0 4900211 4900111", "4900213 has a mass of 16 GeV"),
        ("4900211:all = pi pibar 1", "4900211 needs a mass"),
        ("HiddenValley:probDiquark = 0.1\n4901114:m0 = 0", "4901114 needs a mass"),
        ("4900022:m0 = 1\n4900022:oneChannel = 1 1 91 4 -4", "4900022 has a mass of 1 GeV"),
    ],
)
def test_other_particles_that_cannot_be_made_or_decay_are_refused(lines, cause):
    with pytest.raises(qv.QvpsError, match=cause):
        with_card(pair_run("color", events=2), MESON_MASSES + lines)


@in_this_process
def test_closed_channels_are_no_fault_of_a_hadron_that_is_never_made():
    card = "HiddenValley:probVector = 0\n4900213:oneChannel = 1 1 0 4900211 4900111\n"
    events, _ = with_card(pair_run("color", events=3), MESON_MASSES + card)
    assert len(events) == 3


@in_this_process
def test_a_rare_open_channel_is_always_found():
    card = "4900111:oneChannel = 1 0.99 0 23 23\n4900111:addChannel = 1 0.01 0 13 -13\n"
    events, _ = with_card(pair_run("color", events=20), MESON_MASSES + card)
    assert products(fates(events, 4900111)) == {(-13, 13)}


@pytest.mark.slow
def test_a_worker_that_makes_no_progress_is_stopped_at_its_event(monkeypatch):
    """Pythia tries without end to give colours to a decay whose first product is no parton."""
    monkeypatch.setattr(stage, "EVENT_SECONDS", 2.0)
    run = pair_run("photon", events=40, model={"g": [[0.4]], "boson_mass": 3})
    first = next(row for row, count in enumerate(run.events.n_splittings) if count)
    assert first > 0
    cause = rf"did not finish event {first} \(counted from 0\) within 2 s"
    with pytest.raises(qv.QvpsError, match=cause):
        with_card(run, "4900022:oneChannel = 1 1 91 22 1 -1\n")
    assert os.listdir() == ["my.cmnd"]


@in_this_process
def test_a_sample_that_is_mostly_rejected_is_written_only_on_request():
    good = [(11, -1, 0, 0, 0, 0, 500, 0), (-11, -1, 0, 0, 0, 0, -500, 0)]
    good += [(4900101, 1, 1, 2, 500, 0, 0, 0), (-4900101, 1, 1, 2, -500, 0, 0, 0)]
    bad = [*good, (7654321, 1, 1, 2, 0, 0, 0, 0)]
    Path("in.lhe").write_text(lhe_text([bad, good, bad]))
    shower({"initial": {"lhe": "in.lhe"}}, output="run")

    result = qvps("export", "run", "out.hepmc", "--pythia")
    assert result.exit_code == 2
    assert "rejected 2 of 3 events (counted from 0: 0, 2). That is over half" in result.stderr
    assert "pass --keep-accepted" in result.stderr
    assert not Path("out.hepmc").exists()

    result = qvps("export", "run", "out.hepmc", "--pythia", "--keep-accepted")
    assert "warning: Pythia rejected 2 of 3 events" in result.stderr
    assert [event.event_number for event in read("out.hepmc")] == [1]


@in_this_process
def test_baryons_of_every_flavour_follow_the_one_that_is_set():
    events, said = with_card(input_run("color"), input_card("baryons") + QUICK)
    assert baryon_masses(events) == {(4901114, 37), (4902114, 37)}
    assert "default mass" not in said

    decay = "4901114:oneChannel = 1 1 0 4900111 22\n"
    events, _ = with_card(input_run("color"), input_card("baryons") + decay + QUICK)
    assert products(fates(events, 4902114)) == {(22, 4900111)}


@in_this_process
def test_separate_baryons_keep_their_own_masses_or_are_named():
    run = pair_run("color", events=20)
    events, said = with_card(run, input_card("baryons") + SEPARATE + "4902114:m0 = 41\n")
    assert baryon_masses(events) == {(4901114, 37), (4902114, 41)}
    assert "baryons" not in said
    _, said = with_card(run, input_card("baryons") + SEPARATE)
    assert "baryons [4902114] are given no mass, so they take the 37 GeV" in said


@in_this_process
def test_hadrons_that_appear_with_a_default_mass_are_named():
    events, said = with_card(input_run("color"), input_card("no-masses") + QUICK)
    assert 4900211 in {p.abs_pid for event in events for p in final(event)}
    assert "[4900111, 4900113, 4900211, 4900213], with Pythia's default mass of 10 GeV" in said

    run = pair_run("color", events=20)
    _, said = with_card(run, MESON_MASSES + "HiddenValley:probDiquark = 0.3\n")
    assert "[4901114, 4902114], with Pythia's default mass of 15 GeV" in said
    _, said = with_card(run, "4900111:m0 = 16\n4900211:m0 = 16\nHiddenValley:probVector = 0\n")
    assert "The events have" not in said
    assert "No rho is made, but Pythia scales its fragmentation" in said


@in_this_process
@pytest.mark.parametrize(("masses", "is_named"), [([8, 9], False), ([8, 8], False), ([9, 8], True)])
def test_quark_masses_that_fall_are_named_with_separate_flavours(masses, is_named):
    run = pair_run("color", events=2, model={"fermion_mass": masses})
    _, said = with_card(run, MESON_MASSES + SEPARATE)
    assert ("to rise with their flavour" in said) == is_named
    assert "to rise" not in with_card(run, MESON_MASSES)[1]


@in_this_process
def test_a_meson_decays_as_the_header_says_or_as_the_card_does_after_it():
    masses = "".join(f" {meson} 16\n" for meson in (4900111, 4900211, 4900113, 4900213))
    slha = f"BLOCK MASS\n{masses}DECAY 4900111 1e-13\n 1.0 2 4 -4\nDECAY 4900113 0\n"
    text = (INPUTS / "zprime-heavy.lhe").read_text()
    Path("in.lhe").write_text(text.replace("<header>", f"<header>\n<slha>\n{slha}</slha>"))
    run = shower(qv.Card.load(INPUTS / "color.toml").replace(initial={"lhe": "in.lhe"}))
    events, said = with_card(run, "4900113:onIfMatch = 13 -13\n" + QUICK)
    assert products(fates(events, 4900111)) == {(-4, 4)}
    assert products(fates(events, 4900113)) == {(-13, 13)}
    assert "default" not in said

"""Pythia decays the heavier flavours, and every channel that a kinetic mixing gives."""

import re
import warnings
from collections import Counter
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, pythia_events
from support.hepmc import shower
from support.pythia import INPUTS, PHOTON, QUICK, exported, fates, products, with_card

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = [
    pytest.mark.usefixtures("in_this_process"),
    pytest.mark.filterwarnings("ignore:.*were showered again"),
]

LIGHT, MIDDLE, HEAVY = 4900101, 4900102, 4900103
MIXING = np.array([[0, 1, 0.3], [1, 0, 1], [0.3, 1, 0]])
HEAVY_PAIR = {"partons": ["chi3", "chi3bar"], "energy": 500, "q2": 100}


def cascade_run(strength=0.1, events=300, masses=(1, 2, 3), boson_mass=0.4, **sections):
    model = {
        "g": np.eye(3) + strength * MIXING,
        "power": 0,
        "fermion_mass": masses,
        "boson_mass": boson_mass,
    }
    card = {"model": model, "initial": HEAVY_PAIR, "particles": {"epsilon": 1e-4}}
    return shower(card | sections, events=events)


def header_run(slha):
    """A run of a file with this spectrum, whose fermions all start as the heaviest flavour."""
    text = (INPUTS / "zprime.lhe").read_text().replace(str(LIGHT), str(HEAVY))
    Path("in.lhe").write_text(text.replace("<header>", f"<header>\n<slha>\n{slha}\n</slha>"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qv.QvpsWarning)
        return cascade_run(1e-3, events=None, initial={"lhe": "in.lhe"})


def decays_of(run):
    return {decay["pdg_id"]: decay for decay in run.summary(predict=False).to_dict()["decays"]}


def showered(run):
    particles = run.events.particles
    return Counter(np.abs(ak.flatten(particles.pdg_id[particles.status == 1])).tolist())


def require_whole_cascades(run, photons, through_middle):
    """Each decay adds a photon, and the heaviest flavour has the right branching ratios."""
    before = showered(run)
    assert photons == before[PHOTON] + before[MIDDLE] + before[HEAVY] + through_middle
    ratios = {row["products"][0]: row["ratio"] for row in decays_of(run)[HEAVY]["channels"]}
    assert 0.2 < ratios[MIDDLE] < 0.8
    assert stats.binomtest(through_middle, before[HEAVY], ratios[MIDDLE]).pvalue > ALPHA


def test_cascades_end_in_the_lightest_flavor():
    run = cascade_run()
    events, said = exported(run)
    assert len(events) == len(run)
    assert not said
    final = {p.abs_pid for event in events for p in event.particles if p.status == 1}
    assert {pdg_id for pdg_id in final if pdg_id > 4900000} == {LIGHT}
    heavy = Counter(fate.products for fate in fates(events, HEAVY))
    through_middle = heavy[PHOTON, MIDDLE] + heavy[-MIDDLE, PHOTON]
    assert heavy[-MIDDLE, PHOTON] > 0
    require_whole_cascades(run, len(fates(events, PHOTON)), through_middle)


def test_pythia_alone_decays_the_plain_export():
    run = cascade_run()
    run.export("out.lhe")
    made = Counter()
    for pythia in pythia_events("out.lhe", "PDF:lepton = off"):
        made.update(particle.idAbs() for particle in pythia.process)
        assert {p.idAbs() for p in pythia.event if p.isFinal() and p.idAbs() > 4900000} == {LIGHT}
    require_whole_cascades(run, made[PHOTON], made[MIDDLE] - showered(run)[MIDDLE])


@pytest.mark.parametrize(
    "keys",
    [{"boson_mass": 0.02, "strength": 0.01}, {"masses": (1, 1.405, 1.81)}, {"strength": 1e-11}],
)
def test_the_plain_export_names_the_settings_that_pythia_needs(keys):
    run = cascade_run(events=20, **keys)
    with pytest.warns(qv.QvpsWarning, match="your own Pythia") as caught:
        run.export("out.lhe")
    settings = re.search("these settings: (.*).", str(caught[-1].message))[1].split("; ")
    left = [
        {p.idAbs() for p in pythia.event if p.isFinal() and p.idAbs() > 4900000}
        for pythia in pythia_events("out.lhe", "PDF:lepton = off", *settings)
    ]
    assert left == [{LIGHT}] * len(run)


@pytest.mark.parametrize("strength", [1e-7, 1e-11])
def test_lifetimes_follow_the_widths(strength):
    run = cascade_run(strength)
    events, _ = exported(run)
    for pdg_id in (MIDDLE, HEAVY):
        lengths = [fate.proper_length for fate in fates(events, pdg_id)]
        assert stats.kstest(lengths, "expon", (0, decays_of(run)[pdg_id]["ctau"])).pvalue > ALPHA


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        ("ParticleDecays:limitTau0 = on", {()}),
        (f"{HEAVY}:mayDecay = off", {()}),
        (f"{HEAVY}:oneChannel = 1 1 0 {LIGHT} 22", {(22, LIGHT), (-LIGHT, 22)}),
        (f"{HEAVY}:offIfAny = {MIDDLE}", {(PHOTON, LIGHT), (-LIGHT, PHOTON)}),
    ],
)
def test_a_pythia_card_has_the_last_word(card, expected):
    events, _ = with_card(cascade_run(1e-9, events=20), card)
    assert products(fates(events, HEAVY)) == expected


def test_a_decay_with_hardly_any_energy_to_spare():
    run = cascade_run(events=20, masses=(1, 1.4001, 1.4001))
    events, said = exported(run)
    assert not said
    assert products(fates(events, HEAVY)) == {(PHOTON, LIGHT), (-LIGHT, PHOTON)}


def test_a_headers_table_wins_also_within_a_cascade():
    run = header_run(f"DECAY {MIDDLE} 1e-10\n 1 3 {LIGHT} 12 -12")
    events, _ = with_card(run, QUICK)
    assert len(events) == len(run)
    assert () not in products(fates(events, HEAVY))
    assert products(fates(events, MIDDLE)) == {(-12, 12, LIGHT), (-LIGHT, -12, 12)}
    assert MIDDLE not in decays_of(run)


def test_a_headers_bare_width_is_kept_unless_it_is_zero():
    run = header_run(f"DECAY {MIDDLE} 1e-14\nDECAY {HEAVY} 0")
    events, said = with_card(run, QUICK)
    assert "header gives χ₃ no width" in said
    assert () not in products(fates(events, HEAVY) + fates(events, MIDDLE))
    assert decays_of(run)[MIDDLE]["width"] == pytest.approx(1e-14, abs=0)


@pytest.mark.parametrize("mass", [0.0017, 0.212, 0.3, 0.782, 1.0195, 1.5, 2.0, 3.56, 4.6, 11.2])
def test_each_channel_of_a_mixing_is_carried_out(mass):
    model = {"g": [[1e-3]], "fermion_mass": 10, "boson_mass": mass, "massive": False}
    initial = {"partons": ["A", "A"], "energy": 100, "q2": 1}
    run = shower({"model": model, "initial": initial, "particles": {"epsilon": 1e-4}}, events=500)
    events, said = exported(run)
    assert len(events) == len(run)
    assert not said

    seen = Counter(fate.products for fate in fates(events, PHOTON))
    channels = decays_of(run)[PHOTON]["channels"]
    ratios = {tuple(sorted(row["products"])): row["ratio"] for row in channels}
    assert seen.keys() <= ratios.keys()
    for channel, ratio in ratios.items():
        assert stats.binomtest(seen[channel], seen.total(), ratio).pvalue > ALPHA / len(ratios)

"""The boson's decays, as Pythia carries them out from our LHE file alone."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, ROOT, pythia_events, shipped_input

import qvps_qiskit as qv

EXAMPLE = qv.Card.load(ROOT / "examples" / "lepton-jets.toml")
BOSON = 4900022


def decays(*settings):
    """Return each event's photons: the id of a daughter, and the proper length that they flew."""
    found = []
    for pythia in pythia_events("out.lhe", "PartonLevel:MPI = off", *settings):
        record = pythia.event
        last = [p for p in record if p.id() == BOSON and record[p.daughter1()].id() != BOSON]
        assert not any(p.isFinal() for p in last)
        pairs = [(p, record[p.daughter1()]) for p in last]
        found.append([(child.idAbs(), child.tProd() * p.m() / p.e()) for p, child in pairs])
    return found


@pytest.mark.slow
def test_pythia_takes_every_event_of_the_example_with_the_right_ratios_and_length():
    run = qv.run(EXAMPLE, backend="classical", seed=1)
    run.export("out.lhe")
    found = decays("HadronLevel:Hadronize = off")
    particles = run.events.particles
    photons = particles[(particles.pdg_id == BOSON) & (particles.status == 1)]
    assert [len(event) for event in found] == [len(event) for event in photons.pdg_id.tolist()]
    ids, lengths = np.array([decay for event in found for decay in event]).T
    assert set(ids) == {11, 13}
    assert stats.binomtest(int((ids == 11).sum()), len(ids), 0.55).pvalue > ALPHA
    assert stats.kstest(lengths, "expon", (0, 0.1)).pvalue > ALPHA


def test_a_prompt_decay_replaces_the_table_of_the_input():
    old = ("DECAY 5000521 0.", f"DECAY {BOSON} 1e-3\n 1.0 2 11 -11\nDECAY 5000521 0.")
    source = qv.Card(**shipped_input("slha-qnumbers", *old))
    model = {"boson_mass": 0.3, "massive": True}
    particles = {"boson_decays": [[1, 211, -211]]}
    qv.run(source.replace(model=model, particles=particles), backend="classical", seed=1).export(
        "out.lhe"
    )
    found = decays()
    ids, lengths = np.array([decay for event in found for decay in event]).T
    assert len(found) == 4
    assert set(ids) == {211}
    assert lengths.max() < 1e-4


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0.5, 11, -11], [0.4, 13, -13]], "add up to 1, not 0.9"),
        ([[1.5, 11, -11], [-0.5, 13, -13]], "must be positive"),
        ([1, 11, -11], "must be rows"),
        ([[1, 11, 11]], "charge of -2"),
        ([[1, 15, -15]], r"more than 3\.554 GeV.*0\.4 GeV"),
        ([[1, 4900101, -4900101]], "more than 8 GeV"),
    ],
)
def test_impossible_decays_are_one_error(rows, message):
    with pytest.raises(qv.QvpsError, match=f"particles.boson_decays: .*{message}"):
        qv.run(EXAMPLE.replace(particles={"boson_decays": rows}), output="run")
    assert not Path("run").exists()


@pytest.mark.long
def test_the_example_finds_more_events_without_lepton_jets_with_interference():
    pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
    script = [sys.executable, ROOT / "examples" / "lepton_jets.py", "out.png"]
    lines = subprocess.run(script, capture_output=True, text=True, check=True).stdout.splitlines()
    with_it, without = (float(line.split()[-1][:-1]) for line in lines if "none in" in line)
    assert with_it > 2 * without
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")

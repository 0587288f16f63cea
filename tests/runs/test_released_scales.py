"""A folder of version 2 keeps its starting scale and its masses. ``finished.json`` is from then."""

import json
import shutil
from pathlib import Path

import pylhe
import pytest
from support.common import DATA
from support.released import digest

import qvps_qiskit as qv

pytestmark = pytest.mark.filterwarnings("ignore:.*other package versions")
CARDS = {"run": "card.toml", "bare": "in.lhe"}


@pytest.fixture
def released():
    shutil.copytree(DATA / "unfinished" / "v2" / "file", ".", dirs_exist_ok=True)
    return json.loads(Path("finished.json").read_text())


@pytest.mark.parametrize("folder", CARDS)
def test_it_is_extended_with_the_events_of_its_own_release(released, folder):
    with pytest.warns(qv.QvpsWarning, match=r"4900022 is 0\.4 GeV in the header, and 0 GeV"):
        extended = qv.run(CARDS[folder], output=folder)
    assert digest(extended) == digest(qv.load(folder)) == released[folder]["extended"]
    assert extended.events.initial.q2.to_numpy() == pytest.approx(2500)


def test_it_is_reweighted_and_drawn_from_its_own_scale(released):
    run = qv.load("run")
    assert run.log_likelihood() == pytest.approx(released["run"]["likelihood"], abs=1e-5)
    assert run.reweighted("card.toml").events.weight.tolist() == [1, 1]
    assert len(run.event(1).circuit()) == released["run"]["operations"]


def test_it_takes_no_coherent_events_and_merges_with_no_new_run(released):
    card = qv.Card.load("card.toml").replace(model={"fermion_mass": 0.3, "boson_mass": 0})
    with pytest.raises(qv.QvpsError, match=r"initial\.q2 \('energy' there, 'coherent' here\)"):
        qv.run(card.replace(initial={"q2": "coherent"}), output="run")
    with pytest.warns(qv.QvpsWarning, match="disagree"):
        qv.run(card, seed=2, output="new")
    with pytest.raises(qv.QvpsError, match=r"different card: initial\.q2"):
        qv.merge("run", "new", output="both")


def test_its_export_has_the_lifetime_of_the_header(released):
    qv.load("run").export("out.lhe")
    particles = [p for event in pylhe.LHEFile.fromfile("out.lhe").events for p in event.particles]
    assert min(p.lifetime for p in particles if p.id == 4900022) > 0

"""Each recipe is run from the text of docs/recipes.md, and what it makes is checked."""

import re
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from qiskit_aer.primitives import SamplerV2
from support.common import ALPHA, ROOT, counts, p_value, reference

pytestmark = pytest.mark.slow

_, *SECTIONS = (ROOT / "docs" / "recipes.md").read_text().split("\n## ")
RECIPES = dict(section.split("\n", 1) for section in SECTIONS)


def follow(title):
    """Do what a reader would: save the cards, and run the Python. Return its variables."""
    for card, name in re.findall(r"```toml\n(# (\S+)\n.*?)```", RECIPES[title], re.DOTALL):
        Path(name).write_text(card)
    variables = {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", RECIPES[title], re.DOTALL):
        exec(code, variables)
    return variables


def test_every_recipe_has_a_test():
    tested = re.findall(r'follow\("(.*)"\)', Path(__file__).read_text())
    assert [title for title in RECIPES if title not in tested] == []


def test_the_hidden_valley_cards_radiate_like_pythia():
    pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
    measured = follow("The card for a Pythia Hidden Valley setting")["counts"]
    row = r"\| `(\S+)` \| (Pythia|this shower) \| ([\d.]+) ± [\d.]+ \| ([\d.]+)"
    rows = re.findall(row, RECIPES["The card for a Pythia Hidden Valley setting"])
    stated = {(card, shower): (float(a), float(b)) for card, shower, a, b in rows}
    assert stated.keys() == measured.keys()
    for key, values in stated.items():
        # The recipe's means have errors of up to 1.1%.
        assert measured[key] == pytest.approx(values, rel=0.04)


def test_a_noise_model_spoils_the_events_and_mitigation_helps():
    runs = follow("Your own Aer noise model")["runs"]
    assert p_value(counts(runs["no noise"]), reference("paper")) > ALPHA
    assert p_value(counts(runs["noise"]), reference("paper")) < ALPHA
    distance = {name: run.summary().total_variation for name, run in runs.items()}
    assert distance["mitigated"] < distance["noise"]


def test_a_sampler_of_ones_own(monkeypatch):
    # The recipe's sampler has no seed. Here each of its calls gets one.
    rng = np.random.default_rng(1)
    initialize = SamplerV2.__init__
    monkeypatch.setattr(
        SamplerV2, "__init__", lambda self: initialize(self, seed=int(rng.integers(2**31)))
    )
    recipe = follow("Your own sampler")
    assert any(circuit.num_parameters for circuit in recipe["circuits"])
    assert p_value(counts(recipe["run"]), reference("paper")) > ALPHA


def test_decoupling_in_dynamic_circuits():
    run = follow("Decoupling in dynamic circuits")["run"]
    circuit = run.event(0).compiled_circuits()[0]
    steps = len(run.event(0).plans()[0])
    assert circuit.num_stretches == steps > 0
    assert circuit.count_ops()["delay"] == 3 * steps
    # The noise is too weak for so few events to show it.
    assert p_value(counts(run), reference("paper")) > ALPHA


def test_events_in_pandas():
    recipe = follow("Events in pandas")
    events = recipe["run"].events
    particles = events.particles
    photons = particles[(particles.pdg_id == 4900022) & (particles.status == 1)]
    energies = ak.to_numpy(ak.sum(photons.energy, axis=1))
    assert recipe["events"].photon_energy.to_numpy() == pytest.approx(energies)
    assert recipe["particles"].loc[7].pz.tolist() == particles[7].pz.tolist()
    assert recipe["stored"].n_splittings.tolist() == events.n_splittings.tolist()


def test_events_in_a_root_file():
    events = follow("Events in a ROOT file")["run"].events
    with uproot.open("events.root") as file:
        assert file["events"].classname == "TTree"
        tree = file["events"].arrays()
    assert tree.event.tolist() == list(range(1000))
    assert tree.n_splittings.tolist() == events.n_splittings.tolist()
    for name in events.particles.fields:
        assert ak.array_equal(tree[f"particle_{name}"], events.particles[name], equal_nan=True)

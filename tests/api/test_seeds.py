"""Within a release, a card and a seed decide the events. Another release may give others."""

import pytest
from qiskit_aer import AerSimulator
from support.common import DATA, card, same_events

import qvps_qiskit as qv

LHE = {"initial": {"lhe": DATA / "lhe" / "dark-clean.lhe", "q2": "energy"}}
CASES = {
    "classical": (card("strong"), {"backend": "classical"}),
    "classical, turning": (card("running-basis"), {"backend": "classical"}),
    "classical, conventional": (card("conventional"), {"backend": "classical"}),
    "classical, shared plans": (card("entangled"), {"backend": "classical", "shots_per_plan": 3}),
    "classical, grid": (card("three-flavors"), {"backend": "classical", "schedule": "grid"}),
    "classical, stepwise": (card("flip"), {"backend": "classical", "schedule": "stepwise"}),
    "classical, file": (LHE, {"backend": "classical", "events": 2}),
    "classical, folded": (card("paper"), {"backend": "classical", "fold": True, "steps": 20}),
    "aer": (card("strong"), {}),
    "aer, grid": (card("running-basis"), {"steps": 20}),
    "aer, stepwise": (card("paper"), {"schedule": "stepwise", "steps": 40}),
    "aer, file": (LHE, {"events": 2}),
    "aer:mps": (card("ghz"), {"backend": "aer:mps", "events": 2}),
    "fake": (card("paper"), {"backend": "fake:kingston"}),
    "fake, grid": (card("paper"), {"backend": "fake:kingston", "steps": 16, "events": 3}),
    "object": (card("entangled"), {"backend": AerSimulator()}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_the_same_events_in_memory_and_in_a_folder_and_another_gives_others(name):
    source, given = CASES[name]
    options = {"events": 12} | given
    first = qv.run(source, seed=1, **options)
    assert not same_events(qv.run(source, seed=2, **options), first)
    assert same_events(qv.run(source, seed=1, output="run", **options), first)

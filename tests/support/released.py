"""Runs whose events a released main has fixed, and a short form of events to compare them by."""

import awkward as ak
import numpy as np
from qiskit_aer import AerSimulator

from support.common import DATA, ROOT, card

CONVENTIONAL, GHZ = (ROOT / "examples" / f"{name}.toml" for name in ("conventional", "ghz"))
LHE = {"initial": {"lhe": DATA / "lhe" / "dark-clean.lhe", "q2": "energy"}}
CASES = {
    "classical": (card("strong"), {"backend": "classical"}),
    "classical, turning": (card("running-basis"), {"backend": "classical"}),
    "classical, conventional": (CONVENTIONAL, {"backend": "classical"}),
    "classical, shared plans": (card("entangled"), {"backend": "classical", "shots_per_plan": 3}),
    "classical, grid": (card("three-flavors"), {"backend": "classical", "schedule": "grid"}),
    "classical, stepwise": (card("flip"), {"backend": "classical", "schedule": "stepwise"}),
    "classical, file": (LHE, {"backend": "classical", "events": 2}),
    "aer": (card("strong"), {}),
    "aer, grid": (card("running-basis"), {"steps": 20}),
    "aer, stepwise": (card("paper"), {"schedule": "stepwise", "steps": 40}),
    "aer, file": (LHE, {"events": 2}),
    "aer:mps": (GHZ, {"backend": "aer:mps", "events": 2}),
    "fake": (card("paper"), {"backend": "fake:kingston"}),
    "fake, grid": (card("paper"), {"backend": "fake:kingston", "steps": 16, "events": 3}),
    "object": (card("entangled"), {"backend": AerSimulator()}),
}


def digest(run):
    """Every draw of a run leaves its mark on these, and rounding does not."""
    events = run.events
    return {
        "choices": [run.info[key] for key in ("schedule", "steps", "chunk")],
        "splittings": "".join(np.base_repr(min(n, 35), 36) for n in events.n_splittings.tolist()),
        "flavors": "".join(map(str, ak.flatten(events.final_flavors).tolist())),
        "sums": [f"{ak.nansum(abs(events.particles[name])):.5g}" for name in ("split_z", "px")],
    }

"""With many flavours, interference lifts the tail of the number of dark photons.

S. Chigusa and M. Yamazaki reported the effect in arXiv:2204.12500. The model here is our own, so
the numbers are not theirs. docs/many-flavors.md explains the picture.

python examples/many_flavors.py many-flavors.png
"""

import sys

import awkward as ak
import numpy as np
from matplotlib.figure import Figure

import qvps_qiskit as qv

FLAVORS = (2, 4, 8)
EVENTS = 200_000
STRENGTH = 3.0
DARK_PHOTON = 4900022
# The tail is the events with at least so many photons.
TAIL = 6


def shower(flavors: int, interference: bool, events: int = EVENTS) -> qv.Run:
    """Shower one fermion whose photon couples all pairs of flavours equally.

    The factor 1/√flavours keeps the rate of emission without interference the same.
    """
    coupling = np.full((flavors, flavors), STRENGTH / np.sqrt(flavors))
    card = qv.Card(model=qv.Model(g=coupling, interference=interference))
    return qv.run(card, backend="classical", events=events, seed=1)


def photon_counts(run: qv.Run) -> np.ndarray:
    """Return the number of final dark photons in each event."""
    particles = run.events.particles
    is_photon = (particles.status == 1) & (particles.pdg_id == DARK_PHOTON)
    return ak.sum(is_photon, axis=1).to_numpy()


def describe(run: qv.Run) -> str:
    """Return the mean number of photons, and the shares of events with none and with many."""
    counts = photon_counts(run)
    return (
        f"{counts.mean():.2f} photons an event, none in {np.mean(counts == 0):.1%}, "
        f"{TAIL} or more in {np.mean(counts >= TAIL):.2%}"
    )


if __name__ == "__main__":
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    labels = ["without interference", "with interference"]
    edges = np.arange(-0.5, 23)
    panels = figure.subplots(1, len(FLAVORS))
    for axes, flavors in zip(panels, FLAVORS, strict=True):
        runs = [shower(flavors, interference=False), shower(flavors, interference=True)]
        for label, run in zip(labels, runs, strict=True):
            print(f"{flavors} flavours, {label}: {describe(run)}")
        qv.plot(runs, labels=labels, kind="photons", bins=edges, log=True, ax=axes)
        axes.set(title=f"{flavors} flavours", ylim=(0.5 / EVENTS, 1.5))
        axes.legend(loc="upper right", frameon=False)
        axes.label_outer()
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "many-flavors.png", dpi=200)

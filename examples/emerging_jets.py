"""Emerging jets: displaced vertices, and what flavour interference does to those with muons.

pip install ".[pythia]" pyhepmc
python examples/emerging_jets.py emerging-jets.png
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pyhepmc
from matplotlib.figure import Figure

import qvps_qiskit as qv

CARD = qv.Card.load(Path(__file__).with_name("emerging-jets.toml"))
MESONS = Path(__file__).with_name("emerging-jets.cmnd")
EVENTS = 2000
#: A tracker finds vertices between these distances from the beam, in mm.
TRACKER = (1.0, 300.0)


def vertices(interference: bool, events: int = EVENTS) -> tuple[np.ndarray, np.ndarray]:
    """Return the radius of each dark meson's decay, and each event's muon pairs in the tracker."""
    card = CARD.replace(model={"interference": interference})
    run = qv.run(card, backend="classical", events=events, seed=1)
    radii = []
    muon_pairs = []
    with tempfile.TemporaryDirectory() as folder:
        run.export(Path(folder, "jets.hepmc"), pythia=MESONS)
        with pyhepmc.open(Path(folder, "jets.hepmc")) as file:
            for event in file:
                found = event.numpy.particles
                particles = event.particles
                muon_pairs.append(0)
                for place in np.flatnonzero((np.abs(found.pid) > 4900110) & (found.status != 1)):
                    meson = particles[place]
                    radii.append(meson.end_vertex.position.perp())
                    in_tracker = TRACKER[0] < radii[-1] < TRACKER[1]
                    muon_pairs[-1] += in_tracker and meson.children[0].abs_pid == 13
    return np.array(radii), np.array(muon_pairs)


if __name__ == "__main__":
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    for label, interference in (("with interference", True), ("without", False)):
        radii, pairs = vertices(interference)
        error = pairs.std() / np.sqrt(len(pairs))
        print(
            f"{label}: {len(radii) / len(pairs):.1f} decays an event, and "
            f"{pairs.mean():.2f} ± {error:.2f} displaced muon pairs"
        )
        panels = ((left, radii, np.geomspace(0.03, 1000, 20)), (right, pairs, np.arange(-0.5, 8)))
        for axes, values, edges in panels:
            counts, _ = np.histogram(values, edges)
            color = axes.stairs(counts, edges, label=label).get_edgecolor()
            centres = (edges[1:] + edges[:-1]) / 2
            axes.errorbar(centres, counts, np.sqrt(counts), fmt="none", color=color)
    left.set(xlabel="distance of a decay from the beam (mm)", ylabel="dark mesons", xscale="log")
    right.set(xlabel="displaced muon pairs", ylabel="events")
    right.legend(frameon=False)
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "emerging-jets.png", dpi=200)

"""Z′ → χχ̄ from an LHE file, our shower, Pythia's decays, and lepton jets.

pip install ".[pythia]" pyhepmc fastjet
python examples/lepton_jets.py lepton-jets.png
"""

import sys
import tempfile
from pathlib import Path

import awkward as ak
import fastjet
import numpy as np
import pyhepmc
from matplotlib.figure import Figure

import qvps_qiskit as qv

CARD = qv.Card.load(Path(__file__).with_name("lepton-jets.toml"))
RADIUS = 0.1
LEAST_PT = 5.0
# The rest of the collision is off only to save time. With pythia=True, all of it is on.
SETTINGS = """
PartonLevel:ISR = off
PartonLevel:MPI = off
HadronLevel:Hadronize = off
"""


def displaced_leptons(hepmc: Path) -> ak.Array:
    """Return each event's electrons and muons that were made away from the collision."""
    found = []
    with pyhepmc.open(hepmc) as events:
        for event in events:
            final = (p for p in event.particles if p.status == 1 and p.abs_pid in (11, 13))
            momenta = (p.momentum for p in final if p.production_vertex.position.t > 0)
            found.append([{"px": p.px, "py": p.py, "pz": p.pz, "E": p.e} for p in momenta])
    return ak.Array(found)


def lepton_jets(interference: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of lepton jets in each event, and of leptons in each jet."""
    run = qv.run(CARD.replace(model={"interference": interference}), backend="classical", seed=1)
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "quick.cmnd")
        settings.write_text(SETTINGS)
        hepmc = Path(folder, "leptons.hepmc")
        run.export(hepmc, pythia=settings)
        leptons = displaced_leptons(hepmc)
    clusters = fastjet.ClusterSequence(
        leptons, fastjet.JetDefinition(fastjet.antikt_algorithm, RADIUS)
    )
    sizes = ak.num(clusters.constituent_index(LEAST_PT), axis=2)
    sizes = sizes[sizes >= 2]
    return ak.num(sizes).to_numpy(), ak.flatten(sizes).to_numpy()


if __name__ == "__main__":
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    for label, interference in (("with interference", True), ("without", False)):
        jets, leptons = lepton_jets(interference)
        print(
            f"{label}: {jets.mean():.2f} lepton jets an event, and none in {np.mean(jets == 0):.1%}"
        )
        for axes, values, step in ((left, jets, 1), (right, leptons, 2)):
            edges = np.arange(step * 1.5 - 2, values.max() + step, step)
            counts = np.histogram(values, edges)[0]
            line = axes.stairs(counts, edges, label=label)
            axes.errorbar(
                edges[1:] - step / 2,
                counts,
                np.sqrt(counts),
                fmt="none",
                color=line.get_edgecolor(),
            )
    left.set(
        xlabel=f"lepton jets (anti-$k_T$, R = {RADIUS}, $p_T$ > {LEAST_PT:g} GeV)", ylabel="events"
    )
    right.set(xlabel="leptons in a jet", ylabel="jets", yscale="log")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "lepton-jets.png", dpi=125)

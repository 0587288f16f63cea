"""Z′ → χχ̄ from an LHE file, our shower, Pythia's decays, and lepton jets.

pip install pythia8mc fastjet
python examples/lepton_jets.py lepton-jets.png
"""

import sys
import tempfile
from pathlib import Path

import awkward as ak
import fastjet
import numpy as np
import pythia8mc
from matplotlib.figure import Figure

import qvps_qiskit as qv

CARD = qv.Card.load(Path(__file__).with_name("lepton-jets.toml"))
RADIUS, LEAST_PT = 0.1, 5.0


def decayed(lhe: Path, events: int) -> ak.Array:
    """Return the charged leptons of each event, after Pythia has decayed the dark photons."""
    pythia = pythia8mc.Pythia("", False)
    # Pythia's own showers and hadrons are off only to save time.
    for setting in ("Print:quiet = on", "PartonLevel:all = off", "Beams:frameType = 4"):
        pythia.readString(setting)
    pythia.readString(f"Beams:LHEF = {lhe}")
    pythia.init()
    found = []
    for _ in range(events):
        if not pythia.next():
            raise RuntimeError("Pythia did not accept an event.")
        leptons = (p for p in pythia.process if p.isFinal() and p.idAbs() in (11, 13))
        found.append([{"px": p.px(), "py": p.py(), "pz": p.pz(), "E": p.e()} for p in leptons])
    return ak.Array(found)


def lepton_jets(interference: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of lepton jets in each event, and of leptons in each jet."""
    run = qv.run(CARD.replace(model={"interference": interference}), backend="classical", seed=1)
    with tempfile.TemporaryDirectory() as folder:
        run.export(lhe := Path(folder, "dark.lhe"))
        leptons = decayed(lhe, len(run))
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

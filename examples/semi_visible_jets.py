"""Semi-visible jets: the missing momentum along a jet, against the share of invisible mesons.

pip install ".[pythia]" pyhepmc fastjet
python examples/semi_visible_jets.py semi-visible-jets.png
"""

import sys
import tempfile
from pathlib import Path

import fastjet
import numpy as np
import pyhepmc
from matplotlib.figure import Figure

import qvps_qiskit as qv

CARD = Path(__file__).with_name("snowmass.toml")
EVENTS = 300
SHARES = (0.0, 0.1, 0.3, 0.5, 0.7)
INVISIBLE = (12, 14, 16, 51)
JETS = fastjet.JetDefinition(fastjet.antikt_algorithm, 0.8)


def settings(share: float) -> str:
    """Return a Pythia card in which this share of the mesons decays to dark matter, 51."""
    # The rest of the collision is off only to save time.
    lines = ["PartonLevel:ISR = off", "PartonLevel:MPI = off", "HiddenValley:probVector = 0.5"]
    lines += ["51:m0 = 0", "51:isResonance = off"]
    for meson, mass in ((4900111, 6), (4900211, 6), (4900113, 25.1), (4900213, 25.1)):
        lines.append(f"{meson}:m0 = {mass}")
        lines.append(f"{meson}:oneChannel = 1 {share} 0 51 51")
        lines.append(f"{meson}:addChannel = 1 {1 - share} 91 1 -1")
    return "\n".join(lines)


def missing_pt(event: pyhepmc.GenEvent) -> tuple[float, float] | None:
    """Return the missing transverse momentum and its part along the nearer of the two hardest jets.

    An event with fewer jets gives None.
    """
    found = event.numpy.particles
    seen = (found.status == 1) & ~np.isin(np.abs(found.pid), INVISIBLE)
    momenta = np.column_stack([found.px, found.py, found.pz, found.e])[seen]
    clusters = fastjet.ClusterSequence([fastjet.PseudoJet(*p) for p in momenta.tolist()], JETS)
    jets = fastjet.sorted_by_pt(clusters.inclusive_jets(20.0))[:2]
    if len(jets) < 2:
        return None
    missing = -momenta[:, :2].sum(axis=0)
    return np.hypot(*missing), max(missing @ [jet.px(), jet.py()] / jet.pt() for jet in jets)


def missing_momenta(run: qv.Run, share: float) -> np.ndarray:
    """Turn a run into hadrons, and return `missing_pt` of each event that has two jets."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesons.cmnd").write_text(settings(share))
        run.export(Path(folder, "jets.hepmc"), pythia=Path(folder, "mesons.cmnd"))
        with pyhepmc.open(Path(folder, "jets.hepmc")) as events:
            return np.array([pair for pair in map(missing_pt, events) if pair])


if __name__ == "__main__":
    run = qv.run(CARD, backend="classical", events=EVENTS, seed=1)
    means = []
    errors = []
    for share in SHARES:
        values = missing_momenta(run, share)
        means.append(values.mean(axis=0))
        errors.append(values.std(axis=0) / np.sqrt(len(values)))
        print(
            f"share {share}: {len(values)} events with two jets miss {means[-1][0]:.0f} GeV, "
            f"of which {means[-1][1]:.0f} ± {errors[-1][1]:.0f} GeV lie along a jet"
        )
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    axes = figure.subplots()
    labels = ("in all", "along the nearer jet")
    for label, mean, error in zip(labels, np.transpose(means), np.transpose(errors), strict=True):
        axes.errorbar(SHARES, mean, error, fmt="o-", label=label)
    axes.set(xlabel="share of invisible mesons", ylabel="mean missing $p_T$ (GeV)")
    axes.legend(frameon=False)
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "semi-visible-jets.png", dpi=200)

"""The efficiency for four muons, against the dark coupling and the mixing of two flavours.

Each mixing angle has a run with interference and one without. The couplings are variations of
those runs. docs/lagrangian.md explains the picture, and why those variations are exact.

pip install ".[pythia]" pyhepmc fastjet
python examples/lagrangian_scan.py lagrangian-scan.png
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyhepmc
from lepton_jets import SETTINGS
from matplotlib.figure import Figure

import qvps_qiskit as qv

CARD = qv.Card.load(Path(__file__).with_name("lagrangian.toml"))
#: The eigenvalues of the mass matrix, in GeV.
MASSES = (4.0, 5.0)
#: The mixing angles, in degrees.
ANGLES = (0, 20, 45)
#: The values of alpha_d. They lie around the card's, so that the weights stay moderate.
COUPLINGS = (0.1, 0.15, 0.2, 0.25, 0.3)
EVENTS = 2000
# An event passes if so many muons lie above this p_T, in GeV, and within this |η|.
LEAST_MUONS = 4
LEAST_PT = 5.0
MOST_ETA = 2.4


class Efficiency(NamedTuple):
    """The share of events that pass, and its statistical error, for each of the couplings."""

    value: np.ndarray
    error: np.ndarray


def mass_matrix(degrees: float) -> np.ndarray:
    """Return the matrix whose eigenvectors are turned by an angle against the gauge flavours."""
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    rotation = np.array([[cos, sin], [-sin, cos]])
    return rotation @ np.diag(MASSES) @ rotation.T


def weight_name(alpha: float) -> str:
    """Return the name of a coupling's weight in HepMC3. The card's own needs no variation."""
    return "Default" if alpha == CARD.model.alpha_d else f"alpha_{alpha}"


def shower(degrees: float, interference: bool, events: int = EVENTS, seed: int = 1) -> qv.Run:
    """Shower the Z′ decays at one mixing angle, with a weight for each of the couplings."""
    others = [alpha for alpha in COUPLINGS if alpha != CARD.model.alpha_d]
    card = CARD.replace(
        model={"mass_matrix": mass_matrix(degrees), "interference": interference},
        variations={weight_name(alpha): {"alpha_d": alpha} for alpha in others},
    )
    return qv.run(card, backend="classical", events=events, seed=seed)


def count_muons(event: pyhepmc.GenEvent) -> int:
    """Return the number of final muons within the cuts."""
    particles = event.numpy.particles
    is_muon = (particles.status == 1) & (np.abs(particles.pid) == 13)
    pt = np.hypot(particles.px[is_muon], particles.py[is_muon])
    eta = np.arcsinh(particles.pz[is_muon] / pt)
    return np.count_nonzero((pt > LEAST_PT) & (np.abs(eta) < MOST_ETA))


def weighted_share(passes: np.ndarray, weights: np.ndarray) -> Efficiency:
    """Return the efficiency from ``passes[event]`` and ``weights[event, coupling]``."""
    shares = weights / weights.sum(axis=0)
    value = passes @ shares
    deviations = shares * (passes[:, np.newaxis] - value)
    return Efficiency(value, np.linalg.norm(deviations, axis=0))


def efficiency(run: qv.Run) -> Efficiency:
    """Let Pythia decay the heavier flavour and the photons, and apply the selection."""
    passes = []
    weights = []
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "quick.cmnd")
        settings.write_text(SETTINGS)
        hepmc = Path(folder, "muons.hepmc")
        run.export(hepmc, pythia=settings)
        with pyhepmc.open(hepmc) as file:
            for event in file:
                passes.append(count_muons(event) >= LEAST_MUONS)
                weights.append([event.weight(weight_name(alpha)) for alpha in COUPLINGS])
    return weighted_share(np.array(passes), np.array(weights))


def describe(result: Efficiency) -> str:
    """Return the efficiencies in per cent, on one line."""
    pairs = zip(result.value, result.error, strict=True)
    return "   ".join(f"{100 * value:4.1f} ± {100 * error:.1f}" for value, error in pairs)


if __name__ == "__main__":
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = figure.subplots(1, len(ANGLES), sharey=True)
    print(f"Efficiency in %, for alpha_d = {COUPLINGS}")
    seed = 0
    for axes, degrees in zip(panels, ANGLES, strict=True):
        for label, interference in (("with interference", True), ("without", False)):
            # A seed for each run keeps the curves independent.
            seed += 1
            result = efficiency(shower(degrees, interference, seed=seed))
            print(f"{degrees:2}°, {label:17}  {describe(result)}")
            axes.errorbar(COUPLINGS, result.value, result.error, fmt="o-", capsize=3, label=label)
        axes.set(title=f"mixing angle {degrees}°", xlabel=r"$\alpha_d$ at 10 GeV")
    panels[0].set(ylabel="efficiency for four muons", ylim=(0, None))
    panels[0].legend(frameon=False)
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "lagrangian-scan.png", dpi=200)

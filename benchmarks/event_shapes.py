"""The event shapes and the charged multiplicity of one event in Pythia's record."""

from typing import NamedTuple

import numpy as np
import pythia8mc

# Pythia's analyses take all final particles with this choice, neutrinos too.
ALL_FINAL = 1


class Observables(NamedTuple):
    """One event's five shapes, named as ALEPH's tables are, and its number of charged particles."""

    thrust: float
    heavy_jet_mass: float
    total_broadening: float
    wide_broadening: float
    c_parameter: float
    charged: int


def thrust_axis(event: pythia8mc.Event) -> np.ndarray:
    """Return the unit vector n that maximises Σ|p·n|, from Pythia's exact search."""
    analysis = pythia8mc.Thrust(ALL_FINAL)
    if not analysis.analyze(event):
        raise RuntimeError("Pythia found no thrust axis.")
    axis = analysis.eventAxis(1)
    return np.array([axis.px(), axis.py(), axis.pz()])


def squared_mass(momenta: np.ndarray) -> float:
    """Return the squared mass of the sum of ``[particle, (px, py, pz, E)]``."""
    total = momenta.sum(axis=0)
    return total[3] ** 2 - total[:3] @ total[:3]


def c_parameter(vectors: np.ndarray) -> float:
    """Return 3(λ₁λ₂ + λ₂λ₃ + λ₃λ₁) for ``[particle, 3]``.

    The λ are the eigenvalues of Θ = Σ p pᵀ/|p| / Σ|p|. Its trace is 1, so this is 3(1 − tr Θ²)/2.
    """
    sizes = np.linalg.norm(vectors, axis=1)
    tensor = (vectors.T / sizes) @ vectors / sizes.sum()
    return 1.5 * (1 - np.sum(tensor**2))


def measure(event: pythia8mc.Event) -> Observables:
    """Return the observables of an event's final particles."""
    entries = (event[index] for index in range(event.size()))
    final = [particle for particle in entries if particle.isFinal()]
    momenta = np.array([(p.px(), p.py(), p.pz(), p.e()) for p in final])
    vectors = momenta[:, :3]
    total = np.linalg.norm(vectors, axis=1).sum()
    axis = thrust_axis(event)
    along = vectors @ axis
    across = np.linalg.norm(vectors - np.outer(along, axis), axis=1)
    hemispheres = (along > 0, along <= 0)
    squared_masses = [squared_mass(momenta[side]) for side in hemispheres]
    broadenings = [across[side].sum() / (2 * total) for side in hemispheres]
    return Observables(
        thrust=np.abs(along).sum() / total,
        heavy_jet_mass=max(squared_masses) / momenta[:, 3].sum() ** 2,
        total_broadening=sum(broadenings),
        wide_broadening=max(broadenings),
        c_parameter=c_parameter(vectors),
        charged=event.nFinal(True),
    )

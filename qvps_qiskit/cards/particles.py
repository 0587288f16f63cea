"""From a card to its dark particles: their ids and masses, and the boson's decays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.lagrangian import fermion_masses
from qvps_qiskit.events.mixing import mixed_decays, objection
from qvps_qiskit.events.record import DarkParticles, completed_ids
from qvps_qiskit.formats.slha.spectrum import HBAR_C
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import GLUON, PHOTON


def particles_of(card: Card, flavors: int) -> DarkParticles:
    """Return the ids, the masses, and the boson's decays if the card lists them."""
    given = card.particles.fermion_ids
    ids = completed_ids((), flavors) if given is None else given
    masses = card.model.fermion_mass
    if card.model.mass_matrix is not None:
        masses = tuple(fermion_masses(card.model).tolist())
    masses = masses if isinstance(masses, tuple) else (masses,) * flavors
    if len(ids) != flavors:
        example = completed_ids(ids, flavors, card.particles.boson_id)
        advice = f"Write fermion_ids = {example}"
        if 0 < len(ids) < 5:
            coupling = np.diag(np.full(len(ids), 2)).tolist()
            advice += f", or give [model] a coupling of that size, such as g = {coupling}"
        raise QvpsError(
            f"particles.fermion_ids: has {len(ids)} entries, but the model has {flavors} flavours. "
            f"{advice}."
        )
    if len(masses) != flavors:
        raise QvpsError(
            f"model.fermion_mass: has {len(masses)} entries, but the model has {flavors} flavours. "
            "Give one for each flavour, or one number for all."
        )
    if card.particles.boson_id in ids:
        raise QvpsError("particles.boson_id: it is the id of a fermion.")
    bosons = {PHOTON: (card.particles.boson_id, card.model.boson_mass)}
    if card.model.colors:
        if card.particles.gluon_id in (*ids, card.particles.boson_id):
            raise QvpsError("particles.gluon_id: it is the id of a fermion or of the boson.")
        bosons[GLUON] = (card.particles.gluon_id, 0.0)
    dark = DarkParticles.of(list(zip(ids, masses, strict=True)), bosons)
    if card.model.mass_matrix is not None:
        dark = replace(dark, fermion_mass_key="model.mass_matrix")
    return replace(dark, decays=card.particles.boson_decays or (), ctau=card.particles.boson_ctau)


def _rounded(number: float) -> float:
    """Runs are compared by these numbers, so the last digits must not depend on the machine."""
    return float(f"{number:.7g}")


def with_mixing(particles: DarkParticles, epsilon: float | None) -> DarkParticles:
    """Return the particles with the boson's decays that follow from a kinetic mixing, if any."""
    if epsilon is None:
        return particles
    mass = particles.photon_mass
    reason = objection(mass)
    if reason:
        raise QvpsError(
            f"particles.epsilon: gives no decays for a boson of {mass:g} GeV, because {reason}. "
            "Change model.boson_mass, or give particles.boson_decays and boson_ctau instead."
        )
    table = mixed_decays(epsilon, mass)
    decays = tuple((_rounded(ratio), *products) for ratio, *products in table.channels)
    return replace(particles, decays=decays, ctau=_rounded(HBAR_C / table.width), epsilon=epsilon)


def with_saved_mixing(particles: DarkParticles, saved: Mapping[str, Any]) -> DarkParticles:
    """Return the particles with the decays that a run's mixing gave when the run was made."""
    if "epsilon" not in saved:
        return particles
    decays = tuple(map(tuple, saved["boson_decays"]))
    return replace(particles, decays=decays, ctau=saved["boson_ctau"], epsilon=saved["epsilon"])


def mixing_warnings(particles: DarkParticles, physics: Physics) -> list[str]:
    """Return a warning if the mixing's decays would lose against those to dark fermions."""
    if particles.epsilon is None:
        return []
    masses = particles.masses[1 : particles.flavors + 1]
    is_open = np.add.outer(masses, masses) < particles.photon_mass
    strength = np.abs(physics.coupling(np.ones(1))[0])
    if not (is_open & (strength > 1e-10 * strength.max())).any():
        return []
    return [
        f"particles.epsilon: a boson of {particles.photon_mass:g} GeV can decay to a pair of dark "
        "fermions, which its width and its channels leave out. Raise model.fermion_mass to close "
        "that decay."
    ]

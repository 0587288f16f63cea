"""From a card to its dark particles: their ids and masses, and the boson's decays."""

from dataclasses import replace

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.lagrangian import fermion_masses
from qvps_qiskit.events.record import DarkParticles, completed_ids
from qvps_qiskit.model.species import GLUON, PHOTON


def particles_of(card: Card, flavors: int) -> DarkParticles:
    """Return the ids, the masses and the boson's decays."""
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
    return replace(dark, decays=card.particles.boson_decays or (), ctau=card.particles.boson_ctau)

"""Whether the ids that a card gives its particles allow the splittings of its model."""

import numpy as np

from qvps_qiskit.events.pdg import Charges
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.formats.slha.quantum_numbers import declared_charges, is_own_antiparticle
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import BOSONS

_CONSEQUENCE = "Pythia rejects the events in which that happens."


def charge_warnings(particles: DarkParticles, physics: Physics, spectrum: Spectrum) -> list[str]:
    """Return a warning if a splitting would not conserve electric charge or colour."""
    warnings = []
    for kind, boson in particles.free_bosons.items():
        own_charges = declared_charges(boson.pdg_id, spectrum)
        if own_charges != Charges():
            warnings.append(
                f"particles.{BOSONS[kind].key}_id: {boson.pdg_id} has {own_charges}, which no "
                f"emission conserves. {_CONSEQUENCE} Choose a neutral id."
            )
    ids = particles.fermion_ids
    charges = [declared_charges(pdg_id, spectrum) for pdg_id in ids]
    strength = np.abs(physics.samples).max(axis=0)
    mixed = np.argwhere(strength > 1e-10 * strength.max()).tolist()
    unlike = [(i, j) for i, j in mixed if charges[i] != charges[j]]
    if unlike:
        i, j = unlike[0]
        warnings.append(
            f"particles.fermion_ids: {ids[i]} has {charges[i]} and {ids[j]} has {charges[j]}, but "
            f"the model turns one into the other. {_CONSEQUENCE} Give all flavours ids of one "
            "charge, such as [11, 13] or [1, 3], or declare their charges in the header's QNUMBERS."
        )
    own = [pdg_id for pdg_id in ids if is_own_antiparticle(pdg_id, spectrum)]
    if own:
        warnings.append(
            f"particles.fermion_ids: the header's QNUMBERS give {own} no antiparticle, but the "
            f"shower makes pairs of a fermion and an antifermion. {_CONSEQUENCE}"
        )
    return warnings

"""Whether the ids that a card gives its particles allow the splittings of its model."""

import numpy as np

from qvps_qiskit.events.pdg import Charges, charges_of, is_boson
from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.physics import Physics

# The keys of the rows of a QNUMBERS block.
_THREE_CHARGES = 1
_SPIN_STATES = 2
_COLORS = 3
_ANTIPARTICLE = 4
_CONSEQUENCE = "Pythia rejects the events in which that happens."


def declared_charges(pdg_id: int, spectrum: Spectrum) -> Charges:
    """Return the charges of an id: those in the header's ``QNUMBERS``, or else the usual ones."""
    numbers = spectrum.quantum_numbers(pdg_id)
    if not numbers or abs(pdg_id) <= LAST_ELEMENTARY:
        return charges_of(pdg_id)
    sign = np.sign(pdg_id)
    electric = sign * numbers.get(_THREE_CHARGES, 0) / 3
    return Charges(electric, colored=abs(numbers.get(_COLORS, 1)) > 1)


def is_declared_boson(pdg_id: int, spectrum: Spectrum) -> bool:
    """Return whether an id is a boson's: by the header's ``QNUMBERS``, or else as is usual."""
    states = spectrum.quantum_numbers(pdg_id).get(_SPIN_STATES)
    return states % 2 == 1 if states else is_boson(pdg_id)


def declared_spin_states(spectrum: Spectrum) -> dict[int, int]:
    """Return 2s + 1 for each id whose ``QNUMBERS`` give it."""
    tables = [table for table in spectrum.tables if table.name == "qnumbers" and table.arguments]
    ids = [abs(int(table.arguments[0])) for table in tables]
    states = {pdg_id: spectrum.quantum_numbers(pdg_id).get(_SPIN_STATES) for pdg_id in ids}
    return {pdg_id: int(count) for pdg_id, count in states.items() if count}


def charge_warnings(particles: DarkParticles, physics: Physics, spectrum: Spectrum) -> list[str]:
    """Return a warning if a splitting would not conserve electric charge or colour."""
    warnings = []
    boson = declared_charges(particles.photon_id, spectrum)
    if boson != Charges():
        warnings.append(
            f"particles.boson_id: {particles.photon_id} has {boson}, which no emission "
            f"conserves. {_CONSEQUENCE} Choose a neutral id."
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
    own = [pdg_id for pdg_id in ids if spectrum.quantum_numbers(pdg_id).get(_ANTIPARTICLE) == 0]
    if own:
        warnings.append(
            f"particles.fermion_ids: the header's QNUMBERS give {own} no antiparticle, but the "
            f"shower makes pairs of a fermion and an antifermion. {_CONSEQUENCE}"
        )
    return warnings

"""The charges and spins that a spectrum's ``QNUMBERS`` blocks declare."""

import numpy as np

from qvps_qiskit.events.pdg import Charges, charges_of, is_boson
from qvps_qiskit.events.record import LAST_ELEMENTARY
from qvps_qiskit.formats.slha.spectrum import Spectrum

# The keys of the rows of a QNUMBERS block.
_THREE_CHARGES = 1
_SPIN_STATES = 2
_COLORS = 3
_ANTIPARTICLE = 4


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


def is_own_antiparticle(pdg_id: int, spectrum: Spectrum) -> bool:
    """Return whether the header's ``QNUMBERS`` give an id no antiparticle."""
    return spectrum.quantum_numbers(pdg_id).get(_ANTIPARTICLE) == 0

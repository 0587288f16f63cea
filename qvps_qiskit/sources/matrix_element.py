"""Which decays a card has corrected to the exact first order, and the spins of their parents."""

from qvps_qiskit.events.first_order import NO_CORRECTION, Choice, MatrixElement
from qvps_qiskit.events.record import HIDDEN_VALLEY
from qvps_qiskit.events.starting_scales import StartingScale
from qvps_qiskit.formats.slha.quantum_numbers import declared_spin_states
from qvps_qiskit.formats.slha.spectrum import Spectrum

# The ids that the numbering scheme, or Pythia, gives to bosons with so many spin states.
_USUAL_IDS = {
    1: (25, 35, 36, 37, 45, 46, 51, 54, *(HIDDEN_VALLEY + number for number in (111, 211, 991))),
    3: (
        *(22, 23, 24, 32, 33, 34, 53, 55),
        *(HIDDEN_VALLEY + number for number in (22, 23, 113, 213)),
        *(5000023, 5100022, 5100023, 9900023),
    ),
}


def matrix_element_of(choice: Choice, q2: StartingScale, spectrum: Spectrum) -> MatrixElement:
    """Return the correction that a card's two keys ask for. The header's spins come first."""
    if q2 != "coherent":
        return NO_CORRECTION
    states = {pdg_id: count for count, ids in _USUAL_IDS.items() for pdg_id in ids}
    states |= declared_spin_states(spectrum)
    scalars = tuple(pdg_id for pdg_id, count in states.items() if count == 1)
    vectors = tuple(pdg_id for pdg_id, count in states.items() if count == 3)
    return MatrixElement(choice, vectors, scalars)

"""Which decays a card has corrected to the exact first order, and the spins of their parents."""

import numpy as np

from qvps_qiskit.cards.charges import declared_spin_states
from qvps_qiskit.cards.initial_section import Initial, has_lone_pair
from qvps_qiskit.cards.lagrangian import fermion_masses
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.values import parton_names
from qvps_qiskit.events.first_order import NO_CORRECTION, MatrixElement
from qvps_qiskit.events.heavy_pairs import HeavyPairs
from qvps_qiskit.events.record import HIDDEN_VALLEY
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


def matrix_element_of(section: Initial, spectrum: Spectrum) -> MatrixElement:
    """Return the correction of a section that has its defaults. The header's spins come first."""
    if section.q2 != "coherent":
        return NO_CORRECTION
    states = {pdg_id: count for count, ids in _USUAL_IDS.items() for pdg_id in ids}
    states |= declared_spin_states(spectrum)
    scalars = tuple(pdg_id for pdg_id, count in states.items() if count == 1)
    vectors = tuple(pdg_id for pdg_id, count in states.items() if count == 3)
    return MatrixElement(section.matrix_element, vectors, scalars)


def heavy_pair_warnings(section: Initial, model: Model, correction: MatrixElement) -> list[str]:
    """Return a warning if built-in partons are too heavy for their ``correction``."""
    if not has_lone_pair(section):
        return []
    assert section.energy is not None
    masses = fermion_masses(model)
    flavors = [name.flavor for name in parton_names(section.partons)]
    # A plain fermion may have any flavour, and one mass may stand for all.
    if all(flavors) and len(masses) > 1:
        masses = masses[np.array(flavors) - 1]
    parents = correction.parents(np.ones(1, dtype=bool), np.zeros(1, dtype=int))
    pairs = HeavyPairs()
    pairs.add(parents, np.array([masses.max() / (2 * section.energy)]))
    return pairs.warnings()

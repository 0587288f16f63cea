"""Which decays of the heavier flavours count: those of a spectrum, or else the model's."""

from qvps_qiskit.events.record import DarkParticles, DecayTable
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum


def own_decays(particles: DarkParticles, spectrum: Spectrum) -> dict[int, DecayTable]:
    """Return the model's decays of each id for which a spectrum lists none.

    If the spectrum has a width without channels, that width is kept.
    """
    tables = {}
    for pdg_id, table in particles.flavor_decays.items():
        if not spectrum.decays(pdg_id):
            length = spectrum.decay_length(pdg_id)
            tables[pdg_id] = table._replace(width=HBAR_C / length) if length else table
    return tables

"""The settings that a user's own Pythia needs for the decays that we work out.

Pythia makes a resonance of each particle that has decays in an LHE header, and its resonances have
limits that ordinary particles lack.
"""

from qvps_qiskit.decays.flavors import own_decays
from qvps_qiskit.decays.hadronic import threshold
from qvps_qiskit.decays.widths import least_spare_energy
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum

# All in GeV: a resonance's least mass, the least energy that its decay sets free, its least width.
_LEAST_MASS = 0.1
_LEAST_SPARE = 0.01
_LEAST_WIDTH = 1e-20
# A channel that is rarer than this is no loss.
_RARE = 1e-3


def pythia_advice(particles: DarkParticles, spectrum: Spectrum) -> list[str]:
    """Return a warning if Pythia's defaults would lose any of the decays that the model gives."""
    tables = own_decays(particles, spectrum)
    widths = [table.width for table in tables.values()]
    ordinary = []
    if tables and least_spare_energy(particles) < _LEAST_SPARE:
        ordinary += [particles.photon.pdg_id, *tables]
    elif (tables or particles.photon.epsilon) and _photon_lacks_room(particles):
        ordinary.append(particles.photon.pdg_id)
    if particles.photon.epsilon:
        widths.append(HBAR_C / particles.photon.ctau)

    settings = [f"{pdg_id}:isResonance = off" for pdg_id in ordinary]
    if settings:
        settings.insert(0, "SLHA:allowUserOverride = on")
    if min(widths, default=_LEAST_WIDTH) < _LEAST_WIDTH:
        settings.append("ResonanceWidths:minWidth = 1e-30")
    if not settings:
        return []
    return [
        "With its defaults, your own Pythia would leave out decays that this file lists, or reject "
        f"their events. Give it these settings: {'; '.join(settings)}."
    ]


def _photon_lacks_room(particles: DarkParticles) -> bool:
    mass = particles.photon.mass
    common = [tuple(products) for ratio, *products in particles.photon.decays if ratio > _RARE]
    is_tight = any(mass - threshold(products) < _LEAST_SPARE for products in common)
    return bool(common) and (mass < _LEAST_MASS or is_tight)

"""The decays χ_j → χ_i A of heavier flavours, for a photon of mass M.

Γ = |G_ij|² λ^½(m_j², m_i², M²) [(m_j − m_i)² − M²] [(m_j + m_i)² + 2M²] / (16π m_j³ M²)
"""

import math

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.events.record import DarkParticles, DecayTable


def flavor_width(strength: float, heavy: float, light: float, boson: float) -> float:
    """Return Γ in GeV, for |G_ij| and the three masses. It is 0 if the decay is closed."""
    if not 0 < boson < heavy - light:
        return 0.0
    below = (heavy - light) ** 2 - boson**2
    above = (heavy + light) ** 2 - boson**2
    spin_sum = below * (above + 3 * boson**2) / boson**2
    return strength**2 * math.sqrt(below * above) * spin_sum / (16 * math.pi * heavy**3)


def flavor_table(particles: DarkParticles, parent: int, strengths: FloatArray) -> DecayTable | None:
    """Return the decays of a flavour, from 1, or None if none is open.

    ``strengths`` has its |G_ij| to each flavour.
    """
    heavy = float(particles.masses[parent])
    widths: dict[tuple[int, ...], float] = {}
    for daughter, strength in enumerate(strengths.tolist(), start=1):
        light = float(particles.masses[daughter])
        products = (int(particles.ids[daughter]), particles.photon.pdg_id)
        widths[products] = flavor_width(strength, heavy, light, particles.photon.mass)
    return DecayTable.of(widths) if any(widths.values()) else None


def least_spare_energy(particles: DarkParticles) -> float:
    """Return the least energy, in GeV, that any decay of a flavour sets free."""
    masses = dict(zip(particles.ids.tolist(), particles.masses.tolist(), strict=True))
    spare = [
        masses[pdg_id] - sum(masses[product] for product in products)
        for pdg_id, table in particles.flavor_decays.items()
        for _, *products in table.channels
    ]
    return float(min(spare, default=math.inf))

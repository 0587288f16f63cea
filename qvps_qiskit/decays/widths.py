"""The widths of decays to two dark particles, for a boson of mass M and a coupling of size g.

With λ(a, b, c) = (a − b − c)² − 4bc, Σ = (m_i + m_j)² and Δ = (m_j − m_i)²:

    χ_j → χ_i A     g² λ^½(m_j², m_i², M²) (Δ − M²)(Σ + 2M²) / (16π m_j³ M²)
    χ_j → χ_i φ     g² λ^½(m_j², m_i², M²) (Σ − M²) / (16π m_j³)
    A → χ_i χ̄_j     g² λ^½(M², m_i², m_j²) (M² − Δ)(Σ + 2M²) / (24π M⁵)
    φ → χ_i χ̄_j     g² λ^½(M², m_i², m_j²) (M² − Σ) / (8π M³)
"""

import math

from qvps_qiskit.decays.hadronic import threshold
from qvps_qiskit.events.record import DarkParticles

# Pythia carries out no decay that sets less than this free, in GeV.
_PYTHIA_MARGIN = 0.0005


def _squared_amplitude(first: float, second: float, boson: float, is_vector: bool) -> float:
    """Return λ^½ times the squared amplitude over 2g², summed over all spins."""
    difference = (first - second) ** 2 - boson**2
    total = (first + second) ** 2 - boson**2
    spin_sum = difference * (total + 3 * boson**2) / boson**2 if is_vector else total
    return math.sqrt(difference * total) * abs(spin_sum)


def flavor_width(
    strength: float, heavy: float, light: float, boson: float, *, is_vector: bool = True
) -> float:
    """Return Γ(χ_j → χ_i + boson) in GeV. It is 0 if that is closed, or for a massless vector."""
    if boson >= heavy - light or (is_vector and not boson):
        return 0.0
    squared = _squared_amplitude(heavy, light, boson, is_vector)
    return strength**2 * squared / (16 * math.pi * heavy**3)


def pair_width(
    strength: float, first: float, second: float, boson: float, *, is_vector: bool = True
) -> float:
    """Return Γ(boson → χ_i χ̄_j) in GeV, for one colour. It is 0 if that is closed."""
    if boson <= first + second:
        return 0.0
    squared = _squared_amplitude(first, second, boson, is_vector)
    return strength**2 * squared / (8 * math.pi * boson**3 * (3 if is_vector else 1))


def spare_energy(particles: DarkParticles, pdg_id: int, products: list[int]) -> float:
    """Return the energy, in GeV, that a decay of a dark particle sets free."""
    masses = dict(zip(particles.ids.tolist(), particles.masses.tolist(), strict=True))
    needed = [masses[one] if one in masses else threshold((one,)) for one in products]
    return float(masses[pdg_id] - sum(needed))


def decay_margin(particles: DarkParticles) -> float | None:
    """Return the ``ParticleDecays:mSafety`` that the model's decays need, or None for Pythia's."""
    channels = {
        i: table.channels for i, table in particles.flavor_decays.items() if not table.virtual
    }
    channels |= {one.pdg_id: one.decays for one in particles.bosons.values() if one.makes_pairs}
    spare = [
        spare_energy(particles, pdg_id, products)
        for pdg_id, rows in channels.items()
        for _, *products in rows
    ]
    margin = min(spare, default=math.inf) / 2
    return margin if margin < _PYTHIA_MARGIN else None

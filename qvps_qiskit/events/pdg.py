"""What the Particle Data Group's tables say of an id."""

from functools import cache

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.record import DarkParticles

_NUCLEON = 0.9314941


@cache
def listed(code: int) -> tuple[float, float] | None:
    """Return the mass in GeV and the charge of a listed particle or a nucleus, or else None."""
    import particle

    try:
        found = particle.Particle.from_pdgid(code)
        return (found.mass or 0.0) / 1000, float(found.charge or 0)
    except (particle.ParticleNotFound, particle.InvalidParticle):
        nucleus = particle.PDGID(code)
        return (nucleus.A * _NUCLEON, float(nucleus.charge or 0)) if nucleus.A else None


def require_possible_decays(dark: DarkParticles) -> None:
    """Refuse a decay of the boson that breaks charge or lacks the energy, as far as is known."""
    ours = {
        code: (mass, 0.0)
        for code, mass in zip(dark.ids.tolist(), dark.masses.tolist(), strict=True)
    }
    for _, *codes in dark.decays:
        known = [facts for code in codes if (facts := ours.get(code) or listed(code))]
        mass, charge = (sum(facts[i] for facts in known) for i in (0, 1))
        if len(known) == len(codes) and abs(charge) > 0.1:
            raise QvpsError(
                f"particles.boson_decays: {codes} have a charge of {charge:.3g}, not 0."
            )
        if mass >= dark.masses[0]:
            raise QvpsError(
                f"particles.boson_decays: {codes} need more than {mass:.4g} GeV, but "
                f"model.boson_mass is {dark.masses[0]:g} GeV."
            )

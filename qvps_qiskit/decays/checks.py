"""Whether the decays that a card gives its photon can happen, and are all that it has."""

from collections.abc import Callable

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.pdg import Charges, listed
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.model.physics import Physics


def require_possible_decays(dark: DarkParticles, charges: Callable[[int], Charges]) -> None:
    """Refuse a decay of the boson that breaks charge or lacks the energy, as far as is known.

    ``charges`` gives those of the dark particles.
    """
    ours = dict(zip(dark.ids.tolist(), dark.masses.tolist(), strict=True))
    for _, *codes in dark.photon.decays:
        facts = [(ours[i], charges(i).electric) if i in ours else listed(i) for i in codes]
        known = [fact for fact in facts if fact is not None]
        mass = sum(mass for mass, _ in known)
        charge = sum(charge for _, charge in known)
        if len(known) == len(codes) and abs(charge) > 0.1:
            raise QvpsError(
                f"particles.boson_decays: {codes} have a charge of {charge:.3g}, not 0."
            )
        if mass >= dark.photon.mass:
            raise QvpsError(
                f"particles.boson_decays: {codes} need more than {mass:.4g} GeV, but "
                f"model.boson_mass is {dark.photon.mass:g} GeV."
            )


def mixing_warnings(particles: DarkParticles, physics: Physics) -> list[str]:
    """Return a warning if the mixing's decays would lose against those to dark fermions."""
    if particles.photon.epsilon is None:
        return []
    masses = particles.masses[1 : particles.flavors + 1]
    is_open = np.add.outer(masses, masses) < particles.photon.mass
    strength = np.abs(physics.coupling(np.ones(1))[0])
    if not (is_open & (strength > 1e-10 * strength.max())).any():
        return []
    return [
        f"particles.epsilon: a boson of {particles.photon.mass:g} GeV can decay to a pair of dark "
        "fermions, which its width and its channels leave out. Raise model.fermion_mass to close "
        "that decay."
    ]

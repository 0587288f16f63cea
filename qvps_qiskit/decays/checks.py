"""Whether the decays that a card gives its bosons can happen."""

from collections.abc import Callable

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.pdg import Charges, listed
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.model.species import BOSONS


def require_possible_decays(dark: DarkParticles, charges: Callable[[int], Charges]) -> None:
    """Refuse a decay of a boson that breaks charge or lacks the energy, as far as is known.

    ``charges`` gives those of the dark particles.
    """
    ours = dict(zip(dark.ids.tolist(), dark.masses.tolist(), strict=True))
    for kind, boson in dark.free_bosons.items():
        key = f"particles.{BOSONS[kind].key}_decays"
        for _, *codes in boson.decays:
            facts = [(ours[i], charges(i).electric) if i in ours else listed(i) for i in codes]
            known = [fact for fact in facts if fact is not None]
            mass = sum(mass for mass, _ in known)
            charge = sum(charge for _, charge in known)
            if len(known) == len(codes) and abs(charge) > 0.1:
                raise QvpsError(f"{key}: {codes} have a charge of {charge:.3g}, not 0.")
            if mass >= boson.mass:
                raise QvpsError(
                    f"{key}: {codes} need more than {mass:.4g} GeV, but {dark.mass_key(kind)} is "
                    f"{boson.mass:g} GeV."
                )

"""What the Particle Data Group's tables say of an id."""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

from qvps_qiskit.events.record import HIDDEN_VALLEY

_NUCLEON = 0.9314941
_LAST_FERMION = 18
# Up to this, ids are kept for elementary particles and for generators' own use.
_LAST_RESERVED = 100
_SUPERSYMMETRY = (1000000, 2000000)
_BOSONS = frozenset(
    [
        # Gauge and Higgs bosons, the graviton and the leptoquark
        *range(21, 43),
        # Dark matter of spin 0 and 1, and its mediators
        *(51, 53, 54, 55),
        # Squarks and sleptons
        *(first + fermion for first in _SUPERSYMMETRY for fermion in range(1, _LAST_FERMION + 1)),
        # The gauge bosons, the mesons and the glueball of Pythia's Hidden Valley
        *(HIDDEN_VALLEY + number for number in (21, 22, 23, 111, 113, 211, 213, 991)),
        # Excitations in extra dimensions, and the bosons of left-right symmetry
        *(5000023, 5000039, 5100021, 5100022, 5100023, 5100024, 5100039),
        *(9900023, 9900024, 9900041, 9900042),
    ]
)


class Charges(NamedTuple):
    """A particle's electric charge, and whether it has colour."""

    electric: float = 0.0
    colored: bool = False

    def __str__(self) -> str:
        charge = Fraction(round(3 * self.electric), 3)
        return f"the charge {charge}" + (" and colour" if self.colored else "")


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


def name_of(pdg_id: int) -> str:
    """Return the name of a listed particle."""
    import particle

    return str(particle.Particle.from_pdgid(pdg_id).name)


def is_boson(pdg_id: int) -> bool:
    """Return whether the numbering scheme keeps an id for a boson that is no ordinary hadron."""
    return abs(pdg_id) in _BOSONS


def is_hadron(pdg_id: int) -> bool:
    """Return whether an id is that of a listed hadron or a nucleus."""
    return abs(pdg_id) > _LAST_RESERVED and listed(pdg_id) is not None


def charges_of(pdg_id: int) -> Charges:
    """Return the charges that the numbering scheme gives an id. One that it lacks is neutral."""
    sign = 1 if pdg_id > 0 else -1
    if 0 < abs(pdg_id) - HIDDEN_VALLEY <= _LAST_FERMION:
        # Each of these has the charges of a fermion of the Standard Model.
        return charges_of(pdg_id - sign * HIDDEN_VALLEY)
    if abs(pdg_id) // 1000 == HIDDEN_VALLEY // 1000:
        return Charges()
    import particle

    code = particle.PDGID(pdg_id)
    if not (code.is_SUSY or listed(pdg_id)):
        return Charges()
    partner = abs(pdg_id) % 100 if code.is_SUSY else abs(pdg_id)
    return Charges((code.three_charge or 0) / 3, partner in (*range(1, 9), 21))

"""How partons with dark colour travel through Pythia until they become hadrons.

They take the ids of Pythia's Hidden Valley. LHE has no column for their colour tags, so the two
are packed into the spin, which Pythia carries along and does not use for these particles.
"""

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray, owners_of
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.events.record import FINAL, DarkParticles, flat_columns
from qvps_qiskit.exports.listing import Listing
from qvps_qiskit.exports.source import Source
from qvps_qiskit.model.species import GLUON
from qvps_qiskit.pythia.mesons import GLUON_ID, MOST_FLAVORS, QUARKS

# Every tag is below this, and every real spin is far below it.
_TAGS = 2**20


def require_hadronizable(source: Source) -> None:
    """Raise an error unless Pythia can make hadrons of every event of a run with colours."""
    advice = " Without " + option("pythia") + ", a .hepmc file has the partons."
    flavors = source.particles.flavors
    if flavors > MOST_FLAVORS:
        raise QvpsError(
            f"Pythia makes dark hadrons of at most eight flavours, but the model has {flavors}."
            + advice
        )
    # Built-in events all start with the same partons.
    for chunk in source.chunks if source.from_file else source.chunks[:1]:
        table = source.read(chunk, ["event", "particles"])
        offsets, columns = flat_columns(table["particles"])
        charge = np.sign(columns["dark_color"]) - np.sign(columns["dark_anticolor"])
        excess = np.bincount(owners_of(offsets), charge * (columns["status"] == FINAL))
        if excess.any():
            row = int(np.flatnonzero(excess)[0])
            more = "fermions than antifermions" if excess[row] > 0 else "antifermions than fermions"
            raise QvpsError(
                f"The dark colour of event {table['event'][row]} (counted from 0) does not "
                f"balance: it has more dark {more}, so a string has no end and cannot become "
                "hadrons. Start from as many of the one as of the other." + advice
            )


def pythia_ids(species: IntArray) -> IntArray:
    """Return Pythia's id for each gluon, fermion or antifermion."""
    return np.where(species == GLUON, GLUON_ID, species + np.sign(species) * QUARKS)


def restore_ids(listing: Listing, particles: DarkParticles) -> None:
    """Give the partons in Pythia's record the ids that they have in the run."""
    flavors = np.arange(1, particles.flavors + 1)
    species = np.array([GLUON, *flavors, *-flavors])
    ids = listing.columns["pdg_id"]
    restored = ids.copy()
    for theirs, ours in zip(pythia_ids(species), particles.ids[species], strict=True):
        restored[ids == theirs] = ours
    listing.columns["pdg_id"] = restored


def as_spin(color: IntArray, anticolor: IntArray) -> FloatArray:
    """Pack the tags of partons into one number each."""
    return (color + 1.0) * _TAGS + anticolor


def tags_of(spin: float) -> tuple[int, int] | None:
    """Undo `as_spin`, or return None for a real spin."""
    if spin < _TAGS:
        return None
    color, anticolor = divmod(round(spin), _TAGS)
    return color - 1, anticolor

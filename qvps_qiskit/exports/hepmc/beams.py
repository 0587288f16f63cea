"""Add the beams to events. An LHE file names them only once, and HepMC3 in every event."""

from collections.abc import Mapping

import numpy as np

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.events.pdg import listed
from qvps_qiskit.exports.listing import INCOMING, Listing
from qvps_qiskit.formats.lhe.header import LheHeader

#: HepMC3's status for a beam.
BEAM = 4
# A target at rest is given its mass as its energy, to this relative precision, or else 0.
_ROUNDING = 1e-3


def with_beams(
    listing: Listing, header: LheHeader, masses: Mapping[int, float], *, built_in: bool
) -> Listing:
    """Return the listing with the header's beams at the start of each collision.

    Args:
        listing: The events.
        header: Gives the beams' ids and energies. If they are not valid, no beams are added.
        masses: The masses that the input declares, by PDG id.
        built_in: Whether these are built-in events. They have no incoming partons, and all count
            as collisions.
    """
    ids = np.array(header.beam_ids, dtype=int)
    energies = np.array(header.beam_energies)
    columns = listing.columns
    incoming = np.flatnonzero(columns["status"] == INCOMING)
    incoming_counts = np.bincount(listing.event[incoming], minlength=len(listing.hard))
    events = np.flatnonzero(built_in | (incoming_counts == 2))
    if not (len(events) and ids.all() and (energies >= 0).all()):
        return listing

    mass = np.zeros((len(events), 2))
    direction = np.tile([1.0, -1.0], (len(events), 1))
    from_second = np.zeros(len(listing.event), dtype=bool)
    if not built_in:
        colliding = incoming[np.isin(listing.event[incoming], events)]
        pairs = _in_order_of_beams(colliding.reshape(-1, 2), listing, ids)
        from_second[pairs[:, 1]] = True
        # Where the incoming particle is the beam itself, the event gives its mass and direction.
        is_beam = columns["pdg_id"][pairs] == ids
        known_masses = [_mass_of(pdg_id, masses) for pdg_id in ids.tolist()]
        mass = np.where(is_beam, np.abs(columns["mass"][pairs]), known_masses)
        incoming_pz = columns["pz"][pairs]
        direction = np.where(is_beam & (incoming_pz != 0), np.sign(incoming_pz), direction)

    is_at_rest = energies <= mass * (1 + _ROUNDING)
    energy = np.where(is_at_rest, mass, energies)
    # Adding zero turns −0.0 into 0.0.
    pz = direction * np.sqrt(energy**2 - mass**2) + 0.0
    return listing.with_pair_in_front(
        events, ids=ids, status=BEAM, energy=energy, pz=pz, mass=mass, from_second=from_second
    )


def _in_order_of_beams(pairs: IntArray, listing: Listing, beam_ids: IntArray) -> IntArray:
    """Sort the incoming particles ``pairs[event, 2]`` so that the first beam's comes first.

    The first beam flies along +z, unless the ids show that the file has it otherwise.
    """
    pz = listing.columns["pz"][pairs]
    ids = listing.columns["pdg_id"][pairs]
    matches = (ids == beam_ids).sum(axis=1)
    swapped_matches = (ids == beam_ids[::-1]).sum(axis=1)
    swap = np.where(matches == swapped_matches, pz[:, 0] < pz[:, 1], swapped_matches > matches)
    return np.where(swap[:, None], pairs[:, ::-1], pairs)


def _mass_of(pdg_id: int, declared: Mapping[int, float]) -> float:
    """Return the declared mass, or else that of the particle table, or else 0."""
    if declared.get(pdg_id):
        return declared[pdg_id]
    mass, _ = listed(pdg_id) or (0.0, 0.0)
    return mass

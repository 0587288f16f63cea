"""What HepMC3 needs beyond a list of particles: beams, and vertices with their places."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.events.pdg import listed
from qvps_qiskit.events.record import MOMENTUM, SPLIT
from qvps_qiskit.formats.listing import INCOMING, Listing

BEAM = 4


def with_beams(
    listing: Listing, beams: Sequence[float], masses: dict[int, float], *, always: bool
) -> Listing:
    """Put the header's beams before the events that are collisions, or ``always``."""
    columns, ids, energies = listing.columns, np.array(beams[:2], dtype=int), np.array(beams[2:4])
    incoming = np.flatnonzero(columns["status"] == INCOMING)
    events = np.flatnonzero(
        always | (np.bincount(listing.event[incoming], minlength=len(listing.hard)) == 2)
    )
    if not (len(events) and ids.all() and (energies >= 0).all()):
        return listing
    mass, direction = np.zeros((len(events), 2)), np.tile([1.0, -1.0], (len(events), 1))
    second = np.zeros(len(listing.event), dtype=bool)
    if not always:
        # The first beam flies along +z, unless the ids show that the file has it otherwise.
        pairs = incoming[np.isin(listing.event[incoming], events)].reshape(-1, 2)
        pz, codes = columns["pz"][pairs], columns["pdg_id"][pairs]
        straight, crossed = (codes == ids).sum(axis=1), (codes == ids[::-1]).sum(axis=1)
        swap = np.where(straight == crossed, pz[:, 0] < pz[:, 1], crossed > straight)
        pairs = np.where(swap[:, None], pairs[:, ::-1], pairs)
        second[pairs[:, 1]] = True
        itself = columns["pdg_id"][pairs] == ids
        tabled = [masses.get(code) or (listed(code) or [0.0])[0] for code in ids.tolist()]
        mass = np.where(itself, np.abs(columns["mass"][pairs]), tabled)
        direction = np.where(
            itself & (columns["pz"][pairs] != 0), np.sign(columns["pz"][pairs]), direction
        )
    # A target at rest is given its mass as its energy, to a few digits, or else 0.
    at_rest = energies <= mass * (1 + 1e-3)
    energy = np.where(at_rest, mass, energies)
    pz = direction * np.sqrt(energy**2 - mass**2) + 0.0
    return listing.behind(events, ids, BEAM, energy, pz, mass, second)


@dataclass(frozen=True, eq=False)
class Vertices:
    """The vertices of a listing, in the order of their first daughters.

    Attributes:
        made_in: The vertex of each particle, or −1.
        first: Each vertex's first daughter.
        offsets: Where its ``mothers`` start.
        mothers: The particles that end in it.
        position: Its ``[(x, y, z, t), vertex]`` in mm, or None if all are at the origin.
    """

    made_in: IntArray
    first: IntArray
    offsets: IntArray
    mothers: IntArray
    position: FloatArray | None

    @classmethod
    def of(
        cls, listing: Listing, *, spans: BoolArray | None = None, origins: FloatArray | None = None
    ) -> "Vertices":
        """Find the vertices. A particle can end in one only.

        Args:
            listing: The particles.
            spans: The particles whose two mothers stand for all between them. By default, all.
            origins: Where each particle is made, as ``[(x, y, z, t), particle]``. By default this
                follows from the lifetimes.
        """
        columns, size = listing.columns, len(listing.event)
        high = np.maximum(columns["parent"], columns["parent2"])
        low = np.minimum(columns["parent"], columns["parent2"])
        low = np.where(low < 0, high, low)
        children = np.flatnonzero((high >= 0) & (low != listing.index))
        start = listing.offsets[listing.event[children]]
        low, high = start + low[children], start + high[children]

        several = np.flatnonzero(high > low)
        further = high[several] - low[several]
        if spans is not None:
            further[~spans[children[several]]] = 1
        runs = offsets_of(further)
        owner = owners_of(runs)
        others = high[several][owner] - (np.arange(runs[-1]) - runs[owner])
        links = coo_array(
            (np.ones(len(owner), dtype=bool), (low[several][owner], others)), (size, size)
        )
        label = connected_components(links, directed=False)[1]

        earliest = np.full(size, size)
        earliest[label[low][::-1]] = children[::-1]
        is_first = np.zeros(size + 1, dtype=bool)
        is_first[earliest] = True
        first = np.flatnonzero(is_first[:-1])
        ends_in = (np.cumsum(is_first) - 1)[earliest[label]]
        made_in = np.full(size, -1)
        made_in[children] = ends_in[low]
        mothers = np.flatnonzero(ends_in < len(first)) if is_first[-1] else np.arange(size)
        mothers = mothers[np.argsort(ends_in[mothers], kind="stable")]
        offsets = offsets_of(np.bincount(ends_in[mothers], minlength=len(first)))
        if origins is None:
            position = _positions(listing, mothers[offsets[:-1]], made_in)
        else:
            position = origins[:, first]
        return cls(made_in, first, offsets, mothers, position)


def _positions(listing: Listing, mother: IntArray, made_in: IntArray) -> FloatArray | None:
    """A particle flies for its proper lifetime. A shower takes no time."""
    columns = listing.columns
    lifetime, mass = columns["lifetime"][mother], columns["mass"][mother]
    flies = (lifetime > 0) & (mass > 0) & ~np.isin(columns["status"][mother], (SPLIT, INCOMING))
    if not flies.any():
        return None
    factor = np.divide(lifetime, mass, out=np.zeros(len(mass)), where=flies)
    position = np.array([columns[name][mother] * factor for name in (*MOMENTUM[1:], "energy")])
    # Each pass doubles the number of flights that are added up, towards the root.
    up = made_in[mother]
    for _ in range(int(np.diff(listing.offsets).max()).bit_length()):
        position += np.where(up >= 0, position[:, up], 0)
        up = np.where(up >= 0, up[up], -1)
    return position

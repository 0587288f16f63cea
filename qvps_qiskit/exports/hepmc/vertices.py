"""Find the vertices that HepMC3 needs, and their positions, from the parents of particles."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.events.record import SPLIT
from qvps_qiskit.exports.listing import INCOMING, Listing


@dataclass(frozen=True, eq=False)
class Vertices:
    """The vertices of a listing, in the order of their first daughters.

    Attributes:
        made_in: ``[particle]``: the vertex in which it is made, or −1.
        first: ``[vertex]``: its first daughter.
        offsets: Where each vertex's ``mothers`` start.
        mothers: The particles that end in each vertex, one vertex after another.
        position: ``[(x, y, z, t), vertex]`` in mm, or None if all are at the origin.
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
        size = len(listing.event)
        daughters, first_mother, last_mother = _mother_ranges(listing)
        is_range = np.ones(len(daughters), dtype=bool) if spans is None else spans[daughters]
        family = _families(size, first_mother, last_mother, is_range)

        # Each family that has daughters ends in a vertex. The value ``size`` stands for none.
        # Of several assignments to one element the last holds, so they are made in reverse.
        first_daughter = np.full(size, size)
        first_daughter[family[first_mother][::-1]] = daughters[::-1]
        is_first = np.zeros(size + 1, dtype=bool)
        is_first[first_daughter] = True
        first = np.flatnonzero(is_first[:size])
        vertex_of_daughter = np.cumsum(is_first) - 1
        ends_in = vertex_of_daughter[first_daughter[family]]

        made_in = np.full(size, -1)
        made_in[daughters] = ends_in[first_mother]
        mothers = np.flatnonzero(ends_in < len(first))
        mothers = mothers[np.argsort(ends_in[mothers], kind="stable")]
        offsets = offsets_of(np.bincount(ends_in[mothers], minlength=len(first)))
        if origins is None:
            position = _positions(listing, mothers[offsets[:-1]], made_in)
        else:
            position = origins[:, first]
        return cls(made_in, first, offsets, mothers, position)


def _mother_ranges(listing: Listing) -> tuple[IntArray, IntArray, IntArray]:
    """Return the particles that have mothers, and the first and the last mother of each."""
    last = np.maximum(listing.columns["parent"], listing.columns["parent2"])
    first = np.minimum(listing.columns["parent"], listing.columns["parent2"])
    first = np.where(first < 0, last, first)
    daughters = np.flatnonzero((last >= 0) & (first != listing.index))
    event_start = listing.offsets[listing.event[daughters]]
    return daughters, event_start + first[daughters], event_start + last[daughters]


def _families(size: int, first: IntArray, last: IntArray, is_range: BoolArray) -> IntArray:
    """Number the particles so that mothers of a common daughter get the same number.

    Args:
        size: The number of particles.
        first: ``[daughter]``: its first mother.
        last: ``[daughter]``: its last mother.
        is_range: ``[daughter]``: whether all particles between the two are its mothers too.
    """
    has_several = last > first
    first = first[has_several]
    last = last[has_several]
    # A link joins the first mother to each other one, counting down from the last.
    offsets = offsets_of(np.where(is_range[has_several], last - first, 1))
    daughter = owners_of(offsets)
    other = last[daughter] - (np.arange(offsets[-1]) - offsets[daughter])
    links = coo_array((np.ones(len(other), dtype=bool), (first[daughter], other)), (size, size))
    _, family = connected_components(links, directed=False)
    return family


def _positions(listing: Listing, mother: IntArray, made_in: IntArray) -> FloatArray | None:
    """Return `Vertices.position`, given one ``mother`` of each vertex.

    A particle flies for its proper lifetime. A shower takes no time.
    """
    columns = listing.columns
    lifetime = columns["lifetime"][mother]
    mass = columns["mass"][mother]
    flies = (lifetime > 0) & (mass > 0) & ~np.isin(columns["status"][mother], (SPLIT, INCOMING))
    if not flies.any():
        return None
    factor = np.divide(lifetime, mass, out=np.zeros(len(mass)), where=flies)
    position = np.array([columns[name][mother] * factor for name in ("px", "py", "pz", "energy")])
    # Each pass doubles the number of flights that are added up, towards the root.
    earlier = made_in[mother]
    for _ in range(int(np.diff(listing.offsets).max()).bit_length()):
        position += np.where(earlier >= 0, position[:, earlier], 0)
        earlier = np.where(earlier >= 0, earlier[earlier], -1)
    return position

"""Events as the flat particle lists that HepMC3 and LHE files are written from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.events.lorentz import dot
from qvps_qiskit.events.record import (
    FINAL,
    MOMENTUM,
    SPIN,
    UNKNOWN_SPIN,
    DarkParticles,
    flat_columns,
    splitting_counts,
)

INCOMING = -1
# The columns that only an LHE input has, with their values for all other particles.
_DEFAULTS = {"parent2": -1, "color": 0, "anticolor": 0, "lifetime": 0.0, SPIN: UNKNOWN_SPIN}


@dataclass(frozen=True, eq=False)
class Listing:
    """The particles of some events, one event after another.

    Attributes:
        offsets: Where each event's particles start, and where the last event's end.
        hard: ``[event]``: how many of its first particles belong to the hard process.
        columns: An array ``[particle]`` for each field of the column ``particles``, for ``mass``
            and for the fields that an LHE input adds. ``input_id`` is the PDG id with which a
            particle came in that input, or 0. Parents are places within the event, or −1.
    """

    offsets: IntArray
    hard: IntArray
    columns: dict[str, NDArray]

    @classmethod
    def of(cls, table: pa.Table, particles: DarkParticles) -> "Listing":
        """Join the shower's columns with those that an LHE input passed through."""
        offsets, columns = flat_columns(table["particles"])
        event = owners_of(offsets)
        momenta = np.array([columns[name] for name in MOMENTUM])
        columns = {name: np.full(len(event), value) for name, value in _DEFAULTS.items()} | columns
        columns[SPIN] = columns[SPIN].astype(float)
        columns["input_id"] = np.zeros(len(event), dtype=np.int32)
        columns["mass"] = np.sqrt(np.maximum(dot(momenta, momenta), 0))
        hard = np.diff(offsets) - 2 * splitting_counts(table)
        listing = cls(offsets, hard, columns)
        split = ~np.isnan(columns["q2"])
        showered = np.ones(len(event), dtype=bool)
        if "hard" in table.column_names:
            _, from_file = flat_columns(table["hard"].combine_chunks().field("particles"))
            is_hard = listing.index < hard[event]
            columns["mass"][is_hard & ~split] = from_file["mass"][~split[is_hard]]
            columns["input_id"][is_hard] = from_file["pdg_id"]
            showered = table["showered"].to_numpy()[event]
            for name in _DEFAULTS:
                columns[name][is_hard] = from_file[name]
        species, dark = particles.species(columns["pdg_id"])
        on_shell = dark & (columns["status"] == FINAL) & showered
        columns["mass"][on_shell] = particles.masses[species[on_shell]]
        return listing

    @cached_property
    def event(self) -> IntArray:
        """Each particle's event."""
        return owners_of(self.offsets)

    @cached_property
    def index(self) -> IntArray:
        """Each particle's place in its event."""
        return np.arange(self.offsets[-1]) - self.offsets[self.event]

    def final_momentum(self) -> FloatArray:
        """Return each event's total four-momentum, as ``[(E, px, py, pz), event]``."""
        final = self.columns["status"] == FINAL
        return np.array([np.bincount(self.event, self.columns[name] * final) for name in MOMENTUM])

    def with_pair_in_front(
        self,
        events: IntArray,
        *,
        ids: ArrayLike,
        status: int,
        energy: FloatArray,
        pz: FloatArray,
        mass: FloatArray | float = 0.0,
        from_second: BoolArray | bool = False,
    ) -> "Listing":
        """Return the listing with two particles along z at the start of some events.

        The two become the parents of the particles that had none. An incoming parton gets only
        one of them as its parent.

        Args:
            events: The events that get a pair, in rising order.
            ids: The PDG ids of the two.
            status: Their status.
            energy: ``[event, 2]``, for the chosen events.
            pz: ``[event, 2]``.
            mass: ``[event, 2]``, or one for all.
            from_second: ``[particle]``: the incoming partons whose parent is the second.
        """
        added = np.zeros(len(self.hard), dtype=np.intp)
        added[events] = 2
        shift = added[self.event]
        old = dict(self.columns)
        is_incoming = old["status"] == INCOMING
        is_orphan = (old["parent"] < 0) & (old["parent2"] < 0) & (shift > 0)
        new_parents = {
            "parent": np.where(is_incoming & from_second, 1, 0),
            "parent2": np.where(is_incoming, -1, 1),
        }
        for name, new_parent in new_parents.items():
            shifted = np.where(old[name] < 0, -1, old[name] + shift)
            old[name] = np.where(is_orphan, new_parent, shifted)

        pair = _DEFAULTS | {"pdg_id": ids, "status": status, "parent": -1, "q2": np.nan}
        pair |= {"energy": energy, "pz": pz, "mass": mass}
        offsets = self.offsets + offsets_of(added)
        pair_places = offsets[events, None] + [0, 1]
        old_places = np.arange(len(shift)) + np.cumsum(added)[self.event]
        columns = {}
        for name, column in old.items():
            columns[name] = np.empty(offsets[-1], dtype=column.dtype)
            columns[name][old_places] = column
            columns[name][pair_places] = pair.get(name, 0)
        return Listing(offsets, self.hard + added, columns)

"""Events as the flat particle lists that HepMC3 and LHE files are written from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.events.lorentz import dot
from qvps_qiskit.events.record import FINAL, MOMENTUM, DarkParticles, flat_columns, splitting_counts

INCOMING = -1
UNKNOWN_SPIN = 9.0
_DEFAULTS = {"parent2": -1, "color": 0, "anticolor": 0, "lifetime": 0.0, "spin": UNKNOWN_SPIN}


@dataclass(frozen=True, eq=False)
class Listing:
    """Particles' columns, where each event starts, and how many of its particles are hard ones."""

    offsets: IntArray
    hard: IntArray
    columns: dict[str, Any]

    @classmethod
    def of(cls, table: pa.Table, particles: DarkParticles) -> "Listing":
        """Join the shower's columns with those that an LHE input passed through."""
        offsets, columns = flat_columns(table["particles"])
        event, momenta = owners_of(offsets), np.array([columns[name] for name in MOMENTUM])
        columns |= {name: np.full(len(event), value) for name, value in _DEFAULTS.items()}
        columns["input_id"] = np.zeros(len(event), dtype=np.int32)
        columns["mass"] = np.sqrt(np.maximum(dot(momenta, momenta), 0))
        hard = np.diff(offsets) - 2 * splitting_counts(table)
        listing = cls(offsets, hard, columns)
        split, showered = ~np.isnan(columns["q2"]), True
        if "hard" in table.column_names:
            _, details = flat_columns(table["hard"].combine_chunks().field("particles"))
            is_hard = listing.index < hard[event]
            columns["mass"][is_hard & ~split] = details["mass"][~split[is_hard]]
            columns["input_id"][is_hard] = details["pdg_id"]
            showered = table["showered"].to_numpy()[event]
            for name in _DEFAULTS:
                columns[name][is_hard] = details[name]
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
        """Return each event's total four-momentum."""
        final = self.columns["status"] == FINAL
        return np.array([np.bincount(self.event, self.columns[name] * final) for name in MOMENTUM])

    def behind(
        self,
        events: IntArray,
        ids: Any,
        status: int,
        energy: Any,
        pz: Any,
        mass: Any,
        second: Any = False,
    ) -> "Listing":
        """Put two particles along z before each of ``events``. Their values are ``[event, side]``.

        They become the parents of the particles that had none: both, or for an incoming parton
        the first, unless it belongs to the ``second``.
        """
        columns, added = dict(self.columns), np.zeros(len(self.hard), dtype=np.intp)
        added[events] = 2
        shift, incoming = added[self.event], columns["status"] == INCOMING
        orphan = (columns["parent"] < 0) & (columns["parent2"] < 0) & (shift > 0)
        for name, adopted in (
            ("parent", incoming & second),
            ("parent2", np.where(incoming, -1, 1)),
        ):
            kept = np.where(columns[name] < 0, -1, columns[name] + shift)
            columns[name] = np.where(orphan, adopted, kept)
        new = _DEFAULTS | {"pdg_id": ids, "status": status, "parent": -1, "q2": np.nan}
        new |= {"energy": energy, "pz": pz, "mass": mass}
        offsets = self.offsets + offsets_of(added)
        places = offsets[events, None] + [0, 1]
        old = np.arange(len(shift)) + np.cumsum(added)[self.event]
        for name, column in columns.items():
            columns[name] = np.empty(offsets[-1], dtype=column.dtype)
            columns[name][old], columns[name][places] = column, new.get(name, 0)
        return Listing(offsets, self.hard + added, columns)

"""Events as the flat particle lists that HepMC3 and LHE files are written from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.events.lorentz import dot
from qvps_qiskit.events.record import FINAL, MOMENTUM, DarkParticles, flat_columns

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
        columns["mass"] = np.sqrt(np.maximum(dot(momenta, momenta), 0))
        hard = np.diff(offsets) - 2 * table["n_splittings"].to_numpy()
        listing = cls(offsets, hard, columns)
        showered = ~np.isnan(columns["q2"])
        if "hard" in table.column_names:
            _, details = flat_columns(table["hard"].combine_chunks().field("particles"))
            is_hard = listing.index < hard[event]
            columns["mass"][is_hard & ~showered] = details["mass"][~showered[is_hard]]
            for name in _DEFAULTS:
                columns[name][is_hard] = details[name]
        species, dark = particles.species(columns["pdg_id"])
        on_shell = dark & (columns["status"] == FINAL)
        columns["mass"][on_shell] = particles.masses[species[on_shell]]
        return listing

    @property
    def event(self) -> IntArray:
        """Each particle's event."""
        return owners_of(self.offsets)

    @property
    def index(self) -> IntArray:
        """Each particle's place in its event."""
        return np.arange(self.offsets[-1]) - self.offsets[self.event]

    def final_momentum(self) -> FloatArray:
        """Return each event's total four-momentum."""
        final = self.columns["status"] == FINAL
        return np.array([np.bincount(self.event, self.columns[name] * final) for name in MOMENTUM])

    def behind(self, ids: list[int], status: int, energies: FloatArray) -> "Listing":
        """Put two massless particles along ±z, of ``energies[side, event]``, before each event.

        They become the parents of the particles that had none: one each for incoming partons,
        and both for any other.
        """
        columns, events = dict(self.columns), len(self.hard)
        orphan, incoming = columns["parent"] < 0, columns["status"] == INCOMING
        side = incoming & (columns["pz"] < 0)
        columns["parent"] = np.where(orphan, side, columns["parent"] + 2)
        second = np.where(columns["parent2"] < 0, -1, columns["parent2"] + 2)
        columns["parent2"] = np.where(orphan & ~incoming, 1, second)
        energy = np.broadcast_to(energies, (2, events)).T.ravel()
        new: dict[str, Any] = _DEFAULTS | {
            "pdg_id": np.tile(ids, events),
            "status": status,
            "parent": -1,
        }
        new |= {"energy": energy, "pz": energy * np.tile([1, -1], events), "q2": np.nan}
        starts = np.repeat(self.offsets[:-1], 2)
        columns = {name: np.insert(c, starts, new.get(name, 0)) for name, c in columns.items()}
        offsets = offsets_of(np.diff(self.offsets) + 2)
        return replace(self, offsets=offsets, hard=self.hard + 2, columns=columns)

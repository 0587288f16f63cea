"""Pythia's event records as the particles, status codes and vertices of HepMC3."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import IntArray, offsets_of, owners_of
from qvps_qiskit.events.record import FINAL, DarkParticles, flat_columns, splitting_counts
from qvps_qiskit.exports.hepmc.beams import BEAM
from qvps_qiskit.exports.hepmc.vertices import Vertices
from qvps_qiskit.exports.listing import Listing

if TYPE_CHECKING:
    import awkward as ak

_DECAYED = 2
_MUON_AND_TAU = (13, 15)
# Pythia's status codes, from the page "Particle Properties" of its manual.
_PYTHIA_BEAM = -12
_OUTGOING = 23
_EMITTED = 51
_REMNANT = -63
_DECAY_PRODUCTS = range(91, 95)
_FROM_STRINGS = (*range(81, 90), *range(101, 107))
_MOMENTUM = {"px": "px", "py": "py", "pz": "pz", "energy": "e"}


@dataclass(frozen=True, eq=False)
class Records:
    """Events whose ``listing`` has HepMC3's codes in its column ``status``."""

    listing: Listing
    vertices: Vertices

    @classmethod
    def of(cls, particles: "ak.Array", skipped: int, is_hadron: Callable[[int], bool]) -> "Records":
        """Convert the ``[event, particle]`` records of ``nextBatch``.

        The first ``skipped`` entries of each event are left out. Entry 0 is the event as a whole.
        ``is_hadron`` is Pythia's test of an id.
        """
        import awkward as ak

        sizes = ak.to_numpy(ak.num(particles))
        flat = ak.flatten(particles)
        offsets = offsets_of(sizes)
        event = owners_of(offsets)
        start = offsets[event]
        index = np.arange(len(event)) - start
        ids = ak.to_numpy(flat["id"])
        status = ak.to_numpy(flat["status"])
        mother = ak.to_numpy(flat["mother1"])

        order = _mothers_first(event, index, mother, status[start + mother], status)
        order = order[index[order] >= skipped]
        kept = offsets_of(sizes - skipped)
        new_index = np.full(len(event), -1)
        new_index[order] = np.arange(len(order)) - kept[event[order]]

        columns = {
            "pdg_id": ids,
            "status": _codes(ids, status, start + ak.to_numpy(flat["daughter1"]), is_hadron),
            "parent": new_index[start + mother],
            "parent2": new_index[start + ak.to_numpy(flat["mother2"])],
            "mass": ak.to_numpy(flat["m"]),
        }
        for ours, theirs in _MOMENTUM.items():
            columns[ours] = ak.to_numpy(flat["p"][theirs])
        ordered = {name: column[order] for name, column in columns.items()}
        listing = Listing(kept, np.diff(kept), ordered)

        origins = np.array(
            [ak.to_numpy(ak.fill_none(flat["vProd"][axis], 0.0)) for axis in _MOMENTUM.values()]
        )
        # A hadron's two mothers stand for the whole string between them.
        spans = np.isin(np.abs(status[order]), _FROM_STRINGS)
        return cls(listing, Vertices.of(listing, spans=spans, origins=origins[:, order]))


def _mothers_first(
    event: IntArray, index: IntArray, mother: IntArray, mother_status: IntArray, status: IntArray
) -> IntArray:
    """Return an order in which mothers come before their daughters, as readers expect.

    Pythia builds the incoming lines backwards, from the hard process to the beams. They are
    turned round and put directly after the beams.
    """
    # A remnant stays in place, since it can be one end of a range of mothers.
    from_beam = (mother_status == _PYTHIA_BEAM) & (status != _REMNANT)
    incoming = (status < 0) & ((mother > index) | from_beam)
    size = index.max() + 1
    place = np.where(incoming, 2 * size - index, 2 * size + index)
    place = np.where(status == _PYTHIA_BEAM, index, place)
    return np.argsort(event * 3 * size + place, kind="stable")


def _codes(
    ids: IntArray, status: IntArray, daughter: IntArray, is_hadron: Callable[[int], bool]
) -> IntArray:
    """Return the codes that Pythia gives. Only a decayed hadron, muon or tau has HepMC3's 2."""
    decayed = np.isin(np.abs(status[daughter]), _DECAY_PRODUCTS) & (ids[daughter] != ids)
    kinds = np.unique(ids[decayed]).tolist()
    decayed &= np.isin(ids, [i for i in kinds if abs(i) in _MUON_AND_TAU or is_hadron(i)])
    return np.select(
        [status > 0, status == _PYTHIA_BEAM, decayed], [FINAL, BEAM, _DECAYED], -status
    )


def with_emissions_marked(listing: Listing, table: pa.Table, particles: DarkParticles) -> IntArray:
    """Return the codes of Pythia's ``listing``, with that of a shower's emission for our bosons.

    Pythia takes all that it is handed for the hard process. The code stays in an event whose hard
    process has a dark boson of its own, since the two cannot be told apart there.
    """
    boson_ids = [boson.pdg_id for boson in particles.bosons.values()]
    offsets, ours = flat_columns(table["particles"])
    event = owners_of(offsets)
    hard = np.diff(offsets) - 2 * splitting_counts(table)
    is_hard = np.arange(len(event)) - offsets[event] < hard[event]
    has_hard_boson = np.bincount(event, is_hard & np.isin(ours["pdg_id"], boson_ids)) > 0
    codes = listing.columns["status"]
    is_emitted = np.isin(listing.columns["pdg_id"], boson_ids) & ~has_hard_boson[listing.event]
    return np.where(is_emitted & (codes == _OUTGOING), _EMITTED, codes)

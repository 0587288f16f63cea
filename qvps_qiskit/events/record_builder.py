"""Lay out each event as its hard particles, and then the daughters of each splitting in pairs."""

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray, IntArray, offsets_of
from qvps_qiskit.events.color_flow import ColorLines, color_columns, follow_lines
from qvps_qiskit.events.kinematics import Tree
from qvps_qiskit.events.record import (
    COLOR_COUNT,
    FINAL,
    ROW,
    SPIN,
    SPLIT,
    UNKNOWN_SPIN,
    event_table,
    list_of,
    struct_of,
)


def _ranks_by_event(event: IntArray, events: int) -> IntArray:
    """Return each item's place once all are sorted by event, keeping their order within one."""
    # On small integers, a stable sort is a fast radix sort.
    order = np.argsort(event.astype(np.min_scalar_type(events)), kind="stable")
    ranks = np.empty(len(event), dtype=np.intp)
    ranks[order] = np.arange(len(event))
    return ranks


class RecordBuilder:
    """Turns a forest with its four-momenta into rows of the record.

    Attributes:
        columns: The particles' columns. Those of hard particles that do not shower are left for
            the caller to fill.
        places: The position of each hard particle in the columns.
    """

    def __init__(
        self, tree: Tree, momenta: FloatArray, ids: IntArray, hard: IntArray, showered: IntArray
    ) -> None:
        """Lay the events out.

        Args:
            tree: The splittings.
            momenta: ``[(E, px, py, pz), node]``.
            ids: The PDG id of each species.
            hard: Where each event's hard particles start, among those of all events.
            showered: The hard particles that are the forest's initial partons.
        """
        self._tree = tree
        forest = tree.forest
        partons = forest.partons
        # The event of each splitting, batch by batch.
        self._owners = [partons.event.take(tree.roots[batch.first]) for batch in forest.batches]
        event = np.concatenate([np.zeros(0, dtype=np.intp), *self._owners])
        self._splittings = np.bincount(event, minlength=partons.events)
        shift = 2 * offsets_of(self._splittings)
        self._offsets = hard + shift
        self.places = np.arange(hard[-1]) + np.repeat(shift[:-1], np.diff(hard))

        size = self._offsets[-1]
        self._status = np.full(size, FINAL, dtype=np.int32)
        self._parent = np.full(size, -1, dtype=np.int32)
        self._q2 = np.full(size, np.nan)
        self._z = np.full(size, np.nan)
        first_daughters = hard[1:].take(event) + 2 * _ranks_by_event(event, partons.events)
        position = self._link(self.places.take(showered), first_daughters)
        self._position = position
        self._color_splittings: IntArray | None = None
        if forest.size:
            node = np.zeros(size, dtype=np.intp)
            node[position] = np.arange(forest.size)
            pdg_id = ids.take(tree.species.take(node))
            energy, px, py, pz = momenta.take(node, axis=1)
        else:
            pdg_id = np.zeros(size, dtype=np.int32)
            energy, px, py, pz = np.zeros((4, size))
        self.columns = {
            "pdg_id": pdg_id,
            "status": self._status,
            "parent": self._parent,
            "px": px,
            "py": py,
            "pz": pz,
            "energy": energy,
            "q2": self._q2,
            "z": self._z,
        }
        if tree.physics.rows_by_kinds is None:
            self.columns[ROW] = self._rows()
        if polarizations := tree.physics.polarizations:
            self.columns[SPIN] = np.full(size, UNKNOWN_SPIN, dtype=np.int8)
            self.columns[SPIN][position[np.isin(tree.species, polarizations)]] = 0

    def _rows(self) -> IntArray:
        """Return the row of the table by which each particle split, or −1."""
        rows = np.full(self._offsets[-1], -1, dtype=np.int8)
        for batch in self._tree.forest.batches:
            number = self._tree.physics.splittings.index(batch.splitting)
            rows[self._position.take(batch.parents)] = number
        return rows

    def _link(self, roots: IntArray, first_daughters: IntArray) -> IntArray:
        """Fill in each splitting and its daughters' parent. Return the position of every node."""
        forest = self._tree.forest
        position = np.empty(forest.size, dtype=np.intp)
        position[: len(roots)] = roots
        start = 0
        for batch, owner, q2 in zip(forest.batches, self._owners, self._tree.q2, strict=True):
            first = first_daughters[start : start + len(owner)]
            second = first + 1
            start += len(owner)
            position[batch.first] = first
            position[batch.second] = second
            parent = position.take(batch.parents)
            self._status[parent] = SPLIT
            self._q2[parent] = q2
            self._z[parent] = batch.z
            index_in_event = (parent - self._offsets.take(owner)).astype(np.int32)
            self._parent[first] = index_in_event
            self._parent[second] = index_in_event
        return position

    def add_colors(self, hard: ColorLines, rng: np.random.Generator) -> None:
        """Follow the colour lines from the initial partons, and count the gluons' splittings."""
        forest = self._tree.forest
        lines = follow_lines(forest, hard, rng)
        self.columns |= color_columns(lines, self._position, self._offsets)
        owners = zip(forest.batches, self._owners, strict=True)
        colored = [owner for batch, owner in owners if batch.splitting.colored]
        event = np.concatenate([np.zeros(0, dtype=np.intp), *colored])
        self._color_splittings = np.bincount(event, minlength=forest.partons.events)

    def table(self, weight: FloatArray, **more: pa.Array) -> pa.Table:
        """Return the events, with ``more`` columns at the end."""
        partons = self._tree.forest.partons
        fermions = np.ones(len(partons.y), dtype=bool)
        fermions[partons.bosons] = False
        counts = np.bincount(partons.event[fermions], minlength=partons.events)
        flavors = np.abs(self._tree.species[: len(fermions)][fermions]).astype(np.int32)
        ends = list_of(offsets_of(counts), flavors)
        particles = list_of(self._offsets, struct_of(self.columns))
        splittings = self._splittings
        if self._color_splittings is not None:
            splittings = splittings - self._color_splittings
            more = {COLOR_COUNT: pa.array(self._color_splittings.astype(np.int32))} | more
        return event_table(weight, splittings.astype(np.int32), ends, particles, **more)

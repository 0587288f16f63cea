"""The splitting trees of a batch of events, while they grow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Partons
from qvps_qiskit.model.species import FERMION, PHOTON
from qvps_qiskit.model.splittings import Rows, Splitting


@dataclass(frozen=True, eq=False)
class Branchings:
    """Nodes that split by one row of the table, and of which none descends from another.

    The daughters that take z are the nodes ``first``, and their sisters the nodes ``second``.
    """

    splitting: Splitting
    parents: IntArray
    y: FloatArray
    z: FloatArray
    first: slice
    second: slice


class Bosons(NamedTuple):
    """Bosons that have not been evolved yet: their nodes, their kinds and their heights."""

    nodes: IntArray
    kind: IntArray
    y: FloatArray


def emitted_kinds(rows: Rows, row: IntArray) -> IntArray:
    """Return the kind of boson that each of some emissions makes."""
    kinds = np.zeros(row.shape, dtype=np.int8)
    for splitting, chosen in rows.each(row):
        kinds[chosen] = splitting.daughters[1]
    return kinds


class Forest:
    """Partons are nodes, numbered as they are created; the initial ones come first."""

    def __init__(self, partons: Partons) -> None:
        self.partons = partons
        self.size = len(partons.y)
        self.batches: list[Branchings] = []
        self._ends: list[tuple[IntArray, IntArray]] = []
        self._factors: list[tuple[IntArray, FloatArray]] = []
        self._idle_ones: list[tuple[IntArray, IntArray]] = []
        self._waiting = [Bosons(partons.bosons, partons.kinds, partons.y[partons.bosons])]

    def split(
        self, rows: Rows, row: IntArray, parents: IntArray, y: FloatArray, z: FloatArray
    ) -> IntArray:
        """Record splittings, each by its ``row``. Return ``[daughter, splitting]``, z's first."""
        daughters = np.empty((2, len(parents)), dtype=np.intp)
        for splitting, chosen in rows.each(row):
            nodes = parents[chosen]
            first = slice(self.size, self.size + len(nodes))
            second = slice(first.stop, first.stop + len(nodes))
            if len(nodes):
                batch = Branchings(splitting, nodes, y[chosen], z[chosen], first, second)
                self.batches.append(batch)
            daughters[:, chosen] = np.arange(first.start, second.stop).reshape(2, -1)
            self.size = second.stop
        return daughters

    def emit(
        self, rows: Rows, row: IntArray, fermions: IntArray, y: FloatArray, z: FloatArray
    ) -> IntArray:
        """Record emissions, keep their bosons for `take_bosons`, and return the new fermions."""
        fermions, bosons = self.split(rows, row, fermions, y, z)
        self._waiting.append(Bosons(bosons, emitted_kinds(rows, row), restart(y, 1 - z)))
        return fermions

    def take_bosons(self) -> Bosons:
        """Return the bosons that have not been evolved yet."""
        nodes, kind, y = (np.concatenate(column) for column in zip(*self._waiting, strict=True))
        self._waiting = [Bosons(nodes[:0], kind[:0], y[:0])]
        return Bosons(nodes, kind, y)

    def end(self, fermions: IntArray, flavors: IntArray, anti: bool | BoolArray) -> None:
        """Record the mass flavours, counted from 0, in which lines end."""
        self._ends.append((fermions, (flavors + 1) * (1 - 2 * np.asarray(anti))))

    def weigh(self, nodes: IntArray, factors: FloatArray) -> None:
        """Record factors on the weights of the events that some nodes belong to."""
        self._factors.append((nodes, factors))

    def factors(self, events: int) -> FloatArray:
        """Return the product of the factors of each of the batch's events."""
        product = np.ones(events)
        owner = self.partons.event[self.roots()]
        for nodes, factors in self._factors:
            np.multiply.at(product, owner[nodes], factors)
        return product

    def count_idle_ones(self, nodes: IntArray, counts: IntArray) -> None:
        """Record how many steps of some nodes' clusters read 1 though they were not live."""
        self._idle_ones.append((nodes, counts))

    def idle_ones(self, events: int) -> IntArray:
        """Return the sum of those counts for each of the batch's events."""
        total = np.zeros(events, dtype=np.intp)
        owner = self.partons.event[self.roots()]
        for nodes, counts in self._idle_ones:
            np.add.at(total, owner[nodes], counts)
        return total

    def species(self) -> IntArray:
        """Return each node's species. A fermion has the one in which its line ended."""
        species = np.full(self.size, PHOTON, dtype=np.int8)
        species[self.partons.bosons] = self.partons.kinds
        for nodes, values in self._ends:
            species[nodes] = values
        for batch in reversed(self.batches):
            places = (batch.first, batch.second)
            for kind, place in zip(batch.splitting.daughters, places, strict=True):
                if kind != FERMION:
                    species[place] = kind
            if batch.splitting.parent == FERMION:
                species[batch.parents] = species[batch.first]
        return species

    def roots(self) -> IntArray:
        """Return the initial parton from which each node descends."""
        roots = np.arange(self.size)
        for batch in self.batches:
            roots[batch.first] = roots.take(batch.parents)
            roots[batch.second] = roots[batch.first]
        return roots

    def members(self, event: int) -> list[int]:
        """Return the nodes of one event, in the order of its record."""
        nodes = np.flatnonzero(self.partons.event == event).tolist()
        owner = self.partons.event[self.roots()]
        for batch in self.batches:
            for place in np.flatnonzero(owner[batch.parents] == event).tolist():
                nodes += [batch.first.start + place, batch.second.start + place]
        return list(nodes)

    def shares(self, node: int) -> tuple[float, ...]:
        """Return the z of each splitting of a node, of its first daughter, and so on."""
        found = []
        for batch in self.batches:
            for place in np.flatnonzero(batch.parents == node).tolist():
                found.append(float(batch.z[place]))
                node = batch.first.start + place
        return tuple(found)

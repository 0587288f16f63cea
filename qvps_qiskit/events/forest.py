"""The splitting trees of a batch of events, while they grow."""

from dataclasses import dataclass

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Partons


@dataclass(frozen=True, eq=False)
class Splittings:
    """Splittings of one kind, none of which descends from another.

    The daughters that take z are the nodes ``first``, and their sisters the nodes ``second``.
    """

    parents: IntArray
    y: FloatArray
    z: FloatArray
    by_fermions: bool
    first: slice
    second: slice


class Forest:
    """Partons are nodes, numbered as they are created; the initial ones come first."""

    def __init__(self, partons: Partons) -> None:
        self.partons = partons
        self.size = len(partons.y)
        self.batches: list[Splittings] = []
        self._ends: list[tuple[IntArray, IntArray]] = []
        self._bosons = [(partons.bosons, partons.y[partons.bosons])]

    def split(
        self, parents: IntArray, y: FloatArray, z: FloatArray, *, by_fermions: bool
    ) -> tuple[IntArray, IntArray]:
        """Record splittings, and return the daughters that take z and 1 − z."""
        start, middle, stop = self.size, self.size + len(parents), self.size + 2 * len(parents)
        if len(parents):
            first, second = slice(start, middle), slice(middle, stop)
            self.batches.append(Splittings(parents, y, z, by_fermions, first, second))
        self.size = stop
        return np.arange(start, middle), np.arange(middle, stop)

    def emit(self, fermions: IntArray, y: FloatArray, z: FloatArray) -> IntArray:
        """Record χ → χA, keep the bosons for `take_bosons`, and return the new fermions."""
        fermions, bosons = self.split(fermions, y, z, by_fermions=True)
        self._bosons.append((bosons, restart(y, 1 - z)))
        return fermions

    def take_bosons(self) -> tuple[IntArray, FloatArray]:
        """Return the bosons that have not been evolved yet, and their starting heights."""
        nodes, y = (np.concatenate(column) for column in zip(*self._bosons, strict=True))
        self._bosons = [(nodes[:0], y[:0])]
        return nodes, y

    def end(self, fermions: IntArray, flavors: IntArray, anti: bool | BoolArray) -> None:
        """Record the mass flavours, counted from 0, in which lines end."""
        self._ends.append((fermions, (flavors + 1) * (1 - 2 * np.asarray(anti))))

    def species(self) -> IntArray:
        """Return 0 for a boson, and for a fermion ±(the flavour, from 1, in which it ended)."""
        species = np.zeros(self.size, dtype=np.int8)
        for nodes, values in self._ends:
            species[nodes] = values
        for batch in reversed(self.batches):
            if batch.by_fermions:
                species[batch.parents] = species[batch.first]
        return species

    def roots(self) -> IntArray:
        """Return the initial parton from which each node descends."""
        roots = np.arange(self.size)
        for batch in self.batches:
            roots[batch.first] = roots[batch.second] = roots.take(batch.parents)
        return roots

    def members(self, event: int) -> list[int]:
        """Return the nodes of one event, in the order of its record."""
        nodes = np.flatnonzero(self.partons.event == event).tolist()
        owner = self.partons.event[self.roots()]
        for batch in self.batches:
            for at in np.flatnonzero(owner[batch.parents] == event).tolist():
                nodes += [batch.first.start + at, batch.second.start + at]
        return list(nodes)

    def shares(self, node: int) -> tuple[float, ...]:
        """Return the z of each splitting of a node, of its first daughter, and so on."""
        found = []
        for batch in self.batches:
            for at in np.flatnonzero(batch.parents == node).tolist():
                found.append(float(batch.z[at]))
                node = batch.first.start + at
        return tuple(found)

"""Bosons have no quantum state, so the host evolves them, down to the pairs that they create."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray, offsets_of
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import FERMION


def draw_cascade(
    physics: Physics, kind: IntArray, y: FloatArray, rng: np.random.Generator
) -> dict[str, Any]:
    """Evolve bosons from the heights y. Return the arrays that `Cascade.of` takes.

    ``splits`` has the parent of each splitting. The n given bosons are numbered from 0, and the
    daughters of the j-th splitting are n + 2j and n + 2j + 1.
    """
    found: dict[str, list[Any]] = {"splits": [], "y": [], "z": [], "row": []}
    daughter_kinds = np.array([splitting.daughters for splitting in physics.splittings])
    number = np.arange(len(y))
    numbered = len(y)
    while True:
        generation = slice(len(found["y"]), None)
        for boson in physics.bosons:
            table = physics.sudakov(boson)
            mine = np.flatnonzero(kind == boson)
            left = table.exponent(y.take(mine)) - rng.standard_exponential(len(mine))
            splits = np.flatnonzero(left > 0)
            height = table.height(left.take(splits))
            row, z = table.draw(height, rng.random(len(splits)))
            found["splits"].append(number.take(mine.take(splits)))
            found["y"].append(height)
            found["z"].append(z)
            found["row"].append(row)
        height, z, row = (np.concatenate(found[key][generation]) for key in ("y", "z", "row"))
        kind = daughter_kinds[row].ravel()
        bosons = np.flatnonzero(kind != FERMION)
        if not len(bosons):
            return {key: np.concatenate(pieces) for key, pieces in found.items()}
        y = restart(height[:, None], np.column_stack([z, 1 - z])).ravel()[bosons]
        number = numbered + bosons
        numbered += len(kind)
        kind = kind[bosons]


class CreatedPairs(NamedTuple):
    """Pairs in a forest: their ``nodes[line, pair]``, and where in a cascade they come from.

    Attributes:
        nodes: The fermion and the antifermion.
        splitting: The cascade's splitting that made them.
        origin: The boson, among those that were grafted, from which they descend.
    """

    nodes: IntArray
    splitting: IntArray
    origin: IntArray


@dataclass(frozen=True, eq=False)
class Cascade:
    """All splittings of some bosons, and of the bosons that those make. −1 stands for none.

    Attributes:
        physics: The model.
        first: The splitting of each given boson.
        following: ``[splitting, daughter]``: the splitting of each daughter that is a boson.
        row: Each splitting's row of the table.
        y: Its height.
        z: Its share.
    """

    physics: Physics
    first: IntArray
    following: IntArray
    row: IntArray
    y: FloatArray
    z: FloatArray

    @classmethod
    def of(cls, physics: Physics, bosons: int, drawn: Mapping[str, Any]) -> "Cascade":
        """Take what `draw_cascade` gave for so many bosons. Without ``row``, all made pairs."""
        count = len(drawn["y"])
        splitting_of = np.full(bosons + 2 * count, -1)
        splitting_of[drawn["splits"]] = np.arange(count)
        row = physics.pair_creations.restored(drawn.get("row"), (count,))
        following = splitting_of[bosons:].reshape(count, 2)
        return cls(physics, splitting_of[:bosons], following, row, drawn["y"], drawn["z"])

    @classmethod
    def join(cls, cascades: Sequence["Cascade"]) -> "Cascade":
        """Return several as one, with their bosons and their splittings numbered on."""
        shifts = offsets_of(np.array([len(cascade.y) for cascade in cascades]))
        first = []
        following = []
        for cascade, shift in zip(cascades, shifts, strict=False):
            first.append(np.where(cascade.first < 0, -1, cascade.first + shift))
            following.append(np.where(cascade.following < 0, -1, cascade.following + shift))
        return cls(
            cascades[0].physics,
            np.concatenate(first),
            np.concatenate(following),
            np.concatenate([cascade.row for cascade in cascades]),
            np.concatenate([cascade.y for cascade in cascades]),
            np.concatenate([cascade.z for cascade in cascades]),
        )

    @cached_property
    def pair_splittings(self) -> IntArray:
        """The splittings that make a pair, in rising order."""
        return np.flatnonzero(np.isin(self.row, self.physics.pair_creations.numbers))

    def origins(self) -> IntArray:
        """Return the given boson from which each splitting descends."""
        origins = np.empty(len(self.y), dtype=np.intp)
        origin = np.arange(len(self.first))
        splitting = self.first
        while (splitting >= 0).any():
            origin = origin[splitting >= 0]
            splitting = splitting[splitting >= 0]
            origins[splitting] = origin
            origin = origin.repeat(2)
            splitting = self.following[splitting].ravel()
        return origins

    def graft(self, forest: Forest, nodes: IntArray, bosons: IntArray) -> CreatedPairs:
        """Make the forest's ``nodes`` split as these of the given ``bosons`` did."""
        rows = self.physics.rows(lambda splitting: splitting.parent != FERMION)
        origin = np.arange(len(nodes))
        splitting = self.first[bosons]
        pairs = [CreatedPairs(np.zeros((2, 0), dtype=np.intp), origin[:0], origin[:0])]
        while (splitting >= 0).any():
            splits = np.flatnonzero(splitting >= 0)
            origin = origin.take(splits)
            splitting = splitting.take(splits)
            row = self.row[splitting]
            daughters = forest.split(rows, row, nodes[splits], self.y[splitting], self.z[splitting])
            paired = np.isin(row, self.physics.pair_creations.numbers)
            pairs.append(CreatedPairs(daughters[:, paired], splitting[paired], origin[paired]))
            nodes = daughters.T.ravel()
            origin = origin.repeat(2)
            splitting = self.following[splitting].ravel()
        return CreatedPairs(*(np.hstack(column) for column in zip(*pairs, strict=True)))

    def clusters(self, splitting: IntArray, nodes: IntArray) -> list[Cluster]:
        """Return the pairs of some splittings as one cluster, or none if there are none."""
        if not len(splitting):
            return []
        y = self.y[splitting]
        z = self.z[splitting]
        state = self.physics.pairs(y, z, self.row[splitting])
        return [Cluster(state, nodes.T, restart(y, np.array([z, 1 - z])).T)]

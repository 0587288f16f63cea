"""Folded clusters side by side in one circuit, each on a *tile*: some qubits of its own.

A tiled batch looks like any other to the code that packs, sends and keeps jobs. Its "plans" are
the rows of a sweep, and its "lines" are those of all its tiles.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.circuits import folded
from qvps_qiskit.schedules.folds import Folds
from qvps_qiskit.schedules.plans import Batch


@dataclass(frozen=True, eq=False)
class Tiles:
    """Places on a device that have no qubit in common, the best first.

    Attributes:
        qubits: ``[tile, position]``: the physical qubits. The cluster's own come first, in their
            order, and then any that swaps pass through.
        couplings: ``[coupling, 2]``: the positions between which every tile has a gate.
    """

    qubits: IntArray
    couplings: IntArray

    @classmethod
    def anywhere(cls) -> Self:
        """Return one tile that is wherever the compiler puts a cluster."""
        return cls(np.zeros((1, 0), dtype=np.intp), np.zeros((0, 2), dtype=np.intp))

    def __len__(self) -> int:
        return len(self.qubits)

    @property
    def placed(self) -> bool:
        """Whether the tiles name their qubits."""
        return self.qubits.size > 0


@dataclass(frozen=True, eq=False)
class OnTiles(Batch):
    """Rows of a sweep over the ``tiles`` of some ``folds``. Its results are its raw bits."""

    folds: Folds
    tiles: Tiles

    @property
    def lines(self) -> int:
        return len(self.tiles) * self.folds.lines

    @property
    def width(self) -> int:
        return folded.bits_of(self.folds) + folded.readouts_of(self.folds)

    @property
    def flavors(self) -> int:
        return self.folds.flavors

    def unpack(self, raw: BoolArray) -> tuple[BoolArray, IntArray]:
        """Return each line's bits as ``[row, shot, line, bit]``, and no flavours."""
        bits = folded.bits_by_line(self.folds, raw, self.lines)
        return bits, np.zeros(bits.shape[:3], dtype=np.intp)


@dataclass(frozen=True, eq=False)
class TiledFolds(OnTiles):
    """Folds on tiles. ``plan[row, tile]`` is the fold that runs there, or −1 where none is left."""

    plan: IntArray

    @classmethod
    def of(cls, folds: Folds, tiles: Tiles) -> Self:
        """Deal the folds out in turn, so that a fold's tile is blind to what it drew."""
        plan = np.arange(len(folds))
        plan = np.pad(plan, (0, -len(folds) % len(tiles)), constant_values=-1)
        return cls(folds.state, folds.gauge_basis, folds, tiles, plan.reshape(-1, len(tiles)))

    def __len__(self) -> int:
        return len(self.plan)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"plan": self.plan, "rows": self.folds.rows[self.plan]}

    def take(self, rows: IntArray | slice) -> Self:
        return replace(self, plan=self.plan[rows])


@dataclass(frozen=True, eq=False)
class CalibrationRows(OnTiles):
    """Rows that put each measured qubit of the tiles into ``prepared[row]``, and read it."""

    prepared: BoolArray

    calibrates = True

    def arrays(self) -> dict[str, np.ndarray]:
        return {"prepared": self.prepared}

    def take(self, rows: IntArray | slice) -> Self:
        return replace(self, prepared=self.prepared[rows])

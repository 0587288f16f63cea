"""Recover the circuits of one event by making its chunk again."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from qvps_qiskit.runs.chunks import ChunkMaker
from qvps_qiskit.runs.recipe import Recipe
from qvps_qiskit.schedules.plans import Plans

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Replay:
    """An event as it was made again: its row, its clusters' plans, and its stitched circuit."""

    row: pa.Table
    plans: list[Plans]
    circuit: "QuantumCircuit"


def replay(recipe: Recipe, event: int) -> Replay:
    """Make the chunk of ``event`` again, and watch that event."""
    maker = ChunkMaker(recipe)
    shower = recipe.shower(event // recipe.chunk)
    shower.trace = []
    chunk, place = divmod(event, recipe.chunk)
    batch = next(batch for index, batch in recipe.inputs() if index == chunk)
    for attempt in maker.attempts(chunk, batch, shower):
        row = int(np.searchsorted(attempt.rows, place))
        if attempt.kept[row]:
            break
    return Replay(attempt.table.slice(row, 1), *shower.circuits(attempt.forest, row))

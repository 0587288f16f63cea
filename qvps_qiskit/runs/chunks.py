"""Make the events of one chunk. The same code runs here, in a worker, or on a cluster."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from qvps_qiskit.events.built_in import BuiltInEvents
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.events.lhe_events import LheEvents
from qvps_qiskit.events.record import HardEvents
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.recipe import Recipe
from qvps_qiskit.shower.attempts import Attempt, assemble, attempts
from qvps_qiskit.shower.shower import Shower


@dataclass(frozen=True, eq=False)
class ChunkMaker:
    """Keeps what chunks of one run can share: tables and compiled circuits."""

    recipe: Recipe

    def attempts(self, index: int, batch: LheBatch | None, shower: Shower) -> Iterator[Attempt]:
        """Shower a chunk, with the random numbers that are its own."""
        recipe, setup = self.recipe, self.recipe.setup
        section = setup.card["initial"]
        hard: HardEvents
        if batch is not None:
            path = Path(section["lhe"])
            hard = LheEvents(setup.physics, setup.particles, path, batch, section.get("q2"))
        else:
            assert setup.initial is not None
            size, energy = recipe.size(index), section["energy"]
            hard = BuiltInEvents(setup.physics, setup.particles, setup.initial, energy, size)
        rng = np.random.default_rng(np.random.SeedSequence(recipe.seed, spawn_key=(index,)))
        return attempts(hard, shower, rng, recipe.shots_per_plan)

    def make(self, index: int, batch: LheBatch | None) -> pa.Table:
        """Return a chunk's events, with what was counted on the way in their metadata."""
        tries = list(self.attempts(index, batch, shower := self.recipe.shower(index)))
        table = assemble(tries, index * self.recipe.chunk, self.recipe.shots_per_plan)
        return parts.labelled(table, self.recipe.seed, index, +shower.tally)


@lru_cache(maxsize=2)
def _maker(recipe: bytes) -> ChunkMaker:
    return ChunkMaker(pickle.loads(recipe))


def work(recipe: bytes, folder: Path | None, index: int, batch: LheBatch | None) -> pa.Table | None:
    """A worker's task: one chunk of the pickled recipe, written to ``folder`` or else returned."""
    table = _maker(recipe).make(index, batch)
    if folder is None:
        return table
    parts.write(table, parts.path_of(folder, index))
    return None

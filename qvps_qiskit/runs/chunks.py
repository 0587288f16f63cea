"""Make the events of one chunk. The same code runs here, in a worker, or on a cluster."""

import pickle
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from qvps_qiskit.backends.protocol import Backend
from qvps_qiskit.backends.twin import Twin
from qvps_qiskit.events.built_in import BuiltInEvents
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.events.lhe_events import LheEvents
from qvps_qiskit.events.record import HardEvents
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.recipe import Recipe
from qvps_qiskit.shower.attempts import Attempt, Shower, assemble, attempts
from qvps_qiskit.shower.classical import ClassicalShower
from qvps_qiskit.shower.hybrid import HybridShower
from qvps_qiskit.shower.stepwise import StepwiseShower

if TYPE_CHECKING:
    from qvps_qiskit.devices.compiler import Compiler


@dataclass(frozen=True, eq=False)
class ChunkMaker:
    """Keeps what chunks of one run can share: tables and compiled circuits."""

    recipe: Recipe

    @cached_property
    def fake_compiler(self) -> "Compiler":
        """The compiler for the recipe's fake device."""
        from qvps_qiskit.devices.compiler import Compiler
        from qvps_qiskit.devices.rehearsal import fake_device

        profile = self.recipe.profile
        return Compiler(fake_device(profile.device), profile.feedforward_seconds, native=True)

    @cached_property
    def _classical(self) -> ClassicalShower:
        return ClassicalShower(self.recipe.setup.physics)

    def _simulator(self) -> Backend:
        profile = self.recipe.profile
        if profile.kind == "classical":
            return Twin()
        if profile.kind == "fake":
            from qvps_qiskit.devices.rehearsal import Rehearsal

            return Rehearsal(self.fake_compiler)
        assert profile.kind == "aer"
        from qvps_qiskit.backends.aer import Aer

        return Aer("matrix_product_state" if profile.device == "mps" else "statevector")

    def shower(self, backend: Backend | None = None) -> Shower:
        """Return the shower for one chunk, on ``backend`` or else on the recipe's simulator."""
        recipe, physics = self.recipe, self.recipe.setup.physics
        if recipe.uses_plans:
            return HybridShower(physics, recipe.planner(), backend or self._simulator())
        if recipe.steps is not None:
            return StepwiseShower(physics, recipe.steps, recipe.profile.kind)
        return self._classical

    def attempts(
        self, index: int, batch: LheBatch | None, shower: Shower, tally: Counter[str]
    ) -> Iterator[Attempt]:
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
        first = shower
        if isinstance(shower, HybridShower):
            first = partial(shower, shots=recipe.shots_per_plan)
        return attempts(hard, first, shower, rng, tally)

    def make(self, index: int, batch: LheBatch | None, backend: Backend | None = None) -> pa.Table:
        """Return a chunk's events, with what was counted on the way in their metadata."""
        shower, tally = self.shower(backend), Counter[str]()
        tries = list(self.attempts(index, batch, shower, tally))
        if isinstance(shower, HybridShower):
            tally += shower.tally + shower.backend.tally
        table = assemble(tries, index * self.recipe.chunk, self.recipe.shots_per_plan)
        return parts.labelled(table, self.recipe.seed, index, +tally)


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

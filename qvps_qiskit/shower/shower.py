"""What the three showers have in common."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Cluster, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Plans

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Shower:
    """Carries out a schedule on a backend, for one chunk.

    Attributes:
        chunks_for_workers: From so many chunks on, new processes pay off.
        tally: Counts what was spent, by name.
        trace: If not None, each call fills it with what `circuits` needs.
    """

    chunks_for_workers = 3

    def __init__(self, schedule: Any, backend: Backend, chunk: int = 0) -> None:
        self.schedule, self.backend, self.chunk = schedule, backend, chunk
        self.physics: Physics = schedule.physics
        self.tally: Counter[str] = Counter()
        self.trace: list[Any] | None = None

    @classmethod
    def obstacle(cls, physics: Physics, backend: Backend, shots: int) -> str | None:
        """Say why it cannot serve a run, or return None if it can."""
        if physics.interference:
            return None
        return (
            "model.interference = false is a conventional shower, which has no circuits or "
            "steps. Use --backend classical with the default schedule."
        )

    @staticmethod
    def require_room(group: Group, backend: Backend) -> None:
        """Refuse an initial state that is too big."""
        backend.require_room(group)

    def chunk_size(self, events: float, groups: Sequence[Group], partons: int, shots: int) -> int:
        """Return a number up to ``events`` that takes seconds and little memory."""
        return round_down(self._within_memory(events, groups))

    def __call__(self, partons: Partons, rng: np.random.Generator, shots: int = 1) -> Forest:
        """Shower the partons. Each run of ``shots`` events shares its first round's plans."""
        raise NotImplementedError

    def circuits(self, forest: Forest, event: int) -> tuple[list[Plans], "QuantumCircuit"]:
        """Return the plans and the stitched circuit of one event of the latest call."""
        raise NotImplementedError

    @property
    def _matrix(self) -> int:
        """The columns that the state of a line takes."""
        physics = self.physics
        return physics.flavors if physics.charges is None or not physics.interference else 1

    def _within_memory(self, events: float, groups: Sequence[Group]) -> float:
        bond = max((site.shape[2] for g in groups if g.tractable for site in g.sites), default=1)
        return min(events, 1_000_000 / (self.physics.flavors * max(bond, self._matrix)))


def round_down(size: float) -> int:
    """Return the nearest round number below, or 1."""
    scale = 10 ** int(math.log10(size := max(size, 1)))
    return int(max(step for step in (1, 2, 2.5, 5) if step * scale <= size) * scale)


def create_pairs(forest: Forest, physics: Physics, rng: np.random.Generator) -> list[Cluster]:
    """Evolve the waiting bosons, which have no quantum state; return any pairs that they make."""
    nodes, y = forest.take_bosons()
    table = physics.pair_creation
    left = table.exponent(y) - rng.standard_exponential(len(y))
    (splits,) = np.nonzero(left > 0)
    if not len(splits):
        return []
    y = table.height(left.take(splits))
    z = table.draw_z(y, rng.random(len(y)))
    daughters = np.array(forest.split(nodes.take(splits), y, z, by_fermions=False))
    return [Cluster(physics.pairs(y, z), daughters.T, restart(y, np.array([z, 1 - z])).T)]

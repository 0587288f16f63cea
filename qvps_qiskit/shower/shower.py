"""What the three showers have in common."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.protocol import NamedArrays
from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.base.messages import option
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.partons import Cluster, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import NamedPlan
from qvps_qiskit.shower.cascades import Cascade, draw_cascade

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Shower:
    """Carries out a schedule on a backend, for one chunk.

    Attributes:
        quick: Whether a chunk takes much less time than starting a process does.
        dynamic: Whether it runs plans whose steps depend on earlier ones.
        tally: Counts what was spent, by name.
        kept: What the run folder should keep under ``rounds/``, by the names of the files.
        trace: If not None, each call fills it with what `circuits` needs.
    """

    quick = False
    dynamic = False

    def __init__(self, schedule: Any, backend: Backend, assignment: Assignment) -> None:
        self.schedule = schedule
        self.backend = backend
        self.assignment = assignment
        self.physics: Physics = schedule.physics
        self.tally: Counter[str] = Counter()
        self.kept: dict[str, NamedArrays] = {}
        self.trace: list[Any] | None = None

    @classmethod
    def obstacle(cls, physics: Physics, backend: Backend, shots: int) -> str | None:
        """Say why it cannot serve a run, or return None if it can."""
        if physics.interference:
            return None
        return (
            "model.interference = false is a conventional shower, which has no circuits "
            "or steps. Use " + option("backend", "classical") + " with the default schedule."
        )

    @classmethod
    def obstacle_to_control(cls, physics: Physics, backend: Backend) -> str | None:
        """Say why it cannot make a control run with the gates of the ordinary one, or give None."""
        if not cls.dynamic:
            return (
                option("control", True)
                + " dephases the steps of dynamic circuits. Use "
                + option("schedule", "exact")
                + " or "
                + option("schedule", "grid")
                + ", without "
                + option("fold")
                + "."
            )
        if backend.noisy and physics.qubits > 1 and physics.gauge_basis is not None:
            return (
                option("control", True) + ": with over two flavours, a fermion waits in the gauge "
                "basis. Dephasing its mass basis would take further gates, so the control would be "
                "noisier than its run. Use a model of two flavours, or a simulator without noise."
            )
        return None

    @staticmethod
    def require_room(group: Group, backend: Backend) -> None:
        """Refuse an initial state that is too big."""
        backend.require_room(group)

    def chunk_size(self, events: float, groups: Sequence[Group], partons: int, shots: int) -> int:
        """Return a number up to ``events`` that takes seconds and little memory."""
        return round_down(self._within_memory(events, groups))

    def sample_size(self, events: int) -> int:
        """Return how many of so many ``events`` NumPy can shower in a moment."""
        return min(events, 20_000)

    def __call__(self, partons: Partons, rng: np.random.Generator, shots: int = 1) -> Forest:
        """Shower the partons. Each run of ``shots`` events shares its first round's plans."""
        raise NotImplementedError

    def circuits(
        self, forest: Forest, event: int, names: Mapping[int, str]
    ) -> tuple[list[NamedPlan], "QuantumCircuit"]:
        """Return the plans and the stitched circuit of one event of the latest call.

        ``names`` has that event's nodes, in the order of its particles.
        """
        raise NotImplementedError

    def _recall(
        self, draw: Callable[[], dict[str, Any]], rng: np.random.Generator
    ) -> dict[str, Any]:
        return draw()

    def _create_pairs(self, forest: Forest, rng: np.random.Generator) -> list[Cluster]:
        """Evolve the waiting bosons, and return the cluster of pairs that they create, if any."""
        bosons = forest.take_bosons()
        cascade = self._cascade(bosons.kind, bosons.y, rng)
        pairs = cascade.graft(forest, bosons.nodes, np.arange(len(bosons.nodes)))
        return cascade.clusters(pairs.splitting, pairs.nodes)

    def _cascade(self, kind: IntArray, y: FloatArray, rng: np.random.Generator) -> Cascade:
        drawn = self._recall(partial(draw_cascade, self.physics, kind, y, rng), rng)
        return Cascade.of(self.physics, len(y), drawn)

    @property
    def _columns(self) -> int:
        """The columns that the state of a line takes."""
        physics = self.physics
        return physics.flavors if physics.eigenvalues is None or not physics.interference else 1

    def _within_memory(self, events: float, groups: Sequence[Group]) -> float:
        sites = [site for group in groups if group.tractable for site in group.sites]
        bond = max((site.shape[2] for site in sites), default=1)
        return min(events, 1_000_000 / (self.physics.flavors * max(bond, self._columns)))


def round_down(size: float) -> int:
    """Return the nearest round number below, or 1."""
    size = max(size, 1)
    scale = 10 ** int(math.log10(size))
    return int(max(step for step in (1, 2, 2.5, 5) if step * scale <= size) * scale)

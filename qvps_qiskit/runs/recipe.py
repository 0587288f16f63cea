"""All that decides a run's events: card, backend, schedule, seed and chunks."""

import math
import secrets
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError, QvpsWarning
from qvps_qiskit.base.settings import suggestion
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.resolved import Setup
from qvps_qiskit.devices.catalog import backend_of
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.formats.lhe_reader import open_lhe
from qvps_qiskit.formats.lhe_survey import batches
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.states import Group
from qvps_qiskit.runs.forecast import Forecast
from qvps_qiskit.schedules.exact import ExactSchedule, why_not_exact
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.schedules.plans import Schedule

SCHEDULES = ("auto", "exact", "grid", "stepwise")
DEFAULT_EVENTS = 10_000


@dataclass(frozen=True)
class Request:
    """The options of a run as the user gave them. None leaves the choice to us."""

    backend: Backend
    events: int | None = None
    seed: int | None = None
    schedule: str = "auto"
    steps: int | None = None
    shots_per_plan: int = 1

    def __post_init__(self) -> None:
        for name, least in (("events", 1), ("seed", 0), ("steps", 1), ("shots_per_plan", 1)):
            require_count(name, getattr(self, name), least)
        limits.require_within(self.steps or 0, limits.PLAN_STEPS, "--steps", "Use fewer.")
        limits.require_within(self.shots_per_plan, limits.SHOTS_PER_PLAN, "--shots-per-plan", "")
        limits.require_within(self.events or 0, limits.EVENTS, "--events", "Use several seeds.")
        if self.schedule not in SCHEDULES:
            hint = suggestion(self.schedule, SCHEDULES)
            raise QvpsError(f"--schedule: there is no schedule {quoted(self.schedule)}. {hint}")


def require_count(name: str, value: object, least: int) -> None:
    """Refuse an option that is neither None nor a whole number from ``least`` up."""
    if value is not None and not (isinstance(value, int | np.integer) and value >= least):
        option = name.replace("_", "-")
        raise QvpsError(f"--{option}: must be a whole number from {least} up, not {quoted(value)}.")


@dataclass(frozen=True, eq=False)
class Recipe:
    """A run with every choice made. Chunk i has the events from i·chunk on, and its own seed."""

    setup: Setup
    backend: Backend
    events: int
    seed: int
    schedule: str
    steps: int | None
    step_error: float | None
    shots_per_plan: int
    chunk: int

    @classmethod
    def of(cls, setup: Setup, request: Request) -> "Recipe":
        """Make the open choices, and refuse what the backend cannot do."""
        schedule = _choose_schedule(setup, request)
        _require_room(setup, request.backend, schedule)
        steps, error = _choose_steps(setup, schedule, request.steps)
        events = setup.lhe.events if setup.lhe else int(request.events or DEFAULT_EVENTS)
        seed = secrets.randbits(32) if request.seed is None else int(request.seed)
        shots = int(request.shots_per_plan)
        recipe = cls(setup, request.backend, events, seed, schedule, steps, error, shots, 0)
        return recipe.on(request.backend)

    def on(self, backend: Backend) -> "Recipe":
        """Return the recipe for a backend, in the chunks that this likes."""
        return replace(self, backend=backend, chunk=_chunk_size(self, backend))

    @classmethod
    def restore(cls, setup: Setup, info: Mapping[str, Any], given: Any) -> "Recipe":
        """Return the recipe that `describe` wrote."""
        names = ("events", "seed", "schedule", "steps", "step_error", "shots_per_plan", "chunk")
        for name in ("events", "steps", "shots_per_plan", "chunk"):
            require_count(name, info[name], 1)
        backend = backend_of(Profile(**info["profile"]), given)
        return cls(setup, backend, **{name: info[name] for name in names})

    def describe(self) -> dict[str, Any]:
        """Return the recipe's part of run.json."""
        names = ("seed", "events", "schedule", "steps", "step_error", "shots_per_plan", "chunk")
        return {name: getattr(self, name) for name in names} | {
            "backend": self.backend.profile.backend,
            "profile": self.backend.profile.model_dump(),
        }

    @property
    def uses_plans(self) -> bool:
        """Whether the hybrid runner makes the events."""
        direct = not self.backend.runs_circuits and self.shots_per_plan == 1
        return self.schedule == "grid" or (self.schedule == "exact" and not direct)

    def planner(self) -> Schedule:
        """Return the schedule that draws the plans."""
        physics = self.setup.physics
        return GridSchedule(physics, self.steps) if self.steps else ExactSchedule(physics)

    @property
    def chunks(self) -> int:
        """The number of chunks."""
        return -(-self.events // self.chunk)

    def size(self, index: int) -> int:
        """Return the number of events in a chunk."""
        return min(self.chunk, self.events - index * self.chunk)

    def inputs(self) -> Iterator[tuple[int, LheBatch | None]]:
        """Yield each chunk's number, with its hard events if they come from a file."""
        if self.setup.lhe is None:
            yield from ((index, None) for index in range(self.chunks))
            return
        path = Path(self.setup.card["initial"]["lhe"])
        with open_lhe(path) as reader:
            found = batches(reader, self.chunk, self.events)
            for index in range(self.chunks):
                if (batch := next(found, None)) is None or len(batch) != self.size(index):
                    raise QvpsError(f"{path} has changed since the run began.")
                yield index, batch


def _choose_schedule(setup: Setup, request: Request) -> str:
    physics, backend, schedule = setup.physics, request.backend, request.schedule
    shared = request.shots_per_plan > 1
    if shared and (schedule == "stepwise" or setup.lhe):
        what = "each event of an LHE file has its own" if setup.lhe else "stepwise has none"
        raise QvpsError(f"--shots-per-plan: events cannot share plans, because {what}.")
    direct = not backend.runs_circuits and not shared
    if schedule == "auto":
        exact = (direct or not why_not_exact(physics)) and request.steps is None
        schedule = "exact" if exact else "grid"
    if not physics.interference and not (direct and schedule == "exact"):
        raise QvpsError(
            "model.interference = false is a conventional shower, which has no circuits or "
            "steps. Use --backend classical with the default schedule."
        )
    if schedule == "exact" and not direct and (reason := why_not_exact(physics)):
        raise QvpsError(
            f"The exact schedule cannot put this model on circuits: {reason}. "
            "Use --schedule grid, or --backend classical."
        )
    if schedule == "exact" and request.steps is not None:
        warnings.warn(
            "--steps has no effect: the exact schedule has no grid.", QvpsWarning, stacklevel=1
        )
    if schedule == "stepwise" and not backend.pauses:
        raise QvpsError(
            "--schedule stepwise needs the host between steps, so it runs on aer and classical "
            "only. Use --schedule auto."
        )
    return schedule


def _groups(setup: Setup) -> list[Group]:
    if setup.initial is None or not setup.initial.groups:
        return [Group.definite(setup.physics.flavors, 0, anti=False)]
    return [group for group, _ in setup.initial.groups]


def _require_room(setup: Setup, backend: Backend, schedule: str) -> None:
    """Refuse an initial state that is too big for the backend."""
    for group in _groups(setup):
        qubits, what = len(group.anti) * setup.physics.qubits, "The number of entangled qubits"
        if schedule == "stepwise":
            limits.require_within(qubits, limits.STEPWISE_QUBITS, what, "Use --schedule auto.")
        backend.require_room(group)


def _choose_steps(
    setup: Setup, schedule: str, steps: int | None
) -> tuple[int | None, float | None]:
    if schedule == "exact":
        return None, None
    if schedule == "stepwise" and steps is not None:
        return int(steps), None
    if steps is not None:
        GridSchedule(setup.physics, steps)  # Refuses too few steps before any long work.
    error = Forecast(setup).step_error
    if schedule == "stepwise":
        steps = error.stepwise_steps(setup.partons, setup.splittings)
        limits.require_within(
            steps, limits.PLAN_STEPS, "The number of steps", "Use --schedule auto."
        )
        return steps, None
    steps = int(steps or error.grid_steps())
    return steps, error.on_grid(steps)


def _chunk_size(recipe: Recipe, backend: Backend) -> int:
    """Return a size that takes seconds and little memory, whatever the number of workers."""
    setup, shots = recipe.setup, recipe.shots_per_plan
    physics, groups = setup.physics, _groups(setup)
    bond = max((site.shape[2] for g in groups if g.tractable for site in g.sites), default=1)
    particles = setup.partons + 2 * setup.splittings + (4 * setup.lhe.size if setup.lhe else 0)
    matrix = physics.flavors if physics.charges is None or not physics.interference else 1
    amplitudes = physics.flavors * max(bond, matrix)
    if recipe.schedule == "stepwise":
        amplitudes = physics.flavors ** max(2, *(len(group.anti) for group in groups))
    size = min(50_000, 600_000 / particles, 1_000_000 / amplitudes)
    if recipe.schedule == "stepwise" and backend.runs_circuits:
        size = min(size, max(50, 50_000 / (recipe.steps or 1)))
    if not recipe.uses_plans:
        return _round_down(size)

    group = max(groups, key=lambda item: len(item.anti))
    y = np.full((16, len(group.anti)), physics.top)
    pilot = recipe.planner().plan(Cluster(group, y.astype(int), y), np.random.default_rng(0))
    steps = max(1.0, pilot.count.mean()) * setup.partons
    held = 4_000_000 / (steps * physics.flavors * matrix)
    return _round_down(min(held, backend.plans_per_chunk(size / shots, steps))) * shots


def _round_down(size: float) -> int:
    scale = 10 ** int(math.log10(size := max(size, 1)))
    return int(max(step for step in (1, 2, 2.5, 5) if step * scale <= size) * scale)

"""All that decides a run's events: card, backend, schedule, seed and chunks."""

import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.resolved import Setup
from qvps_qiskit.devices.catalog import backend_of
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.formats.lhe_reader import open_lhe
from qvps_qiskit.formats.lhe_survey import batches
from qvps_qiskit.schedules.schedule import EventSize, Schedule
from qvps_qiskit.shower.catalog import SHOWERS, find_schedule
from qvps_qiskit.shower.shower import Shower
from qvps_qiskit.theory.step_error import step_error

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
    schedule: Schedule
    shots_per_plan: int
    chunk: int

    @classmethod
    def of(cls, setup: Setup, request: Request) -> "Recipe":
        """Make the open choices, and refuse what the backend cannot do."""
        physics, backend, shots = setup.physics, request.backend, int(request.shots_per_plan)
        if shots > 1 and setup.lhe:
            raise QvpsError(
                "--shots-per-plan: events cannot share plans, because each event of an LHE file "
                "has its own."
            )
        kind = find_schedule(request.schedule, request.steps, physics, backend, shots)
        for group in setup.groups:
            SHOWERS[kind].require_room(group, backend)
        bias = partial(step_error, setup.initial, setup.table_fermions(), setup.partons)
        size = EventSize(setup.partons, setup.splittings, bias)
        schedule = kind.choose(physics, request.steps and int(request.steps), size)
        events = setup.lhe.events if setup.lhe else int(request.events or DEFAULT_EVENTS)
        seed = secrets.randbits(32) if request.seed is None else int(request.seed)
        return cls(setup, backend, events, seed, schedule, shots, 0).on(backend)

    def on(self, backend: Backend) -> "Recipe":
        """Return the same for a backend, in the chunks that this likes for any workers."""
        setup, moved = self.setup, replace(self, backend=backend)
        particles = setup.partons + 2 * setup.splittings + (4 * setup.lhe.size if setup.lhe else 0)
        most = min(50_000, 600_000 / particles)
        chunk = moved.shower(0).chunk_size(most, setup.groups, setup.partons, self.shots_per_plan)
        return replace(moved, chunk=chunk)

    @classmethod
    def restore(cls, setup: Setup, info: Mapping[str, Any], given: Any) -> "Recipe":
        """Return what `describe` wrote. ``given`` is the user's backend object, if any."""
        for name in ("events", "steps", "shots_per_plan", "chunk"):
            require_count(name, info[name], 1)
        backend, shots = backend_of(Profile(**info["profile"]), given), info["shots_per_plan"]
        kind = find_schedule(info["schedule"], info["steps"], setup.physics, backend, shots)
        schedule = kind(setup.physics, info["steps"], info["step_error"])
        return cls(setup, backend, info["events"], info["seed"], schedule, shots, info["chunk"])

    def describe(self) -> dict[str, Any]:
        """Return this part of run.json."""
        return {
            "seed": self.seed,
            "events": self.events,
            "schedule": self.schedule.name,
            "steps": self.schedule.steps,
            "step_error": self.schedule.error,
            "shots_per_plan": self.shots_per_plan,
            "chunk": self.chunk,
            "backend": self.backend.profile.backend,
            "profile": self.backend.profile.model_dump(),
        }

    def shower(self, index: int) -> Shower:
        """Return the shower for one chunk."""
        return SHOWERS[type(self.schedule)](self.schedule, self.backend, index)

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

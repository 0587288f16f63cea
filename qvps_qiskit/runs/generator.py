"""Make a run's events, a chunk at a time: here, in a worker, or on a cluster."""

import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pyarrow as pa

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.settings import whole
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.physics import top_of
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.devices.catalog import backend_of
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.layout import Layout
from qvps_qiskit.runs.weights import variations_column
from qvps_qiskit.schedules.plans import NamedPlan
from qvps_qiskit.schedules.schedule import EventSize, Schedule
from qvps_qiskit.shower.attempts import Attempt, assemble, attempts
from qvps_qiskit.shower.catalog import SHOWERS, find_schedule
from qvps_qiskit.shower.shower import Shower
from qvps_qiskit.theory.step_error import step_error

DEFAULT_EVENTS = 10_000
#: An event as it was made again: its row, its clusters' plans, and its stitched circuit.
EventCircuits = tuple[pa.Table, list[NamedPlan], Any]


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `run`. None leaves the choice to us. From ``workers`` on, no event changes.

    ``wait`` is for the jobs of a device.
    """

    events: int | None = None
    seed: int | None = None
    schedule: str = "auto"
    steps: int | None = None
    shots_per_plan: int = 1
    fold: bool = False
    workers: int | None = None
    scheduler: str | None = None
    yes: bool = False
    wait: bool = True

    def __post_init__(self) -> None:
        for name in ("events", "seed", "steps", "shots_per_plan", "workers"):
            value = counted_option(name, getattr(self, name), int(name != "seed"))
            object.__setattr__(self, name, value)
        limits.require_within(self.steps or 0, limits.PLAN_STEPS, option("steps"), "Use fewer.")
        limits.require_within(
            self.shots_per_plan, limits.SHOTS_PER_PLAN, option("shots_per_plan"), ""
        )
        limits.require_within(
            self.events or 0, limits.EVENTS, option("events"), "Use several seeds."
        )


def counted_option(name: str, value: Any, least: int) -> Any:
    """Return an option as a whole number, which may be written as 1e4, or None."""
    require_count(name, value := whole(value), least)
    return value


def require_count(name: str, value: object, least: int) -> None:
    """Refuse an option that is neither None nor a whole number from ``least`` up."""
    if value is not None and not (isinstance(value, int | np.integer) and value >= least):
        raise QvpsError(
            option(name) + f": must be a whole number from {least} up, not {quoted(value)}."
        )


@dataclass(frozen=True, eq=False)
class EventGenerator:
    """All that decides the events. Each chunk has its own child of the seed.

    Attributes:
        earlier: The stages before the last: their ``events``, their ``chunk``, and for a file the
            highest ``q2`` up to their end, which set the range of their tables.
    """

    card: ResolvedCard
    backend: Backend
    events: int
    seed: int
    schedule: Schedule
    shots_per_plan: int
    chunk: int
    earlier: tuple[dict[str, Any], ...] = ()

    @classmethod
    def of(cls, card: ResolvedCard, backend: Backend, options: RunOptions) -> Self:
        """Make the open choices, and refuse what the backend cannot do."""
        physics, shots = card.physics, int(options.shots_per_plan)
        if shots > 1 and card.lhe:
            why = "each event of an LHE file has its own"
            raise QvpsError(
                option("shots_per_plan") + f": events cannot share plans, because {why}."
            )
        kind = find_schedule(
            options.schedule, options.steps, physics, backend, shots, bool(options.fold)
        )
        for group in card.groups:
            SHOWERS[kind].require_room(group, backend)
        bias = partial(step_error, card.initial, card.table_fermions(), card.partons)
        size = EventSize(card.partons, card.splittings, bias)
        schedule = kind.choose(physics, options.steps and int(options.steps), size)
        events = card.lhe.events if card.lhe else int(options.events or DEFAULT_EVENTS)
        seed = secrets.randbits(32) if options.seed is None else int(options.seed)
        return cls(card, backend, events, seed, schedule, shots, events).on(backend)

    def on(self, backend: Backend) -> Self:
        """Return the same for a backend, in the chunks that this likes for any workers."""
        card, moved = self.card, replace(self, backend=backend, earlier=())
        particles = card.partons + 2 * card.splittings + (4 * card.lhe.size if card.lhe else 0)
        most = min(50_000, 600_000 / particles, 64e6 / (1 + (card.lhe.text if card.lhe else 0)))
        chunk = moved.shower(0).chunk_size(most, card.groups, card.partons, self.shots_per_plan)
        return replace(moved, chunk=chunk)

    @classmethod
    def restore(cls, card: ResolvedCard, info: Mapping[str, Any], given: Any) -> Self:
        """Return the generator of a run.json. ``given`` is the user's backend object, if any."""
        for name in ("events", "steps", "shots_per_plan", "chunk"):
            require_count(name, info[name], 1)
        backend = backend_of(Profile(**info["profile"]), given, info["backend_fingerprint"])
        shots = info["shots_per_plan"]
        kind = find_schedule(
            info["schedule"], info["steps"], card.physics, backend, shots, info["fold"]
        )
        schedule = kind(card.physics, info["steps"], info["step_error"])
        events, earlier = info["events"], tuple(info["earlier"])
        for stage in earlier:
            require_count("chunk", stage["chunk"], 1)
            require_count("events", stage["events"], 1)
        require_count("events", events - sum(stage["events"] for stage in earlier), 1)
        return cls(card, backend, events, info["seed"], schedule, shots, info["chunk"], earlier)

    @cached_property
    def layout(self) -> Layout:
        """Where each chunk lies."""
        earlier = [(stage["events"], stage["chunk"]) for stage in self.earlier]
        last = self.events - sum(events for events, _ in earlier), self.chunk
        return Layout((*earlier, last), self.shots_per_plan)

    def stages(self) -> tuple[dict[str, Any], ...]:
        """Return `earlier` for a run that goes on after this one."""
        (events, chunk), lhe = self.layout.stages[-1], self.card.lhe
        return *self.earlier, {"events": events, "chunk": chunk, "q2": lhe and lhe.q2}

    def _of_chunk(self, index: int) -> Self:
        """Return the generator as it was when the stage of a chunk began."""
        q2, card = self.stages()[self.layout.stage(index)]["q2"], self.card
        if card.lhe is None or q2 == card.lhe.q2:
            return self
        physics = card.physics.up_to(top_of(q2, card.physics.lambda_d))
        schedule = replace(self.schedule, physics=physics)
        return replace(self, card=replace(card, physics=physics), schedule=schedule)

    def shower(self, index: int) -> Shower:
        """Return the shower for one chunk."""
        return SHOWERS[type(self.schedule)](self._of_chunk(index).schedule, self.backend, index)

    def inputs(self) -> Iterator[tuple[int, LheBatch | None]]:
        """Yield each chunk's number, with its hard events if they come from a file."""
        chunks = range(self.layout.chunks)
        if self.card.lhe is None:
            yield from ((index, None) for index in chunks)
            return
        yield from enumerate(self.card.batches(map(self.layout.size, chunks)))

    def make(self, index: int, batch: LheBatch | None) -> pa.Table:
        """Return a chunk's events, with what was counted on the way in their metadata."""
        tries = list(self._attempts(index, batch, shower := self.shower(index)))
        table = assemble(tries, *self.layout.first(index), self.shots_per_plan)
        if self.card.variations:
            column, shower.tally["impossible"] = variations_column(self.card, tries)
            table = table.append_column(pa.field("variations", column.type, False), column)
        return parts.labelled(table, self.seed, index, +shower.tally)

    def replay(self, event: int) -> EventCircuits:
        """Make the chunk of ``event`` again, and watch that event."""
        chunk, place = self.layout.locate(event)
        shower, batch = self.shower(chunk), next(b for index, b in self.inputs() if index == chunk)
        shower.trace = []
        for attempt in self._attempts(chunk, batch, shower):
            row = int(np.searchsorted(attempt.rows, place))
            if place in attempt.rows and attempt.kept[row]:
                break
        if attempt.forest is None:
            raise QvpsError(f"Event {event} passed unshowered, so it has no circuit.")
        names = self.card.first_names(table := attempt.table.slice(row, 1))
        titles = [f"{name}, particle {place}" for place, name in names.items()]
        named = dict(zip(attempt.forest.members(row), titles, strict=True))
        return table, *shower.circuits(attempt.forest, row, named)

    def _attempts(self, index: int, batch: LheBatch | None, shower: Shower) -> Iterator[Attempt]:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))
        hard = self._of_chunk(index).card.hard_events(self.layout.size(index), batch)
        return attempts(hard, shower, rng, self.shots_per_plan)

"""Make a run's events, a chunk at a time: here, in a worker, or on a cluster."""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import pyarrow as pa

from qvps_qiskit.backends.assignment import Assignment, JobControl
from qvps_qiskit.backends.backend import Backend, Pins
from qvps_qiskit.backends.profile import Profile, TileLimit
from qvps_qiskit.backends.protocol import NamedArrays, Round, Usage
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.settings import int_if_integral
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.devices.catalog import backend_of
from qvps_qiskit.devices.remote import RemoteDevice
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.info import RunInfo, StageInfo
from qvps_qiskit.runs.layout import Layout, Stage
from qvps_qiskit.runs.weights import variations_column, with_mitigation
from qvps_qiskit.schedules.plans import NamedPlan
from qvps_qiskit.schedules.schedule import EventSize, Schedule
from qvps_qiskit.shower.attempts import Attempt, assemble, attempts, with_idle_ones
from qvps_qiskit.shower.catalog import SHOWERS, find_schedule, stored_schedule
from qvps_qiskit.shower.shower import Shower
from qvps_qiskit.sources.protocol import Inputs
from qvps_qiskit.theory.step_error import step_error

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

DEFAULT_EVENTS = 10_000
# What bounds the memory of a chunk.
_MAX_CHUNK_EVENTS = 50_000
_MAX_CHUNK_PARTICLES = 600_000
_MAX_CHUNK_TEXT_BYTES = 64e6
# A device's chunk is rehearsed in at least so many parts, for the workers to share.
_REHEARSED_PARTS = 4
_SMALLEST_VALUES = {"events": 1, "seed": 0, "steps": 1, "shots_per_plan": 1, "workers": 1}
#: An event as it was made again: its row, its clusters' plans, and its stitched circuit.
EventCircuits = tuple[pa.Table, list[NamedPlan], "QuantumCircuit"]


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `run`, checked. Where one is None, a default is chosen.

    ``workers``, ``scheduler``, ``yes`` and ``wait`` have no effect on the events. ``wait`` says
    whether to wait for the jobs of a device.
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
    mitigate: bool = False
    control: bool = False

    def __post_init__(self) -> None:
        for name, least in _SMALLEST_VALUES.items():
            value = counted_option(name, getattr(self, name), least)
            object.__setattr__(self, name, value)
        limits.require_within(self.steps or 0, limits.PLAN_STEPS, option("steps"), "Use fewer.")
        limits.require_within(
            self.shots_per_plan, limits.SHOTS_PER_PLAN, option("shots_per_plan"), ""
        )
        limits.require_within(
            self.events or 0, limits.EVENTS, option("events"), "Use several seeds."
        )


def counted_option(name: str, value: object, least: int) -> int | None:
    """Return an option as a whole number, which may be written as 1e4, or None."""
    count = int_if_integral(value)
    require_count(name, count, least)
    return count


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
        chunk: The number of events in a chunk of the last stage.
        earlier: The stages before the last, if the run was extended or merged.
        tiles: The most clusters side by side on a device.
        mitigate: Whether readout errors are undone.
        control: Whether the flavour is dephased at every step.
        sample_of: If the events are a sample that is priced, those of the run.
        jobs: What a remote backend needs to make any event.
    """

    setup: Setup
    backend: Backend
    events: int
    seed: int
    schedule: Schedule
    shots_per_plan: int
    chunk: int
    earlier: tuple[StageInfo, ...] = ()
    tiles: TileLimit = 1
    mitigate: bool = False
    control: bool = False
    sample_of: int | None = None
    jobs: JobControl | None = None

    @classmethod
    def of(cls, setup: Setup, backend: Backend, options: RunOptions) -> Self:
        """Make the open choices, and refuse what the backend cannot do."""
        physics = setup.physics
        source = setup.source
        shots = int(options.shots_per_plan)
        if shots > 1 and source.fixed is None:
            raise QvpsError(
                option("shots_per_plan")
                + ": events cannot share plans, because each event of an LHE file has its own."
            )
        kind = find_schedule(
            options.schedule,
            options.steps,
            physics,
            backend,
            shots,
            fold=bool(options.fold),
            control=bool(options.control),
        )
        for group in setup.groups:
            SHOWERS[kind].require_room(group, backend)
        bias = partial(step_error, source.fixed, setup.table_fermions(), source.partons)
        size = EventSize(source.partons, setup.splittings, bias)
        steps = None if options.steps is None else int(options.steps)
        schedule = kind.choose(physics, steps, size)
        events = source.events or int(options.events or DEFAULT_EVENTS)
        chosen = source.seed if options.seed is None else options.seed
        seed = secrets.randbits(32) if chosen is None else int(chosen)
        tiled = schedule.folded and backend.tiled
        tiles = backend.profile.tiles if tiled else 1
        generator = cls(setup, backend, events, seed, schedule, shots, chunk=events)
        mitigate = bool(options.mitigate)
        control = bool(options.control)
        return replace(generator, tiles=tiles, mitigate=mitigate, control=control).on(backend)

    def on(self, backend: Backend) -> Self:
        """Return this generator on a backend, with the size of chunk that suits the backend."""
        chunk = self._chunk_on(backend)
        if self.tiles != 1 and not backend.remote:
            # A rehearsal starts Aer for each tile of each chunk, so a long one takes larger chunks.
            largest = min(self.events, self._chunk_on(RemoteDevice(backend.profile)))
            chunk *= max(1, largest // (_REHEARSED_PARTS * chunk))
        return replace(self, backend=backend, earlier=(), chunk=chunk)

    def _chunk_on(self, backend: Backend) -> int:
        setup = self.setup
        source = setup.source
        particles = source.partons + 2 * setup.splittings + source.size.particles
        text_bytes = 1 + source.size.text
        most = min(
            _MAX_CHUNK_EVENTS, _MAX_CHUNK_PARTICLES / particles, _MAX_CHUNK_TEXT_BYTES / text_bytes
        )
        shower = SHOWERS[type(self.schedule)](self.schedule, backend, Assignment())
        return shower.chunk_size(most, setup.groups, source.partons, self.shots_per_plan)

    @classmethod
    def restore(cls, setup: Setup, info: RunInfo) -> Self:
        """Return the generator of a run.json."""
        for name in ("events", "steps", "shots_per_plan", "chunk"):
            require_count(name, info[name], 1)
        profile = Profile(**info["profile"])
        backend = backend_of(profile, None, info["backend_fingerprint"])
        backend = replace(backend, pass_manager_fingerprint=info["pass_manager_fingerprint"])
        backend = backend.pinned(Pins(info["device"], info["account"], info["instance"]))
        shots = info["shots_per_plan"]
        kind = stored_schedule(info["schedule"], setup.physics, backend, shots, fold=info["fold"])
        schedule = kind(setup.physics, info["steps"], info["step_error"])
        events = info["events"]
        earlier = tuple(info["earlier"])
        for stage in earlier:
            require_count("chunk", stage["chunk"], 1)
            require_count("events", stage["events"], 1)
        require_count("events", events - sum(stage["events"] for stage in earlier), 1)
        # Only a merged run has no seed, and its events are made by the generators of its sources.
        seed = cast(int, info["seed"])
        generator = cls(setup, backend, events, seed, schedule, shots, info["chunk"], earlier)
        tiles = Profile(backend=profile.backend, tiles=info["tiles"]).tiles
        return replace(generator, tiles=tiles, mitigate=info["mitigate"], control=info["control"])

    @cached_property
    def layout(self) -> Layout:
        """Where each chunk lies."""
        earlier = [Stage(stage["events"], stage["chunk"]) for stage in self.earlier]
        last = Stage(self.events - sum(stage.events for stage in earlier), self.chunk)
        return Layout((*earlier, last), self.shots_per_plan)

    def stages(self) -> tuple[StageInfo, ...]:
        """Return all stages. They are the `earlier` ones of a run that extends this one."""
        last = self.layout.stages[-1]
        q2 = self.setup.source.q2
        return *self.earlier, StageInfo(events=last.events, chunk=last.chunk, q2=q2)

    def _of_chunk(self, index: int) -> Self:
        """Return the generator as it was when the stage of a chunk began."""
        q2 = self.stages()[self.layout.stage(index)]["q2"]
        if q2 is None or q2 == self.setup.source.q2:
            return self
        setup = self.setup.up_to(q2)
        return replace(self, setup=setup, schedule=replace(self.schedule, physics=setup.physics))

    def with_objects_of(self, other: Backend) -> Self:
        """Return this generator with the user's own objects, which no run folder can keep."""
        backend = replace(self.backend, given=other.given, passes=other.passes)
        return replace(self, backend=backend)

    def assignment(self, index: int, log: list[Round] | None = None) -> Assignment:
        """Return what the backend is told of one chunk."""
        usage = Usage(
            self.tiles, self.mitigate, self._scale(index), self.schedule.folded, self.control
        )
        return Assignment(index, usage, self.jobs, log)

    def shower(self, index: int, log: list[Round] | None = None) -> Shower:
        """Return the shower for one chunk."""
        schedule = self._of_chunk(index).schedule
        return SHOWERS[type(schedule)](schedule, self.backend, self.assignment(index, log))

    def _scale(self, index: int) -> float:
        """Return how many times more events than this chunk has a real device would get at once."""
        if self.tiles == 1 and not self.mitigate:
            return 1.0
        stage = self.layout.stages[self.layout.stage(index)]
        chunk = stage.chunk
        if not self.backend.remote:
            chunk = self._of_chunk(index)._chunk_on(RemoteDevice(self.backend.profile))
        return min(self.sample_of or stage.events, chunk) / self.layout.size(index)

    def inputs(self) -> Iterator[tuple[int, Inputs]]:
        """Yield each chunk's number, with what its source needs to make its hard events."""
        sizes = map(self.layout.size, range(self.layout.chunks))
        return enumerate(self.setup.source.inputs(sizes))

    def make(
        self, index: int, batch: Inputs, kept: dict[str, NamedArrays] | None = None
    ) -> pa.Table:
        """Return a chunk's events, with what was counted on the way in their metadata.

        The raw bits of a rehearsal are added to ``kept``, by the names of their files.
        """
        shower = self.shower(index)
        tries = list(self._attempts(index, batch, shower))
        table = assemble(tries, *self.layout.first(index), self.shots_per_plan)
        if kept is not None:
            kept.update(shower.kept)
        if shower.dynamic and self.backend.noisy:
            table = with_idle_ones(table, tries)
        if self.mitigate:
            table = with_mitigation(table, tries)
        if self.setup.variations:
            column, impossible = variations_column(self.setup, tries)
            shower.tally["impossible"] = impossible
            table = table.append_column(pa.field("variations", column.type, nullable=False), column)
        return parts.labelled(table, self.seed, index, +shower.tally)

    def replay(self, event: int) -> EventCircuits:
        """Make the chunk of ``event`` again, and return that event with its circuits."""
        return self._circuits(*self.make_again(event))

    def make_again(self, event: int, log: list[Round] | None = None) -> tuple[Shower, Attempt, int]:
        """Return the shower that has traced an event, with the event's attempt and row in it.

        A device adds the rounds of the event's chunk to any ``log``.
        """
        chunk, place = self.layout.locate(event)
        batch = next(batch for index, batch in self.inputs() if index == chunk)
        shower = self.shower(chunk, log)
        shower.trace = []
        for attempt in self._attempts(chunk, batch, shower):
            row = int(np.searchsorted(attempt.rows, place))
            if place in attempt.rows and attempt.kept[row]:
                break
        if attempt.forest is None:
            raise QvpsError(f"Event {event} passed unshowered, so it has no circuit.")
        return shower, attempt, row

    def replay_chunk(self, chunk: int, batch: Inputs) -> Iterator[EventCircuits | None]:
        """Make a chunk again, and yield each event with its circuits, or None if it has none."""
        shower = self.shower(chunk)
        shower.trace = []
        made = {}
        for attempt in self._attempts(chunk, batch, shower):
            trace = list(shower.trace)
            for row in np.flatnonzero(attempt.kept).tolist():
                made[int(attempt.rows[row])] = (attempt, row, trace)
        for place in sorted(made):
            attempt, row, shower.trace = made[place]
            yield None if attempt.forest is None else self._circuits(shower, attempt, row)

    def _circuits(self, shower: Shower, attempt: Attempt, row: int) -> EventCircuits:
        assert attempt.forest is not None
        table = attempt.table.slice(row, 1)
        names = self.setup.source.first_names(table)
        titles = [f"{name}, particle {place}" for place, name in names.items()]
        named = dict(zip(attempt.forest.members(row), titles, strict=True))
        return table, *shower.circuits(attempt.forest, row, named)

    def _attempts(self, index: int, batch: Inputs, shower: Shower) -> Iterator[Attempt]:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))
        setup = self._of_chunk(index).setup
        hard = setup.source.hard_events(self.layout.size(index), batch, setup.physics)
        return attempts(hard, shower, rng, self.shots_per_plan)

"""How the events of a run are cut into chunks."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qvps_qiskit.base.arrays import ceil_div


class Stage(NamedTuple):
    """So many ``events``, in chunks of the size ``chunk``."""

    events: int
    chunk: int


class _Start(NamedTuple):
    """The numbers of a stage's first event, chunk and plan."""

    event: int
    chunk: int
    plan: int


@dataclass(frozen=True)
class Layout:
    """The stages of a run, in which ``shots`` events share a plan.

    A run has one stage, and gains one whenever it is extended or joined by another. A stage begins
    a new chunk and a new plan.
    """

    stages: tuple[Stage, ...]
    shots: int = 1

    @cached_property
    def _starts(self) -> list[_Start]:
        """The start of each stage, and then that of a stage which would follow the last."""
        starts = [_Start(event=0, chunk=0, plan=0)]
        for stage in self.stages:
            previous = starts[-1]
            following = _Start(
                event=previous.event + stage.events,
                chunk=previous.chunk + ceil_div(stage.events, stage.chunk),
                plan=previous.plan + ceil_div(stage.events, self.shots),
            )
            starts.append(following)
        return starts

    @property
    def events(self) -> int:
        """The number of events."""
        return self._starts[-1].event

    @property
    def chunks(self) -> int:
        """The number of chunks."""
        return self._starts[-1].chunk

    def stage(self, index: int) -> int:
        """Return the number of a chunk's stage."""
        return bisect_right(self._starts, index, key=lambda start: start.chunk) - 1

    def _offset(self, index: int) -> int:
        """Return how many events of a chunk's stage come before the chunk."""
        stage = self.stage(index)
        return (index - self._starts[stage].chunk) * self.stages[stage].chunk

    def size(self, index: int) -> int:
        """Return the number of events in a chunk."""
        stage = self.stages[self.stage(index)]
        return min(stage.chunk, stage.events - self._offset(index))

    def first(self, index: int) -> tuple[int, int]:
        """Return the numbers of a chunk's first event and plan."""
        start = self._starts[self.stage(index)]
        offset = self._offset(index)
        return start.event + offset, start.plan + offset // self.shots

    def locate(self, event: int) -> tuple[int, int]:
        """Return the chunk and the row of an event of the run."""
        stage = bisect_right(self._starts, event, key=lambda start: start.event) - 1
        start = self._starts[stage]
        chunk, row = divmod(event - start.event, self.stages[stage].chunk)
        return start.chunk + chunk, row

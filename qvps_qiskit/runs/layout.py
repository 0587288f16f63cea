"""How the events of a run are cut into chunks."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate


@dataclass(frozen=True)
class Layout:
    """Each of the ``stages`` is a number of events and the size of their chunks.

    A run has one stage, and gains one whenever it is extended or joined by another. A stage begins
    a new chunk, and a new plan of ``shots`` events.
    """

    stages: tuple[tuple[int, int], ...]
    shots: int = 1

    @cached_property
    def _starts(self) -> list[list[int]]:
        """The first event, chunk and plan of each stage, and then their totals."""
        counts = [(n, -(-n // chunk), -(-n // self.shots)) for n, chunk in self.stages]
        return [list(accumulate(column, initial=0)) for column in zip(*counts, strict=True)]

    @property
    def events(self) -> int:
        """The number of events."""
        return self._starts[0][-1]

    @property
    def chunks(self) -> int:
        """The number of chunks."""
        return self._starts[1][-1]

    def stage(self, index: int) -> int:
        """Return the stage of a chunk."""
        return bisect_right(self._starts[1], index) - 1

    def _before(self, index: int) -> tuple[int, int]:
        """Return a chunk's stage, and how many events of that stage come before it."""
        stage = self.stage(index)
        return stage, (index - self._starts[1][stage]) * self.stages[stage][1]

    def size(self, index: int) -> int:
        """Return the number of events in a chunk."""
        stage, before = self._before(index)
        return min(self.stages[stage][1], self.stages[stage][0] - before)

    def first(self, index: int) -> tuple[int, int]:
        """Return the numbers of a chunk's first event and plan."""
        stage, before = self._before(index)
        return self._starts[0][stage] + before, self._starts[2][stage] + before // self.shots

    def locate(self, event: int) -> tuple[int, int]:
        """Return the chunk and the row of an event of the run."""
        stage = bisect_right(self._starts[0], event) - 1
        chunk, row = divmod(event - self._starts[0][stage], self.stages[stage][1])
        return self._starts[1][stage] + chunk, row

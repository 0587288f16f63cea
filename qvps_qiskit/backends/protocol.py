"""What the hybrid runner asks of a backend."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.schedules.plans import Plans


@dataclass(frozen=True)
class Round:
    """Plans that can run at the same time, each ``shots`` times."""

    batches: Sequence[Plans]
    shots: int
    seed: int


@dataclass(frozen=True, eq=False)
class Bits:
    """What a batch of plans read: ``emitted[plan, shot, line, step]`` and each line's flavour."""

    emitted: BoolArray
    flavors: IntArray

    @classmethod
    def empty(cls, plans: Plans, shots: int) -> "Bits":
        """Return room for the results of ``plans``."""
        shape = (len(plans), shots, plans.lines)
        return cls(np.zeros((*shape, plans.width), dtype=bool), np.zeros(shape, dtype=np.intp))

    def fill(self, rows: IntArray, results: tuple[BoolArray, IntArray]) -> None:
        """Store the results of some plans."""
        self.emitted[rows], self.flavors[rows] = results


class NotReadyError(Exception):
    """Jobs are still out, and the caller did not want to wait."""


#: Collects a round that was submitted, waiting if need be, with one `Bits` for each batch.
Collect = Callable[[], list[Bits]]


class Executor(Protocol):
    """Executes plans. ``tally`` counts what was spent, by name."""

    tally: Counter[str]

    def submit(self, work: Round) -> Collect:
        """Start a round, and return the function that collects it."""


class Simulator:
    """An executor on this machine, which does its work when the round is collected."""

    def __init__(self) -> None:
        self.tally: Counter[str] = Counter()

    def submit(self, work: Round) -> Collect:
        """Return the function that executes the round."""

        def collect() -> list[Bits]:
            rng = np.random.default_rng(work.seed)
            return [self.execute(plans, work.shots, rng) for plans in work.batches]

        return collect

    def execute(self, plans: Plans, shots: int, rng: np.random.Generator) -> Bits:
        """Run one batch of plans."""
        raise NotImplementedError

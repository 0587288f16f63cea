"""What the hybrid runner asks of a backend."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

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


class Executor:
    """Takes plans to bits. ``tally`` counts what was spent, by name."""

    def __init__(self) -> None:
        self.tally: Counter[str] = Counter()

    def run(self, work: Round) -> list[Bits]:
        """Return the bits of each batch, waiting if need be."""
        rng = np.random.default_rng(work.seed)
        return [self.execute(plans, work.shots, rng) for plans in work.batches]

    def execute(self, plans: Plans, shots: int, rng: np.random.Generator) -> Bits:
        """Run one batch of plans on this machine."""
        raise NotImplementedError

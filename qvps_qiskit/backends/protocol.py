"""What a shower asks of a backend: it hands over a round of plans, and gets their bits."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.schedules.plans import Batch

#: Arrays by name, as an .npz file holds them.
NamedArrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Round:
    """Plans that can run at the same time, each ``shots`` times."""

    batches: Sequence[Batch]
    shots: int
    seed: int


@dataclass(frozen=True, eq=False)
class Bits:
    """What a batch of plans read: ``emitted[plan, shot, line, step]`` and each line's flavour.

    Folds read no emission bits, and ``flavors`` holds what `Folds.decode` takes.
    """

    emitted: BoolArray
    flavors: IntArray

    @classmethod
    def empty(cls, plans: Batch, shots: int) -> "Bits":
        """Return room for the results of ``plans``."""
        shape = (len(plans), shots, plans.lines)
        return cls(np.zeros((*shape, plans.width), dtype=bool), np.zeros(shape, dtype=np.intp))

    def fill(self, rows: IntArray, results: tuple[BoolArray, IntArray]) -> None:
        """Store the emission bits and the flavours of the plans in ``rows``."""
        emitted, flavors = results
        self.emitted[rows] = emitted
        self.flavors[rows] = flavors


class NotReadyError(Exception):
    """Jobs are still out, and the caller did not want to wait."""


class Executor:
    """Takes plans to bits. ``tally`` counts what was spent, by name."""

    def __init__(self) -> None:
        self.tally: Counter[str] = Counter()

    def recall(self, draw: Callable[[], NamedArrays], rng: np.random.Generator) -> NamedArrays:
        """Return arrays that are drawn from ``rng``, and on which later rounds depend.

        An executor whose results are paid for keeps them, and never draws them again.
        """
        return draw()

    def finish(self) -> None:
        """Note that a shower has ended."""

    def run(self, work: Round) -> list[Bits]:
        """Return the bits of each batch, waiting if need be."""
        rng = np.random.default_rng(work.seed)
        return [self.execute(plans, work.shots, rng) for plans in work.batches]

    def execute(self, plans: Batch, shots: int, rng: np.random.Generator) -> Bits:
        """Run one batch of plans on this machine."""
        raise NotImplementedError

"""What a shower asks of a backend: it hands over a round of plans, and gets their bits."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvps_qiskit.backends.profile import TileLimit
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.schedules.plans import Batch, Plans

#: Arrays by name, as an .npz file holds them.
NamedArrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Usage:
    """How the plans of a chunk use a device.

    Attributes:
        tiles: The most clusters side by side.
        mitigate: Whether readout errors are undone.
        scale: How many events of a real device's chunk each event stands for. With it, a rehearsal
            and a priced sample choose the tiles that the device would get.
        folded: Whether the plans are folds.
        control: Whether the flavour is dephased at every step.
    """

    tiles: TileLimit = 1
    mitigate: bool = False
    scale: float = 1.0
    folded: bool = True
    control: bool = False

    @property
    def plain(self) -> bool:
        """Whether each cluster is a circuit of its own, whose bits are taken as they are."""
        return self.tiles == 1 and not self.mitigate


@dataclass(frozen=True)
class Round:
    """Plans that can run at the same time, each ``shots`` times."""

    batches: Sequence[Batch]
    shots: int
    seed: int


@dataclass(frozen=True, eq=False)
class Bits:
    """What a batch of plans read: ``emitted[plan, shot, line, step]`` and each line's flavour.

    Folds read no emission bits, and ``flavors`` holds what `Folds.decode` takes. If the readout
    was mitigated, ``factors[plan, shot]`` go on the events' weights.
    """

    emitted: BoolArray
    flavors: IntArray
    factors: FloatArray | None = None

    @classmethod
    def of_readings(cls, readings: IntArray, factors: FloatArray | None = None) -> "Bits":
        """Return the results of folds."""
        return cls(np.zeros((*readings.shape, 0), dtype=bool), readings, factors)

    def take(self, at: tuple[IntArray, IntArray]) -> "Bits":
        """Return the results at some ``(plan, shot)``."""
        factors = None if self.factors is None else self.factors[at]
        return Bits(self.emitted[at], self.flavors[at], factors)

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
    """The ``round`` lacks its bits, and the caller did not want to wait."""

    def __init__(self, waiting: Any) -> None:
        super().__init__()
        self.round = waiting


class Executor:
    """Takes plans to bits.

    Attributes:
        tally: Counts what was spent, by name.
        kept: What a run folder should keep under ``rounds/``, by the names of the files.
    """

    def __init__(self) -> None:
        self.tally: Counter[str] = Counter()
        self.kept: dict[str, NamedArrays] = {}

    def recall(self, draw: Callable[[], NamedArrays], rng: np.random.Generator) -> NamedArrays:
        """Return arrays that are drawn from ``rng``, and on which later rounds depend.

        An executor whose results are paid for keeps them, and never draws them again.
        """
        return draw()

    def completed(self, plans: Plans, rng: np.random.Generator) -> Plans:
        """Return dynamic plans with what this executor draws before their circuits are built."""
        return plans

    def finish(self) -> None:
        """Note that a shower has ended."""

    def run(self, work: Round) -> list[Bits]:
        """Return the bits of each batch, waiting if need be."""
        rng = np.random.default_rng(work.seed)
        return [self.execute(plans, work.shots, rng) for plans in work.batches]

    def execute(self, plans: Batch, shots: int, rng: np.random.Generator) -> Bits:
        """Run one batch of plans on this machine."""
        raise NotImplementedError

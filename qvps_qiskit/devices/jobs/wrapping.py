"""Executors that have another run their rounds: as they are, or rearranged for a device."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor, NamedArrays, Round, Usage
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.schedules.plans import Batch


class RowCost(NamedTuple):
    """What a batch takes on so many ``tiles``. ``shares[budget]`` counts the jobs that it fills."""

    tiles: int
    seconds: float
    shares: FloatArray


class WrappingExecutor(Executor):
    """Shares the tally, the files and the draws of the ``inner`` executor that runs its rounds."""

    def __init__(self, inner: Executor) -> None:
        super().__init__()
        self.tally = inner.tally
        self.kept = inner.kept
        self._inner = inner

    def recall(self, draw: Callable[[], NamedArrays], rng: np.random.Generator) -> NamedArrays:
        return self._inner.recall(draw, rng)

    def finish(self) -> None:
        self._inner.finish()


class RearrangingExecutor(WrappingExecutor):
    """What it chooses is recalled like a random draw, so a round that is taken up again keeps it.

    Args:
        inner: What runs the rearranged rounds.
        usage: How the device is to be used.
        compiler: Gives the compiler, which a round that is replayed does not need.
        fill: The share of a job's budgets that may be used.
    """

    def __init__(
        self, inner: Executor, usage: Usage, compiler: Callable[[], Compiler], fill: float
    ) -> None:
        super().__init__(inner)
        self._usage = usage
        self._compiler = compiler
        self._fill = fill

    def as_sent(self, work: Round) -> Round:
        """Return a round as the inner executor would get it."""
        raise NotImplementedError

    def cost(self, plans: Batch, shots: int, plain: RowCost) -> RowCost:
        """Price the batch of a sample, given what it would cost if it were sent as it is."""
        raise NotImplementedError

    @staticmethod
    def _own_rng(work: Round) -> np.random.Generator:
        """These draws are independent of the shower's, and of those of a simulated device."""
        return np.random.default_rng(np.random.SeedSequence(work.seed, spawn_key=(0,)))

    def _run_inner(self, work: Round, sent: Round) -> Iterator[Bits]:
        """Each cluster counts as a circuit, however many share a row, and calibration as none."""
        circuits = self.tally["circuits"] + sum(map(len, work.batches))
        results = self._inner.run(sent)
        self.tally["circuits"] = circuits
        return iter(results)

"""Jobs through the user's own sampler, with shots that are independent of one another."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.providers import BackendV2

from qvps_qiskit.backends.aer import SEED_STRIDE
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.devices.jobs.packing import Pub
from qvps_qiskit.devices.jobs.service import JobState, RefusedError, bits_of_pub
from qvps_qiskit.devices.objects.samplers import OwnSampler

# Two honest sweeps of so many coin tosses agree once in 2**48 tests.
_TOSSES = 48


class _FinishedJob(NamedTuple):
    """A `LocalJob` that has its ``bits``."""

    bits: list[BoolArray]

    def state(self) -> tuple[JobState, str]:
        return "done", ""

    def result(self) -> list[BoolArray]:
        return self.bits

    def cancel(self) -> None:
        pass


class SamplerStarter:
    """A `JobStarter` that waits for each job as it starts it."""

    def __init__(self, sampler: OwnSampler) -> None:
        self._sampler = sampler
        self._tested = sampler.trusted

    @property
    def device(self) -> BackendV2:
        return self._sampler.device

    def start(self, pubs: Sequence[Pub], shots: int, rng: np.random.Generator) -> _FinishedJob:
        if not self._tested:
            self._require_independence(rng.spawn(1)[0])
            self._tested = True
        results = self._run(pubs, shots, rng)
        # A sampler that works from counts gives the shots in the order of their outcomes.
        shuffled = [
            np.stack([rng.permutation(plan) for plan in bits]) if shots > 1 else bits
            for bits in results
        ]
        return _FinishedJob(shuffled)

    def _run(self, pubs: Sequence[Pub], shots: int, rng: np.random.Generator) -> list[BoolArray]:
        runnable = [pub._replace(circuit=self._sampler.runnable(pub.circuit)) for pub in pubs]
        results = []
        for call in self._calls(runnable, shots):
            sampler = self._sampler.seeded(rng, shots)
            try:
                answer = sampler.run([pub.for_sampler() for pub in call], shots=shots).result()
                results += [bits_of_pub(pub) for pub in answer]
            except Exception as error:
                raise RefusedError(
                    f"The sampler {self._sampler.name} could not run a circuit "
                    f"({type(error).__name__}: {error})."
                ) from error
        return results

    def _calls(self, pubs: list[Pub], shots: int) -> Iterator[list[Pub]]:
        """Yield groups of circuits that Aer, which may be behind any sampler, keeps independent."""
        if shots > SEED_STRIDE:
            for pub in pubs:
                rows = [None] if pub.sweep is None else np.split(pub.sweep, len(pub.sweep))
                yield from ([pub._replace(sweep=row)] for row in rows)
        elif self._sampler.one_pub_a_call:
            yield from ([pub] for pub in pubs)
        else:
            yield pubs

    def _require_independence(self, rng: np.random.Generator) -> None:
        """Toss coins, and refuse a sampler that repeats itself by row, by circuit or by call."""
        coin = QuantumCircuit(QuantumRegister(1), ClassicalRegister(1, "e"))
        coin.ry(Parameter("angle"), 0)
        coin.measure(0, 0)
        coin = transpile(coin, target=self.device.target, optimization_level=0)
        pubs = [Pub(coin, np.full((_TOSSES, 1), np.pi / 2))] * 2
        sweeps = [*self._run(pubs, 1, rng), *self._run(pubs, 1, rng)]
        distinct = {bits.tobytes() for bits in sweeps if bits.any() and not bits.all()}
        if len(distinct) < len(sweeps):
            raise RefusedError(
                f"The sampler {self._sampler.name} gave the same bits again and again in a test, "
                "so its events would not be independent. Give it without a seed, or give its "
                "backend in its place."
            )

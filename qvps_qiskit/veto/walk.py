"""A user's veto process in the form that the engine runs."""

import numpy as np

from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, squared
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.veto.definition import Densities, History, VetoResult
from qvps_qiskit.veto.engine import Candidates


class Walk:
    """Events on their way through a process. Only qubits that are entangled are held together."""

    def __init__(
        self,
        densities: Densities,
        groups: list[Amplitudes],
        steps: int,
        events: int,
        stepper: Stepper,
    ) -> None:
        self.densities, self._steps, self._stepper = densities, steps, stepper
        self.history = History._start(events)
        self.pools: list[Amplitudes] = []
        self._places = np.array(
            [
                (pool, register)
                for pool, group in enumerate(groups)
                for register in range(group.ndim)
            ]
        )
        for group in groups:
            self._require_room(group.ndim)
            self.pools.append(np.broadcast_to(group, (events, *group.shape)).astype(complex))

    def begin_step(self) -> FloatArray | None:
        if self.history.step == self._steps:
            return None
        for qubits, matrices in self.densities.gates(self.history):
            pool = self._join(qubits)
            registers = self._places[qubits, 1].tolist()
            self.pools[pool] = self._stepper.rotate(self.pools[pool], registers, matrices)
        return self.densities.totals(self.history)

    def candidates(self, events: IntArray, k: IntArray, rng: np.random.Generator) -> Candidates:
        address = np.stack([self._places[k, 0], events, self._places[k, 1]], axis=1)
        return Candidates(events, k, *self.densities.draw(events, k, rng), None, address)

    def end_step(self, candidates: Candidates, emitted: BoolArray) -> None:
        self.history = self.history._after(candidates, emitted)

    def refusal(self, acceptance: float) -> QvpsError:
        return QvpsError(
            f"In step {self.history.step} an acceptance reaches {acceptance:.3g}, which is above "
            f"1. Cut each step into at least {int(acceptance) + 1} smaller ones, or give "
            "overestimates that follow the densities."
        )

    def result(self) -> VetoResult:
        """Measure every qubit."""
        read = {
            pool: self._stepper.measure(self.pools[pool]) for pool in np.unique(self._places[:, 0])
        }
        outcomes, populations = [], []
        for pool, register in self._places:
            ones = self.pools[pool].take(1, axis=1 + register)
            outcomes.append(read[pool][:, register])
            populations.append(squared(ones).reshape(len(ones), -1).sum(axis=1))
        past = self.history
        return VetoResult(
            past.emitted, past.k, past.z, np.array(outcomes).T, np.array(populations).T
        )

    def _join(self, qubits: list[int]) -> int:
        """Bring qubits into one pool, and return it."""
        pool, *others = np.unique(self._places[qubits, 0]).tolist()
        for other in others:
            ours, theirs = self.pools[pool], self.pools[other]
            self._require_room(ours.ndim + theirs.ndim - 2)
            product = ours.reshape(len(ours), -1, 1) * theirs.reshape(len(ours), 1, -1)
            self.pools[pool], self.pools[other] = (
                product.reshape(ours.shape + theirs.shape[1:]),
                ours[:0],
            )
            self._places[self._places[:, 0] == other] += (pool - other, ours.ndim - 1)
        return pool

    @staticmethod
    def _require_room(qubits: int) -> None:
        limits.require_within(
            qubits,
            limits.STEPWISE_QUBITS,
            "The number of qubits in one entangled group",
            "Use the process's dynamic circuits instead.",
        )

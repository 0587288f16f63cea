"""A user's veto process in the form that the engine runs."""

import numpy as np

from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, squared
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.veto.definition import History, VetoResult
from qvps_qiskit.veto.densities import Densities
from qvps_qiskit.veto.engine import VetoCandidates


def acceptance_error(step: int, acceptance: float) -> QvpsError:
    """Return the error for an acceptance above 1."""
    return QvpsError(
        f"In step {step} an acceptance reaches {acceptance:.3g}, which is above 1. Cut each step "
        f"into at least {int(acceptance) + 1} smaller ones, or give overestimates that follow the "
        "densities."
    )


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
        self.densities = densities
        self._steps = steps
        self._stepper = stepper
        self.history = History._start(events)
        self.pools: list[Amplitudes] = []
        # The pool and the register of each qubit, as [qubit, 2].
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

    def candidates(self, events: IntArray, k: IntArray, rng: np.random.Generator) -> VetoCandidates:
        address = np.stack([self._places[k, 0], events, self._places[k, 1]], axis=1)
        z, amplitude = self.densities.draw(events, k, rng.random(len(self.history.k)))
        return VetoCandidates(events, k, z, amplitude, bases=None, address=address)

    def end_step(self, candidates: VetoCandidates, emitted: BoolArray) -> None:
        self.history = self.history._after(candidates, emitted)

    def refusal(self, acceptance: float) -> QvpsError:
        return acceptance_error(self.history.step, acceptance)

    def result(self) -> VetoResult:
        """Measure every qubit."""
        read = {
            pool: self._stepper.measure(self.pools[pool]) for pool in np.unique(self._places[:, 0])
        }
        outcomes = []
        populations = []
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
            ours = self.pools[pool]
            theirs = self.pools[other]
            self._require_room(ours.ndim + theirs.ndim - 2)
            product = ours.reshape(len(ours), -1, 1) * theirs.reshape(len(ours), 1, -1)
            self.pools[pool] = product.reshape(ours.shape + theirs.shape[1:])
            self.pools[other] = theirs[:0]  # It stays, empty, so that pools keep their numbers.
            moved = self._places[:, 0] == other
            self._places[moved, 0] = pool
            self._places[moved, 1] += ours.ndim - 1
        return pool

    @staticmethod
    def _require_room(qubits: int) -> None:
        limits.require_within(
            qubits,
            limits.STEPWISE_QUBITS,
            "The number of qubits in one entangled group",
            "Use the process's dynamic circuits instead.",
        )

"""The general quantum veto algorithm, as users call it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qvps_qiskit.backends.simulators import AerStateVector, NumpyBackend
from qvps_qiskit.base.arrays import Amplitudes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.settings import int_if_integral
from qvps_qiskit.model.states import split_product
from qvps_qiskit.veto.definition import Densities, Emitter, Gates, History, VetoResult
from qvps_qiskit.veto.engine import evolve
from qvps_qiskit.veto.walk import Walk

if TYPE_CHECKING:
    from qvps_qiskit.veto.dynamic import DynamicCircuits

_STEPPERS: dict[str, Any] = {"aer": AerStateVector.stepper, "classical": NumpyBackend.stepper}


class VetoProcess:
    """Emissions whose densities depend on a quantum state (arXiv:2310.19881, Secs. II and III).

    All functions work on arrays over events.

    Args:
        emitters: One for each qubit.
        state: The amplitudes of all qubits, the first most significant; or a list of such states
            for consecutive groups of qubits that are not entangled with each other.
        steps: The number of steps.
        parameters: c(h): takes the `History`, and returns anything that the emitters understand.
        unitary: U(h), applied at the start of each step: takes the `History`, and returns None or
            pairs of qubits and a matrix (or one matrix an event), first qubit most significant.
    """

    def __init__(
        self,
        emitters: Sequence[Emitter],
        state: Sequence[Any] | Amplitudes,
        *,
        steps: int = 1,
        parameters: Callable[[History], Any] | None = None,
        unitary: Callable[[History], Gates | None] | None = None,
    ) -> None:
        if steps < 1:
            raise QvpsError("steps: must be at least 1.")
        parts = list(state) if len(state) and np.ndim(state[0]) else [state]
        self._groups = [group for part in parts for group in _factors(part)]
        if (qubits := sum(group.ndim for group in self._groups)) != len(emitters):
            raise QvpsError(
                f"state: it has {qubits} qubits, but there are {len(emitters)} emitters."
            )
        self._steps = steps
        self._definition = (tuple(emitters), parameters, unitary)

    def run(self, events: int, *, backend: str = "aer", seed: int | None = None) -> VetoResult:
        """Return ``events`` histories.

        Args:
            events: How many.
            backend: ``aer`` runs each step as a circuit, with the host reading e in between;
                ``classical`` tracks amplitudes; ``dynamic`` runs `dynamic_circuits` on Aer.
            seed: Makes the result repeatable.
        """
        if backend not in (*_STEPPERS, "dynamic"):
            raise QvpsError(f"backend: {backend!r} is not aer, classical or dynamic.")
        rng = np.random.default_rng(seed)
        if backend == "dynamic":
            with activity("Running the circuits"):
                return self.dynamic_circuits(events, seed=int(rng.integers(2**63)))._on_aer(rng)
        stepper = _STEPPERS[backend](rng)
        walk = Walk(
            Densities(*self._definition), self._groups, self._steps, _count(events), stepper
        )
        with activity("Running the process"):
            evolve(walk, stepper, rng)
        return walk.result()

    @activity("Building circuits")
    def dynamic_circuits(self, events: int, *, seed: int | None = None) -> "DynamicCircuits":
        """Return one circuit an event that a device can run alone, and a decoder for its bits."""
        from qvps_qiskit.veto.dynamic import build

        densities, rng = Densities(*self._definition), np.random.default_rng(seed)
        return build(densities, self._groups, self._steps, _count(events), rng)


def _count(events: int) -> int:
    if not isinstance(events := int_if_integral(events), int) or events < 1:
        raise QvpsError("events: must be a whole number, at least 1.")
    return events


def _factors(state: ArrayLike) -> list[Amplitudes]:
    """Return the unentangled factors of a state, normalised, with one axis a qubit."""
    amplitudes = np.asarray(state, dtype=complex)
    qubits = amplitudes.size.bit_length() - 1
    if qubits < 1 or amplitudes.shape != (2**qubits,):
        raise QvpsError("state: the number of amplitudes must be 2, 4, 8, ...")
    if not 0 < (norm := np.linalg.norm(amplitudes)) < np.inf:
        raise QvpsError("state: the amplitudes must be finite and not all zero.")
    groups = split_product(amplitudes / norm, 2, [False] * qubits)
    return [group.vector() for group, _ in groups]

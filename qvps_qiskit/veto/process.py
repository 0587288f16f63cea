"""The general quantum veto algorithm, as users call it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qvps_qiskit.backends.simulators import AerStateVector, NumpyBackend
from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.base.arrays import Amplitudes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.settings import int_if_integral
from qvps_qiskit.model.states import split_product
from qvps_qiskit.veto.definition import Emitter, Gates, History, VetoResult
from qvps_qiskit.veto.densities import Densities
from qvps_qiskit.veto.engine import evolve
from qvps_qiskit.veto.walk import Walk

if TYPE_CHECKING:
    from qvps_qiskit.veto.dynamic import DynamicCircuits

_STEPPERS: dict[str, Callable[[np.random.Generator], Stepper]] = {
    "aer": AerStateVector.stepper,
    "classical": NumpyBackend.stepper,
}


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

    Example:
        Only the state 1 can emit, so an emission tells the qubit's outcome:

        >>> import qvps_qiskit as qv
        >>> emitter = qv.Emitter(lambda q, c, z: 0.3 * q, overestimate=0.3)
        >>> process = qv.VetoProcess([emitter], state=[1, 1], steps=2)
        >>> result = process.run(200, backend="classical", seed=1)
        >>> bool(result.outcomes[result.emitted.any(axis=1)].all())
        True
    """

    def __init__(
        self,
        emitters: Sequence[Emitter],
        state: Sequence[ArrayLike] | Amplitudes,
        *,
        steps: int = 1,
        parameters: Callable[[History], object] | None = None,
        unitary: Callable[[History], Gates | None] | None = None,
    ) -> None:
        if steps < 1:
            raise QvpsError("steps: must be at least 1.")
        is_list_of_states = len(state) > 0 and np.ndim(state[0]) > 0
        parts = list(state) if is_list_of_states else [state]
        self._groups = [group for part in parts for group in _factors(part)]
        qubits = sum(group.ndim for group in self._groups)
        if qubits != len(emitters):
            raise QvpsError(
                f"state: it has {qubits} qubits, but there are {len(emitters)} emitters."
            )
        self._steps = steps
        self._emitters = tuple(emitters)
        self._parameters = parameters
        self._unitary = unitary

    def run(self, events: int, *, backend: str = "aer", seed: int | None = None) -> VetoResult:
        """Run the process for many independent events.

        Args:
            events: The number of events.
            backend: ``aer`` runs each step as a circuit, with the host reading e in between;
                ``classical`` tracks amplitudes; ``dynamic`` runs `dynamic_circuits` on Aer.
            seed: Makes the result repeatable.

        Returns:
            Each event's history, and what its qubits read at the end.

        Example:
            >>> import qvps_qiskit as qv
            >>> result = qv.toy_process().run(10_000, backend="classical", seed=1)
            >>> print(f"{result.emitted.mean():.2f}")
            0.25
        """
        if backend not in (*_STEPPERS, "dynamic"):
            raise QvpsError(f"backend: {backend!r} is not aer, classical or dynamic.")
        rng = np.random.default_rng(seed)
        if backend == "dynamic":
            with activity("Running the circuits"):
                circuits = self.dynamic_circuits(events, seed=int(rng.integers(2**63)))
                return circuits._on_aer(rng)
        stepper = _STEPPERS[backend](rng)
        walk = Walk(self._densities(), self._groups, self._steps, _checked_count(events), stepper)
        with activity("Running the process"):
            evolve(walk, stepper, rng)
        return walk.result()

    @activity("Building circuits")
    def dynamic_circuits(self, events: int, *, seed: int | None = None) -> "DynamicCircuits":
        """Return one circuit an event that a device can run alone, and a decoder for its bits.

        A circuit has a branch for each history, so the process may have only a few steps.

        Args:
            events: The number of events.
            seed: Makes the circuits repeatable.

        Returns:
            An object with the list ``circuits``, and the method ``decode`` for their shots.

        Example:
            >>> import qvps_qiskit as qv
            >>> batch = qv.toy_process(steps=2).dynamic_circuits(3, seed=1)
            >>> len(batch.circuits), batch.circuits[0].count_ops()["if_else"]
            (3, 2)
        """
        from qvps_qiskit.veto.dynamic import build

        rng = np.random.default_rng(seed)
        return build(self._densities(), self._groups, self._steps, _checked_count(events), rng)

    def _densities(self) -> Densities:
        return Densities(self._emitters, self._parameters, self._unitary)


def _checked_count(events: int) -> int:
    events = int_if_integral(events)
    if not isinstance(events, int) or events < 1:
        raise QvpsError("events: must be a whole number, at least 1.")
    return events


def _factors(state: object) -> list[Amplitudes]:
    """Return the unentangled factors of a state, normalised, with one axis a qubit."""
    amplitudes = np.asarray(state, dtype=complex)
    qubits = amplitudes.size.bit_length() - 1
    if qubits < 1 or amplitudes.shape != (2**qubits,):
        raise QvpsError("state: the number of amplitudes must be 2, 4, 8, ...")
    norm = np.linalg.norm(amplitudes)
    if not 0 < norm < np.inf:
        raise QvpsError("state: the amplitudes must be finite and not all zero.")
    groups = split_product(amplitudes / norm, 2, [False] * qubits)
    return [group.vector() for group, _ in groups]

"""The general quantum veto algorithm, as users call it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.settings import int_if_integral
from qvps_qiskit.base.text import quoted
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.model.states import split_product
from qvps_qiskit.veto.definition import Emitter, Gates, History, State, VetoResult
from qvps_qiskit.veto.densities import Densities
from qvps_qiskit.veto.engine import evolve
from qvps_qiskit.veto.memory import require_memory
from qvps_qiskit.veto.qiskit_order import amplitudes_of, is_from_qiskit
from qvps_qiskit.veto.walk import Walk

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

    from qvps_qiskit.veto.dynamic import DynamicCircuits

_STEPPING = ("aer", "classical")


class VetoProcess:
    """Emissions whose densities depend on a quantum state (arXiv:2310.19881, Secs. II and III).

    All functions work on arrays over events. An array of amplitudes, or a matrix, has its first
    qubit most significant. A Qiskit `Statevector`, circuit, gate or `Operator` is read in Qiskit's
    order: its qubit 0 is the first.

    Args:
        emitters: One for each qubit.
        state: The amplitudes of all qubits, a `Statevector`, or a circuit that prepares them; or a
            list of such states for consecutive groups of qubits that are not entangled with each
            other.
        steps: The number of steps.
        parameters: c(h): takes the `History`, and returns anything that the emitters understand.
        unitary: U(h), applied at the start of each step, and so not after the last. It takes the
            `History`, and returns None or pairs of qubits and a matrix (or one matrix an event).
            A circuit, a gate or an `Operator` can stand for a matrix, or by itself for all of U(h).
        memory: Says that c(h) and U(h) depend on the outcomes of only so many of the last steps. A
            step of a dynamic circuit then has at most 2^memory branches, and there may be any
            number of steps. The claim is checked on a sample of histories.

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
        state: "State | Sequence[State]",
        *,
        steps: int = 1,
        parameters: Callable[[History], object] | None = None,
        unitary: Callable[[History], "Gates | None"] | None = None,
        memory: int | None = None,
    ) -> None:
        steps = _checked_count("steps", steps)
        self._groups = [group for part in _parts(state) for group in _factors(part)]
        qubits = sum(group.ndim for group in self._groups)
        if qubits != len(emitters):
            raise QvpsError(
                f"state: it has {qubits} qubits, but there are {len(emitters)} emitters."
            )
        self._steps = steps
        self._emitters = tuple(emitters)
        self._parameters = parameters
        self._unitary = unitary
        # The number of earlier outcomes on which a step can depend.
        self._memory = steps - 1 if parameters or unitary else 0
        if memory is not None:
            self._shorten_memory(_checked_count("memory", memory, least=0))

    def _shorten_memory(self, memory: int) -> None:
        if memory >= self._memory:
            return
        limits.require_within(
            memory, limits.VETO_MEMORY, "memory: it", "Branches double with each remembered step."
        )
        with activity("Checking the memory"):
            require_memory(self._densities(quiet=True), self._steps, memory)
        self._memory = memory

    def run(
        self,
        events: int,
        *,
        backend: "str | BackendV2 | BaseSamplerV2" = "aer",
        seed: int | None = None,
    ) -> VetoResult:
        """Run the process for many independent events.

        Args:
            events: The number of events.
            backend: ``aer`` runs each step as a circuit, with the host reading e in between;
                ``classical`` tracks amplitudes; ``dynamic`` runs `dynamic_circuits` on Aer.
                ``fake:NAME``, a Qiskit backend or a sampler runs those circuits, compiled for it.
                IBM Quantum's own devices are refused, since their jobs are billed.
            seed: Makes the result repeatable.

        Returns:
            Each event's history, and what its qubits read at the end.

        Example:
            >>> import qvps_qiskit as qv
            >>> result = qv.toy_process().run(10_000, backend="classical", seed=1)
            >>> print(f"{result.emitted.mean():.2f}")
            0.25
        """
        events = _checked_count("events", events)
        rng = np.random.default_rng(seed)
        if not isinstance(backend, str) or backend not in _STEPPING:
            return self._run_circuits(events, backend, rng)
        make_stepper = choose_backend(backend).stepper()
        assert make_stepper is not None
        stepper = make_stepper(rng)
        walk = Walk(self._densities(), self._groups, self._steps, events, stepper)
        with activity("Running the process"):
            evolve(walk, stepper, rng)
        return walk.result()

    @activity("Running the circuits")
    def _run_circuits(self, events: int, backend: object, rng: np.random.Generator) -> VetoResult:
        from qvps_qiskit.veto import execution

        if isinstance(backend, str) and not _names_circuit_backend(backend):
            raise QvpsError(
                f"backend: {quoted(backend)} is not aer, classical, dynamic, fake:NAME, a Qiskit "
                "backend or a sampler."
            )
        chosen = execution.backend_for("aer" if backend == "dynamic" else backend)
        batch = self.dynamic_circuits(events, seed=int(rng.integers(2**63)))
        return batch._events_of(execution.run_once(chosen, batch.circuits, rng))

    @activity("Building circuits")
    def dynamic_circuits(self, events: int, *, seed: int | None = None) -> "DynamicCircuits":
        """Return one circuit an event that a device can run alone, and a decoder for its bits.

        A step has a branch for each reading of the earlier outcomes that change its gates. So a
        process with c(h) or U(h) may have only a few steps, unless it has a ``memory``.

        Args:
            events: The number of events.
            seed: Makes the circuits repeatable.

        Returns:
            An object with the list ``circuits``, and the method ``decode`` for their shots.

        Example:
            >>> import qvps_qiskit as qv
            >>> batch = qv.toy_process(steps=2).dynamic_circuits(3, seed=1)
            >>> len(batch.circuits), "if_else" in batch.circuits[0].count_ops()
            (3, False)
        """
        from qvps_qiskit.veto.dynamic import build

        events = _checked_count("events", events)
        limits.require_within(
            self._memory,
            limits.VETO_MEMORY,
            "The number of earlier steps on which a step of a dynamic circuit may depend",
            "Branches double with each. Give the process a memory, or run it step by step.",
        )
        rng = np.random.default_rng(seed)
        return build(self._densities(), self._groups, self._steps, self._memory, events, rng)

    def _densities(self, *, quiet: bool = False) -> Densities:
        return Densities(self._emitters, self._parameters, self._unitary, quiet=quiet)


def _names_circuit_backend(name: str) -> bool:
    """IBM's names count too, so that they are refused with the reason."""
    return name == "dynamic" or name.lower().startswith(("fake:", "ibm:")) or name.lower() == "ibm"


def _checked_count(name: str, given: object, least: int = 1) -> int:
    count = int_if_integral(given)
    if isinstance(count, bool) or not isinstance(count, int) or count < least:
        raise QvpsError(f"{name}: must be a whole number, at least {least}.")
    return count


def _parts(state: object) -> list[object]:
    """Return the states of a list of them, or one state as a list."""
    if isinstance(state, np.ndarray):
        return list(state) if state.ndim > 1 else [state]
    if not isinstance(state, Sequence) or len(state) == 0:
        return [state]
    first = state[0]
    is_list_of_states = is_from_qiskit(first) or np.ndim(first) > 0
    return list(state) if is_list_of_states else [state]


def _factors(state: object) -> list[Amplitudes]:
    """Return the unentangled factors of a state, normalised, with one axis a qubit."""
    amplitudes = amplitudes_of(state)
    qubits = amplitudes.size.bit_length() - 1
    if qubits < 1 or amplitudes.shape != (2**qubits,):
        raise QvpsError("state: the number of amplitudes must be 2, 4, 8, ...")
    norm = np.linalg.norm(amplitudes)
    if not 0 < norm < np.inf:
        raise QvpsError("state: the amplitudes must be finite and not all zero.")
    groups = split_product(amplitudes / norm, 2, [False] * qubits)
    return [group.vector() for group, _ in groups]

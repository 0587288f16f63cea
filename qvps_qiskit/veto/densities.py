"""Call the functions that define a user's veto process, and check what they return."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, dagger
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.veto.definition import Emitter, Gates, History
from qvps_qiskit.veto.qiskit_order import is_from_qiskit, matrices_of

# The overestimates of a step may add up to this without a warning. The paper's toy model has 0.75.
_SMALL_ENOUGH = 0.8


class Densities:
    """Evaluates the user's functions for a history, and checks what they return.

    If it is ``quiet``, it gives no warning of large overestimates.
    """

    def __init__(
        self,
        emitters: Sequence[Emitter],
        parameters: Callable[[History], object] | None,
        unitary: Callable[[History], "Gates | None"] | None,
        *,
        quiet: bool = False,
    ) -> None:
        self._emitters = emitters
        self._parameters = parameters
        self._unitary = unitary
        # The paper's c, for the current step. Only the user's functions know what it is.
        self._c: object = None
        self._events = 0
        self._quiet = quiet

    def gates(self, history: History) -> list[tuple[list[int], Amplitudes]]:
        """Return U(h) as gates, each with one matrix an event."""
        given = self._unitary(history) if self._unitary else None
        if is_from_qiskit(given):
            given = [(range(len(self._emitters)), given)]
        gates = []
        for qubits, entries in given or ():
            wires = [int(qubit) for qubit in qubits]
            matrix = matrices_of(entries)
            if len(set(wires) & set(range(len(self._emitters)))) != len(wires):
                raise QvpsError(f"unitary: {wires} are not different qubits of the process.")
            shape = (len(history.k), 2 ** len(wires), 2 ** len(wires))
            if matrix.shape not in (shape, shape[1:]):
                raise QvpsError(f"unitary: expected the shape {shape} or {shape[1:]}.")
            if not np.allclose(dagger(matrix) @ matrix, np.eye(shape[1]), rtol=0, atol=1e-9):
                raise QvpsError(f"unitary: the matrix for qubits {wires} is not unitary.")
            gates.append((wires, np.broadcast_to(matrix, shape)))
        return gates

    def totals(self, history: History) -> FloatArray:
        """Set c = c(h), and return the overestimates' integrals ``[k, event]``."""
        self._c = self._parameters(history) if self._parameters else None
        self._events = len(history.k)
        totals = np.array([self._overestimate(emitter) for emitter in self._emitters])
        largest = totals.sum(axis=0).max()
        if largest > _SMALL_ENOUGH and not self._quiet:
            self._quiet = True
            warn(
                f"The overestimates of one step add up to {largest:.3g}. The veto keeps the "
                "interference only if that is well below 1: take more and smaller steps."
            )
        return totals

    def draw(
        self, events: IntArray, k: IntArray, uniform: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return z and √(g/ĝ(z)) as ``[i, q]`` for the emitter ``k[i]`` in ``events[i]``.

        ``uniform`` has a random number for every event, which decides its z.
        """
        z = np.empty(len(k))
        amplitude = np.empty((len(k), 2))
        for index in np.unique(k):
            emitter = self._emitters[index]
            chosen = k == index
            shape = emitter.shape
            if shape is not None and not hasattr(shape, "ppf"):
                shape = shape(self._c)
            # The user's c covers all events, so their functions are called for all of them.
            values = uniform if shape is None else shape.ppf(uniform)
            z[chosen] = values[events[chosen]]
            pdf = 1.0 if shape is None else shape.pdf(values)[events[chosen]]
            for q in (0, 1):
                density = self._checked(emitter.density(q, self._c, values), "density")
                amplitude[chosen, q] = np.sqrt(density[events[chosen]] / pdf)
        return z, amplitude

    def _overestimate(self, emitter: Emitter) -> FloatArray:
        given = emitter.overestimate
        return self._checked(given(self._c) if callable(given) else given, "overestimate")

    def _checked(self, values: ArrayLike, name: str) -> FloatArray:
        array = np.asarray(values, dtype=float)
        if array.shape not in ((), (self._events,)):
            raise QvpsError(f"{name}: expected a number or one for each of {self._events} events.")
        if not (np.isfinite(array) & (array >= 0)).all():
            raise QvpsError(f"{name}: values must be finite and not negative.")
        return np.broadcast_to(array, self._events)

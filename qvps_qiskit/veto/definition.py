"""A user's veto process: what defines it, and what it yields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, dagger
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.veto.engine import Candidates

#: The paper's own toy model has 0.75.
_SMALL_ENOUGH = 0.8


@dataclass(frozen=True)
class Emitter:
    """The densities of one qubit, and their overestimate.

    Attributes:
        density: ``density(q, c, z)`` for q = 0 or 1, with an array of z over events. It must be 0
            outside its phase space.
        overestimate: The integral of the overestimate over z, or a function of c that gives it.
        shape: The overestimate's normalised shape, as a frozen `scipy.stats` distribution or a
            function of c that gives one. By default it is uniform on [0, 1].
    """

    density: Callable[[int, Any, FloatArray], ArrayLike]
    overestimate: float | Callable[[Any], ArrayLike]
    shape: Any = None


@dataclass(frozen=True, eq=False)
class History:
    """The steps so far, as arrays ``[event, step]``. k and z are kept for rejections too.

    Where all overestimates were 0 nothing was drawn: k is −1 and z is NaN.
    """

    emitted: BoolArray
    k: IntArray
    z: FloatArray

    @classmethod
    def _start(cls, events: int) -> "History":
        return cls(*(np.zeros((events, 0), dtype=kind) for kind in (bool, int, float)))

    @property
    def step(self) -> int:
        """The number of the coming step, from 0."""
        return self.emitted.shape[1]

    def _after(self, candidates: Candidates, emitted: BoolArray) -> "History":
        columns: list[Any] = []
        for past, new, blank in (
            (self.emitted, emitted, False),
            (self.k, candidates.k, -1),
            (self.z, candidates.z, np.nan),
        ):
            columns.append(np.pad(past, ((0, 0), (0, 1)), constant_values=blank))
            columns[-1][candidates.events, -1] = new
        return History(*columns)


@dataclass(frozen=True, eq=False)
class VetoResult(History):
    """A whole history, with the qubits at its end as arrays ``[event, qubit]``.

    Attributes:
        outcomes: What each qubit read.
        populations: The probability of reading 1, just before; None where no state is known.
    """

    outcomes: IntArray
    populations: FloatArray | None


Gates = Sequence[tuple[Sequence[int], ArrayLike]]


class Densities:
    """Evaluates the user's functions for a history, and checks what they return."""

    def __init__(
        self,
        emitters: Sequence[Emitter],
        parameters: Callable[[History], Any] | None,
        unitary: Callable[[History], Gates | None] | None,
    ) -> None:
        self._emitters, self._parameters, self._unitary = emitters, parameters, unitary
        self._c: Any = None
        self._events = 0
        self._warned = False

    def gates(self, history: History) -> list[tuple[list[int], Amplitudes]]:
        """Return U(h) as gates, each with one matrix an event."""
        gates = []
        for qubits, entries in (self._unitary(history) if self._unitary else None) or ():
            wires, matrix = [int(qubit) for qubit in qubits], np.asarray(entries, dtype=complex)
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
        given = [emitter.overestimate for emitter in self._emitters]
        totals = np.array(
            [self._checked(g(self._c) if callable(g) else g, "overestimate") for g in given]
        )
        if (largest := totals.sum(axis=0).max()) > _SMALL_ENOUGH and not self._warned:
            self._warned = True
            warn(
                f"The overestimates of one step add up to {largest:.3g}. The veto keeps the "
                "interference only if that is well below 1: take more and smaller steps."
            )
        return totals

    def draw(
        self, events: IntArray, k: IntArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Return z and √(g/ĝ(z)) for the emitters k that were drawn in ``events``."""
        z, amplitude = np.empty(len(k)), np.empty((len(k), 2))
        uniform = rng.random(self._events)
        for index in np.unique(k):
            emitter, chosen = self._emitters[index], k == index
            shape = emitter.shape
            if shape is not None and not hasattr(shape, "ppf"):
                shape = shape(self._c)
            # The user's c covers all events, so their functions are called for all of them.
            values = uniform if shape is None else shape.ppf(uniform)
            z[chosen] = values[events[chosen]]
            drawn = 1.0 if shape is None else shape.pdf(values)[events[chosen]]
            for q in (0, 1):
                density = self._checked(emitter.density(q, self._c, values), "density")
                amplitude[chosen, q] = np.sqrt(density[events[chosen]] / drawn)
        return z, amplitude

    def _checked(self, values: ArrayLike, name: str) -> FloatArray:
        array = np.asarray(values, dtype=float)
        if array.shape not in ((), (self._events,)):
            raise QvpsError(f"{name}: expected a number or one for each of {self._events} events.")
        if not (np.isfinite(array) & (array >= 0)).all():
            raise QvpsError(f"{name}: values must be finite and not negative.")
        return np.broadcast_to(array, self._events)

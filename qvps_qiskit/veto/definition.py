"""A user's veto process: what defines it, and what it yields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.veto.engine import VetoCandidates

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.circuit import Gate
    from qiskit.quantum_info import Operator, Statevector


@dataclass(frozen=True)
class Emitter:
    """The densities of one qubit, and their overestimate.

    Attributes:
        density: ``density(q, c, z)`` for q = 0 or 1, with an array of z over events. It must be 0
            outside its phase space.
        overestimate: The integral of the overestimate over z, or a function of c that gives it.
        shape: The overestimate's normalised shape, as a frozen `scipy.stats` distribution or a
            function of c that gives one. By default it is uniform on [0, 1].

    Example:
        A qubit that emits with the density 0.4 z in the state 1, and never in the state 0:

        >>> import qvps_qiskit as qv
        >>> emitter = qv.Emitter(lambda q, c, z: 0.4 * q * z, overestimate=0.4)
        >>> result = qv.VetoProcess([emitter], [0, 1]).run(10_000, backend="classical", seed=1)
        >>> print(f"{result.emitted.mean():.1f}")
        0.2
    """

    density: Callable[[int, Any, FloatArray], ArrayLike]
    overestimate: float | Callable[[Any], ArrayLike]
    shape: Any = None


@dataclass(frozen=True, eq=False)
class History:
    """The steps so far, as arrays ``[event, step]``. k and z are kept for rejections too.

    Where all overestimates were 0 nothing was drawn: k is −1 and z is NaN.

    Attributes:
        emitted: Whether the step's candidate was accepted.
        k: The emitter that was drawn, by its place in the list of emitters.
        z: The value that was drawn.

    Example:
        The function ``parameters`` of a process gets the history. Here an emission ends all others:

        >>> import qvps_qiskit as qv
        >>> def still_open(history):
        ...     return ~history.emitted.any(axis=1)
        >>> emitter = qv.Emitter(lambda q, c, z: 0.3 * c, overestimate=0.3)
        >>> process = qv.VetoProcess([emitter], [1, 1], steps=5, parameters=still_open)
        >>> int(process.run(100, backend="classical", seed=1).emitted.sum(axis=1).max())
        1
    """

    emitted: BoolArray
    k: IntArray
    z: FloatArray

    @classmethod
    def _start(cls, events: int) -> "History":
        shape = (events, 0)
        return cls(np.zeros(shape, dtype=bool), np.zeros(shape, dtype=int), np.zeros(shape))

    @property
    def step(self) -> int:
        """The number of the coming step, from 0."""
        return self.emitted.shape[1]

    def _after(self, candidates: VetoCandidates, emitted: BoolArray) -> "History":
        """Return the history with one more step. ``emitted`` has an entry for each candidate."""
        one_more = ((0, 0), (0, 1))
        longer = History(
            emitted=np.pad(self.emitted, one_more, constant_values=False),
            k=np.pad(self.k, one_more, constant_values=-1),
            z=np.pad(self.z, one_more, constant_values=np.nan),
        )
        longer.emitted[candidates.events, -1] = emitted
        longer.k[candidates.events, -1] = candidates.k
        longer.z[candidates.events, -1] = candidates.z
        return longer

    def _extended(self, emitted: BoolArray, k: IntArray, z: FloatArray) -> "History":
        """Return the history with one more step, given with an entry for each event."""
        return History(
            emitted=np.column_stack([self.emitted, emitted]),
            k=np.column_stack([self.k, k]),
            z=np.column_stack([self.z, z]),
        )

    def _joined(self, other: "History") -> "History":
        """Return these events, followed by those of ``other``."""
        return History(
            emitted=np.vstack([self.emitted, other.emitted]),
            k=np.vstack([self.k, other.k]),
            z=np.vstack([self.z, other.z]),
        )

    def _take(self, events: IntArray) -> "History":
        return History(self.emitted[events], self.k[events], self.z[events])


@dataclass(frozen=True, eq=False)
class VetoResult(History):
    """The whole history of each event, and its qubits at the end.

    Attributes:
        emitted: ``[event, step]``: whether the step's candidate was accepted.
        k: ``[event, step]``: the emitter that was drawn, or −1 if none could emit.
        z: ``[event, step]``: the value that was drawn, or NaN if none could emit.
        outcomes: ``[event, qubit]``: what each qubit read at the end.
        populations: ``[event, qubit]``: the probability of reading 1, just before that. It is
            None for dynamic circuits, whose state is not known.

    Example:
        >>> import qvps_qiskit as qv
        >>> result = qv.toy_process(steps=2).run(100, backend="classical", seed=1)
        >>> result.emitted.shape, result.outcomes.shape
        ((100, 2), (100, 1))
        >>> accepted_z = result.z[result.emitted]
    """

    outcomes: IntArray
    populations: FloatArray | None


#: The state of some qubits, or what prepares it.
State: TypeAlias = "ArrayLike | Statevector | QuantumCircuit | Gate"
Unitary: TypeAlias = "ArrayLike | Operator | QuantumCircuit | Gate"
#: U(h) as gates: each has its qubits, and one matrix for all events or one for each. A Qiskit
#: object by itself acts on all qubits.
Gates: TypeAlias = (
    "Sequence[tuple[Sequence[int], Unitary | Sequence[Unitary]]] | Operator | QuantumCircuit | Gate"
)

"""What each step of a veto process does after each history, worked out before anything runs.

All histories of one event get the same random numbers. Only one of them comes about, so the event
is as random as before. But histories that the process does not tell apart get the same gates, and
need no branch of their own.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, choose
from qvps_qiskit.veto.definition import History
from qvps_qiskit.veto.densities import Densities
from qvps_qiskit.veto.engine import VetoCandidates, with_acceptances
from qvps_qiskit.veto.walk import acceptance_error

# Numbers that differ by no more than rounding are the same.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Step:
    """One step after each of some histories, which are its rows.

    Attributes:
        unitaries: U(h), as pairs of qubits and ``matrices[row]``.
        k: ``[row]``: the emitter that was drawn, or −1 if none can emit.
        z: ``[row]``: the value that was drawn, or NaN if none can emit.
        amplitude: ``[row, q]``: the amplitude of an emission from the state q.
    """

    unitaries: list[tuple[list[int], Amplitudes]]
    k: IntArray
    z: FloatArray
    amplitude: FloatArray

    def same_unitaries(self, rows: IntArray, others: IntArray) -> BoolArray:
        """Return whether each of ``rows`` has the U(h) of the same entry of ``others``."""
        same = np.ones(len(rows), dtype=bool)
        for _, matrices in self.unitaries:
            same &= _close(matrices[rows], matrices[others]).all(axis=(1, 2))
        return same

    def same_candidates(self, rows: IntArray, others: IntArray) -> BoolArray:
        """Return the same for k, z and the amplitudes."""
        same_k = self.k[rows] == self.k[others]
        same_z = np.isclose(self.z[rows], self.z[others], rtol=_ROUNDING, atol=0, equal_nan=True)
        same_amplitudes = _close(self.amplitude[rows], self.amplitude[others]).all(axis=1)
        return same_k & same_z & same_amplitudes


def _close(first: Amplitudes | FloatArray, second: Amplitudes | FloatArray) -> BoolArray:
    return np.abs(first - second) <= _ROUNDING


def draw_step(
    densities: Densities, history: History, events: int, rng: np.random.Generator
) -> Step:
    """Return the step after each row of ``history``. Row r belongs to the event r % ``events``."""
    rows = len(history.k)
    unitaries = densities.gates(history)
    totals = densities.totals(history)
    uniform_for_k = np.resize(rng.random(events), rows)
    uniform_for_z = np.resize(rng.random(events), rows)
    live = np.flatnonzero(totals.sum(axis=0) > 0)
    k = choose(totals[:, live], uniform_for_k[live])
    z, amplitude = densities.draw(live, k, uniform_for_z)
    # No state is held here, so the candidates have no address.
    drawn = VetoCandidates(live, k, z, amplitude, bases=None, address=np.zeros((len(live), 0), int))
    drawn = with_acceptances(drawn, totals, partial(acceptance_error, history.step))

    step = Step(unitaries, np.full(rows, -1), np.full(rows, np.nan), np.zeros((rows, 2)))
    step.k[live] = k
    step.z[live] = z
    step.amplitude[live] = drawn.amplitude
    return step


class Branches:
    """One history of each event for each *pattern*: the outcomes of the last ``memory`` steps.

    A pattern is a binary number, with the oldest outcome as its lowest bit.

    Attributes:
        history: Its row p · events + i stands for all histories of event i that end in pattern p.
    """

    def __init__(self, events: int, memory: int) -> None:
        self._events = events
        self._memory = memory
        self.history = History._start(events)
        # A pattern is not possible if it has an emission in a step without a candidate.
        self._possible = np.ones(events, dtype=bool)

    def advance(self, k: IntArray, z: FloatArray) -> None:
        """Add a step with the candidates ``k[row]`` and ``z[row]``, both rejected and accepted."""
        has_candidate = k >= 0
        rejected = self.history._extended(np.zeros_like(has_candidate), k, z)
        accepted = self.history._extended(has_candidate, k, z)
        self.history = rejected._joined(accepted)
        self._possible = np.concatenate([self._possible, self._possible & has_candidate])
        if self.history.step > self._memory:
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        """Of two histories whose patterns differ in the lowest bit, keep one that is possible."""
        rows = np.arange(len(self._possible)).reshape(-1, 2, self._events)
        rejected = rows[:, 0].ravel()
        accepted = rows[:, 1].ravel()
        kept = np.where(self._possible[rejected], rejected, accepted)
        self.history = self.history._take(kept)
        self._possible = self._possible[kept]


def rows_of(emitted: BoolArray, memory: int, event: IntArray, events: int) -> IntArray:
    """Return the rows of `Branches` for the histories ``emitted[i, step]`` of ``event[i]``."""
    recent = emitted[:, max(emitted.shape[1] - memory, 0) :]
    pattern = recent @ (1 << np.arange(recent.shape[1]))
    return pattern * events + event

"""The step of the paper's Sec. III, for many events at once.

Each step draws an emitter k from the overestimates and a z from its overestimate, rotates e by
x = g / (ĝ_k ĝ(z)) under the control of k's register, and hands e to the host.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, choose
from qvps_qiskit.base.errors import QvpsError

#: The pool of an emitter that has no quantum state.
NO_POOL = -1


@dataclass(frozen=True, eq=False)
class VetoCandidates:
    """One candidate for each of some events.

    Attributes:
        events: The events that have a candidate in this step.
        k: The emitter that was drawn.
        z: The value that was drawn.
        amplitude: ±√(g/ĝ(z)) for each flavour; `propose` divides by √ĝ_k. An emitter without a
            state uses the first column.
        bases: The basis in which the densities are diagonal, if not that of the states.
        address: The emitter's register as ``[event, (pool, row, register)]``.
    """

    events: IntArray
    k: IntArray
    z: FloatArray
    amplitude: FloatArray
    bases: Amplitudes | None
    address: IntArray


class RunnableProcess(Protocol):
    """What the engine needs to know. ``pools`` hold the states, as ``[row, flavor, ...]``.

    Each pool has entangled groups of one kind, with an axis for each of their registers.
    """

    pools: list[Amplitudes]

    def begin_step(self) -> FloatArray | None:
        """Apply U(h), and return the overestimates' integrals ``[k, event]``; None at the end."""

    def candidates(self, events: IntArray, k: IntArray, rng: np.random.Generator) -> VetoCandidates:
        """Draw z for the chosen emitters."""

    def end_step(self, candidates: VetoCandidates, emitted: BoolArray) -> None:
        """Add the step to the history."""

    def refusal(self, acceptance: float) -> QvpsError:
        """Return the error for an acceptance above 1."""


def propose(
    process: RunnableProcess, totals: FloatArray, rng: np.random.Generator
) -> VetoCandidates:
    """Do the classical half of a step, and return candidates whose amplitudes are ±√x."""
    events = np.flatnonzero(totals.sum(axis=0) > 0)
    k = choose(totals[:, events], rng.random(len(events)))
    return with_acceptances(process.candidates(events, k, rng), totals, process.refusal)


def with_acceptances(
    candidates: VetoCandidates, totals: FloatArray, refusal: Callable[[float], QvpsError]
) -> VetoCandidates:
    """Divide the amplitudes by the root of the chance of their k, and refuse any above 1."""
    overall = totals.sum(axis=0)[candidates.events]
    own = totals[candidates.k, candidates.events]
    amplitude = candidates.amplitude * np.sqrt(overall / own)[:, None]
    largest = np.abs(amplitude).max(initial=0)
    if largest > 1:
        raise refusal(largest**2)
    return replace(candidates, amplitude=amplitude)


def evolve(process: RunnableProcess, stepper: Stepper, rng: np.random.Generator) -> None:
    """Run the process to its end."""
    while True:
        totals = process.begin_step()
        if totals is None:
            return
        candidates = propose(process, totals, rng)
        process.end_step(candidates, _veto(process.pools, candidates, stepper))


def _veto(pools: list[Amplitudes], candidates: VetoCandidates, stepper: Stepper) -> BoolArray:
    """Do the quantum half of a step: update the pools, and return which candidates emitted."""
    emitted = np.zeros(len(candidates.events), dtype=bool)
    pool, row, register = candidates.address.T
    # VetoCandidates in the same register of the same pool go to the stepper together.
    keys = pool * (register.max(initial=0) + 1) + register
    for key in np.unique(keys):
        chosen = np.flatnonzero(keys == key)
        first = chosen[0]
        amplitude = candidates.amplitude[chosen]
        if pool[first] == NO_POOL:
            emitted[chosen] = stepper.toss(amplitude[:, 0])
            continue
        states = pools[pool[first]]
        rows = row[chosen]
        bases = None if candidates.bases is None else candidates.bases[chosen]
        bits, new_states = stepper.veto(states[rows], int(register[first]), amplitude, bases)
        emitted[chosen] = bits
        states[rows] = new_states
    return emitted

"""Walk the steps of a grid by halves, so that a line of n steps takes about log n thinnings.

A run of steps that all reject acts by the product R of their operators. So a history K can pass
the whole run and become RK, or else accept somewhere in it, which has the operator K†(1 − R†R)K.
If that choice survives the thinning, the run is halved, until the step is found. The histories
have the same law as when the steps are taken one by one.

R is kept as its loss 1 − R, which is exactly zero for steps that cannot emit. Matrices have their
flavour axes first, and are kept as their diagonals if the gauge basis is fixed.
"""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.grid import STEPS_AT_ONCE, Candidates
from qvps_qiskit.schedules.histories import (
    Acceptances,
    Walked,
    dimensions,
    identity_of,
    normalized,
    pick,
)
from qvps_qiskit.schedules.step_operators import product, step_operators
from qvps_qiskit.schedules.thinning import Coin, coordinates, thin

# A smaller share of a history's weight is what rounding leaves of a difference.
_ROUNDING = 1e-13
# What a history remembers: its next step; the level of the run from there in which it must accept,
# which has 2^level steps; and the link to its last acceptance.
_NEXT, _LEVEL, _LINK = range(3)
# The level of a history that need not accept at all.
_FREE = -1


class _Steps:
    """The operators of the candidates, and the loss of each aligned run of 2^level of them."""

    def __init__(self, physics: Physics, candidates: Candidates) -> None:
        self.diagonal = physics.gauge_basis is not None
        self.candidates = candidates
        self._operators = step_operators(physics)
        count = len(candidates.y)
        longest = int(np.diff(candidates.ends, prepend=0).max())
        sizes = [count >> level for level in range(max(longest.bit_length(), 1))]
        self._starts = np.cumsum([0, *sizes])
        identity = identity_of(physics)
        # The last entry stays zero, for histories that have ended.
        self._losses = np.zeros((*identity.shape[:-1], sum(sizes) + 1), dtype=identity.dtype)
        for level, size in enumerate(sizes):
            for first in range(0, size, STEPS_AT_ONCE):
                last = min(first + STEPS_AT_ONCE, size)
                losses = self._joined(level, first, last) if level else self._single(first, last)
                self._of_level(level)[..., first:last] = losses

    def _of_level(self, level: int) -> Amplitudes:
        return self._losses[..., self._starts[level] : self._starts[level + 1]]

    def _single(self, first: int, last: int) -> Amplitudes:
        return self._operators.loss(self.candidates, slice(first, last))

    def _joined(self, level: int, first: int, last: int) -> Amplitudes:
        halves = self._of_level(level - 1)[..., 2 * first : 2 * last]
        earlier = halves[..., 0::2].copy()
        later = halves[..., 1::2].copy()
        return earlier + later - product(later, earlier, self.diagonal)

    def loss(self, first: IntArray, level: IntArray) -> Amplitudes:
        """Return 1 − R for the runs that begin at ``first``, or zero where the level is −1."""
        places = self._starts[level] + (first >> np.maximum(level, 0))
        return self._losses.take(np.where(level < 0, -1, places), axis=-1)

    def emission(self, steps: IntArray) -> Amplitudes:
        """Return the operators with which steps accept."""
        return self._operators.emission(self.candidates, steps)


class _HalvedHistories(NamedTuple):
    """A few histories of each line, as ``[history, ..., line]``.

    Attributes:
        kraus: K, which includes the history's weight.
        effects: The `_coordinates` of its operator: K†K, or K†(1 − R†R)K if it must accept.
        marks: ``[history, (_NEXT, _LEVEL, _LINK), line]``.
    """

    kraus: Amplitudes
    effects: FloatArray
    marks: IntArray


def walk_by_halves(physics: Physics, candidates: Candidates, coin: Coin) -> Walked:
    """Walk lines of a grid. The accepted steps are numbered as in ``candidates``."""
    steps = _Steps(physics, candidates)
    ends = candidates.ends
    identity = identity_of(physics)
    shape = (dimensions(physics), len(ends))
    kraus = np.zeros((shape[0], *identity.shape[:-1], shape[1]), dtype=identity.dtype)
    kraus[0] = identity
    marks = np.full((shape[0], 3, shape[1]), _FREE)
    marks[:, _NEXT] = ends
    marks[0, _NEXT] -= np.diff(ends, prepend=0)
    histories = _HalvedHistories(kraus, _coordinates(physics, kraus), marks)

    acceptances = Acceptances()
    final_kraus = np.empty_like(kraus)
    links = np.empty(shape, dtype=np.intp)
    lines = np.arange(len(ends))
    while True:
        ended = (histories.marks[:, _NEXT] >= ends[lines]).all(axis=0)
        if ended.any():
            final_kraus[..., lines[ended]] = histories.kraus[..., ended]
            links[:, lines[ended]] = histories.marks[:, _LINK, ended]
            histories = _HalvedHistories(*(array.compress(~ended, axis=-1) for array in histories))
            lines = lines[~ended]
        if not len(lines):
            break
        histories = _pass_or_accept(physics, steps, histories, ends[lines], coin)
        _emit(steps, histories, acceptances)
    kraus, weights = normalized(final_kraus, identity / physics.flavors**0.5)
    return Walked(kraus, weights, acceptances.steps(np.where(weights > 0, links, -1).T))


def _coordinates(physics: Physics, hermitian: Amplitudes) -> FloatArray:
    """Return ``[history, number, line]``: each matrix's trace, then its independent numbers."""
    if physics.gauge_basis is None:
        trace = np.einsum("hiin->hn", hermitian).real
        numbers = coordinates(hermitian)
    else:
        trace = hermitian.sum(axis=1)
        numbers = hermitian[:, physics.sizes]
    return np.concatenate([trace[:, None], numbers], axis=1)


def _next_levels(marks: IntArray, ends: IntArray) -> IntArray:
    """Return the level of the run that each history decides on next, or −1 if it has ended."""
    first = marks[:, _NEXT]
    room = np.maximum(ends - first, 0)
    # A run is no longer than the lowest set bit of its first step.
    longest = np.where(first > 0, np.minimum(first & -first, room), room)
    free_level = np.frexp(longest)[1] - 1
    return np.where(marks[:, _LEVEL] == _FREE, free_level, marks[:, _LEVEL] - 1)


def _pass_or_accept(
    physics: Physics, steps: _Steps, histories: _HalvedHistories, ends: IntArray, coin: Coin
) -> _HalvedHistories:
    """Let each history pass its next run of steps, and accept within it, and thin them."""
    kraus, effects, marks = histories
    level = _next_levels(marks, ends)
    before = np.moveaxis(kraus, 0, -2)
    lost = product(steps.loss(marks[:, _NEXT], level), before, steps.diagonal)
    after = before - lost
    # K†K − (RK)†RK is the Hermitian part of (K − RK)†(K + RK).
    if steps.diagonal:
        taken = lost * (before + after)
    else:
        taken = product(lost.conj().swapaxes(0, 1), before + after, diagonal=False)
        taken = (taken + taken.conj().swapaxes(0, 1)) / 2
    accepting = _coordinates(physics, np.moveaxis(taken, -2, 0))
    both = np.concatenate([effects - accepting, accepting])

    possible = both[:, 0] > _ROUNDING * np.tile(effects[:, 0], (2, 1))
    weights = both[:, 0] * possible
    inverse = possible / np.where(possible, weights, 1)
    kept, weights = thin(both[:, 1:] * inverse[:, None], weights, coin)
    growth = weights * np.take_along_axis(inverse, kept, axis=0)

    passed = marks.copy()
    passed[:, _NEXT] += np.where(level < 0, 0, 1 << np.maximum(level, 0))
    # One that must accept and has passed the first half of its run must do so in the second.
    passed[:, _LEVEL] = np.where(marks[:, _LEVEL] == _FREE, _FREE, level)
    bound = marks.copy()
    bound[:, _LEVEL] = level
    marks = pick(np.concatenate([passed, bound]), kept)
    marks[:, _NEXT] = np.where(weights > 0, marks[:, _NEXT], ends)
    marks[:, _LEVEL] = np.where(weights > 0, marks[:, _LEVEL], _FREE)

    kraus = pick(np.concatenate([np.moveaxis(after, -2, 0), kraus]), kept)
    kraus *= np.expand_dims(np.sqrt(growth), tuple(range(1, kraus.ndim - 1)))
    return _HalvedHistories(kraus, pick(both, kept) * growth[:, None], marks)


def _emit(steps: _Steps, histories: _HalvedHistories, acceptances: Acceptances) -> None:
    """Let the histories that have found their step accept it, in place."""
    kraus, _, marks = histories
    history, line = np.nonzero(marks[:, _LEVEL] == 0)
    if not len(line):
        return
    found = marks[history, _NEXT, line]
    before = np.moveaxis(kraus[history, ..., line], 0, -1)
    after = product(steps.emission(found), before, steps.diagonal)
    kraus[history, ..., line] = np.moveaxis(after, -1, 0)
    marks[history, _NEXT, line] = found + steps.candidates.jumps(found)
    marks[history, _LEVEL, line] = _FREE
    marks[history, _LINK, line] = acceptances.add(marks[history, _LINK, line], found)

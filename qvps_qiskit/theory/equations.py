"""Generating functions of the shower, solved without sampling.

E(y, u) is the operator whose expectation in a line's state is the mean of uⁿ times a projector on
its final flavour, B(y, u) is the mean of uⁿ for a boson, and F is the sum of E over projectors:

    dE/dy = ∫dz P_χχ/8π² [u · G E(y₁) G · B(y₂) − ½{G², E(y)}]
    dB/dy = ∫dz P_χA/8π² [u · tr(G F(y₁) G F(y₂)) − tr G² · B(y)]

y₁ and y₂ are the heights at which the daughters restart. At y = 0, E is the projector and B = 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, dagger, squared
from qvps_qiskit.model.kernels import EMISSION, PAIR_CREATION, restart
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.grid import GridSchedule

_ORDER = 64


@dataclass(frozen=True, eq=False)
class Solution:
    """``line[u, flavor]`` is E in the mass basis and ``boson[u]`` is B, at the top."""

    line: Amplitudes
    boson: Amplitudes


class _MassBasis:
    """Operators ``[..., u, projector, d, d]``. Without interference only diagonals survive."""

    def __init__(self, physics: Physics) -> None:
        identity = np.eye(physics.flavors)
        self.projectors = identity[:, None] * identity[..., None]
        self._mask = 1.0 if physics.interference else identity

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        """Return Σ_z weights[z, u] · K_z operators[z] K_z, for Hermitian K_z in the mass basis."""
        right = (operators.reshape(len(k), -1, k.shape[-1]) @ k).reshape(operators.shape)
        right *= weights[..., None, None, None]
        return self._mask * np.tensordot(right, k, axes=([0, 3], [0, 2])).swapaxes(-1, -2)

    def internal(self, matrices: Amplitudes) -> Amplitudes:
        """Take matrices from the mass basis to that of the operators."""
        return matrices

    def external(self, operators: Amplitudes) -> Amplitudes:
        """Return E for each final flavour, in the mass basis."""
        return operators

    def survive(self, matrix: Amplitudes) -> Amplitudes:
        return self._mask * matrix


class _GaugeBasis(_MassBasis):
    """A fixed gauge basis: entry (a, b) of every projector is multiplied by the same number."""

    def __init__(self, frame: Amplitudes) -> None:
        self._frame = frame
        self.projectors = np.ones((1, *frame.shape))

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        values = np.diagonal(self.internal(k), axis1=1, axis2=2).real
        both = (values[:, :, None] * values[:, None, :])[:, None, None]
        return np.einsum("zu,zumab->umab", weights, both * operators)

    def internal(self, matrices: Amplitudes) -> Amplitudes:
        return dagger(self._frame) @ matrices @ self._frame

    def external(self, operators: Amplitudes) -> Amplitudes:
        projectors = self._frame.conj()[:, :, None] * self._frame[:, None, :]
        return self._frame @ (operators * projectors) @ dagger(self._frame)

    def survive(self, matrix: Amplitudes) -> Amplitudes:
        return self.internal(matrix)


class _Tables:
    """E, F and B on a uniform grid of heights, filled from threshold upwards."""

    def __init__(self, physics: Physics, u: Amplitudes, intervals: int) -> None:
        self.physics, self.u, self.width = physics, u, physics.top / intervals
        self.algebra = _MassBasis(physics)
        self._summed: Amplitudes | float = 1.0
        if physics.interference and physics.frame is not None:
            self.algebra, self._summed = _GaugeBasis(physics.frame), np.eye(physics.flavors)
        start = self.algebra.projectors
        self.line = np.zeros((intervals + 2, len(u), *start.shape), dtype=complex) + start
        self.boson = np.ones((intervals + 2, len(u)), dtype=complex)

    def at(self, table: Amplitudes, y: FloatArray) -> Amplitudes:
        position = y / self.width
        cell = position.astype(np.intp)
        fraction = (position - cell).reshape(-1, *(1,) * (table.ndim - 1))
        low = table[cell]
        return low + fraction * (table[cell + 1] - low)

    def pair_gain(
        self, y: float, z: FloatArray, weights: FloatArray, first: Amplitudes, second: Amplitudes
    ) -> tuple[Amplitudes, float]:
        """Return the two terms of dB/dy, given E for the daughters: the source, and tr G²."""
        g = self.physics.coupling(PAIR_CREATION.log_scale(np.array(y), z))
        rates = weights * squared(g).sum(axis=(1, 2))
        state = self.algebra.internal(g @ g if self.physics.pair_state == "paper" else g)
        norm = squared(state).sum(axis=(1, 2))
        left, right = (state[:, None] @ (e.sum(axis=2) * self._summed) for e in (first, second))
        share = np.divide(rates, norm, out=np.zeros_like(rates), where=norm > 0)
        return self.u * np.einsum("z,zuab,zuba->u", share, left, right), float(rates.sum())

    def solution(self, node: int) -> Solution:
        return Solution(self.algebra.external(self.line[node]), self.boson[node])


def _slopes(tables: _Tables, node: int) -> tuple[Amplitudes, Amplitudes]:
    y, algebra = np.array(node * tables.width), tables.algebra
    z, emit = EMISSION.quadrature(y, _ORDER)
    g = tables.physics.coupling(EMISSION.log_scale(y, z))
    first = tables.at(tables.line, restart(y, z))
    weights = emit[:, None] * tables.u * tables.at(tables.boson, restart(y, 1 - z))
    decay = algebra.survive(np.einsum("z,zij->ij", emit, g @ g))
    line = tables.line[node]
    line_slope = algebra.sandwich(g, first, weights) - (decay @ line + line @ decay) / 2
    # The nodes in z are symmetric, so the second daughter's E is the first's in reverse.
    create = PAIR_CREATION.quadrature(y, _ORDER)[1]
    gain, loss = tables.pair_gain(float(y), z, create, first, first[::-1])
    return line_slope, gain - loss * tables.boson[node]


def _heun(physics: Physics, u: Amplitudes, intervals: int) -> Solution:
    tables = _Tables(physics, u, intervals)
    both = (tables.line, tables.boson)
    for node in range(intervals):
        before = _slopes(tables, node)
        for table, slope in zip(both, before, strict=True):
            table[node + 1] = table[node] + tables.width * slope
        for table, old, new in zip(both, before, _slopes(tables, node + 1), strict=True):
            table[node + 1] += tables.width * (new - old) / 2
    return tables.solution(intervals)


def intervals_for(physics: Physics) -> int:
    """Return how finely `solve` cuts the range: an interval holds little of any exponent."""
    y = np.linspace(0, physics.top, 33)
    z, weights = EMISSION.quadrature(y, 24)
    emit = (weights * physics.largest(EMISSION.log_scale(y[:, None], z))).sum(axis=1)
    fastest = max(emit.max(), physics.pair_creation.rate(y).max())
    return math.ceil(physics.top * max(8, 5 * fastest)) + 8


def solve(physics: Physics, u: Amplitudes) -> Solution:
    """Solve the equations by Heun's method at two step sizes, extrapolated to zero."""
    intervals = intervals_for(physics)
    coarse, fine = _heun(physics, u, intervals), _heun(physics, u, 2 * intervals)
    return Solution((4 * fine.line - coarse.line) / 3, (4 * fine.boson - coarse.boson) / 3)


def solve_on_grid(schedule: GridSchedule, u: Amplitudes) -> Solution:
    """Return what the grid schedule gives on average: its own steps, with continuous bosons."""
    physics, width = schedule.physics, schedule.width
    tables = _Tables(physics, u, schedule.steps)
    for node in range(schedule.steps):
        y = np.array((node + 0.5) * width)
        z, create = PAIR_CREATION.quadrature(y, _ORDER)
        below: IntArray = schedule.steps_below(restart(y, z))
        first = tables.line[below]
        gain, loss = tables.pair_gain(float(y), z, create, first, first[::-1])
        decay = loss * width
        mean = -math.expm1(-decay) / decay if decay else 1.0
        tables.boson[node + 1] = math.exp(-decay) * tables.boson[node] + width * mean * gain

        emit = width * EMISSION.quadrature(y, _ORDER)[1]
        g = physics.coupling(EMISSION.log_scale(y, z))
        weights = emit[:, None] * u * tables.at(tables.boson, restart(y, 1 - z))
        scale = width * EMISSION.weight(y, z)
        values, vectors = np.linalg.eigh(g)
        keep = (vectors * np.sqrt(1 - scale[:, None] * values**2)[:, None]) @ dagger(vectors)
        same = np.broadcast_to(tables.line[node], first.shape)
        chance = np.broadcast_to((emit / scale / (emit / scale).sum())[:, None], weights.shape)
        emitted = tables.algebra.sandwich(g, first, weights)
        tables.line[node + 1] = emitted + tables.algebra.sandwich(keep, same, chance)
    return tables.solution(schedule.steps)

"""Generating functions of the shower, solved without sampling.

E(y, u) is the operator whose expectation in a line's state is the mean of uⁿ times a projector on
its final flavour, B(y, u) is the mean of uⁿ for a boson, and F is the sum of E over projectors:

    dE/dy = ∫dz P_χχ/8π² [u · G E(y₁) G · B(y₂) − ½{G², E(y)}]
    dB/dy = ∫dz P_χA/8π² [u · tr(G F(y₁) G F(y₂)) − tr G² · B(y)]

y₁ and y₂ are the heights at which the daughters restart. At y = 0, E is the projector and B = 1.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, dagger, squared
from qvps_qiskit.model.kernels import Kernel, restart
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.grid import GridSchedule

_ORDER = 64
# A rate that starts at a threshold has a kink there, which only finer steps resolve.
_FINER_WITH_MASSES = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """``line[height, u, flavor]`` is E in the mass basis and ``boson[height, u]`` is B."""

    line: Amplitudes
    boson: Amplitudes


class _MassBasis:
    """Operators ``[..., u, projector, d, d]``."""

    def __init__(self, physics: Physics) -> None:
        identity = np.eye(physics.flavors)
        self.projectors = identity[:, None] * identity[..., None]
        self._physics = physics

    def coupling(self, log_scale: FloatArray) -> Amplitudes:
        """Return G for each z, in the form that the other methods take."""
        return self._physics.coupling(log_scale)

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        """Return Σ_z weights[z, u] · K_z operators[z] K_z, for Hermitian K_z."""
        right = (operators.reshape(len(k), -1, k.shape[-1]) @ k).reshape(operators.shape)
        right *= weights[..., None, None, None]
        return np.tensordot(right, k, axes=([0, 3], [0, 2])).swapaxes(-1, -2)

    def loss(self, g: Amplitudes, weights: FloatArray, line: Amplitudes) -> Amplitudes:
        """Return Σ_z weights[z] · ½{G², E}."""
        decay = np.einsum("z,zij->ij", weights, g @ g)
        return (decay @ line + line @ decay) / 2

    def rejection(self, g: Amplitudes, scale: FloatArray) -> Amplitudes:
        """Return √(1 − scale G²)."""
        values, vectors = np.linalg.eigh(g)
        return (vectors * np.sqrt(1 - scale[:, None] * values**2)[:, None]) @ dagger(vectors)

    def pair(self, g: Amplitudes, lines: Amplitudes) -> tuple[Amplitudes, FloatArray, FloatArray]:
        """Return tr(S F S F) for a pair's state S, and the traces of S² and of G².

        The nodes in z are symmetric, so the second daughter's F is the first's in reverse.
        """
        state, summed = g @ g if self._physics.pair_state == "paper" else g, lines.sum(axis=2)
        both = np.einsum("zuab,zuba->zu", state[:, None] @ summed, state[:, None] @ summed[::-1])
        return both, squared(state).sum(axis=(1, 2)), squared(g).sum(axis=(1, 2))

    def external(self, operators: Amplitudes) -> Amplitudes:
        """Return E for each final flavour, in the mass basis."""
        return operators


class _GaugeBasis(_MassBasis):
    """A fixed gauge basis: entry (a, b) of every projector is multiplied by the same number.

    That number depends on the couplings of a and b alone, so equal ones share their equations.
    """

    def __init__(self, physics: Physics, frame: Amplitudes) -> None:
        self._physics, self._frame = physics, frame
        values = physics.gauge(physics.log_scales[::64])[0]
        same = (
            np.abs(values[:, :, None] - values[:, None]).max(axis=0) <= 1e-12 * np.abs(values).max()
        )
        chosen, self._kind, self._copies = np.unique(
            same.argmax(axis=0), return_inverse=True, return_counts=True
        )
        self._columns = frame[:, chosen].conj()[:, None] * frame[:, chosen]
        self.projectors = np.ones((1, len(chosen), len(chosen)))

    def coupling(self, log_scale: FloatArray) -> Amplitudes:
        return np.tensordot(self._physics.coupling(log_scale), self._columns, axes=2).real

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        both = (k[:, :, None] * k[:, None, :])[:, None, None]
        return np.einsum("zu,zumab->umab", weights, both * operators)

    def loss(self, g: Amplitudes, weights: FloatArray, line: Amplitudes) -> Amplitudes:
        decay = weights @ g**2
        return line * (decay[:, None] + decay) / 2

    def rejection(self, g: Amplitudes, scale: FloatArray) -> Amplitudes:
        return np.sqrt(1 - scale[:, None] * g**2)

    def pair(self, g: Amplitudes, lines: Amplitudes) -> tuple[Amplitudes, FloatArray, FloatArray]:
        shares = self._copies * g ** (4 if self._physics.pair_state == "paper" else 2)
        summed = np.diagonal(lines[:, :, 0], axis1=2, axis2=3)
        return (
            np.einsum("za,zua->zu", shares, summed * summed[::-1]),
            shares.sum(axis=1),
            g**2 @ self._copies,
        )

    def external(self, operators: Amplitudes) -> Amplitudes:
        projectors = self._frame.conj()[:, :, None] * self._frame[:, None, :]
        full = operators[..., self._kind[:, None], self._kind]
        return self._frame @ (full * projectors) @ dagger(self._frame)


class _Diagonal(_MassBasis):
    """No interference: operators are their diagonals, ``[..., u, projector, d]``."""

    def __init__(self, physics: Physics) -> None:
        self._physics, self.projectors = physics, np.eye(physics.flavors)

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        return np.tensordot(operators * weights[..., None, None], squared(k), axes=([0, 3], [0, 2]))

    def loss(self, g: Amplitudes, weights: FloatArray, line: Amplitudes) -> Amplitudes:
        return line * (weights @ squared(g).sum(axis=2))

    def pair(self, g: Amplitudes, lines: Amplitudes) -> tuple[Amplitudes, FloatArray, FloatArray]:
        shares = squared(g @ g if self._physics.pair_state == "paper" else g)
        both = (((summed := lines.sum(axis=2)) @ shares) * summed[::-1]).sum(axis=2)
        return both, shares.sum(axis=(1, 2)), squared(g).sum(axis=(1, 2))

    def external(self, operators: Amplitudes) -> Amplitudes:
        return operators[..., None] * self.projectors


def _algebra(physics: Physics) -> _MassBasis:
    if not physics.interference:
        return _Diagonal(physics)
    return _MassBasis(physics) if physics.frame is None else _GaugeBasis(physics, physics.frame)


def entries_for(physics: Physics) -> int:
    """Return how many numbers the operators of one height and one u take."""
    return _algebra(physics).projectors.size


class _Tables:
    """E, F and B on a uniform grid of heights, filled from the bottom upwards."""

    def __init__(self, physics: Physics, u: Amplitudes, intervals: int) -> None:
        self.kernels, self.u, self.width = physics.kernels, u, physics.top / intervals
        self.algebra = _algebra(physics)
        start = self.algebra.projectors
        self.line = np.zeros((intervals + 2, len(u), *start.shape), dtype=complex) + start
        self.boson = np.ones((intervals + 2, len(u)), dtype=complex)
        # Heun's method comes to each node twice.
        self.nodes = lru_cache(maxsize=2)(self._nodes)

    def _nodes(self, kernel: Kernel, y: float) -> tuple[FloatArray, FloatArray, Amplitudes]:
        """Return the nodes in z, their weights, and G there."""
        z, weights = kernel.quadrature(np.array(y), _ORDER)
        return z, weights, self.algebra.coupling(kernel.log_scale(np.array(y), z))

    def at(self, table: Amplitudes, y: FloatArray) -> Amplitudes:
        position = y / self.width
        cell = position.astype(np.intp)
        fraction = (position - cell).reshape(-1, *(1,) * (table.ndim - 1))
        low = table[cell]
        return low + fraction * (table[cell + 1] - low)

    def pair_gain(
        self, weights: FloatArray, g: Amplitudes, lines: Amplitudes
    ) -> tuple[Amplitudes, float]:
        """Return the two terms of dB/dy, given E for the first daughter: the source, and tr G²."""
        both, norm, trace = self.algebra.pair(g, lines)
        share = np.divide(weights * trace, norm, out=np.zeros_like(norm), where=norm > 0)
        return self.u * (share @ both), float(weights @ trace)


def _slopes(tables: _Tables, node: int) -> tuple[Amplitudes, Amplitudes]:
    y, algebra = np.array(node * tables.width), tables.algebra
    z, emit, g = tables.nodes(tables.kernels.emission, float(y))
    first = tables.at(tables.line, restart(y, z))
    weights = emit[:, None] * tables.u * tables.at(tables.boson, restart(y, 1 - z))
    line_slope = algebra.sandwich(g, first, weights) - algebra.loss(g, emit, tables.line[node])
    share, create, g = tables.nodes(tables.kernels.pair_creation, float(y))
    first = first if np.array_equal(share, z) else tables.at(tables.line, restart(y, share))
    gain, loss = tables.pair_gain(create, g, first)
    return line_slope, gain - loss * tables.boson[node]


def _heun(physics: Physics, u: Amplitudes, intervals: int) -> _Tables:
    tables = _Tables(physics, u, intervals)
    both = (tables.line, tables.boson)
    for node in range(intervals):
        before = _slopes(tables, node)
        for table, slope in zip(both, before, strict=True):
            table[node + 1] = table[node] + tables.width * slope
        for table, old, new in zip(both, before, _slopes(tables, node + 1), strict=True):
            table[node + 1] += tables.width * (new - old) / 2
    return tables


def intervals_for(physics: Physics) -> int:
    """Return how finely `solve` cuts the range: an interval holds little of any exponent."""
    y, kernel = np.linspace(0, physics.top, 33), physics.kernels.emission
    z, weights = kernel.quadrature(y, 24)
    emit = (weights * physics.largest(kernel.log_scale(y[:, None], z))).sum(axis=1)
    fastest = max(emit.max(), physics.pair_creation.rate(y).max())
    return math.ceil(physics.top * max(8 * _FINER_WITH_MASSES**kernel.massive, 5 * fastest)) + 8


def solve(physics: Physics, u: Amplitudes, *, everywhere: bool = False) -> Solution:
    """Solve the equations by Heun's method at two step sizes, extrapolated to zero.

    The solution is for the top alone, or ``everywhere``: for even heights from 0 to the top.
    """
    intervals = intervals_for(physics)
    coarse, fine = _heun(physics, u, intervals), _heun(physics, u, 2 * intervals)
    nodes = np.arange(0 if everywhere else intervals, intervals + 1)
    line = coarse.algebra.external((4 * fine.line[2 * nodes] - coarse.line[nodes]) / 3)
    return Solution(line, (4 * fine.boson[2 * nodes] - coarse.boson[nodes]) / 3)


def solve_on_grid(schedule: GridSchedule, u: Amplitudes) -> Solution:
    """Return what the grid schedule gives on average: its own steps, with continuous bosons."""
    tables, width = _Tables(schedule.physics, u, schedule.steps), schedule.width
    algebra, kernels = tables.algebra, tables.kernels
    for node in range(schedule.steps):
        y = np.array((node + 0.5) * width)
        z, create, g = tables.nodes(kernels.pair_creation, float(y))
        gain, loss = tables.pair_gain(create, g, tables.line[schedule.steps_below(restart(y, z))])
        decay = loss * width
        mean = -math.expm1(-decay) / decay if decay else 1.0
        tables.boson[node + 1] = math.exp(-decay) * tables.boson[node] + width * mean * gain

        z, emit, g = tables.nodes(kernels.emission, float(y))
        if not emit.all():
            continue  # Below the threshold E stays as it began.
        first = tables.line[schedule.steps_below(restart(y, z))]
        weights = width * emit[:, None] * u * tables.at(tables.boson, restart(y, 1 - z))
        scale = width * kernels.emission.weight(y, z)
        same = np.broadcast_to(tables.line[node], first.shape)
        chance = np.broadcast_to((emit / scale / (emit / scale).sum())[:, None], weights.shape)
        rejected = algebra.sandwich(algebra.rejection(g, scale), same, chance)
        tables.line[node + 1] = algebra.sandwich(g, first, weights) + rejected
    return Solution(algebra.external(tables.line[-2:-1]), tables.boson[-2:-1])

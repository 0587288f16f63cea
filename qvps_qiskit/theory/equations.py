"""Generating functions of the shower, solved without sampling.

E(y, u) is the operator whose expectation in a line's state is the mean of uⁿ times a projector on
its final flavour. F is the sum of E over the projectors, and each kind of boson has a B(y, u), its
mean of uⁿ. Every row of the table of splittings adds one term to the equation of its parent:

    a fermion emits          dE/dy = ∫dz P/8π² [u · G E(y₁) G · B(y₂) − ½{G², E(y)}]
    a boson makes a pair     dB/dy = ∫dz P/8π² [u · tr(G F(y₁) G F(y₂)) − tr G² · B(y)]
    a boson makes two        dB/dy = ∫dz P/8π² tr G² [u · B(y₁) B(y₂) − B(y)]

y₁ and y₂ are the heights at which the daughters restart. At y = 0, E is the projector and B = 1.

n counts either the splittings with a gluon or the others. A row that it leaves out has 1 for u.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.mixing import Mixing
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import FERMION
from qvps_qiskit.model.splittings import Splitting
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.theory.algebras import MassBasis, algebra_of

_ORDER = 64
# Nodes in z that mirror one another this closely give both daughters the same heights.
_SYMMETRIC = 1e-7
# A rate that starts at a threshold has a kink there, which only finer steps resolve.
_FINER_WITH_THRESHOLDS = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """``line[height, u, flavor]`` is E in the mass basis. ``bosons`` has each B[height, u]."""

    line: Amplitudes
    bosons: dict[int, Amplitudes]


def entries_for(physics: Physics) -> int:
    """Return how many numbers the operators of one height and one u take."""
    return algebra_of(physics).projectors.size


def _coarseness(physics: Physics) -> int:
    """Return by how much fewer nodes will do. Many gluons and no photon give a smooth table."""
    return 1 if any(row.samples.any() for row in physics.splittings if not row.colored) else 2


class _Nodes(NamedTuple):
    """The integral over z of one splitting at one height: its nodes, its weights, and G there."""

    z: FloatArray
    weights: FloatArray
    g: Amplitudes


class _Tables:
    """E and each B on a uniform grid of heights, filled from the bottom upwards.

    Attributes:
        values: The table of each kind of parton, as ``[height, u, ...]``.
    """

    def __init__(self, physics: Physics, u: Amplitudes, intervals: int, colored: bool) -> None:
        self.physics = physics
        self.u = u
        self._u_of = {row: u if row.colored == colored else 1 for row in physics.splittings}
        self.width = physics.top / intervals
        coupled = [splitting for splitting in physics.splittings if splitting.samples.any()]
        #: The splittings of each kind of parton that can happen at all.
        self.rows = {
            kind: [splitting for splitting in coupled if splitting.parent == kind]
            for kind in (FERMION, *physics.bosons)
        }
        self._order = _ORDER // _coarseness(physics)
        self.algebra = algebra_of(physics)
        shape = (intervals + 2, len(u))
        start = self.algebra.projectors
        self.values = {FERMION: np.zeros(shape + start.shape, dtype=complex) + start}
        self.values |= {boson: np.ones(shape, dtype=complex) for boson in physics.bosons}
        # Heun's method comes to each height twice.
        self.nodes = lru_cache(maxsize=len(physics.splittings))(self._nodes)

    def _nodes(self, splitting: Splitting, y: float) -> _Nodes:
        z, weights = splitting.quadrature(np.array(y), self._order)
        return _Nodes(z, weights, self.algebra.coupling(splitting.operator(np.array(y), z)))

    def at(self, kind: int, y: FloatArray) -> Amplitudes:
        """Interpolate the table of one kind of parton."""
        table = self.values[kind]
        position = y / self.width
        cell = position.astype(np.intp)
        fraction = (position - cell).reshape(-1, *(1,) * (table.ndim - 1))
        low = table[cell]
        return low + fraction * (table[cell + 1] - low)

    def emission_gain(
        self, splitting: Splitting, y: float, line_at: Callable[[FloatArray], Amplitudes]
    ) -> Amplitudes:
        """Return the first term of dE/dy. ``line_at`` gives E at the heights of the daughters."""
        z, weights, g = self.nodes(splitting, y)
        boson = self.at(splitting.daughters[1], restart(np.array(y), 1 - z))
        line = line_at(restart(np.array(y), z))
        return self.algebra.sandwich(g, line, weights[:, None] * self._u_of[splitting] * boson)

    def boson_terms(
        self, boson: int, y: float, line_at: Callable[[FloatArray], Amplitudes]
    ) -> tuple[Amplitudes, float]:
        """Return the two terms of dB/dy: the gain, and the rate that multiplies B."""
        gain = np.zeros(len(self.u), dtype=complex)
        loss = 0.0
        for splitting in self.rows[boson]:
            z, weights, g = self.nodes(splitting, y)
            rates = weights * self.algebra.trace(g)
            loss += float(rates.sum())
            if splitting.makes_pair:
                first = self.algebra.summed(line_at(restart(np.array(y), z)))
                if np.abs(z / (1 - z[::-1]) - 1).max() < _SYMMETRIC:
                    second = first[::-1]
                else:
                    second = self.algebra.summed(line_at(restart(np.array(y), 1 - z)))
                daughters, norm = self.algebra.pair(g, first, second)
                rates = np.divide(rates, norm, out=np.zeros_like(norm), where=norm > 0)
            else:
                first = self.at(splitting.daughters[0], restart(np.array(y), z))
                daughters = first * self.at(splitting.daughters[1], restart(np.array(y), 1 - z))
            gain += self._u_of[splitting] * (rates @ daughters)
        return gain, loss


class _TrapezoidTables(_Tables):
    """Tables whose rates are taken at the nodes, and summed by the trapezoid rule.

    A rate rises from its threshold like a square root, which leaves an error that extrapolation
    does not remove. The second node above the threshold is weighted so as to cancel it.
    """

    def _nodes(self, splitting: Splitting, y: float) -> _Nodes:
        nodes = super()._nodes(splitting, y)
        distance = (y - splitting.kernel.threshold) / self.width
        if not splitting.kernel.has_threshold or not 1 < distance <= 2:
            return nodes
        roots = np.sqrt(distance - 1 + np.arange(4096))
        excess = roots.sum() - roots[-1] / 2 - 2 / 3 * roots[-1] ** 3
        return nodes._replace(weights=nodes.weights * (1 - excess / roots[1]))


def _slopes(tables: _Tables, node: int) -> dict[int, Amplitudes]:
    """Return the derivative of each table at one height."""
    y = node * tables.width
    interpolated: dict[bytes, Amplitudes] = {}

    def line_at(heights: FloatArray) -> Amplitudes:
        # Without masses, all splittings have the same nodes in z.
        key = heights.tobytes()
        if key not in interpolated:
            interpolated[key] = tables.at(FERMION, heights)
        return interpolated[key]

    line = tables.values[FERMION][node]
    slopes = {FERMION: np.zeros_like(line)}
    for splitting in tables.rows[FERMION]:
        _, weights, g = tables.nodes(splitting, y)
        slopes[FERMION] += tables.emission_gain(splitting, y, line_at)
        slopes[FERMION] -= tables.algebra.loss(g, weights, line)
    for boson in tables.physics.bosons:
        gain, loss = tables.boson_terms(boson, y, line_at)
        slopes[boson] = gain - loss * tables.values[boson][node]
    return slopes


def _heun(physics: Physics, u: Amplitudes, intervals: int, colored: bool) -> _Tables:
    tables = _TrapezoidTables(physics, u, intervals, colored)
    for node in range(intervals):
        before = _slopes(tables, node)
        for kind, table in tables.values.items():
            table[node + 1] = table[node] + tables.width * before[kind]
        after = _slopes(tables, node + 1)
        for kind, table in tables.values.items():
            table[node + 1] += tables.width * (after[kind] - before[kind]) / 2
    return tables


def intervals_for(physics: Physics) -> int:
    """Return how finely `solve` cuts the range: an interval holds little of any exponent."""
    y = np.linspace(0, physics.top, 33)
    rates = {kind: np.zeros_like(y) for kind in (FERMION, *physics.bosons)}
    for splitting in physics.splittings:
        z, weights = splitting.quadrature(y, 24 if splitting.parent == FERMION else 48)
        rates[splitting.parent] += (weights * splitting.strongest(y[:, None], z)).sum(axis=1)
    fastest = max(rate.max() for rate in rates.values())
    has_threshold = any(part.kernel.has_threshold for part in physics.parts)
    least = 8 * _FINER_WITH_THRESHOLDS if has_threshold else 8
    return math.ceil(physics.top * max(least, 5 * fastest) / _coarseness(physics)) + 8


def _nothing_to_count(physics: Physics, colored: bool) -> bool:
    """Tell whether n is always 0, and every flavour stays what it is."""
    counted = [row for row in physics.splittings if row.colored == colored]
    return physics.mixing is Mixing.NONE and not any(row.samples.any() for row in counted)


def _unchanged(physics: Physics, heights: int, values: int) -> Solution:
    projectors = MassBasis(physics).projectors
    line = np.broadcast_to(projectors, (heights, values, *projectors.shape))
    return Solution(line, dict.fromkeys(physics.bosons, np.ones((heights, values))))


def solve(
    physics: Physics, u: Amplitudes, *, everywhere: bool = False, colored: bool = False
) -> Solution:
    """Solve the equations by Heun's method at two step sizes, extrapolated to zero.

    The solution is for the top alone, or ``everywhere``: for even heights from 0 to the top.
    With ``colored``, n counts the splittings with a gluon.
    """
    intervals = intervals_for(physics)
    if _nothing_to_count(physics, colored):
        return _unchanged(physics, intervals + 1 if everywhere else 1, len(u))
    coarse = _heun(physics, u, intervals, colored)
    fine = _heun(physics, u, 2 * intervals, colored)
    nodes = np.arange(0 if everywhere else intervals, intervals + 1)

    def extrapolated(kind: int) -> Amplitudes:
        return (4 * fine.values[kind][2 * nodes] - coarse.values[kind][nodes]) / 3

    bosons = {boson: extrapolated(boson) for boson in physics.bosons}
    return Solution(coarse.algebra.external(extrapolated(FERMION)), bosons)


def solve_on_grid(schedule: GridSchedule, u: Amplitudes, *, colored: bool = False) -> Solution:
    """Return what the grid schedule gives on average: its own steps, with continuous bosons."""
    physics = schedule.physics
    if _nothing_to_count(physics, colored):
        return _unchanged(physics, 1, len(u))
    tables = _Tables(physics, u, schedule.steps, colored)
    line = tables.values[FERMION]

    def line_at(heights: FloatArray) -> Amplitudes:
        return line[schedule.steps_below(heights)]

    # A boson's daughter that is a boson can restart within the step, which takes a second pass.
    cascades = len(physics.emissions) + len(physics.pair_creations) < len(physics.splittings)
    for node in range(schedule.steps):
        for boson in physics.bosons:
            tables.values[boson][node + 1] = tables.values[boson][node]
        for boson in physics.bosons * (2 if cascades else 1):
            _cross_with_boson(tables, boson, node, line_at)
        line[node + 1] = sum(
            _mean_step(tables, splitting, node, chance, line_at)
            for splitting, chance in zip(
                physics.emissions, schedule.row_chances[:, node], strict=True
            )
            if chance > 0
        )
    bosons = {boson: tables.values[boson][-2:-1] for boson in physics.bosons}
    return Solution(tables.algebra.external(line[-2:-1]), bosons)


def _cross_with_boson(
    tables: _Tables, boson: int, node: int, line_at: Callable[[FloatArray], Amplitudes]
) -> None:
    """Take B across one interval, with the rates of its middle."""
    gain, loss = tables.boson_terms(boson, (node + 0.5) * tables.width, line_at)
    decay = loss * tables.width
    mean_survival = -math.expm1(-decay) / decay if decay else 1.0
    table = tables.values[boson]
    table[node + 1] = math.exp(-decay) * table[node] + tables.width * mean_survival * gain


def _mean_step(
    tables: _Tables,
    splitting: Splitting,
    node: int,
    chance: float,
    line_at: Callable[[FloatArray], Amplitudes],
) -> Amplitudes:
    """Return the part of E above a step that comes from trying one splitting, with this chance."""
    y = (node + 0.5) * tables.width
    z, weights, g = tables.nodes(splitting, y)
    below = tables.values[FERMION][node]
    if not weights.any():
        return chance * below  # The step lies below the threshold.
    accepted = tables.width * tables.emission_gain(splitting, y, line_at)
    scale = tables.width * splitting.kernel.weight(np.array(y), z) / chance
    density = weights / scale
    z_chances = np.broadcast_to(
        (chance * density / density.sum())[:, None], (len(z), len(tables.u))
    )
    unchanged = np.broadcast_to(below, (len(z), *below.shape))
    rejection = tables.algebra.rejection(g, scale)
    return accepted + tables.algebra.sandwich(rejection, unchanged, z_chances)

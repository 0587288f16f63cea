"""Fermion lines without steps, for three kinds of model.

All count a line's progress in the exponent S of `Physics.emission`, whose rate is the sum over
flavours and so an overestimate for any state.

``shower`` evolves ``amplitudes[flavor, rest, row]`` from the heights y and measures the flavour.
It updates ``tips`` to each line's last node, and its result is that of a `LineEvolution`.
"""

import math

import numpy as np
from numpy.random import Generator

from qvps_qiskit.base.arrays import (
    Amplitudes,
    FloatArray,
    IntArray,
    Lookup,
    choose,
    dagger,
    squared,
)
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import measure
from qvps_qiskit.model.sudakov import integrate_over_heights


class FactorisedLines:
    """G(μ²) = f(μ²) G₀: draw a gauge flavour, shower it, and keep the other flavours' amplitudes.

    A history of n emissions, live for an exponent s in all, multiplies gauge flavour q by
    gⁿ exp(−g² s/2), where g is its charge.
    """

    def __init__(self, physics: Physics) -> None:
        assert physics.frame is not None
        assert physics.charges is not None
        self._table, self._frame, self._charges = physics.emission, physics.frame, physics.charges
        # A charge of zero gets a rate so small that it never emits, and stays finite in logarithms.
        self._rates = np.maximum(self._charges**2, 1e-200)

    def shower(
        self, forest: Forest, tips: IntArray, y: FloatArray, amplitudes: Amplitudes, rng: Generator
    ) -> tuple[IntArray, Amplitudes]:
        table, size = self._table, len(tips)
        amplitudes = np.tensordot(dagger(self._frame), amplitudes, axes=1)
        drawn = choose(squared(amplitudes).sum(axis=1), rng.random(size))
        rows, wait, left = np.arange(size), (1 / self._rates).take(drawn), table.exponent(y)
        live, emissions = left.copy(), np.zeros(size, dtype=np.intp)
        nodes, count = tips, 0
        while True:
            left = left - wait * rng.standard_exponential(len(rows))
            (going,) = np.nonzero(left > 0)
            if not len(going):
                break
            rows, wait, left = rows.take(going), wait.take(going), left.take(going)
            y = table.height(left)
            z = table.draw_z(y, rng.random(len(rows)))
            tips[rows] = nodes = forest.emit(nodes.take(going), y, z)
            emissions[rows] = count = count + 1
            reopened = table.exponent(restart(y, z))
            live[rows] += reopened - left
            left = reopened

        rates = self._rates[:, None]
        logarithm = 0.5 * np.log(rates) * emissions - 0.5 * rates * live
        # Scaling by the drawn flavour's factor keeps long histories from underflowing.
        own = logarithm.ravel().take(drawn * size + np.arange(size))
        factors = np.exp(np.minimum(logarithm - own, 300))
        if (self._charges < 0).any():
            factors[self._charges < 0] *= 1 - 2 * (emissions & 1)
        amplitudes = np.tensordot(self._frame, amplitudes * factors[:, None], axes=1)
        return measure(amplitudes, rng.random(size))


class MatrixLines:
    """Any G(μ²): carry the state between candidates with the ordered no-emission matrix.

    The state at a candidate is then known exactly, so a rejection does not act on it.
    """

    _BLOCK = 4.0

    def __init__(self, physics: Physics) -> None:
        """Tabulate W(S), the no-emission matrix down to the floor of the block that S lies in.

        Going from S to S′ is then W(S′)⁻¹ W(S). Blocks keep that inverse well conditioned.
        """
        self._physics, table, size = physics, physics.emission, physics.flavors
        total = float(table.exponent(np.array([physics.top]))[0]) or 1.0
        self._blocks = max(4, math.ceil(total / self._BLOCK))
        self._span = total / self._blocks
        self._cells = int(np.clip(2**20 // (self._blocks * size**2), 32, 512))
        heights = table.height(np.linspace(0, total, self._blocks * self._cells + 1))
        cells = np.concatenate(
            [
                integrate_over_heights(self._decay, heights[start : start + 129])
                for start in range(0, len(heights) - 1, 128)
            ]
        )
        values, vectors = np.linalg.eigh(cells.reshape(self._blocks, self._cells, size, size))
        steps = (vectors * np.exp(-values / 2)[..., None, :]) @ dagger(vectors)
        ordered = np.empty((self._blocks, self._cells + 1, size, size), dtype=steps.dtype)
        ordered[:, 0] = np.eye(size)
        for cell in range(self._cells):
            ordered[:, cell + 1] = ordered[:, cell] @ steps[:, cell]
        ordered = ordered.reshape(-1, size, size)
        self._down = Lookup(len(ordered) - 1, ordered)
        self._up = Lookup(len(ordered) - 1, np.linalg.inv(ordered))

    def _decay(self, y: FloatArray) -> Amplitudes:
        z, weights = self._physics.kernels.emission.quadrature(y, 32)
        g = self._physics.coupling(self._physics.kernels.emission.log_scale(y[:, None], z))
        return np.einsum("nz,nzij->nij", weights, g @ g)

    def shower(
        self, forest: Forest, tips: IntArray, y: FloatArray, amplitudes: Amplitudes, rng: Generator
    ) -> tuple[IntArray, Amplitudes]:
        table = self._physics.emission
        states = np.moveaxis(amplitudes, -1, 0)
        states = np.broadcast_to(states, (len(tips), *states.shape[1:])).astype(complex)
        left = table.exponent(y) / self._span
        while len(rows := np.flatnonzero(left > 0)):
            start = left[rows]
            block = np.minimum(np.ceil(start) - 1, self._blocks - 1)
            stop = np.maximum(start - rng.standard_exponential(len(rows)) / self._span, block)
            # A block has one node more than it has cells.
            down, up = self._down(start * self._cells + block), self._up(stop * self._cells + block)
            state = up @ (down @ states[rows])
            states[rows] = state / np.sqrt(squared(state).sum(axis=(1, 2), keepdims=True))
            left[rows] = stop

            rows = rows[stop > block]
            y = table.height(left[rows] * self._span)
            z = table.draw_z(y, rng.random(len(rows)))
            g = self._physics.coupling(self._physics.kernels.emission.log_scale(y, z))
            state = g @ states[rows]
            trace = squared(g).sum(axis=(1, 2))
            emits = rng.random(len(rows)) * trace < squared(state).sum(axis=(1, 2))
            rows, y, z = rows[emits], y[emits], z[emits]
            states[rows] = state[emits]
            tips[rows] = forest.emit(tips[rows], y, z)
            left[rows] = table.exponent(restart(y, z)) / self._span
        return measure(np.moveaxis(states, 0, -1), rng.random(len(tips)))


class ConventionalLines:
    """No interference: a line always has a mass flavour, and goes j → i at a rate ∝ |G_ij|²."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics

    def shower(
        self, forest: Forest, tips: IntArray, y: FloatArray, amplitudes: Amplitudes, rng: Generator
    ) -> tuple[IntArray, Amplitudes]:
        table = self._physics.emission
        flavors, rest = measure(amplitudes, rng.random(len(tips)))
        left = table.exponent(y) - rng.standard_exponential(len(tips))
        while len(rows := np.flatnonzero(left > 0)):
            y = table.height(left[rows])
            z = table.draw_z(y, rng.random(len(rows)))
            strengths = squared(
                self._physics.coupling(self._physics.kernels.emission.log_scale(y, z))
            )
            column = strengths[np.arange(len(rows)), :, flavors[rows]]
            emits = rng.random(len(rows)) * strengths.sum(axis=(1, 2)) < column.sum(axis=1)
            emitting, y, z = rows[emits], y[emits], z[emits]
            flavors[emitting] = choose(column[emits].T, rng.random(len(y)))
            tips[emitting] = forest.emit(tips[emitting], y, z)
            left[emitting] = table.exponent(restart(y, z))
            left[rows] -= rng.standard_exponential(len(rows))
        return flavors, rest

"""Fermion lines without steps, for four kinds of model.

All count a line's progress in the fermion's Sudakov exponent S, whose rate is the sum over
flavours and so an overestimate for any state.

``shower`` evolves ``amplitudes[flavor, rest, line]`` from the heights y and measures the flavour.
It updates ``tips`` to each line's last node, and its result is that of a `LineEvolution`.
"""

import math

import numpy as np
from numpy.random import Generator

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, choose, dagger, squared
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.no_emission import NoEmission, total_exponent
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import FERMION
from qvps_qiskit.model.splittings import Rows, Splitting
from qvps_qiskit.model.states import measure
from qvps_qiskit.model.sudakov import Sudakov

# The largest exponent in a block of the no-emission table.
_BLOCK = 4.0


class FactorizedLines:
    """G(μ²) = f(μ²) G₀: draw a gauge flavour, shower it, and keep the other flavours' amplitudes.

    A history of n emissions, live for an exponent s in all, multiplies gauge flavour q by
    gⁿ exp(−g² s/2), where g is its eigenvalue. Emissions that are blind to flavour count in
    neither n nor s, but they take away the heights that they jump over.
    """

    def __init__(self, physics: Physics) -> None:
        assert physics.gauge_basis is not None
        assert physics.factorized is not None
        self._physics = physics
        self._model = physics.factorized
        self._table = self._model.flavored_table
        self._gauge_basis = physics.gauge_basis
        self._eigenvalues = self._model.eigenvalues
        # An eigenvalue of 0 gets a rate too small ever to emit, which stays finite in logarithms.
        self._rates = np.maximum(self._eigenvalues**2, 1e-200)

    def shower(
        self, forest: Forest, tips: IntArray, y: FloatArray, amplitudes: Amplitudes, rng: Generator
    ) -> tuple[IntArray, Amplitudes]:
        amplitudes = np.tensordot(dagger(self._gauge_basis), amplitudes, axes=1)
        drawn = choose(squared(amplitudes).sum(axis=1), rng.random(len(tips)))
        emit = self._emit_both_kinds if self._model.blind else self._emit
        emissions, live = emit(forest, tips, y, drawn, rng)
        factors = self._factors(emissions, live, drawn)
        amplitudes = np.tensordot(self._gauge_basis, amplitudes * factors[:, None], axes=1)
        return measure(amplitudes, rng.random(len(tips)))

    def _emit(
        self, forest: Forest, tips: IntArray, y: FloatArray, flavor: IntArray, rng: Generator
    ) -> tuple[IntArray, FloatArray]:
        """Shower lines of one gauge flavour each. Return their n and their s."""
        table = self._table
        lines = np.arange(len(tips))
        nodes = tips
        mean_wait = (1 / self._rates).take(flavor)
        left = table.exponent(y)
        live = left.copy()
        emissions = np.zeros(len(tips), dtype=np.intp)
        count = 0
        while True:
            left = left - mean_wait * rng.standard_exponential(len(lines))
            going = np.flatnonzero(left > 0)
            if not len(going):
                return emissions, live
            lines = lines.take(going)
            mean_wait = mean_wait.take(going)
            left = left.take(going)
            y = table.height(left)
            row, z = table.draw(y, rng.random(len(lines)))
            nodes = forest.emit(table.rows, row, nodes.take(going), y, z)
            tips[lines] = nodes
            count += 1
            emissions[lines] = count
            reopened = table.exponent(restart(y, z))
            live[lines] += reopened - left
            left = reopened

    def _emit_both_kinds(
        self, forest: Forest, tips: IntArray, y: FloatArray, flavor: IntArray, rng: Generator
    ) -> tuple[IntArray, FloatArray]:
        """Do the same where blind emissions compete. The higher of the two candidates wins."""
        tables = (self._table, self._model.blind_table)
        lines = np.arange(len(tips))
        live = np.zeros(len(tips))
        emissions = np.zeros(len(tips), dtype=np.intp)
        while len(lines):
            flavored_wait = rng.standard_exponential(len(y)) / self._rates[flavor[lines]]
            flavored_y = self._table.next_height(y, flavored_wait)
            blind_wait = rng.standard_exponential(len(y)) * self._physics.flavors
            blind_y = self._model.blind_table.next_height(y, blind_wait)
            stop = np.maximum(flavored_y, blind_y)
            live[lines] += self._table.exponent(y) - self._table.exponent(stop)
            is_flavored = flavored_y > blind_y
            emissions[lines] += is_flavored
            y = np.zeros(len(lines))
            for table, wins in zip(tables, (is_flavored, ~is_flavored & (stop > 0)), strict=True):
                row, z = table.draw(stop[wins], rng.random(np.count_nonzero(wins)))
                tips[lines[wins]] = forest.emit(table.rows, row, tips[lines[wins]], stop[wins], z)
                y[wins] = restart(stop[wins], z)
            lines = lines[y > 0]
            y = y[y > 0]
        return emissions, live

    def _factors(self, emissions: IntArray, live: FloatArray, drawn: IntArray) -> FloatArray:
        """Return ``[gauge flavor, line]``, over the drawn flavour's so that none underflows."""
        rates = self._rates[:, None]
        logarithm = 0.5 * np.log(rates) * emissions - 0.5 * rates * live
        own = logarithm.ravel().take(drawn * len(drawn) + np.arange(len(drawn)))
        factors = np.exp(np.minimum(logarithm - own, 300))
        if (self._eigenvalues < 0).any():
            factors[self._eigenvalues < 0] *= 1 - 2 * (emissions % 2)
        return factors


class DiagonalLines:
    """No emission changes a mass flavour: measure it first, and shower it with its own table."""

    def __init__(self, physics: Physics) -> None:
        self._emissions = physics.emissions
        self._tables: list[Sudakov] = []
        self._table_of = np.zeros(physics.flavors, dtype=np.intp)
        # Flavours with the same masses and couplings share a table.
        known: dict[tuple[object, ...], int] = {}
        for flavor in range(physics.flavors):
            rows = [splitting.of_flavor(flavor) for splitting in physics.emissions]
            key = tuple((row.kernel, np.abs(row.samples).tobytes()) for row in rows)
            if key not in known:
                known[key] = len(self._tables)
                numbered = dict(zip(physics.emissions.numbers.tolist(), rows, strict=True))
                coupled = {number: row for number, row in numbered.items() if row.samples.any()}
                self._tables.append(Sudakov(Rows(coupled or numbered), physics.top))
            self._table_of[flavor] = known[key]

    def shower(
        self, forest: Forest, tips: IntArray, y: FloatArray, amplitudes: Amplitudes, rng: Generator
    ) -> tuple[IntArray, Amplitudes]:
        flavors, rest = measure(amplitudes, rng.random(len(tips)))
        table_of_line = self._table_of.take(flavors)
        for number, table in enumerate(self._tables):
            lines = np.flatnonzero(table_of_line == number)
            heights = y.take(lines)
            while len(lines):
                heights = table.next_height(heights, rng.standard_exponential(len(lines)))
                lines = lines[heights > 0]
                heights = heights[heights > 0]
                row, z = table.draw(heights, rng.random(len(lines)))
                tips[lines] = forest.emit(self._emissions, row, tips[lines], heights, z)
                heights = restart(heights, z)
        return flavors, rest


class MatrixLines:
    """Any G(μ²): carry the state between candidates with the ordered no-emission matrix.

    The state at a candidate is then known exactly, so a rejection does not act on it.
    """

    def __init__(self, physics: Physics) -> None:
        self._table = physics.sudakov(FERMION)
        blocks = math.ceil(total_exponent(physics) / _BLOCK)
        cells = int(np.clip(2**20 // (blocks * physics.flavors**2), 32, max(512, 2048 // blocks)))
        self._waiting = NoEmission(physics, blocks, cells)

    def shower(
        self, forest: Forest, tips: IntArray, y: FloatArray, amplitudes: Amplitudes, rng: Generator
    ) -> tuple[IntArray, Amplitudes]:
        table = self._table
        waiting = self._waiting
        ends = np.zeros((*amplitudes.shape[:2], len(tips)), dtype=complex) + amplitudes
        lines = np.flatnonzero(waiting.position(y) > 0)
        position = waiting.position(y.take(lines))
        states = np.broadcast_to(amplitudes, ends.shape).take(lines, axis=-1)
        while len(lines):
            # Go down to the next candidate, or to the floor of the block if that comes first.
            block = np.minimum(np.ceil(position) - 1, waiting.blocks - 1)
            states = _applied(waiting.matrix(position, block), states)
            position -= rng.standard_exponential(len(lines)) / waiting.span
            np.maximum(position, block, out=position)
            states = _applied(waiting.inverse(position, block), states)
            states /= np.sqrt(squared(states).sum(axis=(0, 1)))

            tried = np.flatnonzero(position > block)
            y = table.height(position.take(tried) * waiting.span)
            row, z = table.draw(y, rng.random(len(tried)))
            g = table.rows.evaluate(Splitting.operator, row, y, z)
            emitted = _applied(g, states.take(tried, axis=-1))
            trace = np.einsum("nij->n", squared(g))
            emits = np.flatnonzero(
                rng.random(len(tried)) * trace < squared(emitted).sum(axis=(0, 1))
            )

            at = tried.take(emits)
            y = y.take(emits)
            z = z.take(emits)
            states = states.astype(emitted.dtype, copy=False)
            states[..., at] = emitted.take(emits, axis=-1)
            tips[lines[at]] = forest.emit(table.rows, row.take(emits), tips[lines[at]], y, z)
            position[at] = waiting.position(restart(y, z))

            done = np.flatnonzero(position <= 0)
            ends[..., lines.take(done)] = states.take(done, axis=-1)
            going = np.flatnonzero(position > 0)
            lines = lines.take(going)
            position = position.take(going)
            states = states.take(going, axis=-1)
        return measure(ends, rng.random(len(tips)))


def _applied(matrices: Amplitudes, states: Amplitudes) -> Amplitudes:
    """Multiply ``states[flavor, rest, line]`` by ``matrices[line]``."""
    # With the lines innermost, this is several times as fast as a stack of small products.
    return np.einsum("ijn,jrn->irn", np.moveaxis(matrices, 0, -1).copy(), states)


class ConventionalLines:
    """No interference: a line always has a mass flavour, and goes j → i at a rate ∝ |G_ij|²."""

    def __init__(self, physics: Physics) -> None:
        self._table = physics.sudakov(FERMION)

    def shower(
        self, forest: Forest, tips: IntArray, y: FloatArray, amplitudes: Amplitudes, rng: Generator
    ) -> tuple[IntArray, Amplitudes]:
        table = self._table
        flavors, rest = measure(amplitudes, rng.random(len(tips)))
        left = table.exponent(y) - rng.standard_exponential(len(tips))
        while (left > 0).any():
            lines = np.flatnonzero(left > 0)
            y = table.height(left[lines])
            row, z = table.draw(y, rng.random(len(lines)))
            strengths = squared(table.rows.evaluate(Splitting.operator, row, y, z))
            column = strengths[np.arange(len(lines)), :, flavors[lines]]
            emits = rng.random(len(lines)) * strengths.sum(axis=(1, 2)) < column.sum(axis=1)

            emitting = lines[emits]
            flavors[emitting] = choose(column[emits].T, rng.random(len(emitting)))
            tips[emitting] = forest.emit(table.rows, row[emits], tips[emitting], y[emits], z[emits])
            left[emitting] = table.exponent(restart(y[emits], z[emits]))
            left[lines] -= rng.standard_exponential(len(lines))
        return flavors, rest

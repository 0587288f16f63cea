"""The operators with which single steps of a grid accept and reject, in the form `halving` uses."""

from functools import lru_cache

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, dagger
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.splittings import Splitting
from qvps_qiskit.schedules.grid import Candidates

# G is taken at the nearest of so many scales. They include those of a tabulated coupling.
_NODES = 4097
# Below this acceptance, a few products of matrices are quicker than finding their eigenvectors.
_SMALL_ACCEPTANCE = 0.1
_SERIES_ERROR = 1e-14


class TabulatedSteps:
    """The eigenvalues and eigenvectors of every G with which a fermion emits, in one table."""

    def __init__(self, physics: Physics) -> None:
        self._emissions = physics.emissions
        operators = [
            splitting.coupling(
                np.geomspace(splitting.log_scales[0], splitting.log_scales[-1], _NODES)
            )
            for splitting in self._emissions
        ]
        values, vectors = physics.diagonalize(np.concatenate(operators))
        self._values = values.T.copy()
        self._vectors = None if vectors is None else np.moveaxis(vectors, 0, -1).copy()

    def loss(self, candidates: Candidates, steps: slice) -> Amplitudes:
        """Return 1 − R for single steps."""
        nodes = self._nodes(candidates, steps)
        acceptance = candidates.weight[steps] * self._values.take(nodes, axis=-1) ** 2
        candidates.grid.check(acceptance.max())
        return self._matrices(nodes, _loss_of(acceptance))

    def emission(self, candidates: Candidates, steps: IntArray) -> Amplitudes:
        """Return the operators with which steps accept."""
        nodes = self._nodes(candidates, steps)
        return self._matrices(nodes, np.sqrt(candidates.weight[steps]) * self._values[:, nodes])

    def _nodes(self, candidates: Candidates, steps: IntArray | slice) -> IntArray:
        """Return the places of some steps in the table."""
        row = candidates.row[steps]
        nodes = self._emissions.evaluate(_nearest, row, candidates.y[steps], candidates.z[steps])
        return nodes + _NODES * np.searchsorted(self._emissions.numbers, row)

    def _matrices(self, nodes: IntArray, values: FloatArray) -> Amplitudes:
        """Return the matrices that have the gauge bases of ``nodes``, and these eigenvalues."""
        if self._vectors is None:
            return values
        vectors = self._vectors.take(nodes, axis=-1)
        return product(vectors * values, vectors.conj().swapaxes(0, 1), diagonal=False)


class ComputedSteps:
    """The same for operators that depend on q̃² and z apart, which no such table holds."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics

    def loss(self, candidates: Candidates, steps: slice) -> Amplitudes:
        """Return 1 − R for single steps."""
        emission = self.emission(candidates, steps)
        if self._physics.gauge_basis is not None:
            candidates.grid.check(np.abs(emission).max() ** 2)
            return _loss_of(emission**2)
        acceptance = product(emission, emission, diagonal=False)
        trace = np.einsum("iin->n", acceptance).real
        large = trace > _SMALL_ACCEPTANCE
        loss = _loss_by_series(acceptance * ~large, trace[~large].max(initial=0))
        if large.any():
            values, vectors = np.linalg.eigh(np.moveaxis(acceptance[..., large], -1, 0))
            candidates.grid.check(values.max())
            exact = (vectors * _loss_of(values)[:, None]) @ dagger(vectors)
            loss[..., large] = np.moveaxis(exact, 0, -1)
        return loss

    def emission(self, candidates: Candidates, steps: IntArray | slice) -> Amplitudes:
        """Return the operators with which steps accept."""
        physics = self._physics
        operators = physics.emissions.evaluate(
            Splitting.operator, candidates.row[steps], candidates.y[steps], candidates.z[steps]
        )
        if physics.gauge_basis is not None:
            operators = physics.diagonalize(operators)[0]
        return np.multiply(
            np.moveaxis(operators, 0, -1), candidates.weight[steps] ** 0.5, order="C"
        )


@lru_cache(maxsize=2)
def step_operators(physics: Physics) -> TabulatedSteps | ComputedSteps:
    """Return the quickest that serves a model."""
    if any(splitting.entries for splitting in physics.emissions):
        return ComputedSteps(physics)
    return TabulatedSteps(physics)


def _loss_of(acceptance: FloatArray) -> FloatArray:
    """Return 1 − √(1 − x), without cancellation."""
    return acceptance / (1 + np.sqrt(1 - acceptance))


def _loss_by_series(acceptance: Amplitudes, largest: float) -> Amplitudes:
    """Return the same for matrices with eigenvalues up to ``largest``, by solving 2L = x + L²."""
    loss = acceptance / 2
    error = largest**2
    while error > _SERIES_ERROR:
        loss = (acceptance + product(loss, loss, diagonal=False)) / 2
        error *= 1 - (1 - largest) ** 0.5
    return loss


def _nearest(splitting: Splitting, y: FloatArray, z: FloatArray) -> IntArray:
    low, high = np.log(splitting.log_scales[[0, -1]])
    place = (np.log(splitting.kernel.log_scale(y, z)) - low) * ((_NODES - 1) / (high - low))
    return np.clip(place + 0.5, 0, _NODES - 1).astype(np.intp)


def product(left: Amplitudes, right: Amplitudes, diagonal: bool) -> Amplitudes:
    """Multiply matrices whose flavour axes come first."""
    if diagonal:
        return left * right
    total = left[:, 0, None] * right[0]
    for inner in range(1, len(right)):
        total += left[:, inner, None] * right[inner]
    return total

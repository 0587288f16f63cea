"""A fermion line between two heights and across an emission, for three kinds of model.

Lines are followed backwards, as ``vectors[line, flavor]``. A vector starts as the line's final
flavour, and ends as the amplitude for its whole history from each flavour in which it may have
begun.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, Lookup, dagger, squared
from qvps_qiskit.model.mixing import Mixing
from qvps_qiskit.model.no_emission import NoEmission, total_exponent
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.splittings import Rows, Splitting
from qvps_qiskit.model.sudakov import integrate_over_heights

#: Gives a splitting's g² at (y, z): one number, or one for each flavour along a new last axis.
Strength = Callable[[Splitting, FloatArray, FloatArray], FloatArray]
_INTEGRATED_CELLS = 512
_CELLS_AT_A_TIME = 128
_CELLS = 8192
# A matrix that spans this exponent loses four digits when it is inverted.
_BLOCK = 18.0
#: A sum that is below this share of its terms is taken to be zero, with an error of rounding.
ROUNDING = 1e-12


def without_rounding(values: Amplitudes, scale: FloatArray | float) -> Amplitudes:
    """Return sums whose terms had the size ``scale``, with an exact 0 for those that cancel."""
    return np.where(np.abs(values) > ROUNDING * scale, values, 0)


class _Integral:
    """∫ dy dz (P/8π²) g² of one splitting, up from its threshold.

    Its cells are even in the root of the height above the threshold, in which it is smooth.
    """

    def __init__(self, splitting: Splitting, strength: Strength) -> None:
        # Every run imports this module, and few need the splines, which are slow to import.
        from scipy.interpolate import CubicSpline

        self._floor = splitting.kernel.threshold
        self._span = max(splitting.top - self._floor, 1e-9)

        def rate(root: FloatArray) -> FloatArray:
            y = self._floor + self._span * root * root
            z, weights = splitting.quadrature(y, 48)
            weights *= 2 * self._span * root[:, None]
            return np.einsum("nz,nz...->n...", weights, strength(splitting, y[:, None], z))

        roots = np.linspace(0, 1, _INTEGRATED_CELLS + 1)
        pieces = [
            integrate_over_heights(rate, roots[start : start + _CELLS_AT_A_TIME + 1])
            for start in range(0, _INTEGRATED_CELLS, _CELLS_AT_A_TIME)
        ]
        sums = np.concatenate([np.zeros_like(pieces[0][:1]), *pieces]).cumsum(axis=0)
        self._lookup = Lookup(1.0, CubicSpline(roots, sums)(np.linspace(0, 1, _CELLS + 1)))

    def __call__(self, y: FloatArray) -> FloatArray:
        return self._lookup(np.sqrt(np.maximum(y - self._floor, 0) / self._span))


class Exponent:
    """The Sudakov exponent of some splittings, each with the given ``strength``."""

    def __init__(self, rows: Rows, strength: Strength) -> None:
        self._integrals = [_Integral(splitting, strength) for splitting in rows]

    def between(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """Return the exponent from one height to another."""
        first, *others = (integral(high) - integral(low) for integral in self._integrals)
        return sum(others, start=first)


class Propagator(ABC):
    """Takes vectors up a line.

    Attributes:
        coherent: Whether vectors hold amplitudes, or else probabilities.
    """

    coherent = True

    def __init__(self, physics: Physics) -> None:
        self._physics = physics

    def begin(self, flavors: IntArray) -> Amplitudes:
        """Return the vectors of lines that ended in these mass flavours."""
        return np.eye(self._physics.flavors).take(flavors, axis=0)

    @abstractmethod
    def wait(self, vectors: Amplitudes, low: FloatArray, high: FloatArray) -> Amplitudes:
        """Take vectors up from one height to another, without an emission."""

    @abstractmethod
    def emit(self, vectors: Amplitudes, g: Amplitudes) -> Amplitudes:
        """Take vectors across emissions with the operators ``g``."""

    def finish(self, vectors: Amplitudes) -> Amplitudes:
        """Return vectors in the mass basis."""
        return vectors


def _times(vectors: Amplitudes, matrices: Amplitudes) -> Amplitudes:
    return np.einsum("ni,nij->nj", vectors, matrices)


class MatrixPropagator(Propagator):
    """Any G(μ²): ordered products of matrices."""

    def __init__(self, physics: Physics) -> None:
        super().__init__(physics)
        blocks = math.ceil(total_exponent(physics) / _BLOCK)
        cells = int(np.clip(2**19 // physics.flavors**2, 2048, _CELLS // 2))
        self._table = NoEmission(physics, blocks, math.ceil(cells / blocks), lowest_pieces=32)

    def wait(self, vectors: Amplitudes, low: FloatArray, high: FloatArray) -> Amplitudes:
        table = self._table
        bottom = table.position(low)
        top = table.position(high)
        for block in range(table.blocks):
            vectors = _times(vectors, table.inverse(np.clip(bottom, block, block + 1), block))
            vectors = _times(vectors, table.matrix(np.clip(top, block, block + 1), block))
        return without_rounding(vectors, np.linalg.norm(vectors, axis=1, keepdims=True))

    def emit(self, vectors: Amplitudes, g: Amplitudes) -> Amplitudes:
        return _times(vectors, g)


class GaugePropagator(Propagator):
    """A fixed gauge basis, in which every matrix is diagonal."""

    def __init__(self, physics: Physics) -> None:
        super().__init__(physics)
        assert physics.gauge_basis is not None
        # Along a line, a gauge flavour that only rounding has put there could outgrow the others.
        self._gauge_basis = without_rounding(physics.gauge_basis, 1.0)
        self._projectors = self._gauge_basis.conj()[:, None, :] * self._gauge_basis[None, :, :]
        self._exponent = Exponent(physics.emissions, self._half_rates)

    def _half_rates(self, splitting: Splitting, y: FloatArray, z: FloatArray) -> FloatArray:
        """An amplitude decays half as fast as a probability."""
        return self._physics.diagonalize(splitting.operator(y, z))[0] ** 2 / 2

    def begin(self, flavors: IntArray) -> Amplitudes:
        return self._gauge_basis.take(flavors, axis=0)

    def wait(self, vectors: Amplitudes, low: FloatArray, high: FloatArray) -> Amplitudes:
        return vectors * np.exp(-self._exponent.between(low, high))

    def emit(self, vectors: Amplitudes, g: Amplitudes) -> Amplitudes:
        eigenvalues = np.tensordot(g, self._projectors, axes=2).real
        terms = np.tensordot(np.abs(g), np.abs(self._projectors), axes=2)
        return vectors * without_rounding(eigenvalues, terms)

    def finish(self, vectors: Amplitudes) -> Amplitudes:
        return vectors @ dagger(self._gauge_basis)


class ConventionalPropagator(Propagator):
    """No interference, or one path alone: a sum of |G_ij|² over the paths of mass flavours."""

    coherent = False

    def __init__(self, physics: Physics) -> None:
        super().__init__(physics)
        self._exponent = Exponent(physics.emissions, self._rates)

    @staticmethod
    def _rates(splitting: Splitting, y: FloatArray, z: FloatArray) -> FloatArray:
        return squared(splitting.operator(y, z)).sum(axis=-1)

    def wait(self, vectors: Amplitudes, low: FloatArray, high: FloatArray) -> Amplitudes:
        return vectors * np.exp(-self._exponent.between(low, high))

    def emit(self, vectors: Amplitudes, g: Amplitudes) -> Amplitudes:
        return _times(vectors, squared(g))


_PROPAGATORS: dict[Mixing, type[Propagator]] = {
    Mixing.NONE: ConventionalPropagator,
    Mixing.INCOHERENT: ConventionalPropagator,
    Mixing.FACTORIZED: GaugePropagator,
    Mixing.FIXED_BASIS: GaugePropagator,
    Mixing.TURNING_BASIS: MatrixPropagator,
}


def propagator_of(physics: Physics) -> Propagator:
    """Return the quickest that serves a model."""
    return _PROPAGATORS[physics.mixing](physics)

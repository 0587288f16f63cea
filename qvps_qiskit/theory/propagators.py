"""A fermion line between two heights and across an emission, for three kinds of model.

Lines are followed backwards, as ``rows[line, flavor]``. A row starts as the line's final flavour,
and ends as the amplitude for its whole history from each flavour in which it may have begun.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, Lookup, dagger, squared
from qvps_qiskit.model.kernels import Kernel
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.sudakov import integrate_over_heights

_INTEGRATED_CELLS = 512
_CELLS = 8192
# A matrix that spans this exponent loses four digits when it is inverted.
_BLOCK = 18.0


class Exponent:
    """∫ dy dz (P/8π²) strength, up from the threshold, where ``strength`` may give matrices.

    Its cells are even in the root of the height above the threshold, in which it is smooth.
    """

    def __init__(
        self,
        kernel: Kernel,
        strength: Callable[[FloatArray], Amplitudes],
        top: float,
        cells: int = _CELLS,
    ) -> None:
        # Every run imports this module, and few need the splines, which are slow to import.
        from scipy.interpolate import CubicSpline

        self._floor, self._cells = kernel.threshold, cells
        self._span = max(top - self._floor, 1e-9)

        def rate(root: FloatArray) -> Amplitudes:
            z, weights = kernel.quadrature(y := self._floor + self._span * root * root, 48)
            weights *= 2 * self._span * root[:, None]
            return np.einsum("nz,nz...->n...", weights, strength(kernel.log_scale(y[:, None], z)))

        roots = np.linspace(0, 1, _INTEGRATED_CELLS + 1)
        pieces = (roots[start : start + 129] for start in range(0, _INTEGRATED_CELLS, 128))
        sums = np.concatenate([integrate_over_heights(rate, some) for some in pieces]).cumsum(0)
        spline = CubicSpline(roots, np.concatenate([0 * sums[:1], sums]))
        self.nodes: Amplitudes = spline(np.linspace(0, 1, cells + 1))
        self._lookup = Lookup(cells, self.nodes)

    def position(self, y: FloatArray) -> FloatArray:
        """Return where heights lie, in cells."""
        return np.sqrt(np.maximum(y - self._floor, 0) * (self._cells**2 / self._span))

    def between(self, low: FloatArray, high: FloatArray) -> Amplitudes:
        """Return the integral from one height to another."""
        return self._lookup(self.position(high)) - self._lookup(self.position(low))


class Propagator:
    """Any G(μ²): ordered products of matrices.

    Attributes:
        coherent: Whether rows hold amplitudes, or else probabilities.
    """

    coherent = True

    def __init__(self, physics: Physics) -> None:
        """Tabulate the no-emission matrix from each node down to the floor of its block."""
        self._physics, size = physics, physics.flavors
        cells = int(np.clip(2**19 // size**2, 2048, _CELLS))

        def strength(log_scale: FloatArray) -> Amplitudes:
            return (g := physics.coupling(log_scale)) @ g

        self._exponent = Exponent(physics.kernels.emission, strength, physics.top, cells)
        values, vectors = np.linalg.eigh(np.diff(self._exponent.nodes, axis=0))
        steps = (vectors * np.exp(-values / 2)[:, None]) @ dagger(vectors)
        edges = np.flatnonzero(np.diff(values[:, -1].cumsum() // _BLOCK)) + 1
        self._blocks = []
        for low, high in pairwise([0, *edges, cells]):
            down, reach = np.concatenate([np.eye(size)[None], steps[low:high]]), 1
            while reach < len(down):
                down[reach:], reach = down[:-reach] @ down[reach:], 2 * reach
            tables = Lookup(high - low, np.linalg.inv(down)), Lookup(high - low, down)
            self._blocks.append((low, high, *tables))

    def begin(self, flavors: IntArray) -> Amplitudes:
        """Return the rows of lines that ended in these mass flavours."""
        return np.eye(self._physics.flavors).take(flavors, axis=0)

    def wait(self, rows: Amplitudes, low: FloatArray, high: FloatArray) -> Amplitudes:
        """Take rows up from one height to another, without an emission."""
        ends = self._exponent.position(low), self._exponent.position(high)
        for first, last, *tables in self._blocks:
            for table, end in zip(tables, ends, strict=True):
                rows = np.einsum("ni,nij->nj", rows, table(np.clip(end, first, last) - first))
        return rows

    def emit(self, rows: Amplitudes, log_scale: FloatArray) -> Amplitudes:
        """Take rows across an emission."""
        return np.einsum("ni,nij->nj", rows, self._physics.coupling(log_scale))

    def finish(self, rows: Amplitudes) -> Amplitudes:
        """Return rows in the mass basis."""
        return rows


class GaugePropagator(Propagator):
    """A fixed gauge basis, in which every matrix is diagonal."""

    def __init__(self, physics: Physics) -> None:
        assert physics.frame is not None
        self._physics, self._frame = physics, physics.frame
        self._exponent = Exponent(
            physics.kernels.emission, lambda at: physics.gauge(at)[0] ** 2 / 2, physics.top
        )

    def begin(self, flavors: IntArray) -> Amplitudes:
        return self._frame.take(flavors, axis=0)

    def wait(self, rows: Amplitudes, low: FloatArray, high: FloatArray) -> Amplitudes:
        return rows * np.exp(-self._exponent.between(low, high))

    def emit(self, rows: Amplitudes, log_scale: FloatArray) -> Amplitudes:
        return rows * self._physics.gauge(log_scale)[0]

    def finish(self, rows: Amplitudes) -> Amplitudes:
        return rows @ dagger(self._frame)


class ConventionalPropagator(Propagator):
    """No interference: a sum of |G_ij|² over the paths of mass flavours."""

    coherent = False

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._exponent = Exponent(
            physics.kernels.emission, lambda at: squared(physics.coupling(at)).sum(-1), physics.top
        )

    def wait(self, rows: Amplitudes, low: FloatArray, high: FloatArray) -> Amplitudes:
        return rows * np.exp(-self._exponent.between(low, high))

    def emit(self, rows: Amplitudes, log_scale: FloatArray) -> Amplitudes:
        return np.einsum("ni,nij->nj", rows, squared(self._physics.coupling(log_scale)))


def propagator_of(physics: Physics) -> Propagator:
    """Return the quickest that serves a model."""
    if not physics.interference:
        return ConventionalPropagator(physics)
    return Propagator(physics) if physics.frame is None else GaugePropagator(physics)

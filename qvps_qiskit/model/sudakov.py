"""Tables from which splittings are drawn without rejection."""

from collections.abc import Callable

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, Lookup
from qvps_qiskit.model.kernels import Kernel

_ROWS = 257
_COLUMNS = 1025
_EXPONENT_NODES = 8193


def integrate_over_heights(
    rate: Callable[[FloatArray], FloatArray], heights: FloatArray
) -> FloatArray:
    """Return the integral of ``rate`` over each interval of ``heights``, by two-point Gauss."""
    widths = np.diff(heights)
    offset = widths / np.sqrt(12)
    middle = heights[:-1] + widths / 2
    both = rate(middle - offset) + rate(middle + offset)
    return both * (widths / 2).reshape((-1,) + (1,) * (both.ndim - 1))


class Sudakov:
    """The exponent S(y) of one kernel's Sudakov factor, its inverse, and z at a given height.

    ``strength`` gives the squared coupling at ln(μ²/Λ²). The tables begin at the threshold, from
    which S grows about as the square, so they hold its square root, which is nearly linear.
    """

    def __init__(
        self, kernel: Kernel, strength: Callable[[FloatArray], FloatArray], top: float
    ) -> None:
        self._kernel = kernel
        self._strength = strength
        self._floor = kernel.threshold
        self._top = top = max(top - self._floor, min(top, 1e-9))
        heights = self._floor + np.linspace(0, top, _EXPONENT_NODES)
        pieces = integrate_over_heights(self.rate, heights)
        root = np.sqrt(np.concatenate([[0], np.cumsum(pieces)]))
        self._root = Lookup(top, root)
        reach = root[-1] or 1.0
        self._height = Lookup(reach, np.interp(np.linspace(0, reach, len(root)), root, heights))
        self._quantiles = self._tabulate_z().ravel()

    def rate(self, y: FloatArray) -> FloatArray:
        """Return dS/dy."""
        z, weights = self._kernel.quadrature(y, 48)
        return (weights * self._strength(self._kernel.log_scale(y[..., None], z))).sum(axis=-1)

    def exponent(self, y: FloatArray) -> FloatArray:
        """Return S(y): a parton at height y never splits with probability exp(−S)."""
        root = self._root(self._above(y))
        return root * root

    def height(self, exponent: FloatArray) -> FloatArray:
        """Return the y at which S(y) equals ``exponent``."""
        return self._height(np.sqrt(exponent))

    def draw_z(self, y: FloatArray, uniform: FloatArray) -> FloatArray:
        """Turn uniform numbers into z that follow the true rate at height y."""
        across, along = self._above(y) * ((_ROWS - 1) / self._top), uniform * (_COLUMNS - 1)
        row, column = across.astype(np.intp), along.astype(np.intp)
        across -= row
        along -= column
        cell = row * _COLUMNS + column
        table = self._quantiles
        below, above = table.take(cell), table[_COLUMNS:].take(cell)
        below += along * (table[1:].take(cell) - below)
        above += along * (table[_COLUMNS + 1 :].take(cell) - above)
        return self._kernel.draw(y, below + across * (above - below))

    def _above(self, y: FloatArray) -> FloatArray:
        return np.maximum(y - self._floor, 0) if self._floor else y

    def _tabulate_z(self) -> FloatArray:
        """Return quantiles of z, as those of the overestimate, in which they are nearly linear."""
        y = self._floor + np.maximum(np.linspace(0, self._top, _ROWS), 1e-6)
        kernel = self._kernel
        z, _ = kernel.spread_z(y, np.linspace(-1, 1, _COLUMNS))
        area = kernel.primitive(z)
        area = (area - area[:, :1]) / np.maximum(area[:, -1:] - area[:, :1], 1e-300)
        ratio = kernel.function(y[:, None], z) / kernel.overestimate(z)
        density = ratio * self._strength(kernel.log_scale(y[:, None], z))
        cumulative = np.zeros_like(z)
        np.cumsum((density[:, 1:] + density[:, :-1]) * np.diff(area), axis=1, out=cumulative[:, 1:])
        levels = np.linspace(0, 1, _COLUMNS)
        rows = [np.interp(levels * c[-1], c, a) for c, a in zip(cumulative, area, strict=True)]
        return np.array([*rows, rows[-1]])

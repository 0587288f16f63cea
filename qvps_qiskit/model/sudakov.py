"""Tables from which splittings are drawn without rejection."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray, Lookup
from qvps_qiskit.model.splittings import Rows, Splitting

_HEIGHTS = 257
_QUANTILES = 1025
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


def summed_rate(splitting: Splitting, y: FloatArray) -> FloatArray:
    """Return a splitting's rate per unit of height, with g² = tr G²."""
    if not splitting.samples.any():
        return np.zeros(np.shape(y))
    z, weights = splitting.kernel.quadrature(y, 48)
    return (weights * splitting.trace(y[..., None], z)).sum(axis=-1)


class _Range:
    """The heights from a threshold to the top. Tables need a range even if nothing can split."""

    def __init__(self, threshold: float, top: float) -> None:
        self.floor = threshold
        self.length = max(top - threshold, min(top, 1e-9))

    def above_floor(self, y: FloatArray) -> FloatArray:
        return np.maximum(y - self.floor, 0) if self.floor else y


class _Shares:
    """The distribution of z for one splitting, at each height."""

    def __init__(self, splitting: Splitting) -> None:
        self._splitting = splitting
        self._range = _Range(splitting.kernel.threshold, splitting.top)

    def draw(self, y: FloatArray, uniform: FloatArray) -> FloatArray:
        """Turn uniform numbers into z, by interpolating the table in both directions."""
        if not y.size:
            return np.zeros(y.shape)
        upward = self._range.above_floor(y) * ((_HEIGHTS - 1) / self._range.length)
        along = uniform * (_QUANTILES - 1)
        level = upward.astype(np.intp)
        column = along.astype(np.intp)
        upward -= level
        along -= column
        cell = level * _QUANTILES + column
        table = self._quantiles
        below = table.take(cell)
        below += along * (table[1:].take(cell) - below)
        above = table[_QUANTILES:].take(cell)
        above += along * (table[_QUANTILES + 1 :].take(cell) - above)
        return self._splitting.kernel.draw(y, below + upward * (above - below))

    @cached_property
    def _quantiles(self) -> FloatArray:
        """The quantiles of z, as those of the overestimate, in which they are nearly linear."""
        kernel = self._splitting.kernel
        y = self._range.floor + np.maximum(np.linspace(0, self._range.length, _HEIGHTS), 1e-6)
        z, _ = kernel.spread_z(y, np.linspace(-1, 1, _QUANTILES))
        area = kernel.primitive(z)
        area = (area - area[:, :1]) / np.maximum(area[:, -1:] - area[:, :1], 1e-300)
        ratio = kernel.function(y[:, None], z) / kernel.overestimate(z)
        density = ratio * self._splitting.trace(y[:, None], z)
        cumulative = np.zeros_like(z)
        np.cumsum((density[:, 1:] + density[:, :-1]) * np.diff(area), axis=1, out=cumulative[:, 1:])
        levels = np.linspace(0, 1, _QUANTILES)
        quantiles = [
            np.interp(levels * sums[-1], sums, areas)
            for sums, areas in zip(cumulative, area, strict=True)
        ]
        # A spare level lets the top itself be interpolated.
        return np.concatenate([*quantiles, quantiles[-1]])


class Sudakov:
    """The exponent S(y) of a parton's Sudakov factor, its inverse, and what happens at a height.

    ``rows`` are the parton's splittings, each taken with g² = tr G². For a boson that is its rate.
    For a fermion it is the sum over flavours, and so an overestimate for any state.

    The tables begin at the threshold, from which S grows about as the square, so they hold its
    square root, which is nearly linear.
    """

    def __init__(self, rows: Rows, top: float) -> None:
        self.rows = rows
        # Each part of a row has its own limits of z, and so its own table of z.
        self._parts = Rows(dict(enumerate(part for row in rows for part in row.parts)))
        self._row_of_part = rows.numbers.repeat([len(row.parts) for row in rows])
        self._range = _Range(self._parts.threshold, top)
        heights = self._range.floor + np.linspace(0, self._range.length, _EXPONENT_NODES)
        pieces = integrate_over_heights(self.rate, heights)
        root = np.sqrt(np.concatenate([[0], np.cumsum(pieces)]))
        self._root = Lookup(self._range.length, root)
        last = float(root[-1]) or 1.0
        #: The largest exponent that `height` takes.
        self.reach = last**2
        self._height = Lookup(last, np.interp(np.linspace(0, last, len(root)), root, heights))
        self._shares = {part: _Shares(part) for part in self._parts}
        if len(self._parts) > 1:
            rates = np.column_stack([summed_rate(part, heights) for part in self._parts])
            self._rates = Lookup(self._range.length, rates)

    def rate(self, y: FloatArray) -> FloatArray:
        """Return dS/dy."""
        return np.sum([summed_rate(part, y) for part in self._parts], axis=0)

    def exponent(self, y: FloatArray) -> FloatArray:
        """Return S(y): a parton at height y never splits with probability exp(−S)."""
        root = self._root(self._range.above_floor(y))
        return root * root

    def height(self, exponent: FloatArray) -> FloatArray:
        """Return the y at which S(y) equals ``exponent``."""
        return self._height(np.sqrt(exponent))

    def next_height(self, y: FloatArray, wait: FloatArray) -> FloatArray:
        """Return the height at which S has fallen by ``wait``, or 0 if it ends before that."""
        left = self.exponent(y) - wait
        return np.where(left > 0, self.height(np.maximum(left, 0)), 0.0)

    def draw(self, y: FloatArray, uniform: FloatArray) -> tuple[IntArray, FloatArray]:
        """Turn uniform numbers into a row of the table and a z, by their rates at height y."""
        if len(self._parts) == 1:
            (only,) = self._parts
            return self.rows.first(y.shape), self._draw_z(only, y, uniform)
        # Interpolation must not lend a splitting any rate below its own threshold.
        is_open = [y >= part.kernel.threshold for part in self._parts]
        rates = self._rates(self._range.above_floor(y)).T
        part, uniform = self._parts.draw((rates + 1e-300) * is_open, uniform)
        return self._row_of_part[part], self._parts.evaluate(self._draw_z, part, y, uniform)

    def _draw_z(self, splitting: Splitting, y: FloatArray, uniform: FloatArray) -> FloatArray:
        return self._shares[splitting].draw(y, uniform)

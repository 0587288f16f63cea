"""Array types, and small operations on arrays over events."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
#: Amplitudes are complex in general, and stay real where the model allows, which is faster.
Amplitudes = NDArray[Any]


def ceil_div(numerator: int, denominator: int) -> int:
    """Divide integers, and round up."""
    return (numerator + denominator - 1) // denominator


def squared(amplitudes: Amplitudes) -> FloatArray:
    """Return the squared modulus of each entry."""
    if np.iscomplexobj(amplitudes):
        return amplitudes.real**2 + amplitudes.imag**2
    return amplitudes * amplitudes


def dagger(matrices: Amplitudes) -> Amplitudes:
    """Return the conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def nearest_unitary(matrix: Amplitudes) -> Amplitudes:
    """Return the unitary matrix that one with a few decimals stands for."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def with_fixed_phases(vectors: Amplitudes) -> Amplitudes:
    """Give each column the phase that makes its first entry of any size positive."""
    lead = vectors[np.argmax(np.abs(vectors) > 1e-6, axis=0), np.arange(vectors.shape[1])]
    return real_if_exact(vectors * np.abs(lead) / lead)


def real_if_exact(values: Amplitudes) -> Amplitudes:
    """Drop an imaginary part that is zero throughout."""
    return values if np.any(values.imag) else np.ascontiguousarray(values.real, dtype=float)


def choose(weights: FloatArray, uniform: FloatArray) -> IntArray:
    """Draw an index along the first axis of ``weights`` for each number of ``uniform``.

    The weights need not be normalised. An index of weight zero is never drawn.
    """
    edges = [weights[0]]
    for row in weights[1:]:
        edges.append(edges[-1] + row)
    target = uniform * edges[-1]
    index = np.zeros(target.shape, dtype=np.intp)
    for edge in edges[:-1]:
        index += target >= edge
    return index


def offsets_of(counts: IntArray) -> IntArray:
    """Return where each of several consecutive runs starts, and where the last ends."""
    offsets = np.zeros(len(counts) + 1, dtype=np.intp)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def owners_of(offsets: IntArray) -> IntArray:
    """Return, for each item of consecutive runs, the number of its run."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def items_of(offsets: IntArray, runs: IntArray) -> IntArray:
    """Return the indices of all items in the chosen ``runs``."""
    counts = offsets[runs + 1] - offsets[runs]
    return np.repeat(offsets[runs] - offsets_of(counts)[:-1], counts) + np.arange(counts.sum())


def rows_as_items(table: IntArray) -> NDArray[np.void]:
    """Return each row of a table as one item, so that `np.unique` finds equal rows quickly."""
    table = np.ascontiguousarray(table)
    return table.view(np.dtype((np.void, table.strides[0]))).ravel()


class Lookup:
    """Linear interpolation along the first axis of values on a uniform grid from 0 to ``stop``."""

    def __init__(self, stop: float, values: Amplitudes) -> None:
        self._scale = (len(values) - 1) / stop
        self._values = values
        self._slopes = np.diff(values, axis=0, append=values[-1:])

    def __call__(self, x: FloatArray) -> Amplitudes:
        """Return the values at ``x``, which must lie on the grid up to rounding."""
        position = x * self._scale
        cell = position.astype(np.intp)
        fraction = (position - cell).reshape(x.shape + (1,) * (self._values.ndim - 1))
        return self._values.take(cell, axis=0) + fraction * self._slopes.take(cell, axis=0)

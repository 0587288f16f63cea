"""Thin a measurement to few outcomes without bias (Carathéodory's theorem).

Outcome j has the operator w_j E_j, where tr E_j = 1 and Σ w_j E_j = 1. If there are more outcomes
than the E_j have dimensions, some c has Σ c_j E_j = 0. The weights may then move to w + τc, and
the sum stays 1. τ is one of the two values at which a first weight reaches zero, chosen so that
its mean is zero. So every outcome keeps its mean weight, whatever state is measured.

Arrays have the lines as their last axis.
"""

from collections.abc import Callable

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray

#: Returns True for each line with the given probability.
Coin = Callable[[FloatArray], BoolArray]
_TINY = 1e-300
_ZERO = 1e-100


def coordinates(hermitian: Amplitudes) -> FloatArray:
    """Return the independent real numbers of matrices ``[outcome, d, d, line]``."""
    upper = np.triu_indices(hermitian.shape[1])
    above = np.triu_indices(hermitian.shape[1], 1)
    if not np.iscomplexobj(hermitian):
        return hermitian[:, upper[0], upper[1]]
    return np.concatenate(
        [hermitian[:, upper[0], upper[1]].real, hermitian[:, above[0], above[1]].imag], axis=1
    )


def _mirror(vector: FloatArray) -> FloatArray:
    """Return the u whose reflection 1 − u uᵀ takes ``vector`` onto the first axis."""
    size = np.sqrt(np.einsum("in,in->n", vector, vector))
    u = vector / np.maximum(size, _TINY)
    u[0] += np.copysign(1.0, u[0])
    return u * np.sqrt(2 / np.einsum("in,in->n", u, u))


def _reflect(u: FloatArray, vectors: FloatArray) -> None:
    vectors -= u[:, None] * np.einsum("in,ikn->kn", u, vectors)


def _null_space(points: FloatArray) -> FloatArray:
    """Return n − D orthonormal c, as ``[c, outcome, line]``, whatever the rank of the n points."""
    count, dimensions, lines = points.shape
    # This is a QR decomposition by Householder reflections, for all lines at once.
    points = points.copy()
    mirrors = []
    for axis in range(dimensions):
        mirrors.append(_mirror(points[axis:, axis]))
        _reflect(mirrors[-1], points[axis:, axis + 1 :])
    basis = np.zeros((count, count - dimensions, lines))
    basis[np.arange(dimensions, count), np.arange(count - dimensions)] = 1
    for axis in reversed(range(dimensions)):
        _reflect(mirrors[axis], basis[axis:])
    return basis.swapaxes(0, 1)


def thin(points: FloatArray, weights: FloatArray, coin: Coin) -> tuple[IntArray, FloatArray]:
    """Keep as many outcomes as the ``points[outcome, D, line]`` have coordinates, or fewer.

    Returns the outcomes that are kept, in their order, and their new weights.
    """
    count, dimensions, size = points.shape
    lines = np.arange(size)
    places = np.arange(count, dtype=np.int16)[:, None]
    if count <= dimensions:
        return np.broadcast_to(places, weights.shape), weights
    null = _null_space(points)
    kept = np.ones(weights.shape, dtype=bool)
    while len(null):
        speed = null[0] / (weights + _TINY)
        down = -speed.min(axis=0)
        up = speed.max(axis=0)
        # τ is 1/down or −1/up. The nearer is the likelier.
        limiting = np.where(coin(down / (down + up)), -down, up)
        gone = ((speed == limiting) * places).max(axis=0)
        weights = np.maximum(weights - null[0] / limiting, 0)
        weights[gone, lines] = 0
        kept[gone, lines] = False
        if len(null) > 1:
            # Turn the basis so that only its first vector moves that outcome.
            _reflect(_mirror(null[:, gone, lines]), null)
            null[:, gone, lines] = 0
        null = null[1:]
    survivors = np.nonzero(kept.T)[1].reshape(size, dimensions).T
    weights = weights[survivors, lines]
    # A weight of zero, as of a step that was not live, must not come back by rounding.
    return survivors, weights * (weights > _ZERO)

"""The arithmetic of the generating functions' operators, for four kinds of model.

`equations` says what E and F are. Here z runs over the nodes of an integral, and u over the values
at which the equations are solved.
"""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, dagger, squared
from qvps_qiskit.model.mixing import Mixing
from qvps_qiskit.model.physics import Physics


class PairTraces(NamedTuple):
    """For a pair in the state S, which is not normalised: tr(S F S F) as ``[z, u]``, and tr S²."""

    lines: Amplitudes
    norm: FloatArray


def _few_samples(physics: Physics) -> Amplitudes:
    return np.concatenate([physics.samples[::64], physics.pair_samples])


def _classes(values: FloatArray) -> tuple[IntArray, IntArray, IntArray]:
    """Group equal columns. Return one of each class, the class of each, and their sizes."""
    gaps = np.abs(values[:, :, None] - values[:, None]).max(axis=0)
    first_alike = (gaps <= 1e-12 * np.abs(values).max()).argmax(axis=0)
    return np.unique(first_alike, return_inverse=True, return_counts=True)


class MassBasis:
    """Any model. Operators are ``[..., u, projector, d, d]``.

    Attributes:
        projectors: E at the height 0.
    """

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        identity = np.eye(physics.flavors)
        self.projectors = identity[:, None] * identity[..., None]

    def coupling(self, operators: Amplitudes) -> Amplitudes:
        """Return G for each z, in the form that the other methods take."""
        return operators

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        """Return Σ_z weights[z, u] · K_z operators[z] K_z, for Hermitian K_z."""
        right = (operators.reshape(len(k), -1, k.shape[-1]) @ k).reshape(operators.shape)
        right *= weights[..., None, None, None]
        return np.tensordot(right, k, axes=([0, 3], [0, 2])).swapaxes(-1, -2)

    def loss(self, g: Amplitudes, weights: FloatArray, line: Amplitudes) -> Amplitudes:
        """Return Σ_z weights[z] · ½{G², E}."""
        decay = np.einsum("z,zij->ij", weights, g @ g)
        return (decay @ line + line @ decay) / 2

    def rejection(self, g: Amplitudes, scale: FloatArray) -> Amplitudes:
        """Return √(1 − scale G²)."""
        values, vectors = np.linalg.eigh(g)
        return (vectors * np.sqrt(1 - scale[:, None] * values**2)[:, None]) @ dagger(vectors)

    def trace(self, g: Amplitudes) -> FloatArray:
        """Return tr G²."""
        return squared(g).sum(axis=(1, 2))

    def summed(self, lines: Amplitudes) -> Amplitudes:
        """Return F for ``lines[height, u, projector, ...]``, in the form that `pair` takes."""
        return lines.sum(axis=2)

    def pair(self, g: Amplitudes, first: Amplitudes, second: Amplitudes) -> PairTraces:
        """Take F of a pair's two daughters."""
        state = self._pair_state(g)[:, None]
        both = np.einsum("zuab,zuba->zu", state @ first, state @ second)
        return PairTraces(both, squared(state).sum(axis=(1, 2, 3)))

    def external(self, operators: Amplitudes) -> Amplitudes:
        """Return E for each final flavour, in the mass basis."""
        return operators

    def _pair_state(self, g: Amplitudes) -> Amplitudes:
        return g @ g if self._physics.pair_state == "paper" else g


class GaugeBasis(MassBasis):
    """A fixed gauge basis: entry (a, b) of every projector is multiplied by the same number.

    That number depends on the couplings of a and b alone, so equal ones share their equations.
    """

    def __init__(self, physics: Physics) -> None:
        gauge_basis = physics.gauge_basis
        assert gauge_basis is not None
        self._physics = physics
        self._gauge_basis = gauge_basis
        values = physics.diagonalize(_few_samples(physics))[0]
        distinct, self._class_of, self._copies = _classes(values)
        self._columns = gauge_basis[:, distinct].conj()[:, None] * gauge_basis[:, distinct]
        self.projectors = np.ones((1, len(distinct), len(distinct)))

    def coupling(self, operators: Amplitudes) -> Amplitudes:
        return np.tensordot(operators, self._columns, axes=2).real

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        both = (k[:, :, None] * k[:, None, :])[:, None, None]
        return np.einsum("zu,zumab->umab", weights, both * operators)

    def loss(self, g: Amplitudes, weights: FloatArray, line: Amplitudes) -> Amplitudes:
        decay = weights @ g**2
        return line * (decay[:, None] + decay) / 2

    def rejection(self, g: Amplitudes, scale: FloatArray) -> Amplitudes:
        return np.sqrt(1 - scale[:, None] * g**2)

    def trace(self, g: Amplitudes) -> FloatArray:
        return g**2 @ self._copies

    def summed(self, lines: Amplitudes) -> Amplitudes:
        return np.diagonal(lines[:, :, 0], axis1=2, axis2=3)

    def pair(self, g: Amplitudes, first: Amplitudes, second: Amplitudes) -> PairTraces:
        shares = self._copies * g ** (4 if self._physics.pair_state == "paper" else 2)
        both = np.einsum("za,zua->zu", shares, first * second)
        return PairTraces(both, shares.sum(axis=1))

    def external(self, operators: Amplitudes) -> Amplitudes:
        projectors = self._gauge_basis.conj()[:, :, None] * self._gauge_basis[:, None, :]
        full = operators[..., self._class_of[:, None], self._class_of]
        return self._gauge_basis @ (full * projectors) @ dagger(self._gauge_basis)


class Unmixed(GaugeBasis):
    """No splitting changes a mass flavour: E is its projector times a number, ``[..., u, class]``.

    Flavours with the same masses and couplings are one class.
    """

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        values = np.diagonal(_few_samples(physics), axis1=1, axis2=2).real
        self._distinct, self._class_of, self._copies = _classes(values)
        self.projectors = np.ones(len(self._distinct))

    def coupling(self, operators: Amplitudes) -> Amplitudes:
        return operators[:, self._distinct, self._distinct].real

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        return (operators * (weights[:, :, None] * (k * k)[:, None])).sum(axis=0)

    def loss(self, g: Amplitudes, weights: FloatArray, line: Amplitudes) -> Amplitudes:
        return line * (weights @ g**2)

    def summed(self, lines: Amplitudes) -> Amplitudes:
        return lines

    def external(self, operators: Amplitudes) -> Amplitudes:
        identity = np.eye(self._physics.flavors)
        return operators[..., self._class_of, None, None] * identity[:, None] * identity[..., None]


class Diagonal(MassBasis):
    """No interference: operators are their diagonals, ``[..., u, projector, d]``."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self.projectors = np.eye(physics.flavors)

    def sandwich(self, k: Amplitudes, operators: Amplitudes, weights: Amplitudes) -> Amplitudes:
        return np.tensordot(operators * weights[..., None, None], squared(k), axes=([0, 3], [0, 2]))

    def loss(self, g: Amplitudes, weights: FloatArray, line: Amplitudes) -> Amplitudes:
        return line * (weights @ squared(g).sum(axis=2))

    def pair(self, g: Amplitudes, first: Amplitudes, second: Amplitudes) -> PairTraces:
        shares = squared(self._pair_state(g))
        both = ((first @ shares) * second).sum(axis=2)
        return PairTraces(both, shares.sum(axis=(1, 2)))

    def external(self, operators: Amplitudes) -> Amplitudes:
        return operators[..., None] * self.projectors


_ALGEBRAS: dict[Mixing, type[MassBasis]] = {
    Mixing.NONE: Unmixed,
    Mixing.INCOHERENT: Diagonal,
    Mixing.FACTORIZED: GaugeBasis,
    Mixing.FIXED_BASIS: GaugeBasis,
    Mixing.TURNING_BASIS: MassBasis,
}


def algebra_of(physics: Physics) -> MassBasis:
    """Return the quickest that serves a model."""
    return _ALGEBRAS[physics.mixing](physics)

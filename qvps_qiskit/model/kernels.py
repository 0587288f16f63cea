"""The two splittings: kernels, renormalisation scales, z limits and overestimates.

Scales are written as heights ``y = ln(q̃²/4Λ²)``. The limits Λ/q̃ ≤ z ≤ 1 − Λ/q̃ close at
``y = 0``, so a parton can split only while its height is positive.
"""

from abc import ABC, abstractmethod
from functools import cache

import numpy as np

from qvps_qiskit.base.arrays import FloatArray


def z_margin(y: FloatArray) -> FloatArray:
    """Return Λ/q̃, the least share that a daughter may take."""
    return 0.5 * np.exp(-0.5 * y)


def restart(y: FloatArray, share: FloatArray) -> FloatArray:
    """Return the height at which a daughter with this share starts: 0 if it cannot split."""
    return np.maximum(y + 2 * np.log(share), 0.0)


def spread_z(y: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Map ``points`` of [−1, 1] evenly in ln(z/(1−z)) onto the allowed z; also return dz/dpoint.

    The result has the shape of ``y`` with the points as a new last axis.
    """
    margin = z_margin(np.asarray(y))[..., None]
    reach = np.log((1 - margin) / margin)
    z = 1 / (1 + np.exp(-reach * points))
    return z, reach * z * (1 - z)


_gauss_legendre = cache(np.polynomial.legendre.leggauss)


class Kernel(ABC):
    """A splitting whose rate per d ln q̃² dz is ``P(z) g² / 8π²``."""

    @abstractmethod
    def splitting(self, z: FloatArray) -> FloatArray:
        """Return the Altarelli-Parisi function P(z)."""

    @abstractmethod
    def scale_factor(self, z: FloatArray) -> FloatArray:
        """Return (μ² − Λ²)/q̃²."""

    @abstractmethod
    def overestimate(self, z: FloatArray) -> FloatArray:
        """Return a simple function that is nowhere below P(z)."""

    @abstractmethod
    def primitive(self, z: FloatArray) -> FloatArray:
        """Return the integral of the overestimate."""

    @abstractmethod
    def inverse_primitive(self, area: FloatArray) -> FloatArray:
        """Return the z at which the primitive equals ``area``."""

    def log_scale(self, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return ln(μ²/Λ²), the argument of the coupling."""
        return np.log1p(4 * np.exp(y) * self.scale_factor(z))

    def draw(self, y: FloatArray, uniform: FloatArray) -> FloatArray:
        """Turn uniform numbers into z that follow the overestimate."""
        margin = z_margin(y)
        low, high = self.primitive(margin), self.primitive(1 - margin)
        return self.inverse_primitive(low + uniform * (high - low))

    def weight(self, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return ``P(z)/8π²`` over the density with which `draw` gives that z."""
        margin = z_margin(y)
        area = self.primitive(1 - margin) - self.primitive(margin)
        return area * self.splitting(z) / self.overestimate(z) / (8 * np.pi**2)

    def quadrature(self, y: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
        """Return nodes and weights for ``∫ dz P(z)/8π²``, along a new last axis."""
        points, weights = _gauss_legendre(order)
        z, jacobian = spread_z(y, points)
        return z, weights * jacobian * self.splitting(z) / (8 * np.pi**2)


class Emission(Kernel):
    """χ → χ(z) A(1−z)."""

    def splitting(self, z: FloatArray) -> FloatArray:
        return (1 + z * z) / (1 - z)

    def scale_factor(self, z: FloatArray) -> FloatArray:
        return z * (1 - z) ** 2

    def overestimate(self, z: FloatArray) -> FloatArray:
        return 2 / (1 - z)

    def primitive(self, z: FloatArray) -> FloatArray:
        return -2 * np.log1p(-z)

    def inverse_primitive(self, area: FloatArray) -> FloatArray:
        return 1 - np.exp(-0.5 * area)


class PairCreation(Kernel):
    """A → χ(z) χ̄(1−z)."""

    def splitting(self, z: FloatArray) -> FloatArray:
        return z * z + (1 - z) ** 2

    def scale_factor(self, z: FloatArray) -> FloatArray:
        return (z * (1 - z)) ** 2

    def overestimate(self, z: FloatArray) -> FloatArray:
        return np.ones_like(z)

    def primitive(self, z: FloatArray) -> FloatArray:
        return z

    def inverse_primitive(self, area: FloatArray) -> FloatArray:
        return area


EMISSION = Emission()
PAIR_CREATION = PairCreation()

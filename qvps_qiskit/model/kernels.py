"""The photon's two splittings: kernels, renormalisation scales, z limits and overestimates.

Scales are written as heights ``y = ln(q̃²/4Λ²)``. The limits Λ/q̃ ≤ z ≤ 1 − Λ/q̃ close at
``y = 0``, so a parton can split only while its height is positive.

With a fermion mass m and a boson mass M, and Q² = z(1−z)q̃², the kernels are quasi-collinear:

    χ → χ(z) A    k_T² = z²(1−z)²q̃² − (1−z)²m² − zM²     P = (1+z²)/(1−z) − (2m² + M²)/Q²
    A → χ(z) χ̄    k_T² = z²(1−z)²q̃² + z(1−z)M² − m²      P = z² + (1−z)² + (2m² + M²)/Q²

A splitting then also needs k_T² ≥ 0, which closes the limits at a threshold above ``y = 0``.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from qvps_qiskit.base.arrays import BoolArray, FloatArray
from qvps_qiskit.model.coupling import log_scale_nodes


def z_margin(y: FloatArray) -> FloatArray:
    """Return Λ/q̃, the least share that a daughter may take."""
    return 0.5 * np.exp(-0.5 * y)


def restart(y: FloatArray, share: FloatArray) -> FloatArray:
    """Return the height at which a daughter with this share starts: 0 if it cannot split."""
    return np.maximum(y + 2 * np.log(share), 0.0)


# No z is nearer to 0 or 1 than exp(−_REACH) at any scale that a card may have.
_REACH = 22.0
_gauss_legendre = cache(np.polynomial.legendre.leggauss)


class _Edge(NamedTuple):
    """One limit of z, as ln(z/(1−z)), at rising heights."""

    heights: FloatArray
    logits: FloatArray


@dataclass(frozen=True)
class Kernel(ABC):
    """A splitting whose rate per d ln q̃² dz is ``P g² / 8π²``.

    Attributes:
        scale: Multiplies μ² − Λ².
        fermion_mass2: m²/Λ².
        boson_mass2: M²/Λ².
    """

    scale: float = 1.0
    fermion_mass2: float = 0.0
    boson_mass2: float = 0.0
    #: The factor with which `mass_numerator` over Q² enters P.
    MASS_TERM: ClassVar[float]
    #: Whether the fermion's mass enters `log_scale`.
    SCALE_HAS_MASS: ClassVar[bool] = False
    #: Whether the boson is a vector, whose exact first order the momenta can be corrected to.
    IS_VECTOR: ClassVar[bool] = True

    @abstractmethod
    def splitting(self, z: FloatArray) -> FloatArray:
        """Return the Altarelli-Parisi function P(z), without masses."""

    @abstractmethod
    def mass_scale(self, z: FloatArray) -> FloatArray:
        """Return the q̃²/Λ² at which k_T vanishes: k_T² = z²(1−z)² times what q̃² has above it."""

    @abstractmethod
    def scale_factor(self, z: FloatArray) -> FloatArray:
        """Return (μ² − Λ²)/q̃²."""

    @abstractmethod
    def overestimate(self, z: FloatArray) -> FloatArray:
        """Return a simple function of the shape of P, and nowhere below it without masses."""

    @abstractmethod
    def primitive(self, z: FloatArray) -> FloatArray:
        """Return the integral of the overestimate."""

    @abstractmethod
    def inverse_primitive(self, area: FloatArray) -> FloatArray:
        """Return the z at which the primitive equals ``area``."""

    def paid_by_kt(self, share: FloatArray) -> FloatArray | None:
        """Return how much of the mass that a daughter gains comes out of k_T, or None for nothing.

        ``share`` is its sister's. At 1 the parent keeps its mass, and at ``share`` the daughters
        keep their dot product.
        """
        return None

    def with_masses(self, heavier2: float, lighter2: float) -> Self:
        """Return the kernel of an entry between two flavours, given their m²/Λ²."""
        return replace(self, fermion_mass2=heavier2)

    def enclosing(self) -> Self:
        """Return the kernel that draws candidates for entries whose masses are at least its own."""
        return self

    @property
    def mass_numerator(self) -> float:
        """The sum of squared masses in P, over Λ²."""
        return 2 * self.fermion_mass2 + self.boson_mass2

    @property
    def massive(self) -> bool:
        """Whether any mass enters."""
        return bool(self.fermion_mass2 or self.boson_mass2)

    @property
    def has_threshold(self) -> bool:
        """Whether the limits of z close above the height 0."""
        return self.massive

    def function(self, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return P, with its masses, inside the limits of z."""
        if not self.massive:
            return self.splitting(z)
        masses = self.MASS_TERM * self.mass_numerator
        virtuality = 4 * np.exp(np.maximum(y, self.threshold)) * z * (1 - z)
        return self.splitting(z) + masses / virtuality

    def log_scale(self, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return ln(μ²/Λ²), the argument of the coupling."""
        return np.log1p(4 * self.scale * np.exp(y) * self.scale_factor(z))

    def log_scale_nodes(self, top: float) -> FloatArray:
        """Return values of `log_scale` that span every splitting below the height ``top``."""
        return log_scale_nodes(top, self.scale)

    def opens_at(self, x: FloatArray) -> FloatArray:
        """Return the height from which a z is allowed. It is convex in x = ln(z/(1−z))."""
        z = expit(x)
        return np.log(np.maximum(self.mass_scale(z), expit(-np.abs(x)) ** -2) / 4)

    def allows(self, y: FloatArray, z: FloatArray) -> BoolArray:
        """Tell where k_T is large enough, among z that are within the limits without masses."""
        return 4 * np.exp(y) >= self.mass_scale(z)

    def encloses(self, other: "Kernel") -> bool:
        """Tell whether every z that another kernel allows is allowed here too."""
        x = np.linspace(-_REACH, _REACH, 177)
        return bool((self.opens_at(x) <= other.opens_at(x)).all())

    @cached_property
    def _edges(self) -> list[_Edge]:
        """The lower and the upper limit of z. Their chords lie inside the true limits."""
        from scipy.optimize import minimize_scalar

        first = minimize_scalar(
            self.opens_at, bounds=(-_REACH, _REACH), method="bounded", options={"xatol": 1e-10}
        ).x
        edges = []
        for end in (-_REACH, _REACH):
            logits = first + (end - first) * np.linspace(0, 1, 4097) ** 2
            edges.append(_Edge(np.maximum.accumulate(self.opens_at(logits)), logits))
        return edges

    @property
    def threshold(self) -> float:
        """The height below which nothing splits."""
        return float(self._edges[0].heights[0]) if self.has_threshold else 0.0

    def limits(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least and the largest z. Below the threshold they are the same."""
        if not self.has_threshold:
            margin = z_margin(y)
            return margin, 1 - margin
        low, high = (expit(np.interp(y, edge.heights, edge.logits)) for edge in self._edges)
        return low, high

    def spread_z(self, y: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Map ``points`` of [−1, 1] evenly in ln(z/(1−z)) onto the allowed z; also give dz/dpoint.

        The result has the shape of ``y`` with the points as a new last axis.
        """
        low, high = (limit[..., None] for limit in self.limits(np.asarray(y)))
        if self.has_threshold:
            middle = (logit(high) + logit(low)) / 2
            reach = (logit(high) - logit(low)) / 2
        else:
            middle = np.zeros_like(low)
            reach = np.log(high / low)
        z = 1 / (1 + np.exp(-reach * points - middle))
        return z, reach * z * (1 - z)

    def draw(self, y: FloatArray, uniform: FloatArray) -> FloatArray:
        """Turn uniform numbers into z that follow the overestimate."""
        low, high = map(self.primitive, self.limits(y))
        return self.inverse_primitive(low + uniform * (high - low))

    def weight(self, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return ``P/8π²`` over the density with which `draw` gives that z."""
        low, high = map(self.primitive, self.limits(y))
        return np.abs((high - low) * self.function(y, z)) / self.overestimate(z) / (8 * np.pi**2)

    def quadrature(self, y: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
        """Return nodes and weights for ``∫ dz P/8π²``, along a new last axis."""
        points, weights = _gauss_legendre(order)
        z, jacobian = self.spread_z(y, points)
        return z, weights * jacobian * self.function(np.asarray(y)[..., None], z) / (8 * np.pi**2)

    def quadrature_across(
        self, others: Sequence["Kernel"], y: FloatArray, order: int
    ) -> tuple[FloatArray, FloatArray]:
        """Do the same for a factor that jumps at the limits of some ``others``.

        Each range between two limits gets ``order`` nodes.
        """
        y = np.asarray(y)
        low, high = self.limits(y)
        inner = [np.clip(limit, low, high) for other in others for limit in other.limits(y)]
        edges = logit(np.sort(np.stack([low, *inner, high], axis=-1), axis=-1))[..., None]
        reach = (edges[..., 1:, :] - edges[..., :-1, :]) / 2
        points, weights = _gauss_legendre(order)
        z = expit(edges[..., :-1, :] + reach * (1 + points)).reshape(*y.shape, -1)
        weights = (reach * weights).reshape(z.shape) * z * (1 - z)
        return z, weights * self.function(y[..., None], z) / (8 * np.pi**2)


class Emission(Kernel):
    """χ → χ(z) A(1−z)."""

    MASS_TERM = -1.0

    def mass_scale(self, z: FloatArray) -> FloatArray:
        return self.fermion_mass2 / (z * z) + self.boson_mass2 / (z * (1 - z) ** 2)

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

    MASS_TERM = 1

    def mass_scale(self, z: FloatArray) -> FloatArray:
        return (self.fermion_mass2 - z * (1 - z) * self.boson_mass2) / (z * (1 - z)) ** 2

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

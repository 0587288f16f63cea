"""Couplings that run by the renormalisation group, to no, one or two loops.

With t = ln μ², a coupling obeys dα/dt = −b₀α² − b₁α³. For a = 1/α and c = b₁/b₀, the variable
v = −1 − a/c has v + ln|v| linear in t, which Wright's omega function solves exactly.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import wrightomega

from qvps_qiskit.base.arrays import FloatArray

# ω(x ± iπ) lies on a cut. This moves it to one side, and its real part by less than rounding.
_BESIDE_THE_CUT = 1e-9


@dataclass(frozen=True)
class Running:
    """α as a function of t, the logarithm of μ² in any one unit.

    Attributes:
        b0: The coefficient of one loop. It may be 0 only if ``b1`` is.
        b1: The coefficient of two loops.
        start: A value of t.
        inverse: 1/α there. It is 0 if that is a pole.
        soft: With a K here, splittings take α (1 + Kα/2π).
    """

    b0: float
    b1: float
    start: float
    inverse: float
    soft: float = 0.0

    @classmethod
    def of_gluons(
        cls, colors: int, flavors: int, loops: int, start: float, inverse: float, *, cmw: bool
    ) -> Self:
        """Return the running of an SU(N)."""
        casimir = (colors**2 - 1) / (2 * colors)
        b0 = (11 * colors - 2 * flavors) / (12 * math.pi)
        b1 = (17 * colors**2 - 5 * colors * flavors - 3 * casimir * flavors) / (24 * math.pi**2)
        soft = colors * (67 / 18 - math.pi**2 / 6) - 5 * flavors / 9
        return cls(b0 * (loops >= 1), b1 * (loops >= 2), start, inverse, soft * cmw)

    @property
    def pole(self) -> float | None:
        """The t at which α is infinite, if there is one."""
        if not self.b0:
            return None
        if not self.b1:
            return self.start - self.inverse / self.b0
        ratio = self.b1 / self.b0
        if ratio < 0 and self.inverse >= -ratio:
            return None  # α stays below its fixed point, −b₀/b₁.
        return self.start - (self.inverse - ratio * math.log1p(self.inverse / ratio)) / self.b0

    @property
    def falls(self) -> bool:
        """Whether α falls as the scale rises."""
        return self.b0 * self.inverse + self.b1 > 0 if self.b1 else self.b0 > 0

    def __call__(self, t: FloatArray) -> FloatArray:
        """Return the α that splittings take. It means nothing beyond the `pole`."""
        alpha = 1 / self._inverse(t - self.start)
        return alpha * (1 + self.soft * alpha / (2 * np.pi)) if self.soft else alpha

    def _inverse(self, distance: FloatArray) -> FloatArray:
        if not self.b1:
            return self.inverse + self.b0 * distance
        ratio = self.b1 / self.b0
        v = -1 - self.inverse / ratio
        if not v:
            return np.full(np.shape(distance), self.inverse)
        x = v + math.log(abs(v)) - self.b0 / ratio * distance
        if v > 0:
            return -ratio * (1 + wrightomega(x))
        # Of the two solutions, one stays below −1 and the other above.
        angle = np.pi + math.copysign(_BESIDE_THE_CUT, ratio)
        return -ratio * (1 + wrightomega(x - 1j * angle).real)

"""The splittings of a scalar φ, which couples to the flavours by a Hermitian matrix Y.

With m the heavier and m′ the lighter mass of an entry of Y, M the scalar's, and Q² = z(1−z)q̃²:

    χ → χ(z) φ    P = [1 − z + ((m + m′)² − M²)/Q²] / 2
    φ → χ(z) χ̄    P = 1 − ((m + m′)² − M²)/Q²

The scales μ² and the limits of z are the photon's, but an emission must also be able to turn the
lighter flavour into the heavier.

A massive photon's longitudinal polarisation is such a scalar, with Y_ij = i (m_i − m_j) G_ij / M.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray
from qvps_qiskit.model.kernels import Emission, Kernel, PairCreation


@dataclass(frozen=True)
class ScalarKernel(Kernel):
    """A splitting with a scalar.

    Attributes:
        lighter_mass2: m′²/Λ².
        encloses_entries: Whether it only draws the candidates for entries that have kernels of
            their own. Its P is then the overestimate, since the true one can be far below theirs.
    """

    lighter_mass2: float = 0.0
    encloses_entries: bool = False
    IS_VECTOR = False

    @property
    def mass_numerator(self) -> float:
        return float((self.fermion_mass2**0.5 + self.lighter_mass2**0.5) ** 2 - self.boson_mass2)

    def with_masses(self, heavier2: float, lighter2: float) -> Self:
        return replace(self, fermion_mass2=heavier2, lighter_mass2=lighter2)

    def enclosing(self) -> Self:
        return replace(self, encloses_entries=True)

    def function(self, y: FloatArray, z: FloatArray) -> FloatArray:
        if self.encloses_entries:
            return self.overestimate(z) * np.ones_like(y)
        return np.maximum(super().function(y, z), 0)


@dataclass(frozen=True)
class ScalarEmission(ScalarKernel, Emission):
    """χ → χ(z) φ(1−z)."""

    MASS_TERM = 0.5

    def mass_scale(self, z: FloatArray) -> FloatArray:
        return super().mass_scale(z) + (self.fermion_mass2 - self.lighter_mass2) / (z * (1 - z))

    def splitting(self, z: FloatArray) -> FloatArray:
        return (1 - z) / 2

    def overestimate(self, z: FloatArray) -> FloatArray:
        # The mass term favours soft scalars, and the rest hard ones. This lies between the two.
        return 0.5 / np.sqrt(1 - z)

    def primitive(self, z: FloatArray) -> FloatArray:
        return -np.sqrt(1 - z)

    def inverse_primitive(self, area: FloatArray) -> FloatArray:
        return 1 - area * area


@dataclass(frozen=True)
class ScalarToPair(ScalarKernel, PairCreation):
    """φ → χ(z) χ̄(1−z)."""

    MASS_TERM = -1

    def splitting(self, z: FloatArray) -> FloatArray:
        return np.ones_like(z)


def longitudinal_factors(masses: FloatArray, boson_mass: float) -> Amplitudes:
    """Return Y_ij/G_ij for the longitudinal photon."""
    return 1j * np.subtract.outer(masses, masses) / boson_mass

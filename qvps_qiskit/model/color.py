"""The splittings of a dark SU(N), whose gluons g couple to all d flavours alike.

With m the fermions' mass and Q² = z(1−z)q̃², the rates per d ln q̃² dz are α_c/2π times

    χ → χ(z) g    k_T² = (1−z)²(z²q̃² − m²)    C_F [(1+z²)/(1−z) − 2m²/Q²]
    g → g(z) g    k_T² = z²(1−z)²q̃²           N (1 − z(1−z))² / z(1−z)
    g → χ(z) χ̄    k_T² = z²(1−z)²q̃² − m²      (d/2) [z² + (1−z)² + 2m²/Q²]

where α_c is taken at k_T². Each needs a k_T above a cut, which lies above any pole Λ_c of α_c.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from qvps_qiskit.base.arrays import BoolArray, FloatArray
from qvps_qiskit.model.coupling import NODES, RunningMatrix
from qvps_qiskit.model.kernels import Emission, Kernel, PairCreation
from qvps_qiskit.model.running import Running
from qvps_qiskit.model.species import FERMION, GLUON
from qvps_qiskit.model.splittings import Splitting

#: A parent keeps its mass when a daughter splits again, if the sister's share is above the inverse
#: of this. It was chosen on LEP's event shapes and Pythia's dark jets; see docs/validation.md.
HARDNESS = 8.0


@dataclass(frozen=True)
class ColorKernel(Kernel):
    """A splitting with a gluon, whose coupling is taken at its k_T.

    Attributes:
        lambda2: Λ_c²/Λ², with Λ the scale from which heights are counted. Without a pole, a scale
            far below the cut stands for Λ_c.
        cut2: The least k_T²/Λ². It is at least 1, so the cut lies within the usual limits of z.
    """

    lambda2: float = 1.0
    cut2: float = 2.0
    SCALE_HAS_MASS = True

    @property
    def has_threshold(self) -> bool:
        return True

    def paid_by_kt(self, share: FloatArray) -> FloatArray:
        # Gluons split so often that keeping k_T makes jets too heavy, and events too round.
        return np.minimum(HARDNESS * share, 1)

    def log_scale(self, y: FloatArray, z: FloatArray) -> FloatArray:
        return self._log_scale(self._kt2(y, z))

    def _kt2(self, y: FloatArray, z: FloatArray) -> FloatArray:
        return (z * (1 - z)) ** 2 * (4 * np.exp(y) - self.mass_scale(z))

    def log_scale_nodes(self, top: float) -> FloatArray:
        highest = max(np.exp(top) / 4, 2 * self.cut2)
        low, high = self._log_scale(np.array([self.cut2, highest]))
        return np.geomspace(low, high, NODES)

    def _log_scale(self, kt2: FloatArray) -> FloatArray:
        """``scale`` multiplies k_T² − Λ_c². Tables also ask below the cut, where no rate is."""
        return np.log1p(self.scale * (np.maximum(kt2, self.cut2) / self.lambda2 - 1))

    def allows(self, y: FloatArray, z: FloatArray) -> BoolArray:
        return self._kt2(y, z) >= self.cut2

    def opens_at(self, x: FloatArray) -> FloatArray:
        return np.log((self.mass_scale(expit(x)) + self.cut2 / (expit(x) * expit(-x)) ** 2) / 4)


@dataclass(frozen=True)
class GluonEmission(ColorKernel, Emission):
    """χ → χ(z) g(1−z)."""


@dataclass(frozen=True)
class GluonToPair(ColorKernel, PairCreation):
    """g → χ(z) χ̄(1−z)."""


@dataclass(frozen=True)
class GluonToGluons(ColorKernel):
    """g → g(z) g(1−z)."""

    MASS_TERM = 0

    def mass_scale(self, z: FloatArray) -> FloatArray:
        return np.zeros_like(z)

    def splitting(self, z: FloatArray) -> FloatArray:
        return (1 - z * (1 - z)) ** 2 / (z * (1 - z))

    def scale_factor(self, z: FloatArray) -> FloatArray:
        return (z * (1 - z)) ** 2

    def overestimate(self, z: FloatArray) -> FloatArray:
        return 1 / (z * (1 - z))

    def primitive(self, z: FloatArray) -> FloatArray:
        return logit(z)

    def inverse_primitive(self, area: FloatArray) -> FloatArray:
        return expit(area)


class ColorScales(NamedTuple):
    """The ``lambda2`` and ``cut2`` of a `ColorKernel`, and α_c as a function of its scale."""

    lambda2: float
    cut2: float
    running: Running

    def log_scale_nodes(self, top: float, scale: float) -> FloatArray:
        """Return the arguments of ``running`` that span a shower from the height ``top``."""
        return GluonToGluons(scale, 0, 0, self.lambda2, self.cut2).log_scale_nodes(top)


def gluon_splittings(emission: Splitting, colors: int, scales: ColorScales) -> list[Splitting]:
    """Return the rows of N ``colors``, for the fermions that have this ``emission`` of a photon."""
    lambda2, cut2, running = scales
    shared = (lambda2, cut2)
    flavors = emission.coupling.flavors
    scale = emission.kernel.scale
    mass2 = emission.kernel.fermion_mass2

    def row(parent: int, daughters: tuple[int, int], kernel: Kernel, factor: float) -> Splitting:
        """Each flavour gets g² = 4π α_c ``factor``."""
        coupling = RunningMatrix(factor**0.5 * np.eye(flavors), running)
        return Splitting(parent, daughters, kernel, coupling, emission.top)

    casimir = (colors**2 - 1) / (2 * colors)
    return [
        row(FERMION, (FERMION, GLUON), GluonEmission(scale, mass2, 0, *shared), casimir),
        row(GLUON, (GLUON, GLUON), GluonToGluons(scale, 0, 0, *shared), colors / flavors),
        row(GLUON, (FERMION, FERMION), GluonToPair(scale, mass2, 0, *shared), 1 / 2),
    ]

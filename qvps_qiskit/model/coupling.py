"""The coupling matrix G in the mass basis, as a function of L = ln(μ²/Λ²)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, dagger, real_if_exact
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.model.running import Running

#: The number of scales at which a coupling is sampled.
NODES = 2049
# No splitting has μ² below 5Λ²/4, and a coupling that is a power of L has its pole at Λ.
_LOWEST_LOG_SCALE = math.log(5 / 4)


def log_scale_nodes(top: float, scale: float) -> FloatArray:
    """Return values of L that span every splitting below the height ``top``.

    Both kernels have μ² ≥ 5Λ²/4 inside the z limits, and μ² − Λ² ≤ 4q̃²/27, before ``scale``.
    """
    return np.geomspace(np.log(1 + scale / 4), np.log1p(16 / 27 * scale * np.exp(top)), NODES)


def hermitian(entries: Any) -> Amplitudes:
    """Return ``entries`` as a Hermitian matrix, or raise a ValueError that says why it is not."""
    try:
        matrix = np.array(entries, dtype=complex)
    except (TypeError, ValueError):
        raise ValueError("must be a square matrix of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError("must be a square matrix")
    if len(matrix) > limits.FLAVORS:
        raise ValueError(f"has {len(matrix)} flavours, above the limit of {limits.FLAVORS}")
    if not np.isfinite(matrix).all():
        raise ValueError("must be finite, without NaN")
    half = matrix / 2
    mismatch = np.abs(half - dagger(half))
    if mismatch.max() > 1e-9 * np.abs(half).max():
        i, j = np.argwhere(mismatch == mismatch.max())[0] + 1
        raise ValueError(
            f"must be Hermitian, but entry ({i}, {j}) is not the conjugate of entry ({j}, {i})"
        )
    return real_if_exact(half + dagger(half))


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """G_ij = g_ij · L^(−power_ij)."""

    g: Amplitudes
    power: FloatArray

    @property
    def flavors(self) -> int:
        return len(self.g)

    def __call__(self, log_scale: FloatArray) -> Amplitudes:
        """Return G with two new last axes."""
        return self.g * np.exp(-self.power * np.log(log_scale)[..., None, None])


def one_loop(alpha0: FloatArray, beta0: float, basis: Amplitudes) -> PowerLaw:
    """Return G = U† diag(g) U with g²/4π = alpha0 / (beta0 L), U being ``basis``."""
    g = (dagger(basis) * np.sqrt(4 * np.pi * alpha0 / beta0)) @ basis
    return PowerLaw(real_if_exact((g + dagger(g)) / 2), np.array(0.5))


@dataclass(frozen=True, eq=False)
class RunningMatrix:
    """G = √(4πα) ``matrix``, where α follows ``running`` as a function of L."""

    matrix: Amplitudes
    running: Running

    @property
    def flavors(self) -> int:
        return len(self.matrix)

    def __call__(self, log_scale: FloatArray) -> Amplitudes:
        """Return G with two new last axes."""
        return self.matrix * np.sqrt(4 * np.pi * self.running(log_scale))[..., None, None]


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A user's function, sampled once so that it is fast, and can be saved and sent to workers."""

    log_scales: FloatArray
    matrices: Amplitudes

    @property
    def flavors(self) -> int:
        return self.matrices.shape[-1]

    @classmethod
    def sample(
        cls, function: Callable[[float], Any], lambda_d: float, nodes: FloatArray
    ) -> "Tabulated":
        """Call ``function(μ²)``, with μ² in GeV², at some values of L."""
        matrices: list[Amplitudes] = []
        for mu2 in (lambda_d**2 * np.exp(nodes)).tolist():
            value = function(mu2)
            try:
                matrices.append(hermitian(value))
                if matrices[-1].shape != matrices[0].shape:
                    raise ValueError("must have the same size at every scale")
            except ValueError as error:
                raise QvpsError(f"model.g at μ² = {mu2:.6g} GeV²: {error}.") from None
        return cls(nodes, np.array(matrices))

    def __call__(self, log_scale: FloatArray) -> Amplitudes:
        """Return G with two new last axes, interpolated linearly in ln L."""
        last = len(self.log_scales) - 1
        position = np.interp(np.log(log_scale), np.log(self.log_scales), np.arange(last + 1))
        cell = np.minimum(position.astype(np.intp), last - 1)
        fraction = (position - cell)[..., None, None]
        return (1 - fraction) * self.matrices[cell] + fraction * self.matrices[cell + 1]


@dataclass(frozen=True, eq=False)
class Scaled:
    """Another coupling, times a ``factor``: a number, or one for each entry."""

    coupling: "Coupling"
    factor: float | BoolArray | Amplitudes

    @property
    def flavors(self) -> int:
        return self.coupling.flavors

    def __call__(self, log_scale: FloatArray) -> Amplitudes:
        """Return G with two new last axes."""
        return self.factor * self.coupling(log_scale)


@dataclass(frozen=True, eq=False)
class OneFlavor:
    """One diagonal entry of another coupling."""

    coupling: "Coupling"
    flavor: int
    flavors = 1

    def __call__(self, log_scale: FloatArray) -> Amplitudes:
        """Return G with two new last axes."""
        kept = slice(self.flavor, self.flavor + 1)
        return self.coupling(log_scale)[..., kept, kept]


Coupling = PowerLaw | RunningMatrix | Tabulated | Scaled | OneFlavor


class AtScale(NamedTuple):
    """A coupling's ``matrix`` at the ``scale`` μ, in GeV. It is not finite beyond a Landau pole."""

    matrix: Amplitudes
    scale: float


def at_scale(coupling: Coupling, scale: float, lambda_d: float) -> AtScale:
    """Return a coupling at a scale in GeV, or at the nearest one at which it is known."""
    log_scale = 2 * math.log(scale / lambda_d)
    if isinstance(coupling, Tabulated):
        log_scale = float(np.clip(log_scale, coupling.log_scales[0], coupling.log_scales[-1]))
    elif not isinstance(coupling, RunningMatrix):
        log_scale = max(log_scale, _LOWEST_LOG_SCALE)
    with np.errstate(all="ignore"):
        return AtScale(coupling(np.array([log_scale]))[0], lambda_d * math.exp(log_scale / 2))

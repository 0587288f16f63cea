"""The model as the showers use it: G(μ²), its gauge basis and its tables."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Literal

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, dagger, real_if_exact, squared
from qvps_qiskit.model.coupling import Coupling, log_scale_nodes
from qvps_qiskit.model.kernels import Kernel, Kernels
from qvps_qiskit.model.states import Pairs, qubits_per_fermion
from qvps_qiskit.model.sudakov import Sudakov

_ROUNDING = 1e-10


def height_of(q2: FloatArray, lambda_d: float) -> FloatArray:
    """Return y = ln(q̃²/4Λ²), or 0 where nothing can split."""
    return np.log(np.maximum(q2 / (4 * lambda_d**2), 1.0))


@dataclass(frozen=True, eq=False)
class Physics:
    """A model, with tables that serve every parton that starts at or below the height ``top``."""

    coupling: Coupling
    lambda_d: float
    top: float
    pair_state: Literal["coupling", "paper"] = "coupling"
    interference: bool = True
    kernels: Kernels = field(default_factory=Kernels)

    def __getstate__(self) -> dict[str, object]:
        """Leave the tables out: a worker builds them faster than it would receive them."""
        return {key.name: getattr(self, key.name) for key in fields(self)}

    @cached_property
    def log_scales(self) -> FloatArray:
        """Values of ln(μ²/Λ²) that span the shower."""
        return log_scale_nodes(self.top, self.kernels.emission.scale)

    @cached_property
    def samples(self) -> Amplitudes:
        """G at each of `log_scales`."""
        return self.coupling(self.log_scales)

    @property
    def flavors(self) -> int:
        """The number of flavours, d."""
        return self.coupling.flavors

    @property
    def qubits(self) -> int:
        """The number of qubits that hold one fermion's flavour."""
        return qubits_per_fermion(self.flavors)

    @cached_property
    def frame(self) -> Amplitudes | None:
        """The gauge flavours as columns, in the mass basis; None if they turn with the scale."""
        # Matrices that commute share their eigenvectors with any generic mixture of them.
        mixture = np.einsum("n,nij->ij", 2 + np.sin(self.log_scales), self.samples)
        vectors = np.linalg.eigh(mixture)[1]
        rotated = dagger(vectors) @ self.samples @ vectors
        off_diagonal = np.abs(rotated * (1 - np.eye(self.flavors))).max()
        if off_diagonal > _ROUNDING * np.abs(self.samples).max():
            return None
        lead = vectors[np.argmax(np.abs(vectors) > 1e-6, axis=0), np.arange(self.flavors)]
        return real_if_exact(vectors * np.abs(lead) / lead)

    @cached_property
    def charges(self) -> FloatArray | None:
        """The eigenvalues of G₀, with unit sum of squares, if G(μ²) = f(μ²) G₀; else None."""
        if self.frame is None:
            return None
        values = self.gauge(self.log_scales)[0]
        largest = values[np.argmax(squared(values).sum(axis=1))]
        if not largest.any():
            return np.full(self.flavors, self.flavors**-0.5)
        charges = largest / np.linalg.norm(largest)
        rest = values - np.outer((values * charges).sum(axis=1), charges)
        return charges if np.abs(rest).max() <= _ROUNDING * np.abs(largest).max() else None

    @cached_property
    def sizes(self) -> IntArray:
        """One gauge flavour for each size of coupling; all of them if there are no `charges`."""
        if self.charges is None:
            return np.arange(self.flavors)
        order = np.argsort(self.charges**2)
        return order[np.diff(self.charges[order] ** 2, prepend=-1) > 1e-12]

    def gauge(self, log_scale: FloatArray) -> tuple[FloatArray, Amplitudes | None]:
        """Return the signed eigenvalues of G, and its eigenvectors unless they are `frame`."""
        matrices = self.coupling(log_scale)
        if self.frame is None:
            values, vectors = np.linalg.eigh(matrices)
            return values, vectors
        projectors = self.frame.conj()[:, None, :] * self.frame[None, :, :]
        return np.tensordot(matrices, projectors, axes=2).real, None

    @cached_property
    def _traces(self) -> FloatArray:
        return squared(self.samples).sum(axis=(1, 2))

    @cached_property
    def _largest(self) -> FloatArray:
        return squared(np.linalg.eigvalsh(self.samples)).max(axis=1)

    def trace(self, log_scale: FloatArray) -> FloatArray:
        """Return tr G², the strength of pair creation."""
        return np.interp(log_scale, self.log_scales, self._traces)

    def largest(self, log_scale: FloatArray) -> FloatArray:
        """Return the largest eigenvalue of G²."""
        return np.interp(log_scale, self.log_scales, self._largest)

    @cached_property
    def emission(self) -> Sudakov:
        """Tables for χ → χA with strength tr G², the sum of all flavours' rates."""
        return Sudakov(self.kernels.emission, self.trace, self.top)

    @cached_property
    def pair_creation(self) -> Sudakov:
        """Tables for A → χχ̄."""
        return Sudakov(self.kernels.pair_creation, self.trace, self.top)

    def pairs(self, y: FloatArray, z: FloatArray) -> Pairs:
        """Return the flavour states of the pairs that bosons create at (y, z)."""
        if self.charges is not None:
            weights, bases = self.charges[None], None
        else:
            weights, bases = self.gauge(self.kernels.pair_creation.log_scale(y, z))
            # Interpolation can put a splitting just inside a range where G vanishes.
            weights = np.where(weights.any(axis=1, keepdims=True), weights, 1.0)
        if self.pair_state == "paper":
            weights = weights**2
        weights = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        return Pairs(np.broadcast_to(weights, (len(y), self.flavors)), bases, self.frame)

    def height(self, q2: FloatArray) -> FloatArray:
        """Return the height of q̃², which rounding may not lift above the top."""
        return np.minimum(height_of(q2, self.lambda_d), self.top)

    def q2(self, y: FloatArray) -> FloatArray:
        """Return q̃² in GeV² at height y."""
        return 4 * self.lambda_d**2 * np.exp(y)

    def kick2(self, kernel: Kernel, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return k_T²/z²(1−z)² in GeV², which is q̃² without masses."""
        if not kernel.massive:
            return self.q2(y)
        # At the limits of z, rounding could leave it below zero.
        return np.maximum(self.q2(y) - self.lambda_d**2 * kernel.mass_scale(z), 0)

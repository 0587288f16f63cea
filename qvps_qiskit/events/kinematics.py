"""Four-momenta from a tree of (q̃², z), in Herwig's way.

A jet has a light-like vector n opposite to it. A splitting gives its first daughter the share z of
p·n and the transverse momentum z·p_T + k_T, at a uniform azimuth. |k_T| is z(1−z)q̃, less
whatever the masses in the kernels take. The exact first order may change it (`first_order` and
`slow_pairs`), and some kernels let it pay for the mass that the daughters gain by splitting again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.events.first_order import kt2_factors
from qvps_qiskit.events.forest import Branchings, Forest
from qvps_qiskit.events.lorentz import dot
from qvps_qiskit.events.slow_pairs import SlowLines
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import FERMION

# Fermions that together have less than this share of their pair's mass are not slow.
_LIGHT = 0.01


class Decays(NamedTuple):
    """The systems of the initial partons.

    Attributes:
        system: The system of each parton.
        parents: A number in `first_order.PARENTS` for each system.
        mass: Each system's invariant mass.
    """

    system: IntArray
    parents: IntArray
    mass: FloatArray


@dataclass(frozen=True, eq=False)
class Tree:
    """What is known of each node before any direction is chosen.

    Attributes:
        physics: The model.
        forest: The splittings.
        species: See `Forest.species`.
        roots: See `Forest.roots`.
        q2: q̃² of each batch of splittings.
        shares: Their z, as the momenta have it.
        kick2: Their k_T²/z²(1−z)².
        mass2: Each node's squared mass: on shell if it is final, else summed from its daughters.
    """

    physics: Physics
    forest: Forest
    species: IntArray
    roots: IntArray
    q2: list[FloatArray]
    shares: list[FloatArray]
    kick2: list[FloatArray]
    mass2: FloatArray

    @classmethod
    def of(
        cls,
        forest: Forest,
        species: IntArray,
        masses: FloatArray,
        physics: Physics,
        decays: Decays,
    ) -> "Tree":
        """Put final particles on shell and sum upwards. ``masses`` are indexed by species."""
        mass2 = (masses**2).take(species) if masses.any() else np.zeros(forest.size)
        on_shell = mass2.copy()
        q2 = [physics.q2(batch.y) for batch in forest.batches]
        kick2 = [
            physics.kick2(batch.splitting.kernel, batch.y, batch.z, _own_mass2(batch, on_shell))
            for batch in forest.batches
        ]
        shares = [batch.z for batch in forest.batches]
        if decays.parents.any():
            hard_masses = np.sqrt(on_shell[: len(decays.system)]) if physics.massive else None
            _correct_first_order(forest, physics, decays, hard_masses, shares, kick2)
        for batch, z, scale in reversed(list(zip(forest.batches, shares, kick2, strict=True))):
            rest = 1 - z
            for daughter, share, other in ((batch.first, z, rest), (batch.second, rest, z)):
                paid = batch.splitting.kernel.paid_by_kt(other)
                if paid is not None:
                    scale -= paid * (mass2[daughter] - on_shell[daughter]) / (share * z * rest)
            # Daughters that are too heavy for that get the least k_T that they can have.
            np.maximum(scale, 0, out=scale)
            mass2[batch.parents] = (
                z * rest * scale + mass2[batch.first] / z + mass2[batch.second] / rest
            )
        return cls(physics, forest, species, forest.roots(), q2, shares, kick2, mass2)

    @property
    def jet_mass2(self) -> FloatArray:
        """The squared mass of each initial parton's jet."""
        return self.mass2[: len(self.forest.partons.y)]

    def momenta(self, jets: FloatArray, axes: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return the four-momenta of all nodes.

        ``jets`` are those of the initial partons, and ``axes[component, :, jet]`` their n and two
        unit vectors transverse to both.
        """
        momenta = np.empty((4, self.forest.size))
        momenta[:, : jets.shape[1]] = jets
        for batch, z, kick2 in zip(self.forest.batches, self.shares, self.kick2, strict=True):
            rest = 1 - z
            parent = momenta.take(batch.parents, axis=1)
            n, first, second = axes.take(self.roots[batch.first], axis=2).swapaxes(0, 1)
            size = z * rest * np.sqrt(kick2)
            along_first, along_second = _random_azimuth(size, rng)
            kick = first * along_first
            kick += second * along_second
            # The part along n gives the daughter its mass.
            excess = self.mass2[batch.first] - z * z * self.mass2.take(batch.parents) + size * size
            kick += n * ((excess / (2 * z) - dot(parent, kick)) / dot(parent, n))
            np.add(z * parent, kick, out=momenta[:, batch.first])
            np.subtract(rest * parent, kick, out=momenta[:, batch.second])
        return momenta


def _correct_first_order(
    forest: Forest,
    physics: Physics,
    decays: Decays,
    masses: FloatArray | None,
    shares: list[FloatArray],
    kick2: list[FloatArray],
) -> None:
    """Correct ``shares`` and ``kick2`` in place, for every vector that the initial lines emit.

    ``masses`` are those in which the lines end, if masses enter the rates.
    """
    parents = decays.parents.take(decays.system)
    is_slow = np.zeros(len(parents), dtype=bool)
    if masses is not None:
        total = decays.mass.take(decays.system)
        both = np.bincount(decays.system, masses).take(decays.system)
        is_slow = (both > _LIGHT * total) & (both < total)
    # The initial parton of each node on such a line, and −1 elsewhere.
    line = np.full(forest.size, -1)
    corrected = np.flatnonzero(parents)
    line[corrected] = corrected
    for number, batch in enumerate(forest.batches):
        if batch.splitting.parent != FERMION:
            continue
        roots = line.take(batch.parents)
        line[batch.first] = roots
        if not batch.splitting.kernel.IS_VECTOR:
            continue
        at = np.flatnonzero(roots >= 0)
        roots = roots.take(at)
        start = forest.partons.y.take(roots)
        factors = kt2_factors(parents.take(roots), batch.z.take(at), batch.y.take(at) - start)
        if masses is not None and is_slow.any():
            slow = np.flatnonzero(is_slow.take(roots))
            own = roots.take(slow)
            other = both[own] - masses[own]
            lines = SlowLines.of(total[own], masses[own], other, physics.q2(start[slow]))
            factors[slow] *= lines.kt2_factors(kick2[number][at[slow]])
            shares[number] = batch.z.copy()
            shares[number][at[slow]] = 1 - lines.squeeze * (1 - batch.z[at[slow]])
        kick2[number][at] *= factors


def _own_mass2(batch: Branchings, on_shell: FloatArray) -> FloatArray | None:
    """Return the m² in the k_T of some splittings, if each flavour has its own in the rates.

    A line counts with the mass in which it ends.
    """
    if not batch.splitting.entries:
        return None
    if not batch.splitting.makes_pair:
        return on_shell[batch.first]
    return (1 - batch.z) * on_shell[batch.first] + batch.z * on_shell[batch.second]


def _random_azimuth(size: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Return the two components of vectors of this ``size`` at a uniform angle."""
    # Single precision is much faster here, and normalising afterwards keeps the size exact.
    azimuth = (2 * np.pi * rng.random(len(size))).astype(np.float32)
    cosine = np.cos(azimuth).astype(float)
    sine = np.sin(azimuth).astype(float)
    scale = size / np.sqrt(cosine * cosine + sine * sine)
    return scale * cosine, scale * sine


def recoil(
    system: IntArray, momentum: FloatArray, mass2: FloatArray, energy: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Return the factor on each system's three-momenta that keeps its energy, and where one exists.

    The arrays ``system``, ``momentum`` (in the system's rest frame) and ``mass2`` have one entry a
    leg. The factor is 1 where the legs are too heavy to fit.
    """

    def total(values: FloatArray) -> FloatArray:
        return np.bincount(system, values, minlength=len(energy)).astype(float, copy=False)

    rest_mass = total(np.sqrt(np.maximum(mass2, 0)))
    fits = rest_mass < energy * (1 - 1e-12)
    momentum2 = momentum * momentum
    if len(system) == 2 * len(energy):
        # Two legs have a closed form: Källén's function.
        gap = energy * energy - total(mass2)
        product = (total(mass2) ** 2 - total(mass2 * mass2)) / 2
        squared = (gap * gap - 4 * product) / (2 * energy * energy * total(momentum2))
        fits &= squared > 0
        return np.sqrt(np.where(fits, squared, 1.0)), fits
    # The energy is convex in the factor, so Newton's method closes in from the massless value.
    factor = energy / total(momentum)
    for _ in range(100):
        energies = np.sqrt(np.maximum(factor[system] ** 2 * momentum2 + mass2, 1e-300))
        excess = np.where(fits, total(energies) - energy, 0)
        if (np.abs(excess) <= 1e-13 * energy).all():
            break
        factor = factor - excess / (factor * total(momentum2 / energies))
    return np.where(fits, factor, 1.0), fits

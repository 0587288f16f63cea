"""Change the masses of some particles without changing their total four-momentum."""

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.events.kinematics import recoil
from qvps_qiskit.events.lorentz import boost, dot, random_axes, reverse, with_time


def with_masses(momenta: FloatArray, masses: FloatArray) -> FloatArray:
    """Return ``momenta[(E, px, py, pz), particle]`` for other masses, which must fit.

    In the rest frame of all, every three-momentum is multiplied by the same factor.
    """
    total = momenta.sum(axis=1, keepdims=True)
    energy = np.sqrt(dot(total, total))
    velocity = total / energy
    space = boost(momenta, reverse(velocity))[1:]
    sizes = np.linalg.norm(space, axis=0)
    one_system = np.zeros(len(masses), dtype=np.intp)
    factor, _ = recoil(one_system, sizes, masses**2, energy)
    return boost(with_time(np.hypot(masses, factor * sizes), factor * space), velocity)


def two_bodies(total: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Share a four-momentum between two massless particles, in a random direction."""
    mass = np.sqrt(dot(total, total))
    space = random_axes(1, rng)[0] * [mass / 2, -mass / 2]
    return boost(with_time(mass / 2, space), total[:, None] / mass)

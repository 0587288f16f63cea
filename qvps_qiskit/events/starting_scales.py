"""The scale q̃² at which each initial parton's shower starts.

A soft photon at the angle θ to a parton of energy E has q̃² = 4E² tan²(θ/2). So a shower that
starts at E² fills a cone of 53°. The *coherent* scale is

    q̃² = E (E + |p|) (1 − cos θ)

with θ the angle to the parton's partner, all in the rest frame of their system. Two partons that
fly apart then fill a hemisphere each.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.events.lorentz import directions

#: What ``initial.q2`` can be: a number in GeV², or the name of a rule.
StartingScale = float | Literal["coherent", "energy"]


class HardPartons(NamedTuple):
    """Partons before the shower, each in the rest frame of its system.

    Attributes:
        system: The number of each parton's system.
        sign: 1 for a fermion, −1 for an antifermion and 0 for a boson.
        momenta: ``[(E, px, py, pz), parton]``.
    """

    system: IntArray
    sign: IntArray
    momenta: FloatArray


def partner_distance(partons: HardPartons) -> FloatArray:
    """Return 1 − cos θ between each parton and its partner.

    A fermion's partner is the nearest antifermion of its system, and the reverse. A boson's, or
    that of a fermion which has none, is the nearest parton. A parton that is alone has θ = π.
    """
    order = np.argsort(partons.system, kind="stable")
    system = partons.system[order]
    sign = partons.sign[order]
    direction = directions(partons.momenta[:, order])

    nearest = np.full(len(order), 2.0)
    nearest_opposite = np.full(len(order), np.inf)
    first = np.arange(len(order))
    # Each pass takes the pairs of one system that lie so many places apart.
    for gap in range(1, len(order)):
        first = first[first + gap < len(order)]
        first = first[system[first] == system[first + gap]]
        if not len(first):
            break
        second = first + gap
        # Half the squared chord is 1 − cos θ, and keeps its digits at small angles.
        distance = ((direction[:, first] - direction[:, second]) ** 2).sum(axis=0) / 2
        opposite = np.where(sign[first] * sign[second] < 0, distance, np.inf)
        for side in (first, second):
            nearest[side] = np.minimum(nearest[side], distance)
            nearest_opposite[side] = np.minimum(nearest_opposite[side], opposite)
    distances = np.empty(len(order))
    distances[order] = np.where(np.isfinite(nearest_opposite), nearest_opposite, nearest)
    return distances


def _coherent(partons: HardPartons) -> FloatArray:
    energy = partons.momenta[0]
    momentum = np.linalg.norm(partons.momenta[1:], axis=0)
    return energy * (energy + momentum) * partner_distance(partons)


def _squared_energy(partons: HardPartons) -> FloatArray:
    return partons.momenta[0] ** 2


RULES: dict[str, Callable[[HardPartons], FloatArray]] = {
    "coherent": _coherent,
    "energy": _squared_energy,
}


def starting_q2(scale: StartingScale, partons: HardPartons) -> FloatArray:
    """Return each parton's starting scale in GeV²."""
    if isinstance(scale, str):
        return RULES[scale](partons)
    return np.full(len(partons.system), scale)

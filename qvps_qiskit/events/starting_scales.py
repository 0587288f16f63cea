"""The scale q̃² at which each initial parton's shower starts.

A soft photon at the angle θ to a parton of energy E has q̃² = 4E² tan²(θ/2). So a shower that
starts at E² fills a cone of 53°. The *coherent* scale is

    q̃² = E (E + |p|) (1 − cos θ)

with θ the angle to the parton's partner, all in the rest frame of their system. Two partons that
fly apart then fill a hemisphere each. Where masses enter the rates, `slow_pairs` lowers that scale
until a fermion has the exact number of soft bosons.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.events.lorentz import directions
from qvps_qiskit.events.slow_pairs import Flight, starting_w

#: What ``initial.q2`` can be: a number in GeV², or the name of a rule.
StartingScale = float | Literal["coherent", "energy"]
# More than any 1 − cos θ.
_OTHER_SIGN_FIRST = 3.0


class HardPartons(NamedTuple):
    """Partons before the shower, each in the rest frame of its system.

    Attributes:
        system: The number of each parton's system.
        sign: 1 for a fermion, −1 for an antifermion and 0 for a boson.
        momenta: ``[(E, px, py, pz), parton]``.
        masses: The mass that a fermion has in the rates, and 0 for a boson.
    """

    system: IntArray
    sign: IntArray
    momenta: FloatArray
    masses: FloatArray


def partners(partons: HardPartons) -> tuple[IntArray, FloatArray]:
    """Return each parton's partner, and 1 − cos θ between the two.

    A fermion's partner is the nearest antifermion of its system, and the reverse. A boson's, or
    that of a fermion which has none, is the nearest parton. One that is alone is its own, at θ = π.
    """
    order = np.argsort(partons.system, kind="stable")
    system = partons.system[order]
    sign = partons.sign[order]
    direction = directions(partons.momenta[:, order])

    # A partner of the opposite sign ranks before any other.
    best = np.full(len(order), 2 + _OTHER_SIGN_FIRST)
    nearest = np.full(len(order), 2.0)
    partner = order.copy()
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
        rank = distance + _OTHER_SIGN_FIRST * (sign[first] * sign[second] >= 0)
        for side, other in ((first, second), (second, first)):
            closer = rank <= best[side]
            chosen = side[closer]
            best[chosen] = rank[closer]
            nearest[chosen] = distance[closer]
            partner[chosen] = order[other[closer]]
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return partner[places], nearest[places]


def _coherent(partons: HardPartons) -> FloatArray:
    energy = partons.momenta[0]
    momentum = np.linalg.norm(partons.momenta[1:], axis=0)
    partner, distance = partners(partons)
    scales = energy * (energy + momentum) * distance
    masses = partons.masses
    slow = np.flatnonzero((partons.sign != 0) & (energy > 0) & (masses + masses[partner] > 0))
    own = Flight.of(energy[slow], masses[slow])
    other = Flight.of(np.maximum(energy[partner[slow]], 1e-100), masses[partner[slow]])
    scales[slow] = own.mass**2 * (1 + starting_w(own, other) * distance[slow] / 2)
    return scales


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

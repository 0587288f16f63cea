"""The exact soft pattern of two heavy fermions that fly apart, for a shower that is collinear.

A soft boson at the angle θ to a fermion has w = (E + p)² tan²(θ/2) / m². The hemisphere of that
fermion ends at w₀ = (E + p)²/m². In units of α/π, and for each unit of ln E, there are

    n(w) = ln(1 + w) − w/(1 + w)

bosons up to w in the shower, where w = t/m² − 1. With q = 1/w₀w₀′, which has the partner's w₀′ too,
the exact number is

    N(w) = (1 + q)/(1 − q) ln[(1 + w)/(1 + qw)] − w/(1 + w) − qw/(1 + qw)

So a line starts at the t for which n = N(w₀), and an emission is moved from w to the w′ for which
N(w′) = n(w). Both leave light fermions as they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from qvps_qiskit.base.arrays import FloatArray

# A massless fermion is given this share of its energy as a mass, which no result depends on.
_LIGHTEST = 1e-9
# The formulas lose their digits at lower speeds and at smaller w, where they are simple powers.
_SLOWEST = 1e-3
_LEAST_W = 1e-3
_NEWTON_STEPS = 6


def collinear_number(w: FloatArray) -> FloatArray:
    """Return n(w)."""
    return np.log1p(w) - w / (1 + w)


def exact_number(w: FloatArray, q: FloatArray) -> FloatArray:
    """Return N(w)."""
    logarithm = np.log1p((1 - q) * w / (1 + q * w))
    return (1 + q) / (1 - q) * logarithm - w / (1 + w) - q * w / (1 + q * w)


class Flight(NamedTuple):
    """Fermions of this ``mass``, with their E + p as ``plus``."""

    mass: FloatArray
    plus: FloatArray

    @classmethod
    def of(cls, energy: FloatArray, mass: FloatArray) -> "Flight":
        mass = np.maximum(mass, _LIGHTEST * energy)
        momentum = np.sqrt(np.maximum(energy**2 - mass**2, (_SLOWEST * mass) ** 2))
        return cls(mass, np.hypot(momentum, mass) + momentum)

    @property
    def hemisphere(self) -> FloatArray:
        """w₀."""
        return (self.plus / self.mass) ** 2


def starting_w(own: Flight, partner: Flight) -> FloatArray:
    """Return the t/m² − 1 from which a shower has the exact number of bosons in its hemisphere."""
    number = exact_number(own.hemisphere, 1 / (own.hemisphere * partner.hemisphere))
    return np.asarray(-1 / lambertw(-np.exp(-1 - number)).real - 1)


class SlowLines(NamedTuple):
    """The initial lines of pairs, each in its pair's rest frame.

    Attributes:
        mass2: m².
        hemisphere: w₀.
        q: As above.
        gain: N(w₀) over the n at the line's starting scale. It is 1 unless that scale was set for
            another flavour than the one in which the line ends.
        squeeze: The factor on a boson's share of the momentum, by which the largest that the
            shower allows has the largest energy that the decay allows.
    """

    mass2: FloatArray
    hemisphere: FloatArray
    q: FloatArray
    gain: FloatArray
    squeeze: FloatArray

    @classmethod
    def of(
        cls, total: FloatArray, mass: FloatArray, other: FloatArray, q2: FloatArray
    ) -> "SlowLines":
        """Take each pair's ``total`` mass, the line's own and the ``other``, and its start."""
        energy = np.maximum((total**2 + mass**2 - other**2) / (2 * total), mass)
        own = Flight.of(energy, mass)
        partner = Flight.of(np.maximum(total - energy, other), other)
        q = 1 / (own.hemisphere * partner.hemisphere)
        start = np.maximum(q2 / own.mass**2 - 1, _LEAST_W)
        gain = exact_number(own.hemisphere, q) / collinear_number(start)
        largest_energy = (total**2 - (mass + other) ** 2) / (2 * total)
        largest_share = 1 - 1 / np.sqrt(1 + start)
        squeeze = np.clip(2 * largest_energy / (largest_share * own.plus), _SLOWEST, 1)
        return cls(own.mass**2, own.hemisphere, q, gain, squeeze)

    def kt2_factors(self, kick2: FloatArray) -> FloatArray:
        """Return w′/w for one emission on each line, whose k_T²/z²(1−z)² is given."""
        w = np.maximum(kick2 / self.mass2, _LEAST_W)
        wanted = np.log(self.gain * collinear_number(w))
        # ln N is concave in ln w, so Newton's method closes in from any start.
        moved = np.minimum(w / (1 - self.q), self.hemisphere)
        for _ in range(_NEWTON_STEPS):
            number = np.maximum(exact_number(moved, self.q), 1e-300)
            slope = (moved * (1 - self.q) / ((1 + moved) * (1 + self.q * moved))) ** 2
            moved *= np.exp(np.clip((wanted - np.log(number)) * number / slope, -30, 30))
            np.clip(moved, _LEAST_W**2, self.hemisphere, out=moved)
        return moved / w

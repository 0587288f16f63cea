"""What a pair of narrow mediators that carry the dark charge adds to their dark fermions' showers.

Their production and each decay radiate apart. In units of α/π, and for each unit of ln E, the exact
soft pattern of the production holds 2 (η coth η − 1) bosons, with η the rapidity of one mediator
in the rest frame of the other. That of a decay holds one less than a shower from the coherent
scale does. A shower gains one for each unit of ln t₀, so each fermion's scale is multiplied by

    exp(η coth η − 2)

That gives the number of soft bosons. Those of the production do not get their own directions.
"""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.events.lorentz import dot

#: From a higher scale, one emission could make a jet that is heavier than its mediator.
LARGEST_FACTOR = 4.0


class Mediators(NamedTuple):
    """The dark fermions that are alone in the decay of a particle, by their places as partons.

    Attributes:
        paired: Those whose mothers were made together, and hold all the event's dark charge.
        factors: What their starting scales would have to be multiplied by.
        others: The rest.
    """

    paired: IntArray
    factors: FloatArray
    others: IntArray

    @classmethod
    def of(
        cls, event: IntArray, sign: IntArray, origin: IntArray, velocity: FloatArray
    ) -> "Mediators":
        """Find them among partons that are in the order of their ``event``.

        ``sign`` is that of `HardPartons`. ``origin`` is −1 unless a parton is alone in a decay, and
        is equal for mothers that are siblings. ``velocity`` is that of each parton's system.
        """
        fermions = np.flatnonzero(sign)
        in_twos = np.bincount(event[fermions])[event[fermions]] == 2
        pairs = fermions[in_twos].reshape(-1, 2)
        first, second = pairs.T
        together = (origin[first] >= 0) & (origin[first] == origin[second])
        pairs = pairs[together & (sign[first] != sign[second])]
        factors = scale_factor(dot(velocity[:, pairs[:, 0]], velocity[:, pairs[:, 1]]))
        alone = fermions[origin[fermions] >= 0]
        return cls(pairs.ravel(), factors.repeat(2), np.setdiff1d(alone, pairs))

    def applied_to(self, q2: FloatArray) -> FloatArray:
        """Return the starting scales of all partons, from their coherent ones."""
        scales = q2.copy()
        scales[self.paired] *= np.minimum(self.factors, LARGEST_FACTOR)
        return scales


def scale_factor(gamma: FloatArray) -> FloatArray:
    """Return exp(η coth η − 2) for ``gamma`` = cosh η."""
    rapidity = np.arccosh(np.maximum(gamma, 1 + 1e-12))
    return np.exp(rapidity / np.tanh(rapidity) - 2)

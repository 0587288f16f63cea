"""The exact first order of a decay to two massless fermions, by a change of variable.

Let κ = t/s and u = z(1−z)κ. The exact rate is the shower's P(z) dz dκ/κ times a weight w, and each
line should cover κ ≤ 1/z(2−z), its half of the Dalitz plane. With D = ∫(1 − w) dκ/κ and
F = ln κ − D, an emission that was drawn at t is given the κ′ that solves

    F(κ′) = F(κ_max) + ln(t/t₀)

Then dt/t = w dκ′/κ′, and the starting scale t₀ lands on the edge. Only k_T changes: no rate does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray

#: What ``initial.matrix_element`` can be.
Choice = Literal["auto", "vector", "scalar", "none"]
# Below this u, one of Newton's steps leaves an error under 1e-8 in k_T². The rest take more.
_SMALL = 0.01
_MORE_STEPS = 4


def _of_vector(z: FloatArray) -> tuple[FloatArray, FloatArray]:
    return 2 * (1 - z + z * z) / (1 + z * z), (1 + (1 - z) ** 2) / (2 + 2 * z * z)


def _of_scalar(z: FloatArray) -> tuple[FloatArray, FloatArray]:
    share = z * z / (1 + z * z)
    return 2 * share, share / 2


class Parent(NamedTuple):
    """A kind of decay. Its D is au − bu².

    Attributes:
        name: Its key in a run's tally.
        words: How a summary says it.
        coefficients: Gives a and b for z. Without it, nothing is corrected.
    """

    name: str
    words: str
    coefficients: Callable[[FloatArray], tuple[FloatArray, FloatArray]] | None


PARENTS = (
    Parent("uncorrected_systems", "left as they are", None),
    Parent("vector_systems", "as a vector's decay", _of_vector),
    Parent("scalar_systems", "as a scalar's decay", _of_scalar),
    Parent("assumed_systems", "as a vector's decay for want of a known spin 0 or 1", _of_vector),
)
UNCORRECTED, VECTOR, SCALAR, ASSUMED = range(len(PARENTS))
_CHOSEN = {"vector": VECTOR, "scalar": SCALAR, "none": UNCORRECTED}


@dataclass(frozen=True)
class MatrixElement:
    """The card's ``choice``, and the ids that are known as ``vectors`` and as ``scalars``."""

    choice: Choice = "none"
    vectors: tuple[int, ...] = ()
    scalars: tuple[int, ...] = ()

    def parents(self, is_pair: BoolArray, mother_ids: IntArray) -> IntArray:
        """Return a number in `PARENTS` for systems, whose mother's id is 0 unless they have one."""
        if self.choice != "auto":
            return is_pair * _CHOSEN[self.choice]
        ids = np.abs(mother_ids)
        known = [np.isin(ids, self.vectors), np.isin(ids, self.scalars)]
        return is_pair * np.select(known, [VECTOR, SCALAR], ASSUMED)

    def tally(self, parents: IntArray) -> dict[str, int]:
        """Count some systems by their ``parents``, unless no correction is wanted."""
        if self.choice == "none":
            return {}
        counts = np.bincount(parents, minlength=len(PARENTS)).tolist()
        return {parent.name: count for parent, count in zip(PARENTS, counts, strict=True)}


NO_CORRECTION = MatrixElement("none")


def kt2_factors(parents: IntArray, z: FloatArray, depth: FloatArray) -> FloatArray:
    """Return κ′t₀/t for emissions at ``depth`` = ln(t/t₀), on the lines of these ``parents``."""
    factors = np.ones(len(z))
    numbers = np.flatnonzero(np.bincount(parents)).tolist()
    for number in numbers:
        coefficients = PARENTS[number].coefficients
        if coefficients is not None:
            chosen = np.flatnonzero(parents == number) if len(numbers) > 1 else slice(None)
            factors[chosen] = _solve(*coefficients(z[chosen]), z[chosen], depth[chosen])
    return factors


def _solve(a: FloatArray, b: FloatArray, z: FloatArray, depth: FloatArray) -> FloatArray:
    edge = (1 - z) / (2 - z)
    at_edge = edge * (a - b * edge)
    # The u that the emission would have if D vanished there.
    limit = edge * np.exp(depth - at_edge)
    excess = _newton(a, b, limit, limit * (a - b * limit), 1)
    hard = np.flatnonzero(limit > _SMALL)
    excess[hard] = _newton(a[hard], b[hard], limit[hard], excess[hard], _MORE_STEPS)
    return np.exp(excess - at_edge) / (z * (2 - z))


def _newton(
    a: FloatArray, b: FloatArray, limit: FloatArray, excess: FloatArray, steps: int
) -> FloatArray:
    """Improve ``excess`` in place, towards the D that belongs to u = ``limit`` exp(D)."""
    for _ in range(steps):
        u = limit * np.exp(excess)
        excess += (u * (a - b * u) - excess) / (1 - u * (a - 2 * b * u))
    return excess

"""A plan of candidates that a user has chosen, with the acceptance of the paper's Sec. IV D.

Each candidate is a step of its own line, in an interval of ln q̃² whose width is −ln r:

    x_q = −ln r · g_q²(μ²)/8π² · P(z)/ĝ(z),    ĝ(z) = 1 / [(1−z) ln((1−z₋)/(1−z₊))]

z₋ and z₊ are the limits of z at the candidate's scale.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.physics import Physics, height_of
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Plans

# A scale may pass a line's start by this much in ln q̃², and a z its limit, through rounding.
_ROUNDING = 1e-9


class Candidate(NamedTuple):
    """A photon that the fermion ``k`` may emit at the scale ``q2``, keeping the share ``z``."""

    k: int
    q2: float
    z: float


def chosen_plan(
    physics: Physics,
    state: Group,
    starts: FloatArray,
    candidates: Sequence[Candidate],
    ratio: float,
) -> tuple[Plans, list[tuple[int, int]]]:
    """Return the plan, and each candidate's line and place in it. Lines begin at ``starts``."""
    splitting = next(iter(physics.emissions))
    steps = _checked_steps(physics, starts, candidates)
    count = np.bincount([line for line, _ in steps], minlength=len(starts))
    present = np.arange(count.max()) < count[:, None]
    at = tuple(np.transpose(steps))
    # Padding repeats the first candidate, which keeps it within the limits.
    y = np.full(present.shape, physics.height(np.array(candidates[0].q2)))
    z = np.full(present.shape, candidates[0].z)
    y[at] = physics.height(np.array([candidate.q2 for candidate in candidates]))
    z[at] = [candidate.z for candidate in candidates]

    couplings, bases = physics.diagonalize(splitting.operator(y, z))
    weight = -np.log(ratio) * splitting.kernel.weight(y, z)
    amplitude = np.sqrt(present * weight)[..., None] * couplings
    acceptances = (amplitude[at] ** 2).max(axis=1)
    if acceptances.max() > 1:
        raise QvpsError(
            f"candidates[{acceptances.argmax()}]: its acceptance is {acceptances.max():.3g}, "
            f"which is above 1. Use a ratio above {ratio ** (1 / acceptances.max()):.4g}."
        )

    # ``skipped[line, accepted, other]``: whether the other step lies above the restart.
    skipped = present[:, None] & (y[:, None] > restart(y, z)[..., None])
    plan = Plans(
        state=state,
        gauge_basis=physics.gauge_basis,
        count=count[None],
        y=y[None],
        z=z[None],
        head=present[None],
        level=(np.arange(count.max()) * present)[None],
        resume=(skipped.sum(axis=2) * present)[None],
        amplitude=amplitude[None],
        bases=None if bases is None else bases[None],
        row=physics.emissions.stored(physics.emissions.first((1, *y.shape))),
    )
    return plan, steps


def _checked_steps(
    physics: Physics, starts: FloatArray, candidates: Sequence[Candidate]
) -> list[tuple[int, int]]:
    """Return each candidate's line and place, and refuse one that its line cannot emit."""
    kernel = next(iter(physics.emissions)).kernel
    scales: list[list[float]] = [[] for _ in starts]
    steps = []
    for number, (k, q2, z) in enumerate(candidates):
        name = f"candidates[{number}]"
        if not 0 <= k < len(starts):
            raise QvpsError(f"{name}: k is {k}, but the fermions are 0 to {len(starts) - 1}.")
        y = height_of(np.array(q2), physics.lambda_d)
        if y > starts[k] + _ROUNDING:
            raise QvpsError(
                f"{name}: q2 is {q2:g}, but its fermion starts at {physics.q2(starts[k]):g} GeV². "
                "Raise the card's initial.q2."
            )
        if scales[k] and q2 >= scales[k][-1]:
            raise QvpsError(
                f"{name}: the scales of a fermion must fall, but q2 = {q2:g} follows "
                f"{scales[k][-1]:g}."
            )
        if y <= kernel.threshold:
            least = physics.q2(np.array(kernel.threshold))
            raise QvpsError(f"{name}: q2 is {q2:g}, but nothing splits up to {least:g} GeV².")
        low, high = kernel.limits(y)
        if not low - _ROUNDING <= z <= high + _ROUNDING:
            raise QvpsError(
                f"{name}: z is {z:g}, but at its scale the limits are {low:.6g} and {high:.6g}."
            )
        steps.append((k, len(scales[k])))
        scales[k].append(q2)
    return steps

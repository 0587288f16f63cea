"""What the two ways of walking a line's steps share. Arrays have the lines as their last axis."""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, squared
from qvps_qiskit.model.physics import Physics


class Walked(NamedTuple):
    """The histories that are left at the end of each line.

    Attributes:
        kraus: ``[history, ..., line]``: K with norm 1, or its diagonal in a fixed gauge basis.
        weights: ``[history, line]``: the factor on each K†K.
        accepted: ``[line, history, emission]``: the steps that were accepted, padded with −1.
    """

    kraus: Amplitudes
    weights: FloatArray
    accepted: IntArray


def dimensions(physics: Physics) -> int:
    """Return how many histories the host keeps: the dimension of the space of their K†K."""
    if physics.gauge_basis is not None:
        return len(physics.sizes)
    size = physics.flavors
    return size**2 if np.iscomplexobj(physics.samples) else size * (size + 1) // 2


def identity_of(physics: Physics) -> Amplitudes:
    """Return the K of a history without steps, with a last axis of length 1."""
    if physics.gauge_basis is not None:
        return np.ones((physics.flavors, 1))
    # The type sets the number of outcomes, so it must not wait for a line's first step.
    return np.eye(physics.flavors, dtype=physics.samples.dtype)[..., None]


def pick(values: Amplitudes, chosen: IntArray) -> Amplitudes:
    """Return ``values[chosen[j, line], ..., line]``."""
    inner = values[0].size
    places = chosen.astype(np.intp)[:, None] * inner + np.arange(inner).reshape(
        -1, values.shape[-1]
    )
    return values.take(places).reshape(len(chosen), *values.shape[1:])


def normalized(values: Amplitudes, spare: Amplitudes) -> tuple[Amplitudes, FloatArray]:
    """Return ``values[j, ..., line]`` with norm 1, or else ``spare``; and their squared norms."""
    norms = squared(values).sum(axis=tuple(range(1, values.ndim - 1)), keepdims=True)
    empty = norms < 1e-280
    unit = values / np.sqrt(norms + empty)
    if empty.any():
        unit = np.where(empty, spare, unit)
    return unit, (norms * ~empty).reshape(len(values), -1)


class Acceptances:
    """The steps that histories have accepted. Each entry links to its history's previous one."""

    def __init__(self) -> None:
        self._previous: list[IntArray] = [np.zeros(0, dtype=np.intp)]
        self._steps = [np.zeros(0, dtype=np.intp)]
        self._count = 0

    def add(self, previous: IntArray, step: IntArray | int) -> IntArray:
        """Note that the histories with these links accept a step, and return their new links."""
        self._previous.append(previous)
        self._steps.append(np.full(len(previous), step))
        self._count += len(previous)
        return np.arange(self._count - len(previous), self._count)

    def steps(self, links: IntArray) -> IntArray:
        """Return each history's steps in rising order along a new last axis, padded with −1."""
        # The link −1 finds the added last entry, which leads to itself.
        previous = np.concatenate([*self._previous, [-1]])
        steps = np.concatenate([*self._steps, [-1]])
        backwards = [np.zeros((*links.shape, 0), dtype=np.intp)]
        while (links >= 0).any():
            backwards.append(steps[links][..., None])
            links = previous[links]
        return _sorted_with_padding_last(np.concatenate(backwards, axis=-1))


def _sorted_with_padding_last(steps: IntArray) -> IntArray:
    beyond = steps.max(initial=0) + 1
    ordered = np.sort(np.where(steps < 0, beyond, steps), axis=-1)
    return np.where(ordered == beyond, -1, ordered)

"""Weighted fractions with errors that are computed over plans."""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray


class PlanSums(NamedTuple):
    """Sums over the plans and bins that have entries, ordered by ``keys`` = plan · bins + bin."""

    keys: IntArray
    bin: IntArray
    values: FloatArray


def per_plan(
    plan: IntArray, weight: FloatArray, bins: int = 1, index: IntArray | None = None
) -> PlanSums:
    """Sum the weights of entries that share a plan and the ``index`` of a bin."""
    index = np.zeros(len(plan), dtype=np.intp) if index is None else index
    keys = plan * bins + index
    if (keys[1:] > keys[:-1]).all():
        return PlanSums(keys, index, weight)
    keys, inverse = np.unique(keys, return_inverse=True)
    return PlanSums(keys, keys % bins, np.bincount(inverse, weight).astype(float))


class Ratios:
    """Accumulates R = Σx / Σy in each bin, from sums x and y over each plan.

    Shots of one plan share candidates, so plans and not events are the independent units, and
    the variance is Σ(x − R y)² / (Σy)². With one unweighted shot a plan that is the binomial one.
    """

    def __init__(self, bins: int, groups: int = 1) -> None:
        """The bins form ``groups`` of equal size, each of which has one denominator."""
        self._bins, self._groups = bins, groups
        self._sums = np.zeros((5, bins))
        self._plans = 0

    def add(self, plans: int, x: PlanSums, y: PlanSums) -> None:
        """Add whole plans: ``x`` by bin, and ``y`` by group, with an entry wherever x has one."""
        size = self._bins // self._groups
        alike = len(x.keys) == len(y.keys) and np.array_equal(x.keys // size, y.keys)
        partner = y.values if alike else y.values[np.searchsorted(y.keys, x.keys // size)]
        for row, terms in ((0, x.values), (2, x.values**2), (3, x.values * partner)):
            self._sums[row] += np.bincount(x.bin, terms, self._bins)
        for row, terms in ((1, y.values), (4, y.values**2)):
            self._sums[row] += np.bincount(y.bin, terms, self._groups).repeat(size)
        self._plans += plans

    def squares(self) -> FloatArray:
        """Return Σx²/(Σy)² in each bin."""
        return self._sums[2] / np.maximum(self._sums[1] ** 2, 1e-300)

    def result(self, *, fractions: bool = False) -> tuple[FloatArray, FloatArray]:
        """Return the ratios and their standard errors; NaN where nothing was counted.

        ``fractions`` that came out as 0 or 1 show no spread. They get the width of Wilson's 68%
        interval, 1/(N + 1), with N the effective number of plans.
        """
        x, y, xx, xy, yy = self._sums
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(y != 0, x / y, np.nan)
            spread = np.abs(xx - 2 * ratio * xy + ratio**2 * yy)
            error = np.sqrt(spread * self._plans / max(self._plans - 1, 1)) / np.abs(y)
            extreme = fractions & ((x == 0) | (np.abs(ratio - 1) < 1e-12))
            return ratio, np.where(extreme, yy / (y * y + yy), error)


def plan_numbers(ids: IntArray) -> tuple[int, IntArray]:
    """Return how many plans some consecutive events have, and each event's plan from 0."""
    return int(ids[-1] - ids[0]) + 1, ids - ids[0]

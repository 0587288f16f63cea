"""Weighted fractions with errors that are computed over plans."""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray

#: The error of a weighted sum is itself well known only above so many effective events.
ENOUGH_EVENTS = 100


class PlanSums(NamedTuple):
    """A sum of weights for each pair of a plan and a bin that has entries.

    Attributes:
        keys: plan · bins + bin of each pair, in rising order.
        bin: The bin of each pair.
        values: The sum of each pair.
    """

    keys: IntArray
    bin: IntArray
    values: FloatArray


def per_plan(
    plan: IntArray, weight: FloatArray, bins: int = 1, index: IntArray | None = None
) -> PlanSums:
    """Sum the weights of entries that share a plan and a bin.

    Args:
        plan: ``[entry]``: its plan, counted from 0.
        weight: ``[entry]``: its weight.
        bins: The number of bins.
        index: ``[entry]``: its bin. By default all are in the first.
    """
    index = np.zeros(len(plan), dtype=np.intp) if index is None else index
    keys = plan * bins + index
    is_sorted_and_unique = (keys[1:] > keys[:-1]).all()
    if is_sorted_and_unique:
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
        self._bins = bins
        self._groups = groups
        self._plans = 0
        self._sum_x = np.zeros(bins)
        self._sum_y = np.zeros(bins)
        self._sum_xx = np.zeros(bins)
        self._sum_xy = np.zeros(bins)
        self._sum_yy = np.zeros(bins)

    def add(self, plans: int, x: PlanSums, y: PlanSums, copies: IntArray | None = None) -> None:
        """Add whole plans: ``x`` by bin, and ``y`` by group, with an entry wherever x has one.

        Each plan stands for so many ``copies`` of itself, or by default for one.
        """
        group_size = self._bins // self._groups
        group_keys = x.keys // group_size
        if np.array_equal(group_keys, y.keys):
            y_of_x = y.values
        else:
            y_of_x = y.values[np.searchsorted(y.keys, group_keys)]
        all_x = x.values if copies is None else x.values * copies[x.keys // self._bins]
        all_y = y.values if copies is None else y.values * copies[y.keys // self._groups]
        self._sum_x += np.bincount(x.bin, all_x, self._bins)
        self._sum_xx += np.bincount(x.bin, all_x * x.values, self._bins)
        self._sum_xy += np.bincount(x.bin, all_x * y_of_x, self._bins)
        self._sum_y += np.bincount(y.bin, all_y, self._groups).repeat(group_size)
        self._sum_yy += np.bincount(y.bin, all_y * y.values, self._groups).repeat(group_size)
        self._plans += plans if copies is None else int(copies.sum())

    def squares(self) -> FloatArray:
        """Return Σx²/(Σy)² in each bin."""
        return self._sum_xx / np.maximum(self._sum_y**2, 1e-300)

    def has_few_events(self, *, fractions: bool = False) -> BoolArray:
        """Return the bins with at most `ENOUGH_EVENTS` effective events, (Σx)²/Σx².

        The error of ``fractions`` near 1 rests on the entries outside the bin, so those count too.
        """
        few = self._sum_x**2 <= ENOUGH_EVENTS * self._sum_xx
        if fractions:
            rest = self._sum_y - self._sum_x
            rest_squares = self._sum_yy - 2 * self._sum_xy + self._sum_xx
            has_rest = rest_squares > 1e-9 * self._sum_yy
            few |= has_rest & (rest**2 <= ENOUGH_EVENTS * rest_squares)
        return few

    def result(self, *, fractions: bool = False) -> tuple[FloatArray, FloatArray]:
        """Return the ratios and their standard errors; NaN where nothing was counted.

        ``fractions`` that came out as 0 or 1 show no spread. They get the width of Wilson's 68%
        interval, 1/(N + 1), with N the effective number of plans.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(self._sum_y != 0, self._sum_x / self._sum_y, np.nan)
            residuals = np.abs(self._sum_xx - 2 * ratio * self._sum_xy + ratio**2 * self._sum_yy)
            error = np.sqrt(residuals * self._plans / max(self._plans - 1, 1)) / np.abs(self._sum_y)
            if fractions:
                is_extreme = (self._sum_x == 0) | (np.abs(ratio - 1) < 1e-12)
                wilson = self._sum_yy / (self._sum_y**2 + self._sum_yy)
                error = np.where(is_extreme, wilson, error)
        return ratio, error


def plan_numbers(ids: IntArray) -> tuple[int, IntArray]:
    """Return how many plans some consecutive events have, and each event's plan from 0."""
    return int(ids[-1] - ids[0]) + 1, ids - ids[0]

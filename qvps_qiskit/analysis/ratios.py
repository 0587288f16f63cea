"""Weighted fractions with errors that are computed over plans."""

import numpy as np
from scipy import sparse

from qvps_qiskit.base.arrays import FloatArray, IntArray


class Ratios:
    """Accumulates R = Σx / Σy in each bin, from sums x and y over each plan.

    Shots of one plan share candidates, so plans and not events are the independent units, and
    the variance is Σ(x − R y)² / (Σy)². With one unweighted shot a plan that is the binomial one.
    """

    def __init__(self, bins: int) -> None:
        self._sums = np.zeros((5, bins))
        self._plans = 0

    def add(self, x: sparse.csr_array, y: sparse.csr_array) -> None:
        """Add whole plans, as matrices ``[plan, bin]`` from `per_plan`. ``y`` may have one bin."""
        for row, terms in zip(self._sums, (x, y, x * x, x.multiply(y), y * y), strict=True):
            row += terms.sum(axis=0)
        self._plans += x.shape[0]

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


def per_plan(
    plans: int, plan: IntArray, weight: FloatArray, bins: int = 1, index: IntArray | None = None
) -> sparse.csr_array:
    """Return the sums of ``weight`` as ``[plan, bin]``."""
    index = np.zeros(len(plan), dtype=np.intp) if index is None else index
    return sparse.coo_array((weight, (plan, index)), shape=(plans, bins)).tocsr()


def plan_numbers(ids: IntArray) -> tuple[int, IntArray]:
    """Return how many plans some consecutive events have, and each event's plan from 0."""
    return int(ids[-1] - ids[0]) + 1, ids - ids[0]

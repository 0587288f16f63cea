"""The measured table of splittings against final flavours."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import chdtrc

from qvps_qiskit.analysis.ratios import Ratios, per_plan, plan_numbers
from qvps_qiskit.base.arrays import FloatArray, IntArray, offsets_of
from qvps_qiskit.theory.series import same_rows

_POOLED = 50
#: Yields the named columns of a run, some whole plans at a time.
Parts = Callable[[Sequence[str]], Iterator[pa.Table]]


@dataclass(frozen=True, eq=False)
class FlavorTable:
    """Fractions with their errors, each as ``[value or error, n, ...]``.

    Attributes:
        events: How many events were counted.
        independent: Whether they all have one weight and their own plans.
        joint: P(n, i), where i runs over the final flavours of the chosen fermions.
        splittings: P(n).
        given: The probability, for each n, that the first chosen fermion ends in each flavour.
        mean: The mean of n.
        effective: The number of unweighted events that would be as precise.
        squares: ``[n, i]``: the sum of the squares of the plans' weights, over (Σ weight)².
    """

    events: int
    independent: bool
    joint: FloatArray
    splittings: FloatArray
    given: FloatArray
    mean: FloatArray
    effective: float
    squares: FloatArray


def weights_of(part: pa.Table) -> FloatArray:
    """Return the events' weights. One that is no number counts for nothing."""
    return np.nan_to_num(part["weight"].to_numpy())


def _columns(part: pa.Table, flavors: int, fermions: Sequence[int]) -> IntArray:
    """Return each event's column, or −1 if it has too few fermions."""
    lists = part["final_flavors"].combine_chunks()
    counts, values = lists.value_lengths().to_numpy(), lists.flatten().to_numpy()
    has = counts > max(fermions, default=-1)
    starts, column = offsets_of(counts)[:-1][has], np.where(has, 0, -1)
    for fermion in fermions:
        column[has] = column[has] * flavors + values[starts + fermion] - 1
    return column


def measure(parts: Parts, flavors: int, fermions: Sequence[int]) -> FlavorTable:
    """Count a run. Events without the chosen fermions enter P(n) and the mean alone."""
    rows = 1 + max(int(part["n_splittings"].to_numpy().max()) for part in parts(["n_splittings"]))
    width, first = flavors ** len(fermions), flavors if fermions else 1
    sums = [Ratios(rows * width), Ratios(rows), Ratios(rows * first, rows), Ratios(1)]
    events, independent, weights, moments = 0, True, set(), np.zeros(2)
    for part in parts(["plan", "weight", "n_splittings", "final_flavors"]):
        plans, plan = plan_numbers(part["plan"].to_numpy())
        weight, n = weights_of(part), part["n_splittings"].to_numpy().astype(np.intp)
        column = _columns(part, flavors, fermions)
        counted, column = weight * (column >= 0), np.maximum(column, 0)
        total, ending = per_plan(plan, weight), n * first + column * first // width
        sums[0].add(plans, per_plan(plan, counted, rows * width, n * width + column), total)
        sums[1].add(plans, per_plan(plan, weight, rows, n), total)
        sums[2].add(
            plans, per_plan(plan, counted, rows * first, ending), per_plan(plan, counted, rows, n)
        )
        sums[3].add(plans, per_plan(plan, weight * n), total)
        events, moments = events + len(part), moments + np.array([weight.sum(), weight @ weight])
        weights |= {weight.min(), weight.max()}
        independent &= plans == len(part)
    joint, splittings, given = (np.array(ratios.result(fractions=True)) for ratios in sums[:3])
    mean = np.array(sums[3].result())
    joint, given = joint.reshape(2, rows, width), given.reshape(2, rows, first)
    independent &= len(weights) == 1
    effective, squares = moments[0] ** 2 / (moments[1] or 1), sums[0].squares().reshape(rows, width)
    return FlavorTable(
        events, independent, joint, splittings, given, mean[:, 0], effective, squares
    )


def total_variation(measured: FloatArray, predicted: FloatArray) -> float:
    """Return half the sum of the absolute differences of two tables."""
    return float(np.abs(np.subtract(*same_rows(measured, predicted))).sum() / 2)


def chi_squared(
    measured: FloatArray, predicted: FloatArray, events: int
) -> tuple[float, int, float]:
    """Return Pearson's χ², its degrees of freedom and its p-value. Rare cells are pooled."""
    seen, expected = (events * table.ravel() for table in same_rows(measured, predicted))
    order = np.argsort(expected)
    rare = max(int((expected < 5).sum()), int(np.searchsorted(np.cumsum(expected[order]), 5)) + 1)
    seen, expected = (np.append(a[order[rare:]], a[order[:rare]].sum()) for a in (seen, expected))
    value, freedom = float(((seen - expected) ** 2 / expected).sum()), len(seen) - 1
    return value, freedom, float(chdtrc(freedom, value)) if freedom else 1.0


def weighted_chi_squared(table: FlavorTable, predicted: FloatArray) -> tuple[float, int, float]:
    """Return the same for events with weights, whose squares give each cell's variance.

    That estimate needs many events, so cells that expect few effective ones are pooled. The
    normalisation is fitted.
    """
    cells = np.array([c.ravel() for c in same_rows(table.joint[0], table.squares, predicted)])
    rare = (cells[2] * table.effective < _POOLED) | (cells[0] ** 2 <= _POOLED * cells[1])
    cells = np.column_stack([cells[:, ~rare], cells[:, rare].sum(axis=1)])
    if cells.shape[1] > 1 and cells[0, -1] ** 2 <= _POOLED * cells[1, -1]:
        cells[:, cells[2, :-1].argmin()] += cells[:, -1]
        cells = cells[:, :-1]
    seen, variance, expected = cells
    if not (freedom := len(seen) - 1):
        return 0.0, 0, 1.0
    norm = (seen * expected / variance).sum() / (expected**2 / variance).sum()
    value = float(((seen - norm * expected) ** 2 / variance).sum())
    return value, freedom, float(chdtrc(freedom, value))

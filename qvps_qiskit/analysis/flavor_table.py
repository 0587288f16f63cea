"""The measured table of splittings against final flavours."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import chdtrc, gammaln

from qvps_qiskit.analysis.ratios import Ratios, per_plan, plan_numbers
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of
from qvps_qiskit.theory.series import same_rows

_ENOUGH, _HEAVY = 100, 1.6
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
        ends: With several fermions, P(i) whatever n is, and in ``alike`` that all end alike.
        mean: The mean of n.
        effective: The number of unweighted events that would be as precise.
        squares: ``[n, i]``: the sum of the squares of the plans' weights, over (Σ weight)².
        counts: ``[n, i]``: the number of events.
    """

    events: int
    independent: bool
    joint: FloatArray
    splittings: FloatArray
    given: FloatArray
    ends: FloatArray
    alike: FloatArray
    mean: FloatArray
    effective: float
    squares: FloatArray
    counts: FloatArray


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


def measure(parts: Parts, flavors: int, fermions: Sequence[int], group: int = 1) -> FlavorTable:
    """Count a run, with a row for each ``group`` values of n.

    Events without the chosen fermions enter P(n) and the mean alone.
    """
    most = max(int(part["n_splittings"].to_numpy().max()) for part in parts(["n_splittings"]))
    rows, width, first = 1 + most // group, flavors ** len(fermions), flavors if fermions else 1
    sums = [
        Ratios(rows * width),
        Ratios(rows),
        Ratios(rows * first, rows),
        Ratios(width),
        Ratios(1),
    ]
    means, events, independent, weights, moments = Ratios(1), 0, True, set(), np.zeros(2)
    counts = np.zeros(rows * width)
    for part in parts(["plan", "weight", "n_splittings", "final_flavors"]):
        plans, plan = plan_numbers(part["plan"].to_numpy())
        weight, splittings = weights_of(part), part["n_splittings"].to_numpy().astype(np.intp)
        column, n = _columns(part, flavors, fermions), splittings // group
        counted, column = weight * (column >= 0), np.maximum(column, 0)
        total, ending = per_plan(plan, weight), n * first + column * first // width
        sums[0].add(plans, per_plan(plan, counted, rows * width, n * width + column), total)
        sums[1].add(plans, per_plan(plan, weight, rows, n), total)
        sums[2].add(
            plans, per_plan(plan, counted, rows * first, ending), per_plan(plan, counted, rows, n)
        )
        if len(fermions) > 1 and flavors > 1:
            # The columns in which all flavours agree are the multiples of 11…1, in base d.
            alike = column % ((width - 1) // (flavors - 1)) == 0
            sums[3].add(plans, per_plan(plan, counted, width, column), total)
            sums[4].add(plans, per_plan(plan, counted * alike), total)
        counts += np.bincount(n * width + column, counted != 0, len(counts))
        means.add(plans, per_plan(plan, weight * splittings), total)
        events, moments = events + len(part), moments + np.array([weight.sum(), weight @ weight])
        weights |= {weight.min(), weight.max()}
        independent &= plans == len(part)
    joint, total_of, given, ends, same = (np.array(r.result(fractions=True)) for r in sums)
    return FlavorTable(
        events=events,
        independent=independent and len(weights) == 1,
        joint=joint.reshape(2, rows, width),
        splittings=total_of,
        given=given.reshape(2, rows, first),
        ends=ends,
        alike=same[:, 0],
        mean=np.array(means.result())[:, 0],
        effective=moments[0] ** 2 / (moments[1] or 1),
        counts=counts.reshape(rows, width),
        squares=sums[0].squares().reshape(rows, width),
    )


def total_variation(measured: FloatArray, predicted: FloatArray) -> float:
    """Return half the sum of the absolute differences of two tables."""
    return float(np.abs(np.subtract(*same_rows(measured, predicted))).sum() / 2)


def sampling_distance(predicted: FloatArray, events: int) -> float:
    """Return the mean `total_variation` of a sample, from the mean deviation of Poisson counts."""
    mean = events * predicted[predicted > 0]
    below = np.floor(mean)
    return float(np.exp((below + 1) * np.log(mean) - mean - gammaln(below + 1)).sum() / events)


def chi_squared(
    measured: FloatArray, predicted: FloatArray, events: int
) -> tuple[float, int, float]:
    """Return Pearson's χ², its degrees of freedom and its p-value. Rare cells are pooled."""
    seen, expected = (events * table.ravel() for table in same_rows(measured, predicted))
    order = np.argsort(expected)
    rare = max(int((expected < 5).sum()), int(np.searchsorted(np.cumsum(expected[order]), 5)) + 1)
    seen, expected = (np.append(a[order[rare:]], a[order[:rare]].sum()) for a in (seen, expected))
    value, freedom = float(((seen - expected) ** 2 / expected).sum()), len(seen) - 1
    return value, freedom, float(chdtrc(freedom, value)) if freedom else np.nan


def heavy_cells(table: FlavorTable, predicted: FloatArray) -> BoolArray:
    """Return the cells that hold far fewer events than the reweighted model puts there.

    They rest on large weights, whose tail is so long that a sample's spread understates it. The
    weights themselves are not asked: that would keep the cells which happen to be too low.
    """
    counts, expected = same_rows(table.counts, table.events * predicted)
    return (expected > _HEAVY * counts) & (expected >= _ENOUGH)


def weighted_chi_squared(table: FlavorTable, predicted: FloatArray) -> tuple[float, int, float]:
    """Return the same for events with weights, whose squares give each cell's variance.

    That estimate needs many events, so rare and `heavy_cells` are left out. The normalisation is
    fitted.
    """
    seen, variance, expected = same_rows(table.joint[0], table.squares, predicted)
    used = (table.effective * expected >= _ENOUGH) & ~heavy_cells(table, predicted) & (variance > 0)
    seen, variance, expected = seen[used], variance[used], expected[used]
    if (freedom := len(seen) - 1) < 1:
        return 0.0, 0, np.nan
    norm = (seen * expected / variance).sum() / (expected**2 / variance).sum()
    value = float(((seen - norm * expected) ** 2 / variance).sum())
    return value, freedom, float(chdtrc(freedom, value))

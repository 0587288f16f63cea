"""The measured table of splittings against final flavours."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import chdtrc, gammaln

from qvps_qiskit.analysis.ratios import ENOUGH_EVENTS, Ratios, per_plan, plan_numbers
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of
from qvps_qiskit.theory.series import same_rows

# A cell rests on large weights if it has fewer events than it should by more than this factor.
_HEAVY = 1.6
#: Yields the named columns of a run, some whole plans at a time. If a table also has the
#: column ``copies``, each of its rows stands for so many events.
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
        few_splittings: ``[n]``: whether P(n) rests on few effective events, so that its error may
            be too small. It never does if all weights are equal.
        few_given: ``[n, flavor]``: the same for ``given``.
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
    few_splittings: BoolArray
    few_given: BoolArray


def weights_of(part: pa.Table) -> FloatArray:
    """Return the events' weights. One that is no number counts for nothing."""
    return np.nan_to_num(part["weight"].to_numpy())


def _columns(part: pa.Table, flavors: int, fermions: Sequence[int]) -> IntArray:
    """Return each event's column, or −1 if it has too few fermions."""
    lists = part["final_flavors"].combine_chunks()
    counts = lists.value_lengths().to_numpy()
    values = lists.flatten().to_numpy()
    complete = counts > max(fermions, default=-1)
    starts = offsets_of(counts)[:-1][complete]
    column = np.where(complete, 0, -1)
    for fermion in fermions:
        column[complete] = column[complete] * flavors + values[starts + fermion] - 1
    return column


class _Counter:
    """The sums behind a `FlavorTable` of so many ``rows``, each for ``group`` values of n."""

    def __init__(self, rows: int, group: int, flavors: int, fermions: Sequence[int]) -> None:
        self._rows = rows
        self._group = group
        self._flavors = flavors
        self._fermions = fermions
        self._width = flavors ** len(fermions)
        self._first_flavors = flavors if fermions else 1
        self._joint = Ratios(rows * self._width)
        self._splittings = Ratios(rows)
        self._given = Ratios(rows * self._first_flavors, rows)
        self._ends = Ratios(self._width)
        self._alike = Ratios(1)
        self._mean = Ratios(1)
        self._counts = np.zeros(rows * self._width)
        self._events = 0
        self._weight_sum = 0.0
        self._weight_squares = 0.0
        self._extreme_weights: set[float] = set()
        self._own_plans = True

    def add(self, part: pa.Table, count: str) -> None:
        rows = self._rows
        width = self._width
        copies = part["copies"].to_numpy() if "copies" in part.column_names else None
        plans, plan = plan_numbers(part["plan"].to_numpy())
        weight = weights_of(part)
        splittings = part[count].to_numpy().astype(np.intp)
        row = splittings // self._group
        column = _columns(part, self._flavors, self._fermions)
        counted = weight * (column >= 0)
        column = np.maximum(column, 0)
        cell = row * width + column

        total = per_plan(plan, weight)
        self._joint.add(plans, per_plan(plan, counted, rows * width, cell), total, copies)
        self._splittings.add(plans, per_plan(plan, weight, rows, row), total, copies)
        self._mean.add(plans, per_plan(plan, weight * splittings), total, copies)
        ending = cell * self._first_flavors // width
        by_ending = per_plan(plan, counted, rows * self._first_flavors, ending)
        self._given.add(plans, by_ending, per_plan(plan, counted, rows, row), copies)
        if len(self._fermions) > 1 and self._flavors > 1:
            # The columns in which all flavours agree are the multiples of 11…1, in base d.
            alike = column % ((width - 1) // (self._flavors - 1)) == 0
            self._ends.add(plans, per_plan(plan, counted, width, column), total, copies)
            self._alike.add(plans, per_plan(plan, counted * alike), total, copies)

        events = np.ones(len(part)) if copies is None else copies
        self._counts += np.bincount(cell, events * (counted != 0), len(self._counts))
        self._events += int(events.sum())
        self._weight_sum += float(events @ weight)
        self._weight_squares += float(events @ weight**2)
        self._extreme_weights |= {weight.min(), weight.max()}
        self._own_plans &= plans == len(part)

    def table(self) -> FlavorTable:
        def fractions(sums: Ratios) -> FloatArray:
            return np.array(sums.result(fractions=True))

        shape = (self._rows, self._width)
        is_weighted = len(self._extreme_weights) > 1
        few_given = self._given.has_few_events(fractions=True).reshape(self._rows, -1)
        return FlavorTable(
            events=self._events,
            independent=self._own_plans and not is_weighted,
            joint=fractions(self._joint).reshape(2, *shape),
            splittings=fractions(self._splittings),
            given=fractions(self._given).reshape(2, self._rows, self._first_flavors),
            ends=fractions(self._ends),
            alike=fractions(self._alike)[:, 0],
            mean=np.array(self._mean.result())[:, 0],
            effective=self._weight_sum**2 / (self._weight_squares or 1),
            counts=self._counts.reshape(shape),
            squares=self._joint.squares().reshape(shape),
            few_splittings=is_weighted & self._splittings.has_few_events(fractions=True),
            few_given=is_weighted & few_given,
        )


def measure(
    parts: Parts, flavors: int, fermions: Sequence[int], group: int = 1, count: str = "n_splittings"
) -> FlavorTable:
    """Count a run, with a row for each ``group`` values of n, which is the column ``count``.

    Events without the chosen fermions enter P(n) and the mean alone.
    """
    most = max(int(part[count].to_numpy().max()) for part in parts([count]))
    counter = _Counter(1 + most // group, group, flavors, fermions)
    for part in parts(["plan", "weight", count, "final_flavors"]):
        counter.add(part, count)
    return counter.table()


def total_variation(measured: FloatArray, predicted: FloatArray) -> float:
    """Return half the sum of the absolute differences of two tables."""
    return float(np.abs(np.subtract(*same_rows(measured, predicted))).sum() / 2)


def sampling_distance(predicted: FloatArray, events: int) -> float:
    """Return the mean `total_variation` of a sample, from de Moivre's mean deviation of counts."""
    p = predicted[(predicted > 0) & (predicted < 1)]
    above = np.floor(events * p) + 1
    ways = gammaln(events + 1) - gammaln(above) - gammaln(events - above + 1)
    chance = above * np.log(p) + (events - above + 1) * np.log1p(-p)
    return float(np.exp(ways + chance).sum() / events)


def chi_squared(
    measured: FloatArray, predicted: FloatArray, events: int
) -> tuple[float, int, float]:
    """Return Pearson's χ², its degrees of freedom and its p-value. Rare cells are pooled."""
    seen, expected = (events * table.ravel() for table in same_rows(measured, predicted))
    order = np.argsort(expected)
    rare = max(int((expected < 5).sum()), int(np.searchsorted(np.cumsum(expected[order]), 5)) + 1)
    seen, expected = (np.append(a[order[rare:]], a[order[:rare]].sum()) for a in (seen, expected))
    value = float(((seen - expected) ** 2 / expected).sum())
    freedom = len(seen) - 1
    return value, freedom, float(chdtrc(freedom, value)) if freedom else np.nan


def heavy_cells(table: FlavorTable, predicted: FloatArray) -> BoolArray:
    """Return the cells that hold far fewer events than the reweighted model puts there.

    They rest on large weights, whose tail is so long that a sample's spread understates it. The
    weights themselves are not asked: that would keep the cells which happen to be too low.
    """
    counts, expected = same_rows(table.counts, table.events * predicted)
    return (expected > _HEAVY * counts) & (expected >= ENOUGH_EVENTS)


def weighted_chi_squared(table: FlavorTable, predicted: FloatArray) -> tuple[float, int, float]:
    """Return the same for events with weights, whose squares give each cell's variance.

    That estimate needs many events, so rare and `heavy_cells` are left out. The normalisation is
    fitted.
    """
    seen, variance, expected = same_rows(table.joint[0], table.squares, predicted)
    is_common = table.effective * expected >= ENOUGH_EVENTS
    used = is_common & ~heavy_cells(table, predicted) & (variance > 0)
    seen, variance, expected = seen[used], variance[used], expected[used]
    freedom = len(seen) - 1
    if freedom < 1:
        return 0.0, 0, np.nan
    norm = (seen * expected / variance).sum() / (expected**2 / variance).sum()
    value = float(((seen - norm * expected) ** 2 / variance).sum())
    return value, freedom, float(chdtrc(freedom, value))

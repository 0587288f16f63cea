"""Distributions of a run's particles, per event and with errors over plans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.analysis.flavor_table import Parts, weights_of
from qvps_qiskit.analysis.ratios import Ratios, per_plan, plan_numbers
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, owners_of
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.lorentz import dot
from qvps_qiskit.events.record import (
    FINAL,
    MOMENTUM,
    SPLIT,
    DarkParticles,
    flat_columns,
    splitting_counts,
    to_awkward,
)
from qvps_qiskit.model.species import GLUON, PHOTON, SCALAR

if TYPE_CHECKING:
    import awkward as ak

#: A user's observable: it takes events, and returns a number or a list of numbers for each.
EventFunction = Callable[["ak.Array"], object]


class Entries:
    """The particles of some events, with a method for each observable.

    An observable returns the entries of a histogram as two arrays: the event of each entry, and
    its value. The Lund plane has two axes, so its values are ``[axis, entry]``.
    """

    def __init__(self, part: pa.Table, dark: DarkParticles) -> None:
        offsets, self._columns = flat_columns(part["particles"])
        self._part = part
        self._event_count = len(part)
        self._event = owners_of(offsets)
        shower_starts = offsets[1:] - 2 * splitting_counts(part)
        self._hard = np.arange(offsets[-1]) < shower_starts[self._event]
        self._species, self._dark = dark.species(self._columns["pdg_id"])
        self._final = self._columns["status"] == FINAL
        self._split = self._columns["status"] == SPLIT

    def _momenta(self, rows: IntArray) -> FloatArray:
        return np.array([self._columns[name][rows] for name in MOMENTUM])

    def photons(self) -> tuple[IntArray, FloatArray]:
        """The number of final dark photons."""
        return self._count_of(PHOTON)

    def gluons(self) -> tuple[IntArray, FloatArray]:
        """The number of final dark gluons."""
        return self._count_of(GLUON)

    def scalars(self) -> tuple[IntArray, FloatArray]:
        """The number of final dark scalars."""
        return self._count_of(SCALAR)

    def _count_of(self, species: int) -> tuple[IntArray, FloatArray]:
        chosen = self._dark & (self._species == species) & self._final
        return np.arange(self._event_count), np.bincount(self._event, chosen).astype(float)

    def z(self) -> tuple[IntArray, FloatArray]:
        """The z of each splitting."""
        return self._event[self._split], self._columns["z"][self._split]

    def q2(self) -> tuple[IntArray, FloatArray]:
        """The log₁₀ q̃² of each splitting."""
        return self._event[self._split], np.log10(self._columns["q2"][self._split])

    def mass(self) -> tuple[IntArray, FloatArray]:
        """The mass of each initial parton's jet."""
        jets = np.flatnonzero(self._hard & self._dark & (self._final | self._split))
        momenta = self._momenta(jets)
        return self._event[jets], np.sqrt(np.maximum(dot(momenta, momenta), 0))

    def energy(self) -> tuple[IntArray, FloatArray]:
        """The energy of each final dark particle."""
        final = self._dark & self._final
        return self._event[final], self._columns["energy"][final]

    def pt(self) -> tuple[IntArray, FloatArray]:
        """The transverse momentum of each final dark particle."""
        final = self._dark & self._final
        return self._event[final], np.hypot(self._columns["px"][final], self._columns["py"][final])

    def of_function(self, function: EventFunction) -> tuple[IntArray, FloatArray]:
        """What a user's function makes of the events. A value that is None is no entry."""
        result = function(to_awkward(self._part))
        try:
            return _flattened(result, self._event_count)
        except (TypeError, ValueError):
            raise QvpsError(
                "kind: the function must return a number, or a list of numbers, for each event."
            ) from None

    def lund(self) -> tuple[IntArray, FloatArray]:
        """ln(1/θ) and ln k_T of each splitting: θ is its opening angle, and k_T = θ E_soft."""
        first, second = np.flatnonzero(~self._hard).reshape(-1, 2).T
        p_first = self._momenta(first)
        p_second = self._momenta(second)
        angle = np.maximum(_angle_between(p_first[1:], p_second[1:]), 1e-300)
        soft_energy = np.minimum(p_first[0], p_second[0])
        return self._event[first], np.log([1 / angle, soft_energy * angle])


def _angle_between(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the angles between vectors ``[(x, y, z), pair]``. It is exact for small ones too."""
    cross = np.linalg.norm(np.cross(a, b, axis=0), axis=0)
    return np.arctan2(cross, (a * b).sum(axis=0))


def _flattened(result: object, event_count: int) -> tuple[IntArray, FloatArray]:
    """Return the event and the value of each number in the result of an `EventFunction`."""
    import awkward as ak

    values = ak.Array(result)
    if len(values) != event_count or ak.fields(values):
        raise ValueError
    events, _ = ak.broadcast_arrays(np.arange(event_count), ak.from_regular(values, None))
    flat_events = ak.to_numpy(ak.flatten(events, axis=None))
    flat_values = ak.to_numpy(ak.flatten(values, axis=None))
    if len(flat_events) != len(flat_values):
        raise ValueError
    return flat_events, flat_values.astype(float)


Observable = Callable[[Entries], tuple[IntArray, FloatArray]]


class Span(NamedTuple):
    """The range ``[axis]`` of some entries, and whether all their values are integers."""

    low: FloatArray
    high: FloatArray
    integers: bool


class Histogram(NamedTuple):
    """The entries of an observable in some bins.

    Attributes:
        contents: ``[value or error, bin, ...]``: the entries per event.
        outside: The share of the entries that is in no bin.
        few: ``[bin, ...]``: whether the weights differ and leave few effective events.
    """

    contents: FloatArray
    outside: float
    few: BoolArray


@dataclass(frozen=True, eq=False)
class Sample:
    """A run, as far as histograms need it. Observables see these ``columns``."""

    parts: Parts
    dark: DarkParticles
    columns: Sequence[str]

    def _entries(self, observable: Observable) -> Iterator[tuple[pa.Table, IntArray, FloatArray]]:
        for part in self.parts(self.columns):
            event, values = observable(Entries(part, self.dark))
            yield part, event, np.atleast_2d(values)

    def spans(self, observable: Observable, tail: float) -> Iterator[Span]:
        """Yield the range of each chunk's values, without the share ``tail`` at either end."""
        for _, _, values in self._entries(observable):
            finite = values[:, np.isfinite(values).all(axis=0)]
            if finite.size:
                yield _span_of(finite, tail)

    def histogram(self, observable: Observable, edges: Sequence[FloatArray]) -> Histogram:
        """Count the entries in bins that have these ``edges`` on each axis."""
        shape = [len(axis) - 1 for axis in edges]
        bins = int(np.prod(shape))
        ratios = Ratios(bins)
        entries = 0
        outside = 0
        extreme_weights: set[float] = set()
        for part, event, values in self._entries(observable):
            plans, plan = plan_numbers(part["plan"].to_numpy())
            weight = weights_of(part)
            is_inside, cells = _locate(values, edges)
            counted = event[is_inside]
            index = np.ravel_multi_index(cells, shape)
            counts = per_plan(plan[counted], weight[counted], bins, index)
            ratios.add(plans, counts, per_plan(plan, weight))
            entries += len(event)
            outside += len(event) - len(counted)
            extreme_weights |= {weight.min(), weight.max()}
        return Histogram(
            contents=np.reshape(ratios.result(), (2, *shape)),
            outside=outside / max(entries, 1),
            few=ratios.has_few_events().reshape(shape) & (len(extreme_weights) > 1),
        )


def _span_of(values: FloatArray, tail: float) -> Span:
    """Return the range of ``values[axis, entry]``. An end that is near the rest is no tail."""
    low, high = np.quantile(values, [tail, 1 - tail], axis=1, method="inverted_cdf")
    near = (high - low) / 10
    least = values.min(axis=1)
    most = values.max(axis=1)
    return Span(
        low=np.where(low - least < near, least, low),
        high=np.where(most - high < near, most, high),
        integers=bool((values == values.round()).all()),
    )


def _locate(values: FloatArray, edges: Sequence[FloatArray]) -> tuple[BoolArray, list[IntArray]]:
    """Return which of ``values[axis, entry]`` are in a bin, and their bin on each axis."""
    axes = list(zip(values, edges, strict=True))
    is_inside = np.all([(axis[0] <= row) & (row <= axis[-1]) for row, axis in axes], axis=0)
    return is_inside, [np.digitize(row[is_inside], axis[1:-1]) for row, axis in axes]

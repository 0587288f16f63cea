"""Distributions of a run's particles, per event and with errors over plans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from qvps_qiskit.analysis.flavor_table import Parts, weights_of
from qvps_qiskit.analysis.ratios import Ratios, per_plan, plan_numbers
from qvps_qiskit.base.arrays import FloatArray, IntArray, owners_of
from qvps_qiskit.events.lorentz import dot
from qvps_qiskit.events.record import FINAL, MOMENTUM, SPLIT, DarkParticles, flat_columns


class Entries:
    """The particles of some events. Each observable returns entries' events and their values."""

    def __init__(self, part: pa.Table, dark: DarkParticles) -> None:
        offsets, self._columns = flat_columns(part["particles"])
        self._events, self._event = len(part), owners_of(offsets)
        ends = offsets[1:] - 2 * part["n_splittings"].to_numpy()
        self._hard = np.arange(offsets[-1]) < ends[self._event]
        self._species, self._dark = dark.species(self._columns["pdg_id"])
        self._final = self._columns["status"] == FINAL
        self._split = self._columns["status"] == SPLIT

    def _momenta(self, rows: IntArray) -> FloatArray:
        return np.array([self._columns[name][rows] for name in MOMENTUM])

    def photons(self) -> tuple[IntArray, FloatArray]:
        """The number of final dark photons."""
        photons = self._dark & (self._species == 0) & self._final
        return np.arange(self._events), np.bincount(self._event, photons).astype(float)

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

    def lund(self) -> tuple[IntArray, FloatArray]:
        """ln(1/θ) and ln k_T of each splitting: θ is its opening angle, and k_T = θ E_soft."""
        first, second = np.flatnonzero(~self._hard).reshape(-1, 2).T
        a, b = self._momenta(first), self._momenta(second)
        sine = np.linalg.norm(np.cross(a[1:], b[1:], axis=0), axis=0)
        angle = np.maximum(np.arctan2(sine, (a[1:] * b[1:]).sum(axis=0)), 1e-300)
        return self._event[first], np.log([1 / angle, np.minimum(a[0], b[0]) * angle])


Observable = Callable[[Entries], tuple[IntArray, FloatArray]]


@dataclass(frozen=True, eq=False)
class Sample:
    """A run, as far as histograms need it."""

    parts: Parts
    dark: DarkParticles

    def _entries(self, observable: Observable) -> Iterator[tuple[pa.Table, IntArray, FloatArray]]:
        for part in self.parts(["plan", "weight", "n_splittings", "particles"]):
            event, values = observable(Entries(part, self.dark))
            yield part, event, np.atleast_2d(values)

    def extremes(self, observable: Observable) -> list[FloatArray]:
        """Return points that span the observable's values."""
        found = (values for _, _, values in self._entries(observable) if values.size)
        return [ends for values in found for ends in (values.min(axis=1), values.max(axis=1))]

    def histogram(self, observable: Observable, edges: Sequence[FloatArray]) -> FloatArray:
        """Return entries per event as ``[value or error, bin, ...]``; ``edges`` span all values."""
        shape = [len(axis) - 1 for axis in edges]
        ratios = Ratios(bins := int(np.prod(shape)))
        for part, event, values in self._entries(observable):
            plans, plan = plan_numbers(part["plan"].to_numpy())
            weight = weights_of(part)
            cells = [np.digitize(v, axis[1:-1]) for v, axis in zip(values, edges, strict=True)]
            index = np.ravel_multi_index(cells, shape)
            counts = per_plan(plan[event], weight[event], bins, index)
            ratios.add(plans, counts, per_plan(plan, weight))
        return np.reshape(ratios.result(), (2, *shape))

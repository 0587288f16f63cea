"""Distributions of a run's particles, per event and with errors over plans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from qvps_qiskit.analysis.flavor_table import Parts, weights_of
from qvps_qiskit.analysis.ratios import Ratios, per_plan, plan_numbers
from qvps_qiskit.base.arrays import FloatArray, IntArray, owners_of
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.lorentz import dot
from qvps_qiskit.events.record import (
    FINAL,
    MOMENTUM,
    SPLIT,
    DarkParticles,
    flat_columns,
    to_awkward,
)


class Entries:
    """The particles of some events. Each observable returns entries' events and their values."""

    def __init__(self, part: pa.Table, dark: DarkParticles) -> None:
        self._part = part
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

    def energy(self) -> tuple[IntArray, FloatArray]:
        """The energy of each final dark particle."""
        final = self._dark & self._final
        return self._event[final], self._columns["energy"][final]

    def pt(self) -> tuple[IntArray, FloatArray]:
        """Its momentum across the z axis."""
        final = self._dark & self._final
        return self._event[final], np.hypot(self._columns["px"][final], self._columns["py"][final])

    def of_function(self, function: Callable[[Any], Any]) -> tuple[IntArray, FloatArray]:
        """What a user's function makes of the events. A value that is None is no entry."""
        import awkward as ak

        result = function(to_awkward(self._part))
        try:
            values = ak.Array(result)
            if len(values) != self._events:
                raise ValueError
            events = ak.broadcast_arrays(np.arange(self._events), ak.from_regular(values, None))[0]
            event, flat = (ak.to_numpy(ak.flatten(a, axis=None)) for a in (events, values))
            if ak.fields(values) or len(event) != len(flat):
                raise ValueError
            return event, flat.astype(float)
        except (TypeError, ValueError):
            raise QvpsError(
                "kind: the function must return a number, or a list of numbers, for each event."
            ) from None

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
    """A run, as far as histograms need it. Observables see these ``columns``."""

    parts: Parts
    dark: DarkParticles
    columns: Sequence[str]

    def _entries(self, observable: Observable) -> Iterator[tuple[pa.Table, IntArray, FloatArray]]:
        for part in self.parts(self.columns):
            event, values = observable(Entries(part, self.dark))
            yield part, event, np.atleast_2d(values)

    def spans(self, observable: Observable, tail: float) -> Iterator[tuple[Any, Any, bool]]:
        """Yield each chunk's range of values, but for a ``tail``, and whether all are whole."""
        for _, _, values in self._entries(observable):
            if (values := values[:, np.isfinite(values).all(axis=0)]).size:
                low, high = np.quantile(values, [tail, 1 - tail], axis=1, method="inverted_cdf")
                # An end that is near the rest anyway is no tail.
                least, most, near = values.min(axis=1), values.max(axis=1), (high - low) / 10
                low = np.where(low - least < near, least, low)
                high = np.where(most - high < near, most, high)
                yield low, high, bool((values == values.round()).all())

    def histogram(
        self, observable: Observable, edges: Sequence[FloatArray]
    ) -> tuple[FloatArray, float]:
        """Return entries per event as ``[value or error, bin, ...]``, and the share outside."""
        shape, entries, inside = [len(axis) - 1 for axis in edges], 0, 0
        ratios = Ratios(bins := int(np.prod(shape)))
        for part, event, values in self._entries(observable):
            plans, plan = plan_numbers(part["plan"].to_numpy())
            weight, axes = weights_of(part), list(zip(values, edges, strict=True))
            kept = np.all([(axis[0] <= v) & (v <= axis[-1]) for v, axis in axes], axis=0)
            cells = [np.digitize(v[kept], axis[1:-1]) for v, axis in axes]
            index, event = np.ravel_multi_index(cells, shape), event[kept]
            counts = per_plan(plan[event], weight[event], bins, index)
            ratios.add(plans, counts, per_plan(plan, weight))
            entries, inside = entries + len(kept), inside + len(event)
        return np.reshape(ratios.result(), (2, *shape)), (entries - inside) / max(entries, 1)

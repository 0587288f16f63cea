"""The table for the events of a file: the weighted mean of each event's own."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, rows_as_items
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.model.partons import FilePartons, InitialState, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group
from qvps_qiskit.theory.series import Series, trimmed

# Events whose heights agree to this are taken at their mean, which is off by 1e-5 at most.
_ALIKE = 0.05
_NUMBERS_AT_A_TIME = 4_000_000


def _merged(
    partons: FilePartons, weight: FloatArray, physics: Physics
) -> tuple[FilePartons, FloatArray]:
    """Return one event for each kind, at the kind's mean heights and with its whole weight."""
    y = physics.height(partons.q2)
    at = (partons.event, partons.places())
    shape = (partons.events, at[1].max(initial=0) + 1)
    heights = np.zeros(shape)
    heights[at] = y
    keys = np.zeros((*shape, 3), dtype=np.int32)
    keys[at] = np.column_stack([partons.species, partons.slot, 1 + y // _ALIKE])
    rows = np.column_stack([keys.reshape(len(keys), -1), weight < 0]).astype(np.int32)
    _, first, kind = np.unique(rows_as_items(rows), return_index=True, return_inverse=True)
    total = np.bincount(kind, weight).astype(float)
    means = np.array([np.bincount(kind, weight * column) for column in heights.T])
    chosen = partons.take(first)
    y = means[chosen.places(), chosen.event] / np.where(total, total, 1)[chosen.event]
    return chosen._replace(q2=physics.q2(y)), total


class Average:
    """Adds up the generating function of events with weights, for a `Series` that is everywhere."""

    def __init__(
        self,
        physics: Physics,
        series: Series,
        production: InitialState | None,
        most: int,
        fermions: Sequence[int],
    ) -> None:
        """An event has up to ``most`` partons. The table shows the flavours of ``fermions``."""
        self._physics = physics
        self._production = production
        self._fermions = fermions
        self._order = series.order_for(most)
        roots = self._order // 2 + 1
        heights = np.linspace(0, physics.top, series.lines.shape[1])

        def spline(table: Amplitudes) -> CubicSpline:
            values = np.fft.fft(table, self._order, axis=0)[:roots]
            return CubicSpline(heights, values.swapaxes(0, 1))

        self._line = spline(series.lines)
        self._bosons = {kind: spline(table) for kind, table in series.bosons.items()}
        # The last column asks for no flavour, and so gives P(n).
        self._columns = [*product(range(physics.flavors), repeat=len(fermions)), ()]
        self._sums = np.zeros((roots, len(self._columns)), dtype=complex)
        self._total = 0.0
        self._events_at_a_time = max(1, _NUMBERS_AT_A_TIME // (most * self._line.c[0, 0].size))

    def add(self, events: FilePartons, event_weights: FloatArray) -> None:
        """Add some events."""
        kinds, weights = _merged(events, event_weights, self._physics)
        self._total += weights.sum()
        pieces = -(-kinds.events // self._events_at_a_time)
        for rows in np.array_split(np.arange(kinds.events), pieces):
            partons = kinds.take(rows).partons(self._physics, self._production)
            operators = self._line(partons.y)
            bosons = np.ones((len(rows), len(self._sums)), dtype=complex)
            for kind, boson in self._bosons.items():
                nodes = partons.bosons[partons.kinds == kind]
                np.multiply.at(bosons, partons.event[nodes], boson(partons.y[nodes]))
            for column, flavors in enumerate(self._columns):
                ends = dict(zip(self._fermions, flavors, strict=False))
                values = bosons * _fermions(partons, operators, ends)
                self._sums[:, column] += weights[rows] @ values

    def tables(self) -> tuple[FloatArray, FloatArray]:
        """Return ``probability[n, i]`` as `Series.table` does, and P(n).

        An event that lacks any of the table's fermions enters P(n) alone.
        """
        if not self._total:
            raise QvpsError("The weights of the file's events add up to zero.")
        table = np.fft.irfft(self._sums / self._total, self._order, axis=0)
        return trimmed(table[:, :-1]), trimmed(table[:, -1:])[:, 0]


def _fermions(partons: Partons, operators: Amplitudes, ends: dict[int, int]) -> Amplitudes:
    """Return ``[event, u]``: <⊗ E>, where the n-th fermion of an event ends as ``ends[n]``."""
    nodes = np.setdiff1d(np.arange(len(partons.y)), partons.bosons)
    event: IntArray = partons.event[nodes]
    rank = np.arange(len(nodes)) - np.searchsorted(event, event)
    chosen = operators.sum(axis=2)
    for fermion, flavor in ends.items():
        chosen[nodes[rank == fermion]] = operators[nodes[rank == fermion], :, flavor]
    values = np.ones((partons.events, operators.shape[1]), dtype=complex)
    values[np.bincount(event, minlength=partons.events) <= max(ends, default=-1)] = 0
    for cluster in partons.clusters:
        assert isinstance(cluster.state, Group)
        left = np.ones((len(cluster.nodes), operators.shape[1], 1, 1))
        for site, anti, lines in zip(
            cluster.state.sites, cluster.state.anti, cluster.nodes.T, strict=True
        ):
            here = chosen[lines].swapaxes(2, 3) if anti else chosen[lines]
            left = np.einsum(
                "nuab,bjd,nuij,aic->nucd", left, site, here, site.conj(), optimize=True
            )
        np.multiply.at(values, partons.event[cluster.nodes[:, 0]], left[..., 0, 0])
    return values

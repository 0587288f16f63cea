"""The probability density of an event: of its final flavours, and per d ln q̃² dz of each splitting.

A cluster's amplitude is its state, contracted with the row of each of its lines. A created pair's
state is G, not normalised. Each boson adds its Sudakov factor, and each splitting its P/8π².
"""

from functools import cached_property

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, squared
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group
from qvps_qiskit.theory.propagators import Exponent, Propagator, propagator_of

_NUMBERS_AT_A_TIME = 2_000_000


def _normalised(rows: Amplitudes) -> tuple[Amplitudes, FloatArray]:
    """Return rows of length 1 or 0, so that long histories do not underflow, and ln(length)."""
    length = np.sqrt(np.einsum("ni,ni->n", rows, rows.conj()).real)
    return rows / np.maximum(length, 1e-300)[:, None], np.log(length)


class Likelihood:
    """The likelihood under one model. Its tables are built when they are first needed."""

    def __init__(self, physics: Physics) -> None:
        self.physics = physics

    def __reduce__(self) -> tuple[type, tuple[Physics]]:
        return Likelihood, (self.physics,)

    @cached_property
    def _lines(self) -> Propagator:
        return propagator_of(self.physics)

    @cached_property
    def _bosons(self) -> Exponent:
        return Exponent(self.physics.kernels.pair_creation, self.physics.trace, self.physics.top)

    def __call__(self, events: Histories) -> FloatArray:
        """Return the logarithm for each event: −inf if the model cannot make it."""
        total, kernels = self.of_couplings(events), self.physics.kernels
        for kernel, at in (
            (kernels.emission, events.emitters),
            (kernels.pair_creation, events.creators),
        ):
            density = kernel.function(events.stop[at], events.z[at]) / (8 * np.pi**2)
            total += np.bincount(events.event[at], np.log(density), len(total))
        return total

    def of_couplings(self, events: Histories) -> FloatArray:
        """Return the same without the factors P/8π², which cancel between two models."""
        with np.errstate(divide="ignore"):
            rows, row_of, sizes = self._follow(events)
            bosons = events.bosons
            waiting = self._bosons.between(events.stop.take(bosons), events.start.take(bosons))
            terms = [
                (events.ends, sizes * (1 + self._lines.coherent)),
                (bosons, -waiting),
                (events.creators, self._pairs(events, rows, row_of)),
            ]
            for cluster in events.partons.clusters:
                assert isinstance(cluster.state, Group)
                roots = events.roots[cluster.nodes]
                terms.append((roots[:, 0], self._group(cluster.state, rows, row_of[roots])))
        total = np.zeros(events.partons.events)
        for particles, values in terms:
            total += np.bincount(events.event.take(particles), values, len(total))
        return total

    def _follow(self, events: Histories) -> tuple[Amplitudes, IntArray, FloatArray]:
        """Return each line's unit row, the line that each particle begins, and ln(row's length)."""
        lines, kernel, at = self._lines, self.physics.kernels.emission, events.ends
        result = np.empty((len(at), self.physics.flavors), self.physics.samples.dtype)
        row_of, sizes = np.zeros(len(events.start), dtype=np.intp), np.zeros(len(at))
        going, rows, y = np.arange(len(at)), lines.begin(events.flavors), np.zeros(1)
        while len(at):
            rows, size = _normalised(lines.wait(rows, y, events.start.take(at)))
            result[going], row_of[at] = rows, going
            sizes[going] += size
            (emitted,) = np.nonzero((at := events.mother.take(at)) >= 0)
            going, at = going.take(emitted), at.take(emitted)
            y = events.stop.take(at)
            rows = lines.emit(rows.take(emitted, axis=0), kernel.log_scale(y, events.z.take(at)))
        return lines.finish(result), row_of, sizes

    def _pairs(self, events: Histories, rows: Amplitudes, row_of: IntArray) -> FloatArray:
        physics, y, z = self.physics, events.stop[events.creators], events.z[events.creators]
        states = physics.pairs(y, z).first()
        states = states if self._lines.coherent else squared(states)
        fermion, anti = rows[row_of[events.pairs]], rows[row_of[events.pairs + 1]]
        value = np.einsum("ni,ijn,nj->n", fermion, states, anti.conj())
        trace = squared(physics.coupling(physics.kernels.pair_creation.log_scale(y, z))).sum((1, 2))
        return np.log(trace * (squared(value) if self._lines.coherent else value.real))

    def _group(self, group: Group, rows: Amplitudes, lines: IntArray) -> FloatArray:
        """Contract a matrix product from the left, with ``lines[event, fermion]``."""
        coherent, bond = self._lines.coherent, max(site.shape[2] for site in group.sites)
        numbers = len(lines) * group.flavors * (bond if coherent else bond * bond)
        results = []
        for some in np.array_split(lines, 1 + numbers // _NUMBERS_AT_A_TIME):
            left: Amplitudes = np.ones((len(some), 1))
            total = np.zeros(len(some))
            for site, anti, line in zip(group.sites, group.anti, some.T, strict=True):
                row = rows.take(line, axis=0)
                if coherent:
                    ahead = np.tensordot(left, site, axes=1)
                    left = np.einsum("ni,nib->nb", row.conj() if anti else row, ahead)
                else:
                    left = left.reshape(len(some), len(site), len(site))
                    left = np.einsum(
                        "nab,aic,ni,bid->ncd", left, site, row, site.conj(), optimize=True
                    )
                left, size = _normalised(left.reshape(len(some), -1))
                total += size * (1 + coherent)
            results.append(total)
        return np.concatenate(results)

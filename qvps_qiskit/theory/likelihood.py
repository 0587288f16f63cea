"""The probability density of an event: of its final flavours, and per d ln q̃² dz of each splitting.

A cluster's amplitude is its state, contracted with the vector of each of its lines. Each boson
adds its Sudakov factor, and tr G² if it splits. Each splitting adds its P/8π².

An amplitude that cancels must come out as 0, or a ratio would divide by its error of rounding. So
each contraction with a state is made with vectors of length 1, and is 0 if it is below `ROUNDING`.
Weak couplings and long histories are in the vectors' lengths, which that test does not see.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, squared
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.splittings import Splitting
from qvps_qiskit.model.states import Group
from qvps_qiskit.theory.propagators import (
    ROUNDING,
    Exponent,
    Propagator,
    propagator_of,
    without_rounding,
)

_NUMBERS_AT_A_TIME = 2_000_000


def _normalized(vectors: Amplitudes) -> tuple[Amplitudes, FloatArray]:
    """Return vectors of length 1 or 0, so that long histories do not underflow, and ln(length)."""
    length = np.sqrt(np.einsum("ni,ni->n", vectors, vectors.conj()).real)
    return vectors / np.maximum(length, 1e-300)[:, None], np.log(length)


def _past_site(density: Amplitudes, site: Amplitudes, probabilities: Amplitudes) -> Amplitudes:
    """Take ``density[event, bond, bond]`` past a fermion with ``probabilities[event, flavor]``."""
    return np.einsum(
        "nab,aic,ni,bid->ncd", density, site, probabilities, site.conj(), optimize=True
    )


class _Lines(NamedTuple):
    """The lines of some events.

    Attributes:
        vectors: ``[line, flavor]``, with length 1: see `propagators`.
        begun_by: For each particle that begins a line, that line.
        log_lengths: The logarithm of the length that each vector had.
    """

    vectors: Amplitudes
    begun_by: IntArray
    log_lengths: FloatArray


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
    def _bosons(self) -> dict[int, Exponent]:
        rows_of = self.physics.rows_of
        return {boson: Exponent(rows_of(boson), Splitting.trace) for boson in self.physics.bosons}

    def __call__(self, events: Histories) -> FloatArray:
        """Return the logarithm for each event: −inf if the model cannot make it."""
        total = self.of_couplings(events)
        for number, splitting in enumerate(self.physics.splittings):
            at = np.flatnonzero(events.row == number)
            density = splitting.kernel.function(events.stop[at], events.z[at]) / (8 * np.pi**2)
            total += np.bincount(events.event[at], np.log(density), len(total))
        return total

    def of_couplings(self, events: Histories) -> FloatArray:
        """Return the same without the factors P/8π², which cancel between two models."""
        with np.errstate(divide="ignore"):
            lines = self._follow(events)
            terms = [
                (events.ends, lines.log_lengths * self._power),
                (events.creators, self._pairs(events, lines)),
                *self._boson_terms(events),
            ]
            for cluster in events.partons.clusters:
                assert isinstance(cluster.state, Group)
                roots = events.roots[cluster.nodes]
                values = self._group(cluster.state, lines.vectors, lines.begun_by[roots])
                terms.append((roots[:, 0], values))
        total = np.zeros(events.partons.events)
        for particles, values in terms:
            total += np.bincount(events.event.take(particles), values, len(total))
        return total

    @property
    def _power(self) -> int:
        """The power that turns the length of a line's vector into a probability."""
        return 2 if self._lines.coherent else 1

    def _boson_terms(self, events: Histories) -> Iterator[tuple[IntArray, FloatArray]]:
        """Yield bosons with their Sudakov factors, and those that split with their tr G²."""
        for kind, bosons in events.bosons.items():
            stop = events.stop.take(bosons)
            yield bosons, -self._bosons[kind].between(stop, events.start.take(bosons))
            row = events.row.take(bosons)
            parents = bosons[row >= 0]
            rows = self.physics.rows_of(kind)
            g = rows.evaluate(Splitting.operator, row[row >= 0], stop[row >= 0], events.z[parents])
            yield parents, np.log(squared(g).sum(axis=(1, 2)))

    def _follow(self, events: Histories) -> _Lines:
        """Follow each line from its final fermion up to where it began."""
        propagator = self._lines
        particle = events.ends
        count = len(particle)
        result = np.empty((count, self.physics.flavors), self.physics.samples.dtype)
        begun_by = np.zeros(len(events.start), dtype=np.intp)
        log_lengths = np.zeros(count)
        going = np.arange(count)
        vectors = propagator.begin(events.flavors)
        y = np.zeros(1)
        while len(particle):
            vectors = propagator.wait(vectors, y, events.start.take(particle))
            vectors, log_length = _normalized(vectors)
            result[going] = vectors
            begun_by[particle] = going
            log_lengths[going] += log_length

            mother = events.mother.take(particle)
            emitted = np.flatnonzero(mother >= 0)
            going = going.take(emitted)
            particle = mother.take(emitted)
            y = events.stop.take(particle)
            g = self.physics.emissions.evaluate(
                Splitting.operator, events.row.take(particle), y, events.z.take(particle)
            )
            vectors = propagator.emit(vectors.take(emitted, axis=0), g)
        return _Lines(propagator.finish(result), begun_by, log_lengths)

    def _pairs(self, events: Histories, lines: _Lines) -> FloatArray:
        """Contract each created pair's normalised state with its two lines."""
        at = events.creators
        states = self.physics.pairs(events.stop[at], events.z[at], events.row[at]).first()
        fermion = lines.vectors[lines.begun_by[events.pairs]]
        antifermion = lines.vectors[lines.begun_by[events.pairs + 1]].conj()
        if self._lines.coherent:
            probability = squared(np.einsum("ni,ijn,nj->n", fermion, states, antifermion))
        else:
            probability = np.einsum("ni,ijn,nj->n", fermion, squared(states), antifermion).real
        return np.log(np.where(probability > ROUNDING**2, probability, 0))

    def _group(self, group: Group, vectors: Amplitudes, lines: IntArray) -> FloatArray:
        """Contract a matrix product from the left, with ``lines[event, fermion]``."""
        coherent = self._lines.coherent
        bond = max(site.shape[2] for site in group.sites)
        numbers = len(lines) * group.flavors * (bond if coherent else bond * bond)
        results = []
        for block in np.array_split(lines, 1 + numbers // _NUMBERS_AT_A_TIME):
            left: Amplitudes = np.ones((len(block), 1))
            total = np.zeros(len(block))
            for site, anti, line in zip(group.sites, group.anti, block.T, strict=True):
                vector = vectors.take(line, axis=0)
                if coherent:
                    ahead = np.tensordot(left, site, axes=1)
                    left = np.einsum("ni,nib->nb", vector.conj() if anti else vector, ahead)
                else:
                    left = left.reshape(len(block), len(site), len(site))
                    terms = _past_site(np.abs(left), np.abs(site), vector).real
                    left = without_rounding(_past_site(left, site, vector), terms)
                left, log_length = _normalized(left.reshape(len(block), -1))
                log_probability = log_length * self._power
                least = 2 * np.log(ROUNDING * np.abs(site).max())
                total += np.where(log_probability > least, log_probability, -np.inf)
            results.append(total)
        return np.concatenate(results)

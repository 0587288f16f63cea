"""Which partons of an LHE event shower, and what takes their recoil.

A system is the final dark partons that share mothers. A lone parton recoils against its siblings,
which are boosted as one with all their descendants. Everything else passes through.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events import lorentz
from qvps_qiskit.events.lhe_batch import LheBatch, event_name
from qvps_qiskit.events.record import FINAL, DarkParticles
from qvps_qiskit.events.starting_scales import HardPartons, StartingScale, starting_q2
from qvps_qiskit.model.partons import FilePartons, InitialState

_LARGEST_ENERGY = 1e15


class Systems:
    """The showering systems of a batch. Their legs are the partons, then the lone ones' recoilers.

    Attributes:
        showered: The particles that are final dark partons.
        species: Their species.
        system: The system of each leg.
        legs: Each leg's four-momentum in the rest frame of its system.
        mass: Each system's invariant mass.
        velocity: Each system's four-velocity.
        stuck: The events that cannot be showered. The numbers of their systems mean nothing.
        first_obstacle: A message that says why, for one of them.
    """

    def __init__(self, path: Path, batch: LheBatch, particles: DarkParticles) -> None:
        self._path, self._batch = path, batch
        self.stuck = np.zeros(len(batch), dtype=bool)
        self.first_obstacle: str | None = None
        rows, self.event = batch.rows, owners_of(batch.offsets)
        self.momenta = rows[:, [9, 6, 7, 8]].T.copy()
        status, mothers = rows[:, 1], rows[:, 2:4].astype(np.intp)
        absurd = np.flatnonzero(np.abs(self.momenta).max(axis=0) > _LARGEST_ENERGY)
        self._refuse_at(absurd, "a momentum is absurd")
        species, dark = particles.species(rows[:, 0].astype(np.intp))
        self.showered = np.flatnonzero(dark & (status == FINAL))
        self.species = species[self.showered]

        # (3, 0) and (3, 3) name the same mother, and (1, 2) and (2, 1) the same two.
        last = mothers.max(axis=1)
        first = np.where(mothers.min(axis=1) > 0, mothers.min(axis=1), last)
        self._mother = np.where(first > 0, batch.offsets[self.event] + first - 1, -1)
        family = (self.event << 32) + (first << 16) + last
        families, leader, system, sizes = np.unique(
            family[self.showered], return_index=True, return_inverse=True, return_counts=True
        )
        lone = np.flatnonzero(sizes == 1)
        # For each particle, the lone parton whose sibling it is, counted among the lone ones.
        self._sibling_of = np.full(len(rows), -1)
        siblings = np.isin(family, families[lone]) & (status > 0)
        siblings[self.showered] = False
        self._sibling_of[siblings] = np.searchsorted(families[lone], family[siblings])

        recoilers = np.zeros((4, len(lone)))
        for followers, against in self.followers():
            final = status[followers] == FINAL
            np.add.at(recoilers.T, against[final], self.momenta.T[followers[final]])
        self._leaders = self.showered[leader]
        self._give_up(
            self._leaders[lone[recoilers[0] <= 0]],
            "a dark parton has no sibling to recoil against, so it cannot gain mass",
        )
        self.system = np.concatenate([system, lone])
        legs = np.hstack([self.momenta[:, self.showered], recoilers])
        total = self._sum(legs)
        mass2 = lorentz.dot(total, total)
        self._give_up(self.showered[legs[0, : len(system)] <= 0], "a dark parton has no energy")
        massless = (mass2 <= 1e-14 * total[0] ** 2) | (total[0] <= 0) | (mass2 < 1e-200)
        self._give_up(self._leaders[massless], "its dark partons have no invariant mass")
        self.mass = np.sqrt(np.where(massless, 1.0, mass2))
        self.velocity = np.where(massless, np.eye(4, 1), total / self.mass)
        self.legs = lorentz.boost(legs, lorentz.reverse(self.velocity)[:, self.system])
        self.sizes = np.linalg.norm(self.legs[1:], axis=0)
        self.recoiler_mass2 = lorentz.dot(recoilers, recoilers)
        at_rest = np.concatenate([particles.masses[self.species] ** 2, self.recoiler_mass2])
        spare = self.mass - self._sum(np.sqrt(np.abs(at_rest))[None])[0]
        self._give_up(
            self._leaders[np.minimum(spare, self._sum(self.sizes[None])[0]) <= 1e-9 * self.mass],
            "its dark partons have no energy to spare above their masses (model.fermion_mass, "
            "model.boson_mass)",
        )

    def followers(self) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield particles and the lone parton that they recoil against, nearest ancestors first."""
        particles = ancestors = np.arange(len(self._mother))
        for _ in range(np.diff(self._batch.offsets).max(initial=0)):
            against = self._sibling_of[ancestors]
            yield particles[against >= 0], against[against >= 0]
            ancestors = self._mother[ancestors]
            particles, ancestors = particles[ancestors >= 0], ancestors[ancestors >= 0]
            if not len(particles):
                return
        self._refuse_at(particles, "a particle is its own ancestor")

    def start_q2(self, q2: StartingScale) -> FloatArray:
        """Return each parton's starting scale."""
        count = len(self.showered)
        partons = HardPartons(self.system[:count], np.sign(self.species), self.legs[:, :count])
        return starting_q2(q2, partons)

    def partons(self, q2: StartingScale, production: InitialState | None) -> FilePartons:
        """Return the partons. Those of an event that is stuck start where nothing splits."""
        event, slot = self.event[self.showered], np.full(len(self.showered), -1, dtype=np.int32)
        if production is not None:
            anti, system = np.array(production.anti), self.system[: len(event)]
            found = np.flatnonzero(self.takes(production)[system] & (self.species != 0))
            # Like ones are matched in the file's order.
            order = np.lexsort((self.species[found] < 0, system[found]))
            members = found[order].reshape(-1, len(anti))
            earlier = np.arange(len(members)) - np.searchsorted(
                first := event[members[:, 0]], first
            )
            places = np.array(production.fermions)[np.argsort(anti, kind="stable")]
            slot[members] = places + len(production) * earlier[:, None]
        offsets = offsets_of(np.bincount(event, minlength=len(self.stuck)))
        start = np.where(self.stuck[event], 0.0, self.start_q2(q2))
        return FilePartons(offsets, self.species, start, np.where(self.stuck[event], -1, slot))

    def takes(self, production: InitialState) -> BoolArray:
        """Return which systems have as many fermions and antifermions as a card's state."""
        system, anti = self.system[: len(self.showered)], sum(production.anti)
        plain, barred = (
            np.bincount(system, kind, len(self.mass))
            for kind in (self.species > 0, self.species < 0)
        )
        return (plain == len(production.anti) - anti) & (barred == anti)

    def _sum(self, legs: FloatArray) -> FloatArray:
        return np.array([np.bincount(self.system, row) for row in legs], dtype=float)

    def _at(self, particles: IntArray, cause: str) -> str:
        number = self._batch.numbers[self.event[particles.min()]]
        return f"{self._path}, {event_name(number)}: {cause}."

    def _refuse_at(self, particles: IntArray, cause: str) -> None:
        if len(particles):
            raise QvpsError(self._at(particles, cause))

    def _give_up(self, particles: IntArray, cause: str) -> None:
        if len(particles):
            self.stuck[self.event[particles]] = True
            self.first_obstacle = self.first_obstacle or self._at(particles, cause)

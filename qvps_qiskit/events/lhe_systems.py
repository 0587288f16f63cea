"""Which partons of an LHE event shower, and what takes their recoil.

A system is the final dark partons that share mothers. A lone parton recoils against its siblings,
which are boosted as one with all their descendants. Everything else passes through.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events import lorentz
from qvps_qiskit.events.color_flow import ColorLines, hard_lines
from qvps_qiskit.events.lhe_batch import FOUR_MOMENTUM, Column, LheBatch, event_name
from qvps_qiskit.events.mediators import Mediators
from qvps_qiskit.events.record import FINAL, DarkParticles
from qvps_qiskit.events.starting_scales import HardPartons, StartingScale, starting_q2
from qvps_qiskit.model.partons import FilePartons, InitialState
from qvps_qiskit.model.species import GLUON, is_fermion

_LARGEST_ENERGY = 1e15
# The status of a particle that has decayed in an LHE event.
_RESONANCE = 2


class Systems:
    """The showering systems of a batch. Their legs are the partons, then the lone ones' recoilers.

    Attributes:
        event: The event of each particle of the batch.
        momenta: ``[(E, px, py, pz), particle]``.
        showered: The particles that are final dark partons.
        species: Their species.
        system: The system of each leg.
        mother_ids: The PDG id of each system's mother, or 0 unless it has exactly one.
        legs: Each leg's four-momentum in the rest frame of its system.
        sizes: The size of its three-momentum there.
        recoiler_mass2: The squared mass of each lone parton's recoiler.
        mass: Each system's invariant mass.
        velocity: Each system's four-velocity.
        stuck: The events that cannot be showered. The numbers of their systems mean nothing.
        first_obstacle: A message that says why, for one of them.
    """

    def __init__(self, path: Path, batch: LheBatch, particles: DarkParticles) -> None:
        self._path = path
        self._batch = batch
        self._rate_masses = particles.masses * particles.massive
        self.stuck = np.zeros(len(batch), dtype=bool)
        self.first_obstacle: str | None = None
        self.event = owners_of(batch.offsets)
        self.momenta = batch.rows[:, FOUR_MOMENTUM].T.copy()
        absurd = np.flatnonzero(np.abs(self.momenta).max(axis=0) > _LARGEST_ENERGY)
        self._refuse_at(absurd, "a momentum is absurd")

        self._status = batch.rows[:, Column.STATUS]
        species, dark = particles.species(batch.integers(Column.PDG_ID))
        self.showered = np.flatnonzero(dark & (self._status == FINAL))
        self.species = species[self.showered]
        lone = self._find_systems()
        self._loops = self._gluon_pairs()
        recoilers = self._recoilers(lone)
        self.recoiler_mass2 = lorentz.dot(recoilers, recoilers)
        self._go_to_rest_frames(np.hstack([self.momenta[:, self.showered], recoilers]))
        self._require_spare_energy(particles.masses[self.species])

    def _find_systems(self) -> IntArray:
        """Group the partons by their mothers, and return the systems that have only one."""
        batch = self._batch
        mothers = batch.rows[:, [Column.MOTHER1, Column.MOTHER2]].astype(np.intp)
        # (3, 0) and (3, 3) name the same mother, and (1, 2) and (2, 1) the same two.
        last = mothers.max(axis=1)
        first = np.where(mothers.min(axis=1) > 0, mothers.min(axis=1), last)
        self._mother = np.where(first > 0, batch.offsets[self.event] + first - 1, -1)
        # Particles of one event with the same mothers get the same number.
        family = (self.event << 32) + (first << 16) + last
        families, leader, system, sizes = np.unique(
            family[self.showered], return_index=True, return_inverse=True, return_counts=True
        )
        self._leaders = self.showered[leader]
        has_one = ((first == last) & (first > 0))[self._leaders]
        self.mother_ids = batch.integers(Column.PDG_ID)[self._mother[self._leaders]] * has_one
        lone = np.flatnonzero(sizes == 1)
        self.system = np.concatenate([system, lone])
        # For a lone parton from a decay, the family of its mother.
        mother = self._mother[self._leaders]
        from_decay = has_one & (sizes == 1) & (self._status[mother] == _RESONANCE)
        self._origins = np.where(from_decay, family[mother], -1)

        # For each particle, the lone parton whose sibling it is, counted among the lone ones.
        self._sibling_of = np.full(len(family), -1)
        siblings = np.isin(family, families[lone]) & (self._status > 0)
        siblings[self.showered] = False
        self._sibling_of[siblings] = np.searchsorted(families[lone], family[siblings])
        return lone

    def _gluon_pairs(self) -> IntArray:
        """Return the gluons as ``[gluon, pair]``. Two that are a system form a closed string."""
        system = self.parton_system
        gluons = np.flatnonzero(self.species == GLUON)
        size = np.bincount(system)[system[gluons]]
        others = np.bincount(system, self.species != GLUON)[system[gluons]]
        self._refuse_at(
            self.showered[gluons[(size != 2) | (others > 0)]],
            "it has a final dark gluon, whose dark colour lines an LHE file cannot give unless two "
            "gluons are the only dark partons of a decay",
        )
        return gluons[np.argsort(system[gluons], kind="stable")].reshape(-1, 2).T

    def _recoilers(self, lone: IntArray) -> FloatArray:
        """Return the four-momentum of all that each lone parton recoils against."""
        recoilers = np.zeros((4, len(lone)))
        for followers, against in self.followers():
            final = self._status[followers] == FINAL
            np.add.at(recoilers.T, against[final], self.momenta.T[followers[final]])
        self._give_up(
            self._leaders[lone[recoilers[0] <= 0]],
            "a dark parton has no sibling to recoil against, so it cannot gain mass",
        )
        return recoilers

    def _go_to_rest_frames(self, legs: FloatArray) -> None:
        energies = legs[0, : len(self.showered)]
        self._give_up(self.showered[energies <= 0], "a dark parton has no energy")
        total = np.array([self._sum(component) for component in legs])
        mass2 = lorentz.dot(total, total)
        massless = (mass2 <= 1e-14 * total[0] ** 2) | (total[0] <= 0) | (mass2 < 1e-200)
        self._give_up(self._leaders[massless], "its dark partons have no invariant mass")
        self.mass = np.sqrt(np.where(massless, 1.0, mass2))
        at_rest = np.eye(4, 1)
        self.velocity = np.where(massless, at_rest, total / self.mass)
        self.legs = lorentz.boost(legs, lorentz.reverse(self.velocity)[:, self.system])
        self.sizes = np.linalg.norm(self.legs[1:], axis=0)

    def _require_spare_energy(self, parton_masses: FloatArray) -> None:
        masses = np.concatenate([parton_masses, np.sqrt(np.abs(self.recoiler_mass2))])
        spare = np.minimum(self.mass - self._sum(masses), self._sum(self.sizes))
        self._give_up(
            self._leaders[spare <= 1e-9 * self.mass],
            "its dark partons have no energy to spare above their masses (model.fermion_mass, "
            "model.boson_mass)",
        )

    def followers(self) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield particles and the lone parton that they recoil against, nearest ancestors first."""
        particles = np.arange(len(self._mother))
        ancestors = particles
        for _ in range(np.diff(self._batch.offsets).max(initial=0)):
            against = self._sibling_of[ancestors]
            yield particles[against >= 0], against[against >= 0]
            ancestors = self._mother[ancestors]
            particles = particles[ancestors >= 0]
            ancestors = ancestors[ancestors >= 0]
            if not len(particles):
                return
        self._refuse_at(particles, "a particle is its own ancestor")

    @property
    def parton_system(self) -> IntArray:
        """The system of each parton."""
        return self.system[: len(self.showered)]

    @property
    def system_event(self) -> IntArray:
        """The event of each system."""
        return self.event[self._leaders]

    def pairs(self) -> BoolArray:
        """Return which systems are one fermion and one antifermion."""
        system = self.parton_system
        sign = self._hard_partons.sign
        size = np.bincount(system, minlength=len(self.mass))
        plain = np.bincount(system, sign > 0, len(size))
        anti = np.bincount(system, sign < 0, len(size))
        return (size == 2) & (plain == 1) & (anti == 1)

    @property
    def _hard_partons(self) -> HardPartons:
        sign = np.sign(self.species) * is_fermion(self.species)
        masses = self._rate_masses[self.species] * np.abs(sign)
        return HardPartons(self.parton_system, sign, self.legs[:, : len(self.showered)], masses)

    def start_q2(self, q2: StartingScale) -> FloatArray:
        """Return each parton's starting scale."""
        scales = starting_q2(q2, self._hard_partons)
        return self.mediators.applied_to(scales) if q2 == "coherent" else scales

    @cached_property
    def mediators(self) -> Mediators:
        """The fermions that are alone in a decay."""
        system = self.parton_system
        if (self._origins < 0).all():
            return Mediators(system[:0], np.zeros(0), system[:0])
        sign = self._hard_partons.sign
        event = self.event[self.showered]
        return Mediators.of(event, sign, self._origins[system], self.velocity[:, system])

    def color_lines(self) -> ColorLines:
        """Return how the partons' dark colours are joined."""
        lab_momenta = self.momenta[:, self.showered]
        lines = hard_lines(self.event[self.showered], self._hard_partons, lab_momenta)
        lines.color[self._loops] = self._loops
        lines.anticolor[self._loops] = self._loops[::-1]
        return lines

    def partons(self, q2: StartingScale, production: InitialState | None) -> FilePartons:
        """Return the partons. Those of an event that is stuck start where nothing splits."""
        event = self.event[self.showered]
        stuck = self.stuck[event]
        return FilePartons(
            offsets=offsets_of(np.bincount(event, minlength=len(self.stuck))),
            species=self.species,
            q2=np.where(stuck, 0.0, self.start_q2(q2)),
            slot=np.where(stuck, -1, self._slots(production)),
        )

    def _slots(self, production: InitialState | None) -> IntArray:
        """Return `FilePartons.slot`. Like fermions are matched with the card's in their order."""
        slot = np.full(len(self.showered), -1, dtype=np.int32)
        if production is None:
            return slot
        system = self.parton_system
        found = np.flatnonzero(self.takes(production)[system] & is_fermion(self.species))
        # Each system becomes a row, with its fermions before its antifermions.
        order = np.lexsort((self.species[found] < 0, system[found]))
        members = found[order].reshape(-1, len(production.anti))
        event = self.event[self.showered[members[:, 0]]]
        earlier_systems = np.arange(len(members)) - np.searchsorted(event, event)
        places = np.array(production.fermions)[np.argsort(production.anti, kind="stable")]
        slot[members] = places + len(production) * earlier_systems[:, None]
        return slot

    def takes(self, production: InitialState) -> BoolArray:
        """Return which systems have as many fermions and antifermions as a card's state."""
        is_anti = self.species < 0
        is_plain = is_fermion(self.species) & ~is_anti
        plain = np.bincount(self.parton_system, is_plain, len(self.mass))
        anti = np.bincount(self.parton_system, is_anti, len(self.mass))
        return (plain == production.anti.count(False)) & (anti == production.anti.count(True))

    def _sum(self, values: FloatArray) -> FloatArray:
        """Add up one number of each leg for each system."""
        return np.bincount(self.system, values).astype(float)

    def _message(self, particles: IntArray, cause: str) -> str:
        number = self._batch.numbers[self.event[particles.min()]]
        return f"{self._path}, {event_name(number)}: {cause}."

    def _refuse_at(self, particles: IntArray, cause: str) -> None:
        if len(particles):
            raise QvpsError(self._message(particles, cause))

    def _give_up(self, particles: IntArray, cause: str) -> None:
        if len(particles):
            self.stuck[self.event[particles]] = True
            self.first_obstacle = self.first_obstacle or self._message(particles, cause)

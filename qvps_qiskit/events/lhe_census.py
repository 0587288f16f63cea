"""What a card will make of a file's events, counted before any is showered."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events import pdg
from qvps_qiskit.events.lhe_batch import Column, Info, LheBatch
from qvps_qiskit.events.lhe_systems import Systems
from qvps_qiskit.events.mediators import LARGEST_FACTOR
from qvps_qiskit.events.record import FINAL, LAST_ELEMENTARY, DarkParticles, completed_ids
from qvps_qiskit.events.starting_scales import StartingScale
from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.species import is_fermion

_MOST_IDS = 100
_GLUON_AND_PHOTON = (21, 22)


class Floor(NamedTuple):
    """The least q̃² at which a fermion can split and a boson can, and the keys that set them."""

    fermion: float
    boson: float
    keys: str

    def explain(self, q2: float) -> str:
        """Say why partons that start at or below ``q2`` cannot split."""
        return (
            f"the partons start at a scale of at most {q2**0.5:.3g} GeV, and an emission needs "
            f"more than {self.fermion**0.5:.3g} GeV with {self.keys}. "
            "Lower that, or raise initial.q2."
        )


class Census:
    """Counts a file's events. ``start`` is the card's starting scale.

    ``is_boson`` tells the ids that no advice may offer as a fermion's.

    Attributes:
        path: The file, as messages name it.
        dark: The card's particles.
        events: How many there are.
        particles: How many particles they have.
        partons: The most dark partons in one event.
        q2: The highest starting scale.
        systems: How many take the card's ``production`` state, and how many others have fermions.
    """

    def __init__(
        self,
        path: Path,
        dark: DarkParticles,
        start: StartingScale,
        floor: Floor,
        production: InitialState | None,
        is_boson: Callable[[int], bool] = pdg.is_boson,
    ) -> None:
        self.path = path
        self.dark = dark
        self._start = start
        self._floor = floor
        self._production = production
        self._is_boson = is_boson
        self.events = 0
        self.particles = 0
        self.partons = 0
        self.q2 = 0.0
        self.systems = [0, 0]
        self._final_ids = Counter[int]()
        self._first_obstacle: str | None = None
        self._unweighted = 0
        # The events in which nothing can split, and the highest scale among them.
        self._quiet = 0
        self._quiet_q2 = 0.0
        # The partons whose mass the card changes, and the file's mass for each such species.
        self._changed = 0
        self._masses: dict[int, float] = {}
        # The events with a mediator that does not radiate, and with two that radiate too little.
        self._silent = 0
        self._too_fast = 0

    def add(self, batch: LheBatch) -> None:
        """Count more events."""
        systems = Systems(self.path, batch, self.dark)
        self.events += len(batch)
        self.particles += len(batch.rows)
        self._unweighted += int(np.isnan(batch.info[:, Info.WEIGHT]).sum())
        self._first_obstacle = self._first_obstacle or systems.first_obstacle
        if not self.partons and len(self._final_ids) < _MOST_IDS:
            final = batch.rows[:, Column.STATUS] == FINAL
            self._final_ids.update(np.abs(batch.integers(Column.PDG_ID)[final]).tolist())
        event = systems.event[systems.showered]
        free = ~systems.stuck[event]
        if not free.any():
            return
        species = systems.species[free]
        self.partons = max(self.partons, int(np.bincount(event[free]).max()))
        q2 = systems.start_q2(self._start)
        self._add_scales(event[free], species, q2[free])
        self._add_masses(species, batch.rows[systems.showered[free]])
        if self._start == "coherent":
            self._add_mediators(systems)
        if self._production is not None:
            with_fermions = np.unique(systems.parton_system[free][is_fermion(species)])
            taken = int(systems.takes(self._production)[with_fermions].sum())
            self.systems[0] += taken
            self.systems[1] += len(with_fermions) - taken

    def _add_scales(self, event: IntArray, species: IntArray, q2: FloatArray) -> None:
        self.q2 = max(self.q2, float(q2.max()))
        highest = np.zeros(event.max() + 1)
        np.maximum.at(highest, event, q2)
        least = np.where(is_fermion(species), self._floor.fermion, self._floor.boson)
        quiet = highest[(highest > 0) & (np.bincount(event, q2 > least) == 0)]
        self._quiet += len(quiet)
        self._quiet_q2 = max(self._quiet_q2, quiet.max(initial=0))

    def _add_masses(self, species: IntArray, rows: FloatArray) -> None:
        given = rows[:, Column.MASS]
        ours = self.dark.masses[species]
        # Generators round masses, and some compute them from rounded momenta.
        tolerance = np.maximum(1e-3 * np.maximum(given, ours), 1e-7 * rows[:, Column.ENERGY])
        # They also neglect the masses of leptons and quarks.
        neglected = (given == 0) & (np.abs(self.dark.ids[species]) <= LAST_ELEMENTARY)
        changed = (np.abs(given - ours) > tolerance) & ~neglected
        self._changed += int(changed.sum())
        kinds, first = np.unique(np.abs(species[changed]), return_index=True)
        for kind, mass in zip(kinds.tolist(), given[changed][first].tolist(), strict=True):
            self._masses.setdefault(kind, mass)

    def _add_mediators(self, systems: Systems) -> None:
        def events_with(partons: IntArray) -> int:
            events = np.unique(systems.event[systems.showered[partons]])
            return int((~systems.stuck[events]).sum())

        mediators = systems.mediators
        self._silent += events_with(mediators.others)
        self._too_fast += events_with(mediators.paired[mediators.factors > LARGEST_FACTOR])

    @property
    def changed_keys(self) -> set[str]:
        """The card's keys whose masses are not those of the file's events."""
        return {self.dark.mass_key(species) for species in self._masses}

    def verdict(self) -> list[str]:
        """Refuse a file in which nothing can be showered, and return the warnings for any other."""
        path = self.path
        if not self.partons:
            raise QvpsError(self._first_obstacle or self.no_partons())
        warnings = []
        taken, others = self.systems
        if self._production is not None and not taken:
            anti = sum(self._production.anti)
            raise QvpsError(
                f"initial.partons: the state is for {len(self._production.anti) - anti} fermions "
                f"and {anti} antifermions, but no system of {path} has those. A system is the "
                "final dark partons that share their mothers."
            )
        if others > limits.NOTABLE_SHARE * (taken + others):
            warnings.append(
                f"{others} of the {taken + others} systems of {path} do not match initial.partons, "
                "and keep the file's flavours."
            )
        warnings += self.mass_warnings() + self.quiet_warnings()
        if self._unweighted:
            warnings.append(
                f"{self._unweighted} of the {self.events} events of {path} have no number for "
                "their weight. It stays NaN, and they count for nothing in tables and plots."
            )
        return warnings + self._mediator_warnings()

    def mass_warnings(self) -> list[str]:
        """Return a warning if the card changes the masses of partons."""
        if not self._masses:
            return []
        dark = self.dark
        changes = "; ".join(
            f"{dark.ids[kind]} from {mass:g} to {dark.masses[kind]:g} GeV ({dark.mass_key(kind)})"
            for kind, mass in sorted(self._masses.items())
        )
        return [
            f"{self._changed} dark partons of {self.path} are given the card's mass in place of "
            f"the file's: {changes}. Set the card's masses to keep the file's."
        ]

    def quiet_warnings(self) -> list[str]:
        """Return a warning if notably many events start too low to split."""
        if self._quiet <= limits.NOTABLE_SHARE * self.events:
            return []
        return [
            f"Nothing can split in {self._quiet} of the {self.events} events of {self.path}: "
            + self._floor.explain(self._quiet_q2)
        ]

    def _mediator_warnings(self) -> list[str]:
        warnings = []
        among = f"of the {self.events} events of {self.path}"
        if self._silent > limits.NOTABLE_SHARE * self.events:
            warnings.append(
                f"A mediator does not radiate in {self._silent} {among}: a dark fermion is alone "
                "in its decay, and it is not one of a pair that holds all the dark charge. If it "
                "carries that charge, soft emissions may be off by as much as they would be for a "
                "pair: 30% too many at rest, and 20% too few at 0.9 of the speed of light."
            )
        if self._too_fast > limits.NOTABLE_SHARE * self.events:
            warnings.append(
                f"The mediators radiate too little in {self._too_fast} {among}, where they have "
                "over 0.93 of the speed of light in their pair's frame. At 0.98, about 30% of the "
                "soft emissions are missing."
            )
        return warnings

    @property
    def final_ids(self) -> list[int]:
        """The positive ids of the final particles, in the events before the first dark parton."""
        return sorted(self._final_ids)

    def no_partons(self) -> str:
        """Return the error for events without any dark parton."""
        dark = self.dark
        return (
            f"{self.path} has no final dark parton. The ids of its final particles are "
            f"{self.final_ids}; the card looks for "
            f"{[dark.photon.pdg_id, *dark.fermion_ids]}. {self._advice_on_ids()}"
        )

    def _advice_on_ids(self) -> str:
        """Offer a new fermion, or else a boson's decay, or else a fermion of the Standard Model."""
        boson_id = self.dark.photon.pdg_id
        fermions = []
        undecayed = []
        for pdg_id, _ in self._final_ids.most_common():
            if pdg_id in (0, boson_id, *_GLUON_AND_PHOTON):
                continue
            if self._is_boson(pdg_id):
                undecayed.append(pdg_id)
            elif not pdg.is_hadron(pdg_id):
                fermions.append(pdg_id)
        new = [pdg_id for pdg_id in fermions if pdg_id > LAST_ELEMENTARY]
        if undecayed and not new:
            return (
                f"A boson is not decayed here, so the decay of {sorted(undecayed)} to dark "
                "fermions must be in the LHE file, or in a Pythia card that initial.pythia names, "
                f"as in {min(undecayed)}:oneChannel = 1 1 100 {self.dark.fermion_ids[0]} "
                f"-{self.dark.fermion_ids[0]}."
            )
        if not fermions:
            return "None of them can be a dark fermion. Make the LHE file with dark fermions in it."
        example = completed_ids(new or [min(fermions)], self.dark.flavors, boson_id)
        return f"Give particles.fermion_ids one id for each flavour, as in fermion_ids = {example}."

"""What a card will make of a file's events, counted before any is showered."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.events.lhe_systems import Systems
from qvps_qiskit.events.record import FINAL, LAST_ELEMENTARY, DarkParticles, completed_ids
from qvps_qiskit.events.starting_scales import StartingScale
from qvps_qiskit.model.partons import InitialState


def mass_key(species: int) -> str:
    """Return the card's key for the mass of a species."""
    return "model.fermion_mass" if species else "model.boson_mass"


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

    Attributes:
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
    ) -> None:
        self._path, self._dark, self._start, self._floor = path, dark, start, floor
        self._production, self.systems = production, [0, 0]
        self.events = self.particles = self.partons = 0
        self.q2, self._quiet_q2 = 0.0, 0.0
        self._ids, self._counts = Counter[int](), Counter[str]()
        self._stuck: str | None = None
        self._masses: dict[int, float] = {}

    def add(self, batch: LheBatch) -> None:
        """Count more events."""
        systems = Systems(self._path, batch, self._dark)
        self.events, self.particles = self.events + len(batch), self.particles + len(batch.rows)
        self._counts["unweighted"] += int(np.isnan(batch.info[:, 1]).sum())
        self._stuck = self._stuck or systems.first_obstacle
        if not self.partons and len(self._ids) < 100:
            self._ids.update(np.abs(batch.rows[batch.rows[:, 1] == FINAL, 0]).astype(int).tolist())
        free = ~systems.stuck[event := systems.event[systems.showered]]
        if not free.any():
            return
        event, q2, species = event[free], systems.start_q2(self._start)[free], systems.species[free]
        self.q2 = max(self.q2, float(q2.max()))
        self.partons = max(self.partons, int(np.bincount(event).max()))
        highest = np.zeros(len(batch))
        np.maximum.at(highest, event, q2)
        able = np.bincount(
            event, q2 > np.where(species, self._floor.fermion, self._floor.boson), len(batch)
        )
        quiet = highest[(highest > 0) & (able == 0)]
        self._counts["quiet"] += len(quiet)
        self._quiet_q2 = max(self._quiet_q2, quiet.max(initial=0))

        if self._production is not None:
            theirs = np.unique(systems.system[: len(free)][free][species != 0])
            taken = int(systems.takes(self._production)[theirs].sum())
            self.systems = [self.systems[0] + taken, self.systems[1] + len(theirs) - taken]

        given, energy = batch.rows[systems.showered[free]][:, [10, 9]].T
        ours = self._dark.masses[species]
        # Generators round masses, and some compute them from rounded momenta.
        changed = np.abs(given - ours) > np.maximum(1e-3 * np.maximum(given, ours), 1e-7 * energy)
        # They also neglect the masses of leptons and quarks.
        changed &= (given != 0) | (np.abs(self._dark.ids[species]) > LAST_ELEMENTARY)
        self._counts["changed"] += int(changed.sum())
        kinds, first = np.unique(np.abs(species[changed]), return_index=True)
        self._masses = (
            dict(zip(kinds.tolist(), given[changed][first].tolist(), strict=True)) | self._masses
        )

    @property
    def changed_keys(self) -> set[str]:
        """The card's keys whose masses are not those of the file's events."""
        return {mass_key(species) for species in self._masses}

    def verdict(self) -> list[str]:
        """Refuse a file in which nothing can be showered, and return the warnings for any other."""
        path, counts, dark = self._path, self._counts, self._dark
        if not self.partons:
            raise QvpsError(self._stuck or self._no_partons())
        warnings, (taken, others) = [], self.systems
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
        if self._masses:
            changes = "; ".join(
                f"{dark.ids[kind]} from {mass:g} to {dark.masses[kind]:g} GeV ({mass_key(kind)})"
                for kind, mass in sorted(self._masses.items())
            )
            warnings.append(
                f"{counts['changed']} dark partons of {path} are given the card's mass in place of "
                f"the file's: {changes}. Set the card's masses to keep the file's."
            )
        if counts["quiet"] > limits.NOTABLE_SHARE * self.events:
            warnings.append(
                f"Nothing can split in {counts['quiet']} of the {self.events} events of {path}: "
                + self._floor.explain(self._quiet_q2)
            )
        if counts["unweighted"]:
            warnings.append(
                f"{counts['unweighted']} of the {self.events} events of {path} have no number for "
                "their weight. It stays NaN, and they count for nothing in tables and plots."
            )
        return warnings

    def _no_partons(self) -> str:
        dark = self._dark
        likely = [i for i, _ in self._ids.most_common() if i > LAST_ELEMENTARY and i != dark.ids[0]]
        example = completed_ids(
            likely or [i for i in sorted(self._ids) if i][:1], dark.flavors, dark.ids[0]
        )
        return (
            f"{self._path} has no final dark parton. The ids of its final particles are "
            f"{sorted(self._ids)}; the card looks for {dark.ids[: dark.flavors + 1].tolist()}. "
            f"Give particles.fermion_ids one id for each flavour, as in fermion_ids = {example}."
        )

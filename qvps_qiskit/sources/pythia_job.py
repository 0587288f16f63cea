"""The hard events of a Pythia card: Pythia's own, or those of an LHE file with Pythia's decays."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Self

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.events.lhe_batch import Column, LheBatch
from qvps_qiskit.events.lhe_census import Census
from qvps_qiskit.events.record import FINAL, LAST_ELEMENTARY, DarkParticles
from qvps_qiskit.formats.lhe.survey import LheSurvey, survey
from qvps_qiskit.formats.slha.spectrum import Spectrum, spectrum_in
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.hard_process import HardProcess
from qvps_qiskit.pythia.job_card import JobCard, ReplacingCard
from qvps_qiskit.pythia.job_pythia import QUARK_IDS
from qvps_qiskit.pythia.trial import Trial
from qvps_qiskit.sources.lhe import LheSource
from qvps_qiskit.sources.protocol import Joined, Request, StoredRun

#: The names of the Pythia card and of its SLHA file in a run folder.
PYTHIA_FILE = "pythia.cmnd"
SPECTRUM_FILE = "pythia.slha"
#: Pythia's own default for Main:numberOfEvents.
_DEFAULT_EVENTS = 1000


def require_flavors(made: Sequence[int], fermion_ids: Sequence[int], origin: object) -> None:
    """Refuse a model that would leave some of the dark quarks that are ``made`` unshowered."""
    missed = [pdg_id for pdg_id in made if pdg_id not in fermion_ids]
    if missed:
        raise QvpsError(
            f"The events of {origin} can have the dark fermions {missed}, but the run's model has "
            f"only {list(fermion_ids)}. Give it more flavours, or switch those decays off."
        )


class _JobCensus(Census):
    """Counts the events of a job that reads an LHE file."""

    def add(self, batch: LheBatch) -> None:
        final = batch.integers(Column.PDG_ID)[batch.rows[:, Column.STATUS] == FINAL]
        quarks = np.intersect1d(np.abs(final), QUARK_IDS).tolist()
        require_flavors(quarks, self.dark.fermion_ids, self.path)
        super().add(batch)

    def quiet_warnings(self) -> list[str]:
        """Where nothing can split here, Pythia emits nothing either."""
        return []

    def no_partons(self) -> str:
        return (
            f"The hard events of {self.path} have no final dark quark or dark photon to shower. "
            f"Their final particles are {self.final_ids}. A resonance must decay to those within "
            "the hard process, by a channel such as 25:addChannel = 1 1 100 4900101 -4900101. If "
            "that channel is rare, switch the others off before it, as by 25:onMode = off."
        )


class _OwnEventsCensus(_JobCensus):
    """Counts the events that Pythia has made, with the run's masses."""

    def mass_warnings(self) -> list[str]:
        """They differ only by a particle's width."""
        return []


@dataclass(frozen=True, eq=False)
class PythiaJob:
    """An `LheInput` that Pythia makes.

    Attributes:
        card: The Pythia card.
        lhe: The LHE file that it decays, if it makes no collisions of its own.
        seed: The run's seed.
        events: How many are made unless a run says otherwise. None stands for all of an LHE file.
        masses: The mass of each dark particle that is not of the Standard Model, by its id.
        trial: The export that is tried before the first event of a new run.
    """

    card: JobCard
    lhe: Path | None
    seed: int | None = None
    events: int | None = None
    masses: dict[int, float] = field(default_factory=dict)
    trial: Trial | None = None

    @property
    def census_class(self) -> type[Census]:
        return _JobCensus if self.lhe else _OwnEventsCensus

    def settled(self, request: Request, particles: DarkParticles, trial: Trial | None) -> Self:
        """Return the job of one run. Without any seed, one is drawn."""
        seed = self.card.seed
        events = self.card.events or (None if self.lhe else _DEFAULT_EVENTS)
        # A run that goes on keeps its seed and its size, unless the card has changed its own.
        earlier = request.earlier
        if earlier and self.card.seed in (None, earlier.asked.seed):
            seed = earlier.seed
        if earlier and events and self.card.events in (None, earlier.asked.events):
            events = earlier.events
        if request.seed is not None:
            seed = request.seed
        species = particles.with_mass
        masses = {int(particles.ids[one]): float(particles.masses[one]) for one in species}
        return replace(
            self,
            seed=secrets.randbits(32) if seed is None else seed,
            events=events,
            masses={pdg_id: mass for pdg_id, mass in masses.items() if pdg_id > LAST_ELEMENTARY},
            trial=trial,
        )

    def spectrum(self) -> Spectrum:
        return spectrum_in(self.lhe) if self.lhe else Spectrum()

    def survey(self, census: Census, events: int | None, workers: int | None) -> LheSurvey:
        assert self.seed is not None
        wanted = events or self.events
        process = HardProcess(self.card, self.seed, self.masses, self.lhe, self.trial)
        if self.lhe:
            skipped = self.card.skipped
            return survey(
                self.lhe, census, wanted, workers, process.decayed, skipped, at_most=not events
            )
        assert wanted is not None
        name = f"Main:numberOfEvents of {self.card.name}"
        limits.require_within(wanted, limits.EVENTS, name, "Use several seeds.")
        with process.file(wanted) as path:
            return survey(path, census, wanted, workers)

    def remarks(self, found: LheSurvey, census: Census) -> list[str]:
        """Pythia itself has decided between the header and its card."""
        return []


class PythiaSource(LheSource):
    """An `LheSource` whose input is a `PythiaJob`."""

    input: PythiaJob

    def files(self) -> dict[str, bytes]:
        card = self.input.card
        texts = {PYTHIA_FILE: card.text, SPECTRUM_FILE: card.spectrum}
        return super().files() | {name: text.encode() for name, text in texts.items() if text}

    def edit_since(self, run: StoredRun, *, extending: bool) -> str | None:
        """Nobody edits the text of the events that Pythia makes."""
        return super().edit_since(run, extending=extending) if self.input.lhe else None

    def joined(self, runs: Sequence[StoredRun]) -> Joined:
        """Each seed adds other decays to a file's events, so no fingerprint shows a shared file."""
        sources = [run.source for run in runs if isinstance(run.source, PythiaSource)]
        shared = {one.input.lhe for one, other in combinations(sources, 2) if one._overlaps(other)}
        for path in shared:
            warn(
                f"Several of the runs had Pythia finish the decays of the same events of {path}. "
                "Unless that file changed between them, they hold the same collisions, and the "
                "merged run's errors are too small."
            )
        return super().joined(runs)

    def _overlaps(self, other: "PythiaSource") -> bool:
        ours = self.input
        theirs = other.input
        if not (ours.lhe and theirs.lhe and ours.lhe.resolve() == theirs.lhe.resolve()):
            return False
        return -other.events < theirs.card.skipped - ours.card.skipped < self.events

    def finishing_card(self, given: PythiaCard) -> PythiaCard:
        job = self.input.card
        return ReplacingCard(given.name, given.text, job=job) if given.name else job

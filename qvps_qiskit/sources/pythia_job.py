"""The hard events of a Pythia card: Pythia's own, or those of an LHE file with Pythia's decays."""

import secrets
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from qvps_qiskit.base.errors import warn
from qvps_qiskit.events.lhe_census import Census
from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles
from qvps_qiskit.formats.lhe.survey import LheSurvey, survey
from qvps_qiskit.formats.slha.spectrum import Spectrum, spectrum_in
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.hard_process import HardProcess
from qvps_qiskit.pythia.job_lines import RemainingCard
from qvps_qiskit.sources.lhe import LheSource
from qvps_qiskit.sources.protocol import Joined, Request, StoredRun

#: The name of the Pythia card in a run folder.
PYTHIA_FILE = "pythia.cmnd"
#: Pythia's own default for Main:numberOfEvents.
_DEFAULT_EVENTS = 1000


@dataclass(frozen=True, eq=False)
class PythiaJob:
    """An `LheInput` that Pythia makes.

    Attributes:
        card: The Pythia card, with the text that a run folder keeps.
        lhe: The LHE file that it decays, if it makes no collisions of its own.
        seed: The card's own seed, or the run's.
        events: The card's own number of events. None stands for all of an LHE file.
        masses: The id and the mass of each dark particle that is not of the Standard Model.
    """

    card: PythiaCard
    lhe: Path | None
    seed: int | None = None
    events: int | None = None
    masses: tuple[tuple[int, float], ...] = ()

    def settled(self, request: Request, particles: DarkParticles) -> Self:
        """Return the job of one run. Without any seed, one is drawn."""
        seed = request.seed
        if seed is None:
            seed = self.seed or secrets.randbits(32)
        events = None
        if not self.lhe or self.events is not None:
            events = max(self.events or 0, request.made) or _DEFAULT_EVENTS
        species = range(particles.flavors + 1)
        masses = {int(particles.ids[one]): float(particles.masses[one]) for one in species}
        dark = tuple((pdg_id, mass) for pdg_id, mass in masses.items() if pdg_id > LAST_ELEMENTARY)
        return replace(self, seed=seed, events=events, masses=dark)

    def spectrum(self) -> Spectrum:
        return spectrum_in(self.lhe) if self.lhe else Spectrum()

    def survey(self, census: Census, events: int | None, workers: int | None) -> LheSurvey:
        assert self.seed is not None
        wanted = events or self.events
        process = HardProcess(self.card, self.seed, self.masses, self.lhe)
        if self.lhe:
            return survey(self.lhe, census, wanted, workers, process.decayed, at_most=not events)
        assert wanted is not None
        with process.file(wanted) as path:
            return survey(path, census, wanted, workers)


class PythiaSource(LheSource):
    """An `LheSource` whose input is a `PythiaJob`."""

    input: PythiaJob

    def files(self) -> dict[str, bytes]:
        return super().files() | {PYTHIA_FILE: self.input.card.text.encode()}

    def joined(self, runs: Sequence[StoredRun]) -> Joined:
        """Each seed adds other decays to a file's events, so no fingerprint shows a shared file."""
        paths = [run.source.input.lhe for run in runs if isinstance(run.source, PythiaSource)]
        for path, count in Counter(path.resolve() for path in paths if path).items():
            if count > 1:
                warn(
                    f"{count} of the runs had Pythia finish the decays of {path}. Unless that file "
                    "changed between them, they hold the same collisions, and the merged run's "
                    "errors are too small."
                )
        return super().joined(runs)

    def finishing_card(self, given: PythiaCard) -> PythiaCard:
        kept = self.input.card.text
        chosen = given if given.name else PythiaCard(PYTHIA_FILE, kept)
        return RemainingCard(chosen.name, chosen.text, kept=kept)

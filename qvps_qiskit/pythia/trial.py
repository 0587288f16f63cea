"""Start a job's export before its run, so that a card which cannot be finished costs no events."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qvps_qiskit.events.lhe_batch import Column
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.exports.listing import INCOMING
from qvps_qiskit.exports.source import Confinement
from qvps_qiskit.formats.lhe.file import LheFile
from qvps_qiskit.formats.lhe.header import read_opening
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.handover import header_file, settings_for_events
from qvps_qiskit.pythia.instance import Instance
from qvps_qiskit.pythia.setup import Job
from qvps_qiskit.pythia.watchdog import Watchdog


@dataclass(frozen=True)
class Trial:
    """The run's ``particles``, and its ``confinement`` if it has colours."""

    particles: DarkParticles
    confinement: Confinement | None

    def require_start(
        self, card: PythiaCard, events: Path | bytes, scratch: Path, watchdog: Watchdog
    ) -> None:
        """Raise what the export would raise before its first event. This is for workers.

        ``events`` is the job's LHE file, or the opening of the one that Pythia is to write.
        """
        collisions = True
        if isinstance(events, Path):
            file = LheFile(events)
            for first in file.batches(1, 1):
                collisions = bool(np.sum(first.integers(Column.STATUS) == INCOMING) == 2)
            events = file.opening
        header, opening = read_opening(events)
        settings = settings_for_events(self.particles, collisions=collisions)
        # Its tables take long to make, and have no bearing on what is tried here.
        settings["PartonLevel:MPI"] = False
        job = Job(
            header=header_file(opening, header),
            spectrum=Spectrum.of(opening),
            settings=settings,
            particles=self.particles,
            confinement=self.confinement,
            seed=0,
        )
        Instance(scratch, job, card, watchdog)

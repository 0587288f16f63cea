"""From slices of a run through Pythia, and to HepMC3 text."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.events.record import flat_columns
from qvps_qiskit.exports.hepmc.writer import HepmcWriter
from qvps_qiskit.exports.lhe.writer import LheWriter
from qvps_qiskit.exports.source import Source
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.efficiency import Efficiency
from qvps_qiskit.pythia.handover import Handover
from qvps_qiskit.pythia.instance import Instance
from qvps_qiskit.pythia.log import INSTALL
from qvps_qiskit.pythia.outcome import MOST_SHOWN, Outcome
from qvps_qiskit.pythia.partons import restore_ids
from qvps_qiskit.pythia.record import Records, with_emissions_marked
from qvps_qiskit.pythia.setup import Job
from qvps_qiskit.pythia.strings import partons_left_over
from qvps_qiskit.pythia.undecayed import undecayed_bosons
from qvps_qiskit.pythia.virtual import as_photons
from qvps_qiskit.pythia.watchdog import EVENT_SECONDS, Watchdog

if TYPE_CHECKING:
    import awkward as ak

# A slice is a fraction of a second of work. Its size decides which random numbers an event gets.
_EVENTS_A_SLICE = 1000
_HADRON_EVENTS_A_SLICE = 50

Writer = TypeVar("Writer", HepmcWriter, LheWriter)


def require_pythia() -> None:
    """Raise an error if Pythia is not installed. It is not imported into this process."""
    if find_spec("pythia8mc") is None:
        raise QvpsError(option("pythia", True) + f" {INSTALL}")


class Stage(ABC, Generic[Writer]):
    """Cuts a run into `slices`, and in a worker process gives the `events` of each.

    Attributes:
        watchdog: Stops a worker that makes no progress.
    """

    def __init__(self, source: Source, writer: Writer, card: PythiaCard, scratch: Path) -> None:
        self._source = source
        self._writer: Writer = writer
        self._card = card
        self._scratch = scratch
        self._handover = Handover(source)
        self.watchdog = Watchdog(scratch, EVENT_SECONDS)

    def slices(self) -> Iterator[pa.Table]:
        """Yield the run in parts whose size does not depend on the number of workers."""
        size = _HADRON_EVENTS_A_SLICE if self._handover.hadron_beams else _EVENTS_A_SLICE
        for chunk in self._source.chunks:
            table = self._source.reader(chunk)(None)
            for start in range(0, len(table), size):
                # A mere view would be pickled with the whole chunk.
                yield table.take(np.arange(start, min(start + size, len(table))))

    @abstractmethod
    def events(self, table: pa.Table) -> tuple[bytes | memoryview, Outcome]:
        """Return the text of the events of a slice that Pythia accepts."""

    @cached_property
    def _instance(self) -> Instance:
        source = self._source
        job = Job(
            header=self._handover.header_file,
            spectrum=Spectrum.of(source.envelope),
            settings=self._handover.settings,
            particles=source.particles,
            confinement=source.confinement,
            seed=source.seed,
        )
        instance = self._new_instance(job)
        for pdg_id, length in instance.setup.decay_lengths().items():
            self._handover.writer.lifetimes.overrule(pdg_id, length)
        return instance

    def _notes(self, table: pa.Table) -> list[str]:
        """Return what the user should be told about the card, given the particles of a slice."""
        setup = self._instance.setup
        notes = setup.notes(self._card.name)
        for pdg_id, note in setup.other_masses().items():
            _, columns = flat_columns(table["particles"])
            if pdg_id in np.abs(columns["pdg_id"]):
                notes.append(note)
        return notes

    def _new_instance(self, job: Job) -> Instance:
        return Instance(self._scratch, job, self._card, self.watchdog)

    def _default_masses(self, ids: IntArray) -> dict[int, float]:
        """Return the mass of each dark hadron among these that nobody gave one."""
        valley = self._instance.setup.valley
        defaults = valley.default_masses if valley else {}
        made = np.abs(ids)
        return {pdg_id: mass for pdg_id, mass in defaults.items() if pdg_id in made}


class PythiaStage(Stage[HepmcWriter]):
    """Has Pythia finish the events, and writes its whole record."""

    def events(self, table: pa.Table) -> tuple[bytes | memoryview, Outcome]:
        """Return the HepMC3 text of the events of a slice that Pythia accepts."""
        import awkward as ak

        instance = self._instance
        numbers = table["event"].to_numpy()
        events = self._handover.events(table)
        batch, rows = self._generate(events, numbers, np.arange(len(table)))
        further_names = instance.further_weights()
        self._writer.declare_further(further_names)
        matching = instance.setup.matching
        vetoed = np.array(sorted(matching.vetoed), dtype=np.intp) - 1
        rejected = np.setdiff1d(np.arange(len(table)), np.append(rows, vetoed))
        outcome = Outcome(len(rows), len(rejected), numbers[rejected][:MOST_SHOWN].tolist())
        outcome.notes = self._notes(table)
        outcome.further_weights = further_names
        if matching.is_on:
            weights = self._writer.weights(table)
            outcome.vetoed = len(vetoed)
            outcome.efficiency = Efficiency.of(weights[rows], weights[vetoed])
        if len(rejected):
            outcome.errors.update(self._errors(events, numbers, rejected))
        if not len(rows):
            return b"", outcome
        particles = batch["prt"]
        setup = instance.setup
        for kind, boson in self._source.particles.free_bosons.items():
            # A whole job has Pythia's own photon, which does what the job says.
            if not (setup.is_whole_job and boson.pdg_id == setup.table.photon_id):
                outcome.undecayed += undecayed_bosons(
                    instance.pythia, setup.table, particles, kind, boson.pdg_id
                )
        # Entry 0 is the event as a whole. The pair that balances a lone parton follows it.
        skipped = 3 if self._handover.lone_parton else 1
        records = Records.of(particles, skipped, instance.pythia.particleData.isHadron)
        if setup.valley:
            outcome.default_masses = self._default_masses(records.listing.columns["pdg_id"])
            if setup.valley.makes_hadrons:
                outcome.special = partons_left_over(records.listing)
            restore_ids(records.listing, self._source.particles)
        if any(decays.virtual for decays in setup.table.flavor_decays.values()):
            columns = records.listing.columns
            columns["pdg_id"] = as_photons(columns["pdg_id"], setup.table.photon_id)
        accepted = table.take(rows)
        codes = with_emissions_marked(records.listing, accepted, self._source.particles)
        further = ak.to_numpy(batch["info", "weights"])[:, 1:]
        return self._writer.text(
            accepted, records.listing, codes, records.vertices, further
        ), outcome

    def _generate(
        self, events: list[bytes], numbers: IntArray, rows: IntArray
    ) -> tuple["ak.Array", IntArray]:
        """Give Pythia some rows of a slice. Return the events and the rows that it accepts."""
        import awkward as ak

        file = self._handover.file([events[row] for row in rows])
        by_tag = dict(zip((rows + 1).tolist(), numbers[rows].tolist(), strict=True))
        batch = self._instance.generate(file, by_tag, int(numbers[0]))
        calls = np.flatnonzero(~ak.to_numpy(ak.is_none(batch)))
        if not len(calls):
            return ak.Array([]), calls
        batch = ak.drop_none(batch, axis=0)
        if not ak.all(batch["info", "weights"][:, :1] == 1):
            raise QvpsError(
                f"{self._card.name} makes Pythia weight the events, but they can only keep the "
                "run's weights. Remove the settings that bias or merge."
            )
        return batch, self._handover.rows(calls, ak.to_numpy(batch["info", "alphaEM"]))

    def _errors(self, events: list[bytes], numbers: IntArray, rejected: IntArray) -> list[str]:
        """Pythia also logs errors that it recovers from, so the rejected events are tried alone."""
        of_slice = self._instance.errors()
        _, rows = self._generate(events, numbers, rejected)
        return self._instance.errors() if len(rows) < len(rejected) else of_slice

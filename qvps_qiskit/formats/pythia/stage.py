"""From slices of a run to HepMC3 text through Pythia, with an account of what it rejects."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.formats.hepmc.writer import HepmcWriter
from qvps_qiskit.formats.pythia.handover import Handover
from qvps_qiskit.formats.pythia.instance import INSTALL, Instance
from qvps_qiskit.formats.pythia.partons import restore_ids
from qvps_qiskit.formats.pythia.record import Records
from qvps_qiskit.formats.pythia.settings import PythiaCard
from qvps_qiskit.formats.pythia.strings import special_strings
from qvps_qiskit.formats.source import Source

if TYPE_CHECKING:
    import awkward as ak

# A slice is a fraction of a second of work. Its size decides which random numbers an event gets.
_EVENTS_A_SLICE = 1000
_HADRON_EVENTS_A_SLICE = 50
_MOST_SHOWN = 5


def require_pythia() -> None:
    """Raise an error if Pythia is not installed. It is not imported into this process."""
    if find_spec("pythia8mc") is None:
        raise QvpsError(INSTALL)


@dataclass
class Outcome:
    """What Pythia made of some events.

    Attributes:
        accepted: The number of events that it accepted.
        rejected: The number of the others.
        examples: The first that it rejected.
        errors: What it said of those.
        special: How many dark strings needed each special treatment.
        notes: What the user should be told about the settings. Every slice has the same.
    """

    accepted: int = 0
    rejected: int = 0
    examples: list[int] = field(default_factory=list)
    errors: Counter[str] = field(default_factory=Counter)
    special: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    @property
    def events(self) -> int:
        """All that Pythia was given."""
        return self.accepted + self.rejected

    def add(self, other: "Outcome") -> None:
        """Count a later slice too, and warn of any note that is new."""
        for note in other.notes:
            if note not in self.notes:
                self.notes.append(note)
                warn(note)
        self.special += other.special
        self.accepted += other.accepted
        self.rejected += other.rejected
        self.examples = (self.examples + other.examples)[:_MOST_SHOWN]
        self.errors += other.errors

    def report(self) -> None:
        """Warn of rejected events, or raise an error if there are no others."""
        errors = "; ".join(error for error, _ in self.errors.most_common(_MOST_SHOWN))
        reason = f"It says: {errors}." if errors else "It gives no reason."
        if not self.accepted:
            raise QvpsError(f"Pythia rejected all {self.rejected} events. {reason}")
        for treatment, count in self.special.items():
            warn(f"In {self.accepted} events, {count} {treatment}.")
        if self.rejected:
            numbers = ", ".join(map(str, self.examples))
            more = ", ..." if self.rejected > len(self.examples) else ""
            warn(
                f"Pythia rejected {self.rejected} of {self.events} events "
                f"(counted from 0: {numbers}{more}). They are left out with their weights, and "
                f"the cross-section is still that of all events. {reason}"
            )


class Stage:
    """Cuts a run into `slices`, and in a worker process gives the `events` of each."""

    def __init__(
        self, source: Source, writer: HepmcWriter, card: PythiaCard, scratch: Path
    ) -> None:
        self._source = source
        self._writer = writer
        self._card = card
        self._scratch = scratch
        self._handover = Handover(source)

    def slices(self) -> Iterator[pa.Table]:
        """Yield the run in parts whose size does not depend on the number of workers."""
        size = _HADRON_EVENTS_A_SLICE if self._handover.hadron_beams else _EVENTS_A_SLICE
        for chunk in self._source.chunks:
            table = self._source.reader(chunk)(None)
            for start in range(0, len(table), size):
                # A mere view would be pickled with the whole chunk.
                yield table.take(np.arange(start, min(start + size, len(table))))

    def events(self, table: pa.Table) -> tuple[bytes | memoryview, Outcome]:
        """Return the HepMC3 text of the events of a slice that Pythia accepts."""
        numbers = table["event"].to_numpy()
        events = self._handover.events(table)
        particles, rows = self._generate(events, int(numbers[0]))
        rejected = np.setdiff1d(np.arange(len(table)), rows)
        outcome = Outcome(len(rows), len(rejected), numbers[rejected][:_MOST_SHOWN].tolist())
        outcome.notes = self._pythia.notes
        if len(rejected):
            outcome.errors.update(self._errors([events[row] for row in rejected], int(numbers[0])))
        if not len(rows):
            return b"", outcome
        # Entry 0 is the event as a whole. The pair that balances a lone parton follows it.
        records = Records.of(particles, skipped=3 if self._handover.lone_parton else 1)
        if self._source.confinement:
            outcome.special = special_strings(records.listing)
            restore_ids(records.listing, self._source.particles)
        codes = records.listing.columns["status"]
        text = self._writer.text(table.take(rows), records.listing, codes, records.vertices)
        return text, outcome

    @cached_property
    def _pythia(self) -> Instance:
        header = self._handover.header_file
        settings = self._handover.settings
        source = self._source
        return Instance(
            self._scratch, header, settings, self._card, source.seed, source.confinement
        )

    def _generate(self, events: list[bytes], first: int) -> tuple["ak.Array", IntArray]:
        """Return the particles of the events that Pythia accepts, and their rows in the slice."""
        import awkward as ak

        batch = self._pythia.generate(self._handover.file(events), len(events), first)
        calls = np.flatnonzero(~ak.to_numpy(ak.is_none(batch)))
        if not len(calls):
            return ak.Array([]), calls
        batch = ak.drop_none(batch, axis=0)
        if not ak.all(batch["info", "weights"][:, :1] == 1):
            raise QvpsError(
                f"{self._card.name} makes Pythia weight the events, but they can only keep the "
                "run's weights. Remove the settings that bias or merge."
            )
        return batch["prt"], self._handover.rows(calls, ak.to_numpy(batch["info", "alphaEM"]))

    def _errors(self, rejected: list[bytes], first: int) -> list[str]:
        """Pythia also logs errors that it recovers from, so the rejected events are tried alone."""
        of_slice = self._pythia.errors()
        _, rows = self._generate(rejected, first)
        return self._pythia.errors() if len(rows) < len(rejected) else of_slice

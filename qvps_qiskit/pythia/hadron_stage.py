"""From slices of a run with colours to LHE text, with dark hadrons for the dark partons."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.record import FINAL
from qvps_qiskit.exports.lhe.hadrons import Replacement, String
from qvps_qiskit.exports.lhe.writer import LheWriter
from qvps_qiskit.exports.listing import UNKNOWN_SPIN, Listing
from qvps_qiskit.pythia.card import Instructions, PythiaCard
from qvps_qiskit.pythia.instance import Instance
from qvps_qiskit.pythia.lines import Line, Setting
from qvps_qiskit.pythia.outcome import MOST_SHOWN, Outcome
from qvps_qiskit.pythia.settings import PRINTING
from qvps_qiskit.pythia.setup import Job
from qvps_qiskit.pythia.stage import Stage

if TYPE_CHECKING:
    from pythia8mc import Event, Particle, Settings

#: The settings that bear on dark hadrons.
_USED = re.compile(
    r"hiddenvalley:|slha:|random:|particledata:|tune:|string|ministring|fragmentation"
    r"|hadronlevel:mstring"
)
# Pythia's status codes.
_OUTGOING = 23
_FIRST_HADRON_STATUS = 81
_MOMENTUM = ("px", "py", "pz", "energy", "mass")
_DISSOLVED = (
    "resonances are left out of the file, since a dark string joins their products to other "
    "particles. Those products now come from the resonance's mother, so they lose its decay "
    "length, and matching would count the quarks among them as jets"
)


@dataclass(frozen=True)
class _FragmentationCard(PythiaCard):
    """A ``whole`` card without the settings that only the user's own Pythia needs."""

    whole: PythiaCard = field(kw_only=True)

    def instructions(self, settings: "Settings") -> Instructions:
        whole = self.whole.instructions(settings)
        return replace(whole, lines=[line for line in whole.lines if _is_used(line)])

    def others(self, settings: "Settings") -> list[Line]:
        """Return the lines that `instructions` leaves out, but for those that only print."""
        lines = self.whole.instructions(settings).lines
        return [line for line in lines if not (_is_used(line) or PRINTING.match(line.name))]


def _is_used(line: Line) -> bool:
    return not isinstance(line, Setting) or bool(_USED.match(line.name))


class HadronStage(Stage[LheWriter]):
    """Has Pythia fragment the dark strings, and do nothing else."""

    def events(self, table: pa.Table) -> tuple[bytes | memoryview, Outcome]:
        """Return the LHE text of the events of a slice whose strings can become hadrons."""
        instance = self._instance
        numbers = table["event"].to_numpy()
        contents = self._handover.writer.contents(table)
        made = _Fragmented(contents.listing)
        event = instance.pythia.event
        accepted = np.zeros(len(table), dtype=bool)
        instance.errors()
        instance.reseed(int(numbers[0]))
        with self.watchdog.watching():
            for row, number in enumerate(numbers.tolist()):
                made.fill(event, row)
                accepted[row] = instance.hadronize(event, number)
                made.read(event)

        rejected = numbers[~accepted]
        outcome = Outcome(int(accepted.sum()), len(rejected), rejected[:MOST_SHOWN].tolist())
        outcome.errors.update(instance.errors())
        outcome.notes = self._notes(table)
        hadrons = made.hadrons()
        replacement = Replacement.of(contents.listing, made.strings, hadrons)
        outcome.default_masses = self._default_masses(hadrons["pdg_id"])
        if replacement.dissolved:
            outcome.special[_DISSOLVED] = replacement.dissolved
        contents = contents._replace(listing=replacement.listing)
        return self._writer.text(table, contents, accepted), outcome

    def _new_instance(self, job: Job) -> Instance:
        # Without a hard process, Pythia need not know the beams or prepare their collision.
        job = replace(job, settings={**job.settings, "ProcessLevel:all": False})
        instance = Instance(self._scratch, job, self._used_card, self.watchdog)
        if not (instance.setup.valley and instance.setup.valley.makes_hadrons):
            raise QvpsError(
                f"{self._card.name} leaves HiddenValley:fragment off, and LHE can hold dark "
                "hadrons but no dark partons. Export to a .hepmc file, or give the export a Pythia "
                "card with HiddenValley:fragment = on."
            )
        return instance

    @property
    def _used_card(self) -> _FragmentationCard:
        return _FragmentationCard(self._card.name, whole=self._card)

    def _notes(self, table: pa.Table) -> list[str]:
        notes = super()._notes(table)
        others = self._used_card.others(self._instance.pythia.settings)
        if others:
            notes.append(
                f"An LHE export only makes dark hadrons, so these lines of {self._card.name} are "
                f"left to your own Pythia: {'; '.join(str(line.place) for line in others)}."
            )
        valley = self._instance.setup.valley
        if valley and valley.default_lines:
            notes.append(
                "Your own Pythia needs these lines to decay the default mesons: "
                f"{'; '.join(valley.default_lines)}."
            )
        return notes


class _Fragmented:
    """Puts each event's dark partons into a record of Pythia's, and collects what they become.

    Attributes:
        strings: Those of each event that has been `read`.
    """

    def __init__(self, listing: Listing) -> None:
        columns = listing.columns
        colored = (columns["dark_color"] != 0) | (columns["dark_anticolor"] != 0)
        partons = np.flatnonzero(colored & (columns["status"] == FINAL))
        self._starts = np.searchsorted(partons, listing.offsets).tolist()
        self._places = listing.index[partons].tolist()
        self._ids = columns["pdg_id"][partons].tolist()
        self._spins = columns["spin"][partons].tolist()
        self._momenta = np.column_stack([columns[name][partons] for name in _MOMENTUM]).tolist()
        self._filled = range(0)
        self._hadrons: list[Sequence[float]] = []
        self.strings: list[list[String]] = []

    def fill(self, event: "Event", row: int) -> None:
        """Make the record that of one event's partons. They follow its entry 0."""
        event.reset()
        self._filled = range(self._starts[row], self._starts[row + 1])
        for parton in self._filled:
            scale_and_spin = (0.0, self._spins[parton])
            event.append(
                self._ids[parton], _OUTGOING, 0, 0, *self._momenta[parton], *scale_and_spin
            )

    def read(self, event: "Event") -> None:
        """Collect the hadrons in the record that was last filled."""
        particles = [event[place] for place in range(event.size())]
        strings: dict[int, String] = {}
        for particle in particles[1 + len(self._filled) :]:
            if not particle.isFinal() or particle.status() < _FIRST_HADRON_STATUS:
                continue
            first = particle.mother1()
            if first not in strings:
                copies = range(first, particle.mother2() + 1)
                places = [self._place_of(particles, copy) for copy in copies]
                strings[first] = String(places, [])
            strings[first].hadrons.append(len(self._hadrons))
            momentum = (particle.px(), particle.py(), particle.pz(), particle.e(), particle.m())
            self._hadrons.append((particle.id(), *momentum, particle.tau()))
        self.strings.append(list(strings.values()))

    def hadrons(self) -> dict[str, NDArray]:
        """Return the columns of all hadrons, in the order of their numbers."""
        names = ("pdg_id", *_MOMENTUM, "lifetime")
        values = np.reshape(self._hadrons, (-1, len(names))).T
        columns = dict(zip(names, values, strict=True))
        columns["status"] = np.full(len(self._hadrons), FINAL)
        columns["spin"] = np.full(len(self._hadrons), UNKNOWN_SPIN)
        return columns

    def _place_of(self, particles: list["Particle"], copy: int) -> int:
        """Return the place in our event of the parton that an entry of the record stems from."""
        while copy > len(self._filled):
            copy = particles[copy].mother1()
        return int(self._places[self._filled[copy - 1]])

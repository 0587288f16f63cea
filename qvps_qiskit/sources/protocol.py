"""What the rest of the package asks of a source of hard events, whichever kind it is."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.events.first_order import MatrixElement
from qvps_qiskit.events.hard_events import HardEvents
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.events.lhe_census import Floor
from qvps_qiskit.exports.source import Reader, Source
from qvps_qiskit.formats.lhe.header import LheHeader
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.partons import FilePartons, InitialState, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.theory.prediction import Prediction

#: What a source must be sent again to make a chunk's events in another process.
Inputs = LheBatch | None
#: The initial partons of some events, with the weights of those events.
Starts = Iterable[tuple[FilePartons, FloatArray]]


class Request(NamedTuple):
    """Which of a source's events a run wants.

    Attributes:
        events: The first so many, or None for as many as the source likes.
        seed: The run's seed, if it is settled.
        workers: How many cores may read them.
        earlier: The source of the run that is taken up, if there is one.
    """

    events: int | None = None
    seed: int | None = None
    workers: int | None = None
    earlier: "HardSource | None" = None


class EventSize(NamedTuple):
    """The memory that a hard event takes: as so many ``particles``, and bytes of ``text``."""

    particles: float = 0
    text: float = 0


class StoredRun(NamedTuple):
    """A run as its source may look at it.

    Attributes:
        source: The source that its folder describes.
        sizes: The number of events in each chunk.
        readers: What reads each chunk, or None if it has not been made.
        mitigated: Whether its weights carry the factors of readout mitigation.
    """

    source: "HardSource"
    sizes: Sequence[int]
    readers: Sequence[Reader | None]
    mitigated: bool


class Joined(NamedTuple):
    """The sources of merged runs as one: its ``record``, its new ``files``, and a factor a run."""

    record: dict[str, Any] | None
    files: dict[str, bytes]
    factors: Sequence[float]


@dataclass(frozen=True, eq=False, kw_only=True)
class HardSource:
    """The events of a run before their showers. The defaults are those of a source without files.

    Attributes:
        partons: The most dark partons in one event.
        q2: The highest starting scale.
        header: The beams, the cross-section and the names of the weights.
        correction: What is done about the exact first order.
        state: The flavour state that the card gives its partons, if it gives one.
        fixed: The partons of every event, if all events have the same.
        events: How many there are, or None for as many as are wanted.
        seed: The seed with which they were drawn, if they were.
        asked: The number of events and the seed that its own files ask for.
        digest: A hash of the events, unless the card alone says what they are.
        settings: Any text beyond the card that decides what kind of events they are.
        size: The mean size of an event.
        start_columns: The columns of the event record that `partons_in` reads.
        remarks: Where the card overrules the source.
    """

    partons: int
    q2: float
    header: LheHeader
    correction: MatrixElement
    state: InitialState | None
    fixed: InitialState | None = None
    events: int | None = None
    seed: int | None = None
    asked: Request = field(default_factory=Request)
    digest: str | None = None
    settings: str = ""
    size: EventSize = field(default_factory=EventSize)
    start_columns: Sequence[str] = ()
    remarks: Sequence[str] = ()

    @property
    def spectrum(self) -> Spectrum:
        """The masses and decays that come with the events."""
        return Spectrum()

    def warnings(self, floor: Floor) -> list[str]:
        """Return what the user should know of the events before a run."""
        raise NotImplementedError

    def inputs(self, sizes: Iterable[int]) -> Iterator[Inputs]:
        """Yield the inputs of chunks of these sizes, from the first event on."""
        return (None for _ in sizes)

    def hard_events(self, count: int, inputs: Inputs, physics: Physics) -> HardEvents:
        """Return the events of a chunk."""
        raise NotImplementedError

    def partons_in(self, table: pa.Table, physics: Physics) -> Partons:
        """Return the partons from which some showered events began."""
        raise NotImplementedError

    def first_names(self, row: pa.Table) -> dict[int, str]:
        """Return each dark parton of a showered event as it began, by its place."""
        raise NotImplementedError

    def predict(
        self, physics: Physics, fermions: tuple[int, ...], starts: Starts | None = None
    ) -> Prediction:
        """Return the prediction for all the events, or for those of a run with these ``starts``."""
        raise NotImplementedError

    def record(self) -> dict[str, Any] | None:
        """Return what run.json keeps under ``lhe``."""
        return None

    def files(self) -> dict[str, bytes]:
        """Return the files that a run folder keeps, by their names."""
        return {}

    def event_files(self) -> dict[str, bytes]:
        """Return the further files with which a folder could go on without the input."""
        return {}

    def edit_since(self, run: StoredRun, *, extending: bool) -> str | None:
        """Say what was edited since a run of the same events kept their text, if anything."""
        return None

    def difference(self, other: "HardSource") -> str | None:
        """Name a way in which another source is no sample of the same process, if there is one."""
        return None

    def sample_facts(self, read: Reader) -> dict[str, object]:
        """Return what else must agree in merged runs, given the reader of a run's first chunk."""
        return {"source of events": "the card"}

    def joined(self, runs: Sequence[StoredRun]) -> Joined:
        """Describe this source so that it stands for those of all the runs, its own among them."""
        return Joined(None, {}, [1.0] * len(runs))

    def for_export(self, events: Source, readers: Iterable[Reader]) -> Source:
        """Add what the source knows to an export. ``readers`` give the run's own weights."""
        return events

    def finishing_card(self, given: PythiaCard) -> PythiaCard:
        """Return the card with which Pythia finishes the events, for the one that a user gave."""
        return given

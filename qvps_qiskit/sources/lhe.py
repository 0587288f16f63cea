"""The events of an LHE file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.first_order import Choice, MatrixElement
from qvps_qiskit.events.lhe_batch import Info, LheBatch
from qvps_qiskit.events.lhe_census import Census, Floor
from qvps_qiskit.events.lhe_events import LheEvents
from qvps_qiskit.events.lhe_systems import Systems
from qvps_qiskit.events.names import first_names
from qvps_qiskit.events.record import DarkParticles, initial_partons
from qvps_qiskit.events.starting_scales import StartingScale
from qvps_qiskit.exports import normalization
from qvps_qiskit.exports.source import Reader, Source
from qvps_qiskit.formats.lhe import cross_section
from qvps_qiskit.formats.lhe.header import LheHeader, with_numbers
from qvps_qiskit.formats.lhe.spool import SavedEvents, rebatched, to_npz
from qvps_qiskit.formats.lhe.survey import LheSurvey, survey
from qvps_qiskit.formats.slha.quantum_numbers import is_declared_boson
from qvps_qiskit.formats.slha.spectrum import Spectrum, spectrum_in
from qvps_qiskit.model.partons import InitialState, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.sources import input_text
from qvps_qiskit.sources.disagreements import disagreements
from qvps_qiskit.sources.header_physics import header_difference
from qvps_qiskit.sources.matrix_element import matrix_element_of
from qvps_qiskit.sources.protocol import (
    EventSize,
    HardSource,
    Inputs,
    Joined,
    Request,
    Starts,
    StoredRun,
)
from qvps_qiskit.theory.prediction import Prediction, predict_file

ENVELOPE_FILE = "lhe-frame.txt"
EVENTS_FILE = "lhe-events.npz"
_PREDICTED_AT_A_TIME = 20_000


@dataclass(frozen=True, eq=False)
class Reading:
    """How a card takes the events of a file.

    Attributes:
        path: The file, as messages name it.
        particles: Ids and masses.
        q2: The card's starting scale.
        state: The flavour state that the file's systems take, if the card has one.
        matrix_element: The card's choice.
        floor: The scales below which nothing splits.
    """

    path: Path
    particles: DarkParticles
    q2: StartingScale
    state: InitialState | None
    matrix_element: Choice
    floor: Floor

    def correction(self, spectrum: Spectrum) -> MatrixElement:
        """Return what is done about the exact first order, given the spins of a header."""
        return matrix_element_of(self.matrix_element, self.q2, spectrum)

    def census(self, kind: type[Census], spectrum: Spectrum) -> Census:
        """Return what counts and checks the events."""
        is_boson = partial(is_declared_boson, spectrum=spectrum)
        return kind(self.path, self.particles, self.q2, self.floor, self.state, is_boson)


class LheInput(Protocol):
    """What gives events in the form of an LHE file, for the first time or again."""

    @property
    def census_class(self) -> type[Census]:
        """What counts its events, and words what is wrong with them."""

    def spectrum(self) -> Spectrum:
        """Return the spectrum that is known before any event is."""

    def survey(self, census: Census, events: int | None, workers: int | None) -> LheSurvey:
        """Check the first ``events``, or all."""

    def remarks(self, found: LheSurvey, census: Census) -> list[str]:
        """Return a warning for each way in which the card overrules the header."""


@dataclass(frozen=True, eq=False)
class LheFileInput:
    """An `LheInput` that is a file as it stands."""

    path: Path
    census_class = Census

    def spectrum(self) -> Spectrum:
        return spectrum_in(self.path)

    def survey(self, census: Census, events: int | None, workers: int | None) -> LheSurvey:
        return survey(self.path, census, events, workers)

    def remarks(self, found: LheSurvey, census: Census) -> list[str]:
        return disagreements(census.path, found.envelope or b"", census.dark, census.changed_keys)


def saved_survey(record: dict[str, Any], folder: Path) -> LheSurvey:
    """Return the survey that a run folder keeps, whose `LheSource.record` is given."""
    keys = dict(record)
    has_text = keys.pop("has_text")
    keys["header"] = LheHeader(**keys["header"])
    return LheSurvey(
        **keys,
        envelope=(folder / ENVELOPE_FILE).read_bytes() if has_text else None,
        spool=SavedEvents(folder / EVENTS_FILE) if (folder / EVENTS_FILE).exists() else None,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class LheSource(HardSource):
    """The events that a card's ``reading`` takes from an ``input``, with their ``survey``."""

    events: int
    input: LheInput
    reading: Reading
    survey: LheSurvey

    @classmethod
    def of(
        cls, given: LheInput, reading: Reading, request: Request, saved: LheSurvey | None
    ) -> Self:
        """Survey the events that a run requests, unless its folder has ``saved`` the result."""
        found = saved
        remarks = []
        if found is None:
            census = reading.census(given.census_class, given.spectrum())
            found = given.survey(census, request.events, request.workers)
            remarks = given.remarks(found, census)
        return cls(
            input=given,
            reading=reading,
            survey=found,
            partons=found.partons,
            q2=found.q2,
            header=found.header,
            # This is worked out now, since no worker gets the text of the header.
            correction=reading.correction(Spectrum.of(found.envelope)),
            state=reading.state,
            events=found.events,
            digest=found.digest,
            size=EventSize(particles=4 * found.size, text=found.text),
            start_columns=["initial"],
            remarks=remarks,
        )

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum.of(self.survey.envelope)

    def warnings(self, floor: Floor) -> list[str]:
        return self.survey.warnings

    def inputs(self, sizes: Iterable[int]) -> Iterator[LheBatch]:
        return rebatched(self.survey.spool or self._read_again(), sizes)

    def _read_again(self) -> Iterable[LheBatch]:
        """Return the events of a run whose folder does not keep them."""
        census = self.reading.census(self.input.census_class, self.spectrum)
        again = self.input.survey(census, self.events, None)
        if again.digest != self.digest or again.q2 > self.q2 * (1 + 1e-9):
            raise QvpsError(f"{self.reading.path} has changed since the run began.")
        return again.spool or ()

    def hard_events(self, count: int, inputs: Inputs, physics: Physics) -> LheEvents:
        assert inputs is not None
        reading = self.reading
        return LheEvents(
            physics,
            reading.particles,
            reading.path,
            inputs,
            reading.q2,
            self.state,
            self.correction,
        )

    def partons_in(self, table: pa.Table, physics: Physics) -> Partons:
        return initial_partons(table).partons(physics, self.state)

    def first_names(self, row: pa.Table) -> dict[int, str]:
        return first_names(row, self.reading.particles, ())

    def predict(
        self, physics: Physics, fermions: tuple[int, ...], starts: Starts | None = None
    ) -> Prediction:
        return predict_file(physics, self.state, starts or self._starts(), self.partons, fermions)

    def _starts(self) -> Starts:
        reading = self.reading
        for batch in self.inputs(repeat(_PREDICTED_AT_A_TIME)):
            systems = Systems(reading.path, batch, reading.particles)
            yield systems.partons(reading.q2, self.state), np.nan_to_num(batch.info[:, Info.WEIGHT])

    def record(self) -> dict[str, Any]:
        return self.survey.describe() | {"has_text": self.survey.envelope is not None}

    def files(self) -> dict[str, bytes]:
        return {ENVELOPE_FILE: self.survey.envelope} if self.survey.envelope else {}

    def event_files(self) -> dict[str, bytes]:
        return {EVENTS_FILE: to_npz(self.inputs([self.events]))}

    def edit_since(self, run: StoredRun, *, extending: bool) -> str | None:
        kept = _survey_of(run.source)
        in_envelope = input_text.changed_envelope(kept, self.survey, extending=extending)
        return in_envelope or input_text.changed_event(kept, run, self.inputs(run.sizes))

    def difference(self, other: HardSource) -> str | None:
        if not isinstance(other, LheSource):
            return None
        return header_difference(self.survey, other.survey)

    def sample_facts(self, read: Reader) -> dict[str, object]:
        stated = cross_section.stated_in(self.header)
        trials = read(["trials"])["trials"][0].as_py()
        return {
            "source of events": "an LHE file",
            "answer to whether <init> has a cross-section": stated is not None,
            "answer to whether events have trials": bool(np.isfinite(trials)),
        }

    def joined(self, runs: Sequence[StoredRun]) -> Joined:
        files = [_survey_of(run.source) for run in runs]
        samples = [
            normalization.WeightedSample.of(
                file, filter(None, run.readers), mitigated=run.mitigated
            )
            for run, file in zip(runs, files, strict=True)
        ]
        normalization.warn_if_apart(samples)
        factors = normalization.merge_factors(samples)
        headers = [
            normalization.with_largest_weights_scaled(file.header, factor)
            for file, factor in zip(files, factors, strict=True)
        ]
        counts = [file.events for file in files]
        header = cross_section.combined(headers, counts)
        record = self.record() | {
            "header": asdict(header),
            "events": sum(counts),
            "partons": max(file.partons for file in files),
            "systems": np.sum([file.systems for file in files], axis=0).tolist(),
            "weight_total": float(np.dot(factors, [sample.sums.totals[0] for sample in samples])),
        }
        envelope = with_numbers(self.survey.envelope or b"", self.header, header)
        return Joined(record, {ENVELOPE_FILE: envelope}, factors)

    def for_export(self, events: Source, readers: Iterable[Reader]) -> Source:
        sample = normalization.WeightedSample.of(self.survey, readers, mitigated=events.mitigated)
        from_file = replace(events, from_file=True, envelope=self.survey.envelope)
        return normalization.normalized(from_file, sample)


def _survey_of(source: HardSource) -> LheSurvey:
    """Return the survey of a source that is known to be of the same kind."""
    assert isinstance(source, LheSource)
    return source.survey

"""Reading a run's chunks, from its folder or from memory, with the weights that it has now."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from qvps_qiskit.api.reweighting import Reweighting
from qvps_qiskit.backends.assignment import JobControl
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.outcomes import outcome_table
from qvps_qiskit.events.record import count_columns
from qvps_qiskit.exports.source import Reader
from qvps_qiskit.formats import parts
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.generator import EventGenerator
from qvps_qiskit.runs.part import selected
from qvps_qiskit.runs.weights import Spread

# A fit asks for the histories many times, so those of a run with this few chunks are kept.
_KEPT_CHUNKS = 2


@dataclass(frozen=True, eq=False)
class StoredEvents:
    """The events behind a `Run`.

    Attributes:
        generator: What made them.
        info: What run.json holds.
        store: Their folder, or a table for each chunk.
        chunks: The numbers of the chunks that were there when the run was opened.
        scratch: A temporary folder that goes when the events do.
        reweighting: Factors for their weights, if they stand for another model.
    """

    generator: EventGenerator
    info: Mapping[str, Any]
    store: Folder | list[pa.Table]
    chunks: Sequence[int]
    scratch: object = None
    reweighting: Reweighting | None = None

    @classmethod
    def in_folder(cls, folder: Folder) -> "StoredEvents":
        """Return the events that a folder holds now."""
        return cls(folder.generator, folder.info, folder, folder.present())

    def __len__(self) -> int:
        return sum(map(self.generator.layout.size, self.chunks))

    @property
    def model(self) -> ResolvedModel:
        """The model that the weights stand for."""
        return self.reweighting.model if self.reweighting else self.generator.card.nominal

    @property
    def variations(self) -> list[str]:
        """The names of the variations, which reweighted events no longer have."""
        return [] if self.reweighting else list(self.generator.card.variations)

    @property
    def folder(self) -> Path | None:
        """The run's folder, if it is one that lasts."""
        store = self.store
        return store.path if isinstance(store, Folder) and self.scratch is None else None

    def reader(self, chunk: int, *, reweighted: bool = True) -> Reader:
        """Return what reads a chunk's columns."""
        store = self.store
        stored = store.part(chunk) if isinstance(store, Folder) else partial(selected, store[chunk])
        if self.reweighting and reweighted:
            return self.reweighting.applied(chunk, self.generator.layout.size(chunk), stored)
        return stored

    def _as_made(self, chunk: int, columns: Sequence[str] | None) -> pa.Table:
        return self.reader(chunk, reweighted=False)(columns)

    @cached_property
    def columns(self) -> list[str]:
        """All but the text of a file, which only an export needs."""
        return [name for name in self._as_made(self.chunks[0], None).column_names if name != "text"]

    def parts(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Go through the chunks."""
        return (self.reader(chunk)(columns or self.columns) for chunk in self.chunks)

    @cached_property
    def tally(self) -> Counter[str]:
        """The counts of circuits, gates and repeats, over all chunks."""
        return Counter(parts.tally(self._as_made(chunk, []) for chunk in self.chunks))

    @cached_property
    def outcomes(self) -> pa.Table | None:
        """What was counted while the chunks were made, if that can stand for the events."""
        if self.reweighting:
            return None
        labels = (parts.label(self._as_made(chunk, []).schema) for chunk in self.chunks)
        return outcome_table(label.get("outcomes") for label in labels)

    def with_factors(
        self, name: str | None, model: ResolvedModel, factors: Iterable[FloatArray]
    ) -> "StoredEvents":
        """Return the same events for another model, given each chunk's factors."""
        by_chunk = zip(self.chunks, factors, strict=True)
        return replace(self, reweighting=Reweighting(name, model, by_chunk))

    def varied(self, name: str) -> "StoredEvents":
        """Return the same events with the factors that the run made for one of its variations."""
        factors = (
            self._as_made(chunk, ["variations"])[0].combine_chunks().field(name).to_numpy()
            for chunk in self.chunks
        )
        return self.with_factors(name, self.generator.card.variations[name], factors)

    @cached_property
    def spreads(self) -> dict[str, Spread]:
        """How much each variation's weights differ."""
        spreads = {name: Spread() for name in self.variations}
        mitigated = self.generator.mitigate
        columns = ["variations", "mitigation"] if mitigated else ["variations"]
        for part in self.parts(columns) if spreads else ():
            readout = part["mitigation"].to_numpy() if mitigated else 1.0
            for spread, factor in zip(spreads.values(), part["variations"].flatten(), strict=True):
                spread.add(factor.to_numpy() * readout)
        return spreads

    def histories(self) -> Iterable[Histories]:
        """Return each chunk's splittings, as the likelihood reads them."""
        self._require_starting_scales()
        return self._kept_histories if len(self.chunks) <= _KEPT_CHUNKS else self._read_histories()

    @cached_property
    def _kept_histories(self) -> list[Histories]:
        return list(self._read_histories())

    def _read_histories(self) -> Iterator[Histories]:
        card = self.generator.card
        columns = [*count_columns(card.particles), "particles"]
        if card.lhe:
            columns.append("initial")
        return (card.histories(self._as_made(chunk, columns)) for chunk in self.chunks)

    def starts(self) -> Iterator[pa.Table]:
        """Go through the initial partons of a file's events, with the file's own weights."""
        from qvps_qiskit.exports.normalization import read_unmitigated

        self._require_starting_scales()
        readers = (self.reader(chunk, reweighted=False) for chunk in self.chunks)
        if self.generator.mitigate:
            readers = (partial(read_unmitigated, read) for read in readers)
        return (read(["weight", "initial"]) for read in readers)

    def _require_starting_scales(self) -> None:
        if self.generator.card.lhe and self.info["begun_in_version"] == 1:
            raise QvpsError(
                "This run folder has format version 1, which did not keep the starting scales of "
                "a file's partons. Run the card again into a new folder."
            )

    def replaying(self, number: int) -> tuple[EventGenerator, int]:
        """Return what makes an event again without sending jobs, and its first event's number."""
        if not isinstance(self.store, Folder):
            return self.generator, 0
        folder, first = self.store.source(number)
        generator = self.generator
        if folder is not self.store:
            generator = folder.generator.with_objects_of(generator.backend)
        return replace(generator, jobs=JobControl(folder.ledger, read_only=True)), first

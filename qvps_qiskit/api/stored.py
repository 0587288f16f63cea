"""Reading a run's chunks, from its folder or from memory, with the weights that it has now."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from qvps_qiskit.analysis.flavor_table import weights_of
from qvps_qiskit.api.reweighting import Factors, Reweighting
from qvps_qiskit.backends.assignment import JobControl
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.outcomes import outcome_table
from qvps_qiskit.events.record import count_columns, initial_partons
from qvps_qiskit.exports.normalization import read_unmitigated
from qvps_qiskit.exports.source import Reader
from qvps_qiskit.formats import parts
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.generator import EventGenerator
from qvps_qiskit.runs.part import selected
from qvps_qiskit.runs.superseded import require_same_rates
from qvps_qiskit.runs.weights import Spread, log_ratios
from qvps_qiskit.sources.protocol import Starts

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
        return self.reweighting.model if self.reweighting else self.generator.setup.model

    @property
    def variations(self) -> list[str]:
        """The names of the variations, which reweighted events no longer have."""
        return [] if self.reweighting else list(self.generator.setup.variations)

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

    def reweighted_to(self, model: ResolvedModel) -> "StoredEvents":
        """Return the same events with the factors for another model."""
        own = self.generator.setup.model

        def factors_of(events: Histories) -> Factors:
            ratios, impossible = log_ratios(events, own, [model])
            return Factors(np.exp(ratios[0]), impossible)

        by_chunk = zip(self.chunks, map(factors_of, self.histories()), strict=True)
        return replace(self, reweighting=Reweighting(None, model, by_chunk))

    def varied(self, name: str) -> "StoredEvents":
        """Return the same events with the factors that the run made for one of its variations."""

        def factors_of(chunk: int) -> Factors:
            table = self._as_made(chunk, ["variations"])
            impossible = parts.tally([table]).get("impossible", 0)
            return Factors(table[0].combine_chunks().field(name).to_numpy(), impossible)

        by_chunk = ((chunk, factors_of(chunk)) for chunk in self.chunks)
        model = self.generator.setup.variations[name]
        return replace(self, reweighting=Reweighting(name, model, by_chunk))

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
        require_same_rates(self.info)
        return self._kept_histories if len(self.chunks) <= _KEPT_CHUNKS else self._read_histories()

    @cached_property
    def _kept_histories(self) -> list[Histories]:
        return list(self._read_histories())

    def _read_histories(self) -> Iterator[Histories]:
        setup = self.generator.setup
        columns = [*count_columns(setup.particles), "particles", *setup.source.start_columns]
        return (setup.histories(self._as_made(chunk, columns)) for chunk in self.chunks)

    def starts(self) -> Starts:
        """Go through the initial partons of a file's events, with the file's own weights."""
        for chunk in self.chunks:
            read = self.reader(chunk, reweighted=False)
            if self.generator.mitigate:
                read = partial(read_unmitigated, read)
            table = read(["weight", "initial"])
            yield initial_partons(table), weights_of(table)

    def replaying(self, number: int) -> tuple[EventGenerator, int]:
        """Return what makes an event again without sending jobs, and its first event's number."""
        require_same_rates(self.info)
        if not isinstance(self.store, Folder):
            return self.generator, 0
        folder, first = self.store.origin_of(number)
        generator = self.generator
        if folder is not self.store:
            generator = folder.generator.with_objects_of(generator.backend)
        return replace(generator, jobs=JobControl(folder.ledger, read_only=True)), first

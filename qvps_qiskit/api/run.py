"""A run's events, and what can be done with them."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from qvps_qiskit.analysis.flavor_table import FlavorTable, measure, weights_of
from qvps_qiskit.analysis.summary import Summary
from qvps_qiskit.api.views import Event
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.devices.device import RemoteDevice
from qvps_qiskit.events.record import initial_partons, to_awkward
from qvps_qiskit.formats import parts
from qvps_qiskit.formats.source import Source, built_in_header
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.generator import EventCircuits, EventGenerator, require_count
from qvps_qiskit.shower.attempts import setbacks
from qvps_qiskit.theory.prediction import Prediction, predict_file, predict_table

if TYPE_CHECKING:
    import awkward as ak

    from qvps_qiskit.analysis.plots import Plotted


class Run:
    """Showered events, in a run folder or in memory. `run` and `load` return one."""

    def __init__(
        self,
        generator: EventGenerator,
        info: Mapping[str, Any],
        store: Folder | list[pa.Table],
        scratch: object = None,
    ) -> None:
        """``scratch`` is a temporary folder that goes when the run does."""
        self._generator, self._info, self._store, self._scratch = generator, info, store, scratch
        self._card = generator.card
        self._chunks = store.present() if isinstance(store, Folder) else range(len(store))

    def __len__(self) -> int:
        return sum(map(self._generator.size, self._chunks))

    def __repr__(self) -> str:
        return f"<Run of {len(self)} events on {self._info['backend']}, seed {self._info['seed']}>"

    @property
    def info(self) -> dict[str, Any]:
        """What run.json holds: the card, the seed, the backend, counts, versions and jobs."""
        return copy.deepcopy(dict(self._info)) | {"tally": parts.tally(self._parts(["event"]))}

    @cached_property
    def events(self) -> "ak.Array":
        """All events as an Awkward array, whose ``particles`` behave as `vector` momenta.

        A splitting's z is the field ``split_z``, because ``z`` means a coordinate to `vector`.
        """
        return to_awkward(pa.concat_tables(self._parts()))

    def iterate(self) -> Iterator["ak.Array"]:
        """Yield `events` a chunk at a time, for runs that do not fit in memory."""
        return map(to_awkward, self._parts())

    def event(self, number: int) -> Event:
        """Return one event, to list, draw, or take its circuit from."""
        chunk, row = divmod(int(number), self._generator.chunk)
        if chunk not in self._chunks or row >= self._generator.size(chunk):
            raise QvpsError(f"The run has no event {number}. It has {len(self)}, counted from 0.")
        return Event(self._part(chunk).slice(row, 1), self._card, partial(self._replay, number))

    def summary(self, *, fermions: Sequence[int] | None = None) -> Summary:
        """Return the table of splittings and final flavours, with errors and the prediction.

        ``fermions`` chooses whose flavours it shows, as in `predict`.
        """
        chosen, noisy = self._card.table_fermions(fermions), self._generator.backend.noisy
        return Summary(self._measure(chosen), chosen, self._predict(chosen), self.info, noisy=noisy)

    def export(
        self, path: str | PathLike[str], *, overwrite: bool = False, workers: int | None = None
    ) -> None:
        """Write the events as HepMC3 (``.hepmc``) or LHE (``.lhe``), gzipped if ``.gz`` follows.

        ``workers`` is the number of threads: by default the cores, up to four.
        """
        from qvps_qiskit.formats.export import export

        require_count("workers", workers, 1)
        card, lhe = self._card, self._card.lhe
        header = (
            lhe.header if lhe else built_in_header(card.partons, card.sections["initial"]["energy"])
        )
        source = Source(
            self._chunks,
            self._part,
            card.particles,
            header,
            bool(lhe),
            lhe.frame if lhe else None,
            self._generator.seed,
        )
        export(Path(path), source, overwrite=overwrite, workers=workers)

    def _announced(self) -> "Run":
        """Warn of what a finished run could not do as asked."""
        for message in setbacks(parts.tally(self._parts(["event"])), len(self)):
            warn(message)
        return self

    def _part(self, chunk: int, columns: Sequence[str] | None = None) -> pa.Table:
        if isinstance(self._store, Folder):
            return self._store.read(chunk, columns)
        return self._store[chunk] if columns is None else self._store[chunk].select(columns)

    def _parts(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (self._part(chunk, columns) for chunk in self._chunks)

    def _measure(self, fermions: Sequence[int]) -> FlavorTable:
        return measure(self._parts, self._card.physics.flavors, fermions)

    def _predict(self, fermions: tuple[int, ...]) -> Prediction | str:
        card = self._card
        try:
            if card.initial is not None:
                return predict_table(card.physics, card.initial, fermions)
            self._require_starting_scales()
            events = (
                (initial_partons(p), weights_of(p)) for p in self._parts(["weight", "initial"])
            )
            return predict_file(card.physics, card.production, events, card.partons, fermions)
        except QvpsError as reason:
            return str(reason)

    def _require_starting_scales(self) -> None:
        if self._card.lhe and self._info["format_version"] == 1:
            raise QvpsError(
                "This run folder has format version 1, which did not keep the starting scales of "
                "a file's partons. Run the card again into a new folder."
            )

    def _plotted(self, label: str | None) -> "Plotted":
        from qvps_qiskit.analysis.plots import Plotted

        def flavor() -> tuple[FlavorTable, Prediction | None]:
            first = self._card.table_fermions()[:1]
            prediction = self._predict(first)
            return self._measure(first), None if isinstance(prediction, str) else prediction

        if label is None and isinstance(self._store, Folder) and self._scratch is None:
            label = self._store.path.resolve().name
        label = self._info["backend"] if label is None else label
        return Plotted(self._parts, self._card.particles, label, flavor)

    def _replay(self, number: int) -> EventCircuits:
        if isinstance(self._generator.backend, RemoteDevice):
            self._generator.backend.replaying = True
        return self._generator.replay(number)

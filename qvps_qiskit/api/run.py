"""A run's events, and what can be done with them."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from qvps_qiskit.analysis.flavor_table import FlavorTable, measure
from qvps_qiskit.analysis.summary import Origin, Summary
from qvps_qiskit.api.predicting import Predictions
from qvps_qiskit.api.reweighting import ModelLike, Reweighting, changes_of, model_for
from qvps_qiskit.api.views import Event
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.record import to_awkward
from qvps_qiskit.formats import parts
from qvps_qiskit.formats.source import Reader, Source, built_in_header
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.generator import EventCircuits, EventGenerator, counted_option
from qvps_qiskit.runs.part import selected
from qvps_qiskit.runs.weights import Spread, caveats, log_ratios
from qvps_qiskit.shower.attempts import repeat_warnings
from qvps_qiskit.theory.prediction import Prediction

if TYPE_CHECKING:
    import awkward as ak

    from qvps_qiskit.analysis.canvas import Plotted

_KEPT_CHUNKS = 2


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
        self._card, self._layout = generator.card, generator.layout
        self._reweighting: Reweighting | None = None
        self._tables: dict[tuple[tuple[int, ...], int], FlavorTable] = {}
        self._kept_histories: list[Histories] = []
        self._chunks = store.present() if isinstance(store, Folder) else range(len(store))

    def __len__(self) -> int:
        return sum(map(self._layout.size, self._chunks))

    def __repr__(self) -> str:
        origin = "merged" if self._info["merged"] else f"seed {self._info['seed']}"
        origin += f", reweighted to {self._reweighting.title}" if self._reweighting else ""
        return f"<Run of {len(self)} events on {self._info['backend']}, {origin}>"

    @property
    def info(self) -> dict[str, Any]:
        """What run.json holds: the card, the seed, the backend, counts, versions and jobs."""
        return copy.deepcopy(dict(self._info)) | {"tally": dict(self._tally)}

    @cached_property
    @activity("Reading the events")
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
        inside = 0 <= (number := int(number)) < self._layout.events
        chunk, row = self._layout.locate(number if inside else 0)
        if not inside or chunk not in self._chunks:
            raise QvpsError(f"The run has no event {number}. It has {len(self)}, counted from 0.")
        table = self._reader(chunk)(self._columns)
        return Event(table.slice(row, 1), self._card, partial(self._replay, number))

    @activity("Counting")
    def summary(self, *, fermions: Sequence[int] | None = None, predict: bool = True) -> Summary:
        """Return the table of splittings and final flavours, with errors and the prediction.

        ``fermions`` chooses whose flavours it shows, as in `predict`. The prediction can be slow
        for many flavours in a turning basis; it is then kept in the run's folder.
        """
        chosen, physics = self._card.table_fermions(fermions), self._model.physics
        origin = Origin(
            self.info,
            self._generator.backend.noisy,
            self._reweighting.title if self._reweighting else None,
            {name: spread.effective for name, spread in self._spreads.items()},
        )
        prediction = self._predictions.get(physics, chosen) if predict else ""
        return Summary(partial(self._measure, chosen), chosen, prediction, origin)

    @activity("Computing likelihoods")
    def log_likelihood(self, model: ModelLike | None = None) -> FloatArray:
        """Return the logarithm of each event's probability density under a model, or the run's own.

        It is that of the final flavours, and per d ln q̃² dz of each splitting; −inf for an event
        that the model cannot make. ``model`` is as in `reweighted`.
        """
        likelihood = (self._model if model is None else model_for(self._card, model)).likelihood
        if repeated := self._tally["repeated"]:
            warn(
                f"{repeated} of the {len(self)} events were showered again. The likelihood is that "
                "of a single shower, and leaves out the model's chance that a shower fits."
            )
        return np.concatenate([likelihood(events) for events in self._histories()])

    @activity("Reweighting")
    def reweighted(self, model: ModelLike) -> "Run":
        """Return the same events with the exact weights of another model.

        ``model`` is the name of one of the card's variations, a dictionary of keys of [model] to
        replace, a whole `Model`, or a `Card` or its path. Λ, the masses and the number of flavours
        must stay as they are.
        """
        card, other = self._card, model_for(self._card, model)
        name = model if isinstance(model, str) and model in card.variations else None
        impossible = [self._tally["impossible"] if name else 0]

        def afterwards() -> Iterator[FloatArray]:
            for events in self._histories():
                ratios, count = log_ratios(events, card.nominal, [other])
                impossible.append(count)
                yield np.exp(ratios[0])

        result = self._with(name, other, afterwards() if name is None else self._factors(name))
        assert result._reweighting is not None
        title, spread = result._reweighting.title, result._reweighting.spread
        repeated = 0 if name else self._tally["repeated"]
        noisy = self._generator.backend.noisy
        for message in caveats(title, spread, repeated, sum(impossible), noisy=noisy):
            warn(message)
        return result

    def export(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        workers: int | None = None,
        pythia: bool | str | PathLike[str] | None = False,
    ) -> int:
        """Write the events as HepMC3 or LHE.

        Args:
            path: A name that ends in ``.hepmc`` or ``.lhe``, gzipped if ``.gz`` follows. A pipe
                with another name gets HepMC3, and so does ``"-"``, which is standard output.
            overwrite: Whether to replace a file that exists.
            workers: The number of cores to use. By default all, up to eight.
            pythia: True to pass the events through Pythia, for decays, QCD showers and hadrons,
                or the path of a file of Pythia settings to do so with. It needs the extra
                ``[pythia]``, and writes HepMC3.

        Returns:
            The number of events written. It lacks those that Pythia rejected, with a warning.

        Example:
            ``run.export("leptons.hepmc.gz", pythia=True)``
        """
        from qvps_qiskit.formats.export import export
        from qvps_qiskit.formats.normalization import Sample, normalized
        from qvps_qiskit.formats.pythia.settings import PythiaCard

        pythia_card: PythiaCard | None
        if isinstance(pythia, str | PathLike):
            pythia_card = PythiaCard.load(Path(pythia))
        elif pythia is None or isinstance(pythia, bool | np.bool_):
            pythia_card = PythiaCard() if pythia else None
        else:
            raise QvpsError(
                f"pythia must be True, False or the path of a Pythia card, not {quoted(pythia)}."
            )
        workers = counted_option("workers", workers, 1)
        card, lhe = self._card, self._card.lhe
        header = (
            lhe.header if lhe else built_in_header(card.partons, card.sections["initial"]["energy"])
        )
        source = Source(
            self._chunks,
            self._reader,
            card.particles,
            header,
            bool(lhe),
            lhe.frame if lhe else None,
            origins[0]["seed"] if (origins := self._info["merged"]) else self._generator.seed,
            {name: changes_of(card, name) for name in self._variations},
            self._reweighting.title if self._reweighting else None,
        )
        if lhe:
            stored = (self._reader(chunk, reweighted=False) for chunk in self._chunks)
            source = normalized(source, Sample.of(lhe, stored))
        with activity("Running Pythia" if pythia_card else "Exporting", len(self)):
            return export(
                Path(path), source, overwrite=overwrite, workers=workers, pythia=pythia_card
            )

    def _announced(self) -> "Run":
        """Warn of what a finished run could not do as asked."""
        messages, noisy = repeat_warnings(self._tally, len(self)), self._generator.backend.noisy
        for name, spread in self._spreads.items():
            title = f"the variation {quoted(name)}"
            messages += caveats(title, spread, 0, self._tally["impossible"], noisy=noisy)
        for message in dict.fromkeys(messages):
            warn(message)
        return self

    @cached_property
    def _tally(self) -> Counter[str]:
        return Counter(parts.tally(self._stored(chunk, ["event"]) for chunk in self._chunks))

    @property
    def _model(self) -> ResolvedModel:
        return self._reweighting.model if self._reweighting else self._card.nominal

    @property
    def _variations(self) -> list[str]:
        return [] if self._reweighting else list(self._card.variations)

    def _with(self, name: str | None, model: ResolvedModel, factors: Iterable[FloatArray]) -> "Run":
        result = Run(self._generator, self._info, self._store, self._scratch)
        result._chunks, each = self._chunks, zip(self._chunks, factors, strict=True)
        result._reweighting = Reweighting(name, model, each)
        return result

    def _factors(self, name: str) -> Iterator[FloatArray]:
        for chunk in self._chunks:
            yield self._stored(chunk, ["variations"])[0].combine_chunks().field(name).to_numpy()

    @cached_property
    def _spreads(self) -> dict[str, Spread]:
        spreads = {name: Spread() for name in self._variations}
        for part in self._parts(["variations"]) if spreads else ():
            for spread, factor in zip(spreads.values(), part[0].flatten(), strict=True):
                spread.add(factor.to_numpy())
        return spreads

    def _histories(self) -> Iterable[Histories]:
        """A fit asks many times, so those of a small run are kept."""
        self._require_starting_scales()
        columns = ["n_splittings", "particles", *["initial"] * bool(self._card.lhe)]
        if self._kept_histories:
            return self._kept_histories
        found = (self._card.histories(self._stored(chunk, columns)) for chunk in self._chunks)
        if len(self._chunks) > _KEPT_CHUNKS:
            return found
        self._kept_histories = list(found)
        return self._kept_histories

    def _reader(self, chunk: int, *, reweighted: bool = True) -> Reader:
        store = self._store
        stored = store.part(chunk) if isinstance(store, Folder) else partial(selected, store[chunk])
        if self._reweighting and reweighted:
            return self._reweighting.applied(chunk, self._layout.size(chunk), stored)
        return stored

    def _stored(self, chunk: int, columns: Sequence[str] | None) -> pa.Table:
        return self._reader(chunk, reweighted=False)(columns)

    @cached_property
    def _columns(self) -> list[str]:
        """All but the text of a file, which only an export needs."""
        return [name for name in self._stored(self._chunks[0], None).column_names if name != "text"]

    def _parts(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (self._reader(chunk)(columns or self._columns) for chunk in self._chunks)

    @activity("Counting")
    def _measure(self, fermions: tuple[int, ...], group: int) -> FlavorTable:
        if (key := (fermions, group)) not in self._tables:
            self._tables[key] = measure(self._parts, self._card.physics.flavors, *key)
        return self._tables[key]

    @cached_property
    def _predictions(self) -> Predictions:
        return Predictions(self._card, len(self), self._starts, self._folder)

    @property
    def _folder(self) -> Path | None:
        """The run's folder, if it is one that lasts."""
        store = self._store
        return store.path if isinstance(store, Folder) and self._scratch is None else None

    def _starts(self) -> Iterator[pa.Table]:
        self._require_starting_scales()
        return (self._stored(chunk, ["weight", "initial"]) for chunk in self._chunks)

    def _require_starting_scales(self) -> None:
        if self._card.lhe and self._info["begun_in_version"] == 1:
            raise QvpsError(
                "This run folder has format version 1, which did not keep the starting scales of "
                "a file's partons. Run the card again into a new folder."
            )

    def _plotted(self) -> "Plotted":
        from qvps_qiskit.analysis.canvas import Plotted
        from qvps_qiskit.analysis.observables import Sample

        card, first, physics = self._card, self._card.table_fermions()[:1], self._model.physics

        def predict(conventional: bool) -> Prediction | None:
            if conventional and not physics.interference:
                return None
            model = replace(physics, interference=False) if conventional else physics
            return None if isinstance(found := self._predictions.get(model, first), str) else found

        @cache
        def varied() -> list[Sample]:
            runs = (
                self._with(name, card.variations[name], self._factors(name))
                for name in self._variations
            )
            return [Sample(run._parts, card.particles, self._columns) for run in runs]

        # A folder is named with its parent: "paper" alone would read as the paper's own data.
        label = (
            "/".join(self._folder.resolve().parts[-2:]) if self._folder else self._info["backend"]
        )
        if self._reweighting:
            label += f", {self._reweighting.name or 'reweighted'}"
        return Plotted(
            label,
            Sample(self._parts, card.particles, self._columns),
            varied,
            lambda sample: measure(sample.parts, physics.flavors, first),
            predict,
        )

    @activity("Making the event again")
    def _replay(self, number: int) -> EventCircuits:
        generator, first = self._generator, 0
        if self._info["merged"] and isinstance(self._store, Folder):
            generator, first = self._store.source(number)
        generator.backend.forbid_jobs()
        return generator.replay(number - first)

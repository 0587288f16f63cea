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
from qvps_qiskit.api.views import Event, require_same_event
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.model_section import color_cut
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.outcomes import outcome_table
from qvps_qiskit.events.record import COLOR_COUNT, DarkParticles, count_columns, to_awkward
from qvps_qiskit.formats import parts
from qvps_qiskit.formats.pythia.settings import PythiaCard
from qvps_qiskit.formats.source import Confinement, Reader, Source, built_in_header
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.generator import EventCircuits, EventGenerator, counted_option
from qvps_qiskit.runs.part import selected
from qvps_qiskit.runs.weights import Spread, caveats, log_ratios, mitigation_caveats
from qvps_qiskit.shower.attempts import repeat_warnings
from qvps_qiskit.theory.prediction import Prediction

if TYPE_CHECKING:
    import awkward as ak
    from qiskit import QuantumCircuit

    from qvps_qiskit.analysis.canvas import Plotted

_KEPT_CHUNKS = 2


class Run:
    """Showered events, in a run folder or in memory. `run`, `load` and `merge` return one.

    Attributes:
        events: All events, as an Awkward array.
        info: The card, the seed, the backend and other facts, as run.json holds them.

    Example:
        >>> import qvps_qiskit as qv
        >>> run = qv.run(backend="classical", events=100, seed=1)
        >>> run
        <Run of 100 events on classical, seed 1>
    """

    def __init__(
        self,
        generator: EventGenerator,
        info: Mapping[str, Any],
        store: Folder | list[pa.Table],
        scratch: object = None,
    ) -> None:
        """``scratch`` is a temporary folder that goes when the run does."""
        self._generator = generator
        self._info = info
        self._store = store
        self._scratch = scratch
        self._card = generator.card
        self._layout = generator.layout
        self._reweighting: Reweighting | None = None
        self._tables: dict[tuple[tuple[int, ...], int], FlavorTable] = {}
        self._kept_histories: list[Histories] = []
        self._chunks = store.present() if isinstance(store, Folder) else range(len(store))

    def __len__(self) -> int:
        return sum(map(self._layout.size, self._chunks))

    def __repr__(self) -> str:
        origin = "merged" if self._info["merged"] else f"seed {self._info['seed']}"
        if self._reweighting:
            origin += f", reweighted to {self._reweighting.title}"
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
        """Go through the events a chunk at a time, for runs that do not fit in memory.

        Returns:
            An iterator over Awkward arrays of the same form as `events`.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(backend="classical", events=100, seed=1)
            >>> sum(len(events) for events in run.iterate())
            100
        """
        return map(to_awkward, self._parts())

    def event(self, number: int) -> Event:
        """Pick one event, to list its particles, draw it, or get its circuit.

        Args:
            number: Its number, counted from 0.

        Returns:
            The `Event`.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(backend="classical", events=100, seed=1)
            >>> str(run.event(7)).startswith("Event 7")
            True
        """
        number = int(number)
        inside = 0 <= number < self._layout.events
        chunk, row = self._layout.locate(number if inside else 0)
        if not inside or chunk not in self._chunks:
            raise QvpsError(f"The run has no event {number}. It has {len(self)}, counted from 0.")
        table = self._reader(chunk)(self._columns)
        return Event(table.slice(row, 1), self._card, partial(self._replay, number))

    def circuits(self) -> Iterator["QuantumCircuit | None"]:
        """Go through the circuits of all events, making each chunk again only once.

        Returns:
            An iterator over what ``event(number).circuit()`` gives, in the order of the events. An
            event that passed unshowered has None.

        Example:
            >>> import qvps_qiskit as qv
            >>> circuits = list(qv.run(events=5, seed=1).circuits())
            >>> len(circuits)
            5
        """
        first = 0
        while first < self._layout.events:
            generator, _ = self._replaying(first)
            for index, batch in generator.inputs():
                chunk, _ = self._layout.locate(first)
                first += generator.layout.size(index)
                if chunk not in self._chunks:
                    continue
                table = self._reader(chunk)(self._columns)
                for row, event in enumerate(generator.replay_chunk(index, batch)):
                    if event is not None:
                        require_same_event(event[0], table.slice(row, 1))
                    yield None if event is None else event[2]

    @activity("Counting")
    def summary(self, *, fermions: Sequence[int] | None = None, predict: bool = True) -> Summary:
        """Count the events by their number of splittings and their final flavours.

        Args:
            fermions: Whose flavours the table shows, as in `predict`.
            predict: Whether to put the prediction beside it. That can be slow for many flavours
                whose gauge basis turns with the scale, and is then kept in the run's folder.

        Returns:
            The table with its errors, as a `Summary`.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(backend="classical", events=100, seed=1)
            >>> summary = run.summary()
            >>> abs(summary.mean - summary.prediction.mean) < 0.5
            True
        """
        chosen = self._card.table_fermions(fermions)
        origin = Origin(
            self.info,
            self._generator.backend.noisy,
            self._reweighting.title if self._reweighting else None,
            {name: spread.effective for name, spread in self._spreads.items()},
        )
        prediction = self._predictions.get(self._model.physics, chosen) if predict else ""
        colors = None
        if self._card.particles.colored:
            colors = measure(self._parts, self._card.physics.flavors, (), count=COLOR_COUNT)
        return Summary(partial(self._measure, chosen), chosen, prediction, origin, colors)

    @activity("Computing likelihoods")
    def log_likelihood(self, model: ModelLike | None = None) -> FloatArray:
        """Compute how likely each event is under a model.

        Args:
            model: As in `reweighted`. By default the run's own.

        Returns:
            For each event, the logarithm of the probability of its final flavours, as a density in
            ln q̃² and z of each splitting. It is −inf for an event that the model cannot make.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(backend="classical", events=100, seed=1)
            >>> run.log_likelihood({"scale": 2}).shape
            (100,)
        """
        likelihood = (self._model if model is None else model_for(self._card, model)).likelihood
        repeated = self._tally["repeated"]
        if repeated:
            warn(
                f"{repeated} of the {len(self)} events were showered again. The likelihood is that "
                "of a single shower, and leaves out the model's chance that a shower fits."
            )
        return np.concatenate([likelihood(events) for events in self._histories()])

    @activity("Reweighting")
    def reweighted(self, model: ModelLike) -> "Run":
        """Give the same events the exact weights of another model.

        Args:
            model: The name of one of the card's variations, a dictionary of keys of [model] to
                replace, a whole `Model`, or a `Card` or its path. Λ, the masses and the number of
                flavours must stay as they are.

        Returns:
            A new `Run`, whose summaries, plots and exports use those weights.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(backend="classical", events=100, seed=1)
            >>> weaker = run.reweighted({"scale": 2})
            >>> weaker.summary().mean < run.summary().mean
            True
        """
        card = self._card
        other = model_for(card, model)
        name = model if isinstance(model, str) and model in card.variations else None
        # A variation's factors were made during the run, from all of each event's attempts.
        impossible = [self._tally["impossible"] if name else 0]
        repeated = 0 if name else self._tally["repeated"]

        def new_factors() -> Iterator[FloatArray]:
            for events in self._histories():
                ratios, count = log_ratios(events, card.nominal, [other])
                impossible.append(count)
                yield np.exp(ratios[0])

        factors = new_factors() if name is None else self._stored_factors(name)
        result = self._with_factors(name, other, factors)
        assert result._reweighting is not None
        title = result._reweighting.title
        spread = result._reweighting.spread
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
                ``[pythia]``, and writes HepMC3. With ``model.colors``, Pythia also makes dark
                mesons, with the masses and decays of that file; such a run has no LHE export.

        Returns:
            The number of events written. It lacks those that Pythia rejected, with a warning.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(backend="classical", events=100, seed=1)
            >>> run.export("events.hepmc.gz")
            100
        """
        from qvps_qiskit.formats.export import export

        pythia_card = _pythia_card(pythia)
        workers = counted_option("workers", workers, 1)
        source = self._source()
        with activity("Running Pythia" if pythia_card else "Exporting", len(self)):
            return export(
                Path(path), source, overwrite=overwrite, workers=workers, pythia=pythia_card
            )

    def _source(self) -> Source:
        """Return the run as the writers of event files see it."""
        from qvps_qiskit.formats.normalization import Sample, normalized

        card = self._card
        lhe = card.lhe
        origins = self._info["merged"]
        if lhe:
            header = lhe.header
        else:
            header = built_in_header(card.partons, card.sections["initial"]["energy"])
        source = Source(
            chunks=self._chunks,
            reader=self._reader,
            particles=card.particles,
            header=header,
            from_file=bool(lhe),
            frame=lhe.frame if lhe else None,
            seed=origins[0]["seed"] if origins else self._generator.seed,
            variations={name: changes_of(card, name) for name in self._variations},
            reweighted=self._reweighting.title if self._reweighting else None,
            mitigated=self._generator.mitigate,
            confinement=_confinement(self._model, card.particles),
        )
        if lhe is None:
            return source
        stored = (self._reader(chunk, reweighted=False) for chunk in self._chunks)
        return normalized(source, Sample.of(lhe, stored, mitigated=source.mitigated))

    def _with_warnings(self) -> "Run":
        """Warn of what a finished run could not do as asked."""
        messages = repeat_warnings(self._tally, len(self))
        noisy = self._generator.backend.noisy
        for name, spread in self._spreads.items():
            title = f"the variation {quoted(name)}"
            messages += caveats(title, spread, 0, self._tally["impossible"], noisy=noisy)
        if self._generator.mitigate:
            factors = Spread()
            for part in self._parts(["mitigation"]):
                factors.add(part[0].to_numpy())
            messages += mitigation_caveats(factors, self._tally)
        for message in dict.fromkeys(messages):
            warn(message)
        return self

    @cached_property
    def _tally(self) -> Counter[str]:
        return Counter(parts.tally(self._stored(chunk, []) for chunk in self._chunks))

    @property
    def _model(self) -> ResolvedModel:
        return self._reweighting.model if self._reweighting else self._card.nominal

    @property
    def _variations(self) -> list[str]:
        return [] if self._reweighting else list(self._card.variations)

    def _with_factors(
        self, name: str | None, model: ResolvedModel, factors: Iterable[FloatArray]
    ) -> "Run":
        result = Run(self._generator, self._info, self._store, self._scratch)
        result._chunks = self._chunks
        result._reweighting = Reweighting(name, model, zip(self._chunks, factors, strict=True))
        return result

    def _stored_factors(self, name: str) -> Iterator[FloatArray]:
        for chunk in self._chunks:
            yield self._stored(chunk, ["variations"])[0].combine_chunks().field(name).to_numpy()

    @cached_property
    def _spreads(self) -> dict[str, Spread]:
        spreads = {name: Spread() for name in self._variations}
        mitigated = self._generator.mitigate
        columns = ["variations", "mitigation"] if mitigated else ["variations"]
        for part in self._parts(columns) if spreads else ():
            readout = part["mitigation"].to_numpy() if mitigated else 1.0
            for spread, factor in zip(spreads.values(), part["variations"].flatten(), strict=True):
                spread.add(factor.to_numpy() * readout)
        return spreads

    def _histories(self) -> Iterable[Histories]:
        """A fit asks many times, so those of a small run are kept."""
        self._require_starting_scales()
        columns = [*count_columns(self._card.particles), "particles"]
        if self._card.lhe:
            columns.append("initial")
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
        key = (fermions, group)
        if key not in self._tables:
            outcomes = self._outcomes
            counted = self._parts if outcomes is None else lambda _: iter([outcomes])
            self._tables[key] = measure(counted, self._card.physics.flavors, *key)
        return self._tables[key]

    @cached_property
    def _outcomes(self) -> pa.Table | None:
        """What was counted while the chunks were made, if that can stand for the events."""
        if self._reweighting:
            return None
        labels = (parts.label(self._stored(chunk, []).schema) for chunk in self._chunks)
        return outcome_table(label.get("outcomes") for label in labels)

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
        from qvps_qiskit.formats.normalization import read_unmitigated

        readers = (self._reader(chunk, reweighted=False) for chunk in self._chunks)
        if self._generator.mitigate:
            readers = (partial(read_unmitigated, read) for read in readers)
        return (read(["weight", "initial"]) for read in readers)

    def _require_starting_scales(self) -> None:
        if self._card.lhe and self._info["begun_in_version"] == 1:
            raise QvpsError(
                "This run folder has format version 1, which did not keep the starting scales of "
                "a file's partons. Run the card again into a new folder."
            )

    def _plotted(self) -> "Plotted":
        from qvps_qiskit.analysis.canvas import Plotted
        from qvps_qiskit.analysis.observables import Sample

        card = self._card
        first = card.table_fermions()[:1]
        physics = self._model.physics

        def predict(conventional: bool) -> Prediction | None:
            if conventional and not physics.interference:
                return None
            model = replace(physics, interference=False) if conventional else physics
            found = self._predictions.get(model, first)
            return found if isinstance(found, Prediction) else None

        @cache
        def varied() -> list[Sample]:
            runs = (
                self._with_factors(name, card.variations[name], self._stored_factors(name))
                for name in self._variations
            )
            return [Sample(run._parts, card.particles, self._columns) for run in runs]

        # A folder is named with its parent: "paper" alone would read as the paper's own data.
        label = (
            "/".join(self._folder.resolve().parts[-2:]) if self._folder else self._info["backend"]
        )
        if self._generator.mitigate:
            label += ", mitigated"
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
        generator, first = self._replaying(number)
        return generator.replay(number - first)

    def _replaying(self, number: int) -> tuple[EventGenerator, int]:
        """Return what makes an event again without sending jobs, and its first event's number."""
        generator = self._generator
        first = 0
        if self._info["merged"] and isinstance(self._store, Folder):
            generator, first = self._store.source(number)
        generator.backend.forbid_jobs()
        return generator, first


def _confinement(model: ResolvedModel, particles: DarkParticles) -> Confinement | None:
    """Return what Pythia must know of a model's SU(N), if it has one."""
    keys = model.keys
    cut = color_cut(keys)
    if not (keys.colors and keys.lambda_c and cut):
        return None
    masses = particles.masses[1 : particles.flavors + 1]
    return Confinement(keys.colors, keys.lambda_c, cut, tuple(masses.tolist()))


def _pythia_card(given: object) -> PythiaCard | None:
    """Return what ``pythia`` asks for: no Pythia, its defaults, or a file's settings."""
    if isinstance(given, str | PathLike):
        return PythiaCard.load(Path(given))
    if given is None or isinstance(given, bool | np.bool_):
        return PythiaCard() if given else None
    raise QvpsError(
        f"pythia must be True, False or the path of a Pythia card, not {quoted(given)}."
    )

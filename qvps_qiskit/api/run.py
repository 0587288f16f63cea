"""A run's events, and what can be done with them."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from qvps_qiskit.analysis.flavor_table import FlavorTable, measure
from qvps_qiskit.analysis.interference import InterferenceTest, compare_with_control
from qvps_qiskit.analysis.summary import Origin, Summary
from qvps_qiskit.api.compiled import compiled_circuits
from qvps_qiskit.api.predicting import Predictions
from qvps_qiskit.api.reporting import report_of
from qvps_qiskit.api.reweighting import ModelLike, model_for
from qvps_qiskit.api.stored import StoredEvents
from qvps_qiskit.api.views import Event, require_same_event
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.text import quoted
from qvps_qiskit.events.record import COLOR_COUNT, to_awkward
from qvps_qiskit.runs.generator import EventCircuits
from qvps_qiskit.runs.identity import require_control_of
from qvps_qiskit.runs.weights import Spread, caveats, mitigation_caveats
from qvps_qiskit.shower.attempts import repeat_warnings

if TYPE_CHECKING:
    import awkward as ak
    from qiskit import QuantumCircuit

    from qvps_qiskit.analysis.canvas import Plotted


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

    def __init__(self, stored: StoredEvents) -> None:
        self._stored = stored
        self._generator = stored.generator
        self._info = stored.info
        self._reweighting = stored.reweighting
        self._setup = stored.generator.setup
        self._layout = stored.generator.layout
        self._tables: dict[tuple[tuple[int, ...], int], FlavorTable] = {}

    def __len__(self) -> int:
        return len(self._stored)

    def __repr__(self) -> str:
        origin = "merged" if self._info["merged"] else f"seed {self._info['seed']}"
        if self._reweighting:
            origin += f", reweighted to {self._reweighting.title}"
        return f"<Run of {len(self)} events on {self._info['backend']}, {origin}>"

    @property
    def info(self) -> dict[str, Any]:
        """What run.json holds: the card, the seed, the backend, counts, versions and jobs."""
        return copy.deepcopy(dict(self._info)) | {"tally": dict(self._stored.tally)}

    @cached_property
    @activity("Reading the events")
    def events(self) -> "ak.Array":
        """All events as an Awkward array, whose ``particles`` behave as `vector` momenta.

        A splitting's z is the field ``split_z``, because ``z`` means a coordinate to `vector`.
        """
        return to_awkward(pa.concat_tables(self._stored.parts()))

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
        return map(to_awkward, self._stored.parts())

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
        if not inside or chunk not in self._stored.chunks:
            raise QvpsError(f"The run has no event {number}. It has {len(self)}, counted from 0.")
        table = self._stored.reader(chunk)(self._stored.columns)
        compiled = partial(compiled_circuits, self._stored, number)
        return Event(table.slice(row, 1), self._setup, partial(self._replay, number), compiled)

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
            generator, _ = self._stored.replaying(first)
            for index, batch in generator.inputs():
                chunk, _ = self._layout.locate(first)
                first += generator.layout.size(index)
                if chunk not in self._stored.chunks:
                    continue
                table = self._stored.reader(chunk)(self._stored.columns)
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
        chosen = self._setup.table_fermions(fermions)
        origin = Origin(
            self.info,
            self._generator.backend.noisy,
            self._reweighting.title if self._reweighting else None,
            {name: spread.effective for name, spread in self._stored.spreads.items()},
            report_of(self._setup, self._stored.model),
        )
        prediction = self._predictions.get(self._stored.model.physics, chosen) if predict else ""
        colors = None
        if self._setup.particles.colored:
            flavors = self._setup.physics.flavors
            colors = partial(measure, self._stored.parts, flavors, (), count=COLOR_COUNT)
        return Summary(partial(self._measure, chosen), chosen, prediction, origin, colors)

    @activity("Counting")
    def test_interference(
        self, control: "Run", *, fermions: Sequence[int] | None = None
    ) -> InterferenceTest:
        """Test whether the flavour stayed coherent between the steps, whatever the noise.

        Args:
            control: A run of the same card, backend and options, but with ``control=True``.
            fermions: Whose final flavours are compared, as in `predict`.

        Returns:
            The comparison of the two tables of splittings and flavours. A small ``p_value`` means
            that dephasing changed the events, so that there was interference to destroy.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(events=1000, seed=1)
            >>> control = qv.run(events=1000, seed=2, control=True)
            >>> 0 <= run.test_interference(control).p_value <= 1
            True
        """
        if not isinstance(control, Run):
            raise QvpsError(f"control: expected a Run, not {quoted(control)}.")
        require_control_of(self._generator, control._generator)
        chosen = self._setup.table_fermions(fermions)
        flavors = self._setup.physics.flavors
        return compare_with_control(self._stored.parts, control._stored.parts, flavors, chosen)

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
        likelihood = (
            self._stored.model if model is None else model_for(self._setup, model)
        ).likelihood
        repeated = self._stored.tally["repeated"]
        if repeated:
            warn(
                f"{repeated} of the {len(self)} events were showered again. The likelihood is that "
                "of a single shower, and leaves out the model's chance that a shower fits."
            )
        if self._generator.backend.noisy:
            warn(
                "The likelihood takes the events as free of noise. A device's errors bias it, and "
                "can make events that the model cannot, which get −inf."
            )
        return np.concatenate([likelihood(events) for events in self._stored.histories()])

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
        setup = self._setup
        other = model_for(setup, model)
        name = model if isinstance(model, str) and model in setup.variations else None
        if name is None:
            stored = self._stored.reweighted_to(other)
            repeated = self._stored.tally["repeated"]
        else:
            # A variation's factors were made during the run, from all of each event's attempts.
            stored = self._stored.varied(name)
            repeated = 0
        assert stored.reweighting is not None
        title = stored.reweighting.title
        spread = stored.reweighting.spread
        noisy = self._generator.backend.noisy
        for message in caveats(title, spread, repeated, stored.reweighting.impossible, noisy=noisy):
            warn(message)
        return Run(stored)

    def export(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        workers: int | None = None,
        pythia: bool | str | PathLike[str] | None = False,
        keep_accepted: bool = False,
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
                mesons, with the masses and decays of that file. Such a run can also be written as
                LHE, with undecayed dark hadrons in the place of its partons.
            keep_accepted: Whether to write the events that Pythia accepts even if it rejects over
                half of all. Otherwise that is an error.

        Returns:
            The number of events written. It lacks those that Pythia rejected or that its
            matching vetoed, with a warning.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(backend="classical", events=100, seed=1)
            >>> run.export("events.hepmc.gz")
            100
        """
        from qvps_qiskit.api.exporting import export_events

        return export_events(
            self._stored,
            Path(path),
            overwrite=overwrite,
            workers=workers,
            pythia=pythia,
            keep_accepted=keep_accepted,
        )

    def _with_warnings(self) -> "Run":
        """Warn of what a finished run could not do as asked."""
        messages = repeat_warnings(self._stored.tally, len(self))
        noisy = self._generator.backend.noisy
        for name, spread in self._stored.spreads.items():
            title = f"the variation {quoted(name)}"
            messages += caveats(title, spread, 0, self._stored.tally["impossible"], noisy=noisy)
        if self._generator.mitigate:
            factors = Spread()
            for part in self._stored.parts(["mitigation"]):
                factors.add(part[0].to_numpy())
            messages += mitigation_caveats(factors, self._stored.tally)
        for message in dict.fromkeys(messages):
            warn(message)
        return self

    @activity("Counting")
    def _measure(self, fermions: tuple[int, ...], group: int) -> FlavorTable:
        key = (fermions, group)
        if key not in self._tables:
            outcomes = self._stored.outcomes
            counted = self._stored.parts if outcomes is None else lambda _: iter([outcomes])
            self._tables[key] = measure(counted, self._setup.physics.flavors, *key)
        return self._tables[key]

    @cached_property
    def _predictions(self) -> Predictions:
        stored = self._stored
        return Predictions(self._setup, len(self), stored.starts, stored.folder, self._info)

    def _plotted(self) -> "Plotted":
        from qvps_qiskit.api.plotted import plotted

        return plotted(self._stored, self._predictions)

    @activity("Making the event again")
    def _replay(self, number: int) -> EventCircuits:
        generator, first = self._stored.replaying(number)
        return generator.replay(number - first)

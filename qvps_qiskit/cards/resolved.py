"""A card worked out: its physics, its particles and its hard events."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import repeat
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.card import Card, within_variation
from qvps_qiskit.cards.charges import charge_warnings, declared_charges, is_declared_boson
from qvps_qiskit.cards.defaults import (
    CIRCUIT_FILE,
    PYTHIA_FILE,
    initial_with_defaults,
    lambda_warnings,
    model_with_defaults,
    with_implied_keys,
)
from qvps_qiskit.cards.header import disagreements, spectrum_in, with_header_values
from qvps_qiskit.cards.initial import (
    built_in_q2,
    highest_q2,
    initial_state,
    production_state,
    qasm_of,
    scale_warnings,
)
from qvps_qiskit.cards.initial_section import Initial, events_file
from qvps_qiskit.cards.matrix_element import heavy_pair_warnings
from qvps_qiskit.cards.model_section import Model, keys_of_masses
from qvps_qiskit.cards.particles import (
    mixing_warnings,
    particles_of,
    with_mixing,
)
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.physics import (
    LOWEST_TOP,
    coupling_of,
    floor_of,
    floor_warnings,
    mass_warnings,
    physics_of,
    require_stable_boson,
    top_of,
)
from qvps_qiskit.cards.pythia_file import (
    NEW_SAMPLE,
    PythiaSource,
    Sample,
    completed,
    hard_survey,
    job_warnings,
)
from qvps_qiskit.cards.released import TODAYS_RULES, CardRules
from qvps_qiskit.cards.saved import (
    COUPLING_FILE,
    ENVELOPE_FILE,
    EVENTS_FILE,
    JsonKeys,
    coupling_file,
    describe_initial,
    describe_model,
    describe_particles,
)
from qvps_qiskit.cards.table_fermions import checked_fermions, default_fermions
from qvps_qiskit.cards.values import parton_names
from qvps_qiskit.cards.variations import ResolvedModel, require_same_state
from qvps_qiskit.events.built_in import BuiltInEvents
from qvps_qiskit.events.first_order import MatrixElement
from qvps_qiskit.events.hard_events import HardEvents
from qvps_qiskit.events.histories import histories_of
from qvps_qiskit.events.lhe_batch import Info, LheBatch
from qvps_qiskit.events.lhe_census import Census
from qvps_qiskit.events.lhe_events import LheEvents
from qvps_qiskit.events.lhe_systems import Systems
from qvps_qiskit.events.names import first_names
from qvps_qiskit.events.pdg import require_possible_decays
from qvps_qiskit.events.record import DarkParticles, initial_partons
from qvps_qiskit.formats.lhe.spool import rebatched, to_npz
from qvps_qiskit.formats.lhe.survey import LheSurvey
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.coupling import Tabulated
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.partons import FilePartons, InitialState
from qvps_qiskit.model.physics import Physics, height_of
from qvps_qiskit.model.states import Group


@dataclass(frozen=True, eq=False)
class ResolvedCard:
    """Everything that follows from a card. It holds no function, so it can be saved and sent.

    Its sections have their defaults filled in.

    Attributes:
        model: The card's [model], without any function.
        initial_section: Its [initial].
        particles_section: Its [particles].
        physics: The model's splittings and tables.
        particles: Ids and masses.
        production: The state that the systems of a file take, if the card has one.
        qasm: The circuit of the initial state, if the card has one.
        lhe: The survey of the hard events, if they come from a file.
        variations: The other models that each event gets a weight for.
        rules: Those of the format version in which the run began.
        notes: Warnings about the way in which the card was written.
        pythia: Its Pythia card, if it has one.
    """

    FILES: ClassVar = (CIRCUIT_FILE, COUPLING_FILE, ENVELOPE_FILE, EVENTS_FILE, PYTHIA_FILE)
    model: Model
    initial_section: Initial
    particles_section: Particles
    physics: Physics
    particles: DarkParticles
    production: InitialState | None
    qasm: str | None
    lhe: LheSurvey | None
    variations: dict[str, ResolvedModel]
    rules: CardRules
    notes: list[str] = field(default_factory=list)
    pythia: PythiaSource | None = None

    @classmethod
    def of(
        cls,
        card: Card,
        events: int | None = None,
        workers: int | None = None,
        rules: CardRules = TODAYS_RULES,
        sample: Sample = NEW_SAMPLE,
    ) -> Self:
        """Work a card out and check it. Of an LHE file the first ``events`` are taken, or all.

        A card that resumes a run is given the ``rules`` of that run's own card. The events of a
        Pythia card depend on the run's ``sample`` too.
        """
        sections = None
        if card.initial.pythia:
            sections = completed(card.model, card.initial, card.particles)
            card = card.replace(**sections.by_name())
        card = rules.with_defaults(rules.reloaded(card))
        # Messages name the file as the user did, and not by its absolute path.
        path = events_file(card.initial)
        # A function is sampled again below, once the range of scales is known.
        coupling = coupling_of(card.model, LOWEST_TOP)
        spectrum = Spectrum()
        if card.initial.lhe:
            spectrum = spectrum_in(card.initial.lhe)
            card = with_header_values(
                card, coupling, particles_of(card, coupling.flavors), spectrum
            )
        model = with_implied_keys(card.model)
        if model.charges is not None:
            coupling = coupling_of(model, LOWEST_TOP)
        particles = with_mixing(particles_of(card, coupling.flavors), card.particles.epsilon)
        require_possible_decays(particles, partial(declared_charges, spectrum=spectrum))
        initial = initial_with_defaults(card.initial)
        qasm = qasm_of(card.initial)
        production = production_state(
            initial, model_with_defaults(model, coupling), qasm, coupling.flavors
        )
        notes = [*scale_warnings(card.initial), *lambda_warnings(card.model, model)]

        lhe = None
        pythia = None
        if path:
            floor = floor_of(physics_of(model, coupling, LOWEST_TOP, rules.model))
            is_boson = partial(is_declared_boson, spectrum=spectrum)
            start = rules.starting_scale(initial.q2)
            correction = rules.matrix_element(initial, spectrum)
            census = Census(path, particles, start, floor, production, is_boson, correction)
            if sections:
                notes += job_warnings(sections, particles)
                pythia = PythiaSource.of(sections, sample)
            lhe = hard_survey(pythia, card.initial, particles, census, events, workers)
            notes += disagreements(path, lhe.envelope or b"", particles, census.changed_keys)
        top = top_of(highest_q2(initial, model, lhe), model.lambda_d)
        if callable(model.g):
            coupling = coupling_of(model, top)
        require_stable_boson(model, coupling, top)
        nominal = ResolvedModel.of(model, coupling, top, rules.model)

        resolved = cls(
            model=nominal.keys,
            initial_section=initial,
            particles_section=card.particles.replace(fermion_ids=particles.fermion_ids),
            physics=nominal.physics,
            particles=particles,
            production=production,
            qasm=qasm,
            lhe=lhe,
            variations={},
            rules=rules,
            notes=notes,
            pythia=pythia,
        )
        # Working these out refuses too many splittings, and a state that does not fit the model.
        _ = resolved.splittings, resolved.initial
        notes += charge_warnings(particles, nominal.physics, spectrum)
        notes += mixing_warnings(particles, nominal.physics)
        for name, keys in card.variations.items():
            resolved._add_variation(name, keys, card.model.g)
        return resolved

    def _add_variation(self, name: str, keys: Model | Mapping[str, Any], function: Any) -> None:
        with within_variation(name):
            # Weights need the amplitudes, so this refuses a state that is too entangled.
            _ = [group.sites for group in self.groups]
            other = self.varied(keys, function)
        self.variations[name] = other
        same_coupling = np.array_equal(other.physics.samples, self.physics.samples)
        if describe_model(other) == describe_model(self.nominal) and same_coupling:
            self.notes.append(
                f"The variation {quoted(name)} changes nothing, so all its factors are 1. Put "
                "the keys of [model] that it is to change below its heading, such as scale = 2."
            )

    def describe(self) -> dict[str, JsonKeys]:
        """Return the sections as run.json keeps them."""
        sections = {
            "model": describe_model(self.nominal),
            "initial": describe_initial(self.initial_section),
            "particles": describe_particles(self.particles_section, self.particles),
        }
        if self.variations:
            sections["variations"] = {
                name: describe_model(model) for name, model in self.variations.items()
            }
        return sections

    @cached_property
    def nominal(self) -> ResolvedModel:
        """The model of the events, in the form of a variation."""
        return ResolvedModel(self.model, self.physics, self.rules.model)

    def varied(self, other: Model | Mapping[str, Any], function: Any = None) -> ResolvedModel:
        """Return `ResolvedModel.varied`. With a file, a whole model may leave the masses to it."""
        if self.lhe and isinstance(other, Model):
            unset = keys_of_masses(other) - other.model_fields_set
            other = other.replace(**{key: getattr(self.model, key) for key in unset})
        varied = self.nominal.varied(other, function)
        require_same_state(self.initial_section.mediator_charges, self.model, varied.keys)
        return varied

    def first_names(self, row: pa.Table) -> dict[int, str]:
        """Return each dark parton of one of the card's events as it began, by its place."""
        names = parton_names(self.initial_section.partons)
        return first_names(row, self.particles, [name.flavor for name in names])

    def histories(self, table: pa.Table) -> Histories:
        """Return some of the card's events as the likelihood needs them."""
        if self.lhe:
            partons = initial_partons(table).partons(self.physics, self.production)
        else:
            partons = self.hard_events(len(table), None).partons
        return histories_of(table, partons, self.particles, self.physics)

    @cached_property
    def splittings(self) -> float:
        """An upper estimate of the splittings in an event."""
        return expected_splittings(self.physics, self.partons)

    @property
    def partons(self) -> int:
        """The most initial partons in one event."""
        return self.lhe.partons if self.lhe else len(self.initial_section.partons or ())

    @property
    def lhe_path(self) -> Path:
        """The LHE file of a card that has one, or else its Pythia card."""
        path = events_file(self.initial_section)
        assert path is not None
        return path

    @property
    def energy(self) -> float:
        """The energy of each built-in parton, for a card without an LHE file."""
        assert self.initial_section.energy is not None
        return self.initial_section.energy

    @cached_property
    def initial(self) -> InitialState | None:
        """The built-in initial state; None if the events come from a file."""
        if self.lhe:
            return None
        section = self.initial_section
        y = height_of(built_in_q2(section, self.model), self.physics.lambda_d)
        return initial_state(section, self.model, self.qasm, self.physics.flavors, y)

    @cached_property
    def groups(self) -> list[Group]:
        """The groups of initial fermions, or a single fermion if the card names none."""
        state = self.initial or self.production
        named = [group for group, _ in state.groups] if state else []
        return named or [Group.definite(self.physics.flavors, 0, anti=False)]

    def table_fermions(self, chosen: Sequence[int] | None = None) -> tuple[int, ...]:
        """Return the fermions of a table: by default all, or the first if there are too many."""
        flavors = self.physics.flavors
        if chosen is None:
            state = self.initial or self.production
            return default_fermions(flavors, len(state.fermions) if state else 1)
        count = self.partons if self.initial is None else len(self.initial.fermions)
        return checked_fermions(flavors, count, chosen)

    def remarks(self) -> list[str]:
        """Return the warnings about the card itself, which a prediction gives too."""
        return [*mass_warnings(self.model, self.rules.model), *self.notes]

    def warnings(self) -> list[str]:
        """Return what the user should know before a run."""
        found = self.remarks()
        if self.lhe:
            found += self.lhe.warnings
        elif self.initial:
            q2 = highest_q2(self.initial_section, self.model, None)
            found += floor_warnings(self.physics, self.initial, q2)
            found += heavy_pair_warnings(self.initial_section, self.model, self._matrix_element)
        if not self.physics.samples.any():
            found.append("Nothing can split: the coupling (model.g or model.alpha0) is zero.")
        return found

    def file_partons(self) -> Iterator[tuple[FilePartons, FloatArray]]:
        """Yield the partons of the card's file, with the weights of their events."""
        q2 = self.rules.starting_scale(self.initial_section.q2)
        for batch in self.batches(repeat(20_000)):
            systems = Systems(self.lhe_path, batch, self.particles)
            weights = np.nan_to_num(batch.info[:, Info.WEIGHT])
            yield systems.partons(q2, self.production), weights

    def batches(self, sizes: Iterable[int]) -> Iterator[LheBatch]:
        """Yield the events of the card's file. A run folder's card must first read them again."""
        assert self.lhe is not None
        lhe = self.lhe
        q2 = self.rules.starting_scale(self.initial_section.q2)
        if lhe.spool is None:
            path = self.lhe_path
            census = Census(path, self.particles, q2, floor_of(self.physics), self.production)
            lhe = hard_survey(self.pythia, self.initial_section, self.particles, census, lhe.events)
            if lhe.digest != self.lhe.digest:
                raise QvpsError(f"{path} has changed since the run began.")
        return rebatched(lhe.spool or (), sizes)

    def hard_events(self, count: int, batch: LheBatch | None) -> HardEvents:
        """Return a ``batch`` of the card's file, or else ``count`` of its initial state."""
        model = (self.physics, self.particles)
        correction = self._matrix_element
        if batch is not None:
            q2 = self.rules.starting_scale(self.initial_section.q2)
            return LheEvents(*model, self.lhe_path, batch, q2, self.production, correction)
        assert self.initial is not None
        return BuiltInEvents(*model, self.initial, self.energy, count, correction)

    @cached_property
    def _matrix_element(self) -> MatrixElement:
        envelope = self.lhe.envelope if self.lhe else None
        return self.rules.matrix_element(self.initial_section, Spectrum.of(envelope))

    def files(self, *, events: bool) -> dict[str, bytes]:
        """Return what a run folder needs besides run.json, by name, with hard ``events`` or not."""
        files = {} if self.qasm is None else {CIRCUIT_FILE: self.qasm.encode()}
        if self.lhe and events:
            files[EVENTS_FILE] = to_npz(self.batches([self.lhe.events]))
        if self.lhe and self.lhe.envelope:
            files[ENVELOPE_FILE] = self.lhe.envelope
        if self.pythia:
            files[PYTHIA_FILE] = self.pythia.text.encode()
        if self.tabulated():
            files[COUPLING_FILE] = coupling_file(self.tabulated())
        return files

    def digest(self) -> str:
        """Return a hash of what the card's files and functions hold."""
        digest = hashlib.sha256(f"{self.qasm}{self.lhe and self.lhe.digest}".encode())
        if self.pythia:
            digest.update(self.pythia.physics.encode())
        for table in self.tabulated().values():
            digest.update(table.matrices.astype(np.complex64).tobytes())
        return digest.hexdigest()

    def tabulated(self) -> dict[int, Tabulated]:
        """Return the tables of the functions g: the model's as 0, and the variations' from 1."""
        couplings = (model.physics.coupling for model in (self.nominal, *self.variations.values()))
        return {number: g for number, g in enumerate(couplings) if isinstance(g, Tabulated)}

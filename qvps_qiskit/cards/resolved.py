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

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import Message
from qvps_qiskit.base.text import quoted, read_text
from qvps_qiskit.cards.card import Card, within_variation
from qvps_qiskit.cards.charges import charge_warnings, declared_charges, is_declared_boson
from qvps_qiskit.cards.header import disagreements, spectrum_in, with_header_values
from qvps_qiskit.cards.initial import built_in_q2, initial_state, qasm_of, scale_warnings
from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.physics import (
    LOWEST_TOP,
    coupling_of,
    floor_of,
    mass_warnings,
    particles_of,
    physics_of,
    require_stable_boson,
    top_of,
)
from qvps_qiskit.cards.released import saved_sections
from qvps_qiskit.cards.saved import (
    CIRCUIT_FILE,
    COUPLING_FILE,
    coupling_file,
    describe,
    describe_model,
    restore_model,
)
from qvps_qiskit.cards.values import parton_names
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.built_in import BuiltInEvents
from qvps_qiskit.events.hard_events import HardEvents
from qvps_qiskit.events.histories import histories_of
from qvps_qiskit.events.lhe_batch import Info, LheBatch
from qvps_qiskit.events.lhe_census import Census
from qvps_qiskit.events.lhe_events import LheEvents
from qvps_qiskit.events.lhe_systems import Systems
from qvps_qiskit.events.names import first_names
from qvps_qiskit.events.pdg import require_possible_decays
from qvps_qiskit.events.record import DarkParticles, initial_partons
from qvps_qiskit.formats.lhe.header import LheHeader
from qvps_qiskit.formats.lhe.spool import SavedEvents, rebatched, to_npz
from qvps_qiskit.formats.lhe.survey import LheSurvey, survey
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.coupling import Tabulated
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.partons import FilePartons, InitialState
from qvps_qiskit.model.physics import Physics, height_of
from qvps_qiskit.model.states import Group

ENVELOPE_FILE = "lhe-frame.txt"
EVENTS_FILE = "lhe-events.npz"
_MOST_IN_A_TABLE = 12


def _highest_q2(sections: Mapping[str, Any], model: Model) -> float:
    """Return the highest starting scale among a card's built-in partons."""
    return float(built_in_q2(Initial(**sections["initial"]), model).max())


def _production(section: Initial, qasm: str | None, flavors: int) -> InitialState | None:
    """Return the state that the systems of a card's file take, if it has a file and a state."""
    return initial_state(section, qasm, flavors) if section.lhe and section.partons else None


def _restore_survey(described: Mapping[str, Any], version: int, folder: Path) -> LheSurvey:
    """Take what run.json has under ``lhe``, for a run that began in this format ``version``."""
    return LheSurvey(
        **{**described, "header": LheHeader(**described["header"])},
        envelope=(folder / ENVELOPE_FILE).read_bytes() if version > 1 else None,
        spool=SavedEvents(folder / EVENTS_FILE) if (folder / EVENTS_FILE).exists() else None,
    )


@dataclass(frozen=True, eq=False)
class ResolvedCard:
    """Everything that follows from a card. It holds no function, so it can be saved and sent.

    Attributes:
        sections: The card with its defaults filled in, as run.json keeps it.
        physics: The model.
        particles: Ids and masses.
        model: The card's [model], without any function.
        production: The state that the systems of a file take, if the card has one.
        qasm: The circuit of the initial state, if the card has one.
        lhe: The survey of the hard events, if they come from a file.
        variations: The other models that each event gets a weight for.
        notes: Warnings about the way in which the card was written.
    """

    FILES: ClassVar[tuple[str, ...]] = (CIRCUIT_FILE, COUPLING_FILE, ENVELOPE_FILE, EVENTS_FILE)
    sections: dict[str, Any]
    physics: Physics
    particles: DarkParticles
    model: Model
    production: InitialState | None
    qasm: str | None
    lhe: LheSurvey | None
    variations: dict[str, ResolvedModel]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, card: Card, events: int | None = None, workers: int | None = None) -> Self:
        """Work a card out and check it. Of an LHE file the first ``events`` are taken, or all."""
        initial = card.initial
        # A function is sampled again below, once the range of scales is known.
        coupling = coupling_of(card.model, LOWEST_TOP)
        spectrum = Spectrum()
        if initial.lhe:
            spectrum = spectrum_in(initial.lhe)
            card = with_header_values(
                card, coupling, particles_of(card, coupling.flavors), spectrum
            )
        model = card.model
        particles = particles_of(card, coupling.flavors)
        require_possible_decays(particles, partial(declared_charges, spectrum=spectrum))
        sections = describe(card, particles)
        qasm = qasm_of(initial)
        production = _production(initial, qasm, coupling.flavors)
        notes = scale_warnings(initial)

        lhe = None
        if initial.lhe:
            floor = floor_of(physics_of(model, coupling, LOWEST_TOP))
            is_boson = partial(is_declared_boson, spectrum=spectrum)
            start = sections["initial"]["q2"]
            census = Census(initial.lhe, particles, start, floor, production, is_boson)
            lhe = survey(initial.lhe, census, events, workers)
            notes += disagreements(initial.lhe, lhe.envelope or b"", particles, census.changed_keys)
        top = top_of(lhe.q2 if lhe else _highest_q2(sections, model), model.lambda_d)
        if callable(model.g):
            coupling = coupling_of(model, top)
            model = model.model_copy(update={"g": None})
        require_stable_boson(model, coupling, top)
        physics = physics_of(model, coupling, top)

        resolved = cls(sections, physics, particles, model, production, qasm, lhe, {}, notes)
        # Working these out refuses too many splittings, and a state that does not fit the model.
        _ = resolved.splittings, resolved.initial
        notes += charge_warnings(particles, physics, spectrum)
        for name, keys in card.variations.items():
            resolved._add_variation(name, keys, card.model.g)
        return resolved

    def _add_variation(self, name: str, keys: Model | Mapping[str, Any], function: Any) -> None:
        with within_variation(name):
            # Weights need the amplitudes, so this refuses a state that is too entangled.
            _ = [group.sites for group in self.groups]
            other = self.varied(keys, function)
        self.variations[name] = other
        described = describe_model(other.keys, isinstance(other.physics.coupling, Tabulated))
        self.sections.setdefault("variations", {})[name] = described
        same_coupling = np.array_equal(other.physics.samples, self.physics.samples)
        if described == self.sections["model"] and same_coupling:
            self.notes.append(
                f"The variation {quoted(name)} changes nothing, so all its factors are 1. Put "
                "the keys of [model] that it is to change below its heading, such as scale = 2."
            )

    @classmethod
    def restore(cls, info: Mapping[str, Any], folder: Path) -> Self:
        """Return the card of a run folder, which needs none of its own files."""
        version = info["begun_in_version"]
        lhe = _restore_survey(info["lhe"], version, folder) if info["lhe"] else None
        sections = saved_sections(version, info["card"], lhe.envelope if lhe else None)
        if lhe:
            highest = lhe.q2
            path = str(folder / sections["initial"]["lhe"])
            sections["initial"] = sections["initial"] | {"lhe": path}
        else:
            masses_only = Model(**sections["model"] | {"g": None, "power": None})
            highest = _highest_q2(sections, masses_only)
        top = top_of(highest, sections["model"]["lambda_d"])
        nominal = restore_model(sections["model"], top, folder, 0)
        variations = {
            name: restore_model(keys, top, folder, number)
            for number, (name, keys) in enumerate(sections.get("variations", {}).items(), start=1)
        }
        physics = nominal.physics
        card = Card(model=nominal.keys, particles=sections["particles"])
        particles = particles_of(card, physics.flavors)
        qasm = read_text(folder / CIRCUIT_FILE) if "circuit" in sections["initial"] else None
        production = _production(Initial(**sections["initial"]), qasm, physics.flavors)
        return cls(sections, physics, particles, nominal.keys, production, qasm, lhe, variations)

    @cached_property
    def nominal(self) -> ResolvedModel:
        """The model of the events, in the form of a variation."""
        return ResolvedModel(self.model, self.physics)

    def varied(self, other: Model | Mapping[str, Any], function: Any = None) -> ResolvedModel:
        """Return `ResolvedModel.varied`. With a file, a whole model may leave the masses to it."""
        if self.lhe and isinstance(other, Model):
            unset = {"fermion_mass", "boson_mass"} - other.model_fields_set
            other = other.replace(**{key: getattr(self.model, key) for key in unset})
        return self.nominal.varied(other, function)

    def first_names(self, row: pa.Table) -> dict[int, str]:
        """Return each dark parton of one of the card's events as it began, by its place."""
        names = parton_names(self.sections["initial"].get("partons"))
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
        return self.lhe.partons if self.lhe else len(self.sections["initial"]["partons"])

    @cached_property
    def initial(self) -> InitialState | None:
        """The built-in initial state; None if the events come from a file."""
        if self.lhe:
            return None
        section = Initial(**self.sections["initial"])
        y = height_of(built_in_q2(section, self.model), self.physics.lambda_d)
        return initial_state(section, self.qasm, self.physics.flavors, y)

    @cached_property
    def groups(self) -> list[Group]:
        """The groups of initial fermions, or a single fermion if the card names none."""
        state = self.initial or self.production
        named = [group for group, _ in state.groups] if state else []
        return named or [Group.definite(self.physics.flavors, 0, anti=False)]

    def table_fermions(self, chosen: Sequence[int] | None = None) -> tuple[int, ...]:
        """Return the fermions of a table: by default all, or the first if there are too many."""
        flavors = self.physics.flavors
        count = self.partons if self.initial is None else len(self.initial.fermions)
        if chosen is None:
            state = self.initial or self.production
            named = len(state.fermions) if state else 1
            fits = flavors**named <= limits.TABLE_COLUMNS and named <= _MOST_IN_A_TABLE
            return tuple(range(named if fits else 1))
        if len(set(chosen) & set(range(count))) != len(chosen):
            raise QvpsError(
                Message("fermions", "--fermion")
                + f": expected different numbers from 0 to {count - 1}."
            )
        limits.require_within(
            max(flavors, 2) ** min(len(chosen), 64),
            limits.TABLE_COLUMNS,
            "The number of columns of the table",
            "Choose fewer fermions.",
        )
        return tuple(chosen)

    def warnings(self) -> list[str]:
        """Return what the user should know before a run."""
        found = [*mass_warnings(self.model), *self.notes]
        floor = floor_of(self.physics)
        if self.lhe:
            found += self.lhe.warnings
        elif self.initial:
            least = min(
                floor.fermion if self.initial.groups else np.inf,
                floor.boson if self.initial.bosons else np.inf,
            )
            q2 = _highest_q2(self.sections, self.model)
            if q2 <= least * (1 + 1e-12):
                found.append(f"Nothing can split: {floor.explain(q2)}")
        if not self.physics.samples.any():
            found.append("Nothing can split: the coupling (model.g or model.alpha0) is zero.")
        return found

    def file_partons(self) -> Iterator[tuple[FilePartons, FloatArray]]:
        """Yield the partons of the card's file, with the weights of their events."""
        section = self.sections["initial"]
        for batch in self.batches(repeat(20_000)):
            systems = Systems(Path(section["lhe"]), batch, self.particles)
            weights = np.nan_to_num(batch.info[:, Info.WEIGHT])
            yield systems.partons(section["q2"], self.production), weights

    def batches(self, sizes: Iterable[int]) -> Iterator[LheBatch]:
        """Yield the events of the card's file. A run folder's card must first read them again."""
        assert self.lhe is not None
        lhe = self.lhe
        section = self.sections["initial"]
        if lhe.spool is None:
            path = Path(section["lhe"])
            census = Census(
                path, self.particles, section["q2"], floor_of(self.physics), self.production
            )
            lhe = survey(path, census, lhe.events, None)
            if lhe.digest != self.lhe.digest:
                raise QvpsError(f"{path} has changed since the run began.")
        return rebatched(lhe.spool or (), sizes)

    def hard_events(self, count: int, batch: LheBatch | None) -> HardEvents:
        """Return a ``batch`` of the card's file, or else ``count`` of its initial state."""
        physics = self.physics
        section = self.sections["initial"]
        if batch is not None:
            return LheEvents(
                physics,
                self.particles,
                Path(section["lhe"]),
                batch,
                section["q2"],
                self.production,
            )
        assert self.initial is not None
        return BuiltInEvents(physics, self.particles, self.initial, section["energy"], count)

    def files(self, *, events: bool) -> dict[str, bytes]:
        """Return what a run folder needs besides run.json, by name, with hard ``events`` or not."""
        files = {} if self.qasm is None else {CIRCUIT_FILE: self.qasm.encode()}
        if self.lhe and events:
            files[EVENTS_FILE] = to_npz(self.batches([self.lhe.events]))
        if self.lhe and self.lhe.envelope:
            files[ENVELOPE_FILE] = self.lhe.envelope
        if self.tabulated():
            files[COUPLING_FILE] = coupling_file(self.tabulated())
        return files

    def digest(self) -> str:
        """Return a hash of what the card's files and functions hold."""
        digest = hashlib.sha256(f"{self.qasm}{self.lhe and self.lhe.digest}".encode())
        for table in self.tabulated().values():
            digest.update(table.matrices.astype(np.complex64).tobytes())
        return digest.hexdigest()

    def tabulated(self) -> dict[int, Tabulated]:
        """Return the tables of the functions g: the model's as 0, and the variations' from 1."""
        couplings = (model.physics.coupling for model in (self.nominal, *self.variations.values()))
        return {number: g for number, g in enumerate(couplings) if isinstance(g, Tabulated)}

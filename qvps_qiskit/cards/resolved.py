"""A card worked out: its physics, its particles and its hard events."""

import hashlib
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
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
from qvps_qiskit.cards.card import Card, Initial, Model, within_variation
from qvps_qiskit.cards.charges import charge_warnings, declared_charges
from qvps_qiskit.cards.header import disagreements, spectrum_in, with_header_values
from qvps_qiskit.cards.initial import built_in_q2, initial_state, scale_warnings
from qvps_qiskit.cards.physics import (
    LOWEST_TOP,
    coupling_of,
    floor_of,
    mass_warnings,
    particles_of,
    physics_of,
    top_of,
)
from qvps_qiskit.cards.released import saved_sections
from qvps_qiskit.cards.saved import (
    CIRCUIT_FILE,
    COUPLING_FILE,
    describe,
    describe_model,
    restore_model,
)
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.built_in import BuiltInEvents
from qvps_qiskit.events.hard_events import HardEvents
from qvps_qiskit.events.histories import histories_of
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.events.lhe_census import Census
from qvps_qiskit.events.lhe_events import LheEvents
from qvps_qiskit.events.lhe_systems import Systems
from qvps_qiskit.events.names import first_names
from qvps_qiskit.events.pdg import require_possible_decays
from qvps_qiskit.events.record import DarkParticles, initial_partons
from qvps_qiskit.formats.lhe_header import LheHeader
from qvps_qiskit.formats.lhe_survey import Kept, LheSurvey, packed, regrouped, survey
from qvps_qiskit.formats.slha import Spectrum
from qvps_qiskit.model.coupling import Tabulated
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.partons import FilePartons, InitialState
from qvps_qiskit.model.physics import Physics, height_of
from qvps_qiskit.model.states import Group

FRAME_FILE = "lhe-frame.txt"
EVENTS_FILE = "lhe-events.npz"


def _highest_q2(sections: Mapping[str, Any], model: Model) -> float:
    """Return the highest starting scale among a card's built-in partons."""
    return float(built_in_q2(Initial(**sections["initial"]), model).max())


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

    FILES: ClassVar[tuple[str, ...]] = (CIRCUIT_FILE, COUPLING_FILE, FRAME_FILE, EVENTS_FILE)
    sections: dict[str, Any]
    physics: Physics
    particles: DarkParticles
    model: Model
    production: InitialState | None
    qasm: str | None
    lhe: LheSurvey | None
    variations: dict[str, ResolvedModel]
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, card: Card, events: int | None = None, workers: int | None = None) -> Self:
        """Work a card out and check it. Of an LHE file the first ``events`` are taken, or all."""
        initial = card.initial
        # A function is sampled again below, once the range of scales is known.
        coupling = coupling_of(card.model, LOWEST_TOP)
        spectrum = Spectrum()
        if initial.lhe:
            spectrum = spectrum_in(initial.lhe)
            card = with_header_values(card, particles_of(card, coupling.flavors), spectrum)
        model = card.model
        particles = particles_of(card, coupling.flavors)
        require_possible_decays(particles, partial(declared_charges, spectrum=spectrum))
        qasm, production, lhe = None, None, None
        sections = describe(card, particles)
        notes = scale_warnings(initial)
        if initial.circuit is not None:
            from qvps_qiskit.circuits.initial import canonical_qasm
            from qvps_qiskit.circuits.qasm import parse_qasm

            circuit = initial.circuit
            if isinstance(circuit, Path):
                circuit = parse_qasm(read_text(circuit), str(circuit))
            qasm = canonical_qasm(circuit)
        if initial.lhe:
            production = initial_state(initial, qasm, coupling.flavors) if initial.partons else None
            census = Census(
                initial.lhe,
                particles,
                sections["initial"]["q2"],
                floor_of(physics_of(model, coupling, LOWEST_TOP)),
                production,
            )
            lhe = survey(initial.lhe, census, events, workers)
            notes += disagreements(initial.lhe, lhe.frame or b"", particles, census.changed_keys)
        top = top_of(lhe.q2 if lhe else _highest_q2(sections, model), model.lambda_d)
        if callable(model.g):
            coupling, model = coupling_of(model, top), model.model_copy(update={"g": None})
        physics = physics_of(model, coupling, top)
        variations: dict[str, ResolvedModel] = {}
        resolved = cls(
            sections, physics, particles, model, production, qasm, lhe, variations, notes
        )
        _ = resolved.splittings, resolved.initial
        notes += charge_warnings(particles, physics, spectrum)
        for name, keys in card.variations.items():
            with within_variation(name):
                _ = [group.sites for group in resolved.groups]
                variations[name] = other = resolved.varied(keys, card.model.g)
            described = describe_model(other.keys, isinstance(other.physics.coupling, Tabulated))
            sections.setdefault("variations", {})[name] = described
            if described == sections["model"] and np.array_equal(
                other.physics.samples, physics.samples
            ):
                notes.append(
                    f"The variation {quoted(name)} changes nothing, so all its factors are 1. Put "
                    "the keys of [model] that it is to change below its heading, such as scale = 2."
                )
        return resolved

    @classmethod
    def restore(cls, info: Mapping[str, Any], folder: Path) -> Self:
        """Return the card of a run folder, which needs none of its own files."""
        lhe, production = info["lhe"], None
        version = info["begun_in_version"]
        frame = (folder / FRAME_FILE).read_bytes() if lhe and version > 1 else None
        kept = saved_sections(version, info["card"], frame)
        without_table = Model(**kept["model"] | {"g": None, "power": None})
        highest = lhe["q2"] if lhe else _highest_q2(kept, without_table)
        top = top_of(highest, kept["model"]["lambda_d"])
        nominal, *others = (
            restore_model(keys, top, folder, number)
            for number, keys in enumerate([kept["model"], *kept.get("variations", {}).values()])
        )
        model, coupling = nominal.keys, nominal.physics.coupling
        variations = dict(zip(kept.get("variations", ()), others, strict=True))
        particles = particles_of(Card(model=model, particles=kept["particles"]), coupling.flavors)
        qasm = read_text(folder / CIRCUIT_FILE) if "circuit" in kept["initial"] else None
        if lhe:
            spool = Kept(folder / EVENTS_FILE) if (folder / EVENTS_FILE).exists() else None
            lhe = LheSurvey(
                **lhe | {"header": LheHeader(**lhe["header"])}, frame=frame, spool=spool
            )
            kept = kept | {
                "initial": kept["initial"] | {"lhe": str(folder / kept["initial"]["lhe"])}
            }
            if "partons" in kept["initial"]:
                production = initial_state(Initial(**kept["initial"]), qasm, coupling.flavors)
        return cls(kept, nominal.physics, particles, model, production, qasm, lhe, variations)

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
        names = self.sections["initial"].get("partons", ())
        definite = [int(name.strip("chibarA") or 0) for name in names]
        return first_names(row, self.particles, definite)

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
        initial, flavors = self.initial, self.physics.flavors
        count = self.partons if initial is None else len(initial.fermions)
        if chosen is None:
            named = len(state.fermions) if (state := initial or self.production) else 1
            return tuple(
                range(named if flavors**named <= limits.TABLE_COLUMNS and named <= 12 else 1)
            )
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
            if (q2 := _highest_q2(self.sections, self.model)) <= least * (1 + 1e-12):
                found.append(f"Nothing can split: {floor.explain(q2)}")
        if not self.physics.samples.any():
            found.append("Nothing can split: the coupling (model.g or model.alpha0) is zero.")
        return found

    def file_partons(self) -> Iterator[tuple[FilePartons, FloatArray]]:
        """Yield the partons of the card's file, with the weights of their events."""
        section = self.sections["initial"]
        for batch in self.batches(repeat(20_000)):
            systems = Systems(Path(section["lhe"]), batch, self.particles)
            yield (
                systems.partons(section["q2"], self.production),
                np.nan_to_num(batch.info[:, 1]),
            )

    def batches(self, sizes: Iterable[int]) -> Iterator[LheBatch]:
        """Yield the events of the card's file. A run folder's card must first read them again."""
        assert self.lhe is not None
        lhe, section = self.lhe, self.sections["initial"]
        if lhe.spool is None:
            path = Path(section["lhe"])
            census = Census(
                path, self.particles, section["q2"], floor_of(self.physics), self.production
            )
            if (lhe := survey(path, census, lhe.events, None)).digest != self.lhe.digest:
                raise QvpsError(f"{path} has changed since the run began.")
        return regrouped(lhe.spool or (), sizes)

    def hard_events(self, count: int, batch: LheBatch | None) -> HardEvents:
        """Return a ``batch`` of the card's file, or else ``count`` of its initial state."""
        physics, section = self.physics, self.sections["initial"]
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
            files[EVENTS_FILE] = packed(self.batches([self.lhe.events]))
        if self.lhe and self.lhe.frame:
            files[FRAME_FILE] = self.lhe.frame
        arrays: dict[str, Any] = {
            key + str(number or ""): array
            for number, table in self.tabulated().items()
            for key, array in asdict(table).items()
        }
        if arrays:
            np.savez_compressed(stream := io.BytesIO(), **arrays)
            files[COUPLING_FILE] = stream.getvalue()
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

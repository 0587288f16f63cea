"""A card worked out: its physics, its particles and its hard events."""

import hashlib
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import real_if_exact
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import read_text
from qvps_qiskit.cards.card import PARTON, Card, Initial, Model
from qvps_qiskit.events.built_in import BuiltInEvents
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.events.lhe_census import Census, too_low
from qvps_qiskit.events.lhe_events import LheEvents
from qvps_qiskit.events.record import DarkParticles, HardEvents, completed_ids
from qvps_qiskit.formats.lhe_header import LheHeader
from qvps_qiskit.formats.lhe_survey import Kept, LheSurvey, packed, regrouped, survey
from qvps_qiskit.model.coupling import Coupling, PowerLaw, Tabulated, hermitian, one_loop
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.physics import Physics, height_of
from qvps_qiskit.model.states import Group, split_product

CIRCUIT_FILE = "initial.qasm"
COUPLING_FILE = "coupling.npz"
FRAME_FILE = "lhe-frame.txt"
EVENTS_FILE = "lhe-events.npz"
_DEFAULT_Q2 = 100.0
# Tables need a range even if nothing can split.
_LOWEST_TOP = 1e-9


@dataclass(frozen=True, eq=False)
class ResolvedCard:
    """Everything that follows from a card. It holds no function, so it can be saved and sent.

    Attributes:
        sections: The card with its defaults filled in, as run.json keeps it.
        physics: The model.
        particles: Ids and masses.
        qasm: The circuit of the initial state, if the card has one.
        lhe: The survey of the hard events, if they come from a file.
    """

    FILES: ClassVar[tuple[str, ...]] = (CIRCUIT_FILE, COUPLING_FILE, FRAME_FILE, EVENTS_FILE)
    sections: dict[str, Any]
    physics: Physics
    particles: DarkParticles
    qasm: str | None
    lhe: LheSurvey | None

    @classmethod
    def of(cls, card: Card, events: int | None = None, workers: int | None = None) -> Self:
        """Work a card out and check it. Of an LHE file the first ``events`` are taken, or all."""
        model, initial = card.model, card.initial
        # A function is sampled again below, once the range of scales is known.
        coupling = _coupling(model, _LOWEST_TOP)
        particles = _particles(card, coupling.flavors)
        lhe = None
        if initial.lhe:
            census = Census(initial.lhe, particles, initial.q2, model.lambda_d)
            lhe = survey(initial.lhe, census, events, workers)
        top = _top(lhe.q2 if lhe else initial.q2 or _DEFAULT_Q2, model.lambda_d)
        coupling = _coupling(model, top) if callable(model.g) else coupling
        qasm = None
        if initial.circuit is not None:
            from qvps_qiskit.circuits.initial import canonical_qasm
            from qvps_qiskit.circuits.qasm import parse_qasm

            circuit = initial.circuit
            if isinstance(circuit, Path):
                circuit = parse_qasm(read_text(circuit), str(circuit))
            qasm = canonical_qasm(circuit)
        resolved = cls(
            _describe(card, particles), _physics(model, coupling, top), particles, qasm, lhe
        )
        _ = resolved.splittings, resolved.initial
        return resolved

    @classmethod
    def restore(cls, info: Mapping[str, Any], folder: Path) -> Self:
        """Return the card of a run folder, which needs none of its own files."""
        kept, lhe = info["card"], info["lhe"]
        tabulated = kept["model"].get("g") == COUPLING_FILE
        model = Model(**kept["model"] | ({"g": None} if tabulated else {}))
        frame = (folder / FRAME_FILE).read_bytes() if lhe and info["format_version"] > 1 else None
        spool = Kept(folder / EVENTS_FILE) if (folder / EVENTS_FILE).exists() else None
        lhe = lhe and LheSurvey(
            **lhe | {"header": LheHeader(**lhe["header"])}, frame=frame, spool=spool
        )
        top = _top(lhe.q2 if lhe else kept["initial"]["q2"], model.lambda_d)
        coupling = _coupling(model, top)
        if tabulated:
            with np.load(folder / COUPLING_FILE) as arrays:
                coupling = Tabulated(arrays["log_scales"], arrays["matrices"])
        particles = _particles(Card(model=model, particles=kept["particles"]), coupling.flavors)
        qasm = read_text(folder / CIRCUIT_FILE) if "circuit" in kept["initial"] else None
        if lhe:
            kept = kept | {
                "initial": kept["initial"] | {"lhe": str(folder / kept["initial"]["lhe"])}
            }
        return cls(kept, _physics(model, coupling, top), particles, qasm, lhe)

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
        assert section.partons is not None
        heaviest = self.particles.masses[1:].max() if set(section.partons) != {"A"} else 0
        heaviest = max(heaviest, self.particles.masses[0] * ("A" in section.partons))
        if section.energy is not None and section.energy <= heaviest:
            raise QvpsError(f"initial.energy: must be above the partons' mass of {heaviest:g} GeV.")
        y = float(height_of(np.array(section.q2), self.physics.lambda_d))
        return _initial_state(section, self.qasm, self.physics.flavors, y)

    @cached_property
    def groups(self) -> list[Group]:
        """The groups of initial fermions, or a single fermion if the card names none."""
        named = [group for group, _ in self.initial.groups] if self.initial else []
        return named or [Group.definite(self.physics.flavors, 0, anti=False)]

    def table_fermions(self, chosen: Sequence[int] | None = None) -> tuple[int, ...]:
        """Return the fermions of a table: by default all, or the first if there are too many."""
        initial, flavors = self.initial, self.physics.flavors
        count = self.partons if initial is None else len(initial.fermions)
        if chosen is None:
            fits = initial is not None and flavors**count <= limits.TABLE_COLUMNS and count <= 12
            return tuple(range(count if fits else 1))
        if len(set(chosen) & set(range(count))) != len(chosen):
            raise QvpsError(f"fermions: expected different numbers from 0 to {count - 1}.")
        limits.require_within(
            max(flavors, 2) ** min(len(chosen), 64),
            limits.TABLE_COLUMNS,
            "The number of columns of the table",
            "Choose fewer fermions.",
        )
        return tuple(chosen)

    def warnings(self) -> list[str]:
        """Return what the user should know before a run."""
        found, physics = [*self.lhe.warnings] if self.lhe else [], self.physics
        if self.initial and not self.initial.y:
            found.append(
                f"Nothing can split: {too_low(self.sections['initial']['q2'], physics.lambda_d)}"
            )
        elif not physics.samples.any():
            found.append("Nothing can split: the coupling (model.g or model.alpha0) is zero.")
        return found

    def batches(self, size: int) -> Iterator[LheBatch]:
        """Yield the events of the card's file. A run folder's card must first read them again."""
        assert self.lhe is not None
        lhe, section = self.lhe, self.sections["initial"]
        if lhe.spool is None:
            path = Path(section["lhe"])
            census = Census(path, self.particles, section.get("q2"), self.physics.lambda_d)
            if (lhe := survey(path, census, lhe.events, None)).digest != self.lhe.digest:
                raise QvpsError(f"{path} has changed since the run began.")
        return regrouped(lhe.spool or (), size)

    def hard_events(self, count: int, batch: LheBatch | None) -> HardEvents:
        """Return a ``batch`` of the card's file, or else ``count`` of its initial state."""
        physics, section = self.physics, self.sections["initial"]
        if batch is not None:
            return LheEvents(
                physics, self.particles, Path(section["lhe"]), batch, section.get("q2")
            )
        assert self.initial is not None
        return BuiltInEvents(physics, self.particles, self.initial, section["energy"], count)

    def files(self, *, events: bool) -> dict[str, bytes]:
        """Return what a run folder needs besides run.json, by name, with hard ``events`` or not."""
        files = {} if self.qasm is None else {CIRCUIT_FILE: self.qasm.encode()}
        if self.lhe and events:
            files[EVENTS_FILE] = packed(self.batches(self.lhe.events))
        if self.lhe and self.lhe.frame:
            files[FRAME_FILE] = self.lhe.frame
        if isinstance(self.physics.coupling, Tabulated):
            np.savez_compressed(stream := io.BytesIO(), **asdict(self.physics.coupling))
            files[COUPLING_FILE] = stream.getvalue()
        return files

    def digest(self) -> str:
        """Return a hash of what the card's files and functions hold."""
        digest = hashlib.sha256(f"{self.qasm}{self.lhe and self.lhe.digest}".encode())
        if isinstance(self.physics.coupling, Tabulated):
            digest.update(self.physics.coupling.matrices.astype(np.complex64).tobytes())
        return digest.hexdigest()


def _top(q2: float, lambda_d: float) -> float:
    limits.require_within(
        q2 / lambda_d**2,
        limits.SCALE_RATIO,
        "The starting scale (initial.q2) over the square of model.lambda_d",
        "Beyond it, double precision cannot hold the four-momenta.",
    )
    return max(float(height_of(np.array(q2), lambda_d)), _LOWEST_TOP)


def _physics(model: Model, coupling: Coupling, top: float) -> Physics:
    return Physics(coupling, model.lambda_d, top, model.pair_state, model.interference)


def _one_loop_keys(model: Model) -> dict[str, Any]:
    alpha0 = model.alpha0 or (0.5, 2.0)
    hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    basis = model.basis or (hadamard.tolist() if len(alpha0) == 2 else [[1.0]])
    return {"alpha0": alpha0, "beta0": model.beta0 or 29 / (4 * np.pi), "basis": basis}


def _coupling(model: Model, top: float) -> Coupling:
    if callable(model.g):
        return Tabulated.sample(model.g, model.lambda_d, top)
    if model.g is not None:
        return PowerLaw(hermitian(model.g), np.array(0.5 if model.power is None else model.power))
    keys = _one_loop_keys(model)
    # A basis that was typed with a few decimals stands for the nearest unitary matrix.
    left, _, right = np.linalg.svd(real_if_exact(np.array(keys["basis"], dtype=complex)))
    with np.errstate(all="ignore"):
        return one_loop(np.array(keys["alpha0"]), keys["beta0"], left @ right)


def _particles(card: Card, flavors: int) -> DarkParticles:
    given = card.particles.fermion_ids
    ids = completed_ids((), flavors) if given is None else given
    masses = card.model.fermion_mass
    masses = masses if isinstance(masses, tuple) else (masses,) * flavors
    if len(ids) != flavors:
        example = completed_ids(ids, flavors, card.particles.boson_id)
        coupling = f"g = {np.diag(np.full(len(ids), 2)).tolist()}"
        raise QvpsError(
            f"particles.fermion_ids: has {len(ids)} entries, but the model has {flavors} flavours. "
            f"Write fermion_ids = {example}"
            + (
                f", or give [model] a coupling of that size, such as {coupling}."
                if 0 < len(ids) < 5
                else "."
            )
        )
    if len(masses) != flavors:
        raise QvpsError(
            f"model.fermion_mass: has {len(masses)} entries, but the model has {flavors} flavours. "
            "Give one for each flavour, or one number for all."
        )
    if card.particles.boson_id in ids:
        raise QvpsError("particles.boson_id: it is the id of a fermion.")
    return DarkParticles.of(ids, card.particles.boson_id, masses, card.model.boson_mass)


def _jsonable(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_jsonable(item) for item in value]
    if isinstance(value, complex):
        return repr(value).strip("()") if value.imag else value.real
    return value


def _describe(card: Card, particles: DarkParticles) -> dict[str, Any]:
    """Fill in the defaults, so that equal cards are described alike in every release."""
    model, initial = dict(card.model), dict(card.initial)
    if model["g"] is None:
        model |= _one_loop_keys(card.model)
    elif callable(model["g"]):
        model["g"] = COUPLING_FILE
    elif model["power"] is None:
        model["power"] = 0.5
    if initial["lhe"] is not None:
        initial["lhe"] = str(initial["lhe"].resolve())
    else:
        initial["partons"] = initial["partons"] or ("chi1",)
        initial["q2"] = initial["q2"] or _DEFAULT_Q2
        initial["energy"] = initial["energy"] or initial["q2"] ** 0.5
        initial["circuit"] = None if initial["circuit"] is None else CIRCUIT_FILE
    ids = {"fermion_ids": particles.ids[1 : particles.flavors + 1].tolist()}
    sections = {"model": model, "initial": initial, "particles": dict(card.particles) | ids}
    return {
        name: {key: _jsonable(value) for key, value in section.items() if value is not None}
        for name, section in sections.items()
    }


def _initial_state(section: Initial, qasm: str | None, flavors: int, y: float) -> InitialState:
    groups: list[tuple[Group, tuple[int, ...]]] = []
    bosons, plain, anti = [], [], []
    for position, name in enumerate(section.partons or ()):
        parts = PARTON.fullmatch(name)
        if parts is None:
            bosons.append(position)
        elif parts["flavor"] is None:
            plain.append(position)
            anti.append(bool(parts["bar"]))
        elif (flavor := int(parts["flavor"])) <= flavors:
            groups.append((Group.definite(flavors, flavor - 1, bool(parts["bar"])), (position,)))
        else:
            raise QvpsError(
                f"initial.partons: unknown parton {name}; the model has {flavors} flavours."
            )
    for group, members in _entangled(section.state, qasm, flavors, anti) if plain else ():
        groups.append((group, tuple(plain[member] for member in members)))
    return InitialState(tuple(sorted(groups, key=lambda item: item[1])), tuple(bosons), y)


def _entangled(
    state: Sequence[complex], qasm: str | None, flavors: int, anti: list[bool]
) -> list[tuple[Group, list[int]]]:
    if qasm is not None:
        from qvps_qiskit.circuits.initial import split_circuit

        return split_circuit(qasm, flavors, anti)
    if len(state) != flavors ** len(anti):
        raise QvpsError(
            f"initial.state: has {len(state)} amplitudes, but {len(anti)} fermions of {flavors} "
            f"flavours need {flavors}^{len(anti)}."
        )
    parts = np.array(state, dtype=complex).view(float)
    amplitudes = real_if_exact((parts / np.abs(parts).max()).view(complex))
    return split_product(amplitudes / np.linalg.norm(amplitudes), flavors, anti)

"""Cards: the model, the initial state and the particles' ids. docs/cards.md lists the keys."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.packed import LHE_NAME
from qvps_qiskit.base.settings import (
    NotNegative,
    Real,
    Settings,
    known_keys,
    lower_case,
    parse_real,
    suggestion,
)
from qvps_qiskit.base.text import UNREADABLE, quoted
from qvps_qiskit.base.toml import read_toml
from qvps_qiskit.cards.values import (
    LARGEST,
    Mass,
    PdgId,
    Scale,
    as_list,
    as_matrix,
    as_path,
    as_signed_id,
    as_starting_scale,
    as_vector,
    in_card_order,
)
from qvps_qiskit.model.coupling import hermitian

PARTON = re.compile(r"chi(?P<flavor>[1-9]\d?)?(?P<bar>bar)?|a")


class _Section(Settings):
    #: Pairs of sets of keys that cannot be given together.
    _RIVALS: ClassVar[tuple[tuple[set[str], set[str]], ...]] = ()

    @classmethod
    def hint(cls, key: str) -> str:
        """Return advice for an unknown key, which may belong to another section."""
        homes = {
            name: f"{s.prefix}{name}"
            for s in (Model, Initial, Particles)
            for name in s.model_fields
        }
        return f"Did you mean {homes[key]}?" if key in homes else super().hint(key)

    def replace(self, /, **changes: Any) -> Self:
        """Return a copy with some keys changed. None, or a key that excludes it, clears a key."""
        changed = known_keys(type(self), changes)
        given = {key for key, value in changed.items() if value is not None}
        gone = {
            key
            for sides in self._RIVALS
            for ours, theirs in (sides, sides[::-1])
            if given & ours
            for key in theirs
        }
        kept = {key: getattr(self, key) for key in self.model_fields_set - gone} | changed
        return type(self)(**{key: value for key, value in kept.items() if value is not None})

    def _exclusive(self, key: str, *others: str) -> None:
        for other in others:
            if getattr(self, key) is not None and getattr(self, other) is not None:
                raise QvpsError(f"{self.prefix}{other}: cannot be given with {self.prefix}{key}.")


class Model(_Section):
    """The ``[model]`` section. By default it is the paper's example.

    In Python, ``g`` may also be a function that takes μ² in GeV² and returns the matrix G.
    """

    prefix: ClassVar[str] = "model."
    _RIVALS = (({"g", "power"}, {"alpha0", "beta0", "basis"}),)
    lambda_d: Scale = 0.1
    alpha0: Annotated[tuple[NotNegative, ...], BeforeValidator(as_list)] | None = None
    beta0: Scale | None = None
    basis: Any = None
    g: Any = None
    power: Any = None
    pair_state: Annotated[Literal["coupling", "paper"], BeforeValidator(lower_case)] = "coupling"
    interference: bool = True
    fermion_mass: Any = 0.0
    boson_mass: Mass = 0.0
    massive: bool = False
    scale: Annotated[Real, Field(ge=1e-6, le=1e6)] = 1.0

    @field_validator("g")
    @classmethod
    def _coupling(cls, value: Any) -> Any:
        if value is None or callable(value):
            return value
        hermitian(matrix := as_matrix(value))
        return matrix

    @field_validator("basis")
    @classmethod
    def _unitary(cls, value: Any) -> Any:
        if value is None:
            return None
        matrix = np.array(rows := as_matrix(value))
        if (
            np.abs(matrix).max() > 2
            or np.abs(matrix @ matrix.conj().T - np.eye(len(rows))).max() > 2e-3
        ):
            raise ValueError("must be unitary, to three decimals at least")
        return rows

    @field_validator("power")
    @classmethod
    def _powers(cls, value: Any) -> Any:
        if value is None or np.isscalar(value):
            return None if value is None else parse_real(value)
        rows = tuple(tuple(map(parse_real, row)) for row in as_matrix(value))
        if rows != tuple(zip(*rows, strict=True)):
            raise ValueError("must be symmetric, or G would not be Hermitian")
        return rows

    @field_validator("fermion_mass")
    @classmethod
    def _masses(cls, value: Any) -> Any:
        masses = parse_real(value) if np.isscalar(value) else tuple(map(parse_real, as_list(value)))
        if not all(0 <= mass <= LARGEST for mass in np.ravel(masses)):
            raise ValueError(f"must be between 0 and {LARGEST:g}")
        return masses

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._exclusive("g", "alpha0", "beta0", "basis")
        # Without a fermion mass, the header of an LHE file may still give one.
        if "fermion_mass" in self.model_fields_set:
            _require_stable_boson(self)
        if self.power is not None and not isinstance(self.g, tuple):
            raise QvpsError("model.power: needs a matrix model.g.")
        if isinstance(self.power, tuple) and len(self.power) != len(self.g):
            raise QvpsError("model.power: must be a number, or a matrix of the size of model.g.")
        if self.g is None:
            flavors = 2 if self.alpha0 is None else len(self.alpha0)
            limits.require_within(
                flavors, limits.FLAVORS, "model.alpha0: the number of flavours", ""
            )
            if not flavors:
                raise QvpsError("model.alpha0: needs at least one flavour.")
            if flavors != (min(flavors, 2) if self.basis is None else len(self.basis)):
                raise QvpsError(
                    f"model.basis: must be a {flavors}×{flavors} matrix, to match model.alpha0."
                )
        return self


def _require_stable_boson(model: Model) -> None:
    heaviest = np.max(model.fermion_mass, initial=0)
    if model.massive and model.boson_mass and model.boson_mass >= 2 * heaviest:
        raise QvpsError(
            "model.boson_mass: with model.massive it must be below twice the heaviest "
            "model.fermion_mass. A heavier boson decays to a pair, which is no shower."
        )


class Initial(_Section):
    """The ``[initial]`` section.

    In Python, ``circuit`` may also be a `QuantumCircuit`, and ``state`` a `Statevector`. Both have
    the first fermion on the first qubits.
    """

    prefix: ClassVar[str] = "initial."
    _RIVALS = (({"state"}, {"circuit"}), ({"lhe"}, {"energy"}))
    partons: tuple[str, ...] | None = None
    state: Any = None
    circuit: Any = None
    q2: Any = None
    energy: Scale | None = None
    lhe: Annotated[Path, BeforeValidator(as_path)] | None = None

    @field_validator("partons", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        if value is None:
            return None
        names = [lower_case(name) for name in as_list(value)]
        if not 1 <= len(names) <= limits.PARTONS:
            raise ValueError(
                f"{len(names)} partons are not between 1 and the limit of {limits.PARTONS}"
            )
        for name in names:
            if not (isinstance(name, str) and PARTON.fullmatch(name)):
                known = ("chi1", "chi2", "chi1bar", "chi2bar", "chi", "chibar", "A")
                raise ValueError(f"unknown parton {quoted(name)}. {suggestion(str(name), known)}")
        return [name.upper() if name == "a" else name for name in names]

    @field_validator("state")
    @classmethod
    def _amplitudes(cls, value: Any, info: ValidationInfo) -> Any:
        if hasattr(value, "reverse_qargs"):
            plain = sum(name in ("chi", "chibar") for name in info.data.get("partons") or ())
            value = in_card_order(np.asarray(value.data), max(plain, 1))
        if value is not None and not any(value := as_vector(value)):
            raise ValueError("needs an amplitude that is not zero")
        return value

    @field_validator("q2")
    @classmethod
    def _starting_scale(cls, value: Any) -> Any:
        return None if value is None else as_starting_scale(value)

    @field_validator("circuit")
    @classmethod
    def _source(cls, value: Any) -> Any:
        return value if value is None or hasattr(value, "num_qubits") else as_path(value)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._exclusive("lhe", "energy")
        self._exclusive("state", "circuit")
        plain = any(name in ("chi", "chibar") for name in self.partons or ())
        given = [key for key in ("state", "circuit") if getattr(self, key) is not None]
        if plain and not given:
            raise QvpsError(
                "initial.partons: chi and chibar need initial.state or initial.circuit."
            )
        if self.lhe and self.partons and not given:
            raise QvpsError(
                "initial.partons: cannot be given with initial.lhe, but for the plain chi and "
                "chibar of an initial.state or initial.circuit."
            )
        if given and not plain:
            raise QvpsError(f"initial.{given[0]}: needs plain chi or chibar in initial.partons.")
        return self


class Particles(_Section):
    """The ``[particles]`` section: PDG ids, by default those of Pythia's Hidden Valley."""

    prefix: ClassVar[str] = "particles."
    fermion_ids: Annotated[tuple[PdgId, ...], BeforeValidator(as_list)] | None = None
    boson_id: PdgId = 4900022
    boson_decays: Any = None
    boson_ctau: Mass = 0.0

    @field_validator("boson_decays")
    @classmethod
    def _channels(cls, value: Any) -> Any:
        if value is None:
            return None
        rows = [as_list(row) if not np.isscalar(row) else [] for row in as_list(value)]
        if not rows or not all(3 <= len(row) <= 9 for row in rows):
            raise ValueError(
                "must be rows of a branching ratio and 2 to 8 PDG ids, as [[1, 11, -11]]"
            )
        channels = tuple((parse_real(ratio), *map(as_signed_id, ids)) for ratio, *ids in rows)
        ratios = [channel[0] for channel in channels]
        if min(ratios) < 0 or abs(sum(ratios) - 1) > 1e-4:
            raise ValueError(
                f"the branching ratios must be positive and add up to 1, not {sum(ratios):.6g}"
            )
        return channels

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        ids = [*(self.fermion_ids or ()), self.boson_id]
        if len(set(ids)) != len(ids):
            raise QvpsError("particles.fermion_ids: must differ from each other and from boson_id.")
        return self


@contextmanager
def within_variation(name: str) -> Iterator[None]:
    """Make errors about a key of [model] name the variation that has it."""
    try:
        yield
    except QvpsError as error:
        shown = name if name.isidentifier() else quoted(name)
        if error.message.startswith("model."):
            raise QvpsError(f"variations.{shown}.{error.message.removeprefix('model.')}") from None
        raise QvpsError(f"variations.{shown}: " + error.message) from None


def _variation(name: Any, keys: Any) -> Any:
    if not (isinstance(name, str) and name.strip() and len(name) <= limits.NAME_CHARACTERS):
        raise ValueError(f"{quoted(name)} is no name of 1 to {limits.NAME_CHARACTERS} characters")
    if re.search(f"[\0\ud800-\udfff{UNREADABLE}]", name):
        raise ValueError(f"{quoted(name)} has a letter in an unknown encoding; use UTF-8")
    with within_variation(name):
        if not isinstance(keys, Mapping | Model):
            raise QvpsError("must be a section with keys of [model], as in [variations.NAME].")
        if isinstance(keys, Model):
            return keys
        folded = known_keys(Model, keys)
    return {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in folded.items()}


class Card(_Section):
    """What to shower. Each section is an object of its class, or a dictionary of its keys.

    ``variations`` gives, for each name, keys of ``model`` to replace, or a whole `Model`.
    """

    model: Model = Model()
    initial: Initial = Initial()
    particles: Particles = Particles()
    variations: Any = Field({})

    def __hash__(self) -> int:
        return hash((self.model, self.initial, self.particles))

    @field_validator("variations")
    @classmethod
    def _variations(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise ValueError("must be sections such as [variations.NAME], with keys of [model]")
        limits.require_within(len(value), limits.VARIATIONS, "The number of variations", "")
        return {name: _variation(name, keys) for name, keys in value.items()}

    @field_validator("model", "initial", "particles", mode="before")
    @classmethod
    def _table(cls, value: Any) -> Any:
        if not isinstance(value, Mapping | Settings):
            raise ValueError("must be a section of keys")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.initial.lhe is None:
            _require_stable_boson(self.model)
        return self

    def replace(self, /, **sections: Any) -> Self:
        """Return a copy with some keys changed, as in ``card.replace(model={"scale": 2})``.

        A key that is set to None goes back to its default, and so do those that a new one excludes.
        A section that is given as an object is replaced whole.
        """
        changed = known_keys(Card, sections)
        for name, keys in changed.items():
            if isinstance(keys, Mapping) and isinstance(own := getattr(self, name), _Section):
                changed[name] = own.replace(**known_keys(type(own), keys))
            elif isinstance(keys, Mapping):
                changed[name] = {k: v for k, v in (own | dict(keys)).items() if v is not None}
        return super().replace(**changed)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Card":
        """Read a TOML card, whose paths are relative to it.

        An LHE file gives the default model, with the masses of its first events or its header.
        """
        path = Path(path)
        if LHE_NAME.search(path.name):
            from qvps_qiskit.cards.bare_file import masses_in

            return cls(model=masses_in(path), initial={"lhe": path})
        content = read_toml(path)
        try:
            card = cls(**content)
        except QvpsError as error:
            raise QvpsError(f"{path}: {error}") from None
        files = {key: getattr(card.initial, key) for key in ("lhe", "circuit")}
        moved = {key: path.parent / file for key, file in files.items() if file is not None}
        return card.model_copy(update={"initial": card.initial.model_copy(update=moved)})

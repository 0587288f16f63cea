"""The sections of a card: the model, the initial state and the particles' ids."""

import math
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import (
    NotNegative,
    Real,
    Settings,
    known_keys,
    lower_case,
    parse_real,
    suggestion,
)
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.values import (
    LARGEST,
    Integer,
    Mass,
    PartonName,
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


class Section(Settings):
    """Keys that can be replaced one by one."""

    #: Pairs of sets of keys that cannot be given together.
    _RIVALS: ClassVar[tuple[tuple[set[str], set[str]], ...]] = ()

    @classmethod
    def hint(cls, key: str) -> str:
        """Return advice for an unknown key, which may belong to another section."""
        for section in (Model, Initial, Particles):
            if key in section.model_fields:
                return f"Did you mean {section.prefix}{key}?"
        return super().hint(key)

    def replace(self, /, **changes: Any) -> Self:
        """Return a copy with some keys changed.

        Args:
            **changes: The new values. None restores a key's default. A new key also clears those
                that it cannot be given with, as ``g`` clears ``alpha0``.

        Returns:
            The changed copy. This section stays as it is.

        Example:
            >>> import qvps_qiskit as qv
            >>> qv.Model(scale=2).replace(boson_mass=0.1).scale
            2.0
        """
        changed = known_keys(type(self), changes)
        given = {key for key, value in changed.items() if value is not None}
        cleared: set[str] = set()
        for one, other in self._RIVALS:
            if given & one:
                cleared |= other
            if given & other:
                cleared |= one
        kept = {key: getattr(self, key) for key in self.model_fields_set - cleared} | changed
        return type(self)(**{key: value for key, value in kept.items() if value is not None})

    def _exclusive(self, key: str, *others: str) -> None:
        for other in others:
            if getattr(self, key) is not None and getattr(self, other) is not None:
                raise QvpsError(f"{self.prefix}{other}: cannot be given with {self.prefix}{key}.")


class Model(Section):
    """The ``[model]`` section of a card: the dark sector. By default it is the paper's example.

    Fermions χ of d flavours couple to a dark photon A through a Hermitian d×d matrix G, which
    depends on the scale μ² through L = ln(μ²/Λ²). Give G either by ``alpha0``, ``beta0`` and
    ``basis``, or by ``g`` and ``power``. Energies and masses are in GeV.

    Args:
        lambda_d: The dark scale Λ, near which the shower ends.
        alpha0: One number for each eigenvector of G, whose coupling is α = alpha0 / (beta0 L).
            By default [0.5, 2].
        beta0: See ``alpha0``. By default 29/4π.
        basis: The unitary U in G = U† diag(g) U. By default, for two flavours, the one that mixes
            them equally.
        g: A Hermitian matrix, with G_ij = g_ij L^(−power_ij). It may also be a function that
            takes μ² in GeV² and returns G.
        power: A number or a symmetric matrix. By default 0.5.
        pair_state: "coupling" creates pairs in the state G, and "paper" in the state G².
        interference: False gives a conventional shower, in which flavours do not interfere.
        fermion_mass: One mass, or one for each flavour. If it is left out, the header of an LHE
            file may give it.
        boson_mass: The dark photon's mass. If it is left out, such a header may give it too.
        massive: True puts the masses into the rates, and not only into the four-momenta.
        scale: A factor on μ² − Λ² in every coupling, for uncertainty bands.
        colors: The N of a dark SU(N), whose gluons couple to all flavours alike. By default there
            is none. With it, G may be zero.
        lambda_c: The confinement scale Λ_c of that SU(N).
        kt_min: The least transverse momentum of a splitting with a gluon. By default 1.1 Λ_c.

    Example:
        >>> import qvps_qiskit as qv
        >>> model = qv.Model(g=[[2, "1j"], ["-1j", 1.5]], massive=True, fermion_mass=0.5)
        >>> len(qv.run(qv.Card(model=model), backend="classical", events=10, seed=1))
        10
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
    colors: Annotated[Integer, Field(ge=2, le=limits.COLORS)] | None = None
    lambda_c: Scale | None = None
    kt_min: Scale | None = None

    @field_validator("g")
    @classmethod
    def _coupling(cls, value: Any) -> Any:
        if value is None or callable(value):
            return value
        matrix = as_matrix(value)
        hermitian(matrix)
        return matrix

    @field_validator("basis")
    @classmethod
    def _unitary(cls, value: Any) -> Any:
        if value is None:
            return None
        rows = as_matrix(value)
        matrix = np.array(rows)
        # A huge entry is refused before its square can overflow.
        if np.abs(matrix).max() > 2 or _distance_from_unitary(matrix) > 2e-3:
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
        _require_usable_cut(self)
        # Without a fermion mass, the header of an LHE file may still give one.
        if "fermion_mass" in self.model_fields_set:
            require_stable_boson(self)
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


def color_cut(model: Model) -> float | None:
    """Return ``kt_min`` with its default, or None for a model without colours."""
    if model.lambda_c is None:
        return None
    return model.kt_min or round(1.1 * model.lambda_c, 12 - math.floor(math.log10(model.lambda_c)))


def _require_usable_cut(model: Model) -> None:
    if model.colors is None:
        for key in ("lambda_c", "kt_min"):
            if getattr(model, key) is not None:
                raise QvpsError(f"model.{key}: needs model.colors, the N of the dark SU(N).")
        return
    cut = color_cut(model)
    if model.lambda_c is None or cut is None:
        raise QvpsError("model.colors: needs model.lambda_c, the confinement scale in GeV.")
    if cut <= model.lambda_c:
        raise QvpsError(
            f"model.kt_min: must be above model.lambda_c, where the coupling has its pole, but "
            f"they are {cut:g} and {model.lambda_c:g} GeV."
        )
    if cut < model.lambda_d:
        raise QvpsError(
            f"model.kt_min: is {cut:g} GeV, but must not be below model.lambda_d, "
            f"{model.lambda_d:g} GeV, where the whole shower ends. Raise it, or lower that."
        )


def _distance_from_unitary(matrix: np.ndarray) -> float:
    return float(np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max())


def require_stable_boson(model: Model) -> None:
    """Refuse a massive model whose boson is heavy enough to decay to a pair."""
    heaviest = np.max(model.fermion_mass, initial=0)
    if model.massive and model.boson_mass and model.boson_mass >= 2 * heaviest:
        raise QvpsError(
            "model.boson_mass: with model.massive it must be below twice the heaviest "
            "model.fermion_mass. A heavier boson decays to a pair, which is no shower."
        )


class Initial(Section):
    """The ``[initial]`` section of a card: the partons that are showered. By default one χ₁.

    Args:
        partons: Names such as "chi1", "chi2bar" and "A". Plain "chi" and "chibar" take their
            flavours from ``state`` or ``circuit``.
        state: The amplitudes of the plain fermions' flavours, the first fermion most significant.
            It may also be a `Statevector`, which has the first fermion on the first qubits.
        circuit: A `QuantumCircuit`, or the path of an OpenQASM file, that prepares that state.
        q2: The scale at which the shower starts: a number in GeV², "coherent" or "energy". By
            default "coherent" with ``lhe``, and otherwise 100.
        energy: Each parton's energy in GeV. By default √q2, or 10 if ``q2`` is no number.
        lhe: The path of an LHE file, whose events are showered in place of ``partons``.

    Example:
        >>> import qvps_qiskit as qv
        >>> pair = qv.Initial(partons=["chi", "chibar"], state=[1, 0, 0, 1], q2="coherent")
        >>> qv.predict(qv.Card(initial=pair)).fermions
        (0, 1)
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
            if not (isinstance(name, str) and PartonName.parse(name)):
                known = ("chi1", "chi2", "chi1bar", "chi2bar", "chi", "chibar", "A")
                raise ValueError(f"unknown parton {quoted(name)}. {suggestion(str(name), known)}")
        return [name.upper() if name == "a" else name for name in names]

    @field_validator("state")
    @classmethod
    def _amplitudes(cls, value: Any, info: ValidationInfo) -> Any:
        if hasattr(value, "reverse_qargs"):
            plain = sum(name in ("chi", "chibar") for name in info.data.get("partons") or ())
            value = in_card_order(np.asarray(value.data), max(plain, 1))
        if value is None:
            return None
        amplitudes = as_vector(value)
        if not any(amplitudes):
            raise ValueError("needs an amplitude that is not zero")
        return amplitudes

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


class Particles(Section):
    """The ``[particles]`` section of a card: how event files name the particles, and their decays.

    Args:
        fermion_ids: The PDG id of each flavour. By default 4900101, 4900102, and so on, as in
            Pythia's Hidden Valley.
        boson_id: The PDG id of the dark photon.
        boson_decays: Its decays, each a branching ratio and PDG ids. Pythia carries them out.
        boson_ctau: Its mean decay length in mm. If it is left out, the header of an LHE file may
            give it.
        gluon_id: The PDG id of the dark gluon, in a model with colours.

    Example:
        >>> import qvps_qiskit as qv
        >>> qv.Particles(boson_decays=[[1, 13, -13]], boson_ctau=10).boson_id
        4900022
    """

    prefix: ClassVar[str] = "particles."
    fermion_ids: Annotated[tuple[PdgId, ...], BeforeValidator(as_list)] | None = None
    boson_id: PdgId = 4900022
    boson_decays: Any = None
    boson_ctau: Mass = 0.0
    gluon_id: PdgId = 4900021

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

"""The ``[model]`` section of a card, and the checks of its keys."""

import math
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import (
    NotNegative,
    Real,
    lower_case,
    parse_real,
)
from qvps_qiskit.cards.section import Section
from qvps_qiskit.cards.values import (
    LARGEST,
    Integer,
    Mass,
    Scale,
    as_list,
    as_matrix,
)
from qvps_qiskit.model.coupling import hermitian

#: The default cut on a gluon's transverse momentum, over the scale of its coupling's pole.
CUT_OVER_POLE = 1.1
_LARGEST_YUKAWA = math.sqrt(4 * math.pi)
_WAYS_TO_COUPLE = (
    {"g", "power"},
    {"alpha0", "beta0", "basis"},
    {"charges", "alpha_d"},
    {"flavors"},
)
# A key, what it needs one of, and why.
_NEEDS = (
    ("charges", ("alpha_d",), "the U(1)'s coupling"),
    ("alpha_d", ("charges",), "one for each gauge flavour"),
    ("mass_matrix", ("charges",), "which are diagonal in the basis of that matrix"),
    ("alpha_d", ("alpha_scale",), "the scale in GeV at which it is given"),
    ("alpha_scale", ("alpha_d", "alpha_c"), "the coupling at that scale"),
    *((key, ("colors",), "the N of the dark SU(N)") for key in ("lambda_c", "kt_min", "alpha_c")),
    ("flavors", ("colors",), "since it stands for a model without a photon"),
    ("light_flavors", ("colors",), "since it sets the gluons' coupling"),
    ("alpha_c", ("kt_min",), "the cut in GeV at which the gluons' shower ends"),
)
_Charge = Annotated[Real, Field(ge=-LARGEST, le=LARGEST)]


class Model(Section):
    """The ``[model]`` section of a card: the dark sector. By default it is the paper's example.

    Fermions χ of d flavours couple to a dark photon A through a Hermitian d×d matrix G, which
    depends on the scale μ² through L = ln(μ²/Λ²). Give G by ``alpha0``, ``beta0`` and ``basis``,
    or by ``g`` and ``power``, or by the Lagrangian's ``charges``, ``mass_matrix``, ``alpha_d`` and
    ``alpha_scale``. Energies and masses are in GeV.

    Args:
        lambda_d: The dark scale Λ, near which the shower ends. With ``mass_matrix``, the default
            is so low that the masses alone end it.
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
        massive: Whether the masses enter the rates, and not only the four-momenta. By default
            they do, if there are any.
        scale: A factor on μ² − Λ² in every coupling, for uncertainty bands.
        colors: The N of a dark SU(N), whose gluons couple to all flavours alike. By default there
            is none. With it, G may be zero.
        lambda_c: The confinement scale Λ_c of that SU(N).
        kt_min: The least transverse momentum of a splitting with a gluon. By default 1.1 Λ_c.
        charges: The U(1) charge of each gauge flavour.
        mass_matrix: The Hermitian mass matrix of the gauge flavours, in place of ``fermion_mass``.
        alpha_d: The U(1)'s coupling α at ``alpha_scale``, from which it runs at one loop.
        alpha_scale: The scale at which ``alpha_d`` and ``alpha_c`` are given.
        alpha_c: The gluons' coupling at ``alpha_scale``, in place of ``lambda_c``. It needs
            ``kt_min``.
        loops: The number of loops, 0, 1 or 2, with which the gluons' coupling runs.
        cmw: True gives splittings with a gluon the coupling of Catani, Marchesini and Webber.
        flavors: The number of flavours of a model that has colours, and no photon.
        pairs: Whether photons and gluons split into pairs of fermions. By default they do, unless
            the card names a Pythia card.
        light_flavors: How many flavours make the gluons' coupling run, and break dark strings.
            By default all.
        longitudinal: Whether a massive photon is also emitted with helicity 0. That happens only
            where G mixes flavours of unequal mass.
        yukawa: The Hermitian matrix by which a dark scalar couples to the mass flavours. It does
            not run. Without any key for G, the model then has no photon.
        scalar_mass: That scalar's mass. If it is left out, an LHE header may give it.

    Example:
        >>> import qvps_qiskit as qv
        >>> model = qv.Model(g=[[2, "1j"], ["-1j", 1.5]], fermion_mass=0.5)
        >>> len(qv.run(qv.Card(model=model), backend="classical", events=10, seed=1))
        10
    """

    prefix: ClassVar[str] = "model."
    _RIVALS = (
        *combinations(_WAYS_TO_COUPLE, 2),
        ({"mass_matrix"}, {"fermion_mass"}),
        ({"alpha_c"}, {"lambda_c"}),
    )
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
    charges: Annotated[tuple[_Charge, ...], BeforeValidator(as_list)] | None = None
    mass_matrix: Any = None
    alpha_d: Scale | None = None
    alpha_scale: Scale | None = None
    alpha_c: Scale | None = None
    loops: Annotated[Integer, Field(ge=0, le=2)] = 1
    cmw: bool = False
    flavors: Annotated[Integer, Field(ge=1, le=limits.FLAVORS)] | None = None
    pairs: bool = True
    light_flavors: Annotated[Integer, Field(ge=1, le=limits.FLAVORS)] | None = None
    longitudinal: bool = True
    yukawa: Any = None
    scalar_mass: Mass = 0.0

    @field_validator("yukawa")
    @classmethod
    def _perturbative(cls, value: Any) -> Any:
        if value is None:
            return None
        matrix = as_matrix(value)
        largest = np.abs(hermitian(matrix)).max()
        if largest > _LARGEST_YUKAWA:
            raise ValueError(
                f"is not perturbative, with an entry of size {largest:.3g}. Keep every |Y|² below "
                f"4π, and so every size below {_LARGEST_YUKAWA:.3g}"
            )
        return matrix

    @field_validator("g")
    @classmethod
    def _coupling(cls, value: Any) -> Any:
        if value is None or callable(value):
            return value
        matrix = as_matrix(value)
        hermitian(matrix)
        return matrix

    @field_validator("mass_matrix")
    @classmethod
    def _hermitian(cls, value: Any) -> Any:
        if value is None:
            return None
        matrix = as_matrix(value)
        if np.abs(hermitian(matrix)).max() > LARGEST:
            raise ValueError(f"must have no entry above {LARGEST:g}")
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
        self._exclusive("charges", "g", "alpha0", "beta0", "basis")
        self._exclusive("flavors", "g", "alpha0", "beta0", "basis", "charges")
        self._exclusive("alpha_c", "lambda_c")
        _require_partners(self)
        _require_usable_cut(self)
        _require_usable_charges(self)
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


def keys_of_masses(model: Model) -> set[str]:
    """Return the keys that the header of an LHE file may give a model."""
    keys = {"boson_mass", "scalar_mass"} if model.yukawa else {"boson_mass"}
    return keys if model.mass_matrix else keys | {"fermion_mass"}


def flavors_without_photon(model: Model) -> int | None:
    """Return the number of flavours of a model that has no photon, and None for any other."""
    keys_for_g = (model.g, model.alpha0, model.beta0, model.basis, model.charges)
    if model.yukawa is None or any(key is not None for key in keys_for_g):
        return model.flavors
    return model.flavors or len(model.yukawa)


def color_cut(model: Model) -> float | None:
    """Return ``kt_min`` with its default, or None for a model without colours."""
    if model.lambda_c is None:
        return model.kt_min
    digits = 12 - math.floor(math.log10(model.lambda_c))
    return model.kt_min or round(CUT_OVER_POLE * model.lambda_c, digits)


def _require_partners(model: Model) -> None:
    for key, partners, why in _NEEDS:
        if getattr(model, key) is not None and all(getattr(model, p) is None for p in partners):
            names = " or ".join(f"model.{partner}" for partner in partners)
            raise QvpsError(f"model.{key}: needs {names}, {why}.")
    if model.alpha_c is not None and model.alpha_scale is None and model.loops:
        raise QvpsError(
            "model.alpha_c: needs model.alpha_scale, the scale in GeV at which it is given."
        )
    if model.scalar_mass and model.yukawa is None:
        raise QvpsError("model.scalar_mass: needs model.yukawa, the scalar's coupling.")
    if model.colors is None and (model.loops != 1 or model.cmw):
        key = "cmw" if model.cmw else "loops"
        raise QvpsError(f"model.{key}: needs model.colors, since it sets the gluons' coupling.")


def _require_usable_charges(model: Model) -> None:
    if model.charges is None:
        return
    flavors = len(model.charges)
    if not flavors:
        raise QvpsError("model.charges: needs at least one flavour.")
    limits.require_within(flavors, limits.FLAVORS, "model.charges: the number of flavours", "")
    if model.mass_matrix is None:
        return
    if len(model.mass_matrix) != flavors:
        raise QvpsError(
            f"model.mass_matrix: must be a {flavors}×{flavors} matrix, to match model.charges."
        )
    if "fermion_mass" in model.model_fields_set:
        raise QvpsError("model.fermion_mass: cannot be given with model.mass_matrix.")
    if "massive" in model.model_fields_set and not model.massive:
        raise QvpsError(
            "model.massive: cannot be false with model.mass_matrix, since flavours mix only "
            "because of their masses."
        )


def _require_usable_cut(model: Model) -> None:
    if model.colors is None:
        return
    cut = color_cut(model)
    if cut is None or not (model.lambda_c or model.alpha_c):
        raise QvpsError(
            "model.colors: needs model.lambda_c, the confinement scale in GeV, or model.alpha_c."
        )
    if model.lambda_c and cut <= model.lambda_c:
        raise QvpsError(
            f"model.kt_min: must be above model.lambda_c, where the coupling has its pole, but "
            f"they are {cut:g} and {model.lambda_c:g} GeV."
        )
    chosen_later = model.mass_matrix is not None and "lambda_d" not in model.model_fields_set
    if cut < model.lambda_d and not chosen_later:
        raise QvpsError(
            f"model.kt_min: is {cut:g} GeV, but must not be below model.lambda_d, "
            f"{model.lambda_d:g} GeV, where the whole shower ends. Raise it, or lower that."
        )


def _distance_from_unitary(matrix: np.ndarray) -> float:
    return float(np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max())

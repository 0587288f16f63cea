"""The ``[model]`` section of a card, and the checks of its keys."""

import math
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

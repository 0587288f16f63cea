"""The ``[initial]`` section of a card, and the checks of its keys."""

from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import (
    lower_case,
    suggestion,
)
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.section import Section
from qvps_qiskit.cards.values import (
    PartonName,
    Scale,
    as_list,
    as_path,
    as_starting_scale,
    as_vector,
    in_card_order,
    parton_names,
)
from qvps_qiskit.events.first_order import Choice

# The keys that give the plain fermions their flavours.
_STATES = ("state", "circuit", "mediator_charges")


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
        mediator_charges: A number c for each gauge flavour, in place of ``state``. A "chi" and a
            "chibar", which are then the default ``partons``, are made in the state Σ c |χ>|χ̄>.
        matrix_element: "vector" or "scalar" corrects the momenta of a fermion and an antifermion
            to the exact first order of such a parent's decay, and "none" does not. "auto" goes by
            the parent's spin, and takes "vector" if that is unknown. It needs the coherent ``q2``.
        pythia: The path of a Pythia card. Pythia makes the hard process, or with ``lhe`` the decays
            that the file left undone. Its Hidden Valley gives every key that the card leaves out.

    Example:
        >>> import qvps_qiskit as qv
        >>> pair = qv.Initial(partons=["chi", "chibar"], state=[1, 0, 0, 1], q2="coherent")
        >>> qv.predict(qv.Card(initial=pair)).fermions
        (0, 1)
    """

    prefix: ClassVar[str] = "initial."
    _RIVALS = (*combinations(({key} for key in _STATES), 2), ({"lhe", "pythia"}, {"energy"}))
    partons: tuple[str, ...] | None = None
    state: Any = None
    circuit: Any = None
    q2: Any = None
    energy: Scale | None = None
    lhe: Annotated[Path, BeforeValidator(as_path)] | None = None
    mediator_charges: Any = None
    matrix_element: Annotated[Choice, BeforeValidator(lower_case)] = "auto"
    pythia: Annotated[Path, BeforeValidator(as_path)] | None = None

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

    @field_validator("mediator_charges")
    @classmethod
    def _charges(cls, value: Any) -> Any:
        if value is None:
            return None
        charges = as_vector(value)
        if not any(charges):
            raise ValueError("needs a charge that is not zero")
        return charges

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
        self._exclusive("pythia", "energy")
        self._exclusive("state", "circuit")
        _require_correctable(self)
        self._exclusive("mediator_charges", "state", "circuit")
        if self.mediator_charges is not None:
            _require_one_pair(self.partons or ("chi", "chibar"))
            return self
        plain = any(name in ("chi", "chibar") for name in self.partons or ())
        given = [key for key in ("state", "circuit") if getattr(self, key) is not None]
        if plain and not given:
            raise QvpsError(
                "initial.partons: chi and chibar need initial.state or initial.circuit, or else "
                "initial.mediator_charges."
            )
        if events_file(self) and self.partons and not given:
            key = "lhe" if self.lhe else "pythia"
            raise QvpsError(
                f"initial.partons: cannot be given with initial.{key}, but for the plain chi and "
                "chibar of an initial.state or initial.circuit."
            )
        if given and not plain:
            raise QvpsError(f"initial.{given[0]}: needs plain chi or chibar in initial.partons.")
        return self


def events_file(section: Initial) -> Path | None:
    """Return the LHE file or else the Pythia card that gives the hard events, if one does."""
    return section.lhe or section.pythia


def has_lone_pair(section: Initial) -> bool:
    """Tell whether a section's partons may be one fermion and one antifermion."""
    if events_file(section) or (section.mediator_charges and not section.partons):
        return True
    return sorted(name.sign for name in parton_names(section.partons)) == [-1, 1]


def _require_correctable(section: Initial) -> None:
    if section.matrix_element in ("auto", "none"):
        return
    if not has_lone_pair(section):
        raise QvpsError(
            "initial.matrix_element: corrects a decay to one fermion and one antifermion, so "
            'initial.partons must be such a pair, as in ["chi1", "chi1bar"].'
        )
    if section.q2 != "coherent" and (section.q2 or not events_file(section)):
        raise QvpsError(
            'initial.matrix_element: needs initial.q2 = "coherent", at which the two showers '
            "fill the decay's whole phase space."
        )


def _require_one_pair(partons: tuple[str, ...]) -> None:
    if partons.count("chi") != 1 or partons.count("chibar") != 1:
        raise QvpsError(
            "initial.mediator_charges: needs exactly one plain chi and one plain chibar in "
            "initial.partons. Those are its default."
        )

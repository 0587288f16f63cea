"""The kinds of value that a card holds. A wrong one raises a ValueError that says why."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from qvps_qiskit.base import limits
from qvps_qiskit.base.settings import (
    NotNegative,
    Positive,
    lower_case,
    parse_complex,
    parse_real,
    suggestion,
)
from qvps_qiskit.base.text import UNREADABLE, quoted
from qvps_qiskit.events.starting_scales import RULES

_SMALLEST = 1e-30
LARGEST = 1e30
_FERMION_NAME = re.compile(r"chi(?P<flavor>[1-9]\d?)?(?P<bar>bar)?")


class PartonName(NamedTuple):
    """What a name in ``initial.partons`` says.

    Attributes:
        sign: 1 for a fermion, −1 for an antifermion and 0 for the photon.
        flavor: The fermion's mass flavour, from 1, or 0 if the name gives none.
    """

    sign: int
    flavor: int

    @classmethod
    def parse(cls, name: str) -> "PartonName | None":
        """Read a name such as "chi2bar" or "A". Return None if it is no parton's."""
        if name in ("a", "A"):
            return cls(0, 0)
        parts = _FERMION_NAME.fullmatch(name)
        return cls(-1 if parts["bar"] else 1, int(parts["flavor"] or 0)) if parts else None


def parton_names(names: Iterable[str] | None) -> list[PartonName]:
    """Return what the names of a checked card say."""
    return [parsed for parsed in map(PartonName.parse, names or ()) if parsed is not None]


def as_list(value: Any) -> list[Any]:
    """Return a list, a tuple or an array as a list."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        raise ValueError(f"must be a list, not {quoted(value)}")
    return list(value)


def as_vector(value: Any) -> tuple[complex, ...]:
    """Return a list of complex numbers."""
    return tuple(map(parse_complex, as_list(value)))


def as_matrix(value: Any) -> tuple[tuple[complex, ...], ...]:
    """Return a square matrix of complex numbers."""
    rows = as_list(value)
    if len(rows) > limits.FLAVORS:
        raise ValueError(f"has {len(rows)} flavours, above the limit of {limits.FLAVORS}")
    if not rows or any(np.isscalar(row) or len(as_list(row)) != len(rows) for row in rows):
        raise ValueError("must be a square matrix, such as [[1, 0], [0, 1]]")
    return tuple(map(as_vector, rows))


def in_card_order(amplitudes: Any, fermions: int) -> Any:
    """In a `Statevector`, as in a circuit, the first fermion is on the least significant qubits."""
    levels = round(amplitudes.size ** (1 / fermions))
    if amplitudes.shape != (levels**fermions,):
        raise ValueError(f"is no pure state of {fermions} fermions")
    return amplitudes.reshape((levels,) * fermions).T.ravel()


def as_path(value: Any) -> Path:
    """Return the path of a file."""
    if not isinstance(value, str | PathLike) or "\0" in str(value):
        raise ValueError(f"must be the path of a file, not {quoted(value)}")
    if UNREADABLE in str(value):
        raise ValueError("has a letter in an unknown encoding; save the card as UTF-8")
    return Path(value)


def as_starting_scale(value: Any) -> Any:
    """Return a scale in GeV², or the name of a rule that gives each parton its own."""
    name = lower_case(value)
    if isinstance(name, str) and name in RULES:
        return name
    if isinstance(name, str) and name.isalpha() and name not in ("nan", "inf"):
        raise ValueError(f"{quoted(value)} is no number and no rule. {suggestion(name, RULES)}")
    scale = parse_real(value)
    if scale <= 0:
        raise ValueError("must be greater than 0")
    if not _SMALLEST <= scale <= LARGEST:
        raise ValueError(f"must be between {_SMALLEST:g} and {LARGEST:g}")
    return scale


def _pdg_id(value: Any) -> int:
    number = parse_real(value)
    if not (number.is_integer() and 0 < number < 2**31):
        raise ValueError(f"must be a positive integer of 32 bits, not {quoted(value)}")
    return int(number)


def _integer(value: Any) -> int:
    number = parse_real(value)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {quoted(value)}")
    return int(number)


def as_signed_id(value: Any) -> int:
    """Return the PDG id of a particle or an antiparticle."""
    number = parse_real(value)
    return _pdg_id(number) if number > 0 else -_pdg_id(-number)


Scale = Annotated[Positive, Field(ge=_SMALLEST, le=LARGEST)]
Mass = Annotated[NotNegative, Field(le=LARGEST)]
Integer = Annotated[int, BeforeValidator(_integer)]
PdgId = Annotated[int, BeforeValidator(_pdg_id)]

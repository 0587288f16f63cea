"""Validated settings whose errors name the key."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import quoted


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them all."""
    words = list(known)
    nearest = difflib.get_close_matches(word[:100].lower(), words, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(words)}."


def parse_complex(value: Any) -> complex:
    """Read a finite number, or a string such as "1.5+1j"."""
    text = value.replace(" ", "").lower() if isinstance(value, str) else None
    if text is not None and "," in text:
        raise ValueError(f"{quoted(value)} has a decimal comma; write decimals with a point")
    try:
        if isinstance(value, bool):
            raise TypeError
        number = complex(value if text is None else re.sub("i$", "j", text))
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f'{quoted(value)} is not a number such as 2.5 or "1.5+1j"') from None
    if not (math.isfinite(number.real) and math.isfinite(number.imag)):
        raise ValueError(f"must be finite, not {quoted(value)}")
    return number


def parse_real(value: Any) -> float:
    """Read a finite real number."""
    number = parse_complex(value)
    if number.imag:
        raise ValueError(f"must be real, not {quoted(value)}")
    return number.real


def int_if_integral(value: Any) -> Any:
    """Return a number such as 1e4 as an integer, and anything else as it is."""
    if isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value):
        return math.floor(value)
    return value


def lower_case(value: Any) -> Any:
    """Return a name in lower case and without outer spaces, and anything else as it is."""
    return value.strip().lower() if isinstance(value, str) else value


Real = Annotated[float, BeforeValidator(parse_real)]
Positive = Annotated[Real, Field(gt=0)]
NotNegative = Annotated[Real, Field(ge=0)]


class Settings(BaseModel):
    """Frozen settings. Keys may be written in any letter case."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)
    prefix: ClassVar[str] = ""

    def __init__(self, /, **given: Any) -> None:
        normalized = known_keys(type(self), given)
        try:
            super().__init__(**normalized)
        except ValidationError as error:
            raise QvpsError(self.prefix + _first_problem(error)) from None

    @classmethod
    def hint(cls, key: str) -> str:
        """Return advice for an unknown key."""
        return suggestion(key, cls.model_fields)


def _first_problem(error: ValidationError) -> str:
    """Return pydantic's first complaint as a sentence that begins with the key."""
    first = error.errors(include_url=False)[0]
    if first["type"] == "missing":
        reason = "this key is needed"
    else:
        reason = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not reason.endswith((".", "?")):
        reason += "."
    return f"{first['loc'][0]}: {reason}"


def known_keys(section: type[Settings], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys in their own spelling, and refuse one that is unknown."""
    normalized: dict[str, Any] = {}
    for key, value in given.items():
        name = lower_case(key)
        if name in normalized:
            raise QvpsError(f"{section.prefix}{name}: the key is given twice.")
        if name not in section.model_fields:
            shown = key if str(key).isidentifier() and len(key) < 60 else quoted(key)
            raise QvpsError(f"{section.prefix}{shown}: unknown key. {section.hint(str(name))}")
        normalized[name] = value
    return normalized

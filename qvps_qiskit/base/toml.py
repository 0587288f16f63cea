"""Read a TOML file, and say where and why if it cannot be read."""

import re
import tomllib
from pathlib import Path
from typing import Any

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import read_text

_STRING_OR_COMMENT = re.compile(r"""#[^\n]*|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?""")
_DECIMAL_COMMA = "a decimal comma? Write decimals with a point, as in 0.5"
_HINTS = (
    (re.compile(r"\d,\d"), _DECIMAL_COMMA),
    (re.compile(r"[“”‘’„]"), 'typographic quotes? Use plain ones, as in "chi1"'),
    (re.compile(r"[−–]"), "a typographic minus? Use a plain hyphen"),
    (re.compile(r"[\u00a0\u202f]"), "a no-break space? Use a plain one"),
    (re.compile(r"\d[ij]\b"), 'a complex number? Put it in quotes, as in "1.5+1j"'),
    (re.compile(r"\b(True|False|TRUE|FALSE)\b"), "write true and false in lower case"),
    (re.compile(r"```"), "a Markdown fence? Remove it"),
    (re.compile(r";"), "a semicolon? Separate numbers by commas"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the content of a card or a profile. No error quotes it: it may hold secrets."""
    text = read_text(path)
    code = _STRING_OR_COMMENT.sub("", text)
    _check_nesting(path, code)
    try:
        content = tomllib.loads(text)
    except ValueError as error:
        raise _syntax_error(path, code, error) from None
    _check_decimal_commas(path, code)
    return content


def _syntax_error(path: Path, code: str, error: ValueError) -> QvpsError:
    """Return the parser's complaint, with its line and any hint that the line suggests."""
    lines = code.rstrip("\n").split("\n")
    located = re.search(r"^(.*) \(at line (\d+), column \d+\)$", str(error))
    cause = located[1] if located else str(error)
    number = int(located[2]) if located else len(lines)
    line = lines[min(number, len(lines)) - 1]
    hint = next((f" ({hint})" for pattern, hint in _HINTS if pattern.search(line)), "")
    return QvpsError(f"{path}, line {number}: not valid TOML: {cause}{hint}.")


def _check_decimal_commas(path: Path, code: str) -> None:
    # [0,5, 2,0] is valid TOML, but whoever spaced it so meant two numbers.
    for array in re.finditer(r"\[[^\[\].]*\]", code):
        if re.search(r"\d,\d", array[0]) and re.search(r"\d, +[-+\d]", array[0]):
            number = code.count("\n", 0, array.start()) + 1
            raise QvpsError(
                f"{path}, line {number}: is this {_DECIMAL_COMMA}, "
                "and put a space after each comma of a list."
            )


def _check_nesting(path: Path, code: str) -> None:
    depth = 0
    deepest = 0
    for bracket in re.findall(r"[\[\]{}]", code):
        depth = depth + 1 if bracket in "[{" else max(depth - 1, 0)
        deepest = max(deepest, depth)
    # Each dot of a key opens a table. A number has one dot at most.
    dots = max(piece.count(".") for piece in re.split(r"[,;=\n]", code))
    limits.require_within(
        max(deepest, dots), limits.NESTING, f"{path}: the depth of nesting", "Flatten it."
    )

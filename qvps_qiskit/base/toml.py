"""Read a TOML file, and say where and why if it cannot be read."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import read_text

_STRING_OR_COMMENT = re.compile(
    r"#[^\n]*"
    r'|"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
)
_DECIMAL_COMMA = "a decimal comma? Write decimals with a point, as in 0.5"
_HINTS = (
    (re.compile(r"[“”‘’„]"), 'typographic quotes? Use plain ones, as in "chi1"'),
    (re.compile(r"[−–]"), "a typographic minus? Use a plain hyphen"),
    (re.compile(r"[\u00a0\u202f]"), "a no-break space? Use a plain one"),
    (re.compile(r"\d[ij]\b"), 'a complex number? Put it in quotes, as in "1.5+1j"'),
    (re.compile(r"\b(True|False|TRUE|FALSE)\b"), "write true and false in lower case"),
    (re.compile(r"```"), "a Markdown fence? Remove it"),
    (re.compile(r";"), "a semicolon? Separate numbers by commas"),
    # This comes last, since a good list may have such commas too.
    (re.compile(r"\d,\d"), _DECIMAL_COMMA),
)

Built = TypeVar("Built")


def read_toml(path: Path, build: Callable[..., Built]) -> Built:
    """Return a card or a profile, which ``build`` makes of a file's keys.

    Each error names the file. None quotes its text, which may hold secrets.
    """
    text = read_text(path)
    code = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    _check_nesting(path, code)
    try:
        content = tomllib.loads(text)
    except ValueError as error:
        raise _syntax_error(path, code, error) from None
    try:
        return build(**content)
    except QvpsError as error:
        raise QvpsError(f"{path}: {error}{_decimal_comma_hint(code, error)}") from None


def _syntax_error(path: Path, code: str, error: ValueError) -> QvpsError:
    """Return the parser's complaint, with its line and any hint that the line suggests."""
    lines = code.rstrip("\n").split("\n")
    located = re.search(r"^(.*) \(at line (\d+), column \d+\)$", str(error))
    cause = located[1] if located else str(error)
    number = int(located[2]) if located else len(lines)
    line = lines[min(number, len(lines)) - 1]
    hint = next((f" ({hint})" for pattern, hint in _HINTS if pattern.search(line)), "")
    return QvpsError(f"{path}, line {number}: not valid TOML: {cause}{hint}.")


def _decimal_comma_hint(code: str, error: QvpsError) -> str:
    """Return a hint if an error names a key with a list such as [0,5, 2,0], which is valid TOML."""
    named = set(re.findall(r"\w+", error.message.lower()))
    for entry in re.finditer(r"\b(\w++)[ \t]*+=[ \t]*+(\[[-+\d\s,.\[\]]*)", code):
        key, value = entry.groups()
        is_unevenly_spaced = re.search(r"\d,\d", value) and re.search(r"\d, +[-+\d]", value)
        if key.lower() in named and is_unevenly_spaced and "." not in value:
            number = code.count("\n", 0, entry.start()) + 1
            return f" Does line {number} have {_DECIMAL_COMMA}."
    return ""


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

"""An LHE file as text: its tags, its comments and its numbers.

Real files are often not XML, so nothing here needs them to be.
"""

import html
import re
from collections.abc import Container, Iterator

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.text import quoted

LARGEST = 1e100

_NOTE = rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|(?<=\n)[ \t]*+\#[^\n]*+"
_FLAGS = re.DOTALL | re.IGNORECASE
#: A comment, a tag, or text up to the end of its line.
TOKEN = re.compile(
    rb"(?P<note>%s|\#[^\n<]*+)" % _NOTE
    + rb"""|<[ \t]*+(?P<tag>/?[a-z][\w:.-]*+)(?P<keys>(?:[^<>"']++|"[^"<]*+"|'[^'<]*+'|["'])*+)>"""
    + rb"|[^\s<#][^\n<#]*+|<",
    _FLAGS,
)
_OURS = re.compile(
    rb"<(?:!--|!\[CDATA\[|[ \t]*+/?(?:event|eventgroup|init|header|slha|leshouche\w*+)(?![\w:.-]))",
    _FLAGS,
)
_KEY = re.compile(r"""(?<![\w:.-])([\w:.-]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s/]++))""")
_FORTRAN_EXPONENT = re.compile(rb"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))")
_NO_NUMBER = re.compile(rb"[-+]?(?:nan\S*|inf(?:inity)?)|\*+", re.IGNORECASE)

Token = re.Match[bytes]


class TextFault(Exception):
    """Something wrong at an ``offset`` into a piece of a file."""

    def __init__(self, offset: int, cause: str) -> None:
        self.offset, self.cause, self.in_event = offset, cause, False


def shown(text: bytes) -> str:
    """Return a piece of the file for a message."""
    return quoted(text.decode(errors="replace").strip())


def tag_of(token: Token) -> bytes:
    """Return a tag's name in lower case, or nothing if the token is no tag."""
    return (token["tag"] or b"").lower()


def attributes(token: Token) -> dict[str, str]:
    """Return a tag's attributes, with their names in lower case."""
    pairs = _KEY.findall(token["keys"].decode(errors="replace"))
    return {key.lower(): html.unescape("".join(value)) for key, *value in pairs}


def weight_name(token: Token) -> str | None:
    """Return the name that a tag gives a weight."""
    keys = attributes(token)
    return keys.get("id", keys.get("name"))


def number(word: bytes, offset: int, *, weight: bool = False) -> float:
    """Read a number as C or Fortran wrote it. A ``weight`` that they failed at is NaN."""
    if weight and _NO_NUMBER.fullmatch(word):
        return np.nan
    try:
        value = float(_FORTRAN_EXPONENT.sub(b"e", word))
    except ValueError:
        comma = re.search(rb"\d,\d", word)
        cause = "has a decimal comma; write a point" if comma else "is not a number"
        raise TextFault(offset, f"{shown(word)} {cause}") from None
    if not abs(value) < LARGEST:
        if weight:
            return np.nan
        raise TextFault(offset, f"{shown(word)} is not a finite number of usable size")
    return value


def following(tokens: Iterator[Token], notes: list[bytes], what: str, end: int) -> Token:
    """Return the next token that is no comment, and keep the comments in ``notes``."""
    for token in tokens:
        if token["note"] is None:
            return token
        notes.append(token[0].lstrip() + b"\n")
    raise TextFault(end - 1, f"the file ends before {what}; it is incomplete")


def numbers(
    token: Token, what: str, count: int, whole: tuple[int, ...], weight: int = -1
) -> list[float]:
    """Read a line of ``count`` numbers. The places ``whole`` hold integers, and one a weight."""
    words, offset = token[0].split(), token.start()
    if len(words) != count or token["tag"]:
        found = shown(token[0]) if token[0][:1] == b"<" else len(words)
        raise TextFault(
            offset,
            f"expected {count} numbers for {what} and found {found}; "
            "the file is truncated or damaged",
        )
    try:
        values = list(map(float, words))
        usable = sum(map(abs, values)) < LARGEST
    except ValueError:
        usable = False
    if not usable:
        values = [number(word, offset, weight=place == weight) for place, word in enumerate(words)]
    for place in whole:
        if not (values[place].is_integer() and abs(values[place]) < 2**31):
            raise TextFault(offset, f"{shown(words[place])} should be an integer of 32 bits")
    return values


def defused(text: bytes, real: Container[bytes] = ()) -> bytes:
    """Escape whatever could open or close a tag of the file's frame, but for the ``real`` tags.

    Programs that scan lines take ``</event>`` in a comment for a tag, and XML parsers do so after
    a ``#``. A comment that is never closed would swallow what we write after it.
    """
    if not _OURS.search(text):
        return text
    text = b"\n" + text

    def escape(token: Token) -> bytes:
        if tag_of(token) in real:
            return token[0]
        closed = token[0].startswith(b"<!") and token[0].endswith((b"-->", b"]]>"))
        if token[0] == b"<":
            return b"&lt;" if _OURS.match(text, token.start()) else b"<"
        return _OURS.sub(
            lambda risk: risk[0] if closed and risk[0][1:2] == b"!" else b"&lt;" + risk[0][1:],
            token[0],
        )

    return TOKEN.sub(escape, text)[1:]


def own_lines(text: bytes) -> bytes:
    """Return the text between two tags as whole lines."""
    first, _, rest = text.partition(b"\n")
    text = (text if first.strip(b" \t") else rest).rstrip(b" \t")
    return text if text.endswith(b"\n") or not text else text + b"\n"


def long_line(data: bytes) -> TextFault | None:
    """Return the fault of the first line that is too long, if there is one."""
    limit, start = limits.LHE_LINE_CHARACTERS, 0
    while start + limit < len(data):
        if (end := data.rfind(b"\n", start, start + limit + 1)) < 0:
            return TextFault(start, f"the line is longer than the limit of {limit} characters")
        start = end + 1
    return None


def tag_pattern(names: bytes) -> re.Pattern[bytes]:
    """Return a pattern for `find_tags`. ``names`` is a regular expression for the tags' names."""
    return re.compile(rb"%s|<[ \t]*+(%s)(?![\w:.-])[^<>]*+>" % (_NOTE, names), _FLAGS)


def find_tags(pattern: re.Pattern[bytes], data: bytes, start: int = 0) -> Iterator[Token]:
    """Yield the tags of a `tag_pattern` that are outside comments. Group 1 is the tag's name."""
    return (found for found in pattern.finditer(data, start) if found[1])


_INIT = tag_pattern(b"init")


def find_init(data: bytes) -> Token | None:
    """Return the tag ``<init>``."""
    return next(find_tags(_INIT, data), None)

"""An LHE file as text: its tags, its comments and its numbers.

Real files are often not XML, so nothing here needs them to be.
"""

import html
import re
from collections.abc import Container, Iterable, Iterator

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.text import quoted

#: A number of this size or more is taken for a generator's failure.
LARGEST = 1e100

# An XML comment, a CDATA section, or a line that starts with #.
_COMMENT = rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|(?<=\n)[ \t]*+\#[^\n]*+"
_FLAGS = re.DOTALL | re.IGNORECASE
#: A ``comment``, a ``tag`` with its attributes in ``keys``, or text up to the end of its line.
TOKEN = re.compile(
    rb"(?P<comment>%s|\#[^\n<]*+)" % _COMMENT
    + rb"""|<[ \t]*+(?P<tag>/?[a-z][\w:.-]*+)(?P<keys>(?:[^<>"']++|"[^"<]*+"|'[^'<]*+'|["'])*+)>"""
    + rb"|[^\s<#][^\n<#]*+|<",
    _FLAGS,
)
# The start of a comment, or of a tag that gives the file its structure.
_STRUCTURE = re.compile(
    rb"<(?:!--|!\[CDATA\[|[ \t]*+/?(?:event|eventgroup|init|header|slha|leshouche\w*+)(?![\w:.-]))",
    _FLAGS,
)
_ATTRIBUTE = re.compile(r"""(?<![\w:.-])([\w:.-]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s/]++))""")
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(rb"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))")
_NO_NUMBER = re.compile(rb"[-+]?(?:nan\S*|inf(?:inity)?)|\*+", re.IGNORECASE)

Token = re.Match[bytes]


class TextFault(Exception):
    """Something wrong at an ``offset`` into a piece of a file."""

    def __init__(self, offset: int, cause: str) -> None:
        self.offset = offset
        self.cause = cause
        self.in_event = False


def excerpt(text: bytes) -> str:
    """Return a piece of the file for a message."""
    return quoted(text.decode(errors="replace").strip())


def tag_of(token: Token) -> bytes:
    """Return a tag's name in lower case, or nothing if the token is no tag."""
    return (token["tag"] or b"").lower()


def attributes(token: Token) -> dict[str, str]:
    """Return a tag's attributes, with their names in lower case."""
    pairs = _ATTRIBUTE.findall(token["keys"].decode(errors="replace"))
    return {key.lower(): html.unescape("".join(value)) for key, *value in pairs}


def weight_name(token: Token) -> str | None:
    """Return the name that a tag gives a weight."""
    keys = attributes(token)
    return keys.get("id", keys.get("name"))


def parse_number(word: bytes, offset: int, *, weight: bool = False) -> float:
    """Read a number as C or Fortran wrote it. A ``weight`` that is not finite becomes NaN."""
    if weight and _NO_NUMBER.fullmatch(word):
        return np.nan
    try:
        value = float(_FORTRAN_EXPONENT.sub(b"e", word))
    except ValueError:
        comma = re.search(rb"\d,\d", word)
        cause = "has a decimal comma; write a point" if comma else "is not a number"
        raise TextFault(offset, f"{excerpt(word)} {cause}") from None
    if not abs(value) < LARGEST:
        if weight:
            return np.nan
        raise TextFault(offset, f"{excerpt(word)} is not a finite number of usable size")
    return value


def next_content(tokens: Iterator[Token], comments: list[bytes], what: str, end: int) -> Token:
    """Return the next token that is no comment, and append the comments to ``comments``.

    If there is none, the fault says that ``what`` is missing at the ``end`` of the text.
    """
    for token in tokens:
        if token["comment"] is None:
            return token
        comments.append(token[0].lstrip() + b"\n")
    raise TextFault(end - 1, f"the file ends before {what}; it is incomplete")


def parse_numbers(
    token: Token, what: str, count: int, *, integers: Iterable[int], weight: int | None = None
) -> list[float]:
    """Read a line of numbers.

    Args:
        token: The line.
        what: What the line describes, for messages.
        count: How many numbers it must have.
        integers: The places, from 0, that must hold integers.
        weight: The place of a weight, which may be NaN.
    """
    words = token[0].split()
    offset = token.start()
    if len(words) != count or token["tag"]:
        found = excerpt(token[0]) if token[0][:1] == b"<" else len(words)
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
        values = [
            parse_number(word, offset, weight=place == weight) for place, word in enumerate(words)
        ]
    for place in integers:
        if not (values[place].is_integer() and abs(values[place]) < 2**31):
            raise TextFault(offset, f"{excerpt(words[place])} should be an integer of 32 bits")
    return values


def escape_tags(text: bytes, real: Container[bytes] = ()) -> bytes:
    """Escape whatever could open or close a tag of the file's envelope, but for the ``real`` tags.

    Programs that scan lines take ``</event>`` in a comment for a tag, and XML parsers do so after
    a ``#``. A comment that is never closed would swallow what we write after it.
    """
    if not _STRUCTURE.search(text):
        return text
    # A # comment is only known by the line end before it.
    text = b"\n" + text

    def escape(token: Token) -> bytes:
        if tag_of(token) in real:
            return token[0]
        if token[0] == b"<":
            return b"&lt;" if _STRUCTURE.match(text, token.start()) else b"<"
        is_closed_comment = token[0].startswith(b"<!") and token[0].endswith((b"-->", b"]]>"))

        def escape_start(start: re.Match[bytes]) -> bytes:
            if is_closed_comment and start[0].startswith(b"<!"):
                return start[0]
            return b"&lt;" + start[0][1:]

        return _STRUCTURE.sub(escape_start, token[0])

    return TOKEN.sub(escape, text)[1:]


def with_line_end(text: bytes) -> bytes:
    """Return the text with a line end after it, unless it has one or is empty."""
    return text if text.endswith(b"\n") or not text else text + b"\n"


def as_lines(text: bytes) -> bytes:
    """Return the text between two tags as whole lines, without blanks on the tags' own lines."""
    first_line, _, rest = text.partition(b"\n")
    if not first_line.strip(b" \t"):
        text = rest
    return with_line_end(text.rstrip(b" \t"))


def long_line(data: bytes) -> TextFault | None:
    """Return the fault of the first line that is too long, if there is one."""
    limit = limits.LHE_LINE_CHARACTERS
    start = 0
    while start + limit < len(data):
        end = data.rfind(b"\n", start, start + limit + 1)
        if end < 0:
            return TextFault(start, f"the line is longer than the limit of {limit} characters")
        start = end + 1
    return None


def tag_pattern(names: bytes) -> re.Pattern[bytes]:
    """Return a pattern for `find_tags`. ``names`` is a regular expression for the tags' names."""
    return re.compile(rb"%s|<[ \t]*+(%s)(?![\w:.-])[^<>]*+>" % (_COMMENT, names), _FLAGS)


def find_tags(pattern: re.Pattern[bytes], data: bytes, start: int = 0) -> Iterator[Token]:
    """Yield the tags of a `tag_pattern` that are outside comments. Group 1 is the tag's name."""
    return (found for found in pattern.finditer(data, start) if found[1])


_INIT = tag_pattern(b"init")


def find_init(data: bytes) -> Token | None:
    """Return the tag ``<init>``."""
    return next(find_tags(_INIT, data), None)

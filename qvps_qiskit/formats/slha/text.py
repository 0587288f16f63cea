"""Find the SLHA text of an LHE header, however it is marked, and spell it as Pythia needs.

SLHA is the format in which generators list the masses, widths and decays of a model's particles.
"""

import re

from qvps_qiskit.formats.lhe.header_edits import Span, header_tokens, is_empty_tag, without
from qvps_qiskit.formats.lhe.syntax import Token, tag_of

_HIDDEN = b"\0"
_LINE_END = rb"[ \t]*(?:\#[^\n\0]*)?(?:\n|(?=\0)|\Z)"
_HEADING = (
    rb"block[ \t]+\w+(?:[ \t]+(?:q[ \t]*=[ \t]*)?[-+.\d]\S*)?|decay[ \t]+-?\d+[ \t]+[^\s#\0]+"
)
_ROW = rb"[-+.\d][^\n\0#=]*"
#: The heading of a block or a decay table, with the rows, comments and blank lines below it.
_TABLE = re.compile(
    rb"(?:^|(?<=\0))[ \t]*(?:%s)%s(?:(?=[^\0])[ \t]*(?:%s)?%s)*"
    % (_HEADING, _LINE_END, _ROW, _LINE_END),
    re.IGNORECASE | re.MULTILINE,
)
_CDATA_MARK = re.compile(rb"<!\[CDATA\[|\]\]>")
_XML_COMMENT = re.compile(rb"<!--(.*?)-->", re.DOTALL)
_BARE_AMPERSAND = re.compile(rb"&(?!#?\w+;)")
_FORTRAN_EXPONENT = re.compile(rb"(?<=[\d.])[dD](?=[-+]?\d+(?:\s|$))")


def split_off(opening: bytes) -> tuple[bytes, bytes]:
    """Return an LHE file's opening without its SLHA text, and that text as plain lines.

    Text outside ``<slha>`` tags counts only if there is none inside them. Comments never count.
    """
    elements = _elements(header_tokens(opening))
    texts = [opening[first.end() : max(first.end(), last.start())] for first, last in elements]
    rest = without(opening, [(first.start(), last.end()) for first, last in elements])
    if not _TABLE.search(plain(b"\n".join(texts))):
        spans = _untagged_tables(rest)
        texts += [rest[start:stop] for start, stop in spans]
        rest = without(rest, spans)
    return rest, b"".join(map(plain, texts))


def commented_out(opening: bytes) -> bytes:
    """Return the SLHA text that stands in the XML comments of a header."""
    comments = [token[0][4:-3] for token in header_tokens(opening) if _is_xml_comment(token)]
    return plain(b"\n".join(_TABLE.findall(b"\n".join(comments))))


def _is_xml_comment(token: Token) -> bool:
    return token[0].startswith(b"<!--")


def _elements(tokens: list[Token]) -> list[tuple[Token, Token]]:
    """Return each ``<slha>`` with its end. A tag that lacks its other half is its own end."""
    elements: list[tuple[Token, Token]] = []
    opened = None
    for token in tokens:
        if tag_of(token) == b"/slha" and opened is not None:
            elements[-1] = (opened, token)
            opened = None
        elif tag_of(token) in (b"slha", b"/slha"):
            elements.append((token, token))
            is_start = tag_of(token) == b"slha" and not is_empty_tag(token)
            opened = token if is_start else None
    return elements


def _untagged_tables(opening: bytes) -> list[Span]:
    """Find tables outside comments, and outside the descriptions of weights."""
    tokens = header_tokens(opening)
    visible = bytearray(opening[: tokens[-1].end() if tokens else 0])
    in_weights = False
    for token in tokens:
        if tag_of(token).endswith(b"initrwgt"):
            in_weights = tag_of(token) == b"initrwgt" and not is_empty_tag(token)
        if in_weights or token["tag"] or _is_xml_comment(token):
            visible[token.start() : token.end()] = _HIDDEN * len(token[0])
    text = _CDATA_MARK.sub(lambda mark: _HIDDEN * len(mark[0]), bytes(visible))
    return [table.span() for table in _TABLE.finditer(text)]


def plain(text: bytes) -> bytes:
    """Return whole lines without markup. Pythia misreads tabs, Fortran's exponents and ``<``."""
    text = _XML_COMMENT.sub(lambda found: b"#" + found[1].replace(b"\n", b"\n#") + b"\n", text)
    text = _BARE_AMPERSAND.sub(b"&amp;", _CDATA_MARK.sub(b"", text))
    text = text.replace(b"<", b"&lt;").replace(b"\t", b" ").rstrip()
    lines = []
    for line in re.sub(rb"\A\s*\n", b"", text).splitlines():
        code, mark, comment = line.partition(b"#")
        lines.append(_FORTRAN_EXPONENT.sub(b"E", code) + mark + comment + b"\n")
    return b"".join(lines)

"""Find and change things in the ``<header>`` of an LHE file.

The functions take a file's *opening*, its text through ``</init>``. There, every tag of the file's
envelope that is only text has been escaped, so the tags that are found are the real ones.
"""

from collections.abc import Iterable

from qvps_qiskit.formats.lhe.syntax import TOKEN, Token, find_init, tag_of, with_line_end

#: Where a piece of text starts, and where it stops.
Span = tuple[int, int]


def header_tokens(opening: bytes) -> list[Token]:
    """Return the tags, comments and lines that come before ``<init>``."""
    init = find_init(opening)
    return list(TOKEN.finditer(opening, 0, init.start() if init else len(opening)))


def is_empty_tag(token: Token) -> bool:
    """Tell whether a tag closes itself, as ``<header/>`` does."""
    return token[0].endswith(b"/>")


def without(text: bytes, spans: Iterable[Span]) -> bytes:
    """Return the text with some spans cut out, and with no blank line left in their place."""
    for start, stop in sorted(spans, reverse=True):
        before = text[:start]
        after = text[stop:]
        if before.rstrip(b" \t").endswith(b"\n") and after.lstrip(b" \t").startswith(b"\n"):
            before = before.rstrip(b" \t")
            after = after.lstrip(b" \t")[1:]
        text = before + after
    return text


def at_header_start(opening: bytes, lines: bytes) -> bytes:
    """Put whole lines first in the header."""
    opening = _with_plain_header(opening)
    start = _first_tag(opening, b"header").end() + 1
    return opening[:start] + lines + opening[start:]


def at_header_end(opening: bytes, lines: bytes) -> bytes:
    """Put whole lines last in the header."""
    opening = _with_plain_header(opening)
    end = _first_tag(opening, b"/header").start()
    return opening[:end] + lines + opening[end:]


def _first_tag(opening: bytes, name: bytes) -> Token:
    return next(token for token in header_tokens(opening) if tag_of(token) == name)


def _with_plain_header(opening: bytes) -> bytes:
    """Return the opening with one header, which holds all tags between the root and ``<init>``.

    Pythia knows the header's tags only in lower case, and only on lines of their own.
    """
    tags = [token for token in header_tokens(opening) if token["tag"]]
    inner = [tag for tag in tags if not tag_of(tag).startswith(b"leshouche")]
    header_tags = [tag for tag in inner if tag_of(tag) in (b"header", b"/header")]
    starts = [tag for tag in header_tags if tag_of(tag) == b"header"]
    keys = starts[0]["keys"].rstrip(b"/ ") if starts else b""

    init = find_init(opening)
    assert init is not None
    start = inner[0].start() if inner else init.start()
    is_closed = bool(inner) and tag_of(inner[-1]) == b"/header"
    stop = inner[-1].end() if is_closed else init.start()
    content = b"\n" + opening[start:stop]
    rest = opening[stop:]
    if is_closed:
        content += b"\n"
        rest = rest.removeprefix(b"\n")
    # The line end that was put first lets `without` drop the first line too.
    spans = [(tag.start() - start + 1, tag.end() - start + 1) for tag in header_tags]
    content = without(content, spans)[1:]
    header = b"<header%s>\n%s</header>\n" % (keys, with_line_end(content))
    return with_line_end(opening[:start].rstrip(b" \t")) + header + rest

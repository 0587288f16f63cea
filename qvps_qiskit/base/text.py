"""Open text files as editors and generators really save them."""

import codecs
import io
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.packed import ByteStream, unpacked

#: Stands for a byte that is not valid in the file's encoding. It is harmless in a comment.
UNREADABLE = "\ufffd"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(start: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero byte of its first character.
    if start[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if start[:1] == b"\0" else "utf-8-sig"


@contextmanager
def _open(path: Path) -> Iterator[tuple[ByteStream, str]]:
    """Yield the bytes of a plain or packed file, and its encoding."""
    with unpacked(path) as raw:
        yield raw, _encoding(raw.peek(4)[:4])


def read_pieces(path: Path, size: int) -> Generator[bytes, None, None]:
    """Yield a file in UTF-8, -16 or -32 as pieces of UTF-8, with plain line ends.

    Bytes of a legacy encoding are passed on as they are.
    """
    with _open(path) as (raw, encoding):
        if encoding != "utf-8-sig":
            with io.TextIOWrapper(raw, encoding, errors="replace") as text:
                yield from (piece.encode() for piece in iter(lambda: text.read(size), ""))
            return
        if raw.peek(3)[:3] == codecs.BOM_UTF8:
            raw.read(3)
        for piece in iter(lambda: raw.read(size), b""):
            if piece.endswith(b"\r") and raw.peek(1)[:1] == b"\n":
                piece += raw.read(1)
            if b"\r" in piece:
                piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield piece


def read_text(path: Path) -> str:
    """Return the whole of a small file, such as a card."""
    with _open(path) as (raw, encoding), io.TextIOWrapper(raw, encoding, "replace") as stream:
        text = stream.read(limits.TEXT_BYTES + 1)
    if len(text) > limits.TEXT_BYTES:
        raise QvpsError(f"{path} is longer than the limit of {limits.TEXT_BYTES} characters.")
    # Some editors leave a second byte order mark, or the end-of-file character of DOS.
    return text.lstrip("\ufeff").rstrip("\x1a")


def printable(text: str) -> str:
    """Return the text with its control characters escaped, so that they stay text."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    """Show a piece of user input in a message: short, and with control characters escaped."""
    shown = repr(value)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."

"""Open text files as editors and generators really save them."""

import io
import json
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.packed import unpacked

#: Stands for a byte that is not valid in the file's encoding. It is harmless in a comment.
UNREADABLE = "\ufffd"


@contextmanager
def _opened(path: Path, errors: str) -> Iterator[io.TextIOWrapper]:
    """Yield a plain or packed file as text with plain line ends.

    JSON has the encodings that we read: UTF-8, -16 and -32, each with or without a mark.
    """
    with unpacked(path) as raw:
        text = io.TextIOWrapper(raw, json.detect_encoding(raw.peek(4)), errors)
        yield text


def read_pieces(path: Path, size: int) -> Generator[bytes, None, None]:
    """Yield a file as pieces of UTF-8. Bytes of an older encoding are passed on as they are."""
    try:
        with _opened(path, "surrogateescape") as text:
            while piece := text.read(size):
                yield piece.encode(errors="surrogateescape")
    except UnicodeError as error:
        raise QvpsError(
            f"{path} is no text, or is cut short: {error}. If it is packed, unpack it first, or "
            "use gzip, bzip2, xz, zip or tar."
        ) from None


def read_text(path: Path) -> str:
    """Return the whole of a small file, such as a card."""
    with _opened(path, "replace") as stream:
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

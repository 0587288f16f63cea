"""Write a file, plain or gzipped, from pieces that workers have prepared independently."""

import os
import stat
import struct
import zlib
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

import pyarrow as pa

# The file is synced after so many bytes, so that the disk works while the workers do.
_SYNCED_BYTES = 2**25
_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
# This asks zlib for a bare stream, without a header or a checksum of its own.
_RAW_DEFLATE = -zlib.MAX_WBITS


class Piece(NamedTuple):
    """A part of a file.

    Attributes:
        content: The bytes to write.
        size: The length of its text before compression.
        checksum: The CRC-32 of that text, if the file is gzipped.
        events: How many events it holds.
    """

    content: pa.Buffer
    size: int
    checksum: int
    events: int


def encode(text: bytes | memoryview, zipped: bool, events: int = 0) -> Piece:
    """Prepare some text. Pieces that are deflated apart, each to a whole byte, form one stream."""
    if not zipped:
        return Piece(pa.py_buffer(text), len(text), 0, events)
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE)
    content = deflater.compress(text) + deflater.flush(zlib.Z_SYNC_FLUSH)
    return Piece(pa.py_buffer(content), len(text), zlib.crc32(text), events)


def write_pieces(stream: BinaryIO, pieces: Iterable[Piece], zipped: bool) -> int:
    """Write a whole file, and return the number of its events."""
    is_on_disk = stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    checksum = 0
    size = 0
    events = 0
    if zipped:
        stream.write(_GZIP_HEADER)
    for piece in pieces:
        stream.write(piece.content)
        if is_on_disk and size % _SYNCED_BYTES + piece.size >= _SYNCED_BYTES:
            os.fsync(stream.fileno())
        size += piece.size
        events += piece.events
        if zipped:
            checksum = _extended_checksum(checksum, piece)
    if zipped:
        final_block = zlib.compressobj(wbits=_RAW_DEFLATE).flush()
        stream.write(final_block + struct.pack("<II", checksum, size % 2**32))
    return events


def _extended_checksum(checksum: int, piece: Piece) -> int:
    """Return the CRC-32 of a text with this ``checksum``, followed by the piece's text.

    A CRC is affine, so the earlier text changes the piece's as it would change that of zeros.
    """
    zeros = bytes(piece.size)
    return piece.checksum ^ zlib.crc32(zeros, checksum) ^ zlib.crc32(zeros)

"""Choose an event file's format by its name, and write it whole or not at all."""

import os
import stat
import struct
import zlib
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

import pyarrow as pa

from qvps_qiskit.base import processes
from qvps_qiskit.base.atomic import atomic_file, is_stream
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.progress import counted
from qvps_qiskit.formats.hepmc_writer import HepmcWriter
from qvps_qiskit.formats.lhe_writer import LheWriter
from qvps_qiskit.formats.source import Reader, Source

_WRITERS: dict[str, type[HepmcWriter | LheWriter]] = {
    ".hepmc": HepmcWriter,
    ".hepmc3": HepmcWriter,
    ".lhe": LheWriter,
}
_EVENTS_AT_A_TIME = 5_000
# Beyond this, the workers mostly wait for the one that writes.
_MOST_BY_DEFAULT = 8
# The disk works while the workers do, and not all at the end.
_SYNCED_BYTES = 2**25
_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"


class _Piece(NamedTuple):
    """A file's ``content`` for a text of this ``size``. Only gzip needs a ``checksum``."""

    content: pa.Buffer
    size: int
    checksum: int
    events: int


def _piece(text: bytes | memoryview, zipped: bool, events: int = 0) -> _Piece:
    """Pieces that are deflated apart, each to a whole byte, join to one stream."""
    if not zipped:
        return _Piece(pa.py_buffer(text), len(text), 0, events)
    deflater = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    content = deflater.compress(text) + deflater.flush(zlib.Z_SYNC_FLUSH)
    return _Piece(pa.py_buffer(content), len(text), zlib.crc32(text), events)


def _pieces(writer: HepmcWriter | LheWriter, zipped: bool, read: Reader) -> list[_Piece]:
    table = read(writer.columns)
    slices = (table.slice(at, _EVENTS_AT_A_TIME) for at in range(0, len(table), _EVENTS_AT_A_TIME))
    return [_piece(writer.events(some), zipped, len(some)) for some in slices]


def _write(stream: BinaryIO, pieces: Iterable[_Piece], zipped: bool) -> None:
    checksum = size = 0
    on_disk = stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    stream.write(_GZIP_HEADER * zipped)
    for piece in pieces:
        stream.write(piece.content)
        if on_disk and size % _SYNCED_BYTES + piece.size >= _SYNCED_BYTES:
            os.fsync(stream.fileno())
        size += piece.size
        if zipped:
            # A CRC is affine, so what went before adds to a piece's as it does to that of zeros.
            zeros = bytes(piece.size)
            checksum = piece.checksum ^ zlib.crc32(zeros, checksum) ^ zlib.crc32(zeros)
    if zipped:
        last = zlib.compressobj(wbits=-zlib.MAX_WBITS).flush()
        stream.write(last + struct.pack("<II", checksum, size % 2**32))


def _writer_for(path: Path) -> type[HepmcWriter | LheWriter]:
    """A pipe or a device carries HepMC3, unless its name says LHE."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _WRITERS:
        return _WRITERS[suffix]
    if is_stream(path):
        return HepmcWriter
    raise QvpsError(f"{path}: the name must end in .hepmc, .lhe, .hepmc.gz or .lhe.gz.")


def export(path: Path, source: Source, *, overwrite: bool, workers: int | None) -> None:
    """Write ``.hepmc`` or ``.lhe``, each also ``.gz``."""
    kind = _writer_for(path)
    zipped = path.name.lower().endswith(".gz")
    workers = workers or min(processes.cores(), _MOST_BY_DEFAULT)
    with atomic_file(path, overwrite=overwrite) as stream:
        if source.from_file and source.frame is None:
            warn(
                "This run folder has format version 1, so the export lacks the input's header "
                "(SLHA, run cards, weight groups), its event attributes and groups, and the text "
                "after each event's particles. Run the card again into a new folder to keep them."
            )
        writer, readers = kind(source), map(source.reader, source.chunks)
        work = partial(_pieces, writer, zipped)
        with closing(processes.shared(work, readers, len(source.chunks), workers)) as chunks:
            body = counted(chain.from_iterable(chunks), lambda piece: piece.events)
            ends = _piece(writer.opening, zipped), _piece(writer.closing, zipped)
            _write(stream, chain(ends[:1], body, ends[1:]), zipped)

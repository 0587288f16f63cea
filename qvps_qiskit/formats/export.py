"""Choose an event file's format by its name, and write it whole or not at all."""

import os
import stat
import struct
import tempfile
import zlib
from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import pyarrow as pa

from qvps_qiskit.base import parallel
from qvps_qiskit.base.atomic import atomic_file, is_stream
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import counted
from qvps_qiskit.events.record import LAST_ELEMENTARY
from qvps_qiskit.formats.hepmc.writer import HepmcWriter
from qvps_qiskit.formats.lhe.writer import LheWriter
from qvps_qiskit.formats.pythia.settings import PythiaCard
from qvps_qiskit.formats.pythia.stage import Outcome, Stage, require_pythia
from qvps_qiskit.formats.slha import Spectrum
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


def _write(stream: BinaryIO, pieces: Iterable[_Piece], zipped: bool) -> int:
    """Return the number of events."""
    checksum = size = events = 0
    on_disk = stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    stream.write(_GZIP_HEADER * zipped)
    for piece in pieces:
        stream.write(piece.content)
        if on_disk and size % _SYNCED_BYTES + piece.size >= _SYNCED_BYTES:
            os.fsync(stream.fileno())
        size += piece.size
        events += piece.events
        if zipped:
            # A CRC is affine, so what went before adds to a piece's as it does to that of zeros.
            zeros = bytes(piece.size)
            checksum = piece.checksum ^ zlib.crc32(zeros, checksum) ^ zlib.crc32(zeros)
    if zipped:
        last = zlib.compressobj(wbits=-zlib.MAX_WBITS).flush()
        stream.write(last + struct.pack("<II", checksum, size % 2**32))
    return events


def _writer_for(path: Path) -> type[HepmcWriter | LheWriter]:
    """A pipe or a device carries HepMC3, unless its name says LHE."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _WRITERS:
        return _WRITERS[suffix]
    if is_stream(path):
        return HepmcWriter
    raise QvpsError(f"{path}: the name must end in .hepmc, .lhe, .hepmc.gz or .lhe.gz.")


def _plain(
    source: Source, writer: HepmcWriter | LheWriter, zipped: bool, workers: int
) -> Generator[_Piece, None, None]:
    work = partial(_pieces, writer, zipped)
    readers = map(source.reader, source.chunks)
    pool = parallel.for_array_work(workers, len(source.chunks))
    with closing(parallel.parallel_map(work, readers, pool)) as chunks:
        yield from counted(chain.from_iterable(chunks), lambda piece: piece.events)


def _pythia_piece(stage: Stage, zipped: bool, table: pa.Table) -> tuple[_Piece, Outcome]:
    text, outcome = stage.events(table)
    return _piece(text, zipped, outcome.accepted), outcome


def _through_pythia(
    source: Source, writer: HepmcWriter, card: PythiaCard, zipped: bool, workers: int
) -> Generator[_Piece, None, None]:
    total = Outcome()
    with tempfile.TemporaryDirectory(prefix="qvps-") as scratch:
        stage = Stage(source, writer, card, Path(scratch))
        work = partial(_pythia_piece, stage, zipped)
        slices = stage.slices()
        # A short run starts no more processes than it has slices.
        first = list(islice(slices, workers))
        pool = parallel.processes(len(first), library="Pythia")
        with closing(parallel.parallel_map(work, chain(first, slices), pool)) as results:
            for piece, outcome in counted(results, lambda done: done[1].events):
                total.add(outcome)
                if outcome.accepted:
                    yield piece
    total.report()


def _unstable_ids(source: Source) -> list[int]:
    """Return the dark particles that have decays, in the card or in the input's header."""
    particles = source.particles
    spectrum = Spectrum.of(source.frame)
    boson_id = int(particles.ids[0])
    ids = [boson_id] if particles.decays or spectrum.decays(boson_id) else []
    borrowed = range(LAST_ELEMENTARY + 1)
    return ids + [i for i in particles.fermion_ids if i not in borrowed and spectrum.decays(i)]


def _warn_of_losses(source: Source, *, stays_dark: bool) -> None:
    if source.from_file and source.frame is None:
        warn(
            "This run folder has format version 1, so the export lacks the input's header "
            "(SLHA, run cards, weight groups), its event attributes and groups, and the text "
            "after each event's particles. Run the card again into a new folder to keep them."
        )
    unstable = _unstable_ids(source)
    if stays_dark and unstable:
        warn(
            f"The dark particles {unstable} have decays, but this HepMC3 file leaves "
            "them undecayed. Pass " + option("pythia", True) + " to have Pythia decay them."
        )


def export(
    path: Path,
    source: Source,
    *,
    overwrite: bool,
    workers: int | None,
    pythia: PythiaCard | None = None,
) -> int:
    """Write ``.hepmc`` or ``.lhe``, each also ``.gz``, and return the number of events written.

    With a card for ``pythia``, which may be empty, the events pass through Pythia first.
    """
    kind = _writer_for(path)
    zipped = path.name.lower().endswith(".gz")
    workers = workers or min(parallel.available_cores(), _MOST_BY_DEFAULT)
    if pythia is not None:
        if kind is LheWriter:
            raise QvpsError(
                f"{path}: " + option("pythia", True) + " writes HepMC3, so end the name in .hepmc."
            )
        require_pythia()
    with atomic_file(path, overwrite=overwrite) as stream:
        _warn_of_losses(source, stays_dark=kind is HepmcWriter and pythia is None)
        writer = kind(source)
        if pythia is not None and isinstance(writer, HepmcWriter):
            body = _through_pythia(source, writer, pythia, zipped, workers)
        else:
            body = _plain(source, writer, zipped, workers)
        with closing(body):
            # Nothing goes into a pipe before the first events have been made.
            first = next(body)
            opening = _piece(writer.opening, zipped)
            ending = _piece(writer.closing, zipped)
            return _write(stream, chain([opening, first], body, [ending]), zipped)

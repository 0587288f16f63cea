"""Choose an event file's format by its name, and write it whole or not at all."""

import os
import struct
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa

from qvps_qiskit.base.atomic import atomic_file
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.progress import counted
from qvps_qiskit.base.threads import in_order
from qvps_qiskit.formats.hepmc_writer import HepmcWriter
from qvps_qiskit.formats.lhe_writer import LheWriter
from qvps_qiskit.formats.source import Source

_WRITERS: dict[str, type[HepmcWriter | LheWriter]] = {
    ".hepmc": HepmcWriter,
    ".hepmc3": HepmcWriter,
    ".lhe": LheWriter,
}
_EVENTS_AT_A_TIME = 5_000
# The disk works while the threads do, and not all at the end.
_SYNCED_BYTES = 2**25
_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"


def export(path: Path, source: Source, *, overwrite: bool, workers: int | None) -> None:
    """Write ``.hepmc`` or ``.lhe``, each also ``.gz``."""
    name = path.name.lower()
    if (kind := _WRITERS.get(Path(name.removesuffix(".gz")).suffix)) is None:
        raise QvpsError(f"{path}: the name must end in .hepmc, .lhe, .hepmc.gz or .lhe.gz.")
    zipped = name.endswith(".gz")

    def packed(text: bytes | memoryview) -> tuple[bytes | memoryview, bytes | memoryview]:
        """Pieces that are deflated apart, each to a whole byte, join to one stream."""
        if not zipped:
            return text, text
        deflater = zlib.compressobj(wbits=-zlib.MAX_WBITS)
        return text, deflater.compress(text) + deflater.flush(zlib.Z_SYNC_FLUSH)

    def pieces() -> Iterator[pa.Table]:
        for table in counted((source.read(i, writer.columns) for i in source.chunks), len):
            for start in range(0, len(table), _EVENTS_AT_A_TIME):
                yield table.slice(start, _EVENTS_AT_A_TIME)

    with atomic_file(path, overwrite=overwrite) as stream:
        if source.from_file and source.frame is None:
            warn(
                "This run folder has format version 1, so the export lacks the input's header "
                "(SLHA, run cards, weight groups), its event attributes and groups, and the text "
                "after each event's particles. Run the card again into a new folder to keep them."
            )
        writer, checksum, size = kind(source), 0, 0
        stream.write(_GZIP_HEADER * zipped)
        body = in_order(lambda table: packed(writer.events(table)), pieces(), workers)
        for text, piece in chain([packed(writer.opening)], body, [packed(writer.closing)]):
            stream.write(piece)
            if size % _SYNCED_BYTES + len(text) >= _SYNCED_BYTES:
                os.fsync(stream.fileno())
            checksum, size = zlib.crc32(text, checksum) if zipped else 0, size + len(text)
        if zipped:
            last = zlib.compressobj(wbits=-zlib.MAX_WBITS).flush()
            stream.write(last + struct.pack("<II", checksum, size % 2**32))

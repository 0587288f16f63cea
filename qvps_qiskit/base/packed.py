"""Read what a compressed file or an archive holds. Its first bytes say which kind it is."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import filetype

from qvps_qiskit.base.errors import QvpsError

#: A binary stream with ``peek``. The decompressors and archives share no type that has it.
ByteStream = Any

_LHE = r"\.lhe[f3]?"
_COMPRESSED = r"\.(?:gz|bz2|xz|lzma|zstd?|lz4|lz|z)"
_ARCHIVE = r"\.(?:tar|tgz|tbz2?|txz|zip|7z|rar)"
#: The end of the name of an LHE file, or of an archive, which is taken to hold one.
LHE_NAME = re.compile(rf"(?i)(?:{_LHE}|{_ARCHIVE})(?:{_COMPRESSED}|{_ARCHIVE})*$")
_MEMBER_NAME = re.compile(rf"(?i){_LHE}(?:{_COMPRESSED})*$")

_SIGNATURE_BYTES = 512
_UNREADABLE = ("zst", "lz4", "lz", "Z", "7z", "rar")
_MAX_LAYERS = 4
_MAX_NAMED = 8
_BLOCK_BYTES = 2**20
_ZIP_END_MARK = b"PK\x05\x06"
_ZIP_END_BYTES = 22
# The record that ends a zip file may be followed by a comment, whose length has 16 bits.
_ZIP_TAIL_BYTES = _ZIP_END_BYTES + 2**16
_BY_HAND = "If another program can unpack it, give the unpacked file."
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


def stem(path: Path) -> str:
    """Return the name of a card or an LHE file without its endings, as in ``.lhe.tar.gz``."""
    ending = LHE_NAME.search(path.name)
    if ending and ending.start() > 0:
        return path.name[: ending.start()]
    return Path(path.name.removesuffix(".gz")).stem


@contextmanager
def unpacked(path: Path) -> Iterator[ByteStream]:
    """Yield a buffered stream of a file's bytes, or of those of the one LHE file in an archive."""
    layers: list[str] = []
    try:
        if path.exists() and not path.is_file():
            raise QvpsError(f"{path} is not a regular file.")
        with ExitStack() as stack:
            stream: ByteStream = stack.enter_context(path.open("rb"))
            while kind := _packing(stream):
                layers.append(kind)
                if kind not in _OPENERS or len(layers) > _MAX_LAYERS:
                    raise QvpsError(
                        f"{path} is packed as .{'.'.join(reversed(layers))}, which cannot be read. "
                        "Unpack it first, or use gzip, bzip2, xz, zip or tar."
                    )
                stream = stack.enter_context(_OPENERS[kind](stream, path))
            yield stream
    except _DAMAGE as error:
        # The decompressors raise OSError too, but without the system's words for it.
        if not layers or getattr(error, "strerror", None):
            raise QvpsError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
        raise QvpsError(
            f"{path} is a damaged or incomplete .{layers[0]} file: {error}. {_BY_HAND}"
        ) from None


def _packing(stream: ByteStream) -> str | None:
    """Return the usual ending of the way in which a stream is packed, or None if it is not."""
    kind = filetype.archive_match(stream.read(_SIGNATURE_BYTES))
    stream.seek(0)
    return kind.extension if kind and kind.extension in (*_OPENERS, *_UNREADABLE) else None


def _joined_files(path: Path) -> QvpsError:
    return QvpsError(
        f"{path} goes on after its packed content, so it is damaged, or files were joined end to "
        f"end. Run each of those files, and merge the runs. {_BY_HAND}"
    )


class _WatchedStream:
    """A stream that notes whether it was read to its end."""

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self.exhausted = False

    def read(self, size: int) -> bytes:
        data: bytes = self._stream.read(size)
        self.exhausted |= not data
        return data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _open_compressed(
    decompress: Callable[[ByteStream], ByteStream], stream: ByteStream, path: Path
) -> Iterator[ByteStream]:
    """Python's readers of bzip2 and xz stop in silence at anything that they cannot decompress."""
    watched = _WatchedStream(stream)
    with decompress(watched) as content:
        yield content
        if not content.read(1) and not watched.exhausted:
            raise _joined_files(path)


@contextmanager
def _open_tar(stream: ByteStream, path: Path) -> Iterator[ByteStream]:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        members = [member for member in archive if member.isfile()]
        # Only zeros may follow the last member. Reading them all also makes a compression around
        # the archive check its checksum.
        if any(block.strip(b"\0") for block in iter(partial(stream.read, _BLOCK_BYTES), b"")):
            raise _joined_files(path)
        names = [member.name for member in members]
        yield archive.extractfile(members[_find_lhe_file(names, path)])
        stream.seek(0, io.SEEK_END)


@contextmanager
def _open_zip(stream: ByteStream, path: Path) -> Iterator[ByteStream]:
    with ExitStack() as stack:
        try:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if not _fills_stream(archive, stream):
                raise _joined_files(path)
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
            name = names[_find_lhe_file(names, path)]
            inner = stack.enter_context(archive.open(name))
        except (RuntimeError, UnicodeDecodeError) as error:
            # It has a password, or a method of compression that Python lacks.
            raise QvpsError(f"Cannot read the zip file {path}: {error}. Unpack it first.") from None
        yield inner


def _fills_stream(archive: zipfile.ZipFile, stream: ByteStream) -> bool:
    """Return whether nothing comes before a zip archive, and nothing but zeros after it."""
    start = min((member.header_offset for member in archive.infolist()), default=archive.start_dir)
    size = stream.seek(0, io.SEEK_END)
    stream.seek(max(size - _ZIP_TAIL_BYTES, 0))
    tail = stream.read()
    end = tail.rfind(_ZIP_END_MARK) + _ZIP_END_BYTES + len(archive.comment)
    return start == 0 and not tail[end:].strip(b"\0")


_OPENERS: dict[str, Callable[[ByteStream, Path], AbstractContextManager[ByteStream]]] = {
    "gz": partial(_open_compressed, gzip.open),
    "bz2": partial(_open_compressed, bz2.open),
    "xz": partial(_open_compressed, lzma.open),
    "tar": _open_tar,
    "zip": _open_zip,
}


def _find_lhe_file(names: list[str], path: Path) -> int:
    """Return the place of the one LHE file among the names of an archive's files."""
    real = [place for place, name in enumerate(names) if not _added_by_macos(name)]
    found = [place for place in real if _MEMBER_NAME.search(names[place])]
    if len(found) == 1:
        return found[0]
    shown = [repr(names[place]) for place in found or real]
    listed = ", ".join(shown[:_MAX_NAMED])
    if len(shown) > _MAX_NAMED:
        listed += ", ..."
    if found:
        raise QvpsError(
            f"{path} holds {len(found)} LHE files: {listed}. Unpack it, run each file, and merge "
            "the runs."
        )
    raise QvpsError(f"{path} holds no file whose name ends in .lhe. It has {listed or 'no files'}.")


def _added_by_macos(name: str) -> bool:
    member = PurePosixPath(name)
    return member.name.startswith("._") or "__MACOSX" in member.parts

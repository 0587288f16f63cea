"""Read what a compressed file or an archive holds. Its first bytes say which kind it is."""

import gzip
import io
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any

from qvps_qiskit.base.decompression import Decompressed
from qvps_qiskit.base.errors import QvpsError

#: A binary stream with ``peek``. The decompressors and archives share no type that has it.
ByteStream = Any

_LHE = r"\.lhe[f3]?"
_COMPRESSED = r"\.(?:gz|bz2|xz|lzma|zstd?|lz4|lz|z)"
_ARCHIVE = r"\.(?:tar|tgz|tbz2?|txz|zip|7z|rar)"
#: The end of the name of an LHE file, or of an archive, which is taken to hold one.
LHE_NAME = re.compile(rf"(?i)(?:{_LHE}|{_ARCHIVE})(?:{_COMPRESSED}|{_ARCHIVE})*$")
_MEMBER_NAME = re.compile(rf"(?i){_LHE}(?:{_COMPRESSED})*$")

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "lzma": rb"\x5d\x00\x00",
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "tar": rb"(?s).{257}ustar(?:\x00|  \x00)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18",
    "lzip": rb"LZIP\x01",
    "Unix compress": rb"\x1f\x9d",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "rar": rb"Rar!\x1a\x07",
}
_SIGNATURE_BYTES = 512
_MAX_LAYERS = 4
_MAX_NAMED = 8
_ZIP_END_MARK = b"PK\x05\x06"
_ZIP_END_BYTES = 22
# The record that ends a zip file may be followed by a comment, whose length has 16 bits.
_ZIP_TAIL_BYTES = _ZIP_END_BYTES + 2**16


def _signs_of_damage() -> list[type[Exception]]:
    """Return what the readers raise. Not every Python has all the codecs of a zip file."""
    errors: list[type[Exception]] = [
        OSError,
        EOFError,
        zlib.error,
        tarfile.TarError,
        zipfile.BadZipFile,
    ]
    for module, name in (("lzma", "LZMAError"), ("compression.zstd", "ZstdError")):
        with suppress(ImportError):
            errors.append(getattr(import_module(module), name))
    return errors


_DAMAGE = tuple(_signs_of_damage())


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
            kind = _packing(stream)
            while kind is not None:
                layers.append(kind)
                if len(layers) > _MAX_LAYERS:
                    raise QvpsError(f"{path} is packed over {_MAX_LAYERS} times. Unpack it first.")
                stream = stack.enter_context(_open_layer(stream, kind, path))
                kind = _packing(stream)
            yield stream
    except ImportError:
        raise QvpsError(f"{path}: this Python cannot read {layers[-1]}. Unpack it first.") from None
    except _DAMAGE as error:
        # The decompressors raise OSError too, but without the system's words for it.
        if not layers or getattr(error, "strerror", None):
            raise QvpsError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
        raise QvpsError(f"{path} is a damaged or incomplete {layers[0]} file: {error}.") from None


def holds_packed_file(data: bytes) -> bool:
    """Return whether a compressed file or an archive starts anywhere in what should be text."""
    return any(re.search(mark, data) for mark in _SIGNATURES.values())


def _packing(stream: ByteStream) -> str | None:
    """Return how a stream is packed, or None if it is not."""
    start = stream.read(_SIGNATURE_BYTES)
    stream.seek(0)
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), None)


def _open_layer(stream: ByteStream, kind: str, path: Path) -> AbstractContextManager[ByteStream]:
    """Return a context with the stream of the next layer."""
    match kind:
        case "gzip":
            return gzip.GzipFile(fileobj=stream, mode="rb")
        case "bzip2":
            # Python can be built without this module, and without lzma.
            import bz2

            return io.BufferedReader(Decompressed(stream, bz2.BZ2Decompressor))
        case "xz" | "lzma":
            import lzma

            return io.BufferedReader(Decompressed(stream, lzma.LZMADecompressor))
        case "tar":
            return _open_tar(stream, path)
        case "zip":
            return _open_zip(stream, path)
    raise QvpsError(
        f"{path} is packed with {kind}, which cannot be read. Unpack it first, or use gzip, "
        "bzip2, xz, zip or tar."
    )


def _more_than_one_archive(path: Path, kind: str) -> QvpsError:
    return QvpsError(
        f"{path} has more in it than one {kind} archive, so it is damaged, or files were joined "
        "end to end. Run each of those files, and merge the runs."
    )


@contextmanager
def _open_tar(stream: ByteStream, path: Path) -> Iterator[ByteStream]:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        members = [member for member in archive if member.isfile()]
        # Only zeros may follow the last member. Reading them all also makes a compression around
        # the archive check its checksum.
        stream.seek(archive.offset)
        for block in iter(lambda: stream.read(2**20), b""):
            if block.strip(b"\0"):
                raise _more_than_one_archive(path, "tar")
        names = [member.name for member in members]
        yield archive.extractfile(members[_find_lhe_file(names, path)])


@contextmanager
def _open_zip(stream: ByteStream, path: Path) -> Iterator[ByteStream]:
    with ExitStack() as stack:
        try:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if not _fills_stream(archive, stream):
                raise _more_than_one_archive(path, "zip")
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

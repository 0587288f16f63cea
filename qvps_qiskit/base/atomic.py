"""Write files so that they appear whole or not at all. Pipes and devices are written into."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.messages import option

#: Drafts are hidden, so that tools which read every file of a folder pass over them.
DRAFT_PATTERN = ".*.draft"
_STANDARD_OUTPUT = 1
_MAX_LINKS = 40


def _descriptor(path: Path) -> int | None:
    """Return the open file that a name such as ``-``, /dev/stdout or /dev/fd/63 stands for."""
    if path == Path("-"):
        return _STANDARD_OUTPUT
    descriptors = os.path.realpath("/dev/fd")
    for _ in range(_MAX_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == descriptors:
            return int(path.name)
        if not os.path.islink(path):
            break
        path = path.parent / path.readlink()
    return None


def is_standard_output(path: Path) -> bool:
    """Return whether ``path`` is ``-`` or another name for standard output."""
    return _descriptor(path) == _STANDARD_OUTPUT


def is_stream(path: Path) -> bool:
    """Return whether ``path`` is a pipe, a device or an open file, none of which is replaced."""
    if _descriptor(path) is not None:
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def atomic_file(path: Path, *, overwrite: bool | None = None) -> AbstractContextManager[BinaryIO]:
    """Return a context with a stream whose content becomes ``path`` once it is safely on disk.

    Args:
        path: The file to write.
        overwrite: For a name that the user chose, whether an existing file may be replaced. A
            link is then followed, and a pipe or a device is written into. Leave it out for a file
            of a run folder: that replaces the name itself, and never what a link points to.
    """
    if os.path.isdir(path):
        raise QvpsError(f"{path} is a folder. Give the name of a file.")
    if overwrite is None:
        return _replacing(path, path)
    holds_data = os.path.exists(path) and (not is_stream(path) or path.is_block_device())
    if holds_data and not overwrite:
        raise QvpsError(
            f"{path} exists. Choose another name, or pass "
            + option("overwrite", True)
            + " to replace it."
        )
    if is_stream(path):
        return _streaming(path)
    target = Path(os.path.realpath(path))
    if os.path.islink(target):
        raise QvpsError(f"{path} is a link that leads back to itself. Choose another name.")
    return _replacing(target, path)


class Draft:
    """A hidden file beside ``target`` that is to replace it. Errors use the user's ``name``."""

    def __init__(self, target: Path, name: Path | None = None) -> None:
        self._target = target
        self._name = name or target
        self._path = target.with_name(f".{secrets.token_hex(6)}.draft")

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """Yield the stream that fills it."""
        with self._discarded_on_failure():
            self._target.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("wb") as stream:
                yield stream

    def commit(self) -> None:
        """Wait until it is safely on disk, and then give it the target's name."""
        with self._discarded_on_failure():
            with self._path.open("rb+") as stream:
                os.fsync(stream.fileno())
            self._path.replace(self._target)

    def discard(self) -> None:
        """Remove it, unless it has been committed."""
        with suppress(OSError):
            self._path.unlink()

    @contextmanager
    def _discarded_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.discard()
            if not isinstance(error, OSError):
                raise
            raise RunStoppedError(
                f"Cannot write {self._name}: {error.strerror or error}. Nothing is left "
                "half-written; mend this and repeat the command."
            ) from None


@contextmanager
def _replacing(target: Path, name: Path) -> Iterator[BinaryIO]:
    draft = Draft(target, name)
    with draft.writing() as stream:
        yield stream
    draft.commit()


@contextmanager
def _streaming(path: Path) -> Iterator[BinaryIO]:
    descriptor = _descriptor(path)
    name = "standard output" if descriptor == _STANDARD_OUTPUT else path
    try:
        if descriptor == _STANDARD_OUTPUT and sys.stdout is not None:
            sys.stdout.flush()
        # To open /dev/stdout anew would empty a file that the shell is appending to.
        file = path if descriptor is None else os.dup(descriptor)
        with open(file, "wb") as stream:
            yield stream
    except BrokenPipeError:
        raise RunStoppedError(
            f"The program that reads {name} closed it before all was written."
        ) from None
    except OSError as error:
        raise RunStoppedError(f"Cannot write to {name}: {error.strerror or error}.") from None


def write_bytes(path: Path, content: bytes | memoryview, *, overwrite: bool | None = None) -> None:
    """Write ``content`` to ``path`` through `atomic_file`."""
    with atomic_file(path, overwrite=overwrite) as stream:
        stream.write(content)

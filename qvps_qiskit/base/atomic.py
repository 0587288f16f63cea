"""Write files so that they appear whole or not at all. Pipes and devices are written into."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import count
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
            link is then followed, and a pipe or a device is written into. Without leave to
            replace it, a file that appears meanwhile is kept too, and an error tells where ours
            is. Leave this out for a file of a run folder: that replaces the name itself, and never
            what a link points to.
    """
    if os.path.isdir(path):
        raise QvpsError(f"{path} is a folder. Give the name of a file.")
    if overwrite is None:
        return _through_draft(Draft(path))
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
    return _through_draft(Draft(target, path, replace=overwrite, nameless=True))


class Draft:
    """A hidden file beside ``target`` that is to take its name.

    Args:
        target: The file to write.
        name: What errors call it, if the user gave another name.
        replace: Whether a file that has that name by then is replaced.
        nameless: Whether to write without any name, where the file system can. Then even a kill
            leaves nothing behind. A run folder does not need that, since it clears its drafts.
    """

    def __init__(
        self,
        target: Path,
        name: Path | None = None,
        *,
        replace: bool = True,
        nameless: bool = False,
    ) -> None:
        self._target = target
        self._name = name or target
        self._replace = replace
        self._nameless = nameless
        self._path = target.with_name(f".{secrets.token_hex(6)}.draft")

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """Yield the stream that fills it."""
        with self._discarded_on_failure():
            self._target.parent.mkdir(parents=True, exist_ok=True)
            nameless = _open_nameless(self._target.parent) if self._nameless else None
            with nameless or self._path.open("wb") as stream:
                yield stream
                if nameless:
                    _give_name(nameless, self._path)

    def commit(self) -> None:
        """Wait until it is safely on disk, and then give it the target's name."""
        with self._discarded_on_failure():
            with self._path.open("rb+") as stream:
                os.fsync(stream.fileno())
            if self._replace:
                self._path.replace(self._target)
            elif not _rename_if_free(self._path, self._target):
                raise QvpsError(
                    f"Another file appeared at {self._name} while this one was written, and is "
                    f"left as it is. The new one is complete, and is called {self._set_aside()}."
                )

    def _set_aside(self) -> Path:
        """Give it the first free name of those such as ``events-2.lhe.gz``, and return that."""
        stem, ending = os.path.splitext(self._target.name)
        if ending.lower() == ".gz":
            stem, inner_ending = os.path.splitext(stem)
            ending = inner_ending + ending
        names = (self._target.with_name(f"{stem}-{number}{ending}") for number in count(2))
        return next(name for name in names if _rename_if_free(self._path, name))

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


def _open_nameless(folder: Path) -> BinaryIO | None:
    """Open a file that vanishes with this process. Return None if that cannot be, as on NFS."""
    if not hasattr(os, "O_TMPFILE"):
        return None
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "rb+")
    except OSError:
        return None


def _give_name(nameless: BinaryIO, path: Path) -> None:
    """Link a nameless file to ``path``, or else copy it there."""
    descriptor = nameless.fileno()
    nameless.flush()
    # The long wait for the disk comes first, so that a kill during it leaves nothing.
    os.fsync(descriptor)
    try:
        # Only with some src_dir_fd does Python follow the link in /proc. It is not otherwise used.
        os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
    except OSError:
        nameless.seek(0)
        with path.open("wb") as copy:
            shutil.copyfileobj(nameless, copy)


def _rename_if_free(source: Path, target: Path) -> bool:
    """Rename a file unless the new name is taken, and return whether that was done."""
    try:
        os.link(source, target)
    except FileExistsError:
        return False
    except OSError:
        # Without hard links, an empty file claims the name first.
        try:
            target.touch(exist_ok=False)
        except FileExistsError:
            return False
        try:
            source.replace(target)
        except OSError:
            target.unlink()
            raise
    source.unlink(missing_ok=True)
    return True


@contextmanager
def _through_draft(draft: Draft) -> Iterator[BinaryIO]:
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

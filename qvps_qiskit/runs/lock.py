"""One writer to a folder at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.messages import option

LOCK_FILE = ".lock"
# Nothing, or a process id and then a host and a token.
_LOCK_TEXT = re.compile(rb"(?:\d+\n\S*\s*(?:\S+\s*)?)?")


class FolderBusyError(QvpsError):
    """Another process holds a folder's lock."""


def is_lock(file: Path) -> bool:
    """Tell whether a file is empty, or names a process as a lock without flock does."""
    return file.stat().st_size < 1000 and bool(_LOCK_TEXT.fullmatch(file.read_bytes()))


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the lock of a folder, which is made if need be."""
    file = path / LOCK_FILE
    lock: BaseFileLock = FileLock(file, blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except NotImplementedError:
            # Without flock the file itself is the lock. Newer releases of filelock do this unasked.
            lock = SoftFileLock(file, blocking=False)
            lock.acquire()
    except Timeout:
        raise FolderBusyError(
            f"Another process is writing to {path}. Wait for it, or choose another "
            + option("output")
            + ". On a file system without flock, a killed one leaves its lock behind: if "
            f"none is running, delete {file}."
        ) from None
    except OSError as error:
        raise RunStoppedError(f"Cannot write to {path}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()

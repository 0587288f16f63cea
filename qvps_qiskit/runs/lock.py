"""One writer to a folder at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from qvps_qiskit.base.errors import QvpsError, RunStoppedError

LOCK_FILE = ".lock"


class FolderBusyError(QvpsError):
    """Another process holds a folder's lock."""


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the lock of a folder, which is made if need be."""
    lock: BaseFileLock = FileLock(file := path / LOCK_FILE, blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except NotImplementedError:
            # Without flock the file itself is the lock. Newer releases of filelock do this unasked.
            (lock := SoftFileLock(file, blocking=False)).acquire()
    except Timeout:
        raise FolderBusyError(
            f"Another process is writing to {path}. Wait for it, or choose another --output. "
            f"On a file system without flock, a killed one leaves its lock behind: "
            f"if none is running, delete {file}."
        ) from None
    except OSError as error:
        raise RunStoppedError(f"Cannot write to {path}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()

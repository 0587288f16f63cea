"""One writer to a folder at a time."""

import errno
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.messages import option

_LOCK_FILE = ".lock"
# Without flock, a file is the lock by being there. The other one cannot serve, since it stays.
_SOFT_LOCK_FILE = ".soft-lock"
LOCK_FILES = frozenset({_LOCK_FILE, _SOFT_LOCK_FILE})
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
# Nothing, or a process id and then a host and a token.
_LOCK_TEXT = re.compile(rb"(?:\d+\n\S*\s*(?:\S+\s*)?)?")


class FolderBusyError(QvpsError):
    """Another process holds a folder's lock."""


def is_lock(file: Path) -> bool:
    """Tell whether a file is empty, or names a process as a lock without flock does."""
    return file.stat().st_size < 1000 and bool(_LOCK_TEXT.fullmatch(file.read_bytes()))


def _try_flock(file: Path, held: ExitStack) -> bool:
    """Add a lock to those ``held``, or return False if the file system has no flock."""
    try:
        held.enter_context(FileLock(file, blocking=False))
    except NotImplementedError:
        return False
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        return False
    return True


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the lock of a folder, which is made if need be."""
    file = path / _LOCK_FILE
    with ExitStack() as held:
        try:
            path.mkdir(parents=True, exist_ok=True)
            has_flock = _try_flock(file, held)
            file = path / _SOFT_LOCK_FILE
            # Flock may work here, and not on the machine of another writer.
            if not has_flock or file.exists():
                held.enter_context(SoftFileLock(file, blocking=False))
        except Timeout:
            raise FolderBusyError(
                f"Another process is writing to {path}. Wait for it, or choose another "
                + option("output")
                + ". On a file system without flock, a killed one leaves its lock behind: if "
                f"none is running, delete {file}."
            ) from None
        except OSError as error:
            raise RunStoppedError(f"Cannot write to {path}: {error.strerror}.") from None
        yield

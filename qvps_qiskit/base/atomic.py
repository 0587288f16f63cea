"""Write files so that they appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from qvps_qiskit.base.errors import QvpsError, RunStoppedError

#: Drafts are hidden, so that tools which read every file of a folder pass over them.
DRAFT_PATTERN = ".*.draft"


@contextmanager
def atomic_file(path: Path, *, overwrite: bool = True) -> Iterator[BinaryIO]:
    """Yield a stream whose content takes the name ``path`` once it is safely on disk."""
    if path.is_dir():
        raise QvpsError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise QvpsError(f"{path} exists. Choose another name, or pass --overwrite to replace it.")
    draft = path.with_name(f".{secrets.token_hex(6)}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise RunStoppedError(
            f"Cannot write {path}: {error.strerror or error}. Nothing is left half-written; "
            "mend this and repeat the command."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_bytes(path: Path, content: bytes | memoryview, *, overwrite: bool = True) -> None:
    """Write ``content`` to ``path`` atomically."""
    with atomic_file(path, overwrite=overwrite) as stream:
        stream.write(content)

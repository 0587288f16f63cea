"""Tell our files in a run folder from the user's, so that only ours are replaced or deleted.

A user may well have a file called ``initial.qasm`` or ``jobs/job-0001.npz``. So a folder keeps a
record with the hash of each such file that we wrote. The record is written before the file, and
therefore knows all that a killed run has left behind. Drafts and the files of a device's rounds
have names that nobody else would choose, and are known by those.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from qvps_qiskit.base.atomic import DRAFT_PATTERN, write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option

RECORD_FILE = ".written.json"
JOBS = "jobs"
_ROUNDS = "rounds"
_DRAFT = re.compile(r"\.[0-9a-f]{12}\.draft")
_ROUND_FILE = re.compile(
    r"\d{5,}-(draws/\d{4,}|\d{3,}/(plans|(bits|circuits|fetched)-\d{4,}))\.npz"
)
_SAMPLE_JOB = re.compile(r"job-\d{4}\.(qpy|npz)")


def is_draft(file: Path) -> bool:
    """Return whether a file is named as `atomic_file` names one that is being written."""
    return _DRAFT.fullmatch(file.name) is not None


def remove_drafts(folder: Path) -> None:
    """Delete the half-written files that a killed run has left."""
    for place in ("", "events/", f"{JOBS}/", f"{_ROUNDS}/*/", "predictions/"):
        for file in filter(is_draft, folder.glob(place + DRAFT_PATTERN)):
            file.unlink(missing_ok=True)


def round_files(folder: Path) -> list[str]:
    """Return the names, within a run folder, of the draws, plans and bits of a device's rounds."""
    names = (f"{file.parent.name}/{file.name}" for file in folder.glob(f"{_ROUNDS}/*/*.npz"))
    return [f"{_ROUNDS}/{name}" for name in names if _ROUND_FILE.fullmatch(name)]


def remove_rounds(folder: Path) -> None:
    """Delete the `round_files`, and the folders that this leaves empty."""
    for name in round_files(folder):
        file = folder / name
        file.unlink()
        with suppress(OSError):
            file.parent.rmdir()
            file.parent.parent.rmdir()


def sample_jobs(folder: Path) -> list[str]:
    """Return the names, within a run folder, that look like those of a dry run's jobs."""
    files = folder.glob(f"{JOBS}/*")
    return [f"{JOBS}/{file.name}" for file in files if _SAMPLE_JOB.fullmatch(file.name)]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class OwnFiles:
    """The recorded files of a folder. Only the holder of the folder's lock may use this."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        #: For each name, the hashes that make it ours. While it is replaced there are two.
        self._hashes: dict[str, list[str]] = {}
        # Without a readable record, no file counts as ours.
        with suppress(OSError, ValueError, TypeError):
            self._hashes = dict(json.loads((folder / RECORD_FILE).read_bytes()))

    def adopt(self, names: Iterable[str]) -> None:
        """Count some files as ours, as they are now."""
        for name in names:
            on_disk = self._hash_on_disk(name)
            if on_disk:
                self._hashes[name] = [on_disk]
        self._save()

    def require_free(self, name: str) -> None:
        """Refuse to go on if the user has a file of this name."""
        file = self._folder / name
        if (file.exists() or file.is_symlink()) and not self._is_ours(name):
            raise QvpsError(
                f"The run needs the name {file}, but that file was not written by "
                "qvps-qiskit, or has been edited since. It is left as it is; move it, or "
                "choose another " + option("output") + "."
            )

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files by their names, or none of them if one of the user's is in the way."""
        changed = {
            name: content
            for name, content in files.items()
            if self._hash_on_disk(name) != _hash(content)
        }
        for name in changed:
            self.require_free(name)
        for name, content in changed.items():
            on_disk = self._hash_on_disk(name)
            self._hashes[name] = [on_disk] if on_disk else []
            self._hashes[name].append(_hash(content))
        if files:
            self._save()
        for name, content in changed.items():
            write_bytes(self._folder / name, content)

    def remove(self, names: Iterable[str]) -> None:
        """Delete those of some files that are ours."""
        for name in filter(self._is_ours, names):
            (self._folder / name).unlink()
            del self._hashes[name]
            self._save()

    def _hash_on_disk(self, name: str) -> str | None:
        file = self._folder / name
        return _hash(file.read_bytes()) if file.is_file() else None

    def _is_ours(self, name: str) -> bool:
        return name in self._hashes and self._hash_on_disk(name) in self._hashes[name]

    def _save(self) -> None:
        write_bytes(self._folder / RECORD_FILE, json.dumps(self._hashes, indent=1).encode() + b"\n")

"""Run folders. docs/outputs.md describes the format."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Self

import pyarrow as pa

from qvps_qiskit.backends.ledger import JobRecord, Ledger
from qvps_qiskit.base.differences import Opaque, difference
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.text import printable
from qvps_qiskit.cards import files as card_files
from qvps_qiskit.cards.building import build
from qvps_qiskit.cards.defaults import CIRCUIT_FILE
from qvps_qiskit.cards.files import digest_of, files_of, read_files
from qvps_qiskit.cards.spec import relocated
from qvps_qiskit.runs import migration, own_files
from qvps_qiskit.runs.generator import EventGenerator
from qvps_qiskit.runs.identity import CONTENT, card_identity, identity
from qvps_qiskit.runs.info import (
    DRY_RUN,
    FORMAT_VERSION,
    INFO_FILE,
    RunInfo,
    write_info,
)
from qvps_qiskit.runs.lock import LOCK_FILES, exclusive, is_lock
from qvps_qiskit.runs.own_files import JOBS, RECORD_FILE, OwnFiles
from qvps_qiskit.runs.part import DAMAGE, Part
from qvps_qiskit.sources.lhe import EVENTS_FILE
from qvps_qiskit.sources.protocol import Request, StoredRun

SOURCES = "sources"
_PART_NAME = re.compile(r"part-(\d{9})\.parquet")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of a folder, which is made if need be."""
    if path.exists() and not (path / INFO_FILE).exists():
        foreign = _foreign_file(path)
        if foreign is not None:
            raise QvpsError(
                f"{path} holds other files, such as {printable(foreign.name)}, and no "
                f"{INFO_FILE}. Choose another " + option("output") + "."
            )
    with exclusive(path):
        own_files.remove_drafts(path)
        yield


def _foreign_file(path: Path) -> Path | None:
    """Return a file that a run cannot have left before it wrote run.json, if there is one."""
    if not path.is_dir():
        raise QvpsError(
            f"{path} is a file, and not a folder. Choose another " + option("output") + "."
        )
    for name in LOCK_FILES:
        lock = path / name
        # Taking the lock would empty a file of that name, or delete it.
        if lock.is_file() and not is_lock(lock):
            return lock
    usual = {*LOCK_FILES, RECORD_FILE, JOBS, *card_files.NAMES}
    for file in path.iterdir():
        if file.name not in usual and not own_files.is_draft(file):
            return file
    return None


def own_files_of(path: Path) -> OwnFiles:
    """Return the record of our files. For a folder without one, run.json tells which they are."""
    files = OwnFiles(path)
    if (path / INFO_FILE).exists() and not (path / RECORD_FILE).exists():
        files.adopt(Folder.open(path).card_files())
    return files


class Folder:
    """A run folder. Only the holder of `locked` may write to it."""

    def __init__(self, path: Path, info: RunInfo) -> None:
        self.path = path
        self.info = info
        jobs = [JobRecord(**job) for job in info["jobs"]]
        self.ledger = Ledger(path, info["job_tag"] or "", jobs, self.save)
        self._saved = self._current_info()

    @classmethod
    def create(cls, path: Path, generator: EventGenerator, info: RunInfo) -> Self:
        """Start a folder, in place of any run there that has neither events nor jobs."""
        files = own_files_of(path)
        wanted = files_of(generator.setup, events=generator.backend.remote)
        # The run would take any file of this name for its own hard events.
        if info["lhe"] and EVENTS_FILE not in wanted:
            files.require_free(EVENTS_FILE)
        files.write(wanted)
        files.remove({EVENTS_FILE} - set(wanted))
        own_files.remove_rounds(path)
        folder = cls(path, info | {"card": relocated(info["card"], Path(), path)})
        write_info(path, folder.info)
        return folder

    @classmethod
    def open(cls, path: Path) -> Self:
        """Read and check run.json."""
        file = path / INFO_FILE
        if not file.is_file():
            raise QvpsError(f"{path} is not a run folder: it has no {INFO_FILE}.")
        try:
            info = json.loads(file.read_bytes())
            format_version = info["format_version"]
            if format_version <= FORMAT_VERSION:
                folder = cls(path, migration.migrate(info, path))
                folder._check_info()
                return folder
        except (*DAMAGE, RecursionError, QvpsError) as error:
            raise QvpsError(
                f"{file} is damaged ({type(error).__name__}: {error}). Restore it from a copy; "
                "the events in events/ are plain Parquet files and are not affected."
            ) from None
        raise QvpsError(
            f"{path} has format version {format_version}, which is newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade qvps-qiskit."
        )

    def _check_info(self) -> None:
        """Raise if run.json cannot be made into a generator, or lacks a key."""
        missing = RunInfo.__required_keys__ - set(self.info)
        if missing:
            raise KeyError(*missing)
        _ = self.generator

    @cached_property
    def generator(self) -> EventGenerator:
        """The run's generator."""
        info = self.info
        files = read_files(self.path, info["card"], info["lhe"])
        setup = build(info["card"], files, Request(seed=info["seed"]))
        return EventGenerator.restore(setup, info)

    def _current_info(self) -> RunInfo:
        return self.info | {"jobs": [asdict(job) for job in self.ledger.jobs]}

    def save(self) -> None:
        """Write run.json, with the ledger as it stands.

        That gives it today's format, which no earlier release reads. So a run that is unchanged or
        superseded is not written.
        """
        if self.info["superseded"] or self._current_info() == self._saved:
            return
        self.info["jobs"] = self._current_info()["jobs"]
        write_info(self.path, self.info)
        self._saved = self._current_info()

    @property
    def empty(self) -> bool:
        """Whether the folder has neither events nor jobs, and so nothing to lose."""
        return not self.ledger.jobs and not self.present()

    def release_if_empty(self) -> None:
        """Free the folder of a run that was refused, so that the mended command can use it."""
        if self.empty:
            files = own_files_of(self.path)
            own_files.remove_rounds(self.path)
            (self.path / INFO_FILE).unlink()
            # The circuit stays, since a card may have come to name this copy of it.
            files.remove(set(card_files.NAMES) - {CIRCUIT_FILE})

    def card_files(self) -> list[str]:
        """Return the names of the files here that the run's card is restored from."""
        names = list(files_of(self.generator.setup))
        has_events = self.info["lhe"] and (self.path / EVENTS_FILE).exists()
        return [*names, EVENTS_FILE] if has_events else names

    def present(self) -> list[int]:
        """Return the numbers of the chunks that are on disk."""
        matches = (_PART_NAME.fullmatch(file.name) for file in self.path.glob("events/part-*"))
        found = (int(match[1]) for match in matches if match)
        return sorted(index for index in found if index < self.generator.layout.chunks)

    def part(self, index: int) -> Part:
        """Return what reads a chunk."""
        return Part(self.path, self.info, index, self.generator.layout.size(index))

    def read(self, index: int, columns: Sequence[str] | None = None) -> pa.Table:
        """Return some columns of a chunk, or all."""
        return self.part(index)(columns)

    def stored_run(self) -> StoredRun:
        """Return the run as its source may look at it."""
        generator = self.generator
        chunks = range(generator.layout.chunks)
        present = set(self.present())
        sizes = [generator.layout.size(index) for index in chunks]
        readers = [self.part(index) if index in present else None for index in chunks]
        return StoredRun(generator.setup.source, sizes, readers, generator.mitigate)

    def require_same(self, generator: EventGenerator) -> None:
        """Refuse to add the events of ``generator`` if they would not belong to this run."""
        if self.info["merged"]:
            raise QvpsError(
                f"{self.path} was merged from other runs, and cannot grow by itself. "
                "Make a run with a new seed in another " + option("output") + ", and merge the two."
            )
        ours = identity(self.generator)
        # The folder's own copies of the card's files may have been edited since.
        ours[CONTENT] = Opaque(self.info["inputs_sha256"])
        found = difference(ours, identity(generator))
        if not found:
            return
        cure = "choose another " + option("output") + "."
        other_card = difference(card_identity(self.generator), card_identity(generator))
        if other_card and migration.is_older(self.info):
            cure += " If an earlier release's default gave the run that key, write it in the card."
        raise QvpsError(
            f"{self.path} holds a run with a different " + found + ". Nothing was changed; " + cure
        )

    def extend(self, generator: EventGenerator) -> None:
        """Become a longer run that begins with this one, from the moment that run.json is saved."""
        own_files_of(self.path).write(files_of(generator.setup, events=generator.backend.remote))
        self.info["state"] = "unfinished"
        self.info["inputs_sha256"] = digest_of(generator.setup)
        self.info["lhe"] = generator.setup.source.record()
        self.info["events"] = generator.events
        self.info["earlier"] = list(generator.earlier)
        self.info["step_error"] = generator.schedule.error
        self.save()
        # The next use of the property restores the generator from the new run.json.
        del self.generator

    def merged_from(self, number: int) -> "Folder":
        """Return one of the runs that went into a merged run, without its events."""
        return Folder.open(self.path / SOURCES / str(number))

    def origins(self) -> list["Folder"]:
        """Return the runs that this one was merged from, or else itself."""
        return [self.merged_from(number) for number in range(len(self.info["merged"]))] or [self]

    def origin_of(self, event: int) -> tuple["Folder", int]:
        """Return the run that made an event, and this run's number for its first event."""
        first = 0
        for number, source in enumerate(self.info["merged"]):
            if event < first + source["events"]:
                return self.merged_from(number), first
            first += source["events"]
        return self, 0


def existing_run(path: Path | None) -> Folder | None:
    """Return the run at ``path``, unless there is none or it has nothing to lose."""
    if path is None or not (path / INFO_FILE).exists():
        return None
    folder = Folder.open(path)
    # A device's run whose price was declined may be replaced, just as a dry run may.
    replaceable = folder.info["state"] == DRY_RUN or folder.generator.backend.remote
    return None if replaceable and folder.empty else folder

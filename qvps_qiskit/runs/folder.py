"""Run folders. docs/outputs.md describes the format."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Self

import pyarrow as pa

from qvps_qiskit.backends.ledger import JobRecord, Ledger
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.text import printable
from qvps_qiskit.cards.defaults import CIRCUIT_FILE, PYTHIA_FILE
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.cards.restoring import restored_card
from qvps_qiskit.cards.saved import COUPLING_FILE, ENVELOPE_FILE, EVENTS_FILE
from qvps_qiskit.runs import migration, own_files
from qvps_qiskit.runs.generator import EventGenerator
from qvps_qiskit.runs.identity import CONTENT, difference, identity
from qvps_qiskit.runs.info import (
    DRY_RUN,
    FORMAT_VERSION,
    INFO_FILE,
    RunInfo,
    with_lhe_path,
    write_info,
)
from qvps_qiskit.runs.lock import LOCK_FILES, exclusive, is_lock
from qvps_qiskit.runs.own_files import JOBS, RECORD_FILE, OwnFiles
from qvps_qiskit.runs.part import DAMAGE, Part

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
    usual = {*LOCK_FILES, RECORD_FILE, JOBS, *ResolvedCard.FILES}
    for file in path.iterdir():
        if file.name not in usual and not own_files.is_draft(file):
            return file
    return None


def own_files_of(path: Path) -> OwnFiles:
    """Return the record of our files. For a folder without one, run.json tells which they are."""
    files = OwnFiles(path)
    if (path / INFO_FILE).exists() and not (path / RECORD_FILE).exists():
        folder = Folder.open(path)
        files.adopt(folder.card_files())
        # Before version 3, a dry run wrote its jobs without a record.
        if folder.info["begun_in_version"] < 3:
            files.adopt(own_files.sample_jobs(path))
    return files


class Folder:
    """A run folder. Only the holder of `locked` may write to it."""

    def __init__(self, path: Path, info: RunInfo) -> None:
        self.path = path
        self.info = info
        jobs = [JobRecord(**job) for job in info["jobs"]]
        self.ledger = Ledger(path, info["job_tag"] or "", jobs, self.save)

    @classmethod
    def create(cls, path: Path, generator: EventGenerator, info: RunInfo) -> Self:
        """Start a folder, in place of any run there that has neither events nor jobs."""
        files = own_files_of(path)
        wanted = generator.card.files(events=generator.backend.remote)
        # The run would take any file of this name for its own hard events.
        if generator.card.lhe and EVENTS_FILE not in wanted:
            files.require_free(EVENTS_FILE)
        files.write(wanted)
        files.remove({EVENTS_FILE} - set(wanted))
        own_files.remove_rounds(path)
        if generator.card.initial_section.lhe:
            # A relative path still holds when the project is moved or mounted elsewhere.
            relative = os.path.relpath(info["card"]["initial"]["lhe"], path.resolve())
            info = with_lhe_path(info, relative)
        folder = cls(path, info)
        folder.save()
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
                folder = cls(path, migration.read_info(info))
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
        card = restored_card(
            info["card"], info["lhe"], info["begun_in_version"], self.path, info["seed"]
        )
        return EventGenerator.restore(card, info)

    def save(self) -> None:
        """Write run.json, with the ledger as it stands."""
        self.info["jobs"] = [asdict(job) for job in self.ledger.jobs]
        write_info(self.path, self.info)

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
            files.remove(set(ResolvedCard.FILES) - {CIRCUIT_FILE})

    def card_files(self) -> list[str]:
        """Return the names of the files here that the run's card is restored from."""
        card = self.generator.card
        used = {
            CIRCUIT_FILE: card.qasm is not None,
            COUPLING_FILE: bool(card.tabulated()),
            ENVELOPE_FILE: card.lhe is not None and card.lhe.envelope is not None,
            EVENTS_FILE: card.lhe is not None and card.lhe.spool is not None,
            PYTHIA_FILE: card.pythia is not None,
        }
        return [name for name in ResolvedCard.FILES if used[name]]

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

    def require_same(self, generator: EventGenerator) -> None:
        """Refuse to add the events of ``generator`` if they would not belong to this run."""
        if self.info["merged"]:
            raise QvpsError(
                f"{self.path} was merged from other runs, and cannot grow by itself. "
                "Make a run with a new seed in another " + option("output") + ", and merge the two."
            )
        ours = identity(self.generator)
        # The folder's own copies of the card's files may have been edited since.
        ours[CONTENT] = self.info["inputs_sha256"]
        found = difference(ours, identity(generator))
        if found:
            raise QvpsError(
                f"{self.path} holds a run with a different " + found + ". Nothing was changed; "
                "choose another " + option("output") + "."
            )

    def extend(self, generator: EventGenerator) -> None:
        """Become a longer run that begins with this one, from the moment that run.json is saved."""
        own_files_of(self.path).write(generator.card.files(events=generator.backend.remote))
        card = generator.card
        self.info["format_version"] = FORMAT_VERSION
        self.info["state"] = "unfinished"
        self.info["inputs_sha256"] = card.digest()
        self.info["lhe"] = card.lhe.describe() if card.lhe else None
        self.info["events"] = generator.events
        self.info["earlier"] = list(generator.earlier)
        self.info["step_error"] = generator.schedule.error
        self.save()
        # The next use of the property restores the generator from the new run.json.
        del self.generator

    def source(self, event: int) -> tuple["Folder", int]:
        """Return the run that made an event, and this run's number for its first event."""
        first = 0
        for number, source in enumerate(self.info["merged"]):
            if event < first + source["events"]:
                folder = Folder.open(self.path / SOURCES / str(number))
                return folder, first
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

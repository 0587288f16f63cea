"""Run folders. docs/outputs.md describes the format."""

import json
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.ledger import JobRecord, Ledger
from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.text import printable
from qvps_qiskit.cards.resolved import EVENTS_FILE, FRAME_FILE, ResolvedCard
from qvps_qiskit.cards.saved import CIRCUIT_FILE, COUPLING_FILE
from qvps_qiskit.runs import migration, own_files
from qvps_qiskit.runs.generator import EventGenerator
from qvps_qiskit.runs.identity import CONTENT, difference, identity
from qvps_qiskit.runs.lock import LOCK_FILE, exclusive, is_lock
from qvps_qiskit.runs.own_files import JOBS, RECORD_FILE, OwnFiles
from qvps_qiskit.runs.part import DAMAGE, Part

FORMAT_VERSION = 3
INFO_FILE = "run.json"
SOURCES = "sources"
DRY_RUN = "dry run"
_PACKAGES = ("qvps-qiskit", "numpy", "scipy", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")


def versions() -> dict[str, str]:
    """Return the versions of the packages that decide the events."""
    return {name: version(name) for name in _PACKAGES}


def describe(generator: EventGenerator, *, connect: bool = True) -> dict[str, Any]:
    """Return run.json. A device is looked at first, so that a bad one leaves no folder."""
    card, backend = generator.card, generator.backend
    pins = dict.fromkeys(("device", "account", "instance"))
    pins |= backend.connect(branches=not generator.schedule.folded) if connect else {}
    return {
        "format_version": FORMAT_VERSION,
        "begun_in_version": FORMAT_VERSION,
        "state": "unfinished",
        "card": card.sections,
        "inputs_sha256": card.digest(),
        "lhe": card.lhe and card.lhe.describe(),
        **{key: getattr(generator, key) for key in ("seed", "events", "shots_per_plan", "chunk")},
        "earlier": list(generator.earlier),
        "merged": [],
        "schedule": generator.schedule.name,
        "steps": generator.schedule.steps,
        "fold": generator.schedule.folded,
        "step_error": generator.schedule.error,
        "backend": backend.profile.backend,
        "profile": backend.profile.model_dump(),
        "backend_fingerprint": backend.fingerprint,
        **pins,
        "ran_on": backend.ran_on.format(device=pins["device"] or backend.profile.backend),
        "versions": versions(),
        "tally": {},
        # Unlike the seed, this differs between any two folders, so their jobs are never mixed up.
        "job_tag": f"qvps-{secrets.token_hex(6)}" if backend.remote else None,
        "jobs": [],
    }


def write_info(path: Path, info: dict[str, Any]) -> None:
    """Write the run.json of the folder at ``path``."""
    write_bytes(path / INFO_FILE, json.dumps(info, indent=1).encode() + b"\n")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of a folder, which is made if need be."""
    if path.exists() and not (path / INFO_FILE).exists() and (other := _other_file(path)):
        raise QvpsError(
            f"{path} holds other files, such as {printable(other.name)}, and no "
            f"{INFO_FILE}. Choose another " + option("output") + "."
        )
    with exclusive(path):
        own_files.remove_drafts(path)
        yield


def _other_file(path: Path) -> Path | None:
    """Return a file that a run cannot have left before it wrote run.json, if there is one."""
    if not path.is_dir():
        raise QvpsError(
            f"{path} is a file, and not a folder. Choose another " + option("output") + "."
        )
    lock = path / LOCK_FILE
    # Taking the lock would empty a file of that name.
    if lock.is_file() and not is_lock(lock):
        return lock
    usual = {LOCK_FILE, RECORD_FILE, JOBS, *ResolvedCard.FILES}
    others = (file for file in path.iterdir() if file.name not in usual)
    return next((file for file in others if not own_files.is_draft(file)), None)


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

    def __init__(self, path: Path, info: dict[str, Any], given: Any = None) -> None:
        self.path, self.info, self._given = path, info, given
        jobs = [JobRecord(**job) for job in info["jobs"]]
        self.ledger = Ledger(path, info["job_tag"], jobs, self.save)

    @classmethod
    def create(cls, path: Path, generator: EventGenerator, info: dict[str, Any]) -> Self:
        """Start a folder, in place of any run there that has neither events nor jobs."""
        files = own_files_of(path)
        wanted = generator.card.files(events=generator.backend.remote)
        # The run would take any file of this name for its own hard events.
        if generator.card.lhe and EVENTS_FILE not in wanted:
            files.require_free(EVENTS_FILE)
        files.write(wanted)
        files.remove({EVENTS_FILE} - set(wanted))
        own_files.remove_rounds(path)
        if generator.card.lhe:
            # A relative path still holds when the project is moved or mounted elsewhere.
            initial = info["card"]["initial"]
            initial = initial | {"lhe": os.path.relpath(initial["lhe"], path.resolve())}
            info = info | {"card": info["card"] | {"initial": initial}}
        folder = cls(path, info)
        folder.save()
        return folder

    @classmethod
    def open(cls, path: Path, given: Any = None) -> Self:
        """Read and check a folder's run.json. ``given`` is the run's backend object, if any."""
        file = path / INFO_FILE
        if not file.is_file():
            raise QvpsError(f"{path} is not a run folder: it has no {INFO_FILE}.")
        try:
            info = json.loads(file.read_bytes())
            if (found := info["format_version"]) <= FORMAT_VERSION:
                folder = cls(path, migration.read_info(info), given)
                if missing := set(describe(folder.generator, connect=False)) - set(folder.info):
                    raise KeyError(*missing)
                return folder
        except (*DAMAGE, RecursionError, QvpsError) as error:
            raise QvpsError(
                f"{file} is damaged ({type(error).__name__}: {error}). Restore it from a copy; "
                "the events in events/ are plain Parquet files and are not affected."
            ) from None
        raise QvpsError(
            f"{path} has format version {found}, which is newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade qvps-qiskit."
        )

    @cached_property
    def generator(self) -> EventGenerator:
        """The run's generator."""
        generator = EventGenerator.restore(
            ResolvedCard.restore(self.info, self.path), self.info, self._given
        )
        self.attach(generator.backend)
        return generator

    def attach(self, backend: Backend) -> None:
        """Have a backend keep its jobs here, and stay on the run's device."""
        backend.take_up(self.ledger, self.info)

    def save(self) -> None:
        """Write run.json, with the ledger as it stands."""
        self.info["jobs"] = [asdict(job) for job in self.ledger.jobs]
        write_info(self.path, self.info)

    @property
    def empty(self) -> bool:
        """Whether the folder has neither events nor jobs, and so nothing to lose."""
        return not self.ledger.jobs and not self.present()

    def give_up_if_empty(self) -> None:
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
            FRAME_FILE: card.lhe is not None and card.lhe.frame is not None,
            EVENTS_FILE: card.lhe is not None and card.lhe.spool is not None,
        }
        return [name for name in ResolvedCard.FILES if used[name]]

    def present(self) -> list[int]:
        """Return the chunks that are on disk."""
        names = (file.stem[5:] for file in self.path.glob("events/part-*.parquet"))
        found = (int(name) for name in names if len(name) == 9 and name.isdecimal())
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
        ours, theirs = identity(self.generator), identity(generator)
        # The folder's own copies of the card's files may have been edited since.
        ours[CONTENT] = self.info["inputs_sha256"]
        if found := difference(ours, theirs):
            raise QvpsError(
                f"{self.path} holds a run with a different " + found + ". Nothing was changed; "
                "choose another " + option("output") + "."
            )

    def extend(self, generator: EventGenerator) -> None:
        """Take up a longer run that begins with this one. Only run.json makes it count."""
        own_files_of(self.path).write(generator.card.files(events=generator.backend.remote))
        longer = describe(generator, connect=False)
        changed = ("format_version", "state", "inputs_sha256", "lhe", "events", "earlier")
        self.info |= {key: longer[key] for key in (*changed, "step_error")}
        self.save()
        del self.generator

    def source(self, event: int) -> tuple[EventGenerator, int]:
        """Return the generator that made an event, and the number here of its own first one."""
        first = 0
        for number, source in enumerate(self.info["merged"]):
            if event < first + source["events"]:
                return Folder.open(self.path / SOURCES / str(number), self._given).generator, first
            first += source["events"]
        return self.generator, 0


def begun(path: Path | None) -> Folder | None:
    """Return the run at ``path``, unless there is none or it has nothing to lose."""
    if path is None or not (path / INFO_FILE).exists():
        return None
    folder = Folder.open(path)
    unspent = folder.info["state"] == DRY_RUN or folder.generator.backend.remote
    return None if unspent and folder.empty else folder

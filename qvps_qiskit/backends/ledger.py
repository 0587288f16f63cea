"""The record on disk of every job that was meant, sent or received."""

import io
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qvps_qiskit.backends.protocol import NamedArrays
from qvps_qiskit.base.atomic import write_bytes


def write_arrays(folder: Path, name: str, arrays: NamedArrays) -> None:
    """Keep arrays under ``rounds/`` of a run folder."""
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)  # type: ignore[arg-type]
    write_bytes(folder / "rounds" / name, stream.getbuffer())


@dataclass
class JobRecord:
    """One try at one job.

    Attributes:
        tag: Unique to this try, so that the job can be found even if its id was never recorded.
        round: The folder of its round.
        index: Its number in that round.
        circuits: How many it holds.
        seconds: Its QPU time: as charged where the provider has said so, else as estimated. If
            the bill cannot be read, it is the cap.
        sent: When it was sent, in seconds since 1970.
        state: ``intended`` until the provider has answered; then queued, running, done, failed or
            cancelled; or lost, if the provider no longer has it or its results.
        id: The provider's id.
        reason: Why it failed or was cancelled.
        duplicates: The copies that a retried request made: their ids, and what they were charged.
        estimate: Its QPU time by our rule of thumb alone.
        cap: The QPU time after which the provider stops it.
        pending: The ids, its own or its copies', whose bills are not final yet.
        used_rows: How many rows of each sweep count, if any sweep was cut or filled up.
        resource_units: What IBM has billed for it and its copies, if it has said so.
        charge_unknown: Whether the provider was asked, and gave no bill that can be read.
        capped: Whether it was stopped at its cap.
    """

    tag: str
    round: str
    index: int
    circuits: int
    seconds: float
    sent: float
    state: str = "intended"
    id: str | None = None
    reason: str = ""
    duplicates: dict[str, float] = field(default_factory=dict)
    estimate: float = 0.0
    cap: int | None = None
    pending: list[str] = field(default_factory=list)
    used_rows: list[int] = field(default_factory=list)
    resource_units: float | None = None
    charge_unknown: bool = False
    capped: bool = False

    @property
    def in_flight(self) -> bool:
        """Whether the job may still run."""
        return self.state in ("intended", "queued", "running", "lost")

    @property
    def ended_badly(self) -> bool:
        """Whether the job has ended without results."""
        return self.state in ("failed", "cancelled")


@dataclass
class Ledger:
    """A run's jobs. ``save`` puts them on disk, and ``name`` makes its tags unlike any other's."""

    folder: Path
    name: str
    jobs: list[JobRecord]
    save: Callable[[], None]

    @property
    def seconds(self) -> float:
        """The QPU time that is spent or promised."""
        return sum(job.seconds + sum(job.duplicates.values()) for job in self.jobs)

    @property
    def resource_units(self) -> float | None:
        """What IBM has billed so far, or None if it has not said so for any job."""
        billed = [job.resource_units for job in self.jobs if job.resource_units is not None]
        return sum(billed) if billed else None

    @property
    def has_pending_bills(self) -> bool:
        """Whether the bill of any job that has ended is not final yet."""
        return any(job.pending for job in self.jobs)

    def write(self, name: str, arrays: NamedArrays) -> None:
        """Keep arrays under ``rounds/``."""
        write_arrays(self.folder, name, arrays)

    def remove(self, name: str) -> None:
        """Delete kept arrays, if they are there."""
        (self.folder / "rounds" / name).unlink(missing_ok=True)

    def read(self, name: str) -> NamedArrays | None:
        """Return kept arrays; None if they are missing or damaged, and so must be made again."""
        try:
            with np.load(io.BytesIO((self.folder / "rounds" / name).read_bytes())) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            return None

"""All that a backend is told when the executor of a chunk is made."""

from collections.abc import Callable
from dataclasses import dataclass, field

from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.protocol import Round, Usage


class UnsentJobsError(Exception):
    """A job is due, and the caller has not allowed any to be sent."""


def _ignore(news: str) -> None:
    """Report nothing."""


@dataclass(frozen=True)
class JobControl:
    """Where a run keeps its jobs, and what may be done about them.

    Attributes:
        ledger: The run's jobs.
        wait: Whether to wait for results. If not, a round raises `NotReadyError`.
        may_send: Whether jobs may be sent. If not, one that is due raises `UnsentJobsError`.
        read_only: Whether the rounds are only replayed, so that nothing is written or asked for.
        report: Shows a line of news about the jobs.
    """

    ledger: Ledger
    wait: bool = True
    may_send: bool = True
    read_only: bool = False
    report: Callable[[str], None] = _ignore


@dataclass(frozen=True)
class Assignment:
    """The work of one executor.

    Attributes:
        chunk: The number of its chunk.
        usage: How the plans use a device.
        jobs: What a `Backend.remote` needs.
        log: If it is given, a device adds each round to it as that is sent.
    """

    chunk: int = 0
    usage: Usage = field(default_factory=Usage)
    jobs: JobControl | None = None
    log: list[Round] | None = None

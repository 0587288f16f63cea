"""Jobs that only this process knows of: those of a Qiskit backend object or a sampler."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from qiskit.providers import BackendV2

from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.devices.jobs.packing import Pub
from qvps_qiskit.devices.jobs.service import Bill, JobState


class LocalJob(Protocol):
    """A job that has been started."""

    def state(self) -> tuple[JobState, str]:
        """Wait for the job's end. Return its state, and the reason if it ended badly."""

    def result(self) -> list[BoolArray]:
        """Return ``[plan, shot, bit]`` for each circuit or sweep."""

    def cancel(self) -> None:
        """Cancel the job unless it has ended."""


class JobStarter(Protocol):
    """Starts jobs on the user's object."""

    @property
    def device(self) -> BackendV2:
        """What the circuits are compiled for."""

    def start(self, pubs: Sequence[Pub], shots: int, rng: np.random.Generator) -> LocalJob:
        """Start a job, whose seeds come from ``rng``."""


class LocalService:
    """A `Service` whose jobs cost nothing, and have their tags for ids."""

    def __init__(self, starter: JobStarter) -> None:
        self._starter = starter
        self._jobs: dict[str, LocalJob] = {}

    @property
    def device(self) -> BackendV2:
        return self._starter.device

    def submit(self, pubs: Sequence[Pub], shots: int, record: JobRecord, seed: int) -> str:
        self._jobs[record.tag] = self._starter.start(pubs, shots, np.random.default_rng(seed))
        return record.tag

    def rest(self) -> None:
        pass

    def find(self, tag: str) -> list[str]:
        return [tag] if tag in self._jobs else []

    def state(self, job: str) -> tuple[JobState, str]:
        if job not in self._jobs:
            return "failed", "it belonged to an earlier process"
        return self._jobs[job].state()

    def result(self, job: str) -> list[BoolArray]:
        return self._jobs.pop(job).result()

    def bill(self, job: str) -> Bill | None:
        return Bill()

    def cancel(self, job: str) -> None:
        if job in self._jobs:
            self._jobs[job].cancel()

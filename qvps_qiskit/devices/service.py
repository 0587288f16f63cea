"""What the job keeper needs from a provider, and the provider that any Qiskit backend is."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus

from qvps_qiskit.backends.aer import SEED_STRIDE, fresh_seed
from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.base.arrays import BoolArray, FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.devices.jobs import Pub

#: A job has expired if its batch ended before its turn, and is capped if its time ran out.
JobState = Literal["queued", "running", "done", "failed", "cancelled", "lost", "expired", "capped"]


class RefusedError(QvpsError):
    """The provider will not take a job, however often it is sent."""


class Service(Protocol):
    """Runs jobs on one device."""

    @property
    def device(self) -> BackendV2:
        """The device."""

    def submit(self, pubs: Sequence[Pub], shots: int, record: JobRecord, seed: int) -> str:
        """Send a job with the tag and the cap of its record, and return its id."""

    def rest(self) -> None:
        """Note that nothing more will be sent for now."""

    def find(self, tag: str) -> list[str]:
        """Return the ids of all jobs with this tag, oldest first."""

    def state(self, job: str) -> tuple[JobState, str]:
        """Return a job's state, and the provider's reason if it ended badly."""

    def result(self, job: str) -> list[BoolArray]:
        """Return ``[plan, shot, bit]`` for each circuit or sweep of a job that is done."""

    def seconds(self, job: str) -> float | None:
        """Return the QPU time charged for a job: None while it is pending, NaN if unknown."""

    def cancel(self, job: str) -> None:
        """Cancel a job unless it has ended."""


class BackendService:
    """Jobs through ``backend.run``. They cannot be found again from another process."""

    def __init__(self, device: BackendV2 | None) -> None:
        self._device = device
        self._jobs: dict[str, list[tuple[Any, int]]] = {}

    @property
    def device(self) -> BackendV2:
        if self._device is None:
            raise QvpsError("This run uses a Qiskit backend object. Pass it again, from Python.")
        return self._device

    def submit(self, pubs: Sequence[Pub], shots: int, record: JobRecord, seed: int) -> str:
        circuits = [bound for circuit, sweep in pubs for bound in _each(circuit, sweep)]
        tag = record.tag
        rng, seeded = np.random.default_rng(seed), hasattr(self.device.options, "seed_simulator")
        size = 1 if seeded and shots > SEED_STRIDE else self.device.max_circuits or len(circuits)
        self._jobs[tag] = []
        for start in range(0, len(circuits), size):
            some = list(circuits[start : start + size])
            options = {"seed_simulator": fresh_seed(rng)} if seeded else {}
            job = self.device.run(some, shots=shots, memory=True, **options)
            self._jobs[tag].append((job, len(some)))
        return tag

    def rest(self) -> None:
        pass

    def find(self, tag: str) -> list[str]:
        return [tag] if tag in self._jobs else []

    def state(self, job: str) -> tuple[JobState, str]:
        if job not in self._jobs:
            return "failed", "it belonged to an earlier process"
        for part, _ in self._jobs[job]:
            if part.status() == JobStatus.CANCELLED:
                return "cancelled", "it was cancelled"
            try:
                result = part.result()
            except Exception as error:
                return "failed", str(error)
            if not result.success:
                return "failed", str(result.status)
        return "done", ""

    def result(self, job: str) -> list[BoolArray]:
        memories = (p.result().get_memory(i) for p, size in self._jobs[job] for i in range(size))
        return [np.array([[list(w.replace(" ", "")[::-1]) for w in m]]) == "1" for m in memories]

    def seconds(self, job: str) -> float | None:
        return math.nan

    def cancel(self, job: str) -> None:
        for part, _ in self._jobs.get(job, ()):
            part.cancel()


def _each(circuit: QuantumCircuit, sweep: FloatArray | None) -> list[QuantumCircuit]:
    return [circuit] if sweep is None else [circuit.assign_parameters(row) for row in sweep]

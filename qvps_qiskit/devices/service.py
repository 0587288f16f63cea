"""What a round needs from a provider, and the provider that any Qiskit backend is."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import SamplerPubResult
from qiskit.providers import BackendV2, JobStatus, JobV1
from qiskit.result import Result

from qvps_qiskit.backends.aer import SEED_STRIDE, bits_of_strings, fresh_seed
from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.devices.jobs import Pub

#: A job has expired if its batch ended before its turn, and is capped if its time ran out.
JobState = Literal[
    "queued", "running", "done", "failed", "cancelled", "lost", "expired", "capped", "too large"
]
#: The states that a job's record keeps as "failed".
FAILURES = ("failed", "expired", "capped", "too large")


class RefusedError(QvpsError):
    """The provider will not take a job, however often it is sent."""


class Charge(NamedTuple):
    """What a job has cost, in two units without a fixed rate. None could not be read."""

    seconds: float | None = None
    resource_units: float | None = None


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

    def result(self, job: str) -> list[BoolArray] | None:
        """Return ``[plan, shot, bit]`` for each circuit or sweep of a job that is done.

        None means that the provider does not have the results.
        """

    def charge(self, job: str) -> Charge | None:
        """Return the final charge for a job, or None while it is pending."""

    def cancel(self, job: str) -> None:
        """Cancel a job unless it has ended."""


def bits_of_pub(result: SamplerPubResult) -> BoolArray:
    """Return ``[plan, shot, bit]`` for what a sampler has read of one circuit or sweep."""
    registers = [
        result.data[name].to_bool_array("little") for name in ("e", "flavor") if name in result.data
    ]
    bits = np.concatenate(registers, axis=-1)
    return bits.reshape(-1, *bits.shape[-2:])


class _Call(NamedTuple):
    """One call of ``backend.run``. A job of ours can take several.

    Attributes:
        job: The backend's job.
        widths: The number of bits of each circuit.
        rng: Puts shots in a random order, where the backend has not.
    """

    job: JobV1
    widths: list[int]
    rng: np.random.Generator


class BackendService:
    """Jobs through ``backend.run``. They cannot be found again from another process."""

    def __init__(self, device: BackendV2 | None) -> None:
        self._device = device
        self._jobs: dict[str, list[_Call]] = {}

    @property
    def device(self) -> BackendV2:
        if self._device is None:
            raise QvpsError("This run uses a Qiskit backend object. Pass it again, from Python.")
        return self._device

    def submit(self, pubs: Sequence[Pub], shots: int, record: JobRecord, seed: int) -> str:
        circuits = [circuit for pub in pubs for circuit in _bound_circuits(pub)]
        rng = np.random.default_rng(seed)
        seeded = hasattr(self.device.options, "seed_simulator")
        per_call = self.device.max_circuits or len(circuits)
        if seeded and shots > SEED_STRIDE:
            per_call = 1
        calls: list[_Call] = []
        self._jobs[record.tag] = calls
        for start in range(0, len(circuits), per_call):
            some = circuits[start : start + per_call]
            options = {"seed_simulator": fresh_seed(rng)} if seeded else {}
            if hasattr(self.device.options, "memory"):
                options["memory"] = True
            job = self.device.run(some, shots=shots, **options)
            calls.append(_Call(job, [circuit.num_clbits for circuit in some], rng))
        return record.tag

    def rest(self) -> None:
        pass

    def find(self, tag: str) -> list[str]:
        return [tag] if tag in self._jobs else []

    def state(self, job: str) -> tuple[JobState, str]:
        if job not in self._jobs:
            return "failed", "it belonged to an earlier process"
        for call in self._jobs[job]:
            if call.job.status() == JobStatus.CANCELLED:
                return "cancelled", "it was cancelled"
            try:
                result = call.job.result()
            except Exception as error:
                return "failed", str(error)
            if not result.success:
                return "failed", str(result.status)
        return "done", ""

    def result(self, job: str) -> list[BoolArray]:
        results = []
        for call in self._jobs[job]:
            result = call.job.result()
            for index, width in enumerate(call.widths):
                # Some backends leave out leading zeros.
                shots = [shot.replace(" ", "").zfill(width) for shot in _shots(result, index)]
                bits = bits_of_strings(shots)
                grouped = getattr(self.device.options, "shot_branching_enable", False)
                if grouped or not result.data(index).get("memory"):
                    bits = call.rng.permutation(bits)
                results.append(bits[None])
        return results

    def charge(self, job: str) -> Charge | None:
        return Charge()

    def cancel(self, job: str) -> None:
        for call in self._jobs.get(job, ()):
            call.job.cancel()


def _shots(result: Result, index: int) -> list[str]:
    """Return what each shot of a circuit has read. From counts, equal shots come together."""
    data = result.data(index)
    if data.get("memory"):
        return list(result.get_memory(index))
    if not data.get("counts"):
        raise QvpsError("The backend returned neither the shots of a circuit nor their counts.")
    return [shot for shot, count in result.get_counts(index).items() for _ in range(count)]


def _bound_circuits(pub: Pub) -> list[QuantumCircuit]:
    if pub.sweep is None:
        return [pub.circuit]
    return [pub.circuit.assign_parameters(row) for row in pub.sweep]

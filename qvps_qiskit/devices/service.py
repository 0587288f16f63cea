"""What a round needs from a provider, and the provider that any Qiskit backend is."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple, Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import SamplerPubResult
from qiskit.providers import BackendV2, JobStatus, JobV1

from qvps_qiskit.backends.aer import SEED_STRIDE, bits_of_strings, equal_rows, fresh_seed
from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.backends.results import shot_strings
from qvps_qiskit.base.arrays import BoolArray, ceil_div
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.devices.jobs import Pub

#: A job has expired if its batch ended before its turn, and is capped if its time ran out.
JobState = Literal[
    "queued", "running", "done", "failed", "cancelled", "lost", "expired", "capped", "too large"
]
#: The states that a job's record keeps as "failed".
FAILURES = ("failed", "expired", "capped", "too large")
# Backends limit the shots of a circuit, so one stands for at most so many rows.
_MOST_REPEATS = 1000


class RefusedError(QvpsError):
    """The provider will not take a job, however often it is sent."""


class Bill(NamedTuple):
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

    def bill(self, job: str) -> Bill | None:
        """Return the final bill for a job, or None while it is pending."""

    def cancel(self, job: str) -> None:
        """Cancel a job unless it has ended."""


def bits_of_pub(result: SamplerPubResult) -> BoolArray:
    """Return ``[plan, shot, bit]`` for what a sampler has read of one circuit or sweep."""
    registers = [
        result.data[name].to_bool_array("little") for name in ("e", "flavor") if name in result.data
    ]
    bits = np.concatenate(registers, axis=-1)
    return bits.reshape(-1, *bits.shape[-2:])


class _Bound(NamedTuple):
    """A circuit, and the numbers within its job of the ``rows`` that it stands for."""

    circuit: QuantumCircuit
    rows: list[int]


class _BackendCall(NamedTuple):
    """One call of ``backend.run``. A job of ours can take several.

    Attributes:
        job: The backend's job.
        circuits: What it runs.
        rng: Puts shots in a random order, where the backend has not.
    """

    job: JobV1
    circuits: list[_Bound]
    rng: np.random.Generator


class BackendService:
    """Jobs through ``backend.run``. They cannot be found again from another process."""

    def __init__(self, device: BackendV2 | None) -> None:
        self._device = device
        self._jobs: dict[str, list[_BackendCall]] = {}

    @property
    def device(self) -> BackendV2:
        if self._device is None:
            raise QvpsError("This run uses a Qiskit backend object. Pass it again, from Python.")
        return self._device

    def submit(self, pubs: Sequence[Pub], shots: int, record: JobRecord, seed: int) -> str:
        rng = np.random.default_rng(seed)
        seeded = hasattr(self.device.options, "seed_simulator")
        calls: list[_BackendCall] = []
        self._jobs[record.tag] = calls
        for repeats, alike in groupby(_bound_circuits(pubs), key=lambda bound: len(bound.rows)):
            circuits = list(alike)
            per_call = self.device.max_circuits or len(circuits)
            if seeded and shots * repeats > SEED_STRIDE:
                per_call = 1
            for start in range(0, len(circuits), per_call):
                some = circuits[start : start + per_call]
                options = {"seed_simulator": fresh_seed(rng)} if seeded else {}
                if hasattr(self.device.options, "memory"):
                    options["memory"] = True
                sent = [bound.circuit for bound in some]
                job = self.device.run(sent, shots=shots * repeats, **options)
                calls.append(_BackendCall(job, some, rng))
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
        by_row: dict[int, BoolArray] = {}
        for call in self._jobs[job]:
            result = call.job.result()
            for index, (circuit, rows) in enumerate(call.circuits):
                # Some backends leave out leading zeros.
                shots = [shot.replace(" ", "") for shot in shot_strings(result, index)]
                bits = bits_of_strings([shot.zfill(circuit.num_clbits) for shot in shots])
                grouped = getattr(self.device.options, "shot_branching_enable", False)
                if grouped or not result.data(index).get("memory"):
                    bits = call.rng.permutation(bits)
                by_row.update(zip(rows, np.array_split(bits, len(rows)), strict=True))
        return [by_row[row][None] for row in sorted(by_row)]

    def bill(self, job: str) -> Bill | None:
        return Bill()

    def cancel(self, job: str) -> None:
        for call in self._jobs.get(job, ()):
            call.job.cancel()


def _bound_circuits(pubs: Sequence[Pub]) -> Iterator[_Bound]:
    """Yield a job's circuits without parameters. Calibration rows that are equal share one."""
    first = 0
    for circuit, sweep in pubs:
        if sweep is None:
            yield _Bound(circuit, [first])
        else:
            for rows in equal_rows(sweep) or np.arange(len(sweep))[:, None]:
                for some in np.array_split(rows, ceil_div(len(rows), _MOST_REPEATS)):
                    yield _Bound(circuit.assign_parameters(sweep[some[0]]), (first + some).tolist())
        first += 1 if sweep is None else len(sweep)

"""What a round needs from a provider."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
from qiskit.primitives import SamplerPubResult
from qiskit.providers import BackendV2

from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.devices.jobs.packing import Pub

#: A job has expired if its batch ended before its turn, and is capped if its time ran out.
JobState = Literal[
    "queued", "running", "done", "failed", "cancelled", "lost", "expired", "capped", "too large"
]
#: The states that a job's record keeps as "failed".
FAILURES = ("failed", "expired", "capped", "too large")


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

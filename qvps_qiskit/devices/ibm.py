"""IBM Quantum through the Runtime client. No credential leaves this module."""

import logging
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, Sampler
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError, RuntimeInvalidStateError

from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.devices.service import JobState

_STATES: dict[str, JobState] = {
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
# A batch has a limited life, so a long round is spread over several.
_JOBS_PER_BATCH = 20
_ACCESS_TOKEN = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]*")
_ACCOUNT_HELP = (
    "Save an account with QiskitRuntimeService.save_account, or set QISKIT_IBM_TOKEN and "
    "QISKIT_IBM_INSTANCE."
)


class IbmService:
    """Connects when it is first needed."""

    def __init__(self, profile: Profile, device: BackendV2 | None = None) -> None:
        self._profile, self._given = profile, device
        self._jobs: dict[str, Any] = {}
        self._batch: Batch | None = None
        self._batch_jobs = 0
        self._secrets = {os.environ.get("QISKIT_IBM_TOKEN")}
        with suppress(Exception):
            self._secrets |= {
                a.get("token") for a in QiskitRuntimeService.saved_accounts().values()
            }
        if device is not None:
            self._secrets.add(device.service.active_account().get("token"))

    def _scrub(self, text: object) -> str:
        clean = _ACCESS_TOKEN.sub("[hidden]", str(text))
        for secret in filter(None, self._secrets):
            clean = clean.replace(secret, "[hidden]")
        return clean

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Turn the client's errors into ours, and scrub them, its warnings and its logs.

        A server can echo what it was sent, and the client repeats what servers say.
        """
        make_record = logging.getLogRecordFactory()

        def scrubbed(*args: Any, **kwargs: Any) -> logging.LogRecord:
            record = make_record(*args, **kwargs)
            record.msg, record.args, record.exc_info = self._scrub(record.getMessage()), (), None
            return record

        logging.setLogRecordFactory(scrubbed)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                yield
        except QvpsError:
            raise
        except Exception as error:
            raise self._explain(error) from None
        finally:
            logging.setLogRecordFactory(make_record)
        for warning in caught:
            if issubclass(warning.category, UserWarning):
                warn(self._scrub(warning.message))

    def _explain(self, error: Exception) -> QvpsError:
        said = self._scrub(getattr(error, "message", error))[:600].rstrip(".")
        if isinstance(error, AccountNotFoundError):
            return QvpsError(f"No IBM Quantum account was found. {_ACCOUNT_HELP}")
        if isinstance(error, InvalidAccountError | IBMNotAuthorizedError):
            return QvpsError(
                f"IBM rejected the account's token, or could not be reached to check it: {said}. "
                + _ACCOUNT_HELP
            )
        if isinstance(error, QiskitBackendNotFoundError):
            wanted = self._profile.device or "with dynamic circuits"
            return QvpsError(
                f"The account reaches no device {wanted}. Check the device's name, and that the "
                "token and the instance are valid."
            )
        return RunStoppedError(
            f"Talking to IBM failed: {said}. Jobs that were sent are safe; the same command "
            "picks them up."
        )

    @cached_property
    def _service(self) -> QiskitRuntimeService:
        if self._given is not None:
            return self._given.service
        return QiskitRuntimeService(name=self._profile.account, instance=self._profile.instance)

    @cached_property
    def device(self) -> BackendV2:
        """The named device, or else the least busy one with dynamic circuits."""
        with self._talking():
            device, name = self._given, self._profile.device
            if device is None and name:
                device = self._service.backend(name if "_" in name else f"ibm_{name}")
            elif device is None:
                device = self._service.least_busy(operational=True, dynamic_circuits=True)
            device.target  # noqa: B018 (the first use downloads the calibration)
            return device

    def _job(self, job: str) -> Any:
        if job not in self._jobs:
            self._jobs[job] = self._service.job(job)
        return self._jobs[job]

    def submit(self, circuits: Sequence[QuantumCircuit], shots: int, tag: str, seed: int) -> str:
        device = self.device
        if self._batch_jobs == _JOBS_PER_BATCH:
            self.rest()
        with self._talking():
            # The client only warns of this, and queues a job that may wait for weeks.
            if self._service.usage().get("usage_limit_reached"):
                raise RunStoppedError(
                    "The IBM instance has used up its QPU time. Nothing is lost; repeat the "
                    "command when it has more."
                )
            if self._batch is None and self._profile.mode == "batch":
                self._batch = Batch(backend=device)
            sampler = Sampler(mode=self._batch or device)
            sampler.options.environment.job_tags = ["qvps", tag]
            job = sampler.run(circuits, shots=shots)
        self._batch_jobs += 1
        self._jobs[job.job_id()] = job
        return str(job.job_id())

    def rest(self) -> None:
        batch, self._batch, self._batch_jobs = self._batch, None, 0
        if batch is not None:
            # A batch that cannot be closed runs out by itself, at no cost.
            with suppress(QvpsError), self._talking():
                batch.close()

    def find(self, tag: str) -> list[str]:
        _ = self.device  # Selects the instance that the jobs live in.
        with self._talking():
            jobs = self._service.jobs(job_tags=[tag], limit=None, descending=False)
        return [job.job_id() for job in jobs if tag in (job.tags or ())]

    def state(self, job: str) -> tuple[JobState, str]:
        with self._talking():
            handle = self._job(job)
            state = _STATES.get(handle.status(), "queued")
            # The client has no public way to the reason for a cancellation.
            reason = (
                getattr(handle, "_reason", None) or handle.error_message()
                if state in ("failed", "cancelled")
                else ""
            )
        return state, " ".join(self._scrub(reason or "no reason was given").split())[:600]

    def result(self, job: str) -> list[BoolArray]:
        with self._talking():
            results = self._job(job).result()
        return [
            np.hstack(
                [pub.data[n].to_bool_array("little") for n in ("e", "flavor") if n in pub.data]
            )
            for pub in results
        ]

    def seconds(self, job: str) -> float | None:
        with suppress(QvpsError), self._talking():
            return float(self._job(job).usage()) or None
        return None

    def cancel(self, job: str) -> None:
        with self._talking(), suppress(RuntimeInvalidStateError):
            self._job(job).cancel()

"""IBM Quantum through the Runtime client. No credential leaves this module."""

import logging
import math
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, Sampler
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.exceptions import (
    IBMInputValueError,
    IBMNotAuthorizedError,
    RuntimeInvalidStateError,
    RuntimeJobNotFound,
)

from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.devices.jobs import Pub
from qvps_qiskit.devices.service import JobState, RefusedError

_STATES: dict[str, JobState] = {
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
# Jobs that are still queued when their batch ends fail, so a batch is given only this share of its
# life, by the clock and in QPU time. The Open plan's life is assumed where IBM does not say.
_BATCH_SHARE = 0.5
_BATCH_SECONDS = 600
_CODES: dict[int, JobState] = {1217: "expired", 1305: "capped"}
_RATE_LIMIT = re.compile(r"\b429 Client Error|too many requests|rate.?limit", re.IGNORECASE)
_LONGEST_RATE_LIMIT = 1800
_ACCESS_TOKEN = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]*")
_ACCOUNT_HELP = (
    "Save an account with QiskitRuntimeService.save_account, or set QISKIT_IBM_TOKEN and "
    "QISKIT_IBM_INSTANCE."
)

Answer = TypeVar("Answer")


class _NotFoundError(RunStoppedError):
    """IBM answered 404."""


class IbmService:
    """Connects when it is first needed. ``pins`` are the device, account and instance of a run."""

    def __init__(
        self, profile: Profile, device: BackendV2 | None, pins: Mapping[str, Any], *, branches: bool
    ) -> None:
        self._profile, self._given, self._pins, self._branches = profile, device, pins, branches
        self._name = pins.get("device") or profile.device
        self._jobs: dict[str, Any] = {}
        self._batch: Batch | None = None
        self._batching, self._batch_ends, self._batch_room = profile.mode == "batch", 0.0, 0.0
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

    def _ask(self, question: Callable[[], Answer]) -> Answer:
        """Talk to IBM, and wait out its rate limit."""
        pause, waited = self._profile.poll_seconds, 0.0
        while True:
            try:
                with self._talking():
                    return question()
            except RunStoppedError as error:
                if not _RATE_LIMIT.search(str(error)) or waited > _LONGEST_RATE_LIMIT:
                    raise
            time.sleep(pause)
            pause, waited = min(2 * pause, 60), waited + pause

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
        if isinstance(error, RuntimeJobNotFound) or getattr(error, "status_code", 0) == 404:
            return _NotFoundError(f"IBM does not know what was asked for: {said}.")
        if isinstance(error, IBMInputValueError):
            return QvpsError(f"IBM's client refused the account or the instance: {said}.")
        if re.match(
            r"\W*Failed to run program.*?\b4(00|03|09|13|22) Client Error", said
        ) and not _RATE_LIMIT.search(said):
            return RefusedError(
                f"IBM refused the job: {said}. Sending it again will not help; results "
                "so far are kept. If it is too large, lower job_fill in the profile and "
                "choose a new " + option("output") + "."
            )
        if isinstance(error, QiskitBackendNotFoundError):
            wanted = self._name or ("with dynamic circuits" if self._branches else "at all")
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
        account, instance = (
            getattr(self._profile, k) or self._pins.get(k) for k in ("account", "instance")
        )
        # Another machine may have the same account under another name, or in its environment.
        if not self._profile.account and account not in QiskitRuntimeService.saved_accounts():
            account = None
        return QiskitRuntimeService(name=account, instance=instance)

    @cached_property
    def device(self) -> BackendV2:
        """The named device, or else the least busy one that can serve."""

        def find() -> BackendV2:
            device, name = self._given, self._name
            if device is None and name:
                device = self._service.backend(name if "_" in name else f"ibm_{name}")
            elif device is None:
                device = self._service.least_busy(
                    operational=True, dynamic_circuits=self._branches or None
                )
            device.target  # noqa: B018 (the first use downloads the calibration)
            return device

        device = self._ask(find)
        # The client has no public way to a backend's instance.
        if (pinned := self._pins.get("instance")) not in (None, device._instance):
            raise QvpsError(
                f"This run began in the instance {pinned}, where its jobs are and its "
                "bill goes. Use that one, or choose another " + option("output") + "."
            )
        return device

    def account_and_instance(self) -> dict[str, str | None]:
        """Return the instance, and the name under which the account is saved, if it is."""
        instance, token = self.device._instance, self._service.active_account().get("token")
        saved = self._ask(QiskitRuntimeService.saved_accounts).items()
        names = (name for name, account in saved if account.get("token") == token)
        return {"account": self._profile.account or next(names, None), "instance": instance}

    def _client(self) -> QiskitRuntimeService:
        """Return the service, turned to the instance that the jobs live in."""
        if self._service.active_instance() != (device := self.device)._instance:
            self._service.backend(device.name, instance=device._instance)
        return self._service

    def _job(self, job: str) -> Any:
        if job not in self._jobs:
            self._jobs[job] = self._client().job(job)
        return self._jobs[job]

    def submit(self, pubs: Sequence[Pub], shots: int, record: JobRecord, seed: int) -> str:
        # The client only warns of this, and queues a job that may wait for weeks.
        if self._ask(lambda: self._client().usage()).get("usage_limit_reached"):
            raise RunStoppedError(
                "The IBM instance has used up its QPU time. Nothing is lost; repeat the command "
                "when it has more."
            )

        def send() -> Any:
            sampler = Sampler(mode=self._mode(record.seconds))
            sampler.options.environment.job_tags = ["qvps", record.tag]
            sampler.options.max_execution_time = record.cap
            return sampler.run(
                [c if sweep is None else (c, sweep) for c, sweep in pubs], shots=shots
            )

        try:
            job = self._ask(send)
        except RefusedError:
            if self._batch is None:
                raise
            # It may be the batch that has ended.
            self._leave_batches()
            job = self._ask(send)
        self._batch_room -= record.seconds
        self._jobs[job.job_id()] = job
        return str(job.job_id())

    def _mode(self, seconds: float) -> Any:
        """Return a batch that has room for a job, or the device itself."""
        if seconds > min(self._batch_room, self._batch_ends - time.time()):
            self.rest()
        if self._batch is None and self._batching:
            self._batch, life = Batch(backend=self.device), _BATCH_SECONDS
            with suppress(Exception):
                life = self._batch.details()["max_time"] or life
            self._batch_room = _BATCH_SHARE * life
            self._batch_ends = time.time() + self._batch_room
        return self._batch or self.device

    def _leave_batches(self) -> None:
        self.rest()
        self._batching = False

    def rest(self) -> None:
        batch, self._batch = self._batch, None
        if batch is not None:
            # A batch that cannot be closed runs out by itself, at no cost.
            with suppress(QvpsError), self._talking():
                batch.close()

    def find(self, tag: str) -> list[str]:
        jobs = self._ask(lambda: self._client().jobs(job_tags=[tag], limit=None, descending=False))
        return [job.job_id() for job in jobs if tag in (job.tags or ())]

    def state(self, job: str) -> tuple[JobState, str]:
        try:
            state = _STATES.get(self._ask(lambda: self._job(job).status()), "queued")
        except _NotFoundError:
            return "lost", ""
        if state not in ("failed", "cancelled"):
            return state, ""
        # The client has no public way to the reason for a cancellation, or to its code.
        handle = self._jobs[job]
        reason = getattr(handle, "_reason", None) or self._ask(handle.error_message)
        reason = " ".join(self._scrub(reason or "no reason was given").split())[:600]
        state = _CODES.get(getattr(handle, "_reason_code", None) or 0, state)
        if state == "expired" or re.search(
            r"(session|batch).*(closed|expired|timed out)", reason.lower()
        ):
            # Single jobs cannot expire, so this happens to a job once.
            self._leave_batches()
            return "expired" if handle.session_id else "failed", reason
        return state, reason

    def result(self, job: str) -> list[BoolArray]:
        results = []
        for pub in self._ask(lambda: self._job(job).result()):
            registers = [
                pub.data[name].to_bool_array("little")
                for name in ("e", "flavor")
                if name in pub.data
            ]
            bits = np.concatenate(registers, axis=-1)
            results.append(bits.reshape(-1, *bits.shape[-2:]))
        return results

    def seconds(self, job: str) -> float | None:
        try:
            usage = self._ask(lambda: self._job(job).metrics()).get("usage") or {}
        except RunStoppedError as error:
            return (
                math.nan
                if isinstance(error, _NotFoundError) or "404 Client" in str(error)
                else None
            )
        if usage.get("status", "pending") == "pending":
            return None
        return float(usage.get("qpu_charge_time_seconds") or 0)

    def cancel(self, job: str) -> None:
        def request() -> None:
            with suppress(RuntimeInvalidStateError):
                self._job(job).cancel()

        self._ask(request)

"""IBM Quantum's devices and jobs, through the Runtime client."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cached_property, partial

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import Batch, IBMBackend, QiskitRuntimeService, RuntimeJobV2, Sampler
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError
from qiskit_ibm_runtime.options_models import SamplerOptions

from qvps_qiskit.backends.backend import Pins
from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.devices.compiling.runtime_options import for_shots
from qvps_qiskit.devices.ibm.calls import LONGEST_REASON, TOO_LARGE, IbmCaller, NotFoundError
from qvps_qiskit.devices.ibm.usage import read_bill
from qvps_qiskit.devices.jobs.packing import Pub
from qvps_qiskit.devices.jobs.service import Bill, JobState, RefusedError, bits_of_pub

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
# Results can appear a moment after their job has ended.
_RESULT_TRIES = 3
# A job may have so many tags.
_TAGS = 5
# IBM's codes for the reasons why a job has ended.
_REASON_CODES: dict[int, JobState] = {
    1217: "expired",
    1305: "capped",
    1520: "too large",
    6073: "too large",
}
_BATCH_ENDED = re.compile(r"(session|batch).*(closed|expired|timed out)", re.IGNORECASE)


class IbmService:
    """A `Service` that connects when it is first needed.

    Args:
        profile: The user's settings.
        given: The user's own backend object or sampler, if they gave one.
        pins: The device, account and instance of a run that has begun.
    """

    def __init__(self, profile: Profile, given: IBMBackend | Sampler | None, pins: Pins) -> None:
        device = given.backend() if isinstance(given, Sampler) else given
        self._options = deepcopy(given.options) if isinstance(given, Sampler) else SamplerOptions()
        self._profile = profile
        self._given = device
        self._pins = pins
        self._device: IBMBackend | None = None
        self._device_name = pins.device or profile.device
        self._ibm = IbmCaller(device, first_pause=profile.poll_seconds)
        self._jobs: dict[str, RuntimeJobV2] = {}
        self._use_batches = profile.mode == "batch"
        self._batch: Batch | None = None
        # The open batch takes jobs until this time, and for so many more QPU seconds.
        self._batch_deadline = 0.0
        self._batch_room = 0.0

    @cached_property
    def _service(self) -> QiskitRuntimeService:
        if self._given is not None:
            return self._given.service
        account = self._profile.account or self._pins.account
        instance = self._profile.instance or self._pins.instance
        # Another machine may have the same account under another name, or in its environment.
        if not self._profile.account and account not in QiskitRuntimeService.saved_accounts():
            account = None
        return QiskitRuntimeService(name=account, instance=instance)

    def _find_device(self, branches: bool) -> IBMBackend:
        name = self._device_name
        try:
            if self._given is not None:
                device = self._given
            elif name:
                device = self._service.backend(name if "_" in name else f"ibm_{name}")
            else:
                device = self._service.least_busy(
                    operational=True, dynamic_circuits=branches or None
                )
        except QiskitBackendNotFoundError:
            wanted = name or ("with dynamic circuits" if branches else "at all")
            raise QvpsError(
                f"The account reaches no device {wanted}. Check the device's name, and that the "
                "token and the instance are valid."
            ) from None
        _ = device.target  # The first use downloads the calibration.
        return device

    @property
    def device(self) -> IBMBackend:
        """The device that `connect` has found, or the one of a run that has begun."""
        return self.connect(branches=False)

    def connect(self, *, branches: bool) -> IBMBackend:
        """Return the named device, or else the least busy one, which may need ``branches``."""
        if self._device is None:
            self._device = self._checked(self._ibm.call(partial(self._find_device, branches)))
        return self._device

    def _checked(self, device: IBMBackend) -> IBMBackend:
        pinned = self._pins.instance
        # The client has no public way to a backend's instance.
        if pinned not in (None, device._instance):
            raise QvpsError(
                f"This run began in the instance {pinned}, where its jobs are and its "
                "bill goes. Use that one, or choose another " + option("output") + "."
            )
        if device.is_mock:
            warn(
                f"{device.name} is a mock device, which returns random bits. Events that are made "
                "of them mean nothing."
            )
        return device

    def pins(self) -> Pins:
        """Return the device, the instance, and the account's name if it is saved under one."""
        instance = self.device._instance
        token = self._service.active_account().get("token")
        saved = self._ibm.call(QiskitRuntimeService.saved_accounts)
        names = (name for name, account in saved.items() if account.get("token") == token)
        return Pins(self.device.name, self._profile.account or next(names, None), instance)

    def require_options_for_branches(self) -> None:
        """Refuse a sampler's options that dynamic circuits cannot have."""
        twirling = self._options.twirling
        decoupling = self._options.dynamical_decoupling
        if twirling.enable_gates or twirling.enable_measure or decoupling.enable:
            raise QvpsError(
                "Dynamic circuits can have neither twirling nor dynamical decoupling. Use "
                + option("fold", True)
                + ", or a sampler without them."
            )

    @property
    def highest_cap(self) -> int | None:
        """The ``max_execution_time`` of the user's sampler."""
        caps = (self._options.max_execution_time, self._options.environment.max_execution_time)
        return min(filter(None, caps), default=None)

    def _client(self) -> QiskitRuntimeService:
        """Return the service, turned to the instance that the jobs live in."""
        device = self.device
        if self._service.active_instance() != device._instance:
            self._service.backend(device.name, instance=device._instance)
        return self._service

    def _job(self, job: str) -> RuntimeJobV2:
        if job not in self._jobs:
            self._jobs[job] = self._client().job(job)
        return self._jobs[job]

    def submit(self, pubs: Sequence[Pub], shots: int, record: JobRecord, seed: int) -> str:
        # The client only warns of this, and queues a job that may wait for weeks.
        if self._ibm.call(lambda: self._client().usage()).get("usage_limit_reached"):
            raise RunStoppedError(
                "The IBM instance has used up its QPU time. Nothing is lost; repeat the command "
                "when it has more."
            )

        def send() -> RuntimeJobV2:
            options = for_shots(self._options, shots)
            own_tags = options.environment.job_tags[: _TAGS - 2]
            options.environment.job_tags = ["qvps", record.tag, *own_tags]
            options.environment.max_execution_time = None
            options.max_execution_time = record.cap
            sampler = Sampler(mode=self._mode(record.seconds), options=options)
            return sampler.run([pub.for_sampler() for pub in pubs], shots=shots)

        try:
            job = self._ibm.call(send)
        except RefusedError:
            if self._batch is None:
                raise
            # It may be the batch that has ended.
            self._leave_batches()
            job = self._ibm.call(send)
        self._batch_room -= record.seconds
        self._jobs[job.job_id()] = job
        return str(job.job_id())

    def dry_run(self, pubs: Sequence[Pub], shots: int) -> str | None:
        """Send a job to the device's mock twin, which is free. None if the plan has no twin."""

        def send() -> RuntimeJobV2 | None:
            sampler = Sampler(mode=self.device, options=for_shots(self._options, shots))
            try:
                return sampler.run([pub.for_sampler() for pub in pubs], shots=shots, dry_run=True)
            except QiskitBackendNotFoundError:
                return None

        job = self._ibm.call(send)
        if job is None:
            return None
        self._jobs[job.job_id()] = job
        return str(job.job_id())

    def _mode(self, seconds: float) -> Batch | IBMBackend:
        """Return a batch that has room for a job, or the device itself."""
        if seconds > min(self._batch_room, self._batch_deadline - time.time()):
            self.rest()
        if self._batch is None and self._use_batches:
            self._batch = Batch(backend=self.device)
            life = _BATCH_SECONDS
            with suppress(Exception):
                life = self._batch.details()["max_time"] or life
            self._batch_room = _BATCH_SHARE * life
            self._batch_deadline = time.time() + self._batch_room
        return self._batch or self.device

    def _leave_batches(self) -> None:
        self.rest()
        self._use_batches = False

    def rest(self) -> None:
        batch = self._batch
        self._batch = None
        if batch is not None:
            # A batch that cannot be closed runs out by itself, at no cost.
            with suppress(QvpsError):
                self._ibm.call_once(batch.close)

    def find(self, tag: str) -> list[str]:
        jobs = self._ibm.call(
            lambda: self._client().jobs(
                job_tags=[tag], limit=None, descending=False, include_mocks=True
            )
        )
        return [job.job_id() for job in jobs if tag in (job.tags or ())]

    def state(self, job: str) -> tuple[JobState, str]:
        try:
            state = _STATES.get(self._ibm.call(lambda: self._job(job).status()), "queued")
        except NotFoundError:
            return "lost", ""
        if state not in ("failed", "cancelled"):
            return state, ""
        # The client has no public way to the reason for a cancellation, or to its code.
        handle = self._jobs[job]
        reason = getattr(handle, "_reason", None) or self._ibm.call(handle.error_message)
        reason = self._ibm.redactor.redact(reason or "no reason was given")
        reason = " ".join(reason.split())[:LONGEST_REASON]
        state = _REASON_CODES.get(getattr(handle, "_reason_code", None) or 0, state)
        if state == "failed" and TOO_LARGE.search(reason):
            state = "too large"
        if state == "expired" or _BATCH_ENDED.search(reason):
            # Single jobs cannot expire, so this happens to a job once.
            self._leave_batches()
            state = "expired" if handle.session_id else "failed"
        return state, reason

    def result(self, job: str) -> list[BoolArray] | None:
        for attempt in range(_RESULT_TRIES):
            if attempt:
                time.sleep(self._profile.poll_seconds)
            # IBM answers 404 or, with no content, 204. The client makes None of the latter.
            with suppress(NotFoundError):
                result = self._ibm.call(lambda: self._job(job).result())
                if result is not None:
                    return [bits_of_pub(pub) for pub in result]
        return None

    def bill(self, job: str) -> Bill | None:
        try:
            metrics = self._ibm.call(lambda: self._job(job).metrics())
        except RunStoppedError as error:
            unknown = isinstance(error, NotFoundError) or "404 Client" in str(error)
            return Bill() if unknown else None
        return read_bill(metrics.get("usage"))

    def cancel(self, job: str) -> None:
        def request() -> None:
            with suppress(RuntimeInvalidStateError):
                self._job(job).cancel()

        self._ibm.call(request)

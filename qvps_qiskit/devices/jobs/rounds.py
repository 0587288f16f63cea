"""Send the jobs of one round and collect them, whatever befalls them or this process."""

import time
from collections import Counter
from contextlib import suppress
from typing import ClassVar, NamedTuple, Protocol

from qvps_qiskit.backends.assignment import JobControl, UnsentJobsError
from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Bits, NamedArrays, NotReadyError, Round
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.jobs import bills, tracking
from qvps_qiskit.devices.jobs.packing import (
    Job,
    Pub,
    TooLargeError,
    halves,
    pack,
    pubs_of,
    repack,
    with_even_sweeps,
)
from qvps_qiskit.devices.jobs.round_files import RoundFiles
from qvps_qiskit.devices.jobs.sent_circuits import circuit_arrays, circuits_file
from qvps_qiskit.devices.jobs.service import FAILURES, JobState, RefusedError, Service

# A job that its cap has stopped so often is not sent again by the same command.
_MOST_CAPPED = 3
# With no job out, the next waits for so many polls for bills that would make room in the budget.
_POLLS_FOR_CHARGES = 120


class JobDevice(Protocol):
    """What a round needs of the device that takes its jobs.

    Attributes:
        billed: Whether jobs cost the user something.
        even_sweeps: Whether the sweeps of a job should be of like sizes.
    """

    billed: ClassVar[bool]
    even_sweeps: ClassVar[bool]

    @property
    def profile(self) -> Profile:
        """The user's settings."""

    @property
    def service(self) -> Service:
        """What runs the jobs. A round that is replayed never asks for it."""

    @property
    def compiler(self) -> Compiler:
        """The compiler for the device."""

    @property
    def highest_cap(self) -> int | None:
        """The QPU seconds that the user allows a single job, apart from the budget."""


class _Request(NamedTuple):
    """A compiled job, to send and to keep. The other fields are those of its `JobRecord`."""

    pubs: list[Pub]
    circuits: NamedArrays
    estimate: float
    used_rows: list[int]


class RoundJobs:
    """The jobs of the round with this ``number`` in a ``chunk``. Jobs are known by their index."""

    def __init__(
        self, device: JobDevice, control: JobControl, chunk: int, number: int, work: Round
    ) -> None:
        self._device = device
        self._control = control
        self._ledger = control.ledger
        self._profile = device.profile
        self._number = number
        self._name = f"{chunk:05d}-{number:03d}"
        self._work = work
        self._files = RoundFiles(self._ledger, self._name, work, self._divide)
        # The latest try at each job.
        self._records = {job.index: job for job in self._ledger.jobs if job.round == self._name}
        self._failures: Counter[int] = Counter()
        self._unsent: list[int] = []
        self._lost: set[int] = set()
        self._idle_polls = 0
        self._reasons_to_stop: list[str] = []
        # The job that was compiled last, which may have to wait for room in the budget.
        self._compiled: dict[int, _Request] = {}
        if self._files.missing and control.read_only:
            raise QvpsError(
                "The run folder has lost the bits of this event, so its circuit is unknown."
            )
        for index in sorted(self._files.missing):
            record = self._records.get(index)
            if record is not None:
                self._recover(record)
            if record is None or record.id is None or record.ended_badly:
                self._unsent.append(index)
        if self._files.resumed and self._unsent:
            self._fit_unsent_jobs()

    def send_all(self) -> None:
        """Send every job that is due, within the submission rate, and keep results meanwhile."""
        try:
            while self._unsent and not self._reasons_to_stop:
                pause = self._pause_for_rate_limit()
                if pause > 0:
                    self._poll()
                    time.sleep(min(pause, self._profile.poll_seconds))
                    continue
                index = self._unsent[0]
                try:
                    if not self._send(index):
                        break
                except TooLargeError as error:
                    self._halve(index, str(error))
        finally:
            if not self._control.read_only:
                self._service.rest()

    def collect(self) -> list[Bits]:
        """Return the round's bits once all its jobs are done."""
        while self._files.missing:
            self._poll()
            self.send_all()
            more_to_wait_for = self._control.wait and self._jobs_out()
            if self._reasons_to_stop and not more_to_wait_for:
                first, *others = self._reasons_to_stop
                more = f" ({len(others)} more like it.)" if others else ""
                raise RunStoppedError(f"{first}{more} All results so far are kept.")
            if self._files.missing and not self._control.wait:
                raise NotReadyError(self)
            if self._files.missing and self._device.billed:
                time.sleep(self._profile.poll_seconds)
        return self._files.bits

    @property
    def _service(self) -> Service:
        return self._device.service

    def _divide(self) -> list[Job]:
        return pack(self._work, self._device.compiler, self._profile.job_fill)

    def _fit_unsent_jobs(self) -> None:
        """Cut the jobs that are due down to the profile's ``job_fill``, which may be lower now."""
        due = [index for index in self._unsent if not self._may_yet_arrive(index)]
        jobs = [self._files.jobs[index] for index in due]
        fitted = repack(self._work, jobs, self._device.compiler, self._profile.job_fill)
        for index, parts in zip(due, fitted, strict=True):
            if len(parts) > 1:
                self._split(index, parts)

    def _may_yet_arrive(self, index: int) -> bool:
        """Whether a request was begun and not answered. Its tag stands for just those circuits."""
        return index in self._records and self._records[index].state == "intended"

    def _split(self, index: int, parts: list[Job]) -> None:
        self._compiled = {}
        numbers = self._files.split(index, parts)
        self._unsent += [number for number in numbers if number not in self._unsent]

    def _halve(self, index: int, reason: str) -> None:
        """Make two jobs of one that is too large."""
        job = self._files.jobs[index]
        parts = halves(self._work, job)
        if len(parts) == 1:
            content = "a single circuit"
            if len(job) > 1:
                content = "the fewest circuits that can have their own calibration rows"
            self._reasons_to_stop.append(f"{reason} It holds {content}, so it cannot be split.")
            return
        warn(f"{reason} It is split in two.")
        self._split(index, parts)

    def _recover(self, record: JobRecord) -> None:
        """Find out whether a job that was meant to be sent has reached the provider."""
        if not record.in_flight:
            return
        tracking.locate(self._service, record)
        if record.id is None:
            # The request never arrived. Its tag is used again, so a late arrival is found too.
            record.seconds = 0.0
            record.cap = None
        self._ledger.save()

    def _pause_for_rate_limit(self) -> float:
        """Return the seconds until the profile's rate allows another submission."""
        rate = self._profile.submissions_per_minute
        times = sorted(record.sent for record in self._ledger.jobs)
        if not self._device.billed or len(times) < rate:
            return 0
        pause = times[-rate] + 60 - time.time()
        # A longer pause can only come from a clock that was wrong.
        return pause if pause <= 60 else 0

    def _send(self, index: int) -> bool:
        """Send a job if the budget allows it now, and say whether it was sent."""
        if not self._control.may_send:
            raise UnsentJobsError
        if index not in self._compiled:
            self._compiled = {index: self._compile(index)}
        request = self._compiled[index]
        cap = None
        budget = self._profile.max_qpu_seconds
        if budget is not None:
            patient = self._idle_polls < _POLLS_FOR_CHARGES
            cap = bills.cap_for(
                self._ledger, budget, request.estimate, len(self._unsent), patient=patient
            )
            if cap == 0:
                self._reasons_to_stop.append(
                    f"The next job would pass the budget of {budget:g} QPU seconds "
                    f"({bills.committed(self._ledger):.1f} are spent, or may be). Raise the "
                    "profile's max_qpu_seconds."
                )
            if not cap:
                return False
        cap = min(filter(None, (cap, self._device.highest_cap)), default=None)
        self._unsent.remove(index)
        self._ledger.write(circuits_file(self._name, index), request.circuits)
        self._submit(request.pubs, self._record_intent(index, request, cap))
        self._report()
        return True

    def _compile(self, index: int) -> _Request:
        job = self._files.jobs[index]
        compiler = self._device.compiler
        pubs, estimate = pubs_of(self._work, job, compiler)
        used_rows: list[int] = []
        if self._device.even_sweeps:
            pubs, used_rows = with_even_sweeps(pubs)
        return _Request(pubs, circuit_arrays(self._work, job, compiler), estimate, used_rows)

    def _record_intent(self, index: int, request: _Request, cap: int | None) -> JobRecord:
        """Put a job on disk before it is sent, so that it can be found after any crash."""
        ledger = self._ledger
        record = self._records.get(index)
        if record is None or record.state != "intended":
            record = JobRecord(
                tag=f"{ledger.name}-{len(ledger.jobs)}",
                round=self._name,
                index=index,
                circuits=len(self._files.jobs[index]),
                seconds=0,
                sent=0,
            )
            self._records[index] = record
            ledger.jobs.append(record)
        record.estimate = request.estimate
        record.used_rows = request.used_rows
        record.cap = cap
        record.sent = time.time()
        record.seconds = request.estimate * (bills.correction(ledger) or 1)
        ledger.save()
        return record

    def _submit(self, pubs: list[Pub], record: JobRecord) -> None:
        ledger = self._ledger
        seed = self._work.seed + record.index
        try:
            record.id = self._service.submit(pubs, self._work.shots, record, seed)
        except (RefusedError, TooLargeError):
            self._recover(record)
            if record.id is None and record is ledger.jobs[-1]:
                ledger.jobs.pop()
                del self._records[record.index]
                ledger.remove(circuits_file(self._name, record.index))
                ledger.save()
            raise
        record.state = "queued"
        ledger.save()
        tracking.locate(self._service, record)
        if record.duplicates:
            ledger.save()

    def _jobs_out(self) -> list[JobRecord]:
        """Return the jobs that the provider has, and whose results are still to come."""
        records = (self._records.get(index) for index in sorted(self._files.missing - self._lost))
        return [record for record in records if record and record.id and not record.ended_badly]

    def _poll(self) -> None:
        out = self._jobs_out()
        self._idle_polls = 0 if out else self._idle_polls + 1
        for record in out:
            # The end of one job can lead to the cancelling of others.
            if not record.ended_badly:
                self._update(record)
        if bills.book_bills(self._service, self._ledger):
            self._ledger.save()
        self._report()

    def _update(self, record: JobRecord) -> None:
        """Ask for a job's state, and act on it."""
        assert record.id is not None
        state, reason = self._service.state(record.id)
        if state == "done" or tracking.has_kept_results(self._ledger, record):
            state = "done"
            results = tracking.fetch(self._service, self._ledger, record)
            if results is None:
                state = "lost"
                self._note_loss(record, "is done, but the provider does not have its results")
            else:
                self._store(record, results)
        elif state == "lost":
            self._note_loss(
                record,
                "is not known to the provider: it was deleted, or this account cannot see it",
            )
        elif state == record.state:
            return
        has_just_ended = record.in_flight and state not in ("queued", "running", "lost")
        if has_just_ended:
            record.pending.append(record.id)
        record.state = "failed" if state in FAILURES else state
        if record.ended_badly:
            record.reason = reason
            record.capped = state == "capped" and record.cap is not None
            self._after_failure(record, state)
        self._ledger.save()

    def _note_loss(self, record: JobRecord, what: str) -> None:
        """Only the user can decide to pay for a job's plans a second time."""
        self._lost.add(record.index)
        self._reasons_to_stop.append(
            f"Job {record.id} {what}. If it is gone for good, give it up with qvps cancel; "
            "the run's command then sends its plans again."
        )

    def _withdraw_doomed_jobs(self, stopped: JobRecord) -> None:
        """Take back the waiting jobs that their caps would stop too, while that is free."""
        for record in self._jobs_out():
            doomed = record.state == "queued" and bills.is_doomed(record, stopped)
            if doomed and tracking.withdraw(self._service, record):
                record.reason = "its cap was too low"
                self._unsent.append(record.index)

    def _store(self, record: JobRecord, results: list[BoolArray]) -> None:
        """Keep a job's results, without those of the rows that only filled a sweep up."""
        used = results
        # A job that was not evened out has no list of rows.
        if len(record.used_rows) == len(results):
            used = [bits[:rows] for bits, rows in zip(results, record.used_rows, strict=True)]
        try:
            self._files.store(record.index, str(record.id), used)
        except BaseException:
            with suppress(QvpsError, OSError):
                tracking.keep_results(self._ledger, record, results)
            raise
        tracking.drop_kept_results(self._ledger, record)

    def _after_failure(self, record: JobRecord, state: JobState) -> None:
        """Try a failed job again. A cancelled one was someone's wish, so it waits for a rerun."""
        what = "failed" if record.state == "failed" else "was cancelled"
        message = f"Job {record.id} {what}: {record.reason.rstrip('.')}."
        if state == "too large":
            self._halve(record.index, message)
            return
        if state != "expired":
            self._failures[record.index] += 1
        failures = self._failures[record.index]
        if record.capped and record.cap == self._device.highest_cap:
            self._reasons_to_stop.append(f"{message} Raise the sampler's max_execution_time.")
            self._withdraw_doomed_jobs(record)
            return
        if record.capped:
            self._withdraw_doomed_jobs(record)
        if record.capped and failures < _MOST_CAPPED:
            # Whether a higher cap fits the budget is found when it is sent again.
            self._unsent.append(record.index)
        elif record.state == "failed" and failures <= self._profile.retries:
            warn(f"{message} Its plans are sent again.")
            self._unsent.append(record.index)
        else:
            self._reasons_to_stop.append(f"{message} The same command sends only its plans again.")

    def _report(self) -> None:
        total = len(self._files.jobs)
        done = total - len(self._files.missing)
        out = len(self._jobs_out())
        self._control.report(f"round {self._number + 1}: {done}/{total} jobs done, {out} out")

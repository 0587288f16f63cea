"""Send the jobs of one round and collect them, whatever befalls them or this process."""

import time
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.backends.protocol import Bits, NotReadyError, Round
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.devices import charges
from qvps_qiskit.devices.jobs import Job, Pub, pack, pieces, pubs_of
from qvps_qiskit.devices.ledger import JobRecord
from qvps_qiskit.devices.service import RefusedError, Service

if TYPE_CHECKING:
    from qvps_qiskit.devices.device import RemoteDevice

# So many plans of each batch are kept a second time, to check a replay against.
_CHECKED_PLANS = 200
_MOST_CAPPED = 3


def locate(service: Service, record: JobRecord) -> None:
    """Find a record's job by its tag, and cancel the copies that a retried request has made.

    The oldest is kept, because it is the first to run.
    """
    found = [job for job in service.find(record.tag) if job not in record.duplicates]
    if record.id is not None and record.id not in found:
        found.append(record.id)
    if found and found[0] != record.id:
        record.id, record.state = found[0], "queued"
    for job in found[1:]:
        service.cancel(job)
        record.duplicates[job] = 0.0
        record.pending.append(job)
        warn(
            f"A retried request made a second copy of job {record.id}. The copy, {job}, is not "
            "used; it was cancelled unless it had already run."
        )


class RoundJobs:
    """The jobs of one round."""

    def __init__(self, device: "RemoteDevice", name: str, work: Round) -> None:
        self._device, self._ledger, self._name, self._work = device, device.ledger, name, work
        self._profile = device.profile
        self._jobs = self._keep_plans()
        self._bits = [Bits.empty(plans, work.shots) for plans in work.batches]
        self._missing = {index for index in range(len(self._jobs)) if not self._load(index)}
        self._records = {job.index: job for job in self._ledger.jobs if job.round == name}
        self._failures: Counter[int] = Counter()
        self._unsent: list[int] = []
        self._lost: set[int] = set()
        self._stops: list[str] = []
        self._ready: dict[int, tuple[list[Pub], float]] = {}
        if self._missing and device.replaying:
            raise QvpsError(
                "The run folder has lost the bits of this event, so its circuit is unknown."
            )
        for index in sorted(self._missing):
            if record := self._records.get(index):
                self._recover(record)
            if record is None or record.id is None or record.state in ("failed", "cancelled"):
                self._unsent.append(index)

    @property
    def _service(self) -> Service:
        return self._device.service

    def _keep_plans(self) -> list[Job]:
        """Put the plans and their division into jobs on disk, or check them against those there."""
        plans = {
            f"{batch}.{key}": array
            for batch, item in enumerate(self._work.batches)
            for key, array in item.arrays().items()
        }
        name = f"{self._name}/plans.npz"
        if (kept := self._ledger.read(name)) is None:
            jobs = pack(self._work, self._device.compiler, self._profile.job_fill)
            sent = [job for job in self._ledger.jobs if job.round == self._name]
            if any(job.index >= len(jobs) or len(jobs[job.index]) != job.circuits for job in sent):
                raise QvpsError(
                    f"{self._ledger.folder / 'rounds' / name} is lost or damaged. It can be made "
                    "again with the job_fill that the run started with."
                )
            ends = np.cumsum([len(job) for job in jobs])
            some = {key: array[:_CHECKED_PLANS] for key, array in plans.items()}
            self._ledger.write(name, some | {"circuits": np.concatenate(jobs), "ends": ends})
            return jobs
        for key, array in plans.items():
            if (
                key not in kept
                or kept[key].shape not in (array.shape, array[:_CHECKED_PLANS].shape)
                or not np.allclose(kept[key], array[: len(kept[key])])
            ):
                raise QvpsError(
                    f"The plans in {self._ledger.folder / 'rounds' / self._name} are not those "
                    "that this installation draws. Nothing was changed; finish the run with the "
                    "versions that run.json lists."
                )
        return np.split(kept["circuits"], kept["ends"][:-1])

    def _recover(self, record: JobRecord) -> None:
        if record.in_flight:
            locate(self._service, record)
            if record.id is None:
                # The request never arrived. Its tag is used again, so a late arrival is found too.
                record.seconds, record.cap = 0.0, None
            self._ledger.save()

    def _load(self, index: int) -> bool:
        if (kept := self._ledger.read(f"{self._name}/bits-{index:04d}.npz")) is None:
            return False
        for batch, places, rows in pieces(self._work, self._jobs[index]):
            layout = form_of(self._work.batches[batch].take(rows)).bit_map()
            self._bits[batch].fill(rows, layout.unpack(kept["bits"][places]))
        return True

    def send_all(self) -> None:
        """Send every job that is due, within the submission rate, and keep results meanwhile."""
        try:
            while self._unsent and not self._stops:
                rate = self._profile.submissions_per_minute
                recent = sorted(job.sent for job in self._ledger.jobs)[-rate:]
                pause = recent[0] + 60 - time.time() if len(recent) == rate else 0
                if self._device.billed and 0 < pause <= 60:
                    self._poll()
                    time.sleep(min(pause, self._profile.poll_seconds))
                elif not self._send(self._unsent[0]):
                    break
        finally:
            if not self._device.replaying:
                self._service.rest()

    def _send(self, index: int) -> bool:
        """Send the first job that is due, unless the budget must first hear from others."""
        ledger, budget, cap = self._ledger, self._profile.max_qpu_seconds, None
        self._device.consent()
        if index not in self._ready:
            self._ready = {index: pubs_of(self._work, self._jobs[index], self._device.compiler)}
        pubs, estimate = self._ready[index]
        if budget is not None and not (
            cap := charges.cap_for(ledger, budget, estimate, len(self._unsent))
        ):
            if cap == 0:
                self._stops.append(
                    f"The next job would pass the budget of {budget:g} QPU seconds "
                    f"({ledger.seconds:.1f} are spent). Raise the profile's max_qpu_seconds."
                )
            return False
        self._unsent.remove(index)
        record = self._records.get(index)
        if record is None or record.state != "intended":
            tag, size = f"{ledger.name}-{len(ledger.jobs)}", len(self._jobs[index])
            record = self._records[index] = JobRecord(tag, self._name, index, size, 0, 0)
            ledger.jobs.append(record)
        record.estimate, record.cap, record.sent = estimate, cap, time.time()
        record.seconds = estimate * (charges.correction(ledger) or 1)
        ledger.save()
        try:
            record.id = self._service.submit(
                pubs, self._work.shots, record, self._work.seed + index
            )
        except RefusedError:
            self._recover(record)
            if record.id is None and record is ledger.jobs[-1]:
                ledger.jobs.pop()
                ledger.save()
            raise
        record.state = "queued"
        ledger.save()
        locate(self._service, record)
        if record.duplicates:
            ledger.save()
        self._report()
        return True

    def _out(self) -> list[JobRecord]:
        records = (self._records.get(index) for index in sorted(self._missing - self._lost))
        return [r for r in records if r and r.id and r.state not in ("failed", "cancelled")]

    def _poll(self) -> None:
        for record in self._out():
            assert record.id is not None
            state, reason = self._service.state(record.id)
            if state == "done":
                self._receive(record.index, record.id)
            elif state == "lost":
                self._lost.add(record.index)
                self._stops.append(
                    f"Job {record.id} is not known to the provider: it was deleted, or this "
                    "account cannot see it. If it is gone for good, give it up with qvps cancel; "
                    "the run's command then sends its plans again."
                )
            elif state == record.state:
                continue
            if record.in_flight and state not in ("queued", "running", "lost"):
                record.pending.append(record.id)
            record.state = "failed" if state in ("expired", "capped") else state
            if record.state in ("failed", "cancelled"):
                record.reason = reason
                self._after_failure(record, state)
            self._ledger.save()
        if charges.book_charges(self._service, self._ledger):
            self._ledger.save()
        self._report()

    def _receive(self, index: int, job: str) -> None:
        results, work = self._service.result(job), self._work
        widths = np.zeros(len(self._jobs[index]), dtype=int)
        for batch, places, rows in pieces(work, self._jobs[index]):
            widths[places] = form_of(work.batches[batch]).clbits()[rows]
        shapes = [result.shape[1:] for result in results for _ in result]
        if shapes != [(work.shots, width) for width in widths.tolist()]:
            raise RunStoppedError(f"The results of job {job} do not match its circuits.")
        padded = [np.pad(r, [(0, 0), (0, 0), (0, widths.max() - r.shape[2])]) for r in results]
        self._ledger.write(f"{self._name}/bits-{index:04d}.npz", {"bits": np.concatenate(padded)})
        self._load(index)
        self._missing.remove(index)

    def _after_failure(self, record: JobRecord, state: str) -> None:
        """Try a failed job again. A cancelled one was someone's wish, so it waits for a rerun."""
        what = "failed" if record.state == "failed" else "was cancelled"
        message = f"Job {record.id} {what}: {record.reason.rstrip('.')}."
        self._failures[record.index] += state != "expired"
        if state == "capped" and record.cap and self._failures[record.index] < _MOST_CAPPED:
            # Whether a higher cap fits the budget is found when it is sent again.
            self._unsent.append(record.index)
        elif record.state == "failed" and self._failures[record.index] <= self._profile.retries:
            warn(f"{message} Its plans are sent again.")
            self._unsent.append(record.index)
        else:
            self._stops.append(f"{message} The same command sends only its plans again.")

    def _report(self) -> None:
        done, total = len(self._jobs) - len(self._missing), len(self._jobs)
        number = int(self._name.partition("-")[2]) + 1
        self._device.report(f"round {number}: {done}/{total} jobs done, {len(self._out())} out")

    def collect(self) -> list[Bits]:
        """Return the round's bits once all its jobs are done."""
        while self._missing:
            self._poll()
            self.send_all()
            if self._stops and not (self._out() and self._device.wait):
                more = f" ({len(self._stops) - 1} more like it.)" if len(self._stops) > 1 else ""
                raise RunStoppedError(f"{self._stops[0]}{more} All results so far are kept.")
            if self._missing and not self._device.wait:
                raise NotReadyError
            if self._missing and self._device.billed:
                time.sleep(self._profile.poll_seconds)
        return self._bits

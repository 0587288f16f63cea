"""Rounds as jobs on a provider, such that nothing paid for is lost or bought twice.

A chunk's plans follow from its seed and from the bits of its earlier rounds. To take up a run is
therefore to replay it: rounds whose bits are on disk cost nothing, and the first that is not
finds its jobs in the ledger.
"""

import time
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor, NotReadyError, Round
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.circuits.stitching import BitMap
from qvps_qiskit.devices.jobs import Job, circuits_of, pack, pieces
from qvps_qiskit.devices.ledger import JobRecord
from qvps_qiskit.devices.service import Service

if TYPE_CHECKING:
    from qvps_qiskit.devices.device import RemoteDevice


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
        record.duplicates[job] = service.seconds(job) or 0.0
        warn(
            f"A retried request made a second copy of job {record.id}. The copy, {job}, is not "
            "used; it was cancelled unless it had already run."
        )


class JobExecutor(Executor):
    """Runs the rounds of one chunk."""

    def __init__(self, device: "RemoteDevice", chunk: int) -> None:
        super().__init__()
        self._device, self._chunk = device, chunk

    def run(self, work: Round) -> list[Bits]:
        jobs = _RoundJobs(self._device, f"{self._chunk:05d}-{self.tally['rounds']:03d}", work)
        self.tally.update(rounds=1, circuits=sum(map(len, work.batches)))
        jobs.send_all()
        return jobs.collect()


class _RoundJobs:
    """The jobs of one round."""

    def __init__(self, device: "RemoteDevice", name: str, work: Round) -> None:
        self._device, self._ledger, self._name, self._work = device, device.ledger, name, work
        self._service, self._profile = device.service, device.profile
        self._jobs = self._keep_plans()
        self._bits = [Bits.empty(plans, work.shots) for plans in work.batches]
        self._missing = {index for index in range(len(self._jobs)) if not self._load(index)}
        self._records = {job.index: job for job in self._ledger.jobs if job.round == name}
        self._failures: Counter[int] = Counter()
        self._unsent: list[int] = []
        self._stops: list[str] = []
        for index in sorted(self._missing):
            if record := self._records.get(index):
                self._recover(record)
            if record is None or record.id is None or record.state in ("failed", "cancelled"):
                self._unsent.append(index)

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
            self._ledger.write(name, plans | {"circuits": np.concatenate(jobs), "ends": ends})
            return jobs
        for key, array in plans.items():
            if (
                key not in kept
                or kept[key].shape != array.shape
                or not np.allclose(kept[key], array)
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
                record.seconds = 0.0
            self._ledger.save()

    def _load(self, index: int) -> bool:
        if (kept := self._ledger.read(f"{self._name}/bits-{index:04d}.npz")) is None:
            return False
        for batch, places, rows in pieces(self._work, self._jobs[index]):
            plans = self._work.batches[batch].take(rows)
            layout = BitMap.of(plans, plans.count, np.arange(plans.width))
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
                else:
                    self._send(self._unsent.pop(0))
        finally:
            self._service.rest()

    def _send(self, index: int) -> None:
        ledger, budget = self._ledger, self._profile.max_qpu_seconds
        self._device.consent()
        circuits, seconds = circuits_of(self._work, self._jobs[index], self._device.compiler)
        if budget is not None and ledger.seconds + seconds > budget:
            self._stops.append(
                f"The next job would pass the budget of {budget:g} QPU seconds "
                f"({ledger.seconds:.1f} are spent). Raise max_qpu_seconds in the profile to go on."
            )
            return
        record = self._records.get(index)
        if record is None or record.state != "intended":
            tag = f"{ledger.name}-{len(ledger.jobs)}"
            record = self._records[index] = JobRecord(tag, self._name, index, len(circuits), 0, 0)
            ledger.jobs.append(record)
        record.seconds, record.sent = seconds, time.time()
        ledger.save()
        record.id = self._service.submit(
            circuits, self._work.shots, record.tag, self._work.seed + index
        )
        record.state = "queued"
        ledger.save()
        locate(self._service, record)
        if record.duplicates:
            ledger.save()
        self._report()

    def _out(self) -> list[JobRecord]:
        records = (self._records.get(index) for index in sorted(self._missing))
        return [r for r in records if r and r.id and r.state not in ("failed", "cancelled")]

    def _poll(self) -> None:
        for record in self._out():
            assert record.id is not None
            state, reason = self._service.state(record.id)
            if state == "done":
                self._receive(record.index, record.id)
            elif state == record.state:
                continue
            record.state = state
            if not record.in_flight:
                record.seconds = self._service.seconds(record.id) or record.seconds
            if state in ("failed", "cancelled"):
                record.reason = reason
                self._after_failure(record)
            self._ledger.save()
        self._report()

    def _receive(self, index: int, job: str) -> None:
        results, work = self._service.result(job), self._work
        widths = [
            int(plans.count[row].sum()) + plans.lines * plans.qubits
            for plans, row in ((work.batches[batch], row) for batch, row in self._jobs[index])
        ]
        if [result.shape for result in results] != [(work.shots, width) for width in widths]:
            raise RunStoppedError(f"The results of job {job} do not match its circuits.")
        bits = np.zeros((len(results), work.shots, max(widths)), dtype=bool)
        for row, result in zip(bits, results, strict=True):
            row[:, : result.shape[1]] = result
        self._ledger.write(f"{self._name}/bits-{index:04d}.npz", {"bits": bits})
        self._load(index)
        self._missing.remove(index)

    def _after_failure(self, record: JobRecord) -> None:
        """Try a failed job again. A cancelled one was someone's wish, so it waits for a rerun."""
        what = "failed" if record.state == "failed" else "was cancelled"
        message = f"Job {record.id} {what}: {record.reason.rstrip('.')}."
        self._failures[record.index] += 1
        if record.state == "failed" and self._failures[record.index] <= self._profile.retries:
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

"""What jobs have cost, and how much the next may cost."""

import math
import time
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import warn
from qvps_qiskit.devices.ledger import JobRecord, Ledger
from qvps_qiskit.devices.service import Service

if TYPE_CHECKING:
    from qvps_qiskit.devices.device import RemoteDevice

# A job that its cap stops is paid for and gives nothing, so caps leave this much room over the
# estimate: before any charge has corrected that, and after.
_BLIND_MARGIN = 20
_MARGIN = 3
_LAST_POLLS = 24


def book_charges(service: Service, ledger: Ledger) -> bool:
    """Ask for the charges that are pending, and say whether any has become final."""
    changed = False
    for record in ledger.jobs:
        for job in list(record.pending):
            if (seconds := service.seconds(job)) is None:
                continue
            record.pending.remove(job)
            changed = True
            if job != record.id:
                record.duplicates[job] = 0.0 if math.isnan(seconds) else seconds
            elif not math.isnan(seconds):
                record.seconds = seconds
    return changed


def await_charges(device: "RemoteDevice", *, wait: bool) -> None:
    """Wait a while, at the end of a run, for its last charges."""
    for _ in range(_LAST_POLLS if wait else 1):
        if book_charges(device.service, device.ledger):
            device.ledger.save()
        if not (pending := sum(len(job.pending) for job in device.ledger.jobs)):
            return
        time.sleep(device.profile.poll_seconds * wait)
    if wait:
        warn(
            f"The charges of {pending} jobs are still pending, and stand as estimated. "
            "qvps status shows them once they are final, and the run's command records them."
        )


def correction(ledger: Ledger) -> float | None:
    """Return real charges over their estimates, once a job has run."""
    known = [j for j in ledger.jobs if j.estimate and j.seconds and not (j.in_flight or j.pending)]
    return sum(j.seconds for j in known) / sum(j.estimate for j in known) if known else None


def _at_most(record: JobRecord) -> float:
    """Return what a job and its copies can come to."""
    charges = {record.id: record.seconds} | record.duplicates
    unsure = {*record.pending, *([record.id] if record.in_flight else [])}
    return sum(max(s, record.cap or 0) if job in unsure else s for job, s in charges.items())


def cap_for(ledger: Ledger, budget: float, estimate: float, unsent: int) -> int | None:
    """Return the cap of the next of ``unsent`` jobs, such that all together keep the budget.

    It is 0 if the job does not fit, and None if that depends on jobs or charges that are out.
    """
    factor = correction(ledger)
    expected, free = estimate * (factor or 1), budget - sum(map(_at_most, ledger.jobs))
    wanted = math.ceil(expected * (_MARGIN if factor else _BLIND_MARGIN))
    if free >= wanted * (1 if factor else unsent):
        return max(wanted, math.floor(free / unsent))
    if any(job.pending or job.state in ("queued", "running") for job in ledger.jobs):
        return None
    return math.floor(free) if math.floor(free) >= expected else 0

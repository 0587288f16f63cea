"""What jobs have cost, and how much the next may cost."""

import math
import time

from qvps_qiskit.backends.ledger import JobRecord, Ledger
from qvps_qiskit.base.errors import warn
from qvps_qiskit.devices.service import Service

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
            seconds = service.seconds(job)
            if seconds is None:
                continue
            record.pending.remove(job)
            changed = True
            if job != record.id:
                record.duplicates[job] = 0.0 if math.isnan(seconds) else seconds
            elif not math.isnan(seconds):
                record.seconds = seconds
    return changed


def await_charges(service: Service, ledger: Ledger, poll_seconds: float, *, wait: bool) -> None:
    """Book the last charges at the end of a run. With ``wait``, give them a while to come."""
    for _ in range(_LAST_POLLS if wait else 1):
        if book_charges(service, ledger):
            ledger.save()
        pending = sum(len(record.pending) for record in ledger.jobs)
        if not pending:
            return
        if wait:
            time.sleep(poll_seconds)
    if wait:
        warn(
            f"The charges of {pending} jobs are still pending, and stand as estimated. "
            "qvps status shows them once they are final, and the run's command records them."
        )


def correction(ledger: Ledger) -> float | None:
    """Return the ratio of final charges to their estimates, or None before any job has one."""
    charged = [
        record
        for record in ledger.jobs
        if record.estimate and record.seconds and not record.in_flight and not record.pending
    ]
    if not charged:
        return None
    return sum(record.seconds for record in charged) / sum(record.estimate for record in charged)


def _highest_charge(record: JobRecord) -> float:
    """Return what a job and its copies can come to. A charge that is not final may be the cap."""
    total = 0.0
    for job, seconds in ({record.id: record.seconds} | record.duplicates).items():
        may_still_run = job == record.id and record.in_flight
        if may_still_run or job in record.pending:
            total += max(seconds, record.cap or 0)
        else:
            total += seconds
    return total


def cap_for(ledger: Ledger, budget: float, estimate: float, unsent: int) -> int | None:
    """Return the cap of the next job, such that all jobs together keep the budget.

    Args:
        ledger: The jobs so far.
        budget: The QPU seconds that the whole run may take.
        estimate: The next job's QPU seconds by the rule of thumb.
        unsent: The number of jobs that are due, with the next one.

    Returns:
        The cap in seconds. It is 0 if the job does not fit, and None if that depends on jobs or
        charges that are still out.
    """
    free = budget - sum(_highest_charge(record) for record in ledger.jobs)
    factor = correction(ledger)
    if factor:
        expected = estimate * factor
        wanted = math.ceil(expected * _MARGIN)
        needed = wanted
    else:
        expected = estimate
        wanted = math.ceil(expected * _BLIND_MARGIN)
        needed = wanted * unsent
    if free >= needed:
        return max(wanted, math.floor(free / unsent))
    if any(record.pending or record.state in ("queued", "running") for record in ledger.jobs):
        return None
    rest = math.floor(free)
    return rest if rest >= expected else 0

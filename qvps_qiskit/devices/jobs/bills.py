"""What jobs have cost, and how much the next may cost."""

import math
import time

from qvps_qiskit.backends.ledger import JobRecord, Ledger
from qvps_qiskit.base.errors import warn
from qvps_qiskit.devices.jobs.service import Bill, Service

# A job that its cap stops is paid for and gives nothing, so caps leave this much room over the
# estimate: before any bill has corrected that, and after.
_BLIND_MARGIN = 20
_MARGIN = 3
# A job that its cap has stopped needs more than that, by an unknown factor. It is taken to be this.
_BEYOND_CAP = 2
_LAST_POLLS = 24


def book_bills(service: Service, ledger: Ledger) -> bool:
    """Ask for the bills that are pending, and say whether any has become final."""
    changed = False
    for record in ledger.jobs:
        for job in list(record.pending):
            bill = service.bill(job)
            if bill is not None:
                _book(record, job, bill)
                changed = True
    return changed


def _book(record: JobRecord, job: str, bill: Bill) -> None:
    """Enter the final bill for a job or a copy. One that cannot be read counts at the cap."""
    record.pending.remove(job)
    seconds = bill.seconds
    if seconds is None:
        seconds = unknown_bill(record)
        if record.cap:
            warn(f"The QPU time of job {job} cannot be read. It counts at its cap, {seconds:g} s.")
    if job == record.id:
        record.seconds = seconds
        record.charge_unknown = bill.seconds is None
    else:
        record.duplicates[job] = seconds
    if bill.resource_units is not None:
        record.resource_units = (record.resource_units or 0) + bill.resource_units


def unknown_bill(record: JobRecord) -> float:
    """Return what a job counts whose bill is unknown: its cap, or without one its estimate."""
    return float(record.cap or max(record.seconds, record.estimate))


def await_bills(service: Service, ledger: Ledger, poll_seconds: float, *, wait: bool) -> None:
    """Book the last bills at the end of a run. With ``wait``, give them a while to come."""
    for _ in range(_LAST_POLLS if wait else 1):
        if book_bills(service, ledger):
            ledger.save()
        pending = sum(len(record.pending) for record in ledger.jobs)
        if not pending:
            return
        if wait:
            time.sleep(poll_seconds)
    if wait:
        warn(
            f"The bills of {pending} jobs are still pending, and stand as estimated. "
            "qvps status shows them once they are final, and the run's command records them."
        )


def correction(ledger: Ledger) -> float | None:
    """Return the ratio of a job's bill to its estimate, or None before any job has shown it.

    Only a job that is done has shown its whole cost. One that its cap has stopped gives a lower
    bound, which holds until its plans are done.
    """
    done = [record for record in ledger.jobs if record.state == "done" and record.estimate]
    charged = [
        record
        for record in done
        if record.seconds and not record.pending and not record.charge_unknown
    ]
    measured = {(record.round, record.index) for record in charged}
    ratios = [
        _BEYOND_CAP * max(record.seconds, record.cap or 0) / record.estimate
        for record in ledger.jobs
        if record.capped and (record.round, record.index) not in measured
    ]
    if charged:
        estimated = sum(record.estimate for record in charged)
        ratios.append(sum(record.seconds for record in charged) / estimated)
    return max(ratios, default=None)


def is_doomed(record: JobRecord, stopped: JobRecord) -> bool:
    """Return whether a job's cap leaves it hardly more room than one had that was ``stopped``."""
    if not record.cap or not stopped.cap:
        return False
    return record.cap * stopped.estimate < _BEYOND_CAP * stopped.cap * record.estimate


def _highest_bill(record: JobRecord) -> float:
    """Return what a job and its copies can come to. A bill that is not final may be the cap."""
    total = 0.0
    for job, seconds in ({record.id: record.seconds} | record.duplicates).items():
        may_still_run = job == record.id and record.in_flight
        if may_still_run or job in record.pending:
            total += max(seconds, record.cap or 0)
        else:
            total += seconds
    return total


def committed(ledger: Ledger) -> float:
    """Return the QPU seconds that the jobs so far can come to."""
    return sum(_highest_bill(record) for record in ledger.jobs)


def cap_for(
    ledger: Ledger, budget: float, estimate: float, unsent: int, *, patient: bool
) -> int | None:
    """Return the cap of the next job, such that all jobs together keep the budget.

    Args:
        ledger: The jobs so far.
        budget: The QPU seconds that the whole run may take.
        estimate: The next job's QPU seconds by the rule of thumb.
        unsent: The number of jobs that are due, with the next one.
        patient: Whether to wait for pending bills, which count at their caps.

    Returns:
        The cap in seconds. It is 0 if the job does not fit, and None if that depends on jobs or
        bills that are still out.
    """
    free = budget - committed(ledger)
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
    if any(record.state in ("queued", "running") for record in ledger.jobs):
        return None
    if patient and ledger.has_pending_bills:
        return None
    rest = math.floor(free)
    return rest if rest >= expected else 0

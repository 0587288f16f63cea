"""Find, look at, fetch and cancel the jobs that a ledger lists."""

from qvps_qiskit.backends.ledger import JobRecord, Ledger
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import warn
from qvps_qiskit.devices.jobs.bills import unknown_bill
from qvps_qiskit.devices.jobs.service import JobState, Service


def locate(service: Service, record: JobRecord) -> None:
    """Find a record's job by its tag, and cancel the copies that a retried request has made.

    The oldest is kept, because it is the first to run.
    """
    found = [job for job in service.find(record.tag) if job not in record.duplicates]
    if record.id is not None and record.id not in found:
        found.append(record.id)
    if found and found[0] != record.id:
        record.id = found[0]
        record.state = "queued"
    for job in found[1:]:
        service.cancel(job)
        record.duplicates[job] = 0.0
        record.pending.append(job)
        warn(
            f"A retried request made a second copy of job {record.id}. The copy, {job}, is not "
            "used; it was cancelled unless it had already run."
        )


def refresh(service: Service, record: JobRecord) -> None:
    """Copy a job's present state into its record, and change nothing at the provider."""
    if record.id is None:
        found = service.find(record.tag)
        if not found:
            return
        record.id = found[0]
    state, reason = service.state(record.id)
    if state == "done" and record.state == "lost":
        return  # Whether its results have turned up is only found by fetching them.
    record.state = state
    record.reason = reason
    if not record.in_flight:
        record.pending.append(record.id)


def fetch(service: Service, ledger: Ledger, record: JobRecord) -> list[BoolArray] | None:
    """Return the results of a job that is done: those that were kept, or else the provider's."""
    kept = ledger.read(_results_file(record))
    return service.result(str(record.id)) if kept is None else list(kept.values())


def keep_results(ledger: Ledger, record: JobRecord, results: list[BoolArray]) -> None:
    """Keep results that their round cannot take now. A private job's can be fetched only once."""
    ledger.write(_results_file(record), {str(pub): bits for pub, bits in enumerate(results)})


def has_kept_results(ledger: Ledger, record: JobRecord) -> bool:
    """Return whether `keep_results` has kept those of a job."""
    return ledger.read(_results_file(record)) is not None


def drop_kept_results(ledger: Ledger, record: JobRecord) -> None:
    """Delete what `keep_results` has kept, once the round has stored it."""
    ledger.remove(_results_file(record))


def _results_file(record: JobRecord) -> str:
    number = record.tag.rpartition("-")[2]
    return f"{record.round}/fetched-{number:0>4}.npz"


def cancel(service: Service, ledger: Ledger, record: JobRecord) -> bool:
    """Cancel a job that has not ended, or give up one that is lost. Say whether either was done."""
    locate(service, record)
    if record.id is None or has_kept_results(ledger, record):
        return False
    state, _ = service.state(record.id)
    if state == "done" and record.state == "lost":
        results = service.result(record.id)
        if results is not None:
            keep_results(ledger, record, results)
            return False
        state = "lost"
    if state == "lost":
        record.state = "cancelled"
        record.reason = "lost, and given up"
        # It may have run to its cap, unless the provider can still tell its bill.
        record.seconds = unknown_bill(record)
        record.pending.append(record.id)
        return True
    return state in ("queued", "running") and _stop(service, record, state)


def withdraw(service: Service, record: JobRecord) -> bool:
    """Cancel a job only if it has not begun to run, and say whether that was done."""
    state, _ = service.state(str(record.id))
    return state == "queued" and _stop(service, record, state)


def _stop(service: Service, record: JobRecord, state: JobState) -> bool:
    """Cancel a job that is in this ``state``, and say whether that came in time."""
    assert record.id is not None
    service.cancel(record.id)
    state_after, _ = service.state(record.id)
    if state_after != "cancelled":
        return False
    if state == "queued":
        record.seconds = 0.0
    record.state = "cancelled"
    record.reason = "by the user"
    record.pending.append(record.id)
    return True

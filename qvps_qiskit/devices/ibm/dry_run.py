"""Ask IBM whether it would take a job, and what it would bill."""

import time

from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Round
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.ibm.client import IbmService
from qvps_qiskit.devices.jobs.packing import pack, pubs_of, with_even_sweeps
from qvps_qiskit.devices.jobs.service import Bill

_POLLS = 60


def dry_run(service: IbmService, work: Round, compiler: Compiler, profile: Profile) -> str:
    """Return a note on IBM's dry run of a round's first job. A failure is also a warning."""
    job = pack(work, compiler, profile.job_fill)[0]
    try:
        pubs, estimate = pubs_of(work, job, compiler)
        job_id = service.dry_run(with_even_sweeps(pubs)[0], work.shots)
        if job_id is None:
            return "IBM's own dry run is not part of this plan."
        seconds, units = _await_bill(service, job_id, profile.poll_seconds)
    except QvpsError as error:
        note = f"IBM's dry run of a sample job did not succeed: {error}"
        warn(note)
        return note
    usage = [] if units is None else [f"{units:.4g} resource units"]
    if seconds is not None:
        usage.append(f"{seconds:g} QPU seconds")
    return (
        f"IBM's dry run accepts a sample job of {len(job)} circuits. Its usage: "
        f"{', '.join(usage) or 'not given'}. Our rule gives {estimate:.1f} QPU seconds for it."
    )


def _await_bill(service: IbmService, job: str, poll_seconds: float) -> Bill:
    for _ in range(_POLLS):
        state, reason = service.state(job)
        if state not in ("queued", "running", "done"):
            raise QvpsError(reason or "IBM does not know the job.")
        bill = service.bill(job) if state == "done" else None
        if bill is not None:
            return bill
        time.sleep(poll_seconds)
    service.cancel(job)
    raise QvpsError(f"no answer came in {_POLLS * poll_seconds:g} seconds.")

"""Cut a round into jobs that fit IBM's budgets."""

from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit

from qvps_qiskit.backends.protocol import Round
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.base.messages import option
from qvps_qiskit.circuits import rules
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.devices.compiler import Compiler, bind
from qvps_qiskit.schedules.plans import Batch

#: IBM's rule of thumb for the QPU time of a job, besides its shots.
JOB_SECONDS = 2.0
# Our own bound on the bits that a job's circuits read, which keeps its request to tens of MB.
_JOB_BITS = 1_500_000

#: The circuits of one job, as rows of (batch, plan).
Job = IntArray
#: A circuit, with a row of parameter values for each plan if it is a sweep.
Pub = tuple[QuantumCircuit, FloatArray | None]


def loads(plans: Batch, shots: int, compiler: Compiler, fill: float) -> FloatArray:
    """Return ``[plan, budget]``: the share that each plan takes of each budget of a job."""
    broadcasts, form = compiler.broadcasts(plans), form_of(plans)
    limits.require_within(
        broadcasts.max(),
        fill * rules.JOB_BROADCAST,
        "No job can hold one of the plans: its broadcast cost",
        "Use " + option("fold", True) + ", fewer " + option("steps") + ", or a simulator.",
    )
    executions = min(
        rules.JOB_EXECUTIONS, rules.JOB_LONGEST_SECONDS / (1.5 * compiler.shot_seconds)
    )
    # A circuit that is sent whole is some hundred times larger than a row of a sweep.
    size = form.clbits() * (100 if form.branches else 1) / _JOB_BITS
    return (
        np.column_stack(
            [broadcasts / rules.JOB_BROADCAST, np.full(len(plans), shots / executions), size]
        )
        / fill
    )


def pack(work: Round, compiler: Compiler, fill: float) -> list[Job]:
    """Return jobs that use at most the share ``fill`` of each budget."""
    places, shares = [], []
    for batch, plans in enumerate(work.batches):
        rows = np.concatenate(form_of(plans).groups())
        places.append(np.column_stack([np.full(len(rows), batch), rows]))
        shares.append(loads(plans, work.shots, compiler, fill)[rows])
    used, ends = np.cumsum(np.vstack([np.zeros(3), *shares]), axis=0).T, [0]
    while ends[-1] < used.shape[1] - 1:
        fits = min(np.searchsorted(budget, budget[ends[-1]] + 1, "right") for budget in used) - 1
        ends.append(max(int(fits), ends[-1] + 1))
    return np.split(np.concatenate(places), ends[1:-1])


def pieces(work: Round, job: Job) -> Iterator[tuple[int, IntArray, IntArray]]:
    """Yield each batch in a job, with its circuits' places in the job and their plans."""
    for batch in np.unique(job[:, 0]).tolist():
        places = np.flatnonzero(job[:, 0] == batch)
        yield batch, places, job[places, 1]


def pubs_of(work: Round, job: Job, compiler: Compiler) -> tuple[list[Pub], float]:
    """Return what a job sends, checked and in its order, and its estimated QPU seconds."""
    pubs: dict[int, Pub] = {}
    seconds, broadcast = JOB_SECONDS, 0.0
    for batch, places, rows in pieces(work, job):
        form = form_of(work.batches[batch].take(rows))
        for group in form.groups():
            template, compiled = compiler.compile(form.plans.take(group))
            if form.branches:
                pubs |= {
                    int(at): (c, None) for at, c in zip(places[group], bind(template), strict=True)
                }
            else:
                pubs[int(places[0])] = template.circuit, template.values
            seconds += len(group) * work.shots * (compiler.shot_seconds + compiled.seconds)
            broadcast += len(group) * rules.broadcast_cost(compiled.circuit)
    limits.require_within(
        round(broadcast), rules.JOB_BROADCAST, "A job's broadcast cost", "Lower job_fill."
    )
    return [pubs[place] for place in sorted(pubs)], seconds

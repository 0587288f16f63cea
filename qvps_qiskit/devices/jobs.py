"""Cut a round into jobs that fit IBM's budgets."""

from collections.abc import Iterator
from typing import NamedTuple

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

# A circuit that is sent whole is about this many times larger than a row of a sweep.
_WHOLE_CIRCUIT_SIZE = 100

#: ``[circuit, 2]``: for each circuit of a job, the number of its batch and of its plan in that.
Job = IntArray


class Pub(NamedTuple):
    """A circuit as it is sent. A sweep has the values ``sweep[plan, parameter]``."""

    circuit: QuantumCircuit
    sweep: FloatArray | None


class Piece(NamedTuple):
    """The part of a job that comes from one batch.

    Attributes:
        batch: The batch's number in its round.
        places: The positions of the circuits in the job.
        rows: Their plans in the batch.
    """

    batch: int
    places: IntArray
    rows: IntArray


def budget_shares(plans: Batch, shots: int, compiler: Compiler, fill: float) -> FloatArray:
    """Return ``[plan, budget]``: the share that each plan takes of each budget of a job.

    The budgets are for broadcasts, executions and the request's size. A job may use the share
    ``fill`` of each.
    """
    broadcasts = compiler.broadcasts(plans)
    limits.require_within(
        broadcasts.max(),
        fill * rules.JOB_BROADCAST,
        "No job can hold one of the plans: its broadcast cost",
        "Use " + option("fold", True) + ", fewer " + option("steps") + ", or a simulator.",
    )
    executions_in_time = rules.JOB_LONGEST_SECONDS / (1.5 * compiler.shot_seconds)
    most_executions = min(rules.JOB_EXECUTIONS, executions_in_time)
    form = form_of(plans)
    sizes = form.clbits() * (_WHOLE_CIRCUIT_SIZE if form.branches else 1)
    shares = [
        broadcasts / rules.JOB_BROADCAST,
        np.full(len(plans), shots / most_executions),
        sizes / _JOB_BITS,
    ]
    return np.column_stack(shares) / fill


def pack(work: Round, compiler: Compiler, fill: float) -> list[Job]:
    """Return jobs that use at most the share ``fill`` of each budget."""
    circuits = []
    shares = []
    for batch, plans in enumerate(work.batches):
        # Plans of one shape stay together, so that a job has few circuits to compile.
        rows = np.concatenate(form_of(plans).groups())
        circuits.append(np.column_stack([np.full(len(rows), batch), rows]))
        shares.append(budget_shares(plans, work.shots, compiler, fill)[rows])
    ends = _job_ends(np.vstack(shares))
    return np.split(np.concatenate(circuits), ends[:-1])


def _job_ends(shares: FloatArray) -> list[int]:
    """Fill jobs in turn with ``shares[circuit, budget]``; return the circuit after each job."""
    circuits, budgets = shares.shape
    used_before = np.cumsum(np.vstack([np.zeros(budgets), shares]), axis=0).T
    ends = []
    start = 0
    while start < circuits:
        end = min(np.searchsorted(used, used[start] + 1, "right") for used in used_before) - 1
        start = max(int(end), start + 1)
        ends.append(start)
    return ends


def pieces(work: Round, job: Job) -> Iterator[Piece]:
    """Yield the part of a job from each batch that it draws on."""
    batches, rows = job.T
    for batch in np.unique(batches).tolist():
        places = np.flatnonzero(batches == batch)
        yield Piece(batch, places, rows[places])


def pubs_of(work: Round, job: Job, compiler: Compiler) -> tuple[list[Pub], float]:
    """Return what a job sends, checked and in its order, and its estimated QPU seconds."""
    pubs: dict[int, Pub] = {}
    seconds = JOB_SECONDS
    broadcast = 0.0
    for batch, places, rows in pieces(work, job):
        form = form_of(work.batches[batch].take(rows))
        for group in form.groups():
            template, compiled = compiler.compile(form.plans.take(group))
            if form.branches:
                for place, circuit in zip(places[group].tolist(), bind(template), strict=True):
                    pubs[place] = Pub(circuit, None)
            else:
                pubs[int(places[0])] = Pub(template.circuit, template.values)
            seconds += len(group) * work.shots * (compiler.shot_seconds + compiled.seconds)
            broadcast += len(group) * rules.broadcast_cost(compiled.circuit)
    limits.require_within(
        round(broadcast), rules.JOB_BROADCAST, "A job's broadcast cost", "Lower job_fill."
    )
    return [pubs[place] for place in sorted(pubs)], seconds

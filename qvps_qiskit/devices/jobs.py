"""Cut a round into jobs that fit IBM's budgets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qvps_qiskit.backends.protocol import Round
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray, ceil_div
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.circuits import rules
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.devices.compiler import Compiler, bind
from qvps_qiskit.schedules.plans import Batch

#: IBM's rule of thumb for the QPU time of a job, besides its shots.
JOB_SECONDS = 2.0
# Our own bound on the bits that a job's circuits read, which keeps its request to tens of MB.
_JOB_BITS = 1_500_000
# A budget that is just full, whatever the rounding.
_FULL = 1 + 1e-9

# A circuit that is sent whole is about this many times larger than a row of a sweep.
_WHOLE_CIRCUIT_SIZE = 100
# The sweeps of a job differ in size by this factor at most. To that end one is cut into so many
# parts at most.
_SWEEP_RATIO = 4
_SWEEP_PARTS = 16

#: ``[circuit, 2]``: for each circuit of a job, the number of its batch and of its plan in that.
Job = IntArray


class TooLargeError(QvpsError):
    """A job is beyond a limit of the provider, which its halves may keep."""


class Pub(NamedTuple):
    """A circuit as it is sent. A sweep has the values ``sweep[plan, parameter]``."""

    circuit: QuantumCircuit
    sweep: FloatArray | None

    def for_sampler(self) -> QuantumCircuit | tuple[QuantumCircuit, FloatArray]:
        """Return what a sampler's ``run`` takes for this."""
        return self.circuit if self.sweep is None else (self.circuit, self.sweep)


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

    The budgets are for broadcasts, executions, the request's size and the instructions of a qubit.
    A job may use the share ``fill`` of each.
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
        _instructions(plans, compiler) / rules.JOB_INSTRUCTIONS,
    ]
    return np.column_stack(shares) / fill


def _instructions(plans: Batch, compiler: Compiler) -> FloatArray:
    """Return the instructions of each plan's busiest qubit, from the circuit of the first.

    Folds all have that circuit. A dynamic circuit that reads more bits is taken to be longer in
    proportion, and `pubs_of` counts exactly.
    """
    _, first = compiler.compile(plans.take(slice(1)))
    bits = form_of(plans).clbits()
    return rules.instruction_cost(first.circuit) * np.maximum(bits / max(bits[0], 1), 1)


def pack(work: Round, compiler: Compiler, fill: float) -> list[Job]:
    """Return jobs that use at most the share ``fill`` of each budget."""
    circuits = []
    shares: list[FloatArray] = []
    for batch, plans in enumerate(work.batches):
        # Plans of one shape stay together, so that a job has few circuits to compile.
        rows = np.concatenate(form_of(plans).groups())
        circuits.append(np.column_stack([np.full(len(rows), batch), rows]))
        shares.append(budget_shares(plans, work.shots, compiler, fill)[rows])
        if plans.calibrates:
            shares[-2:] = [_indivisible(np.vstack(shares[-2:]))]
    return np.split(np.concatenate(circuits), _job_ends(np.vstack(shares))[:-1])


def _indivisible(shares: FloatArray) -> FloatArray:
    """Charge all the shares of some circuits to the first, so that no job ends among them."""
    return np.pad(shares.sum(axis=0, keepdims=True), [(0, len(shares) - 1), (0, 0)])


def repack(work: Round, jobs: list[Job], compiler: Compiler, fill: float) -> list[list[Job]]:
    """Return the parts into which each job must be cut to use the share ``fill`` at most."""
    shares = [budget_shares(plans, work.shots, compiler, fill) for plans in work.batches]
    starts = np.cumsum([0, *map(len, shares)])
    all_shares = np.vstack(shares)
    parts = []
    for job in jobs:
        batches, rows = job.T
        ends = _job_ends(all_shares[starts[batches] + rows])
        parts.append(np.split(job, ends[:-1]))
    return parts


def _job_ends(shares: FloatArray) -> list[int]:
    """Fill jobs in turn with ``shares[circuit, budget]``; return the circuit after each job."""
    circuits, budgets = shares.shape
    used_before = np.cumsum(np.vstack([np.zeros(budgets), shares]), axis=0).T
    ends = []
    start = 0
    while start < circuits:
        end = min(np.searchsorted(used, used[start] + _FULL, "right") for used in used_before) - 1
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
    """Return what a job sends, checked and in its order, and its estimated QPU seconds.

    Raises:
        TooLargeError: The compiled circuits are beyond a limit of IBM's.
    """
    pubs: dict[int, Pub] = {}
    seconds = JOB_SECONDS
    broadcast = 0.0
    instructions = 0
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
            instructions += len(group) * rules.instruction_cost(compiled.circuit)
    for what, used, limit in (
        ("broadcast cost", round(broadcast), rules.JOB_BROADCAST),
        ("number of instructions on one qubit", instructions, rules.JOB_INSTRUCTIONS),
    ):
        if used > limit:
            raise TooLargeError(f"A job's {what} is {used:,}, and the limit is {limit:,}.")
    return [pubs[place] for place in sorted(pubs)], seconds


def with_even_sweeps(pubs: list[Pub]) -> tuple[list[Pub], list[int]]:
    """Return a job with sweeps of like sizes, as IBM advises, and the rows of each that count.

    Long sweeps are cut. One that is still too short is filled up with repeated rows, whose results
    are not used: they cost far less than a job of its own. A job that is fine as it is has no list
    of rows.
    """
    sizes = [len(pub.sweep) for pub in pubs if pub.sweep is not None]
    if not sizes or max(sizes) <= _SWEEP_RATIO * min(sizes):
        return pubs, []
    most = max(_SWEEP_RATIO * min(sizes), ceil_div(max(sizes), _SWEEP_PARTS))
    least = ceil_div(most, _SWEEP_RATIO)
    even = []
    used_rows = []
    for pub in pubs:
        if pub.sweep is None:
            even.append(pub)
            used_rows.append(1)
            continue
        for part in np.array_split(pub.sweep, ceil_div(len(pub.sweep), most)):
            rows = np.arange(max(len(part), least)) % len(part)
            even.append(pub._replace(sweep=part[rows]))
            used_rows.append(len(part))
    return even, used_rows

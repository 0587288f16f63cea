"""Cut a round into jobs that fit IBM's budgets."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qvps_qiskit.backends.protocol import Round
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, ceil_div
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.circuits import rules
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.devices.compiling.compiler import Compiler, bind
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


class JobPart(NamedTuple):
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

    The budgets are for broadcasts, executions, the request's size and IBM's limits on instructions
    and gates. A job may use the share ``fill`` of each.
    """
    broadcasts = compiler.broadcasts(plans)
    limits.require_within(
        broadcasts.max(),
        fill * rules.JOB_BROADCAST,
        "No job can hold one of the plans: its broadcast cost",
        "Use " + option("fold", True) + ", fewer " + option("steps") + ", or a simulator.",
    )
    share_of_time = 1.5 * compiler.shot_seconds / rules.JOB_LONGEST_SECONDS
    share_of_shot = max(1 / rules.JOB_EXECUTIONS, share_of_time)
    form = form_of(plans)
    sizes = form.clbits() * (_WHOLE_CIRCUIT_SIZE if form.branches else 1)
    shares = [
        broadcasts / rules.JOB_BROADCAST,
        np.full(len(plans), shots * share_of_shot),
        sizes / _JOB_BITS,
        _size_shares(plans, shots, compiler),
    ]
    return np.column_stack(shares) / fill


def _size_shares(plans: Batch, shots: int, compiler: Compiler) -> FloatArray:
    """Return ``[plan, limit]``: the shares of `rules.size_limits`, from the first plan's circuit.

    Folds all have that circuit. A dynamic circuit that reads more bits is taken to be longer in
    proportion, and `pubs_of` counts exactly.
    """
    _, first = compiler.compile(plans.take(slice(1)))
    bits = form_of(plans).clbits()
    shares = compiler.size_of(first, shots) / list(rules.size_limits().values())
    return np.outer(np.maximum(bits / max(bits[0], 1), 1), shares)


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
    return np.split(np.concatenate(circuits), job_ends(np.vstack(shares))[:-1])


def _indivisible(shares: FloatArray) -> FloatArray:
    """Charge all the shares of some circuits to the first, so that no job ends among them."""
    return np.pad(shares.sum(axis=0, keepdims=True), [(0, len(shares) - 1), (0, 0)])


def repack(work: Round, jobs: list[Job], compiler: Compiler, fill: float) -> list[list[Job]]:
    """Return the parts into which each job must be cut to use the share ``fill`` at most."""
    shares = [budget_shares(plans, work.shots, compiler, fill) for plans in work.batches]
    starts = np.cumsum([0, *map(len, shares)])
    all_shares = np.vstack(shares)

    def shares_of(circuits: Job) -> FloatArray:
        batches, rows = circuits.T
        return all_shares[starts[batches] + rows]

    return [_fitted(work, job, shares_of) for job in jobs]


def _fitted(work: Round, job: Job, shares_of: Callable[[Job], FloatArray]) -> list[Job]:
    """Cut one job so that each part fits, and has the calibration rows for its own circuits."""
    if not _calibrates(work, job).any():
        return np.split(job, job_ends(shares_of(job))[:-1])

    def fitting_parts(block: Job) -> list[Job]:
        if shares_of(block).sum(axis=0).max() <= _FULL:
            return [block]
        parts = halves(work, block)
        if len(parts) == 1:
            return parts
        return [part for half in parts for part in fitting_parts(half)]

    blocks = [part for block in _blocks(work, job) for part in fitting_parts(block)]
    ends = job_ends(np.array([shares_of(block).sum(axis=0) for block in blocks]))
    return [_joined(blocks[start:end]) for start, end in pairwise([0, *ends])]


def halves(work: Round, job: Job) -> list[Job]:
    """Return a job in two parts, or in one if it cannot be cut.

    Calibration rows stay with the circuits that they calibrate. If those are cut, each half gets
    half of the rows for each state, so the errors are measured in the jobs that suffer them.
    """
    calibrates = _calibrates(work, job)
    # A resumed round may have calibration rows in a job of their own.
    if calibrates.all() or not calibrates.any():
        return np.array_split(job, min(len(job), 2))
    blocks = _blocks(work, job)
    if len(blocks) > 1:
        middle = len(blocks) // 2
        return [_joined(blocks[:middle]), _joined(blocks[middle:])]
    calibration = job[calibrates]
    rows = work.batches[calibration[0, 0]].take(calibration[:, 1])
    prepared = rows.arrays()["prepared"]
    kinds = [job[~calibrates], calibration[~prepared], calibration[prepared]]
    if min(map(len, kinds)) < 2:
        return [job]
    split = (np.array_split(kind, 2) for kind in kinds)
    return [_joined(half) for half in zip(*split, strict=True)]


def _calibrates(work: Round, job: Job) -> BoolArray:
    """Return which circuits of a job are calibration rows."""
    return np.array([plans.calibrates for plans in work.batches])[job[:, 0]]


def _blocks(work: Round, job: Job) -> list[Job]:
    """Return a job's circuits batch by batch, with calibration rows joined to the batch before."""
    data_batch = job[:, 0] - _calibrates(work, job)
    return [job[data_batch == batch] for batch in np.unique(data_batch)]


def _joined(parts: Sequence[Job]) -> Job:
    """Return one job in which the rows of a batch are together, as those of a sweep must be."""
    job = np.concatenate(parts)
    return job[np.argsort(job[:, 0], kind="stable")]


def job_ends(shares: FloatArray) -> list[int]:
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


def pieces(work: Round, job: Job) -> Iterator[JobPart]:
    """Yield the part of a job from each batch that it draws on."""
    batches, rows = job.T
    for batch in np.unique(batches).tolist():
        places = np.flatnonzero(batches == batch)
        yield JobPart(batch, places, rows[places])


def pubs_of(work: Round, job: Job, compiler: Compiler) -> tuple[list[Pub], float]:
    """Return what a job sends, checked and in its order, and its estimated QPU seconds.

    Raises:
        TooLargeError: The compiled circuits are beyond a limit of IBM's.
    """
    pubs: dict[int, Pub] = {}
    seconds = JOB_SECONDS
    broadcast = 0.0
    size_limits = rules.size_limits()
    size = np.zeros(len(size_limits), dtype=np.int64)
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
            size += len(group) * compiler.size_of(compiled, work.shots)
    for what, used, limit in (
        ("broadcast cost", round(broadcast), rules.JOB_BROADCAST),
        *zip(size_limits, size.tolist(), size_limits.values(), strict=True),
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

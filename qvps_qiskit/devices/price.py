"""Work out what a run will take on a device, from a sample of it."""

import io
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from qiskit import qpy

from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.estimate import USEFUL_GATES, Estimate
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Bits, Executor, Round, Usage
from qvps_qiskit.backends.simulators import StandInExecutor
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.compiling.fidelity import expected_fidelity
from qvps_qiskit.devices.jobs.packing import (
    JOB_SECONDS,
    Job,
    Pub,
    budget_shares,
    pack,
    pieces,
    pubs_of,
)
from qvps_qiskit.devices.jobs.wrapping import RearrangingExecutor, RowCost
from qvps_qiskit.devices.noise.usage import wrapped
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Batch
from qvps_qiskit.schedules.schedule import Schedule

# Compiling takes about a second for so many steps of one qubit.
_PRICED_STEPS = 300
_WRITTEN_STEPS = 1_500
_WRITTEN_JOBS = 3
# Plans are drawn independently, so this many from the start of a batch are a fair sample.
_SAMPLED_PLANS = 500


class _CostPerBit(NamedTuple):
    """What compiled circuits take for each bit that they read."""

    two_qubit_gates: float
    seconds: float


@dataclass(frozen=True, eq=False)
class _Cost:
    """What some plans take. ``shares[budget]`` is how many jobs they fill of each job budget."""

    circuits: int
    lines: int
    two_qubit_gates: float
    seconds: float
    shares: FloatArray


class _Metered(Backend):
    """Hands its rounds to the `PriceMeter` that it is ``given``, in chunks as a device's are."""

    noisy = True
    remote = True

    def executor(self, assignment: Assignment) -> Executor:
        return _MeteredExecutor(self.given, assignment.usage)


class _MeteredExecutor(Executor):
    def __init__(self, meter: "PriceMeter", usage: Usage) -> None:
        super().__init__()
        self._meter = meter
        self._usage = usage

    def run(self, work: Round) -> list[Bits]:
        return self._meter.run(work, self._usage)


class PriceMeter:
    """Prices each round for a device, and lets NumPy stand in for its results."""

    def __init__(
        self, profile: Profile, device_name: str, compiler: Compiler, schedule: Schedule
    ) -> None:
        self.backend = _Metered(profile, given=self)
        self._fill = profile.job_fill
        self.first_round: Round | None = None
        self._device_name = device_name
        self._compiler = compiler
        self._schedule = schedule
        self._costs_per_bit: dict[Hashable, _CostPerBit] = {}
        # For each kind of cluster, the plan that reads the most bits.
        self._longest: dict[Hashable, Batch] = {}
        self._stand_in = StandInExecutor()
        self._most_tiles = 1
        # For each round, the cost of each of its batches.
        self._rounds: list[list[_Cost]] = []

    def run(self, work: Round, usage: Usage) -> list[Bits]:
        """Price a round, and return typical bits for it."""
        if self.first_round is None:
            self.first_round = work if usage.plain else self._wrapped(usage).as_sent(work)
        self._rounds.append([self._cost(plans, work.shots, usage) for plans in work.batches])
        return self._stand_in.run(work)

    def _wrapped(self, usage: Usage) -> RearrangingExecutor:
        """This only rearranges rounds, so it needs nothing to run them."""
        return wrapped(Executor(), usage, lambda: self._compiler, self._fill)

    def _cost(self, plans: Batch, shots: int, usage: Usage) -> _Cost:
        sample = plans.take(slice(_SAMPLED_PLANS))
        shares = budget_shares(sample, shots, self._compiler, self._fill)
        kind = _kind(plans)
        longest = plans.take(np.array([form_of(plans).clbits().argmax()]))
        self._longest[kind] = max(self._longest.get(kind, longest), longest, key=_bits)
        if kind not in self._costs_per_bit:
            self._costs_per_bit[kind] = self._cost_per_bit(plans)
        per_bit = self._costs_per_bit[kind]
        mean_bits = float(form_of(plans).clbits().mean())
        shot_seconds = self._compiler.shot_seconds + per_bit.seconds * mean_bits
        cost = _Cost(
            circuits=len(plans),
            lines=len(plans) * plans.lines,
            two_qubit_gates=len(plans) * per_bit.two_qubit_gates * mean_bits,
            seconds=len(plans) * shots * shot_seconds,
            shares=len(plans) * shares.mean(axis=0),
        )
        if usage.plain:
            return cost
        tiled = self._wrapped(usage).cost(plans, shots, RowCost(1, cost.seconds, cost.shares))
        self._most_tiles = max(self._most_tiles, tiled.tiles)
        return replace(cost, seconds=tiled.seconds, shares=tiled.shares)

    def _cost_per_bit(self, plans: Batch) -> _CostPerBit:
        """Compile the first few plans. Without branches, all have the circuit of the first."""
        form = form_of(plans)
        bits = form.clbits()
        count = 1
        if form.branches:
            affordable = int(_PRICED_STEPS / (bits.mean() * plans.qubits**2))
            count = min(max(affordable, 1), len(plans))
        compiled = [self._compiler.compile(plans.take(slice(i, i + 1)))[1] for i in range(count)]
        total_bits = int(bits[:count].sum())
        return _CostPerBit(
            two_qubit_gates=sum(circuit.two_qubit_gates for circuit in compiled) / total_bits,
            seconds=sum(circuit.seconds for circuit in compiled) / total_bits,
        )

    def estimate(self, sample: int, chunk: int, events: int) -> Estimate:
        """Scale the cost of the ``sample`` events up to ``events``, in chunks of ``chunk``."""
        full_chunks, last_chunk = divmod(events, chunk)
        jobs = 0
        for batches in self._rounds:
            # The budget that fills first decides how many jobs a round needs.
            jobs_per_event = np.sum([cost.shares for cost in batches], axis=0).max() / sample
            jobs += full_chunks * math.ceil(chunk * jobs_per_event)
            jobs += math.ceil(last_chunk * jobs_per_event)

        costs = [cost for batches in self._rounds for cost in batches]
        scale = events / sample
        lines = scale * sum(cost.lines for cost in costs)
        gates = scale * sum(cost.two_qubit_gates for cost in costs)
        compiled = [self._compiler.compile(plan)[1] for plan in self._longest.values()]
        deepest = max(compiled, key=lambda each: (each.two_qubit_gates, each.seconds), default=None)
        calibration = self._compiler.calibration
        schedule = self._schedule
        return Estimate(
            device=self._device_name,
            rounds=len(self._rounds) * math.ceil(events / chunk),
            jobs=jobs,
            circuits=round(scale * sum(cost.circuits for cost in costs)),
            two_qubit_gates=round(gates),
            qpu_seconds=scale * sum(cost.seconds for cost in costs) + JOB_SECONDS * jobs,
            schedule=f"folded {schedule.name}" if schedule.folded else schedule.name,
            steps=schedule.steps,
            too_deep=gates > USEFUL_GATES * lines,
            deepest_gates=deepest.two_qubit_gates if deepest else 0,
            deepest_fidelity=expected_fidelity(deepest.circuit, calibration) if deepest else 1.0,
            mixed_state=bool(self._stand_in.tally["mixed"]),
            tiles=self._most_tiles,
            _sample=sample,
        )

    def sample_jobs(self) -> dict[str, bytes]:
        """Return the first jobs of the sample, as the contents of files by their names.

        A job that would take long to compile is cut short, and is the last one.
        """
        files: dict[str, bytes] = {}
        work = self.first_round
        if work is None:
            return files
        jobs = pack(work, self._compiler, self._fill)
        for index, job in enumerate(jobs[:_WRITTEN_JOBS]):
            share = min(1, _WRITTEN_STEPS / max(_steps_to_compile(work, job), 1))
            pubs, _ = pubs_of(work, job[: math.ceil(share * len(job))], self._compiler)
            files |= _job_files(f"job-{index:04d}", pubs)
            if share < 1:
                break
        return files


def _kind(plans: Batch) -> Hashable:
    """Return something that is equal for clusters whose preparations cost the same."""
    state = plans.state
    if isinstance(state, Group) and plans.lines > 1:
        return state.fingerprint
    return type(state).__name__


def _bits(plan: Batch) -> int:
    return int(form_of(plan).clbits()[0])


def _steps_to_compile(work: Round, job: Job) -> int:
    """Return the effort of compiling a job's dynamic circuits, in steps of one qubit."""
    steps = 0
    for piece in pieces(work, job):
        form = form_of(work.batches[piece.batch].take(piece.rows))
        if form.branches:
            one_of_each_shape = [group[0] for group in form.groups()]
            steps += form.clbits()[one_of_each_shape].sum() * form.plans.qubits**2
    return steps


def _job_files(stem: str, pubs: list[Pub]) -> dict[str, bytes]:
    """Return a job's circuits as a QPY file, and any sweeps as an .npz file."""
    stream = io.BytesIO()
    qpy.dump([pub.circuit for pub in pubs], stream)
    files = {f"{stem}.qpy": stream.getvalue()}
    sweeps = [pub.sweep for pub in pubs if pub.sweep is not None]
    if sweeps:
        stream = io.BytesIO()
        np.savez(stream, *sweeps)
        files[f"{stem}.npz"] = stream.getvalue()
    return files

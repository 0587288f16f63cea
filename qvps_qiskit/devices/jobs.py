"""Cut a round into jobs that fit IBM's budgets, and price them."""

import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qpy

from qvps_qiskit.backends.protocol import Bits, Executor, Round
from qvps_qiskit.backends.twin import NumpyExecutor
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.circuits import rules
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.devices.compiler import Compiler, bind
from qvps_qiskit.devices.device import Device, RemoteDevice
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Plans

#: IBM's rule of thumb for QPU time: so much a job, and so much a shot besides the circuit itself.
JOB_SECONDS = 2.0
SHOT_SECONDS = 250e-6
#: What IBM's devices give as ``max_experiments``.
JOB_CIRCUITS = 300
_PRICED_SHAPES = 400

#: The circuits of one job, as rows of (batch, plan).
Job = IntArray


def pack(work: Round, compiler: Compiler, fill: float) -> list[Job]:
    """Return jobs that use at most the share ``fill`` of each budget."""
    budget = fill * rules.JOB_BROADCAST
    room = max(1, min(JOB_CIRCUITS, int(fill * rules.JOB_EXECUTIONS) // work.shots))
    jobs: list[list[tuple[int, int]]] = [[]]
    spent = 0.0
    for batch, plans in enumerate(work.batches):
        for rows in plans.by_shape():
            cost = compiler.broadcast(plans.shape(rows[0]))
            limits.require_within(
                cost,
                budget,
                "No job can hold one of the plans: its broadcast cost",
                "Use fewer --steps, fewer entangled fermions, or a simulator.",
            )
            for row in rows.tolist():
                if spent + cost > budget or len(jobs[-1]) == room:
                    jobs.append([])
                    spent = 0.0
                jobs[-1].append((batch, row))
                spent += cost
    return [np.array(job) for job in jobs]


def pieces(work: Round, job: Job) -> Iterator[tuple[int, IntArray, IntArray]]:
    """Yield each batch in a job, with its circuits' places in the job and their plans."""
    for batch in np.unique(job[:, 0]).tolist():
        places = np.flatnonzero(job[:, 0] == batch)
        yield batch, places, job[places, 1]


def circuits_of(work: Round, job: Job, compiler: Compiler) -> tuple[list[QuantumCircuit], float]:
    """Return a job's circuits, bound and checked, and its estimated QPU seconds."""
    circuits: dict[int, QuantumCircuit] = {}
    seconds, broadcast = JOB_SECONDS, 0.0
    for batch, places, rows in pieces(work, job):
        plans = work.batches[batch].take(rows)
        for group in form_of(plans).groups():
            template, compiled = compiler.compile(plans.take(group))
            circuits |= zip(places[group].tolist(), bind(template), strict=True)
            seconds += len(group) * work.shots * (SHOT_SECONDS + compiled.seconds)
            broadcast += len(group) * rules.broadcast_cost(compiled.circuit)
    limits.require_within(
        round(broadcast), rules.JOB_BROADCAST, "A job's broadcast cost", "Lower job_fill."
    )
    return [circuits[place] for place in range(len(job))], seconds


@dataclass(frozen=True, repr=False)
class Estimate(ShownAsTable):
    """What a run will take on a device, in all its rounds."""

    device: str
    rounds: int
    jobs: int
    circuits: int
    two_qubit_gates: int
    qpu_seconds: float

    def as_table(self) -> TextTable:
        header = ["rounds", "jobs", "circuits", "two-qubit gates", "QPU seconds"]
        gates = f"{self.two_qubit_gates} ({self.two_qubit_gates / max(self.circuits, 1):.2f} each)"
        row = [
            str(self.rounds),
            str(self.jobs),
            str(self.circuits),
            gates,
            f"{self.qpu_seconds:.0f}",
        ]
        note = "Rounds after the first depend on its results, and are estimated from a simulation."
        return TextTable(f"Estimate for {self.device}", header, [row], [note])


def _tractable(plans: Plans) -> Plans:
    """Let a product state stand in for one that NumPy cannot hold; later rounds are much alike."""
    state = plans.state
    if isinstance(state, Group) and state.circuit is not None and not state.tractable:
        return replace(plans, state=replace(state, circuit=state.circuit.copy_empty_like()))
    return plans


class PriceMeter(RemoteDevice, Executor):
    """A backend that prices each round for a device, and lets NumPy stand in for its results."""

    def __init__(self, device: Device) -> None:
        super().__init__(device.profile)
        self._name, self._compiler = device.connect() or device.profile.backend, device.compiler
        self.tally: Counter[str] = Counter()
        self._first: tuple[Round, list[Job]] | None = None
        self._gates = self._seconds = 0.0

    def executor(self, chunk: int) -> "PriceMeter":
        return self

    def run(self, work: Round) -> list[Bits]:
        """Add up the round's cost."""
        jobs = pack(work, self._compiler, self.profile.job_fill)
        self._first = self._first or (work, jobs)
        self.tally.update(rounds=1, jobs=len(jobs), circuits=sum(map(len, jobs)))
        self._seconds += JOB_SECONDS * len(jobs)
        for plans in work.batches:
            groups, sample = form_of(plans).groups(), len(plans)
            if len(groups) > _PRICED_SHAPES:
                # Plans are drawn independently, so the first few are a fair sample.
                sample = max(
                    8, min(_PRICED_SHAPES, int(5000 // max(plans.count.mean() * plans.lines, 1)))
                )
                groups = form_of(plans.take(slice(sample))).groups()
            for rows in groups:
                compiled = self._compiler.compile(plans.take(rows[:1]))[1]
                copies = len(rows) * len(plans) / sample
                self._gates += copies * compiled.two_qubit_gates
                self._seconds += copies * work.shots * (SHOT_SECONDS + compiled.seconds)
        return NumpyExecutor().run(replace(work, batches=[*map(_tractable, work.batches)]))

    def estimate(self, scale: float) -> Estimate:
        """Return the cost so far, times ``scale``."""
        counts = (self.tally["rounds"], self.tally["jobs"], self.tally["circuits"], self._gates)
        rounds, jobs, circuits, gates = (round(scale * count) for count in counts)
        return Estimate(self._name, rounds, jobs, circuits, gates, scale * self._seconds)

    def dump(self, folder: Path) -> None:
        """Write the first round's jobs, in place of any that are there."""
        for stale in folder.glob("job-*.qpy"):
            stale.unlink()
        if self._first is not None:
            for index, job in enumerate(self._first[1]):
                qpy.dump(
                    circuits_of(self._first[0], job, self._compiler)[0], stream := io.BytesIO()
                )
                write_bytes(folder / f"job-{index:04d}.qpy", stream.getbuffer())

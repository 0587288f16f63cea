"""What a run will take on a device, estimated from a sample of it."""

import io
import math
from dataclasses import dataclass, replace

import numpy as np
from qiskit import qpy

from qvps_qiskit.backends.protocol import Bits, Executor, Round
from qvps_qiskit.backends.twin import NumpyExecutor
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.messages import in_both_forms, option
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.devices.device import Device, RemoteDevice
from qvps_qiskit.devices.jobs import JOB_SECONDS, loads, pack, pieces, pubs_of
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Batch
from qvps_qiskit.schedules.schedule import Schedule

#: With more two-qubit gates a line, noise moves the table by more than about 0.1.
USEFUL_GATES = 50
# Compiling takes about a second for so many steps of one qubit.
_PRICED_STEPS = 300
_WRITTEN_STEPS = 1_500
_WRITTEN_JOBS = 3


@dataclass(frozen=True, repr=False)
class Estimate(ShownAsTable):
    """What a run will take on a device, in all its rounds.

    Attributes:
        schedule: Its name, after the word "folded" if it is.
        steps: Its steps, if it has a grid.
        too_deep: Whether noise would drown the result.
        folded: The price with ``fold``, if the run is not folded and can be.
    """

    device: str
    rounds: int
    jobs: int
    circuits: int
    two_qubit_gates: int
    qpu_seconds: float
    schedule: str
    steps: int | None
    too_deep: bool
    folded: "Estimate | None" = None
    _sample: int = 0

    def as_table(self) -> TextTable:
        header = ["schedule", "rounds", "jobs", "circuits", "two-qubit gates", "QPU seconds"]
        rows = [
            [
                item.schedule + (f", {item.steps} steps" if item.steps else ""),
                *map(str, (item.rounds, item.jobs, item.circuits)),
                f"{item.two_qubit_gates} ({item.two_qubit_gates / max(item.circuits, 1):.2f} each"
                + (", too deep)" if item.too_deep else ")"),
                f"{item.qpu_seconds:.0f}",
            ]
            for item in filter(None, (self, self.folded))
        ]
        notes = [f"From a sample of {self._sample} events, with a few of their circuits compiled."]
        if self.folded:
            fold = in_both_forms(option("fold", True))
            notes.append(f"The second row is the same run with {fold}.")
        elif self.schedule.startswith("folded") and self.rounds > 1:
            notes.append(
                "Further rounds are for further chunks, for pairs that cannot be sent ahead, and "
                "for events that must be showered again."
            )
        return TextTable(f"Estimate for {self.device}", header, rows, notes)


def _tractable(plans: Batch) -> Batch:
    """Let a product state stand in for one that NumPy cannot hold; later rounds are much alike."""
    state = plans.state
    if isinstance(state, Group) and state.circuit is not None and not state.tractable:
        return replace(plans, state=replace(state, circuit=state.circuit.copy_empty_like()))
    return plans


class PriceMeter(RemoteDevice, Executor):
    """A backend that prices each round for a device, and lets NumPy stand in for its results."""

    def __init__(self, device: Device, schedule: Schedule) -> None:
        RemoteDevice.__init__(self, device.profile)
        Executor.__init__(self)
        self._name = (
            device.connect(branches=not schedule.folded).get("device") or device.profile.backend
        )
        self._compiler, self._schedule = device.compiler, schedule
        self._first: Round | None = None
        self._rates: dict[object, FloatArray] = {}
        # For each round: circuits, lines, gates and seconds, then its share of each job budget.
        self._rounds: list[FloatArray] = []

    def executor(self, chunk: int) -> "PriceMeter":
        return self

    def run(self, work: Round) -> list[Bits]:
        self._first = self._first or work
        self._rounds.append(
            np.sum([self._cost(plans, work.shots) for plans in work.batches], axis=0)
        )
        return NumpyExecutor().run(replace(work, batches=[*map(_tractable, work.batches)]))

    def _cost(self, plans: Batch, shots: int) -> FloatArray:
        """Plans are drawn independently, so the first few are a fair sample."""
        shares = loads(plans.take(slice(500)), shots, self._compiler, self.profile.job_fill).mean(
            axis=0
        )
        bits, kind = form_of(plans).clbits(), (type(plans.state), plans.lines)
        if kind not in self._rates:
            form, count = form_of(plans), int(_PRICED_STEPS / (bits.mean() * plans.qubits**2))
            count = min(max(count, 1) if form.branches else 1, len(plans))
            some = [self._compiler.compile(plans.take(slice(i, i + 1)))[1] for i in range(count)]
            self._rates[kind] = (
                np.sum([(c.two_qubit_gates, c.seconds) for c in some], axis=0) / bits[:count].sum()
            )
        gates, length = self._rates[kind] * bits.mean()
        return len(plans) * np.array(
            [1, plans.lines, gates, shots * (self._compiler.shot_seconds + length), *shares]
        )

    def estimate(self, sample: int, chunk: int, events: int) -> Estimate:
        """Scale the cost of a ``sample`` of events up to a run in chunks."""
        rounds = np.reshape(self._rounds, (-1, 7)) / sample
        sizes = [(events // chunk, chunk), (bool(events % chunk), events % chunk)]
        jobs = sum(
            n * math.ceil(size * share) for n, size in sizes for share in rounds[:, 4:].max(axis=1)
        )
        circuits, lines, gates, seconds = (events * rounds[:, :4].sum(axis=0)).tolist()
        schedule = self._schedule
        return Estimate(
            self._name,
            len(rounds) * math.ceil(events / chunk),
            jobs,
            round(circuits),
            round(gates),
            seconds + JOB_SECONDS * jobs,
            "folded " * schedule.folded + schedule.name,
            schedule.steps,
            too_deep=gates > USEFUL_GATES * lines,
            _sample=sample,
        )

    def sample_jobs(self) -> dict[str, bytes]:
        """Return the first jobs of the sample, or what takes seconds, as files by their names."""
        files: dict[str, bytes] = {}
        if (work := self._first) is None:
            return files
        for index, job in enumerate(
            pack(work, self._compiler, self.profile.job_fill)[:_WRITTEN_JOBS]
        ):
            forms = [
                form_of(work.batches[batch].take(rows)) for batch, _, rows in pieces(work, job)
            ]
            steps = sum(
                f.clbits()[[g[0] for g in f.groups()]].sum() * f.plans.qubits**2
                for f in forms
                if f.branches
            )
            share = min(1, _WRITTEN_STEPS / max(steps, 1))
            circuits, sweeps = zip(
                *pubs_of(work, job[: math.ceil(share * len(job))], self._compiler)[0], strict=True
            )
            qpy.dump(circuits, stream := io.BytesIO())
            files[f"job-{index:04d}.qpy"] = stream.getvalue()
            if sweeps[0] is not None:
                np.savez(stream := io.BytesIO(), *sweeps)
                files[f"job-{index:04d}.npz"] = stream.getvalue()
            if share < 1:
                break
        return files

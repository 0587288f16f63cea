"""What a run folder keeps of one round: its plans, their division into jobs, and their bits."""

from collections.abc import Callable

import numpy as np

from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.protocol import Bits, NamedArrays, Round
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.devices.jobs.packing import Job, pieces

# So many plans of each batch are kept a second time, to check a replay against.
_CHECKED_PLANS = 200


def _plan_arrays(work: Round) -> NamedArrays:
    return {
        f"{batch}.{key}": array
        for batch, plans in enumerate(work.batches)
        for key, array in plans.arrays().items()
    }


def whole_batches(work: Round) -> list[Job]:
    """Return a job for each batch of a round, with its plans in their order."""
    return [
        np.column_stack([np.full(len(plans), batch), np.arange(len(plans))])
        for batch, plans in enumerate(work.batches)
    ]


def plans_file(work: Round, jobs: list[Job]) -> NamedArrays:
    """Return the content of a round's plans.npz."""
    arrays = {key: array[:_CHECKED_PLANS].copy() for key, array in _plan_arrays(work).items()}
    arrays["circuits"] = np.concatenate(jobs)
    arrays["ends"] = np.cumsum([len(job) for job in jobs])
    return arrays


class RoundFiles:
    """The folder ``rounds/NAME`` of a run.

    A new round is divided into jobs by ``divide``, and written. One that is on disk keeps the
    division that it has until a job is `split`, and is checked against ``work``.

    Attributes:
        resumed: Whether the round was on disk.
        jobs: The circuits of each job.
        bits: The results of each batch, as far as they have arrived.
        missing: The numbers of the jobs whose results have not.
    """

    def __init__(
        self, ledger: Ledger, name: str, work: Round, divide: Callable[[], list[Job]]
    ) -> None:
        self._ledger = ledger
        self._name = name
        self._work = work
        self._folder = ledger.folder / "rounds" / name
        kept = ledger.read(f"{name}/plans.npz")
        self.resumed = kept is not None
        if kept is None:
            self.jobs = divide()
            self._check_division()
            self._write_plans()
        else:
            self._check_plans(kept)
            self.jobs = np.split(kept["circuits"], kept["ends"][:-1])
        self.bits = [Bits.empty(plans, work.shots) for plans in work.batches]
        self.missing = set(range(len(self.jobs)))
        for index in range(len(self.jobs)):
            kept = ledger.read(self._bits_file(index))
            if kept is not None:
                self._unpack(index, kept["bits"])

    def store(self, index: int, job_id: str, results: list[BoolArray]) -> None:
        """Keep the results of a job, given as ``[plan, shot, bit]`` for each circuit or sweep."""
        work = self._work
        widths = np.zeros(len(self.jobs[index]), dtype=int)
        for batch, places, rows in pieces(work, self.jobs[index]):
            widths[places] = form_of(work.batches[batch]).clbits()[rows]
        shapes = [result.shape[1:] for result in results for _ in range(len(result))]
        if shapes != [(work.shots, width) for width in widths.tolist()]:
            raise RunStoppedError(f"The results of job {job_id} do not match its circuits.")
        padded = [
            np.pad(result, [(0, 0), (0, 0), (0, widths.max() - result.shape[2])])
            for result in results
        ]
        raw = np.concatenate(padded)
        self._ledger.write(self._bits_file(index), {"bits": raw})
        self._unpack(index, raw)

    def split(self, index: int, parts: list[Job]) -> list[int]:
        """Replace a job that has no results by its ``parts``, and return their numbers.

        The first part keeps the job's number, so that the other jobs keep theirs.
        """
        first, *others = parts
        numbers = [index, *range(len(self.jobs), len(self.jobs) + len(others))]
        self.jobs[index] = first
        self.jobs += others
        self.missing.update(numbers)
        self._write_plans()
        return numbers

    def _bits_file(self, index: int) -> str:
        return f"{self._name}/bits-{index:04d}.npz"

    def _unpack(self, index: int, raw: BoolArray) -> None:
        """Hand a job's ``raw[circuit, shot, bit]`` to the plans that its circuits ran."""
        for batch, places, rows in pieces(self._work, self.jobs[index]):
            bit_map = form_of(self._work.batches[batch].take(rows)).bit_map()
            self.bits[batch].fill(rows, bit_map.unpack(raw[places]))
        self.missing.remove(index)

    def _check_division(self) -> None:
        """Refuse a new division that is not that of the jobs which were sent."""
        sizes = [len(job) for job in self.jobs]
        sent = [record for record in self._ledger.jobs if record.round == self._name]
        for record in sent:
            if record.index >= len(sizes) or sizes[record.index] != record.circuits:
                raise QvpsError(
                    f"{self._folder / 'plans.npz'} is lost or damaged. It can be made "
                    "again with the job_fill that the run started with, unless a job was split."
                )

    def _write_plans(self) -> None:
        self._ledger.write(f"{self._name}/plans.npz", plans_file(self._work, self.jobs))

    def _check_plans(self, kept: NamedArrays) -> None:
        for key, array in _plan_arrays(self._work).items():
            if (
                key not in kept
                or kept[key].shape not in (array.shape, array[:_CHECKED_PLANS].shape)
                or not np.allclose(kept[key], array[: len(kept[key])])
            ):
                raise QvpsError(
                    f"The plans in {self._folder} are not those "
                    "that this installation draws. Nothing was changed; finish the run with the "
                    "versions that run.json lists."
                )

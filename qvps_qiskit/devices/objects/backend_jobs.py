"""Jobs through the ``run`` method of any Qiskit backend."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1

from qvps_qiskit.backends.aer import SEED_STRIDE, bits_of_strings, equal_rows, fresh_seed
from qvps_qiskit.backends.results import shot_strings
from qvps_qiskit.base.arrays import BoolArray, ceil_div
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.devices.jobs.packing import Pub
from qvps_qiskit.devices.jobs.service import JobState

# Backends limit the shots of a circuit, so one stands for at most so many rows.
_MOST_REPEATS = 1000


class _Bound(NamedTuple):
    """A circuit, and the numbers within its job of the ``rows`` that it stands for."""

    circuit: QuantumCircuit
    rows: list[int]


class _BackendCall(NamedTuple):
    """One call of ``backend.run``: the backend's ``job``, and the ``circuits`` that it runs."""

    job: JobV1
    circuits: list[_Bound]


class _BackendJob(NamedTuple):
    """A `LocalJob`, which can take several ``calls`` of the ``device``.

    ``rng`` puts shots in a random order, where the device has not.
    """

    device: BackendV2
    calls: list[_BackendCall]
    rng: np.random.Generator

    def state(self) -> tuple[JobState, str]:
        for call in self.calls:
            if call.job.status() == JobStatus.CANCELLED:
                return "cancelled", "it was cancelled"
            try:
                result = call.job.result()
            except Exception as error:
                return "failed", str(error)
            if not result.success:
                return "failed", str(result.status)
        return "done", ""

    def result(self) -> list[BoolArray]:
        by_row: dict[int, BoolArray] = {}
        for call in self.calls:
            result = call.job.result()
            for index, (circuit, rows) in enumerate(call.circuits):
                # Some backends leave out leading zeros.
                shots = [shot.replace(" ", "") for shot in shot_strings(result, index)]
                bits = bits_of_strings([shot.zfill(circuit.num_clbits) for shot in shots])
                grouped = getattr(self.device.options, "shot_branching_enable", False)
                if grouped or not result.data(index).get("memory"):
                    bits = self.rng.permutation(bits)
                by_row.update(zip(rows, np.array_split(bits, len(rows)), strict=True))
        return [by_row[row][None] for row in sorted(by_row)]

    def cancel(self) -> None:
        for call in self.calls:
            call.job.cancel()


class BackendStarter:
    """A `JobStarter` that does not wait, so a device with a queue gets a round's jobs at once."""

    def __init__(self, device: BackendV2 | None) -> None:
        self._device = device

    @property
    def device(self) -> BackendV2:
        if self._device is None:
            raise QvpsError("This run uses a Qiskit backend object. Pass it again, from Python.")
        return self._device

    def start(self, pubs: Sequence[Pub], shots: int, rng: np.random.Generator) -> _BackendJob:
        seeded = hasattr(self.device.options, "seed_simulator")
        calls: list[_BackendCall] = []
        for repeats, alike in groupby(_bound_circuits(pubs), key=lambda bound: len(bound.rows)):
            circuits = list(alike)
            per_call = self.device.max_circuits or len(circuits)
            if seeded and shots * repeats > SEED_STRIDE:
                per_call = 1
            for start in range(0, len(circuits), per_call):
                some = circuits[start : start + per_call]
                options = {"seed_simulator": fresh_seed(rng)} if seeded else {}
                if hasattr(self.device.options, "memory"):
                    options["memory"] = True
                sent = [bound.circuit for bound in some]
                job = self.device.run(sent, shots=shots * repeats, **options)
                calls.append(_BackendCall(job, some))
        return _BackendJob(self.device, calls, rng)


def _bound_circuits(pubs: Sequence[Pub]) -> Iterator[_Bound]:
    """Yield a job's circuits without parameters. Calibration rows that are equal share one."""
    first = 0
    for circuit, sweep in pubs:
        if sweep is None:
            yield _Bound(circuit, [first])
        else:
            for rows in equal_rows(sweep) or np.arange(len(sweep))[:, None]:
                for some in np.array_split(rows, ceil_div(len(rows), _MOST_REPEATS)):
                    yield _Bound(circuit.assign_parameters(sweep[some[0]]), (first + some).tolist())
        first += 1 if sweep is None else len(sweep)

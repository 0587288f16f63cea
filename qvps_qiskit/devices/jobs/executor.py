"""Rounds as jobs on a provider, such that nothing paid for is lost or bought twice.

Whatever a chunk draws is kept with its bits. To take up a run is to replay it from there: rounds
whose bits are on disk cost nothing, and the first that is not finds its jobs in the ledger.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import numpy as np

from qvps_qiskit.backends.assignment import Assignment, JobControl
from qvps_qiskit.backends.protocol import Bits, Executor, NamedArrays, Round


class _OpenRound(Protocol):
    """A round that is saved, and on its way. `RoundJobs` describes the methods."""

    def send_all(self) -> None: ...

    def collect(self) -> list[Bits]: ...


class JobExecutor(Executor):
    """Runs the rounds of a chunk. ``open_round`` is also given a round's number and its work."""

    def __init__(
        self,
        assignment: Assignment,
        open_round: Callable[[JobControl, int, int, Round], _OpenRound],
    ) -> None:
        super().__init__()
        assert assignment.jobs is not None
        self._open_round = open_round
        self._control = assignment.jobs
        self._chunk = assignment.chunk
        self._draw_count = 0
        self._unsaved: dict[str, NamedArrays] = {}

    def recall(self, draw: Callable[[], NamedArrays], rng: np.random.Generator) -> NamedArrays:
        name = f"{self._chunk:05d}-draws/{self._draw_count:04d}.npz"
        self._draw_count += 1
        kept = self._control.ledger.read(name)
        if kept is None:
            drawn = draw()
            rng_state = json.dumps(rng.bit_generator.state, default=np.ndarray.tolist)
            self._unsaved[name] = drawn | {"rng": np.array(rng_state)}
            return drawn
        # Later draws go on from where these ended. A generator of another kind refuses the
        # state, and gives numbers that are independent of these anyway.
        with suppress(ValueError, TypeError):
            rng.bit_generator.state = json.loads(str(kept.pop("rng")))
        return kept

    def finish(self) -> None:
        self._save_draws()

    def run(self, work: Round) -> list[Bits]:
        jobs = self._open_round(self._control, self._chunk, self.tally["rounds"], work)
        self._save_draws()  # Only now are they known to be those of any plans on disk.
        self.tally["rounds"] += 1
        self.tally["circuits"] += sum(len(plans) for plans in work.batches)
        jobs.send_all()
        return jobs.collect()

    def _save_draws(self) -> None:
        while self._unsaved and not self._control.read_only:
            name, arrays = self._unsaved.popitem()
            self._control.ledger.write(name, arrays)

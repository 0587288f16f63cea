"""Rounds as jobs on a provider, such that nothing paid for is lost or bought twice.

Whatever a chunk draws is kept with its bits. To take up a run is to replay it from there: rounds
whose bits are on disk cost nothing, and the first that is not finds its jobs in the ledger. Folders
of format version 1 kept no draws, and are replayed from their seed.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor, Round
from qvps_qiskit.devices.rounds import RoundJobs

if TYPE_CHECKING:
    from qvps_qiskit.devices.device import RemoteDevice


class JobExecutor(Executor):
    """Runs the rounds of one chunk."""

    def __init__(self, device: "RemoteDevice", chunk: int) -> None:
        super().__init__()
        self._device, self._chunk, self._draws = device, chunk, count()
        self._unsaved: dict[str, dict[str, Any]] = {}

    def recall(
        self, draw: Callable[[], dict[str, Any]], rng: np.random.Generator
    ) -> dict[str, Any]:
        name = f"{self._chunk:05d}-draws/{next(self._draws):04d}.npz"
        if (kept := self._device.ledger.read(name)) is None:
            kept = draw()
            self._unsaved[name] = kept | {
                "rng": json.dumps(rng.bit_generator.state, default=np.ndarray.tolist)
            }
            return kept
        # Later draws go on from where these ended. Another kind of generator is apart anyway.
        with suppress(ValueError, TypeError):
            rng.bit_generator.state = json.loads(str(kept.pop("rng")))
        return kept

    def finish(self) -> None:
        while self._unsaved and not self._device.replaying:
            self._device.ledger.write(*self._unsaved.popitem())

    def run(self, work: Round) -> list[Bits]:
        jobs = RoundJobs(self._device, f"{self._chunk:05d}-{self.tally['rounds']:03d}", work)
        self.finish()  # Only now are the draws known to be those of any plans on disk.
        self.tally.update(rounds=1, circuits=sum(map(len, work.batches)))
        jobs.send_all()
        return jobs.collect()

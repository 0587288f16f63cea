"""End a worker in which Pythia loops without end, and tell the parent at which event.

Pythia holds the interpreter's lock, so no Python code can stop it. A timer of the system ends the
process instead. It counts processor time, so a busy or a suspended machine does not set it off.
"""

import faulthandler
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qvps_qiskit.base.errors import QvpsError, RunStoppedError

#: The processor time that one event may take. Those of the LHC take under a second.
EVENT_SECONDS = 30.0
#: Pythia's start may take this many times as long, since some settings need large tables.
_START_FACTOR = 20
_TASK_BYTES = 100


class Watchdog:
    """Watches workers. Each keeps two files in ``scratch``, from which the parent learns more."""

    def __init__(self, scratch: Path, seconds: float) -> None:
        self._seconds = seconds
        self._scratch = scratch
        self._task_file: int | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """In a worker, return the context within which tasks may `begin`."""
        task_path = self._scratch / f"{os.getpid()}.task"
        stalled_path = task_path.with_suffix(".stalled")
        with task_path.open("wb") as task, stalled_path.open("wb") as stalled:
            self._task_file = task.fileno()
            # This writes into the file without the lock, and then lets the signal end the process.
            faulthandler.register(signal.SIGPROF, stalled, all_threads=False, chain=True)
            try:
                yield
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
                faulthandler.unregister(signal.SIGPROF)
                self._task_file = None

    def begin(self, event: int | None) -> None:
        """Start the timer anew, for an event of the run, or with None for Pythia's start."""
        assert self._task_file is not None
        seconds = self._seconds * (_START_FACTOR if event is None else 1)
        what = "its start" if event is None else f"event {event} (counted from 0)"
        task = f"{what} within {seconds:g} s"
        os.pwrite(self._task_file, task.encode().ljust(_TASK_BYTES), 0)
        signal.setitimer(signal.ITIMER_PROF, seconds)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """In the parent, return a context that explains the end of a worker that was stopped."""
        try:
            yield
        except RunStoppedError:
            stalled = [path for path in self._scratch.glob("*.stalled") if path.stat().st_size]
            if not stalled:
                raise
            task = stalled[0].with_suffix(".task").read_text().strip()
            raise QvpsError(
                f"Pythia did not finish {task} of processor time, so it was stopped. It loops "
                "without end on a decay that it cannot carry out, so check the masses, the "
                "products and the meMode of the channels in the Pythia card."
            ) from None

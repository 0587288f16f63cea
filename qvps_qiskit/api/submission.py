"""A run folder as a handle on work that may still be out."""

from contextlib import ExitStack
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from qvps_qiskit.api.run import Run
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.runs.execution import fill
from qvps_qiskit.runs.folder import Folder, locked
from qvps_qiskit.runs.generator import RunOptions
from qvps_qiskit.runs.identity import OBJECT, difference
from qvps_qiskit.runs.info import DRY_RUN
from qvps_qiskit.runs.lock import FolderBusyError


class Status(ShownAsTable):
    """Where a run stands."""

    def __init__(self, folder: Folder) -> None:
        generator, info = folder.generator, folder.info
        done = sum(map(generator.layout.size, folder.present()))
        state = "finished" if done == generator.events else "unfinished"
        self._facts: dict[str, Any] = {
            "state": DRY_RUN if info["state"] == DRY_RUN else state,
            "events_done": done,
            "events": generator.events,
            "backend": info["backend"],
            "device": info["device"],
            "qpu_seconds": folder.ledger.seconds,
            "jobs": [asdict(job) for job in folder.ledger.jobs],
        }

    def to_dict(self) -> dict[str, Any]:
        """Return what ``qvps status --json`` prints."""
        return dict(self._facts)

    def as_table(self) -> TextTable:
        facts = self._facts
        title = "{state}: {events_done} of {events} events, on ".format(**facts)
        header = ["round", "id", "state", "circuits", "reason"]
        rows = [[str(job[key] or "") for key in header] for job in facts["jobs"]]
        notes = [f"QPU seconds spent or promised: {facts['qpu_seconds']:.1f}"] if rows else []
        if facts["state"] == "unfinished":
            notes.append("Unless it is still running, repeat the run's command to finish it.")
        return TextTable(title + (facts["device"] or facts["backend"]), header, rows, notes)


class Submission:
    """The run in ``folder``. `submit` returns one, and any later process can open it again.

    ``backend`` is needed only if the run was given a Qiskit backend object that is not IBM's,
    or a fake device that was edited.
    """

    def __init__(self, folder: str | PathLike[str], *, backend: Any = None) -> None:
        self._path = Path(folder)
        self._backend = backend
        self._device = self._checked_device()

    def _checked_device(self) -> Any:
        """Return the Qiskit object to run on, unless it differs from the one that began the run."""
        kept = Folder.open(self._path).generator.backend
        if self._backend is None:
            return None
        chosen = choose_backend(self._backend)
        if found := difference({OBJECT: kept.fingerprint}, {OBJECT: chosen.fingerprint}):
            raise QvpsError(f"{self._path} holds a run with a different {found}.")
        return chosen.given

    def __repr__(self) -> str:
        return f"Submission({str(self._path)!r})"

    @activity("Asking for the jobs")
    def status(self) -> Status:
        """Return the progress and the jobs' states. This changes nothing, and sends no job."""
        folder = Folder.open(self._path, self._device)
        try:
            folder.generator.backend.refresh_jobs()
        except QvpsError as error:
            warn("These are the last known states. " + error.message)
        return Status(folder)

    @activity("Asking for the jobs")
    def poll(self) -> bool:
        """Keep the results that have arrived, send what is due, and say whether all is finished."""
        return self._advance(wait=False) is not None

    def result(self, *, progress: bool | None = None) -> Run:
        """Wait for all rounds, and return the run."""
        with activity("Opening the run", wanted=progress):
            run = self._advance(wait=True)
            assert run is not None
            return run._announced()

    @activity("Cancelling")
    def cancel(self) -> int:
        """Cancel the jobs that have not ended, and return their number. Results are kept.

        A job that the provider does not know is given up, so that its plans can be sent again.
        """
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self._path))
                ours = True
            except FolderBusyError:
                ours = False  # The process that holds the folder will see the jobs end.
            folder = Folder.open(self._path, self._device)
            return folder.generator.backend.cancel_jobs(save=ours)

    def _advance(self, *, wait: bool) -> Run | None:
        # The object may have been edited since this handle was made.
        self._device = self._checked_device()
        with locked(self._path):
            folder = Folder.open(self._path, self._device)
            if folder.info["state"] == DRY_RUN:
                raise QvpsError(f"{self._path} holds a dry run. Use run or submit to start it.")
            if folder.ledger.jobs:
                folder.generator.backend.record_consent()
            finished = fill(folder.generator, RunOptions(wait=wait), folder)
            return Run(folder.generator, folder.info, folder) if finished else None

"""A run folder as a handle on work that may still be out."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qvps_qiskit.api.run import Run
from qvps_qiskit.api.stored import StoredEvents
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.runs.execution import fill
from qvps_qiskit.runs.folder import Folder, locked
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.runs.identity import OBJECT, PASS_MANAGER
from qvps_qiskit.runs.info import DRY_RUN
from qvps_qiskit.runs.lock import FolderBusyError

if TYPE_CHECKING:
    from qiskit.transpiler import PassManager


class Status(ShownAsTable):
    """Where a run stands."""

    def __init__(self, folder: Folder) -> None:
        generator = folder.generator
        info = folder.info
        done = sum(map(generator.layout.size, folder.present()))
        state = "finished" if done == generator.events else "unfinished"
        self._superseded = info["superseded"]
        self._billed = generator.backend.billed
        self._facts: dict[str, Any] = {
            "state": DRY_RUN if info["state"] == DRY_RUN else state,
            "events_done": done,
            "events": generator.events,
            "backend": info["backend"],
            "device": info["device"],
            "qpu_seconds": folder.ledger.seconds,
            "resource_units": folder.ledger.resource_units,
            "jobs": [asdict(job) for job in folder.ledger.jobs],
        }

    def to_dict(self) -> dict[str, Any]:
        """Give the status as plain values.

        Returns:
            What ``qvps status --json`` prints.

        Example:
            >>> import qvps_qiskit as qv
            >>> submission = qv.submit(backend="classical", events=100, output="runs/mine")
            >>> submission.status().to_dict()["events_done"]
            100
        """
        return dict(self._facts)

    def as_table(self) -> TextTable:
        facts = self._facts
        title = "{state}: {events_done} of {events} events, on ".format(**facts)
        header = ["round", "id", "state", "circuits", "reason"]
        rows = [[str(job[key] or "") for key in header] for job in facts["jobs"]]
        notes = [f"QPU seconds spent or promised: {facts['qpu_seconds']:.1f}"] if rows else []
        if facts["resource_units"] is not None:
            notes.append(f"Resource units billed: {facts['resource_units']:.4g}")
        unknown = sum(job["charge_unknown"] for job in facts["jobs"])
        if unknown and self._billed:
            notes.append(
                f"The QPU time of {unknown} jobs is not known. Each counts at its cap, or without "
                "one as estimated."
            )
        if self._superseded and facts["state"] == "unfinished":
            notes.append(f"qvps-qiskit {self._superseded['release']} can finish it.")
        elif facts["state"] == "unfinished":
            notes.append("Unless it is still running, repeat the run's command to finish it.")
        return TextTable(title + (facts["device"] or facts["backend"]), header, rows, notes)


class Submission:
    """A run whose jobs may still be out. `submit` returns one, and any process can open it again.

    Args:
        folder: The run folder.
        backend: The Qiskit backend object or sampler that the run was given, to send further jobs.
            A device of IBM's is not needed again, nor is a fake device that was not edited.
        pass_manager: The pass manager that the run was given, to send further jobs.

    Example:
        >>> import qvps_qiskit as qv
        >>> _ = qv.submit(backend="classical", events=100, output="runs/mine")
        >>> qv.Submission("runs/mine")
        Submission('runs/mine')
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        *,
        backend: Any = None,
        pass_manager: "PassManager | None" = None,
    ) -> None:
        self._path = Path(folder)
        self._backend = backend
        self._pass_manager = pass_manager
        self._open()

    def _open(self) -> tuple[Folder, EventGenerator]:
        """Open the folder, and give its generator the user's objects unless they are others.

        They are checked each time, since they may have been edited.
        """
        folder = Folder.open(self._path)
        kept = folder.generator.backend
        backend = kept
        if folder.info["superseded"]:
            return folder, folder.generator
        if self._backend is not None:
            chosen = choose_backend(self._backend)
            self._require_same(OBJECT, kept.fingerprint, chosen.fingerprint)
            backend = replace(backend, given=chosen.given)
        if self._pass_manager is not None:
            backend = backend.with_pass_manager(self._pass_manager)
            began_with = kept.pass_manager_fingerprint
            self._require_same(PASS_MANAGER, began_with, backend.pass_manager_fingerprint)
        return folder, replace(folder.generator, backend=backend)

    def _require_same(self, what: str, kept: str | None, given: str | None) -> None:
        if kept != given:
            raise QvpsError(f"{self._path} holds a run with a different {what}.")

    def __repr__(self) -> str:
        return f"Submission({str(self._path)!r})"

    @activity("Asking for the jobs")
    def status(self) -> Status:
        """Ask how far the run is. This changes nothing, and sends no job.

        Returns:
            The number of events that are done and the state of each job. It prints as a table, and
            ``to_dict()`` gives the same as plain values.

        Example:
            >>> import qvps_qiskit as qv
            >>> submission = qv.submit(backend="classical", events=100, output="runs/mine")
            >>> submission.status().to_dict()["state"]
            'finished'
        """
        folder, generator = self._open()
        try:
            generator.backend.refresh_jobs(folder.ledger)
        except QvpsError as error:
            warn("These are the last known states. " + error.message)
        return Status(folder)

    @activity("Asking for the jobs")
    def poll(self) -> bool:
        """Keep the results that have arrived and send the jobs that are due, without waiting.

        Returns:
            Whether the run is finished.

        Example:
            >>> import qvps_qiskit as qv
            >>> submission = qv.submit(backend="classical", events=100, output="runs/mine")
            >>> submission.poll()
            True
        """
        return self._advance(wait=False) is not None

    def result(self, *, progress: bool | None = None) -> Run:
        """Wait until all rounds of jobs are done.

        Args:
            progress: Whether to show it. By default, only in a terminal or in Jupyter.

        Returns:
            The events, as a `Run`.

        Example:
            >>> import qvps_qiskit as qv
            >>> submission = qv.submit(backend="classical", events=100, output="runs/mine")
            >>> len(submission.result())
            100
        """
        with activity("Opening the run", wanted=progress):
            run = self._advance(wait=True)
            assert run is not None
            return run._with_warnings()

    @activity("Cancelling")
    def cancel(self) -> int:
        """Cancel the jobs that have not ended. Results that have arrived are kept.

        A job that the provider does not know is given up, so that its plans can be sent again.

        Returns:
            The number of jobs that were cancelled.

        Example:
            >>> import qvps_qiskit as qv
            >>> submission = qv.submit(backend="classical", events=100, output="runs/mine")
            >>> submission.cancel()
            0
        """
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self._path))
                ours = True
            except FolderBusyError:
                ours = False  # The process that holds the folder will see the jobs end.
            folder, generator = self._open()
            return generator.backend.cancel_jobs(folder.ledger, save=ours)

    def _advance(self, *, wait: bool) -> Run | None:
        with locked(self._path):
            folder, generator = self._open()
            if folder.info["state"] == DRY_RUN:
                raise QvpsError(f"{self._path} holds a dry run. Use run or submit to start it.")
            # A run that has sent jobs was agreed to.
            agreed = bool(folder.ledger.jobs)
            if fill(generator, RunOptions(wait=wait), folder, agreed=agreed).waiting:
                return None
            return Run(StoredEvents(generator, folder.info, folder, folder.present()))

"""A run whose circuits the user executes."""

import tempfile
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qvps_qiskit.api.run import Run
from qvps_qiskit.api.stored import StoredEvents
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.cards.card import CardLike, as_card
from qvps_qiskit.devices.catalog import user_backend
from qvps_qiskit.runs.execution import fill, generator_for, run_in_folder
from qvps_qiskit.runs.folder import Folder, locked
from qvps_qiskit.runs.generator import RunOptions

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qvps_qiskit.devices.jobs.user_round import UserRound


class Runner:
    """A run that hands you its circuits, and takes the bits that they read.

    It goes in *rounds*. The first has the circuits of the initial fermions, and each further one
    those of the pairs that the last has led to. You may edit the circuits and run them anywhere.

    Args:
        card: As in `run`.
        events: As in `run`.
        seed: As in `run`. It decides the circuits, and all else that is drawn on this computer.
        fold: Whether the circuits are folded, and so have no ``if``.
        output: The run folder. With one, the same call goes on in any later process.
        schedule: ``auto``, ``exact`` or ``grid``.
        steps: As in `run`.
        control: As in `run`.

    Example:
        >>> import qvps_qiskit as qv
        >>> from qiskit_aer.primitives import SamplerV2
        >>> runner = qv.Runner(events=20, seed=1)
        >>> while not runner.done:
        ...     runner.answer(SamplerV2().run(runner.circuits(), shots=1).result())
        >>> len(runner.result())
        20
    """

    def __init__(
        self,
        card: CardLike = None,
        *,
        events: int | None = None,
        seed: int | None = None,
        fold: bool = False,
        output: str | PathLike[str] | None = None,
        schedule: str = "auto",
        steps: int | None = None,
        control: bool = False,
    ) -> None:
        self._options = RunOptions(
            events, seed, schedule, steps, fold=fold, wait=False, control=control
        )
        self._scratch = None
        if output is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="qvps-")
            output = self._scratch.name
        self._path = Path(output).absolute()
        with activity("Setting up"):
            generator = generator_for(as_card(card), user_backend(), self._options, self._path)
            self._generator = generator
            self._progress = run_in_folder(generator, self._options, self._path)

    def __repr__(self) -> str:
        state = "done" if self.done else "waiting for an answer"
        return f"<Runner of {self._generator.events} events, {state}>"

    @property
    def done(self) -> bool:
        """Whether all rounds are answered, so that `result` has the events."""
        return self._progress.waiting is None

    @activity("Building circuits")
    def circuits(self) -> list["QuantumCircuit"]:
        """Get the circuits of the round that is due. Until it is answered they stay the same.

        Returns:
            New `QuantumCircuit` objects, not yet compiled for any device. Run each one once. An
            edit must keep a circuit's classical registers. A runner that is done has none.

        Example:
            >>> import qvps_qiskit as qv
            >>> len(qv.Runner(events=20, seed=1).circuits())
            20
        """
        with locked(self._path):
            pending = self._due()
            return pending.circuits(self._generator.setup.physics) if pending else []

    @activity("Showering")
    def answer(self, result: Any) -> None:
        """Give the bits that the round's circuits have read, and go on to the next round.

        Args:
            result: A sampler's `PrimitiveResult`, a backend's `Result`, a list of those, or one of
                Qiskit's bit strings for each circuit, all in the order of `circuits`.

        Raises:
            QvpsError: The result is not for these circuits, or was given before. The round then
                still waits for its answer.

        Example:
            >>> import qvps_qiskit as qv
            >>> runner = qv.Runner(events=2, seed=1)
            >>> runner.answer(["0" * circuit.num_clbits for circuit in runner.circuits()])
            >>> runner.result().events.n_splittings.tolist()
            [0, 0]
        """
        with locked(self._path):
            pending = self._due()
            if pending is None:
                raise QvpsError("The run is done, and each round is answered only once.")
            pending.answer(result)
            self._advance(self._progress.folder)

    def result(self) -> Run:
        """Get the events, once the runner is `done`.

        Returns:
            An ordinary `Run`. The circuits that it draws are those before your edits.

        Example:
            >>> import qvps_qiskit as qv
            >>> runner = qv.Runner(events=2, seed=1)
            >>> runner.answer(["0" * circuit.num_clbits for circuit in runner.circuits()])
            >>> len(runner.result())
            2
        """
        if not self.done:
            raise QvpsError("The run is not done. Run its circuits(), and answer() each round.")
        folder = self._progress.folder
        stored = StoredEvents(self._generator, folder.info, folder, folder.present(), self._scratch)
        return Run(stored)._with_warnings()

    def _due(self) -> "UserRound | None":
        """Return the round that is due, which another runner of the folder may have changed."""
        on_disk = Folder.open(self._path)
        folder, pending = self._progress
        if on_disk.info["job_tag"] != folder.info["job_tag"]:
            raise QvpsError(f"{self._path} now holds another run.")
        is_extended = on_disk.info["events"] != self._generator.events
        if is_extended:
            self._generator = on_disk.generator.with_objects_of(self._generator.backend)
        has_news = on_disk.ledger.jobs != folder.ledger.jobs or (pending and pending.is_answered)
        if is_extended or has_news:
            self._advance(on_disk)
        return self._progress.waiting

    def _advance(self, folder: Folder) -> None:
        """Replay the run from its folder, up to the first round that lacks its bits."""
        self._progress = fill(self._generator, self._options, folder)

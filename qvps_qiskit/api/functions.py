"""The functions that the package exports. docs/python.md introduces them."""

import tempfile
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qvps_qiskit.api.predicting import predict_card
from qvps_qiskit.api.run import Run
from qvps_qiskit.api.stored import StoredEvents
from qvps_qiskit.api.submission import Submission
from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import activity
from qvps_qiskit.cards.card import CardLike, as_card
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.devices.catalog import choose_backend, qiskit_object
from qvps_qiskit.runs.description import describe
from qvps_qiskit.runs.execution import generator_for, in_memory, run_in_folder
from qvps_qiskit.runs.folder import Folder, existing_run, locked
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.runs.info import DRY_RUN
from qvps_qiskit.runs.pricing import price
from qvps_qiskit.sources.protocol import Request
from qvps_qiskit.theory.prediction import Prediction

if TYPE_CHECKING:
    from qiskit.transpiler import PassManager

    from qvps_qiskit.backends.estimate import Estimate

PathName = str | PathLike[str]


def _generator(
    card: CardLike, backend: Backend, options: RunOptions, path: Path | None
) -> EventGenerator:
    if backend.remote and options.scheduler:
        raise QvpsError(
            option("scheduler") + ": jobs for a device are sent from this process. Leave it out."
        )
    return generator_for(as_card(card), backend, options, path)


def run(
    card: CardLike = None,
    *,
    events: int | None = None,
    seed: int | None = None,
    backend: Any = "aer",
    schedule: str = "auto",
    steps: int | None = None,
    shots_per_plan: int = 1,
    fold: bool = False,
    mitigate: bool = False,
    control: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    output: PathName | None = None,
    yes: bool = False,
    progress: bool | None = None,
    pass_manager: "PassManager | None" = None,
) -> Run:
    """Shower events, or finish the run that the same call began in ``output``, or extend it.

    Args:
        card: A `Card`, a dictionary of its sections, its path, or that of an LHE file or a
            Pythia card. None is the paper's example.
        events: How many: by default 10,000, all of an LHE file, or what a Pythia card says.
        seed: The same seed gives the same events. By default one is drawn and recorded.
        backend: ``aer``, ``aer:mps``, ``classical``, ``fake:NAME``, ``ibm`` or ``ibm:NAME``; a
            profile's path or a dictionary of its keys; or any `BackendV2` or
            `BaseSamplerV2`, which may also be the ``backend`` of such a dictionary.
        schedule: ``auto``, ``exact``, ``grid`` or ``stepwise``.
        steps: The number of grid intervals. By default, enough for a bias of 0.005, or 0.001
            with ``fold``.
        shots_per_plan: How many events share the candidates of their first round.
        fold: Thin each line's plan on the host, so that one short circuit makes its choice.
        mitigate: Undo a device's readout errors, by a signed weight on each event.
        control: Dephase the flavour in the mass basis at every step, with the same gates. Such a
            run is the reference for `Run.test_interference`.
        workers: How many cores of this machine to use. By default all.
        scheduler: The address of a Dask scheduler to use instead.
        output: The run folder. Without one, the events stay in memory.
        yes: Do not ask before submitting to IBM Quantum.
        progress: Whether to show it. By default, only in a terminal or in Jupyter.
        pass_manager: Compiles the circuits for a device or a sampler, in place of our compiler.

    Returns:
        The events, as a `Run`.

    Raises:
        QvpsError: The card or an option cannot be used.
        RunStoppedError: The run ended early. The same call finishes it.

    Example:
        >>> import qvps_qiskit as qv
        >>> run = qv.run({"model": {"alpha0": [1, 4]}}, backend="classical", events=100, seed=1)
        >>> len(run)
        100
    """
    options = RunOptions(
        events,
        seed,
        schedule,
        steps,
        shots_per_plan,
        fold,
        workers,
        scheduler,
        yes,
        mitigate=mitigate,
        control=control,
    )
    with activity("Setting up", wanted=progress):
        chosen = choose_backend(backend, pass_manager)
        path = None if output is None else Path(output)
        if chosen.billed and path is None:
            raise QvpsError(
                "output: a run on IBM Quantum needs a folder, to keep what is paid for."
            )
        generator = _generator(card, chosen, options, path)
        if path is None and not chosen.remote:
            info = describe(generator) | {"state": "finished"}
            tables = in_memory(generator, options)
            return Run(StoredEvents(generator, info, tables, range(len(tables))))._with_warnings()
        scratch = None
        if path is None:
            scratch = tempfile.TemporaryDirectory(prefix="qvps-")
            path = Path(scratch.name)
        folder = run_in_folder(generator, options, path).folder
        stored = StoredEvents(generator, folder.info, folder, folder.present(), scratch)
        return Run(stored)._with_warnings()


def submit(
    card: CardLike = None,
    *,
    output: PathName,
    backend: Any = "ibm",
    yes: bool = False,
    pass_manager: "PassManager | None" = None,
    **options: Any,
) -> Submission:
    """Send a run's first round of jobs to a device, and return without waiting for its results.

    A simulator has no queue, so it finishes the whole run at once.

    Args:
        card: As in `run`.
        output: The run folder, which keeps the jobs and their results.
        backend: As in `run`.
        yes: Do not ask before submitting to IBM Quantum.
        pass_manager: As in `run`.
        **options: Any of `run`'s ``events``, ``seed``, ``schedule``, ``steps``, ``shots_per_plan``,
            ``fold``, ``mitigate``, ``control`` and ``progress``.

    Returns:
        A `Submission`, which any later process can open again from the folder.

    Example:
        >>> import qvps_qiskit as qv
        >>> submission = qv.submit(backend="classical", events=100, output="runs/mine")
        >>> len(submission.result())
        100
    """
    with activity("Setting up", wanted=options.pop("progress", None)):
        path = Path(output)
        given = RunOptions(yes=yes, wait=False, **options)
        chosen = choose_backend(backend, pass_manager)
        run_in_folder(_generator(card, chosen, given, path), given, path)
    return Submission(path, backend=qiskit_object(backend), pass_manager=pass_manager)


def estimate(
    card: CardLike = None,
    *,
    backend: Any = "fake:kingston",
    output: PathName | None = None,
    pass_manager: "PassManager | None" = None,
    **options: Any,
) -> "Estimate | None":
    """Compile, check and price a run on a device, and submit nothing.

    Args:
        card: As in `run`.
        backend: A device, real or fake, as in `run`.
        output: A run folder. If it is given, the first jobs are written there as ``jobs/*.qpy``.
        pass_manager: As in `run`.
        **options: As in `submit`.

    Returns:
        The numbers of circuits, gates and jobs, and the QPU time. A simulator has no price, so for
        one the card and the options are checked and None is returned.

    Example:
        >>> import qvps_qiskit as qv
        >>> qv.estimate(backend="fake:kingston", events=100, seed=1, fold=True).jobs
        1
    """
    with activity("Setting up", wanted=options.pop("progress", None)):
        path = None if output is None else Path(output)
        device = choose_backend(backend, pass_manager)
        generator = _generator(card, device, RunOptions(**options), path)
        if generator.backend.meter(generator.schedule) is None:
            return None
        if path is None:
            return price(generator, dry_run=True)
        info = describe(generator) | {"state": DRY_RUN}
        with locked(path):
            if not existing_run(path):
                Folder.create(path, generator, info)
            return price(generator, path, dry_run=True)


@activity("Opening the run")
def load(folder: PathName) -> Run:
    """Open a run folder.

    Args:
        folder: Its path. A run that is not finished gives the events that it has, with a warning.

    Returns:
        The events, as a `Run`.

    Example:
        >>> import qvps_qiskit as qv
        >>> _ = qv.run(backend="classical", events=100, output="runs/mine")
        >>> len(qv.load("runs/mine"))
        100
    """
    opened = Folder.open(Path(folder))
    result = Run(StoredEvents.in_folder(opened))
    cure = "Repeat the run's command to finish it."
    if opened.info["merged"]:
        cure = "Merge the runs again, into a new folder."
    elif opened.info["superseded"]:
        cure = f"qvps-qiskit {opened.info['superseded']['release']} can finish it."
    if not len(result):
        raise QvpsError(f"{folder} holds no events yet. {cure}")
    if len(result) < opened.generator.events:
        warn(f"{folder} holds only {len(result)} of its {opened.generator.events} events. {cure}")
    return result


@activity("Merging")
def merge(*folders: Run | PathName | Sequence[Run | PathName], output: PathName) -> Run:
    """Join finished runs that differ only in their seeds, or in their LHE files of one process.

    Args:
        *folders: Run folders or the runs in them, one by one or in a list. They are left as they
            are.
        output: The new run folder, which appears whole or not at all.

    Returns:
        All the events, as a `Run`.

    Example:
        >>> import qvps_qiskit as qv
        >>> for seed in (1, 2):
        ...     _ = qv.run(backend="classical", events=50, seed=seed, output=f"runs/{seed}")
        >>> len(qv.merge("runs/1", "runs/2", output="runs/all"))
        100
    """
    from qvps_qiskit.runs.merging import merge_folders

    paths = [item._stored.folder if isinstance(item, Run) else item for item in flattened(folders)]
    if any(isinstance(item, Run) and item._reweighting for item in flattened(folders)):
        raise QvpsError("folders: merge the runs themselves, and reweight the result.")
    if None in paths:
        raise QvpsError("folders: a run in memory cannot be merged. Give each run an output.")
    merge_folders([Folder.open(Path(path)) for path in paths if path], Path(output))
    return load(output)


def flattened(given: Sequence[Any]) -> list[Any]:
    """Take several arguments and one list of them alike."""
    items: list[Any] = []
    for item in given:
        items += item if isinstance(item, list | tuple) else [item]
    return items


@activity("Predicting")
def predict(card: CardLike = None, *, fermions: Sequence[int] | None = None) -> Prediction:
    """Compute, without sampling, how often a card gives each number of splittings and flavour.

    Args:
        card: As in `run`.
        fermions: The initial fermions, counted from 0, whose final flavours the table shows. The
            others are summed over. By default they are all, or the first if the table would be too
            wide.

    Returns:
        The table, as a `Prediction`.

    Example:
        >>> import qvps_qiskit as qv
        >>> round(qv.predict().mean, 1)
        1.4
    """
    # The hard events of a Pythia card need a seed, and a prediction must not vary.
    setup, remarks, _ = set_up(as_card(card), Request(seed=0))
    chosen = setup.table_fermions(fermions)
    for message in remarks:
        warn(message)
    return predict_card(setup, chosen)

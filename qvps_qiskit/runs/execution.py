"""Carry a run out: start its folder or take it up, make the missing chunks, and keep them."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from qvps_qiskit.backends.protocol import NotReadyError
from qvps_qiskit.base.errors import QvpsWarning
from qvps_qiskit.cards.resolved import Setup
from qvps_qiskit.devices.device import Device, RemoteDevice
from qvps_qiskit.formats import parts
from qvps_qiskit.runs import workers
from qvps_qiskit.runs.chunks import ChunkMaker
from qvps_qiskit.runs.display import Display
from qvps_qiskit.runs.folder import INFO_FILE, Folder, describe, versions
from qvps_qiskit.runs.recipe import Recipe, Request

if TYPE_CHECKING:
    from qvps_qiskit.devices.jobs import Estimate

DRY_RUN = "dry run"


@dataclass(frozen=True)
class Manner:
    """How a run is carried out. None of it changes the events.

    ``yes`` shows the price of a device's jobs without asking. ``agreed`` does not even show it,
    for a submission that is being polled.
    """

    workers: int | None = None
    scheduler: str | None = None
    yes: bool = False
    progress: bool = False
    wait: bool = True
    agreed: bool = False


def begun(path: Path | None) -> Folder | None:
    """Return the run at ``path``, unless there is none or it has nothing to lose."""
    if path is None or not (path / INFO_FILE).exists():
        return None
    folder = Folder.open(path)
    unspent = folder.info["state"] == DRY_RUN or folder.recipe.backend.remote
    return None if unspent and folder.empty else folder


def recipe_for(setup: Setup, request: Request, folder: Folder | None) -> Recipe:
    """Return the recipe. What the request leaves open is taken from a run that has begun."""
    if folder is None:
        return Recipe.of(setup, request)
    kept = folder.recipe
    request = replace(
        request,
        seed=kept.seed if request.seed is None else request.seed,
        events=request.events or kept.events,
    )
    recipe = Recipe.of(setup, request)
    if request.steps is None and type(recipe.schedule) is type(kept.schedule):
        recipe = replace(recipe, schedule=replace(kept.schedule, physics=setup.physics))
    folder.require_same(recipe)
    folder.attach(recipe.backend)
    return replace(recipe, chunk=kept.chunk)


class Execution:
    """One process's work on a run."""

    def __init__(self, recipe: Recipe, folder: Folder | None, manner: Manner) -> None:
        self.recipe, self._folder, self._manner = recipe, folder, manner
        self._maker = ChunkMaker(recipe)

    def describe(self) -> dict[str, Any]:
        """Return run.json. A device is looked at first, so that a bad one leaves no folder."""
        return describe(self.recipe, self.recipe.backend.connect())

    def price(self, device: Device, dump: Path | None = None) -> "Estimate":
        """Estimate all rounds from the first chunk, and write its first round to ``dump`` if given.

        This also refuses, before anything is spent, a plan that the device or a job cannot hold.
        """
        from qvps_qiskit.devices.jobs import Meter

        recipe = self.recipe.on(meter := Meter(device))
        ChunkMaker(recipe).make(*next(recipe.inputs()))
        if dump is not None:
            meter.dump(dump)
        return meter.estimate(recipe.events / recipe.size(0))

    def in_memory(self) -> list[pa.Table]:
        """Return all chunks."""
        return [table for _, table in sorted(self._make(set()), key=lambda p: p[0])]

    def fill(self, folder: Folder) -> bool:
        """Write the chunks that the folder lacks; return False if we left jobs out to run."""
        self._folder, present = folder, set(folder.present())
        folder.attach(self.recipe.backend)
        for index in present:
            folder.read(index)
        if len(present) < self.recipe.chunks:
            if (present or folder.ledger.jobs) and folder.info["versions"] != versions():
                warnings.warn(
                    f"{folder.path} was begun with other package versions. The rest of its events "
                    "are as valid, but may not be those that the first installation would make.",
                    QvpsWarning,
                    stacklevel=1,
                )
            folder.info |= {
                "state": "unfinished",
                "profile": self.recipe.backend.profile.model_dump(),
            }
            folder.save()
            try:
                with closing(self._make(present)) as chunks:
                    for index, table in chunks:
                        if table is not None:
                            parts.write(table, parts.path_of(folder.path, index))
            except NotReadyError:
                return False
        if folder.info["state"] != "finished":
            folder.info |= {"state": "finished", "tally": dict(folder.tally())}
            folder.save()
        return True

    def _make(self, present: set[int]) -> Generator[tuple[int, Any], None, None]:
        recipe, manner = self.recipe, self._manner
        display = Display(recipe.events, sum(map(recipe.size, present)), enabled=manner.progress)
        inputs = (item for item in recipe.inputs() if item[0] not in present)
        left = recipe.chunks - len(present)
        count = min(left, manner.workers or workers.default_workers(recipe, left))
        with ExitStack() as stack:
            results: Iterator[tuple[int, Any]]
            if isinstance(recipe.backend, RemoteDevice):
                self._supervise(recipe.backend, display)
            if recipe.backend.remote or (count == 1 and not manner.scheduler):
                results = ((i, self._maker.make(i, batch)) for i, batch in inputs)
            elif manner.scheduler:
                pool = stack.enter_context(workers.dask_pool(manner.scheduler))
                results = workers.distribute(pool, recipe, inputs, None)
            else:
                pool = stack.enter_context(workers.local_pool(count))
                folder = self._folder.path.resolve() if self._folder else None
                results = workers.distribute(pool, recipe, inputs, folder)
            stack.enter_context(display.shown())
            for index, result in results:
                yield index, result
                display.advance(recipe.size(index))

    def _supervise(self, device: RemoteDevice, display: Display) -> None:
        """Have a device ask before it spends money, and report its jobs."""

        @cache
        def consent() -> None:
            facts, budget = str(self.price(device)), device.profile.max_qpu_seconds
            if device.ledger.jobs:
                sent, seconds = len(device.ledger.jobs), device.ledger.seconds
                facts += f"\nOf this, {sent} jobs ({seconds:.0f} QPU seconds) were sent before."
            if budget is not None:
                facts += f"\nThe run stops at the profile's budget of {budget:g} QPU seconds."
            display.ask(facts, yes=self._manner.yes)

        if device.billed and not self._manner.agreed:
            device.consent = consent
        device.report, device.wait = display.note, self._manner.wait
